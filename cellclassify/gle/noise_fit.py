"""The paper's noise fit, which recovers the true parameters.

It matches the VACF that a model would show after sampling and localization noise to the measured one.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, product

import numpy as np

from cellclassify.gle.arguments import ArgumentError
from cellclassify.gle.fitting import (
    PAPER_BOUNDS,
    Bounds,
    Fit,
    checked_fit,
    peaks,
    r_squared,
    shape_intervals,
    solve,
    within,
)
from cellclassify.gle.intervals import margin, scale_interval
from cellclassify.gle.laplace import MOST_CANCELLATION, poles_and_residues
from cellclassify.gle.models import Kind, Model, has_memory, vacf_transform
from cellclassify.recording import Floats

# The solver's x is (B, σ², a) and then, with memory, (b, 1/τ, Ω), in frames and relative to the VACF at 0.
_NAMES = ("B", "sigma", "a", "b", "tau", "omega")
_LIMITS = np.array([[1e-6, 0, 1e-5, 1e-6], [100, 1, 10, np.pi**2]])  # Sampling hides any larger a or b.
# At this relative change of the cost, the parameters move by far less than their intervals.
_TOLERANCE = 1e-6
_FRICTIONS = (0.01, 0.05, 0.25, 1.0)


def fit_with_noise(
    vacf: Floats,
    dt: float,
    kind: Kind = "embedding",
    bounds: Bounds = PAPER_BOUNDS,
    *,
    resampled: Floats | None = None,
) -> Fit:
    """Fit the model and σ to every lag of `vacf`, which must come from unsmoothed positions.

    Parameters
    ----------
    vacf : array_like
        The VACF from lag 0, in length²/s².
    dt : float
        The time between frames, in s.
    kind : {"oscillating", "embedding", "persistent"}
        The form of the kernel.
    bounds : Bounds
        The ranges of τ and Ω.
    resampled : ndarray, optional
        From `resampled_vacfs`, for 95% intervals.

    Returns
    -------
    Fit
        With the true parameters, and the localization noise as `sigma`.

    Examples
    --------
    >>> from cellclassify import gle
    >>> from cellclassify.simulate import simulate_gle
    >>> v = gle.velocities(simulate_gle("embedding", noise=0.02, seed=1), 0.002)
    >>> round(gle.fit_with_noise(gle.vacf(v, 100), 0.002).sigma, 2)
    0.02
    """
    vacf = checked_fit(vacf, dt, kind, bounds, resampled)
    if not (np.isfinite(vacf).all() and vacf[0] > 0):
        raise ArgumentError("vacf must be known at every lag, and above 0 at the first. Give a longer track.")
    scale = float(vacf[0])
    data = vacf / scale
    noise = np.zeros(len(data))
    noise[:2] = 2, -1

    def motion(rest: Floats) -> Floats:
        return _unit_vacfs(kind, rest, len(data) - 1)

    def curves(x: Floats) -> Floats:
        return x[:, :1] * motion(x[:, 2:]) + x[:, 1:2] * noise

    def best_start(candidates: list[list[float]]) -> Floats:
        """B and σ² enter linearly, so each candidate for the rest is judged with its best two."""
        basis = np.stack(np.broadcast_arrays(motion(np.array(candidates)), noise), axis=-1)
        linear = np.clip(np.linalg.pinv(basis) @ data, *_LIMITS[:, :2])
        best = (((basis @ linear[..., None])[..., 0] - data) ** 2).sum(axis=1).argmin()
        return np.append(linear[best], candidates[best])

    if not has_memory(kind):
        limits, families = _LIMITS[:, :3], [[[a] for a in _FRICTIONS]]
    else:
        limits = np.column_stack([_LIMITS, bounds.per_frame(dt)])
        families = list(_oscillations(data, limits))
    best = solve(curves, data, map(best_start, families), limits, _TOLERANCE)

    found = _model(kind, best.x)
    model = replace(
        found,
        a=found.a / dt,
        b=found.b / dt**2,
        tau=found.tau * dt,
        omega=found.omega / dt,
        B=found.B * scale,
    )
    intervals = {}
    if resampled is not None:
        widths = margin((resampled / scale - data) @ best.response)
        low, high = np.sqrt(np.multiply(within(best.x[1], widths[1]), scale)) * dt
        intervals = {
            "a": within(model.a, widths[2] / dt),
            "B": scale_interval(model.B, widths[0] * scale),
            "sigma": (float(low), float(high)),
        }
        if has_memory(kind):
            intervals["b"] = within(model.b, widths[3] / dt**2)
            intervals |= shape_intervals(best.x[4:], widths[4:], limits[:, 4:], dt)
    at_bound = tuple(compress(_NAMES, best.at_bound))
    sigma = float(np.sqrt(best.x[1] * scale) * dt)
    return Fit(model, r_squared(data, best.residuals), at_bound, intervals, sigma, best.converged)


def _unit_vacfs(kind: Kind, rows: Floats, max_lag: int) -> Floats:
    """`Model.sampled_vacf` for B = 1 and no noise, for many rows of (a, b, 1/τ, Ω) at once.

    A term r e^(st) of the VACF is sampled as r (sinh(s/2) / (s/2))² e^(sk) from lag 1 on.
    """
    poles, residues = poles_and_residues(*vacf_transform(kind, *rows.T))
    with np.errstate(invalid="ignore", divide="ignore"):
        terms = np.repeat(np.exp(poles)[..., None], max_lag + 1, axis=-1)
        terms[..., 0] = residues * (np.sinh(poles / 2) / (poles / 2)) ** 2
        vacfs = terms.cumprod(axis=-1).sum(axis=1).real
        at_zero = np.where(np.abs(poles) < 1e-4, 1 + poles / 3, 2 * (np.expm1(poles) - poles) / poles**2)
        vacfs[:, 0] = (residues * at_zero).sum(axis=1).real
    for row in np.flatnonzero(~(np.abs(residues).sum(axis=1) < MOST_CANCELLATION) | np.isnan(vacfs[:, 1])):
        vacfs[row] = _model(kind, np.abs([1, 0, *rows[row]])).sampled_vacf(1, max_lag)
    return vacfs


def _model(kind: Kind, x: Floats) -> Model:
    """The model of the solver's parameters, with frames as the unit of time."""
    speed_squared, _, a, *memory = x.tolist()
    b, rate, omega = memory or (0.0, 0.0, 0.0)
    return Model(kind=kind, a=a, B=speed_squared, b=b, tau=1 / rate if rate else np.inf, omega=omega)


def _oscillations(data: Floats, limits: Floats) -> Iterator[list[list[float]]]:
    """Candidates for (a, b, 1/τ, Ω): a family for each strong frequency of the VACF, which is √(b + Ω²)."""
    lags = np.arange(len(data))
    frequencies = np.linspace(0, np.pi, 8 * len(data))
    # Lags 0 and 1 hold the noise, and a constant is the slow part of the motion.
    wave = np.where(lags > 1, data - data.mean(), 0) * (1 - lags / len(data))
    spectrum = np.fft.rfft(wave, 2 * len(frequencies) - 2).real
    rate = float(np.sqrt(limits[:, 4].prod()))
    tops = peaks(spectrum)[:3]
    for frequency in frequencies[tops[spectrum[tops] >= spectrum.max() - 0.85 * abs(spectrum.max())]]:
        omegas = np.unique(np.clip(frequency * np.array([0.15, 0.35, 0.6, 0.85]), *limits[:, 5]))
        yield [
            [a, max(frequency**2 - omega**2, 0.1 * omega**2), rate, omega]
            for a, omega in product(_FRICTIONS, omegas)
        ]
