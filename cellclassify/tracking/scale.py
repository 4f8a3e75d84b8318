"""A first guess at the cells' size: the scale at which moving things stand out most."""

import cv2
import numpy as np

from cellclassify.tracking.background import find_still, median_frame, spread
from cellclassify.tracking.clip import Array

BLOB_WIDTH = 5  # points: the blob to which one level of the pyramid answers most


def guess_size(frames: list[Array], keep_still: bool) -> float | None:
    """In pixels and good to a factor of two, or None if nothing stands out from the noise."""
    pyramid = [frames]
    while min(pyramid[-1][0].shape) >= 8:
        finer = pyramid[-1]
        # Whole grey levels would be too coarse once the noise is averaged away.
        pyramid.append([cv2.pyrDown(f if f.size > 200_000 else f.astype(np.float32)) for f in finer])
    best, size = 0.0, None
    for level in reversed(range(len(pyramid) - 1)):
        first = _band(pyramid[level][0])
        if _prominence(first, spread(first)) < best / 2:
            continue  # even with its still things this level cannot win, and fine levels are slow
        bands = np.array([first, *map(_band, pyramid[level][1:])])
        usual = median_frame(bands)
        noise = spread(bands - usual) if first.size < 2000 else spread(bands)  # one cell may fill a small one
        if not keep_still:
            bands = _without(usual * find_still(bands, BLOB_WIDTH), bands)
        if (score := _prominence(bands, noise) / len(frames)) > best:
            best, size = score, BLOB_WIDTH * 2.0**level
    return size


def _band(image: Array) -> Array:
    image = image.astype(np.float32)
    fine, coarse = (
        cv2.GaussianBlur(image, (side, side), sigma, borderType=cv2.BORDER_REPLICATE)
        for side, sigma in ((5, 1), (11, 2))
    )
    return fine - coarse


def _without(still: Array, bands: Array) -> Array:
    """The bands less the still pattern, whose brightness may flicker."""
    return np.sign(bands) * np.maximum(np.abs(bands - still) - 0.3 * np.abs(still), 0)


def _prominence(bands: Array, noise: float) -> float:
    """A high power, so that a few whole cells outweigh their own long edges and any amount of texture."""
    height = np.abs(bands)
    return float(np.sum((height[height > 5 * noise].astype(float) - 2 * noise) ** 6))
