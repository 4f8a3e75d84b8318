"""How well single cells of two conditions can be told apart.

A logistic regression on the motion features is cross-validated by replicate, so it is always tested on
replicates that it was not trained on. The result is its balanced accuracy, for which chance gives 50%.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cellclassify.clustering.coordinates import motion_coordinates, multiple_of
from cellclassify.clustering.rules import fit_logistic
from cellclassify.results.record import Separation
from cellclassify.stats.design import CONDITION, REPLICATE
from cellclassify.stats.inference import contrast
from cellclassify.stats.thresholds import (
    MAX_CELLS_TO_SEPARATE,
    MIN_CELLS_TO_SEPARATE,
    MIN_FEATURE_SHARE,
    N_FOLDS,
)


def separate(cells: pd.DataFrame, motion: pd.DataFrame, conditions: Sequence[str]) -> list[Separation]:
    """Test each condition against the first, if both have two replicates.

    `motion` has the index of `cells`.
    """
    coordinates = motion_coordinates(motion).replace([np.inf, -np.inf], np.nan).dropna(subset="speed_1")
    described = cells.loc[coordinates.index, [CONDITION, REPLICATE]]
    groups = {
        name: rows.iloc[:: math.ceil(len(rows) / MAX_CELLS_TO_SEPARATE)]
        for name, rows in described.groupby(CONDITION)
        if len(rows) >= MIN_CELLS_TO_SEPARATE
    }
    groups = {name: rows for name, rows in groups.items() if rows[REPLICATE].nunique() > 1}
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
    points = points.loc[:, points.notna().groupby(is_other).mean().min() >= MIN_FEATURE_SHARE]
    folds, is_called_other = _assign_folds(cells), np.zeros(len(cells))
    emphasis = np.array([multiple_of(one) ** -0.5 for one in points])  # Long scales rest on fewer steps.
    for unseen in folds == np.unique(folds)[:, None]:
        regression = fit_logistic(points[~unseen].to_numpy(), is_other[~unseen].astype(int), emphasis)
        is_called_other[unseen] = regression.probabilities(points[unseen].to_numpy()).argmax(axis=1)
    called = pd.Series(is_called_other).groupby([is_other, cells[REPLICATE].to_numpy()]).mean()
    # Balanced accuracy is (1 + J) / 2, where Youden's J is the hit rate minus the false alarm rate.
    # The variance of half a miscounted cell keeps the interval of a perfect score from having no width.
    least_variance = 0.5 * len(called) / len(cells) ** 2
    youden = contrast(called.loc[True], called.loc[False], least_variance)
    low, high = (
        float(np.clip((1 + j) / 2, 0, 1)) if np.isfinite(j) else None for j in (youden.low, youden.high)
    )
    return Separation(name, (1 + youden.difference) / 2, low, high)


def _assign_folds(cells: pd.DataFrame) -> np.ndarray:
    """Give each cell the fold of its replicate.

    A replicate that both conditions share lies in one fold, and no fold holds all replicates of a condition.
    """
    present = pd.crosstab(cells[REPLICATE], cells[CONDITION]).gt(0)
    in_first, in_second = present.to_numpy().T
    # The replicates of only the first condition come first, then the shared ones, and then the rest.
    order = np.argsort(in_second.astype(int) - in_first, kind="stable")
    return (
        cells[REPLICATE]
        .map(dict(zip(present.index[order], np.arange(len(order)) % N_FOLDS, strict=True)))
        .to_numpy()
    )
