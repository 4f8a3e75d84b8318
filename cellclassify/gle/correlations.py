"""From positions to their correlations.

Positions and velocities have one row per frame and one column per coordinate; a flat array is one
coordinate. A gap is a row of NaN, and is left out of every average. Averages are per coordinate.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from cellclassify.recording import Floats


def as_columns(values: ArrayLike) -> Floats:
    array = np.asarray(values, dtype=float)
    return array[:, None] if array.ndim == 1 else array


def measured(values: Floats) -> NDArray[np.bool_]:
    """The rows that are not gaps."""
    # Column by column, which is many times quicker than reducing along such short rows.
    return np.logical_and.reduce([np.isfinite(column) for column in values.T] or [np.ones(len(values), bool)])


def smooth(positions: ArrayLike, passes: int = 1) -> Floats:
    """Average neighbouring frames. Each pass shortens the track by a frame and widens each gap by one."""
    result = as_columns(positions)
    for _ in range(passes):
        result = (result[1:] + result[:-1]) / 2
    return result


def velocities(positions: ArrayLike, dt: float) -> Floats:
    """Differences between successive frames. The mean is not subtracted."""
    return np.diff(as_columns(positions), axis=0) / dt


def vacf(velocity: ArrayLike, max_lag: int, weights: Floats | None = None) -> Floats:
    """The velocity autocorrelation at lags 0 to `max_lag`, NaN where no pair exists. Lag 0 is B.

    With `weights` (one row of them per result), each pair counts by the geometric mean of its two weights.
    """
    v = as_columns(velocity)
    present = measured(v)
    taper = np.where(present, 1.0 if weights is None else np.sqrt(weights), 0.0)
    tapered = np.ascontiguousarray(np.where(present, v.T, 0)) * taper[..., None, :]
    return _per_pair(_mean_lagged_sums(tapered, max_lag), _lagged_sums(taper, max_lag))


def msd(positions: ArrayLike, max_lag: int) -> Floats:
    """The mean squared displacement at lags 0 to `max_lag`, NaN where no pair exists."""
    x = as_columns(positions)
    present = measured(x)
    centred = np.where(present, (x - x[present][:1].sum(axis=0)).T, 0)  # small numbers keep their digits
    mask = present.astype(float)
    squares = np.square(centred).mean(axis=0)
    sums = 2 * (_lagged_sums(squares, max_lag, mask) - _mean_lagged_sums(centred, max_lag))
    sums[0] = 0
    return _per_pair(np.maximum(sums, 0), _lagged_sums(mask, max_lag))


def _lagged_sums(series: Floats, max_lag: int, other: Floats | None = None) -> Floats:
    """Σ series[j] other[j ± k] along the last axis, averaged over the two signs."""
    size = fft.next_fast_len(series.shape[-1] + max_lag + 1, real=True)
    first = fft.rfft(series, size)
    second = first if other is None else fft.rfft(other, size)
    return fft.irfft((first * second.conj()).real, size)[..., : max_lag + 1]


def _mean_lagged_sums(series: Floats, max_lag: int) -> Floats:
    """`_lagged_sums`, averaged over the coordinates, which are the last axis but one."""
    size = fft.next_fast_len(series.shape[-1] + max_lag + 1, real=True)
    transform = fft.rfft(np.ascontiguousarray(series), size)
    return fft.irfft((transform.real**2 + transform.imag**2).mean(axis=-2), size)[..., : max_lag + 1]


def _per_pair(sums: Floats, pairs: Floats) -> Floats:
    return sums / np.where(pairs > 0.5, pairs, np.nan)
