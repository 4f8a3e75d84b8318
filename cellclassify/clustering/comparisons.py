"""Other ways to group the same cells: the original paper's X-means, and k-means on fewer of its parameters.

X-means (Pelleg and Moore 2000) is k-means that chooses its own number of clusters. These groupings are
reported beside the classes, so that users can see how much a single parameter, such as the mean squared
velocity B, would have told them. They never change the classes.

This is the only module that uses pyclustering. It always runs that library's Python code, because the C++
core runs only on x86 processors and draws other random numbers, so the result would depend on the computer.
"""

import builtins
import random
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from itertools import combinations
from math import comb
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from cellclassify.clustering.known_labels import agreement
from cellclassify.clustering.mixture import Ints, number_by_median
from cellclassify.clustering.summary import Comparison
from cellclassify.recording import Floats

_NAMES = {
    "xmeans_cluster": "published X-means",
    "B_cluster": "B alone",
    "pca_cluster": "two principal components",
    "kernel_cluster": "kernel without B",
    "size_cluster": "cell size alone",
}
_SEED = 1
_LOCK = threading.Lock()
# The constants below were set by hand, and only limit the time that large samples take.
_MOST_FOR_ALL_PAIRS, _SAMPLED_PAIRS = 200, 200  # With more cells, X-means starts from only some of the pairs.
_MOST_XMEANS_WORK = 40_000  # This limits the number of X-means runs multiplied by the number of cells.
_KMEANS_STARTS, _MOST_ROUNDS = 30, 200


def cluster_other_ways(values: pd.DataFrame, sizes: "pd.Series[float]", n_classes: int) -> pd.DataFrame:
    """Return a column of cluster numbers for each grouping in _NAMES that these parameters allow.

    X-means breaks data of one or two dimensions into a dozen clusters or more, which would make a subset of
    the parameters, such as B alone, look worse than it is. So the subsets are clustered by k-means, which is
    told the number of classes.
    """
    scaled = values / values.median()
    centred = scaled - scaled.mean()
    main_axes = np.linalg.svd(centred.to_numpy(), full_matrices=False)[2][:2]
    reduced = {
        "B_cluster": scaled[["B"]],
        "pca_cluster": centred @ main_axes.T,
        "kernel_cluster": scaled.drop(columns="B"),
        "size_cluster": sizes.dropna().to_frame(),
    }
    k = max(2, n_classes)

    def numbered(groups: Ints, cells: pd.Index) -> pd.Series:
        return pd.Series(number_by_median(groups, values["B"][cells].to_numpy()), cells, "Int64")

    found = {"xmeans_cluster": numbered(published_xmeans(scaled.to_numpy()), values.index)}
    for column, table in reduced.items():
        if len(table) > k and 0 < table.shape[1] < max(2, scaled.shape[1]):
            found[column] = numbered(kmeans(table.to_numpy(float), k), table.index)
    return pd.DataFrame(found)


def score_other_ways(cells: pd.DataFrame, known: "pd.Series[str]") -> tuple[Comparison, ...]:
    """Measure how well each of the other groupings agrees with the classes, and with the `known` labels."""
    return tuple(
        Comparison(
            name=name,
            column=column,
            n_clusters=cells[column].nunique(),
            agreement=agreement(cells[column], cells["cluster"]),
            label_agreement=agreement(cells[column], known),
        )
        for column, name in _NAMES.items()
        if column in cells and cells[column].count()
    )


def published_xmeans(points: Floats) -> Ints:
    """Return the partition that X-means reaches most often when it starts from each pair of cells in turn.

    Running pyclustering from every pair would be slow. But X-means begins with plain 2-means, and its later
    steps depend only on that result. So 2-means is run for all pairs at once, and pyclustering is then run
    once for each distinct result. The partition from each such run gets one vote for each pair that led to
    it.
    """
    n_cells = len(points)
    pairs = choose_starts(n_cells, 2, n_cells**2 if n_cells <= _MOST_FOR_ALL_PAIRS else _SAMPLED_PAIRS)
    centres = lloyd(points, points[pairs])
    halves = nearest(points, centres)
    _, first, counts = np.unique(halves == halves[:, :1], axis=0, return_index=True, return_counts=True)
    votes: Counter[tuple[int, ...]] = Counter()
    uncounted = len(pairs)
    for end in np.argsort(-counts, kind="stable")[: max(3, _MOST_XMEANS_WORK // n_cells)]:
        votes[run_xmeans(points, centres[first[end]])] += counts[end]
        uncounted -= counts[end]
        leader, runner_up, *_ = [*sorted(votes.values(), reverse=True), 0]
        if leader > runner_up + uncounted:  # The remaining votes cannot change the winner.
            break
    return np.array(votes.most_common(1)[0][0])


def run_xmeans(points: Floats, centres: Floats) -> tuple[int, ...]:
    """Each point's cluster, numbered in order of first appearance so that equal partitions are equal."""
    with _pyclustering_workarounds():
        library = import_xmeans()
        criterion = library.splitting_type.MINIMUM_NOISELESS_DESCRIPTION_LENGTH
        # The library's default of at most 20 clusters is also the paper's.
        found = library.xmeans(points, centres, criterion=criterion, ccore=False, random_state=_SEED)
        clusters = found.process().get_clusters()
    groups = np.zeros(len(points), int)
    for number, members in enumerate(sorted(clusters, key=min)):
        groups[members] = number
    return tuple(groups.tolist())


@cache
def import_xmeans() -> ModuleType:
    """Import a private copy of pyclustering's X-means module, without matplotlib.

    The library imports pyplot for pictures that are never drawn here, and that import takes longer than all
    the clustering. The copy is removed from `sys.modules`, so a user who imports pyclustering gets the whole
    library.
    """
    plain_import, loaded = builtins.__import__, set(sys.modules)

    def import_without_plots(name: str, globals: Any = None, *rest: Any, **more: Any) -> Any:
        importer = (globals or {}).get("__name__") or ""
        if importer.startswith("pyclustering") and name.startswith(("matplotlib", "mpl_toolkits", "PIL")):
            return SimpleNamespace(pyplot=None, animation=None, gridspec=None, Axes3D=None, Image=None)
        return plain_import(name, globals, *rest, **more)

    vars(builtins)["__import__"] = import_without_plots
    try:
        return import_module("pyclustering.cluster.xmeans")
    finally:
        builtins.__import__ = plain_import
        for name in set(sys.modules) - loaded:
            if name.startswith("pyclustering"):
                del sys.modules[name]


@contextmanager
def _pyclustering_workarounds() -> Iterator[None]:
    """Let pyclustering run, and undo its side effects.

    The library needs `numpy.warnings`, which numpy has removed. It also reseeds Python's random generator.
    """
    with _LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The library's source has invalid escape sequences.
        state = random.getstate()
        vars(np)["warnings"] = warnings
        try:
            yield
        finally:
            del vars(np)["warnings"]
            random.setstate(state)


def choose_starts(n_cells: int, k: int, limit: int) -> Ints:
    """Return every combination of `k` cells, or a seeded sample of `limit` of them if there are more."""
    if comb(n_cells, k) <= limit:
        return np.array(list(combinations(range(n_cells), k)))
    rng = np.random.default_rng(0)
    return np.array([rng.choice(n_cells, k, replace=False) for _ in range(limit)])


def lloyd(points: Floats, centres: Floats) -> Floats:
    """Run Lloyd's k-means from several starts at once. `centres` has the shape (starts, k, dimensions)."""
    centres = centres.copy()
    moving = np.arange(len(centres))
    for _ in range(_MOST_ROUNDS):
        old = centres[moving]
        members = nearest(points, old)[:, None, :] == np.arange(old.shape[1])[:, None]
        counts = members.sum(axis=2, keepdims=True)
        centres[moving] = np.where(counts, np.tensordot(members, points, 1) / np.maximum(counts, 1), old)
        moving = moving[(centres[moving] != old).any(axis=(1, 2))]
        if not len(moving):
            break
    return centres


def nearest(points: Floats, centres: Floats) -> Ints:
    """The nearest centre to each point, for each set of centres."""
    return ((centres**2).sum(axis=-1, keepdims=True) - 2 * np.tensordot(centres, points.T, 1)).argmin(axis=-2)


def kmeans(points: Floats, k: int) -> Ints:
    """Run k-means from several starts, and return the partition with the smallest sum of squares."""
    centres = lloyd(points, points[choose_starts(len(points), k, _KMEANS_STARTS)])
    groups = nearest(points, centres)
    scatter = [((points - own[group]) ** 2).sum() for own, group in zip(centres, groups, strict=True)]
    return groups[np.argmin(scatter)]
