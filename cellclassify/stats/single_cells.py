"""Two questions about single cells: do they reveal their condition, and why do they vary?

For the first question, a logistic regression on the motion features assigns each cell to one of two
conditions. The regression is always tested on replicates that it was not trained on. The result is its
balanced accuracy, for which guessing gives 50%.

For the second question, the variance of a measure is divided into a part between replicates and a part
between cells, by the method of moments for a nested design with random effects. The sampling error of single
tracks is then taken out of the part between cells, as by Klimek et al. (PRX Life 2025).
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cellclassify.clustering.coordinates import motion_coordinates, multiple_of
from cellclassify.clustering.rules import fit_logistic
from cellclassify.gle.intervals import standard_errors
from cellclassify.results.record import Separation, Spread
from cellclassify.stats.design import CONDITION, REPLICATE
from cellclassify.stats.inference import contrast

# All of these were set by hand.
_N_FOLDS = 5
_MIN_CELLS = 10  # A condition needs this many cells, and a variance needs this many degrees of freedom.
_MAX_CELLS = 2000  # Using more cells of one condition would only take longer.
# A cell's value counts as unknown if the ends of its confidence interval differ by more than this factor.
_MAX_INTERVAL_RATIO = 100
# A measure is skipped unless at least this share of the cells have a known value.
_MIN_DETERMINED_SHARE = 0.75


def separate(cells: pd.DataFrame, motion: pd.DataFrame, conditions: Sequence[str]) -> list[Separation]:
    """Measure how well the cells of each condition can be told from those of the control, which comes first.

    Both conditions need at least two replicates. `motion` has the same index as `cells`.
    """
    coordinates = motion_coordinates(motion).replace([np.inf, -np.inf], np.nan).dropna(subset="speed_1")
    groups = {
        name: rows.iloc[:: math.ceil(len(rows) / _MAX_CELLS)]
        for name, rows in cells.loc[coordinates.index].groupby(CONDITION)
        if len(rows) >= _MIN_CELLS and rows[REPLICATE].nunique() > 1
    }
    control, *others = conditions
    return [
        _separate_pair(name, pd.concat([groups[control], groups[name]]), coordinates)
        for name in others
        if name in groups and control in groups
    ]


def _separate_pair(name: str, cells: pd.DataFrame, coordinates: pd.DataFrame) -> Separation:
    """Cross-validate one condition against the control.

    Every replicate has the same weight, so the accuracy gets its interval from a t-test, like any other
    effect.
    """
    is_other = (cells[CONDITION] == name).to_numpy()
    points = coordinates.loc[cells.index]
    # Short tracks lack the longer time scales. Drop any scale that most cells of either condition lack, or
    # the conditions could be told apart by track length alone.
    points = points.loc[:, points.notna().groupby(is_other).mean().min() >= 0.5]
    folds, is_called_other = _assign_folds(cells), np.zeros(len(cells))
    emphasis = np.array([multiple_of(one) ** -0.5 for one in points])  # Long scales rest on fewer steps.
    for unseen in folds == np.unique(folds)[:, None]:
        regression = fit_logistic(points[~unseen].to_numpy(), is_other[~unseen].astype(int), emphasis)
        is_called_other[unseen] = regression.probabilities(points[unseen].to_numpy()).argmax(axis=1)
    called = pd.Series(is_called_other).groupby([is_other, cells[REPLICATE].to_numpy()]).mean()
    # Balanced accuracy is (1 + J) / 2, where Youden's J is the hit rate minus the false alarm rate.
    # A perfect score would have an interval of zero width, so the variance is at least that of half a
    # misclassified cell.
    least_variance = 0.5 * len(called) / len(cells) ** 2
    youden = contrast(called.loc[True], called.loc[False], least_variance, is_robust=False)
    low, high = (None if np.isnan(j) else min(max((1 + j) / 2, 0.0), 1.0) for j in (youden.low, youden.high))
    return Separation(name, (1 + youden.difference) / 2, low, high)


def _assign_folds(cells: pd.DataFrame) -> np.ndarray:
    """Give each cell the fold of its replicate.

    A replicate that both conditions share lies in one fold, and no fold holds all replicates of a condition.
    """
    first, second = (set(names) for _, names in cells.groupby(CONDITION)[REPLICATE])
    order = [*sorted(first - second), *sorted(first & second), *sorted(second - first)]
    return cells[REPLICATE].map({name: place % _N_FOLDS for place, name in enumerate(order)}).to_numpy()


def divide_spread(cells: pd.DataFrame, values: pd.DataFrame, lags: int) -> list[Spread]:
    """Divide the variance of the logarithm of each column of `values` that has enough data.

    `lags` is the length of the fit's window, in frames.
    """
    spreads = []
    conditions, replicates = (cells.groupby(keys).ngroup() for keys in (CONDITION, [CONDITION, REPLICATE]))
    for name, column in values.items():
        logs, sampling = np.log(column[column > 0]), None
        if f"{name}_low" in cells:
            low, high = (cells[f"{name}_{end}"][logs.index] for end in ("low", "high"))
            is_known = (low > 0) & (high < _MAX_INTERVAL_RATIO * low)
            if is_known.mean() < _MIN_DETERMINED_SHARE:
                continue
            logs, half_widths = logs[is_known], np.log(high[is_known] / low[is_known]) / 2
            errors = standard_errors(half_widths, cells["n_frames"][logs.index].to_numpy(int), lags)
            sampling = float((errors**2).mean())
        between, within = variance_components(logs, conditions[logs.index], replicates[logs.index])
        if (total := between + within) > 0:
            noise = min(sampling or 0, within)
            shares = between / total, (within - noise) / total, None if sampling is None else noise / total
            spreads.append(Spread(name, len(logs), *shares))
    return spreads


def variance_components(
    values: pd.Series, conditions: pd.Series, replicates: pd.Series
) -> tuple[float, float]:
    """The variance between a condition's replicates, and that within one. Both are NaN with too little data.

    The labels in `replicates` must be unique across conditions.
    """
    by_replicate, by_condition = values.groupby(replicates), values.groupby(conditions)
    free_replicates = by_replicate.ngroups - by_condition.ngroups
    free_cells = len(values) - by_replicate.ngroups
    if free_replicates < 1 or free_cells < _MIN_CELLS:
        return np.nan, np.nan
    means = by_replicate.transform("mean")
    within = ((values - means) ** 2).sum() / free_cells
    mean_square = ((means - by_condition.transform("mean")) ** 2).sum() / free_replicates
    # This is the effective number of cells in a replicate, which allows for unequal sizes.
    size = (1 - by_replicate.transform("size") / by_condition.transform("size")).sum() / free_replicates
    return max(float((mean_square - within) / size), 0.0), float(within)
