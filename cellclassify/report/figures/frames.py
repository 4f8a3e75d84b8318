"""Frames of the videos with the stored outlines on them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.patheffects import withStroke
from PIL import Image

from cellclassify.colours import class_colour
from cellclassify.errors import InputError
from cellclassify.recording import Floats
from cellclassify.report.canvas import WIDE, fit_text, legend, page, thinned
from cellclassify.report.plot import Drawing, plot, require
from cellclassify.report.run import MOST_VIDEOS, Run
from cellclassify.report.wording import count, length_symbol, number
from cellclassify.video import open_video

_CLOSE_UPS = 2  # below each frame
_MOST_PIXELS = 520  # along a picture's longer side
_MOST_NUMBERED = 25


@dataclass(frozen=True)
class _Still:
    source: str
    index: int
    picture: Floats  # from 0 to 1
    cells: pd.DataFrame  # a row per outline, in pixels
    paths: list[Floats]
    pixel_size: float
    unit: str


@plot(
    "What was tracked",
    look_for="Every cell should have one outline that fits its body, and dirt should have none. Numbers are "
    "track ids, thin lines the whole tracks. Below each frame are close-ups of its cells.",
    misleads="One frame cannot show a cell that is lost or swapped later; `cellclassify view` plays the "
    "whole video. If the outlines are wrong, set --cell-size or --polarity and run again.",
)
def frames(run: Run) -> Drawing:
    n_videos = sum(entry.kind == "video" for entry in run.record.inputs)
    require(n_videos, "The inputs are tables, so there are no frames.")
    stills = [still for source in run.videos if (still := _take_still(run, source))]
    require(stills, "The videos have been moved or can no longer be read.")
    width = WIDE / MOST_VIDEOS * len(stills)
    shape = max(still.picture.shape[0] / still.picture.shape[1] for still in stills)
    tall = WIDE / MOST_VIDEOS * float(np.clip(shape, 0.3, 1))
    small = 1.75 if any(len(still.cells) for still in stills) else 0.01
    figure, grid = page(1, len(stills), width, tall + small, left=0.05, right=0.05, gap=0.12, bottom=0.05)
    for place, still in zip(grid, stills, strict=True):
        parts = place.subgridspec(2, _CLOSE_UPS, height_ratios=[tall, small], hspace=0.02, wspace=0.03)
        whole = figure.add_subplot(parts[0, :])
        _show(whole, still, (0, 0), still.picture.shape[::-1])
        whole.set_title(f"{fit_text(run.names[still.source], 32)}, frame {still.index}")
        # One cell of each class comes before the second of any.
        turns = still.cells.groupby("colour").cumcount().sort_values(kind="stable")
        for column, cell in enumerate(still.cells.loc[turns.index[:_CLOSE_UPS]].itertuples()):
            side = max(round(2 * np.nan_to_num(cell.major)), 16)
            corner = np.clip(np.round([cell.x_px, cell.y_px]) - side // 2, 0, None).astype(int)
            _show(figure.add_subplot(parts[1, column]), still, tuple(corner), (side, side))
    legend(figure, run.groups(run.cells[run.cells["source"].isin([still.source for still in stills])]))
    return figure, f"Shown: {len(stills)} of {count(n_videos, 'video')}." if len(stills) < n_videos else ""


def _take_still(run: Run, source: str) -> _Still | None:
    """The first of the frames with the most cells: in a compressed video, early frames come cheapest."""
    entry = next(entry for entry in run.record.inputs if entry.source == source)
    cells = run.cells[run.cells["source"] == source]
    tracks = [run.tracks[source, track_id] for track_id in cells["track_id"]]
    frame = int(pd.Series(np.concatenate([rows["frame"] for rows in tracks])).mode()[0]) if tracks else 0
    pixel_size = entry.calibration.pixel_size or 1
    outlines = pd.DataFrame(
        {name: column[row] for name, column in rows.items()}
        | {"colour": class_colour(None if pd.isna(cluster) else cluster)}
        for rows, cluster in zip(tracks, cells["cluster"], strict=True)
        for row in np.flatnonzero(rows["frame"] == frame)
    ).reindex(columns=["track_id", "x_px", "y_px", "major", "minor", "orientation", "colour"])
    outlines[["major", "minor"]] /= pixel_size
    try:
        with open_video(run.videos[source], run.record.settings) as video:
            index = int(np.searchsorted(video.ticks, frame))
            picture = np.nan_to_num(video[index].astype(np.float32), posinf=0, neginf=0)
    except (InputError, IndexError):
        return None
    picture -= picture.min()
    picture /= picture.max() or 1
    paths = [thinned(np.column_stack([rows["x_px"], rows["y_px"]]), 100) for rows in tracks]
    return _Still(source, index, picture, outlines, paths, pixel_size, length_symbol(entry.length_unit))


def _show(axes: Axes, still: _Still, corner: tuple[int, ...], size: tuple[int, ...]) -> None:
    (left, top), (width, height) = corner, size
    part = Image.fromarray((255 * still.picture[top : top + height, left : left + width]).astype(np.uint8))
    width, height = part.size
    part.thumbnail((_MOST_PIXELS, _MOST_PIXELS))
    extent = (left - 0.5, left + width - 0.5, top + height - 0.5, top - 0.5)
    axes.imshow(np.asarray(part.convert("RGB")), extent=extent, interpolation="none")
    axes.set_autoscale_on(False)
    axes.set_anchor("N")
    axes.set_axis_off()

    cells = still.cells
    cells = cells[cells["x_px"].between(*extent[:2]) & cells["y_px"].between(extent[3], extent[2])]
    if (height, width) == still.picture.shape:
        axes.add_collection(LineCollection(still.paths, colors="white", linewidths=0.5, alpha=0.7))
    axes.add_collection(
        EllipseCollection(
            cells["major"].to_numpy(float),
            cells["minor"].to_numpy(float),
            np.degrees(cells["orientation"].to_numpy(float)),
            units="xy",
            offsets=cells[["x_px", "y_px"]].to_numpy(float),
            offset_transform=axes.transData,
            facecolors="none",
            edgecolors=list(cells["colour"]),
            linewidths=1.3 if len(cells) <= _MOST_NUMBERED else 0.6,
        )
    )
    edged = {"color": "white", "path_effects": [withStroke(linewidth=1.8, foreground="black")]}
    for cell in cells.itertuples() if len(cells) <= _MOST_NUMBERED else ():
        x, y = cell.x_px + 0.45 * cell.major, cell.y_px - 0.45 * cell.major
        axes.text(x, y, str(cell.track_id), size=8, clip_on=True, **edged)
    bar = _round_down(0.25 * width * still.pixel_size)
    x, y = left + 0.04 * width, top + height - 0.04 * width
    axes.plot([x, x + bar / still.pixel_size], [y, y], solid_capstyle="butt", color="white", linewidth=2)
    axes.text(x, y - 0.025 * width, f"{number(bar)} {still.unit}", size=8, **edged)


def _round_down(length: float) -> float:
    decade = 10 ** np.floor(np.log10(length))
    return max(step * decade for step in (1, 2, 5) if step * decade <= length * (1 + 1e-9))
