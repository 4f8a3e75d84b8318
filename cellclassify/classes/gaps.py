"""Looking for gaps in a cloud of points. Leading axes are batches: many samples go through at once."""

import numpy as np

from cellclassify.classes.features import Ints
from cellclassify.recording import Floats

MIN_CLASS = 4
MAX_PARTS = 6  # along one direction; parts are then searched on their own, so there can be more classes
EXTRA_PART_COST = 4.0  # in log-likelihood
# Added to every sum of squared logarithms. A few cells often line up by chance in a direction in which they
# hardly differ; this makes such gaps count for little, and fades as cells are added.
PRIOR_SCATTER = 0.3
ROUNDS = 3


def search(points: Floats) -> tuple[Floats, Floats, Ints]:
    """The points (..., n, d) along each parameter and fitted direction, and `score_parts` of each.

    A fitted direction finds chance gaps more easily, so it pays one unit for each of its d - 1 free angles
    (Akaike's rule). A gap that one parameter shows alone then needs fewer cells to stand out.
    """
    dimensions = points.shape[-1]
    along = np.concatenate([points.mT, _fit_directions(points)], axis=-2)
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
