"""The table that finder, follower and linker hand to each other: one row per object and frame."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from cellclassify.spool import BLOCK_ROWS, spooled
from cellclassify.tracking.arrays import Flags, Integers, Positions, Reals


@dataclass(frozen=True)
class Objects:
    """Ellipses with the same second moments as the objects' filled outlines. Lengths are in pixels."""

    frame: Integers  # the index in the video
    centre: Positions
    major: Reals
    minor: Reals
    angle: Reals  # of the major axis, which has no head yet
    contrast: Reals  # in grey levels; negative for a dark object
    precision: Reals  # the deviation that the picture's noise gives each coordinate of the centre
    cut: Flags  # by the border
    contact: Flags  # with another object
    clump: Flags  # shaped like several cells, but not parted

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def size(self) -> Reals:
        """The diameter of a disc of the same area."""
        return np.sqrt(self.major * self.minor)

    def take(self, rows: Integers | Flags | slice) -> Self:
        """Only these rows."""
        columns = (getattr(self, field.name)[rows] for field in fields(self))
        return type(self)(*(columns if isinstance(rows, slice) else map(spooled, columns)))

    def later(self, frames: int) -> Self:
        """The same objects, so many frames later."""
        return replace(self, frame=self.frame + frames)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The rows of several tables, or of none."""
        if not parts:
            floats, flags = [np.empty(0, np.float32)] * 5, [np.empty(0, bool)] * 3
            return cls(np.empty(0, int), np.empty(0, complex), *floats, *flags)  # type: ignore[arg-type]
        columns = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls))
        return cls(*map(spooled, columns))

    def radius_at(self, rows: Integers, points: Positions, margin: Reals | float = 0) -> Reals:
        """How far each point is from the centre of its row's ellipse, whose edge plus `margin` is at 1."""
        offset = (points - self.centre[rows]) * np.exp(-1j * self.angle[rows])
        along, across = self.major[rows] / 2 + margin, self.minor[rows] / 2 + margin
        return np.hypot(offset.real / along, offset.imag / across)


@dataclass(frozen=True)
class Tracks:
    """Objects in order of track and frame."""

    objects: Objects
    lengths: Integers

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def first(self) -> Integers:
        """Each track's first row."""
        return np.cumsum(self.lengths) - self.lengths

    @property
    def last(self) -> Integers:
        """Each track's last row."""
        return self.first + self.lengths - 1

    @property
    def owner(self) -> Integers:
        """Each row's track."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.lengths)

    def rows(self) -> list[slice]:
        """Each track's rows."""
        return [slice(*ends) for ends in pairwise([*self.first.tolist(), len(self.objects)])]

    def mean(self, values: Reals | Flags) -> Reals:
        """Each track's mean of a value per row."""
        return np.add.reduceat(values, self.first, dtype=float) / self.lengths

    def extent(self) -> Reals:
        """The diagonal of each track's bounding box."""
        centre, first = self.objects.centre, self.first
        sides = (
            np.maximum.reduceat(x, first) - np.minimum.reduceat(x, first) for x in (centre.real, centre.imag)
        )
        return np.hypot(*sides)

    def take(self, which: Integers) -> "Tracks":
        """These tracks, in this order."""
        lengths = self.lengths[which]
        rows = np.repeat(self.first[which] - (np.cumsum(lengths) - lengths), lengths) + np.arange(
            lengths.sum()
        )
        return Tracks(self.objects.take(rows), lengths)

    def keep(self, wanted: Flags) -> "Tracks":
        """Only these tracks."""
        return self if wanted.all() else self.keep_rows(np.repeat(wanted, self.lengths))

    def keep_rows(self, wanted: Flags) -> "Tracks":
        """Only these rows. The others become gaps."""
        if wanted.all():
            return self
        lengths = np.add.reduceat(wanted, self.first, dtype=int)
        return Tracks(self.objects.take(wanted), lengths[lengths > 0])

    @classmethod
    def join(cls, parts: Sequence["Tracks"]) -> "Tracks":
        """The tracks of several tables, or of none."""
        if len(parts := [part for part in parts if len(part)]) == 1:
            return parts[0]
        lengths = np.concatenate([np.empty(0, int), *(part.lengths for part in parts)])
        return cls(Objects.join([part.objects for part in parts]), lengths)

    def chain(self, earlier: Integers, later: Integers) -> "Tracks":
        """The tracks in which each of `earlier` goes on as its partner in `later`."""
        if not len(earlier):
            return self
        head = np.arange(len(self))
        head[later] = earlier
        while (head != (further := head[head])).any():  # pointer jumping
            head = further
        head = np.repeat(head, self.lengths)
        lengths = np.bincount(head)
        return Tracks(self.objects.take(np.lexsort((self.objects.frame, head))), lengths[lengths > 0])

    @classmethod
    def unlinked(cls, objects: Objects) -> "Tracks":
        """Each object as a track of one frame."""
        return cls(objects, np.ones(len(objects), int))


def batches_of_tracks(lengths: Integers) -> list[slice]:
    """Runs of tracks of these lengths that are worked on at once. Of no tracks, one empty run."""
    batch = np.cumsum(lengths) // BLOCK_ROWS
    return [
        slice(*ends) for ends in pairwise([0, *(np.flatnonzero(np.diff(batch)) + 1).tolist(), len(lengths)])
    ]


def is_cut(
    centre: Positions, major: Reals, minor: Reals, angle: Reals, shape: tuple[int, int], margin: float = 1
) -> Flags:
    """Which ellipses come within `margin` pixels of the border."""
    room_x = np.minimum(centre.real, shape[1] - 1 - centre.real) - margin
    room_y = np.minimum(centre.imag, shape[0] - 1 - centre.imag) - margin
    if not (np.minimum(room_x, room_y) < major / 2).any():
        return np.zeros(len(centre), bool)
    along = np.cos(angle) ** 2
    width, height = (np.sqrt(share * major**2 + (1 - share) * minor**2) for share in (along, 1 - along))
    return (room_x < width / 2) | (room_y < height / 2)
