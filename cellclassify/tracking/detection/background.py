"""Background estimation: what a frame would look like without its cells.

The background starts as the temporal median of the sampled frames. That rightly contains dirt, walls and
scale bars, but it also contains every cell that lingers in one place. So wherever a structure in it moves,
however little, the spatial median replaces it. The module also models the illumination: flicker over time,
vignetting across the frame, and wide shadows that come and go.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from cellclassify.tracking.detection.thresholds import (
    BLANK_FRAME_FACTOR,
    DARK_FIELD,
    DEPARTURE_CONTRAST_LOSS,
    LINGERING_HALO,
    MAX_COVER_FOR_SHADOWS,
    MAX_SHADING_RESIDUAL,
    MAX_UNLIT_RESPONSE,
    MIN_ILLUMINATION,
    MIN_LINGERING_CONTRAST,
    MIN_MOVEMENT_SIGNAL_TO_NOISE,
    MIN_MOVING_EDGE,
    MIN_SHADING,
    MIN_SIGNAL_TO_NOISE,
    MIN_WALL_LENGTH,
    SHADOW_WIDTH,
    SMOOTHING,
    SPATIAL_MEDIAN_WIDTH,
    VIBRATION_PX,
)
from cellclassify.tracking.detection.timestamp_mask import Box, timestamp_mask
from cellclassify.tracking.detections import Flags, Image, Reals
from cellclassify.tracking.images import (
    blur,
    grow,
    median_frame,
    quantile,
    to_pixels,
    typical_maximum,
    wide_median,
)

# This many points are enough to measure a frame's brightness.
FLICKER_POINTS = 500
# This is the lower quartile of the absolute difference of two standard normal values. The lower quartile of
# the difference between two frames measures the noise even where cells cover much of the image.
DIFFERENCE_QUARTILE = 0.45
# The fit of the shading uses about this many points, and this many iterations.
SHADING_POINTS = 1500
SHADING_ROUNDS = 8


@dataclass(frozen=True)
class FlickerModel:
    """Measures the brightness of each frame against a reference, so that flicker can be divided out."""

    reference: Image
    level: float  # This is the median grey level of the background, or 0 in a dark field.

    def brightness(self, stack: Image) -> Reals:
        """Return each frame's brightness relative to the reference.

        It comes from a trimmed mean over the middle third of the differences, which ignores the cells.
        """
        if not self.level:
            return np.ones(len(stack), np.float32)
        every = max(1, int(np.sqrt(self.reference.size / FLICKER_POINTS)))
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
        The relative illumination of each point. It is infinite under a timestamp, which blanks that out.
    flicker
        The model that measures each frame's brightness.
    unlit
        The indices of the points that do not flicker, because they are burnt in or saturated.
    noise
        The standard deviation of the noise in a smoothed frame.
    shows_shadows
        Whether enough of the background is free of cells for shadows to be measured.
    """

    picture: Image
    bare: Image
    light: Image
    flicker: FlickerModel
    unlit: tuple[Image, ...]
    noise: float
    shows_shadows: bool

    def bared(self, where: Flags) -> "Background":
        """Erase the stationary objects at these points, so that they are detected."""
        share = blur(where.astype(np.float32), SMOOTHING)
        return replace(self, picture=self.picture + share * (self.bare - self.picture))

    def subtract(self, stack: Image) -> Image:
        """Subtract the background from frames, and correct for the illumination. Blank frames become 0."""
        brightness = self.flicker.brightness(stack)
        blank = (
            (brightness < 1 / BLANK_FRAME_FACTOR)
            | (brightness > BLANK_FRAME_FACTOR)
            | (np.ptp(stack, axis=(1, 2)) == 0)
        )
        steady = _without_flicker(stack, np.where(blank, 1, brightness), self.unlit)
        steady -= self.picture
        steady /= self.light
        if self.shows_shadows:
            for image in steady:
                image -= _shadows(image)
        steady[blank] = 0
        return steady


def estimate_background(
    stack: Image, level: int, rounding: float, keep_still: bool, timestamps: list[Box]
) -> Background:
    """Estimate the background from frames that are scattered over the video and reduced to `level`.

    The noise is taken to be at least `rounding`. With `keep_still`, the spatial median is used everywhere, so
    that stationary objects are detected too.
    """
    raw = median_frame(stack)
    grey = quantile(raw, 0.5)
    flicker = FlickerModel(raw, grey if grey > DARK_FIELD * (float(stack.max()) - float(stack.min())) else 0)
    brightness = np.maximum(flicker.brightness(stack), 1 / BLANK_FRAME_FACTOR)
    usual, unlit = raw, np.nonzero(np.zeros((1, 1)))
    if np.ptp(brightness) * grey > rounding:
        usual = median_frame(_without_flicker(stack, brightness, unlit))
        if_lit = sum(np.abs(frame - share * usual) for frame, share in zip(stack, brightness, strict=True))
        is_unlit = sum(np.abs(frame - raw) for frame in stack) < if_lit * MAX_UNLIT_RESPONSE
        usual, unlit = np.where(is_unlit, raw, usual), np.nonzero(is_unlit)

    smooth = wide_median(usual, SPATIAL_MEDIAN_WIDTH)
    changes = _without_flicker(stack, brightness, unlit)
    changes -= usual
    in_timestamp = timestamp_mask(timestamps, usual.shape, level)
    for change in changes:
        change[in_timestamp] = 0
        change[:] = blur(change, SMOOTHING)
    noise = max(quantile(np.abs(changes[1] - changes[0]), 0.25) / DIFFERENCE_QUARTILE, rounding)
    lingering, still = _classify_structures(
        blur(usual - smooth, SMOOTHING), changes, noise, VIBRATION_PX / 2**level
    )
    around = grow(lingering, 1) | (grow(lingering, LINGERING_HALO) & ~grow(still, 1))
    light = np.clip(smooth / grey, MIN_ILLUMINATION, 1) if flicker.level else np.ones_like(smooth)
    light[in_timestamp] = np.inf
    return Background(
        usual,
        smooth,
        light,
        flicker,
        unlit,
        noise,
        min(usual.shape) >= SHADOW_WIDTH and lingering.mean() < MAX_COVER_FOR_SHADOWS,
    ).bared(around | keep_still)


def _shadows(image: Image) -> Image:
    """Estimate the features of one frame that are far wider than a cell, by a median over 5 x 5 patches."""
    pitch = SHADOW_WIDTH // 5
    rows, columns = (np.arange(side // pitch) * pitch + pitch // 2 for side in image.shape)
    patches = sum(image[np.ix_(rows + y, columns + x)] for y in (-2, 2) for x in (-2, 2))
    return cv2.resize(cv2.medianBlur(patches / 4, 5), image.shape[::-1], interpolation=cv2.INTER_LINEAR)


def _without_flicker(stack: Image, brightness: Reals, unlit: tuple[Image, ...]) -> Image:
    """Return the frames as floats, with the flicker divided out of all but the `unlit` points."""
    steady = stack.astype(np.float32)
    steady *= (1 / brightness[:, None, None]).astype(np.float32)
    steady[:, unlit[0], unlit[1]] = stack[:, unlit[0], unlit[1]]
    return steady


def _classify_structures(pattern: Image, changes: Image, noise: float, shake: float) -> tuple[Flags, Flags]:
    """Divide the structures in the temporal median into lingering cells and stationary objects.

    `pattern` is the temporal median minus the spatial one, and `changes` are the frames minus the temporal
    median. A structure is a cell if it moves, or is absent from some frame. In case of doubt it is taken for
    a cell, because a stationary track is dropped later on better evidence. Returns a mask of each kind.
    """
    floor = max(MIN_SIGNAL_TO_NOISE * noise, MIN_LINGERING_CONTRAST * typical_maximum(map(np.abs, changes)))
    steepness = cv2.magnitude(
        *(cv2.Sobel(pattern, -1, *axis, ksize=1, scale=0.5) for axis in ((1, 0), (0, 1)))
    )
    lingering = np.zeros(pattern.shape, bool)
    for sign in (1, -1):
        _, labels, boxes, _ = cv2.connectedComponentsWithStats((sign * pattern > floor).view(np.uint8))
        inside = np.flatnonzero(labels)
        thing, own = labels.ravel()[inside], pattern.ravel()[inside]

        def mean(values: Reals, thing: Image = thing, boxes: Image = boxes) -> Reals:
            return np.bincount(thing, values, len(boxes)) / np.maximum(boxes[:, cv2.CC_STAT_AREA], 1)

        seen = changes.reshape(len(changes), -1)[:, inside]
        energy = mean(own * own) + 1e-30
        gains = np.array([mean(change * own) for change in seen]) / energy
        slope = steepness.ravel()[inside]
        limit = (MIN_MOVEMENT_SIGNAL_TO_NOISE * noise) ** 2 + (shake * slope) ** 2
        # A change that only scales the structure comes from the light or the focus, and is not movement.
        unexplained = np.minimum(np.abs(seen), np.abs(seen - gains[:, thing] * own))
        # A structure that moves changes along much of its edge, unlike one that a cell crosses.
        altered = [mean(slope**2 * (change**2 > limit)) for change in unexplained]
        moves = np.sort(altered, axis=0)[-1 - len(seen) // 4] > MIN_MOVING_EDGE * mean(slope**2)
        is_cell = (moves | (gains.min(axis=0) < -DEPARTURE_CONTRAST_LOSS)) & ~_is_wall(boxes, pattern.shape)
        lingering.ravel()[inside] |= is_cell[thing]
    return lingering, (np.abs(pattern) > floor) & ~lingering


def _is_wall(boxes: Image, shape: tuple[int, ...]) -> Flags:
    """Mark the bounding boxes that are long and touch the border."""
    corner, sides, frame = boxes[:, :2], boxes[:, 2:4], np.array(shape[::-1])
    at_border = ((corner == 0) | (corner + sides == frame)).any(axis=1)
    return at_border & (sides > np.maximum(MIN_WALL_LENGTH * frame, SPATIAL_MEDIAN_WIDTH)).any(axis=1)


def fit_light(flicker: FlickerModel, level: int) -> Reals:
    """Fit the illumination with a quadratic, and return the coefficients of 1, x, y, x², xy and y² in pixels.

    Registration needs this, because light that falls off across a cell pulls its centre towards the brighter
    side. The fit is by least trimmed squares: it uses the half of the points that it fits best, which leaves
    out the cells. All coefficients are 0 if the illumination is even or cannot be fitted.
    """
    every = max(1, int(np.sqrt(flicker.reference.size / SHADING_POINTS)))
    rows, columns = np.mgrid[
        : flicker.reference.shape[0] : every, : flicker.reference.shape[1] : every
    ].reshape(2, -1)
    pixels, values = to_pixels(columns + 1j * rows, level), flicker.reference[rows, columns]
    x, y = pixels.real, pixels.imag
    terms = np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])
    misfit = np.abs(values - quantile(values, 0.5))
    for _ in range(SHADING_ROUNDS):
        kept = misfit <= quantile(misfit, 0.5)
        coefficients = np.linalg.lstsq(terms[kept], values[kept])[0]
        misfit = np.abs(values - terms @ coefficients)
    change = float(np.ptp(terms @ coefficients))
    return coefficients * float(
        0 < MIN_SHADING * flicker.level < change and quantile(misfit, 0.5) < MAX_SHADING_RESIDUAL * change
    )
