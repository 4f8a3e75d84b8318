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
from functools import partial
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from cellclassify.features.states.markov import Chain, Fit, Rows, fit_chain
from cellclassify.features.thresholds import LEVEL
from cellclassify.progress import Mapper
from cellclassify.recording import Floats

_MOST_STATES = 4  # This bounds the time of the search.
# The density midway, over that geometric mean, must be clearly below this. One hump gives at least 1, and the
# margin is for skewed humps that are not quite log-concave (benchmarks/states.py).
_MAX_MIDWAY = 0.9
# A speed that swings like a sine, as that of a helix does, lingers at its extremes and gives 0.5 to 0.8. So
# this limit holds unless the stays are seen to be irregular.
_MAX_MIDWAY_OF_RHYTHM = 0.4
# Of two successive stays, one is typically 3 times as long as the other if the cell switches at random, and
# they are equally long in a rhythm. The median ratio must exceed this, and is taken over at least so many.
_MIN_IRREGULARITY, _MIN_STAYS = 1.5, 10
_MIN_DWELL = 4  # The window spreads one change of state over about this many steps.


def choose_chain(rows: Rows, mapper: Mapper) -> Chain | None:
    """The chain with the most states that pass the test, or None if there is one state."""
    own = rows.levels()
    # With its own scales, every cell starts alike. Without them, cells that keep one state show what it is.
    posterior, scales, found = np.ones((len(rows.track), 1)), [own, np.ones_like(own)], None
    while posterior.shape[1] < _MOST_STATES:
        starts = ((cut, one) for one in scales for cut in _cuts(rows, posterior, one))
        if not (passed := list(filter(None, mapper(partial(_fit_and_test, rows), starts)))):
            break
        best = max(passed, key=lambda fit: fit.scores.sum())
        posterior, scales, found = best.posterior, [best.scales], best.chain
    return found


def _cuts(rows: Rows, posterior: Floats, scales: Floats) -> Iterator[Floats]:
    """Each way to make two states of one, by cutting it at its mean in one signal."""
    for state, weights in enumerate(posterior.T):
        for values in (rows.values / scales[rows.track]).T:
            is_above = values > np.average(values, weights=weights * rows.is_seen + 1e-12)
            yield np.column_stack([np.delete(posterior, state, 1), weights * is_above, weights * ~is_above])


def _fit_and_test(rows: Rows, start: tuple[Floats, Floats]) -> Fit | None:
    """The fit from a first guess of the states and the scales, if every pair of its states passes."""
    fit = fit_chain(rows, *start)
    leaving = 1 - fit.chain.transitions.diagonal()
    if len(leaving) > 2 and leaving.max() * _MIN_DWELL > 1:
        return None  # So brief a state may be only the passage between two others.
    pairs = combinations(range(len(leaving)), 2)
    return fit if all(_test_pair(rows, fit, list(pair)) <= LEVEL for pair in pairs) else None


def _test_pair(rows: Rows, fit: Fit, pair: list[int]) -> float:
    """The p-value of a one-sided t-test on the tracks that visit both states."""
    states = fit.posterior.argmax(axis=1)
    is_in = (states[:, None] == pair) & rows.is_seen[:, None]
    visits_both = rows.sums(is_in.astype(float)).all(axis=1)
    if (n := int(visits_both.sum())) < 2:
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
    limit = _MAX_MIDWAY if _is_irregular(rows, states == pair[0]) else _MAX_MIDWAY_OF_RHYTHM
    lack = limit * np.sqrt(first * second) - midway
    return float(stdtr(n - 1, -lack.mean() * np.sqrt(n) / max(lack.std(ddof=1), 1e-12)))


def _is_irregular(rows: Rows, is_in_state: NDArray[np.bool_]) -> bool:
    """Whether a track's successive stays in a state, or out of it, are seen to differ in length."""
    (changes,) = np.nonzero(np.diff(is_in_state + 2 * rows.track))
    lengths, is_one_track = np.diff(changes), rows.track[changes[:-3]] == rows.track[changes[3:] + 1]
    ratios = np.abs(np.log(lengths[2:] / lengths[:-2]))[is_one_track]
    return len(ratios) >= max(_MIN_STAYS, 1) and bool(np.exp(np.median(ratios)) > _MIN_IRREGULARITY)
