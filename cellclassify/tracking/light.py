"""Changes of the illumination: sudden steps, moving shadows, vignetting, fading and alternating frames.

A sudden change, such as a lamp that is switched on, divides a video into stretches that each need their own
background. It is noticed between two sampled frames, and its frame is then found by bisection. Shadows and
vignetting are smooth surfaces, which robust regression fits while it ignores the cells. Bleaching makes the
cells' contrast decay exponentially. Flicker from frame to frame is left to `detection.background`.
"""

from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from cellclassify.io.video import Video
from cellclassify.tracking.detections import Image, Integers, Reals
from cellclassify.tracking.frames import N_CONSECUTIVE_FRAMES, Clip, LightCorrection, Pyramid
from cellclassify.tracking.images import (
    NEARLY_ALL,
    SMALL_IMAGE,
    halve,
    quantile,
    robust_std,
    to_pixels,
    wide_median,
)

# A change of the light is ignored if it is below this fraction of the grey level.
MIN_LIGHT_CHANGE = 0.05
# A sudden change is at least this many times as large as the flicker. The same number limits its
# duration: a change is sudden only if it is complete within about that many frames.
SUDDEN_FACTOR = 3
# Each stretch needs detectors of its own, so no more changes than this are looked for.
MAX_LIGHT_CHANGES = 12
# Shadows are smooth over this fraction of the frame's longer side. Anything narrower is an object.
SHADOW_WIDTH = 1 / 7
# A shadow is brightened by at most this factor. If it dims only the background, the cells in it are
# brightened too, and a larger factor would widen their outlines until they pass for two cells in contact.
MAX_SHADOW_GAIN = 1.5
# The cells fade if their contrast changes steadily, and by at least this factor.
MIN_FADING = 1.5


@dataclass(frozen=True)
class Fading:
    """The cells' contrast relative to their usual one: exp(`offset` + `rate` times the frame's index)."""

    rate: float = 0
    offset: float = 0

    def at(self, frames: Integers | Reals) -> Reals:
        """Return the relative contrast in these frames."""
        return np.exp(self.offset + self.rate * frames).astype(np.float32)

    def times(self, gain: float) -> "Fading":
        """Return this fading with the contrast multiplied by `gain` in every frame."""
        return Fading(self.rate, self.offset + np.log(gain))


def fit_fading(frames: Reals, peaks: Reals) -> Fading:
    """Fit an exponential to the cells' peaks in some frames, with the Theil-Sen estimator.

    There is no fading unless the peaks change steadily, and by at least the factor MIN_FADING.
    """
    if (n := len(frames)) < 2:
        return Fading()
    earlier, later = np.triu_indices(len(frames), 1)
    rates = np.log(peaks[later] / peaks[earlier]) / (frames[later] - frames[earlier])
    rate = float(np.median(rates))
    # This is the Mann-Kendall test for a trend, at the level of 1%.
    is_steady = abs(np.sign(rates).sum()) > 2.58 * np.sqrt(n * (n - 1) * (2 * n + 5) / 18)
    if not is_steady or abs(rate) * np.ptp(frames) < np.log(MIN_FADING):
        return Fading()
    return Fading(rate, -rate * float(frames.mean()))


def find_light_changes(video: Video, clip: Clip, scattered: Pyramid) -> list[int]:
    """Return the first frame after each sudden change of the light."""
    opening = list(clip.read(video, clip.frames[:N_CONSECUTIVE_FRAMES]))
    light = dict(zip(scattered.indices.tolist(), map(_light_of, scattered.images), strict=True))
    light |= zip(clip.frames, map(_light_of, opening), strict=False)

    def change(one: int, other: int) -> float:
        """Return the 80th percentile, over the patches, of the change in brightness between two frames."""
        for index in {one, other} - light.keys():
            light[index] = _light_of(clip.frame(video, index))
        return float(np.quantile(np.abs(light[other] - light[one]), NEARLY_ALL))

    flicker = np.median([change(*pair) for pair in pairwise(clip.frames[: len(opening)])])
    least = max(_least_change(scattered), SUDDEN_FACTOR * flicker)
    changes, waiting = list[int](), list(pairwise(sorted({*light, clip.frames[-1]})))
    while waiting and len(changes) < MAX_LIGHT_CHANGES:
        before, after = start, stop = waiting.pop(0)
        if (total := change(start, stop)) <= least:
            continue
        # Halving the interval halves a gradual change, while a sudden change stays whole in one
        # of the halves.
        sudden = max(least, total / SUDDEN_FACTOR)
        while after - before > 1 and change(before, after) > sudden:
            middle = (before + after) // 2
            before, after = max((before, middle), (middle, after), key=lambda pair: change(*pair))
        if change(before, after) > sudden:
            changes.append(after)
            waiting += [(start, before), (after, stop)]
    return sorted(changes)


def fit_spots(video: Video, clip: Clip, stretches: list[range]) -> LightCorrection | None:
    """Return a function that subtracts the spots of light that are switched on or off, if there are any.

    The edge of a spot would hide the slow cells that lie on it. The frames on either side of the change show
    those cells in nearly the same place, so their difference shows the spot alone.
    """
    spots = {}
    for pair in pairwise(stretches):
        last, first = (clip.frame(video, index).astype(np.float32) for index in (pair[0][-1], pair[1][0]))
        before, after = _light_of(last), _light_of(first)
        # A spot leaves most of the field as it was, unlike a lamp or a blank frame.
        if abs(np.median(after - before)) < MIN_LIGHT_CHANGE * np.median(np.minimum(before, after)):
            is_switched_on = after.std() > before.std()
            spot = _without_cells(first - last)
            spots[pair[int(is_switched_on)]] = spot if is_switched_on else -spot

    def without_spots(frame: Image, index: int) -> Image:
        return next((frame - spot for frames, spot in spots.items() if index in frames), frame)

    return without_spots if spots else None


def _without_cells(change: Image) -> Image:
    """Remove the traces of moving cells from the difference of two consecutive frames.

    A slow cell leaves only thin rims, which a narrow median filter removes without shifting the edge of a
    spot. A fast cell leaves its whole shape, which only a wide filter removes. The wide filter would shift a
    curved edge. So the narrow filter is used, and each pixel is then clipped between the local minimum and
    maximum of the result of the wide filter.
    """
    narrow = cv2.resize(cv2.medianBlur(halve(change), 5), change.shape[::-1], interpolation=cv2.INTER_CUBIC)
    width = min(change.shape) // 4
    wide, nearby = wide_median(change, max(width, 8)), np.ones((width // 4 | 1,) * 2, np.uint8)
    return np.asarray(np.clip(narrow, cv2.erode(wide, nearby), cv2.dilate(wide, nearby)))


def _least_change(samples: Pyramid) -> float:
    """Return the least change of the light that counts, in grey levels."""
    few = samples.at(0)[:, ::8, ::8]
    scale = np.maximum(abs(few.mean(axis=(1, 2))), np.ptp(few, axis=(1, 2)))
    return MIN_LIGHT_CHANGE * float(np.median(scale))


def _light_of(frame: Image, patches: int = 8, points: int = 9) -> Reals:
    """Return the brightness of each patch of a `patches` x `patches` grid over the frame.

    It is the median of `points` x `points` pixels of the patch, so cells hardly affect it.
    """
    middles = (np.arange(patches * points) + 0.5) / (patches * points)
    rows, columns = ((middles * side).astype(int) for side in frame.shape)
    samples = frame[rows][:, columns].reshape(patches, points, patches, points).swapaxes(1, 2)
    return np.sort(samples.reshape(patches**2, -1).astype(np.float32))[:, points**2 // 2]


def _robust_fit(terms: Reals, values: Reals, cautious: bool = True) -> Reals:
    """Fit a sum of `terms` by reweighted least squares, with Cauchy errors and a standard normal prior.

    A `cautious` fit takes the values to be three times as noisy as they seem, and so stays closer to 0.
    """
    misfit = values - quantile(values, 0.5)
    for _ in range(5):
        # A misfit of three standard deviations halves the weight.
        weighted = terms.T / (misfit**2 + (3 * robust_std(misfit)) ** 2 + 1e-8) * (1 if cautious else 3**2)
        coefficients = np.linalg.solve(weighted @ terms + np.eye(terms.shape[1]), weighted @ values)
        misfit = values - terms @ coefficients
    return np.asarray(coefficients)


def fit_shadows(samples: Pyramid) -> LightCorrection | None:
    """Return a function that divides the moving shadows out of a frame, if the samples show any.

    The light in each frame is the usual light times a smooth field. That field is modelled as a Gaussian
    process, and is expanded in the leading eigenvectors of its covariance along each axis.
    """
    shape, patches, axes = samples.images[0].shape, 24, []
    for side in shape:
        places = np.linspace(0, side / max(shape) / SHADOW_WIDTH, patches)
        variances, waves = np.linalg.eigh(np.exp(-((places[:, None] - places) ** 2) / 2))
        axes.append((waves * np.sqrt(np.abs(variances)))[:, -8:])
    terms = MIN_LIGHT_CHANGE * np.kron(*axes)
    lights = np.array([_light_of(frame, patches, 5) for frame in samples.images])

    def field(ratio: Reals, cautious: bool = False) -> Reals:
        """Return the smooth part of a ratio of brightnesses, without the flicker of the whole frame."""
        change = np.log(np.maximum(ratio, 1e-3))
        coefficients = _robust_fit(terms, change - quantile(change, 0.5), cautious)
        return np.exp(terms @ coefficients, dtype=np.float32)

    if (usual := np.median(lights, axis=0)).min() <= 0:
        return None
    # A cautious fit decides whether there are shadows, because a close fit could take a large cell for one.
    # It would leave the darkest part of a shadow in the frames, so a close fit then removes them.
    fields = np.array([field(light / usual, cautious=True) for light in lights])
    if np.median(np.ptp(fields, axis=1)) * np.median(usual) < 2 * _least_change(samples):
        return None
    # The first estimate of the usual light has creases where shadows crossed, so it is made again with the
    # shadows divided out. The result still holds the shading that all frames share, which is divided out too.
    usual = np.median(lights / fields, axis=0)
    usual /= field(usual)

    def without_shadows(frame: Image, _: int) -> Image:
        light = field(_light_of(frame, patches, 5) / usual).reshape(patches, patches)
        gain = np.minimum(1 / light, MAX_SHADOW_GAIN)
        return np.asarray(frame * cv2.resize(gain, shape[::-1], interpolation=cv2.INTER_CUBIC))

    return without_shadows


def fit_vignetting(background: Image, grey: float, level: int) -> Reals:
    """Fit the light with a quadratic, and return the coefficients of 1, x, y, x², xy and y² in pixels.

    Registration needs this, because light that falls off across a cell pulls its centre towards the brighter
    side. All coefficients are 0 if the light is uniform. They are also 0 if a quadratic fits badly, as when
    the walls of a chamber are in view.
    """
    every = max(background.shape) // 40 + 1
    rows, columns = np.mgrid[: background.shape[0] : every, : background.shape[1] : every].reshape(2, -1)
    pixels, values = to_pixels(columns + 1j * rows, level), background[rows, columns] / (grey or np.inf)
    x, y = pixels.real, pixels.imag
    terms = np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])
    fitted = terms @ (coefficients := _robust_fit(terms, values))
    return coefficients * float(np.ptp(fitted) > max(MIN_LIGHT_CHANGE, 3 * robust_std(values - fitted)))


def vignetting_at(coefficients: Reals, shape: tuple[int, ...], level: int) -> Image:
    """Evaluate the result of `fit_vignetting` in an image of this shape, at a level of the pyramid."""
    y, x = ((index + 0.5) * 2**level - 0.5 for index in np.indices(shape, np.float32, sparse=True))
    one, of_x, of_y, of_xx, of_xy, of_yy = coefficients.tolist()
    return (one + x * (of_x + of_xx * x)) + y * (of_y + of_yy * y) + of_xy * x * y


def frames_alternate(consecutive: Pyramid) -> bool:
    """Tell whether frames that are two apart are far more alike than adjacent ones.

    That happens when two channels are interleaved. Differences in overall brightness are ignored.
    """
    if len(consecutive) < N_CONSECUTIVE_FRAMES:
        return False
    stack = consecutive.at(consecutive.level_within(SMALL_IMAGE)).reshape(len(consecutive), -1)
    stack = stack - stack.mean(axis=1, keepdims=True, dtype=np.float32)
    stack /= np.linalg.norm(stack, axis=1, keepdims=True) + 1e-30
    adjacent, alternate = (np.sum((stack[lag:] - stack[:-lag]) ** 2, axis=1) for lag in (1, 2))
    return bool(adjacent.min() > 2 * np.median(alternate) > 0)
