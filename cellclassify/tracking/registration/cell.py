"""One cell under template tracking: its template, its history, and the track that is made from them.

Registration measures a cell's motion very precisely, but only relative to its own template. The template's
origin is arbitrary, and creeps as the cell's interior changes. `anchored_track` therefore ties the track to
the centre of the outline in the cell's mean image, which has almost no noise. The detections that confirmed
the cell give its size and its axis, and also its centre if it was never clear of other cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cellclassify.tracking.detections import Detections, Flags, Image, Integers, Positions, Reals, is_cut
from cellclassify.tracking.registration import lucas_kanade, template
from cellclassify.tracking.registration.lucas_kanade import (
    ANGLE,
    MATCH,
    MAX_MISSES,
    MISSES,
    STEP_X,
    Camera,
    SearchRegion,
    X,
    Y,
)
from cellclassify.tracking.registration.thresholds import (
    COVERED_WEIGHT,
    CROWDED_SEARCH_RADIUS,
    MIN_ELONGATION,
    MIN_OUTLINE_FRAMES,
    NEIGHBOUR_HALO,
    SEARCH_RADIUS,
    SMOOTHING_BLOCKS,
    TEMPLATE_MARGIN_PX,
    TEMPLATE_MEMORY,
    UPDATE_INTERVAL,
)

# A cell with more pixels than this is sampled on a coarser grid, to save time.
MAX_TEMPLATE_POINTS = 6000
# On average, bilinear interpolation divides the variance of white noise by this factor.
INTERPOLATION_FACTOR = 9 / 4


@dataclass(frozen=True)
class Block:
    """Consecutive frames, in the form that the compiled loops take."""

    frames: Sequence[Image]  # The frames are kept here so that their addresses stay valid.
    addresses: Integers
    camera: Camera

    @classmethod
    def of(cls, frames: Sequence[Image], light: Reals) -> "Block":
        """Make a block from cropped frames. `light` is the illumination, as `fit_light` returns it."""
        frames = [np.ascontiguousarray(frame) for frame in frames]
        addresses = np.array([frame.__array_interface__["data"][0] for frame in frames], np.int64)
        return cls(frames, addresses, Camera(len(frames[0]), frames[0].shape[1], frames[0].itemsize, light))

    def backwards(self) -> "Block":
        """Return the same frames in reverse order."""
        return Block(self.frames[::-1], self.addresses[::-1].copy(), self.camera)


class Detection(NamedTuple):
    """The ellipse of one object in one frame, which is one row of `Detections`."""

    frame: int
    centre: complex
    major: float
    minor: float
    angle: float
    contrast: float
    contact: bool

    @classmethod
    def of(cls, detections: Detections, frame: int) -> list["Detection"]:
        """Convert each row of a table, and assign it to this frame."""
        columns = (getattr(detections, name).tolist() for name in cls._fields[1:])
        return [cls(frame, *ellipse) for ellipse in zip(*columns, strict=True)]


class TrackSegment(NamedTuple):
    """The part of a cell's track that lies in one block of frames."""

    start: int
    length: int
    row: int  # The segment's poses begin at this row of the tracker's record of all cells.
    precision: float
    # This is the result of `template.outline_moments`, or None if another cell was near.
    outline: tuple[complex, complex] | None


class TrackedCell:
    """A cell with its template. It starts from the detection `seed`."""

    def __init__(self, seed: Detection) -> None:
        self.major, self.minor, self.contrast = seed.major, seed.minor, seed.contrast
        self.state = np.zeros(MATCH + 1)
        self.state[[X, Y, ANGLE]] = seed.centre.real, seed.centre.imag, seed.angle
        self.detections = [seed]
        self.segments: list[TrackSegment] = []
        self._grid = grid = _grid(
            round(self.major / 2 + TEMPLATE_MARGIN_PX), round(self.minor / 2 + TEMPLATE_MARGIN_PX)
        )
        rows = np.zeros((10, len(grid.along)), np.float32)
        arrays = rows[0], rows[1:3], rows[3], rows[4], rows[5:8], rows[8:]
        self._template = template.Template(grid.along, grid.across, *arrays)
        self._radius = 2 * np.hypot(grid.along / self.major, grid.across / self.minor)
        # These count the frames seen in all, and the frames that are summed in the template's residuals.
        self._age = self._learnt = 0
        self._rate = 0.0  # The next update of the template gives those residuals this weight.
        self._precision = np.nan
        self._outline: tuple[complex, complex] | None = None

    @property
    def is_lost(self) -> bool:
        """Whether the cell has been missed for too long to be looked for again."""
        return bool(self.state[MISSES] > MAX_MISSES)

    def start(self, block: Block, others: Detections | None) -> Reals:
        """Cut the template out of the block's first frame, and return the cell's poses in the block.

        The block is registered twice. The first pass averages the template, and the second uses that average.
        """
        origin = self.state.copy()
        lucas_kanade.cut_out(block.addresses[0], block.camera, self._template, self.state)
        self.follow(block, others)
        self.state = origin
        return self.follow(block, others)

    def follow(self, block: Block, others: Detections | None) -> Reals:
        """Update the template, and return the cell's poses in the block. `others` are its neighbours."""
        grid = self._grid
        template.renew(
            self._template, self._learnt, self._rate, self._unobstructed_share(others), grid.neighbours
        )
        variance = template.solve(self._template, grid.neighbours, grid.pitch)
        self._precision = np.sqrt(max(variance, 0) * (1 + (INTERPOLATION_FACTOR - 1) / grid.pitch**2))

        reach = SearchRegion(
            self.major / 2, self.minor / 2, (CROWDED_SEARCH_RADIUS if others else SEARCH_RADIUS) * self.minor
        )
        poses, every = (
            np.full((len(block.frames), 3), np.nan),
            UPDATE_INTERVAL if self._age > TEMPLATE_MEMORY else 1,
        )
        self._learnt = lucas_kanade.register(
            block.addresses, block.camera, self._template, self.state, reach, every, poses
        )
        self._age += self._learnt * every
        self._rate = self._learnt * every / min(max(self._age, 1), TEMPLATE_MEMORY)
        is_clear = not others and self._learnt >= MIN_OUTLINE_FRAMES
        self._outline = (
            template.outline_moments(self._template, self._learnt, self._radius) if is_clear else None
        )
        return poses

    def turn_back(self, poses: Reals) -> None:
        """Prepare to go forwards again, after the cell was tracked backwards through these poses."""
        if np.isnan(poses[0, X]):
            self.give_up()
            return
        self.state[:STEP_X], self.state[MISSES] = poses[0], 0
        self.state[STEP_X:MISSES] = np.nan_to_num(poses[0] - poses[min(1, len(poses) - 1)])

    def give_up(self) -> None:
        """Stop tracking the cell."""
        self.state[MISSES] = MAX_MISSES + 1

    def record(self, start: int, length: int, row: int) -> None:
        """Add the latest block to the history. If the cell is lost, free its template's memory."""
        self.segments.append(TrackSegment(start, length, row, self._precision, self._outline))
        if self.is_lost:
            del self._template, self._radius

    def _unobstructed_share(self, others: Detections | None) -> Reals:
        """Weigh each point from 1, where it shows only this cell, to about 0 under a neighbour."""
        grid = self._grid
        if not others:
            return grid.taper
        centre, direction = complex(self.state[X], self.state[Y]), np.exp(1j * self.state[ANGLE])
        points = centre + (grid.along + 1j * grid.across) * direction
        nearest = others.radius_at(np.arange(len(others))[:, None], points).min(axis=0)
        return grid.taper * np.clip((nearest - 1) / (NEIGHBOUR_HALO - 1), COVERED_WEIGHT, 1).astype(
            np.float32
        )


@dataclass(frozen=True)
class _Grid:
    """The points of a template, which form a square grid inside an ellipse."""

    along: Reals
    across: Reals
    taper: Reals  # This weight is 1 inside, and falls to 0 at the rim.
    # These are the indices of each point's neighbours at -1, 1, -2 and 2 steps along the cell, and then
    # across it. A neighbour outside the ellipse is replaced by the nearest one inside.
    neighbours: Integers
    pitch: float  # This is the spacing of the points, in pixels.


@lru_cache(maxsize=256)
def _grid(half_length: int, half_width: int) -> _Grid:
    """Build the grid for an ellipse with these half axes, in pixels."""
    pitch = max(1.0, float(np.sqrt(np.pi * half_length * half_width / MAX_TEMPLATE_POINTS)))
    rows, columns = (int(half / pitch) + 2 for half in (half_width, half_length))
    across, along = np.mgrid[-rows : rows + 1, -columns : columns + 1] * pitch
    depth = (1 - np.hypot(along / half_length, across / half_width)) * half_width / pitch
    inside = depth > 0
    number = np.full(inside.shape, -1)
    number[inside] = own = np.arange(inside.sum())
    neighbours = []
    for axis in (1, 0):
        nearer = [own, own]
        for distance in (1, 2):
            found = [np.roll(number, step, axis)[inside] for step in (distance, -distance)]
            nearer = [np.where(far < 0, near, far) for far, near in zip(found, nearer, strict=True)]
            neighbours += nearer
    taper = np.clip((depth[inside] - 0.5) / 2, 0, 1)
    along, across, taper = (part.astype(np.float32) for part in (along[inside], across[inside], taper))
    return _Grid(along, across, taper, np.array(neighbours, np.uint32), pitch)


def anchored_track(
    cell: TrackedCell, all_poses: Reals, all_contact: Flags, shape: tuple[int, int]
) -> Detections:
    """Turn a cell's poses into detections that are centred on its outline.

    `all_poses` and `all_contact` are the tracker's record of all cells, and `shape` is that of a frame.
    """
    own = [slice(segment.row, segment.row + segment.length) for segment in cell.segments]
    poses = np.concatenate([all_poses[rows] for rows in own])
    frame = cell.segments[0].start + np.flatnonzero(seen := ~np.isnan(poses[:, 0]))
    centre, angle = (poses[:, 0] + 1j * poses[:, 1])[seen], poses[seen, 2]
    # A cell that was split off a clump began with a wrong outline, so its later detections are used instead.
    was_split = cell.detections[0].contact and len(cell.detections) > 1
    sightings = cell.detections[was_split:]
    when, found_centre, major, minor, found_angle, contrast, _ = map(np.array, zip(*sightings, strict=True))
    at = np.minimum(np.searchsorted(frame, when), len(frame) - 1)

    at_border = frame[is_cut(centre, major.mean(), minor.mean(), angle, shape, TEMPLATE_MARGIN_PX)]
    clear = [segment for segment in cell.segments if _shows_outline(segment, at_border)]
    if clear and not was_split:
        middles = [segment.start + segment.length / 2 for segment in clear]
        offset, stretch = np.array([segment.outline for segment in clear]).T
        centre += np.interp(frame, middles, _trend(offset)) * _direction(angle)
        if cell.major > MIN_ELONGATION * cell.minor:
            angle += np.interp(frame, middles, _trend(np.unwrap(np.angle(stretch)) / 2).real)
    else:
        centre += np.mean((found_centre - centre[at]) * np.exp(-1j * angle[at])) * _direction(angle)
    angle += np.angle(np.sum((major / minor - 1) * np.exp(2j * (found_angle - angle[at])))) / 2
    major, minor, contrast = (
        np.interp(frame, when, _running_mean(values)).astype(np.float32)
        for values in (major, minor, contrast)
    )
    angle = (angle % np.pi).astype(np.float32)
    return Detections(
        frame=frame.astype(np.int32),
        centre=centre,
        major=major,
        minor=minor,
        angle=angle,
        contrast=contrast,
        precision=np.repeat(
            np.array([segment.precision for segment in cell.segments], np.float32),
            [segment.length for segment in cell.segments],
        )[seen],
        cut=is_cut(centre, major, minor, angle, shape),
        clump=np.zeros(len(frame), bool),
        contact=np.concatenate([all_contact[rows] for rows in own])[seen],
    )


def _shows_outline(segment: TrackSegment, at_border: Integers) -> bool:
    """Tell whether the cell was clear of others in this segment, and in none of the frames `at_border`."""
    if segment.outline is None or not np.isfinite(segment.outline[0]):
        return False
    return not len(at_border) or not np.isin(at_border - segment.start, range(segment.length)).any()


def _direction(angle: Reals) -> Positions:
    """Return exp(i angle) in single precision, which is much faster and suffices for a small offset."""
    angle = angle.astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)


def _trend(values: Positions) -> Positions:
    """Return the running mean, shrunk towards the overall mean as far as noise explains it (James-Stein)."""
    trend = _running_mean(values) - values.mean()
    noise = np.mean(np.abs(np.diff(values, prepend=values[0])) ** 2) / 2
    return values.mean() + trend * max(0, 1 - noise / (np.mean(np.abs(trend) ** 2) + 1e-30))


def _running_mean(values: Positions) -> Positions:
    """Return the centred running mean, which averages fewer values near the ends."""
    total, index = np.append(0, np.cumsum(values)), np.arange(len(values))
    low, high = (
        np.maximum(index - SMOOTHING_BLOCKS // 2, 0),
        np.minimum(index + SMOOTHING_BLOCKS // 2 + 1, len(values)),
    )
    return (total[high] - total[low]) / (high - low)
