"""What the direct fit and the noise fit share: bounds, the solver and the result."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import OptimizeResult, least_squares

from cellclassify.errors import check_type
from cellclassify.gle.arguments import (
    ArgumentError,
    as_curve,
    require_choice,
    require_positive,
    require_resampled,
)
from cellclassify.gle.intervals import Interval
from cellclassify.gle.models import Kind, Model
from cellclassify.recording import Floats

# The step of a forward difference is the square root of the rounding error, for parameters of order 1.
_DIFFERENCE = 1.5e-8


@dataclass(frozen=True)
class Bounds:
    """The ranges of τ (s) and Ω (rad/s). The defaults are the paper's, for Chlamydomonas at 500 fps.

    Parameters
    ----------
    tau, omega : tuple of float
        The lower and the upper bound.

    Examples
    --------
    >>> from cellclassify import gle
    >>> gle.Bounds(tau=(0.01, 1)).omega
    (20.0, 250.0)
    """

    tau: Interval = (0.05, 3.0)
    omega: Interval = (20.0, 250.0)

    def __post_init__(self) -> None:
        for name, ends in (("tau", self.tau), ("omega", self.omega)):
            if np.shape(ends) != (2,) or not 0 <= ends[0] < ends[1] or (name == "tau" and not ends[0]):
                raise ArgumentError(f"{name} cannot be {ends!r}. Give a lower bound, then a higher one.")

    def per_frame(self, dt: float) -> Floats:
        """Lower and upper limits (rows) of 1/τ and Ω (columns). Both fits count time in frames."""
        return dt * np.array([[1 / self.tau[1], self.omega[0]], [1 / self.tau[0], self.omega[1]]])


PAPER_BOUNDS = Bounds()


@dataclass(frozen=True)
class Fit:
    """A model fitted to one track.

    Attributes
    ----------
    model : Model
    r2 : float
        Of the curve that was fitted: the kernel in `fit_kernel`, the VACF in `fit_with_noise`.
    at_bound : tuple of str
        The parameters that ended on a bound.
    intervals : dict
        95%, by parameter; empty without resampled VACFs.
    sigma : float
        The localization noise, from the noise fit.
    converged : bool

    Examples
    --------
    >>> from cellclassify import gle
    >>> from cellclassify.simulate import simulate_gle
    >>> x = simulate_gle(seed=1)
    >>> v = gle.velocities(x, 0.002)
    >>> gle.fit_kernel(gle.vacf(v, 101), 0.002).model.kind
    'oscillating'
    """

    model: Model
    r2: float
    at_bound: tuple[str, ...]
    intervals: dict[str, Interval]
    sigma: float = 0.0
    converged: bool = True


@dataclass(frozen=True)
class Solution:
    """What `solve` has found, in the solver's own parameters."""

    x: Floats
    residuals: Floats
    response: Floats  # A small change of the data, times this matrix, gives the change of x.
    at_bound: NDArray[np.bool_]
    converged: bool


def checked_fit(vacf: ArrayLike, dt: float, kind: str, bounds: Bounds, resampled: Floats | None) -> Floats:
    """The VACF as an array, once the arguments that both fits take have been checked."""
    require_choice("kind", kind, get_args(Kind))
    require_positive(dt=dt)
    check_type("bounds", bounds, Bounds, "a gle.Bounds")
    curve = as_curve("vacf", vacf, 3)
    require_resampled(resampled, curve)
    return curve


def solve(
    curves: Callable[[Floats], Floats],
    data: Floats,
    starts: Iterable[ArrayLike],
    limits: Floats,
    tolerance: float = 1e-8,
) -> Solution:
    """The best of the least-squares fits to `data` from each start.

    `curves` gives a curve for each row of parameters, so that a Jacobian costs little more than one curve.
    """
    lower, upper = limits

    def jacobian(x: Floats) -> Floats:
        found = curves(x + _DIFFERENCE * np.eye(len(x) + 1, len(x), -1))
        return (found[1:] - found[0]).T / _DIFFERENCE

    fits = (
        least_squares(
            lambda x: curves(x[None])[0] - data,
            np.clip(start, lower, upper),
            jacobian,
            bounds=(lower, upper),
            x_scale="jac",
            ftol=tolerance,
            gtol=1e-12,
            max_nfev=200,
        )
        for start in starts
    )
    best = min(fits, key=lambda fit: fit.cost)
    at_bound = np.isclose(best.x, limits, rtol=1e-3, atol=1e-9).any(axis=0)
    return Solution(best.x, best.fun, _response(curves, best, upper - lower), at_bound, best.success)


def _response(curves: Callable[[Floats], Floats], fit: OptimizeResult, ranges: Floats) -> Floats:
    """How the parameters move with the data. The full Hessian is used, because the model may fit poorly."""
    steps = 1e-3 / np.maximum(np.linalg.norm(fit.jac, axis=0), 1 / ranges)
    jacobian, moves = fit.jac * steps, np.diag(steps)  # In these units, all parameters weigh alike.
    corners = fit.x + np.array([p * moves[:, None] + q * moves for p in (1, -1) for q in (1, -1)])
    costs = (curves(corners.reshape(-1, len(steps))) @ fit.fun).reshape(corners.shape[:-1])
    bending = (costs[0] - costs[1] - costs[2] + costs[3]) / 4
    curvature = jacobian.T @ jacobian
    if np.linalg.eigvalsh(curvature + bending).min() > 0:  # On a bound, the cost need not be convex.
        curvature += bending
    return jacobian @ np.linalg.pinv(curvature, hermitian=True) * steps


def r_squared(data: Floats, residuals: Floats) -> float:
    """The share of the data's variance that a fit explains."""
    spread = np.sum((data - data.mean()) ** 2)
    return float(1 - np.sum(residuals**2) / spread) if spread else np.nan


def peaks(values: Floats) -> NDArray[np.intp]:
    """The indices of the local maxima, ends included, highest first."""
    padded = np.pad(values, 1, constant_values=-np.inf)
    found = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    return found[np.argsort(-values[found], kind="stable")]


def within(value: float, half_width: float, limits: ArrayLike = (0, np.inf)) -> Interval:
    """An interval around a value, cut off at its limits."""
    low, high = np.clip([value - half_width, value + half_width], *np.asarray(limits))
    return float(low), float(high)


def shape_intervals(x: Floats, half_widths: Floats, limits: Floats, dt: float) -> dict[str, Interval]:
    """The intervals of τ and Ω. That of τ comes from 1/τ, in which the curves are nearly linear."""
    (slow, fast), (low, high) = map(within, x, half_widths, limits.T)
    return {"tau": (dt / fast, dt / slow), "omega": (low / dt, high / dt)}
