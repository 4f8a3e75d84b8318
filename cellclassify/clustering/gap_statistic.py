"""The test for a gap: do these points fall into groups, or are they one population with one hump?

Each point is a cell, and a "hump" is a single peak in the density of the points. The points are projected on
directions that are likely to show a gap (projection pursuit; Friedman and Tukey 1974). Along each direction,
the n sorted values are cut into k parts, which have the sizes nⱼ and the pooled variance s². The score of
such a partition compares its classification likelihood as a normal mixture (Symons 1981) with the likelihood
L₁ of the best single hump, which may be skewed or flat:

    score = Σ nⱼ ln(nⱼ / n) − (n / 2) ln(2πe s²) − (k − 2) ln n − ln L₁

The term (k − 2) ln n is Schwarz's penalty for the mean and the size of each part beyond the second. The test
statistic is the highest score among the partitions whose cuts all lie in deep valleys of the density. Without
that condition, any slight departure from the assumed shapes would be significant in a large sample.

The p-value comes from simulated populations that have one hump, and the same number of cells and covariance
as the data, as in SigClust (Liu, Hayes, Nobel and Marron, J. Am. Stat. Assoc. 2008). Half of these
populations are flat and half are skewed, because those shapes show chance gaps most often. An array may have
extra leading axes, so that many simulated populations are searched at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from cellclassify.clustering.mixture import MIN_CLASS, Bools, Ints, held_out_folds
from cellclassify.recording import Floats

# At this significance level, under 1% of flat populations are split (benchmarks/classes_gap.py).
MAX_P = 0.01
# The density between the two sides of a cut may be at most this share of the lower peak. Two normal classes
# of equal size have such a deep valley if they are about 4 standard deviations apart or more.
MAX_VALLEY = 0.4
_BANDWIDTH = 0.6  # The density is smoothed over this many standard deviations within a part. Set by hand.
# A few cells often form two tight clumps by chance, along a direction in which they hardly differ at all.
# This number is added to every sum of squares, so that such tiny gaps score poorly. With 0.1, the real
# zoospores of benchmarks/classes_real.py get a false class.
_PRIOR_SCATTER = 0.3
_EM_ROUNDS = 12  # With only 5 rounds, two pairs of those zoospore species are not separated.
# The following constants only limit the time that the test takes.
_MOST_PARTS = 6  # This limits one search. Each side of a cut is searched again, so more classes are possible.
_SIMULATIONS, _ENOUGH_EXCEEDANCES = 400, 10
_MOST_SIMULATED_CELLS = 150  # Larger samples have fewer chance gaps, so this limit only raises the p-value.


@dataclass(frozen=True)
class Gap:
    """A cut that divides the points into a lower and an upper side."""

    upper: Bools  # whether each point lies above the cut
    score: float
    separation: float  # the distance between the two parts next to the cut, in standard deviations
    valley: float  # 0 is an empty gap, and 1 is no dip at all


class Partitions(NamedTuple):
    """Every partition of one sample that the search has scored."""

    along: Floats  # the projected points, by direction and point
    scores: Floats  # by direction and number of cuts
    cuts: Ints  # the number of points below each cut, by direction and in the order of cutting

    def best_gap(self, max_valley: float, least_score: float = -np.inf) -> Gap | None:
        """Find the best partition that has no valley above `max_valley`, and return its most central cut.

        Return None if no such partition scores above `least_score`.
        """
        candidates = np.argwhere(self.scores > least_score)
        for direction, last in sorted(candidates, key=lambda place: -self.scores[tuple(place)]):
            order, cuts = np.argsort(self.along[direction]), np.sort(self.cuts[direction, : last + 1])
            parts = np.split(self.along[direction, order], cuts)
            if (valleys := valleys_between(parts)).max() <= max_valley:
                even = int(np.abs(cuts - len(order) / 2).argmin())
                separation = (parts[even + 1].mean() - parts[even].mean()) / _spread_within(parts)
                upper, score = np.argsort(order) >= cuts[even], self.scores[direction, last]
                return Gap(upper, float(score), float(separation), float(valleys[even]))
        return None


class NullSamples:
    """Simulated populations that have one hump, and the same size and covariance as the given points."""

    def __init__(self, points: Floats) -> None:
        self.shape = min(len(points), _MOST_SIMULATED_CELLS), points.shape[1]
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
        self._covariance_root = (axes * np.sqrt(variances.clip(0))).T
        self._rng, self._searched = np.random.default_rng(0), list[tuple[float, Partitions]]()

    def p_value(self, score: float, max_valley: float) -> float:
        """The share of simulated populations with a gap that beats `score` and meets `max_valley`.

        The simulation stops early once enough of them have such a gap (Besag and Clifford, Biometrika 1991).
        A score of 0 or less needs no simulation, because a single hump then fits better than the parts do.
        """
        if score <= 0:
            return 1.0
        n_higher = 0
        for index in range(_SIMULATIONS):
            if index == len(self._searched):
                self._simulate_batch()
            top_score, simulated = self._searched[index]
            n_higher += top_score > score and simulated.best_gap(max_valley, score) is not None
            if n_higher == _ENOUGH_EXCEEDANCES:
                return n_higher / (index + 1)
        return (1 + n_higher) / (1 + _SIMULATIONS)

    def _simulate_batch(self) -> None:
        """Search some more flat and skewed populations, and keep the top score and the partitions of each."""
        size = _ENOUGH_EXCEEDANCES, *self.shape
        flat, skewed = self._rng.uniform(0, np.sqrt(12), size), self._rng.exponential(1, size)
        found = search(np.concatenate([flat, skewed]) @ self._covariance_root)
        self._searched += zip(found.scores.max(axis=(1, 2)).tolist(), map(Partitions, *found), strict=True)


def search(points: Floats) -> Partitions:
    """Score the partitions of the points (..., n, d) along each coordinate and each fitted direction."""
    along = np.concatenate([points.mT, _fit_directions(points)], axis=-2)
    return Partitions(along, *score_partitions(np.sort(along)))


def _fit_directions(points: Floats) -> Floats:
    """Project the points (..., n, d) on directions that may show a gap. The result is (..., directions, n).

    Each direction is Fisher's discriminant between two normal groups. The groups start as the two halves of
    the points along one coordinate or one principal axis, and are refined by expectation maximisation. Far
    points get less weight (Huber's weights). The first principal axis itself is the last direction, because
    it shows three or more classes that lie in a row.
    """
    n, dimensions = points.shape[-2:]
    centred, prior = (points - points.mean(axis=-2, keepdims=True)).mT, _PRIOR_SCATTER * np.eye(dimensions)
    precision = n * np.linalg.inv(centred @ centred.mT + prior)
    squares = (precision @ centred * centred).sum(axis=-2, keepdims=True)
    weights = dimensions / np.maximum(squares, dimensions)
    total = weights.sum(axis=-1, keepdims=True)
    centred -= centred @ weights.mT / total
    scatter = (centred * weights) @ centred.mT
    whitened = centred.mT @ np.linalg.inv(scatter + prior)
    main_axes = np.linalg.eigh(scatter).eigenvectors[..., -2:].mT @ centred
    along = np.concatenate([centred, main_axes], axis=-2)
    is_upper = along > np.median(along, axis=-1, keepdims=True)
    for _ in range(_EM_ROUNDS):
        upper = is_upper * weights
        directions = upper @ whitened
        along = directions / (np.linalg.norm(directions, axis=-1, keepdims=True) + 1e-300) @ centred
        # The weighted mean of `along` is 0, so the sum on one side gives the means of both.
        size, moment = upper.sum(axis=-1, keepdims=True), (upper * along).sum(axis=-1, keepdims=True)
        high, low = moment / (size + 1e-9), -moment / (total - size + 1e-9)
        variance = (along**2 @ weights.mT - moment * (high - low) + _PRIOR_SCATTER) / total
        is_upper = expit((along - (high + low) / 2) * ((high - low) / variance))
    return np.concatenate([along, main_axes[..., -1:, :]], axis=-2)


def score_partitions(ordered: Floats) -> tuple[Floats, Ints]:
    """Cut sorted values at the best place, again and again. Return the score after each cut, and its place.

    A place is the number of values below the cut. Within this function the places of all rows are numbered
    consecutively, because looking values up by one flat index is much quicker.
    """
    ordered, n = ordered - ordered.mean(axis=-1, keepdims=True), ordered.shape[-1]
    sums = np.concatenate([np.zeros_like(ordered[..., :1]), ordered.cumsum(axis=-1)], axis=-1)
    places = np.arange(sums.size).reshape(sums.shape)
    first = starts = places[..., :1]  # `starts` and `stops` are the ends of the part that holds each place.
    stops = places[..., -1:]
    # This is the term nⱼ ln(nⱼ / n) for a part of each size. It rules out parts too small to be a class.
    sizes = np.arange(MIN_CLASS, n + 1)
    size_terms = np.concatenate([np.full(MIN_CLASS, -np.inf), sizes * np.log(sizes / n)])
    scatter = (ordered**2).sum(axis=-1, keepdims=True) + _PRIOR_SCATTER
    mixing = np.zeros_like(scatter)  # the sum of the size terms of all parts
    scores, cuts = [], []
    for extra in range(min(_MOST_PARTS, n // MIN_CLASS) - 1):
        below, above, size = places - starts, stops - places, stops - starts
        # A cut lowers the scatter within the parts by the between-groups sum of squares of its two sides.
        imbalance = (sums - sums.take(starts)) * above - (sums.take(stops) - sums) * below
        scatters = scatter - imbalance**2 / np.maximum(below * above * size, 1)
        mixings = mixing + size_terms.take(below) + size_terms.take(above) - size_terms.take(size)
        cut = first + (mixings - n / 2 * np.log(scatters)).argmax(axis=-1, keepdims=True)
        scatter, mixing = scatters.take(cut), mixings.take(cut)
        starts = np.where(places >= cut, np.maximum(starts, cut), starts)
        stops = np.where(places < cut, np.minimum(stops, cut), stops)
        scores.append(mixing - n / 2 * np.log(2 * np.pi * np.e * scatter / n) - extra * np.log(n))
        cuts.append(cut - first)
    return np.concatenate(scores, axis=-1) - _single_hump(ordered)[..., None], np.concatenate(cuts, axis=-1)


def _single_hump(ordered: Floats) -> Floats:
    """The log-likelihood of the best uniform, normal or Laplace distribution.

    The normal and Laplace distributions may have a different width on each side of their peak, so neither
    skew nor long tails are evidence of a second class. For a given peak the best widths have a closed form,
    and every value is tried as the peak.
    """
    n = ordered.shape[-1]
    size, first, second = below = np.arange(1, n + 1), ordered.cumsum(axis=-1), (ordered**2).cumsum(axis=-1)
    above = n - size, first[..., -1:] - first, second[..., -1:] - second
    distances, squares = [], []
    for size, first, second in (below, above):
        distances.append(np.sqrt(np.abs(first - size * ordered)))
        squares.append(np.cbrt(np.abs(second - 2 * ordered * first + size * ordered**2)))
    # Each likelihood is expressed as the variance of a normal fit that would have the same likelihood.
    uniform = ((ordered[..., -1] - ordered[..., 0]) * (n + 1) / (n - 1)) ** 2 / (2 * np.pi * np.e)
    normal = np.add(*squares).min(axis=-1) ** 3 / (4 * n)
    laplace = (np.add(*distances).min(axis=-1) ** 2 / n) ** 2 * np.e / (2 * np.pi)
    variance = np.min([uniform, normal, laplace], axis=0) + _PRIOR_SCATTER / n
    return -n / 2 * np.log(2 * np.pi * np.e * variance)


def _spread_within(parts: Sequence[Floats]) -> float:
    """The pooled standard deviation within the parts."""
    scatter, freedom = sum(len(part) * part.var() for part in parts), sum(map(len, parts)) - len(parts)
    return max(float(np.sqrt(scatter / freedom)), 1e-4)  # All values of a part may be equal.


def valleys_between(parts: Sequence[Floats]) -> Floats:
    """The lowest density between each part and the next, divided by the lower of the peaks on its two sides.

    In a large sample one hump is often cut into several parts, so the peaks are sought among all parts, and
    not only in the two neighbouring ones.
    """
    spread = _spread_within(parts)
    values, centres = np.concatenate(parts) / spread, np.array([np.median(part) for part in parts]) / spread
    places = np.linspace(centres[:-1], centres[1:], 41, axis=1)
    density = np.exp(-(((places.reshape(-1, 1) - values) / _BANDWIDTH) ** 2) / 2).sum(axis=1)
    density += 1  # Adding the density of one cell everywhere keeps a few scattered cells from making a peak.
    peaks = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    return (density / peaks).reshape(places.shape).min(axis=1)


def held_out_valley(points: Floats, upper: Bools) -> float:
    """The valley of a cut under cross-validation, which is nearer to what new cells would show.

    The search picks the direction in which these particular points lie furthest apart, and that exaggerates
    the valley. Here each point is projected on a Fisher's discriminant that was fitted without that point.
    """
    places = np.empty(len(points))
    for left_out in held_out_folds(upper):
        low, high = (points[~left_out & (upper == side)] for side in (False, True))
        offsets = np.vstack([low - low.mean(axis=0), high - high.mean(axis=0)])
        between = high.mean(axis=0) - low.mean(axis=0)
        direction = np.linalg.solve(offsets.T @ offsets + _PRIOR_SCATTER * np.eye(len(between)), between)
        places[left_out] = (points[left_out] - low.mean(axis=0)) @ direction / (between @ direction)
    return float(valleys_between([places[~upper], places[upper]])[0])
