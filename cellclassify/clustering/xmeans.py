"""The published X-means procedure. This is the only module that touches pyclustering.

It always takes pyclustering's Python path. The C++ core runs only on x86 and draws other random numbers,
so using it where it exists would make the result depend on the computer.
"""

import random
import threading
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from cellclassify.clustering.clouds import Ints
from cellclassify.clustering.kmeans import choose_starts, nearest, settle
from cellclassify.recording import Floats

MAX_CLUSTERS = 20
MAX_FOR_ALL_PAIRS = 200  # cells
SAMPLED_PAIRS = 200
MAX_XMEANS_WORK = 40_000  # runs of X-means times cells; past it, the rarest ends lose their vote
_SEED = 1
_LOCK = threading.Lock()


def published_xmeans(points: Floats) -> Ints:
    """The partition that X-means reaches most often when it starts from each pair of cells.

    X-means begins with plain 2-means, and the rest depends only on where that ends. So all pairs take that
    step together here, and pyclustering runs once for each distinct end, which votes for all its pairs.
    """
    pairs = choose_starts(
        len(points), 2, len(points) ** 2 if len(points) <= MAX_FOR_ALL_PAIRS else SAMPLED_PAIRS
    )
    centres = settle(points, points[pairs])
    halves = nearest(points, centres)
    _, first, counts = np.unique(halves == halves[:, :1], axis=0, return_index=True, return_counts=True)
    votes: Counter[tuple[int, ...]] = Counter()
    uncounted = len(pairs)
    for end in np.argsort(-counts, kind="stable")[: max(3, MAX_XMEANS_WORK // len(points))]:
        votes[run_xmeans(points, centres[first[end]])] += counts[end]
        uncounted -= counts[end]
        leader, runner_up, *_ = [*sorted(votes.values(), reverse=True), 0]
        if leader > runner_up + uncounted:
            break
    return np.array(votes.most_common(1)[0][0])


def run_xmeans(points: Floats, centres: Floats) -> tuple[int, ...]:
    """Each point's cluster, numbered in order of first appearance so that equal partitions are equal."""
    with _old_surroundings():
        from pyclustering.cluster.xmeans import splitting_type, xmeans

        criterion = splitting_type.MINIMUM_NOISELESS_DESCRIPTION_LENGTH
        found = xmeans(points, centres, MAX_CLUSTERS, criterion=criterion, ccore=False, random_state=_SEED)
        clusters = found.process().get_clusters()
    groups = np.zeros(len(points), int)
    for number, members in enumerate(sorted(clusters, key=min)):
        groups[members] = number
    return tuple(groups.tolist())


@contextmanager
def _old_surroundings() -> Iterator[None]:
    """pyclustering needs `numpy.warnings`, which numpy removed, and it reseeds Python's own generator."""
    with _LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its source has invalid escape sequences
        state = random.getstate()
        vars(np)["warnings"] = warnings
        try:
            yield
        finally:
            del vars(np)["warnings"]
            random.setstate(state)
