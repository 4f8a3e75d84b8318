"""The comparison of conditions as the page and its figures need it."""

import math
from dataclasses import dataclass
from typing import Any

from cellclassify.colours import condition_colour
from cellclassify.qc.comparison import effect_numbers, is_share, measure_name, p_text
from cellclassify.report.plot import NothingToShow
from cellclassify.report.run import Run
from cellclassify.report.wording import number, percent
from cellclassify.results.record import ConditionSummary
from cellclassify.stats.thresholds import ALPHA

_MOST_SHOWN = 10  # as many as there are colours


@dataclass(frozen=True)
class EffectRow:
    """A row of effects.csv as text."""

    measure: str
    unit: str
    control_value: str
    value: str
    effect: str
    interval: str
    p_value: str
    p_adjusted: str
    replicates: str
    note: str
    is_clear: bool


def require_comparison(run: Run) -> ConditionSummary:
    """The comparison, for a figure that cannot do without one."""
    if run.record.conditions is None:
        raise NothingToShow("No conditions were compared; `cellclassify compare` does that.")
    return run.record.conditions


def shown_conditions(run: Run) -> tuple[dict[str, str], str]:
    """The colour of each condition that the figures have room for, and a note if that is not all of them."""
    groups = require_comparison(run).groups
    colours = {group.name: condition_colour(place) for place, group in enumerate(groups[:_MOST_SHOWN])}
    note = f"The first {_MOST_SHOWN} of {len(groups)} conditions are drawn. All are in effects.csv."
    return colours, note if len(groups) > _MOST_SHOWN else ""


def effect_rows(run: Run) -> dict[str, list[EffectRow]]:
    """For each condition but the control, in their order."""
    rows: dict[str, list[EffectRow]] = {group.name: [] for group in require_comparison(run).groups[1:]}
    for row in run.results.effects.itertuples():
        rows[row.condition].append(_as_text(row, run))
    return rows


def _as_text(row: Any, run: Run) -> EffectRow:
    """A row of effects.csv, rounded and with its units."""
    numbers = effect_numbers(row)
    if not numbers:
        effect = "–"
    elif row.effect_kind == "ratio":
        effect = f"{numbers[0]}×"
    else:
        effect = f"{numbers[0]} points" if is_share(row.measure) else numbers[0]
    values = [
        percent(value) if is_share(row.measure) and not math.isnan(value) else number(value)
        for value in (row.control_value, row.value)
    ]
    return EffectRow(
        measure_name(row.measure),
        run.unit(row.measure),
        values[0],
        values[1],
        effect,
        " to ".join(numbers[1:]),
        p_text(row.p_value),
        p_text(row.p_adjusted),
        f"{row.n_replicates} paired" if row.paired else f"{row.n_replicates} and {row.n_control_replicates}",
        row.note,
        row.p_adjusted < ALPHA,
    )
