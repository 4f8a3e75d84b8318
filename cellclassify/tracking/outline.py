"""Sub-pixel outlines of the blobs in an image, and the ellipse of each."""

from dataclasses import dataclass, fields, replace
from typing import Self

import cv2
import numpy as np

from cellclassify.tracking.clip import Array


@dataclass(frozen=True)
class Blobs:
    """One entry per blob and frame. The ellipse has the same second moments as the filled outline."""

    frame: Array
    centre: Array  # complex
    major: Array
    minor: Array
    angle: Array  # of the major axis
    waist: Array  # the outline's nearest approach to the centre, where the ellipse would give 1
    cut: Array  # by the border

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def size(self) -> Array:
        return np.sqrt(self.major * self.minor)

    def take(self, rows: Array | slice) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def reach(self, rows: Array, points: Array) -> Array:
        """How far each point is from the centre of its row's ellipse, whose edge is at 1."""
        offset = (points - self.centre[rows]) * np.exp(-1j * self.angle)[rows]
        return 2 * np.hypot(offset.real / self.major[rows], offset.imag / self.minor[rows])


@dataclass(frozen=True)
class Outlines:
    """Closed polygons, stored end to end."""

    points: Array  # complex
    starts: Array
    frame: Array
    cut: Array

    def split(self) -> list[Array]:
        return np.split(self.points, self.starts)[1:]


def trace_outlines(stack: Array, level: float) -> Outlines:
    """The outer edge of everything above `level` in a stack of smooth images. Holes are thereby filled."""
    count, height, width = stack.shape
    masks = np.zeros((count, height + 1, width), bool)  # one tall image, with an empty row between frames
    np.greater(stack, level, out=masks[:, :-1])
    tall = masks.view(np.uint8).reshape(-1, width)
    contours = [c for c in cv2.findContours(tall, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0] if len(c) >= 4]
    starts = np.cumsum([0, *map(len, contours)])[:-1]
    x, row = np.concatenate([np.empty((0, 1, 2), int), *contours])[:, 0].T
    frame, y = np.divmod(row, height + 1)
    on_border = (x == 0) | (y == 0) | (x == width - 1) | (y == height - 1)

    # The contour runs through the last pixels above the level. One Newton step takes it to the level itself.
    values, at = stack.ravel(), (frame * height + y) * width + x
    right, left, below, above = (values.take(at + step, mode="clip") for step in (1, -1, width, -width))
    slope = ((right - left) + 1j * (below - above)) / 2
    steepness = np.abs(slope) + 1e-30
    distance = np.where(on_border, 0, np.minimum(values[at] - level, steepness) / steepness)
    points = x + 1j * y - distance * (slope / steepness)
    return Outlines(points, starts, frame[starts], np.logical_or.reduceat(on_border, starts))


def fit_ellipses(outlines: Outlines) -> Blobs:
    """Moments of each polygon, summed over the triangles that its sides make with its first point."""
    points, starts = outlines.points, outlines.starts
    owner = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(points)))
    a = points - points[starts][owner]
    b = np.roll(a, -1)  # each polygon's last side ends at the next one's first point, which is 0 like its own
    triangle = (a * b.conj()).imag / 2
    area = np.maximum(np.add.reduceat(triangle, starts), 1e-9)

    def mean(values: Array) -> Array:
        return np.add.reduceat(triangle * values, starts) / area

    centre = mean(a + b) / 3
    extent = mean(((a + b) * a.conj() + b * b.conj()).real) / 6 - np.abs(centre) ** 2  # var x + var y
    stretch = mean((a + b) * a + b * b) / 6 - centre**2  # var x - var y + 2i cov
    major, minor = (np.sqrt(np.maximum(8 * (extent + sign * np.abs(stretch)), 1e-9)) for sign in (1, -1))
    centre += points[starts]
    blobs = Blobs(outlines.frame, centre, major, minor, np.angle(stretch) / 2, np.empty(0), outlines.cut)
    return replace(blobs, waist=np.minimum.reduceat(blobs.reach(owner, points), starts))
