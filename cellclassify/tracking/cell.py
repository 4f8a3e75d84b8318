"""One cell as the follower knows it: its own picture, and where it has been."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cellclassify.tracking import registration, template
from cellclassify.tracking.arrays import Image, Integers, Reals
from cellclassify.tracking.objects import Objects
from cellclassify.tracking.registration import ANGLE, MATCH, MISSES, MOST_MISSES, STEP_X, Camera, Reach, X, Y

MARGIN_PX = 3  # around the outline, which takes in the whole of its edge
MOST_POINTS = 6000  # of a template; a larger cell is sampled more coarsely than its pixels
MEMORY = 200  # frames over which the picture is averaged, so that a cell's looks may slowly change
LEARN_EVERY = 3  # frames, once the picture is well known
FEWEST_LEARNT = 4  # frames whose mean shows the outline
REACH, CROWDED_REACH = 0.65, 0.3  # of its width: how far a cell is looked for, well short of a neighbour
NEIGHBOUR = 1.5  # times a neighbour's outline: so far its light falls on other cells
HIDDEN = 0.01  # the weight of a point that a neighbour covers
INTERPOLATED = 9 / 4  # how much bilinear interpolation hides of the variance of the pixels' noise


@dataclass(frozen=True)
class Block:
    """Successive frames, as the compiled loops take them."""

    frames: Sequence[Image]  # held here so that their addresses stay valid
    addresses: Integers
    camera: Camera

    @classmethod
    def of(cls, frames: Sequence[Image], light: Reals) -> "Block":
        """From cropped frames, whose `light` is as `shading.fit_light` gives it."""
        frames = [np.ascontiguousarray(frame) for frame in frames]
        addresses = np.array([frame.__array_interface__["data"][0] for frame in frames], np.int64)
        return cls(frames, addresses, Camera(len(frames[0]), frames[0].shape[1], frames[0].itemsize, light))

    def backwards(self) -> "Block":
        """The same frames, from the last to the first."""
        return Block(self.frames[::-1], self.addresses[::-1].copy(), self.camera)


class Sighting(NamedTuple):
    """The ellipse that the finder saw in one frame."""

    frame: int
    centre: complex
    major: float
    minor: float
    angle: float

    @classmethod
    def of(cls, objects: Objects, frame: int) -> list["Sighting"]:
        """One for each of these objects."""
        columns = (
            column.tolist() for column in (objects.centre, objects.major, objects.minor, objects.angle)
        )
        return [cls(frame, *ellipse) for ellipse in zip(*columns, strict=True)]


class Passage(NamedTuple):
    """A cell's way through one block of frames."""

    start: int
    length: int
    row: int  # of its first frame, in the follower's record of all cells
    precision: float
    outline: (
        tuple[complex, complex] | None
    )  # its centre and stretch in the template, if no other cell is near


class FollowedCell:
    """It begins where the finder saw an object of this `contrast`."""

    def __init__(self, seed: Sighting, contrast: float) -> None:
        self.major, self.minor, self.contrast = seed.major, seed.minor, contrast
        self.state = np.zeros(MATCH + 1)
        self.state[[X, Y, ANGLE]] = seed.centre.real, seed.centre.imag, seed.angle
        self.sightings = [seed]
        self.passages: list[Passage] = []
        self._grid = grid = _grid(round(self.major / 2 + MARGIN_PX), round(self.minor / 2 + MARGIN_PX))
        rows = np.zeros((10, len(grid.along)), np.float32)
        arrays = rows[0], rows[1:3], rows[3], rows[4], rows[5:8], rows[8:]
        self._template = template.Template(grid.along, grid.across, *arrays)
        self._radius = 2 * np.hypot(grid.along / self.major, grid.across / self.minor)
        self._age = self._learnt = 0  # the frames seen in all, and those in the template's residuals
        self._rate = 0.0  # the weight that those deserve
        self._precision = np.nan
        self._outline: tuple[complex, complex] | None = None

    @property
    def is_lost(self) -> bool:
        """Whether it has been missed for too long to be looked for again."""
        return bool(self.state[MISSES] > MOST_MISSES)

    def start(self, block: Block, others: Objects | None) -> Reals:
        """The poses in a block whose first frame shows the cell. One pass learns its picture for the next."""
        origin = self.state.copy()
        registration.cut_out(block.addresses[0], block.camera, self._template, self.state)
        self.follow(block, others)
        self.state = origin
        return self.follow(block, others)

    def follow(self, block: Block, others: Objects | None) -> Reals:
        """The poses in the next frames. `others` are the cells that lie near enough to be in its picture."""
        grid = self._grid
        template.renew(self._template, self._learnt, self._rate, self._own_share(others), grid.neighbours)
        variance = template.solve(self._template, grid.neighbours, grid.pitch)
        self._precision = np.sqrt(max(variance, 0) * (1 + (INTERPOLATED - 1) / grid.pitch**2))

        reach = Reach(self.major / 2, self.minor / 2, (CROWDED_REACH if others else REACH) * self.minor)
        poses, every = np.full((len(block.frames), 3), np.nan), LEARN_EVERY if self._age > MEMORY else 1
        self._learnt = registration.register(
            block.addresses, block.camera, self._template, self.state, reach, every, poses
        )
        self._age += self._learnt * every
        self._rate = self._learnt * every / min(max(self._age, 1), MEMORY)
        is_clear = not others and self._learnt >= FEWEST_LEARNT
        self._outline = (
            template.outline_moments(self._template, self._learnt, self._radius) if is_clear else None
        )
        return poses

    def turn_back(self, poses: Reals) -> None:
        """After following it backwards to these poses, return to their first, to go on forwards."""
        if np.isnan(poses[0, X]):
            self.give_up()
            return
        self.state[:STEP_X], self.state[MISSES] = poses[0], 0
        self.state[STEP_X:MISSES] = np.nan_to_num(poses[0] - poses[min(1, len(poses) - 1)])

    def give_up(self) -> None:
        """Follow it no further."""
        self.state[MISSES] = MOST_MISSES + 1

    def record(self, start: int, length: int, row: int) -> None:
        """Add the block just followed to its past. If it is lost, free the memory of its picture."""
        self.passages.append(Passage(start, length, row, self._precision, self._outline))
        if self.is_lost:
            del self._template, self._radius

    def _own_share(self, others: Objects | None) -> Reals:
        """How far each point shows this cell and no other."""
        grid = self._grid
        if not others:
            return grid.taper
        centre, direction = complex(self.state[X], self.state[Y]), np.exp(1j * self.state[ANGLE])
        points = centre + (grid.along + 1j * grid.across) * direction
        nearest = others.radius_at(np.arange(len(others))[:, None], points).min(axis=0)
        return grid.taper * np.clip((nearest - 1) / (NEIGHBOUR - 1), HIDDEN, 1).astype(np.float32)


@dataclass(frozen=True)
class _Grid:
    """The points of a template: a square grid within an ellipse."""

    along: Reals
    across: Reals
    taper: Reals  # 1 within, and falling to 0 at the rim
    neighbours: (
        Integers  # at -1, 1, -2 and 2 steps along, and then across; beyond the rim, the nearest within
    )
    pitch: float  # px


@lru_cache(maxsize=256)
def _grid(half_length: int, half_width: int) -> _Grid:
    """The grid for an ellipse of these half axes, in pixels."""
    pitch = max(1.0, float(np.sqrt(np.pi * half_length * half_width / MOST_POINTS)))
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
