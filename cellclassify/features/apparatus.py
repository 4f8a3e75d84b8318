"""What the filming adds to the tracks: localization noise, and frames that are unevenly spaced in time."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from cellclassify import gle
from cellclassify.gle.correlations import measured
from cellclassify.recording import Floats

_OWN_ERRORS = 2.5  # standard errors by which a track's noise may be moved towards a more precise guess
_SMOOTH_TO_ROUGH = (0.2, 0.6)  # the share of its velocity that a cell loses in two frames
_ERROR_FACTOR = 7  # n times the estimate's variance over D(1)², for pure noise
_CADENCES = range(4, 13)  # frames; converting between the usual video rates repeats within these
_FASTEST_CONVERTED = 120.0  # fps; faster films come straight from the camera, and resolve real beats
_LEAST_CADENCE = 0.05  # the share of the variance of step lengths that repeats
_CADENCE_ERRORS = 4.0  # standard errors


@dataclass(frozen=True)
class NoiseEstimate:
    """One track's own evidence on the variance of its localization noise, per coordinate."""

    variance: float  # unbiased, so it may be negative
    error: float
    most: float  # if all of the track's roughness were noise
    if_smooth: float = 0.0  # far more precise, but only for a cell whose own velocity changes smoothly
    smoothness: float = 0.0  # from 0 to 1


def noise_from_steps(values: Floats) -> NoiseEstimate:
    """Noise makes neighbouring steps differ more than the trend of later lags predicts.

    With D(k) half the mean square of the difference between steps k frames apart, noise adds 3σ² to D(1) and
    2σ² to the rest. This extends the covariance estimator (Vestergaard et al. 2014) to persistent motion.
    Only differences across the path count, as jerks and uneven frames lie along it.
    """
    steps = np.diff(values, axis=0)
    squares = [_squares_across(steps[lag:], steps[:-lag]) for lag in (1, 2, 3, 4)]
    if not all(each.size for each in squares):
        return NoiseEstimate(0.0, np.inf, 0.0)
    first, second, third, fourth = (float(each.mean()) / 2 for each in squares)
    # If the velocity does not jump by itself, the trend runs through 0 at lag 0.
    if_smooth = max(first - max(fourth - second, 0) / 2, 0) / 3
    motion = float(np.nanmean(steps**2)) - 2 * if_smooth
    lost = (second - 2 * if_smooth) / motion if motion > 0 else 1.0
    return NoiseEstimate(
        variance=first - 2 * second + third,
        error=first * np.sqrt(_ERROR_FACTOR / squares[0].size),
        most=first / 3,
        if_smooth=if_smooth,
        smoothness=float(np.interp(lost, _SMOOTH_TO_ROUGH, (1, 0))),
    )


def _squares_across(later: Floats, earlier: Floats) -> Floats:
    """For each pair of steps that exists, the square of their difference across their sum, per coordinate."""
    both = measured(later + earlier)
    difference, course = (later - earlier)[both], (later + earlier)[both]
    squares, dimensions = (difference**2).sum(axis=1), difference.shape[1]
    if dimensions == 1:
        return squares
    along = (difference * course).sum(axis=1) ** 2 / np.maximum((course**2).sum(axis=1), 1e-300)
    return np.maximum(squares - along, 0) / (dimensions - 1)


def pool_noise(estimates: Sequence[NoiseEstimate]) -> Floats:
    """Each track's noise variance: a precise guess, as far as the track's own unbiased evidence allows.

    The guess is `if_smooth` for a smooth swimmer, and the recording's weighted median for the rest. This is
    Efron and Morris's limited translation. Nothing in it jumps, since a jump would make classes.
    """
    own, error, most, if_smooth, smoothness = np.array([astuple(each) for each in estimates]).T
    order = np.argsort(own)
    weights = np.cumsum(1 / np.where(error > 0, error, np.inf)[order])
    typical = own[order][np.searchsorted(weights, weights[-1] / 2)]
    guess = smoothness * if_smooth + (1 - smoothness) * max(typical, 0)
    return np.clip(np.clip(guess, own - _OWN_ERRORS * error, own + _OWN_ERRORS * error), 0, most)


def find_cadence(tracks: Sequence[Floats], fps: float) -> int | None:
    """n, if every nth step of a recording is out of line, as when a video was converted to another rate.

    Step lengths then correlate at lags n and 2n, and evenly not at all in between. A beat would give a wave.
    """
    longest = 2 * _CADENCES[-1]
    changes = [_step_changes(values) for values in tracks if len(values) > longest]
    if not changes or fps > _FASTEST_CONVERTED:
        return None
    series = np.concatenate([np.append(each, np.full(longest, np.nan)) for each in changes])
    count = np.isfinite(series).sum()
    covariance = gle.vacf(series, longest)
    if not covariance[0] > 0:
        return None
    correlation = covariance / covariance[0]
    least = max(_LEAST_CADENCE, _CADENCE_ERRORS / np.sqrt(count))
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
