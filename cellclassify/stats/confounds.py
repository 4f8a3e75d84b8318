"""Whether a condition was filmed or tracked unlike the control, which could pass for an effect."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cellclassify.features.columns import PARAMETERS
from cellclassify.qc import Finding
from cellclassify.stats.inference import ALPHA, are_paired, contrast
from cellclassify.stats.names import listing

_FAINT_NOISE = 0.1  # of a step from frame to frame. Less adds under 2% to its square, whatever its cause


@dataclass(frozen=True)
class _Confound:
    """One way in which conditions can differ in how they were filmed or tracked."""

    column: str  # of replicates.csv
    code: str
    name: str
    least: float  # the ratio, or for a share the difference, that is worth a warning
    show: Callable[[float], str]
    advice: str
    touches: tuple[str, ...] = ()  # the measures that it alone could shift


def find_confounds(
    replicates: pd.DataFrame, conditions: Sequence[str], noise_unit: str, faint_noise: float
) -> tuple[list[Finding], dict[tuple[str, str], str]]:
    """A warning for each way in which some conditions differ from the first by more than chance.

    With them comes a note for each (measure, condition) whose effect may be due to that.
    """
    control, *others = conditions
    notices = []
    notes: dict[tuple[str, str], str] = {}
    for confound in _confounds(noise_unit):
        values = replicates[confound.column].astype(float)
        floor = faint_noise if confound.column == "position_noise" else 0.0
        is_share = confound.column == "left_out"
        scaled = values if is_share else np.log(values.clip(lower=max(floor, np.finfo(float).tiny)))
        least = confound.least if is_share else np.log(confound.least)
        differing = []
        for name in others:
            found = contrast(scaled[name], scaled[control])
            # A frame rate is set and not sampled, so no test is asked of it.
            is_chance = confound.column != "fps" and found.p_value >= ALPHA
            if abs(found.difference) > least and not is_chance:
                differing.append(f"{confound.show(values[name].median())} in {name}")
                notes |= {(one, name): f"confounded with {confound.name}" for one in confound.touches}
        if differing:
            text = (
                f"effects.csv: the conditions are confounded with {confound.name}, which is "
                f"{confound.show(values[control].median())} in {control} but {listing(differing)}. "
                f"{confound.advice}"
            )
            notices.append(Finding(f"confounded_{confound.code}", text))
    return notices, notes


def note_unpaired(replicates: pd.DataFrame, conditions: Sequence[str]) -> Iterator[Finding]:
    """A warning for the replicates that a paired test leaves out, and for those without a measured cell."""
    control, *others = conditions
    is_empty = replicates["n_cells"] == 0
    if empty := [f"{replicate} of {condition}" for condition, replicate in replicates.index[is_empty]]:
        yield Finding(
            "conditions_replicate_empty",
            f"--conditions: no cell was measured in {listing(empty)}, so these are left out of the "
            "comparison. See the status of their tracks in cells.csv.",
        )
    names = {one: replicates.loc[one].query("n_cells > 0").index for one in conditions}
    for name in others:
        alone = names[name].symmetric_difference(names[control])
        if len(alone) and are_paired(names[name], names[control]):
            yield Finding(
                "conditions_unpaired",
                f"--conditions: {name} and {control} are compared within the replicates that they share, "
                f"which leaves out {listing(alone)}. If like names are not one batch, rename them.",
            )


def _confounds(noise_unit: str) -> list[_Confound]:
    """All that is checked."""
    return [
        _Confound(
            "fps",
            "frame_rate",
            "the frame rate",
            1.01,
            lambda rate: f"{rate:.4g} fps",
            "Only the cells filmed at the commonest rate are measured. Film all conditions at one rate.",
        ),
        _Confound(
            "position_noise",
            "noise",
            "localization noise",
            1.5,  # its estimate grows a little with speed
            lambda noise: f"{noise:.2g} {noise_unit}".strip(),
            "Speed and beat are corrected for it, but B, a, b, τ and Ω are not. Check focus and lighting.",
            PARAMETERS,
        ),
        _Confound(
            "n_frames",
            "track_length",
            "track length",
            1.5,
            lambda frames: f"{frames:,.0f} frames",
            "Fast cells do leave sooner, but longer tracks look less straight and less steady. "
            "Do not rely on straightness and speed variation.",
            ("straightness", "speed_variation"),
        ),
        _Confound(
            "left_out",
            "left_out",
            "the share of tracks left out",
            0.15,
            lambda share: f"{share:.0%}",
            "The cells that remain may not be typical. See the column status in cells.csv.",
        ),
    ]


def faint_noise(cells: pd.DataFrame, fps: float) -> float:
    """The localization noise below which it does not matter how much there is."""
    return float(np.nan_to_num(_FAINT_NOISE * cells["step_speed"].median() / fps))
