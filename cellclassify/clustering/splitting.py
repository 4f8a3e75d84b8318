"""Divisive clustering: cut the cells in two at a gap, and then cut each side again, until no gap is left.

`gap_statistic.py` tests whether a gap is real. This module decides which cells and coordinates are given to
that test, and rejects a gap that only separates precisely tracked cells from noisy ones. It also measures the
stability of the result, which is how often a rerun on slightly changed data finds the same number of classes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cellclassify.clustering.gap_statistic import MAX_P, MAX_VALLEY, NullSamples, held_out_valley, search
from cellclassify.clustering.mixture import MIN_CLASS, Bools, Ints, fit_mixture, predict_membership
from cellclassify.clustering.summary import SplitEvidence
from cellclassify.recording import Floats

MIN_CELLS = 2 * MIN_CLASS
# A rejected cut is reported as a near miss if the density at the cut is at most this share of the lower of
# the peaks on its two sides. Set by hand.
NEAR_VALLEY = 0.6
NOTABLE_RATIO = 1.15  # A difference between two groups matters if it is at least this factor. Set by hand.
# Noise below this share of the mean squared step changes no coordinate (benchmarks/classes_invariance.py).
NEGLIGIBLE_NOISE = 0.01
# Clustering n cells uses at most max(4, n / 5) coordinates, because more would show gaps by chance
# (benchmarks/classes_accuracy.py). The first four are the speed and the three coordinates of the beat.
_CELLS_PER_COORDINATE, _FEWEST_COORDINATES = 5, 4
_TIE = 1e-4  # This is the precision of the paper's fit. Parameters that differ by less count as equal.
_RERUNS, _KEPT_CELLS = 10, 0.8  # These are the number of reruns, and the share of cells in each. Set by hand.
# Each rerun adds noise of this many standard deviations to each coordinate. In benchmarks/states.py, trimming
# a fifth off a real track moves a coordinate by 0.16 to 0.29 standard deviations.
_TRIMMING_ERROR = 0.2


@dataclass(frozen=True)
class Sample:
    """Cells as points, with what is known about their coordinates."""

    points: Floats
    noise: Floats | None = None  # each cell's localization noise, as a share of the median squared step
    resists_noise: Bools | None = None  # whether each coordinate is insensitive to that noise
    n_leading: int = (
        0  # The first n_leading coordinates are searched alone, before all are searched together.
    )
    is_paper: bool = False  # The coordinates are the paper's few parameters, which may lie on a fit's bound.
    is_rerun: bool = False  # A rerun for the stability needs only the groups, and not the evidence for them.
    # These are the populations that the tests have simulated so far. Reruns use them again, to save time.
    nulls: list[NullSamples] = field(default_factory=list)

    def take(self, rows: Ints | Bools) -> "Sample":
        """The sample of only these cells."""
        return replace(self, points=self.points[rows], noise=None if self.noise is None else self.noise[rows])

    @property
    def distinct(self) -> Ints:
        """The first row of each different cell. An exact copy of a cell adds no evidence."""
        return np.sort(np.unique(np.nan_to_num(self.points), axis=0, return_index=True)[1])


def most_coordinates(n_cells: int) -> int:
    """The largest number of coordinates that may be used to cluster this many cells by their motion."""
    return max(n_cells // _CELLS_PER_COORDINATE, _FEWEST_COORDINATES)


def find_groups(sample: Sample) -> tuple[Ints, tuple[SplitEvidence, ...]]:
    """Return each point's group, and the evidence from every test for a gap that was made."""
    groups, splits = np.zeros(len(sample.points), np.intp), list[SplitEvidence]()
    pending = [np.arange(len(groups))]
    while pending:
        members = pending.pop(0)
        upper, evidence = find_split(sample.take(members))
        splits += evidence
        if upper is not None:
            groups[members[upper]] = groups.max() + 1
            pending += [members[~upper], members[upper]]
    return _reassign(sample.points, groups) if groups.any() else groups, tuple(splits)


def measure_stability(sample: Sample, groups: Ints, merge: Callable[[Ints, Ints], Ints]) -> float:
    """The share of reruns on changed data that find as many classes as there are in `groups`.

    Each rerun leaves out some cells, and shifts the others at random by about as much as trimming their
    tracks would. `merge` is given the rows of a rerun and their groups. It must return the groups after
    joining any that are only states of one kind of cell.
    """
    rng, n_cells, points = np.random.default_rng(0), len(groups), pd.DataFrame(sample.points)
    spread = np.sqrt(((points - points.groupby(groups).transform("mean")) ** 2).mean().to_numpy())
    agree = list[bool]()
    # To save time, the second half of the reruns is skipped if the whole first half agrees.
    while len(agree) < (_RERUNS // 2 if all(agree) else _RERUNS):
        rows = np.sort(rng.permutation(n_cells)[: max(round(_KEPT_CELLS * n_cells), MIN_CELLS)])
        moved = sample.points + _TRIMMING_ERROR * spread * rng.standard_normal(points.shape)
        found, _ = find_groups(replace(sample, points=moved, is_rerun=True).take(rows))
        agree.append(merge(rows, found).max() == groups.max())
    return float(np.mean(agree))


def find_split(sample: Sample) -> tuple[Bools | None, list[SplitEvidence]]:
    """Try to cut the sample in two. Return each point's side, or None, and the evidence from each test."""
    points, evidence = sample.points, list[SplitEvidence]()
    for rows, columns in _views(sample):
        view = points[np.ix_(rows, columns)]
        upper, split = _test_view(view, sample)
        if split.kept and _is_like_noise(sample.take(rows), upper):
            # This gap may hide a real one, so search again in the coordinates that noise does not affect.
            evidence.append(replace(split, kept=False, like_noise=True, held_out_valley=None))
            robust = replace(sample, points=points[:, sample.resists_noise], noise=None, n_leading=0)
            found, more = find_split(robust)
            return found, evidence + more
        evidence.append(split)
        if split.kept:
            settled = _reassign(view, upper.astype(np.intp))
            # The cells that were left out of the test go to the side that they fit.
            sides = predict_membership(fit_mixture(view, settled), points[:, columns]).likeliest
            sides[rows] = settled
            return sides == 1, evidence
    return None, evidence


def _reassign(points: Floats, groups: Ints) -> Ints:
    """Move each cell to the group that it fits best, because a straight cut can clip the edge of a class."""
    for _ in range(10):
        moved = predict_membership(fit_mixture(points, groups), points, np.bincount(groups)).likeliest
        if (moved == groups).all() or np.bincount(moved, minlength=groups.max() + 1).min() < MIN_CLASS:
            break
        groups = moved
    return groups


def _test_view(points: Floats, sample: Sample) -> tuple[Bools, SplitEvidence]:
    """Test these points for a gap. Return the cut that passes, or else the cut that comes nearest to it."""
    partitions, null = search(points), _null_for(points, sample)
    gap = partitions.best_gap(MAX_VALLEY, least_score=0)
    p_value = null.p_value(gap.score, MAX_VALLEY) if gap else 1.0
    kept = p_value <= MAX_P
    # If a cut scores higher but its valley is slightly too shallow, report that cut as a near miss.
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
    """Return the simulated populations for a test. A rerun reuses those of an earlier test of similar
    size."""
    own = NullSamples(points)

    def doublings_apart(other: NullSamples) -> float:
        return float(np.abs(np.log2(np.divide(other.shape, own.shape))).sum())

    nearest = min(sample.nulls, key=doublings_apart, default=None)
    if sample.is_rerun and nearest and doublings_apart(nearest) < 1:
        return nearest
    sample.nulls.append(own)
    return own


def _is_like_noise(sample: Sample, upper: Bools) -> bool:
    """Whether noise could explain a cut: its sides differ in noise, but in no coordinate that resists
    noise."""
    noise = sample.noise
    if noise is None or abs(noise[upper].mean() - noise[~upper].mean()) < NEGLIGIBLE_NOISE:
        return False
    for values in sample.points[:, sample.resists_noise].T:
        one, other = (side[np.isfinite(side)] for side in (values[upper], values[~upper]))
        if min(len(one), len(other)) >= MIN_CLASS:
            spread = np.sqrt((one.var() + other.var()) / 2)
            if abs(np.median(one) - np.median(other)) > max(spread, np.log(NOTABLE_RATIO)):
                return False
    return True


def _views(sample: Sample) -> Iterator[tuple[Ints, Bools]]:
    """Yield each selection of cells and coordinates that is to be tested for a gap.

    Outlying cells are left out, because they would blur a real gap. The test allows no missing values. So if
    some cells lack a coordinate, one selection drops those cells and another drops that coordinate. A
    parameter on a bound of the paper's fit counts as missing, because the cells that pile up there would look
    like a class.
    """
    points, distinct, width = sample.points, sample.distinct, sample.points.shape[1]
    if len(distinct) < MIN_CELLS:
        return
    most = width if sample.is_paper else min(width, most_coordinates(len(distinct)))
    for count in (sample.n_leading, most) if 0 < sample.n_leading < most else (most,):
        searched = np.arange(width) < count
        known = points[np.ix_(distinct, searched & np.isfinite(points[distinct]).all(axis=0))]
        rows = distinct[~_are_strays(known)]
        lacking = _are_piled(points[rows]) if sample.is_paper else np.isnan(points[rows])
        common, complete = searched & (lacking.mean(axis=0) <= 0.5), searched & ~lacking.any(axis=0)
        full_rows = rows[~lacking[:, common].any(axis=1)]
        if max(MIN_CELLS, len(rows) / 2) <= len(full_rows) < len(rows):
            yield full_rows, common
        if complete.any():
            yield rows, complete


def _are_piled(points: Floats) -> Bools:
    """Mark the values that equal the minimum or maximum of their coordinate, if several cells have it."""
    ends = np.abs(points - np.quantile(points, [0, 1], axis=0, keepdims=True)) < _TIE
    return (ends & (ends.sum(axis=1, keepdims=True) >= 2)).any(axis=0)


def _are_strays(points: Floats) -> Bools:
    """Mark the outlying cells, which lie more than half the bulk's width outside the bulk of a coordinate.

    The bulk is the range of values once a few cells, too few to form a class, are dropped from each end.
    """
    few = min(MIN_CLASS - 1, (len(points) - MIN_CELLS) // 2, len(points) // MIN_CELLS)
    low, high = np.sort(points, axis=0)[[few, -1 - few]]
    width = np.maximum(high - low, 1)
    is_stray = ((points < low - width / 2) | (points > high + width / 2)).any(axis=1)
    return is_stray & (len(points) - is_stray.sum() >= MIN_CELLS)
