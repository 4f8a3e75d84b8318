"""Multinomial logistic regression with a ridge, on coordinates of which some may be missing."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from cellclassify.clustering.clouds import LEAST_SPREAD, Ints, by_known_columns
from cellclassify.recording import Floats

Matrix: TypeAlias = tuple[tuple[float, ...], ...]

_RIDGE = 8.0  # the precision of the normal prior on each weight, for standardised coordinates
_FURTHEST = 4.0  # standard deviations; one wild coordinate must not outvote the rest
_SHRINKAGE = 0.1  # added to each variance, so that the covariance of few cells can be inverted
_DIGITS = 6  # kept of each number, which is plenty and keeps the file short


@dataclass(frozen=True)
class Logistic:
    mean: tuple[float, ...]
    spread: tuple[float, ...]
    covariance: Matrix  # of the standardised coordinates, from which missing ones are estimated
    weights: Matrix  # a row for each class: a weight for each coordinate, and last the intercept

    def probabilities(self, points: Floats) -> Floats:
        """Of each class (columns) for each point, all classes being equally likely beforehand."""
        design = _design((points - self.mean) / self.spread, np.array(self.covariance))
        return softmax(design @ np.transpose(self.weights), axis=1)


def fit_logistic(points: Floats, groups: Ints, emphasis: Floats) -> Logistic:
    """Fit with all groups weighed alike. A coordinate's `emphasis` widens the prior on its weight."""
    known = np.isfinite(points)
    counts = np.maximum(known.sum(axis=0), 1)
    mean = np.nansum(points, axis=0) / counts
    # A coordinate that hardly varies in the training must not be magnified until its noise decides.
    spread = np.sqrt(np.nansum((points - mean) ** 2, axis=0) / counts + LEAST_SPREAD**2)
    standard = (points - mean) / spread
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
    mean_, spread_ = _as_matrix(np.array([mean, spread]))
    return Logistic(mean_, spread_, _as_matrix(covariance), _as_matrix(weights.reshape(len(sizes), -1)))


def _design(standard: Floats, covariance: Floats) -> Floats:
    """Each missing coordinate at its expectation given the known ones, and a column of ones."""
    filled = standard.clip(-_FURTHEST, _FURTHEST)
    for rows, known in by_known_columns(standard):
        regression = np.linalg.solve(covariance[np.ix_(known, known)], covariance[np.ix_(known, ~known)])
        filled[np.ix_(rows, ~known)] = filled[np.ix_(rows, known)] @ regression
    return np.column_stack([filled, np.ones(len(filled))])


def _as_matrix(values: Floats) -> Matrix:
    """Rounded, as the plain tuples that JSON can hold."""
    return tuple(map(tuple, values.round(_DIGITS).tolist()))
