"""Measures of how well two series of axes agree.

An axis has no head, so each is held as exp(2i·angle), which is the same for both of its ends.
"""

import numpy as np

from cellclassify.features.orientation.paths import Indices, Mask, Paths, Vectors
from cellclassify.recording import Floats

FEWEST_FRAMES = 10  # for anything finer than the error and its bias
_FLAT = 1e-4  # a smaller change in the mean of cos(2·error) decides nothing
_SEARCH_FRAMES = 1000  # per cell; more would repeat their neighbours
_LAG_REACH = 3  # times T: the longest lag that is tried
_LAG_STEPS = 10  # on each side of zero
_MEMORY_FACTORS = 2.0 ** np.arange(-4, 5)


def as_axes(vectors: Vectors) -> Vectors:
    """Directions with their angles doubled, so that opposite ones become equal."""
    squares = vectors**2
    return np.divide(squares, np.abs(squares), out=np.ones_like(squares), where=np.abs(squares) > 1e-200)


def circular_correlation(paths: Paths, body: Vectors, motion: Vectors, rows: Mask) -> Floats:
    """Fisher and Lee's coefficient, which needs no mean direction and so suits cells that circle."""

    def power(values: Vectors) -> Floats:
        return np.abs(paths.mean(values, rows)) ** 2

    spreads = 1 - np.array([power(body**2), power(motion**2)])
    scale = np.sqrt(np.where(spreads > 1e-9, spreads, np.nan).prod(axis=0))
    return np.clip((power(body * motion.conj()) - power(body * motion)) / scale, -1, 1)


def _thinned(paths: Paths, rows: Mask) -> Indices:
    """Some of each cell's chosen rows, spread by the golden ratio so that they keep step with no beat."""
    indices = np.flatnonzero(rows)
    cells = paths.cell[indices]
    phase = (indices - paths.starts[cells]) * (np.sqrt(5) - 1) / 2 % 1
    return indices[phase * paths.total(rows)[cells] < _SEARCH_FRAMES]


def best_lag(
    paths: Paths, body: Vectors, has_axis: Mask, motion: Vectors, rows: Mask, memory: float
) -> Floats:
    """The delay (s) of the motion behind the axis at which the two agree best; NaN without a clear one."""
    longest = paths.sizes.max(initial=1)
    stride = int(np.clip(np.rint(_LAG_REACH * memory / paths.interval / _LAG_STEPS), 1, longest))
    reach = int(np.clip(np.ceil(_LAG_REACH * memory / paths.interval / stride), 3, _LAG_STEPS))
    lags = stride * np.arange(-reach, reach + 1)
    # One clock for all rows, on which no lag reaches from one track into the next.
    clock = np.cumsum(np.where(paths.advance > 0, np.minimum(paths.advance, lags[-1] + 1), lags[-1] + 1))
    now = _thinned(paths, rows)
    scores = []
    for lag in lags:
        wanted = clock[now] - lag
        then = np.minimum(np.searchsorted(clock, wanted), len(clock) - 1)
        paired = has_axis[then] & (clock[then] == wanted)
        scores.append(paths.mean_at((motion[now] * body[then].conj()).real[paired], now[paired]))
    return (_peak(np.array(scores)) - reach) * stride * paths.interval


def _peak(scores: Floats) -> Floats:
    """Where each column has its maximum, between rows by a parabola; NaN if it is flat or at an end."""
    best = np.nan_to_num(scores, nan=-2).argmax(axis=0)
    padded = np.pad(scores, ((1, 1), (0, 0)), constant_values=np.nan)
    before, peak, after = (padded[best + offset, np.arange(len(best))] for offset in range(3))
    is_clear = (peak > np.fmin.reduce(scores) + _FLAT) & (peak > 0) & (before + after < 2 * peak)
    return best + (after - before) / np.where(is_clear, 2 * (2 * peak - before - after), np.nan)


def best_memory(paths: Paths, body: Vectors, rows: Mask, memory: float) -> Floats:
    """The T (s) at which V(t) follows the axis best, judged on the same frames for all; NaN if none does."""
    memories = max(memory, paths.interval) * _MEMORY_FACTORS
    memories = memories[memories >= paths.interval / 4]  # below that, V(t) is the last step whatever T is
    now = _thinned(paths, rows)
    motions = (as_axes(paths.running_velocity(trial)[now]) for trial in memories)
    scores = np.array([paths.mean_at((motion * body[now].conj()).real, now) for motion in motions])
    scores[memories[:, None] > paths.total(paths.advance) * paths.interval / 3] = np.nan
    highest = np.fmax.reduce(scores)
    is_clear = (highest > np.fmin.reduce(scores) + _FLAT) & (highest > 0)
    return np.where(is_clear, memories[np.nan_to_num(scores, nan=-2).argmax(axis=0)], np.nan)
