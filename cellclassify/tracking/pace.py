"""Faults in a video's flow of time: frames that are shown twice, and changes of pace."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cellclassify.tracking.arrays import Flags, Image, Integers, Reals
from cellclassify.tracking.filters import quantile
from cellclassify.tracking.objects import Tracks

REPEAT = 0.06  # of the change in the frames around: compression leaves so much between two copies
RARE = 0.02  # of the frames: so few near copies are the codec's doing, and no conversion's
LONGEST_REPEAT = 4  # frames in a row; a longer pause is a scene at rest
PACE_WINDOW = 15  # frames before and after a change of pace
PACE_CHANGE = 2.5  # the least factor
AGREEING = 0.8  # the share of the cells that must change their pace
FEWEST_CELLS = 3
MOST_TRACKS = 40  # enough to see what all have in common


@dataclass(frozen=True)
class Timeline:
    """A video's frames in time."""

    ticks: Integers  # each frame's count of intervals, as the video gives it
    is_repeat: Flags

    @cached_property
    def time(self) -> Integers:
        """The same count, if a repeat takes no time."""
        return self.ticks - np.cumsum(self.is_repeat)

    def with_repeats(self, tracks: Tracks) -> Tracks:
        """Put back the repeated frames, each with the rows of the frame that it shows again."""
        if not self.is_repeat.any() or not len(tracks):
            return tracks
        originals, shown = np.flatnonzero(~self.is_repeat), np.ones(len(self.ticks), int)
        shown[originals] = np.diff(originals, append=len(shown))
        times = shown[tracks.objects.frame]
        objects = tracks.objects.take(np.repeat(np.arange(len(times)), times))
        later = np.arange(len(objects)) - np.repeat(np.cumsum(times) - times, times)
        return Tracks(replace(objects, frame=objects.frame + later), np.add.reduceat(times, tracks.first))


def mean_square_change(frames: Sequence[Image]) -> Reals:
    """Of each frame from the one before. The first has none, and gets NaN."""
    return np.array([np.nan, *(cv2.norm(a, b, cv2.NORM_L2SQR) / a.size for a, b in pairwise(frames))])


def find_repeats(change: Reals, tolerance: float = REPEAT) -> Flags:
    """Which frames are copies of the one before: they change far less than some just before and after."""
    padded = np.pad(np.nan_to_num(change, nan=np.inf), LONGEST_REPEAT, constant_values=np.inf)
    most = sliding_window_view(padded, LONGEST_REPEAT).max(axis=1)
    around = np.minimum(most[: len(change)], most[LONGEST_REPEAT + 1 :])
    # One large change, such as a flash, must not make copies of the ordinary frames beside it.
    usual = quantile(np.nan_to_num(change), 1 - 1 / (LONGEST_REPEAT + 1))
    is_repeat = (change <= tolerance * np.minimum(around, usual)) & (np.minimum(around, usual) > 0)
    return is_repeat if is_repeat.mean() > RARE else is_repeat & (change == 0)


def find_pace_changes(tracks: Tracks, time: Integers) -> dict[int, float]:
    """The frames at which nearly all cells speed up or slow down at once, and the factor by which they do."""
    frames, factors = [np.empty(0, int)], [np.empty(0)]
    rows = tracks.rows()
    for index in np.argsort(-tracks.lengths, kind="stable")[: MOST_TRACKS * max(1, len(time) // 1000)]:
        own = tracks.objects.take(rows[index])
        if len(own) > 2 * PACE_WINDOW:
            way = np.append(
                0,
                np.cumsum(np.abs(np.diff(own.centre)) / np.diff(time[own.frame]) + own.precision[1:] + 1e-9),
            )
            pace = way[PACE_WINDOW:] - way[:-PACE_WINDOW]
            frames.append(own.frame[PACE_WINDOW:-PACE_WINDOW])
            factors.append(np.log(pace[PACE_WINDOW:] / pace[:-PACE_WINDOW]))
    frame, factor = np.concatenate(frames), np.concatenate(factors)
    cells = np.bincount(frame, minlength=len(time))
    mean = np.bincount(frame, factor, len(time)) / np.maximum(cells, 1)
    agreeing = np.bincount(frame, factor * np.sign(mean[frame]) > np.log(PACE_CHANGE) / 2, len(time))
    size = np.abs(mean) * (cells >= FEWEST_CELLS) * (agreeing >= AGREEING * cells)
    changes = {}
    while size.max() > np.log(PACE_CHANGE):
        at = int(size.argmax())
        changes[at] = float(np.exp(mean[at]))
        size[max(at - PACE_WINDOW, 0) : at + PACE_WINDOW] = 0
    return dict(sorted(changes.items()))
