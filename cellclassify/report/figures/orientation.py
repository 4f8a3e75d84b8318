"""The body's long axis against the running-average velocity."""

import numpy as np
from matplotlib.axes import Axes

from cellclassify.recording import Columns, Floats
from cellclassify.report.canvas import (
    FAINT,
    INK,
    MUTED,
    WIDE,
    fit_text,
    histogram,
    key_line,
    legend,
    new_axes,
    page,
    panels,
    thinned,
)
from cellclassify.report.plot import Drawing, plot, require
from cellclassify.report.run import Run, by_cell, keys
from cellclassify.report.wording import length_symbol, number
from cellclassify.results import layout
from cellclassify.results.reader import read_rows

CHANCE = 45  # degrees: the median angle between two unrelated axes
_MOTION = "#7b3fa0"  # unlike the colours of the first classes
_MOST_POINTS = 600


@plot(
    "Does each cell move along its long axis?",
    look_for="The angle between a cell's long axis and its direction of motion, as the median over its "
    "frames. Near 0° it swims along its axis, near 90° sideways, and near 45° the two are unrelated.",
    misleads="The axis has no head, so swimming backwards also scores 0°. A cell with few frames to "
    "compare can score anything.",
)
def axis_errors(run: Run) -> Drawing:
    require(run.has("axis_error_deg"), "No cell has both a measured axis and enough motion to compare.")
    groups = run.groups(run.cells.dropna(subset="axis_error_deg"))
    figure, (axes,) = panels(width=4.9 if run.analysis is None else None, height=2.25)
    histogram(axes, groups, "axis_error_deg", np.linspace(0, 90, 31))
    axes.set(xlabel="angle between long axis and motion (°)", xlim=(0, 90), xticks=range(0, 91, 15))
    axes.axvline(CHANCE, color=MUTED, linestyle=":", linewidth=1)
    for angle, word, side in (
        (0, "along", "left"),
        (CHANCE, "unrelated", "center"),
        (90, "sideways", "right"),
    ):
        axes.text(angle, 1.02, word, color=MUTED, ha=side, transform=axes.get_xaxis_transform())
    legend(figure, groups)
    return figure, ""


@plot(
    "Orientation and motion, cell by cell",
    look_for="V(t) is the velocity averaged over the recent past, and R(t) the smooth path that follows "
    "from it. Top: the direction of V(t) should follow the long axis. Bottom: the strokes, which show the "
    "long axis, should lie along R(t).",
    misleads="V(t) looks back, so it trails a turning cell. The axis is drawn by whichever end is nearer to "
    "V(t). Pale points were not compared: the cell was too round or too slow, or its track had just begun.",
)
def orientation(run: Run) -> Drawing:
    planar = [key for key in keys(run.sample) if np.isfinite(run.tracks[key]["y"]).any()]
    longest = sorted(planar, key=lambda key: -len(run.tracks[key]["t"]))[:3]
    shown = {key: role for role, key in run.examples.items()} or dict.fromkeys(longest, "")
    require(shown, "It takes tracks with two coordinates.")
    averages = by_cell(read_rows(run.results, layout.RUNNING_AVERAGE, shown))
    cells = run.cells.set_index(["source", "track_id"])
    units = {entry.source: length_symbol(entry.length_unit) for entry in run.record.inputs}
    figure, grid = page(2, len(shown), WIDE / 3 * max(len(shown), 1.8), 2.1, left=0.85, right=0.25, gap=0.8)
    for column, (key, role) in enumerate(shown.items()):
        angles, path = (new_axes(figure, grid[row, column]) for row in (0, 1))
        _draw_angles(angles, averages[key], run.tracks[key]["orientation"])
        _draw_path(path, averages[key], run.tracks[key])
        path.set(xlabel=f"x ({units[key[0]]})", ylabel=f"y ({units[key[0]]})")
        name = f"{fit_text(run.names[key[0]], 18)} #{key[1]}"
        angles.set_title(f"{role}, {number(cells.at[key, 'axis_error_deg'], 2)}°: {name}" if role else name)
    lines = [key_line("V(t) and R(t)", color=_MOTION), key_line("measured path", color=FAINT)]
    has_axis = any(np.isfinite(run.tracks[key]["orientation"]).any() for key in shown)
    legend(figure, lines=[key_line("long axis"), *lines] if has_axis else lines)
    memory = f"V(t) remembers T = {number(run.record.settings.averaging_time)} s."
    if run.examples:
        return figure, f"{memory} These cells are chosen from the half with the most frames to compare."
    inferred = " No axis was measured, so the direction of V(t) stands in for it, and nothing is checked."
    return figure, memory + ("" if has_axis else inferred)


def _draw_angles(axes: Axes, average: Columns, axis: Floats) -> None:
    rows = thinned(np.arange(len(axis)), _MOST_POINTS)
    t, motion, axis = average["t"][rows], np.degrees(average["direction"][rows]), np.degrees(axis[rows])
    known = np.isfinite(motion)
    motion[known] = np.unwrap(motion[known], period=360)
    axis = motion + (axis - motion + 90) % 180 - 90
    compared = np.isfinite(average["error_deg"][rows]) | np.isnan(axis).all()
    for values, colour in ((axis, INK), (motion, _MOTION)):
        for chosen, alpha in ((compared, 1), (~compared, 0.2)):
            axes.plot(
                t[chosen], values[chosen], "o", color=colour, alpha=alpha, markersize=2, markeredgewidth=0
            )
    # At least a half turn, so that a few degrees of error do not fill the panel.
    low, high = axes.get_ylim()
    spare = max(180 - (high - low), 0) / 2
    axes.set(xlabel="time (s)", ylabel="direction (°)", ylim=(low - spare, high + spare))


def _draw_path(axes: Axes, average: Columns, track: Columns) -> None:
    centre = track["x"] + 1j * track["y"]
    for points, colour, most in ((centre, FAINT, 3000), (average["rx"] + 1j * average["ry"], _MOTION, 600)):
        points = thinned(points, most)
        axes.plot(points.real, points.imag, color=colour, linewidth=1.2)
    rows = thinned(np.arange(len(centre)), 16)
    reach = 0.06 * max(np.ptp(centre.real), np.ptp(centre.imag)) * np.exp(1j * track["orientation"][rows])
    strokes = (centre[rows, None] + reach[:, None] * np.array([-1, 1, np.nan])).ravel()
    axes.plot(strokes.real, strokes.imag, color=INK, linewidth=1.2)
    axes.set_aspect("equal", adjustable="datalim")
    axes.yaxis.set_inverted(True)  # as in the video
