"""Tracks as the columns of tracks.csv."""

import numpy as np

from cellclassify.calibration import Calibration
from cellclassify.recording import Columns
from cellclassify.tracking.arrays import Integers, Positions
from cellclassify.tracking.objects import Tracks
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
    lengths, scale = tracks.lengths[order], calibration.pixel_size or 1
    rows = np.repeat(tracks.first[order] - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())

    def rounded(values: np.ndarray) -> np.ndarray:
        return np.round(values[rows].astype(float, copy=False), DECIMALS)

    objects = tracks.objects
    orientation = np.empty(len(objects))
    for own in tracks.rows():
        path = objects.centre[own] - stage[objects.frame[own]]
        orientation[own] = point_ahead(continuous_axis(objects.angle[own].astype(float)), path)
    frame = objects.frame[rows].astype(int)
    x_px, y_px = rounded(objects.centre.real + corner.real), rounded(objects.centre.imag + corner.imag)
    columns = {
        "track_id": np.repeat(np.arange(len(lengths)), lengths),
        "frame": ticks[frame],
        "t": ticks[frame] / (calibration.fps or np.nan),
        "x": (x_px - stage.real[frame]) * scale,
        "y": (y_px - stage.imag[frame]) * scale,
        "x_px": x_px,
        "y_px": y_px,
        "major": rounded(objects.major) * scale,
        "minor": rounded(objects.minor) * scale,
        "orientation": np.clip(rounded(orientation), -3.14159, 3.14159),
        "contact": objects.contact[rows].astype(np.int8),
        "precision": rounded(objects.precision) * scale,
    }
    if jumps:
        columns["wild"] = np.isin(frame, jumps).astype(np.int8)
    if ticks[-1] != len(ticks) - 1:
        columns["video_frame"] = frame
    return columns
