"""Where the spread of a measure lies: between replicates, between cells, or in one track's sampling error.

This is the analysis of variance of a nested design with random effects, by the method of moments. The
sampling error is taken out of the spread between cells, as by Klimek et al. (PRX Life 2025).
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cellclassify.gle.intervals import standard_errors
from cellclassify.results.record import Spread
from cellclassify.stats.design import CONDITION
from cellclassify.stats.replicates import GROUP, Quantity
from cellclassify.stats.thresholds import MAX_INTERVAL_RATIO, MIN_DETERMINED_SHARE, MIN_WITHIN_FREEDOM


def divide_spread(cells: pd.DataFrame, quantities: Sequence[Quantity], lags: int) -> list[Spread]:
    """Split the variance of each quantity that is compared by its ratio and has enough data.

    `lags` is the length of the fit's window, in frames.
    """
    spreads = []
    for quantity in quantities:
        if quantity.kind != "ratio":
            continue
        values, sampling = quantity.of_cells[quantity.of_cells > 0], None
        if f"{quantity.name}_low" in cells:
            errors = _sampling_variances(cells.loc[values.index], quantity.name, lags)
            if len(errors) < MIN_DETERMINED_SHARE * len(values):
                continue
            values, sampling = values[errors.index], float(errors.mean())
        between, within = variance_components(np.log(values), cells.loc[values.index, GROUP])
        if (total := between + within) > 0:
            noise = min(sampling or 0, within)
            shares = between / total, (within - noise) / total, None if sampling is None else noise / total
            spreads.append(Spread(quantity.name, len(values), *shares))
    return spreads


def variance_components(values: pd.Series, groups: pd.DataFrame) -> tuple[float, float]:
    """The variance between a condition's replicates, and that within one.

    Both are NaN with too little data.
    """
    by_replicate = values.groupby([groups[name] for name in GROUP])
    by_condition = values.groupby(groups[CONDITION])
    sizes, means = by_replicate.size(), by_replicate.transform("mean")
    free_replicates, free_cells = len(sizes) - by_condition.ngroups, len(values) - len(sizes)
    if free_replicates < 1 or free_cells < MIN_WITHIN_FREEDOM:
        return np.nan, np.nan
    within = ((values - means) ** 2).sum() / free_cells
    mean_square = ((means - by_condition.transform("mean")) ** 2).sum() / free_replicates
    # Where replicates differ in size, this stands for the number of cells in one.
    size = (len(values) - ((sizes**2).groupby(CONDITION).sum() / by_condition.size()).sum()) / free_replicates
    return max(float((mean_square - within) / size), 0.0), float(within)


def _sampling_variances(cells: pd.DataFrame, name: str, lags: int) -> pd.Series:
    """The sampling variance of each cell's logarithm, from its 95% interval, where that is narrow enough."""
    low, high = cells[f"{name}_low"], cells[f"{name}_high"]
    is_useful = (low > 0) & (high < MAX_INTERVAL_RATIO * low)
    half_widths = np.log(high[is_useful] / low[is_useful]) / 2
    return standard_errors(half_widths, cells["n_frames"][is_useful].to_numpy(int), lags) ** 2
