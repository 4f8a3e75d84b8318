"""Each class as a cloud of points with heavy tails: a multivariate Student distribution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from cellclassify.classes.features import Ints
from cellclassify.recording import Floats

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
    members = [points[groups == group] for group in range(groups.max() + 1)]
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


def judge(clouds: Sequence[Cloud], points: Floats, sizes: Ints | int = 1) -> Judgement:
    """Without the classes' `sizes` all are equally likely, as suits a sample whose shares are unknown."""
    dimensions = points.shape[1]
    distances = np.column_stack([cloud.squared_distances(points) for cloud in clouds])
    volumes = np.linalg.slogdet([cloud.shape for cloud in clouds])[1]
    log_density = np.log(sizes) - (volumes + (TAIL + dimensions) * np.log1p(distances / TAIL)) / 2
    return Judgement(softmax(log_density, axis=1), np.sqrt(distances.min(axis=1)))


def _rough_cloud(points: Floats) -> Cloud:
    """From medians, which a few far cells cannot move."""
    centre = np.median(points, axis=0)
    spread = 1.5 * np.median(np.abs(points - centre), axis=0) + 2 * LEAST_SPREAD
    return _as_cloud(centre, np.diag(spread**2))


def _as_cloud(centre: Floats, shape: Floats) -> Cloud:
    return Cloud(tuple(centre.tolist()), tuple(map(tuple, shape.tolist())))
