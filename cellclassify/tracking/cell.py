"""One cell as the follower knows it: its own picture, and where it has been."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from cellclassify.tracking import registration
from cellclassify.tracking.arrays import Image, Integers, Reals
from cellclassify.tracking.objects import Objects
from cellclassify.tracking.registration import (
    ANGLE,
    MATCH,
    MISSES,
    MOST_MISSES,
    SPIN,
    STEP_X,
    STEP_Y,
    Template,
    X,
    Y,
)

MARGIN_PX = 3  # around the outline, which takes in the whole of its edge
MOST_POINTS = 6000  # of a template; a larger cell is sampled more coarsely than its pixels
MEMORY = 200  # frames over which the picture is averaged, so that a cell's looks may slowly change
LEARN_EVERY = 3  # frames, once the picture is well known
FEWEST_LEARNT = 4  # frames whose mean shows the outline
REACH, CROWDED_REACH = 0.65, 0.3  # of its width: how far a cell is looked for, well short of a neighbour
NEIGHBOUR = 1.25  # times a neighbour's outline: the points that it lights more than the cell does
INTERPOLATED = 9 / 4  # how much bilinear interpolation hides of the variance of the pixels' noise


@dataclass(frozen=True)
class Block:
    """Successive frames, as the compiled loops take them."""

    frames: Sequence[Image]  # contiguous, and held here so that their addresses stay valid
    addresses: Integers
    layout: Integers

    @classmethod
    def of(cls, frames: Sequence[Image]) -> "Block":
        frames = [np.ascontiguousarray(frame) for frame in frames]
        addresses = np.array([frame.__array_interface__["data"][0] for frame in frames], np.int64)
        return cls(frames, addresses, np.array([*frames[0].shape, frames[0].itemsize]))

    def backwards(self) -> "Block":
        return Block(self.frames[::-1], self.addresses[::-1].copy(), self.layout)


@dataclass(frozen=True)
class _Grid:
    """The points of a template: a square grid within an ellipse."""

    along: Reals
    across: Reals
    taper: Reals  # 1 within, and falling to 0 at the rim
    neighbours: Integers
    pitch: float  # px


@lru_cache(maxsize=256)
def _grid(half_length: int, half_width: int) -> _Grid:
    pitch = max(1.0, float(np.sqrt(np.pi * half_length * half_width / MOST_POINTS)))
    rows, columns = (int(half / pitch) + 2 for half in (half_width, half_length))
    across, along = np.mgrid[-rows : rows + 1, -columns : columns + 1] * pitch
    depth = (1 - np.hypot(along / half_length, across / half_width)) * half_width / pitch
    inside = depth > 0
    own = np.arange(inside.sum())
    number = np.full(inside.shape, -1)
    number[inside] = own
    shifted = np.array([np.roll(number, -step, axis)[inside] for axis in (1, 0) for step in (-1, 1, -2, 2)])
    shifted[[0, 1, 4, 5]] = np.where(shifted[[0, 1, 4, 5]] < 0, own, shifted[[0, 1, 4, 5]])
    shifted[[2, 3, 6, 7]] = np.where(shifted[[2, 3, 6, 7]] < 0, shifted[[0, 1, 4, 5]], shifted[[2, 3, 6, 7]])
    taper = np.clip((depth[inside] - 0.5) / 2, 0, 1)
    along, across, taper = (part.astype(np.float32) for part in (along[inside], across[inside], taper))
    return _Grid(along, across, taper, shifted.astype(np.uint32), pitch)


@dataclass
class FollowedCell:
    """A pose is x, y and the angle, and is NaN in a frame in which the cell was not seen."""

    major: float
    minor: float
    contrast: float
    state: Reals
    in_clump: bool = False  # the finder has just seen it as part of something larger
    passages: list["Passage"] = field(default_factory=list)
    sightings: list[tuple[Any, ...]] = field(default_factory=list)
    """Where the finder saw it alone: the frame, the centre, both axes and the angle."""

    def __post_init__(self) -> None:
        self._grid = grid = _grid(round(self.major / 2 + MARGIN_PX), round(self.minor / 2 + MARGIN_PX))
        arrays = np.zeros((10, len(grid.along)), np.float32)
        self._template = Template(
            grid.along, grid.across, arrays[0], arrays[1:3], arrays[3], arrays[4:7], arrays[7:9]
        )
        self._variance, self._seen, self._learnt, self._new = arrays[9], 0, 0, 0
        self._radius = 2 * np.hypot(grid.along / self.major, grid.across / self.minor)
        self.precision, self.outline = np.nan, (complex(np.nan), complex(np.nan))

    @classmethod
    def at(cls, objects: Objects, row: int) -> "FollowedCell":
        """A cell where the finder saw an object."""
        state = np.zeros(MATCH + 1)
        state[[X, Y, ANGLE]] = objects.centre[row].real, objects.centre[row].imag, objects.angle[row]
        return cls(float(objects.major[row]), float(objects.minor[row]), float(objects.contrast[row]), state)

    @property
    def is_lost(self) -> bool:
        return bool(self.state[MISSES] > MOST_MISSES)

    def start(self, block: Block, light: Reals, others: Objects | None) -> Reals:
        """The poses in footage whose first frame shows the cell. One pass learns its picture for the next."""
        origin = self.state.copy()
        registration.cut_out(block.addresses[0], block.layout, self._template, self.state, light)
        registration.renew(self._template, 0, 0.0, self._own(others), self._variance, self._grid.neighbours)
        registration.solve(self._template, self._variance, self._grid.neighbours, self._grid.pitch)
        self._register(block, light, others is None)
        self.state = origin
        return self.follow(block, light, others)

    def give_up(self) -> None:
        self.state[MISSES] = MOST_MISSES + 1

    def forget_picture(self) -> None:
        """Free the memory of a cell that is followed no more."""
        del self._template, self._variance, self._radius

    def turn_back(self, poses: Reals) -> None:
        """After following it backwards to these poses, return to their first, to go on forwards."""
        self.state[[X, Y, ANGLE]], self.state[MISSES] = poses[0], 0
        if np.isnan(poses[0, 0]):
            self.give_up()
        self.state[[STEP_X, STEP_Y, SPIN]] = np.nan_to_num(poses[0] - poses[min(1, len(poses) - 1)])

    def follow(self, block: Block, light: Reals, others: Objects | None) -> Reals:
        """The poses in the next frames. `others` are the cells that lie near enough to be in its picture."""
        grid, rate = self._grid, min(1.0, self._new / min(max(self._seen, 1), MEMORY))
        registration.renew(
            self._template, self._learnt, rate, self._own(others), self._variance, grid.neighbours
        )
        variance = registration.solve(self._template, self._variance, grid.neighbours, grid.pitch)
        self.precision = np.sqrt(variance * (1 + (INTERPOLATED - 1) / grid.pitch**2))
        poses = self._register(block, light, others is None)
        is_clear = others is None and self._learnt >= FEWEST_LEARNT
        self.outline = (
            registration.outline_moments(self._template, self._learnt, self._radius)
            if is_clear
            else (np.nan, np.nan)
        )
        return poses

    def _register(self, block: Block, light: Reals, is_alone: bool) -> Reals:
        reach = (REACH if is_alone else CROWDED_REACH) * self.minor
        poses = np.full((len(block.addresses), 3), np.nan)
        every = LEARN_EVERY if self._seen > MEMORY else 1
        self._learnt = registration.register(
            block.addresses, block.layout, self._template, self.state, light,
            self.major / 2, self.minor / 2, reach, every, poses,
        )  # fmt: skip
        self._new = self._learnt * every
        self._seen += self._new
        return poses

    def _own(self, others: Objects | None) -> Reals:
        """How far each point shows this cell and no other."""
        grid = self._grid
        if others is None:
            return grid.taper
        points = complex(self.state[X], self.state[Y]) + (grid.along + 1j * grid.across) * np.exp(
            1j * self.state[ANGLE]
        )
        nearest = others.radius_at(np.arange(len(others))[:, None], points).min(axis=0)
        return grid.taper * np.clip((nearest - 1) / (NEIGHBOUR - 1) / 2, 0.01, 1).astype(np.float32)


@dataclass(frozen=True)
class Passage:
    """A cell's way through one block of frames."""

    start: int
    poses: Reals
    contact: Image
    precision: float
    outline: tuple[complex, complex]  # its centre and stretch, in the template's frame; NaN if not clear
