"""Finding the blobs in frames, once the settings are chosen."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from cellclassify.tracking.background import Background
from cellclassify.tracking.clip import Array, Grid
from cellclassify.tracking.filters import blur
from cellclassify.tracking.outline import Blobs, Outlines, fit_ellipses, trace_outlines

SMALLEST, LARGEST = 0.5, 2.5  # a cell's size, as a share of the typical
DEBRIS = 0.6  # what is mostly smaller than this share is no cell
PINCHED = 0.85  # a narrower waist than this suggests two cells


@dataclass(frozen=True)
class Detector:
    grid: Grid
    background: Background
    smoothing: float  # in points of the grid
    contrast: float  # of a typical cell's peak, in grey levels; negative for dark cells
    threshold: float  # as a share of the contrast
    size: float  # of a typical cell, in pixels

    def enhance(self, frames: Iterable[Array]) -> Array:
        """Smooth images on the grid, in which the background is 0 and a typical cell's peak is 1."""
        stack = self.background.subtract(self.grid.sample(frames))
        for image in stack:
            np.divide(blur(image, self.smoothing), self.contrast, out=image)
        return stack

    def outline(self, frames: Iterable[Array]) -> Outlines:
        outlines = trace_outlines(self.enhance(frames), self.threshold)
        return replace(outlines, points=self.grid.to_pixels(outlines.points))

    def detect(self, frames: Iterable[Array]) -> Blobs:
        """All blobs but specks, in order of frame. Those that are no single cell tell where tracks end."""
        blobs = fit_ellipses(self.outline(frames))
        order = np.argsort(blobs.frame, kind="stable")
        return blobs.take(order[blobs.size[order] >= SMALLEST * self.size])

    def touches_still(self, centre: complex) -> bool:
        """Whether part of a cell at this place would lie where the picture never changes."""
        x, y, half = (round(length / self.grid.step) for length in (centre.real, centre.imag, self.size / 3))
        return bool(
            (self.background.still[max(0, y - half) : y + half, max(0, x - half) : x + half] > 0.5).any()
        )

    def is_clump(self, blobs: Blobs) -> Array:
        """Too large for one cell, large and pinched like two that touch, or bent round its own centre."""
        size = blobs.size / self.size
        return (size > LARGEST) | ((size > 1.25) & (blobs.waist < PINCHED)) | (blobs.waist < 0.3)

    def is_cell(self, blobs: Blobs) -> Array:
        return (blobs.size >= DEBRIS * self.size) & ~blobs.cut & ~self.is_clump(blobs)
