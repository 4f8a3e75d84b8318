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
SMALLEST_JUMP = 0.5  # px
AGREEING = 0.6  # the share of the cells that must take the step
STANDS_OUT = 3  # times: how much better a shift must explain one frame than the others
MOST_VOTERS = 60  # objects of a frame
MOST_SUSPECTS = 500  # frames; a video with more is shaken or too fast, which the self-check shows
MOST_TRACKS = 60  # enough to see what all have in common


@dataclass(frozen=True)
class Jumps:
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
        if not self.shifts:
            return tracks
        centre = tracks.objects.centre + sign * self.displacement[tracks.objects.frame]
        return replace(tracks, objects=replace(tracks.objects, centre=centre))


def find_jumps(tracks: Tracks, time: Integers) -> Jumps:
    """Tracks may have been linked across a jump, or broken there. `time` counts each frame's intervals."""
    centre, frame = tracks.objects.centre, tracks.objects.frame
    longest = np.argsort(-tracks.lengths, kind="stable")[:MOST_TRACKS]
    rows = np.concatenate(
        [[], *(np.arange(tracks.first[n] + 1, tracks.last[n] + 1) for n in longest)]
    ).astype(int)
    rows = rows[time[frame[rows]] - time[frame[rows - 1]] == 1]
    if not len(rows):
        return Jumps({}, len(time))
    steps = np.abs(centre[rows] - centre[rows - 1])
    usual = quantile(steps, 0.75)
    least = max(UNUSUAL * usual, SMALLEST_JUMP)
    present = np.bincount(frame, minlength=len(time))
    frames = np.flatnonzero(present)
    calm = np.bincount(frame[rows[steps < least]], minlength=len(time))
    suspects = np.flatnonzero(calm[frames[1:]] <= (1 - AGREEING) * calm[frames[:-1]])
    goes_on = np.append(calm[frames[2:]], [1])[: len(frames) - 1] > 0
    suspects = suspects[goes_on[suspects]]
    suspects = suspects[
        (calm[frames[suspects]] > 0) & (time[frames[suspects + 1]] - time[frames[suspects]] == 1)
    ]
    if not len(suspects):
        return Jumps({}, len(time))
    near = np.flatnonzero(np.isin(frame, frames[np.append(suspects, suspects + 1)]))
    jumps = {}
    for before, after in zip(
        frames[suspects[:MOST_SUSPECTS]], frames[suspects[:MOST_SUSPECTS] + 1], strict=True
    ):
        old, new = (centre[near[frame[near] == index]] for index in (before, after))
        shift, voters = _common_shift(old, new, max(1.3 * usual, SMALLEST_JUMP))
        is_alone = len(old) == len(new) == 1 and UNUSUAL_ALONE * usual < abs(shift)
        if abs(shift) > least and (
            is_alone or voters >= max(2, AGREEING * min(max(len(old), len(new)), MOST_VOTERS))
        ):
            jumps[int(after)] = shift
    return Jumps(jumps, len(time))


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
