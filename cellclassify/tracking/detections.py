"""The tables that the steps of the tracker pass to each other, and searches among their positions.

`Detections` has one row for each object in each frame, stored as a NumPy array per column. `Tracks` is the
same table sorted by track. Positions are complex numbers, which keeps the geometry short. The functions at
the end find neighbouring points, with a k-d tree or a cell list when there are many.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise, product
from typing import Any, Self, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from cellclassify.spool import BLOCK_ROWS, spooled

# This many points are looked up at once, which bounds the memory.
LOOKUP_BATCH = 20_000
# Up to this many pairs, trying all of them is faster than importing and building a k-d tree.
MAX_BRUTE_FORCE_PAIRS = 4_000_000
# The neighbour search numbers the squares of a grid. A row of that grid has at most this many squares.
SQUARES_PER_ROW = 2**17


Image: TypeAlias = NDArray[Any]
"""An image holds grey levels by (row, column), and a stack of images by (frame, row, column)."""

Positions: TypeAlias = NDArray[np.complex128]
"""Positions and steps are complex numbers, column + i row. Multiplying by exp(i angle) rotates them."""

Reals: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True)
class Detections:
    """Detected objects, as ellipses with the same second moments as their filled outlines.

    Attributes
    ----------
    frame
        The index of the frame in the video.
    centre, major, minor
        The centre and the full lengths of the axes, in pixels.
    angle
        The direction of the major axis in radians. It does not yet say which end is the head.
    contrast
        The difference from the background in grey levels, which is negative for a dark object.
    precision
        The localization error: the standard deviation that image noise gives each coordinate.
    cut
        Whether the border of the image cuts the object.
    contact
        Whether it touches another object.
    clump
        Whether it is shaped like several cells, but could not be split.
    """

    frame: Integers
    centre: Positions
    major: Reals
    minor: Reals
    angle: Reals
    contrast: Reals
    precision: Reals
    cut: Flags
    contact: Flags
    clump: Flags

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def size(self) -> Reals:
        """The diameter of a disc of the same area."""
        return np.sqrt(self.major * self.minor)

    def take(self, rows: Integers | Flags | slice) -> Self:
        """Select these rows."""
        columns = (getattr(self, field.name)[rows] for field in fields(self))
        return type(self)(*(columns if isinstance(rows, slice) else map(spooled, columns)))

    def later(self, frames: int) -> Self:
        """Return the same detections with `frames` added to their frame numbers."""
        return replace(self, frame=self.frame + frames)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Concatenate any number of tables."""
        if not parts:
            floats, flags = [np.empty(0, np.float32)] * 5, [np.empty(0, bool)] * 3
            return cls(np.empty(0, int), np.empty(0, complex), *floats, *flags)  # type: ignore[arg-type]
        columns = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls))
        return cls(*map(spooled, columns))

    def radius_at(self, rows: Integers, points: Positions, margin: Reals | float = 0) -> Reals:
        """Return each point's distance from the centre of an ellipse, scaled so that the edge is at 1.

        `rows` gives the ellipse for each point. The ellipse is first widened by `margin` pixels on all sides.
        """
        offset = (points - self.centre[rows]) * np.exp(-1j * self.angle[rows])
        along, across = self.major[rows] / 2 + margin, self.minor[rows] / 2 + margin
        return np.hypot(offset.real / along, offset.imag / across)

    def near(
        self, others: "Detections", margin: Reals | float = 0, their_margin: Reals | float = 0
    ) -> tuple[Integers, Integers]:
        """Return the pairs of rows whose ellipses may overlap, once they are widened by these margins."""
        own, theirs = self.major / 2 + margin, others.major / 2 + their_margin
        return near_pairs(self.frame, self.centre, others.frame, others.centre, own, theirs)

    def holding(
        self, frames: Integers, points: Positions, margin: Reals | float = 0, own_margin: Reals | float = 0
    ) -> tuple[Integers, Integers]:
        """Find the ellipses that contain these points. Return the indices of the points, and the rows.

        `margin` is given for the points and `own_margin` for the ellipses, both in pixels. An ellipse is
        first widened by their sum.
        """
        i, j = near_pairs(frames, points, self.frame, self.centre, margin, self.major / 2 + own_margin)
        margins = np.broadcast_to(margin, len(points))[i] + np.broadcast_to(own_margin, len(self))[j]
        inside = self.radius_at(j, points[i], margins) < 1
        return i[inside], j[inside]


@dataclass(frozen=True)
class Tracks:
    """Detections sorted by track and then by frame, with the number of detections in each track."""

    detections: Detections
    lengths: Integers

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def first(self) -> Integers:
        """The first row of each track."""
        return np.cumsum(self.lengths) - self.lengths

    @property
    def last(self) -> Integers:
        """The last row of each track."""
        return self.first + self.lengths - 1

    @property
    def owner(self) -> Integers:
        """The index of the track to which each row belongs."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.lengths)

    def rows(self) -> list[slice]:
        """Return the rows of each track as a slice."""
        return [slice(*ends) for ends in pairwise([*self.first.tolist(), len(self.detections)])]

    def mean(self, values: Reals | Flags) -> Reals:
        """Average a column over each track."""
        return np.add.reduceat(values, self.first, dtype=float) / self.lengths

    def extent(self) -> Reals:
        """Return the diagonal of each track's bounding box."""
        centre, first = self.detections.centre, self.first
        coordinates = centre.real, centre.imag
        sides = (np.maximum.reduceat(x, first) - np.minimum.reduceat(x, first) for x in coordinates)
        return np.hypot(*sides)

    def at_border(self, inward: int, shape: tuple[int, int], margin: float = 1) -> Flags:
        """Mark the tracks that begin (`inward` = 1) or end (`inward` = -1) at the border.

        That is so if the border cuts the cell, or if two more steps would bring the cell within `margin`
        pixels of the border.
        """
        rows = self.first if inward > 0 else self.last
        own, inner = self.detections.take(rows), rows + inward * (self.lengths > 1)
        beyond = own.centre + 2 * (own.centre - self.detections.centre[inner])
        return own.cut | is_cut(beyond, own.major, own.minor, own.angle, shape, margin)

    def take(self, which: Integers) -> "Tracks":
        """Select these tracks, in this order."""
        lengths = self.lengths[which]
        return Tracks(self.detections.take(spans(self.first[which], self.first[which] + lengths)[1]), lengths)

    def keep(self, wanted: Flags) -> "Tracks":
        """Keep only the tracks that are marked."""
        return self if wanted.all() else self.keep_rows(np.repeat(wanted, self.lengths))

    def keep_rows(self, wanted: Flags) -> "Tracks":
        """Keep only the rows that are marked. The others become gaps in their tracks."""
        if wanted.all():
            return self
        lengths = np.add.reduceat(wanted, self.first, dtype=int)
        return Tracks(self.detections.take(wanted), lengths[lengths > 0])

    def split_at(self, unwanted: Flags) -> "Tracks":
        """Remove these rows. The rows after them start a new track, because they may show another cell."""
        if not unwanted.any():
            return self
        begins = np.roll(unwanted, 1)
        begins[self.first] = True
        lengths = np.bincount(np.cumsum(begins)[~unwanted])
        return Tracks(self.detections.take(~unwanted), lengths[lengths > 0])

    @classmethod
    def join(cls, parts: Sequence["Tracks"]) -> "Tracks":
        """Concatenate the tracks of any number of tables."""
        if len(parts := [part for part in parts if len(part)]) == 1:
            return parts[0]
        lengths = np.concatenate([np.empty(0, int), *(part.lengths for part in parts)])
        return cls(Detections.join([part.detections for part in parts]), lengths)

    def chain(self, earlier: Integers, later: Integers) -> "Tracks":
        """Join each track in `earlier` to the track at the same index in `later`."""
        if not len(earlier):
            return self
        head = np.arange(len(self))
        head[later] = earlier
        # Pointer jumping takes every piece to the first piece of its chain.
        while (head != (further := head[head])).any():
            head = further
        head = np.repeat(head, self.lengths)
        lengths = np.bincount(head)
        return Tracks(self.detections.take(np.lexsort((self.detections.frame, head))), lengths[lengths > 0])

    @classmethod
    def unlinked(cls, detections: Detections) -> "Tracks":
        """Make each detection a track of one frame."""
        return cls(detections, np.ones(len(detections), int))


def batches_of_tracks(lengths: Integers) -> list[slice]:
    """Divide tracks of these lengths into batches that fit in memory. There is always at least one batch."""
    batch = np.cumsum(lengths) // BLOCK_ROWS
    cuts = (np.flatnonzero(np.diff(batch)) + 1).tolist()
    return [slice(*ends) for ends in pairwise([0, *cuts, len(lengths)])]


def is_cut(
    centre: Positions, major: Reals, minor: Reals, angle: Reals, shape: tuple[int, int], margin: float = 1
) -> Flags:
    """Mark the ellipses that come within `margin` pixels of the border."""
    room_x = np.minimum(centre.real, shape[1] - 1 - centre.real) - margin
    room_y = np.minimum(centre.imag, shape[0] - 1 - centre.imag) - margin
    if not (np.minimum(room_x, room_y) < major / 2).any():
        return np.zeros(len(centre), bool)
    along = np.cos(angle) ** 2
    width, height = (np.sqrt(share * major**2 + (1 - share) * minor**2) for share in (along, 1 - along))
    return (room_x < width / 2) | (room_y < height / 2)


def spans(starts: Integers, stops: Integers) -> tuple[Integers, Integers]:
    """Concatenate the ranges from each start up to its stop.

    Returns the index of the range that each number comes from, and the numbers themselves.
    """
    counts = stops - starts
    span = np.repeat(np.arange(len(counts)), counts)
    return span, np.arange(len(span)) + (stops - np.cumsum(counts))[span]


def as_rows(points: Positions, *further: Reals) -> Reals:
    """Arrange points as rows of x, y and any further coordinates."""
    return np.column_stack([points.real, points.imag, *further])


def nearest(queries: Reals, known: Reals, count: int, searches: int = 1) -> tuple[Reals, Integers]:
    """For each query, return the distances and indices of up to `count` nearest rows of `known`.

    `searches` is about how many such calls the caller will make. It decides whether a k-d tree is worth the
    time that importing it takes.
    """
    count, pairs = min(count, len(known)), len(queries) * len(known)
    if not pairs:
        return np.empty((len(queries), count)), np.empty((len(queries), count), int)
    if pairs <= LOOKUP_BATCH or pairs * searches <= MAX_BRUTE_FORCE_PAIRS:
        rows = (np.ascontiguousarray(table - known[0], np.float32) for table in (queries, known))
        return cv2.batchDistance(*rows, cv2.CV_32F, normType=cv2.NORM_L2, K=count)
    from scipy.spatial import KDTree

    return KDTree(known).query(queries, range(1, count + 1))


def near_pairs(
    frame_a: Integers,
    a: Positions,
    frame_b: Integers,
    b: Positions,
    radius_a: Reals | float,
    radius_b: Reals | float = 0,
) -> tuple[Integers, Integers]:
    """Return the indices (i, j) of all discs around a[i] and b[j] that share a frame and overlap.

    Discs of very different radii are searched separately, so that one large object does not widen the search
    around every speck.
    """
    if len(a) * len(b) <= LOOKUP_BATCH:
        reach = np.reshape(radius_a, (-1, 1)) + radius_b
        pairs = np.array(np.nonzero((frame_a[:, None] == frame_b) & (np.abs(a[:, None] - b) <= reach)))
        return pairs[0], pairs[1]
    radius_a, radius_b = np.broadcast_to(radius_a, len(a)), np.broadcast_to(radius_b, len(b))
    found = []
    for some, others in product(_classes_of_radius(radius_a), _classes_of_radius(radius_b)):
        side = float(radius_a[some].max() + radius_b[others].max()) + 1
        for one, other in _in_adjacent_squares(frame_a[some], a[some], frame_b[others], b[others], side):
            i, j = some[one], others[other]
            found.append(np.array([i, j])[:, np.abs(a[i] - b[j]) <= radius_a[i] + radius_b[j]])
    pairs = np.concatenate(found, axis=1)
    return pairs[0], pairs[1]


def _classes_of_radius(radius: Reals) -> list[Integers]:
    """Group the indices of radii: those up to twice the median, those up to four times that, and so on."""
    rank = np.ceil(np.log2(np.maximum(radius / (2 * np.median(radius) + 1), 1)) / 2).astype(int)
    return [np.flatnonzero(rank == value) for value in np.flatnonzero(np.bincount(rank))]


def squares_of(frame: Integers, points: Positions, side: float) -> Integers:
    """Return the number of the grid square that holds each point, counted by frame, row and column."""
    row, column = (np.floor(part / side).astype(np.int64) for part in (points.imag, points.real))
    return (frame.astype(np.int64) * SQUARES_PER_ROW + row) * SQUARES_PER_ROW + column


def _in_adjacent_squares(
    frame_a: Integers, a: Positions, frame_b: Integers, b: Positions, side: float
) -> Iterator[tuple[Integers, Integers]]:
    """Yield batches of the pairs of points that lie in the same or in adjacent squares of a grid."""
    squares = squares_of(frame_b, b, side)
    order = np.argsort(squares, kind="stable")
    squares = squares[order]
    for start in range(0, len(a), LOOKUP_BATCH):
        own = squares_of(frame_a[start : start + LOOKUP_BATCH], a[start : start + LOOKUP_BATCH], side)
        middles = (own + np.array([[-SQUARES_PER_ROW], [0], [SQUARES_PER_ROW]])).ravel()
        i, j = spans(np.searchsorted(squares, middles - 1), np.searchsorted(squares, middles + 2))
        yield start + i % len(own), order[j]
