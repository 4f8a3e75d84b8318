"""The table effects.csv: each measure of each condition against the control.

Positive measures are tested as logarithms and reported as ratios, and all others as differences. A note says
where a row is untested or should not be trusted.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cellclassify.qc.phrases import is_share
from cellclassify.stats.design import CONDITION, REPLICATE
from cellclassify.stats.inference import MIN_REPLICATES, Contrast, contrast
from cellclassify.stats.replicates import GLE_PARAMETERS, moving

COLUMNS = [
    *("measure", "condition", "time", "control", "effect", "effect_low", "effect_high"),
    *("p_value", "p_adjusted", "n_replicates", "n_control_replicates", "effect_kind", "paired"),
    *("value", "control_value", "note"),
]


def effect_rows(
    cells: pd.DataFrame,
    values: pd.DataFrame,
    replicates: Mapping[str, pd.DataFrame],
    ratios: Collection[str],
    confounded: Mapping[tuple[str, str], str],
) -> Iterator[dict[str, Any]]:
    """A row for each column of `values` and each condition, at one time point.

    `replicates` has each condition's rows of replicates.csv, with the control's first.
    """
    control, *others = replicates
    doubts = _doubts(moving(cells), [name for name in values if not is_share(name)])
    for measure in values:
        is_ratio = measure in ratios
        floors = _counting_variances(values[measure], cells) if is_share(measure) else {}
        for name in others:
            pair = [replicates[one][measure] for one in (name, control)]
            floor = (floors.get(name, 0) + floors.get(control, 0)) / 2
            own, reference = map(np.log, pair) if is_ratio else pair
            # A share is bounded, so no stray replicate can pull its plain mean far.
            found = contrast(own, reference, floor, is_robust=not is_share(measure))
            notes = [_why_untested(found), *(doubts.get((measure, one)) for one in (name, control))]
            numbers = {
                "effect": found.difference,
                "effect_low": found.low,
                "effect_high": found.high,
                "value": found.control_mean + found.difference,
                "control_value": found.control_mean,
            }
            if is_ratio or is_share(measure):
                numbers = {key: np.exp(x) if is_ratio else np.clip(x, -1, 1) for key, x in numbers.items()}
            yield numbers | {
                "measure": measure,
                "condition": name,
                "control": control,
                "p_value": found.p_value,
                "n_replicates": found.n,
                "n_control_replicates": found.n_control,
                "effect_kind": "ratio" if is_ratio else "difference",
                "paired": found.is_paired,
                "note": "; ".join(filter(None, [*notes, confounded.get((measure, name))])),
            }


def _counting_variances(is_chosen: pd.Series, cells: pd.DataFrame) -> dict[str, float]:
    """The binomial variance of one replicate's share, for each condition.

    Half a cell is added to both outcomes, so that a share of 0 or 1 still has some variance.
    """
    counts = is_chosen.dropna().groupby([cells[CONDITION], cells[REPLICATE]]).agg(["sum", "size"])
    totals = counts.groupby(CONDITION).sum()
    share = (totals["sum"] + 0.5) / (totals["size"] + 1)
    return (share * (1 - share) * (1 / counts["size"]).groupby(CONDITION).mean()).to_dict()


def _doubts(movers: pd.DataFrame, measures: Sequence[str]) -> dict[tuple[str, str], str]:
    """A note for each (measure, condition) where most cells lack the measure or have a poor fit for it."""
    is_known, doubts = movers[measures].notna(), {}
    for (condition, name), share in is_known.groupby(movers[CONDITION]).mean().stack().items():
        if 0 < share < 0.5:
            doubts[name, condition] = f"measured in only {share:.0%} of the cells of {condition}"
    for name in set(measures) & set(GLE_PARAMETERS) - {"B"}:  # B is measured, and does not depend on the fit.
        fit = "noise_" if name.startswith("noise_") else ""
        is_bound = movers[f"{fit}at_bound"].str.contains(rf"\b{name}\b", na=False)
        is_poor = (movers[f"{fit}poor_fit"].isin([True]) | is_bound)[is_known[name]]
        for condition, share in is_poor.groupby(movers[CONDITION]).mean().items():
            if share > 0.5:
                doubts[name, condition] = f"poorly fitted in most cells of {condition}"
    return doubts


def _why_untested(found: Contrast) -> str:
    """The note for a contrast that has no p-value. It is empty for one that has."""
    if np.isfinite(found.p_value):
        return ""
    if np.isnan(found.difference):
        return "no cell has it in " + ("this condition" if found.n == 0 else "the control")
    if min(found.n, found.n_control) < MIN_REPLICATES:
        return f"a test takes {MIN_REPLICATES} replicates of each condition"
    return "the replicates do not vary, so there is no test"
