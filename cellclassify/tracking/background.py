"""What a frame would look like without its cells.

A median over time would erase a cell that hardly moves, and a median over space would leave dirt and walls.
So the first is used where the picture is perfectly still, and the second everywhere else.
"""

from dataclasses import dataclass, replace

import numpy as np

from cellclassify.tracking.clip import Array
from cellclassify.tracking.filters import blur, median_frame, quantile, wide_median
from cellclassify.tracking.stillness import find_still

LAMP_RANGE = 3  # a frame this many times brighter or darker than usual is blank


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
    return 1 + change[:, third : -third or None].mean(axis=1) / quantile(usual[few], 0.5)


def estimate_background(stack: Array, size: float, step: float, keep_still: bool) -> Background:
    """From float frames spread over the video, in which cells are `size` points of `step` pixels wide."""
    level = quantile(stack, 0.5)
    lit = bool(level > 0.05 * np.ptp(stack))
    usual = _steady_median(stack, lit)
    smooth, still = wide_median(usual, 6 * size), np.zeros_like(usual)
    if not keep_still:
        details = np.array([blur(frame, size / 12) - blur(frame, size / 4) for frame in stack])
        still = blur(find_still(details, size, step), size / 6)
    light = np.clip(smooth / level, 0.5, 1) if lit else None
    return Background(smooth + still * (usual - smooth), still, light)
