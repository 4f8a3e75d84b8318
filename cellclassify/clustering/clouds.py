"""Each class as a cloud of points with heavy tails: a multivariate Student distribution."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from cellclassify.recording import Floats

Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]

NO_CLASS = -1
TAIL = 6  # degrees of freedom
BORROWED = 4  # a class's shape leans on that of all classes as much as on this many cells of its own
LEAST_SPREAD = 0.1  # in the logarithm of a parameter: no class is taken to be tighter than 10%
UNLIKE = 5.5  # standard deviations; about one in a hundred of a class's own cells lies further out
OUTLYING = 10.0  # standard deviations; a cell further out has no say in the shape of its class


@dataclass(frozen=True)
class Cloud:
    centre: tuple[float, ...]
    shape: tuple[tuple[float, ...], ...]

    def squared_distances(self, points: Floats) -> Floats:
        """Mahalanobis's, from the centre."""
        offsets = points - self.centre
        return ((offsets @ np.linalg.inv(self.shape)) * offsets).sum(axis=1)


@dataclass(frozen=True)
class Judgement:
    probabilities: Floats  # (cells, classes)
    distances: Floats  # to the nearest class, in its standard deviations

    @property
    def groups(self) -> Ints:
        """The most likely class, or NO_CLASS for a cell unlike all of them."""
        return np.where(self.distances > UNLIKE, NO_CLASS, self.probabilities.argmax(axis=1))


def fit_clouds(points: Floats, groups: Ints) -> tuple[Cloud, ...]:
    """One cloud for each group, numbered from 0. Far points weigh less, so that they cannot hide."""
    typical = _medians(points, 0.0)
    members = [points[groups == group] for group in range(groups.max() + 1)]
    members = [np.where(np.isnan(own), _medians(own, typical), own) for own in members]
    dimensions = points.shape[1]
    clouds = [_rough_cloud(own) for own in members]
    for _ in range(3):
        squares = [cloud.squared_distances(own) for cloud, own in zip(clouds, members, strict=True)]
        weights = [
            np.where(each < OUTLYING**2, (TAIL + dimensions) / (TAIL + each), 1e-12) for each in squares
        ]
        centres = [weight @ own / weight.sum() for own, weight in zip(members, weights, strict=True)]
        scatters = [
            (own - centre).T * weight @ (own - centre)
            for own, centre, weight in zip(members, centres, weights, strict=True)
        ]
        pooled, spare = np.sum(scatters, axis=0), max(1, len(points) - len(members))
        shared = (pooled + BORROWED * np.diag(pooled.diagonal()) / spare) / (spare + BORROWED)
        clouds = []
        for own, centre, scatter in zip(members, centres, scatters, strict=True):
            shape = (scatter + BORROWED * shared) / (len(own) - 1 + BORROWED)
            shape *= 1 + 3 / len(own)  # new cells of a class spread further than its few known ones
            shape += LEAST_SPREAD**2 * np.eye(dimensions)
            clouds.append(_as_cloud(centre, shape))
    return tuple(clouds)


def judge(
    clouds: Sequence[Cloud], points: Floats, sizes: Ints | int = 1, leeway: Floats | None = None
) -> Judgement:
    """Without the classes' `sizes` all are equally likely, as suits a sample whose shares are unknown.

    A point with missing coordinates is judged by the rest, with the clouds' marginal distributions.
    `leeway` widens the clouds by a deviation for each coordinate, but only for the distances.
    """
    centres, shapes = np.array([c.centre for c in clouds]), np.array([c.shape for c in clouds])
    squares, log_density = np.zeros((2, len(points), len(clouds)))
    for rows, known in by_known_columns(points):
        shape, offsets = shapes[:, known][:, :, known], points[np.ix_(rows, known)] - centres[:, None, known]
        squares[rows] = ((offsets @ np.linalg.inv(shape)) * offsets).sum(axis=-1).T
        log_density[rows] = (
            -(np.linalg.slogdet(shape)[1] + (TAIL + known.sum()) * np.log1p(squares[rows] / TAIL)) / 2
        )
        if leeway is not None:
            squares[rows] = (
                ((offsets @ np.linalg.inv(shape + np.diag(leeway[known] ** 2))) * offsets).sum(axis=-1).T
            )
    return Judgement(softmax(log_density + np.log(sizes), axis=1), np.sqrt(squares.min(axis=1)))


def by_known_columns(points: Floats) -> Iterator[tuple[Ints, Bools]]:
    """The rows that have the same coordinates, and which those are."""
    known = np.isfinite(points)
    left = np.arange(len(points))
    while len(left):
        alike = (known[left] == known[left[0]]).all(axis=1)
        yield left[alike], known[left[0]]
        left = left[~alike]


def check_cloud(cloud: Cloud, size: int, owner: str) -> None:
    """Raise ValueError unless a cloud read from a file is one of `size` coordinates."""
    shape = np.array(cloud.shape)
    if len(cloud.centre) != size or shape.shape != (size, size):
        raise ValueError(f"{owner} does not have {size} parameters")
    if not np.allclose(shape, shape.T) or np.linalg.eigvalsh(shape).min() < 1e-9:
        raise ValueError(f"the shape of {owner} is not a covariance")


def _medians(points: Floats, otherwise: Floats | float) -> Floats | float:
    """What stands in for a missing coordinate: its median or, where no point has it, `otherwise`."""
    known = np.isfinite(points)
    if known.all():
        return otherwise
    return np.nanmedian(np.where(known.any(axis=0), points, otherwise), axis=0)


def _rough_cloud(points: Floats) -> Cloud:
    """From medians, which a few far cells cannot move."""
    centre = np.median(points, axis=0)
    spread = 1.5 * np.median(np.abs(points - centre), axis=0) + 2 * LEAST_SPREAD
    return _as_cloud(centre, np.diag(spread**2))


def _as_cloud(centre: Floats, shape: Floats) -> Cloud:
    """From arrays to the plain tuples that JSON can hold."""
    return Cloud(tuple(centre.tolist()), tuple(map(tuple, shape.tolist())))
