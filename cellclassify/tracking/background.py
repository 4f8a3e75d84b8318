"""What a frame would look like without its cells.

The median over time holds dirt, walls and scale bars, as it should, but also every cell that lingers. So
wherever something in it is seen to move, however little, the median over space takes its place.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from cellclassify.tracking.arrays import Flags, Image, Reals
from cellclassify.tracking.filters import blur, grow, median_frame, quantile, strongest, wide_median
from cellclassify.tracking.writing import Box, cover

SMOOTHING = 1.0  # points: the blur under which objects are looked for, at every level of the pyramid
WIDE = 49  # points: the window of the median over space, some six cells wide
SHADOW = 80  # points: the same for shadows that come and go
CROWDED = 0.15  # of the frame: where lingering things cover more, they would pass for shadows
LAMP_RANGE = 3  # a frame this many times brighter or darker than usual is blank
LAMP_POINTS = 500  # enough to measure a frame's brightness
DARK_FIELD = 0.05  # of the grey range: a darker background does not show how it is lit
DIMMEST = 0.5  # of the usual light: making up for less would blow up the noise
CLEAR = 5  # deviations of the noise by which a thing must stand out
FAINTEST = 0.15  # of the strongest moving things' contrast: what is fainter stays in the background
SHAKE_PX = 0.05  # what moves less is dirt on an apparatus that shakes
ABOVE_NOISE = 2  # times the noise's variance: a change that shows movement
GONE = 0.6  # of its contrast: a thing that loses so much in one frame has left
UNLIT = 1 / 3  # of the change that the lamp would cause: a point that changes less ignores it
QUIET_QUARTER = 0.45  # deviations of the noise that a quarter of its differences stay under, even in a crowd
WALL = 0.5  # of the frame's side: something so long that touches the border is no cell
HALO = 4  # points around a lingering cell that it also lights


@dataclass(frozen=True)
class Lamp:
    """Measures each frame's brightness, so that flicker can be divided out."""

    usual: Image
    level: float  # the background's usual grey level; 0 in a dark field

    def brightness(self, stack: Image) -> Reals:
        """Of each frame, as a share of the usual: from the middle third of its changes."""
        if not self.level:
            return np.ones(len(stack), np.float32)
        every = max(1, int(np.sqrt(self.usual.size / LAMP_POINTS)))
        few = np.s_[..., ::every, ::every]
        change = np.sort((stack[few] - self.usual[few]).reshape(len(stack), -1))
        third = change.shape[1] // 3
        return 1 + change[:, third : -third or None].mean(axis=1) / self.level


@dataclass(frozen=True)
class Background:
    """At one level of the pyramid."""

    picture: Image
    light: Image  # how brightly each point is lit, where 1 is usual; infinite under writing, which hides it
    lamp: Lamp
    unlit: tuple[Image, ...]  # the points that ignore the lamp, being burnt in or saturated
    noise: float  # of a smoothed frame
    shows_shadows: bool  # whether there is enough bare ground to see them by

    def subtract(self, stack: Image) -> Image:
        """Frames as their departure from the background, under even and steady light. Blank ones are 0."""
        brightness = self.lamp.brightness(stack)
        blank = (brightness < 1 / LAMP_RANGE) | (brightness > LAMP_RANGE) | (np.ptp(stack, axis=(1, 2)) == 0)
        steady = _steadied(stack, np.where(blank, 1, brightness), self.unlit)
        steady -= self.picture
        steady /= self.light
        if self.shows_shadows:
            for image in steady:
                image -= _shadows(image)
        steady[blank] = 0
        return steady


def estimate_background(
    stack: Image, level: int, rounding: float, keep_still: bool, writing: list[Box]
) -> Background:
    """From frames spread over the video and shrunk to `level`. `rounding` is the least possible noise."""
    raw = median_frame(stack)
    grey = quantile(raw, 0.5)
    lamp = Lamp(raw, grey if grey > DARK_FIELD * (float(stack.max()) - float(stack.min())) else 0)
    brightness = np.maximum(lamp.brightness(stack), 1 / LAMP_RANGE)
    usual, unlit = raw, np.nonzero(np.zeros((1, 1)))
    if np.ptp(brightness) * grey > rounding:
        usual = median_frame(_steadied(stack, brightness, unlit))
        if_lit = sum(np.abs(frame - share * usual) for frame, share in zip(stack, brightness, strict=True))
        is_unlit = sum(np.abs(frame - raw) for frame in stack) < if_lit * UNLIT
        usual, unlit = np.where(is_unlit, raw, usual), np.nonzero(is_unlit)

    smooth = wide_median(usual, WIDE)
    changes = _steadied(stack, brightness, unlit)
    changes -= usual
    written = cover(writing, usual.shape, level)
    for change in changes:
        change[written] = 0
        change[:] = blur(change, SMOOTHING)
    noise = max(quantile(np.abs(changes[1] - changes[0]), 0.25) / QUIET_QUARTER, rounding)
    lingering, still = _sort_things(blur(usual - smooth, SMOOTHING), changes, noise, SHAKE_PX / 2**level)
    if keep_still:
        picture = smooth
    else:
        around = grow(lingering, 1) | (grow(lingering, HALO) & ~grow(still, 1))
        picture = usual + blur(around.astype(np.float32), SMOOTHING) * (smooth - usual)
    light = np.clip(smooth / grey, DIMMEST, 1) if lamp.level else np.ones_like(smooth)
    light[written] = np.inf
    return Background(
        picture, light, lamp, unlit, noise, min(usual.shape) >= SHADOW and lingering.mean() < CROWDED
    )


def _shadows(image: Image) -> Image:
    """What is far wider than a cell in one frame: a median over 5 x 5 small patches."""
    pitch = SHADOW // 5
    rows, columns = (np.arange(side // pitch) * pitch + pitch // 2 for side in image.shape)
    patches = sum(image[np.ix_(rows + y, columns + x)] for y in (-2, 2) for x in (-2, 2))
    return cv2.resize(cv2.medianBlur(patches / 4, 5), image.shape[::-1], interpolation=cv2.INTER_LINEAR)


def _steadied(stack: Image, brightness: Reals, unlit: tuple[Image, ...]) -> Image:
    """A copy as floats, with the lamp's flicker divided out."""
    steady = np.multiply(stack, 1 / brightness[:, None, None], dtype=np.float32)
    steady[:, unlit[0], unlit[1]] = stack[:, unlit[0], unlit[1]]
    return steady


def _sort_things(pattern: Image, changes: Image, noise: float, shake: float) -> tuple[Flags, Flags]:
    """The things in the median over time that move or are gone in some frame, and those that are still.

    `pattern` is that median less the one over space, and `changes` are the frames less that median. The
    benefit of the doubt goes to movement, since a still track is dropped later on better evidence.
    """
    floor = max(CLEAR * noise, FAINTEST * strongest(map(np.abs, changes)))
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
        # What a mere change of brightness or focus explains is no movement.
        unexplained = [mean(change * change) for change in seen] - gains**2 * energy
        altered = np.sort(unexplained, axis=0)[-1 - len(seen) // 4]  # the upper quartile
        moves = altered > ABOVE_NOISE * noise**2 + shake**2 * mean(steepness.ravel()[inside] ** 2)
        is_cell = (moves | (gains.min(axis=0) < -GONE)) & ~_is_wall(boxes, pattern.shape)
        lingering.ravel()[inside] |= is_cell[thing]
    return lingering, (np.abs(pattern) > floor) & ~lingering


def _is_wall(boxes: Image, shape: tuple[int, ...]) -> Flags:
    """Which of these bounding boxes are long and touch the border."""
    corner, sides, frame = boxes[:, :2], boxes[:, 2:4], np.array(shape[::-1])
    at_border = ((corner == 0) | (corner + sides == frame)).any(axis=1)
    return at_border & (sides > np.maximum(WALL * frame, WIDE)).any(axis=1)
