"""The classes as a mixture of multivariate Student distributions, one component for each class.

Student's heavy tails keep a few far cells from widening a class. Each component is fitted by iteratively
reweighted least squares, and its covariance is shrunk towards that of all classes, so that a small class has
one too. A cell that lacks some coordinates is compared by the marginal distribution of the rest.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from cellclassify.clustering.thresholds import (
    ATYPICAL_DISTANCE,
    LEAST_SPREAD,
    OUTLIER_DISTANCE,
    SHRINKAGE_CELLS,
    STUDENT_DEGREES,
)
from cellclassify.recording import Floats

Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]

NO_CLASS = -1


@dataclass(frozen=True)
class StudentComponent:
    """The centre and the scale matrix of one class."""

    centre: tuple[float, ...]
    shape: tuple[tuple[float, ...], ...]

    def squared_distances(self, points: Floats) -> Floats:
        """The squared Mahalanobis distance of each point from the centre."""
        offsets = points - self.centre
        return ((offsets @ np.linalg.inv(self.shape)) * offsets).sum(axis=1)


@dataclass(frozen=True)
class Membership:
    """How well each cell fits each class."""

    probabilities: Floats  # (cells, classes)
    distances: Floats  # to the nearest class, in its standard deviations

    @property
    def groups(self) -> Ints:
        """The most likely class, or NO_CLASS for a cell unlike all of them."""
        return np.where(self.distances > ATYPICAL_DISTANCE, NO_CLASS, self.probabilities.argmax(axis=1))


def fit_mixture(points: Floats, groups: Ints) -> tuple[StudentComponent, ...]:
    """Fit one component to each group, numbered from 0. Far points weigh less, so that outliers stand out."""
    typical = _medians(points, 0.0)
    members = [points[groups == group] for group in range(groups.max() + 1)]
    members = [np.where(np.isnan(own), _medians(own, typical), own) for own in members]
    dimensions = points.shape[1]
    components = [_robust_start(own) for own in members]
    for _ in range(3):
        squares = [
            component.squared_distances(own) for component, own in zip(components, members, strict=True)
        ]
        weights = [
            np.where(
                each < OUTLIER_DISTANCE**2, (STUDENT_DEGREES + dimensions) / (STUDENT_DEGREES + each), 1e-12
            )
            for each in squares
        ]
        centres = [weight @ own / weight.sum() for own, weight in zip(members, weights, strict=True)]
        scatters = [
            (own - centre).T * weight @ (own - centre)
            for own, centre, weight in zip(members, centres, weights, strict=True)
        ]
        pooled, spare = np.sum(scatters, axis=0), max(1, len(points) - len(members))
        shared = (pooled + SHRINKAGE_CELLS * np.diag(pooled.diagonal()) / spare) / (spare + SHRINKAGE_CELLS)
        components = []
        for own, centre, scatter in zip(members, centres, scatters, strict=True):
            shape = (scatter + SHRINKAGE_CELLS * shared) / (len(own) - 1 + SHRINKAGE_CELLS)
            shape *= 1 + 3 / len(own)  # New cells of a class spread further than its few known ones.
            shape += LEAST_SPREAD**2 * np.eye(dimensions)
            components.append(_as_component(centre, shape))
    return tuple(components)


def predict_membership(
    components: Sequence[StudentComponent],
    points: Floats,
    sizes: Ints | int = 1,
    tolerance: Floats | None = None,
) -> Membership:
    """Each point's probability of each class, and its distance from the nearest.

    Without their `sizes`, all classes are equally likely beforehand.

    A point with missing coordinates is judged by the rest, by the marginal distributions.
    `tolerance` adds a standard deviation to each coordinate, but only for the distances.
    """
    centres, shapes = np.array([c.centre for c in components]), np.array([c.shape for c in components])
    squares, log_density = np.zeros((2, len(points), len(components)))
    for rows, known in by_known_columns(points):
        shape, offsets = shapes[:, known][:, :, known], points[np.ix_(rows, known)] - centres[:, None, known]
        squares[rows] = ((offsets @ np.linalg.inv(shape)) * offsets).sum(axis=-1).T
        log_density[rows] = (
            -(
                np.linalg.slogdet(shape)[1]
                + (STUDENT_DEGREES + known.sum()) * np.log1p(squares[rows] / STUDENT_DEGREES)
            )
            / 2
        )
        if tolerance is not None:
            squares[rows] = (
                ((offsets @ np.linalg.inv(shape + np.diag(tolerance[known] ** 2))) * offsets).sum(axis=-1).T
            )
    return Membership(softmax(log_density + np.log(sizes), axis=1), np.sqrt(squares.min(axis=1)))


def by_known_columns(points: Floats) -> Iterator[tuple[Ints, Bools]]:
    """The rows that have the same coordinates, and which those are."""
    known = np.isfinite(points)
    left = np.arange(len(points))
    while len(left):
        alike = (known[left] == known[left[0]]).all(axis=1)
        yield left[alike], known[left[0]]
        left = left[~alike]


def check_component(component: StudentComponent, size: int, owner: str) -> None:
    """Raise ValueError unless a component read from a file is one of `size` coordinates."""
    shape = np.array(component.shape)
    if len(component.centre) != size or shape.shape != (size, size):
        raise ValueError(f"{owner} does not have {size} parameters")
    if not np.allclose(shape, shape.T) or np.linalg.eigvalsh(shape).min() < 1e-9:
        raise ValueError(f"the shape of {owner} is not a covariance")


def _medians(points: Floats, otherwise: Floats | float) -> Floats | float:
    """What stands in for a missing coordinate: its median or, where no point has it, `otherwise`."""
    known = np.isfinite(points)
    if known.all():
        return otherwise
    return np.nanmedian(np.where(known.any(axis=0), points, otherwise), axis=0)


def _robust_start(points: Floats) -> StudentComponent:
    """A first guess from medians, which a few far cells cannot move."""
    centre = np.median(points, axis=0)
    spread = 1.5 * np.median(np.abs(points - centre), axis=0) + 2 * LEAST_SPREAD
    return _as_component(centre, np.diag(spread**2))


def _as_component(centre: Floats, shape: Floats) -> StudentComponent:
    """Turn arrays into the plain tuples that JSON can hold."""
    return StudentComponent(tuple(centre.tolist()), tuple(map(tuple, shape.tolist())))


def number_by_median(groups: Ints, values: Floats) -> Ints:
    """Renumber the groups from 0, in order of their rising median value."""
    found, index = np.unique(groups, return_inverse=True)
    medians = [np.median(values[groups == group]) for group in found]
    return np.argsort(np.argsort(medians, kind="stable"))[index]
