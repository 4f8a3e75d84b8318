"""The table effects.csv: each measure of each condition against the control.

Positive measures are tested as logarithms and reported as ratios, and all others as differences. The p-values
are adjusted for the whole table by Holm's weighted method. A note says where a row is untested or should not
be trusted.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cellclassify.stats.design import CONDITION
from cellclassify.stats.inference import Contrast, adjust, contrast
from cellclassify.stats.replicates import GLE_PARAMETERS, GROUP, IS_OUTLIER, Quantity, moving
from cellclassify.stats.thresholds import MAJORITY, MIN_REPLICATES

PRIMARY = "speed"
WITH_OUTLIERS = "with its outlying replicates"
COLUMNS = [
    *("measure", "condition", "control", "effect", "effect_low", "effect_high", "p_value", "p_adjusted"),
    *("n_replicates", "n_control_replicates", "effect_kind", "paired", "value", "control_value", "note"),
]


def effect_table(
    cells: pd.DataFrame,
    replicates: pd.DataFrame,
    quantities: Sequence[Quantity],
    conditions: Sequence[str],
    confounded: Mapping[tuple[str, str], str],
) -> pd.DataFrame:
    """A row for each quantity and condition. The first of the `conditions` is the control.

    The column p_adjusted is left for `with_adjusted_p`, which must see the rows of all time points.
    """
    control, *others = conditions
    movers = moving(cells)
    rows = []
    for quantity in quantities:
        values = np.log(replicates[quantity.name]) if quantity.kind == "ratio" else replicates[quantity.name]
        outliers = replicates[IS_OUTLIER] & (quantity.name == PRIMARY)
        floors = _counting_variances(quantity, cells)
        doubts = _caveats(quantity, movers)
        for name in others:
            kept, floor = values.mask(outliers), floors.reindex([name, control]).fillna(0).mean()
            found = contrast(kept[name], kept[control], floor)
            notes = [_why_untested(found), *(doubts.get(one, "") for one in (name, control))]
            notes.append(confounded.get((quantity.name, name), ""))
            if quantity.kind == "ratio" and outliers[[name, control]].any():
                notes.append(_with_outliers(contrast(values[name], values[control])))
            rows.append(
                {"measure": quantity.name, "condition": name, "control": control}
                | _on_own_scale(quantity, found)
                | {"note": "; ".join(dict.fromkeys(filter(None, notes)))}
            )
    return pd.DataFrame(rows, columns=COLUMNS)


def with_adjusted_p(effects: pd.DataFrame) -> pd.DataFrame:
    """Adjust the p-values for all tests in the table."""
    return effects.assign(p_adjusted=adjust(effects["p_value"].to_numpy(float), _weights(effects)))


def _on_own_scale(quantity: Quantity, found: Contrast) -> dict[str, Any]:
    """A contrast as columns of effects.csv. Ratios were tested as logarithms, and are turned back here."""
    numbers = {
        "effect": found.difference,
        "effect_low": found.low,
        "effect_high": found.high,
        "value": found.control_mean + found.difference,
        "control_value": found.control_mean,
    }
    if quantity.kind == "ratio":
        numbers = {name: np.exp(number) for name, number in numbers.items()}
    elif quantity.kind == "share":
        numbers = {name: np.clip(number, -1, 1) for name, number in numbers.items()}
    return numbers | {
        "p_value": found.p_value,
        "n_replicates": found.n,
        "n_control_replicates": found.n_control,
        "effect_kind": "ratio" if quantity.kind == "ratio" else "difference",
        "paired": found.is_paired,
    }


def _counting_variances(quantity: Quantity, cells: pd.DataFrame) -> pd.Series:
    """The binomial variance of one replicate's share, for each condition.

    Half a cell is added to both outcomes, so that a share of 0 or 1 still has some variance.
    """
    if quantity.kind != "share":
        return pd.Series(dtype=float)
    counts = quantity.of_cells.groupby([cells[name] for name in GROUP]).agg(["sum", "size"])
    totals = counts.groupby(CONDITION).sum()
    share = (totals["sum"] + 0.5) / (totals["size"] + 1)
    return share * (1 - share) * (1 / counts["size"]).groupby(CONDITION).mean()


def _caveats(quantity: Quantity, movers: pd.DataFrame) -> dict[str, str]:
    """For each condition whose median may not represent its cells, the reason why."""
    name, doubts = quantity.name, {}
    if quantity.kind == "share":
        return {}
    for condition, share in movers[name].notna().groupby(movers[CONDITION]).mean().items():
        if 0 < share < MAJORITY:
            doubts[str(condition)] = f"measured in only {share:.0%} of the cells of {condition}"
    if name in GLE_PARAMETERS and name != "B":  # B is measured, and does not depend on the fit.
        prefix = "noise_" if name.startswith("noise_") else ""
        fitted = movers.dropna(subset=name)
        is_poor = fitted[f"{prefix}poor_fit"].eq(True).fillna(False).astype(bool)
        is_bound = fitted[f"{prefix}at_bound"].str.contains(rf"\b{name}\b").astype(bool)
        for condition, share in (is_poor | is_bound).groupby(fitted[CONDITION]).mean().items():
            if share > MAJORITY:
                doubts[str(condition)] = f"poorly fitted in most cells of {condition}"
    return doubts


def _with_outliers(found: Contrast) -> str:
    """The note that gives a ratio as it would be if no replicate had been left out."""
    return f"{WITH_OUTLIERS} it is {np.exp(found.difference):.2g} (p = {found.p_value:.2g})"


def _why_untested(found: Contrast) -> str:
    """The note for a contrast that has no p-value. It is empty for one that has."""
    if np.isfinite(found.p_value):
        return ""
    if np.isnan(found.difference):
        return "no cell has it in " + ("this condition" if found.n == 0 else "the control")
    if min(found.n, found.n_control) < MIN_REPLICATES:
        return f"a test takes {MIN_REPLICATES} replicates a side"
    return "the replicates do not vary"


def _weights(effects: pd.DataFrame) -> np.ndarray:
    """The weights for Holm's method. Most experiments ask about speed, so it gets half of the error rate."""
    is_primary, is_tested = effects["measure"] == PRIMARY, effects["p_value"].notna()
    n_primary, n_others = (max(int((is_tested & kind).sum()), 1) for kind in (is_primary, ~is_primary))
    return np.where(is_primary, 1 / n_primary, 1 / n_others)
