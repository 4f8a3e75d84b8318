"""Movement of the whole field of view: steady drift, shaking, and jumps of the stage.

There are two sources of evidence. Landmarks, such as specks of dirt, are matched between the sampled frames
by pyramidal Lucas-Kanade optical flow, and the shift on which most of them agree is that of the field
(`measure_stage_motion`). This shows drift and shaking, but only between samples. The cells themselves show
the exact frame of a jump, because all of them take the same unusual step (`find_jumps`).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, starmap
from math import comb

import cv2
import numpy as np

from cellclassify.tracking.detections import (
    Flags,
    Image,
    Integers,
    Positions,
    Reals,
    Tracks,
    as_rows,
    nearest,
    spans,
)
from cellclassify.tracking.frames import Pyramid
from cellclassify.tracking.images import SMALL_IMAGE, blur, quantile, robust_std
from cellclassify.tracking.timeline import surrounding_level

# A landmark stands out by this many standard deviations of the noise.
MIN_LANDMARK_SIGNAL_TO_NOISE = 8
# A square of this side is matched around each landmark, in pixels of the frames after large ones are reduced.
LANDMARK_WINDOW = 15
# A match is accepted if the two squares differ by less than this fraction of the landmark's contrast.
MAX_LANDMARK_RESIDUAL = 0.1
# A shift is accepted if at least MIN_LANDMARKS separate landmarks agree on it, and if they are at least
# MIN_LANDMARK_SHARE of all that were matched. A drift must also be seen in at least MIN_LANDMARKS of the
# intervals between sampled frames.
MIN_LANDMARKS = 3
MIN_LANDMARK_SHARE = 0.3
# Landmarks closer than this fraction of the frame's shorter side may lie on one cell, and count once.
MIN_LANDMARK_SPACING = 0.22
# A movement of the whole field by fewer pixels than this is ignored.
MIN_STAGE_MOTION_PX = 1.5
# In a jump, at least MIN_JUMP_SHARE of the cells take the same step. That step is longer than MIN_JUMP_STEPS
# times the upper quartile of all steps, and longer than MIN_JUMP_PX pixels.
MIN_JUMP_SHARE = 0.6
MIN_JUMP_STEPS = 3
MIN_JUMP_PX = 0.5
# A single cell has no others to confirm its jump, so its step must be this many times that quartile.
MIN_JUMP_STEPS_SINGLE_CELL = 15
# A knock may move the stage for up to this many frames in a row.
MAX_JUMP_FRAMES = 8
# To save time, no more landmarks, tracks or detections than this vote on a shift.
MAX_VOTERS = 60


@dataclass(frozen=True)
class StageMotion:
    """The movement of the field between the sampled frames, in pixels."""

    frames: Integers
    # Each step leads from one of those frames to the next. It is NaN if no landmarks show it.
    steps: Positions

    @cached_property
    def _drift_steps(self) -> Positions:
        """The steady part of each step, which is 0 unless most measured steps have about one velocity."""
        intervals, is_known = np.diff(self.frames), np.isfinite(self.steps)
        if not len(velocities := (self.steps / intervals)[is_known]):
            return np.zeros_like(self.steps)
        expected = complex(np.median(velocities.real), np.median(velocities.imag)) * intervals
        is_steady = np.abs(self.steps - expected) < np.abs(expected) / 2
        drifts = is_steady.sum() >= MIN_LANDMARKS and is_steady[is_known].mean() > 0.5
        is_noticeable = abs(expected.sum()) > MIN_STAGE_MOTION_PX
        return np.where(is_steady, self.steps, expected) * (drifts and is_noticeable)

    @property
    def drift(self) -> complex:
        """The mean velocity of the steady drift in pixels per frame, or 0 if there is none."""
        return complex(self._drift_steps.sum() / np.ptp(self.frames))

    def drift_at(self, frames: Integers) -> Positions:
        """Interpolate the displacement by drift at these frames, or extrapolate it at the mean velocity."""
        beyond = frames - np.clip(frames, self.frames[0], self.frames[-1])
        return np.interp(frames, self.frames, np.append(0, self._drift_steps.cumsum())) + beyond * self.drift

    def unexplained(self, jumped: Positions) -> Positions:
        """Return the part of each step that neither the drift nor the displacement `jumped` explains.

        In a flow, some landmarks drift and others stay in place. So a step also counts as explained if the
        jumps alone account for it. Explained steps are returned as 0.
        """
        jumps = np.diff(jumped[self.frames])
        rest = self.steps - jumps - self._drift_steps
        miss = np.minimum(np.abs(rest), np.abs(self.steps - jumps))
        return np.where(miss > MIN_STAGE_MOTION_PX + np.abs(jumps + self._drift_steps) / 5, rest, 0)


def measure_stage_motion(samples: Pyramid) -> StageMotion:
    """Measure the field's movement between frames that are scattered over the video."""
    level = samples.level_within(4 * SMALL_IMAGE)
    fine = (blur(frame.astype(np.float32), 1) for frame in samples.at(level))
    images = (image - blur(image, 2.5) for image in fine)  # This band-pass filter keeps specks and edges.
    steps = np.array(list(starmap(_landmark_shift, pairwise(images))), complex)
    # True landmarks agree in many intervals. If only one interval gave a shift, it may come from cells that
    # happened to move alike, so it is discarded.
    if np.isfinite(steps).sum() == 1 < len(steps):
        steps[:] = np.nan
    return StageMotion(samples.indices, 2**level * steps)


def _landmark_shift(old: Image, new: Image) -> complex:
    """Return the shift on which most landmarks agree, or NaN if too few of them agree."""
    height, rim = np.abs(old), LANDMARK_WINDOW // 2
    is_peak = height == cv2.dilate(height, np.ones((LANDMARK_WINDOW, LANDMARK_WINDOW), np.uint8))
    is_peak &= height > MIN_LANDMARK_SIGNAL_TO_NOISE * robust_std(old)
    rows, columns = (index + rim for index in np.nonzero(is_peak[rim:-rim, rim:-rim]))
    best = np.argsort(-height[rows, columns], kind="stable")[:MAX_VOTERS]
    if len(best) < MIN_LANDMARKS:
        return np.nan
    start, peaks = np.column_stack([columns, rows])[best].astype(np.float32), height[rows, columns][best]
    scale = 127 / quantile(peaks, 0.9)
    pair = [np.clip(image * scale + 128.5, 0, 255).astype(np.uint8) for image in (old, new)]
    end, matched = start.copy(), np.zeros(len(start), bool)
    # Coarse pyramid levels find large shifts, but a passing cell misleads them, so the landmarks that found
    # no match are tried again without a pyramid.
    for levels in (3, 0):
        place, found, error = cv2.calcOpticalFlowPyrLK(
            *pair, start, None, winSize=(LANDMARK_WINDOW, LANDMARK_WINDOW), maxLevel=levels
        )
        is_new = ~matched & (found[:, 0] == 1) & (error[:, 0] < MAX_LANDMARK_RESIDUAL * scale * peaks)
        end[is_new], matched = place[is_new], matched | is_new
    if not matched.any():
        return np.nan
    places, shifts = (points[matched] @ np.array([1, 1j]) for points in (start, end - start))
    voters = _consensus(shifts, 0.25 + np.abs(shifts) / 50)  # A long shift is measured less exactly.
    is_shared = _count_places(places[voters], MIN_LANDMARK_SPACING * min(old.shape)) >= MIN_LANDMARKS
    return complex(shifts[voters].mean()) if is_shared and voters.mean() >= MIN_LANDMARK_SHARE else np.nan


def _consensus(shifts: Positions, tolerance: Reals | float) -> Flags:
    """Mark the largest group of shifts that agree with one of them."""
    agree = np.abs(shifts[:, None] - shifts) < tolerance
    return np.asarray(agree[agree.sum(axis=1).argmax()])


def _count_places(points: Positions, distance: float) -> int:
    """Count the points that lie at least this far from each other, choosing them greedily."""
    count = 0
    while len(points):
        points, count = points[np.abs(points - points[0]) > distance], count + 1
    return count


@dataclass(frozen=True)
class StageJumps:
    """The jumps of the stage in a video of `n_frames` frames."""

    shifts: dict[int, complex]  # This maps the first frame after each jump to the shift of the field.
    n_frames: int

    @cached_property
    def displacement(self) -> Positions:
        """The total displacement of the field by jumps, in each frame."""
        steps = np.zeros(self.n_frames, complex)
        steps[list(self.shifts)] = list(self.shifts.values())
        return np.cumsum(steps)

    def undo(self, tracks: Tracks) -> Tracks:
        """Return the tracks as they would be if the stage had not jumped."""
        return self.redo(tracks, -1)

    def redo(self, tracks: Tracks, sign: int = 1) -> Tracks:
        """Add the displacement to the tracks, so that they match the video again."""
        if not self.shifts:
            return tracks
        centre = tracks.detections.centre + sign * self.displacement[tracks.detections.frame]
        return replace(tracks, detections=replace(tracks.detections, centre=centre))


def find_jumps(tracks: Tracks, time: Integers, area: float) -> StageJumps:
    """Find the frames in which most cells take the same, unusually long step.

    It does not matter whether the tracks were linked across a jump or broke there. `time` gives the time of
    each frame in frame intervals, and `area` is that of a frame.
    """
    centre, frame = tracks.detections.centre, tracks.detections.frame
    longest = np.argsort(-tracks.lengths, kind="stable")[:MAX_VOTERS]
    rows = spans(tracks.first[longest] + 1, tracks.last[longest] + 1)[1]
    rows = rows[time[frame[rows]] - time[frame[rows - 1]] == 1]
    if not len(rows):
        return StageJumps({}, len(time))
    steps = np.abs(centre[rows] - centre[rows - 1])
    usual = quantile(steps, 0.75)
    least, tolerance = max(MIN_JUMP_STEPS * usual, MIN_JUMP_PX), max(MIN_JUMP_STEPS * usual / 2, MIN_JUMP_PX)

    # A frame is examined if far fewer cells take an ordinary step into it than into some frame shortly before
    # and some frame shortly after.
    frames = np.flatnonzero(np.bincount(frame))
    calm = np.bincount(frame[rows[steps < least]], minlength=len(time))[frames]
    around = np.minimum(surrounding_level(calm.astype(float), MAX_JUMP_FRAMES), calm.max())
    is_suspect = ((calm <= (1 - MIN_JUMP_SHARE) * around) & (around > 0))[1:]
    # Only the first 500 are examined. With more, the video shakes or the cells are too fast, and the
    # self-check reports that.
    suspects = np.flatnonzero(is_suspect & (np.diff(time[frames]) == 1))[:500]
    near, shifts = np.flatnonzero(np.isin(frame, frames[np.append(suspects, suspects + 1)])), {}
    for before, after in zip(frames[suspects], frames[suspects + 1], strict=True):
        old, new = (centre[near[frame[near] == index]] for index in (before, after))
        voting = old[:: -(-len(old) // MAX_VOTERS)]
        moves = (new[nearest(as_rows(voting), as_rows(new), MAX_VOTERS // 2)[1]] - voting[:, None]).ravel()
        moves = moves[_consensus(moves, tolerance)]
        # Fast cells can agree on a shift by chance. This is the probability that a given shift takes a cell
        # onto some unrelated detection.
        chance = min(np.pi * tolerance**2 * len(new) / area, 1)
        n_groups = len(voting) * len(new) * comb(len(voting) - 1, min(len(moves), len(voting)) - 1)
        by_chance = n_groups * chance ** (len(moves) - 1)
        quorum = MIN_JUMP_SHARE * max(len(old), len(new)) * len(voting) / len(old)
        is_agreed = by_chance < 0.01 and len(moves) >= quorum
        is_alone = len(old) == len(new) == 1 and abs(moves[0]) > MIN_JUMP_STEPS_SINGLE_CELL * usual
        if (is_agreed or is_alone) and abs(moves.mean()) > least:
            shifts[int(after)] = complex(moves.mean())
    return StageJumps(shifts, len(time))
