"""Tracks as the columns of tracks.csv."""

import numpy as np

from cellclassify.calibration import Calibration
from cellclassify.recording import Columns
from cellclassify.spool import spooled_table
from cellclassify.tracking.arrays import Integers, Positions, Reals
from cellclassify.tracking.objects import Tracks, batches_of_tracks
from cellclassify.tracking.orient import continuous_axis, point_ahead

DECIMALS = 5  # of a pixel or a radian: further digits are noise, and only make the table long


def as_columns(
    tracks: Tracks,
    corner: complex,
    stage: Positions,
    ticks: Integers,
    calibration: Calibration,
    jumps: list[int],
) -> Columns:
    """`corner` is the tracked region's. `stage` is the field's shift in each frame, which x and y omit."""
    # Numbered by their first frame, and then from the bottom up. Users' files of labels rely on that.
    start = tracks.objects.take(tracks.first)
    order = np.lexsort((-start.centre.real, -start.centre.imag, start.frame))
    scale, ids = calibration.pixel_size or 1, np.arange(len(tracks))

    def columns_of(batch: slice) -> Columns:
        some = tracks.take(order[batch])
        objects, frame = some.objects, some.objects.frame.astype(int)
        x_px, y_px = _rounded(objects.centre.real + corner.real), _rounded(objects.centre.imag + corner.imag)
        columns = {
            "track_id": np.repeat(ids[batch], some.lengths),
            "frame": ticks[frame],
            "t": ticks[frame] / (calibration.fps or np.nan),
            "x": (x_px - stage.real[frame]) * scale,
            "y": (y_px - stage.imag[frame]) * scale,
            "x_px": x_px,
            "y_px": y_px,
            "major": _rounded(objects.major) * scale,
            "minor": _rounded(objects.minor) * scale,
            "orientation": np.clip(_rounded(_headings(some, stage)), -3.14159, 3.14159),
            "contact": objects.contact.astype(np.int8),
            "precision": _rounded(objects.precision) * scale,
        }
        if jumps:
            columns["wild"] = np.isin(frame, jumps).astype(np.int8)
        if ticks[-1] != len(ticks) - 1:
            columns["video_frame"] = frame
        return columns

    return spooled_table(map(columns_of, batches_of_tracks(tracks.lengths[order])))


def _headings(tracks: Tracks, stage: Positions) -> Reals:
    """Each row's axis, pointing the way that its cell mostly swims."""
    objects, headings = tracks.objects, np.empty(len(tracks.objects))
    for own in tracks.rows():
        path = objects.centre[own] - stage[objects.frame[own]]
        headings[own] = point_ahead(continuous_axis(objects.angle[own].astype(float)), path)
    return headings


def _rounded(values: Reals) -> Reals:
    return np.round(values.astype(float, copy=False), DECIMALS)
