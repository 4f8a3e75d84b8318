"""Divisive clustering: cut the cells in two while the data support it, and then let each choose its class.

A cut needs both a gap that a single population would rarely show, and a deep valley in the density. The first
guards against chance in small samples. The second guards against large ones, where any departure from the
assumed shape becomes significant.

The p-value is a Monte Carlo test against one normal population of the same covariance, as in SigClust (Liu,
Hayes, Nobel and Marron, J. Am. Stat. Assoc. 2008), with the score of `gap_statistic.py`:

    p = (1 + simulated samples that score at least as high) / (1 + simulated samples)
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from cellclassify.clustering.gap_statistic import (
    held_out_valley,
    partition_fit,
    search,
    spread_within,
    valleys_between,
)
from cellclassify.clustering.mixture import NO_CLASS, Bools, Ints, fit_mixture, predict_membership
from cellclassify.clustering.summary import SplitEvidence
from cellclassify.clustering.thresholds import (
    ATYPICAL_DISTANCE,
    CELLS_PER_COORDINATE,
    FEWEST_COORDINATES,
    LONE_GAP_MARGIN,
    MAX_P,
    MAX_VALLEY,
    MIN_CELLS,
    MIN_CLASS,
    NEAR_VALLEY,
    NEARLY_ALL,
    NOISE_DIFFERENCE,
    OUTLIER_DISTANCE,
    PAPER_FIRST_P,
    REAL_DIFFERENCE,
    SMALL_SAMPLE,
    SMALL_SAMPLE_VALLEY,
    TINY_SAMPLE,
    TINY_SAMPLE_P,
)
from cellclassify.recording import Floats

RESAMPLES = 15
FOLDS = 4
TIE = 1e-4  # cells this close to the extreme of a coordinate are on a fit bound
SIMULATIONS, SIMULATED_AT_ONCE = 500, 50
OUT_OF_REACH = 10.0  # above the best of 100 simulated scores; their tail falls about e-fold with each unit
MAX_NULL_CELLS = 150  # from here on, the score of a single population no longer grows with its size


@dataclass(frozen=True)
class Sample:
    """Cells as points, with what is known about their noise. The paper's features know nothing of it."""

    points: Floats
    noise: Floats | None = None  # of each cell, as a share of the usual shortest step
    resists_noise: Bools | None = None  # of each coordinate
    tolerance: Floats | None = None  # of each coordinate: see `predict_membership`
    n_leading: int = 0  # so many coordinates are searched by themselves first
    is_rerun: bool = False  # on perturbed data. Then only the answer counts, and not the evidence for it.
    # The simulated scores of each test so far, by its numbers of cells and coordinates. Reruns borrow them.
    nulls: dict[tuple[int, int], list[float]] = field(default_factory=dict)

    @property
    def is_paper(self) -> bool:
        """Whether the coordinates are the paper's features."""
        return self.noise is None

    def take(self, rows: Ints | Bools) -> "Sample":
        """Only these cells."""
        return replace(self, points=self.points[rows], noise=None if self.noise is None else self.noise[rows])


@dataclass(frozen=True)
class _Candidate:
    """A cut of the points in two."""

    upper: Bools
    score: float
    separation: float
    valley: float

    @property
    def is_deep(self) -> bool:
        """Whether the valley is deep enough to cut at."""
        return self.valley <= MAX_VALLEY


def find_groups(sample: Sample) -> tuple[Ints, tuple[SplitEvidence, ...]]:
    """Each point's group, and the evidence of every test."""
    cut, splits = split_while_supported(sample)
    groups = _reassign(sample.points, cut)
    # A part that loses most of its cells was only the fringe of a class, which an earlier cut had sliced off.
    is_class = np.bincount(cut, groups == cut) > np.bincount(cut) / 2
    if not sample.is_paper and is_class.any() and not is_class.all():
        kept, numbers = is_class[groups], np.cumsum(is_class) - 1
        components = fit_mixture(sample.points[kept], numbers[groups[kept]])
        nearest = predict_membership(components, sample.points).probabilities.argmax(axis=1)
        groups = np.where(kept, numbers[groups], nearest)
    return groups, tuple(splits)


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


def split_while_supported(sample: Sample) -> tuple[Ints, list[SplitEvidence]]:
    """Cut the points in two, and then each side, for as long as the evidence holds."""
    points = sample.points
    groups = np.zeros(len(points), np.intp)
    splits: list[SplitEvidence] = []
    pending = [np.arange(len(points))]
    while pending:
        members = pending.pop(0)
        upper, evidence = find_split(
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
        moved = predict_membership(
            fit_mixture(points, groups), points, np.bincount(groups)
        ).probabilities.argmax(axis=1)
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


def find_split(sample: Sample, max_p: float) -> tuple[Bools | None, list[SplitEvidence]]:
    """The side of each point, or None if no cut holds, and the evidence of each test made."""
    points, is_paper, evidence = sample.points, sample.is_paper, []
    for rows, columns in _views(sample):
        max_valley = MAX_VALLEY if is_paper or len(rows) >= SMALL_SAMPLE else SMALL_SAMPLE_VALLEY
        is_tiny = not is_paper and len(rows) < TINY_SAMPLE
        view = points[np.ix_(rows, columns)]
        cuts = _candidates(view, is_paper)
        if sample.is_rerun and not (cuts := [cut for cut in cuts if cut.valley <= max_valley]):
            continue
        scores = [
            cut.score - (LONE_GAP_MARGIN if is_tiny and _is_lone(view, cut.upper) else 0) for cut in cuts
        ]
        for cut, p_value in zip(cuts, _p_values(view, scores, sample), strict=True):
            holds = cut.valley <= max_valley and p_value <= (TINY_SAMPLE_P if is_tiny else max_p)
            like_noise = holds and _is_like_noise(sample.take(rows), cut.upper)
            sizes, kept = (int((~cut.upper).sum()), int(cut.upper.sum())), holds and not like_noise
            held_out = (
                held_out_valley(view, cut.upper) if kept and not (is_paper or sample.is_rerun) else None
            )
            evidence.append(
                SplitEvidence(
                    sizes, cut.separation, cut.valley, p_value, kept, like_noise, held_out, cut.is_deep
                )
            )
            if like_noise:  # that gap must not hide a real one
                steady = Sample(points[:, sample.resists_noise], np.zeros(len(points)))
                upper, more = find_split(replace(steady, is_rerun=sample.is_rerun, nulls=sample.nulls), max_p)
                return upper, evidence + more
            if kept:
                sides = fit_mixture(view, cut.upper.astype(np.intp))  # for the cells that were left out
                upper = predict_membership(sides, points[:, columns]).probabilities[:, 1] > 0.5
                upper[rows] = cut.upper
                return upper, evidence
    return None, evidence


def _is_lone(points: Floats, upper: Bools) -> bool:
    """Whether the two sides overlap in all coordinates but one, at most."""
    one, other = points[upper], points[~upper]
    is_apart = (one.min(axis=0) > other.max(axis=0)) | (other.min(axis=0) > one.max(axis=0))
    return bool(is_apart.sum() <= 1)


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
    """
    points = sample.points
    rows = np.sort(np.unique(np.nan_to_num(points), axis=0, return_index=True)[1])
    if len(rows) < MIN_CELLS:
        return
    width = points.shape[1] if sample.is_paper else min(most_coordinates(len(rows)), points.shape[1])
    for count in (sample.n_leading, width) if 0 < sample.n_leading < width else (width,):
        searched = np.arange(points.shape[1]) < count
        extreme = _are_extreme(points[np.ix_(rows, searched & np.isfinite(points[rows]).all(axis=0))])
        yield from _complete_views(points, rows[~extreme], searched, sample.is_paper)


def _complete_views(points: Floats, rows: Ints, searched: Bools, is_paper: bool) -> list[tuple[Ints, Bools]]:
    """Where some cells lack a coordinate: a view without that coordinate, and one without those cells.

    A value on a bound of the paper's fit counts as lacking, since cells piled there would look like a class.
    """
    lacking = _are_piled(points[rows]) if is_paper else np.isnan(points[rows])
    full_columns = searched & ~lacking.any(axis=0)
    views = [(rows, full_columns)] if full_columns.any() else []
    columns = searched if is_paper else searched & (lacking.mean(axis=0) <= 0.5)
    full_rows = rows[~lacking[:, columns].any(axis=1)]
    if max(MIN_CELLS, len(rows) / 2) <= len(full_rows) < len(rows):
        loses_few = not is_paper and len(full_rows) >= NEARLY_ALL * len(rows)
        views.insert(0 if loses_few else len(views), (full_rows, columns))
    return views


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


def _candidates(points: Floats, is_paper: bool) -> list[_Candidate]:
    """The best cut with a deep valley, and then a better one that just misses; or else the best of all."""
    found = [
        cut
        for values, score, starts in zip(*search(points, is_paper), strict=True)
        for cut in _cuts_along(values, float(score), np.sort(starts[starts > 0]), is_paper)
    ]

    def merit(cut: _Candidate) -> tuple[float, float]:
        return cut.score, -cut.valley if is_paper else min(cut.upper.sum(), (~cut.upper).sum())

    deep = max((cut for cut in found if cut.is_deep), key=merit, default=None)
    near = max((cut for cut in found if MAX_VALLEY < cut.valley <= NEAR_VALLEY), key=merit, default=None)
    if deep and near and near.score <= deep.score:
        near = None
    return [cut for cut in (deep, near) if cut] or [max(found, key=merit)]


def _cuts_along(values: Floats, score: float, starts: Ints, is_paper: bool) -> Iterator[_Candidate]:
    """The cuts between the parts of one direction.

    A cut is scored without the shallow cuts beside it, so that a splinter cannot borrow their evidence.
    """
    order = np.argsort(values, kind="stable")
    parts = np.split(values[order], starts)
    spread, valleys = spread_within(parts), valleys_between(parts)
    for start, valley, (first, second) in zip(starts, valleys.tolist(), pairwise(parts), strict=True):
        own = (valleys <= MAX_VALLEY) | (starts == start)
        borrowed = 0.0
        if not (is_paper or own.all()):
            borrowed = partition_fit(parts) - partition_fit(np.split(values[order], starts[own]))
        separation = float((second.mean() - first.mean()) / spread)
        yield _Candidate(np.argsort(order) >= start, score - borrowed, separation, valley)


def _p_values(points: Floats, scores: list[float], sample: Sample) -> list[float]:
    """How often the same search scores as high in one normal population with the covariance of the points.

    It stops early once the answer is plainly "often" (Besag and Clifford's sequential test) or "never".
    """
    shape = min(len(points), MAX_NULL_CELLS), points.shape[1]
    simulated = _simulated_so_far(sample, shape)
    rng = np.random.default_rng(len(simulated))
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    root = axes * np.sqrt(variances.clip(0)) @ axes.T

    def p_value(score: float) -> float:
        for tried in range(SIMULATED_AT_ONCE, SIMULATIONS + 1, SIMULATED_AT_ONCE):
            if len(simulated) < tried:
                normal = rng.standard_normal((SIMULATED_AT_ONCE, *shape)) @ root
                simulated.extend(search(normal, sample.is_paper)[1].max(axis=-1))
            if (higher := int(np.greater_equal(simulated[:tried], score).sum())) >= 10:
                return (1 + higher) / (1 + tried)
            if tried >= 100 and score > max(simulated[:tried]) + OUT_OF_REACH:
                break
        return (1 + higher) / (1 + SIMULATIONS)

    return [p_value(score) for score in scores]


def _simulated_so_far(sample: Sample, shape: tuple[int, int]) -> list[float]:
    """The list to which a test adds its simulated scores. A rerun takes up that of the most similar test."""
    unlikeness = {known: np.abs(np.log2(np.divide(known, shape))).sum() for known in sample.nulls}
    if sample.is_rerun and min(unlikeness.values(), default=1) < 1:
        return sample.nulls[min(unlikeness, key=unlikeness.__getitem__)]
    sample.nulls[shape] = []
    return sample.nulls[shape]
