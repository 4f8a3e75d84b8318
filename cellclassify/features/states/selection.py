"""Deciding how many states there are.

The likelihood cannot decide this, because a hidden Markov model gains likelihood from any signal that changes
slowly. Instead, we test whether the distribution of the signals has a valley between two states.

The null hypothesis is that each cell's signals have a log-concave density, which has a single peak (Walther,
J. Am. Stat. Assoc. 2002). That holds for Gaussian velocities, for a constant speed with noise, and for a
speed that wanders. Midway between any two points, a log-concave density is at least the geometric mean of its
values at those points. So two states are accepted if, in the cells that visit both, the density midway
between the states is significantly lower than that geometric mean. Each track gives one observation to the
test, so the correlation between successive steps does no harm.

States are added one at a time, for as long as every pair of them passes the test. Each new fit starts from
the previous one, with one of its states cut in two.
"""

from collections.abc import Iterator
from itertools import combinations, compress

import numpy as np
from scipy.special import stdtr

from cellclassify.features.states.markov import Chain, Fit, Rows, fit_chain
from cellclassify.features.thresholds import LEVEL
from cellclassify.features.tracks import Mask
from cellclassify.recording import Floats

_MOST_STATES = 4  # This bounds the time of the search.
# The density midway between two states, divided by the geometric mean of the densities at their peaks, must
# be significantly below this. A log-concave density gives at least 1. The margin allows for skewed densities
# that are not quite log-concave (benchmarks/states.py).
_MAX_MIDWAY = 0.9
# A speed that swings like a sine, as in a helix, lingers at its extremes and gives a midway ratio of 0.5 to
# 0.8, although there is only one state. So this stricter limit applies unless the visits to a state are seen
# to vary in duration.
_MAX_MIDWAY_OF_RHYTHM = 0.4
# If a cell switches at random, one of two successive visits to a state typically lasts 3 times as long as the
# other. In a rhythm they last equally long. Visits count as irregular if the median of that ratio exceeds
# `_MIN_IRREGULARITY`, over at least `_MIN_VISITS` pairs of visits.
_MIN_IRREGULARITY, _MIN_VISITS = 1.5, 10
_MIN_DWELL = 4  # Smoothing spreads a sudden change of state over about this many rows.


def choose_chain(rows: Rows) -> tuple[Chain | None, float]:
    """Return the chain with the most states that pass the test, and the p-value for one state more.

    The chain is None if there is only one state.
    """
    # The first fits start from two guesses of the scale factors. Each track's own mean removes the
    # differences between cells. Equal factors keep those differences, which helps if many cells never change
    # their state.
    levels = rows.levels()
    posterior, scales, found = np.ones((len(rows.track), 1)), [levels, np.ones_like(levels)], None
    while posterior.shape[1] < _MOST_STATES:
        fits = [fit_chain(rows, cut, one) for one in scales for cut in _cuts(rows, posterior, one)]
        p_values = np.array([_test_states(rows, fit) for fit in fits])
        if not (passed := list(compress(fits, p_values <= LEVEL))):
            return found, float(p_values.min())
        best = max(passed, key=lambda fit: fit.scores.sum())
        posterior, scales, found = best.posterior, [best.scales], best.chain
    return found, 1.0


def _cuts(rows: Rows, posterior: Floats, scales: Floats) -> Iterator[Floats]:
    """Yield first guesses with one more state. Each cuts one state in two at its mean of one signal."""
    for state, weights in enumerate(posterior.T):
        for values in (rows.values / scales[rows.track]).T:
            is_above = values > np.average(values, weights=weights * rows.is_seen + 1e-12)
            yield np.column_stack([np.delete(posterior, state, 1), weights * is_above, weights * ~is_above])


def _test_states(rows: Rows, fit: Fit) -> float:
    """The p-value of the least distinct pair among a fit's states."""
    leaving = 1 - fit.chain.transitions.diagonal()
    if len(leaving) > 2 and leaving.max() * _MIN_DWELL > 1:
        return 1.0  # So brief a state may be only the passage between two other states.
    return max(_test_pair(rows, fit, list(pair)) for pair in combinations(range(len(leaving)), 2))


def _test_pair(rows: Rows, fit: Fit, pair: list[int]) -> float:
    """The p-value for a valley between two states, from a one-sided t-test on the tracks that visit both."""
    states = fit.posterior.argmax(axis=1)
    is_in = (states[:, None] == pair) & rows.is_seen[:, None]
    visits_both = rows.sums(is_in.astype(float)).all(axis=1)
    if (n := int(visits_both.sum())) < 2:
        return 1.0
    means, shapes = fit.chain.means[pair], fit.chain.shapes[pair]
    peaks, values = means * (1 - 1 / shapes).clip(0), rows.values / fit.scales[rows.track]
    # The densities are estimated with a Gaussian kernel, which keeps a log-concave density log-concave. The
    # kernel is narrow enough to resolve the narrower state.
    widths = np.hypot((peaks[1] - peaks[0]) / 16, (means / np.sqrt(shapes)).min(axis=0) / 3)
    weights = is_in.any(axis=1)
    first, midway, second = (
        rows.sums(weights * np.exp(-(((values - place) / widths) ** 2).sum(axis=1) / 2))[visits_both]
        for place in (peaks[0], peaks.mean(axis=0), peaks[1])
    )
    limit = _MAX_MIDWAY if _is_irregular(rows, states == pair[0]) else _MAX_MIDWAY_OF_RHYTHM
    lack = limit * np.sqrt(first * second) - midway
    return float(stdtr(n - 1, -lack.mean() * np.sqrt(n) / max(lack.std(ddof=1), 1e-12)))


def _is_irregular(rows: Rows, is_in_state: Mask) -> bool:
    """Whether successive visits to a state, and the intervals between them, clearly vary in duration."""
    (changes,) = np.nonzero(np.diff(is_in_state + 2 * rows.track))
    lengths, is_one_track = np.diff(changes), rows.track[changes[:-3]] == rows.track[changes[3:] + 1]
    ratios = np.abs(np.log(lengths[2:] / lengths[:-2]))[is_one_track]
    return len(ratios) >= max(_MIN_VISITS, 1) and bool(np.exp(np.median(ratios)) > _MIN_IRREGULARITY)
