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

import numpy as np
import pandas as pd

from cellclassify.features.steps import N_BINS, Steps, sum_by
from cellclassify.features.summary import SharedChange
from cellclassify.features.thresholds import LEVEL
from cellclassify.features.tracks import Indices
from cellclassify.recording import Floats

# With many cells, the slightest trend is significant. A change is named only if the speed is at least
# this many times higher on one side. Set by hand.
_MIN_CHANGE = 1.15
# Intervals of these many bins are tested. A cell's residuals add up to zero, so a change in a longer
# interval also shows in the rest of the stretch.
_LENGTHS = (1, 2, 4, 7, 12, 20)
_SHORTEST = 3  # A stretch has at least this many frames. One odd frame is a fault of the camera.
# Each round may cut every stretch once more. Further rounds cut the real photoshock films into ripples.
_MAX_ROUNDS = 4
_FURTHER_LEVEL = 0.025  # Once a stretch has been cut, its two parts share the usual 5%.
_EXCEEDANCES = 5  # A p-value that rests on this many flips is right within a factor of about two.


def find_changes(
    steps: Steps, level: float, shortest: int, source: str, time_of: Callable[[int], float]
) -> Iterator[SharedChange]:
    """The changes of speed that the cells share, in order and at least `shortest` frames apart.

    Successive cuts that all lower the speed, or all raise it, are one change, at the largest of them.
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


def flip_test(statistic: Callable[[Floats], Floats], n_units: int, level: float) -> float:
    """The p-value of a statistic when the sign of each unit is flipped at random.

    `statistic` gives a value for each row of signs. Flipping ends once it is plain on which side of `level`
    the p-value lies (Besag and Clifford, Biometrika 1991). The seed is fixed, so that a run can be repeated.
    """
    rng, observed = np.random.default_rng(0), statistic(np.ones((1, n_units)))[0]
    n_flips = n_exceeding = 0
    while n_exceeding < _EXCEEDANCES and n_flips < _EXCEEDANCES / level:
        values = statistic(rng.choice([-1.0, 1.0], (round(1 / LEVEL), n_units)))
        n_exceeding += int((values >= observed * (1 - 1e-9)).sum())
        n_flips += len(values)
    return (n_exceeding + 1) / (n_flips + 1)


def _cut(steps: Steps, level: float, shortest: int, rounds: int) -> Iterator[tuple[int, float]]:
    """Yield each frame before which this stretch is cut, with the p-value of the test that led to it."""
    if not rounds or not len(steps.frame) or np.ptp(steps.frame) < 2 * shortest:
        return
    if 2.0 ** -steps.unit.max() > level:  # So few cells cannot agree significantly, whatever they do.
        return
    # The ranks of a track that hardly moves are those of its noise, so slower tracks than usual weigh less.
    paces, counts = steps.paces(), np.bincount(steps.track)[steps.track]
    weights = np.minimum(paces / (np.median(paces) or 1), 1)
    by_track = pd.Series(steps.speed).groupby(steps.track)
    residuals = weights * ((by_track.rank().to_numpy() - 0.5) / counts - 0.5)
    frames = steps.frame - steps.frame.min()
    if (p_value := _test_intervals(steps.unit, frames, residuals, level)) > level:
        return
    # A cut explains the square of the residuals' sum before it, over the variance of that sum. A track
    # with k of its n steps before the cut adds k (n - k) / n to that, which is built up step by step here.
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
    totals = np.pad(by_bin.cumsum(axis=1), ((0, 0), (1, 0))).round(6)  # Rounding error must not count.
    by_length = [totals[:, length:] - totals[:, :-length] for length in _LENGTHS]
    # Intervals of one length share a scale, because one with a real change would inflate its own.
    scores = np.hstack([one * one.shape[1] ** 0.5 / (np.linalg.norm(one) or 1) for one in by_length])
    return flip_test(lambda signs: np.abs(signs @ scores).max(axis=1), len(scores), level)


def _log_ratio(steps: Steps, frame: int) -> float:
    """The speed from this frame on over that before, within tracks, by Mantel and Haenszel's estimator."""
    track, is_after = pd.factorize(steps.track)[0], (steps.frame >= frame).astype(int)
    travelled, counts = (sum_by(track, is_after, one, (track.max() + 1, 2)) for one in (steps.speed, None))
    before, after = (travelled * counts[:, ::-1] / counts.sum(axis=1, keepdims=True)).sum(axis=0)
    least = 1e-3 * (before + after)  # Cells that stop dead would otherwise give no finite ratio.
    return float(np.log(max(after, least) / max(before, least))) if least else 0.0
