"""Choosing among links that compete, because each node has at most one predecessor and one successor.

The nodes are detections in consecutive frames, or the ends and starts of tracks. Each candidate link comes
with a likelihood ratio, and loopy belief propagation turns those into probabilities. The algorithm is that of
Williams and Lau (IEEE Trans. Aerosp. Electron. Syst., 2014), extended so that a link's weight may depend on
the link before it.
"""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Positions: TypeAlias = NDArray[np.complex128]
"""Positions and steps are complex numbers, x + iy. Multiplying by exp(i angle) rotates them."""

Reals: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]

# Belief propagation passes its messages this many times.
BELIEF_ROUNDS = 10
# A link with lower odds than this has no influence on the others, and leaving it out saves time.
NEGLIGIBLE_ODDS = 1e-3


@dataclass(frozen=True)
class CandidateLinks:
    """Possible links. Each weight is relative to leaving the nodes unlinked.

    The weight of a whole chain is the product of its links' `weight`, the `start_weight` of its first link,
    the `continuation` of each pair of successive links, and the `end_weight` of its last link.

    Attributes
    ----------
    source, target
        The earlier and the later node of each link.
    weight
        The factor that each link contributes wherever it lies in a chain.
    start_weight, end_weight
        The further factor that a link contributes if it is the first of its chain, or the last.
    before, after
        The pairs of links in which the target of the first is the source of the second.
    continuation
        The factor for each such pair, which says how well the second step continues the first.
    """

    source: Integers
    target: Integers
    weight: Reals
    start_weight: Reals | float = 1
    end_weight: float = 1
    before: Integers = field(default_factory=lambda: np.empty(0, int))
    after: Integers = field(default_factory=lambda: np.empty(0, int))
    continuation: Reals = field(default_factory=lambda: np.empty(0))


def link_probabilities(links: CandidateLinks) -> Reals:
    """Return the probability of each link.

    It is set to 0 unless the link is the most probable one for both its source and its target.
    """
    source, target, n_links = links.source, links.target, len(links.source)
    before, after, continuation = links.before, links.after, links.continuation
    n_nodes = max(source.max(initial=0), target.max(initial=0)) + 1
    # These are the messages: each link's odds, as passed to its target and to its source.
    arriving = leaving = np.ones(n_links)
    for round_ in range(BELIEF_ROUNDS):
        # `past` sums the weights of all ways in which a chain can lead up to a link. `future` does the same
        # for the ways in which the chain can continue after it.
        past = links.start_weight + np.bincount(after, continuation * arriving[before], n_links)
        future = links.end_weight + np.bincount(before, continuation * leaving[after], n_links)
        # `total` sums the weights of all roles that a node can have. Belonging to no chain has the weight 1.
        total = 1 + np.bincount(target, links.end_weight * arriving, n_nodes)
        total += np.bincount(source, past * leaving, n_nodes)
        # At each of its two nodes, a link is weighed against all the alternatives that do not use it.
        forward = past / np.maximum(total[source] - past * leaving, 1)
        backward = future / np.maximum(total[target] - future * arriving, 1)
        odds = arriving * backward
        arriving, leaving = forward * links.weight, backward * links.weight
        # By now the odds of each link reflect the steps before and after it, so hopeless pairs of links
        # can be dropped.
        if round_ == 2:
            matters = (odds > NEGLIGIBLE_ODDS)[before] | (odds > NEGLIGIBLE_ODDS)[after]
            before, after, continuation = before[matters], after[matters], continuation[matters]
    best = np.flatnonzero(odds > NEGLIGIBLE_ODDS)
    best = best[_is_best(source[best], odds[best]) & _is_best(target[best], odds[best])]
    probability = np.zeros(n_links)
    probability[best] = 1 / (1 + 1 / odds[best] + _odds_of_swap(links, best, past * future * links.weight))
    return probability


def _is_best(group: Integers, values: Reals) -> Flags:
    """Mark the greatest value in each group. In a tie, the first is marked."""
    order = np.lexsort((-values, group))
    best = np.zeros(len(group), bool)
    best[order[np.diff(group[order], prepend=-1) > 0]] = True
    return best


def _odds_of_swap(links: CandidateLinks, chosen: Integers, evidence: Reals) -> Reals:
    """Return the odds that each chosen link should swap targets with another.

    Belief propagation is overconfident when two links could exchange their targets, so these odds
    are computed separately.
    """
    source, target = links.source, links.target
    from_source, to_target = np.full((2, max(source.max(initial=0), target.max(initial=0)) + 1), -1)
    from_source[source[chosen]] = to_target[target[chosen]] = chosen
    one, other = from_source[source], to_target[target]
    rival = np.flatnonzero((one >= 0) & (other >= 0) & (one != other) & (evidence > 0))
    one, other = one[rival], other[rival]
    # A swap consists of two rival links, which both conflict with the same two chosen links.
    swap = np.unique(np.minimum(one, other) * len(source) + np.maximum(one, other), return_inverse=True)[1]
    odds = np.exp(np.bincount(swap, np.log(evidence[rival] / evidence[one]))) * (np.bincount(swap) == 2)
    return np.bincount(one, odds[swap], len(source))[chosen].astype(float)
