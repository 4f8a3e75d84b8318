"""Whether the data support cutting a group of cells in two.

A cut needs both a gap that a single population would rarely show, and a deep valley in the density. The first
guards against chance in small samples. The second guards against large ones, where any departure from the
assumed shape becomes significant.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cellclassify.classes.clouds import fit_clouds, judge
from cellclassify.classes.features import Bools, Ints
from cellclassify.classes.gaps import MIN_CLASS, search
from cellclassify.classes.summary import SplitEvidence
from cellclassify.recording import Floats

MIN_CELLS = 2 * MIN_CLASS
MAX_VALLEY = 0.4
BANDWIDTH = 0.6  # of the density, in standard deviations within a part
NEGLIGIBLE_SHARE = 0.005  # a clump of so few cells may be just the far tail of the rest
TIE = 1e-4  # cells this close to the extreme of a coordinate are on a fit bound
MAX_NULL_CELLS = 150  # from here on, the score of a single population no longer grows with its size


@dataclass(frozen=True)
class _Cut:
    upper: Bools
    score: float
    separation: float
    valley: float


def weigh_split(points: Floats, max_p: float) -> tuple[Bools | None, list[SplitEvidence]]:
    """The side of each point, or None if no cut holds, and the evidence of each test made."""
    evidence = []
    for rows, columns in _views(points):
        view = points[np.ix_(rows, columns)]
        cut = _best_cut(view)
        p_value = _p_value(view, cut.score)
        kept = p_value <= max_p and cut.valley <= MAX_VALLEY
        sizes = int((~cut.upper).sum()), int(cut.upper.sum())
        evidence.append(SplitEvidence(sizes, cut.separation, cut.valley, p_value, kept))
        if kept:
            sides = fit_clouds(view, cut.upper.astype(np.intp))  # for the cells that were left out
            upper = judge(sides, points[:, columns]).probabilities[:, 1] > 0.5
            upper[rows] = cut.upper
            return upper, evidence
    return None, evidence


def _views(points: Floats) -> Iterator[tuple[Ints, Bools]]:
    """The cells and coordinates to test.

    Copies of a cell are no further evidence, and a stray cell would blur a real gap, so both are left out.
    Cells piled on a fit bound look like a class: first their coordinate is left out, then they themselves.
    """
    rows = np.sort(np.unique(points, axis=0, return_index=True)[1])
    if len(rows) < MIN_CELLS:
        return
    rows = rows[~_are_strays(points[rows])]
    ends = np.abs(points[rows] - np.quantile(points[rows], [0, 1], axis=0, keepdims=True)) < TIE
    piled = (ends & (ends.sum(axis=1, keepdims=True) >= 2)).any(axis=0)
    free_columns, free_rows = ~piled.any(axis=0), rows[~piled.any(axis=1)]
    if free_columns.any():
        yield rows, free_columns
    if max(MIN_CELLS, len(rows) / 2) <= len(free_rows) < len(rows):
        yield free_rows, np.ones_like(free_columns)


def _are_strays(points: Floats) -> Bools:
    """Cells beyond the bulk by over half its width. On each side, they are too few to be a class."""
    few = min(MIN_CLASS - 1, (len(points) - MIN_CELLS) // 2, len(points) // 8)
    low, high = np.sort(points, axis=0)[[few, -1 - few]]
    width = np.maximum(high - low, 1)
    strays = ((points < low - width / 2) | (points > high + width / 2)).any(axis=1)
    return strays & (len(points) - strays.sum() >= MIN_CELLS)


def _best_cut(points: Floats) -> _Cut:
    """The cut with the highest score among those with a deep valley, or else among all."""
    found = []
    for values, score, starts in zip(*search(points), strict=True):
        order = np.argsort(values, kind="stable")
        starts = np.sort(starts[starts > 0])
        parts = np.split(values[order], starts)
        spread = max(TIE, np.sqrt(sum(len(part) * part.var() for part in parts) / (len(values) - len(parts))))
        valleys = _valleys(values / spread, np.array([np.median(part) for part in parts]) / spread)
        for start, valley, (first, second) in zip(starts, valleys.tolist(), pairwise(parts), strict=True):
            separation = float((second.mean() - first.mean()) / spread)
            found.append(_Cut(np.argsort(order) >= start, float(score), separation, valley))
    return max(found, key=lambda cut: (cut.valley <= MAX_VALLEY, cut.score, -cut.valley))


def _valleys(values: Floats, centres: Floats) -> Floats:
    """The lowest density between each centre and the next, over the lower of the peaks on its two sides.

    A large sample cuts one hump into several parts, so a peak may lie beyond the neighbouring centre.
    """
    places = np.linspace(centres[:-1], centres[1:], 41, axis=1)
    density = np.exp(-(((places.reshape(-1, 1) - values) / BANDWIDTH) ** 2) / 2).sum(axis=1)
    density += 1 + NEGLIGIBLE_SHARE * len(values)  # so that a few scattered cells make no peak
    peaks = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    return (density / peaks).reshape(places.shape).min(axis=1)


def _p_value(points: Floats, score: float) -> float:
    """How often the same search scores as high in one normal population with the covariance of the points.

    It stops early once the answer is plainly "often" (Besag and Clifford's sequential test).
    """
    rng = np.random.default_rng(0)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    root = axes * np.sqrt(variances.clip(0)) @ axes.T
    higher = tried = 1
    while tried < 500 and higher <= 10:
        samples = rng.standard_normal((50, min(len(points), MAX_NULL_CELLS), len(root))) @ root
        higher += int((search(samples)[1].max(axis=-1) >= score).sum())
        tried += len(samples)
    return higher / tried
