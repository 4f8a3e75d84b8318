"""The tracks as they were measured: on a frame of their video, from a common origin, and by their length."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

from cellclassify.errors import InputError
from cellclassify.overlay.geometry import Marks, Overlay, round_down
from cellclassify.overlay.loading import Excerpt, choose_display, open_recorded_video, paths_in_pixels
from cellclassify.qc.phrases import count, length_symbol, rounded
from cellclassify.recording import Floats
from cellclassify.report.chart import (
    INK,
    Axis,
    Chart,
    Mark,
    Panel,
    Picture,
    Text,
    fit_text,
    span_of,
    thinned,
    xy,
)
from cellclassify.report.figures.classes import class_keys, histogram
from cellclassify.report.plot import plot
from cellclassify.report.run import Run, count_groups, excerpts, require

_MOST_PIXELS = 520  # along a picture's longer side
_MOST_NUMBERED = 25
_MOST_PATHS = 300
_WIDE_RANGE = 50  # If the longest track is this many times the shortest, their axis is logarithmic.


@plot(
    "What was tracked",
    shows="Outlines are the fitted ellipses, numbers are track ids, and thin lines are up to 300 tracks. "
    "The close-ups are from the same frames.",
    look_for="Every cell should have one outline that fits its body, and dirt should have none.",
    misleads="One frame cannot show a cell that is lost or swapped later; `cellclassify view` plays the "
    "whole video. If the outlines are wrong, set --cell-size or --polarity and run again.",
)
def frames(run: Run) -> Chart:
    """A frame of each of a few videos, with close-ups."""
    n_videos = sum(entry.kind == "video" for entry in run.record.inputs)
    require(n_videos, "The inputs are tables, so there are no frames.")
    views = {}
    for excerpt, path in run.videos.items():
        with suppress(InputError, IndexError):
            views[excerpt.source] = _views_of(run, excerpt, path)
    require(views, "The videos have been moved or can no longer be read.")
    panels = [own[0] for own in views.values()]
    if len(views) == 1:
        panels += next(iter(views.values()))[1:3]
    else:  # Each video gets one close-up. Successive videos show different classes where possible.
        panels += [own[1 + place % len(own[1:])] for place, own in enumerate(views.values()) if own[1:]]
    groups = run.groups(run.cells[run.cells["source"].isin(list(views))])
    note = f"These are {len(views)} of the {count(n_videos, 'video')}." if len(views) < n_videos else ""
    size = (225, 180) if panels[1:] else (390, 290)
    return Chart(panels, count_groups(groups), note, size, 2 if len(views) == 2 else 3, class_keys(groups))


def _views_of(run: Run, excerpt: Excerpt, file: Path) -> list[Panel]:
    """One whole frame, and then close-ups of up to three of its cells."""
    source, entry = excerpt.source, run.inputs[excerpt.source]
    cells = run.cells.loc[run.cells["source"] == source, ["track_id", "cluster"]].assign(label="", status="")
    overlay = Overlay(paths_in_pixels(entry, run.tracks[excerpt]).assign(vx=np.nan, vy=np.nan), cells)
    # By default, show the frame with the most cells. A tie goes to the earliest, which decodes fastest.
    fullest = int(np.bincount(overlay.paths["video_frame"], minlength=1).argmax())
    index = fullest if excerpt.picture is None else excerpt.picture
    with open_recorded_video(run.results, source, file) as video:
        frame = video[index]
    picture, marks = Image.fromarray(choose_display([frame]).to_grey(frame)), overlay.marks(index)

    def view(box: tuple[int, int, int, int], paths: list[Floats], title: str = "") -> Panel:
        part = picture.crop(box)
        part.thumbnail((_MOST_PIXELS, _MOST_PIXELS))
        left, top, right, bottom = (edge - 0.5 for edge in box)  # The centre of the first pixel is (0, 0).
        outlines, texts = _outlines(marks, left, top, right, bottom)
        margin, pixel = 0.04 * (right - left), entry.calibration.pixel_size or 1
        length = round_down(6 * margin * pixel)
        ends = xy([left + margin, left + margin + length / pixel], [bottom - margin] * 2)
        words = f"{rounded(length)} {length_symbol(entry.length_unit)}"
        texts.append(Text(words, left + margin, bottom - 2 * margin, "white", "left"))
        scale_bar = Mark("line", ends, "black", 3.5), Mark("line", ends, "white", 2)
        drawn = [Mark("line", paths, "white", 0.5, 0.7), *outlines, *scale_bar]
        axes = Axis(limits=(left, right), ticks={}), Axis(limits=(top, bottom), ticks={})
        return Panel(*axes, drawn, texts, title, True, Picture(np.asarray(part), (left, top, right, bottom)))

    points, tracks = overlay.paths[["x", "y"]].to_numpy(), overlay.paths.groupby("track_id").indices
    paths = [points[thinned(rows, 100)] for rows in list(tracks.values())[:_MOST_PATHS]]
    which = "frame" if excerpt.picture is None else "worst frame:"
    views = [view((0, 0, *picture.size), paths, f"{fit_text(run.names[source], 28)}, {which} {index}")]
    colours = pd.Series(marks.colours)  # The close-ups cover every class before any class gets a second one.
    for cell in colours.groupby(colours).cumcount().sort_values(kind="stable").index[:3]:
        centre, side = marks.centres[cell], min(max(round(4 * marks.radii[cell]), 16), *picture.size)
        corner = np.clip(np.round([centre.real, centre.imag]) - side // 2, 0, np.array(picture.size) - side)
        left, top = corner.astype(int).tolist()
        views.append(view((left, top, left + side, top + side), []))
    return views


def _outlines(
    marks: Marks, left: float, top: float, right: float, bottom: float
) -> tuple[list[Mark], list[Text]]:
    """The ellipses of the cells within these edges and, unless they are many, their ids."""
    x, y = marks.centres.real, marks.centres.imag
    inside = np.flatnonzero((left < x) & (x < right) & (top < y) & (y < bottom))
    is_crowded = len(inside) > _MOST_NUMBERED
    outlines, ids = [], []
    for cell in inside:
        ellipse, radius = marks.ellipses[cell], marks.radii[cell]
        outlines.append(
            Mark("line", xy(ellipse.real, ellipse.imag), marks.colours[cell], 0.6 if is_crowded else 1.3)
        )
        if not is_crowded and x[cell] + 2 * radius <= right + 1 and y[cell] - 2 * radius >= top - 1:
            ids.append(Text(str(marks.track_ids[cell]), x[cell] + radius, y[cell] - radius, "white", "left"))
    return outlines, ids


@plot(
    "Paths",
    shows="Each line is one track, moved so that it starts at the dot. All panels have the same scale.",
    look_for="Classes often differ in how far and how straight they go.",
    misleads="A longer recording makes a longer path. Paths that all lean one way point to flow or drift, "
    "and a sudden long jump points to a track that changed cells.",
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
        title = f"{fit_text(group.label)}: {count(len(own), 'track')}"
        panels.append(Panel(x, y, marks, title=title, is_map=is_planar))
    return Chart(panels, count_groups(groups), run.sample_note, (190, 190) if panels[1:] else (390, 220))


@plot(
    "Track lengths",
    shows="The bars count tracks by their number of frames, and are stacked by class.",
    look_for="Longer tracks give surer measures.",
    misleads="If the classes differ mainly in track length, they may reflect the recording rather than "
    "the cells. Many short tracks can be pieces of a few cells: see cell_id in cells.csv.",
)
def track_lengths(run: Run) -> Chart:
    """A histogram, on a logarithmic axis if the lengths differ widely."""
    require(len(run.cells), "No track was found.")
    lengths, groups = run.cells["n_frames"].to_numpy(float), run.groups(run.cells[["cluster", "n_frames"]])
    is_log, step = lengths.max() > _WIDE_RANGE * lengths.min(), np.ceil(lengths.max() / 30)
    edges = (
        np.geomspace(lengths.min(), lengths.max(), 31)
        if is_log
        else np.arange(0.5, lengths.max() + step, step)
    )
    panel = histogram(groups, "n_frames", edges, Axis("track length (frames)", is_log))
    rates = {source: entry.calibration.fps for source, entry in run.inputs.items()}
    seconds = np.median(lengths / run.cells["source"].map(rates))
    note = f"The median of all tracks is {count(round(np.median(lengths)), 'frame')} ({rounded(seconds)} s)."
    return Chart([panel], count_groups(groups), note, (390, 140), keys=class_keys(groups))
