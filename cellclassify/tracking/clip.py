"""The part of a video that is tracked."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cellclassify.errors import InputError
from cellclassify.io.video import Video
from cellclassify.settings.tracking import TrackingSettings
from cellclassify.tracking.arrays import Image

SMALLEST_SIDE = 8  # px


def _usable_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """A pixel type that OpenCV can interpolate."""
    return np.dtype(f"u{dtype.itemsize}" if dtype.kind == "u" and dtype.itemsize <= 2 else np.float32)


@dataclass(frozen=True)
class Clip:
    """A rectangle and a range of frames. Positions within it are complex numbers, column + i row."""

    rows: range
    columns: range
    frames: range

    @property
    def corner(self) -> complex:
        """The top left one, in pixels of the whole frame."""
        return complex(self.columns.start, self.rows.start)

    @property
    def shape(self) -> tuple[int, int]:
        """Height and width."""
        return len(self.rows), len(self.columns)

    def crop(self, frame: Image) -> Image:
        """This rectangle of a frame, in a usable type and without NaN."""
        part = frame[self.rows.start : self.rows.stop, self.columns.start : self.columns.stop]
        part = part.astype(_usable_type(part.dtype), copy=False)
        if part.dtype.kind == "u":
            return part
        known = np.isfinite(part)
        return part if known.all() else np.where(known, part, np.median(part[known]) if known.any() else 0)

    def read(self, video: Video, frames: range) -> Iterator[Image]:
        """These frames of the video, cropped."""
        return map(self.crop, video.read(frames.start, frames.stop))


def select_clip(video: Video, settings: TrackingSettings) -> Clip:
    """The part that --region and --frames ask for."""
    count, height, width = video.shape
    left, top, across, down = settings.region or (0, 0, width, height)
    start, stop = settings.frames or (0, count)
    clip = Clip(range(height)[top : top + down], range(width)[left : left + across], range(count)[start:stop])
    if min(len(clip.rows), len(clip.columns)) < SMALLEST_SIDE:
        raise InputError(
            f"{video.path}: only {len(clip.columns)} x {len(clip.rows)} of its {width} x {height} pixels "
            f"would be tracked. Give a video and a --region at least {SMALLEST_SIDE} pixels each way."
        )
    if len(clip.frames) < 2:
        raise InputError(
            f"{video.path}: --frames {start},{stop} holds fewer than two of its {count} frames. "
            f"Give a range within 0,{count}."
        )
    return clip
