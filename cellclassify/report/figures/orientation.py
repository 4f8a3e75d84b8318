"""The body's long axis against the running-average velocity."""

from dataclasses import replace

import numpy as np

from cellclassify.features.orientation import compare_orientation
from cellclassify.qc.phrases import count, length_symbol, rounded
from cellclassify.recording import Columns, Floats
from cellclassify.report.chart import (
    FAINT,
    INK,
    Axis,
    Chart,
    Mark,
    Panel,
    Text,
    fit_text,
    span_of,
    thinned,
    xy,
)
from cellclassify.report.figures.classes import SMALL, class_keys, histogram
from cellclassify.report.plot import plot
from cellclassify.report.run import Run, count_groups, excerpts, require
from cellclassify.stats.replicates import KEY

_MOTION = "#b455d6"  # unlike the colours of the first classes
_MOST_POINTS = 250


@plot(
    "Does each cell move along its long axis?",
    shows="The bars count tracks by their median angle between axis and motion.",
    look_for="Near 0° a cell swims along its long axis, and near 90° sideways. Chance gives 45°.",
    misleads="Swimming backwards also scores 0°, and a cell with few frames can score anything.",
)
def axis_errors(run: Run) -> Chart:
    """A histogram of each cell's median angle between axis and motion."""
    require(run.has("axis_error_deg"), "No cell has both a measured axis and enough motion to compare.")
    groups = run.groups(run.cells.dropna(subset="axis_error_deg"))
    ticks = {float(angle): str(angle) for angle in range(0, 91, 15)}
    axis = Axis("angle between long axis and motion (°)", limits=(0, 90), ticks=ticks, rule=45)
    texts = Text("along", 0, align="left"), Text("unrelated", 45), Text("sideways", 90, align="right")
    panel = replace(histogram(groups, "axis_error_deg", np.linspace(0, 90, 31), axis), texts=texts)
    return Chart(
        [panel], count_groups(groups), size=(390, 160) if run.analysis else SMALL, keys=class_keys(groups)
    )


@plot(
    "Orientation and motion, cell by cell",
    shows="Each column is one track. Above are the angles of its long axis and of V(t), which is its "
    "velocity averaged over the recent past. Below is its path, with the smooth path R(t) that V(t) gives.",
    look_for="The direction of V(t) should follow the long axis. The strokes, which show the long axis, "
    "should lie along R(t).",
    misleads="V(t) looks back, so it trails a turning cell. The axis is drawn by whichever end is nearer to "
    "V(t). Pale points were not compared: the cell was too round or too slow, or its track had just begun.",
)
def orientation(run: Run) -> Chart:
    """The best, a typical and the worst cell or, if none was compared, the two longest tracks."""
    planar = [one for one in excerpts(run.sample) if np.isfinite(run.tracks[one]["y"]).any()]
    longest = sorted(planar, key=lambda one: -len(run.tracks[one]["t"]))[:2]
    shown = {one: role for role, one in run.examples.items()} or dict.fromkeys(longest, "")
    require(shown, "It takes tracks with two coordinates.")
    errors, angles, paths = run.cells.set_index(KEY)["axis_error_deg"], [], []
    for one, role in shown.items():
        entry, track = run.inputs[one.source], run.tracks[one]
        # For a few cells this is far quicker than a pass over running_average.csv, and gives the same rows.
        average = compare_orientation(entry.recording(track), run.record.settings).frames
        name = f"{fit_text(run.names[one.source], 18)} #{one.track_id}"
        title = f"{role}, {rounded(errors[one.source, one.track_id], 2)}°: {name}" if role else name
        angles.append(_angles(average, track["orientation"], title))
        paths.append(_path(average, track, length_symbol(entry.length_unit)))
    note = f"V(t) remembers T = {rounded(run.record.settings.averaging_time)} s."
    if run.examples:
        note += " These cells are chosen from the half with the most frames to compare."
    elif not any(np.isfinite(run.tracks[one]["orientation"]).any() for one in shown):
        note += " No axis was measured, so the direction of V(t) stands in for it, and nothing is checked."
    return Chart(angles + paths, count(len(shown), "track"), note, (190, 150), len(shown))


def _angles(average: Columns, axis: Floats, title: str) -> Panel:
    """One cell's axis and direction of travel over time."""
    rows = thinned(np.arange(len(axis)), _MOST_POINTS)
    t, motion, axis = average["t"][rows], np.degrees(average["direction"][rows]), np.degrees(axis[rows])
    known = np.isfinite(motion)
    motion[known] = np.unwrap(motion[known], period=360)
    axis = motion + (axis - motion + 90) % 180 - 90
    compared = np.isfinite(average["error_deg"][rows]) | np.isnan(axis).all()
    marks = [
        Mark("dots", xy(t[chosen], values[chosen]), colour, 2.6, alpha)
        for values, colour in ((axis, INK), (motion, _MOTION))
        for chosen, alpha in ((compared, 1), (~compared, 0.2))
    ]
    low, high = span_of([motion, axis])
    spare = max(180 - (high - low), 0) / 2  # A few degrees of error must not fill the panel.
    return Panel(
        Axis("time (s)"), Axis("direction (°)", limits=(low - spare, high + spare)), marks, title=title
    )


def _path(average: Columns, track: Columns, unit: str) -> Panel:
    """One cell's path, with R(t) over it."""
    measured = [thinned(xy(track["x"], track["y"])[0], 4 * _MOST_POINTS)]
    smooth = [thinned(xy(average["rx"], average["ry"])[0], 4 * _MOST_POINTS)]
    centres, rows = track["x"] + 1j * track["y"], thinned(np.arange(len(track["x"])), 10)
    reach = 0.04 * max(np.ptp(track["x"]), np.ptp(track["y"])) * np.exp(1j * track["orientation"][rows])
    strokes = (centres[rows, None] + reach[:, None] * np.array([-1, 1, np.nan])).ravel()
    marks = [
        Mark("line", measured, FAINT, 3, label="measured path"),
        Mark("line", smooth, _MOTION, 1, label="V(t) and R(t)"),
        Mark("line", xy(strokes.real, strokes.imag), label="long axis" if np.isfinite(strokes).any() else ""),
    ]
    return Panel(Axis(f"x ({unit})"), Axis(f"y ({unit})"), marks, is_map=True)
