"""k-means from many starts at once."""

from itertools import combinations
from math import comb

import numpy as np

from cellclassify.clustering.clouds import Ints
from cellclassify.recording import Floats

STARTS = 30
MAX_ROUNDS = 200


def choose_starts(n_cells: int, k: int, limit: int) -> Ints:
    """Rows of `k` cells to start from: every combination or, past `limit`, a fixed sample."""
    if comb(n_cells, k) <= limit:
        return np.array(list(combinations(range(n_cells), k)))
    rng = np.random.default_rng(0)
    return np.array([rng.choice(n_cells, k, replace=False) for _ in range(limit)])


def settle(points: Floats, centres: Floats) -> Floats:
    """Lloyd's algorithm on each set of centres (starts, k, dimensions), until no centre moves."""
    centres = centres.copy()
    moving = np.arange(len(centres))
    for _ in range(MAX_ROUNDS):
        old = centres[moving]
        members = nearest(points, old)[:, None, :] == np.arange(old.shape[1])[:, None]
        counts = members.sum(axis=2, keepdims=True)
        centres[moving] = np.where(counts, members @ points / np.maximum(counts, 1), old)
        moving = moving[(centres[moving] != old).any(axis=(1, 2))]
        if not len(moving):
            break
    return centres


def nearest(points: Floats, centres: Floats) -> Ints:
    """The nearest centre to each point, for each set of centres."""
    return ((centres**2).sum(axis=-1, keepdims=True) - 2 * centres @ points.T).argmin(axis=-2)


def kmeans(points: Floats, k: int) -> Ints:
    """The tightest partition into at most `k` groups that a fixed sample of starts reaches."""
    centres = settle(points, points[choose_starts(len(points), k, STARTS)])
    groups = nearest(points, centres)
    scatter = [((points - own[group]) ** 2).sum() for own, group in zip(centres, groups, strict=True)]
    return groups[np.argmin(scatter)]


def number_by_median(groups: Ints, values: Floats) -> Ints:
    """Renumber the groups from 0, in order of their rising median value."""
    found, index = np.unique(groups, return_inverse=True)
    medians = [np.median(values[groups == group]) for group in found]
    return np.argsort(np.argsort(medians, kind="stable"))[index]
