"""What a frame would look like without its cells.

A median over time would erase a cell that hardly moves, and a median over space would leave dirt and walls.
So the first is used where the picture is perfectly still, and the second everywhere else.
"""

from dataclasses import dataclass, replace

import numpy as np

from cellclassify.tracking.clip import Array
from cellclassify.tracking.filters import blur, median_frame, quantile, wide_median
from cellclassify.tracking.shading import Shading
from cellclassify.tracking.stillness import find_still

LAMP_RANGE = 3  # a frame this many times brighter or darker than usual is blank


@dataclass(frozen=True)
class Background:
    smooth: Array  # the median over space
    still: Array  # from 0 to 1: how far to take the median over time instead
    light: Array | None  # how brightly each point is lit; None in a dark field, which does not tell
    shading: Shading | None  # the same, smooth enough to correct the light across one cell
    picture: Array
    unlit: tuple[Array, ...]  # the points that ignore the lamp, being burnt in or saturated

    @classmethod
    def estimate(cls, stack: Array, size: float, step: int, keep_still: bool) -> "Background":
        """From frames spread over the video, in which cells are `size` points of `step` pixels wide."""
        usual = median_frame(stack)
        smooth = wide_median(usual, 6 * size)
        still = np.zeros_like(smooth)
        if not keep_still:
            details = np.empty_like(stack)
            for frame, detail in zip(stack, details, strict=True):
                np.subtract(blur(frame, size / 12), blur(frame, size / 4), out=detail)
            still = blur(find_still(details, size, step), size / 6)
            del details
        level = quantile(smooth, 0.5)
        light = np.clip(smooth / level, 0.5, 1) if level > 0.05 * np.ptp(stack) else None
        shading = None if light is None else Shading.fit(usual)
        return cls(smooth, still, light, shading, smooth, ()).with_still_things(stack)

    def with_still_things(self, stack: Array) -> "Background":
        """Take in the dirt as it looks in these frames, which depends on how they were sampled."""
        raw = median_frame(stack)
        lamp = np.maximum(self._lamp(stack, raw), 1 / LAMP_RANGE)
        usual = median_frame(frame / brightness for frame, brightness in zip(stack, lamp, strict=True))
        if_lit = sum(
            np.abs(frame - brightness * usual) for frame, brightness in zip(stack, lamp, strict=True)
        )
        unlit = (sum(np.abs(frame - raw) for frame in stack) < if_lit / 2) & (self.still > 0)
        picture = self.smooth + self.still * (np.where(unlit, raw, usual) - self.smooth)
        return replace(self, picture=picture, unlit=np.nonzero(unlit))

    def subtract(self, stack: Array) -> Array:
        """Turn frames, in place, into their departure from the background under even, steady light."""
        lamp = self._lamp(stack, self.picture)
        blank = (lamp < 1 / LAMP_RANGE) | (lamp > LAMP_RANGE)
        stack[:, self.unlit[0], self.unlit[1]] *= lamp[:, None]
        stack *= 1 / np.where(blank, 1, lamp)[:, None, None]
        stack -= self.picture
        if self.light is not None:
            stack /= self.light
        stack[blank] = 0
        return stack

    def _lamp(self, stack: Array, usual: Array) -> Array:
        """Each frame's brightness as a share of the usual."""
        if self.light is None:
            return np.ones(len(stack), np.float32)
        every = max(1, int(np.sqrt(usual.size / 500)))
        few = np.s_[..., ::every, ::every]
        change = np.sort((stack[few] - usual[few]).reshape(len(stack), -1))
        third = change.shape[1] // 3
        return 1 + change[:, third : -third or None].mean(axis=1) / quantile(self.smooth[few], 0.5)
