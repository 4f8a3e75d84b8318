"""Checking whether a condition was filmed or tracked unlike the control, which could pass for an effect.

The frame rate, the localization noise, the track length and the share of tracks left out are compared between
replicates, as the measures are. A difference is reported if it exceeds its limit in `_LIMITS`, unless a test
shows that it may be chance.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from cellclassify.features.columns import PARAMETERS
from cellclassify.qc import Finding
from cellclassify.qc.messages import conditions as messages
from cellclassify.stats.inference import ALPHA, are_paired, contrast, winsorize

# Differences between conditions above these limits are reported. The limit for left_out is a difference of
# shares, and the others are log ratios.
_LIMITS = {
    "fps": np.log(1.01),  # Within this tolerance, the pipeline analyses recordings together.
    "position_noise": np.log(1.5),  # This limit and the next two were set by hand.
    "n_frames": np.log(1.5),
    "left_out": 0.15,
}
# For each confounder: its name in the notes of effects.csv, and the measures that it could shift.
_SHIFTED = {
    "position_noise": ("localization noise", PARAMETERS),
    "n_frames": ("track length", ("straightness", "speed_variation")),
}
# Noise below this fraction of a step between frames is ignored. It adds less than 2% to the squared step.
_NEGLIGIBLE_NOISE = 0.1
# An outlying replicate is reported if its speed differs from the median by more than this factor.
_STRAY_RATIO = 2


def find_confounds(
    replicates: Mapping[str, pd.DataFrame], typical_step: float, unit: str
) -> tuple[list[Finding], dict[tuple[str, str], str]]:
    """A warning for each way in which some conditions differ from the first by more than chance.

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
    for column in _LIMITS:
        if not (differing := [name for name in others if differs(name, column)]):
            continue
        medians = {name: replicates[name][column].median() for name in (control, *differing)}
        findings.append(messages.describe_confound(column, medians, unit))
        cause, measures = _SHIFTED.get(column, ("", ()))
        notes |= {(measure, name): f"confounded with {cause}" for measure in measures for name in differing}
    return findings, notes


def check_replicates(replicates: Mapping[str, pd.DataFrame]) -> Iterator[Finding]:
    """Warn of the replicates that lie far out, that have no measured cell, or that lack their pair."""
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
