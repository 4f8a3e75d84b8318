"""The comparison of conditions as the page and its figures need it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cellclassify.colours import condition_colour
from cellclassify.qc.comparison import effect_numbers, is_share, measure_name, p_text
from cellclassify.qc.ranking import is_poorly_tracked
from cellclassify.report.plot import NothingToShow
from cellclassify.report.run import Run
from cellclassify.report.wording import number, percent
from cellclassify.results.record import ConditionSummary
from cellclassify.stats.effects import WITH_OUTLIERS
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


def shown_conditions(run: Run, is_one_time: bool = True) -> tuple[dict[str, str], str]:
    """The colour of each condition that the figures have room for, and a note on what they leave out."""
    groups = require_comparison(run).groups
    colours = {group.name: condition_colour(place) for place, group in enumerate(groups[:_MOST_SHOWN])}
    note = f"The first {_MOST_SHOWN} of {len(groups)} conditions are drawn. All are in effects.csv."
    notes = [note] if len(groups) > _MOST_SHOWN else []
    if is_one_time and require_comparison(run).times:
        notes.append(f"This is time {_shown_time(run)}, at which the conditions differ most clearly.")
    return colours, " ".join(notes)


def time_names(column: pd.Series, names: Sequence[str]) -> pd.Series:
    """A table's time points as the record names them. The table has numbers if they all are."""
    if not pd.api.types.is_numeric_dtype(column):
        return column
    return column.map({float(name): name for name in names if name}).fillna("")


def at_shown_time(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a table that belong to the time point which the figures of one comparison show."""
    times = require_comparison(run).times
    return table[time_names(table["time"], times) == _shown_time(run)] if times else table


def _shown_time(run: Run) -> str:
    """The time point with the clearest difference, or else the first that has a comparison."""
    effects = run.results.effects.sort_values("p_adjusted", kind="stable")
    return time_names(effects["time"], require_comparison(run).times).iloc[0]


def is_in_doubt(run: Run, row: Any) -> bool:
    """Whether the report says not to rely on a row of effects.csv. A note on outliers is no such doubt."""
    notes = [note for note in row.note.split("; ") if note and not note.startswith(WITH_OUTLIERS)]
    return bool(notes) or is_poorly_tracked(run.record)


def is_clear(run: Run, row: Any) -> bool:
    """Whether a row of effects.csv is significant, and can be relied on."""
    return row.p_adjusted < ALPHA and not is_in_doubt(run, row)


def effect_rows(run: Run) -> dict[str, list[EffectRow]]:
    """For each condition but the control, in their order."""
    rows: dict[str, list[EffectRow]] = {group.name: [] for group in require_comparison(run).groups[1:]}
    effects, times = run.results.effects, require_comparison(run).times
    names = time_names(effects["time"], times) if times else [""] * len(effects)
    for row, time in zip(effects.itertuples(), names, strict=True):
        rows[row.condition].append(_as_text(row, time, run))
    return rows


def _as_text(row: Any, time: str, run: Run) -> EffectRow:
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
        measure_name(row.measure) + (f" at time {time}" if time else ""),
        run.unit(row.measure),
        values[0],
        values[1],
        effect,
        " to ".join(numbers[1:]),
        p_text(row.p_value),
        p_text(row.p_adjusted),
        f"{row.n_replicates} paired" if row.paired else f"{row.n_replicates} and {row.n_control_replicates}",
        row.note,
        is_clear(run, row),
    )
