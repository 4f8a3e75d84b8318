"""The classes as a mixture of multivariate Student's t distributions, with one component for each class.

The mixture gives each cell its probability of each class, and its distance from the nearest class. The heavy
tails of the t distribution keep a few outlying cells from widening a class. Each component is fitted by
iteratively reweighted least squares. Its covariance is shrunk towards the pooled covariance of all classes,
so that even a class of a few cells gets a usable covariance. A cell that lacks some coordinates is judged by
the marginal distribution of the coordinates that it has.

The constants were set by hand. Saved classifiers rely on the degrees of freedom and on ATYPICAL_DISTANCE.
"""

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
MIN_CLASS = 4  # A group of fewer cells is not a class.
LEAST_SPREAD = 0.1  # This is the least standard deviation of a class. In a log coordinate it is about 10%.
ATYPICAL_DISTANCE = 5.5  # About 1% of a class's own cells lie more than this many standard deviations out.
_OUTLIER_DISTANCE = 10.0  # A cell more than this many standard deviations from every class gets no class.
_STUDENT_DEGREES = 6
_FOLDS = 20  # With this many folds of cross-validation, leaving one out hardly changes a class.


@dataclass(frozen=True)
class StudentComponent:
    """The centre and the scale matrix of one class, as the plain tuples that JSON can hold."""

    centre: tuple[float, ...]
    shape: tuple[tuple[float, ...], ...]

    def check(self, size: int, owner: str) -> None:
        """Raise ValueError unless this is a valid distribution in `size` dimensions. `owner` names it."""
        shape = np.array(self.shape)
        if len(self.centre) != size or shape.shape != (size, size):
            raise ValueError(f"{owner} does not have {size} parameters")
        if not np.allclose(shape, shape.T) or np.linalg.eigvalsh(shape).min() < 1e-9:
            raise ValueError(f"the shape of {owner} is not a covariance")


@dataclass(frozen=True)
class Membership:
    """How well each cell fits each class."""

    probabilities: Floats  # by cell and class
    distances: Floats  # the Mahalanobis distance of each cell from the nearest class

    @property
    def likeliest(self) -> Ints:
        """The most likely class of each cell."""
        return self.probabilities.argmax(axis=1)

    @property
    def groups(self) -> Ints:
        """The most likely class of each cell, or NO_CLASS if the cell is far from all classes."""
        return np.where(self.distances > ATYPICAL_DISTANCE, NO_CLASS, self.likeliest)


def fit_mixture(points: Floats, groups: Ints) -> tuple[StudentComponent, ...]:
    """Fit one component to each group. The groups are numbered from 0, and far points get less weight."""
    members = [_complete(points[groups == group], points) for group in range(groups.max() + 1)]
    dimensions, freedom = points.shape[1], max(1, len(points) - len(members))
    # The first guess rests on medians, which a few far cells cannot move.
    centres = [np.median(own, axis=0) for own in members]
    shapes = [
        np.diag(1.5 * np.median(np.abs(own - centre), axis=0) + 2 * LEAST_SPREAD) ** 2
        for own, centre in zip(members, centres, strict=True)
    ]
    for _ in range(3):
        scatters = []
        for group, own in enumerate(members):
            squares = _mahalanobis(own - centres[group], shapes[group])
            weights = (_STUDENT_DEGREES + dimensions) / (_STUDENT_DEGREES + squares)
            weights[squares >= _OUTLIER_DISTANCE**2] = 1e-12
            centres[group] = weights @ own / weights.sum()
            scatters.append((own - centres[group]).T * weights @ (own - centres[group]))
        # The pooled covariance is shrunk towards its diagonal, and each class's towards the pooled one. Both
        # priors have the weight of MIN_CLASS cells.
        pooled = np.sum(scatters, axis=0)
        shared = (pooled + MIN_CLASS * np.diag(pooled.diagonal()) / freedom) / (freedom + MIN_CLASS)
        for group, own in enumerate(members):
            shape = (scatters[group] + MIN_CLASS * shared) / (len(own) - 1 + MIN_CLASS)
            # New cells scatter more widely about the fitted centre than the few cells that it was fitted to.
            shapes[group] = shape * (1 + 3 / len(own)) + LEAST_SPREAD**2 * np.eye(dimensions)
    return tuple(
        StudentComponent(tuple(centre.tolist()), tuple(map(tuple, shape.tolist())))
        for centre, shape in zip(centres, shapes, strict=True)
    )


def _complete(members: Floats, everyone: Floats) -> Floats:
    """Fill each missing coordinate with its median in the class, or else with that among all cells."""
    filled = members.copy()
    for column in np.flatnonzero(np.isnan(members).any(axis=0)):
        is_missing = np.isnan(members[:, column])
        values = (everyone if is_missing.all() else members)[:, column]
        filled[is_missing, column] = 0 if np.isnan(values).all() else np.median(values[~np.isnan(values)])
    return filled


def _mahalanobis(offsets: Floats, shape: Floats) -> Floats:
    """The squared lengths of these offsets from a centre, in standard deviations."""
    return ((offsets @ np.linalg.inv(shape)) * offsets).sum(axis=-1)


def predict_membership(
    components: Sequence[StudentComponent],
    points: Floats,
    sizes: Ints | int = 1,
    tolerance: Floats | float = 0.0,
) -> Membership:
    """Return each point's probability of each class, and its distance from the nearest class.

    The prior probabilities are proportional to `sizes`, and are equal by default. `tolerance` is an extra
    standard deviation for each coordinate. It shortens the distances, and leaves the probabilities alone.
    """
    centres, shapes = np.array([c.centre for c in components]), np.array([c.shape for c in components])
    wider = shapes + np.eye(points.shape[1]) * tolerance**2
    log_density, distances = np.zeros((len(points), len(components))), np.zeros(len(points))
    for rows, known in by_known_columns(points):
        shape, offsets = shapes[:, known][:, :, known], points[np.ix_(rows, known)] - centres[:, None, known]
        tails = (_STUDENT_DEGREES + known.sum()) * np.log1p(_mahalanobis(offsets, shape).T / _STUDENT_DEGREES)
        log_density[rows] = -(np.linalg.slogdet(shape)[1] + tails) / 2
        distances[rows] = np.sqrt(_mahalanobis(offsets, wider[:, known][:, :, known]).min(axis=0))
    return Membership(softmax(log_density + np.log(sizes), axis=1), distances)


def assign_classes(
    points: Floats, is_evidence: Bools, found: Ints, tolerance: Floats | float = 0.0
) -> tuple[Ints, Floats]:
    """Return each point's class, which is NO_CLASS for an outlier, and its confidence.

    `found` holds the groups of the points that `is_evidence` marks. Those points keep their groups, and all
    others get the class that they fit best. A point would seem to fit too well if it had helped to shape its
    class. So its confidence and its distance come from a mixture that was fitted without it.
    """
    evidence, sizes = points[is_evidence], np.bincount(found)
    fit = predict_membership(fit_mixture(evidence, found), points, sizes, tolerance)
    groups, probabilities, distances = fit.likeliest, fit.probabilities, fit.distances
    groups[is_evidence] = found
    for left_out in held_out_folds(found):
        others = fit_mixture(evidence[~left_out], found[~left_out])
        fit = predict_membership(others, evidence[left_out], sizes, tolerance)
        rows = np.flatnonzero(is_evidence)[left_out]
        probabilities[rows], distances[rows] = fit.probabilities, fit.distances
    confidence = probabilities[np.arange(len(points)), groups] * (distances <= ATYPICAL_DISTANCE)
    return np.where(distances > _OUTLIER_DISTANCE, NO_CLASS, groups), confidence


def held_out_folds(groups: Ints | Bools, most: int = _FOLDS) -> Bools:
    """Mark the items of each fold of a stratified cross-validation, with one row for each fold."""
    _, first, index = np.unique(groups, return_index=True, return_inverse=True)
    # The groups are taken in order of appearance, so that the folds do not depend on their numbering.
    folds = np.argsort(np.argsort(first[index], kind="stable")) % most
    return folds == np.unique(folds)[:, None]


def by_known_columns(points: Floats) -> Iterator[tuple[Ints, Bools]]:
    """Group the rows by their pattern of NaNs. Yield the rows of each group, and its finite columns."""
    known, left = np.isfinite(points), np.arange(len(points))
    while len(left):
        alike = (known[left] == known[left[0]]).all(axis=1)
        yield left[alike], known[left[0]]
        left = left[~alike]


def number_by_median(groups: Ints, values: Floats) -> Ints:
    """Renumber the groups from 0, in order of their rising median value."""
    found, index = np.unique(groups, return_inverse=True)
    medians = [np.median(values[groups == group]) for group in found]
    return np.argsort(np.argsort(medians, kind="stable"))[index]
