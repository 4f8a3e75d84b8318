"""Faults in a video's timing: frames that are shown twice, and sudden changes of the playback speed.

Converting a video to another frame rate repeats frames. A repeat is recognised because it differs far less
from its predecessor than the frames around it do. A phone's slow motion changes the playback speed (the
"pace") part of the way through the video. That is recognised by comparing each cell's speed in a window
before and after every frame.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cellclassify.tracking.detections import Flags, Image, Integers, Reals, Tracks, spans
from cellclassify.tracking.images import NEARLY_ALL, quantile

# A frame is a repeat if its mean square change is below this fraction of that of the frames around it. The
# tolerance allows for lossy compression.
REPEAT_TOLERANCE = 0.06
# If near copies are a smaller fraction of the frames than this, they are put down to the codec and not to a
# conversion of the frame rate.
MIN_REPEAT_SHARE = 0.02
# A run of more unchanged frames than this is taken for a scene at rest.
MAX_REPEAT_RUN = 4
# Speeds are averaged over PACE_WINDOW frames before and after a frame. The pace has changed if the two
# averages differ by MIN_PACE_FACTOR.
PACE_WINDOW = 15
MIN_PACE_FACTOR = 2.5
# Nearly all cells must change speed, and at least this many must be in view.
MIN_PACE_CELLS = 3


@dataclass(frozen=True)
class Timeline:
    """The time of each frame, counted in frame intervals, and which frames are repeats."""

    ticks: Integers  # These are the times that the video itself gives, so a dropped frame leaves a gap.
    is_repeat: Flags

    @cached_property
    def time(self) -> Integers:
        """The time of each frame if repeated frames take no time."""
        return self.ticks - np.cumsum(self.is_repeat)

    def with_repeats(self, tracks: Tracks) -> Tracks:
        """Put the repeated frames back, each with the detections of the frame that it copies."""
        if not self.is_repeat.any() or not len(tracks):
            return tracks
        originals, shown = np.flatnonzero(~self.is_repeat), np.ones(len(self.ticks), int)
        shown[originals] = np.diff(originals, append=len(shown))
        times = shown[tracks.detections.frame]
        rows, frames = spans(tracks.detections.frame, tracks.detections.frame + times)
        detections = replace(tracks.detections.take(rows), frame=frames)
        return Tracks(detections, np.add.reduceat(times, tracks.first))


def mean_square_change(frames: Sequence[Image]) -> Reals:
    """Return each frame's mean square difference from the frame before. The first frame gets NaN.

    A change of the mean is left out, because flicker makes it large in some frames and small in others.
    """
    squares = np.array([cv2.norm(a, b, cv2.NORM_L2SQR) / a.size for a, b in pairwise(frames)])
    return np.append(np.nan, np.maximum(squares - np.diff([cv2.mean(frame)[0] for frame in frames]) ** 2, 0))


def surrounding_level(values: Reals, width: int) -> Reals:
    """For each value, return the lesser of two maxima: over the `width` values before it, and after it."""
    most = sliding_window_view(np.pad(values, width, constant_values=np.inf), width).max(axis=1)
    return np.minimum(most[: len(values)], most[width + 1 :])


def find_repeats(change: Reals, tolerance: float = REPEAT_TOLERANCE) -> Flags:
    """Mark the frames that change far less than some frame shortly before and some frame shortly after."""
    around = surrounding_level(np.nan_to_num(change, nan=np.inf), MAX_REPEAT_RUN)
    # The reference is capped, so that ordinary frames between large changes, such as flashes, do not look
    # like copies.
    usual = quantile(np.nan_to_num(change), 1 - 1 / (MAX_REPEAT_RUN + 1))
    is_repeat = (change <= tolerance * np.minimum(around, usual)) & (np.minimum(around, usual) > 0)
    return is_repeat if is_repeat.mean() > MIN_REPEAT_SHARE else is_repeat & (change == 0)


def find_pace_changes(tracks: Tracks, time: Integers) -> dict[int, float]:
    """Find the frames at which nearly all cells speed up or slow down, and the factor by which they do."""
    frames, factors = [np.empty(0, int)], [np.empty(0)]
    rows = tracks.rows()
    # A few dozen of the longest tracks in each 1,000 frames are enough to show what all cells share.
    for index in np.argsort(-tracks.lengths, kind="stable")[: 40 * max(1, len(time) // 1000)]:
        own = tracks.detections.take(rows[index])
        if len(own) > 2 * PACE_WINDOW:
            speed = np.abs(np.diff(own.centre)) / np.diff(time[own.frame])
            way = np.append(0, np.cumsum(speed + own.precision[1:] + 1e-9))
            pace = way[PACE_WINDOW:] - way[:-PACE_WINDOW]
            frames.append(own.frame[PACE_WINDOW:-PACE_WINDOW])
            factors.append(np.log(pace[PACE_WINDOW:] / pace[:-PACE_WINDOW]))
    frame, factor = np.concatenate(frames), np.concatenate(factors)
    cells = np.bincount(frame, minlength=len(time))
    mean = np.bincount(frame, factor, len(time)) / np.maximum(cells, 1)
    agreeing = np.bincount(frame, factor * np.sign(mean[frame]) > np.log(MIN_PACE_FACTOR) / 2, len(time))
    size = np.abs(mean) * (cells >= MIN_PACE_CELLS) * (agreeing >= NEARLY_ALL * cells)
    changes = {}
    while size.max() > np.log(MIN_PACE_FACTOR):
        at = int(size.argmax())
        changes[at] = float(np.exp(size[at]))
        size[max(at - PACE_WINDOW, 0) : at + PACE_WINDOW] = 0
    return dict(sorted(changes.items()))
