"""Classes that the data support: split while the evidence holds, then let each cell choose its class."""

import numpy as np

from cellclassify.clustering.clouds import NO_CLASS, OUTLYING, UNLIKE, Bools, Ints, fit_clouds, judge
from cellclassify.clustering.gaps import MIN_CLASS
from cellclassify.clustering.splits import Sample, weigh_split
from cellclassify.clustering.summary import SplitEvidence
from cellclassify.recording import Floats

MAX_P = 0.005  # it is reckoned for a normal population, and real ones show chance gaps more often
PAPER_FIRST_P = 0.02  # with the paper's features, the first test is as lenient as in release 1.0
RESAMPLES = 15
FOLDS = 4


def find_classes(sample: Sample, is_evidence: Bools) -> tuple[Ints, Floats, tuple[SplitEvidence, ...]]:
    """Each point's class (NO_CLASS for an outlier) and confidence, and the evidence of every test.

    The classes come from the points that are evidence. The others are only given the class that they fit.
    """
    points, evidence = sample.points, sample.points[is_evidence]
    found, splits = split_while_supported(sample.take(is_evidence))
    found = _reassign(evidence, found)
    fit = judge(fit_clouds(evidence, found), points, np.bincount(found), sample.leeway)
    groups, outliers = fit.probabilities.argmax(axis=1), fit.distances > OUTLYING
    confidence = fit.probabilities.max(axis=1) * (fit.distances <= UNLIKE)
    groups[is_evidence] = found
    confidence[is_evidence], outliers[is_evidence] = _resample(evidence, found, sample.leeway)
    return np.where(outliers, NO_CLASS, groups), confidence, tuple(splits)


def split_while_supported(sample: Sample) -> tuple[Ints, list[SplitEvidence]]:
    """Cut the points in two, and then each side, for as long as the evidence holds."""
    points = sample.points
    groups = np.zeros(len(points), np.intp)
    splits: list[SplitEvidence] = []
    pending = [np.arange(len(points))]
    while pending:
        members = pending.pop(0)
        upper, evidence = weigh_split(
            sample.take(members), PAPER_FIRST_P if sample.is_paper and not splits else MAX_P
        )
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


def _resample(points: Floats, groups: Ints, leeway: Floats | None) -> tuple[Floats, Bools]:
    """Each cell's confidence, and whether it is an outlier, judged by classes that were fitted without it."""
    rng = np.random.default_rng(0)
    support, distances = np.zeros((2, RESAMPLES, len(points)))
    for draw in range(RESAMPLES):
        folds = np.argsort(np.lexsort((rng.random(len(points)), groups))) % FOLDS  # even within each class
        for left_out in folds == np.arange(FOLDS)[:, None]:
            clouds = fit_clouds(points[~left_out], groups[~left_out])
            found = judge(clouds, points[left_out], np.bincount(groups), leeway)
            support[draw, left_out] = np.take_along_axis(found.probabilities, groups[left_out, None], 1)[:, 0]
            distances[draw, left_out] = found.distances
    return (support * (distances <= UNLIKE)).mean(axis=0), np.median(distances, axis=0) > OUTLYING
