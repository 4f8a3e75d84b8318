"""Linking blobs into tracks. All frames are linked at once, and a doubtful link is left unmade."""

from itertools import pairwise

import numpy as np

from cellclassify.tracking.clip import Array
from cellclassify.tracking.outline import Blobs
from cellclassify.tracking.pairs import near_pairs, unrivalled

NONE = -1
LEAP = 4  # cell sizes: the longest step, allowed only to a cell that keeps its velocity
GROWTH = 1.8  # the most by which a cell's size changes from one frame to the next


class Links:
    """Each blob's next and previous blob in its track, or NONE."""

    def __init__(self, blobs: Blobs, ticks: Array) -> None:
        self.blobs = blobs
        self.time = ticks[blobs.frame]
        self.next = np.full(len(blobs), NONE)
        self.previous = np.full(len(blobs), NONE)

    def join(self, i: Array, j: Array) -> None:
        self.next[i], self.previous[j] = j, i

    def isolate(self, rows: Array) -> None:
        for side, other_side in ((self.next, self.previous), (self.previous, self.next)):
            neighbours = side[rows]
            other_side[neighbours[neighbours != NONE]] = NONE
            side[rows] = NONE

    def velocity(self, rows: Array, neighbour: Array) -> Array:
        """Between these blobs and their `next` or `previous`; 0 where there is none."""
        other = np.where(neighbour[rows] == NONE, rows, neighbour[rows])
        elapsed = self.time[rows] - self.time[other]
        return (self.blobs.centre[rows] - self.blobs.centre[other]) / np.where(elapsed, elapsed, 1)

    def loose_pairs(self, among: Array, gap: int, reach: float) -> tuple[Array, Array]:
        """Ends and starts of tracks, `gap` intervals apart, that could be one cell."""
        ends, starts = (np.flatnonzero(among & (side == NONE)) for side in (self.next, self.previous))
        centre, size = self.blobs.centre, self.blobs.size
        i, j = near_pairs(self.time[ends] + gap, centre[ends], self.time[starts], centre[starts], reach)
        i, j = ends[i], starts[j]
        alike = np.abs(np.log(size[i] / size[j])) < np.log(GROWTH)
        return i[alike], j[alike]

    def first(self) -> Array:
        """The first blob of each blob's track."""
        first = np.where(self.previous == NONE, np.arange(len(self.blobs)), self.previous)
        while (first != (further := first[first])).any():
            first = further
        return first


def link_frames(blobs: Blobs, ticks: Array, size: float) -> Links:
    """Link blobs of successive frames. `size` is that of a typical cell."""
    links, everything = Links(blobs, ticks), np.ones(len(blobs), bool)
    i, j = links.loose_pairs(everything, 1, size)
    sure = unrivalled(i, j)
    links.join(i[sure], j[sure])
    _settle_rivals(links, i[~sure], j[~sure], size)
    _link_leaps(links, *links.loose_pairs(everything, 1, LEAP * size), size)
    return links


def _settle_rivals(links: Links, i: Array, j: Array, size: float) -> None:
    """Choose among rival links by optimal assignment, one frame after another so as to know velocities."""
    centre = links.blobs.centre
    # A link that is far shorter than all its rivals needs no solver.
    length = np.abs(centre[j] - centre[i])
    plausible = length <= 3 * np.maximum(_least(i, length), _least(j, length)) + size / 10
    i, j = i[plausible], j[plausible]
    sure = unrivalled(i, j)
    links.join(i[sure], j[sure])
    order = np.flatnonzero(~sure)[np.argsort(i[~sure], kind="stable")]
    i, j = i[order], j[order]
    for start, stop in pairwise([*np.unique(links.time[i], return_index=True)[1], len(i)]):
        a, b = i[start:stop], j[start:stop]
        # Half the last step: right for neither a straight swimmer nor a diffusing one, but close to both.
        expected = centre[a] + links.velocity(a, links.previous) / 2
        links.join(*_assign(a, b, np.abs((centre[b] - expected) / size) ** 2))


def _least(group: Array, values: Array) -> Array:
    """For each value, the least in its group."""
    least = np.full(group.max(initial=0) + 1, np.inf)
    np.minimum.at(least, group, values)
    return least[group]


def _assign(i: Array, j: Array, cost: Array) -> tuple[Array, Array]:
    """The links of least total cost, where none costs 1, less those that could be swapped at little more."""
    from scipy.sparse import csr_array, eye_array, hstack
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    row, column = (np.unique(side, return_inverse=True)[1].astype(np.int32) for side in (i, j))
    costs = csr_array((cost + 1e-9, (row, column)))  # a zero would mean no candidate
    match = min_weight_full_bipartite_matching(hstack([costs, eye_array(costs.shape[0])], format="csr"))[1]
    chosen = match[row] == column

    # Each rival link would take its end from one chosen link and its start from another.
    by_row, by_column = np.full(len(i), NONE), np.full(len(i), NONE)
    by_row[row[chosen]] = by_column[column[chosen]] = np.flatnonzero(chosen)
    one, other = by_row[row], by_column[column]
    swapped = costs[row[other], column[one]]
    doubtful = ~chosen & (one != NONE) & (other != NONE) & (swapped > 0)
    doubtful &= cost + swapped < 1.5 * (cost[one] + cost[other])
    chosen[one[doubtful]] = False
    return i[chosen], j[chosen]


def _link_leaps(links: Links, i: Array, j: Array, size: float) -> None:
    """Link steps longer than a cell where the step before or after is nearly the same."""
    centre = links.blobs.centre
    step = centre[j] - centre[i]
    tolerance = np.abs(step) / 3
    steady = np.abs(step - links.velocity(i, links.previous)) < tolerance
    steady |= np.abs(step - links.velocity(j, links.next)) < tolerance
    # A cell that only ever leaps has no known step yet, so look for three leaps in a row.
    before, after = near_pairs(j, step, i, step, size / 2)
    middle = (np.bincount(before, minlength=len(i)) > 0) & (np.bincount(after, minlength=len(i)) > 0)
    in_a_row = middle[before] | middle[after]
    steady[before[in_a_row]] = steady[after[in_a_row]] = True
    i, j = i[steady], j[steady]
    sure = unrivalled(i, j)
    links.join(i[sure], j[sure])


def bridge_gaps(links: Links, among: Array, longest: int, size: float) -> None:
    """Join tracks across up to `longest` missing frames, where no other cell was lost or found nearby."""
    among = among & ((links.next != NONE) | (links.previous != NONE))
    found = [_across_gap(links, among, missing + 1, size) for missing in range(1, longest + 1)]
    i, j, miss = map(np.concatenate, zip(*found, strict=True))
    # A start further on is no rival if it has a later end of its own: the cell was seen in between.
    elapsed = links.time[j] - links.time[i]
    soonest = (elapsed <= _least(i, elapsed)) | (elapsed <= _least(j, elapsed))
    i, j, miss = i[soonest], j[soonest], miss[soonest]
    sure = unrivalled(i, j) & (miss < 0.75)
    links.join(i[sure], j[sure])


def _across_gap(links: Links, among: Array, gap: int, size: float) -> tuple[Array, Array, Array]:
    """Ends and starts that may be one cell, and how many cell sizes it strayed in between."""
    i, j = links.loose_pairs(among, gap, LEAP * size)
    step = links.blobs.centre[j] - links.blobs.centre[i]
    velocity = (links.velocity(i, links.previous) + links.velocity(j, links.next)) / 2
    miss = np.minimum(np.abs(step), np.abs(step - velocity * gap)) / size
    near = miss < 1.5
    return i[near], j[near], miss[near]
