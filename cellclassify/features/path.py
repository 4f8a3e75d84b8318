"""Smoothing a cell's path, so that its beat and most of its localization noise are averaged out.

A `SmoothPath` knows how much noise is left in it, so that the measures of the path can subtract that.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from cellclassify.gle.correlations import measured
from cellclassify.recording import Floats

# Smoothing loses both ends of a track, so the track must be this many times as long as the window's width.
# Here and below, the width is the standard deviation of the Gaussian window.
WIDTHS_PER_TRACK = 10
# A Gaussian window with a width of this many cycles lets under 1% of an oscillation through.
CYCLES_PER_WIDTH = 0.7
BEATS_TO_AVERAGE = 3  # A track with fewer beats is too short for a window that averages them out.
FEWEST_PAIRS = 3  # A mean over pairs of steps needs this many pairs.
NOISE_SHARE = 0.1  # Noise up to this share of a squared step can be subtracted with little error.
_REACH = 2.5  # The Gaussian window is cut off at this many widths, which hold 99% of its weight.
# The next two values were set by hand, on simulated tracks that lack two fifths of their frames.
_SHORT_GAP = 0.5  # A straight line bridges a gap well if the gap is no longer than this many widths.
_MAX_MISSING = 0.25  # A position is dropped if longer gaps hold more than this share of its window's weight.
_NARROWEST = 0.5  # A window narrower than this many frames averages nothing, so it is not applied.


@dataclass(frozen=True)
class SmoothPath:
    """A smoothed track, and the localization noise that is left in it."""

    positions: Floats  # a row per frame; NaN at both ends, and in and near gaps too long to bridge
    noise: Floats  # the covariance of what remains of the noise in one coordinate, by lag

    def steps(self, lag: int) -> Floats:
        """The displacement over `lag` frames from each frame."""
        return self.positions[lag:] - self.positions[:-lag]

    def step_noise(self, lag: int) -> tuple[float, float]:
        """The noise's variance in a step of `lag` frames, and its covariance between successive steps."""
        now, next_, after = (self.noise[k] if k < len(self.noise) else 0.0 for k in (0, lag, 2 * lag))
        return float(2 * (now - next_)), float(2 * next_ - now - after)


def smooth_path(values: Floats, width: float, noise_variance: float) -> SmoothPath:
    """Average the positions over a Gaussian window whose standard deviation is `width` frames.

    The window is made narrower if the track is too short for it, or has too many gaps.
    """
    width = min(width, len(values) / WIDTHS_PER_TRACK)
    if width < _NARROWEST:
        return SmoothPath(values, np.array([noise_variance]))
    reach = int(np.ceil(_REACH * width))
    # The window is lowered to end at zero, because a step at its edge would let the beat through.
    window = np.exp(-((np.arange(-reach - 1, reach + 2) / width) ** 2) / 2)
    window = (window - window[0])[1:-1]
    window /= window.sum()
    positions = ndimage.convolve1d(
        bridged(values), window, axis=0, output=np.empty_like(values), mode="constant", cval=np.nan
    )
    if not (present := measured(values)).all():
        in_long_gap = ndimage.binary_opening(~present, np.ones(int(_SHORT_GAP * width) + 1))
        positions[ndimage.convolve1d(in_long_gap.astype(float), window) > _MAX_MISSING] = np.nan
    if measured(np.diff(positions, axis=0)).sum() < present.sum() / 4:
        return smooth_path(values, width / 2, noise_variance)
    return SmoothPath(positions, noise_variance * np.correlate(window, window, "full")[len(window) - 1 :])


def width_for_noise(values: Floats, noise_variance: float, least: float = 0.0) -> float:
    """The smallest width, of `least` frames or more, after which noise is only a small part of the steps."""
    width, widest = least, len(values) / WIDTHS_PER_TRACK
    while width < widest:
        path = smooth_path(values, width, noise_variance)
        if path.step_noise(1)[0] <= NOISE_SHARE * np.nanmean(path.steps(1) ** 2):
            break
        width = max(width * np.sqrt(2), 0.7)
    return min(width, widest)


def bridged(values: Floats) -> Floats:
    """The track with straight lines across its gaps."""
    present = measured(values)
    if present.all():
        return values
    frames = np.arange(len(values))
    return np.column_stack([np.interp(frames, frames[present], column[present]) for column in values.T])


def angles_between(dots: Floats, products: Floats) -> Floats:
    """The angles between pairs of steps, from their dot products and the products of their lengths."""
    return np.arccos(np.clip(dots / np.where(products > 0, products, np.inf), -1, 1))


def turn_noise(variance: float, covariance: float, dimensions: int) -> float:
    """What noise adds to the square of the mean turning angle, for steps of length 1.

    The factor 2/π is the square of the mean absolute value of a standard normal variable.
    """
    return 2 / np.pi * (dimensions - 1) * 2 * (variance - covariance)
