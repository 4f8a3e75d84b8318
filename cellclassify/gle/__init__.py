"""The generalized Langevin equation (GLE) of one track: arrays in, values out.

The GLE describes a velocity that is slowed by friction with a memory, and driven by a random force. This
package fits it as a sum of modes, which are damped oscillations of the velocity:

    model = fit_modes(positions, dt)

"The paper" is Klimek et al. (Biophys. J. 2024). Its method derives a memory kernel from the velocity
autocorrelation function (VACF), and fits a formula to that kernel:

    v = velocities(smooth(positions), dt)
    fit = fit_kernel(vacf(v, 101), dt, resampled=resampled_vacfs(v, 101))

The method and its limits are described in docs/method.md.
"""

from typing import TYPE_CHECKING

from cellclassify.gle.checks import (
    LongTime,
    gaussian_distance,
    log_spaced_lags,
    long_time,
    msd_error,
    only_jitters,
    standardise,
    stationary_distance,
    thirds,
)
from cellclassify.gle.correlations import msd, smooth, vacf, velocities
from cellclassify.gle.fitting import Bounds, Fit, fit_kernel, fit_with_noise
from cellclassify.gle.intervals import resampled_vacfs
from cellclassify.gle.kernel import integrated_kernel, memory_kernel
from cellclassify.gle.lines import CellPeaks, Line, find_peaks, power_spectrum, remove_lines, shared_lines
from cellclassify.gle.models import Model
from cellclassify.gle.modes import Mode, ModeModel
from cellclassify.gle.theory import (
    CoupledMasses,
    conditional_density,
    coupled_masses,
    joint_density,
    trap_stiffness,
    twin_force_memory,
)
from cellclassify.lazy import import_on_use

if TYPE_CHECKING:
    from cellclassify.gle.mode_fit import fit_modes

__getattr__ = import_on_use(__name__, {"mode_fit": ["fit_modes"]})  # Importing numba is slow.

__all__ = [
    "Bounds",
    "CellPeaks",
    "CoupledMasses",
    "Fit",
    "Line",
    "LongTime",
    "Mode",
    "ModeModel",
    "Model",
    "conditional_density",
    "coupled_masses",
    "find_peaks",
    "fit_kernel",
    "fit_modes",
    "fit_with_noise",
    "gaussian_distance",
    "integrated_kernel",
    "joint_density",
    "log_spaced_lags",
    "long_time",
    "memory_kernel",
    "msd",
    "msd_error",
    "only_jitters",
    "power_spectrum",
    "remove_lines",
    "resampled_vacfs",
    "shared_lines",
    "smooth",
    "standardise",
    "stationary_distance",
    "thirds",
    "trap_stiffness",
    "twin_force_memory",
    "vacf",
    "velocities",
]
