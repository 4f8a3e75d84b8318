"""Image filters and robust statistics that all steps of the tracker share.

Much of the work is done on an image pyramid. Level 0 is the frame itself, and each further level halves its
width and height. A pixel at any level is called a point, and "pixel" always means one of the full frame.
Several functions here replace NumPy's own, which are too slow to call for every frame.
"""

from collections.abc import Iterable, Sequence

import cv2
import numpy as np

from cellclassify.tracking.detections import Image, Positions, Reals

# Many decisions ask whether "nearly all" objects meet some condition. They all mean this share.
NEARLY_ALL = 0.8
# For normal noise, the standard deviation is this many times the median absolute deviation.
MAD_TO_DEVIATION = 1.48
# About this many values are enough to estimate a quantile.
QUANTILE_SAMPLE = 10_000
# An image of this many points is quick to search, and a few of them fit the processor's cache.
SMALL_IMAGE = 100_000


def blur(image: Image, sigma: float, gain: float = 1, out: Image | None = None) -> Image:
    """Apply a Gaussian blur, with `sigma` in points, and multiply the result by `gain`."""
    kernel = cv2.getGaussianKernel(2 * int(2.5 * sigma + 0.5) + 1, sigma, cv2.CV_32F)
    return cv2.sepFilter2D(image, -1, kernel, gain * kernel, out, borderType=cv2.BORDER_REPLICATE)


def grow(mask: Image, radius: int) -> Image:
    """Dilate a mask by `radius` points along its rows and columns."""
    return cv2.dilate(mask.view(np.uint8), np.ones((2 * radius + 1,) * 2, np.uint8)).view(bool)


def halve(image: Image) -> Image:
    """Compute the next level of an image pyramid, as the mean of each square of four points."""
    height, width = image.shape[0] // 2, image.shape[1] // 2
    if image.size < 4 * SMALL_IMAGE:  # A large image is faster to halve in its own pixel type.
        image = image.astype(np.float32, copy=False)
    return cv2.resize(image[: 2 * height, : 2 * width], (width, height), interpolation=cv2.INTER_AREA)


def shrink(image: Image, level: int) -> Image:
    """Halve an image `level` times."""
    return shrink(halve(image), level - 1) if level else image


def to_pixels(points: Positions, level: int) -> Positions:
    """Convert positions at a level of the pyramid to positions in the full frame.

    A negative `level` converts in the other direction.
    """
    return (points + (0.5 + 0.5j)) * 2**level - (0.5 + 0.5j)


def quantile(values: Image, share: float) -> float:
    """Estimate a quantile from a regular subsample, which is far faster than `np.quantile`."""
    few = values.ravel()[:: values.size // QUANTILE_SAMPLE | 1]
    rank = min(int(share * len(few)), len(few) - 1)
    return float(np.partition(few, rank)[rank])


def robust_std(values: Image) -> float:
    """Estimate the standard deviation of values that scatter about zero, from their median absolute value."""
    return MAD_TO_DEVIATION * quantile(np.abs(values.ravel()[:: values.size // QUANTILE_SAMPLE | 1]), 0.5)


def typical_maximum(stack: Iterable[Image]) -> float:
    """Return the median of the frames' maxima, leaving out the border, where cameras write their counters."""
    return quantile(np.array([frame[3:-3, 3:-3].max() for frame in stack]), 0.5)


def weighted_median(values: Reals, weights: Reals) -> float:
    """Return the value that has half of the weight on each side."""
    order = np.argsort(values)
    total = np.cumsum(weights[order], dtype=float)
    return float(values[order][np.searchsorted(total, total[-1] / 2)])


def batches(stack: Image | Sequence[Image]) -> list[slice]:
    """Divide frames into batches that are large enough to hide Python's overhead, and yet spare memory."""
    count = max(1, 10 * SMALL_IMAGE // stack[0].size)
    return [slice(start, start + count) for start in range(0, len(stack), count)]


def median_frame(stack: Image) -> Image:
    """Compute the temporal median with an odd-even sorting network, which is much faster than `np.median`."""
    # Large frames are divided into strips that fit the processor's cache.
    if stack[0].size > SMALL_IMAGE / 2 and (half := len(stack[0]) // 2):
        return np.concatenate([median_frame(stack[:, :half]), median_frame(stack[:, half:])])
    frames = [frame.copy() for frame in stack]
    spare = np.empty_like(frames[0])
    for sweep in range(len(frames)):
        for i in range(sweep % 2, len(frames) - 1, 2):
            np.minimum(frames[i], frames[i + 1], out=spare)
            np.maximum(frames[i], frames[i + 1], out=frames[i + 1])
            frames[i], spare = spare, frames[i]
    return (frames[len(frames) // 2].astype(np.float32) + frames[(len(frames) - 1) // 2]) / 2


def wide_median(image: Image, width: int) -> Image:
    """Apply a median filter `width` points wide, which removes everything much narrower than that."""
    small = shrink(image, level := 2 if min(image.shape) >= width / 2 else 0)
    # OpenCV's fast median filter takes only 8 bits, so the bulk of the grey range is stretched over them.
    low = quantile(small, 0.002)
    unit = (quantile(small, 0.998) - low) / 255 or 1
    half = width // 2 ** (level + 1)

    def median(values: Image) -> Image:
        levels = np.clip((values - low) / unit + 0.5, 0, 255).astype(np.uint8)
        # OpenCV would repeat the border, and so enlarge any object that lies on it.
        padded = cv2.copyMakeBorder(levels, half, half, half, half, cv2.BORDER_REFLECT)
        return cv2.medianBlur(padded, 2 * half + 1)[half:-half, half:-half].astype(np.float32) * unit + low

    # One pass leaves a trace of a large object. So the values that are far from the first result are clipped,
    # and the filter is applied again.
    rough = median(small)
    limit = 3 * robust_std(small - rough)
    smooth = blur(median(np.clip(small, rough - limit, rough + limit)), 1)
    return cv2.resize(smooth, image.shape[::-1], interpolation=cv2.INTER_LINEAR)
