"""Least squares within bounds, by the method of Levenberg and Marquardt.

Each track needs two small fits, and scipy's bounded solver would spend most of its time on its own
bookkeeping. This solver also reports how the solution would move with the data, from which the intervals of
the parameters follow.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellclassify.recording import Floats

# A model gives one curve for each row of parameters, so that a Jacobian costs little more than one curve.
Curves: TypeAlias = Callable[[Floats], Floats]

# The step of a forward difference is the square root of the rounding error, for parameters of order 1.
_DIFFERENCE = 1.5e-8
_MOST_STEPS = 200  # A fit that needs more steps is reported as not converged.


@dataclass(frozen=True)
class Solution:
    """The parameters `x` that a fit has reached, and the residuals there."""

    x: Floats
    residuals: Floats
    jacobian: Floats
    converged: bool

    @property
    def cost(self) -> float:
        """Half the sum of the squared residuals."""
        return float(self.residuals @ self.residuals) / 2

    def r2(self, data: Floats) -> float:
        """The share of the data's variance that the fit explains."""
        return float(1 - np.mean(self.residuals**2) / data.var()) if data.var() else np.nan

    def at_bound(self, limits: Floats) -> NDArray[np.bool_]:
        """Which parameters ended on one of their limits."""
        on_lower, on_upper = np.isclose(self.x, limits, rtol=1e-3, atol=1e-9)
        return on_lower | on_upper

    def response(self, curves: Curves, limits: Floats) -> Floats:
        """The matrix that turns a small change of the data into the change of the fitted parameters.

        The model may fit poorly, so the full Hessian of the cost is used, and not only the Jacobian.
        """
        steps = 1e-3 / np.maximum(np.linalg.norm(self.jacobian, axis=0), 1 / (limits[1] - limits[0]))
        jacobian, moves = self.jacobian * steps, np.diag(steps)  # In these units, all parameters weigh alike.
        corners = self.x + np.array([p * moves[:, None] + q * moves for p in (1, -1) for q in (1, -1)])
        costs = (curves(corners.reshape(-1, len(steps))) @ self.residuals).reshape(corners.shape[:-1])
        second_order = (costs[0] - costs[1] - costs[2] + costs[3]) / 4
        hessian = jacobian.T @ jacobian
        if np.linalg.eigvalsh(hessian + second_order).min() > 0:  # On a bound, the cost need not be convex.
            hessian += second_order
        return jacobian @ np.linalg.pinv(hessian, hermitian=True) * steps


def solve(
    curves: Curves, data: Floats, starts: Iterable[Floats], limits: Floats, tolerance: float
) -> Solution:
    """Fit the model to `data` from each start, and return the best fit.

    `limits` has a row of lower bounds and a row of upper bounds. A fit stops when the next step would lower
    the cost by less than the share `tolerance`.
    """
    fits = (_descend(curves, data, start.clip(*limits), limits, tolerance) for start in starts)
    return min(fits, key=lambda fit: fit.cost)


def _descend(curves: Curves, data: Floats, start: Floats, limits: Floats, tolerance: float) -> Solution:
    """The nearest minimum of the cost."""
    from cellclassify.gle.scoring import bounded_step  # numba is slow to import.

    identity, nudges = np.eye(len(start)), _DIFFERENCE * np.eye(len(start) + 1, len(start), -1)

    def evaluate(x: Floats) -> Solution:
        found = curves(x + nudges)
        return Solution(x, found[0] - data, (found[1:] - found[0]).T / _DIFFERENCE, converged=True)

    fit, damping, scales = evaluate(start), 1e-3, 1e-6 / (limits[1] - limits[0])
    for _ in range(_MOST_STEPS):
        # Each parameter is scaled by the largest effect that it has had on the curve (Moré 1978).
        scales = np.maximum(scales, np.linalg.norm(fit.jacobian, axis=0))
        jacobian = fit.jacobian / scales
        hessian, downhill = jacobian.T @ jacobian, -fit.residuals @ jacobian
        step = bounded_step(hessian + damping * identity, downhill, (limits - fit.x) * scales)
        expected = step @ (downhill - hessian @ step / 2)
        if 0 <= expected <= tolerance * fit.cost + 1e-24:  # The small term ends a perfect fit.
            return fit
        tried = evaluate((fit.x + step / scales).clip(*limits))
        # Damp the next step less if the cost fell about as much as expected, and more if it fell much less.
        success = (fit.cost - tried.cost) / abs(expected)
        damping *= 0.1 if success > 0.75 else 1 if success > 0.25 else 5
        fit = tried if success > 0 else fit
    return Solution(fit.x, fit.residuals, fit.jacobian, converged=False)
