"""One step of Fisher scoring for the parameters of `likelihood.py`, within their bounds.

A fit takes a dozen steps on a handful of parameters, for each of thousands of tracks. numpy's overhead would
dominate that, so the step is compiled.
"""

import numpy as np

from cellclassify.compiled import compiled, inner
from cellclassify.recording import Floats

FAINTEST = 1e-9  # A smaller share of the mean squared step would be lost to rounding.
_SLOWEST = 1e-12  # Even a straight line or a pure tone decays by this much in a frame.
_DAMPING = 0.15  # It keeps the step finite in a parameter that the data do not determine.
_LONGEST_STEP = 2.5  # in the units of `scaled_information`


@compiled
def next_parameters(
    parameters: Floats, score: Floats, information: Floats, n_steps: int, least_noise: float
) -> tuple[Floats, float]:
    """The parameters after the step, and the rise in log-likelihood that it promises.

    A parameter that would leave its range is held at the bound while the others adjust.
    """
    matrix, scales = scaled_information(parameters, information, n_steps)
    n = len(parameters)
    pull, room, step, is_free = np.empty(n), np.empty((n, 2)), np.zeros(n), np.empty(n, np.bool_)
    for p in range(n):
        low, high = _bounds(parameters, p, least_noise)
        room[p, 0], room[p, 1] = (low - parameters[p]) / scales[p], (high - parameters[p]) / scales[p]
        pull[p] = score[p] * scales[p]
        is_free[p] = room[p, 1] > 0 if pull[p] > 0 else room[p, 0] < 0
        matrix[p, p] += _DAMPING
    is_inside = False
    while not is_inside:
        _solve_for_free(matrix, pull, is_free, step)
        is_inside = True
        for p in range(n):
            if is_free[p] and (step[p] < room[p, 0] or step[p] > room[p, 1]):
                step[p], is_free[p], is_inside = min(max(step[p], room[p, 0]), room[p, 1]), False, False
    rise, shortening, moved = 0.0, 1.0, np.empty(n)
    for p in range(n):
        rise += step[p] * pull[p] / 2
        shortening = max(shortening, abs(step[p]) / _LONGEST_STEP if p >= 2 else 1.0)
    for p in range(n):
        low, high = _bounds(parameters, p, least_noise)
        moved[p] = min(max(parameters[p] + step[p] * scales[p] / shortening, low), high)
    return moved, rise


@compiled
def scaled_information(parameters: Floats, information: Floats, n_steps: int) -> tuple[Floats, Floats]:
    """The information in units of a large change of each parameter, and those units.

    A large change is a factor of e, a line's width, or as much variance as is unpredictable in one step.
    """
    n = len(parameters)
    scales, factors, matrix = np.ones(n), np.ones(n), np.empty((n, n))
    unpredictable = parameters[0] + parameters[1]
    for p in range(2, n, 4):
        rate = np.exp(parameters[p + 1])
        unpredictable += np.exp(parameters[p]) * rate
        scales[p + 2] = rate + 1 / n_steps
        # For the frequency of a tone that lasts the whole track, the average information is half the true
        # one.
        factors[p + 2] = np.sqrt(1 + 1 / (1 + rate * n_steps / 2)) if parameters[p + 2] else 0.0
    scales[0] = scales[1] = unpredictable
    for p in range(n):
        for q in range(n):
            matrix[p, q] = information[p, q] * scales[p] * factors[p] * scales[q] * factors[q]
    return matrix, scales


@inner
def _bounds(parameters: Floats, p: int, least_noise: float) -> tuple[float, float]:
    """The range of one parameter. A mode lasts at least a frame, and a real one stays real."""
    if p < 2:
        return least_noise if p == 0 else 0.0, np.inf
    place = (p - 2) % 4
    if place < 2:
        return (np.log(FAINTEST), 5.0) if place == 0 else (np.log(_SLOWEST), 0.0)
    if parameters[p - place + 2] == 0:
        return 0.0, 0.0
    return (1e-6, np.pi - 1e-6) if place == 2 else (-1.0, 1.0)


@inner
def _solve_for_free(matrix: Floats, pull: Floats, is_free: np.ndarray, step: Floats) -> None:
    """Solve matrix × step = pull for the free parameters, by Gauss-Jordan elimination.

    The other parameters keep their step.
    """
    n = len(pull)
    system = np.zeros((n, n + 1))
    for p in range(n):
        for q in range(n):
            system[p, q] = matrix[p, q] if is_free[p] else (1.0 if p == q else 0.0)
        system[p, n] = pull[p] if is_free[p] else step[p]
    for p in range(n):  # The matrix is positive definite, so no pivoting is needed.
        for row in range(n):
            factor = system[row, p] / system[p, p] if row != p else 0.0
            for q in range(p, n + 1):
                system[row, q] -= factor * system[p, q]
    for p in range(n):
        if is_free[p]:
            step[p] = system[p, n] / system[p, p]
