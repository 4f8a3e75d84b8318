"""A hidden Markov model that all cells share, with a scale of its own for each cell and signal.

In state k, signal d of track t has a gamma distribution with the mean `means[k, d] * scales[t, d]`. The
scales keep the states from becoming fast cells and slow cells. The model is fitted by expectation
maximisation with the forward-backward algorithm (Rabiner, Proc. IEEE 1989).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from cellclassify.compiled import compiled
from cellclassify.recording import Floats

# An inverse gamma prior draws each scale towards 1, with this weight for each row of its track. It grows with
# the track, because rows are correlated and a long track would otherwise overrule any prior. Set by hand.
_PRIOR = 0.3
_FLOOR = 0.02  # of a track's mean speed. It is added in quadrature, since a gamma variable is never 0.
_MOST_ITERATIONS, _CONVERGED = 25, 1e-3  # The second is a gain in log-likelihood for each row.


@dataclass(frozen=True)
class Rows:
    """The signals of several tracks, end to end. Gaps hold 1, and count for nothing."""

    values: Floats
    logs: Floats
    is_seen: NDArray[np.bool_]
    starts: NDArray[np.intp]
    track: NDArray[np.intp]  # of each row

    @classmethod
    def of(cls, tracks: Sequence[Floats]) -> Self:
        """Join the signals of tracks that each have at least one row without a gap."""
        values = np.vstack([np.hypot(one, _FLOOR * np.nanmean(one[:, 0])) for one in tracks])
        is_seen, lengths = np.isfinite(values).all(axis=1), np.array([len(one) for one in tracks])
        values[~is_seen] = 1
        track = np.repeat(np.arange(len(tracks)), lengths)
        return cls(values, np.log(values), is_seen, lengths.cumsum() - lengths, track)

    def sums(self, values: Floats) -> Floats:
        """The sum over each track, of anything that has a value for each row."""
        return np.add.reduceat(values, self.starts)

    def levels(self) -> Floats:
        """Each track's mean of each signal. It is weighted by the signal, so that pauses do not lower it."""
        seen = self.values * self.is_seen[:, None]
        return self.sums(seen**2) / self.sums(seen)


@dataclass(frozen=True)
class Chain:
    """The states and how they follow each other."""

    means: Floats  # by state and signal
    shapes: Floats
    transitions: Floats  # the chance of going from one state to another in one step
    shares: Floats


@dataclass(frozen=True)
class Fit:
    """What a chain says about some tracks."""

    chain: Chain
    scales: Floats  # by track and signal
    posterior: Floats  # by row and state
    moves: Floats  # the expected number of steps from each state to each
    scores: Floats  # the log-likelihood of each track, with the prior of its scales


def fit_chain(rows: Rows, posterior: Floats, scales: Floats) -> Fit:
    """Fit the model, from a first guess of each row's state and each track's scales."""
    moves, score = posterior[:-1].T @ posterior[1:], -np.inf
    for _ in range(_MOST_ITERATIONS):
        chain = _best_chain(rows, posterior, moves, scales)
        scales = _best_scales(rows, posterior, chain)
        common = np.average(1 / scales, axis=0, weights=np.bincount(rows.track))  # It belongs in the means.
        fit = _expect(rows, replace(chain, means=chain.means / common), scales * common)
        if fit.scores.sum() - score < _CONVERGED * len(posterior):
            break
        posterior, moves, scales, score = fit.posterior, fit.moves, fit.scales, fit.scores.sum()
    return fit


def decode(rows: Rows, chain: Chain) -> tuple[NDArray[np.intp], Floats]:
    """The likeliest state of each row of new tracks, and each track's scales.

    A track could be mostly in any state, given the right scales. So each is tried as a start, and so are the
    scales of the usual cell. Some cells never switch, so a track gets no change at all if that is likelier.
    """
    fits, levels = [], rows.levels()
    for scales in (np.ones_like(levels), *(levels / one for one in chain.means * (1 + 1 / chain.shapes))):
        fit = _expect(rows, chain, scales)
        for _ in range(2):
            fit = _expect(rows, chain, _best_scales(rows, fit.posterior, chain))
        fits.append(fit)
    best = np.argmax([fit.scores for fit in fits], axis=0)
    scales = np.array([fit.scales for fit in fits])[best, np.arange(len(best))]
    frozen = replace(chain, transitions=np.eye(len(chain.shares)).clip(1e-100))
    switching, staying = _expect(rows, chain, scales), _expect(rows, frozen, scales)
    stays = (staying.scores > switching.scores)[rows.track, None]
    return np.where(stays, staying.posterior, switching.posterior).argmax(axis=1), scales


def _best_chain(rows: Rows, posterior: Floats, moves: Floats, scales: Floats) -> Chain:
    """The likeliest chain. The shapes are by Minka's approximation ("Estimating a gamma distribution")."""
    weights = (posterior * rows.is_seen[:, None]).T + 1e-12
    counts = weights.sum(axis=1, keepdims=True)
    means = weights @ (rows.values / scales[rows.track]) / counts
    spread = (np.log(means) - weights @ (rows.logs - np.log(scales)[rows.track]) / counts).clip(1e-3)
    shapes = (3 - spread + np.sqrt((spread - 3) ** 2 + 24 * spread)) / (12 * spread)
    moves = moves + 0.01  # No change of state is impossible.
    return Chain(means, shapes, moves / moves.sum(axis=1, keepdims=True), counts[:, 0] / counts.sum())


def _best_scales(rows: Rows, posterior: Floats, chain: Chain) -> Floats:
    """The most probable scales."""
    weights = posterior * rows.is_seen[:, None]
    counts = rows.sums(weights)
    prior = _PRIOR * counts.sum(axis=1, keepdims=True)
    seen = rows.sums(rows.values * (weights @ (chain.shapes / chain.means)))
    return (seen + prior) / (counts @ chain.shapes + prior)


def _expect(rows: Rows, chain: Chain, scales: Floats) -> Fit:
    """The probability of each state in each row."""
    rates = chain.shapes / chain.means
    constants = (chain.shapes * np.log(rates) - gammaln(chain.shapes)).sum(axis=1)
    densities = rows.logs @ (chain.shapes - 1).T - (rows.values / scales[rows.track]) @ rates.T
    densities += (constants - np.log(scales) @ chain.shapes.T)[rows.track]
    densities[~rows.is_seen] = 0
    posterior, moves, scores = _forward_backward(densities, rows.starts, chain.transitions, chain.shares)
    prior = _PRIOR * np.bincount(rows.track, rows.is_seen) * (1 - np.log(scales) - 1 / scales).sum(axis=1)
    return Fit(chain, scales, posterior, moves, scores + prior)


@compiled
def _forward_backward(
    densities: Floats, starts: NDArray[np.intp], transitions: Floats, shares: Floats
) -> tuple[Floats, Floats, Floats]:
    """The posterior, the expected moves and each track's log-likelihood. `densities` are logarithms."""
    n_rows, n_states = densities.shape
    posterior, predicted = np.zeros((n_rows, n_states)), np.zeros((n_rows, n_states))
    moves, scores = np.zeros((n_states, n_states)), np.zeros(len(starts))
    for track, first in enumerate(starts):
        stop = starts[track + 1] if track + 1 < len(starts) else n_rows
        for row in range(first, stop):
            largest, total = densities[row].max(), 0.0
            for now in range(n_states):
                for last in range(n_states):
                    if row > first:
                        predicted[row, now] += posterior[row - 1, last] * transitions[last, now]
                chance = predicted[row, now] if row > first else shares[now]
                posterior[row, now] = chance * np.exp(densities[row, now] - largest)
                total += posterior[row, now]
            for now in range(n_states):
                posterior[row, now] /= total
            scores[track] += largest + np.log(total)
        for row in range(stop - 1, first, -1):
            for last in range(n_states):
                filtered, posterior[row - 1, last] = posterior[row - 1, last], 0.0
                for now in range(n_states):
                    move = filtered * transitions[last, now] * posterior[row, now] / predicted[row, now]
                    moves[last, now] += move
                    posterior[row - 1, last] += move
    return posterior, moves, scores
