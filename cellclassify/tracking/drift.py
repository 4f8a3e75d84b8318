"""Movement of the whole field of view: steady drift, shaking, and jumps of the stage.

There are two sources of evidence. Landmarks, such as specks of dirt, are matched between the sampled frames
by pyramidal Lucas-Kanade optical flow, and the shift on which most of them agree is that of the field
(`measure_stage_motion`). This shows drift and shaking, but only between samples. The cells themselves show
the exact frame of a jump, because all of them take the same unusual step (`find_jumps`).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, starmap

import cv2
import numpy as np

from cellclassify.tracking.detections import (
    Flags,
    Image,
    Integers,
    Positions,
    Tracks,
    as_rows,
    nearest,
)
from cellclassify.tracking.frames import Pyramid
from cellclassify.tracking.images import blur, quantile, robust_std
from cellclassify.tracking.thresholds import (
    DRIFT_VELOCITY_TOLERANCE,
    JUMP_TOLERANCE,
    LANDMARK_WINDOW,
    MAX_JUMP_FRAMES,
    MAX_LANDMARK_RESIDUAL,
    MIN_JUMP_PX,
    MIN_JUMP_SHARE,
    MIN_JUMP_STEPS,
    MIN_JUMP_STEPS_SINGLE_CELL,
    MIN_LANDMARK_SHARE,
    MIN_LANDMARK_SIGNAL_TO_NOISE,
    MIN_LANDMARK_SPACING,
    MIN_LANDMARKS,
    MIN_STAGE_MOTION_PX,
    RELATIVE_SHIFT_TOLERANCE,
    SHIFT_TOLERANCE,
)
from cellclassify.tracking.timeline import surrounding_level

# To save time, frames are reduced to this many points, and only this many landmarks are matched.
LANDMARK_IMAGE_POINTS = 350_000
MAX_LANDMARKS = 80
# This many of the longest tracks are searched for jumps, and this many detections vote on each shift.
JUMP_TRACKS = 60
MAX_VOTERS = 60
# At most this many frames are examined. A video with more is shaken or too fast, which the self-check shows.
MAX_SUSPECT_FRAMES = 500


@dataclass(frozen=True)
class Drift:
    """A steady drift, given as the field's displacement in pixels at some frames."""

    frames: Integers
    shifts: Positions

    @property
    def velocity(self) -> complex:
        """The mean velocity, in pixels per frame."""
        return complex((self.shifts[-1] - self.shifts[0]) / (self.frames[-1] - self.frames[0]))

    def at(self, frames: Integers) -> Positions:
        """Interpolate the displacement at these frames, or extrapolate it at the mean velocity."""
        beyond = frames - np.clip(frames, self.frames[0], self.frames[-1])
        return np.interp(frames, self.frames, self.shifts) + beyond * self.velocity


@dataclass(frozen=True)
class StageMotion:
    """The movement of the field between the sampled frames, in pixels."""

    frames: Integers
    # Each step leads from one of those frames to the next. It is NaN if no landmarks show it.
    steps: Positions

    @cached_property
    def _usual_velocity(self) -> complex:
        """The median velocity, in pixels per frame."""
        velocities = (self.steps / np.diff(self.frames))[np.isfinite(self.steps)]
        return complex(np.median(velocities.real), np.median(velocities.imag)) if len(velocities) else 0j

    @cached_property
    def _is_steady(self) -> Flags:
        """Whether each step has about the median velocity."""
        usual = self._usual_velocity
        return np.abs(self.steps / np.diff(self.frames) - usual) < DRIFT_VELOCITY_TOLERANCE * abs(usual)

    @cached_property
    def drift(self) -> Drift | None:
        """The steady part of the movement, if there is one."""
        expected = self._usual_velocity * np.diff(self.frames)
        if (
            abs(expected.sum()) < MIN_STAGE_MOTION_PX
            or len(self.steps) < MIN_LANDMARKS
            or self._is_steady.mean() <= 0.5
        ):
            return None
        return Drift(self.frames, np.append(0, np.cumsum(np.where(self._is_steady, self.steps, expected))))

    @cached_property
    def shifts(self) -> Positions:
        """The field's displacement at each sampled frame. An unknown step is filled in with the drift."""
        expected = np.diff(self.drift.shifts) if self.drift else 0
        return np.append(0, np.cumsum(np.where(np.isfinite(self.steps), self.steps, expected)))

    def unexplained(self, jumped: Positions) -> list[tuple[int, int, complex]]:
        """List the movements that neither the drift nor the displacement `jumped` explains.

        Each is given as the two sampled frames between which it happened, and the shift.
        """
        known = np.diff(jumped[self.frames] + (self.drift.shifts if self.drift else 0))
        rest = self.steps - known
        pairs = np.flatnonzero(np.abs(rest) > MIN_STAGE_MOTION_PX + np.abs(known) / 5)
        return [(int(self.frames[pair]), int(self.frames[pair + 1]), complex(rest[pair])) for pair in pairs]


def measure_stage_motion(samples: Pyramid) -> StageMotion:
    """Measure the field's movement between frames that are scattered over the video."""
    level = samples.level_within(LANDMARK_IMAGE_POINTS)
    images = map(_landmark_image, samples.at(level))
    return StageMotion(
        samples.indices, 2**level * np.array(list(starmap(_landmark_shift, pairwise(images))), complex)
    )


def _landmark_image(frame: Image) -> Image:
    """Apply a band-pass filter, which keeps specks and edges."""
    fine = blur(frame.astype(np.float32), 1)
    return fine - blur(fine, 2.5)


def _landmark_shift(old: Image, new: Image) -> complex:
    """Return the shift on which most landmarks agree, or NaN if too few of them agree."""
    height, rim = np.abs(old), LANDMARK_WINDOW // 2
    is_peak = (height == cv2.dilate(height, np.ones((LANDMARK_WINDOW, LANDMARK_WINDOW), np.uint8))) & (
        height > MIN_LANDMARK_SIGNAL_TO_NOISE * robust_std(old)
    )
    rows, columns = (index + rim for index in np.nonzero(is_peak[rim:-rim, rim:-rim]))
    best = np.argsort(-height[rows, columns], kind="stable")[:MAX_LANDMARKS]
    if len(best) < MIN_LANDMARKS:
        return np.nan
    start, peaks = (
        np.column_stack([columns[best], rows[best]]).astype(np.float32),
        height[rows, columns][best],
    )
    scale = 127 / quantile(peaks, 0.9)
    pair = [np.clip(image * scale + 128.5, 0, 255).astype(np.uint8) for image in (old, new)]
    end, matched = start.copy(), np.zeros(len(start), bool)
    # Coarse pyramid levels find large shifts, but a passing cell misleads them, so a second try does without.
    for levels in (3, 0):
        place, found, error = cv2.calcOpticalFlowPyrLK(
            *pair, start, None, winSize=(LANDMARK_WINDOW, LANDMARK_WINDOW), maxLevel=levels
        )
        is_new = ~matched & (found[:, 0] == 1) & (error[:, 0] < MAX_LANDMARK_RESIDUAL * scale * peaks)
        end[is_new], matched = place[is_new], matched | is_new
    shifts = (end - start)[matched] @ np.array([1, 1j])
    if len(shifts) < MIN_LANDMARKS:
        return np.nan
    agree = np.abs(shifts[:, None] - shifts) < SHIFT_TOLERANCE + RELATIVE_SHIFT_TOLERANCE * np.abs(shifts)
    voters = agree[agree.sum(axis=1).argmax()]
    if (
        voters.mean() < MIN_LANDMARK_SHARE
        or _count_places((start[matched] @ np.array([1, 1j]))[voters], MIN_LANDMARK_SPACING * min(old.shape))
        < MIN_LANDMARKS
    ):
        return np.nan
    return complex(shifts[voters].mean())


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
        return self._moved(tracks, -1)

    def redo(self, tracks: Tracks) -> Tracks:
        """Reverse `undo`, so that the tracks match the video again."""
        return self._moved(tracks, 1)

    def _moved(self, tracks: Tracks, sign: int) -> Tracks:
        """Add the displacement to the tracks, or subtract it if `sign` is -1."""
        if not self.shifts:
            return tracks
        centre = tracks.detections.centre + sign * self.displacement[tracks.detections.frame]
        return replace(tracks, detections=replace(tracks.detections, centre=centre))


def find_jumps(tracks: Tracks, time: Integers) -> StageJumps:
    """Find the frames in which most cells take the same, unusually long step.

    It does not matter whether the tracks were linked across a jump or broke there. `time` gives the time of
    each frame in frame intervals.
    """
    centre, frame = tracks.detections.centre, tracks.detections.frame
    rows = _later_rows(tracks)
    rows = rows[time[frame[rows]] - time[frame[rows - 1]] == 1]
    if not len(rows):
        return StageJumps({}, len(time))
    steps = np.abs(centre[rows] - centre[rows - 1])
    usual = quantile(steps, 0.75)
    least, tolerance = max(MIN_JUMP_STEPS * usual, MIN_JUMP_PX), max(JUMP_TOLERANCE * usual, MIN_JUMP_PX)

    # A frame is examined if far fewer cells take an ordinary step into it than into some frame shortly before
    # and some frame shortly after.
    frames = np.flatnonzero(np.bincount(frame))
    calm = np.bincount(frame[rows[steps < least]], minlength=len(time))[frames]
    around = np.minimum(surrounding_level(calm.astype(float), MAX_JUMP_FRAMES), calm.max())
    is_suspect = ((calm <= (1 - MIN_JUMP_SHARE) * around) & (around > 0))[1:]
    suspects = np.flatnonzero(is_suspect & (np.diff(time[frames]) == 1))[:MAX_SUSPECT_FRAMES]
    near, shifts = np.flatnonzero(np.isin(frame, frames[np.append(suspects, suspects + 1)])), {}
    for before, after in zip(frames[suspects], frames[suspects + 1], strict=True):
        old, new = (centre[near[frame[near] == index]] for index in (before, after))
        shift, voters = _vote_for_shift(old, new, tolerance)
        is_agreed = voters >= max(2, MIN_JUMP_SHARE * min(max(len(old), len(new)), MAX_VOTERS))
        is_alone = len(old) == len(new) == 1 and abs(shift) > MIN_JUMP_STEPS_SINGLE_CELL * usual
        if abs(shift) > least and (is_agreed or is_alone):
            shifts[int(after)] = shift
    return StageJumps(shifts, len(time))


def _later_rows(tracks: Tracks) -> Integers:
    """Return the rows of the longest tracks, without the first row of each."""
    longest, last = np.argsort(-tracks.lengths, kind="stable")[:JUMP_TRACKS], tracks.last
    return np.concatenate([np.empty(0, int), *(np.arange(tracks.first[n] + 1, last[n] + 1) for n in longest)])


def _vote_for_shift(old: Positions, new: Positions, tolerance: float) -> tuple[complex, int]:
    """Find the shift that takes the most old points onto new ones, and return it with its number of votes."""
    old = old[:: -(-len(old) // MAX_VOTERS)]
    near = nearest(as_rows(old), as_rows(new), MAX_VOTERS // 2)[1]
    shifts = (new[near] - old[:, None]).ravel()
    agree = np.abs(shifts[:, None] - shifts) < tolerance
    voters = shifts[agree[agree.sum(axis=1).argmax()]]
    return complex(voters.mean()), len(voters)
