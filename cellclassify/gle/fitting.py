"""What the direct fit and the noise fit share: bounds, the solver and the result."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import least_squares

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
    jacobian: Floats
    at_bound: NDArray[np.bool_]
    converged: bool

    def shifts(self, data_shifts: Floats) -> Floats:
        """How small changes of the data (rows) would move x."""
        norms = np.linalg.norm(self.jacobian, axis=0) + 1e-300
        return data_shifts @ np.linalg.pinv(self.jacobian / norms).T / norms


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
    return Solution(best.x, best.fun, best.jac, at_bound, best.success)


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
