"""The body's long axis against the running-average velocity."""

import numpy as np
from matplotlib.axes import Axes

from cellclassify.features.orientation import compare_orientation
from cellclassify.recording import Columns, Floats, Recording
from cellclassify.report.canvas import (
    FAINT,
    INK,
    MUTED,
    NARROW,
    SMALL,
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
from cellclassify.report.run import KEY, Run, keys
from cellclassify.report.wording import length_symbol, number

_CHANCE = 45  # degrees: the median angle between two unrelated axes
_MOTION = "#b455d6"  # unlike the colours of the first classes
_MOST_POINTS = 250


@plot(
    "Does each cell move along its long axis?",
    look_for="Near 0° a cell swims along its long axis, near 90° sideways; near 45° the two are unrelated.",
    misleads="Swimming backwards also scores 0°, and a cell with few frames can score anything.",
)
def axis_errors(run: Run) -> Drawing:
    """A histogram of each cell's median angle between axis and motion."""
    require(run.has("axis_error_deg"), "No cell has both a measured axis and enough motion to compare.")
    groups = run.groups(run.cells.dropna(subset="axis_error_deg"))
    figure, (axes,) = panels(width=NARROW if run.analysis else SMALL, height=2.2)
    histogram(axes, groups, "axis_error_deg", np.linspace(0, 90, 31))
    axes.set(xlabel="angle between long axis and motion (°)", xlim=(0, 90), xticks=range(0, 91, 15))
    axes.axvline(_CHANCE, color=MUTED, linestyle=":", linewidth=1)
    for angle, word, side in (
        (0, "along", "left"),
        (_CHANCE, "unrelated", "center"),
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
    """The best, a typical and the worst cell or, if none was compared, the two longest tracks."""
    planar = [key for key in keys(run.sample) if np.isfinite(run.tracks[key]["y"]).any()]
    longest = sorted(planar, key=lambda key: -len(run.tracks[key]["t"]))[:2]
    shown = {key: role for role, key in run.examples.items()} or dict.fromkeys(longest, "")
    require(shown, "It takes tracks with two coordinates.")
    errors = run.cells.set_index(KEY)["axis_error_deg"]
    figure, grid = page(2, len(shown), width={1: NARROW, 2: 7.4}.get(len(shown), WIDE), height=2.1, gap=0.85)
    for column, (key, role) in enumerate(shown.items()):
        entry, track = run.inputs[key[0]], run.tracks[key]
        # For a few cells this is far quicker than a pass over running_average.csv, and gives the same rows.
        recording = Recording(entry.source, track, entry.calibration, entry.length_unit)
        average = compare_orientation(recording, run.record.settings).frames
        angles, path = (new_axes(figure, grid[row, column]) for row in (0, 1))
        _draw_angles(angles, average, track["orientation"])
        _draw_path(path, average, track)
        unit = length_symbol(entry.length_unit)
        path.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})")
        name = f"{fit_text(run.names[key[0]], 18)} #{key[1]}"
        angles.set_title(f"{role}, {number(errors[key], 2)}°: {name}" if role else name)
    lines = [key_line("V(t) and R(t)", color=_MOTION), key_line("measured path", color=FAINT, linewidth=3)]
    has_axis = any(np.isfinite(run.tracks[key]["orientation"]).any() for key in shown)
    legend(figure, lines=[key_line("long axis"), *lines] if has_axis else lines)
    memory = f"V(t) remembers T = {number(run.record.settings.averaging_time)} s."
    if run.examples:
        return figure, f"{memory} These cells are chosen from the half with the most frames to compare."
    inferred = " No axis was measured, so the direction of V(t) stands in for it, and nothing is checked."
    return figure, memory + ("" if has_axis else inferred)


def _draw_angles(axes: Axes, average: Columns, axis: Floats) -> None:
    """One cell's axis and direction of travel over time."""
    rows = thinned(np.arange(len(axis)), _MOST_POINTS)
    t, motion, axis = average["t"][rows], np.degrees(average["direction"][rows]), np.degrees(axis[rows])
    known = np.isfinite(motion)
    motion[known] = np.unwrap(motion[known], period=360)
    axis = motion + (axis - motion + 90) % 180 - 90
    compared = np.isfinite(average["error_deg"][rows]) | np.isnan(axis).all()
    for values, colour in ((axis, INK), (motion, _MOTION)):
        for chosen, alpha in ((compared, 1), (~compared, 0.2)):
            axes.plot(
                t[chosen], values[chosen], "o", color=colour, alpha=alpha, markersize=2.6, markeredgewidth=0
            )
    # At least a half turn, so that a few degrees of error do not fill the panel.
    low, high = axes.get_ylim()
    spare = max(180 - (high - low), 0) / 2
    axes.set(xlabel="time (s)", ylabel="direction (°)", ylim=(low - spare, high + spare))


def _draw_path(axes: Axes, average: Columns, track: Columns) -> None:
    """One cell's path, with R(t) over it."""
    centre = track["x"] + 1j * track["y"]
    for points, colour, width in ((centre, FAINT, 3), (average["rx"] + 1j * average["ry"], _MOTION, 1)):
        points = thinned(points, 4 * _MOST_POINTS)
        axes.plot(points.real, points.imag, color=colour, linewidth=width)
    rows = thinned(np.arange(len(centre)), 10)
    reach = 0.04 * max(np.ptp(centre.real), np.ptp(centre.imag)) * np.exp(1j * track["orientation"][rows])
    strokes = (centre[rows, None] + reach[:, None] * np.array([-1, 1, np.nan])).ravel()
    axes.plot(strokes.real, strokes.imag, color=INK, linewidth=1.6)
    axes.set_aspect("equal", adjustable="datalim")
    axes.yaxis.set_inverted(True)  # as in the video
