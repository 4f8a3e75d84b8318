"""The part of a video that is tracked, and the coarser grid on which cells are looked for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from cellclassify.errors import InputError
from cellclassify.settings.tracking import TrackingSettings
from cellclassify.video import Video

Array: TypeAlias = NDArray[Any]

SMALLEST_SIDE = 8  # px


def usable_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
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
        return complex(self.columns.start, self.rows.start)

    def crop(self, frame: Array) -> Array:
        """This rectangle of a frame, in a usable type and without NaN."""
        part = frame[self.rows.start : self.rows.stop, self.columns.start : self.columns.stop]
        part = part.astype(usable_type(part.dtype), copy=False)
        if part.dtype.kind == "u":
            return part
        known = np.isfinite(part)
        return part if known.all() else np.where(known, part, np.median(part[known]) if known.any() else 0)

    def read(self, video: Video, frames: range) -> Iterator[Array]:
        return map(self.crop, video.read(frames.start, frames.stop))


def select_clip(video: Video, settings: TrackingSettings) -> Clip:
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


@dataclass(frozen=True)
class Grid:
    """A resampling that makes a cell about ten points wide, whatever its size in pixels."""

    step: int  # pixels from one point to the next
    averaged: bool = True  # reading one pixel for each point is many times faster, but noisier

    @classmethod
    def for_size(cls, size: float) -> "Grid":
        return cls(max(1, round(size / 10)))

    def sample(self, frames: Iterable[Array]) -> Array:
        """A stack of floats."""
        return np.array([self._sample(frame) for frame in frames], np.float32)

    def _sample(self, frame: Array) -> Array:
        step = self.step
        height, width = frame.shape[0] // step, frame.shape[1] // step
        whole = frame[: height * step, : width * step]
        if self.averaged and step > 1:
            return cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA)
        return whole[step // 2 :: step, step // 2 :: step]

    def to_pixels(self, points: Array) -> Array:
        first = (self.step - 1) / 2 if self.averaged else self.step // 2
        return points * self.step + complex(first, first)
