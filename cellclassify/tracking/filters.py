"""Small filters and robust statistics."""

from collections.abc import Iterable

import cv2
import numpy as np

from cellclassify.tracking.clip import Array


def blur(image: Array, sigma: float) -> Array:
    side = 2 * int(2.5 * sigma + 0.5) + 1
    return cv2.GaussianBlur(image, (side, side), sigma, borderType=cv2.BORDER_REPLICATE)


def spread(values: Array) -> float:
    """The standard deviation of the bulk of values that scatter about zero."""
    return 1.48 * float(np.median(np.abs(values.ravel()[:: values.size // 20_000 | 1])))


def weighted_median(values: Array, weights: Array) -> float:
    return float(np.quantile(values, 0.5, weights=weights.astype(float), method="inverted_cdf"))


def median_frame(stack: Iterable[Array]) -> Array:
    """The median over time. A sorting network of whole frames is many times as fast as `np.median`."""
    frames = list(stack)
    for sweep in range(len(frames)):
        for i in range(sweep % 2, len(frames) - 1, 2):
            frames[i : i + 2] = np.minimum(*frames[i : i + 2]), np.maximum(*frames[i : i + 2])
    return (frames[len(frames) // 2] + frames[(len(frames) - 1) // 2]) / 2


def wide_median(image: Array, width: float) -> Array:
    """OpenCV's fast median filter takes only 8 bits, so the bulk of the grey range is stretched over them."""
    low, high = np.quantile(image[::2, ::2], [0.002, 0.998]).tolist()
    unit = (high - low) / 255 or 1
    levels = np.clip((image - low) / unit + 0.5, 0, 255).astype(np.uint8)
    half = min(int(width / 2), 127)
    return blur(cv2.medianBlur(levels, 2 * half + 1).astype(np.float32) * unit + low, 1)
