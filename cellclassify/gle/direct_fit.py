"""The paper's direct fit, which matches a model's kernel to the measured one by least squares.

The cost has many minima in Ω, so a grid search comes first and the best few points are then refined.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from cellclassify.gle.arguments import require_not_negative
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
from cellclassify.gle.intervals import margin, speed_interval
from cellclassify.gle.kernel import memory_kernel
from cellclassify.gle.models import Kind, Model, has_memory, memory_shape
from cellclassify.recording import Floats

_SHARE = (0.001, 0.999)  # The kernel's first sample is 2a/dt + b. These are the bounds on the share of b.
_LEAST_FRICTION = 1e-3  # A track so straight that it shows no friction gets this much in each frame.
_DIVERGED = 1e30  # With time in frames, a sound kernel is of order 1.


def fit_kernel(
    vacf: Floats,
    dt: float,
    kind: Kind = "oscillating",
    bounds: Bounds = PAPER_BOUNDS,
    *,
    resampled: Floats | None = None,
    stiffness: float = 0.0,
) -> Fit:
    """The global least-squares fit to the kernel of `vacf`, which reaches one lag beyond the fit's window.

    The parameters describe the smoothed, sampled, noisy track; `fit_with_noise` recovers the true ones.
    A trap's `stiffness` is taken off the kernel first. Raises ValueError if the VACF has no kernel.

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
    stiffness : float
        Of a harmonic trap, in 1/s².

    Returns
    -------
    Fit

    Examples
    --------
    >>> from cellclassify import gle
    >>> from cellclassify.simulate import simulate_gle
    >>> x = simulate_gle(seed=1)
    >>> v = gle.velocities(gle.smooth(x), 0.002)
    >>> gle.fit_kernel(gle.vacf(v, 101), 0.002).r2 > 0.5
    True
    """
    vacf = checked_fit(vacf, dt, kind, bounds, resampled)
    require_not_negative(stiffness=stiffness)
    vacfs = vacf[None] if resampled is None else np.vstack([vacf, resampled])
    kernels = np.array([memory_kernel(row, dt) for row in vacfs]) - stiffness
    if not np.abs(kernels).max() * dt**2 < _DIVERGED or (has_memory(kind) and kernels[0, 0] <= 0):
        raise ValueError("This VACF has no finite memory kernel with positive friction.")
    model = Model(kind=kind, a=0, B=float(vacf[0]), stiffness=stiffness)
    fit = (
        _fit_memory(model, kernels, dt, bounds)
        if has_memory(kind)
        else _fit_instant(model, vacf, kernels, dt)
    )
    if resampled is None:
        return fit
    return replace(fit, intervals=fit.intervals | {"B": speed_interval(vacf, resampled)})


def _fit_instant(model: Model, vacf: Floats, kernels: Floats, dt: float) -> Fit:
    """Smoothing smears a δ over the first few samples but keeps its area, so `a` is the integral's plateau.

    The model's kernel is flat, so R² is taken on the VACF: the share of its square that is explained.
    """
    integrals = (np.cumsum(kernels, axis=1) - kernels[:, :1] / 2) * dt
    levels, least = integrals[:, kernels.shape[1] // 2 :].mean(axis=1), _LEAST_FRICTION / dt
    a = max(float(levels[0]), least)
    model = replace(model, a=a)
    r2 = 1 - np.sum((model.vacf(dt * np.arange(len(vacf))) - vacf) ** 2) / np.sum(vacf**2)
    intervals = {"a": within(a, float(margin(levels[1:] - levels[0])))} if len(levels) > 1 else {}
    return Fit(model, float(r2), ("a",) if a == least else (), intervals)


def _fit_memory(model: Model, kernels: Floats, dt: float, bounds: Bounds) -> Fit:
    """`a` makes the first sample fit exactly, which leaves b's share of it, 1/τ and Ω to the other lags."""
    first, data = kernels[:, 0], kernels[:, 1:] / kernels[:, :1]
    lags = np.arange(1.0, kernels.shape[1])
    limits = np.column_stack([_SHARE, bounds.per_frame(dt)])
    starts = _search_grid(model.kind, data[0], lags, limits)
    best = solve(
        lambda x: x[:, :1] * memory_shape(model.kind, lags, x[:, 1:2], x[:, 2:]), data[0], starts, limits
    )
    share, rate, omega = best.x.tolist()
    model = replace(
        model,
        a=float(first[0] * (1 - share) * dt / 2),
        b=float(first[0] * share),
        tau=dt / rate,
        omega=omega / dt,
    )
    intervals = {}
    if len(kernels) > 1:
        shifts = (data[1:] - data[0]) @ best.response
        b = first[1:] * (share + shifts[:, 0])
        intervals = {
            "a": within(model.a, float(margin((first[1:] - b) * dt / 2 - model.a))),
            "b": within(model.b, float(margin(b - model.b))),
            **shape_intervals(best.x[1:], margin(shifts[:, 1:]), limits[:, 1:], dt),
        }
    at_bound = tuple(compress(("a" if share > 0.5 else "b", "tau", "omega"), best.at_bound))
    return Fit(model, r_squared(data[0], best.residuals), at_bound, intervals, converged=best.converged)


def _search_grid(kind: Kind, data: Floats, lags: Floats, limits: Floats) -> list[Floats]:
    """Starting values in the deepest minima. Those lie 2π / window apart in Ω, with a dozen points in
    each."""
    _, (slowest, fastest), (lowest, highest) = limits.T.tolist()
    rates = np.geomspace(slowest, fastest, 8)
    omegas = np.linspace(lowest, highest, 3 + int(2 * lags[-1] * (highest - lowest)))
    shapes = memory_shape(kind, lags, rates[:, None, None], omegas[:, None])
    overlap, norm = shapes @ data, np.sum(shapes**2, axis=-1) + 1e-300
    shares = np.clip(overlap / norm, *_SHARE)
    gain = shares * (2 * overlap - shares * norm)  # The squared residuals fall by this much.
    best_rate, profile = gain.argmax(axis=0), gain.max(axis=0)
    rivals = [i for i in peaks(profile)[:3] if profile.max() - profile[i] <= 0.1 * abs(profile.max())]
    return [np.array([shares[best_rate[i], i], rates[best_rate[i]], omegas[i]]) for i in rivals]
