"""The friction memory kernel that a measured VACF implies, with no assumed form."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import dtbsv

from cellclassify.gle.arguments import as_curve, require_positive
from cellclassify.recording import Floats


def integrated_kernel(vacf: ArrayLike, dt: float) -> Floats:
    """G at the half steps (i + ½) dt, from the Volterra equation. One value fewer than `vacf`.

    Parameters
    ----------
    vacf : array_like
        The VACF from lag 0, in length²/s².
    dt : float
        The time between frames, in s.

    Returns
    -------
    ndarray
        In 1/s.

    Examples
    --------
    >>> import numpy as np
    >>> from cellclassify import gle
    >>> decay = np.exp(-5 * 0.01 * np.arange(10))
    >>> round(float(gle.integrated_kernel(decay, 0.01)[-1]), 1)
    5.0
    """
    require_positive(dt=dt)
    correlation = as_curve("vacf", vacf, 2)
    midpoints = correlation[:-1] + correlation[1:]
    decay = 2 * (correlation[0] - correlation[1:]) / dt
    if not midpoints[0] > 0:  # No friction explains a cell that rests, or that reverses in every frame.
        return np.full_like(decay, np.nan)
    # Undo the convolution with `midpoints`: a triangular system, stored as one row per diagonal.
    # scipy.signal.lfilter would do the same, but takes a second to import.
    diagonals = np.tile(midpoints, (len(decay), 1)).T
    return dtbsv(len(decay) - 1, diagonals, decay, lower=True)


def memory_kernel(vacf: ArrayLike, dt: float) -> Floats:
    """Γ at 0, dt, 2 dt, ...; instant friction 2aδ(t) shows as 2a/dt in the first sample.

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
    with np.errstate(invalid="ignore", over="ignore"):  # a VACF of too few pairs can make it diverge
        kernel = np.diff(integrated_kernel(vacf, dt), prepend=0) / dt
    kernel[0] *= 2
    return kernel
