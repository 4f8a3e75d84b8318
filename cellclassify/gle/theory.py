"""What else follows from a fitted generalized Langevin equation (GLE).

The same motion can be produced by two coupled masses, or by a particle that is driven out of equilibrium.
This module gives the parameters of both. It also gives the stiffness of a trap, and the joint distribution of
a Gaussian observable at two times.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cellclassify.gle.arguments import ArgumentError, require_not_negative
from cellclassify.gle.correlations import as_columns, without_gaps
from cellclassify.gle.models import Model, propagator
from cellclassify.recording import Floats


@dataclass(frozen=True)
class CoupledMasses:
    """A visible mass m that is joined by a spring to a hidden mass. Each mass has its own friction.

    All values are divided by m.

    Attributes
    ----------
    spring : float
        In 1/s².
    friction, hidden_friction : float
        In 1/s.
    hidden_mass : float

    Examples
    --------
    >>> from cellclassify import gle
    >>> model = gle.Model(kind="embedding", a=120, b=1.5e5, tau=0.25, omega=110, B=90)
    >>> gle.coupled_masses(model).friction
    120
    """

    spring: float
    friction: float
    hidden_mass: float
    hidden_friction: float


def coupled_masses(model: Model) -> CoupledMasses:
    """Find a visible and a hidden mass, joined by a spring, such that the visible one obeys this model.

    Parameters
    ----------
    model : Model
        A fitted or given GLE of the kind "embedding".

    Returns
    -------
    CoupledMasses

    Examples
    --------
    >>> from cellclassify import gle
    >>> model = gle.Model(kind="embedding", a=120, b=1.5e5, tau=0.25, omega=110, B=90)
    >>> round(gle.coupled_masses(model).hidden_mass, 1)
    12.4
    """
    if model.kind != "embedding":
        raise ArgumentError(f"Two coupled masses give the embedding kernel, not the {model.kind} one.")
    hidden_mass = model.b / (model.omega**2 + model.tau**-2)
    return CoupledMasses(model.b, model.a, hidden_mass, 2 * hidden_mass / model.tau)


def twin_force_memory(model: Model, friction: float, t: ArrayLike) -> Floats:
    """The memory of the random force in the model's non-equilibrium twin.

    The twin has only instant `friction`, but its random force has a memory that gives it the model's velocity
    autocorrelation (VACF). No trajectory can tell the two apart. The force's autocorrelation is B (2aδ(t) +
    result), with the model's a and B.

    Parameters
    ----------
    model : Model
        A fitted or given GLE.
    friction : float
        The twin's instant friction, in 1/s.
    t : array_like
        Times, in s.

    Returns
    -------
    ndarray
        In 1/s².

    Examples
    --------
    >>> from cellclassify import gle
    >>> model = gle.Model(kind="embedding", a=120, b=1.5e5, tau=0.25, omega=110, B=90)
    >>> gle.twin_force_memory(model, 50, [0.01, 0.02]).shape
    (2,)
    """
    require_not_negative(friction=friction)
    # The result is friction² C - C'' for C = VACF / B, and each derivative brings down one drift matrix.
    drift = model.drift
    return propagator(drift, t)[..., 1, 1:-1] @ (friction**2 * np.eye(len(drift)) - drift @ drift)[:, 0]


def trap_stiffness(positions: ArrayLike, mean_squared_velocity: float) -> float:
    """The stiffness K of the harmonic trap that confines these positions.

    The kernel that is measured from such positions is the true kernel plus K.

    Parameters
    ----------
    positions : array_like
        A row per frame and a column per coordinate, in any length unit. A gap is a row of NaN.
    mean_squared_velocity : float
        B, in length²/s².

    Returns
    -------
    float
        In 1/s².

    Examples
    --------
    >>> from cellclassify import gle
    >>> gle.trap_stiffness([-1, 1], 4.0)
    4.0
    """
    require_not_negative(mean_squared_velocity=mean_squared_velocity)
    x = as_columns(positions)
    return float(mean_squared_velocity / without_gaps(x).var(axis=0).mean())


def conditional_density(later: ArrayLike, now: ArrayLike, variance: float, covariance: float) -> Floats:
    """The density of a Gaussian observable's `later` value, given its value `now`.

    Parameters
    ----------
    later : array_like
        Values of the observable after the lag.
    now : array_like
        Its values at the start.
    variance : float
        The observable's variance, C(0).
    covariance : float
        Its autocovariance C(t) at that lag. Its size must be below the variance.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from cellclassify import gle
    >>> round(float(gle.conditional_density(0, 0, variance=1, covariance=0)), 3)
    0.399
    """
    if not np.all(np.abs(covariance) < variance):
        raise ArgumentError(f"covariance cannot be {covariance!r}. Its size must be below the variance.")
    mean = np.asarray(now) * covariance / variance
    return _normal(np.asarray(later) - mean, variance - covariance**2 / variance)


def joint_density(later: ArrayLike, now: ArrayLike, variance: float, covariance: float) -> Floats:
    """The two-point distribution, which describes a stationary Gaussian process completely.

    Parameters
    ----------
    later : array_like
        Values of the observable after the lag.
    now : array_like
        Its values at the start.
    variance : float
        The observable's variance, C(0).
    covariance : float
        Its autocovariance C(t) at that lag. Its size must be below the variance.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from cellclassify import gle
    >>> round(float(gle.joint_density(0, 0, variance=1, covariance=0)), 3)
    0.159
    """
    return conditional_density(later, now, variance, covariance) * _normal(np.asarray(now), variance)


def _normal(x: Floats, variance: float) -> Floats:
    """The normal density of mean 0."""
    return np.exp(-(x**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
