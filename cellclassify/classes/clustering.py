"""Classes that the data support: split while the evidence holds, then let each cell choose its class."""

from dataclasses import dataclass

import numpy as np

from cellclassify.classes.clouds import fit_clouds, judge
from cellclassify.classes.features import Bools, Floats, Ints
from cellclassify.classes.gaps import MIN_CLASS
from cellclassify.classes.splits import weigh_split
from cellclassify.classes.summary import SplitEvidence

RESAMPLES = 100


@dataclass(frozen=True)
class Clustering:
    groups: Ints
    confidence: Floats
    outliers: Bools
    splits: tuple[SplitEvidence, ...]


def find_classes(points: Floats) -> Clustering:
    groups, splits = _split_while_supported(points)
    groups = _reassign(points, groups)
    confidence, outliers = _resample(points, groups)
    return Clustering(groups, confidence, outliers, tuple(splits))


def _split_while_supported(points: Floats) -> tuple[Ints, list[SplitEvidence]]:
    groups = np.zeros(len(points), np.intp)
    splits = []
    pending = [np.arange(len(points))]
    while pending:
        members = pending.pop(0)
        upper, evidence = weigh_split(points[members])
        splits += evidence
        if upper is not None:
            groups[members[upper]] = groups.max() + 1
            pending += [members[~upper], members[upper]]
    return groups, splits


def _reassign(points: Floats, groups: Ints) -> Ints:
    """A straight cut can take in the fringe of another class. Move such cells to where they fit best."""
    for _ in range(10):
        moved = judge(fit_clouds(points, groups), points).probabilities.argmax(axis=1)
        if (moved == groups).all() or np.bincount(moved, minlength=groups.max() + 1).min() < MIN_CLASS:
            break
        groups = moved
    return groups


def _resample(points: Floats, groups: Ints) -> tuple[Floats, Bools]:
    """Each cell's confidence, and whether it is an outlier, judged by classes that were fitted without it."""
    rng = np.random.default_rng(0)
    support, strange = np.zeros((2, len(points)))
    for _ in range(RESAMPLES // 4):
        quarters = np.empty(len(points), int)
        quarters[np.lexsort((rng.random(len(points)), groups))] = np.arange(len(points)) % 4
        for left_out in quarters == np.arange(4)[:, None]:
            found = judge(fit_clouds(points[~left_out], groups[~left_out]), points[left_out])
            support[left_out] += np.choose(groups[left_out], found.probabilities.T) * ~found.strange
            strange[left_out] += found.strange
    return support / (RESAMPLES // 4), strange > RESAMPLES // 8
