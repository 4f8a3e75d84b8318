"""Other readings of a fitted GLE: as a mechanism, out of equilibrium, in a trap, and as a distribution."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cellclassify.gle.correlations import as_columns, measured
from cellclassify.gle.laplace import invert
from cellclassify.gle.models import Model
from cellclassify.recording import Floats


@dataclass(frozen=True)
class CoupledMasses:
    """A visible mass m joined by a spring to a hidden one, each with its friction. All are divided by m."""

    spring: float
    friction: float
    hidden_mass: float
    hidden_friction: float


def coupled_masses(model: Model) -> CoupledMasses:
    """The two masses whose visible one obeys this embedding model."""
    if model.kind != "embedding":
        raise ValueError(f"Two coupled masses give the embedding kernel, not the {model.kind} one.")
    hidden_mass = model.b / (model.omega**2 + model.tau**-2)
    return CoupledMasses(model.b, model.a, hidden_mass, 2 * hidden_mass / model.tau)


def twin_force_memory(model: Model, friction: float, t: ArrayLike) -> Floats:
    """The random force with which instant `friction` alone gives the model's VACF.

    That force has the correlation B (2aδ(t) + result), with the model's a. No trajectory can tell this
    non-equilibrium twin from the model.
    """
    numerator, denominator = model.transform()
    # The result is friction² C - C'' for C = VACF / B. Multiplying by s² differentiates twice, and the
    # quotient that the division drops is the δ.
    remainder = np.convolve([-1, 0, friction**2], numerator)
    for _ in range(2):
        remainder = (remainder - remainder[0] * np.pad(denominator, (0, len(remainder) - len(denominator))))[
            1:
        ]
    return invert(remainder, denominator, np.abs(np.asarray(t, dtype=float)))


def trap_stiffness(positions: ArrayLike, mean_squared_velocity: float) -> float:
    """K of the harmonic trap that confines these positions. Their measured kernel is Γ(t) + K."""
    x = as_columns(positions)
    return float(mean_squared_velocity / x[measured(x)].var(axis=0).mean())


def conditional_density(later: ArrayLike, now: ArrayLike, variance: float, covariance: float) -> Floats:
    """The density of a Gaussian observable's `later` value, given C(0) and C(t) at their lag."""
    mean = np.asarray(now) * covariance / variance
    return _normal(np.asarray(later) - mean, variance - covariance**2 / variance)


def joint_density(later: ArrayLike, now: ArrayLike, variance: float, covariance: float) -> Floats:
    """The two-point distribution, which describes a stationary Gaussian process completely."""
    return conditional_density(later, now, variance, covariance) * _normal(np.asarray(now), variance)


def _normal(x: Floats, variance: float) -> Floats:
    return np.exp(-(x**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
