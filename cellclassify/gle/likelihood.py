"""The exact Gaussian likelihood of a track's steps under a sum of modes, and its derivatives.

Time is counted in frames here. The model has three kinds of part: localization noise, diffusion, and modes.
A mode is a damped oscillation, whose velocity autocorrelation is Re(a e^(st)) with s = -λ + iω and
a = A (1 - iβ). A is its variance and β its skew. Each part adds two things to the autocovariance of the
steps: an amount at lag 0, and a geometric term 2 Re(r z^(k-1)) at each lag k ≥ 1.

    part          lag 0                       residue r               pole z
    noise         2σ²                         -σ² / 2                 0
    diffusion     (2/3) 2D                    (1/12) 2D               0
    mode          2 Re[a (e^s - 1 - s) / s²]  a (e^s - 1)² / 2s²      e^s

The row for diffusion includes the motion blur of an exposure that lasts the whole frame (Berglund, Phys. Rev.
E 2010). A Kalman filter factorises a covariance of this form in linear time, and simply skips the steps that
are missing. It yields the innovations, which are the errors with which each step is predicted from the
earlier ones. The score, which is the gradient of the log-likelihood, comes from a backward pass through that
filter. The information is the average information of Gilmour, Thompson and Cullis (Biometrics 1995).

The parameters are σ², 2D, and then ln A, ln λ, ω and γ for each mode, where β = γλω / |s|². With γ between -1
and 1, the spectrum of the mode is positive. Geometric term 0 holds noise and diffusion, and each further term
holds one mode. The filter's state has one complex entry for each term, and leaves out its conjugate.
"""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellclassify.compiled import compiled, inner
from cellclassify.recording import Floats

Complexes: TypeAlias = NDArray[np.complex128]

BLUR = 1 / 6  # This is Berglund's coefficient R of motion blur, for an exposure of a whole frame.
_SERIES = 0.01  # Below this |s|, a power series avoids the cancellation in e^s - 1 - s.
_SETTLED = 1e-6  # Once the filter changes by less than this share in a step, it is no longer updated.


class Likelihood:
    """The log-likelihood (`value`) at one set of parameters, and the standardised `innovations`.

    `steps` has a row for each step and a column for each coordinate. Only the rows that are `seen` are used.
    """

    def __init__(self, steps: Floats, seen: NDArray[np.bool_], parameters: Floats) -> None:
        self.parameters = parameters
        self.value, self.innovations, self._filter = _run_filter(steps, seen, parameters)

    @cached_property
    def derivatives(self) -> tuple[Floats, Floats]:
        """The score and the information. They take most of the time, so they are computed only on demand."""
        traces, responses = _differentiate(self.innovations, *self._filter)
        responses = responses.reshape(-1, len(self.parameters))
        return (self.innovations.ravel() @ responses - traces) / 2, responses.T @ responses / 2


@compiled
def _run_filter(
    steps: Floats, seen: NDArray[np.bool_], parameters: Floats
) -> tuple[float, Floats, tuple[Any, ...]]:
    """The log-likelihood, the standardised innovations, and the other arguments of `_differentiate`."""
    variance, residues, poles, derivatives = _terms(parameters)
    precisions, gains, covariances, slots = _factorise(variance, residues, poles, seen)
    innovations = _whiten(steps.copy(), precisions, gains, poles)
    likelihood, precision, log_precision = 0.0, 1.0, 0.0
    for t in range(len(steps)):
        if seen[t]:
            if precisions[t] != precision:  # Logarithms are slow, and the precision soon stops changing.
                precision, log_precision = precisions[t], np.log(precisions[t])
            for c in range(steps.shape[1]):
                likelihood += (log_precision - innovations[t, c] ** 2) / 2
    return likelihood, innovations, (residues, poles, derivatives, precisions, gains, covariances, slots)


@compiled
def _differentiate(
    innovations: Floats,
    residues: Complexes,
    poles: Complexes,
    derivatives: Complexes,
    precisions: Floats,
    gains: Complexes,
    covariances: Complexes,
    slots: NDArray[Any],
) -> tuple[Floats, Floats]:
    """The derivatives of the covariance matrix's log-determinant, and the whitened `_responses`."""
    by_variance, by_residues, by_poles = _log_determinant_score(precisions, gains, covariances, slots, poles)
    traces = np.empty(len(derivatives))
    for p in range(len(derivatives)):
        j = (p + 2) // 4  # Parameter p belongs to this term.
        later = by_residues[j] * derivatives[p, 1] + by_poles[j] * derivatives[p, 2]
        traces[p] = innovations.shape[1] * (by_variance * derivatives[p, 0].real + 2 * later.real)
    responses = _responses(_weigh(innovations, precisions, gains, poles), residues, poles, derivatives)
    return traces, _whiten(responses, precisions, gains, poles)


@inner
def _terms(parameters: Floats) -> tuple[float, Complexes, Complexes, Complexes]:
    """The variance of a step, each term's residue and pole, and the derivatives of those three.

    The derivatives have a row for each parameter. Their columns are the variance, and the residue and the
    pole of the term to which the parameter belongs.
    """
    n_terms = (len(parameters) + 2) // 4
    residues, poles = np.zeros(n_terms, np.complex128), np.zeros(n_terms, np.complex128)
    derivatives = np.zeros((len(parameters), 3), np.complex128)
    derivatives[0, 0], derivatives[0, 1] = 2, -1 / 2
    derivatives[1, 0], derivatives[1, 1] = 1 - 2 * BLUR, BLUR / 2
    variance = 2 * parameters[0] + (1 - 2 * BLUR) * parameters[1]
    residues[0] = (BLUR * parameters[1] - parameters[0]) / 2
    for j in range(1, n_terms):
        p = 4 * j - 2
        strength, rate = np.exp(parameters[p]), np.exp(parameters[p + 1])
        omega, gamma = parameters[p + 2], parameters[p + 3]
        s, square = complex(-rate, omega), rate**2 + omega**2
        poles[j] = np.exp(s)
        if abs(s) < _SERIES:  # `second` is (e^s - 1 - s) / s², and `second_slope` is its derivative by s.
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
    """Run the part of the Kalman filter that does not depend on the data.

    For each step, this gives the precision (1 / variance) of its innovation, and the Kalman gains. Both are 0
    for a missing step. The covariance of the state before step t is `covariances[slots[t]]`, so that steps
    can share a covariance once it has stopped changing (the filter has "settled"). Its entry [i, j, 0] pairs
    term i with term j, and [i, j, 1] pairs term i with the conjugate of term j.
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
    return precisions, gains, covariances[: slot + 1].copy(), slots  # The copy frees the unused memory.


@inner
def _whiten(series: Floats, precisions: Floats, gains: Complexes, poles: Complexes) -> Floats:
    """Overwrite each column of `series` with its standardised innovations, and return the array."""
    n_steps, n_columns = series.shape
    real, imaginary = np.zeros((len(poles), n_columns)), np.zeros((len(poles), n_columns))
    errors = np.empty(n_columns)
    for t in range(n_steps):
        for c in range(n_columns):
            errors[c] = series[t, c] - 2 * real[0, c]
        for j in range(1, len(poles)):
            for c in range(n_columns):
                errors[c] -= 2 * real[j, c]
        for j in range(1, len(poles)):
            z, k = poles[j], gains[t, j]
            for c in range(n_columns):  # Real arithmetic lets the processor take several columns at once.
                a, b = real[j, c], imaginary[j, c]
                real[j, c] = z.real * a - z.imag * b + k.real * errors[c]
                imaginary[j, c] = z.real * b + z.imag * a + k.imag * errors[c]
        scale, gain = np.sqrt(precisions[t]), gains[t, 0].real
        for c in range(n_columns):  # Term 0 has the pole 0, so its state depends only on the last error.
            series[t, c], real[0, c] = errors[c] * scale, gain * errors[c]
    return series


@inner
def _weigh(innovations: Floats, precisions: Floats, gains: Complexes, poles: Complexes) -> Floats:
    """The steps times the inverse of their covariance matrix. This is `_whiten` transposed."""
    n_steps, n_coordinates = innovations.shape
    weighted, state = np.empty(innovations.shape), np.zeros((n_coordinates, len(poles)), np.complex128)
    for t in range(n_steps - 1, -1, -1):
        scale = np.sqrt(precisions[t])
        for c in range(n_coordinates):
            value = innovations[t, c] * scale
            for j in range(len(poles)):
                value -= 2 * (gains[t, j] * state[c, j]).real
            for j in range(len(poles)):
                state[c, j] = poles[j] * state[c, j] + value
            weighted[t, c] = value
    return weighted


@inner
def _responses(weighted: Floats, residues: Complexes, poles: Complexes, derivatives: Complexes) -> Floats:
    """`weighted` times the derivative of the covariance matrix by each parameter.

    The result has a row for each step, and a column for each coordinate and parameter.
    """
    (n_steps, n_coordinates), n_parameters = weighted.shape, len(derivatives)
    responses = np.empty((n_steps, n_coordinates * n_parameters))
    # For each step, these hold the sum over k ≥ 1 of z^(k-1) times the value k steps earlier (row 0) or k
    # steps later (row 1), and the derivative of that sum by z.
    sums, slopes = np.empty((2, n_steps), np.complex128), np.empty((2, n_steps), np.complex128)
    for j in range(len(poles)):
        z = poles[j]
        for c in range(n_coordinates):
            earlier, earlier_slope, later, later_slope = 0j, 0j, 0j, 0j
            for t in range(n_steps):  # With both sums in one loop, the processor works on both at once.
                back = n_steps - 1 - t
                sums[0, t], slopes[0, t] = earlier, earlier_slope
                sums[1, back], slopes[1, back] = later, later_slope
                earlier, earlier_slope = z * earlier + weighted[t, c], z * earlier_slope + earlier
                later, later_slope = z * later + weighted[back, c], z * later_slope + later
            for t in range(n_steps):
                total, slope = 2 * (sums[0, t] + sums[1, t]), 2 * residues[j] * (slopes[0, t] + slopes[1, t])
                value = weighted[t, c]
                for p in range(max(4 * j - 2, 0), 4 * j + 2):
                    lagged = derivatives[p, 1] * total + derivatives[p, 2] * slope
                    responses[t, c * n_parameters + p] = derivatives[p, 0].real * value + lagged.real
    return responses


@inner
def _log_determinant_score(
    precisions: Floats, gains: Complexes, covariances: Complexes, slots: NDArray[Any], poles: Complexes
) -> tuple[float, Complexes, Complexes]:
    """The derivatives of the log-determinant by the variance of a step, by each residue and by each pole.

    This is reverse-mode differentiation of `_factorise`, and `adjoint` is the derivative by the covariance of
    the state. Where the filter had settled, the adjoint settles too. Each further step then adds the same
    amounts, so they are not computed again.
    """
    n_terms = len(poles)
    adjoint = np.zeros((n_terms, n_terms, 2), np.complex128)
    pulls, per_pole = np.zeros(n_terms, np.complex128), np.zeros(n_terms, np.complex128)
    by_variance, by_residues, by_poles = 0.0, np.zeros_like(pulls), np.zeros_like(pulls)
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
                pulls[i], per_pole[i] = pull, moved - pull * explained
                level -= 2 * (gains[t, i] * pull).real
            for i in range(n_terms):
                own, before = poles[i] * pulls[i] + level, adjoint[i, i, 1].real
                for j in range(n_terms):
                    z, other = poles[j], poles[j] * pulls[j]
                    adjoint[i, j, 0] = poles[i] * z * adjoint[i, j, 0] - own - other
                    adjoint[i, j, 1] = poles[i] * z.conjugate() * adjoint[i, j, 1] - own - other.conjugate()
                is_settled &= abs(adjoint[i, i, 1].real - before) <= _SETTLED * abs(before)
        by_variance += level
        for i in range(n_terms):
            by_residues[i] += 2 * pulls[i]
            by_poles[i] += 2 * per_pole[i]
    return by_variance, by_residues, by_poles
