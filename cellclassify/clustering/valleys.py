"""How empty the space between groups of cells is: 0 is a clean gap, and 1 no dip at all."""

from collections.abc import Sequence

import numpy as np

from cellclassify.clustering.clouds import Bools
from cellclassify.clustering.gaps import PRIOR_SCATTER
from cellclassify.recording import Floats

BANDWIDTH = 0.6  # of the Gaussian kernel density, in standard deviations within a part
NEGLIGIBLE_SHARE = 0.005  # a clump of so few cells may be just the far tail of the rest
_LEAST_SPREAD = 1e-4  # for parts that are single values
_MOST_FOLDS = 100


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
