"""How a trained classifier labels cells by their motion.

A rule has two parts. A multinomial logistic regression with a ridge penalty picks the most likely class. A
mixture of Student's t distributions, in only a few coordinates, recognises a cell that is unlike every class.
Missing coordinates are estimated from those that the cell has.

A classifier holds one rule for films like those that it was trained on. It holds further rules for slower or
noisier films, which do without the beat and the shortest time scales.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, TypeAlias

import msgspec
import numpy as np
import pandas as pd
from scipy.special import log_softmax, softmax

from cellclassify.clustering.coordinates import (
    BEAT_COORDINATES,
    choose_for_clustering,
    is_of_gle,
    motion_coordinates,
    multiple_of,
    tolerance_of,
)
from cellclassify.clustering.mixture import (
    ATYPICAL_DISTANCE,
    LEAST_SPREAD,
    NO_CLASS,
    Ints,
    StudentComponent,
    by_known_columns,
    fit_mixture,
    predict_membership,
)
from cellclassify.features.summary import TimeScales
from cellclassify.recording import Floats

Matrix: TypeAlias = tuple[tuple[float, ...], ...]

# These constants were set by hand, and tried with classes_real.py and classes_invariance.py in benchmarks/.
# Each of these multiples of the shortest time scale is the first scale of one rule. A classifier therefore
# works down to a quarter of the frame rate at which it was trained.
_FIRST_MULTIPLES = (1, 2, 4)
KNOWN_SHARE = 0.5  # A rule can use a coordinate if this share of the cells have it.
_RIDGE = 8.0  # This is the precision of the normal prior on each weight, for standardised coordinates.
# The beat has only three coordinates, while each time scale has a dozen, so the prior on the beat's weights
# is this many times as wide. Otherwise, kinds that differ only in their beat get twice as many wrong labels.
_BEAT_EMPHASIS = 3.0
_FURTHEST = 4.0  # Coordinates are clipped at this many standard deviations, so that none outvotes the rest.
_SHRINKAGE = 0.1  # This is added to each variance, so that the covariance of few cells can be inverted.
# A new cell gets no class if its distance from the nearest class exceeds _FAR_MARGIN times the _FAR_QUANTILE
# quantile of that distance among the training cells.
_FAR_QUANTILE, _FAR_MARGIN = 0.99, 1.5


@dataclass(frozen=True)
class Logistic:
    """A multinomial logistic regression on standardised coordinates."""

    mean: tuple[float, ...]
    spread: tuple[float, ...]
    covariance: Matrix  # that of the standardised coordinates, which is used to estimate missing ones
    weights: Matrix  # a row for each class, with each coordinate's weight and then the intercept

    def probabilities(self, points: Floats) -> Floats:
        """Each point's probability of each class, if all classes are equally likely beforehand."""
        design = _design((points - self.mean) / self.spread, np.array(self.covariance))
        return softmax(design @ np.transpose(self.weights), axis=1)


@dataclass(frozen=True)
class Rule:
    """A regression that picks the class, and a mixture that recognises cells unlike every class."""

    coordinates: Annotated[tuple[str, ...], msgspec.Meta(min_length=1)]
    regression: Logistic
    outline: tuple[str, ...]  # the few coordinates that the mixture uses
    clouds: tuple[StudentComponent, ...]  # the mixture's component for each class
    reach: float  # A cell that is more than this many standard deviations from every class gets no class.
    accuracy: float | None = None  # cross-validated by recording

    @property
    def first_multiple(self) -> int:
        """The shortest time scale that the rule uses, as a multiple of the classifier's shortest."""
        return min(map(multiple_of, self.coordinates))

    @property
    def needs_beat(self) -> bool:
        """Whether the rule can only be used on films that are fast enough to show the beat."""
        return "rocking" in self.coordinates

    def apply(self, coordinates: pd.DataFrame) -> tuple[Ints, Floats]:
        """Return each cell's class, or NO_CLASS, and the probability of its most likely class."""
        probabilities = self.regression.probabilities(coordinates[list(self.coordinates)].to_numpy())
        points = coordinates[list(self.outline)].to_numpy()
        distances = predict_membership(self.clouds, points, tolerance=tolerance_of(self.outline)).distances
        groups = np.where(distances > self.reach, NO_CLASS, probabilities.argmax(axis=1))
        return groups, probabilities.max(axis=1)

    def check(self, n_classes: int, known: pd.Index) -> None:
        """Raise ValueError if a rule from a file is incomplete, or uses a coordinate that is not `known`."""
        if unknown := {*self.coordinates, *self.outline} - set(known):
            raise ValueError(f"there is no coordinate {min(unknown)}")
        fit, size = self.regression, len(self.coordinates)
        if np.shape(fit.weights) != (n_classes, size + 1) or len(self.clouds) != n_classes:
            raise ValueError("a rule does not have weights for each class and coordinate")
        if len(fit.spread) != size or min(fit.spread) <= 0:
            raise ValueError("a rule does not have a spread for each coordinate")
        StudentComponent(fit.mean, fit.covariance).check(size, "a rule")
        for cloud in self.clouds:
            cloud.check(len(self.outline), "a class")


@dataclass(frozen=True)
class MotionRules:
    """The rules of one classifier, and the kind of film on which they were trained."""

    scales: TimeScales  # the time scales of the training, which must be used for new cells too
    noise: float  # a high quantile of the localization noise in the noisiest class of the training
    rules: Annotated[tuple[Rule, ...], msgspec.Meta(min_length=1)]  # longest list of coordinates first


def plan_rules(motion: pd.DataFrame, gle_only: bool) -> Iterator[tuple[list[str], list[str]]]:
    """For each rule that these training cells allow, yield the coordinates of its regression and mixture."""
    shares = motion_coordinates(motion).notna().mean()
    known = [name for name in shares.index[shares >= KNOWN_SHARE] if is_of_gle(name) or not gle_only]
    if "rocking" in known:
        yield known, [name for name in choose_for_clustering(motion, 1, gle_only) if name in known]
    for first in _FIRST_MULTIPLES:
        if f"gle_speed_{first}" in known:
            names = [name for name in known if name not in BEAT_COORDINATES and multiple_of(name) >= first]
            yield names, [name for name in choose_for_clustering(motion, first, gle_only) if name in names]


def fit_rule(coordinates: pd.DataFrame, groups: Ints, names: list[str], outline: list[str]) -> Rule:
    """Fit a rule whose regression uses the coordinates `names`, and whose mixture uses those in `outline`."""
    # A time scale that is k times as long rests on k times fewer steps, so its prior is narrower by √k.
    multiples = np.array([multiple_of(name) for name in names])
    emphasis = np.where(np.isin(names, BEAT_COORDINATES), _BEAT_EMPHASIS, np.sqrt(min(multiples) / multiples))
    regression = fit_logistic(coordinates[names].to_numpy(), groups, emphasis)
    points = coordinates[outline].to_numpy()
    clouds = fit_mixture(points, groups)
    distances = predict_membership(clouds, points, tolerance=tolerance_of(outline)).distances
    reach = max(_FAR_MARGIN * float(np.quantile(distances, _FAR_QUANTILE)), ATYPICAL_DISTANCE)
    return Rule(tuple(names), regression, tuple(outline), clouds, reach)


def fit_logistic(points: Floats, groups: Ints, emphasis: Floats) -> Logistic:
    """Fit a regression in which each group has equal weight. `emphasis` widens each coordinate's prior."""
    from scipy.optimize import minimize

    known = np.isfinite(points)
    counts = np.maximum(known.sum(axis=0), 1)
    mean = np.nansum(points, axis=0) / counts
    # Without LEAST_SPREAD, standardising would magnify the noise of a coordinate that hardly varies.
    spread = np.sqrt(np.nansum((points - mean) ** 2, axis=0) / counts + LEAST_SPREAD**2)
    standard = (points - mean) / spread
    # The covariance comes from the half of the cells that have the most coordinates.
    fullest = np.nan_to_num(standard[known.sum(axis=1) >= np.median(known.sum(axis=1))])
    covariance = fullest.T @ fullest / len(fullest) + _SHRINKAGE * np.eye(len(mean))

    design, sizes = _design(standard, covariance), np.bincount(groups)
    truth, share = np.eye(len(sizes))[groups], (len(groups) / len(sizes) / sizes)[groups, None]
    precision = np.append(_RIDGE / emphasis**2, 0)

    def cost(flat: Floats) -> tuple[float, Floats]:
        weights = flat.reshape(len(sizes), -1)
        log_p = log_softmax(design @ weights.T, axis=1)
        gradient = (share * (np.exp(log_p) - truth)).T @ design + precision * weights
        return np.sum(precision * weights**2) / 2 - np.sum(share * truth * log_p), gradient.ravel()

    start = np.zeros(len(sizes) * design.shape[1])
    weights = minimize(cost, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-7}).x
    matrices = (tuple(map(tuple, one.tolist())) for one in (covariance, weights.reshape(len(sizes), -1)))
    return Logistic(tuple(mean.tolist()), tuple(spread.tolist()), *matrices)


def _design(standard: Floats, covariance: Floats) -> Floats:
    """Build the design matrix: estimate missing coordinates from the known ones, and add a column of ones."""
    filled = standard.clip(-_FURTHEST, _FURTHEST)
    for rows, known in by_known_columns(standard):
        regression = np.linalg.solve(covariance[np.ix_(known, known)], covariance[np.ix_(known, ~known)])
        filled[np.ix_(rows, ~known)] = filled[np.ix_(rows, known)] @ regression
    return np.column_stack([filled, np.ones(len(filled))])
