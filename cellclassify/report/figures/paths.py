"""The tracks as they were measured."""

import numpy as np
from matplotlib.collections import LineCollection

from cellclassify.recording import Columns, Floats
from cellclassify.report.canvas import (
    INK,
    NARROW,
    WIDE,
    fit_text,
    histogram,
    legend,
    log_scale,
    panels,
    thinned,
)
from cellclassify.report.plot import Drawing, plot, require
from cellclassify.report.run import Run, keys
from cellclassify.report.wording import count, number

_WIDE_RANGE = 50  # the longest track over the shortest, above which the axis is logarithmic


@plot(
    "Paths",
    look_for="Each line is one cell, moved so that it starts at the dot. All panels have the same scale. "
    "Classes often differ in how far and how straight they go.",
    misleads="A longer recording makes a longer path. Paths that all lean one way point to flow or drift, "
    "and a sudden long jump to a track that changed cells.",
)
def trajectories(run: Run) -> Drawing:
    """A panel for each class. Tracks of one coordinate are drawn against time."""
    require(len(run.sample), "No track was found.")
    groups = run.groups(run.sample)
    tracks = [[run.tracks[key] for key in keys(group.cells)] for group in groups]
    planar = all(np.isfinite(rows["y"]).any() for group in tracks for rows in group)
    paths = [[_from_origin(rows, ("x", "y") if planar else ("t", "x")) for rows in group] for group in tracks]
    points = np.concatenate([path for group in paths for path in group])
    figure, axes = panels(len(groups), height=2.8, width={1: NARROW, 2: 7.4}.get(len(groups), WIDE))
    for panel, group, lines in zip(axes, groups, paths, strict=True):
        panel.add_collection(LineCollection(lines, colors=group.colour, linewidths=0.9, alpha=0.85))
        panel.plot(0, 0, "o", color=INK, markersize=3)
        panel.update_datalim([np.nanmin(points, axis=0), np.nanmax(points, axis=0)])
        panel.set_title(f"{fit_text(group.label)}: {count(len(lines), 'track')}")
        if planar:
            panel.set(xlabel=f"x ({run.length})", ylabel=f"y ({run.length})")
            panel.set_aspect("equal", adjustable="datalim")
            panel.yaxis.set_inverted(True)  # as in the video
        else:
            panel.set(xlabel="time (s)", ylabel=f"x ({run.length})")
    return figure, run.sample_note()


def _from_origin(rows: Columns, names: tuple[str, str]) -> Floats:
    """A track moved so that it starts at zero."""
    path = thinned(np.column_stack([rows[name] for name in names]), 250)
    return path - path[:1]


@plot(
    "Track lengths",
    look_for="How many frames each cell was followed for. Longer tracks give surer parameters.",
    misleads="If the classes differ mainly in track length, they may reflect the recording rather than "
    "the cells. Many short tracks can be pieces of a few cells: see cell_id in cells.csv.",
)
def track_lengths(run: Run) -> Drawing:
    """A histogram, on a logarithmic axis if the lengths differ widely."""
    require(len(run.cells), "No track was found.")
    lengths = run.cells["n_frames"].to_numpy(float)
    groups = run.groups(run.cells)
    figure, (axes,) = panels(height=2.0)
    if lengths.max() > _WIDE_RANGE * lengths.min():
        edges = np.geomspace(lengths.min(), lengths.max(), 31)
        log_scale(axes, "x", edges)
    else:
        step = np.ceil(lengths.max() / 30)
        edges = np.arange(0.5, lengths.max() + step, step)
    histogram(axes, groups, "n_frames", edges)
    axes.set_xlabel("track length (frames)")
    legend(figure, groups)
    rates = {entry.source: entry.calibration.fps for entry in run.record.inputs}
    seconds = np.median(lengths / run.cells["source"].map(rates))
    frames = count(round(np.median(lengths)), "frame")
    return figure, f"With all scraps counted, the median track has {frames} ({number(seconds)} s)."
