"""How many states there are.

A hidden Markov model gains likelihood from any signal that changes slowly, so the likelihood cannot tell. The
null hypothesis is instead that each cell's signals have one log-concave hump (Walther, J. Am. Stat. Assoc.
2002). That holds for Gaussian velocities, for a constant speed with noise, and for a speed that wanders,
however long they are correlated. Midway between any two points, such a density is at least the geometric mean
of those at the two. Two states are real if cells that visit both spend clearly less time midway than that.
The tracks are the units of this test, so the correlation of neighbouring steps does not enter it.

States are added one at a time, by cutting a known state in two along each signal, for as long as every pair
of states passes.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from cellclassify.features.states.markov import Chain, Fit, Rows, fit_chain
from cellclassify.recording import Floats

MOST_STATES = 4
MAX_MIDWAY = 0.9
"""The density midway over that geometric mean must be clearly below this. One hump gives at least 1, and the
margin is for skewed humps that are not quite log-concave (benchmarks/states.py)."""
MAX_MIDWAY_OF_RHYTHM = 0.4
"""A speed that swings like a sine, as that of a helix does, lingers at its extremes and gives 0.5 to 0.8. So
this limit holds unless the stays are seen to be irregular."""
LEVEL = 0.01
"""The significance level of each test."""
# Of two successive stays, one is typically 3 times as long as the other if the cell switches at random, and
# equally long in a rhythm.
_IRREGULAR, _FEWEST_STAYS = 1.5, 10
_FEWEST_TRACKS = 3
_BLUR = 4  # steps. The window spreads one change of state over about this many.


def choose_chain(rows: Rows) -> Chain | None:
    """The chain with the most states that pass the test, or None if there is one state."""
    own = rows.levels()
    # With its own scales, every cell starts alike. Without them, cells that keep one state show what it is.
    posterior, starts, found = np.ones((len(rows.track), 1)), [own, np.ones_like(own)], None
    while posterior.shape[1] < MOST_STATES:
        fits = (fit_chain(rows, cut, one) for one in starts for cut in _cuts(rows, posterior, one))
        passed = [fit for fit in fits if _test_states(rows, fit) <= LEVEL]
        if not passed:
            break
        best = max(passed, key=lambda fit: fit.scores.sum())
        posterior, starts, found = best.posterior, [best.scales], best.chain
    return found


def _cuts(rows: Rows, posterior: Floats, scales: Floats) -> Iterator[Floats]:
    """Each way to make two states of one, by cutting it at its mean in one signal."""
    for state, weights in enumerate(posterior.T):
        for values in (rows.values / scales[rows.track]).T:
            is_above = values > np.average(values, weights=weights * rows.is_seen + 1e-12)
            yield np.column_stack([np.delete(posterior, state, 1), weights * is_above, weights * ~is_above])


def _test_states(rows: Rows, fit: Fit) -> float:
    """The largest p-value of any pair of states."""
    staying = fit.chain.transitions.diagonal()
    if len(staying) > 2 and staying.min() < 1 - 1 / _BLUR:
        return 1.0  # So brief a state may be only the passage between two others.
    return max(_test_pair(rows, fit, list(pair)) for pair in combinations(range(len(staying)), 2))


def _test_pair(rows: Rows, fit: Fit, pair: list[int]) -> float:
    """The p-value of a one-sided t-test on the tracks that visit both states."""
    states = fit.posterior.argmax(axis=1)
    is_in = (states[:, None] == pair) & rows.is_seen[:, None]
    visits_both = rows.sums(is_in.astype(float)).all(axis=1)
    if (n := int(visits_both.sum())) < _FEWEST_TRACKS:
        return 1.0
    means, shapes = fit.chain.means[pair], fit.chain.shapes[pair]
    peaks, values = means * (1 - 1 / shapes).clip(0), rows.values / fit.scales[rows.track]
    # A normal kernel of any width keeps a hump log-concave. This one resolves the narrower state.
    widths = np.hypot((peaks[1] - peaks[0]) / 16, (means / np.sqrt(shapes)).min(axis=0) / 3)
    weights = is_in.any(axis=1)
    first, midway, second = (
        rows.sums(weights * np.exp(-(((values - place) / widths) ** 2).sum(axis=1) / 2))[visits_both]
        for place in (peaks[0], peaks.mean(axis=0), peaks[1])
    )
    limit = MAX_MIDWAY if _is_irregular(rows, states == pair[0]) else MAX_MIDWAY_OF_RHYTHM
    lack = limit * np.sqrt(first * second) - midway
    return float(stdtr(n - 1, -lack.mean() * np.sqrt(n) / max(lack.std(ddof=1), 1e-12)))


def _is_irregular(rows: Rows, is_in_state: NDArray[np.bool_]) -> bool:
    """Whether a track's successive stays in a state, or out of it, are seen to differ in length."""
    (changes,) = np.nonzero(np.diff(is_in_state + 2 * rows.track))
    lengths, is_one_track = np.diff(changes), rows.track[changes[:-3]] == rows.track[changes[3:] + 1]
    ratios = np.abs(np.log(lengths[2:] / lengths[:-2]))[is_one_track]
    return len(ratios) >= _FEWEST_STAYS and bool(np.median(ratios) > np.log(_IRREGULAR))
