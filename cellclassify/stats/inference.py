"""Tests and intervals on one number for each replicate.

Conditions that share their replicates, such as days, are compared by a paired t-test. Others are compared by
both Student's and Welch's t-test, and the more cautious of the two counts.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from cellclassify.recording import Floats
from cellclassify.stats.thresholds import (
    ALPHA,
    MIN_OUTLIER_RATIO,
    MIN_PAIRED_SHARE,
    MIN_RELATIVE_ERROR,
    MIN_REPLICATES,
    OUTLIER_LEVEL,
    REPLICATES_PER_OUTLIER,
)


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


def contrast(values: pd.Series, control: pd.Series, least_variance: float = 0.0) -> Contrast:
    """Compare two sets of replicates, each indexed by their names, with Student's t.

    `least_variance` is a lower bound on the variance between replicates. Shares can agree exactly by chance,
    but their variance cannot be below that of counting the cells.
    """
    values, control = values.dropna(), control.dropna()
    if values.empty or control.empty:
        return Contrast(np.nan, control.mean(), len(values), len(control), False)
    if is_paired := are_paired(values.index, control.index):
        values, control = values.align(control, join="inner")
    difference, n, m = float(values.mean() - control.mean()), len(values), len(control)
    untested = Contrast(difference, control.mean(), n, m, is_paired)
    if min(n, m) < MIN_REPLICATES:
        return untested
    if is_paired:
        tests = [(max((values - control).var(), 2 * least_variance) / n, n - 1.0)]
    else:
        tests = _unpaired(max(values.var(), least_variance), n, max(control.var(), least_variance), m)
    variances, freedoms = np.transpose(tests)
    errors = np.sqrt(variances)
    if not errors.min() > MIN_RELATIVE_ERROR * max(values.abs().max(), control.abs().max()):
        return untested
    margin = float(np.max(stdtrit(freedoms, 1 - ALPHA / 2) * errors))
    p_value = float(np.max(2 * stdtr(freedoms, -abs(difference) / errors)))
    return replace(untested, low=difference - margin, high=difference + margin, p_value=p_value)


def are_paired(names: pd.Index, control_names: pd.Index) -> bool:
    """Whether to use a paired test on the replicates that both conditions share.

    The other replicates are then left out. So the shared ones must be enough for a test, and at least half of
    the smaller condition.
    """
    shared, fewer = len(names.intersection(control_names)), min(len(names), len(control_names))
    return shared >= max(MIN_PAIRED_SHARE * fewer, min(fewer, MIN_REPLICATES), 1)


def _unpaired(variance: float, n: int, control_variance: float, m: int) -> list[tuple[float, float]]:
    """The squared standard error and the degrees of freedom, by Student and by Welch.

    The more cautious one counts. With groups of unequal size, Student's test errs too often if their
    spreads differ, and Welch's if one of them is very small.
    """
    pooled = ((n - 1) * variance + (m - 1) * control_variance) / (n + m - 2)
    student = pooled * (1 / n + 1 / m), n + m - 2.0
    if not pooled:
        return [student]
    own, other = variance / n, control_variance / m
    return [student, (own + other, (own + other) ** 2 / (own**2 / (n - 1) + other**2 / (m - 1)))]


def find_outliers(logs: pd.Series) -> pd.Series:
    """Which of one condition's replicates lie far from the rest, by Rosner's test (Technometrics 1983).

    The furthest few are set aside and tested from the innermost on, so that two cannot hide each other.
    """
    order = (logs - logs.median()).abs().dropna().sort_values(kind="stable").index
    for n_rest in range(len(order) - len(order) // REPLICATES_PER_OUTLIER, len(order)):
        rest = logs[order[:n_rest]]
        margin = (
            stdtrit(n_rest - 1, 1 - OUTLIER_LEVEL / (2 * len(order))) * rest.std() * np.sqrt(1 + 1 / n_rest)
        )
        if abs(logs[order[n_rest]] - rest.mean()) > max(margin, np.log(MIN_OUTLIER_RATIO)):
            return pd.Series(logs.index.isin(order[n_rest:]), logs.index)
    return pd.Series(False, logs.index)


def adjust(p_values: Floats, weights: Floats) -> Floats:
    """Holm's weighted step-down correction (Scand. J. Statist. 1979).

    A NaN counts as no test, and stays NaN.
    """
    adjusted = np.full(len(p_values), np.nan)
    tested = np.flatnonzero(np.isfinite(p_values))
    order = tested[np.argsort(p_values[tested] / weights[tested], kind="stable")]
    remaining = np.cumsum(weights[order][::-1])[::-1]
    adjusted[order] = np.maximum.accumulate(p_values[order] * (remaining / weights[order])).clip(max=1)
    return adjusted
