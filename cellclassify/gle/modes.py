"""The generalized Langevin equation (GLE) as a sum of modes, and what it predicts in closed form.

A mode is a damped oscillation in the velocity autocorrelation function (VACF). A memory kernel Γ that is made
of damped oscillations gives a VACF C that is made of modes, and the reverse, because their Laplace transforms
obey Γ̂(s) = B / Ĉ(s) - s. So the VACF of each coordinate is written as

    C(t) = Σ Aₖ exp(-t / τₖ) (cos 2π fₖ t + βₖ sin 2π fₖ t),    B = Σ Aₖ.

A mode with f = 0 is persistent swimming. Each other mode is a beat, a harmonic, a helix, a circle or a
vibration. The skew β shapes only the far tails of a mode's spectrum. The kernel of Klimek et al. (Biophys. J.
2024) is the case of one persistent mode and one beat.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellclassify.gle.arguments import require_not_negative, require_positive
from cellclassify.gle.intervals import Interval
from cellclassify.gle.models import observed_vacf
from cellclassify.recording import Floats

FEWEST_STEPS = 5  # A fit needs one more step than the simplest model has parameters.
FEWEST_CYCLES = 1.5  # A mode with fewer cycles in the whole track cannot be told from a bend of the path.


@dataclass(frozen=True)
class Mode:
    """One damped oscillation in the velocity autocorrelation.

    Parameters
    ----------
    variance : float
        The part that this mode adds to the mean squared velocity of one coordinate, in length²/s².
    decay_time : float
        In s.
    frequency : float
        In Hz. It is 0 for persistent swimming.
    skew : float
        The amplitude of the sine term, relative to that of the cosine term.
    gain : float
        How much the log-likelihood rose when a fit added this mode.
    intervals : dict
        A fit's 95% intervals of `variance`, `decay_time` and `frequency`.

    Examples
    --------
    >>> from cellclassify import gle
    >>> gle.Mode(variance=80, decay_time=0.1, frequency=50).frequency
    50
    """

    variance: float
    decay_time: float
    frequency: float = 0.0
    skew: float = 0.0
    gain: float = 0.0
    intervals: dict[str, Interval] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_positive(variance=self.variance, decay_time=self.decay_time)
        require_not_negative(frequency=self.frequency)


@dataclass(frozen=True)
class ModeModel:
    """A GLE given by the modes of its velocity autocorrelation, as `fit_modes` returns it.

    Parameters
    ----------
    modes : tuple of Mode
    diffusivity : float
        The diffusion coefficient of any further motion that forgets its direction within a frame, in
        length²/s.
    noise : float
        The localization error of each coordinate, in the length unit.
    noise_interval : tuple of float
        A fit's 95% interval of `noise`.

    Examples
    --------
    >>> from cellclassify import gle
    >>> model = gle.ModeModel((gle.Mode(10, decay_time=2), gle.Mode(80, decay_time=0.1, frequency=50)))
    >>> float(model.vacf(0))
    90.0
    """

    modes: tuple[Mode, ...]
    diffusivity: float = 0.0
    noise: float = 0.0
    noise_interval: Interval = (np.nan, np.nan)

    @property
    def B(self) -> float:
        """The mean squared velocity of one coordinate, in length²/s²."""
        return sum(mode.variance for mode in self.modes)

    @property
    def friction(self) -> float:
        """The instant friction a, in 1/s. The kernel is 2aδ(t) + `memory`."""
        poles, weights = self._poles()
        return float(-(poles @ weights).real / self.B)

    def vacf(self, t: ArrayLike) -> Floats:
        """The velocity autocorrelation of one coordinate, without noise and without diffusion.

        Parameters
        ----------
        t : array_like
            Times, in s.

        Returns
        -------
        ndarray
            In length²/s².
        """
        poles, weights = self._poles()
        return (np.exp(np.abs(t)[..., None] * poles) @ weights).real

    def msd(self, t: ArrayLike) -> Floats:
        """The mean squared displacement of one coordinate, free of noise.

        Parameters
        ----------
        t : array_like
            Times, in s.

        Returns
        -------
        ndarray
            In length².
        """
        times = np.abs(np.asarray(t, float))
        poles, weights = self._poles()
        z = times[..., None] * poles
        is_small = np.abs(z) < 1e-3  # For small z, a power series avoids the cancellation in e^z - 1 - z.
        series = 1 / 2 + z * (1 / 6 + z * (1 / 24 + z / 120))
        integrals = np.where(is_small, series, (np.expm1(z) - z) / (z + is_small) ** 2)
        return 2 * times**2 * (integrals @ weights).real + 2 * self.diffusivity * times

    def memory(self, t: ArrayLike) -> Floats:
        """The memory kernel of the modes, free of noise and without the instant friction 2aδ(t).

        Parameters
        ----------
        t : array_like
            Times, in s.

        Returns
        -------
        ndarray
            In 1/s².
        """
        poles, weights = self._poles()
        waves = poles.imag > 0
        shares = weights / np.where(waves, 2, 1) / self.B
        poles, shares = np.r_[poles, poles[waves].conj()], np.r_[shares, shares[waves].conj()]
        # The kernel's poles are the zeros of Ĉ. They are the eigenvalues of the dynamics that remain when the
        # velocity itself is projected out (Mori). The projection adds an eigenvalue of 0, which is dropped.
        zeros = np.linalg.eigvals(np.diag(poles) - np.outer(shares, poles))
        zeros = zeros[np.argsort(np.abs(zeros))[1:]]
        # If two modes are equal, a zero falls on their pole, and its residue is 0.
        with np.errstate(divide="ignore", invalid="ignore"):
            residues = np.nan_to_num(-1 / (shares / (zeros[:, None] - poles) ** 2).sum(axis=1))
        return (np.exp(np.abs(t)[..., None] * zeros) @ residues).real

    def sampled_vacf(self, dt: float, max_lag: int, smoothing: int = 0) -> Floats:
        """The VACF that `gle.vacf` would measure on a long track, with its sampling and its noise.

        Parameters
        ----------
        dt : float
            The time between frames, in s.
        max_lag : int
            The longest lag, in frames.
        smoothing : int
            The passes of `smooth`.

        Returns
        -------
        ndarray
            In length²/s², at lags 0 to `max_lag`.
        """
        return observed_vacf(self.msd, dt, max_lag, self.noise, smoothing)

    def _poles(self) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        """The complex rate s and weight w of each mode. The mode's VACF is the real part of w exp(st)."""
        poles = [complex(-1 / mode.decay_time, 2 * np.pi * mode.frequency) for mode in self.modes]
        weights = [mode.variance * complex(1, -mode.skew) for mode in self.modes]
        return np.array(poles, complex), np.array(weights, complex)
