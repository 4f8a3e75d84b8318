"""Each class as a cloud of points with heavy tails: a multivariate Student distribution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri, softmax

from cellclassify.classes.features import Bools, Floats, Ints

TAIL = 6  # degrees of freedom
BORROWED = 4  # a class's shape leans on that of all classes as much as on this many cells of its own
LEAST_SPREAD = 0.1  # in the logarithm of a parameter: no class is taken to be tighter than 10%
RARITY = 1e-4  # a cell is unlike a class if the class has fewer than this share of cells so far out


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
    strange: Bools  # unlike every class


def fit_clouds(points: Floats, groups: Ints) -> tuple[Cloud, ...]:
    """One cloud for each group, numbered from 0. Far points weigh less, so that they cannot hide."""
    members = [points[groups == group] for group in range(groups.max() + 1)]
    weights = [np.ones(len(own)) for own in members]
    dimensions = points.shape[1]
    for _ in range(4):
        centres = [weight @ own / weight.sum() for own, weight in zip(members, weights, strict=True)]
        scatters = [
            (own - centre).T * weight @ (own - centre)
            for own, centre, weight in zip(members, centres, weights, strict=True)
        ]
        shared = np.diag(np.diag(sum(scatters))) / max(1, len(points) - len(members))
        clouds = []
        for own, centre, scatter in zip(members, centres, scatters, strict=True):
            shape = (scatter + BORROWED * shared) / (len(own) - 1 + BORROWED) * (1 + 1 / len(own))
            shape += LEAST_SPREAD**2 * np.eye(dimensions)
            clouds.append(Cloud(tuple(centre.tolist()), tuple(map(tuple, shape.tolist()))))
        weights = [
            (TAIL + dimensions) / (TAIL + cloud.squared_distances(own))
            for cloud, own in zip(clouds, members, strict=True)
        ]
    return tuple(clouds)


def judge(clouds: Sequence[Cloud], points: Floats) -> Judgement:
    """Every class counts as equally likely beforehand: the next sample may hold them in other shares."""
    dimensions = points.shape[1]
    distances = np.column_stack([cloud.squared_distances(points) for cloud in clouds])
    volumes = np.linalg.slogdet([cloud.shape for cloud in clouds])[1]
    log_density = -(volumes + (TAIL + dimensions) * np.log1p(distances / TAIL)) / 2
    limit = dimensions * fdtri(dimensions, TAIL, 1 - RARITY)
    return Judgement(softmax(log_density, axis=1), distances.min(axis=1) > limit)
