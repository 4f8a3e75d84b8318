"""The few frames of a video on which settings are tried."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cellclassify.io.video import Video
from cellclassify.tracking.arrays import Image, Integers
from cellclassify.tracking.clip import Clip
from cellclassify.tracking.filters import double, halve, median_frame, quantile
from cellclassify.tracking.pace import find_repeats, mean_square_change

SPREAD = 11  # frames spread over the video
STRETCH = 8  # successive frames
GOLDEN = (5**0.5 - 1) / 2  # its multiples, less their whole part, never fall into step with a rhythm
THUMBNAIL = 100_000  # points


@dataclass(frozen=True)
class Pyramid:
    """Some frames, with the levels of their pyramid made on demand."""

    images: Sequence[Image]
    indices: Integers = field(default_factory=lambda: np.empty(0, int))  # in the video, where that matters
    _levels: dict[int, Image] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.images)

    def at(self, level: int) -> Image:
        """The frames as one stack, halved `level` times. At level -1 they are doubled."""
        if level < 0 and level not in self._levels:
            self._levels[level] = np.array([double(image) for image in self.images])
        if level not in self._levels:
            finer = self.at(level - 1) if level > 1 else self.images
            self._levels[level] = np.array([halve(image) for image in finer] if level else finer)
        return self._levels[level]

    def level_within(self, points: int) -> int:
        """The first level at which a frame has no more than so many points."""
        return max(0, int(np.ceil(np.log(self.images[0].size / points) / np.log(4))))


def read_spread(video: Video, clip: Clip, attempt: int) -> Pyramid:
    """Frames from all over the clip, without blank ones. Each attempt takes others."""
    # Uneven steps, so as not to keep meeting one phase of a beat or of the lamp's flicker.
    offsets = GOLDEN * (np.arange(SPREAD) + 1 + attempt * SPREAD) % 1
    picks = sorted({clip.frames[int(p)] for p in (np.arange(SPREAD) + offsets) * len(clip.frames) / SPREAD})
    frames = [clip.crop(video[pick]) for pick in picks]
    greys = np.array([abs(frame[::8, ::8].mean()) for frame in frames])
    lit = greys >= quantile(greys, 0.5) / 2
    kept = [n for n, frame in enumerate(frames) if lit[n] and frame.min() < frame.max()]
    return Pyramid([frames[n].copy() for n in kept], np.array(picks)[kept])


def read_stretch(video: Video, clip: Clip, spread: Pyramid) -> Pyramid:
    """Successive frames, without repeats, around the one of `spread` in which there is most to see."""
    level = spread.level_within(THUMBNAIL)
    departures = spread.at(level) - median_frame(spread.at(level))
    departures -= np.array([quantile(image, 0.5) for image in departures])[:, None, None]
    busiest = spread.indices[np.argsort((departures * departures).sum(axis=(1, 2)))[-1 - len(spread) // 8]]
    start = max(clip.frames.start, min(busiest - STRETCH // 2, clip.frames.stop - 3 * STRETCH))
    span = range(start, min(start + 3 * STRETCH, clip.frames.stop))
    frames = list(clip.read(video, span))
    new = np.flatnonzero(~find_repeats(mean_square_change([frame[:: 4 * 2**level] for frame in frames])))[
        :STRETCH
    ]
    return Pyramid([frames[n].copy() for n in new], start + new)
