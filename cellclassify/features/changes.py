"""Changes of speed that the cells of a recording make together, as after a flash of light.

A cell's speed is modelled as its own typical speed, times a factor that all cells share and that changes in
steps. Each cell is thus compared only with itself, so fast cells that leave the field do not look like a
change. Each track's speeds are replaced by their ranks, as in Pettitt's test, so that no tracking error and
no odd cell can dominate.

The change points are found by binary segmentation. A stretch of the film is tested by the largest score
statistic among many intervals within it, as in circular binary segmentation (Olshen et al., Biostatistics
2004). The p-value comes from flipping the signs of whole cells at random, so it is valid however long a
cell's speed stays correlated. If the test is significant, the stretch is cut at the frame that explains the
most variance, and both parts are tested in turn.
"""

from collections.abc import Callable, Iterator
from itertools import groupby

import numpy as np
import pandas as pd

from cellclassify.features.steps import N_BINS, Steps, sum_by
from cellclassify.features.summary import SharedChange
from cellclassify.features.thresholds import LEVEL
from cellclassify.features.tracks import Indices
from cellclassify.recording import Floats

# With many cells, the slightest trend is significant. So a change is reported only if the speed is at least
# this many times higher on one side of it. The value was set by hand.
_MIN_CHANGE = 1.15
# The stretch of film under test is divided into 40 time bins, and the intervals that are tested have these
# lengths, in bins. Longer intervals are not needed: if cells are faster in a long interval, they are slower
# in the short remainder.
_LENGTHS = (1, 2, 4, 7, 12, 20)
_SHORTEST = 3  # A stretch has at least this many frames. A briefer change is probably a fault of the camera.
# Each round may cut every stretch once more. In real films of flashed Chlamydomonas, further rounds found
# only slight ripples of the speed.
_MAX_ROUNDS = 4
_FURTHER_LEVEL = 0.025  # After a cut, the usual significance level of 5% is shared between the two parts.
# The signs are flipped until this many flips have reached the observed statistic. The p-value is then right
# within a factor of about two.
_EXCEEDANCES = 5


def find_changes(
    steps: Steps, level: float, shortest: int, source: str, time_of: Callable[[int], float]
) -> Iterator[SharedChange]:
    """Yield the changes of speed that the cells share, in order and at least `shortest` frames apart.

    `level` is the significance level, and `time_of` converts a frame to seconds. Successive cuts that all
    lower the speed, or all raise it, count as one change. That change is given the time of the cut at which
    the speed changes most.
    """
    cuts = sorted(_cut(steps, level, max(shortest, _SHORTEST), _MAX_ROUNDS))
    frames = [frame for frame, _ in cuts]
    stretch = np.searchsorted(frames, steps.frame, "right")  # Cut n lies between the stretches n and n + 1.
    sizes = [_log_ratio(steps.take(np.isin(stretch, (n, n + 1))), frame) for n, frame in enumerate(frames)]
    for _, alike in groupby(range(len(cuts)), key=lambda n: sizes[n] > 0):
        own = list(alike)
        largest, total = max(own, key=lambda n: abs(sizes[n])), sum(sizes[n] for n in own)
        if np.exp(abs(total)) >= _MIN_CHANGE:
            before, ratio = float(np.median(steps.take(stretch == own[0]).paces())), float(np.exp(total))
            p_value, is_gradual = min(cuts[n][1] for n in own), abs(sizes[largest]) < abs(total) / 2
            t = time_of(frames[largest])
            yield SharedChange(source, t, ratio, before, before * ratio, p_value, is_gradual)


def can_be_significant(steps: Steps, level: float) -> bool:
    """Whether there are enough cells for `flip_test` to reach this level, even if all of them agree."""
    return bool(2.0 ** -steps.unit.max(initial=0) <= level)


def flip_test(statistic: Callable[[Floats], Floats], n_units: int, level: float) -> float:
    """The p-value of a permutation test that flips the sign of each independent unit, such as a cell.

    `statistic` takes a matrix of signs with a column for each unit, and returns a value for each row. The
    test stops once it is clear on which side of `level` the p-value lies (Besag and Clifford, Biometrika
    1991). The seed is fixed, so that a run can be repeated.
    """
    rng, observed = np.random.default_rng(0), statistic(np.ones((1, n_units)))[0]
    n_flips = n_exceeding = 0
    while n_exceeding < _EXCEEDANCES and n_flips < _EXCEEDANCES / level:
        values = statistic(rng.choice([-1.0, 1.0], (round(1 / LEVEL), n_units)))
        n_exceeding += int((values >= observed * (1 - 1e-9)).sum())
        n_flips += len(values)
    return (n_exceeding + 1) / (n_flips + 1)


def _cut(steps: Steps, level: float, shortest: int, rounds: int) -> Iterator[tuple[int, float]]:
    """Cut a stretch recursively. Yield the first frame after each cut, and the p-value of its test."""
    if not rounds or not can_be_significant(steps, level) or np.ptp(steps.frame) < 2 * shortest:
        return
    # If a track hardly moves, its ranks reflect only noise. So tracks slower than the median weigh less.
    paces, counts = steps.paces(), np.bincount(steps.track)[steps.track]
    weights = np.minimum(paces / (np.median(paces) or 1), 1)
    by_track = pd.Series(steps.speed).groupby(steps.track)
    residuals = weights * ((by_track.rank().to_numpy() - 0.5) / counts - 0.5)
    frames = steps.frame - steps.frame.min()
    if (p_value := _test_intervals(steps.unit, frames, residuals, level)) > level:
        return
    # The best cut maximises S² / var(S), where S is the sum of the residuals before the cut. A track with k
    # of its n steps before the cut adds k (n - k) / n to the variance. `growth` is the increase of that term
    # when k grows by one.
    growth = weights * (1 - (2 * by_track.cumcount().to_numpy() + 1) / counts)
    sums, variances = (np.bincount(frames, values).cumsum() for values in (residuals, growth))
    explained = (sums**2 / variances.clip(0.5))[shortest - 1 : -shortest]
    frame = int(steps.frame.min() + shortest + np.argmax(explained))
    yield frame, p_value
    for side in (steps.frame < frame, steps.frame >= frame):
        yield from _cut(steps.take(side), _FURTHER_LEVEL, shortest, rounds - 1)


def _test_intervals(units: Indices, frames: Indices, residuals: Floats, level: float) -> float:
    """The p-value for the hypothesis that there is no interval in which the cells are faster or slower."""
    by_bin = sum_by(units, frames * N_BINS // (frames.max() + 1), residuals, (units.max() + 1, N_BINS))
    # Without rounding, the scaling below could inflate a floating-point error into a high score.
    totals = np.pad(by_bin.cumsum(axis=1), ((0, 0), (1, 0))).round(6)
    by_length = [totals[:, length:] - totals[:, :-length] for length in _LENGTHS]
    # All intervals of one length are scaled by their pooled deviation. If each were scaled by its own
    # deviation, a real change would inflate that deviation and so hide itself.
    scores = np.hstack([one * one.shape[1] ** 0.5 / (np.linalg.norm(one) or 1) for one in by_length])
    return flip_test(lambda signs: np.abs(signs @ scores).max(axis=1), len(scores), level)


def _log_ratio(steps: Steps, frame: int) -> float:
    """log(speed from this frame on / speed before), within tracks, by Mantel and Haenszel's estimator."""
    track, is_after = pd.factorize(steps.track)[0], (steps.frame >= frame).astype(int)
    travelled, counts = (sum_by(track, is_after, one, (track.max() + 1, 2)) for one in (steps.speed, None))
    before, after = (travelled * counts[:, ::-1] / counts.sum(axis=1, keepdims=True)).sum(axis=0)
    least = 1e-3 * (before + after)  # Cells that stop dead would otherwise give no finite ratio.
    return float(np.log(max(after, least) / max(before, least))) if least else 0.0
