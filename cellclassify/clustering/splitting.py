"""Divisive clustering: cut the cells in two, and then each side, for as long as the data support it.

`gap_statistic.py` is the test for a gap. This module decides which cells and coordinates that test gets to
see, and makes sure that a gap is not just that between well and badly tracked cells. It also measures how
often the number of classes comes out the same when the data are a little different.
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
NEAR_VALLEY = 0.6  # A cut whose valley is up to this full is reported as a near miss. Set by hand.
NOTABLE_RATIO = 1.15  # Two groups differ notably in a measure from this factor on. Set by hand.
NEGLIGIBLE_NOISE = 0.01  # This share of the squared steps moves no coordinate (classes_invariance.py).
# n cells are compared in max(4, n / 5) coordinates, since more give chance gaps (classes_accuracy.py). The
# four are the speed and the three coordinates of the beat.
_CELLS_PER_COORDINATE, _FEWEST_COORDINATES = 5, 4
_TIE = 1e-4  # Parameters that differ by less than the precision of the paper's fit are equal.
_RERUNS, _KEPT_CELLS = 10, 0.8  # These are the number of reruns, and the share of cells in each. Set by hand.
# Trimming a fifth off a real track moves a coordinate by 0.16 to 0.29 standard deviations (states.py).
_TRIMMING_ERROR = 0.2


@dataclass(frozen=True)
class Sample:
    """Cells as points, with what is known about their coordinates."""

    points: Floats
    noise: Floats | None = None  # of each cell, as a share of the usual squared step
    resists_noise: Bools | None = None  # of each coordinate
    n_leading: int = 0  # So many coordinates are searched by themselves first.
    is_paper: bool = False  # The coordinates are the paper's few parameters, which may lie on a fit's bound.
    is_rerun: bool = False  # The data are perturbed. Then only the answer counts, and not its evidence.
    nulls: list[NullSamples] = field(default_factory=list)  # of the tests so far. Reruns borrow them.

    def take(self, rows: Ints | Bools) -> "Sample":
        """Only these cells."""
        return replace(self, points=self.points[rows], noise=None if self.noise is None else self.noise[rows])

    @property
    def distinct(self) -> Ints:
        """The first row of each different cell. Copies of a cell are no further evidence."""
        return np.sort(np.unique(np.nan_to_num(self.points), axis=0, return_index=True)[1])


def most_coordinates(n_cells: int) -> int:
    """How many coordinates of the motion to search among so many cells."""
    return max(n_cells // _CELLS_PER_COORDINATE, _FEWEST_COORDINATES)


def find_groups(sample: Sample) -> tuple[Ints, tuple[SplitEvidence, ...]]:
    """Each point's group, and the evidence of every test."""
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
    """The share of perturbed reruns that give as many classes as there are in `groups`.

    Each rerun leaves out some cells, and moves the others about as far as trimming their tracks would.
    `merge` takes some rows of the sample and their groups, and joins those that are only states.
    """
    rng, n_cells, points = np.random.default_rng(0), len(groups), pd.DataFrame(sample.points)
    spread = np.sqrt(((points - points.groupby(groups).transform("mean")) ** 2).mean().to_numpy())
    agree = list[bool]()
    while len(agree) < (_RERUNS // 2 if all(agree) else _RERUNS):  # The first half settle it if they agree.
        rows = np.sort(rng.permutation(n_cells)[: max(round(_KEPT_CELLS * n_cells), MIN_CELLS)])
        moved = sample.points + _TRIMMING_ERROR * spread * rng.standard_normal(points.shape)
        found, _ = find_groups(replace(sample, points=moved, is_rerun=True).take(rows))
        agree.append(merge(rows, found).max() == groups.max())
    return float(np.mean(agree))


def find_split(sample: Sample) -> tuple[Bools | None, list[SplitEvidence]]:
    """The side of each point, or None if no cut holds, and the evidence of each test made."""
    points, evidence = sample.points, list[SplitEvidence]()
    for rows, columns in _views(sample):
        view = points[np.ix_(rows, columns)]
        upper, split = _test_view(view, sample)
        if split.kept and _is_like_noise(sample.take(rows), upper):  # That gap must not hide a real one.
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
    """A straight cut can take in the fringe of another class. Move such cells to where they fit best."""
    for _ in range(10):
        moved = predict_membership(fit_mixture(points, groups), points, np.bincount(groups)).likeliest
        if (moved == groups).all() or np.bincount(moved, minlength=groups.max() + 1).min() < MIN_CLASS:
            break
        groups = moved
    return groups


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
    """The simulated populations for a test. To save time, a rerun borrows those of a test of similar size."""
    own = NullSamples(points)

    def doublings_apart(other: NullSamples) -> float:
        return float(np.abs(np.log2(np.divide(other.shape, own.shape))).sum())

    nearest = min(sample.nulls, key=doublings_apart, default=None)
    if sample.is_rerun and nearest and doublings_apart(nearest) < 1:
        return nearest
    sample.nulls.append(own)
    return own


def _is_like_noise(sample: Sample, upper: Bools) -> bool:
    """Whether the two sides differ in their noise, and in no coordinate that noise leaves alone."""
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
    """The cells and coordinates to test, in turn. Stray cells are left out, as they would blur a real gap.

    Where some cells lack a coordinate, there is a view without those cells and one without that coordinate.
    A value on a bound of the fit counts as lacking, since cells that pile up there would look like a class.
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
    """The values that share the extreme of their coordinate with another cell."""
    ends = np.abs(points - np.quantile(points, [0, 1], axis=0, keepdims=True)) < _TIE
    return (ends & (ends.sum(axis=1, keepdims=True) >= 2)).any(axis=0)


def _are_strays(points: Floats) -> Bools:
    """Cells beyond the bulk by over half its width. On each side, they are too few to be a class."""
    few = min(MIN_CLASS - 1, (len(points) - MIN_CELLS) // 2, len(points) // MIN_CELLS)
    low, high = np.sort(points, axis=0)[[few, -1 - few]]
    width = np.maximum(high - low, 1)
    is_stray = ((points < low - width / 2) | (points > high + width / 2)).any(axis=1)
    return is_stray & (len(points) - is_stray.sum() >= MIN_CELLS)
