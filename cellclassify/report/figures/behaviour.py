"""What the cells do together: over each recording, over the time points of an experiment, and which way."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from cellclassify.colours import condition_colour
from cellclassify.qc.comparison import effect_numbers, p_clause
from cellclassify.qc.ranking import is_poorly_tracked
from cellclassify.report.canvas import (
    FAINT,
    INK,
    MUTED,
    NARROW,
    SMALL,
    WIDE,
    fit_text,
    key_line,
    legend,
    log_scale,
    new_axes,
    page,
    panels,
)
from cellclassify.report.comparison import is_clear, require_comparison, shown_conditions, time_names
from cellclassify.report.plot import Drawing, plot, require
from cellclassify.report.run import KEY, Run
from cellclassify.report.wording import with_unit
from cellclassify.results import layout
from cellclassify.stats.behaviour import with_parts
from cellclassify.stats.design import time_value
from cellclassify.stats.replicates import IS_OUTLIER

_MOST_LINES = 60
_MOST_ROSES = 6
_SECTORS = 16
_MOST_LABELLED = 8  # time points


@plot(
    "Over each recording",
    look_for="Each line is a recording. A dip or a step that lines share is something that happened to all "
    "cells, and a triangle marks each change that was found. Speed is that of the median motile cell.",
    misleads="With few cells in view, the lines jump whenever one comes or goes. A falling number of cells "
    "may mean that they sink out of focus.",
)
def timecourse(run: Run) -> Drawing:
    """Speed, motile share and the number of cells against time."""
    return _draw_courses(run, ["speed", "motile", "n_cells"])


@plot(
    "Speed over each recording",
    look_for="Each line is the median speed of the motile cells in one recording.",
    misleads="With few cells in view, the lines jump whenever one comes or goes.",
)
def speed_course(run: Run) -> Drawing:
    """Small, for the first screen."""
    return _draw_courses(run, ["speed"])


def _draw_courses(run: Run, columns: list[str]) -> Drawing:
    """A panel for each of these columns of timecourse.csv. The first is the speed."""
    require(
        layout.TIMECOURSE in _files(run), "These results have no time course; `cellclassify run` adds it."
    )
    table = with_parts(run.results.timecourse)
    require(run.analysis and len(table), "No track was analysed.")
    assert run.analysis is not None
    films = [rows for _, rows in table.groupby(["source", "part"], sort=False)]
    shown = films[:: math.ceil(len(films) / _MOST_LINES)]
    colours = shown_conditions(run, is_one_time=False)[0] if run.record.conditions else {}
    conditions = run.cells.groupby("source")["condition"].first()

    def colour(rows: pd.DataFrame) -> str:
        source, part = rows.iloc[0][["source", "part"]]
        notes = next((one.notes for one in run.inputs[source].parts if one.name == part), {})
        return colours.get(notes.get("condition") or conditions[source], INK)

    figure, all_axes = panels(len(columns), width=WIDE if columns[1:] else SMALL, height=2.1)
    labels = {
        "speed": with_unit("speed", run.unit("speed")),
        "motile": "motile (%)",
        "n_cells": "cells in view",
    }
    style: dict[str, Any] = {
        "colors": list(map(colour, shown)),
        "linewidths": 1.5 if len(shown) < 8 else 0.8,
        "alpha": 0.8,
    }
    for axes, column in zip(all_axes, columns, strict=True):
        axes.add_collection(LineCollection([rows[["t", column]].to_numpy(float) for rows in shown], **style))
        axes.autoscale_view()
        top = 1 if column == "motile" else np.nan_to_num(table[column].max()) or 1
        axes.set(xlabel="time (s)", ylabel=labels[column], ylim=(0, 1.08 * top))
        if run.record.settings.stimulus is not None:
            axes.axvline(run.record.settings.stimulus, color=MUTED, linestyle="--", linewidth=1)
        if column == "motile":
            axes.yaxis.set_major_formatter(ticker.PercentFormatter(1, symbol=""))
    keys = [key_line(fit_text(name), color=one) for name, one in colours.items()]
    keys += (
        [key_line("stimulus", color=MUTED, linestyle="--", linewidth=1)]
        if run.record.settings.stimulus
        else []
    )
    for marker, label, is_rise in (("v", "cells slow down", False), ("^", "cells speed up", True)):
        if times := [one.t for one in run.analysis.changes if (one.ratio > 1) == is_rise]:
            mark: dict[str, Any] = {
                "marker": marker,
                "linestyle": "",
                "color": INK,
                "label": label,
                "clip_on": False,
            }
            keys += all_axes[0].plot(
                times, np.ones(len(times)), transform=all_axes[0].get_xaxis_transform(), **mark
            )
    if keys:
        legend(figure, lines=keys)
    return figure, f"{len(shown)} of the {len(films)} recordings are drawn." if len(shown) < len(
        films
    ) else ""


@plot(
    "Directions of swimming",
    look_for="A wedge's area is the share of the swimming time in tracks that head that way overall, as "
    "seen in a picture with y downwards. The line points along the mean heading. The direction index is 0 if "
    "no direction is preferred, and 1 if all cells keep to one.",
    misleads="A few cells always look lopsided, so go by the p-value. Cells that swim both ways along a "
    "channel have an index near 0.",
)
def directions(run: Run) -> Drawing:
    """A rose plot for each condition and time, the clearest first."""
    require(run.record.directions, "No swimming cell has a direction.")
    tests = sorted(run.record.directions, key=lambda one: not one.is_clear)[:_MOST_ROSES]
    cells = run.results.cells
    tracks = run.results.directions.merge(
        cells[[*KEY, "condition"]].assign(time=cells.get("time", "")), on=KEY
    )
    times = time_names(tracks["time"], [one.time for one in run.record.directions])
    order = list(dict.fromkeys(one.condition for one in run.record.directions))
    columns = min(len(tests), 3)
    size = {
        "width": max(SMALL, NARROW * columns / 3 + 0.9),
        "height": 1.7,
        "gap": 1.1,
        "left": 0.5,
        "right": 0.5,
    }
    figure, grid = page(math.ceil(len(tests) / 3), columns, bottom=0.85, **size)
    for place, found in enumerate(tests):
        own = tracks[(tracks["condition"] == found.condition) & (times == found.time)]
        axes = figure.add_subplot(grid[place], projection="polar")
        reach = _draw_rose(axes, own, condition_colour(order.index(found.condition)))
        axes.plot([found.angle] * 2, [0, reach], color=INK if found.is_clear else FAINT)
        name = ", ".join(
            filter(None, [fit_text(found.condition), found.time and f"time {fit_text(found.time)}"])
        )
        evidence = "not tested" if found.p_value is None else p_clause(found.p_value)
        evidence = "in doubt" if is_poorly_tracked(run.record) else evidence
        axes.set_xlabel(f"{name}\nindex {found.index:.2f}, {evidence}".strip())
    rest = len(run.record.directions) - len(tests)
    return figure, f"{rest} more are in run.json." if rest else ""


def _draw_rose(axes: Axes, tracks: pd.DataFrame, colour: str) -> float:
    """Draw the wedges on polar axes, and return the radius of the longest."""
    width = 2 * np.pi / _SECTORS
    sectors = np.rint(tracks["direction"].to_numpy(float) / width).astype(int) % _SECTORS
    radii = np.sqrt(np.bincount(sectors, tracks["duration"].to_numpy(float), _SECTORS))
    axes.bar(np.arange(_SECTORS) * width, radii, width, color=colour, edgecolor="white", linewidth=0.5)
    axes.set(theta_direction=-1, yticks=[])
    axes.set_xticks(np.arange(4) * np.pi / 2, ["+x", "+y", "−x", "−y"])
    axes.tick_params(pad=-1)
    axes.grid(color=FAINT, linewidth=0.5)
    return float(radii.max())


@plot(
    "Speed by condition over time",
    look_for="Dots are the medians of the replicates, and lines join their geometric means, without any "
    "outlier. Above each time stands the effect against the control, in bold if it holds after the "
    "correction for many tests.",
    misleads="An effect that is clear at one time and not at another need not differ between them. Compare "
    "their intervals in the table.",
)
def condition_times(run: Run) -> Drawing:
    """The course of an experiment whose conditions have time points."""
    times, (colours, note) = require_comparison(run).times, shown_conditions(run, is_one_time=False)
    require(times, "The conditions have no time points; the column time of their table gives those.")
    replicates = run.results.replicates
    require("speed" in replicates and (replicates["speed"] > 0).any(), "No motile cell has a measured speed.")
    values = np.array([time_value(time) for time in times], float)
    # Times are drawn to scale unless one has no number, or two would run into each other.
    is_to_scale = np.diff(values).min() >= np.ptp(values) / max(2 * _MOST_LABELLED, len(times)) > 0
    places = dict(zip(times, values if is_to_scale else range(len(times)), strict=True))
    step = np.diff(list(places.values())).min()
    replicates = replicates.assign(place=time_names(replicates["time"], times).map(places)).query("speed > 0")
    effects = run.results.effects.query("measure == 'speed'")
    is_labelled = len(times) <= _MOST_LABELLED and len(colours) <= 4

    figure, grid = page(1, 1, width=SMALL if len(times) <= 4 else NARROW, height=2.5)
    axes = new_axes(figure, grid[0])
    for number, (name, colour) in enumerate(colours.items()):
        own = replicates[replicates["condition"] == name]
        shift = 0.25 * step * ((number + 0.5) / len(colours) - 0.5)
        means = np.exp(np.log(own["speed"].mask(own[IS_OUTLIER])).groupby(own["place"]).mean())
        axes.plot(
            own["place"] + shift, own["speed"], "o", color=colour, markersize=4, alpha=0.6, markeredgewidth=0
        )
        axes.plot(means.index + shift, means, color=colour, linewidth=2)
        rows = effects[effects["condition"] == name].dropna(subset="effect")
        for time, row in zip(time_names(rows["time"], times), rows.itertuples(), strict=True):
            if is_labelled and row.effect_kind == "ratio":
                weight = "bold" if is_clear(run, row) else "normal"
                text: dict[str, Any] = {"ha": "center", "size": 8.5, "color": colour, "weight": weight}
                axes.text(
                    places[time],
                    1.09 - 0.065 * number,
                    f"{effect_numbers(row)[0]}×",
                    transform=axes.get_xaxis_transform(),
                    **text,
                )
    log_scale(axes, "y", replicates["speed"], most_ticks=7)
    ticked = times[:: math.ceil(len(times) / _MOST_LABELLED)]
    axes.set_xticks([places[time] for time in ticked], [fit_text(time, 10) for time in ticked])
    axes.margins(x=0.08)
    axes.set(xlabel="time", ylabel=with_unit("speed", run.unit("speed")))
    legend(figure, lines=[key_line(fit_text(name), marker="o", color=one) for name, one in colours.items()])
    return figure, note


def _files(run: Run) -> tuple[str, ...]:
    """The run's files. A draft does not list them yet, and has those of its command."""
    return tuple(run.record.files) or layout.FILES_OF_COMMAND[run.record.command]
