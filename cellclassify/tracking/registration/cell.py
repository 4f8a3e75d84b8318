"""One cell under template tracking: its template, its history, and the track that is made from them.

Registration measures a cell's motion very precisely, but only relative to its own template. The template's
origin is arbitrary, and creeps as the cell's interior changes. `anchored_track` therefore ties the track to
the centre of the outline in the cell's mean image, which has almost no noise. The cell's size and axis come
from the frames in which it was also detected by thresholding. Those detections also fix the centre if the
cell was split off a clump, or was always near another cell or the border.

A pose is the cell's x, y and angle in one frame. A block is a run of consecutive frames that
are processed together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cellclassify.tracking.detections import (
    Detections,
    Flags,
    Image,
    Integers,
    Positions,
    Reals,
    is_cut,
    spans,
)
from cellclassify.tracking.registration import lucas_kanade, template
from cellclassify.tracking.registration.lucas_kanade import MAX_MISSES, STATE, Camera, SearchRegion

# A template extends this many pixels beyond the outline, so that it includes the whole edge.
TEMPLATE_MARGIN_PX = 3
# The template is averaged over this many frames, so that the cell's appearance may change slowly.
TEMPLATE_MEMORY = 200
# After the first TEMPLATE_MEMORY frames, the template takes in only one frame in this many.
UPDATE_INTERVAL = 3
# A cell is searched for within this fraction of its width. The radius is halved when another cell is near,
# so that the search cannot reach that cell.
SEARCH_RADIUS = 0.75
# A neighbour disturbs the image out to this many times its radius.
NEIGHBOUR_HALO = 1.5
# Template points under a neighbour keep this fraction of their weight.
COVERED_WEIGHT = 0.01
# A cell's axes and the offset of its centre are averaged over this many blocks.
SMOOTHING_BLOCKS = 5
# An outline whose length over width is below this does not show the cell's orientation.
MIN_ELONGATION = 1.05

# A cell with more pixels than this is sampled on a coarser grid, to save time.
MAX_TEMPLATE_POINTS = 6000


@dataclass(frozen=True)
class Block:
    """Consecutive frames, in the form that the compiled loops take."""

    frames: Sequence[Image]  # The frames are kept here so that their addresses stay valid.
    addresses: Integers
    camera: Camera

    @classmethod
    def of(cls, frames: Sequence[Image], light: Reals) -> "Block":
        """Make a block from cropped frames. `light` is the illumination, as `fit_vignetting` returns it."""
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
    row: int  # The tracker keeps the poses of all cells in one table. This segment's poses begin at this row.
    precision: float
    # This is the result of `template.outline_moments`, or NaN if another cell was near.
    outline: tuple[complex, complex]


class TrackedCell:
    """A cell with its template. It starts from the detection `seed`."""

    def __init__(self, seed: Detection) -> None:
        self.major, self.minor, self.contrast = seed.major, seed.minor, seed.contrast
        self.state = np.zeros(1, STATE)[0]
        self.state["pose"] = seed.centre.real, seed.centre.imag, seed.angle
        self.detections = [seed]
        self.segments: list[TrackSegment] = []
        half_axes = (round(axis / 2 + TEMPLATE_MARGIN_PX) for axis in (self.major, self.minor))
        self._grid = grid = _grid(*half_axes)
        rows = np.zeros((10, len(grid.along)), np.float32)
        arrays = rows[0], rows[1:3], rows[3], rows[4], rows[5:8], rows[8:]
        self._template = template.Template(grid.along, grid.across, *arrays)
        self._radius = 2 * np.hypot(grid.along / self.major, grid.across / self.minor)
        # `_age` counts all frames seen so far. `_learnt` counts the frames whose residuals have been summed
        # since the template was last updated.
        self._age = self._learnt = 0
        self._rate = 0.0  # The next update of the template gives those residuals this weight.
        self._precision = np.nan
        self._outline = complex(np.nan), 0j

    @property
    def is_lost(self) -> bool:
        """Whether the cell has been missed for too long to be looked for again."""
        return bool(self.state["misses"] > MAX_MISSES)

    def start(self, block: Block, others: Detections | None) -> Reals:
        """Cut the template out of the block's first frame, and return the cell's poses in the block.

        The block is registered twice. The first pass averages the template, and the second uses that average.
        """
        origin = self.state.copy()
        lucas_kanade.cut_out(block.addresses[0], block.camera, self._template, tuple(origin["pose"]))
        self.follow(block, others)
        self.state = origin
        return self.follow(block, others)

    def follow(self, block: Block, others: Detections | None) -> Reals:
        """Update the template, and return the cell's poses in the block. `others` are its neighbours."""
        grid = self._grid
        own = grid.taper * self._unobstructed_share(others) if others else grid.taper
        template.renew(self._template, self._learnt, self._rate, own, grid.neighbours)
        variance = template.solve(self._template, grid.neighbours, grid.pitch)
        # Bilinear interpolation between pixels hides 5/9 of the variance of white noise.
        self._precision = np.sqrt(max(variance, 0) * (1 + 5 / 4 / grid.pitch**2))

        search_radius = SEARCH_RADIUS * self.minor / (2 if others else 1)
        reach = SearchRegion(self.major / 2, self.minor / 2, search_radius)
        poses = np.full((len(block.frames), 3), np.nan)
        every = UPDATE_INTERVAL if self._age > TEMPLATE_MEMORY else 1
        self._learnt = lucas_kanade.register(
            block.addresses, block.camera, self._template, self.state, reach, every, poses
        )
        self._age += self._learnt * every
        self._rate = self._learnt * every / min(max(self._age, 1), TEMPLATE_MEMORY)
        self._outline = complex(np.nan), 0j
        if self._learnt and not others:
            self._outline = template.outline_moments(self._template, self._learnt, self._radius)
        return poses

    def turn_back(self, poses: Reals) -> None:
        """Prepare to go forwards again, after the cell was tracked backwards through these poses."""
        if np.isnan(poses[0, 0]):
            self.give_up()
            return
        self.state["pose"], self.state["misses"] = poses[0], 0
        self.state["step"] = np.nan_to_num(poses[0] - poses[min(1, len(poses) - 1)])

    def give_up(self) -> None:
        """Stop tracking the cell."""
        self.state["misses"] = MAX_MISSES + 1

    def record(self, start: int, length: int, row: int) -> None:
        """Add the latest block to the history. If the cell is lost, free its template's memory."""
        self.segments.append(TrackSegment(start, length, row, self._precision, self._outline))
        if self.is_lost:
            del self._template, self._radius

    def _unobstructed_share(self, others: Detections) -> Reals:
        """Weigh each point from 1, where it shows only this cell, to about 0 under a neighbour."""
        x, y, angle = self.state["pose"]
        points = complex(x, y) + (self._grid.along + 1j * self._grid.across) * np.exp(1j * angle)
        nearest = others.radius_at(np.arange(len(others))[:, None], points).min(axis=0)
        return np.clip((nearest - 1) / (NEIGHBOUR_HALO - 1), COVERED_WEIGHT, 1).astype(np.float32)


@dataclass(frozen=True)
class _Grid:
    """The points of a template, which form a square grid inside an ellipse."""

    along: Reals
    across: Reals
    taper: Reals  # This weight is 1 inside, and falls to 0 at the rim.
    # Each point has the indices of eight neighbours: four along the cell (at -1, 1, -2 and 2 steps), and four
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

    `all_poses` and `all_contact` hold the pose and the contact flag of every cell in every frame. The cell's
    segments say which rows are its own. `shape` is the shape of a frame.
    """
    starts, lengths, rows, precision, outlines = map(np.array, zip(*cell.segments, strict=True))
    segment, rows = spans(rows, rows + lengths)
    poses = all_poses[rows]
    frame = starts[0] + np.flatnonzero(seen := ~np.isnan(poses[:, 0]))
    centre, angle = (poses[:, 0] + 1j * poses[:, 1])[seen], poses[seen, 2]
    # A cell that was split off a clump began with a wrong outline, so its later detections are used instead.
    was_split = cell.detections[0].contact and len(cell.detections) > 1
    sightings = cell.detections[was_split:]
    when, found_centre, major, minor, found_angle, contrast, _ = map(np.array, zip(*sightings, strict=True))
    at = np.minimum(np.searchsorted(frame, when), len(frame) - 1)

    # Use the outline only from segments where the cell was away from other cells and from the border.
    is_clear = np.isfinite(outlines[:, 0])
    at_border = is_cut(centre, major.mean(), minor.mean(), angle, shape, TEMPLATE_MARGIN_PX)
    is_clear[segment[seen][at_border]] = False
    if is_clear.any() and not was_split:
        middles, (offset, stretch) = (starts + lengths / 2)[is_clear], outlines[is_clear].T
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
        precision=precision.astype(np.float32)[segment[seen]],
        cut=is_cut(centre, major, minor, angle, shape),
        clump=np.zeros(len(frame), bool),
        contact=all_contact[rows[seen]],
    )


def _direction(angle: Reals) -> Positions:
    """Return exp(i angle) in single precision, which is much faster and suffices for a small offset."""
    angle = angle.astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)


def _trend(values: Positions) -> Positions:
    """Return the running mean, shrunk towards the overall mean by the James-Stein estimator.

    The shrinkage is strong if the running mean varies little more than the noise does.
    """
    trend = _running_mean(values) - values.mean()
    noise = np.mean(np.abs(np.diff(values, prepend=values[0])) ** 2) / 2
    return values.mean() + trend * max(0, 1 - noise / (np.mean(np.abs(trend) ** 2) + 1e-30))


def _running_mean(values: Positions) -> Positions:
    """Return the centred running mean, which averages fewer values near the ends."""
    total, index = np.append(0, np.cumsum(values)), np.arange(len(values))
    low, high = np.clip([index - SMOOTHING_BLOCKS // 2, index + SMOOTHING_BLOCKS // 2 + 1], 0, len(values))
    return (total[high] - total[low]) / (high - low)
