"""Classes that the data support: split while the evidence holds, then let each cell choose its class."""

from dataclasses import dataclass

import numpy as np

from cellclassify.classes.clouds import OUTLYING, UNLIKE, fit_clouds, judge
from cellclassify.classes.features import Bools, Ints
from cellclassify.classes.gaps import MIN_CLASS
from cellclassify.classes.splits import weigh_split
from cellclassify.classes.summary import SplitEvidence
from cellclassify.recording import Floats

MAX_P = 0.02
MAX_LATER_P = 0.005  # each further test is another chance to be wrong
RESAMPLES = 15
FOLDS = 4


@dataclass(frozen=True)
class Clustering:
    groups: Ints
    confidence: Floats
    outliers: Bools
    splits: tuple[SplitEvidence, ...]


def find_classes(points: Floats) -> Clustering:
    groups, splits = split_while_supported(points)
    groups = _reassign(points, groups)
    confidence, outliers = _resample(points, groups)
    return Clustering(groups, confidence, outliers, tuple(splits))


def split_while_supported(points: Floats) -> tuple[Ints, list[SplitEvidence]]:
    groups = np.zeros(len(points), np.intp)
    splits: list[SplitEvidence] = []
    pending = [np.arange(len(points))]
    while pending:
        members = pending.pop(0)
        upper, evidence = weigh_split(points[members], MAX_LATER_P if splits else MAX_P)
        splits += evidence
        if upper is not None:
            groups[members[upper]] = groups.max() + 1
            pending += [members[~upper], members[upper]]
    return groups, splits


def _reassign(points: Floats, groups: Ints) -> Ints:
    """A straight cut can take in the fringe of another class. Move such cells to where they fit best."""
    for _ in range(10):
        moved = judge(fit_clouds(points, groups), points, np.bincount(groups)).probabilities.argmax(axis=1)
        if (moved == groups).all() or np.bincount(moved, minlength=groups.max() + 1).min() < MIN_CLASS:
            break
        groups = moved
    return groups


def _resample(points: Floats, groups: Ints) -> tuple[Floats, Bools]:
    """Each cell's confidence, and whether it is an outlier, judged by classes that were fitted without it."""
    rng = np.random.default_rng(0)
    support, distances = np.zeros((2, RESAMPLES, len(points)))
    for draw in range(RESAMPLES):
        folds = np.argsort(np.lexsort((rng.random(len(points)), groups))) % FOLDS  # even within each class
        for left_out in folds == np.arange(FOLDS)[:, None]:
            clouds = fit_clouds(points[~left_out], groups[~left_out])
            found = judge(clouds, points[left_out], np.bincount(groups))
            support[draw, left_out] = np.take_along_axis(found.probabilities, groups[left_out, None], 1)[:, 0]
            distances[draw, left_out] = found.distances
    return (support * (distances <= UNLIKE)).mean(axis=0), np.median(distances, axis=0) > OUTLYING
