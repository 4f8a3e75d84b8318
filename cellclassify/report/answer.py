"""The small tables of the first screen, and the sentences that only the report has."""

from dataclasses import dataclass

import pandas as pd

from cellclassify.clustering.overview import LEADING_MEASURES, typical_measures
from cellclassify.colours import class_colour, state_colour
from cellclassify.features.summary import Share
from cellclassify.gle.forms import has_memory
from cellclassify.qc.answer import Topic
from cellclassify.qc.behaviour import main_changes
from cellclassify.qc.comparison import effect_numbers
from cellclassify.report.comparison import at_shown_time, is_in_doubt, require_comparison, shown_conditions
from cellclassify.report.run import Run
from cellclassify.report.wording import count, number, percent, symbol
from cellclassify.results.edits.kinds import Cut, Edit, Join, NameClasses, SetClass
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


@dataclass(frozen=True)
class Table:
    """A small table of texts. A heading has a title and a unit, and a row has a label, a colour and
    values."""

    headings: list[tuple[str, str]]
    rows: list[tuple[str, str, list[str]]]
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


def _described_groups(run: Run) -> list[tuple[str, str, pd.DataFrame]]:
    """The label, colour and cells of each class. Without any, the cells' measures are still a result."""
    cells = kept_cells(run.cells, run.record)
    if not run.classes:
        return [("motile cells", class_colour(None), cells)] if len(cells) else []
    return [
        (one.label, class_colour(one.cluster), cells[cells["cluster"].isin([one.cluster])])
        for one in run.classes
    ]


def _heading(run: Run, column: str) -> tuple[str, str]:
    """The title and the unit of a measure."""
    return symbol(column).capitalize(), run.unit(column)


def _measure(name: str, value: float | None) -> str:
    """A measure with as many digits as it deserves."""
    return number(value, 2 if name == "straightness" else 3)


def _share(share: Share | None) -> str:
    """A share with its interval. Releases 1.0 and 1.1 stored none."""
    return f"{percent(share.value)} ({100 * share.low:.0f}–{100 * share.high:.0f})" if share else "–"


def class_table(run: Run) -> Table | None:
    """Each class's cells, share and medians."""
    if not (groups := _described_groups(run)):
        return None
    medians = [typical_measures(cells) for _, _, cells in groups]
    columns = [name for name in LEADING_MEASURES if any(name in own for own in medians)]
    for name in filter(run.has, ["B", "size"] if run.is_paper else ["size"]):
        columns.append(name)
        for own, (_, _, cells) in zip(medians, groups, strict=True):
            own[name] = _median(cells[name])
    has_shares = len(run.classes) > 1 and any(kind.share for kind in run.classes)
    rows = []
    for place, (label, colour, cells) in enumerate(groups):
        counts = [f"{len(cells):,}", *([_share(run.classes[place].share)] if has_shares else [])]
        rows.append((label, colour, counts + [_measure(name, medians[place].get(name)) for name in columns]))
    shares = [("Share in view", "95% interval")] if has_shares else []
    return Table([("Medians", ""), ("Cells", ""), *shares, *(_heading(run, name) for name in columns)], rows)


def state_table(run: Run) -> Table:
    """Each state's share, speed and dwell time."""
    assert run.analysis is not None
    rows = [
        (one.name, state_colour(place), [_share(one.share), number(one.speed), number(one.dwell_time, 2)])
        for place, one in enumerate(run.analysis.states)
    ]
    return Table(
        [("State", ""), ("Share in view", "95% interval"), _heading(run, "speed"), ("Lasts", "s")], rows
    )


def _change_table(run: Run) -> Table:
    """The main changes of the first recordings."""
    changes, unit = main_changes(run.record), run.unit("speed")
    rows = [
        (run.names[one.source], "", [number(value) for value in (one.t, one.speed_before, one.speed_after)])
        for one in changes[:_MOST_CHANGES]
    ]
    note = f"run.json lists {len(changes) - len(rows)} more like these." if changes[_MOST_CHANGES:] else ""
    return Table(
        [("Recording", ""), ("Change at", "s"), ("Speed before", unit), ("Speed after", unit)], rows, note
    )


def _condition_table(run: Run) -> Table | None:
    """Each condition's replicates, its speed against the control's, and the measures that are not in
    doubt."""
    summary, (colours, note) = require_comparison(run), shown_conditions(run)
    effects = at_shown_time(run, run.results.effects).dropna(subset="effect")
    found = {(row.measure, row.condition): row for row in effects.itertuples()}
    doubted = {row.measure for row in found.values() if is_in_doubt(run, row) and pd.notna(row.p_value)} - {
        "speed"
    }
    controls = {row.measure: row.control_value for row in found.values()}
    columns = [name for name in (*LEADING_MEASURES, "motile") if name in controls and name not in doubted]
    if "speed" not in columns:
        return None
    rows = []
    for group, colour in zip(summary.groups, colours.values(), strict=False):
        values = {name: row.value for (name, own), row in found.items() if own == group.name}
        values, ratio = (controls, "1") if group.name == summary.control else (values, "–")
        if (speed := found.get(("speed", group.name))) and speed.effect_kind == "ratio":
            effect, *ends = effect_numbers(speed)
            ratio = f"{effect} ({'–'.join(ends)})" if ends else effect
        texts = [_measure(name, values.get(name)) for name in columns if name != "motile"]
        texts += [percent(values["motile"]) if "motile" in values else "–"] if "motile" in columns else []
        rows.append((group.name, colour, [str(group.n_replicates), texts[0], ratio, *texts[1:]]))
    first, *rest = (_heading(run, name) for name in columns)
    titles = [
        ("Condition", ""),
        (f"{summary.noun.capitalize()}s", ""),
        first,
        ("Speed ratio", "95% interval"),
    ]
    return Table([*titles, *rest], rows, note)


def speed_spread(run: Run) -> str:
    """A sentence on the quartiles of each group's speed."""
    ranges = []
    for label, _, cells in _described_groups(run) if run.has("speed") else []:
        if cells["speed"].count() >= _FEWEST_FOR_QUARTILES:
            low, high = (number(cells["speed"].quantile(share), 3) for share in (0.25, 0.75))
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
            r2 = number(_median(fitted[f"{prefix}r2"]), 2)
            sentences.append(f"{words} of {n_good:,} of {count(len(fitted), 'cell')} (median R² {r2}).")
    caution = run.record.classes.caution if run.record.classes else ""
    return (" ".join([f"The {model} kernel.", *sentences]), caution) if sentences else ("", "")


def _fitted_modes(run: Run) -> str:
    """What the GLE that was fitted to each motile track holds."""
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
    """That angle in a sentence, or why there is none."""
    errors = run.cells["axis_error_deg"].dropna()
    if len(errors):
        return (
            f"Long axis and motion differ by {number(_median(errors), 2)}° (median of "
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


def orientation_rows(run: Run) -> list[tuple[str, str, int, list[str]]]:
    """Label, colour, count and the medians of the check, for each group of compared cells."""
    columns = ["axis_error_deg", "bias_deg", "circular_correlation", "lag", "best_averaging_time"]
    return [
        (group.label, group.colour, len(group.cells), [number(_median(group.cells[c]), 2) for c in columns])
        for group in run.groups(run.cells.dropna(subset="axis_error_deg"))
    ]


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
    """NaN, and no warning, if there are no values."""
    known = values.dropna()
    return float(known.median()) if len(known) else float("nan")
