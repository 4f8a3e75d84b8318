"""First guesses at the cells' size: the scales at which moving things stand out most."""

import cv2
import numpy as np

from cellclassify.tracking.clip import Array
from cellclassify.tracking.filters import blur, median_frame, spread
from cellclassify.tracking.stillness import find_still

BLOB_WIDTH = 5  # points: the blob to which one level of the pyramid answers most


def guess_sizes(frames: list[Array], keep_still: bool) -> list[float]:
    """In pixels and good to a factor of two, the likeliest first."""
    pyramid = [frames]
    while min(pyramid[-1][0].shape) > 2 * BLOB_WIDTH:
        # Whole grey levels are faster, but too coarse once the noise is averaged away.
        pyramid.append([cv2.pyrDown(f if f.size > 200_000 else f.astype(np.float32)) for f in pyramid[-1]])
    scores: dict[float, float] = {}
    for level, images in reversed(list(enumerate(pyramid))):
        first = _band(images[0])
        noise = spread(first) if first.size > 2000 else 0  # a small level may be all cell, and has no noise
        if _prominence(first, noise) < max(scores.values(), default=0) / 2:
            continue  # even with its still things this level cannot win, and fine levels are slow
        bands = np.array([first, *map(_band, images[1:])])
        if not keep_still:
            bands = _without(median_frame(bands) * find_still(bands, BLOB_WIDTH, 2**level), bands)
        if score := _prominence(bands, noise) / len(frames):
            scores[BLOB_WIDTH * 2**level] = score
    return sorted(scores, key=lambda size: -scores[size])


def _band(image: Array) -> Array:
    image = image.astype(np.float32)
    return blur(image, 1) - blur(image, 2)


def _without(still: Array, bands: Array) -> Array:
    """The bands less the still pattern, whose brightness may flicker."""
    return np.sign(bands) * np.maximum(np.abs(bands - still) - 0.3 * np.abs(still), 0)


def _prominence(bands: Array, noise: float) -> float:
    """A high power, so that a few whole cells outweigh their own long edges and any amount of texture."""
    height = np.abs(bands)
    return float(np.sum((height[height > 5 * noise].astype(float) - 2 * noise) ** 6))
