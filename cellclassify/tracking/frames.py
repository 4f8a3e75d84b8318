"""Reading frames: the part of a video that is tracked, and the samples on which parameters are chosen.

A `Clip` is the rectangle and the range of frames that the user asked for. Two samples are taken from it. The
"scattered" frames come from all over the clip by stratified sampling, and show the background and the objects
in front of it. The "consecutive" frames are one short run, and show whether those objects can be linked into
tracks. A `Pyramid` holds either sample at several resolutions. Its level 0 is the full frame, and each
further level halves the width and the height.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import cv2
import numpy as np

from cellclassify.errors import InputError
from cellclassify.io.video import Video
from cellclassify.settings.groups import TrackingSettings
from cellclassify.tracking.detections import Image, Integers
from cellclassify.tracking.images import SMALL_IMAGE, halve, median_frame, quantile
from cellclassify.tracking.timeline import find_repeats, mean_square_change

# The detectors are chosen on this many frames from all over the video, and this many consecutive ones.
N_SCATTERED_FRAMES = 11
N_CONSECUTIVE_FRAMES = 8
# A frame that is brighter or darker than usual by this factor is treated as blank.
BLANK_FRAME_FACTOR = 4
# A region must measure at least this many pixels each way.
MIN_SIDE_PX = 8
# These are OpenCV's names for unsigned pixels of one and of two bytes.
_DEPTHS = {1: cv2.CV_8U, 2: cv2.CV_16U}


LightCorrection: TypeAlias = Callable[[Image, int], Image]
"""A light correction takes a frame and its index, and returns the frame without shadows or spots of light."""


@dataclass(frozen=True)
class Clip:
    """A rectangle and a range of frames. Positions within it are complex numbers, column + i row."""

    rows: range
    columns: range
    frames: range
    even_light: LightCorrection | None = None

    @property
    def corner(self) -> complex:
        """The top left corner, in pixels of the whole frame."""
        return complex(self.columns.start, self.rows.start)

    @property
    def shape(self) -> tuple[int, int]:
        """The height and the width, in pixels."""
        return len(self.rows), len(self.columns)

    def frame(self, video: Video, index: int) -> Image:
        """Read one frame of the clip."""
        return self.evened(self._crop(video[index]), index)

    def read(self, video: Video, frames: range) -> Iterator[Image]:
        """Read consecutive frames of the clip."""
        return map(self.evened, map(self._crop, video.read(frames.start, frames.stop)), frames)

    def _crop(self, frame: Image) -> Image:
        """Cut the rectangle out of a frame, in a type that OpenCV takes, and replace NaN by the median."""
        part = frame[self.rows.start : self.rows.stop, self.columns.start : self.columns.stop]
        if part.dtype.kind == "u" and part.itemsize <= 2:
            part = part.astype(f"u{part.itemsize}", copy=False)
        elif not (known := np.isfinite(part := part.astype(np.float32, copy=False))).all():
            part = np.where(known, part, np.median(part[known]) if known.any() else 0)
        return part

    def evened(self, part: Image, index: int) -> Image:
        """Remove any shadows or spots of light from the cropped frame with this index."""
        if not self.even_light:
            return part
        even = self.even_light(part, index)
        # OpenCV's addition rounds and clips to the frame's own type in one pass.
        return even if even.dtype == part.dtype else cv2.add(even, 0, dtype=_DEPTHS[part.itemsize])


def select_clip(video: Video, settings: TrackingSettings) -> Clip:
    """Return the part of the video that --region and --frames ask for."""
    count, height, width = video.shape
    left, top, across, down = settings.region or (0, 0, width, height)
    start, stop = settings.frames or (0, count)
    clip = Clip(range(height)[top : top + down], range(width)[left : left + across], range(count)[start:stop])
    if min(len(clip.rows), len(clip.columns)) < MIN_SIDE_PX:
        raise InputError(
            f"{video.path}: only {len(clip.columns)} x {len(clip.rows)} of its {width} x {height} pixels "
            f"would be tracked. Give a video and a --region at least {MIN_SIDE_PX} pixels each way."
        )
    if len(clip.frames) < 2:
        raise InputError(
            f"{video.path}: --frames {start},{stop} holds fewer than two of its {count} frames. "
            f"Give a range within 0,{count}."
        )
    return clip


@dataclass(frozen=True)
class Pyramid:
    """Some frames with their image pyramid, whose levels are computed when they are first needed."""

    images: Sequence[Image] | Image  # A stack needs no copy for level 0.
    # These are the frames' indices in the video. Label images need none.
    indices: Integers = field(default_factory=lambda: np.empty(0, int))
    _levels: dict[int, Image] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.images)

    def at(self, level: int) -> Image:
        """Return the frames as one stack, halved `level` times."""
        if level not in self._levels:
            finer = self.at(level - 1) if level > 1 else self.images
            self._levels[level] = np.asarray([halve(image) for image in finer] if level else finer)
        return self._levels[level]

    def part(self, rows: slice) -> "Pyramid":
        """Return some of the frames, with the levels that have been computed already."""
        levels = {level: stack[rows] for level, stack in self._levels.items()}
        return Pyramid(self.images[rows], self.indices[rows], levels)

    def level_within(self, points: int) -> int:
        """Return the finest level at which a frame has no more than this many pixels."""
        return max(0, int(np.ceil(np.log(self.images[0].size / points) / np.log(4))))


def read_scattered(video: Video, clip: Clip, attempt: int) -> Pyramid:
    """Read frames from all over the clip. Each attempt reads different frames."""
    # One frame is taken from each of several equal parts of the clip. The offsets within the parts are
    # multiples of the golden ratio, so they never fall into step with a beat or with the lamp's flicker.
    strata, golden_ratio = np.arange(N_SCATTERED_FRAMES), (5**0.5 - 1) / 2
    offsets = golden_ratio * (strata + 1 + attempt * N_SCATTERED_FRAMES) % 1
    picks = np.unique(((strata + offsets) * len(clip.frames) / len(strata)).astype(int)) + clip.frames.start
    return Pyramid(np.array([clip.frame(video, pick) for pick in picks.tolist()]), picks)


def without_blanks(frames: Pyramid) -> Pyramid:
    """Drop the frames that are uniform, or far darker than the others."""
    stack = frames.at(0)
    greys = np.abs(stack[:, ::8, ::8].mean(axis=(1, 2)))
    shows = (greys >= quantile(greys, 0.5) / BLANK_FRAME_FACTOR) & (np.ptp(stack, axis=(1, 2)) > 0)
    return frames if shows.all() else Pyramid(stack[shows], frames.indices[shows])


def read_consecutive(video: Video, clip: Clip, scattered: Pyramid, attempt: int) -> Pyramid:
    """Read consecutive frames, without repeats, near a scattered frame that shows much activity."""
    level = scattered.level_within(SMALL_IMAGE)
    departures = scattered.at(level) - median_frame(scattered.at(level))
    departures -= np.array([quantile(image, 0.5) for image in departures])[:, None, None]
    # The fourth power lets one small cell outweigh the noise. The most active frame may show a disturbance,
    # so a frame a little further down the ranking is chosen.
    activity = np.square(np.square(departures / (np.abs(departures).max() or 1))).sum(axis=(1, 2))
    busiest = scattered.indices[np.argsort(-activity)[(len(scattered) // 8 + 2 * attempt) % len(scattered)]]
    count = N_CONSECUTIVE_FRAMES
    start = max(clip.frames.start, min(busiest - count // 2, clip.frames.stop - 3 * count))
    frames = list(clip.read(video, range(start, min(start + 3 * count, clip.frames.stop))))
    is_repeat = find_repeats(mean_square_change([frame[:: 4 * 2**level] for frame in frames]))
    new = np.flatnonzero(~is_repeat)[:count]
    return Pyramid(np.array([frames[n] for n in new]), start + new)
