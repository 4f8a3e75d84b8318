"""Frames of the videos with the stored outlines on them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image

from cellclassify.errors import InputError
from cellclassify.overlay import Marks, Overlay, open_recorded_video
from cellclassify.overlay.geometry import round_down
from cellclassify.overlay.loading import stored_index
from cellclassify.recording import Floats
from cellclassify.report.canvas import WIDE, fit_text, legend, page, thinned
from cellclassify.report.plot import Drawing, plot, require
from cellclassify.report.run import MOST_VIDEOS, Run
from cellclassify.report.wording import count, length_symbol, number

_CLOSE_UPS = 2  # below each frame
_MOST_PIXELS = 520  # along a picture's longer side
_MOST_NUMBERED = 25
_MOST_PATHS = 300


@dataclass(frozen=True)
class _Still:
    """One frame and what is drawn on it, in pixels."""

    source: str
    index: int
    picture: Image.Image
    marks: Marks
    paths: list[Floats]
    pixel_size: float
    unit: str


@plot(
    "What was tracked",
    look_for="Every cell should have one outline that fits its body, and dirt should have none. Numbers are "
    "track ids, thin lines the tracks (up to 300). Below each frame are close-ups of its cells.",
    misleads="One frame cannot show a cell that is lost or swapped later; `cellclassify view` plays the "
    "whole video. If the outlines are wrong, set --cell-size or --polarity and run again.",
)
def frames(run: Run) -> Drawing:
    """A frame of each of a few videos, with close-ups."""
    n_videos = sum(entry.kind == "video" for entry in run.record.inputs)
    require(n_videos, "The inputs are tables, so there are no frames.")
    stills = [still for source in run.videos if (still := _take_still(run, source))]
    note = f"These are {len(stills)} of the {count(n_videos, 'video')}." if len(stills) < n_videos else ""
    return _draw_stills(run, stills, with_close_ups=True), note


@plot(
    "Where the tracking was worst",
    look_for="The frame in which the least of what moves was followed. What was tracked has an outline.",
    misleads="Other frames may be better.",
)
def worst_frames(run: Run) -> Drawing:
    """For each poorly tracked video, the frame that the tracker's own check rated worst."""
    worst = {s: run.inputs[s].details.get("self_check", {}).get("worst_frame") for s in run.poorly_tracked}
    require(worst, "No video was tracked poorly.")
    stills = [
        still
        for source in run.videos
        if source in worst and (still := _take_still(run, source, worst[source]))
    ]
    return _draw_stills(run, stills, with_close_ups=False), ""


def _draw_stills(run: Run, stills: list[_Still], with_close_ups: bool) -> Figure:
    """The frames side by side."""
    require(stills, "The videos have been moved or can no longer be read.")
    width = WIDE / MOST_VIDEOS if len(stills) > 1 else 0.45 * WIDE
    tall = width * float(np.clip(max(still.picture.height / still.picture.width for still in stills), 0.3, 1))
    small = width / _CLOSE_UPS if with_close_ups and any(still.paths for still in stills) else 0.01
    figure, grid = page(
        1,
        len(stills),
        width=width * len(stills),
        height=tall + small,
        left=0.05,
        right=0.05,
        bottom=0.05,
        gap=0.2,
    )
    for place, still in enumerate(stills):
        parts = grid[place].subgridspec(2, _CLOSE_UPS, height_ratios=[tall, small], hspace=0.02, wspace=0.03)
        whole = figure.add_subplot(parts[0, :])
        _show(whole, still, (0, 0, *still.picture.size))
        whole.add_collection(LineCollection(still.paths, colors="white", linewidths=0.5, alpha=0.7))
        whole.set_title(f"{fit_text(run.names[still.source], 30)}, frame {still.index}")
        # One cell of each class comes before the second of any.
        colours = pd.Series(still.marks.colours)
        turns = colours.groupby(colours).cumcount().sort_values(kind="stable")
        for column, cell in enumerate(turns.index[:_CLOSE_UPS] if with_close_ups else ()):
            _show(figure.add_subplot(parts[1, column]), still, _box_around(still, cell))
    groups = run.groups(run.cells[run.cells["source"].isin([still.source for still in stills])])
    legend(figure, groups)
    return figure


def _take_still(run: Run, source: str, index: int | None = None) -> _Still | None:
    """By default the first of the frames with the most cells, as early ones are the quickest to decode."""
    entry, cells = run.inputs[source], run.cells[run.cells["source"] == source]
    tracks = [run.tracks[source, track_id] for track_id in cells["track_id"]]
    pictures = [stored_index(rows.get("video_frame"), rows["frame"]) for rows in tracks]
    if index is None:
        index = int(np.bincount(np.concatenate(pictures)).argmax()) if tracks else 0
    try:
        with open_recorded_video(run.results, source, run.videos[source]) as video:
            levels = np.nan_to_num(video[index].astype(np.float32), posinf=0, neginf=0)
    except (InputError, IndexError):
        return None
    black, white = np.percentile(levels[::2, ::2], [0.01, 99.99])  # not the extremes, which a hot pixel sets
    picture = Image.fromarray((255 * np.clip((levels - black) / (white - black or 1), 0, 1)).astype(np.uint8))
    pixel_size = entry.calibration.pixel_size or 1
    columns = ["track_id", "frame", "x_px", "y_px", "major", "minor", "orientation"]
    seen = pd.DataFrame(
        [
            [rows[name][row] for name in columns]
            for rows, shown in zip(tracks, pictures, strict=True)
            for row in np.flatnonzero(shown == index)
        ],
        columns=columns,
        dtype=float,
    ).astype({"track_id": int, "frame": int})
    seen[["major", "minor"]] /= pixel_size
    seen = seen.assign(x=seen["x_px"], y=seen["y_px"], video_frame=index, vx=np.nan, vy=np.nan)
    unlabelled = cells.reindex(columns=["track_id", "cluster"]).assign(label="", status="")
    marks = Overlay(seen, unlabelled).marks(index)
    paths = [thinned(np.column_stack([rows["x_px"], rows["y_px"]]), 100) for rows in tracks[:_MOST_PATHS]]
    return _Still(source, index, picture, marks, paths, pixel_size, length_symbol(entry.length_unit))


def _box_around(still: _Still, cell: int) -> tuple[int, int, int, int]:
    """The pixels of a close-up: left, top, right and bottom."""
    centre, size = still.marks.centres[cell], np.array(still.picture.size)
    side = min(max(round(4 * still.marks.radii[cell]), 16), size.min())
    left, top = np.clip(np.round([centre.real, centre.imag]) - side // 2, 0, size - side).astype(int)
    return left, top, left + side, top + side


def _show(axes: Axes, still: _Still, box: tuple[int, int, int, int]) -> None:
    """A part of a frame with its outlines and a scale bar."""
    part = still.picture.crop(box)
    part.thumbnail((_MOST_PIXELS, _MOST_PIXELS))
    left, top, right, bottom = np.array(box) - 0.5  # the centre of the first pixel is (0, 0)
    axes.imshow(np.asarray(part.convert("RGB")), extent=(left, right, bottom, top), interpolation="none")
    axes.set(autoscale_on=False, anchor="N")
    axes.set_axis_off()

    marks, x, y = still.marks, still.marks.centres.real, still.marks.centres.imag
    inside = np.flatnonzero((left < x) & (x < right) & (top < y) & (y < bottom))
    is_crowded = len(inside) > _MOST_NUMBERED
    outlines = [np.column_stack([marks.ellipses[cell].real, marks.ellipses[cell].imag]) for cell in inside]
    colours = [marks.colours[cell] for cell in inside]
    axes.add_collection(LineCollection(outlines, colors=colours, linewidths=0.6 if is_crowded else 1.3))
    for cell in () if is_crowded else inside:
        _write(axes, x[cell] + marks.radii[cell], y[cell] - marks.radii[cell], str(marks.track_ids[cell]))
    margin = 0.04 * (right - left)
    bar = round_down(6 * margin * still.pixel_size)
    corner = (left + margin, bottom - 1.3 * margin)
    axes.add_patch(Rectangle(corner, bar / still.pixel_size, 0.35 * margin, fc="white", ec="black", lw=0.4))
    _write(axes, left + margin, bottom - 2 * margin, f"{number(bar)} {still.unit}")


def _write(axes: Axes, x: float, y: float, text: str) -> None:
    """Text that can be read on any footage."""
    backing = {"facecolor": "black", "alpha": 0.5, "linewidth": 0, "pad": 1}
    axes.text(x, y, text, size=8, color="white", bbox=backing, clip_on=True)
