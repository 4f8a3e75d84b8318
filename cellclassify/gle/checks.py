"""Checks of a track that need no fitted model.

The generalized Langevin equation assumes that the velocity is Gaussian and stationary. Two Kolmogorov-Smirnov
distances measure how far a track departs from that. The other functions read from the mean squared
displacement (MSD) how the cell spreads at long times.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

from cellclassify.gle.arguments import ArgumentError, as_curve, require_positive
from cellclassify.gle.correlations import as_columns, without_gaps
from cellclassify.recording import Floats


def standardise(velocity: ArrayLike) -> Floats:
    """Scale each coordinate of a cell's velocities to a mean of 0 and a standard deviation of 1.

    Parameters
    ----------
    velocity : array_like
        A row per frame and a column per coordinate, as `velocities` gives them.

    Returns
    -------
    ndarray
        Gaps are left out, and so are coordinates that never change.

    Examples
    --------
    >>> from cellclassify import gle
    >>> gle.standardise([1, 3]).ravel().tolist()
    [-1.0, 1.0]
    """
    v = without_gaps(as_columns(velocity))
    deviation = v.std(axis=0)
    varying = deviation > 1e-9 * np.abs(v).max()
    return (v - v.mean(axis=0))[:, varying] / deviation[varying]


def thirds(values: Floats) -> list[Floats]:
    """Split the values into three successive time windows, and pool the coordinates of each.

    Parameters
    ----------
    values : ndarray
        A row per frame.

    Returns
    -------
    list of ndarray

    Examples
    --------
    >>> import numpy as np
    >>> from cellclassify import gle
    >>> [len(part) for part in gle.thirds(np.zeros((9, 2)))]
    [6, 6, 6]
    """
    return [part.ravel() for part in np.array_split(values, 3)]


def gaussian_distance(velocity: ArrayLike) -> float:
    """The Kolmogorov-Smirnov distance of the standardised velocities from a normal distribution.

    Parameters
    ----------
    velocity : array_like
        A row per frame and a column per coordinate, as `velocities` gives them.

    Returns
    -------
    float
        From 0 to 1; NaN if the velocity never changes.

    Examples
    --------
    >>> from cellclassify import gle
    >>> from cellclassify.simulate import simulate_gle
    >>> x = simulate_gle(seed=1)
    >>> v = gle.velocities(x, 0.002)
    >>> gle.gaussian_distance(v) < 0.05
    True
    """
    normal = ndtr(np.sort(standardise(velocity), axis=None))
    if not (n := len(normal)):
        return np.nan
    return float(np.abs(normal - (np.arange(n) + 0.5) / n).max() + 0.5 / n)


def stationary_distance(velocity: ArrayLike) -> float:
    """The largest difference between the speed's distribution functions in three successive time windows.

    The speed is used and not the velocity, because a cell that swims steadily along a curve changes its
    velocity along each axis.

    Parameters
    ----------
    velocity : array_like
        A row per frame and a column per coordinate, as `velocities` gives them.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> from cellclassify import gle
    >>> gle.stationary_distance([1, 1, 2, 2, 3, 3])
    1.0
    """
    v = without_gaps(as_columns(velocity))
    windows = [np.sort(part) for part in thirds(np.linalg.norm(v, axis=1))]
    # The factor keeps rounding errors from separating equal speeds.
    speeds = np.concatenate(windows) * (1 + 1e-9)
    below = [np.searchsorted(window, speeds, side="right") / len(window) for window in windows]
    return max(float(np.abs(first - second).max()) for first, second in combinations(below, 2))


def msd_error(measured_msd: Floats, predicted_msd: Floats) -> float:
    """The median relative error of a model's MSD, for lags above 0.

    Parameters
    ----------
    measured_msd : ndarray
        From lag 0.
    predicted_msd : ndarray
        At the same lags.

    Returns
    -------
    float

    Examples
    --------
    >>> import numpy as np
    >>> from cellclassify import gle
    >>> gle.msd_error(np.array([0, 2, 4]), np.array([0, 3, 6]))
    0.5
    """
    if np.shape(measured_msd) != np.shape(predicted_msd):
        raise ArgumentError("measured_msd and predicted_msd differ in length. Give both at the same lags.")
    with np.errstate(divide="ignore"):
        return float(np.median(np.abs(predicted_msd[1:] / measured_msd[1:] - 1)))


@dataclass(frozen=True)
class LongTime:
    """How a track spreads at long times.

    Attributes
    ----------
    exponent : float
        The power of time with which the MSD grows. It is 0 for confined, 1 for diffusive and 2 for ballistic
        motion.
    diffusivity : float
        Half the MSD's slope, in length²/s. It is a diffusivity only where the exponent is near 1.

    Examples
    --------
    >>> import numpy as np
    >>> from cellclassify import gle
    >>> round(gle.long_time(np.arange(100.0), 0.5).diffusivity, 6)
    1.0
    """

    exponent: float
    diffusivity: float


def log_spaced_lags(max_lag: int) -> NDArray[np.int_]:
    """Ten lags for each decade. Every track gets the same lags, so that cells can be averaged.

    Parameters
    ----------
    max_lag : int
        The longest lag, in frames.

    Returns
    -------
    ndarray of int

    Examples
    --------
    >>> from cellclassify import gle
    >>> gle.log_spaced_lags(10).tolist()
    [1, 2, 3, 4, 5, 6, 8, 10]
    """
    lags = np.unique(np.round(10 ** np.arange(0, 10, 0.1)).astype(int))
    return lags[lags <= max_lag]


def long_time(msd: Floats, dt: float) -> LongTime:
    """Fit the last decade of `msd` with a power law for the exponent, and with a line for the diffusivity.

    Parameters
    ----------
    msd : array_like
        The MSD from lag 0, in length².
    dt : float
        The time between frames, in s.

    Returns
    -------
    LongTime
        Its values are NaN if that decade has fewer than three lags.

    Examples
    --------
    >>> import numpy as np
    >>> from cellclassify import gle
    >>> round(gle.long_time(np.arange(100.0) ** 2, 0.1).exponent, 6)
    2.0
    """
    require_positive(dt=dt)
    msd = as_curve("msd", msd, 1)
    lags = log_spaced_lags(len(msd) - 1)
    lags = lags[(10 * lags >= len(msd) - 1) & (msd[lags] > 0)]
    if len(lags) < 3:
        return LongTime(np.nan, np.nan)
    exponent = np.polyfit(np.log(lags), np.log(msd[lags]), 1)[0]
    slope = np.polyfit(lags, msd[lags], 1, w=1 / lags)[0]  # The scatter grows with the lag.
    return LongTime(float(exponent), max(float(slope), 0.0) / (2 * dt))


def only_jitters(msd: Floats) -> bool:
    """Whether an MSD stays near its value at lag 1, as it does for a fixed object seen through noise.

    From lag 1 to lag n, the MSD of diffusion grows by a factor of n, and that of noise does not grow. The
    object is taken to be fixed if the growth is below both the cube root of n and 10.

    Parameters
    ----------
    msd : array_like
        The MSD from lag 0, in length².

    Returns
    -------
    bool

    Examples
    --------
    >>> import numpy as np
    >>> from cellclassify import gle
    >>> gle.only_jitters(np.array([0, 1, 1, 1, 1.0]))
    True
    """
    msd = as_curve("msd", msd, 2)
    return not np.nanmax(msd) > msd[1] * min((len(msd) - 1) ** (1 / 3), 10)
