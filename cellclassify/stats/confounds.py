"""Checking whether a condition was filmed or tracked unlike the control, which could pass for an effect.

The frame rate, the localization noise, the track length and the share of tracks left out are compared between
replicates, as the measures are. A difference is reported if it is both significant and large enough to
matter.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from cellclassify.features.columns import PARAMETERS
from cellclassify.qc import Finding
from cellclassify.qc.messages.conditions import (
    conditions_replicate_empty,
    conditions_replicate_outlier,
    conditions_unpaired,
    confounded_frame_rate,
    confounded_left_out,
    confounded_noise,
    confounded_track_length,
)
from cellclassify.stats.design import CONDITION
from cellclassify.stats.inference import are_paired, contrast
from cellclassify.stats.replicates import IS_OUTLIER
from cellclassify.stats.thresholds import (
    ALPHA,
    MAX_FRAME_RATE_RATIO,
    MAX_LEFT_OUT_DIFFERENCE,
    MAX_NOISE_RATIO,
    MAX_TRACK_LENGTH_RATIO,
    NEGLIGIBLE_NOISE,
)


@dataclass(frozen=True)
class _Confound:
    """One way in which conditions can differ in how they were filmed or tracked."""

    column: str  # This is its column in replicates.csv.
    name: str  # The notes in effects.csv call it so.
    limit: float  # A larger ratio, or for a share a larger difference, gets a warning.
    warning: Callable[[str, Mapping[str, float]], Finding]
    touches: tuple[str, ...] = ()  # It could shift these measures by itself.


def _confounds(noise_unit: str) -> list[_Confound]:
    """The confounders that are checked."""
    of_noise = partial(confounded_noise, unit=noise_unit)
    by_length = ("straightness", "speed_variation")
    return [
        _Confound("fps", "the frame rate", MAX_FRAME_RATE_RATIO, confounded_frame_rate),
        _Confound("position_noise", "localization noise", MAX_NOISE_RATIO, of_noise, PARAMETERS),
        _Confound("n_frames", "track length", MAX_TRACK_LENGTH_RATIO, confounded_track_length, by_length),
        _Confound("left_out", "the share of tracks left out", MAX_LEFT_OUT_DIFFERENCE, confounded_left_out),
    ]


def find_confounds(
    replicates: pd.DataFrame, conditions: Sequence[str], noise_unit: str, faint_noise: float
) -> tuple[list[Finding], dict[tuple[str, str], str]]:
    """A warning for each way in which some conditions differ from the first by more than chance.

    With them comes a note for each (measure, condition) whose effect may be due to that.
    """
    control, *others = conditions
    findings = []
    notes: dict[tuple[str, str], str] = {}
    for confound in _confounds(noise_unit):
        values = replicates[confound.column].astype(float)
        floor = faint_noise if confound.column == "position_noise" else 0.0
        is_share = confound.column == "left_out"
        scaled = values if is_share else np.log(values.clip(lower=max(floor, np.finfo(float).tiny)))
        limit = confound.limit if is_share else np.log(confound.limit)
        differing = []
        for name in others:
            found = contrast(scaled[name], scaled[control])
            # A frame rate is chosen and does not vary by chance, so its difference needs no test.
            is_chance = confound.column != "fps" and found.p_value >= ALPHA
            if abs(found.difference) > limit and not is_chance:
                differing.append(name)
                notes |= {(one, name): f"confounded with {confound.name}" for one in confound.touches}
        if differing:
            medians = {name: values[name].median() for name in (control, *differing)}
            findings.append(confound.warning(control, medians))
    return findings, notes


def find_unused_replicates(replicates: pd.DataFrame, conditions: Sequence[str]) -> Iterator[Finding]:
    """Warn of the replicates that lie far out, that have no measured cell, or that lack their pair."""
    control, *others = conditions
    if replicates[IS_OUTLIER].any():
        relative = replicates["speed"] / replicates["speed"].groupby(CONDITION).transform("median")
        yield conditions_replicate_outlier(relative[replicates[IS_OUTLIER]].to_dict())
    is_empty = replicates["n_cells"] == 0
    if is_empty.any():
        yield conditions_replicate_empty(replicates.index[is_empty])
    names = {one: replicates.loc[one].query("n_cells > 0").index for one in conditions}
    for name in others:
        alone = names[name].symmetric_difference(names[control])
        if len(alone) and are_paired(names[name], names[control]):
            yield conditions_unpaired(name, control, alone)


def faint_noise(cells: pd.DataFrame, fps: float) -> float:
    """The localization noise below which it does not matter how much there is."""
    return float(np.nan_to_num(NEGLIGIBLE_NOISE * cells["step_speed"].median() / fps))
