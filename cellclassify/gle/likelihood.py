"""The exact Gaussian likelihood of a track's steps under a sum of modes, with its score and information.

Time is counted in frames here. Each part of the model adds to the autocovariance of the steps an amount at
lag 0, and a geometric term 2 Re(r z^(k-1)) at each lag k ≥ 1. A mode whose VACF is Re(a e^(st)), with
s = -λ + iω and a = A (1 - iβ), has the variance A and the skew β:

    part          lag 0                       r                       z
    noise         2σ²                         -σ² / 2                 0
    diffusion     (2/3) 2D                    (1/12) 2D               0
    mode          2 Re[a (e^s - 1 - s) / s²]  a (e^s - 1)² / 2s²      e^s

Diffusion is blurred as by an exposure of a whole frame (Berglund, Phys. Rev. E 2010). A covariance of this
form is factorised in linear time by the innovations form of the Kalman filter, which simply skips the steps
that are missing. The score comes from a backward pass through that filter, and the information is the
average information of Gilmour, Thompson and Cullis (Biometrics 1995).

The parameters are σ², 2D, and then ln A, ln λ, ω and γ for each mode, where β = γλω / |s|². For γ between -1
and 1, a mode has a positive spectrum by itself. Term 0 holds noise and diffusion, and
term j holds mode j - 1. The filter's state has an entry for each term, whose complex conjugate is implied.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellclassify.compiled import compiled, inner
from cellclassify.recording import Floats

Complexes: TypeAlias = NDArray[np.complex128]

BLUR = 1 / 6  # Berglund's R for an exposure of a whole frame
_SERIES = 0.01  # Below this |s|, a power series avoids the cancellation in e^s - 1 - s.
_SETTLED = 1e-6  # Once the filter changes by less than this share in a step, it is no longer updated.


def evaluate(
    steps: Floats, seen: NDArray[np.bool_], parameters: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """The log-likelihood, its score, its information, and the standardised innovations.

    `steps` has a row for each step and a column for each coordinate, and is used only where it is `seen`.
    """
    likelihood, traces, innovations, responses = _filter(steps, seen, parameters)
    responses = responses.reshape(-1, len(parameters))
    return (
        likelihood,
        (innovations.ravel() @ responses - traces) / 2,
        responses.T @ responses / 2,
        innovations,
    )


@compiled
def _filter(
    steps: Floats, seen: NDArray[np.bool_], parameters: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """The log-likelihood, the derivatives of ln det, the innovations, and the whitened `_responses`."""
    variance, residues, poles, derivatives = _terms(parameters)
    precisions, gains, covariances, slots = _factorise(variance, residues, poles, seen)
    innovations = _whiten(steps, precisions, gains, poles)
    responses = _responses(_weigh(innovations, precisions, gains, poles), residues, poles, derivatives)
    of_variance, of_residues, of_poles = _log_determinant_score(precisions, gains, covariances, slots, poles)

    likelihood, n_coordinates = 0.0, steps.shape[1]
    for t in range(len(steps)):
        if seen[t]:
            likelihood += n_coordinates * np.log(precisions[t]) / 2
            for c in range(n_coordinates):
                likelihood -= innovations[t, c] ** 2 / 2
    traces = np.empty(len(parameters))
    for p in range(len(parameters)):
        j = (p + 2) // 4
        later = of_residues[j] * derivatives[p, 1] + of_poles[j] * derivatives[p, 2]
        traces[p] = n_coordinates * (of_variance * derivatives[p, 0].real + 2 * later.real)
    return likelihood, traces, innovations, _whiten(responses, precisions, gains, poles)


@inner
def _terms(parameters: Floats) -> tuple[float, Complexes, Complexes, Complexes]:
    """The covariance at lag 0, each term's r and z, and the derivatives of those three by each parameter."""
    n_terms = (len(parameters) + 2) // 4
    residues, poles = np.zeros(n_terms, np.complex128), np.zeros(n_terms, np.complex128)
    derivatives = np.zeros((len(parameters), 3), np.complex128)
    derivatives[0, 0], derivatives[0, 1] = 2, -1 / 2
    derivatives[1, 0], derivatives[1, 1] = 1 - 2 * BLUR, BLUR / 2
    variance = 2 * parameters[0] + (1 - 2 * BLUR) * parameters[1]
    residues[0] = (BLUR * parameters[1] - parameters[0]) / 2
    for j in range(1, n_terms):
        p = 4 * j - 2
        strength, rate, omega, gamma = (
            np.exp(parameters[p]),
            np.exp(parameters[p + 1]),
            parameters[p + 2],
            parameters[p + 3],
        )
        s, square = complex(-rate, omega), rate**2 + omega**2
        poles[j] = np.exp(s)
        if abs(s) < _SERIES:
            second = 1 / 2 + s * (1 / 6 + s * (1 / 24 + s * (1 / 120 + s / 720)))
            second_slope = 1 / 6 + s * (1 / 12 + s * (1 / 40 + s / 180))
        else:
            second = (poles[j] - 1 - s) / (s * s)
            second_slope = (1 + (s - 2) * second) / s
        first = 1 + s * second  # This is (e^s - 1) / s.
        skew, skew_slope = rate * omega / square, gamma * rate * (rate**2 - omega**2) / square**2
        weight, turned = strength * complex(1, -gamma * skew), complex(0, -strength)
        variance += 2 * (weight * second).real
        residues[j] = weight * first * first / 2
        for row, of_weight, of_s in (
            (p, weight, 0j),
            (p + 1, -turned * omega * skew_slope, complex(-rate, 0)),
            (p + 2, turned * skew_slope, 1j),
            (p + 3, turned * skew, 0j),
        ):
            derivatives[row, 0] = 2 * (of_weight * second + weight * second_slope * of_s)
            derivatives[row, 1] = first * (of_weight * first / 2 + weight * (first - second) * of_s)
            derivatives[row, 2] = poles[j] * of_s
    return variance, residues, poles, derivatives


@inner
def _factorise(
    variance: float, residues: Complexes, poles: Complexes, seen: NDArray[np.bool_]
) -> tuple[Floats, Complexes, Complexes, NDArray[Any]]:
    """Each step's precision and gains, which do not depend on the data, and the state's covariance before it.

    The covariance of step t is `covariances[slots[t]]`. Its last axis pairs two terms as they are, and with
    the second one conjugated. A missing step has a precision and gains of 0.
    """
    n_steps, n_terms = len(seen), len(poles)
    precisions, gains = np.zeros(n_steps), np.zeros((n_steps, n_terms), np.complex128)
    covariances = np.empty((n_steps + 1, n_terms, n_terms, 2), np.complex128)
    covariances[0] = 0
    slots, slot, is_settled = np.empty(n_steps, np.int64), 0, False
    for t in range(n_steps):
        slots[t] = slot
        if is_settled and seen[t]:
            precisions[t] = precisions[t - 1]
            for i in range(n_terms):
                gains[t, i] = gains[t - 1, i]
            continue
        now, error = covariances[slot], variance
        if seen[t]:
            for i in range(n_terms):
                explained = 0j
                for j in range(n_terms):
                    explained += now[i, j, 0] + now[i, j, 1]
                error -= 2 * explained.real
                gains[t, i] = residues[i] - poles[i] * explained
            precisions[t] = 1 / error
            for i in range(n_terms):
                gains[t, i] *= precisions[t]
        slot, is_settled = slot + 1, seen[t]
        for i in range(n_terms):
            kick = error * gains[t, i]
            for j in range(n_terms):
                z, k = poles[j], gains[t, j]
                covariances[slot, i, j, 0] = poles[i] * z * now[i, j, 0] + kick * k
                covariances[slot, i, j, 1] = poles[i] * z.conjugate() * now[i, j, 1] + kick * k.conjugate()
            change = covariances[slot, i, i, 1].real - now[i, i, 1].real
            is_settled &= abs(change) <= _SETTLED * (kick * gains[t, i].conjugate()).real
    return precisions, gains, covariances, slots


@inner
def _whiten(series: Floats, precisions: Floats, gains: Complexes, poles: Complexes) -> Floats:
    """The error with which each value of each column is predicted from the earlier ones, standardised."""
    n_steps, n_columns = series.shape
    real, imaginary = np.zeros((len(poles), n_columns)), np.zeros((len(poles), n_columns))
    whitened, errors = np.empty((n_steps, n_columns)), np.empty(n_columns)
    for t in range(n_steps):
        for c in range(n_columns):
            errors[c] = series[t, c]
        for j in range(len(poles)):
            for c in range(n_columns):
                errors[c] -= 2 * real[j, c]
        for j in range(len(poles)):
            z, k = poles[j], gains[t, j]
            for c in range(n_columns):  # Real arithmetic lets the processor take several columns at once.
                a, b = real[j, c], imaginary[j, c]
                real[j, c] = z.real * a - z.imag * b + k.real * errors[c]
                imaginary[j, c] = z.real * b + z.imag * a + k.imag * errors[c]
        scale = np.sqrt(precisions[t])
        for c in range(n_columns):
            whitened[t, c] = errors[c] * scale
    return whitened


@inner
def _weigh(innovations: Floats, precisions: Floats, gains: Complexes, poles: Complexes) -> Floats:
    """The steps times the inverse of their covariance matrix: `_whiten` transposed, from the end."""
    weighted = np.empty(innovations.shape)
    for c in range(innovations.shape[1]):
        state = np.zeros(len(poles), np.complex128)
        for t in range(len(precisions) - 1, -1, -1):
            value = innovations[t, c] * np.sqrt(precisions[t])
            for j in range(len(poles)):
                value -= 2 * (gains[t, j] * state[j]).real
            for j in range(len(poles)):
                state[j] = poles[j] * state[j] + value
            weighted[t, c] = value
    return weighted


@inner
def _responses(weighted: Floats, residues: Complexes, poles: Complexes, derivatives: Complexes) -> Floats:
    """`weighted` times each parameter's derivative of the covariance matrix, by (step, coordinate × p)."""
    (n_steps, n_coordinates), n_parameters = weighted.shape, len(derivatives)
    responses = np.empty((n_steps, n_coordinates * n_parameters))
    # For each step, these are the sum of z^(|k| - 1) times the value k steps away, and its derivative by z.
    totals, slopes = np.empty(n_steps, np.complex128), np.empty(n_steps, np.complex128)
    for j in range(len(poles)):
        z = poles[j]
        for c in range(n_coordinates):
            total, slope = 0j, 0j
            for t in range(n_steps):
                totals[t], slopes[t] = total, slope
                total, slope = z * total + weighted[t, c], z * slope + total
            total, slope = 0j, 0j
            for t in range(n_steps - 1, -1, -1):
                totals[t] += total
                slopes[t] += slope
                total, slope = z * total + weighted[t, c], z * slope + total
            for p in range(max(4 * j - 2, 0), 4 * j + 2):
                at_once, by_total = derivatives[p, 0].real, 2 * derivatives[p, 1]
                by_slope, column = 2 * derivatives[p, 2] * residues[j], responses[:, c * n_parameters + p]
                for t in range(n_steps):
                    column[t] = at_once * weighted[t, c] + (by_total * totals[t] + by_slope * slopes[t]).real
    return responses


@inner
def _log_determinant_score(
    precisions: Floats, gains: Complexes, covariances: Complexes, slots: NDArray[Any], poles: Complexes
) -> tuple[float, Complexes, Complexes]:
    """The derivatives of ln det by the covariance at lag 0, by each r and by each z.

    This is reverse-mode differentiation of `_factorise`. `adjoint` is the derivative by the covariance of the
    state. Where the filter had settled, the adjoint settles too, and each further step then adds the same.
    """
    n_terms = len(poles)
    adjoint = np.zeros((n_terms, n_terms, 2), np.complex128)
    pulls, by_pole = np.zeros(n_terms, np.complex128), np.zeros(n_terms, np.complex128)
    of_variance, of_residues, of_poles = 0.0, np.zeros_like(pulls), np.zeros_like(pulls)
    level, is_settled = 0.0, False
    for t in range(len(precisions) - 1, -1, -1):
        if not (is_settled and slots[t] == slots[t + 1] and precisions[t] == precisions[t + 1]):
            now, level, is_settled = covariances[slots[t]], precisions[t], True
            for i in range(n_terms):
                pull, explained, moved = 0j, 0j, 0j
                for j in range(n_terms):
                    z, k = poles[j], gains[t, j]
                    pull += adjoint[i, j, 0] * k + adjoint[i, j, 1] * k.conjugate()
                    explained += now[i, j, 0] + now[i, j, 1]
                    moved += adjoint[i, j, 0] * z * now[i, j, 0]
                    moved += adjoint[i, j, 1] * z.conjugate() * now[i, j, 1]
                pulls[i], by_pole[i] = pull, moved - pull * explained
                level -= 2 * (gains[t, i] * pull).real
            for i in range(n_terms):
                own, before = poles[i] * pulls[i] + level, adjoint[i, i, 1].real
                for j in range(n_terms):
                    z, other = poles[j], poles[j] * pulls[j]
                    adjoint[i, j, 0] = poles[i] * z * adjoint[i, j, 0] - own - other
                    adjoint[i, j, 1] = poles[i] * z.conjugate() * adjoint[i, j, 1] - own - other.conjugate()
                is_settled &= abs(adjoint[i, i, 1].real - before) <= _SETTLED * abs(before)
        of_variance += level
        for i in range(n_terms):
            of_residues[i] += 2 * pulls[i]
            of_poles[i] += 2 * by_pole[i]
    return of_variance, of_residues, of_poles
