"""The table effects.csv, which compares each measure of each condition with the control.

Positive measures are tested as logarithms and reported as ratios. All other measures are reported as
differences. The column note says why a row has no test, or why it should not be trusted.

A difference in how two conditions were filmed or tracked could be mistaken for an effect. So four such
confounders are compared too: the frame rate, the localization noise, the track length, and the share of
tracks that were left out. A confounder is reported if its difference exceeds the limit in `_LIMITS`, unless a
test shows that the difference may be chance.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cellclassify.features.columns import PARAMETERS
from cellclassify.qc import Finding
from cellclassify.qc.messages import conditions as messages
from cellclassify.qc.phrases import is_share
from cellclassify.stats.design import CONDITION, REPLICATE
from cellclassify.stats.inference import ALPHA, MIN_REPLICATES, Contrast, are_paired, contrast, winsorize
from cellclassify.stats.replicates import GLE_PARAMETERS, moving

COLUMNS = [
    *("measure", "condition", "time", "control", "effect", "effect_low", "effect_high"),
    *("p_value", "p_adjusted", "n_replicates", "n_control_replicates", "effect_kind", "paired"),
    *("value", "control_value", "note"),
]
# Differences between conditions above these limits are reported. The limit for left_out is a difference of
# shares, and the others are log ratios.
_LIMITS = {
    "fps": np.log(1.01),  # Recordings whose frame rates differ by less are analysed together.
    "position_noise": np.log(1.5),  # This limit and the next two were set by hand.
    "n_frames": np.log(1.5),
    "left_out": 0.15,
}
# For each confounder: its name in the notes of effects.csv, and the measures that it could shift.
_SHIFTED = {
    "position_noise": ("localization noise", PARAMETERS),
    "n_frames": ("track length", ("straightness", "speed_variation")),
}
# Localization noise below this fraction of the typical step between frames is ignored. It adds less than 2%
# to the squared step.
_NEGLIGIBLE_NOISE = 0.1
# An outlying replicate is reported if its speed differs from the median by more than this factor.
_STRAY_RATIO = 2


def effect_rows(
    cells: pd.DataFrame,
    values: pd.DataFrame,
    replicates: Mapping[str, pd.DataFrame],
    ratios: Collection[str],
    confounded: Mapping[tuple[str, str], str],
) -> Iterator[dict[str, Any]]:
    """Yield a row of effects.csv for each column of `values` and each condition, at one time point.

    `replicates` holds each condition's rows of replicates.csv, starting with the control's. `ratios` names
    the measures that are reported as ratios, and `confounded` holds the notes from `find_confounds`.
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
            # A share lies between 0 and 1, so one outlying replicate cannot move its plain mean far.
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
    """For each condition, the sampling variance of one replicate's share, given its number of cells.

    This is the binomial variance. Half a cell is added to both outcomes, so that a share of 0 or 1 still has
    some variance.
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
    """Say why a contrast has no p-value. Return "" if it does have a p-value."""
    if np.isfinite(found.p_value):
        return ""
    if np.isnan(found.difference):
        return "no cell has this measure in " + ("this condition" if found.n == 0 else "the control")
    if min(found.n, found.n_control) < MIN_REPLICATES:
        return f"a test takes {MIN_REPLICATES} replicates of each condition"
    return "the replicates do not vary, so there is no test"


def find_confounds(
    replicates: Mapping[str, pd.DataFrame], typical_step: float, unit: str
) -> tuple[list[Finding], dict[tuple[str, str], str]]:
    """Warn of each confounder in which some conditions differ from the control, which comes first.

    Also return a note for each (measure, condition) whose effect may be due to such a difference.
    """

    def scaled(condition: str, column: str) -> pd.Series:
        values = replicates[condition][column]
        floor = np.nan_to_num(_NEGLIGIBLE_NOISE * typical_step) if column == "position_noise" else 0
        return values if column == "left_out" else np.log(values.clip(lower=floor or np.finfo(float).tiny))

    def differs(condition: str, column: str) -> bool:
        found = contrast(scaled(condition, column), scaled(control, column), is_robust=False)
        # A frame rate is chosen and does not vary by chance, so its difference needs no test.
        is_chance = column != "fps" and found.p_value >= ALPHA
        return abs(found.difference) > _LIMITS[column] and not is_chance

    control, *others = replicates
    findings, notes = [], dict[tuple[str, str], str]()
    warn: dict[str, Callable[[Mapping[str, float]], Finding]] = {
        "fps": messages.confounded_frame_rate,
        "position_noise": partial(messages.confounded_noise, unit=unit),
        "n_frames": messages.confounded_track_length,
        "left_out": messages.confounded_left_out,
    }
    for column in _LIMITS:
        if not (differing := [name for name in others if differs(name, column)]):
            continue
        medians = {name: replicates[name][column].median() for name in (control, *differing)}
        findings.append(warn[column](medians))
        cause, measures = _SHIFTED.get(column, ("", ()))
        notes |= {(measure, name): f"confounded with {cause}" for measure in measures for name in differing}
    return findings, notes


def check_replicates(replicates: Mapping[str, pd.DataFrame]) -> Iterator[Finding]:
    """Warn of replicates that have an outlying speed, no measured cell, or no partner in a paired test."""
    control, *others = replicates
    strays, empty, measured = dict[tuple[str, str], float](), [], {}
    for condition, rows in replicates.items():
        measured[condition] = rows.index[rows["n_cells"] > 0]
        empty += [(condition, name) for name in rows.index[rows["n_cells"] == 0]]
        if "speed" in rows and len(speeds := rows["speed"][rows["speed"] > 0]):
            logs = np.log(speeds / speeds.median())
            is_stray = (winsorize(logs.to_numpy()) != logs) & (logs.abs() > np.log(_STRAY_RATIO))
            strays |= {(condition, name): np.exp(log) for name, log in logs[is_stray].items()}
    if strays:
        yield messages.conditions_replicate_outlier(strays)
    if empty:
        yield messages.conditions_replicate_empty(empty)
    for name in others:
        alone = measured[name].symmetric_difference(measured[control])
        if len(alone) and are_paired(measured[name], measured[control]):
            yield messages.conditions_unpaired(name, control, alone)
