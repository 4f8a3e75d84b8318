"""Changes of speed that the cells of a recording share, as after a flash of light.

In the model, a cell's speed is a pace of its own, times a factor that all cells share and that changes in
steps. Each cell is thus compared only with itself, and fast cells that leave the view make no change.

The steps are found by binary segmentation. A stretch of the film is tested with the largest score statistic
of any interval in it, as in circular binary segmentation (Olshen et al., Biostatistics 2004). That statistic
is calibrated by flipping the signs of whole cells, which holds however long a cell remembers its speed. If it
is significant, the stretch is cut at the frame that explains the most, and both parts are tested in turn.
"""

from collections.abc import Callable, Iterator
from itertools import groupby, pairwise

import numpy as np
from scipy.special import ndtr

from cellclassify.features.steps import Steps, sum_by
from cellclassify.recording import Floats

# This share of the runs may name a change where there is none. Nobody has asked for this test, so its
# level is stricter than the usual 5%.
CHANGE_LEVEL = 0.01
# With many cells, the slightest trend is significant. A change is named only if the speed is at least
# this many times higher on one side. Set by hand.
MIN_CHANGE = 1.15
_TEST_BINS = 40
_MOST_ROUNDS = 4  # Each round may cut every stretch once more.
_FLIPS_AT_ONCE, _MOST_FLIPS = 250, 20_000
_ENOUGH_EXCEEDANCES = 20  # These give a p-value to within a quarter (Besag and Clifford, Biometrika 1991).
# A sum of randomly signed terms exceeds a value at most this many times as often as a normal variable of
# the same variance does (Bentkus and Dzindzalieva, Bernoulli 2015).
_TAIL_FACTOR = 3.18


def find_changes(steps: Steps, level: float = CHANGE_LEVEL) -> list[tuple[int, float, float, bool]]:
    """Each shared change as its frame, the speed after it over that before, its p-value and if it is gradual.

    Successive cuts that all lower the speed, or all raise it, are one change, at the largest of them.
    """
    cuts = dict(sorted(_cut(steps, level, _MOST_ROUNDS)))
    edges = [-np.inf, *cuts, np.inf]
    sizes = {
        frame: _log_ratio(steps.take((steps.frame >= start) & (steps.frame < stop)), frame)
        for (start, frame), (_, stop) in pairwise(pairwise(edges))
    }
    changes = []
    for _, alike in groupby(sizes, key=lambda frame: sizes[frame] > 0):
        frames = list(alike)
        largest, total = max(frames, key=lambda frame: abs(sizes[frame])), sum(map(sizes.__getitem__, frames))
        if abs(total) >= np.log(MIN_CHANGE):
            is_gradual = abs(sizes[largest]) < abs(total) / 2
            changes.append((largest, float(np.exp(total)), min(cuts[one] for one in frames), is_gradual))
    return changes


def flip_test(statistic: Callable[[Floats], Floats], n_units: int, level: float) -> float:
    """The p-value of a statistic when the sign of each unit is flipped at random.

    `statistic` gives a value for each row of signs. Flipping ends once it is plain on which side of `level`
    the p-value lies. The seed is fixed, so that a run can be repeated.
    """
    rng, observed = np.random.default_rng(0), statistic(np.ones((1, n_units)))[0]
    n_flips = n_exceeding = 0
    while n_exceeding < _ENOUGH_EXCEEDANCES and n_flips < min(_ENOUGH_EXCEEDANCES / level, _MOST_FLIPS):
        values = statistic(rng.choice([-1.0, 1.0], (_FLIPS_AT_ONCE, n_units)))
        n_exceeding += int((values >= observed * (1 - 1e-9)).sum())
        n_flips += _FLIPS_AT_ONCE
    return (n_exceeding + 1) / (n_flips + 1)


def _cut(steps: Steps, level: float, rounds: int) -> Iterator[tuple[int, float]]:
    """Yield each frame before which this stretch is cut, with the p-value of the test that led to it."""
    if not (rounds and len(steps.frame) and np.ptp(steps.frame)):
        return
    _, starts, track, counts = np.unique(
        steps.track_id, return_index=True, return_inverse=True, return_counts=True
    )
    pace = (np.bincount(track, steps.speed) / counts)[track]
    residuals = np.divide(steps.speed - pace, pace, out=np.zeros(len(pace)), where=pace > 0)
    frames = steps.frame - steps.frame.min()
    if (p_value := _test_intervals(steps.unit, frames, residuals, level)) > level:
        return
    # A cut explains the square of the residuals' sum before it, over the variance of that sum. A track
    # with k of its n steps before the cut adds k (n - k) / n to that, which is built up step by step here.
    growth = 1 - (2 * (np.arange(len(track)) - starts[track]) + 1) / counts[track]
    sums, variances = (np.bincount(frames, values).cumsum()[:-1] for values in (residuals, growth))
    frame = int(steps.frame.min() + 1 + np.argmax(sums**2 / variances.clip(0.5)))
    yield frame, p_value
    for side in (steps.frame < frame, steps.frame >= frame):
        yield from _cut(steps.take(side), level, rounds - 1)


def _test_intervals(units: np.ndarray, frames: np.ndarray, residuals: Floats, level: float) -> float:
    """The p-value for the hypothesis that there is no interval in which the cells are faster or slower."""
    by_bin = sum_by(units, frames * _TEST_BINS // (frames.max() + 1), residuals, _TEST_BINS)
    totals = by_bin.cumsum(axis=1)
    # A cell's residuals add up to zero, so an interval from the start is the same as the rest of the film.
    starts, stops = np.triu_indices(_TEST_BINS, 1)
    starts, stops = starts[stops < _TEST_BINS - 1], stops[stops < _TEST_BINS - 1]
    scores = np.hstack([totals[:, :-1], totals[:, stops] - totals[:, starts]])
    scores /= np.linalg.norm(scores, axis=0).clip(1e-6)  # Anything smaller is rounding error.
    bound = float(scores.shape[1] * _TAIL_FACTOR * 2 * ndtr(-np.abs(scores.sum(axis=0)).max()))
    if bound <= level:
        return bound
    return flip_test(lambda signs: np.abs(signs @ scores).max(axis=1), len(scores), level)


def _log_ratio(steps: Steps, frame: int) -> float:
    """The speed from this frame on over that before, within tracks, by Mantel and Haenszel's estimator."""
    track, is_after = np.unique(steps.track_id, return_inverse=True)[1], (steps.frame >= frame).astype(int)
    travelled, counts = (sum_by(track, is_after, one, 2) for one in (steps.speed, np.ones(len(track))))
    before, after = (travelled * counts[:, ::-1] / counts.sum(axis=1, keepdims=True)).sum(axis=0)
    least = 1e-3 * (before + after)  # Cells that stop dead would otherwise give no finite ratio.
    return float(np.log(max(after, least) / max(before, least))) if least else 0.0
