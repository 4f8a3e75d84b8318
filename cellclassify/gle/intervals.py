"""Confidence intervals from a single track, by resampling the track with smooth weights.

A block bootstrap would give each stretch of the track a random weight. But the sharp edges of the blocks leak
power across the spectrum, and the memory kernel is very sensitive to that. Here each set of weights is a slow
sine or cosine along the track. Each such wave shifts an estimate by an independent draw of its sampling
error, so Student's t gives the interval. This is the orthonormal series estimator of a long-run variance. It
uses no random numbers, and assumes no distribution of the velocities.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from cellclassify.gle.arguments import require_count
from cellclassify.gle.correlations import as_columns, measured, vacf
from cellclassify.recording import Floats

Interval: TypeAlias = tuple[float, float]

CONFIDENCE_QUANTILE = 0.975  # This is the upper end of a 95% interval.
_DEPTH = 1e-3  # The weights differ from 1 by only about this much, so that every estimate responds linearly.
# These limit how many periods the fastest wave has within the track (checked by benchmarks/gle_coverage.py).
_FEWEST, _MOST = 3, 7


def resampled_vacfs(velocity: ArrayLike, max_lag: int) -> Floats:
    """The velocity autocorrelation (VACF) under each set of weights, to pass to a fit as `resampled`.

    Parameters
    ----------
    velocity : array_like
        A row per frame and a column per coordinate, as `velocities` gives them.
    max_lag : int
        The longest lag, in frames.

    Returns
    -------
    ndarray
        It has 6 to 14 rows, each of which is one VACF.

    Examples
    --------
    >>> from cellclassify import gle
    >>> from cellclassify.simulate import simulate_gle
    >>> x = simulate_gle(seed=1)
    >>> v = gle.velocities(x, 0.002)
    >>> gle.resampled_vacfs(v, 100).shape
    (14, 101)
    """
    require_count(1, max_lag=max_lag)
    v = as_columns(velocity)
    present = measured(v)
    periods = _count_periods(present.sum(), max_lag)
    angles = 2 * np.pi * (np.cumsum(present) - 0.5) / present.sum()
    rotations = np.tile(np.exp(1j * angles), (periods, 1)).cumprod(axis=0)  # a row for each period
    # Cosines alone would all peak at the ends of the track, and count the error that arises there twice.
    waves = np.sqrt(2) * np.vstack([rotations.real, rotations.imag])
    return vacf(v, max_lag, 1 + _DEPTH * waves)


def _count_periods(n_steps: ArrayLike, max_lag: int) -> Any:
    """How many periods the fastest wave has. Draws are independent if half a period outlasts the VACF."""
    return np.clip(np.asarray(n_steps) // (4 * max_lag), _FEWEST, _MOST)


def standard_errors(half_widths: Floats, n_steps: ArrayLike, max_lag: int) -> Floats:
    """The standard errors behind intervals that `margin` gave for tracks of `n_steps` steps."""
    return half_widths / stdtrit(2 * _count_periods(n_steps, max_lag), CONFIDENCE_QUANTILE)


def margin(shifts: Floats) -> Floats:
    """Half the width of each estimate's 95% interval. `shifts` has a row for each resampled VACF."""
    return stdtrit(len(shifts), CONFIDENCE_QUANTILE) * np.sqrt(np.mean(shifts**2, axis=0)) / _DEPTH


def scale_interval(value: float, half_width: float) -> Interval:
    """The interval of a positive quantity such as a variance. It is symmetric on a logarithmic scale."""
    factor = float(np.exp(min(half_width / value, 20)))
    return value / factor, value * factor


def speed_interval(correlation: Floats, resampled: Floats) -> Interval:
    """The interval of the measured mean squared velocity B, which needs no model."""
    return scale_interval(float(correlation[0]), float(margin(resampled[:, 0] - correlation[0])))
