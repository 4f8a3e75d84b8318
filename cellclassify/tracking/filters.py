"""Small filters and robust statistics."""

from collections.abc import Iterable

import cv2
import numpy as np

from cellclassify.tracking.clip import Array

GOLDEN = (5**0.5 - 1) / 2  # its multiples, less their whole part, never fall into step with a rhythm


def blur(image: Array, sigma: float) -> Array:
    side = 2 * int(2.5 * sigma + 0.5) + 1
    return cv2.GaussianBlur(image, (side, side), sigma, borderType=cv2.BORDER_REPLICATE)


def quantile(values: Array, share: float) -> float:
    """Of at most some 20,000 of the values. `np.quantile` costs far more, in its call and in its imports."""
    few = values.ravel()[:: values.size // 10_000 | 1]
    rank = int(share * len(few))
    return float(np.partition(few, rank)[rank])


def spread(values: Array) -> float:
    """The standard deviation of the bulk of values that scatter about zero."""
    return 1.48 * quantile(np.abs(values), 0.5)


def weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    total = np.cumsum(weights[order], dtype=float)
    return float(values[order][np.searchsorted(total, total[-1] / 2)])


def median_frame(stack: Iterable[Array]) -> Array:
    """The median over time. A sorting network of whole frames is many times as fast as `np.median`."""
    frames = [frame.copy() for frame in stack]
    spare = np.empty_like(frames[0])
    for sweep in range(len(frames)):
        for i in range(sweep % 2, len(frames) - 1, 2):
            np.minimum(frames[i], frames[i + 1], out=spare)
            np.maximum(frames[i], frames[i + 1], out=frames[i + 1])
            frames[i], spare = spare, frames[i]
    return (frames[len(frames) // 2] + frames[(len(frames) - 1) // 2]) / 2


def wide_median(image: Array, width: float) -> Array:
    """The image without anything much narrower than `width`."""
    # OpenCV's fast median filter takes only 8 bits, so the bulk of the grey range is stretched over them.
    low = quantile(image, 0.002)
    unit = (quantile(image, 0.998) - low) / 255 or 1
    half = min(int(width / 2), 127)

    def median(values: Array, border: int) -> Array:
        levels = np.clip((values - low) / unit + 0.5, 0, 255).astype(np.uint8)
        padded = cv2.copyMakeBorder(levels, half, half, half, half, border)
        return cv2.medianBlur(padded, 2 * half + 1)[half:-half, half:-half].astype(np.float32) * unit + low

    # Mirroring the border flattens the light's fall towards it, but repeating the border would blow up
    # whatever lies on it. So the first result serves to remove such things for the second.
    rough = median(image, cv2.BORDER_REFLECT)
    limit = 3 * spread(image - rough)
    return blur(median(np.clip(image, rough - limit, rough + limit), cv2.BORDER_REPLICATE), 1)
