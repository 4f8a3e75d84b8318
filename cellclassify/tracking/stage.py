"""How the whole field moves between the sampled frames, as still things such as dirt show it."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from cellclassify.tracking.arrays import Flags, Image, Integers, Positions
from cellclassify.tracking.filters import blur, quantile, spread
from cellclassify.tracking.samples import Pyramid

POINTS = 350_000  # of the images in which landmarks are matched
LANDMARKS = 80
FEWEST, SHARE = 3, 0.3  # the places that must agree, and their share of the matched landmarks
APART = 0.22  # of the frame's smaller side: landmarks that lie closer may be on one cell, and count once
CLEAR = 8  # deviations of the noise by which a landmark stands out
WINDOW = 15  # points around a landmark that are matched
UNCHANGED = 0.1  # of its height: the most by which a landmark's surroundings may differ after the shift
AGREE, RELATIVE = 0.25, 0.01  # points, and a share of the shift
STEADY = 0.5  # of the usual velocity: how far that between two samples may be from it
NOTICEABLE = 1.5  # px


@dataclass(frozen=True)
class Drift:
    """Where the field has steadily drifted to in some frames, in pixels."""

    frames: Integers
    shifts: Positions

    @property
    def velocity(self) -> complex:
        """In pixels per frame."""
        return complex((self.shifts[-1] - self.shifts[0]) / (self.frames[-1] - self.frames[0]))

    def at(self, frames: Integers) -> Positions:
        """Between the samples along a straight line, and beyond them at the mean velocity."""
        beyond = frames - np.clip(frames, self.frames[0], self.frames[-1])
        return np.interp(frames, self.frames, self.shifts) + beyond * self.velocity


@dataclass(frozen=True)
class Stage:
    """The field's movement, in pixels."""

    frames: Integers
    steps: Positions  # of the field, from each of those frames to the next; NaN where nothing shows it

    @cached_property
    def _usual_velocity(self) -> complex:
        """The median, in pixels per frame."""
        velocities = (self.steps / np.diff(self.frames))[np.isfinite(self.steps)]
        return complex(np.median(velocities.real), np.median(velocities.imag)) if len(velocities) else 0j

    @cached_property
    def _is_steady(self) -> Flags:
        """Which steps have about the usual velocity."""
        usual = self._usual_velocity
        return np.abs(self.steps / np.diff(self.frames) - usual) < STEADY * abs(usual)

    @cached_property
    def drift(self) -> Drift | None:
        """The steady part of the movement, if there is one."""
        expected = self._usual_velocity * np.diff(self.frames)
        if abs(expected.sum()) < NOTICEABLE or len(self.steps) < FEWEST or self._is_steady.mean() <= 0.5:
            return None
        return Drift(self.frames, np.append(0, np.cumsum(np.where(self._is_steady, self.steps, expected))))

    @cached_property
    def shifts(self) -> Positions:
        """Where the field is in each of the frames, as far as that is known."""
        expected = np.diff(self.drift.shifts) if self.drift else 0
        return np.append(0, np.cumsum(np.where(np.isfinite(self.steps), self.steps, expected)))

    def unexplained(self, jumped: Positions) -> list[tuple[int, int, complex]]:
        """The pairs of frames between which the field moved, and how far, beyond the drift and the jumps."""
        known = np.diff(jumped[self.frames] + (self.drift.shifts if self.drift else 0))
        rest = self.steps - known
        pairs = np.flatnonzero(np.abs(rest) > NOTICEABLE + np.abs(known) / 5)
        return [(int(self.frames[pair]), int(self.frames[pair + 1]), complex(rest[pair])) for pair in pairs]


def measure_stage(samples: Pyramid) -> Stage:
    """From frames spread over the video."""
    level = samples.level_within(POINTS)
    stack, steps = samples.at(level), np.full(len(samples) - 1, np.nan, complex)
    # The first and the last pair come first. If neither has landmarks, the others are not worth their time.
    for tried, pair in enumerate(np.roll(np.arange(len(steps)), 1), 1):
        steps[pair] = 2**level * _common_shift(_landmark_image(stack[pair]), _landmark_image(stack[pair + 1]))
        if tried == 2 and np.isnan(steps).all():
            break
    return Stage(samples.indices, steps)


def _landmark_image(frame: Image) -> Image:
    """A band pass, which keeps specks and edges."""
    fine = blur(frame.astype(np.float32), 1)
    return fine - blur(fine, 2.5)


def _common_shift(old: Image, new: Image) -> complex:
    """The shift on which most landmarks agree, by pyramidal Lucas-Kanade flow; NaN if too few do."""
    height, rim = np.abs(old), WINDOW // 2
    is_peak = (height == cv2.dilate(height, np.ones((WINDOW, WINDOW), np.uint8))) & (
        height > CLEAR * spread(old)
    )
    rows, columns = (index + rim for index in np.nonzero(is_peak[rim:-rim, rim:-rim]))
    best = np.argsort(-height[rows, columns], kind="stable")[:LANDMARKS]
    if len(best) < FEWEST:
        return np.nan
    start, peaks = (
        np.column_stack([columns[best], rows[best]]).astype(np.float32),
        height[rows, columns][best],
    )
    scale = 127 / quantile(peaks, 0.9)
    pair = [np.clip(image * scale + 128.5, 0, 255).astype(np.uint8) for image in (old, new)]
    end, matched = start.copy(), np.zeros(len(start), bool)
    for levels in (3, 0):  # the coarse levels reach far, but a cell that passes nearby misleads them
        place, found, error = cv2.calcOpticalFlowPyrLK(
            *pair, start, None, winSize=(WINDOW, WINDOW), maxLevel=levels
        )
        is_new = ~matched & (found[:, 0] == 1) & (error[:, 0] < UNCHANGED * scale * peaks)
        end[is_new], matched = place[is_new], matched | is_new
    shifts = (end - start)[matched] @ np.array([1, 1j])
    if len(shifts) < FEWEST:
        return np.nan
    agree = np.abs(shifts[:, None] - shifts) < AGREE + RELATIVE * np.abs(shifts)
    voters = agree[agree.sum(axis=1).argmax()]
    if (
        voters.mean() < SHARE
        or _count_places((start[matched] @ np.array([1, 1j]))[voters], APART * min(old.shape)) < FEWEST
    ):
        return np.nan
    return complex(shifts[voters].mean())


def _count_places(points: Positions, distance: float) -> int:
    """How many of the points lie at least this far from each other, chosen greedily."""
    count = 0
    while len(points):
        points, count = points[np.abs(points - points[0]) > distance], count + 1
    return count
