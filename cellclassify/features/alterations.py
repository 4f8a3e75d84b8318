"""What another program may have done to the positions: rounded, repeated or smoothed them, or dropped frames.

Each of these leaves a mark that no cell would, and each can pass for a beat or for swimming. They are only
recognised here, so that the user can be told. Nothing is restored.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Literal, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from cellclassify import gle
from cellclassify.gle.correlations import without_gaps
from cellclassify.gle.modes import FEWEST_STEPS
from cellclassify.recording import Floats

Alteration: TypeAlias = Literal["rounded", "repeated", "smoothed"]

# These were set by hand, on altered copies of simulated tracks (tests/features/test_altered_tracks.py).
# Positions are rounded if all but this share of the steps lie within this share of a multiple of one pitch.
_OFF_GRID = 0.05
_FLICKER = 2  # Rounding alone can move a position by up to this many pitches.
_REPEATS = 0.15  # Frames were repeated if this share of the steps have no length and precede a long one.
_SEGMENT = 64  # Welch's method takes each spectrum over this many steps.
_FEWEST_SERIES = 24  # With fewer segments times coordinates, noise alone can leave a null.
_MOST_SEGMENTS = 400  # More would only take time.
_NULL = 0.15  # A spectrum has a null where it falls to this share of its floor of noise.
_CADENCES = range(4, 13)  # Conversions between the usual video rates repeat within these numbers of frames.
_MAX_CONVERTED_FPS = 120.0  # Films with more frames a second come straight from the camera.
# A cadence must explain this share of the variance of step lengths, and exceed this many standard errors.
_MIN_CADENCE, _MIN_CADENCE_ERRORS = 0.05, 4.0


def grid_pitch(values: Floats) -> float:
    """The unit to which a track's positions were rounded, or 0. It shows only where values recur."""
    steps = np.abs(without_gaps(np.diff(values, axis=0)))
    steps = steps[:, steps.any(axis=0)]
    if min(len(moves := steps[steps > 0]), steps.size - len(moves)) < FEWEST_STEPS:
        return 0.0
    multiples = moves / moves.min()
    is_on_grid = np.abs(multiples - multiples.round()) < _OFF_GRID
    return float(moves.min()) if is_on_grid.mean() > 1 - _OFF_GRID else 0.0


def find_alteration(tracks: Sequence[Floats]) -> Alteration | None:
    """What was done to most of a recording's tracks, if it harms their measures."""
    coarse, repeating = [], []
    for values in tracks:
        pitch, steps = grid_pitch(values), np.linalg.norm(np.diff(values, axis=0), axis=1)
        if np.ptp(without_gaps(values), axis=0).max() > _FLICKER * pitch:
            coarse.append(pitch > np.nanmean(steps))
            repeating.append(np.mean((steps[:-1] == 0) & (steps[1:] > _FLICKER * pitch)) > _REPEATS)
    if coarse and np.mean(repeating) > 0.5:
        return "repeated"
    if coarse and np.mean(coarse) > 0.5:
        return "rounded"
    return "smoothed" if _are_smoothed(tracks) else None


def _are_smoothed(tracks: Sequence[Floats]) -> bool:
    """Whether the spectrum of the positions has a null, as a moving average and its like leave.

    Noise gives raw positions a flat floor, which shows at high frequencies, and beneath which nothing dips.
    """
    steps = np.array(list(islice(_segments(tracks), _MOST_SEGMENTS)))
    if steps.size < _FEWEST_SERIES * _SEGMENT:
        return False
    steps -= steps.mean(axis=2, keepdims=True)
    power = (np.abs(fft.rfft(steps * np.hanning(_SEGMENT))) ** 2).sum(axis=1)[:, 1:]
    # Each segment counts alike, so that one with a false jump does not fill the null.
    shares = power / (power.sum(axis=1, keepdims=True) + 1e-300)
    level = shares.mean(axis=0) / np.sin(np.pi * fft.rfftfreq(_SEGMENT)[1:]) ** 2
    return bool(level.min() < _NULL * np.quantile(level[len(level) // 2 :], 0.25))


def _segments(tracks: Sequence[Floats]) -> Iterator[Floats]:
    """Stretches of steps that have no gap and overlap by half. Each has a row for each coordinate."""
    for values in tracks:
        if len(values) > _SEGMENT:
            segments = sliding_window_view(np.diff(values, axis=0), _SEGMENT, axis=0)[:: _SEGMENT // 2]
            yield from segments[np.isfinite(segments).all(axis=(1, 2))]


def find_cadence(tracks: Sequence[Floats], fps: float) -> int | None:
    """The period at which a recording's steps are uneven, as after a conversion to another frame rate.

    With a period of n, step lengths correlate at the lags n and 2n only. A beat would give a smooth wave.
    """
    longest = 2 * _CADENCES[-1]
    if fps > _MAX_CONVERTED_FPS or all(len(values) <= longest for values in tracks):
        return None
    changes = [_step_changes(values) for values in tracks if len(values) > longest]
    series = np.concatenate([np.append(each, np.full(longest, np.nan)) for each in changes])
    count = np.isfinite(series).sum()
    covariance = gle.vacf(series, longest)
    if not covariance[0] > 0:
        return None
    correlation = covariance / covariance[0]
    least = max(_MIN_CADENCE, _MIN_CADENCE_ERRORS / np.sqrt(count))
    for n in _CADENCES:
        repeat, between = min(correlation[n], correlation[2 * n]), correlation[n + 1 : 2 * n]
        if repeat > least and between.max() < repeat / 3 and np.ptp(between) < repeat:
            return n
    return None


def _step_changes(values: Floats) -> Floats:
    """Each step's length against the mean of those around it, between -1 and 1."""
    lengths = np.linalg.norm(np.diff(values, axis=0), axis=1)
    window = np.hanning(2 * _CADENCES[-1] - 1)
    present = np.isfinite(lengths)
    around = np.convolve(np.where(present, lengths, 0), window, "same")
    with np.errstate(invalid="ignore", divide="ignore"):
        around /= np.convolve(present, window, "same")
        changes = (lengths - around) / (lengths + around)
    known = changes[np.isfinite(changes)]
    return changes - known.mean() if len(known) else changes
