"""What the direct fit and the noise fit share: bounds, the solver and the result."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import OptimizeResult, least_squares

from cellclassify.gle.intervals import Interval
from cellclassify.gle.models import Model
from cellclassify.recording import Floats


@dataclass(frozen=True)
class Bounds:
    """The ranges of τ (s) and Ω (rad/s). The defaults are the paper's, for Chlamydomonas at 500 fps."""

    tau: Interval = (0.05, 3.0)
    omega: Interval = (20.0, 250.0)

    def per_frame(self, dt: float) -> Floats:
        """Lower and upper limits (rows) of 1/τ and Ω (columns). Both fits count time in frames."""
        return dt * np.array([[1 / self.tau[1], self.omega[0]], [1 / self.tau[0], self.omega[1]]])


PAPER_BOUNDS = Bounds()


@dataclass(frozen=True)
class Fit:
    model: Model
    r2: float
    at_bound: tuple[str, ...]  # the parameters that ended on a bound
    intervals: dict[str, Interval]  # 95%, by parameter; empty without resampled VACFs
    sigma: float = 0.0  # localization noise, from the noise fit
    converged: bool = True


@dataclass(frozen=True)
class Solution:
    x: Floats
    residuals: Floats
    response: Floats  # small changes of the data (rows), times this, are the changes of x
    at_bound: NDArray[np.bool_]
    converged: bool


def solve(
    curve: Callable[[Floats], Floats], data: Floats, starts: Iterable[ArrayLike], limits: Floats
) -> Solution:
    """The best of the least-squares fits of `curve` to `data` from each start."""
    lower, upper = limits
    fits = (
        least_squares(
            lambda x: curve(x) - data,
            np.clip(start, lower, upper),
            bounds=(lower, upper),
            x_scale="jac",
            gtol=1e-12,
            max_nfev=200,
        )
        for start in starts
    )
    best = min(fits, key=lambda fit: fit.cost)
    at_bound = np.isclose(best.x, limits, rtol=1e-3, atol=1e-9).any(axis=0)
    return Solution(best.x, best.fun, _response(curve, best, upper - lower), at_bound, best.success)


def _response(curve: Callable[[Floats], Floats], fit: OptimizeResult, ranges: Floats) -> Floats:
    """The Jacobian over the cost's curvature. Where the model misfits, its own curvature counts too."""
    steps = 1e-3 / np.maximum(np.linalg.norm(fit.jac, axis=0), 1 / ranges)
    jacobian, moves = fit.jac * steps, np.diag(steps)  # counted in steps, all parameters weigh alike
    bending = np.empty_like(moves)
    for i, j in combinations_with_replacement(range(len(steps)), 2):
        corners = (p * q * curve(fit.x + p * moves[i] + q * moves[j]) for p, q in product((1, -1), repeat=2))
        bending[i, j] = bending[j, i] = fit.fun @ sum(corners) / 4
    curvature = jacobian.T @ jacobian
    if np.linalg.eigvalsh(curvature + bending).min() > 0:  # on a bound, the cost need not be a bowl
        curvature += bending
    return jacobian @ np.linalg.pinv(curvature, hermitian=True) * steps


def r_squared(data: Floats, residuals: Floats) -> float:
    spread = np.sum((data - data.mean()) ** 2)
    return float(1 - np.sum(residuals**2) / spread) if spread else np.nan


def peaks(values: Floats) -> NDArray[np.intp]:
    """The indices of the local maxima, ends included, highest first."""
    padded = np.pad(values, 1, constant_values=-np.inf)
    found = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    return found[np.argsort(-values[found], kind="stable")]


def within(value: float, half_width: float, limits: ArrayLike = (0, np.inf)) -> Interval:
    low, high = np.clip([value - half_width, value + half_width], *np.asarray(limits))
    return float(low), float(high)


def shape_intervals(x: Floats, half_widths: Floats, limits: Floats, dt: float) -> dict[str, Interval]:
    """Of τ and Ω, from 1/τ and Ω per frame. The curves are nearly linear in 1/τ, and far from it in τ."""
    (slow, fast), (low, high) = map(within, x, half_widths, limits.T)
    return {"tau": (dt / fast, dt / slow), "omega": (low / dt, high / dt)}
