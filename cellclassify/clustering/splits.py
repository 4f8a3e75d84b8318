"""Whether the data support cutting a group of cells in two.

A cut needs both a gap that a single population would rarely show, and a deep valley in the density. The first
guards against chance in small samples. The second guards against large ones, where any departure from the
assumed shape becomes significant.

The p-value is a Monte Carlo test against one normal population of the same covariance, as in SigClust (Liu,
Hayes, Nobel and Marron, J. Am. Stat. Assoc. 2008), with the score of `gaps.py` as its statistic:

    p = (1 + simulated samples that score at least as high) / (1 + simulated samples)
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from cellclassify.clustering.clouds import Bools, Ints, fit_clouds, judge
from cellclassify.clustering.gaps import MIN_CLASS, partition_fit, search
from cellclassify.clustering.summary import SplitEvidence
from cellclassify.clustering.valleys import held_out_valley, spread_within, valleys_between
from cellclassify.recording import Floats

MIN_CELLS = 2 * MIN_CLASS
MAX_VALLEY = 0.4
SMALL_SAMPLE, SMALL_SAMPLE_VALLEY = 50, 0.33  # the density of few cells has deeper dips by chance
TINY_SAMPLE, TINY_SAMPLE_P = 14, 0.002  # the shape of so few is unknown, so no simulation may rival them
LONE_GAP_MARGIN = 2.0  # off their score if one coordinate alone parts them, which is how chance gaps look
NEAR_VALLEY = 0.6  # a significant cut with a valley up to this is reported as a near miss
TIE = 1e-4  # cells this close to the extreme of a coordinate are on a fit bound
NOISE_DIFFERENCE = 0.01  # of the steps' square; sides that differ by less in noise were not parted by it
REAL_DIFFERENCE = 0.2  # in a coordinate: 20% in speed, or 0.1 rad of turning
CELLS_PER_COORDINATE, FEWEST_COORDINATES = 5, 4  # the fewest are the speed and the three of the beat
NEARLY_ALL = 0.85  # of the cells; leaving out the rest then loses less than leaving out a coordinate
SIMULATIONS, SIMULATED_AT_ONCE = 500, 50
OUT_OF_REACH = 10.0  # above the best of 100 simulated scores; their tail falls about e-fold with each unit
MAX_NULL_CELLS = 150  # from here on, the score of a single population no longer grows with its size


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


@dataclass(frozen=True)
class Sample:
    """Cells as points, with what is known about their noise. The paper's features know nothing of it."""

    points: Floats
    noise: Floats | None = None  # its share of each cell's shortest steps
    resists_noise: Bools | None = None  # of each coordinate
    leeway: Floats | None = None  # of each coordinate: see `judge`
    n_leading: int = 0  # so many coordinates are searched by themselves first

    @property
    def is_paper(self) -> bool:
        """Whether the coordinates are the paper's features."""
        return self.noise is None

    def take(self, rows: Ints | Bools) -> "Sample":
        """Only these cells."""
        return replace(self, points=self.points[rows], noise=None if self.noise is None else self.noise[rows])


def most_coordinates(n_cells: int) -> int:
    """How many coordinates of the motion to search. In more, chance gaps would hide real ones."""
    return max(n_cells // CELLS_PER_COORDINATE, FEWEST_COORDINATES)


def weigh_split(sample: Sample, max_p: float) -> tuple[Bools | None, list[SplitEvidence]]:
    """The side of each point, or None if no cut holds, and the evidence of each test made."""
    points, is_paper, evidence = sample.points, sample.is_paper, []
    for rows, columns in _views(sample):
        max_valley = MAX_VALLEY if is_paper or len(rows) >= SMALL_SAMPLE else SMALL_SAMPLE_VALLEY
        is_tiny = not is_paper and len(rows) < TINY_SAMPLE
        view = points[np.ix_(rows, columns)]
        cuts = _candidates(view, is_paper)
        scores = [
            cut.score - (LONE_GAP_MARGIN if is_tiny and _is_lone(view, cut.upper) else 0) for cut in cuts
        ]
        for cut, p_value in zip(cuts, _p_values(view, scores, is_paper), strict=True):
            holds = cut.valley <= max_valley and p_value <= (TINY_SAMPLE_P if is_tiny else max_p)
            like_noise = holds and _is_like_noise(sample.take(rows), cut.upper)
            sizes, kept = (int((~cut.upper).sum()), int(cut.upper.sum())), holds and not like_noise
            held_out = held_out_valley(view, cut.upper) if kept and not is_paper else None
            evidence.append(
                SplitEvidence(sizes, cut.separation, cut.valley, p_value, kept, like_noise, held_out)
            )
            if like_noise:  # that gap must not hide a real one
                steady = points[:, sample.resists_noise]
                upper, more = weigh_split(Sample(steady, np.zeros(len(points))), max_p)
                return upper, evidence + more
            if kept:
                sides = fit_clouds(view, cut.upper.astype(np.intp))  # for the cells that were left out
                upper = judge(sides, points[:, columns]).probabilities[:, 1] > 0.5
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
        strays = _are_strays(points[np.ix_(rows, searched & np.isfinite(points[rows]).all(axis=0))])
        yield from _complete_views(points, rows[~strays], searched, sample.is_paper)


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


def _are_strays(points: Floats) -> Bools:
    """Cells beyond the bulk by over half its width. On each side, they are too few to be a class."""
    few = min(MIN_CLASS - 1, (len(points) - MIN_CELLS) // 2, len(points) // 8)
    low, high = np.sort(points, axis=0)[[few, -1 - few]]
    width = np.maximum(high - low, 1)
    strays = ((points < low - width / 2) | (points > high + width / 2)).any(axis=1)
    return strays & (len(points) - strays.sum() >= MIN_CELLS)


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


def _p_values(points: Floats, scores: list[float], is_paper: bool) -> list[float]:
    """How often the same search scores as high in one normal population with the covariance of the points.

    It stops early once the answer is plainly "often" (Besag and Clifford's sequential test) or "never".
    """
    rng = np.random.default_rng(0)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    root = axes * np.sqrt(variances.clip(0)) @ axes.T
    simulated = np.empty(0)

    def p_value(score: float) -> float:
        nonlocal simulated
        for tried in range(SIMULATED_AT_ONCE, SIMULATIONS + 1, SIMULATED_AT_ONCE):
            if len(simulated) < tried:
                shape = SIMULATED_AT_ONCE, min(len(points), MAX_NULL_CELLS), len(root)
                found = search(rng.standard_normal(shape) @ root, is_paper)[1].max(axis=-1)
                simulated = np.append(simulated, found)
            if (higher := int((simulated[:tried] >= score).sum())) >= 10:
                return (1 + higher) / (1 + tried)
            if tried >= 100 and score > simulated[:tried].max() + OUT_OF_REACH:
                break
        return (1 + higher) / (1 + SIMULATIONS)

    return [p_value(score) for score in scores]
