"""Small image filters and robust statistics."""

from collections.abc import Iterable, Sequence

import cv2
import numpy as np

from cellclassify.tracking.arrays import Image, Positions, Reals

MAD_TO_DEVIATION = 1.48  # for normal noise
ENOUGH_VALUES = 10_000  # for a quantile
BATCH_POINTS = 1_000_000  # of the frames that are worked on at once
MEDIAN_POINTS = 40_000  # of a strip of frames that fits the processor's cache
RIM = 3  # points
LARGE_IMAGE = 400_000  # points: a larger image is halved in its own pixel type, which is faster


def blur(image: Image, sigma: float) -> Image:
    """A Gaussian blur, with `sigma` in points."""
    side = 2 * int(2.5 * sigma + 0.5) + 1
    return cv2.GaussianBlur(image, (side, side), sigma, borderType=cv2.BORDER_REPLICATE)


def grow(mask: Image, radius: int) -> Image:
    """A mask with everything within `radius` points of it, along rows and columns."""
    return cv2.dilate(mask.view(np.uint8), np.ones((2 * radius + 1,) * 2, np.uint8)).view(bool)


def halve(image: Image) -> Image:
    """The next level of an image pyramid: the mean of each square of four points."""
    height, width = image.shape[0] // 2, image.shape[1] // 2
    if image.size < LARGE_IMAGE:
        image = image.astype(np.float32, copy=False)
    return cv2.resize(image[: 2 * height, : 2 * width], (width, height), interpolation=cv2.INTER_AREA)


def double(image: Image) -> Image:
    """The level before an image pyramid's first, for objects of two or three pixels."""
    return cv2.resize(image.astype(np.float32), None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)


def shrink(image: Image, level: int) -> Image:
    """An image halved `level` times."""
    for _ in range(level):
        image = halve(image)
    return image


def shifted(image: Image, shift: complex) -> Image:
    """The image moved by so many points."""
    move = np.array([[1, 0, shift.real], [0, 1, shift.imag]])
    return cv2.warpAffine(image, move, image.shape[::-1], borderMode=cv2.BORDER_REPLICATE)


def to_pixels(points: Positions, level: int) -> Positions:
    """Positions in a pyramid's `level` as positions in the full image."""
    return (points + (0.5 + 0.5j)) * 2**level - (0.5 + 0.5j)


def to_level(pixels: Positions, level: int) -> Positions:
    """The inverse of `to_pixels`."""
    return to_pixels(pixels, -level)


def quantile(values: Image, share: float) -> float:
    """A quantile of an even selection of the values. `np.quantile` costs far more."""
    few = values.ravel()[:: values.size // ENOUGH_VALUES | 1]
    rank = min(int(share * len(few)), len(few) - 1)
    return float(np.partition(few, rank)[rank])


def spread(values: Image) -> float:
    """The standard deviation of the bulk of values that scatter about zero."""
    return MAD_TO_DEVIATION * quantile(np.abs(values.ravel()[:: values.size // ENOUGH_VALUES | 1]), 0.5)


def strongest(stack: Iterable[Image]) -> float:
    """A frame's usual maximum, leaving out the border, where cameras write their counters into pixels."""
    return quantile(np.array([frame[RIM:-RIM, RIM:-RIM].max() for frame in stack]), 0.5)


def weighted_median(values: Reals, weights: Reals) -> float:
    """The value with half of the weight on each side."""
    order = np.argsort(values)
    total = np.cumsum(weights[order], dtype=float)
    return float(values[order][np.searchsorted(total, total[-1] / 2)])


def batches(stack: Image | Sequence[Image]) -> list[slice]:
    """Runs of frames to work on at once: enough to hide Python's overhead, and few enough to spare memory."""
    count = max(1, BATCH_POINTS // stack[0].size)
    return [slice(start, start + count) for start in range(0, len(stack), count)]


def median_frame(stack: Image) -> Image:
    """The median over time. An odd-even sorting network of whole frames is much faster than `np.median`."""
    if stack[0].size > MEDIAN_POINTS and (half := len(stack[0]) // 2):  # in strips, which fit the cache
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
    """The median over a square of `width` points: the image without anything much narrower than that."""
    small = shrink(image, level := 2 if min(image.shape) >= width / 2 else 0)
    # OpenCV's fast median filter takes only 8 bits, so the bulk of the grey range is stretched over them.
    low = quantile(small, 0.002)
    unit = (quantile(small, 0.998) - low) / 255 or 1
    half = width // 2 ** (level + 1)

    def median(values: Image, border: int) -> Image:
        levels = np.clip((values - low) / unit + 0.5, 0, 255).astype(np.uint8)
        padded = cv2.copyMakeBorder(levels, half, half, half, half, border)
        return cv2.medianBlur(padded, 2 * half + 1)[half:-half, half:-half].astype(np.float32) * unit + low

    # Mirroring the border flattens the light's fall towards it, but repeating the border would blow up
    # whatever lies on it. So the first result serves to remove such things for the second.
    rough = median(small, cv2.BORDER_REFLECT)
    limit = 3 * spread(small - rough)
    smooth = blur(median(np.clip(small, rough - limit, rough + limit), cv2.BORDER_REPLICATE), 1)
    return cv2.resize(smooth, image.shape[::-1], interpolation=cv2.INTER_LINEAR)
