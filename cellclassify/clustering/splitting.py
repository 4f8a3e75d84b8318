"""Divisive clustering: cut the cells in two while the data support it, and then let each choose its class.

`gap_statistic.py` is the test for a gap. This module decides which cells and coordinates it gets to see, and
makes sure that a gap is not just that between well and badly tracked cells.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from cellclassify.clustering.gap_statistic import NullSamples, held_out_valley, search
from cellclassify.clustering.mixture import NO_CLASS, Bools, Ints, fit_mixture, predict_membership
from cellclassify.clustering.summary import SplitEvidence
from cellclassify.clustering.thresholds import (
    ATYPICAL_DISTANCE,
    CELLS_PER_COORDINATE,
    FEWEST_COORDINATES,
    MAX_P,
    MAX_VALLEY,
    MIN_CELLS,
    MIN_CLASS,
    NEAR_VALLEY,
    NOISE_DIFFERENCE,
    OUTLIER_DISTANCE,
    REAL_DIFFERENCE,
)
from cellclassify.recording import Floats

RESAMPLES, FOLDS = 5, 4  # A cell's confidence is the mean of so many cross-validations, with so many folds.
TIE = 1e-4  # Cells this close to the extreme of a coordinate are on a bound of the fit.


@dataclass(frozen=True)
class Sample:
    """Cells as points, with what is known about their coordinates."""

    points: Floats
    noise: Floats | None = None  # of each cell, as a share of the usual shortest step
    resists_noise: Bools | None = None  # of each coordinate
    tolerance: Floats | None = None  # of each coordinate: see `predict_membership`
    n_leading: int = 0  # So many coordinates are searched by themselves first.
    is_paper: bool = False  # The coordinates are the paper's few parameters, which may lie on a fit's bound.
    is_rerun: bool = False  # on perturbed data. Then only the answer counts, and not the evidence for it.
    nulls: list[NullSamples] = field(default_factory=list)  # of the tests so far. Reruns borrow them.

    def take(self, rows: Ints | Bools) -> "Sample":
        """Only these cells."""
        return replace(self, points=self.points[rows], noise=None if self.noise is None else self.noise[rows])


def find_groups(sample: Sample) -> tuple[Ints, tuple[SplitEvidence, ...]]:
    """Cut the points in two, and then each side, for as long as the evidence holds.

    Return each point's group, and the evidence of every test.
    """
    groups = np.zeros(len(sample.points), np.intp)
    splits: list[SplitEvidence] = []
    pending = [np.arange(len(groups))]
    while pending:
        members = pending.pop(0)
        upper, evidence = find_split(sample.take(members))
        splits += evidence
        if upper is not None:
            groups[members[upper]] = groups.max() + 1
            pending += [members[~upper], members[upper]]
    return _reassign(sample.points, groups) if groups.any() else groups, tuple(splits)


def assign_classes(sample: Sample, is_evidence: Bools, found: Ints) -> tuple[Ints, Floats]:
    """Each point's class (NO_CLASS for an outlier) and confidence.

    The points that are evidence keep the groups `found`. The others are given the class that they fit.
    """
    points, evidence = sample.points, sample.points[is_evidence]
    fit = predict_membership(fit_mixture(evidence, found), points, np.bincount(found), sample.tolerance)
    groups, outliers = fit.probabilities.argmax(axis=1), fit.distances > OUTLIER_DISTANCE
    confidence = fit.probabilities.max(axis=1) * (fit.distances <= ATYPICAL_DISTANCE)
    groups[is_evidence] = found
    confidence[is_evidence], outliers[is_evidence] = _resample(evidence, found, sample.tolerance)
    return np.where(outliers, NO_CLASS, groups), confidence


def _reassign(points: Floats, groups: Ints) -> Ints:
    """A straight cut can take in the fringe of another class. Move such cells to where they fit best."""
    for _ in range(10):
        components = fit_mixture(points, groups)
        moved = predict_membership(components, points, np.bincount(groups)).probabilities.argmax(axis=1)
        if (moved == groups).all() or np.bincount(moved, minlength=groups.max() + 1).min() < MIN_CLASS:
            break
        groups = moved
    return groups


def _resample(points: Floats, groups: Ints, tolerance: Floats | None) -> tuple[Floats, Bools]:
    """Each cell's confidence, and whether it is an outlier, judged by classes that were fitted without it."""
    rng = np.random.default_rng(0)
    support, distances = np.zeros((2, RESAMPLES, len(points)))
    for draw in range(RESAMPLES):
        folds = np.argsort(np.lexsort((rng.random(len(points)), groups))) % FOLDS  # even within each class
        for left_out in folds == np.arange(FOLDS)[:, None]:
            clouds = fit_mixture(points[~left_out], groups[~left_out])
            found = predict_membership(clouds, points[left_out], np.bincount(groups), tolerance)
            support[draw, left_out] = np.take_along_axis(found.probabilities, groups[left_out, None], 1)[:, 0]
            distances[draw, left_out] = found.distances
    return (support * (distances <= ATYPICAL_DISTANCE)).mean(axis=0), np.median(
        distances, axis=0
    ) > OUTLIER_DISTANCE


def most_coordinates(n_cells: int) -> int:
    """How many coordinates of the motion to search. In more, chance gaps would hide real ones."""
    return max(n_cells // CELLS_PER_COORDINATE, FEWEST_COORDINATES)


def find_split(sample: Sample) -> tuple[Bools | None, list[SplitEvidence]]:
    """The side of each point, or None if no cut holds, and the evidence of each test made."""
    points, evidence = sample.points, list[SplitEvidence]()
    for rows, columns in _views(sample):
        view = points[np.ix_(rows, columns)]
        upper, split = _test_view(view, sample)
        if split.kept and _is_like_noise(sample.take(rows), upper):  # That gap must not hide a real one.
            steady = Sample(points[:, sample.resists_noise], is_rerun=sample.is_rerun, nulls=sample.nulls)
            found, more = find_split(steady)
            return found, [
                *evidence,
                replace(split, kept=False, like_noise=True, held_out_valley=None),
                *more,
            ]
        evidence.append(split)
        if split.kept:
            sides = _reassign(view, upper.astype(np.intp))
            # The cells that were left out go to the side that they fit.
            found = predict_membership(fit_mixture(view, sides), points[:, columns]).probabilities[:, 1] > 0.5
            found[rows] = sides
            return found, evidence
    return None, evidence


def _test_view(points: Floats, sample: Sample) -> tuple[Bools, SplitEvidence]:
    """The cut that passes the test for a gap or, failing that, the one that comes nearest."""
    partitions, null = search(points), _null_for(points, sample)
    gap = partitions.best_gap(MAX_VALLEY, least_score=0)
    p_value = null.p_value(gap.score, MAX_VALLEY) if gap else 1.0
    kept = p_value <= MAX_P
    # A better cut whose valley just misses is worth a mention.
    if not (kept or sample.is_rerun) and (near := partitions.best_gap(NEAR_VALLEY, gap.score if gap else 0)):
        gap, p_value = near, null.p_value(near.score, NEAR_VALLEY)
    gap = gap or partitions.best_gap(max_valley=1)
    assert gap is not None
    return gap.upper, SplitEvidence(
        sizes=(int((~gap.upper).sum()), int(gap.upper.sum())),
        separation=gap.separation,
        valley=gap.valley,
        p_value=p_value,
        kept=kept,
        held_out_valley=held_out_valley(points, gap.upper) if kept and not sample.is_rerun else None,
        is_deep=gap.valley <= MAX_VALLEY,
    )


def _null_for(points: Floats, sample: Sample) -> NullSamples:
    """The simulated populations for a test. A rerun borrows those of the test that is most like it."""
    own = NullSamples(points)

    def unlikeness(other: NullSamples) -> float:
        return float(np.abs(np.log2(np.divide(other.shape, own.shape))).sum())

    nearest = min(sample.nulls, key=unlikeness, default=None)
    if sample.is_rerun and nearest and unlikeness(nearest) < 1:
        return nearest
    sample.nulls.append(own)
    return own


def _is_like_noise(sample: Sample, upper: Bools) -> bool:
    """Whether the two sides differ in their noise, and in no coordinate that noise leaves alone."""
    if (
        sample.noise is None
        or abs(sample.noise[upper].mean() - sample.noise[~upper].mean()) < NOISE_DIFFERENCE
    ):
        return False
    for values in sample.points[:, sample.resists_noise].T:
        sides = [side[np.isfinite(side)] for side in (values[upper], values[~upper])]
        if min(map(len, sides)) >= MIN_CLASS:
            spread = np.sqrt(np.mean([side.var() for side in sides]))
            if abs(np.median(sides[0]) - np.median(sides[1])) > max(spread, REAL_DIFFERENCE):
                return False
    return True


def _views(sample: Sample) -> Iterator[tuple[Ints, Bools]]:
    """The cells and coordinates to test, in turn.

    Copies of a cell are no further evidence, and a stray cell would blur a real gap, so both are left out.
    Where some cells lack a coordinate, there is a view without those cells and one without that coordinate.
    A value on a bound of the fit counts as lacking, since cells that pile up there would look like a class.
    """
    points, width = sample.points, sample.points.shape[1]
    distinct = np.sort(np.unique(np.nan_to_num(points), axis=0, return_index=True)[1])
    if len(distinct) < MIN_CELLS:
        return
    most = width if sample.is_paper else min(width, most_coordinates(len(distinct)))
    for count in (sample.n_leading, most) if 0 < sample.n_leading < most else (most,):
        searched = np.arange(width) < count
        known = points[np.ix_(distinct, searched & np.isfinite(points[distinct]).all(axis=0))]
        rows = distinct[~_are_extreme(known)]
        lacking = _are_piled(points[rows]) if sample.is_paper else np.isnan(points[rows])
        common, complete = searched & (lacking.mean(axis=0) <= 0.5), searched & ~lacking.any(axis=0)
        full_rows = rows[~lacking[:, common].any(axis=1)]
        if max(MIN_CELLS, len(rows) / 2) <= len(full_rows) < len(rows):
            yield full_rows, common
        if complete.any():
            yield rows, complete


def _are_piled(points: Floats) -> Bools:
    """The values that share the extreme of their coordinate with another cell."""
    ends = np.abs(points - np.quantile(points, [0, 1], axis=0, keepdims=True)) < TIE
    return (ends & (ends.sum(axis=1, keepdims=True) >= 2)).any(axis=0)


def _are_extreme(points: Floats) -> Bools:
    """Cells beyond the bulk by over half its width. On each side, they are too few to be a class."""
    few = min(MIN_CLASS - 1, (len(points) - MIN_CELLS) // 2, len(points) // 8)
    low, high = np.sort(points, axis=0)[[few, -1 - few]]
    width = np.maximum(high - low, 1)
    extreme = ((points < low - width / 2) | (points > high + width / 2)).any(axis=1)
    return extreme & (len(points) - extreme.sum() >= MIN_CELLS)
