"""What a frame would look like without its cells.

A median over time would erase a cell that hardly moves, and a median over space would leave dirt and walls.
So the first is used where the picture is perfectly still, and the second everywhere else.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from cellclassify.tracking.clip import Array

STILL_SHIFT = 0.003  # of a cell's size: what moves less is still
LAMP_RANGE = 3  # a frame this many times brighter or darker than usual is blank


def blur(image: Array, sigma: float) -> Array:
    side = 2 * int(2.5 * sigma + 0.5) + 1
    return cv2.GaussianBlur(image, (side, side), sigma)


def spread(values: Array) -> float:
    """The standard deviation of the bulk of values that scatter about zero."""
    return 1.48 * float(np.median(np.abs(values.ravel()[:: values.size // 20_000 | 1])))


def median_frame(stack: Array) -> Array:
    """The median over time. A sorting network of whole frames is ten times as fast as `np.median`."""
    frames = list(stack)
    for sweep in range(len(frames)):
        for i in range(sweep % 2, len(frames) - 1, 2):
            frames[i : i + 2] = np.minimum(*frames[i : i + 2]), np.maximum(*frames[i : i + 2])
    return (frames[len(frames) // 2] + frames[(len(frames) - 1) // 2]) / 2


def find_still(details: Array, size: float) -> Array:
    """Where most of these band-passed frames show the same pattern, at whatever brightness."""

    def around(image: Array) -> Array:
        return cv2.blur(image, (int(size) | 1,) * 2)

    usual = median_frame(details)
    energy = around(usual**2) + np.float32(1e-20)
    change = median_frame(np.array([around(d * d) - around(d * usual) ** 2 / energy for d in details]))
    noise = np.quantile(change[::2, ::2], 0.25)
    # A pattern of wavelength about `size`, when shifted by d, changes by 2 pi d / size of itself.
    moving = change > 4 * noise + (2 * np.pi * STILL_SHIFT) ** 2 * energy
    return around(moving.astype(np.float32)) < 0.25


def _wide_median(image: Array, width: float) -> Array:
    """OpenCV's fast median filter takes only 8 bits, so the bulk of the grey range is stretched over them."""
    low, high = np.quantile(image[::2, ::2], [0.002, 0.998]).tolist()
    unit = (high - low) / 255 or 1
    levels = np.clip((image - low) / unit + 0.5, 0, 255).astype(np.uint8)
    half = min(int(width / 2), 127)
    return blur(cv2.medianBlur(levels, 2 * half + 1).astype(np.float32) * unit + low, 1)


@dataclass(frozen=True)
class Background:
    picture: Array
    still: Array  # from 0 to 1: how far `picture` is the median over time
    light: Array | None  # how brightly each point is lit; None in a dark field, which does not tell

    def subtract(self, stack: Array) -> Array:
        """Turn float frames, in place, into their departure from the background under even, steady light."""
        lamp = _lamp(stack, self.picture) if self.light is not None else np.ones(len(stack), np.float32)
        lit = (lamp > 1 / LAMP_RANGE) & (lamp < LAMP_RANGE)
        stack *= 1 / np.where(lit, lamp, 1)[:, None, None]
        stack -= self.picture
        if self.light is not None:
            stack /= self.light
        stack[~lit] = 0
        return stack

    def resampled(self, stack: Array) -> "Background":
        """For the same frames, sampled in another way: sharp still things then look different."""
        change = _steady_median(stack, self.light is not None) - self.picture
        return replace(self, picture=self.picture + self.still * change)


def _steady_median(stack: Array, lit: bool) -> Array:
    usual = median_frame(stack)
    return (
        median_frame(stack / np.maximum(_lamp(stack, usual), 1 / LAMP_RANGE)[:, None, None]) if lit else usual
    )


def _lamp(stack: Array, usual: Array) -> Array:
    """Each frame's brightness as a share of the usual."""
    every = max(1, int(np.sqrt(usual.size / 500)))
    few = np.s_[..., ::every, ::every]
    change = np.sort((stack[few] - usual[few]).reshape(len(stack), -1))
    third = change.shape[1] // 3
    return 1 + change[:, third : -third or None].mean(axis=1) / np.median(usual[few])


def estimate_background(stack: Array, size: float, keep_still: bool) -> Background:
    """From float frames spread over the video, in which cells are `size` points wide."""
    level = np.median(stack[:, ::3, ::3])
    lit = bool(level > 0.05 * np.ptp(stack))
    usual = _steady_median(stack, lit)
    smooth, still = _wide_median(usual, 6 * size), np.zeros_like(usual)
    if not keep_still:
        still[:] = find_still(np.array([blur(f, size / 10) - blur(f, size / 3) for f in stack]), size)
        # The margin keeps a resting cell's halo and flat interior out of the background.
        still = blur(cv2.erode(still, np.ones((int(size / 2) | 1,) * 2, np.uint8)), size / 6)
    light = np.clip(smooth / level, 0.5, 1.25) if lit else None
    return Background(smooth + still * (usual - smooth), still, light)
