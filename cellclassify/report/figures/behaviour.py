"""What the cells do together: how they change over each recording, and which way they head."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from cellclassify.colours import condition_colour
from cellclassify.qc.behaviour import main_changes
from cellclassify.qc.phrases import count, p_clause
from cellclassify.qc.ranking import is_poorly_tracked
from cellclassify.report.chart import FAINT, INK, Axis, Chart, Mark, Panel, Text, xy
from cellclassify.report.plot import plot
from cellclassify.report.run import Run, require
from cellclassify.results import layout
from cellclassify.results.record import Direction
from cellclassify.stats.behaviour import with_parts
from cellclassify.stats.replicates import KEY, time_names

_MOST_LINES = 60
_MOST_ROSES = 6
_SECTORS = 16


@plot(
    "The course of each recording",
    shows="Each line is one recording. Its speed is the median of the motile cells in view.",
    look_for="A dip or a step in all lines at once means that something affected all the cells.",
    misleads="With few cells in view, the lines jump whenever a cell enters or leaves. A falling number of "
    "cells may mean that they sink out of focus.",
)
def timecourse(run: Run) -> Chart:
    """Speed, motile share and the number of cells against time."""
    # An unfinished run lists no files yet.
    files = run.record.files or layout.FILES_OF_COMMAND[run.record.command]
    require(layout.TIMECOURSE in files, "These results have no time course; `cellclassify run` adds it.")
    table = with_parts(run.results.timecourse)
    require(len(table), "No track was analysed.")
    recordings = table.groupby(["source", "part"], sort=False).indices
    shown = list(recordings)[:: math.ceil(len(recordings) / _MOST_LINES)]
    colours = run.condition_colours if run.record.conditions else {}
    conditions = run.cells.groupby("source")["condition"].first()

    def colour(source: str, part: str) -> str:
        notes = next((one.notes for one in run.inputs[source].parts if one.name == part), {})
        return colours.get(notes.get("condition") or conditions[source], INK)

    panels, stimulus, width = [], run.record.settings.stimulus, 1.5 if len(shown) < 8 else 0.8
    curves = {
        run.heading("speed"): table["speed"],
        "motile (%)": 100 * table["motile"],
        "cells in view": table["n_cells"],
    }
    for label, values in curves.items():
        (points,), top = xy(table["t"], values), 100 if label == "motile (%)" else np.nan_to_num(values.max())
        marks = [Mark("line", [points[recordings[one]]], colour(*one), width, 0.8) for one in shown]
        panels.append(Panel(Axis("time (s)", rule=stimulus), Axis(label, limits=(0, 1.08 * top or 1)), marks))
    texts = [Text("▲" if one.ratio > 1 else "▼", one.t, colour=INK) for one in main_changes(run.record)]
    note = "The cells slow down together at ▼, and speed up together at ▲." if texts else ""
    if stimulus is not None:
        texts.append(Text("stimulus", stimulus, row=1))
    if len(shown) < len(recordings):
        note += f" {len(shown)} of the {len(recordings)} recordings are drawn."
    panels[0] = replace(panels[0], texts=texts)
    keys = [Mark("line", colour=one, label=name) for name, one in colours.items()]
    return Chart(panels, run.recording_counts, note, (215, 130), keys=keys)


@plot(
    "Directions of swimming",
    shows="The area of a wedge shows how much of the swimming heads that way. The line points along the mean "
    "heading. Any p-value comes from the circular T² test, and is adjusted for the number of such tests.",
    look_for="The direction index is 0 if no direction is preferred, and 1 if all cells swim the same way.",
    misleads="With few cells, the plot looks lopsided by chance, so go by the p-value. Cells that swim both "
    "ways along a channel have an index near 0.",
)
def directions(run: Run) -> Chart:
    """A rose plot for each condition and time, the clearest first."""
    require(tests := run.record.directions, "No swimming cell has a direction.")
    shown = sorted(tests, key=lambda one: not one.is_clear)[:_MOST_ROSES]
    tracks = run.results.directions.merge(run.cells.filter([*KEY, "condition", "time"]))
    times = time_names(tracks, [one.time for one in tests])
    conditions = list(dict.fromkeys(one.condition for one in tests))
    panels, sizes = [], []
    for test in shown:
        own = tracks[(tracks["condition"] == test.condition) & (times == test.time)]
        evidence = "not tested" if test.p_value is None else p_clause(test.p_value)
        name = ", ".join(filter(None, [test.condition, test.time and f"time {test.time}"]))
        label = f"index {test.index:.2f}, {'in doubt' if is_poorly_tracked(run.record) else evidence}"
        panels.append(_rose(own, test, condition_colour(conditions.index(test.condition)), name, label))
        sizes.append(" of ".join(filter(None, [count(test.n, test.noun), name])))
    note = f"{len(tests) - len(shown)} more are in run.json." if len(tests) > len(shown) else ""
    return Chart(panels, "; ".join(sizes), note, (150, 150))


def _rose(tracks: pd.DataFrame, test: Direction, colour: str, title: str, label: str) -> Panel:
    """Draw the headings of these tracks as a circular histogram, whose longest wedge touches the circle."""
    width = 2 * np.pi / _SECTORS
    sectors = np.rint(tracks["direction"].to_numpy(float) / width).astype(int) % _SECTORS
    radii = np.sqrt(np.bincount(sectors, tracks["duration"].to_numpy(float), _SECTORS))
    arc = np.append(0, np.exp(1j * width * np.linspace(-0.47, 0.47, 5)))
    wedges = np.outer(radii / radii.max() * np.exp(1j * width * np.arange(_SECTORS)), arc)
    circle = np.linspace(0, 2 * np.pi, 61)
    marks = [
        Mark("line", xy(np.cos(circle), np.sin(circle)), FAINT, 0.8),
        Mark("area", [path for wedge in wedges for path in xy(wedge.real, wedge.imag)], colour),
        Mark("line", xy([0, np.cos(test.angle)], [0, np.sin(test.angle)]), INK if test.is_clear else FAINT),
    ]
    texts = [Text("+x", 1.17, 0.05), Text("+y", 0, 1.2), Text("−x", -1.17, 0.05), Text("−y", 0, -1.1)]
    axis = Axis(limits=(-1.3, 1.3), ticks={})
    return Panel(replace(axis, label=label), axis, marks, texts, title, is_map=True)
