"""Finding the objects of one look: those that stand out from the background at one scale, with one sign."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import cv2
import numpy as np

from cellclassify.tracking.arrays import Flags, Image, Reals
from cellclassify.tracking.background import CLEAR, SMOOTHING, Background
from cellclassify.tracking.filters import blur, quantile, shrink, to_pixels
from cellclassify.tracking.objects import Objects
from cellclassify.tracking.outline import Outlines, as_tall_image, fit_ellipses, trace_outlines, waists

Polarity: TypeAlias = Literal["bright", "dark", "mixed"]
"""A mixed object has bright and dark parts, as a transparent cell has in bright field."""

FAINTEST = 0.27  # of a typical object's peak: a third, with room for the noise
THINNEST = 0.5  # points: a thinner outline encloses nothing
GRAIN = 2  # levels finer at which the parts of a mixed object are still told apart
CLUMP = 1.3  # times a typical object's area: a smaller object is never parted
PAIR, PINCHED = 1.6, 0.85  # the area and the waist of two cells whose neck is too wide to be parted
RAFT = 16  # times a typical object's area: no cell of the same sample is larger
NECK = 0.8  # of the narrower part's width: a narrower place between two parts is a neck
NARROWEST_PART = 0.5  # of a typical object's width
LARGEST_HOLE = 0.6  # of a typical object's area: a larger hole is the ground within a ring of cells


@dataclass(frozen=True)
class Look:
    """How one kind of object shows. At its `level` of the pyramid, it is some 3 to 12 points wide."""

    level: int
    polarity: Polarity
    background: Background  # at `grain_level`
    peak: float = 0  # of a typical object, in grey levels
    noise: float = 0  # of the enhanced images
    clutter: float = 0  # how much their background varies, with the noise and all else
    contrast: float = 0  # of a typical object's interior, which is lower than its peak if it is hollow
    size: float = 0  # of a typical object, in pixels; 0 until it is known
    width: float = 0
    length: float = 0

    @property
    def sign(self) -> int:
        """Of the objects' contrast."""
        return -1 if self.polarity == "dark" else 1

    def enhance(self, stack: Image) -> Image:
        """Smooth images with the background at 0 and the objects above it, from frames at `grain_level`."""
        images = self.background.subtract(stack)
        if self.polarity != "mixed":
            for image in images:
                np.multiply(blur(image, SMOOTHING), self.sign, out=image)
            return images
        finer = self.level - grain_level(self.level, self.polarity)
        images = np.array([blur(shrink(np.abs(image), finer), SMOOTHING) for image in images])
        for image in images:
            image -= quantile(image, 0.5)  # noise adds to the size of a departure, whatever its sign
        return images

    def find(self, images: Image, threshold: float) -> tuple[Objects, Outlines]:
        """The objects in enhanced images, and their outlines at `threshold` times their own peaks."""
        tall, height = as_tall_image(images), images.shape[1]
        levels = self._edge_levels(tall, threshold)
        parted = self._part_clumps(tall, levels) if self.size else np.zeros(tall.shape, bool)
        outlines = trace_outlines(tall, levels, height)
        centre, major, minor, angle = ellipses = fit_ellipses(outlines)
        halfway = (outlines.points + centre[outlines.owner]) / 2
        step = 2**self.level
        area = major * minor * step**2  # as the square of the size
        objects = Objects(
            frame=outlines.frame,
            centre=to_pixels(centre, self.level),
            major=major * step,
            minor=minor * step,
            angle=angle,
            contrast=self.sign
            * np.maximum(outlines.mean(outlines.read(images, halfway)), self.noise).astype(np.float32),
            precision=self._precision(outlines, centre, major * minor * np.pi / 4) * step,
            cut=outlines.cut,
            contact=outlines.mean(1.0 * outlines.read(parted.reshape(len(images), height + 1, -1), halfway))
            > 0.5,
            clump=(area > (RAFT * self.size**2 or np.inf))
            | (area > PAIR * self.size**2) & (waists(outlines, ellipses) < PINCHED),
        )
        return objects, outlines

    def _edge_levels(self, tall: Image, threshold: float) -> Image:
        """Hysteresis: a patch counts if its peak is clear, and is then outlined at a share of that peak."""
        faintest = max(FAINTEST * self.peak, CLEAR * self.noise)
        above = tall > min(threshold, 0.5) * faintest
        count, patches = cv2.connectedComponents(above.view(np.uint8))
        inside = np.flatnonzero(above)
        patch, peaks = patches.ravel()[inside], np.zeros(count, np.float32)
        np.maximum.at(peaks, patch, tall.ravel()[inside])
        # Capping the peak keeps one bright spot, or one bright neighbour, from shrinking a cell.
        level = np.where(
            peaks > faintest, threshold * np.minimum(peaks, self.peak if self.size else np.inf), np.inf
        )
        levels = np.full(tall.shape, np.inf, np.float32)
        levels.ravel()[inside] = level[patch]
        return levels

    def _part_clumps(self, tall: Image, levels: Image) -> Flags:
        """Draw lines of infinite level through the necks of large objects, and return the parted objects."""
        area = np.pi / 4 * (self.size / 2**self.level) ** 2
        contours, tree = cv2.findContours(
            (tall > levels).view(np.uint8), cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE
        )
        areas = np.array([cv2.contourArea(contour) for contour in contours])
        parted = np.zeros(tall.shape, bool)
        if not contours or areas.max() < CLUMP * area:
            return parted
        from cellclassify.tracking.watershed import flood

        parents = tree[0, :, 3]
        is_drawn = np.where(parents < 0, areas > CLUMP * area, areas > LARGEST_HOLE * area)
        is_drawn &= (parents < 0) | is_drawn[parents]
        clumps = np.zeros(tall.shape, np.uint8)
        cv2.fillPoly(clumps, [contours[index] for index in np.flatnonzero(is_drawn)], 1)
        clumps[[0, -1]] = clumps[:, [0, -1]] = 0
        points = np.flatnonzero(clumps.view(bool))
        heights = blur(cv2.distanceTransform(clumps, cv2.DIST_L2, 5), 0.7).ravel()[points]
        order = np.argsort(-heights, kind="stable")
        points, basins, width = points[order], np.full(tall.size, -1, np.int32), tall.shape[1]
        lowest = NARROWEST_PART * self.width / 2**self.level / 2
        basins[points] = basin = flood(points, heights[order], basins, width, NECK, lowest)
        around = basins[points + np.add.outer([-width, 0, width], [-1, 0, 1]).reshape(-1, 1)]
        on_line = (around > basin).any(axis=0)
        levels.ravel()[points[on_line]] = np.inf
        is_parted = np.zeros(len(points) + 1, bool)
        is_parted[around[:, on_line]] = True
        parted.ravel()[points] = is_parted[basin]
        return parted

    def _precision(self, outlines: Outlines, centre: Image, area: Reals) -> Reals:
        """Noise moves a point of an outline by noise / slope, and the centre by that times its lever."""
        shared_by = 2 * np.sqrt(np.pi) * SMOOTHING  # the blur gives so many neighbours the same noise
        lever = outlines.mean(np.abs(outlines.points - centre[outlines.owner]) ** 2) / 2
        swept = self.noise / outlines.mean(outlines.slope) * np.sqrt(shared_by * outlines.lengths * lever)
        return (swept / np.maximum(area, 1)).astype(np.float32)


def grain_level(level: int, polarity: Polarity) -> int:
    """The level at which a look takes its frames."""
    return max(min(level, 0), level - GRAIN) if polarity == "mixed" else level
