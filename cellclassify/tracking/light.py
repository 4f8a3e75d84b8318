"""Changes of the light: sudden ones, slow fading, and frames that alternate between two looks.

A sudden change, such as a lamp that is switched on, divides a video into stretches that each need their own
background. It is noticed between two sampled frames, and its frame is then found by bisection. Bleaching
makes the cells' contrast decay exponentially, and that decay is fitted and divided out. Flicker from frame to
frame is left to `detection.background`.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cellclassify.io.video import Video
from cellclassify.tracking.detections import Image, Integers, Reals
from cellclassify.tracking.frames import Clip, Pyramid
from cellclassify.tracking.thresholds import (
    MIN_FADING,
    MIN_FADING_AGREEMENT,
    MIN_LIGHT_CHANGE,
    MIN_RELIT_SHARE,
    N_CONSECUTIVE_FRAMES,
    SUDDEN_FACTOR,
)

# The light is measured in a grid of this many patches each way, from this many pixels each way in a patch.
PATCHES = 8
# Each stretch needs detectors of its own, so no more changes than this are looked for.
MAX_LIGHT_CHANGES = 12


@dataclass(frozen=True)
class Fading:
    """The cells' contrast relative to their usual one: exp(`offset` + `rate` times the frame's index)."""

    rate: float = 0
    offset: float = 0

    def at(self, frames: Integers | Reals) -> Reals:
        """Return the relative contrast in these frames."""
        return np.exp(self.offset + self.rate * frames).astype(np.float32)

    def times(self, gain: float) -> "Fading":
        """Return the same fading of a contrast that is `gain` times as high."""
        return Fading(self.rate, self.offset + np.log(gain))


def fit_fading(frames: Reals, peaks: Reals) -> Fading:
    """Fit an exponential to the cells' peaks in some frames, with the Theil-Sen estimator.

    There is no fading unless the peaks change steadily, and by enough to matter.
    """
    if len(frames) < N_CONSECUTIVE_FRAMES:
        return Fading()
    earlier, later = np.triu_indices(len(frames), 1)
    rates = np.log(peaks[later] / peaks[earlier]) / (frames[later] - frames[earlier])
    rate = float(np.median(rates))
    is_steady = np.mean(rates * rate > 0) >= MIN_FADING_AGREEMENT
    if not is_steady or abs(rate) * np.ptp(frames) < np.log(MIN_FADING):
        return Fading()
    return Fading(rate, -rate * float(frames.mean()))


def find_light_changes(video: Video, clip: Clip, scattered: Pyramid) -> list[int]:
    """Return the first frame after each sudden change of the light."""
    opening = list(clip.read(video, clip.frames[:N_CONSECUTIVE_FRAMES]))
    light = dict(zip(scattered.indices.tolist(), map(_light_of, scattered.images), strict=True))
    light |= zip(clip.frames, map(_light_of, opening), strict=False)

    def change(one: int, other: int) -> float:
        """Return the change that `MIN_RELIT_SHARE` of the patches undergo between two frames."""
        for index in {one, other} - light.keys():
            light[index] = _light_of(clip.crop(video[index]))
        return float(np.quantile(np.abs(light[other] - light[one]), 1 - MIN_RELIT_SHARE))

    flicker = np.median([change(*pair) for pair in pairwise(clip.frames[: len(opening)])])
    scale = np.median(
        [max(abs(frame[::8, ::8].mean()), np.ptp(frame[::8, ::8])) for frame in scattered.images]
    )
    least = max(MIN_LIGHT_CHANGE * scale, SUDDEN_FACTOR * flicker)
    changes, waiting = list[int](), list(pairwise(sorted({*light, clip.frames[-1]})))
    while waiting and len(changes) < MAX_LIGHT_CHANGES:
        before, after = start, stop = waiting.pop(0)
        if (total := change(start, stop)) <= least:
            continue
        # A gradual change halves with the interval, and a sudden one stays in one of the halves.
        while after - before > 1 and change(before, after) > total / SUDDEN_FACTOR:
            middle = (before + after) // 2
            before, after = max((before, middle), (middle, after), key=lambda pair: change(*pair))
        if change(before, after) > max(least, total / SUDDEN_FACTOR):
            changes.append(after)
            waiting += [(start, before), (after, stop)]
    return sorted(changes)


def _light_of(frame: Image) -> Reals:
    """Return the median grey level of each patch, which the cells hardly affect."""
    rows, columns = (np.linspace(0, side - 1, PATCHES**2).astype(int) for side in frame.shape)
    return np.asarray(np.median(frame[np.ix_(rows, columns)].reshape((PATCHES,) * 4), axis=(1, 3)), float)


def frames_alternate(consecutive: Pyramid) -> bool:
    """Tell whether each frame is far more like the next but one than like the next, brightness aside."""
    if len(consecutive) < N_CONSECUTIVE_FRAMES:
        return False
    stack = consecutive.at(consecutive.level_within(PATCHES**6)).reshape(len(consecutive), -1)
    stack = stack - stack.mean(axis=1, keepdims=True, dtype=np.float32)
    stack /= np.linalg.norm(stack, axis=1, keepdims=True) + 1e-30
    adjacent, alternate = (np.sum((stack[lag:] - stack[:-lag]) ** 2, axis=1) for lag in (1, 2))
    return bool(adjacent.min() > 2 * np.median(alternate) > 0)
