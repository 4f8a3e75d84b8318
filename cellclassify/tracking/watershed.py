"""Parting objects that touch, at the necks between them."""

import numpy as np

from cellclassify.tracking.arrays import Integers, Reals
from cellclassify.tracking.compiled import compiled, inner


@compiled
def flood(
    points: Integers, heights: Reals, basins: Integers, width: int, neck: float, lowest: float
) -> Integers:
    """A watershed by immersion (Vincent and Soille, 1991) that merges basins with no clear neck between them.

    `points` are flat indices into an image of this `width`, none on its border, from the highest of their
    `heights` down. `basins` is that image, filled with -1, as scratch. Two basins stay apart if they meet
    below `neck` times the lower peak, and that peak is at least `lowest`. Returns each point's basin.
    """
    peak_of = np.arange(len(points))  # a union-find forest, in which each basin's root is its peak
    for rank in range(len(points)):
        highest = -1
        for down in range(-1, 2):
            for across in range(-1, 2):
                other = basins[points[rank] + down * width + across]
                if other >= 0 and (highest < 0 or other < highest):
                    highest = other
        basins[points[rank]] = rank
        if highest < 0:
            continue
        peak_of[rank] = _root(peak_of, highest)
        for down in range(-1, 2):
            for across in range(-1, 2):
                other = basins[points[rank] + down * width + across]
                if other >= 0:
                    one, two = _root(peak_of, rank), _root(peak_of, other)
                    lower = max(one, two)
                    if heights[rank] > neck * heights[lower] or heights[lower] < lowest:
                        peak_of[lower] = min(one, two)
    for rank in range(len(points)):
        peak_of[rank] = peak_of[peak_of[rank]]
    return peak_of


@inner
def _root(peak_of: Integers, node: int) -> int:
    """The root of a node in a union-find forest."""
    while peak_of[node] != node:
        peak_of[node] = peak_of[peak_of[node]]
        node = peak_of[node]
    return node
