"""The two least-squares fits of a memory kernel of a given form, after Klimek et al. (Biophys. J. 2024).

Both start from the measured velocity autocorrelation function (VACF). `models.py` defines the kernels and
their parameters a, b, τ, Ω and B.

- The direct fit, `fit_kernel`, matches the model's kernel to the kernel of the measured VACF. Its parameters
  describe the track as it was smoothed and sampled, with its noise.
- The noise fit, `fit_with_noise`, matches the VACF that the model would show after sampling and localization
  noise. It therefore recovers the true parameters.

Both costs have many minima in Ω, so a coarse search chooses the starting points. The solver counts time in
frames. The intervals follow from how much each resampled VACF (see `intervals.py`) would move the solution.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress, product
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellclassify.errors import check_type
from cellclassify.gle.arguments import (
    ArgumentError,
    as_curve,
    require_choice,
    require_not_negative,
    require_positive,
)
from cellclassify.gle.intervals import Interval, margin, scale_interval, speed_interval
from cellclassify.gle.kernel import memory_kernels
from cellclassify.gle.least_squares import solve
from cellclassify.gle.models import Kind, Model, drift_matrix, has_memory, memory_shape, propagator
from cellclassify.recording import Floats

_SHARE = (0.001, 0.999)  # The kernel's first sample is 2a/dt + b. These are the paper's bounds on b's share.
_DIVERGED = 1e30  # A larger kernel has diverged. With time in frames, a usual kernel is of order 1.
# These rows are the noise fit's lower and upper limits of B, σ², a and b. B and σ² are relative to the VACF
# at lag 0. A larger a or b would act too quickly for the frame rate to show it.
_NOISE_LIMITS = np.array([[1e-6, 0, 1e-5, 1e-6], [100, 1, 10, np.pi**2]])
_FRICTIONS = (0.01, 0.05, 0.25, 1.0)  # The noise fit may start from these values of a, which span its range.


@dataclass(frozen=True)
class Bounds:
    """The ranges of τ (s) and Ω (rad/s). The defaults are the paper's, for Chlamydomonas at 500 fps.

    Parameters
    ----------
    tau, omega : tuple of float
        The lower and the upper bound.

    Examples
    --------
    >>> from cellclassify import gle
    >>> gle.Bounds(tau=(0.01, 1)).omega
    (20.0, 250.0)
    """

    tau: Interval = (0.05, 3.0)
    omega: Interval = (20.0, 250.0)

    def __post_init__(self) -> None:
        for name, ends in (("tau", self.tau), ("omega", self.omega)):
            if np.shape(ends) != (2,) or not 0 <= ends[0] < ends[1] or (name == "tau" and not ends[0]):
                raise ArgumentError(f"{name} cannot be {ends!r}. Give a lower bound, then a higher one.")

    def per_frame(self, dt: float) -> Floats:
        """Lower and upper limits (rows) of 1/τ and Ω (columns). Both fits count time in frames."""
        return dt * np.array([[1 / self.tau[1], self.omega[0]], [1 / self.tau[0], self.omega[1]]])


PAPER_BOUNDS = Bounds()


@dataclass(frozen=True)
class Fit:
    """A model fitted to one track.

    Attributes
    ----------
    model : Model
    r2 : float
        The R² of the fitted curve, which is the kernel in `fit_kernel` and the VACF in `fit_with_noise`.
    at_bound : tuple of str
        The parameters that ended on a bound.
    intervals : dict
        The 95% interval of each parameter. It is empty if the fit was given no resampled VACFs.
    sigma : float
        The localization noise, from the noise fit.
    converged : bool

    Examples
    --------
    >>> from cellclassify import gle
    >>> from cellclassify.simulate import simulate_gle
    >>> x = simulate_gle(seed=1)
    >>> v = gle.velocities(x, 0.002)
    >>> gle.fit_kernel(gle.vacf(v, 101), 0.002).model.kind
    'oscillating'
    """

    model: Model
    r2: float
    at_bound: tuple[str, ...]
    intervals: dict[str, Interval]
    sigma: float = 0.0
    converged: bool = True


def fit_kernel(
    vacf: Floats,
    dt: float,
    kind: Kind = "oscillating",
    bounds: Bounds = PAPER_BOUNDS,
    *,
    resampled: Floats | None = None,
    stiffness: float = 0.0,
) -> Fit:
    """Fit a model to the memory kernel of a measured VACF, by least squares. This is the direct fit.

    The parameters describe the track as it was smoothed and sampled, with its noise. `fit_with_noise`
    recovers the true parameters. The kernel has one value fewer than `vacf`, so give one lag more than the
    fit should cover. A VACF that has no kernel raises ValueError.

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
        The stiffness of a harmonic trap, in 1/s². It is subtracted from the kernel before the fit.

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
    vacf = _checked_fit(vacf, dt, kind, bounds, resampled)
    require_not_negative(stiffness=stiffness)
    vacfs = vacf[None] if resampled is None else np.vstack([vacf, resampled])
    kernels = memory_kernels(vacfs, dt) - stiffness
    if not np.abs(kernels).max() * dt**2 < _DIVERGED or (has_memory(kind) and kernels[0, 0] <= 0):
        raise ValueError("This VACF has no finite memory kernel with positive friction.")
    model = Model(kind=kind, a=0, B=float(vacf[0]), stiffness=stiffness)
    if has_memory(kind):
        fit = _fit_memory(model, kernels, dt, bounds)
    else:
        fit = _fit_instant(model, vacf, kernels, dt)
    if resampled is None:
        return fit
    return replace(fit, intervals=fit.intervals | {"B": speed_interval(vacf, resampled)})


def _fit_instant(model: Model, vacf: Floats, kernels: Floats, dt: float) -> Fit:
    """Fit a kernel that has only the instant friction 2aδ(t).

    Smoothing smears the δ over the first few samples but keeps its area, so `a` is read from the plateau of
    the kernel's integral. The model's kernel is 0 after the first sample, so an R² of the kernel would say
    nothing. R² is instead the share of the VACF's sum of squares that the model explains.
    """
    integrals = (np.cumsum(kernels, axis=1) - kernels[:, :1] / 2) * dt
    levels = integrals[:, kernels.shape[1] // 2 :].mean(axis=1)
    least = _SHARE[0] / dt  # A track may be so straight that it shows no friction at all.
    a = max(float(levels[0]), least)
    model = replace(model, a=a)
    r2 = 1 - np.sum((model.vacf(dt * np.arange(len(vacf))) - vacf) ** 2) / np.sum(vacf**2)
    intervals = {"a": _within(a, float(margin(levels[1:] - levels[0])))} if len(levels) > 1 else {}
    return Fit(model, float(r2), ("a",) if a == least else (), intervals)


def _fit_memory(model: Model, kernels: Floats, dt: float, bounds: Bounds) -> Fit:
    """Fit a kernel that has a memory.

    The first sample is 2a/dt + b, so `a` can always make it fit exactly. The later lags therefore determine
    only three numbers, which are b's share of the first sample, 1/τ and Ω.
    """
    first, data = kernels[:, 0], kernels[:, 1:] / kernels[:, :1]
    lags = np.arange(1.0, kernels.shape[1])
    limits = np.column_stack([_SHARE, bounds.per_frame(dt)])

    def curves(x: Floats) -> Floats:
        return x[:, :1] * memory_shape(model.kind, lags, x[:, 1:2], x[:, 2:])

    best = solve(curves, data[0], _search_grid(model.kind, data[0], lags, limits), limits, tolerance=1e-10)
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
        shifts = (data[1:] - data[0]) @ best.response(curves, limits)
        b = first[1:] * (share + shifts[:, 0])
        intervals = {
            "a": _within(model.a, float(margin((first[1:] - b) * dt / 2 - model.a))),
            "b": _within(model.b, float(margin(b - model.b))),
            **_shape_intervals(best.x[1:], margin(shifts[:, 1:]), limits[:, 1:], dt),
        }
    at_bound = tuple(compress(("a" if share > 0.5 else "b", "tau", "omega"), best.at_bound(limits)))
    return Fit(model, best.r2(data[0]), at_bound, intervals, converged=best.converged)


def _search_grid(kind: Kind, data: Floats, lags: Floats, limits: Floats) -> list[Floats]:
    """Starting values in the deepest minima of the cost, from a grid with a dozen values of Ω per minimum."""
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


def fit_with_noise(
    vacf: Floats,
    dt: float,
    kind: Kind = "embedding",
    bounds: Bounds = PAPER_BOUNDS,
    *,
    resampled: Floats | None = None,
) -> Fit:
    """Fit a model and the localization noise σ to a VACF, which must come from unsmoothed positions.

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
    vacf = _checked_fit(vacf, dt, kind, bounds, resampled)
    if not (np.isfinite(vacf).all() and vacf[0] > 0):
        raise ArgumentError("vacf must be known at every lag, and above 0 at the first. Give a longer track.")
    scale = float(vacf[0])
    data = vacf / scale
    noise = np.zeros(len(data))
    noise[:2] = 2, -1

    def curves(x: Floats) -> Floats:
        return x[:, :1] * _unit_vacfs(kind, x[:, 2:], len(data)) + x[:, 1:2] * noise

    def best_start(candidates: list[list[float]]) -> Floats:
        """The best candidate, with its B and σ². Those two enter linearly, so they are solved for."""
        basis = np.stack(np.broadcast_arrays(_unit_vacfs(kind, np.array(candidates), len(data)), noise), -1)
        linear = np.clip(np.linalg.pinv(basis) @ data, *_NOISE_LIMITS[:, :2])
        best = (((basis @ linear[..., None])[..., 0] - data) ** 2).sum(axis=1).argmin()
        return np.append(linear[best], candidates[best])

    if has_memory(kind):
        limits = np.column_stack([_NOISE_LIMITS, bounds.per_frame(dt)])
        families = list(_oscillations(data, limits))
    else:
        limits, families = _NOISE_LIMITS[:, :3], [[[a] for a in _FRICTIONS]]
    best = solve(curves, data, map(best_start, families), limits, tolerance=1e-8)

    speed_squared, noise_variance, a, *memory = best.x.tolist()
    model = Model(kind=kind, a=a / dt, B=speed_squared * scale)
    if memory:
        b, rate, omega = memory
        model = replace(model, b=b / dt**2, tau=dt / rate, omega=omega / dt)
    intervals = {}
    if resampled is not None:
        widths = margin((resampled / scale - data) @ best.response(curves, limits))
        low, high = np.sqrt(np.multiply(_within(noise_variance, widths[1]), scale)) * dt
        intervals = {
            "a": _within(model.a, widths[2] / dt),
            "B": scale_interval(model.B, widths[0] * scale),
            "sigma": (float(low), float(high)),
        }
        if memory:
            intervals["b"] = _within(model.b, widths[3] / dt**2)
            intervals |= _shape_intervals(best.x[4:], widths[4:], limits[:, 4:], dt)
    at_bound = tuple(compress(("B", "sigma", "a", "b", "tau", "omega"), best.at_bound(limits)))
    sigma = float(np.sqrt(noise_variance * scale) * dt)
    return Fit(model, best.r2(data), at_bound, intervals, sigma, best.converged)


def _unit_vacfs(kind: Kind, rows: Floats, n_lags: int) -> Floats:
    """`Model.sampled_vacf` for B = 1 and no noise, for many rows of (a, b, 1/τ, Ω) at once.

    A step is the velocity integrated over one frame. So the covariance of two steps that are k frames apart
    is the product of an integral over one frame, the propagator over k - 1 frames, and a second such
    integral.
    """
    one_frame = propagator(drift_matrix(kind, *rows.T), 1)
    power, states = one_frame[:, 1:-1, 1:-1], one_frame[:, 1:-1, -1:]
    while states.shape[-1] < n_lags:  # Each round doubles the number of lags.
        states, power = np.concatenate([states, power @ states], axis=-1), power @ power
    later = (one_frame[:, :1, 1:-1] @ states)[:, 0, : n_lags - 1]
    return np.column_stack([2 * one_frame[:, 0, -1], later])


def _oscillations(data: Floats, limits: Floats) -> Iterator[list[list[float]]]:
    """Starting values of (a, b, 1/τ, Ω), in one list for each frequency that is strong in the VACF.

    The VACF oscillates at about √(b + Ω²), so each list tries several pairs of b and Ω that give its
    frequency.
    """
    lags = np.arange(len(data))
    frequencies = np.linspace(0, np.pi, 8 * len(data))
    # Lags 0 and 1 are left out because they hold the noise. The mean is removed because it comes from slow
    # swimming, and not from an oscillation.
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


def _checked_fit(vacf: ArrayLike, dt: float, kind: str, bounds: Bounds, resampled: Floats | None) -> Floats:
    """The VACF as an array, once the arguments that both fits take have been checked."""
    require_choice("kind", kind, get_args(Kind))
    require_positive(dt=dt)
    check_type("bounds", bounds, Bounds, "a gle.Bounds")
    curve = as_curve("vacf", vacf, 3)
    if resampled is not None and np.shape(resampled)[1:] != curve.shape:
        raise ArgumentError(
            f"resampled has the shape {np.shape(resampled)}, and vacf {len(curve)} lags. "
            "Call `resampled_vacfs` and `vacf` with the same velocity and max_lag."
        )
    return curve


def peaks(values: Floats) -> NDArray[np.intp]:
    """The indices of the local maxima, ends included, highest first."""
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    found = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    return found[np.argsort(-values[found], kind="stable")]


def _within(value: float, half_width: float, limits: Interval | Floats = (0, np.inf)) -> Interval:
    """An interval around a value, cut off at its limits."""
    return float(max(value - half_width, limits[0])), float(min(value + half_width, limits[1]))


def _shape_intervals(x: Floats, half_widths: Floats, limits: Floats, dt: float) -> dict[str, Interval]:
    """The intervals of τ and Ω. That of τ is derived from 1/τ, in which the curves are nearly linear."""
    (slow, fast), (low, high) = map(_within, x, half_widths, limits.T)
    return {"tau": (dt / fast, dt / slow), "omega": (low / dt, high / dt)}
