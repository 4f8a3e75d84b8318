"""Changes of speed that the cells of a recording share, as after a flash of light.

In the model, a cell's speed is a pace of its own, times a factor that all cells share and that changes in
steps. Each cell is thus compared only with itself, and fast cells that leave the view make no change. Its
residuals are the ranks of its speeds, as in Pettitt's test, so that no wild step or odd cell can dominate.

The steps are found by binary segmentation. A stretch of the film is tested with the largest score statistic
of many intervals in it, as in circular binary segmentation (Olshen et al., Biostatistics 2004). The test is
calibrated by flipping the signs of whole cells, which holds however long a cell remembers its speed. If it is
significant, the stretch is cut at the frame that explains the most, and both parts are tested in turn.
"""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from cellclassify.features.steps import Steps, sum_by
from cellclassify.recording import Floats

# This share of the runs may name a change where there is none. Nobody has asked for this test, so its
# level is stricter than the usual 5%.
CHANGE_LEVEL = 0.01
_FURTHER_LEVEL = 0.025  # Once a stretch has been cut, its two parts share the usual 5%.
# With many cells, the slightest trend is significant. A change is named only if the speed is at least
# this many times higher on one side. Set by hand.
MIN_CHANGE = 1.15
_TEST_BINS = 40
# Intervals of these many bins are tested. A cell's residuals add up to zero, so a change in a longer
# interval also shows in the rest of the stretch.
_LENGTHS = (1, 2, 4, 7, 12, 20)
_SHORTEST = 3  # A stretch has at least this many frames. One odd frame is a fault of the camera.
_MOST_ROUNDS = 4  # Each round may cut every stretch once more.
_FLIPS_AT_ONCE, _MOST_FLIPS = 100, 20_000
_ENOUGH_EXCEEDANCES = 5
_ROUNDING = 1e-6  # A smaller sum of residuals is rounding error.
# A sum of randomly signed terms exceeds a value at most this many times as often as a normal variable of
# the same variance does (Bentkus and Dzindzalieva, Bernoulli 2015).
_TAIL_FACTOR = 3.18


class Change(NamedTuple):
    """A shared change. Its other fields are those of `SharedChange`."""

    frame: int
    ratio: float
    speed_before: float
    speed_after: float
    p_value: float
    is_gradual: bool


def find_changes(steps: Steps, level: float = CHANGE_LEVEL, shortest: int = 0) -> list[Change]:
    """The changes of speed that the cells share, in order and at least `shortest` frames apart.

    Successive cuts that all lower the speed, or all raise it, are one change, at the largest of them.
    """
    cuts = sorted(_cut(steps, level, max(shortest, _SHORTEST), _MOST_ROUNDS))
    frames = [frame for frame, _ in cuts]
    stretch = np.searchsorted(frames, steps.frame, "right")  # Cut n lies between the stretches n and n + 1.
    sizes = [_log_ratio(steps.take(np.isin(stretch, (n, n + 1))), frame) for n, frame in enumerate(frames)]
    changes = []
    for _, alike in groupby(range(len(cuts)), key=lambda n: sizes[n] > 0):
        own = list(alike)
        largest, total = max(own, key=lambda n: abs(sizes[n])), sum(sizes[n] for n in own)
        if abs(total) >= np.log(MIN_CHANGE):
            before, ratio = _median_speed(steps.take(stretch == own[0])), float(np.exp(total))
            p_value, is_gradual = min(cuts[n][1] for n in own), abs(sizes[largest]) < abs(total) / 2
            changes.append(Change(frames[largest], ratio, before, before * ratio, p_value, is_gradual))
    return changes


def flip_test(statistic: Callable[[Floats], Floats], n_units: int, level: float) -> float:
    """The p-value of a statistic when the sign of each unit is flipped at random.

    `statistic` gives a value for each row of signs. Flipping ends once it is plain on which side of `level`
    the p-value lies (Besag and Clifford, Biometrika 1991). The seed is fixed, so that a run can be repeated.
    """
    rng, observed = np.random.default_rng(0), statistic(np.ones((1, n_units)))[0]
    n_flips = n_exceeding = 0
    while n_exceeding < _ENOUGH_EXCEEDANCES and n_flips < min(_ENOUGH_EXCEEDANCES / level, _MOST_FLIPS):
        values = statistic(rng.choice([-1.0, 1.0], (_FLIPS_AT_ONCE, n_units)))
        n_exceeding += int((values >= observed * (1 - 1e-9)).sum())
        n_flips += _FLIPS_AT_ONCE
    return (n_exceeding + 1) / (n_flips + 1)


def _cut(steps: Steps, level: float, shortest: int, rounds: int) -> Iterator[tuple[int, float]]:
    """Yield each frame before which this stretch is cut, with the p-value of the test that led to it."""
    if not (rounds and len(steps.frame) and np.ptp(steps.frame) >= 2 * shortest):
        return
    if 2.0 ** -steps.unit.max() > level:  # So few cells cannot agree significantly, whatever they do.
        return
    _, starts, track, counts = np.unique(
        steps.track_id, return_index=True, return_inverse=True, return_counts=True
    )
    # The ranks of a track that hardly moves are those of its noise, so slower tracks than usual weigh less.
    paces = (np.bincount(track, steps.speed) / counts)[track]
    weights = np.minimum(paces / (np.median(paces) or 1), 1)
    residuals = weights * (
        (pd.Series(steps.speed).groupby(track).rank().to_numpy() - 0.5) / counts[track] - 0.5
    )
    frames = steps.frame - steps.frame.min()
    if (p_value := _test_intervals(steps.unit, frames, residuals, level)) > level:
        return
    # A cut explains the square of the residuals' sum before it, over the variance of that sum. A track
    # with k of its n steps before the cut adds k (n - k) / n to that, which is built up step by step here.
    growth = weights * (1 - (2 * (np.arange(len(track)) - starts[track]) + 1) / counts[track])
    sums, variances = (np.bincount(frames, values).cumsum() for values in (residuals, growth))
    explained = (sums**2 / variances.clip(0.5))[shortest - 1 : -shortest]
    frame = int(steps.frame.min() + shortest + np.argmax(explained))
    yield frame, p_value
    for side in (steps.frame < frame, steps.frame >= frame):
        yield from _cut(steps.take(side), _FURTHER_LEVEL, shortest, rounds - 1)


def _test_intervals(units: np.ndarray, frames: np.ndarray, residuals: Floats, level: float) -> float:
    """The p-value for the hypothesis that there is no interval in which the cells are faster or slower."""
    by_bin = sum_by(
        units, frames * _TEST_BINS // (frames.max() + 1), residuals, (units.max() + 1, _TEST_BINS)
    )
    totals = np.pad(by_bin.cumsum(axis=1), ((0, 0), (1, 0)))
    by_length = [totals[:, length:] - totals[:, :-length] for length in _LENGTHS]
    # Intervals of one length share a scale, because one with a real change would inflate its own.
    scores = np.hstack([one / max(np.linalg.norm(one) / one.shape[1] ** 0.5, _ROUNDING) for one in by_length])
    # A plain change needs no flips: Bonferroni's inequality bounds its p-value.
    largest = np.max(np.abs(scores.sum(axis=0)) / np.linalg.norm(scores, axis=0).clip(_ROUNDING))
    if (bound := float(scores.shape[1] * _TAIL_FACTOR * 2 * ndtr(-largest))) <= level:
        return bound
    return flip_test(lambda signs: np.abs(signs @ scores).max(axis=1), len(scores), level)


def _median_speed(steps: Steps) -> float:
    """The mean speed of the median cell in view."""
    _, track, counts = np.unique(steps.track_id, return_inverse=True, return_counts=True)
    return float(np.median((np.bincount(track, steps.speed) / counts)[track]))


def _log_ratio(steps: Steps, frame: int) -> float:
    """The speed from this frame on over that before, within tracks, by Mantel and Haenszel's estimator."""
    track, is_after = np.unique(steps.track_id, return_inverse=True)[1], (steps.frame >= frame).astype(int)
    travelled, counts = (sum_by(track, is_after, one, (track.max() + 1, 2)) for one in (steps.speed, None))
    before, after = (travelled * counts[:, ::-1] / counts.sum(axis=1, keepdims=True)).sum(axis=0)
    least = 1e-3 * (before + after)  # Cells that stop dead would otherwise give no finite ratio.
    return float(np.log(max(after, least) / max(before, least))) if least else 0.0
