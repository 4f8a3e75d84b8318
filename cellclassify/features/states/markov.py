"""A hidden Markov model of how cells switch between states, such as running and tumbling.

Each track is a series of signals, such as its speed and its turning (see `signals.py`). All cells share the
states and the probabilities of switching, but each cell has its own scale factor for each signal. In state k,
signal d of track t has a gamma distribution with the mean `means[k, d] * scales[t, d]`. Without the scale
factors, the two states of a fit would often just be the fast cells and the slow cells.

The model is fitted by expectation maximisation with the forward-backward algorithm (Rabiner, Proc. IEEE
1989). The logarithm of a gamma density is linear in x and log x. So each iteration needs only the sums of
1, x and log x for each track and state, which are the sufficient statistics.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import gammaln

from cellclassify.compiled import compiled
from cellclassify.features.tracks import Indices, Mask
from cellclassify.recording import Floats

# An inverse gamma prior draws each scale factor towards 1, with this weight for each row of its track. The
# weight grows with the track, because successive rows are correlated, and a long track would otherwise
# overrule any prior. The value was set by hand.
_PRIOR = 0.3
# A gamma variable is never 0, so this share of a track's mean speed is added to each signal in quadrature.
_FLOOR = 0.02
_MOST_ITERATIONS = 25
_CONVERGED = 1e-3  # The fit ends when an iteration gains less log-likelihood than this for each row.


@dataclass(frozen=True)
class Rows:
    """The signals of several tracks, laid end to end, with a row for each moment."""

    terms: Floats  # Each row holds 1, the signals and their logarithms. A gap in the track holds only zeros.
    starts: Indices  # the first row of each track
    track: Indices  # the track of each row

    @classmethod
    def of(cls, tracks: Sequence[Floats]) -> Self:
        """Join the signals of these tracks. Gaps are NaN, and no track may consist only of gaps."""
        values = np.vstack([np.hypot(one, _FLOOR * np.nanmean(one[:, 0])) for one in tracks])
        terms = np.ascontiguousarray(np.column_stack([np.ones(len(values)), values, np.log(values)]))
        terms[~np.isfinite(values).all(axis=1)] = 0
        lengths = np.array([len(one) for one in tracks])
        return cls(terms, lengths.cumsum() - lengths, np.repeat(np.arange(len(tracks)), lengths))

    @property
    def values(self) -> Floats:
        """The signals, which are 0 in the gaps."""
        return _split_terms(self.terms)[1]

    @property
    def is_seen(self) -> Mask:
        """Which rows are not gaps."""
        return self.terms[:, 0] > 0

    def sums(self, values: Floats) -> Floats:
        """Add up, for each track, an array that has an entry for each row."""
        return np.add.reduceat(values, self.starts)

    def levels(self) -> Floats:
        """Each track's mean of each signal, weighted by the signal itself so that pauses do not lower it."""
        return self.sums(self.values**2) / self.sums(self.values)


@dataclass(frozen=True)
class Chain:
    """The parameters that all cells share: the states, and how they follow each other."""

    means: Floats  # of the gamma distributions, by state and signal
    shapes: Floats  # of the same distributions
    transitions: Floats  # the probability of going from one state to another between two rows
    shares: Floats  # the share of all rows in each state


@dataclass(frozen=True)
class Fit:
    """A chain, and what it says about some tracks."""

    chain: Chain
    scales: Floats  # by track and signal
    posterior: Floats  # the probability of each state, by row and state
    totals: Floats  # the sufficient statistics, by track, state and column of `Rows.terms`
    moves: Floats  # the expected number of transitions from each state to each state
    scores: Floats  # each track's log-likelihood, plus the log prior of its scale factors


def fit_chain(rows: Rows, posterior: Floats, scales: Floats) -> Fit:
    """Fit the model, from a first guess of each row's state and each track's scale factors."""
    totals = _add_up(rows.terms, rows.track, np.ascontiguousarray(posterior))
    moves, score, lengths = posterior[:-1].T @ posterior[1:], -np.inf, np.bincount(rows.track)
    for _ in range(_MOST_ITERATIONS):
        chain = _best_chain(totals, moves, scales)
        scales = _best_scales(totals, chain)
        # A factor that all tracks have in common is moved from their scales into the means.
        common = np.average(1 / scales, axis=0, weights=lengths)
        fit = _expect(rows, replace(chain, means=chain.means / common), scales * common)
        if fit.scores.sum() - score < _CONVERGED * len(posterior):
            break
        totals, moves, scales, score = fit.totals, fit.moves, fit.scales, fit.scores.sum()
    return fit


def decode(rows: Rows, chain: Chain) -> tuple[Indices, Floats]:
    """Apply a fitted chain to tracks. Return the likeliest state of each row, and each track's scale factors.

    A slow track could be a slow cell in a fast state, or a fast cell in a slow state. So the search for the
    scale factors is started once for each state, assuming that the track is mostly in that state, and once
    from the factors of an average cell. Some cells never switch, so a track is given a single state
    throughout if that is likelier than the chain's switching.
    """
    fits, levels = [], rows.levels()
    for scales in (np.ones_like(levels), *(levels / one for one in chain.means * (1 + 1 / chain.shapes))):
        fit = _expect(rows, chain, scales)
        for _ in range(2):
            fit = _expect(rows, chain, _best_scales(fit.totals, chain))
        fits.append(fit)
    best = np.argmax([fit.scores for fit in fits], axis=0)
    scales = np.array([fit.scales for fit in fits])[best, np.arange(len(best))]
    frozen = replace(chain, transitions=np.eye(len(chain.shares)).clip(1e-100))
    switching, staying = _expect(rows, chain, scales), _expect(rows, frozen, scales)
    stays = (staying.scores > switching.scores)[rows.track, None]
    return np.where(stays, staying.posterior, switching.posterior).argmax(axis=1), scales


def _split_terms(terms: Floats) -> tuple[Floats, Floats, Floats]:
    """The three parts of `Rows.terms`, or of their sums: the count, the signals and their logarithms."""
    middle = (terms.shape[-1] + 1) // 2
    return terms[..., :1], terms[..., 1:middle], terms[..., middle:]


def _best_chain(totals: Floats, moves: Floats, scales: Floats) -> Chain:
    """The likeliest chain. The shapes come from Minka's approximation ("Estimating a gamma distribution")."""
    counts, sums, logs = _split_terms(
        totals + 1e-12 * totals.sum(axis=1, keepdims=True)
    )  # The tiny addition keeps any state from being empty.
    n_rows = counts.sum(axis=0)
    means = (sums / scales[:, None]).sum(axis=0) / n_rows
    spread = (np.log(means) - (logs - counts * np.log(scales)[:, None]).sum(axis=0) / n_rows).clip(1e-3)
    shapes = (3 - spread + np.sqrt((spread - 3) ** 2 + 24 * spread)) / (12 * spread)
    moves = moves + 0.01  # This keeps every transition possible.
    return Chain(means, shapes, moves / moves.sum(axis=1, keepdims=True), n_rows[:, 0] / n_rows.sum())


def _best_scales(totals: Floats, chain: Chain) -> Floats:
    """The most probable scale factors."""
    counts, sums, _ = _split_terms(totals)
    prior = _PRIOR * counts.sum(axis=1)
    return ((sums * chain.shapes / chain.means).sum(axis=1) + prior) / (counts[..., 0] @ chain.shapes + prior)


def _expect(rows: Rows, chain: Chain, scales: Floats) -> Fit:
    """The expectation step, which finds the probability of each state in each row."""
    rates = chain.shapes / (chain.means * scales[:, None])  # by track, state and signal
    constants = (chain.shapes * np.log(rates) - gammaln(chain.shapes)).sum(axis=2)
    coefficients = np.dstack([constants, -rates, np.broadcast_to(chain.shapes - 1, rates.shape)])
    posterior, moves, scores = _forward_backward(
        rows.terms, rows.starts, np.ascontiguousarray(coefficients), chain.transitions, chain.shares
    )
    totals = _add_up(rows.terms, rows.track, posterior)
    prior = _PRIOR * totals[..., 0].sum(axis=1) * (1 - np.log(scales) - 1 / scales).sum(axis=1)
    return Fit(chain, scales, posterior, totals, moves, scores + prior)


@compiled
def _add_up(terms: Floats, track: Indices, posterior: Floats) -> Floats:
    """Add up the terms of each track, weighted by the probability of each state."""
    totals = np.zeros((track[-1] + 1, posterior.shape[1], terms.shape[1]))
    for row in range(len(terms)):
        for state in range(posterior.shape[1]):
            for term in range(terms.shape[1]):
                totals[track[row], state, term] += posterior[row, state] * terms[row, term]
    return totals


@compiled
def _forward_backward(
    terms: Floats, starts: Indices, coefficients: Floats, transitions: Floats, shares: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the posterior, the expected numbers of transitions, and each track's log-likelihood.

    A row's log density in a state is the dot product of its `terms` with `coefficients[track, state]`.
    """
    n_rows, n_states = len(terms), len(shares)
    posterior, predicted = np.zeros((n_rows, n_states)), np.zeros((n_rows, n_states))
    moves, scores = np.zeros((n_states, n_states)), np.zeros(len(starts))
    for track in range(len(starts)):
        first, stop = starts[track], starts[track + 1] if track + 1 < len(starts) else n_rows
        for row in range(first, stop):
            largest, total = -np.inf, 0.0
            for now in range(n_states):
                log_density = 0.0
                for term in range(terms.shape[1]):
                    log_density += terms[row, term] * coefficients[track, now, term]
                posterior[row, now], largest = log_density, max(largest, log_density)
            for now in range(n_states):
                if row == first:
                    predicted[row, now] = shares[now]
                else:
                    for last in range(n_states):
                        predicted[row, now] += posterior[row - 1, last] * transitions[last, now]
                posterior[row, now] = predicted[row, now] * math.exp(posterior[row, now] - largest)
                total += posterior[row, now]
            for now in range(n_states):
                posterior[row, now] /= total
            scores[track] += largest + math.log(total)
        for row in range(stop - 1, first, -1):
            for last in range(n_states):
                filtered, posterior[row - 1, last] = posterior[row - 1, last], 0.0
                for now in range(n_states):
                    move = filtered * transitions[last, now] * posterior[row, now] / predicted[row, now]
                    moves[last, now] += move
                    posterior[row - 1, last] += move
    return posterior, moves, scores
