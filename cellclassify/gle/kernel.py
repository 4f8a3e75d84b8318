"""The memory kernel that a measured velocity autocorrelation function (VACF) implies.

The kernel Γ(t) says how strongly the velocity of a time t ago acts as friction now. It is related to the VACF
by a Volterra equation, which is solved here lag by lag, with no assumption about the kernel's form.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import dtbsv

from cellclassify.gle.arguments import as_curve, require_positive
from cellclassify.recording import Floats


def integrated_kernel(vacf: ArrayLike, dt: float) -> Floats:
    """The integral G of the memory kernel, from time 0 to each of the times (i + ½) dt.

    Parameters
    ----------
    vacf : array_like
        The VACF from lag 0, in length²/s².
    dt : float
        The time between frames, in s.

    Returns
    -------
    ndarray
        In 1/s, one value fewer than `vacf`.

    Examples
    --------
    >>> import numpy as np
    >>> from cellclassify import gle
    >>> decay = np.exp(-5 * 0.01 * np.arange(10))
    >>> round(float(gle.integrated_kernel(decay, 0.01)[-1]), 1)
    5.0
    """
    require_positive(dt=dt)
    return _integrated_kernels(as_curve("vacf", vacf, 2)[None], dt)[0]


def memory_kernel(vacf: ArrayLike, dt: float) -> Floats:
    """The memory kernel Γ at the times 0, dt, 2 dt and so on.

    Instant friction, which is the term 2aδ(t) of the kernel, adds 2a/dt to the first value.

    Parameters
    ----------
    vacf : array_like
        The VACF from lag 0, in length²/s².
    dt : float
        The time between frames, in s.

    Returns
    -------
    ndarray
        In 1/s², one value fewer than `vacf`.

    Examples
    --------
    >>> import numpy as np
    >>> from cellclassify import gle
    >>> decay = np.exp(-5 * 0.01 * np.arange(10))
    >>> round(float(gle.memory_kernel(decay, 0.01)[0]))
    1000
    """
    require_positive(dt=dt)
    return memory_kernels(as_curve("vacf", vacf, 2)[None], dt)[0]


def memory_kernels(vacfs: Floats, dt: float) -> Floats:
    """The `memory_kernel` of each row."""
    with np.errstate(invalid="ignore", over="ignore"):  # With a VACF from few pairs, the kernel may diverge.
        kernels = np.diff(_integrated_kernels(vacfs, dt), prepend=0) / dt
    kernels[:, 0] *= 2
    return kernels


def _integrated_kernels(vacfs: Floats, dt: float) -> Floats:
    """The `integrated_kernel` of each row."""
    midpoints, decays = vacfs[:, :-1] + vacfs[:, 1:], 2 * (vacfs[:, :1] - vacfs[:, 1:]) / dt
    kernels = np.full(decays.shape, np.nan)
    # If a cell rests, or reverses in every frame, it has no kernel and its row stays NaN.
    for row in np.flatnonzero(midpoints[:, 0] > 0):
        # The decay is the kernel convolved with `midpoints`. That is a triangular system, which BLAS takes as
        # one row for each diagonal. scipy.signal.lfilter would solve it too, but takes a second to import.
        diagonals = midpoints[row : row + 1].repeat(decays.shape[1], axis=0).T
        kernels[row] = dtbsv(len(diagonals) - 1, diagonals, decays[row], lower=True)
    return kernels
