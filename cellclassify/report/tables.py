"""The report's small tables, and the few sentences that go with them.

A table is a list of rows, and each row maps column headings to texts. The HTML template makes a column for
every heading that occurs, and prints the bracketed part of a heading on a second line.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from cellclassify.clustering.overview import LEADING_MEASURES, typical_measures
from cellclassify.colours import class_colour, state_colour
from cellclassify.features.summary import Share
from cellclassify.gle.models import has_memory
from cellclassify.qc.behaviour import main_changes
from cellclassify.qc.comparison import effect_numbers
from cellclassify.qc.phrases import count, is_share, listing, p_text, percent, rounded
from cellclassify.report.run import Run
from cellclassify.results.edits import Cut, Edit, Join, NameClasses, SetClass
from cellclassify.stats.replicates import time_names

ORIENTATION = {
    "axis_error_deg": "axis error (°)",
    "bias_deg": "bias to one side (°)",
    "circular_correlation": "correlation",
    "lag": "lag (s)",
    "best_averaging_time": "best averaging time (s)",
}
_SURE = 0.8  # A cell with less confidence than this is counted as unsure.
_NOT_COMPARED = {
    "n_no_axis": "had no measured axis",
    "n_run_in": "came before the averaged velocity had settled",
    "n_too_round": "showed a cell too round to have an axis",
    "n_too_slow": "showed a cell too slow to have a direction",
}
# Each phrase applies up to this median angle between the long axis and the motion, in degrees.
_ALIGNMENT = {
    20: "move along their long axis",
    35: "move only roughly along their long axis",
    55: "move regardless of their long axis",
    90: "move sideways",
}


class Row(NamedTuple):
    """A row of a table. Its first text follows a dot of this colour, if it has one."""

    texts: dict[str, str]
    colour: str = ""
    is_bold: bool = False


def class_table(run: Run) -> Iterator[Row]:
    """Each class's cells, share and medians. Without classes, the motile cells form one row."""
    if not run.classes and len(cells := run.counted):
        texts = {"group": "motile cells", "cells": f"{len(cells):,}"}
        yield Row(texts | _medians(run, cells), class_colour(None))
    for kind in run.classes:
        cells = run.counted[run.counted["cluster"] == kind.cluster]
        texts = {"class": kind.label, "cells": f"{len(cells):,}"}
        texts |= _share(kind.share) if run.classes[1:] else {}
        yield Row(texts | _medians(run, cells), class_colour(kind.cluster))


def _medians(run: Run, cells: pd.DataFrame) -> dict[str, str]:
    """The median of these cells in each measure that they have."""
    others = cells.filter(["B", "size"] if run.is_paper else ["size"]).dropna(axis=1, how="all")
    medians = typical_measures(cells) | others.median().to_dict()
    return {run.heading(name): _value(name, median) for name, median in medians.items()}


def _value(measure: str, value: float) -> str:
    """Format a share as a percentage, straightness with two digits, and any other measure with three."""
    if is_share(measure) and pd.notna(value):
        return percent(value)
    return rounded(value, 2 if measure == "straightness" else 3)


def _share(share: Share | None) -> dict[str, str]:
    """The column for a share with its interval. Releases 1.0 and 1.1 stored none."""
    text = f"{percent(share.value)} ({100 * share.low:.0f}–{100 * share.high:.0f})" if share else ""
    return {"share in view (95% CI)": text} if text else {}


def state_table(run: Run) -> Iterator[Row]:
    """Each state's share, speed and dwell time."""
    for place, state in enumerate(run.analysis.states if run.analysis else ()):
        texts = {run.heading("speed"): rounded(state.speed), "dwell time (s)": rounded(state.dwell_time, 2)}
        yield Row({"state": state.name, **_share(state.share), **texts}, state_colour(place))


def change_table(run: Run) -> Iterator[Row]:
    """The times at which the cells changed their speed together, with the speeds before and after."""
    for one in main_changes(run.record):
        texts = {"recording": run.names[one.source], "time of the change (s)": rounded(one.t)}
        texts[f"speed before ({run.unit('speed')})"] = rounded(one.speed_before)
        texts[f"speed after ({run.unit('speed')})"] = rounded(one.speed_after)
        yield Row(texts)


def condition_table(run: Run) -> Iterator[Row]:
    """Each condition's replicates, its speed ratio, and the other measures that are not in doubt."""
    summary, effects = run.comparison, list(run.shown(run.effects).dropna(subset="effect").itertuples())
    doubted = {row.measure for row in effects if row.is_in_doubt and pd.notna(row.p_value)} - {"speed"}
    values = {(row.measure, summary.control): row.control_value for row in effects}
    values |= {(row.measure, row.condition): row.value for row in effects}
    ratios = {summary.control: "control"}
    for row in effects:
        if (row.measure, row.effect_kind) == ("speed", "ratio"):
            effect, *ends = effect_numbers(row)
            ratios[row.condition] = f"{effect} ({'–'.join(ends)})" if ends else effect
    for group, colour in zip(summary.groups, run.condition_colours.values(), strict=False):
        texts = {"condition": group.name, f"{summary.noun}s": str(group.n_replicates)}
        texts["speed ratio (95% CI)"] = ratios.get(group.name, "–")
        for name in (*LEADING_MEASURES, "motile"):
            if (name, group.name) in values and name not in doubted:
                texts[run.heading(name)] = _value(name, values[name, group.name])
        yield Row(texts, colour)


def effect_table(run: Run, condition: str) -> Iterator[Row]:
    """All rows of effects.csv for one condition, rounded."""
    summary, effects = run.comparison, run.effects[run.effects["condition"] == condition]
    for row, time in zip(effects.itertuples(), time_names(effects, summary.times), strict=True):
        of_control = "paired" if row.paired else f"and {row.n_control_replicates}"
        texts = {
            "measure": run.heading(row.measure) + (f" at time {time}" if time else ""),
            f"control ({summary.control})": _value(row.measure, row.control_value),
            f"condition ({condition})": _value(row.measure, row.value),
            "effect": effect_text(row) or "–",
            "95% CI": " to ".join(effect_numbers(row)[1:]),
            "p": p_text(row.p_value),
            "adjusted p": p_text(row.p_adjusted),
            f"{summary.noun}s": f"{row.n_replicates} {of_control}",
            "note": row.note,
        }
        yield Row(texts, is_bold=row.is_clear)


def effect_text(row: Any) -> str:
    """The effect in a row of effects.csv. It is empty if there is none."""
    unit = "×" if row.effect_kind == "ratio" else " points" if is_share(row.measure) else ""
    return numbers[0] + unit if (numbers := effect_numbers(row)) else ""


def orientation_table(run: Run) -> Iterator[Row]:
    """The medians of the orientation check, for each class of the tracks that were compared."""
    for _, label, colour, cells in run.groups(run.cells.dropna(subset="axis_error_deg")):
        medians = cells[list(ORIENTATION)].dropna(axis=1, how="all").median().rename(ORIENTATION)
        texts = {str(heading): rounded(median, 2) for heading, median in medians.items()}
        yield Row({"medians": label, "tracks": f"{len(cells):,}", **texts}, colour)


def describe_orientation(run: Run) -> tuple[str, str]:
    """A headline on the angle between axis and motion, and sentences that say what it rests on."""
    cells, total = run.cells, run.cells["n_frames"].sum()
    if (cells["orientation_from"] == "inferred").all():
        return "No body axis was measured", "The tracks have no outlines, so there is no long axis to check."
    shares = {cause: cells[column].sum() / total for column, cause in _NOT_COMPARED.items()}
    causes = listing(f"{percent(share)} {cause}" for cause, share in shares.items() if share)
    left_out = f" Some frames were not compared: {causes}." if causes else ""
    if not len(errors := cells["axis_error_deg"].dropna()):
        return "No cell could be compared", f"No track has enough usable frames.{left_out}"
    error = errors.median()
    return (
        "The cells " + next(words for limit, words in _ALIGNMENT.items() if error <= limit),
        f"The long axis and the direction of motion differ by {rounded(error, 2)}°, where chance would give "
        f"45°. That is the median of {count(len(errors), 'track')} out of {len(cells):,}.{left_out}",
    )


def describe_confidence(run: Run) -> str:
    """A sentence on how sure each cell's class is."""
    if len(run.classes) == 1:
        return "Several kinds of cell can look like one class if they overlap, or if one kind is very rare."
    if not run.has("confidence"):
        return ""
    confidence = run.counted["confidence"].dropna()
    if unsure := (confidence < _SURE).sum():
        return f"Confidence is under {_SURE:.0%} for {unsure:,} of {count(len(confidence), 'cell')}."
    return f"Every cell is in its class with at least {_SURE:.0%} confidence."


def describe_fit(run: Run) -> str:
    """How well the paper's model describes the cells, if they were compared by its parameters."""
    model = run.record.settings.model
    if run.analysis is None or not run.is_paper:
        return ""
    if run.analysis.too_slow:
        return "The frame rate is too low to show a beat, so the cells are compared by B alone."
    if model == "free":
        return "No model is assumed: the cells are compared by their measured kernels."
    direct = f"The direct fit of the {model} model follows the {'kernel' if has_memory(model) else 'VACF'}"
    sentences = []
    for prefix, words in {"": direct, "noise_": "The fit with noise follows the VACF"}.items():
        if run.has(f"{prefix}r2"):
            fitted = run.cells.dropna(subset=f"{prefix}r2")
            n_good, r2 = (~fitted[f"{prefix}poor_fit"].astype(bool)).sum(), fitted[f"{prefix}r2"].median()
            sentences.append(f"{words} of {n_good:,} of {count(len(fitted), 'cell')} (median R² {r2:.2f}).")
    return " ".join(sentences)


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
