"""Sub-pixel outlines of the objects in images, and the ellipse of each."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from cellclassify.tracking.arrays import Flags, Image, Integers, Positions, Reals

FEWEST_POINTS = 4  # of an outline that encloses an area
MIDDLE = 0.12  # of an ellipse's length, each way from its centre: where a waist is looked for
TINY = 1e-9


@dataclass(frozen=True)
class Outlines:
    """Closed polygons, stored end to end."""

    points: Positions
    slope: Reals  # the image's steepness at each point
    starts: Integers
    level: Reals  # the grey level of each polygon
    frame: Integers
    cut: Flags  # by the border

    @cached_property
    def lengths(self) -> Integers:
        """Each polygon's number of points."""
        return np.diff(self.starts, append=len(self.points))

    @cached_property
    def owner(self) -> Integers:
        """Each point's polygon."""
        return np.repeat(np.arange(len(self.starts)), self.lengths)

    def mean(self, values: Reals) -> Reals:
        """Each polygon's mean of a value per point."""
        return np.add.reduceat(values, self.starts) / self.lengths

    def read(self, stack: Image, points: Positions) -> Reals:
        """The value at one position per point, each in its own frame of a stack or in a single image."""
        frame = self.frame[self.owner] if stack.ndim == 3 else ...
        rows = np.clip(points.imag + 0.5, 0, stack.shape[-2] - 1).astype(int)
        return stack[frame, rows, np.clip(points.real + 0.5, 0, stack.shape[-1] - 1).astype(int)]

    def split(self) -> list[Positions]:
        """The polygons, one by one."""
        return np.split(self.points, self.starts)[1:]


class Ellipses(NamedTuple):
    """Full axes, and the direction of the major one."""

    centre: Positions
    major: Reals
    minor: Reals
    angle: Reals


def as_tall_image(stack: Image) -> Image:
    """A stack as one image, with an empty row after each frame, so that OpenCV needs only one call."""
    tall = np.zeros((len(stack), stack.shape[1] + 1, stack.shape[2]), stack.dtype)
    tall[:, :-1] = stack
    return tall.reshape(-1, stack.shape[2])


def trace_outlines(tall: Image, levels: Image, height: int) -> Outlines:
    """The outer edge of everything above its level, in smooth frames of `height` rows made one tall image.

    Holes are thereby filled.
    """
    width, above = tall.shape[1], (tall > levels).view(np.uint8)
    contours = cv2.findContours(above, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    contours = [contour for contour in reversed(contours) if len(contour) >= FEWEST_POINTS]
    starts = np.cumsum([0, *map(len, contours)])[:-1]
    x, row = np.concatenate([np.empty((0, 1, 2), int), *contours])[:, 0].T
    frame, y = np.divmod(row, height + 1)
    on_border = (x == 0) | (y == 0) | (x == width - 1) | (y == height - 1)

    # The contour runs through the last points above the level. Two Newton steps take it to the level itself.
    values, at = tall.ravel(), row * width + x
    right, left, down, up = (values.take(at + step, mode="clip") for step in (1, -1, width, -width))
    gradient = ((right - left) + 1j * (down - up)) / 2
    slope = np.abs(gradient) + 1e-30
    distance = np.where(on_border, 0, np.minimum(values[at] - levels.ravel()[at], slope) / slope)
    outward = -gradient / slope
    excess = _interpolate(tall, x + 1j * row + distance * outward) - levels.ravel()[at]
    distance = np.where(on_border, 0, np.clip(distance + excess / slope, 0, 1.2))
    points = x + 1j * y + distance * outward
    return Outlines(
        points,
        slope,
        starts,
        levels.ravel()[at[starts]],
        frame[starts],
        np.logical_or.reduceat(on_border, starts),
    )


def _interpolate(image: Image, points: Positions) -> Reals:
    """Bilinearly."""
    x, y, width = np.floor(points.real), np.floor(points.imag), image.shape[1]
    at = (y * width + x).astype(int)
    a, b, c, d = (image.take(at + step, mode="clip") for step in (0, 1, width, width + 1))
    top, bottom = a + (points.real - x) * (b - a), c + (points.real - x) * (d - c)
    return top + (points.imag - y) * (bottom - top)


def waists(outlines: Outlines, ellipses: Ellipses) -> Reals:
    """How near each outline comes to its centre from both sides, where its ellipse would give 1."""
    own = outlines.owner
    offset = (outlines.points - ellipses.centre[own]) * np.exp(-1j * ellipses.angle)[own]
    radius = 2 * np.hypot(offset.real / ellipses.major[own], offset.imag / ellipses.minor[own])
    at_middle = np.abs(offset.real) < MIDDLE * ellipses.major[own]
    sides = (np.where(at_middle & (side * offset.imag > 0), radius, np.inf) for side in (1, -1))
    return np.maximum(*(np.minimum.reduceat(side, outlines.starts) for side in sides))


def fit_ellipses(outlines: Outlines) -> Ellipses:
    """The moments of each polygon, summed over the triangles that its sides make with its first point."""
    points, starts = outlines.points, outlines.starts
    a = points - points[starts][outlines.owner]
    b = np.roll(a, -1)  # each polygon's last side ends at the next one's first point, which is 0 like its own
    triangle = (a * b.conj()).imag / 2
    area = np.add.reduceat(triangle, starts)
    has_area = area > TINY

    def mean(values: Positions) -> Positions:
        return np.asarray(
            np.add.reduceat(triangle * values, starts) * has_area / np.maximum(area, TINY), complex
        )

    centre = mean(a + b) / 3
    extent = mean((a + b) * a.conj() + b * b.conj()).real / 6 - np.abs(centre) ** 2
    stretch = mean((a + b) * a + b * b) / 6 - centre**2
    return ellipses_from_moments(centre + points[starts], extent, stretch)


def ellipses_from_moments(centre: Positions, extent: Reals, stretch: Positions) -> Ellipses:
    """From `extent`, which is var x + var y, and `stretch`, which is var x - var y + 2i cov(x, y)."""
    major, minor = (np.sqrt(np.maximum(8 * (extent + sign * np.abs(stretch)), TINY)) for sign in (1, -1))
    return Ellipses(centre, *(part.astype(np.float32) for part in (major, minor, np.angle(stretch) / 2)))
