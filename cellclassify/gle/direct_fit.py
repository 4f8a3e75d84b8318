"""The paper's fit: a model's kernel against the measured one."""

from dataclasses import replace
from itertools import compress

import numpy as np

from cellclassify.gle.fitting import (
    PAPER_BOUNDS,
    Bounds,
    Fit,
    peaks,
    r_squared,
    shape_intervals,
    solve,
    within,
)
from cellclassify.gle.intervals import margin, scale_interval
from cellclassify.gle.kernel import memory_kernel
from cellclassify.gle.models import Kind, Model, memory_shape
from cellclassify.recording import Floats

_SHARE = (0.001, 0.999)  # of the kernel's first sample, which 2a/dt and b divide between them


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
    """
    vacfs = vacf[None] if resampled is None else np.vstack([vacf, resampled])
    kernels = np.array([memory_kernel(row, dt) for row in vacfs]) - stiffness
    if not (kernels[0, 0] > 0 and np.abs(kernels).max() < 1e50 * kernels[0, 0]):
        raise ValueError("This VACF has no finite memory kernel with positive friction.")
    model = Model(kind=kind, a=float(kernels[0, 0] * dt / 2), B=float(vacf[0]), stiffness=stiffness)
    fit = (
        _fit_instant(model, kernels, dt) if kind == "persistent" else _fit_memory(model, kernels, dt, bounds)
    )
    if resampled is None:
        return fit
    interval = scale_interval(model.B, float(margin(resampled[:, 0] - model.B)))
    return replace(fit, intervals=fit.intervals | {"B": interval})


def _fit_instant(model: Model, kernels: Floats, dt: float) -> Fit:
    """The first sample is all there is to fit, so here R² includes it."""
    shifts = kernels[1:, 0] * dt / 2 - model.a
    intervals = {"a": scale_interval(model.a, float(margin(shifts)))} if len(shifts) else {}
    return Fit(model, r_squared(kernels[0], kernels[0, 1:]), (), intervals)


def _fit_memory(instant: Model, kernels: Floats, dt: float, bounds: Bounds) -> Fit:
    """`a` makes the first sample fit exactly, which leaves b's share of it, 1/τ and Ω to the other lags."""
    first, data = kernels[:, 0], kernels[:, 1:] / kernels[:, :1]
    lags = np.arange(1.0, kernels.shape[1])
    limits = np.column_stack([_SHARE, bounds.per_frame(dt)])
    starts = _search_grid(instant.kind, data[0], lags, limits)
    best = solve(lambda x: x[0] * memory_shape(instant.kind, lags, x[1], x[2]), data[0], starts, limits)
    share, rate, omega = best.x.tolist()
    model = replace(
        instant, a=instant.a * (1 - share), b=float(first[0] * share), tau=dt / rate, omega=omega / dt
    )
    intervals = {}
    if len(kernels) > 1:
        shifts = best.shifts(data[1:] - data[0])
        b = first[1:] * (share + shifts[:, 0])
        intervals = {
            "a": within(model.a, float(margin((first[1:] - b) * dt / 2 - model.a))),
            "b": within(model.b, float(margin(b - model.b))),
            **shape_intervals(best.x[1:], margin(shifts[:, 1:]), limits[:, 1:], dt),
        }
    at_bound = tuple(compress(("a" if share > 0.5 else "b", "tau", "omega"), best.at_bound))
    return Fit(model, r_squared(data[0], best.residuals), at_bound, intervals, converged=best.converged)


def _search_grid(kind: Kind, data: Floats, lags: Floats, limits: Floats) -> list[Floats]:
    """Starts in the deepest valleys. There is a valley every 2π/window in Ω, and a dozen points in each."""
    rates = np.geomspace(*limits[:, 1], 8)
    omegas = np.linspace(*limits[:, 2], 3 + int(2 * lags[-1] * np.ptp(limits[:, 2])))
    shapes = memory_shape(kind, lags, rates[:, None, None], omegas[:, None])
    overlap, norm = shapes @ data, np.sum(shapes**2, axis=-1) + 1e-300
    shares = np.clip(overlap / norm, *_SHARE)
    gain = shares * (2 * overlap - shares * norm)  # by how much the squared residuals fall
    best_rate, profile = gain.argmax(axis=0), gain.max(axis=0)
    rivals = [i for i in peaks(profile)[:3] if profile.max() - profile[i] <= 0.1 * abs(profile.max())]
    return [np.array([shares[best_rate[i], i], rates[best_rate[i]], omegas[i]]) for i in rivals]
