"""Each track as an array with a row for every frame, in which gaps are NaN.

The array holds the observable, which is the position unless `--observable` names other columns. Frames in
which a cell touches another become gaps here. Wild steps become gaps too. These are steps that are far too
long to be the cell's own motion, and they were flagged when the tracks were read. Later stages thus have only
gaps to deal with.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellclassify import gle
from cellclassify.errors import InputError
from cellclassify.features.summary import AnalysisSummary
from cellclassify.gle.correlations import measured, without_gaps
from cellclassify.gle.modes import FEWEST_STEPS
from cellclassify.recording import Columns, Floats, Recording
from cellclassify.settings.groups import AnalysisSettings

Key: TypeAlias = tuple[str, int]  # a source and a track id
Complexes: TypeAlias = NDArray[np.complex128]  # points or vectors in the plane of the picture, as x + iy
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

POSITION = ("x", "y", "z")
FEWEST_FRAMES = 10  # A track with fewer frames is too short for any statistic, and gets no measures.
# The size of a wild step is estimated from this many seconds on either side, which span a few beats.
_NEARBY_TIME = 0.08
# If a track spans more than this many frames per measured frame, its positions are discarded, since its gaps
# would fill the memory.
_SPARSEST = 50


@dataclass(frozen=True)
class Track:
    """One track's observable, and what else the analysis needs to know of it."""

    source: str
    track_id: int
    n_frames: int
    size: float
    dt: float
    first_frame: int  # of `values`
    values: Floats  # NaN in the gaps, in contacts and after wild steps
    precision: float = 0.0  # of the positions according to tracking; 0 if it is unknown
    pixel: float = 0.0  # the size of a pixel in the length unit; 0 if it is unknown
    presence: float = 1.0  # the track's duration as a share of the recording's
    looks: tuple[float, ...] = (np.nan,) * 4  # size, elongation and contrast, as `_looks` gives them
    time_zero: float = 0.0  # s, the time of frame 0
    cell_id: int | None = None  # the longest track that may be the same cell, once `pieces.py` has found it

    @property
    def key(self) -> Key:
        """What tells this track from all others of a run."""
        return self.source, self.track_id

    @cached_property
    def n_free(self) -> int:
        """The number of frames that are not gaps."""
        return int(measured(self.values).sum())

    @cached_property
    def n_steps(self) -> int:
        """The number of steps between successive frames of which neither is a gap."""
        return int(measured(np.diff(self.values, axis=0)).sum())

    @property
    def is_measurable(self) -> bool:
        """Whether the track has enough measured frames, and enough steps between successive ones."""
        return self.n_free >= FEWEST_FRAMES and self.n_steps >= FEWEST_STEPS

    @property
    def extent(self) -> float:
        """The diagonal of the box around the path."""
        return float(np.linalg.norm(np.nanmax(self.values, axis=0) - np.nanmin(self.values, axis=0)))

    @property
    def largest_msd(self) -> float:
        """The largest MSD at any lag, which is what --stuck-msd limits."""
        return float(np.nanmax(gle.msd(self.values, len(self.values) - 1)))


def in_plane(values: Floats) -> Complexes:
    """The first two coordinates of each row, as x + iy."""
    return values[:, :2] @ np.array([1, 1j])[: values.shape[1]]


def is_free_position(settings: AnalysisSettings) -> bool:
    """Whether the observable is a free cell's position, and not a shape, an angle or a place in a trap."""
    return not settings.confined and set(settings.observable) <= set(POSITION)


def coordinates_of(recording: Recording, observable: tuple[str, ...]) -> tuple[str, ...]:
    """The columns to analyse. An axis that never changes, such as z = 0, would only dilute the averages."""
    tracks = recording.tracks
    if not len(tracks["frame"]):
        return ()
    available = [name for name, column in tracks.items() if np.isfinite(column).any()]
    if missing := [name for name in observable if name not in available]:
        raise InputError(
            f"{recording.source}: has no values of {missing[0]!r} to analyse. "
            f"Choose --observable from {', '.join(name for name in available if name != 'track_id')}."
        )
    changing = (n for n in POSITION if n in available and np.ptp(tracks[n][np.isfinite(tracks[n])]))
    return observable or tuple(changing) or POSITION[:1]


def tracks_of(recording: Recording, settings: AnalysisSettings) -> Iterator[Track]:
    """Each track's observable, without the frames that do not show free motion."""
    if not (names := coordinates_of(recording, settings.observable)):
        return
    is_free, n_frames = is_free_position(settings), np.ptp(recording.tracks["frame"]) + 1
    for track_id, rows in recording.cells():
        size = _median(np.sqrt(np.abs(rows["major"] * rows["minor"])))
        precision = _median(rows["precision"]) if is_free and "precision" in rows else np.nan
        yield Track(
            recording.source,
            track_id,
            len(rows["frame"]),
            size,
            1 / recording.fps,
            *_on_grid(rows, names, settings.keep_contact, is_free),
            precision=precision if precision > 0 else 0.0,
            pixel=(recording.calibration.pixel_size or 0.0) if recording.length_unit == "um" else 1.0,
            presence=float((rows["frame"][-1] - rows["frame"][0] + 1) / n_frames),
            looks=_looks(rows, size),
            time_zero=float(rows["t"][0] - rows["frame"][0] / recording.fps),
        )


def in_batches(tracks: Iterable[Track], n_frames: int) -> Iterator[list[Track]]:
    """Group the tracks into batches, each of which takes about as much work as `n_frames` frames."""
    batch, work = [], 0
    for track in tracks:
        batch.append(track)
        work += len(track.values) + 200  # Even the shortest track takes some time.
        if work >= n_frames:
            yield batch
            batch, work = [], 0
    if batch:
        yield batch


def _looks(rows: Columns, size: float) -> tuple[float, ...]:
    """The logarithms of size, elongation and contrast, and the sign of the contrast. Any may be NaN."""
    if np.isnan(size):
        return (np.nan,) * 4
    contrast = rows.get("contrast", np.array([np.nan]))
    logarithms = np.log([size, _median(rows["major"]) / _median(rows["minor"]), _median(np.abs(contrast))])
    return (*logarithms.tolist(), float(np.sign(np.nansum(contrast)) or np.nan))


def _median(values: Floats) -> float:
    """The median of the values above 0, or NaN if there are none."""
    known = values[values > 0]
    return float(np.median(known)) if len(known) else np.nan


def cell_velocities(rows: Columns, summary: AnalysisSummary, keep_contact: bool = False) -> Floats:
    """One cell's smoothed velocities without the gaps, a column per coordinate, from its rows of the tracks.

    `gle.standardise` and `gle.thirds` turn them into the distributions that the model expects to be normal.
    """
    assert summary.fps is not None
    names = [name for name in summary.coordinates if name in rows and np.isfinite(rows[name]).any()]
    _, values = _on_grid(rows, names, keep_contact)
    velocity = gle.velocities(gle.smooth(values, summary.method["smoothing"]), 1 / summary.fps)
    return without_gaps(velocity)


def _on_grid(
    rows: Columns, names: Sequence[str], keep_contact: bool, is_free: bool = True
) -> tuple[int, Floats]:
    """The first usable frame, and a row for each frame from there to the last.

    For a freely moving cell, the jump of a wild step is subtracted from all later positions. A shape or a
    trapped cell returns to its usual level by itself, so its later values are left as they are.
    """
    values = np.column_stack([rows[name] for name in names]).astype(float)
    wild, astray = _without_excursions(values, _flag(rows, "wild"))
    usable = np.isfinite(values).all(axis=1) & ~wild & ~astray
    if not keep_contact:
        usable &= ~_flag(rows, "contact")
    frames, values = rows["frame"][usable], values[usable]
    if not len(frames) or frames[-1] - frames[0] > _SPARSEST * len(frames):
        return 0, values[:0]
    if "orientation" in names:
        # An axis is the same after 180°. Unwrapping assumes that a cell turns by under 90° between frames.
        angle = names.index("orientation")
        values[:, angle] = np.unwrap(values[:, angle], period=np.pi)
    if is_free and wild.any():
        fps = np.ptp(rows["frame"]) / np.ptp(rows["t"]) if len(frames) > 1 else 0
        reach = max(FEWEST_FRAMES // 2, round(_NEARBY_TIME * fps))
        values = _without_jumps(frames, values, np.diff(np.cumsum(wild)[usable]) > 0, reach)
    # Sums over x and y are quicker in column order.
    grid = np.full((frames[-1] - frames[0] + 1, len(names)), np.nan, order="F")
    grid[frames - frames[0]] = values
    return int(frames[0]), grid


def _flag(rows: Columns, name: str) -> np.ndarray:
    """A column of 0 and 1 as booleans, which are all false if the tracks lack it."""
    return np.asarray(rows.get(name, np.zeros(len(rows["frame"]))), float) > 0


def _without_excursions(values: Floats, wild: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find excursions, in which the track jumps to something else and soon jumps back to its cell.

    Only the rows between the two wild steps are wrong. Return the flags of the other wild steps, and the
    flags of those wrong rows.
    """
    wild, astray = wild.copy(), np.zeros(len(wild), bool)
    for out, back in pairwise(np.flatnonzero(wild)):
        if out and wild[out] and back - out <= FEWEST_FRAMES:
            missed, jumped = np.linalg.norm(values[[back, out]] - values[out - 1], axis=1)
            if missed < jumped / 2:
                wild[[out, back]], astray[out:back] = False, True
    return wild, astray


def _without_jumps(frames: np.ndarray, values: Floats, is_wild: np.ndarray, reach: int) -> Floats:
    """Subtract the jump of each wild step, so that displacements over longer lags do not include it.

    The jump is the offset between two parallel lines, fitted to up to `reach` rows on either side of it.
    """
    steps, ends = np.diff(values, axis=0), np.r_[0, np.flatnonzero(is_wild) + 1, len(values)]
    for first, place, last in zip(ends, ends[1:], ends[2:], strict=False):
        rows = np.arange(max(place - reach, first), min(place + reach, last))
        design = np.column_stack([rows >= place, frames[rows] - frames[place], np.ones(len(rows))])
        # Tapered weights average out a beat.
        weights = np.sin(np.pi * ((rows - place) % reach + 0.5) / reach)[:, None]
        jump = np.linalg.lstsq(design * weights, values[rows] * weights)[0][0]
        steps[place - 1] -= jump if len(rows) > 2 else steps[place - 1]
    return np.cumsum(np.vstack([values[:1], steps]), axis=0)
