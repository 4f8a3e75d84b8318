"""One step of Fisher scoring for the parameters of `likelihood.py`, within their bounds.

Fisher scoring is Newton's method for a log-likelihood, with the information matrix in place of the Hessian.
A fit takes a dozen steps on a handful of parameters, for each of thousands of tracks. numpy's overhead would
dominate that work, so the step is compiled.
"""

import numpy as np

from cellclassify.compiled import compiled, inner
from cellclassify.recording import Floats

# A variance is at least this share of the mean squared step. A smaller one would be lost to rounding.
LEAST_VARIANCE = 1e-9
_LEAST_RATE = 1e-12  # Even a straight line or a pure tone is taken to decay by this share in a frame.
_DAMPING = 0.15  # This keeps the step finite in a parameter that the data do not determine.
_LONGEST_STEP = 2.5  # A step is at most this long, in the units of `scaled_information`.


@compiled
def next_parameters(
    parameters: Floats, score: Floats, information: Floats, n_steps: int, least_noise: float
) -> tuple[Floats, float]:
    """The parameters after the step, and the rise in log-likelihood that is expected of it."""
    matrix, scales = scaled_information(parameters, information, n_steps)
    n = len(parameters)
    gradient, limits = np.empty(n), np.empty((2, n))
    for p in range(n):
        low, high = _bounds(parameters, p, least_noise)
        limits[0, p], limits[1, p] = (low - parameters[p]) / scales[p], (high - parameters[p]) / scales[p]
        gradient[p] = score[p] * scales[p]
        matrix[p, p] += _DAMPING
    step = bounded_step(matrix, gradient, limits)
    rise, shortening, moved = 0.0, 1.0, np.empty(n)
    for p in range(n):
        rise += step[p] * gradient[p] / 2
        shortening = max(shortening, abs(step[p]) / _LONGEST_STEP if p >= 2 else 1.0)
    for p in range(n):
        low, high = _bounds(parameters, p, least_noise)
        moved[p] = min(max(parameters[p] + step[p] * scales[p] / shortening, low), high)
    return moved, rise


@compiled
def scaled_information(parameters: Floats, information: Floats, n_steps: int) -> tuple[Floats, Floats]:
    """The information with each parameter in a unit of its own, and those units.

    One unit is a large change of the parameter. The unit of a logarithm is 1, and that of a frequency is the
    width of the mode's peak. For noise and diffusion, it is the variance of a step that cannot be predicted
    from the earlier steps.
    """
    n = len(parameters)
    scales, factors, matrix = np.ones(n), np.ones(n), np.empty((n, n))
    unpredictable = parameters[0] + parameters[1]
    for p in range(2, n, 4):
        rate = np.exp(parameters[p + 1])
        unpredictable += np.exp(parameters[p]) * rate
        scales[p + 2] = rate + 1 / n_steps
        # If a tone lasts for the whole track, the "average information" that `likelihood.py` computes is only
        # half of the true information on its frequency. This factor makes up for that.
        factors[p + 2] = np.sqrt(1 + 1 / (1 + rate * n_steps / 2)) if parameters[p + 2] else 0.0
    scales[0] = scales[1] = unpredictable
    for p in range(n):
        for q in range(n):
            matrix[p, q] = information[p, q] * scales[p] * factors[p] * scales[q] * factors[q]
    return matrix, scales


@compiled
def bounded_step(matrix: Floats, gradient: Floats, limits: Floats) -> Floats:
    """The Newton step, which solves matrix × step = gradient, kept between the two rows of `limits`.

    A parameter that would pass a limit is held on that limit, and the step is solved again for the others.
    """
    n = len(gradient)
    low, high, step, is_free = limits[0], limits[1], np.zeros(n), np.empty(n, np.bool_)
    for p in range(n):
        is_free[p] = high[p] > 0 if gradient[p] > 0 else low[p] < 0
    is_inside = False
    while not is_inside:
        _solve_for_free(matrix, gradient, is_free, step)
        is_inside = True
        for p in range(n):
            if is_free[p] and (step[p] < low[p] or step[p] > high[p]):
                step[p], is_free[p], is_inside = min(max(step[p], low[p]), high[p]), False, False
    return step


@inner
def _bounds(parameters: Floats, p: int, least_noise: float) -> tuple[float, float]:
    """The range of one parameter. A mode lasts at least a frame, and a frequency of 0 stays 0."""
    if p < 2:
        return least_noise if p == 0 else 0.0, np.inf
    place = (p - 2) % 4
    if place < 2:
        return (np.log(LEAST_VARIANCE), 5.0) if place == 0 else (np.log(_LEAST_RATE), 0.0)
    if parameters[p - place + 2] == 0:
        return 0.0, 0.0
    return (1e-6, np.pi - 1e-6) if place == 2 else (-1.0, 1.0)


@inner
def _solve_for_free(matrix: Floats, gradient: Floats, is_free: np.ndarray, step: Floats) -> None:
    """Solve matrix × step = gradient for the free parameters, by Gauss-Jordan elimination.

    The other parameters keep their step.
    """
    n = len(gradient)
    system = np.zeros((n, n + 1))
    for p in range(n):
        for q in range(n):
            system[p, q] = matrix[p, q] if is_free[p] else (1.0 if p == q else 0.0)
        system[p, n] = gradient[p] if is_free[p] else step[p]
    for p in range(n):  # The matrix is positive definite, so no pivoting is needed.
        for row in range(n):
            factor = system[row, p] / system[p, p] if row != p else 0.0
            for q in range(p, n + 1):
                system[row, q] -= factor * system[p, q]
    for p in range(n):
        if is_free[p]:
            step[p] = system[p, n] / system[p, p]
