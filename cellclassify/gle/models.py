"""A GLE whose kernel has one of the paper's forms, and what it predicts.

Each form is Γ(t) = 2aδ(t) + b m(t), with a memory m that starts at 1. `memory_shape` and `vacf_transform` are
the only functions that know the forms.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from cellclassify.gle.arguments import require_choice, require_count, require_not_negative, require_positive
from cellclassify.gle.laplace import invert, poles_and_residues
from cellclassify.recording import Floats

Kind: TypeAlias = Literal["oscillating", "embedding", "persistent"]
Batched: TypeAlias = Any  # a float, or an array of them for many models at once


def has_memory(kind: str) -> bool:
    """Whether the kernel has a lasting part, and with it the parameters b, τ and Ω. A misspelt name
    raises."""
    require_choice("kind", kind, get_args(Kind))
    return kind != "persistent"


def memory_shape(kind: str, t: Floats, rate: Batched, omega: Batched) -> Floats:
    """The memory m(t), with rate = 1/τ."""
    if not has_memory(kind):
        return np.zeros_like(t)
    # This term is sin(Ωt) / τΩ, written so that it holds at Ω = 0 too.
    sine = rate * t * np.sinc(omega * t / np.pi) if kind == "embedding" else 0
    return np.exp(-rate * t) * (np.cos(omega * t) + sine)


def vacf_transform(
    kind: str, a: Batched, b: Batched = 0, rate: Batched = 0, omega: Batched = 0
) -> tuple[Floats, Floats]:
    """Numerator and denominator of the Laplace transform of VACF / B, which is 1 / (s + a + b m̂(s)).

    Their coefficients come highest power first, along the last axis.
    """
    above, below = list[Batched](), list[Batched]([1])  # These are the numerator and denominator of m̂.
    if has_memory(kind):
        above, below = [1, 2 * rate if kind == "embedding" else rate], [1, 2 * rate, rate**2 + omega**2]
    terms = zip([*below, 0], [0, *below], [0, 0, *above], strict=True)
    denominator = [times_s + a * plain + b * memory for times_s, plain, memory in terms]
    coefficients = np.stack(np.broadcast_arrays(*below, *denominator), axis=-1).astype(float)
    return coefficients[..., : len(below)], coefficients[..., len(below) :]


def parameter_names(kind: str) -> tuple[str, ...]:
    """The parameters that a fit of this form gives."""
    return ("a", "b", "tau", "omega", "B") if has_memory(kind) else ("a", "B")


@dataclass(frozen=True, kw_only=True)
class Model:
    """A generalized Langevin equation for one coordinate, with mean squared velocity B and the kernel

    - oscillating: 2aδ(t) + b exp(-t/τ) cos Ωt
    - embedding:   2aδ(t) + b exp(-t/τ) (cos Ωt + sin(Ωt) / τΩ)
    - persistent:  2aδ(t)

    `stiffness` is that of a harmonic trap, per mass.

    Parameters
    ----------
    kind : {"oscillating", "embedding", "persistent"}
    a : float
        Instant friction, in 1/s.
    B : float
        In length²/s².
    b : float
        In 1/s².
    tau : float
        In s.
    omega : float
        In rad/s.
    stiffness : float
        In 1/s².

    Examples
    --------
    >>> from cellclassify import gle
    >>> model = gle.Model(kind="embedding", a=120, b=1.5e5, tau=0.25, omega=110, B=90)
    >>> round(float(model.vacf(0.002)), 2)
    48.99
    """

    kind: Kind
    a: float
    B: float
    b: float = 0.0
    tau: float = math.inf
    omega: float = 0.0
    stiffness: float = 0.0

    def __post_init__(self) -> None:
        require_choice("kind", self.kind, get_args(Kind))
        require_not_negative(a=self.a, B=self.B, b=self.b, omega=self.omega, stiffness=self.stiffness)
        if self.tau != math.inf:
            require_positive(tau=self.tau)

    def memory(self, t: ArrayLike) -> Floats:
        """The kernel without its δ.

        Parameters
        ----------
        t : array_like
            Times, in s.

        Returns
        -------
        ndarray
            In 1/s².
        """
        return self.b * memory_shape(self.kind, _times(t), 1 / self.tau, self.omega)

    def vacf(self, t: ArrayLike) -> Floats:
        """The velocity autocorrelation of one coordinate.

        Parameters
        ----------
        t : array_like
            Times, in s.

        Returns
        -------
        ndarray
            In length²/s².
        """
        return self.B * invert(*self.transform(), _times(t))

    def msd(self, t: ArrayLike) -> Floats:
        """The mean squared displacement of one coordinate.

        Parameters
        ----------
        t : array_like
            Times, in s.

        Returns
        -------
        ndarray
            In length².
        """
        return 2 * self.B * invert(*self.transform(), _times(t), integrate_twice=True)

    @property
    def diffusivity(self) -> float:
        """The limit of MSD / 2t."""
        numerator, denominator = self.transform()
        return float(self.B * numerator[-1] / denominator[-1]) if denominator[-1] else math.inf

    @property
    def frequency(self) -> float:
        """The angular frequency at which the VACF oscillates, near √(b + Ω²); 0 if it does not."""
        return float(poles_and_residues(*self.transform())[0].imag.max())

    def sampled_kernel(self, dt: float, max_lag: int) -> Floats:
        """The curve that the direct fit compares with `memory_kernel`.

        Parameters
        ----------
        dt : float
            The time between frames, in s.
        max_lag : int
            The longest lag, in frames.

        Returns
        -------
        ndarray
            In 1/s², at lags 0 to `max_lag`.
        """
        require_positive(dt=dt)
        require_count(max_lag=max_lag)
        kernel = self.memory(dt * np.arange(max_lag + 1)) + self.stiffness
        kernel[0] += 2 * self.a / dt
        return kernel

    def sampled_vacf(self, dt: float, max_lag: int, sigma: float = 0.0, smoothing: int = 0) -> Floats:
        """The VACF that `vacf` measures on a long track with localization noise `sigma`.

        Parameters
        ----------
        dt : float
            The time between frames, in s.
        max_lag : int
            The longest lag, in frames.
        sigma : float
            The localization noise of each coordinate, in the length unit.
        smoothing : int
            The passes of `smooth`.

        Returns
        -------
        ndarray
            In length²/s², at lags 0 to `max_lag`.
        """
        return observed_vacf(self.msd, dt, max_lag, sigma, smoothing)

    def transform(self) -> tuple[Floats, Floats]:
        """Numerator and denominator of the Laplace transform of VACF / B, which is 1 / (s + Γ̂(s) + K/s)."""
        kind = self.kind if self.b else "persistent"  # Unused poles would only cancel.
        numerator, denominator = vacf_transform(kind, self.a, self.b, 1 / self.tau, self.omega)
        if self.stiffness:
            denominator = np.polyadd(np.append(denominator, 0), self.stiffness * numerator)
            numerator = np.append(numerator, 0)
        return numerator, denominator


def observed_vacf(
    msd: Callable[[Floats], Floats], dt: float, max_lag: int, sigma: float, smoothing: int
) -> Floats:
    """The VACF of sampled, noisy and smoothed positions, given the true MSD as a function of time."""
    require_positive(dt=dt)
    require_not_negative(sigma=sigma)
    require_count(max_lag=max_lag, smoothing=smoothing)
    lags = np.arange(-1 - smoothing, max_lag + smoothing + 2)
    result = np.diff(msd(np.multiply(lags, dt)) + 2 * sigma**2 * (lags != 0), 2) / (2 * dt**2)
    for _ in range(smoothing):
        result = np.convolve(result, [0.25, 0.5, 0.25], "valid")
    return result


def _times(t: ArrayLike) -> Floats:
    """Lags as an array. Every correlation is even in time."""
    return np.abs(np.asarray(t, dtype=float))
