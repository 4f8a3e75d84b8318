"""Measuring the stage's drift from still things, such as dirt: those that all move alike, and steadily."""

from dataclasses import dataclass

import cv2
import numpy as np

from cellclassify.tracking.arrays import Image, Integers, Positions
from cellclassify.tracking.choose import Choice
from cellclassify.tracking.filters import blur, quantile, spread

POINTS = 350_000  # of the images in which landmarks are matched
LANDMARKS = 60
FEWEST = 3  # landmarks that must agree
CLEAR = 8  # deviations of the noise by which a landmark stands out
WINDOW = 15  # points around a landmark that are matched
UNCHANGED = 0.25  # of its height: the most by which a landmark's surroundings may differ after the shift
AGREE = 0.25  # points, plus a hundredth of the shift
STEADY = 0.5  # of the usual velocity: how far that between two samples may be from it
SMALLEST_DRIFT = 1.0  # px over the whole video


@dataclass(frozen=True)
class Drift:
    """Where the field has drifted to in some frames, in pixels."""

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


def measure_drift(choice: Choice) -> Drift | None:
    """From frames spread over the video. Landmarks lie a cell's length apart, so that no cell votes twice."""
    if not choice.samples or not choice.looks:
        return None
    samples, cell_length = choice.samples.spread, choice.looks[0].length
    level = samples.level_within(POINTS)
    stack, intervals = samples.at(level), np.diff(samples.indices)
    shifts = np.full(len(intervals), np.nan, complex)
    noticeable = SMALLEST_DRIFT / (samples.indices[-1] - samples.indices[0])
    for tried, pair in enumerate(np.argsort(-intervals, kind="stable"), 1):
        shifts[pair] = 2**level * _common_shift(stack[pair], stack[pair + 1], cell_length / 2**level)
        if tried == 2 and not (np.abs(shifts / intervals) > noticeable).any():
            return None
    velocities = shifts / intervals
    usual = (
        complex(np.nanmedian(velocities.real), np.nanmedian(velocities.imag))
        if np.isfinite(shifts).any()
        else 0
    )
    is_steady = np.abs(velocities - usual) < STEADY * abs(usual)
    if abs(usual) < noticeable or is_steady.mean() <= 0.5 or len(intervals) < FEWEST:
        return None
    return Drift(samples.indices, np.append(0, np.cumsum(np.where(is_steady, shifts, usual * intervals))))


def _common_shift(old: Image, new: Image, spacing: float) -> complex:
    """The shift on which most landmarks agree, by pyramidal Lucas-Kanade flow; NaN if too few do."""
    old, new = (blur(fine := blur(image.astype(np.float32), 1), 3) - fine for image in (old, new))
    height = np.abs(old)
    side = int(max(2 * spacing, WINDOW)) | 1
    is_peak = (height == cv2.dilate(height, np.ones((side, side), np.uint8))) & (height > CLEAR * spread(old))
    rows, columns = np.nonzero(is_peak[WINDOW // 2 : -WINDOW // 2, WINDOW // 2 : -WINDOW // 2])
    peaks = height[rows + WINDOW // 2, columns + WINDOW // 2]
    best = np.argsort(-peaks, kind="stable")[:LANDMARKS]
    if len(best) < FEWEST:
        return np.nan
    start = np.column_stack([columns[best], rows[best]]).astype(np.float32) + WINDOW // 2
    scale = 127 / quantile(peaks[best], 0.9)
    pair = (np.clip(image * scale + 128.5, 0, 255).astype(np.uint8) for image in (old, new))
    end, found, error = cv2.calcOpticalFlowPyrLK(*pair, start, None, winSize=(WINDOW, WINDOW), maxLevel=2)
    shifts = ((end - start) @ [1, 1j])[(found[:, 0] == 1) & (error[:, 0] < UNCHANGED * scale * peaks[best])]
    agree = np.abs(shifts[:, None] - shifts) < AGREE + np.abs(shifts) / 100
    if len(shifts) < FEWEST or agree.sum(axis=1).max() < FEWEST:
        return np.nan
    return complex(shifts[agree[agree.sum(axis=1).argmax()]].mean())
