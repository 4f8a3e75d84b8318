"""Tests and intervals on one number for each replicate.

Conditions that share their replicates, such as days, are compared by a paired t-test. Other conditions are
compared by both Student's and Welch's t-test, and the larger p-value and the wider interval are reported.

One dish that went wrong must neither hide an effect nor create one. Leaving it out would be a choice made
after seeing the data, so the mean is Huber's M-estimate instead (Ann. Math. Statist. 1964). It keeps every
replicate, but clips its value to within three robust standard deviations of the mean. If no replicate is that
far out, the results are those of the ordinary t-test. benchmarks/conditions_errors.py measures the error
rates.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr, stdtrit

from cellclassify.recording import Floats

ALPHA = 0.05  # the significance level, and one minus the coverage of the intervals
MIN_REPLICATES = 3  # Two replicates would give their variance only one degree of freedom.

# Values are clipped at this many standard deviations. With a lower limit, 6% or more of simulated experiments
# with five replicates and no effect were significant.
_HUBER_LIMIT = 3
_MIN_FOR_LIMIT = 5  # Fewer replicates than this cannot show which is the outlier, so none is clipped.
_HUBER_ROUNDS = 20
_ROUNDING = 1e-9  # A standard error below this share of the values means that the replicates are copies.


@dataclass(frozen=True)
class Contrast:
    """A condition's mean minus the control's. The interval and p-value are NaN if no test is possible."""

    difference: float
    control_mean: float
    n: int
    n_control: int
    is_paired: bool
    low: float = np.nan
    high: float = np.nan
    p_value: float = np.nan


class _Sample(NamedTuple):
    """What a t-test needs to know of a set of replicates."""

    mean: float
    variance: float
    freedom: int


def winsorize(values: Floats) -> Floats:
    """Clip outliers to Huber's limit. The mean of the result is Huber's estimate."""
    if len(values) < _MIN_FOR_LIMIT:
        return values
    centre = np.median(values)
    deviation = np.median(np.abs(values - centre)) / ndtri(0.75)
    reach = _HUBER_LIMIT * deviation or np.inf  # If most values are equal, the deviation is 0. Clip none.
    for _ in range(_HUBER_ROUNDS):
        limited = values.clip(centre - reach, centre + reach)
        if centre == limited.mean():
            break
        centre = limited.mean()
    return limited


def contrast(
    values: pd.Series, control: pd.Series, least_variance: float = 0.0, is_robust: bool = True
) -> Contrast:
    """Compare two sets of replicates. Each set is indexed by the names of its replicates.

    `least_variance` is a lower bound on the variance between replicates. It is needed for shares of cells,
    which can agree exactly by chance although counting makes them uncertain. If `is_robust` is false,
    outliers are not clipped.
    """

    def summarise(sample: Floats, floor: float) -> _Sample:
        limited = winsorize(sample) if is_robust else sample
        # As in Yuen's test, only the replicates within the limits count towards the precision.
        n_within = max(int(np.sum(limited == sample)), 2)
        variance = limited.var(ddof=1) * (len(sample) / n_within) ** 2 if len(sample) > 1 else np.nan
        return _Sample(limited.mean() if len(sample) else np.nan, max(variance, floor), n_within - 1)

    values, control = values.dropna(), control.dropna()
    if is_paired := are_paired(values.index, control.index):
        values, control = values.align(control, join="inner")
    x, y, n, m = values.to_numpy(float), control.to_numpy(float), len(values), len(control)
    reference = summarise(y, least_variance)
    own = summarise(x - y, 2 * least_variance) if is_paired else summarise(x, least_variance)
    difference = float(own.mean if is_paired else own.mean - reference.mean)
    untested = Contrast(difference, float(reference.mean), n, m, is_paired)
    if min(n, m) < MIN_REPLICATES:
        return untested
    tests = [(own.variance / n, float(own.freedom))] if is_paired else _unpaired(own, n, reference, m)
    variances, freedoms = np.transpose(tests)
    errors = np.sqrt(variances)
    if not errors.min() > _ROUNDING * np.abs([*x, *y]).max():
        return untested
    margin = float(np.max(stdtrit(freedoms, 1 - ALPHA / 2) * errors))
    p_value = float(np.max(2 * stdtr(freedoms, -abs(difference) / errors)))
    return replace(untested, low=difference - margin, high=difference + margin, p_value=p_value)


def are_paired(names: pd.Index, control_names: pd.Index) -> bool:
    """Whether to use a paired test on the replicates that both conditions share.

    A paired test leaves out the unshared replicates. So the shared ones must be enough for a test, and make
    up at least half of the smaller condition.
    """
    shared, fewer = len(set(names) & set(control_names)), min(len(names), len(control_names))
    return shared >= max(fewer / 2, min(fewer, MIN_REPLICATES), 1)


def _unpaired(one: _Sample, n: int, other: _Sample, m: int) -> list[tuple[float, float]]:
    """The squared standard error and the degrees of freedom, by Student and by Welch.

    Both are needed for groups of unequal size. Student's test gives too many false positives if the spreads
    differ, and Welch's gives too many if one group has very few replicates.
    """
    freedom = one.freedom + other.freedom
    pooled = (one.freedom * one.variance + other.freedom * other.variance) / freedom
    student = pooled * (1 / n + 1 / m), freedom
    if not pooled:
        return [student]
    first, second = one.variance / n, other.variance / m
    welch = first + second, (first + second) ** 2 / (first**2 / one.freedom + second**2 / other.freedom)
    return [student, welch]


def adjust(p_values: Floats, is_primary: np.ndarray) -> Floats:
    """Adjust p-values for multiple tests by Holm's weighted step-down method (Scand. J. Statist. 1979).

    The primary tests share one half of the error rate, and the other tests share the other half. A NaN counts
    as no test, and stays NaN.
    """
    adjusted = np.full(len(p_values), np.nan)
    tested = np.flatnonzero(np.isfinite(p_values))
    families = is_primary[tested].astype(int)
    weights = 1 / np.bincount(families)[families]
    order = np.argsort(p_values[tested] / weights, kind="stable")
    tested, weights = tested[order], weights[order]
    remaining = np.cumsum(weights[::-1])[::-1]
    adjusted[tested] = np.maximum.accumulate(p_values[tested] * remaining / weights).clip(max=1)
    return adjusted
