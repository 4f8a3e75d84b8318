"""Recognising positions that another program has rounded, repeated or smoothed, and frames that it dropped.

Each of these alterations can pass for a beat or for swimming, but each also leaves a pattern that no cell
would make. They are only recognised here, so that the user can be told. Nothing is restored.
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
# Rounded positions lie on a grid, whose spacing is called its pitch. A step is on the grid if it misses a
# multiple of the pitch by less than this share of the pitch. For a grid to be accepted, under the same share
# of the steps may be off the grid.
_OFF_GRID = 0.05
_FLICKER = 2  # Rounding alone can move a position by up to this many pitches.
# Frames were repeated if this share of the steps have a length of 0 and are followed by a long step.
_REPEATS = 0.15
_SEGMENT = 64  # Welch's method takes each spectrum over this many steps.
# The spectrum needs this many segments, counting each coordinate. With fewer, noise alone can leave a deep
# dip.
_FEWEST_SERIES = 24
_MOST_SEGMENTS = 400  # Using more segments than this would only take longer.
# A dip to this share of the noise floor is a null, which shows that the positions were smoothed.
_NULL = 0.15
# A conversion to another frame rate drops or repeats every nth frame, and n is called its cadence.
# Conversions between the usual video rates have these cadences.
_CADENCES = range(4, 13)
_MAX_CONVERTED_FPS = 120.0  # Faster films come straight from the camera, so they are not tested.
# A cadence is accepted if the correlation of step lengths at its lag exceeds the first value, and also
# exceeds the second value times its standard error.
_MIN_CADENCE, _MIN_CADENCE_ERRORS = 0.05, 4.0


def grid_pitch(values: Floats) -> float:
    """The spacing of the grid to which a track's positions were rounded, or 0 if none is found.

    A grid is found only if it is coarse enough for a coordinate to keep its value in several steps.
    """
    steps = np.abs(without_gaps(np.diff(values, axis=0)))
    steps = steps[:, steps.any(axis=0)]
    if min(len(moves := steps[steps > 0]), steps.size - len(moves)) < FEWEST_STEPS:
        return 0.0
    multiples = moves / moves.min()
    is_on_grid = np.abs(multiples - multiples.round()) < _OFF_GRID
    return float(moves.min()) if is_on_grid.mean() > 1 - _OFF_GRID else 0.0


def find_alteration(tracks: Sequence[Floats]) -> Alteration | None:
    """The alteration that most of a recording's tracks show, if it harms their measures."""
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
    """Whether the spectrum of the positions has a null, as it does after a moving average.

    Localization noise gives the spectrum of raw positions a flat floor, which shows at high frequencies. Only
    smoothing can make the spectrum dip below that floor.
    """
    steps = np.array(list(islice(_segments(tracks), _MOST_SEGMENTS)))
    if steps.size < _FEWEST_SERIES * _SEGMENT:
        return False
    steps -= steps.mean(axis=2, keepdims=True)
    power = (np.abs(fft.rfft(steps * np.hanning(_SEGMENT))) ** 2).sum(axis=1)[:, 1:]
    # Each segment is scaled to the same power, so that one with a false jump cannot fill the null.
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

    With a period of n frames, the lengths of steps are correlated at the lags n and 2n, but not in between. A
    beat would instead make the correlation a smooth wave.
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
    """How much longer each step is than the steps around it, on a scale from -1 to 1."""
    lengths = np.linalg.norm(np.diff(values, axis=0), axis=1)
    window = np.hanning(2 * _CADENCES[-1] - 1)
    present = np.isfinite(lengths)
    around = np.convolve(np.where(present, lengths, 0), window, "same")
    with np.errstate(invalid="ignore", divide="ignore"):
        around /= np.convolve(present, window, "same")
        changes = (lengths - around) / (lengths + around)
    known = changes[np.isfinite(changes)]
    return changes - known.mean() if len(known) else changes
