"""Sub-pixel outlines of thresholded objects, and the ellipse of each.

OpenCV traces each contour along the pixel grid. Newton steps along the gradient then move each of its points
to where the image has exactly the grey level of the threshold. All lengths here are in pixels of the given
images, which may have been reduced. The ellipse has the same area moments as the resulting polygon, so the
texture inside a cell does not affect its centre.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from cellclassify.tracking.detections import Flags, Image, Integers, Positions, Reals

# At this many pixels inside its outline, a smoothed object has nearly reached its full contrast.
EDGE_DEPTH = 1.5
# This keeps areas and second moments above zero.
TINY_AREA = 1e-9


class Ellipses(NamedTuple):
    """Ellipses, given by their centres, their full axes, and the direction of the major axis."""

    centre: Positions
    major: Reals
    minor: Reals
    angle: Reals

    @classmethod
    def from_moments(cls, centre: Positions, extent: Reals, stretch: Positions) -> "Ellipses":
        """Convert second moments. `extent` is var x + var y, and `stretch` is var x - var y + 2i cov."""
        axes = (np.sqrt(np.maximum(8 * (extent + sign * np.abs(stretch)), TINY_AREA)) for sign in (1, -1))
        return cls(centre, *(part.astype(np.float32) for part in (*axes, np.angle(stretch) / 2)))


@dataclass(frozen=True)
class Outlines:
    """Closed polygons, whose points are stored end to end in one array."""

    points: Positions
    slope: Reals  # This is the magnitude of the image's gradient at each point.
    inside: Reals  # This is the grey level a little way inside each point.
    starts: Integers
    level: Reals  # This is the grey level along each polygon.
    frame: Integers
    cut: Flags  # This says whether the border cuts each polygon.

    @cached_property
    def lengths(self) -> Integers:
        """The number of points in each polygon."""
        return np.diff(self.starts, append=len(self.points))

    @cached_property
    def owner(self) -> Integers:
        """The index of the polygon to which each point belongs."""
        return np.repeat(np.arange(len(self.starts)), self.lengths)

    @cached_property
    def fan(self) -> tuple[Positions, Positions, Reals]:
        """The triangles that fan out from each polygon's first point.

        Each is given by its two other corners, relative to that point, and by its signed area.
        """
        a = self.points - self.points[self.starts][self.owner]
        # Every polygon's first point is now 0. So rolling the array closes each polygon correctly, although
        # its last point is then followed by the first point of the next polygon.
        b = np.roll(a, -1)
        return a, b, (a * b.conj()).imag / 2

    @cached_property
    def area(self) -> Reals:
        """The area of each polygon."""
        return np.add.reduceat(self.fan[2], self.starts)

    @property
    def perimeter(self) -> Reals:
        """The length of each polygon."""
        return np.add.reduceat(np.abs(self.fan[1] - self.fan[0]), self.starts)

    @cached_property
    def ellipses(self) -> Ellipses:
        """Each polygon's ellipse, from the moments of the triangles in `fan`."""
        (a, b, triangle), starts = self.fan, self.starts
        weight = (self.area > TINY_AREA) / np.maximum(self.area, TINY_AREA)
        centre = np.asarray(np.add.reduceat(triangle * (a + b), starts) * weight / 3, complex)
        extent = np.add.reduceat(triangle * ((a + b) * a.conj() + b * b.conj()).real, starts) * weight / 6
        stretch = np.asarray(np.add.reduceat(triangle * ((a + b) * a + b * b), starts) * weight / 6, complex)
        return Ellipses.from_moments(
            centre + self.points[starts], extent - np.abs(centre) ** 2, stretch - centre * centre
        )

    @property
    def waist(self) -> Reals:
        """The width in each polygon's middle quarter, as a fraction of the width of its ellipse.

        The wider of the two sides counts, so a cell with a notch on one side has no waist.
        """
        centre, major, minor, angle = self.ellipses
        offset = (self.points - centre[self.owner]) * np.exp(-1j * angle)[self.owner]
        along, across = 2 * offset.real / major[self.owner], 2 * offset.imag / minor[self.owner]
        radius = np.where(np.abs(along) < 1 / 4, np.hypot(along, across), 1)
        sides = (np.where(side * across > 0, radius, 1) for side in (1, -1))
        return np.maximum(*(np.minimum.reduceat(side, self.starts) for side in sides))

    def mean(self, values: Reals) -> Reals:
        """Return each polygon's mean of `values`, which has one entry for each point."""
        return np.add.reduceat(values, self.starts) / self.lengths

    def median(self, values: Reals) -> Reals:
        """Return each polygon's median of `values`, which has one entry for each point."""
        return values[np.lexsort((values, self.owner))[self.starts + self.lengths // 2]]

    def read(self, stack: Image, points: Positions) -> Reals:
        """Read a grey level for each point, from that point's frame."""
        frame = self.frame[self.owner]
        rows = np.clip(points.imag + 0.5, 0, stack.shape[-2] - 1).astype(int)
        return stack[frame, rows, np.clip(points.real + 0.5, 0, stack.shape[-1] - 1).astype(int)]


def as_tall_image(stack: Image) -> Image:
    """Join a stack into one image, with an empty row after each frame, so that OpenCV needs only one call."""
    tall = np.zeros((len(stack), stack.shape[1] + 1, stack.shape[2]), stack.dtype)
    tall[:, :-1] = stack
    return tall.reshape(-1, stack.shape[2])


def outer_contours(mask: Image) -> list[Image]:
    """Return the points on the outer edge of every region of a mask that encloses some area."""
    contours = cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    return [contour for contour in reversed(contours) if len(contour) > 3]


def trace_outlines(
    tall: Image, contours: list[Image], level_at: Callable[[Integers], Reals], height: int
) -> Outlines:
    """Refine contours to a fraction of a pixel.

    `tall` holds smooth frames of `height` rows each, as `as_tall_image` joins them. `level_at` takes flat
    indices into `tall`, and returns the grey level at which the object there is outlined.
    """
    width = tall.shape[1]
    starts = np.cumsum([0, *map(len, contours)])[:-1]
    x, row = np.concatenate([np.empty((0, 1, 2), int), *contours])[:, 0].T
    frame, y = np.divmod(row, height + 1)
    on_border = (x == 0) | (y == 0) | (x == width - 1) | (y == height - 1)

    # The contour runs through the outermost pixels above the threshold. Two Newton steps move it onto
    # the threshold itself.
    values, at = tall.ravel(), row * width + x
    level = level_at(at)
    right, left, down, up = (values.take(at + step, mode="clip") for step in (1, -1, width, -width))
    gradient = ((right - left) + 1j * (down - up)) / 2
    slope = np.abs(gradient) + 1e-30
    distance = np.where(on_border, 0, np.minimum(values[at] - level, slope) / slope)
    outward = -gradient / slope
    excess = _interpolate(tall, x + 1j * row + distance * outward) - level
    distance = np.where(on_border, 0, np.clip(distance + excess / slope, 0, 1.2))
    points = x + 1j * y + distance * outward
    inside = _interpolate(tall, x + 1j * row + (distance - EDGE_DEPTH) * outward)
    cut = np.logical_or.reduceat(on_border, starts)
    return Outlines(points, slope, inside, starts, level[starts], frame[starts], cut)


def _interpolate(image: Image, points: Positions) -> Reals:
    """Read an image at these points by bilinear interpolation."""
    x, y, width = np.floor(points.real), np.floor(points.imag), image.shape[1]
    at = (y * width + x).astype(int)
    a, b, c, d = (image.take(at + step, mode="clip") for step in (0, 1, width, width + 1))
    top, bottom = a + (points.real - x) * (b - a), c + (points.real - x) * (d - c)
    return top + (points.imag - y) * (bottom - top)
