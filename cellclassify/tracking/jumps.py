"""Finding the frames in which the stage jumped: all cells take the same, unusual step."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from cellclassify.tracking.arrays import Integers, Positions
from cellclassify.tracking.filters import quantile
from cellclassify.tracking.objects import Objects, Tracks
from cellclassify.tracking.pairs import as_rows, nearest
from cellclassify.tracking.stage import Stage

UNUSUAL = 3  # times the usual step, which three quarters of all stay under
UNUSUAL_ALONE = 15  # the same for a single cell, which has no witness
TOLERANCE = 1.3  # times the usual step: how closely cells must agree on a shift
SMALLEST_JUMP = 0.5  # px
AGREEING = 0.6  # the share of the cells that must take the step
STANDS_OUT = 3  # times: how much better a shift must explain one frame than the others
MOST_VOTERS = 60  # objects of a frame
MOST_SUSPECTS = 500  # frames; a video with more is shaken or too fast, which the self-check shows
MOST_TRACKS = 60  # enough to see what all have in common


@dataclass(frozen=True)
class Jumps:
    """The stage's jumps in a video of `n_frames`."""

    shifts: dict[int, complex]  # of the field, into each such frame
    n_frames: int

    @cached_property
    def displacement(self) -> Positions:
        """How far the jumps have moved the field, in each frame."""
        steps = np.zeros(self.n_frames, complex)
        steps[list(self.shifts)] = list(self.shifts.values())
        return np.cumsum(steps)

    def undo(self, tracks: Tracks) -> Tracks:
        """The tracks as if the stage had stayed."""
        return self._moved(tracks, -1)

    def redo(self, tracks: Tracks) -> Tracks:
        """Such tracks back in their places in the video."""
        return self._moved(tracks, 1)

    def _moved(self, tracks: Tracks, sign: int) -> Tracks:
        """The tracks plus or minus the displacement."""
        if not self.shifts:
            return tracks
        centre = tracks.objects.centre + sign * self.displacement[tracks.objects.frame]
        return replace(tracks, objects=replace(tracks.objects, centre=centre))


def find_jumps(tracks: Tracks, time: Integers) -> Jumps:
    """Tracks may have been linked across a jump, or broken there. `time` counts each frame's intervals."""
    centre, frame = tracks.objects.centre, tracks.objects.frame
    rows = _later_rows(tracks)
    rows = rows[time[frame[rows]] - time[frame[rows - 1]] == 1]
    if not len(rows):
        return Jumps({}, len(time))
    steps = np.abs(centre[rows] - centre[rows - 1])
    usual = quantile(steps, 0.75)
    least, tolerance = max(UNUSUAL * usual, SMALLEST_JUMP), max(TOLERANCE * usual, SMALLEST_JUMP)

    # A suspect is a frame into which far fewer cells take an ordinary step than into those around it.
    frames = np.flatnonzero(np.bincount(frame))
    calm = np.bincount(frame[rows[steps < least]], minlength=len(time))[frames]
    is_suspect = (calm[1:] <= (1 - AGREEING) * calm[:-1]) & (calm[:-1] > 0) & (np.append(calm[2:], 1) > 0)
    suspects = np.flatnonzero(is_suspect & (np.diff(time[frames]) == 1))[:MOST_SUSPECTS]
    near, shifts = np.flatnonzero(np.isin(frame, frames[np.append(suspects, suspects + 1)])), {}
    for before, after in zip(frames[suspects], frames[suspects + 1], strict=True):
        old, new = (centre[near[frame[near] == index]] for index in (before, after))
        shift, voters = _common_shift(old, new, tolerance)
        is_agreed = voters >= max(2, AGREEING * min(max(len(old), len(new)), MOST_VOTERS))
        is_alone = len(old) == len(new) == 1 and abs(shift) > UNUSUAL_ALONE * usual
        if abs(shift) > least and (is_agreed or is_alone):
            shifts[int(after)] = shift
    return Jumps(shifts, len(time))


def _later_rows(tracks: Tracks) -> Integers:
    """The rows of the longest tracks, but for each one's first."""
    longest, last = np.argsort(-tracks.lengths, kind="stable")[:MOST_TRACKS], tracks.last
    return np.concatenate([np.empty(0, int), *(np.arange(tracks.first[n] + 1, last[n] + 1) for n in longest)])


def with_landmarks(jumps: Jumps, stage: Stage, objects: Objects) -> Jumps:
    """Add the jumps that landmarks show and fast cells hid, each at the frame that it explains best."""
    shifts = dict(jumps.shifts)
    for start, stop, shift in stage.unexplained(jumps.displacement):
        near = objects.take((objects.frame >= start) & (objects.frame <= stop))
        near = near.take(np.argsort(near.frame, kind="stable"))
        frames, firsts = np.unique(near.frame, return_index=True)
        pairs = pairwise(np.split(near.centre, firsts[1:]))
        gains = [_mismatch(old, new) / _mismatch(old + shift, new) for old, new in pairs]
        if gains and max(gains) > max(1, STANDS_OUT * np.median(gains)):
            shifts[int(frames[1 + np.argmax(gains)])] = shift
    return Jumps(dict(sorted(shifts.items())), jumps.n_frames)


def _mismatch(old: Positions, new: Positions) -> float:
    """The usual distance from the points of the smaller set to the nearest of the other."""
    fewer, more = sorted((old, new), key=len)
    return float(np.median(nearest(as_rows(fewer), as_rows(more), 1)[0])) + SMALLEST_JUMP


def _common_shift(old: Positions, new: Positions, tolerance: float) -> tuple[complex, int]:
    """The shift that takes most of the old points to new ones, by voting, and how many it does."""
    old = old[:: -(-len(old) // MOST_VOTERS)]
    near = nearest(as_rows(old), as_rows(new), MOST_VOTERS // 2)[1]
    shifts = (new[near] - old[:, None]).ravel()
    agree = np.abs(shifts[:, None] - shifts) < tolerance
    voters = shifts[agree[agree.sum(axis=1).argmax()]]
    return complex(voters.mean()), len(voters)
