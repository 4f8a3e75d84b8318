"""The report's tables, and the sentences that only the report has."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from cellclassify.clustering.overview import LEADING_MEASURES, typical_measures
from cellclassify.colours import class_colour, state_colour
from cellclassify.features.summary import Share
from cellclassify.gle.models import has_memory
from cellclassify.qc.answer import Topic
from cellclassify.qc.behaviour import main_changes
from cellclassify.qc.comparison import effect_numbers
from cellclassify.qc.phrases import count, is_share, measure_name, p_text, percent, rounded
from cellclassify.report.run import ClassGroup, Run, time_names
from cellclassify.results.edits import Cut, Edit, Join, NameClasses, SetClass
from cellclassify.stats.account import kept_cells

_SURE = 0.8  # a cell with less confidence is counted as unsure
_FEWEST_FOR_QUARTILES = 4
_MOST_CHANGES = 4

_NOT_COMPARED = {
    "n_no_axis": "no measured axis",
    "n_run_in": "track had just begun",
    "n_too_round": "too round",
    "n_too_slow": "too slow",
}
# Up to this median angle between axis and motion, in degrees: how the cells move.
_ALIGNMENT = {
    20: "move along their long axis",
    35: "move only roughly along their long axis",
    55: "move regardless of their long axis",
    90: "move sideways",
}


class Row(NamedTuple):
    """A row of a `Table`. Its label follows a dot of this colour, if it has one."""

    label: str
    colour: str
    values: list[str]
    is_bold: bool = False


@dataclass(frozen=True)
class Table:
    """A small table of texts. Each heading has a title, and a unit or another remark."""

    headings: list[tuple[str, str]]
    rows: list[Row]
    note: str = ""


def leading_table(run: Run, topic: Topic) -> Table | None:
    """The table that goes with the headline."""
    makers = {
        "classes": class_table,
        "conditions": _condition_table,
        "states": state_table,
        "changes": _change_table,
    }
    return makers[topic](run) if topic in makers else None


def _described_groups(run: Run) -> list[ClassGroup]:
    """The cells of each class, even of an empty class. Without classes, the motile cells form one group."""
    cells = run.counted
    if not run.classes:
        cells = kept_cells(run.cells, run.record)
        return [ClassGroup(None, "motile cells", class_colour(None), cells)] if len(cells) else []
    return [
        ClassGroup(one.cluster, one.label, class_colour(one.cluster), cells[cells["cluster"] == one.cluster])
        for one in run.classes
    ]


def _heading(run: Run, column: str) -> tuple[str, str]:
    """The title and the unit of a measure."""
    return measure_name(column).capitalize(), run.unit(column)


def _value(measure: str, value: float | None) -> str:
    """Format a share as a percentage, straightness with two digits, and any other measure with three."""
    if is_share(measure) and value is not None and pd.notna(value):
        return percent(value)
    return rounded(value, 2 if measure == "straightness" else 3)


def _share(share: Share | None) -> str:
    """A share with its interval. Releases 1.0 and 1.1 stored none."""
    return f"{percent(share.value)} ({100 * share.low:.0f}–{100 * share.high:.0f})" if share else "–"


def class_table(run: Run) -> Table | None:
    """Each class's cells, share and medians."""
    if not (groups := _described_groups(run)):
        return None
    others = list(filter(run.has, ["B", "size"] if run.is_paper else ["size"]))
    medians = [
        typical_measures(one.cells) | {name: _median(one.cells[name]) for name in others} for one in groups
    ]
    columns = [name for name in (*LEADING_MEASURES, *others) if any(name in own for own in medians)]
    has_shares = len(run.classes) > 1 and any(kind.share for kind in run.classes)
    rows = []
    for place, group in enumerate(groups):
        counts = [f"{len(group.cells):,}", *([_share(run.classes[place].share)] if has_shares else [])]
        rows.append(
            Row(group.label, group.colour, counts + [_value(one, medians[place].get(one)) for one in columns])
        )
    shares = [("Share in view", "95% interval")] if has_shares else []
    return Table([("Medians", ""), ("Cells", ""), *shares, *(_heading(run, name) for name in columns)], rows)


def state_table(run: Run) -> Table:
    """Each state's share, speed and dwell time."""
    assert run.analysis is not None
    rows = [
        Row(
            one.name, state_colour(place), [_share(one.share), rounded(one.speed), rounded(one.dwell_time, 2)]
        )
        for place, one in enumerate(run.analysis.states)
    ]
    return Table(
        [("State", ""), ("Share in view", "95% interval"), _heading(run, "speed"), ("Lasts", "s")], rows
    )


def _change_table(run: Run) -> Table:
    """The main changes of the first recordings."""
    changes, unit = main_changes(run.record), run.unit("speed")
    rows = [
        Row(run.names[one.source], "", list(map(rounded, (one.t, one.speed_before, one.speed_after))))
        for one in changes[:_MOST_CHANGES]
    ]
    headings = [("Recording", ""), ("Change at", "s"), ("Speed before", unit), ("Speed after", unit)]
    note = f"run.json lists {len(changes) - len(rows)} more like these." if changes[_MOST_CHANGES:] else ""
    return Table(headings, rows, note)


def _condition_table(run: Run) -> Table | None:
    """Each condition's replicates, its speed ratio, and the measures that are not in doubt."""
    summary, effects = (
        run.comparison,
        list(run.shown(run.results.effects).dropna(subset="effect").itertuples()),
    )
    doubted = {row.measure for row in effects if run.is_in_doubt(row) and pd.notna(row.p_value)}
    values = {(row.measure, summary.control): row.control_value for row in effects}
    values |= {(row.measure, row.condition): row.value for row in effects}
    if ("speed", summary.control) not in values:
        return None
    others = [
        one
        for one in (*LEADING_MEASURES[1:], "motile")
        if (one, summary.control) in values and one not in doubted
    ]
    ratios = {summary.control: "1"}
    for row in effects:
        if (row.measure, row.effect_kind) == ("speed", "ratio"):
            effect, *ends = effect_numbers(row)
            ratios[row.condition] = f"{effect} ({'–'.join(ends)})" if ends else effect
    rows = []
    for group, colour in zip(summary.groups, run.condition_colours.values(), strict=False):
        speed, *rest = (_value(name, values.get((name, group.name))) for name in ("speed", *others))
        rows.append(
            Row(group.name, colour, [str(group.n_replicates), speed, ratios.get(group.name, "–"), *rest])
        )
    headings = [("Condition", ""), (f"{summary.noun.capitalize()}s", ""), _heading(run, "speed")]
    headings += [("Speed ratio", "95% interval"), *(_heading(run, name) for name in others)]
    return Table(headings, rows, run.condition_note())


def effect_tables(run: Run) -> dict[str, Table]:
    """All of effects.csv, with a table for each condition but the control."""
    summary, effects = run.comparison, run.results.effects
    titles = ["Effect", "95% interval", "p", "p, adjusted", f"{summary.noun.capitalize()}s", "Note"]
    tables = {
        one.name: Table([(title, "") for title in ("Measure", summary.control, one.name, *titles)], [])
        for one in summary.groups[1:]
    }
    for row, time in zip(effects.itertuples(), time_names(effects, summary.times), strict=True):
        label = run.heading(row.measure) + (f" at time {time}" if time else "")
        tables[row.condition].rows.append(Row(label, "", _effect_texts(row), run.is_clear(row)))
    return tables


def _effect_texts(row: Any) -> list[str]:
    """A row of effects.csv, rounded."""
    effect, *ends = effect_numbers(row) or [""]
    unit = "×" if row.effect_kind == "ratio" else " points" if is_share(row.measure) else ""
    return [
        *(_value(row.measure, value) for value in (row.control_value, row.value)),
        effect + unit if effect else "–",
        " to ".join(ends),
        *map(p_text, (row.p_value, row.p_adjusted)),
        f"{row.n_replicates} paired" if row.paired else f"{row.n_replicates} and {row.n_control_replicates}",
        row.note,
    ]


def speed_spread(run: Run) -> str:
    """A sentence on the quartiles of each group's speed."""
    ranges = []
    for _, label, _, cells in _described_groups(run) if run.has("speed") else []:
        if cells["speed"].count() >= _FEWEST_FOR_QUARTILES:
            low, high = (rounded(cells["speed"].quantile(share), 3) for share in (0.25, 0.75))
            ranges.append(f"{low} to {high} {run.unit('speed')} in {label}")
    return f"The middle half of the speeds: {'; '.join(ranges)}." if ranges else ""


def how_sure(run: Run) -> str:
    """A sentence on the confidence of the classes."""
    if len(run.classes) == 1:
        return "Kinds that overlap, or one with very few cells, would also look like one class."
    if not run.has("confidence"):
        return ""
    confidence = run.counted["confidence"].dropna()
    if unsure := (confidence < _SURE).sum():
        return f"Confidence is under {_SURE:.0%} for {unsure:,} of {count(len(confidence), 'cell')}."
    return f"Every cell is in its class with at least {_SURE:.0%} confidence."


def model_fit(run: Run) -> tuple[str, str]:
    """How well the model describes the cells, and a caution about any class that it does not."""
    assert run.analysis is not None
    model = run.record.settings.model
    if not run.is_paper:
        return _fitted_modes(run), ""
    if run.analysis.too_slow:
        return "The recording is too slow to show a beat, so the cells are compared by B alone.", ""
    if model == "free":
        return "None is assumed: the cells are compared by their measured kernels.", ""
    curves = {"noise_": "With noise, it follows the VACF", "": "Its direct fit follows the kernel"}
    if not has_memory(model):
        curves[""] = "Its direct fit follows the VACF"
    sentences = []
    for prefix, words in curves.items():
        if run.has(f"{prefix}r2"):
            fitted = run.cells.dropna(subset=f"{prefix}r2")
            n_good = (~fitted[f"{prefix}poor_fit"].astype(bool)).sum()
            r2 = rounded(_median(fitted[f"{prefix}r2"]), 2)
            sentences.append(f"{words} of {n_good:,} of {count(len(fitted), 'cell')} (median R² {r2}).")
    caution = run.record.classes.caution if run.record.classes else ""
    return (" ".join([f"The {model} kernel.", *sentences]), caution) if sentences else ("", "")


def _fitted_modes(run: Run) -> str:
    """A sentence on how many motile tracks have a beat or a roll in their fitted GLE."""
    if "roll_frequency" not in run.cells or not len(motile := run.cells[run.cells["motile"].isin([True])]):
        return ""
    n_beats, n_rolls = motile["beat_frequency"].count(), motile["roll_frequency"].count()
    return (
        f"A GLE was fitted to each track. Of {count(len(motile), 'motile track')}, it finds a beat in "
        f"{n_beats or 'none'} and a roll in {n_rolls or 'none'}."
    )


def orientation_headline(run: Run) -> str:
    """The median angle between axis and motion, in words."""
    if not run.has("axis_error_deg"):
        return "No body axis was measured" if _is_inferred(run) else "No cell could be compared"
    error = _median(run.cells["axis_error_deg"])
    return "The cells " + next(words for limit, words in _ALIGNMENT.items() if error <= limit)


def orientation_verdict(run: Run) -> str:
    """A sentence that gives the median angle between axis and motion, or says why there is none."""
    errors = run.cells["axis_error_deg"].dropna()
    if len(errors):
        return (
            f"Long axis and motion differ by {rounded(_median(errors), 2)}° (median of "
            f"{count(len(errors), 'track')}; chance is 45°)."
        )
    if _is_inferred(run):
        return "The tracks have no ellipses, so orientation is inferred from the motion and not checked."
    return "The cells were too round, too slow or too briefly seen to compare axis and motion."


def _is_inferred(run: Run) -> bool:
    """Whether no track has a measured axis."""
    return bool((run.cells["orientation_from"] == "inferred").all())


def frames_left_out(run: Run) -> str:
    """The share of the frames that were compared, and why the rest were not."""
    total = run.cells["n_frames"].sum()
    shares = {cause: run.cells[column].sum() / total for column, cause in _NOT_COMPARED.items()}
    parts = [f"{cause} {percent(share)}" for cause, share in shares.items() if share]
    lost = run.cells["axis_error_deg"].isna().sum()
    return (
        f"{percent(run.cells['n_compared'].sum() / total)} of all frames were compared."
        + (f" The rest: {', '.join(parts)}." if parts else "")
        + (f" {lost:,} of {count(len(run.cells), 'track')} had no frame to compare." if lost else "")
    )


def orientation_table(run: Run) -> Table:
    """The medians of the check, for each group of compared cells."""
    headings = {
        "axis_error_deg": ("Axis error", "°"),
        "bias_deg": ("Bias", "°, to one side"),
        "circular_correlation": ("Correlation", "1 is perfect"),
        "lag": ("Lag of V(t)", "s"),
        "best_averaging_time": ("Best memory T", "s"),
    }
    rows = [
        Row(label, colour, [f"{len(cells):,}", *(rounded(_median(cells[name]), 2) for name in headings)])
        for _, label, colour, cells in run.groups(run.cells.dropna(subset="axis_error_deg"))
    ]
    return Table([("Medians", ""), ("Tracks", ""), *headings.values()], rows)


def describe_edit(run: Run, edit: Edit) -> str:
    """One of the user's corrections, in a sentence."""
    if isinstance(edit, NameClasses):
        return f"Named the classes {', '.join(edit.names)}."
    track = f"track {edit.track_id} of {run.names.get(edit.source, edit.source)}"
    if isinstance(edit, SetClass):
        return f"Set the class of {track} to {edit.label}." if edit.label else f"Unset the class of {track}."
    if isinstance(edit, Cut):
        return f"Cut {track} at frame {edit.frame}."
    return f"Joined track {edit.other_id} to {track}." if isinstance(edit, Join) else f"Excluded {track}."


def _median(values: "pd.Series[float]") -> float:
    """The median. It is NaN, without a warning, if there are no values."""
    known = values.dropna()
    return float(known.median()) if len(known) else float("nan")
