"""The gap statistic: how much better several normal groups explain a cloud of points than one hump does.

The points are projected on promising directions (projection pursuit; Friedman and Tukey 1974). Along each,
the n sorted values are cut into k parts of sizes nⱼ and pooled variance s². They are scored by the
classification likelihood of a normal mixture of equal widths (Symons 1981), against the likelihood L₁ of the
best single hump:

    score = Σ nⱼ ln(nⱼ / n) − (n / 2) ln(2πe s²) − EXTRA_PART_COST (k − 2) − ln L₁

`splitting.py` turns the highest score into a p-value. The leading axes of the arrays are batches, so that
many simulated samples are scored at once. The valley says how empty the space between two parts is: 0 is
a clean gap, and 1 is no dip at all.
"""

from collections.abc import Sequence

import numpy as np

from cellclassify.clustering.mixture import Bools, Ints
from cellclassify.clustering.thresholds import (
    BANDWIDTH,
    EXTRA_PART_COST,
    MIN_CLASS,
    NEGLIGIBLE_SHARE,
    PRIOR_SCATTER,
)
from cellclassify.recording import Floats

MAX_PARTS = 6  # along one direction; parts are then searched on their own, so there can be more classes
ROUNDS = 3
BALANCED_ROUNDS = 8
_LEAST_SPREAD = 1e-4  # for parts that are single values
_MOST_FOLDS = 100


def search(points: Floats, is_paper: bool) -> tuple[Floats, Floats, Ints]:
    """The points (..., n, d) along each parameter and fitted direction, and `score_parts` of each.

    A fitted direction finds chance gaps more easily, so it pays one unit for each of its d - 1 free angles
    (Akaike's rule). A gap that one parameter shows alone then needs fewer cells to stand out. With the
    paper's features, the search stays that of release 1.0.
    """
    dimensions = points.shape[-1]
    balanced = [] if is_paper else [_balanced_directions(points)]
    along = np.concatenate([points.mT, _fit_directions(points), *balanced], axis=-2)
    scores, starts = score_parts(np.sort(along))
    scores[..., dimensions:] -= dimensions - 1
    return along, scores, starts


def _fit_directions(points: Floats) -> Floats:
    """The points (..., n, d) along several promising directions, as (..., directions, n).

    From each parameter and the two main axes, it alternates between the best cut along a direction and
    Fisher's best direction for that cut. The first axis is also kept as it is, for classes that lie in a row.
    """
    across = (points - points.mean(axis=-2, keepdims=True)).mT
    scatter = across @ across.mT
    inverse = np.linalg.inv(scatter + PRIOR_SCATTER * np.eye(points.shape[-1]))
    main_axes = np.linalg.eigh(scatter).eigenvectors[..., -2:].mT @ across
    along = np.concatenate([across, main_axes], axis=-2)
    for _ in range(ROUNDS):
        ordered = np.sort(along)
        _, cut = _fit_parts(ordered, 2)
        directions = (along >= np.take_along_axis(ordered, cut, -1)) @ across.mT @ inverse
        directions /= np.linalg.norm(directions, axis=-1, keepdims=True) + 1e-300
        along = directions @ across
    return np.concatenate([along, main_axes[..., -1:, :]], axis=-2)


def _balanced_directions(points: Floats) -> Floats:
    """Like `_fit_directions`, but by 2-means from a cut at the median, with far points weighing less.

    The best cut along a poor direction often just clips off a tail, and a search that follows it never
    finds the main gap.
    """
    dimensions, prior = points.shape[-1], PRIOR_SCATTER * np.eye(points.shape[-1])
    across = (points - points.mean(axis=-2, keepdims=True)).mT
    squares = (np.linalg.inv(across @ across.mT + prior) @ across * across).sum(axis=-2, keepdims=True)
    weights = dimensions / np.maximum(
        squares * points.shape[-2], dimensions
    )  # Huber's, by Mahalanobis distance
    across = across - (across * weights).sum(axis=-1, keepdims=True) / weights.sum(axis=-1, keepdims=True)
    scatter = (across * weights) @ across.mT
    whitened = across.mT @ np.linalg.inv(scatter + prior)
    along = np.concatenate([across, np.linalg.eigh(scatter).eigenvectors[..., -2:].mT @ across], axis=-2)
    cut = np.median(along, axis=-1, keepdims=True)
    for _ in range(BALANCED_ROUNDS):
        sides = np.stack([along > cut, along <= cut]) * weights
        directions = sides[0] @ whitened
        along = directions / (np.linalg.norm(directions, axis=-1, keepdims=True) + 1e-300) @ across
        cut = ((sides * along).sum(axis=-1) / (sides.sum(axis=-1) + 1e-300)).mean(axis=0)[..., None]
    return along


def partition_fit(parts: list[Floats]) -> float:
    """The first three terms of the score, for given parts."""
    sizes = np.array([len(part) for part in parts])
    n, scatter = sizes.sum(), sum(len(part) * part.var() for part in parts) + PRIOR_SCATTER
    mixing = np.sum(sizes * np.log(sizes / n))
    return float(mixing - n / 2 * np.log(2 * np.pi * np.e * scatter / n) - (len(parts) - 2) * EXTRA_PART_COST)


def score_parts(ordered: Floats) -> tuple[Floats, Ints]:
    """How much better normal parts of one width explain sorted values than any single hump does.

    Gives the log-likelihood ratio, and the index at which each part after the first starts (0 if unused).
    """
    ordered = ordered - ordered.mean(axis=-1, keepdims=True)
    fit, cuts = _fit_parts(ordered, min(MAX_PARTS, ordered.shape[-1] // MIN_CLASS))
    return fit - _single_hump(ordered), cuts


def _fit_parts(ordered: Floats, max_parts: int) -> tuple[Floats, Ints]:
    """Cut sorted values of mean 0, one best cut at a time. Gives the best log-likelihood and its cuts."""
    n = ordered.shape[-1]
    places = np.arange(n + 1)
    sums = np.concatenate([np.zeros_like(ordered[..., :1]), ordered.cumsum(axis=-1)], axis=-1)
    shares = places * np.log(np.maximum(places, 1) / n)  # log-likelihood of falling in a part of each size
    starts, stops = np.zeros(sums.shape, np.intp), np.full(sums.shape, n)  # of the part around each place
    scatter = (ordered**2).sum(axis=-1, keepdims=True) + PRIOR_SCATTER
    mixing = np.zeros_like(scatter)
    scores, cuts = [], []
    for extra in range(max_parts - 1):
        below, above = places - starts, stops - places
        lower = (sums - np.take_along_axis(sums, starts, -1)) / np.maximum(below, 1)
        upper = (np.take_along_axis(sums, stops, -1) - sums) / np.maximum(above, 1)
        scatters = scatter - below * above / (below + above) * (upper - lower) ** 2
        mixings = mixing + shares[below] + shares[above] - shares[below + above]
        fits = mixings - n / 2 * np.log(2 * np.pi * np.e * scatters / n) - extra * EXTRA_PART_COST
        fits[np.minimum(below, above) < MIN_CLASS] = -np.inf
        cut = fits.argmax(axis=-1, keepdims=True)
        fit, scatter, mixing = (np.take_along_axis(values, cut, -1) for values in (fits, scatters, mixings))
        starts = np.where((places >= cut) & (starts < cut), cut, starts)
        stops = np.where((places < cut) & (stops > cut), cut, stops)
        scores.append(fit)
        cuts.append(cut)
    fits = np.concatenate(scores, axis=-1)
    used = np.arange(max_parts - 1) <= fits.argmax(axis=-1, keepdims=True)
    return fits.max(axis=-1), np.concatenate(cuts, axis=-1) * used


def _single_hump(ordered: Floats) -> Floats:
    """The log-likelihood of the best normal or Laplace distribution with a width of its own on each side.

    These run from the normal to the exponential, so skew and long tails are no evidence of a second class.
    Both have closed-form widths for a given peak, and the peak is tried at each value.
    """
    n = ordered.shape[-1]
    count, first, second = np.arange(1, n + 1), ordered.cumsum(axis=-1), (ordered**2).cumsum(axis=-1)
    below = count, first, second
    above = n - count, first[..., -1:] - first, second[..., -1:] - second
    distances, squares = [], []
    for count, first, second in (below, above):
        distances.append(np.sqrt(np.abs(first - count * ordered)))
        squares.append(np.cbrt(np.abs(second - 2 * ordered * first + count * ordered**2)))
    # Each as the variance of the normal distribution that is just as likely.
    laplace = (np.add(*distances).min(axis=-1) ** 2 / n) ** 2 * np.e / (2 * np.pi)
    normal = np.add(*squares).min(axis=-1) ** 3 / (4 * n)
    return -n / 2 * np.log(2 * np.pi * np.e * (np.minimum(laplace, normal) + PRIOR_SCATTER / n))


def spread_within(parts: Sequence[Floats]) -> float:
    """The pooled standard deviation."""
    scatter, freedom = sum(len(part) * part.var() for part in parts), sum(map(len, parts)) - len(parts)
    return max(_LEAST_SPREAD, float(np.sqrt(scatter / freedom)))


def valleys_between(parts: Sequence[Floats]) -> Floats:
    """The lowest density between each part and the next, over the lower of the peaks on its two sides.

    A large sample cuts one hump into several parts, so a peak may lie beyond the neighbouring part.
    """
    spread = spread_within(parts)
    values, centres = np.concatenate(parts) / spread, np.array([np.median(part) for part in parts]) / spread
    places = np.linspace(centres[:-1], centres[1:], 41, axis=1)
    density = np.exp(-(((places.reshape(-1, 1) - values) / BANDWIDTH) ** 2) / 2).sum(axis=1)
    density += 1 + NEGLIGIBLE_SHARE * len(values)  # so that a few scattered cells make no peak
    peaks = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    return (density / peaks).reshape(places.shape).min(axis=1)


def held_out_valley(points: Floats, upper: Bools) -> float:
    """The valley of a cut, with each point placed along Fisher's direction as the other points give it.

    The search picks the direction in which these very points lie furthest apart, which deepens their valley.
    This cross-validated one is nearer to what new cells would show.
    """
    folds = np.argsort(np.argsort(upper, kind="stable")) % _MOST_FOLDS  # even within each side
    places = np.empty(len(points))
    for fold in np.unique(folds):
        low, high = (points[(folds != fold) & (upper == side)] for side in (False, True))
        offsets = np.vstack([low - low.mean(axis=0), high - high.mean(axis=0)])
        between = high.mean(axis=0) - low.mean(axis=0)
        direction = np.linalg.solve(offsets.T @ offsets + PRIOR_SCATTER * np.eye(len(between)), between)
        places[folds == fold] = (points[folds == fold] - low.mean(axis=0)) @ direction / (between @ direction)
    return float(valleys_between([places[~upper], places[upper]])[0])
