"""The inverse Laplace transform of a ratio of polynomials, whose coefficients come highest power first."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from cellclassify.recording import Floats

# Residues grow as poles approach each other, yet still sum to the value at t = 0. This costs 3 digits.
MOST_CANCELLATION = 1e3


def poles_and_residues(
    numerator: Floats, denominator: Floats
) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """The poles and residues of a ratio with a monic denominator, or of many ratios in rows.

    A repeated pole has no finite residue.
    """
    poles = np.linalg.eigvals(_companion(denominator)).astype(complex)
    gaps = poles[..., None] - poles[..., None, :] + np.eye(poles.shape[-1])
    powers = poles[..., None] ** np.arange(numerator.shape[-1])[::-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        return poles, (powers * numerator[..., None, :]).sum(axis=-1) / gaps.prod(axis=-1)


def invert(numerator: Floats, denominator: Floats, t: Floats, *, integrate_twice: bool = False) -> Floats:
    """The function of t ≥ 0 with this transform, or its double integral from 0."""
    poles, residues = poles_and_residues(numerator, denominator)
    if not np.abs(residues).sum() < MOST_CANCELLATION * abs(numerator[0]):
        denominator = np.append(denominator, [0, 0]) if integrate_twice else denominator
        return _by_matrix_exponential(numerator, denominator, t, np.abs(poles).max())
    if integrate_twice:
        return double_integral(poles, residues, t)
    return (np.exp(t[..., None] * poles) @ residues).real


def double_integral(poles: NDArray[np.complex128], residues: NDArray[Any], t: Floats) -> Floats:
    """The real part of Σ residue × exp(pole × t), integrated twice from 0."""
    z = t[..., None] * poles
    small = np.abs(z) < 1e-3
    series = 1 / 2 + z * (1 / 6 + z * (1 / 24 + z / 120))
    return t**2 * (np.where(small, series, (np.expm1(z) - z) / np.where(small, 1, z) ** 2) @ residues).real


def _companion(monic: Floats) -> Floats:
    """The matrix whose eigenvalues are the roots. scipy's checks its input for longer than this takes."""
    order = monic.shape[-1] - 1
    matrix = np.zeros((*monic.shape[:-1], order, order)) + np.eye(order, k=-1)
    matrix[..., 0, :] = -monic[..., 1:]
    return matrix


def _by_matrix_exponential(numerator: Floats, denominator: Floats, t: Floats, rate: float) -> Floats:
    """Slower, but indifferent to coinciding poles. Time is counted in 1/rate to keep the matrix balanced."""
    order, rate = len(denominator) - 1, rate or 1.0
    scales = rate ** np.arange(order + 1.0)
    output = np.pad(numerator, (order - len(numerator), 0)) / scales[:-1]
    return expm(_companion(denominator / scales) * rate * t[..., None, None])[..., 0] @ output
