"""Choosing among rival links, and leaving a doubtful one unmade: a swap is worse than a cut.

The probability of each link comes from loopy belief propagation (Williams and Lau, IEEE Trans. Aerosp.
Electron. Syst., 2014), extended so that a link's weight may depend on the link before it.
"""

from dataclasses import dataclass

import numpy as np

from cellclassify.tracking.arrays import Flags, Integers, Reals

ROUNDS = 12  # of passing messages between the links
SURE = 0.75  # the probability from which a link is made
CLEAR_ODDS = 8  # by which two links must beat the two that swap their ends


@dataclass(frozen=True)
class Candidates:
    """Possible links from `tail` to `head`. Weights are odds against leaving an object in no track."""

    tail: Integers
    head: Integers
    weight: Reals  # of the link itself
    opening: Reals  # of the link being the first of its track
    closing: Reals  # of it being the last
    before: Integers  # with `after`, the pairs of links that meet in one object
    after: Integers
    passing: Reals  # of each such pair


def choose_links(links: Candidates) -> Flags:
    """Which links to make. No two share a tail or a head."""
    tail, head, n_links = links.tail, links.head, len(links.tail)
    n_objects = max(tail.max(initial=0), head.max(initial=0)) + 1
    arriving = leaving = np.ones(n_links)  # each link's odds, as its head and its tail hear them
    for _ in range(ROUNDS):
        past = links.opening + np.bincount(links.after, links.passing * arriving[links.before], n_links)
        future = links.closing + np.bincount(links.before, links.passing * leaving[links.after], n_links)
        total = 1 + np.bincount(head, links.closing * arriving, n_objects)
        total += np.bincount(tail, past * leaving, n_objects)
        forward = past / np.maximum(total[tail] - past * leaving, 1)
        backward = future / np.maximum(total[head] - future * arriving, 1)
        arriving, leaving = forward * links.weight, backward * links.weight
    odds = arriving * backward
    chosen = (odds > SURE / (1 - SURE)) & _is_best(tail, odds) & _is_best(head, odds)
    return chosen & ~_could_swap(tail, head, chosen, past * future * links.weight)


def _is_best(group: Integers, values: Reals) -> Flags:
    """Whether each value is the first of the greatest in its group."""
    order = np.lexsort((-values, group))
    best = np.zeros(len(group), bool)
    best[order[np.diff(group[order], prepend=-1) > 0]] = True
    return best


def _could_swap(tail: Integers, head: Integers, chosen: Flags, evidence: Reals) -> Flags:
    """The chosen links that are a toss-up with a swap, on which belief propagation takes sides."""
    n_objects = max(tail.max(initial=0), head.max(initial=0)) + 1
    from_tail, to_head = np.full(n_objects, -1), np.full(n_objects, -1)
    from_tail[tail[chosen]] = to_head[head[chosen]] = np.flatnonzero(chosen)
    rival = np.flatnonzero(~chosen & (from_tail[tail] >= 0) & (to_head[head] >= 0))
    one, other = from_tail[tail[rival]], to_head[head[rival]]
    # The two rivals of one swap name the same two chosen links.
    pair = np.unique(np.minimum(one, other) * len(tail) + np.maximum(one, other), return_inverse=True)[1]
    gain = np.bincount(pair, np.log(evidence[rival] / evidence[one]))
    doubtful = np.zeros(len(tail), bool)
    doubtful[one[((np.bincount(pair) == 2) & (gain > -np.log(CLEAR_ODDS)))[pair]]] = True
    return doubtful
