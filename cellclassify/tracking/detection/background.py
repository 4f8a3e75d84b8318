"""Background estimation: what a frame would look like without its cells.

The background starts as the temporal median of the sampled frames. That rightly contains dirt, walls and
scale bars, but it also contains every cell that lingers in one place. So wherever a structure moves, however
little, the spatial median of its surroundings is used instead. The module also models the illumination:
flicker over time, and vignetting across the frame.

Frames are halved `level` times in width and height (an image pyramid), and a pixel of such a reduced frame is
called a point.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from cellclassify.tracking.detection.timestamp_mask import Box, timestamp_mask
from cellclassify.tracking.detections import Flags, Image, Reals
from cellclassify.tracking.frames import BLANK_FRAME_FACTOR
from cellclassify.tracking.images import (
    blur,
    grow,
    median_frame,
    quantile,
    typical_maximum,
    wide_median,
)
from cellclassify.tracking.light import fit_vignetting, vignetting_at

# Images are blurred with a Gaussian of this standard deviation, in points, before objects are looked for.
SMOOTHING = 1.0
# An object must stand out by this many standard deviations of the noise. From theory: pure noise then gives
# about one object in a million points.
MIN_SIGNAL_TO_NOISE = 5
# The spatial median is taken over a square of this side, in points, which is about six cells.
SPATIAL_MEDIAN_WIDTH = 49
# A background below this fraction of the range of grey levels is too dark to show the illumination.
DARK_FIELD = 0.05
# Vignetting is corrected down to this fraction of the median illumination. A stronger correction would
# amplify the noise too much.
MIN_ILLUMINATION = 0.5
# A structure stays in the background if its contrast is below this fraction of the strongest change in
# a typical frame.
MIN_LINGERING_CONTRAST = 0.1
# A structure moves if this fraction of its edge changes in at least a quarter of the frames. A change counts
# only if it exceeds what noise and a vibration of VIBRATION_PX pixels would cause.
MIN_MOVING_EDGE = 1 / 3
VIBRATION_PX = 0.05
# A structure that loses this fraction of its contrast in any sampled frame is a cell that has left.
DEPARTURE_CONTRAST_LOSS = 0.6
# The background is also replaced within this many points of a lingering cell, to cover its halo.
LINGERING_HALO = 4


@dataclass(frozen=True)
class FlickerModel:
    """Measures the brightness of each frame against a reference, so that flicker can be divided out."""

    reference: Image
    level: float  # This is the median grey level of the background, or 0 in a dark field.

    def brightness(self, stack: Image) -> Reals:
        """Return each frame's brightness relative to the reference.

        Only the middle third of the differences from the reference is averaged, so that cells do not count.
        """
        if not self.level:
            return np.ones(len(stack), np.float32)
        every = max(1, int(np.sqrt(self.reference.size / 500)))  # About 500 points are enough.
        few = np.s_[..., ::every, ::every]
        change = np.sort((stack[few] - self.reference[few]).reshape(len(stack), -1))
        third = change.shape[1] // 3
        return 1 + change[:, third : -third or None].mean(axis=1) / self.level


@dataclass(frozen=True)
class Background:
    """The background at one level of the image pyramid.

    Attributes
    ----------
    picture
        The scene without its cells.
    bare
        The scene without any object, not even a stationary one. This is the spatial median.
    light
        The relative illumination of each point. It is infinite under a timestamp, so that dividing by it
        erases the timestamp.
    flicker
        The model that measures each frame's brightness.
    unlit
        The indices of the points that do not flicker, because they are burnt in or saturated.
    noise
        The standard deviation of the noise in a smoothed frame.
    """

    picture: Image
    bare: Image
    light: Image
    flicker: FlickerModel
    unlit: tuple[Image, ...]
    noise: float

    def bared(self, where: Flags) -> "Background":
        """Erase the stationary objects at these points from the background, so that they are detected."""
        share = blur(where.astype(np.float32), SMOOTHING)
        return replace(self, picture=self.picture + share * (self.bare - self.picture))

    def subtract(self, stack: Image) -> Image:
        """Subtract the background from frames, and correct for the illumination. Blank frames become 0."""
        brightness = self.flicker.brightness(stack)
        blank = (brightness < 1 / BLANK_FRAME_FACTOR) | (brightness > BLANK_FRAME_FACTOR)
        blank |= np.ptp(stack, axis=(1, 2)) == 0
        steady = _without_flicker(stack, np.where(blank, 1, brightness), self.unlit)
        steady -= self.picture
        steady /= self.light
        steady[blank] = 0
        return steady


def estimate_background(
    stack: Image, level: int, rounding: float, keep_still: bool, timestamps: list[Box]
) -> Background:
    """Estimate the background from frames that are scattered over the video and reduced to `level`.

    The noise is taken to be at least `rounding`, the noise that comes from rounding the grey levels. With
    `keep_still`, the spatial median is used everywhere, so that stationary objects are detected too.
    """
    raw = median_frame(stack)
    grey = quantile(raw, 0.5)
    flicker = FlickerModel(raw, grey if grey > DARK_FIELD * (float(stack.max()) - float(stack.min())) else 0)
    brightness = np.maximum(flicker.brightness(stack), 1 / BLANK_FRAME_FACTOR)
    usual, unlit = raw, np.nonzero(np.zeros((1, 1)))
    if np.ptp(brightness) * grey > rounding:
        usual = median_frame(_without_flicker(stack, brightness, unlit))
        if_lit = sum(np.abs(frame - share * usual) for frame, share in zip(stack, brightness, strict=True))
        # A point that is burnt in or saturated is far steadier if the flicker is not divided out of it.
        is_unlit = sum(np.abs(frame - raw) for frame in stack) < if_lit / 3
        usual, unlit = np.where(is_unlit, raw, usual), np.nonzero(is_unlit)

    # A median flattens the top of a curved field, so the vignetting is taken out first.
    vignetting = fit_vignetting(usual, flicker.level, level)
    curved = flicker.level * vignetting_at(vignetting, usual.shape, level)
    smooth = curved + wide_median(usual - curved, SPATIAL_MEDIAN_WIDTH)
    changes = _without_flicker(stack, brightness, unlit)
    changes -= usual
    in_timestamp = timestamp_mask(timestamps, usual.shape, level)
    for change in changes:
        change[in_timestamp] = 0
        change[:] = blur(change, SMOOTHING)
    # The lower quartile of the absolute difference of two frames is 0.45 times the standard deviation of the
    # noise. Unlike the median, it holds even where cells cover much of the image.
    noise = max(quantile(np.abs(changes[1] - changes[0]), 0.25) / 0.45, rounding)
    lingering, still = _classify_structures(blur(usual - smooth, SMOOTHING), changes, noise, level)
    around = grow(lingering, 1) | (grow(lingering, LINGERING_HALO) & ~grow(still, 1))
    light = np.clip(smooth / grey, MIN_ILLUMINATION, 1) if flicker.level else np.ones_like(smooth)
    light[in_timestamp] = np.inf
    return Background(usual, smooth, light, flicker, unlit, noise).bared(around | keep_still)


def _without_flicker(stack: Image, brightness: Reals, unlit: tuple[Image, ...]) -> Image:
    """Return the frames as floats, with the flicker divided out of all but the `unlit` points."""
    steady = stack.astype(np.float32)
    steady *= (1 / brightness[:, None, None]).astype(np.float32)
    steady[:, unlit[0], unlit[1]] = stack[:, unlit[0], unlit[1]]
    return steady


def _classify_structures(pattern: Image, changes: Image, noise: float, level: int) -> tuple[Flags, Flags]:
    """Divide the structures in the temporal median into lingering cells and stationary objects.

    `pattern` is the temporal median minus the spatial one, and `changes` are the frames minus the temporal
    median. A structure is a cell if it moves, or is absent from some frame. In case of doubt it is taken for
    a cell, because a stationary track is dropped later on better evidence. Returns a mask of the lingering
    cells, and a mask of the stationary objects.
    """
    floor = max(MIN_SIGNAL_TO_NOISE * noise, MIN_LINGERING_CONTRAST * typical_maximum(map(np.abs, changes)))
    gradient = (cv2.Sobel(pattern, -1, *axis, ksize=1, scale=0.5) for axis in ((1, 0), (0, 1)))
    steepness = cv2.magnitude(*gradient)
    lingering = np.zeros(pattern.shape, bool)
    for sign in (1, -1):
        _, labels, boxes, _ = cv2.connectedComponentsWithStats((sign * pattern > floor).view(np.uint8))
        inside = np.flatnonzero(labels)
        structure, own = labels.ravel()[inside], pattern.ravel()[inside]

        def mean(values: Reals, structure: Image = structure, boxes: Image = boxes) -> Reals:
            return np.bincount(structure, values, len(boxes)) / np.maximum(boxes[:, cv2.CC_STAT_AREA], 1)

        seen = changes.reshape(len(changes), -1)[:, inside]
        energy = mean(own * own) + 1e-30
        gains = np.array([mean(change * own) for change in seen]) / energy
        slope = steepness.ravel()[inside]
        limit = (2 * noise) ** 2 + (VIBRATION_PX / 2**level * slope) ** 2
        # A change that only scales the structure comes from the light or the focus, and is not movement.
        unexplained = np.minimum(np.abs(seen), np.abs(seen - gains[:, structure] * own))
        # A moving structure changes along much of its edge. A passing cell changes only a short part
        # of the edge.
        altered = [mean(slope**2 * (change**2 > limit)) for change in unexplained]
        moves = np.sort(altered, axis=0)[-1 - len(seen) // 4] > MIN_MOVING_EDGE * mean(slope**2)
        is_cell = moves | (gains.min(axis=0) < -DEPARTURE_CONTRAST_LOSS)
        lingering.ravel()[inside] |= is_cell[structure]
    return lingering, (np.abs(pattern) > floor) & ~lingering
