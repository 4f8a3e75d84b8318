"""A generalized Langevin equation (GLE) with one of the kernels of Klimek et al. (Biophys. J. 2024).

Each of these memory kernels is Γ(t) = 2aδ(t) + b m(t). The first term is instant friction, and m is a memory
that starts at 1. Such a memory acts like two hidden variables that are coupled to the velocity (a Markovian
embedding). On average, the vector z of the velocity and the hidden variables evolves as dz/dt = A z, with a
drift matrix A. So the velocity autocorrelation (VACF) and the mean squared displacement (MSD) are elements of
a matrix exponential. `memory_shape` and `drift_matrix` are the only functions that depend on the form of the
kernel.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from cellclassify.gle.arguments import require_choice, require_count, require_not_negative, require_positive
from cellclassify.recording import Floats

Kind: TypeAlias = Literal["oscillating", "embedding", "persistent"]
Batched: TypeAlias = Any  # a float, or an array of them for many models at once

# With this many terms, the exponential of a matrix with a norm below 1/8 is exact to rounding.
_TAYLOR_TERMS = 9


def has_memory(kind: str) -> bool:
    """Whether the kernel has more than instant friction, and with it the parameters b, τ and Ω."""
    return kind != "persistent"


def memory_shape(kind: str, t: Floats, rate: Batched, omega: Batched) -> Floats:
    """The memory m(t), with rate = 1/τ."""
    if not has_memory(kind):
        return np.zeros_like(t)
    # This term is sin(Ωt) / τΩ, written so that it holds at Ω = 0 too.
    sine = rate * t * np.sinc(omega * t / np.pi) if kind == "embedding" else 0
    return np.exp(-rate * t) * (np.cos(omega * t) + sine)


def drift_matrix(kind: str, a: Batched, b: Batched = 0, rate: Batched = 0, omega: Batched = 0) -> Floats:
    """The matrix A, whose first row and column belong to the velocity. Arrays give a stack of matrices."""
    if not has_memory(kind):
        return -np.asarray(a, float)[..., None, None]
    drift = np.zeros((*np.shape(a), 3, 3))
    coupling = np.sqrt(np.abs(b))  # A solver may try a value just below 0.
    drift[..., 0, 0], drift[..., 0, 1], drift[..., 1, 0] = -a, -coupling, np.sign(b) * coupling
    if kind == "embedding":
        omega, drift[..., 2, 2] = np.hypot(omega, rate), -2 * rate
    else:
        drift[..., 1, 1] = drift[..., 2, 2] = -rate
    drift[..., 1, 2], drift[..., 2, 1] = -omega, omega
    return drift


def propagator(drift: Floats, t: ArrayLike) -> Floats:
    """The matrix exp(A|t|), with added rows and columns that hold its integrals over time (Van Loan, 1978).

    The top row is the time integral of the velocity's row, and the last column that of the velocity's column.
    The top right corner is the velocity's own element, integrated twice. So the element [1, 1] is VACF / B,
    and the element [0, -1] is MSD / 2B.
    """
    size = drift.shape[-1] + 2
    bordered = np.zeros((*drift.shape[:-2], size, size))
    bordered[..., 1:-1, 1:-1] = drift
    bordered[..., 0, 1] = bordered[..., 1, -1] = 1
    exponent = bordered * np.abs(np.asarray(t, float))[..., None, None]
    # The exponential is found by scaling and squaring. scipy's expm takes the matrices one by one, which is
    # several times slower.
    _, halvings = math.frexp(8 * np.abs(exponent).sum(axis=-1).max(initial=1))
    exponent /= 2**halvings
    result = identity = np.eye(size)
    for order in range(_TAYLOR_TERMS, 0, -1):
        result = identity + exponent @ result / order
    for _ in range(halvings):
        result = result @ result
    return result


def parameter_names(kind: str) -> tuple[str, ...]:
    """The parameters that a fit of this form gives."""
    return ("a", "b", "tau", "omega", "B") if has_memory(kind) else ("a", "B")


@dataclass(frozen=True, kw_only=True)
class Model:
    """A generalized Langevin equation for one coordinate, with mean squared velocity B and the kernel

    - oscillating: 2aδ(t) + b exp(-t/τ) cos Ωt
    - embedding:   2aδ(t) + b exp(-t/τ) (cos Ωt + sin(Ωt) / τΩ)
    - persistent:  2aδ(t)

    `stiffness` is the spring constant of a harmonic trap, divided by the mass.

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
        """The memory kernel without the instant friction 2aδ(t).

        Parameters
        ----------
        t : array_like
            Times, in s.

        Returns
        -------
        ndarray
            In 1/s².
        """
        return self.b * memory_shape(self.kind, np.abs(np.asarray(t, float)), 1 / self.tau, self.omega)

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
        return self.B * propagator(self.drift, t)[..., 1, 1]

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
        return 2 * self.B * propagator(self.drift, t)[..., 0, -1]

    @property
    def diffusivity(self) -> float:
        """The limit of MSD / 2t at long times."""
        determinant = np.linalg.det(-self.drift)
        return float(self.B * np.linalg.det(-self.drift[1:, 1:]) / determinant) if determinant else math.inf

    @property
    def frequency(self) -> float:
        """The VACF's angular frequency. It is near √(b + Ω²), or 0 if the VACF does not oscillate."""
        return float(np.linalg.eigvals(self.drift).imag.max())

    def sampled_kernel(self, dt: float, max_lag: int) -> Floats:
        """The kernel at each lag, as `fit_kernel` compares it with the measured `memory_kernel`.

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
        """The VACF that `gle.vacf` would measure on a long track with localization noise `sigma`.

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

    @property
    def drift(self) -> Floats:
        """The drift matrix of the Markovian embedding, whose first variable is the velocity."""
        drift = drift_matrix(self.kind if self.b else "persistent", self.a, self.b, 1 / self.tau, self.omega)
        if self.stiffness:  # In a trap, the position is one more variable.
            drift = np.pad(drift, (0, 1))
            drift[0, -1], drift[-1, 0] = -math.sqrt(self.stiffness), math.sqrt(self.stiffness)
        return drift

    def transform(self) -> tuple[Floats, Floats]:
        """Numerator and denominator of the Laplace transform of VACF / B, which is 1 / (s + Γ̂(s) + K/s)."""
        zeros, poles = np.linalg.eigvals(self.drift[1:, 1:]), np.linalg.eigvals(self.drift)
        return np.atleast_1d(np.poly(zeros)), np.asarray(np.poly(poles), float)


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
