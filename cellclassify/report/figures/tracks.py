"""The figures of the tracks themselves: on a video frame, as paths, by length, and with the cell's axis."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from cellclassify.errors import InputError
from cellclassify.features.orientation import compare_orientation
from cellclassify.overlay.geometry import Overlay, round_down
from cellclassify.overlay.loading import Excerpt, choose_display, open_recorded_video, paths_in_pixels
from cellclassify.qc.phrases import count, length_symbol, rounded
from cellclassify.recording import Columns, Floats
from cellclassify.report.chart import FAINT, INK, Axis, Chart, Mark, Panel, Text, span_of, thinned, xy
from cellclassify.report.figures.classes import class_chart, histogram
from cellclassify.report.plot import plot
from cellclassify.report.run import Run, excerpts, require

_MOST_PIXELS = 640  # A picture is reduced until its longer side has this many pixels.
_MOST_NUMBERED = 25  # With more cells than this in view, ids are not drawn, as they would hide the cells.
_MOST_PATHS = 300
_WIDE_RANGE = 50  # If the longest track is this many times the shortest, their axis is logarithmic.
_MOTION = "#b455d6"  # This colour differs from those of the first classes.
_MOST_POINTS = 250


@plot(
    "What was tracked",
    shows="Outlines are the fitted ellipses, numbers are track ids, and thin lines are up to 300 tracks. "
    "Each close-up shows a cell of median size.",
    look_for="Every cell should have one outline that fits its body, and dirt should have none.",
    misleads="One frame cannot show a cell that is lost or swapped later; `cellclassify view` plays the "
    "whole video. If the outlines are wrong, set --cell-size or --polarity and run again.",
)
def frames(run: Run) -> Chart:
    """A frame of each of a few videos, with close-ups."""
    n_videos = sum(entry.kind == "video" for entry in run.record.inputs)
    require(n_videos, "The inputs are tables, so there are no frames.")
    views = []
    for excerpt, path in run.videos.items():
        with suppress(InputError, IndexError):
            views.append(_views(run, excerpt, path))
    require(views, "The videos have been moved or can no longer be read.")
    panels = [own[0] for own in views] + [close_up for own in views for close_up in own[1:]]
    groups = run.groups(run.cells[run.cells["source"].isin([excerpt.source for excerpt in run.videos])])
    note = f"These are {len(views)} of the {n_videos} videos." if len(views) < n_videos else ""
    size = (240, 180) if views[2:] else (360, 270)
    return class_chart(panels, groups, note=note, size=size, columns=max(len(views), 2))


def _views(run: Run, excerpt: Excerpt, file: Path) -> list[Panel]:
    """One whole frame with its tracks and, if it has any cells, a close-up of one."""
    source, entry = excerpt.source, run.inputs[excerpt.source]
    cells = run.cells.loc[run.cells["source"] == source, ["track_id", "cluster"]].assign(label="", status="")
    overlay = Overlay(paths_in_pixels(entry, run.tracks[excerpt]).assign(vx=np.nan, vy=np.nan), cells)
    # By default, show the frame with the most cells. A tie goes to the earliest, which decodes fastest.
    fullest = int(np.bincount(overlay.paths["video_frame"], minlength=1).argmax())
    index = fullest if excerpt.picture is None else excerpt.picture
    with open_recorded_video(run.results, source, file) as video:
        frame = video[index]
    picture, shapes = Image.fromarray(choose_display([frame]).to_grey(frame)), overlay.marks(index)
    x, y, radii = shapes.centres.real, shapes.centres.imag, shapes.radii

    def view(box: tuple[int, int, int, int], paths: list[Floats], title: str = "") -> Panel:
        """A part of the frame, with the cells in it and a scale bar."""
        part = picture.crop(box)
        part.thumbnail((_MOST_PIXELS, _MOST_PIXELS))
        left, top, right, bottom = (edge - 0.5 for edge in box)  # The centre of the first pixel is (0, 0).
        marks, texts = [Mark("line", paths, "white", 0.5, 0.7)], []
        inside = np.flatnonzero((left < x) & (x < right) & (top < y) & (y < bottom))
        for cell in inside:
            outline = xy(shapes.ellipses[cell].real, shapes.ellipses[cell].imag)
            marks.append(Mark("line", outline, shapes.colours[cell], 1.1))
            if len(inside) <= _MOST_NUMBERED and y[cell] - 2 * radii[cell] > top:
                texts.append(Text(str(shapes.track_ids[cell]), x[cell], y[cell] - 1.2 * radii[cell], "white"))
        margin, pixel = 0.04 * (right - left), entry.calibration.pixel_size or 1
        length = round_down(6 * margin * pixel)
        ends = xy([left + margin, left + margin + length / pixel], [bottom - margin] * 2)
        marks += [Mark("line", ends, "black", 3.5), Mark("line", ends, "white", 2)]
        words = f"{rounded(length)} {length_symbol(entry.length_unit)}"
        texts.append(Text(words, left + margin, bottom - 2 * margin, "white", "left"))
        axes = Axis(limits=(left, right), ticks={}), Axis(limits=(bottom, top), ticks={})
        return Panel(*axes, marks, texts, title, picture=np.asarray(part))

    points, tracks = overlay.paths[["x", "y"]].to_numpy(), overlay.paths.groupby("track_id").indices
    paths = [points[thinned(rows, 100)] for rows in list(tracks.values())[:_MOST_PATHS]]
    which = "frame" if excerpt.picture is None else "worst frame:"
    views = [view((0, 0, *picture.size), paths, f"{run.names[source]}, {which} {index}")]
    if len(radii):
        cell = np.argsort(radii)[len(radii) // 2]
        side = min(max(round(5 * radii[cell]), 16), *picture.size)
        corner = np.clip(np.round([x[cell], y[cell]]) - side // 2, 0, np.array(picture.size) - side)
        left, top = corner.astype(int).tolist()
        views.append(view((left, top, left + side, top + side), []))
    return views


@plot(
    "Paths",
    shows="Each line is one track, moved so that it starts at the dot. All panels have the same scale.",
    look_for="Classes often differ in how far and how straight they go.",
    misleads="A longer recording makes a longer path. Paths that all lean one way point to flow or drift, "
    "and a sudden long jump points to a track that switched to another cell.",
)
def trajectories(run: Run) -> Chart:
    """A panel for each class. Tracks of one coordinate are drawn against time."""
    require(len(run.sample), "No track was found.")
    groups = run.groups(run.sample)
    tracks = [[run.tracks[one] for one in excerpts(group.cells)] for group in groups]
    is_planar = all(np.isfinite(rows["y"]).any() for own in tracks for rows in own)
    across, up = ("x", "y") if is_planar else ("t", "x")
    paths = [[thinned(xy(rows[across], rows[up])[0], 250) for rows in own] for own in tracks]
    paths = [[path - path[0] for path in own] for own in paths]
    points = np.concatenate([path for own in paths for path in own])
    x = Axis(f"x ({run.length})" if is_planar else "time (s)", limits=span_of(points[:, 0]))
    y = Axis(f"{up} ({run.length})", limits=span_of(points[:, 1]))
    panels = []
    for group, own in zip(groups, paths, strict=True):
        marks = Mark("line", own, group.colour, 0.9, 0.85), Mark("dots", xy([0], [0]), INK, 3)
        panels.append(Panel(x, y, marks, title=count(len(own), "track"), is_map=is_planar))
    return class_chart(panels, groups, note=run.sample_note, size=(190, 190) if panels[1:] else (390, 220))


@plot(
    "Track lengths",
    shows="The bars count tracks by their number of frames, and are stacked by class.",
    look_for="Longer tracks give more precise measures.",
    misleads="If the classes differ mainly in track length, they may reflect the recording rather than "
    "the cells. Many short tracks can be pieces of a few cells: see cell_id in cells.csv.",
)
def track_lengths(run: Run) -> Chart:
    """A histogram, on a logarithmic axis if the lengths differ widely."""
    require(len(run.cells), "No track was found.")
    lengths, groups = run.cells["n_frames"].to_numpy(float), run.groups(run.cells[["cluster", "n_frames"]])
    shortest, longest, step = lengths.min(), lengths.max(), np.ceil(lengths.max() / 30)
    is_log = longest > _WIDE_RANGE * shortest
    edges = np.geomspace(shortest, longest, 31) if is_log else np.arange(0.5, longest + step, step)
    panel = histogram(groups, "n_frames", edges, Axis("track length (frames)", is_log))
    rates = {source: entry.calibration.fps for source, entry in run.inputs.items()}
    seconds = np.median(lengths / run.cells["source"].map(rates))
    note = f"The median of all tracks is {count(round(np.median(lengths)), 'frame')} ({rounded(seconds)} s)."
    return class_chart([panel], groups, note=note, size=(390, 140))


@plot(
    "The angle between long axis and motion",
    shows="The bars count tracks by their median angle between axis and motion.",
    look_for="Near 0° a cell swims along its long axis, and near 90° sideways. Chance gives 45°.",
    misleads="Swimming backwards also gives 0°, and a short track can give any angle by chance.",
)
def axis_errors(run: Run) -> Chart:
    """A histogram of each cell's median angle between axis and motion."""
    require(run.has("axis_error_deg"), "No cell has both a measured axis and enough motion to compare.")
    groups = run.groups(run.cells.dropna(subset="axis_error_deg"))
    ticks = {float(angle): str(angle) for angle in range(0, 91, 15)}
    axis = Axis("angle between long axis and motion (°)", limits=(0, 90), ticks=ticks, rule=45)
    texts = Text("along", 0, align="left"), Text("unrelated", 45), Text("sideways", 90, align="right")
    panel = replace(histogram(groups, "axis_error_deg", np.linspace(0, 90, 31), axis), texts=texts)
    return class_chart([panel], groups, size=(270, 150))


@plot(
    "Orientation and motion, cell by cell",
    shows="Each column is one track. Above are the angles of its long axis and of V(t), which is its "
    "velocity averaged over the recent past. Below is its path, with the smooth path R(t) that V(t) gives.",
    look_for="The direction of V(t) should follow the long axis. The strokes, which show the long axis, "
    "should lie along R(t).",
    misleads="V(t) averages over the past, so it lags behind when a cell turns. Of the two ends of the "
    "axis, the one nearer to V(t) is drawn. Pale points were not compared: the cell was too round or slow, "
    "or V(t) had not settled.",
)
def orientation(run: Run) -> Chart:
    """The best, a typical and the worst cell or, if none was compared, the two longest tracks."""
    planar = [one for one in excerpts(run.sample) if np.isfinite(run.tracks[one]["y"]).any()]
    shown = list(run.oriented) or sorted(planar, key=lambda one: -len(run.tracks[one]["t"]))[:2]
    require(shown, "This figure needs tracks with two coordinates.")
    angles, paths = [], []
    for one in shown:
        entry, track = run.inputs[one.source], run.tracks[one]
        # For a few cells this is far quicker than a pass over running_average.csv, and gives the same rows.
        average = compare_orientation(entry.recording(track), run.record.settings).frames
        error = f"{rounded(run.oriented[one], 2)}°: " if run.oriented else ""
        title = f"{error}{run.names[one.source]} #{one.track_id}"
        angles.append(_angles(average, track["orientation"], title))
        paths.append(_path(average, track, length_symbol(entry.length_unit)))
    note = f"V(t) is averaged over {rounded(run.record.settings.averaging_time)} s."
    if len(run.oriented) == 3:
        note += " These are the best, a typical and the worst of the longer tracks, with their axis errors."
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
    spare = max(180 - (high - low), 0) / 2  # Show at least 180°, so that small errors look small.
    up = Axis("direction (°)", limits=(low - spare, high + spare))
    return Panel(Axis("time (s)"), up, marks, title=title)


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
