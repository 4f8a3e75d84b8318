"""The velocity autocorrelation function (VACF) and the mean squared displacement (MSD) of a track.

Positions and velocities have one row per frame and one column per coordinate. A flat array is taken as one
coordinate. A gap is a row of NaN, and is left out of every average. The results are averaged over the
coordinates, and not summed. The sums over pairs of frames are computed by Fourier transforms.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from cellclassify.gle.arguments import ArgumentError, require_count, require_positive
from cellclassify.recording import Floats

# An array is refused as transposed if it has more columns than this and more columns than rows.
_MOST_COORDINATES = 9


def as_columns(values: ArrayLike) -> Floats:
    """Convert to an array with a row for each frame and a column for each coordinate."""
    array = np.asarray(values, dtype=float)
    if array.ndim not in (1, 2) or (array.ndim == 2 and array.shape[1] > max(len(array), _MOST_COORDINATES)):
        raise ArgumentError(
            f"An array of the shape {array.shape} is not a track. Give a row for each frame and a column for "
            "each coordinate."
        )
    return array[:, None] if array.ndim == 1 else array


def measured(values: Floats) -> NDArray[np.bool_]:
    """For each row, whether it was measured, and so is not a gap."""
    # The product of a row with zeros is finite only if the whole row is. This is much quicker than `all`.
    with np.errstate(invalid="ignore"):
        return np.isfinite(values @ np.zeros(values.shape[1]))


def without_gaps(values: Floats) -> Floats:
    """Only the rows that are not gaps."""
    # The transposes keep each column contiguous in memory, which makes sums over the coordinates much
    # quicker.
    return values.T.compress(measured(values), axis=1).T


def smooth(positions: ArrayLike, passes: int = 1) -> Floats:
    """Average neighbouring frames. Each pass shortens the track by a frame and widens each gap by one.

    Parameters
    ----------
    positions : array_like
        A row per frame and a column per coordinate, in any length unit. A gap is a row of NaN.
    passes : int
        How many times to average.

    Returns
    -------
    ndarray
        The smoothed positions.

    Examples
    --------
    >>> from cellclassify import gle
    >>> gle.smooth([0, 2, 6]).ravel().tolist()
    [1.0, 4.0]
    """
    require_count(passes=passes)
    result = as_columns(positions)
    for _ in range(passes):
        result = (result[1:] + result[:-1]) / 2
    return result


def velocities(positions: ArrayLike, dt: float) -> Floats:
    """Differences between successive frames. The mean is not subtracted.

    Parameters
    ----------
    positions : array_like
        A row per frame and a column per coordinate, in any length unit. A gap is a row of NaN.
    dt : float
        The time between frames, in s.

    Returns
    -------
    ndarray
        One row fewer, in length/s.

    Examples
    --------
    >>> from cellclassify import gle
    >>> gle.velocities([0, 1, 3], dt=0.5).ravel().tolist()
    [2.0, 4.0]
    """
    require_positive(dt=dt)
    return np.diff(as_columns(positions), axis=0) / dt


def vacf(velocity: ArrayLike, max_lag: int, weights: Floats | None = None) -> Floats:
    """The velocity autocorrelation at lags 0 to `max_lag`, or NaN where no pair of frames exists.

    The value at lag 0 is the mean squared velocity B.

    Parameters
    ----------
    velocity : array_like
        A row per frame and a column per coordinate, as `velocities` gives them.
    max_lag : int
        The longest lag, in frames.
    weights : ndarray, optional
        A weight for each frame. A pair of frames counts by the geometric mean of its two weights. Several
        rows of weights give one VACF for each row.

    Returns
    -------
    ndarray
        In length²/s², per coordinate.

    Examples
    --------
    >>> from cellclassify import gle
    >>> gle.vacf([1, -1, 1, -1], 2).round(6).tolist()
    [1.0, -1.0, 1.0]
    """
    require_count(max_lag=max_lag)
    v = as_columns(velocity)
    present = measured(v)
    taper = np.where(present, 1.0 if weights is None else np.sqrt(weights), 0.0)[..., None, :]
    tapered = np.ascontiguousarray(np.where(present, v.T, 0)) * taper
    return _per_pair(_lagged_sums(tapered, max_lag), _lagged_sums(taper, max_lag))


def msd(positions: ArrayLike, max_lag: int) -> Floats:
    """The mean squared displacement at lags 0 to `max_lag`, or NaN where no pair of frames exists.

    Parameters
    ----------
    positions : array_like
        A row per frame and a column per coordinate, in any length unit. A gap is a row of NaN.
    max_lag : int
        The longest lag, in frames.

    Returns
    -------
    ndarray
        In length², per coordinate.

    Examples
    --------
    >>> from cellclassify import gle
    >>> gle.msd([0, 1, 2, 3], 2).round(6).tolist()
    [0.0, 1.0, 4.0]
    """
    require_count(max_lag=max_lag)
    x = as_columns(positions)
    present = measured(x)
    # Subtracting the first position keeps the numbers small, and with them the rounding errors.
    centred = np.where(present, (x - without_gaps(x)[:1].sum(axis=0)).T, 0)
    mask, squares = present[None].astype(float), (centred**2).mean(axis=0, keepdims=True)
    sums = 2 * (_lagged_sums(squares, max_lag, mask) - _lagged_sums(centred, max_lag))
    sums[0] = 0
    return _per_pair(np.maximum(sums, 0), _lagged_sums(mask, max_lag))


def _lagged_sums(series: Floats, max_lag: int, other: Floats | None = None) -> Floats:
    """For each lag k, the sum of series[j] × other[j + k] over the frames j, which are the last axis.

    The result is averaged over the lags k and -k, and over the coordinates (the second to last axis). Without
    `other`, the series is correlated with itself.
    """
    size = fft.next_fast_len(series.shape[-1] + max_lag + 1, real=True)
    first = fft.rfft(series, size)
    second = first if other is None else fft.rfft(other, size)
    power = first.real * second.real + first.imag * second.imag
    return fft.irfft(power.sum(axis=-2), size)[..., : max_lag + 1] / series.shape[-2]


def _per_pair(sums: Floats, pairs: Floats) -> Floats:
    """Divide each sum by its number of pairs. A lag with no pairs gives NaN."""
    return sums / np.where(pairs > 0.5, pairs, np.nan)
