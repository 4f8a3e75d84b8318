"""Fitting a sum of modes to one track by maximum likelihood, with the number of modes chosen by the data.

The fit starts from diffusion and localization noise alone. What a model has not explained stays in its
innovations, which would otherwise be white. So a mode is added where their periodogram has its largest
excess, all parameters are fitted again by Fisher scoring, and the mode is kept if the likelihood has risen by
more than chance would allow. Inside this module time is counted in frames, and length in the root mean square
step. `likelihood.py` gives the order of the parameters.
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from cellclassify.gle import likelihood, scoring
from cellclassify.gle.arguments import ArgumentError, require_not_negative, require_positive
from cellclassify.gle.correlations import as_columns, measured
from cellclassify.gle.intervals import CONFIDENCE_QUANTILE, Interval
from cellclassify.gle.modes import FEWEST_CYCLES, FEWEST_STEPS, Mode, ModeModel
from cellclassify.recording import Floats

MAX_MODES = 6
"""Enough for swimming, a roll, a beat with two harmonics and a vibration. It bounds the time of a fit."""
MIN_GAIN = 5.0
"""A mode must raise the log-likelihood by this plus ln(steps), since it may lie at any frequency. About 1% of
tracks with no oscillation then get one (benchmarks/gle_modes.py)."""
MIN_GAIN_PER_VALUE = 0.004
"""From the fourth on, a mode must also gain this much for each value, which lowers the prediction error by
0.4%. No real line has exactly the shape of a mode, and a long track would otherwise pile up modes on it."""

# The values below steer the search. They were set by hand, and benchmarks/gle_modes.py checks the result.
# An excess in the periodogram is worth a fit if it promises this share of the required gain.
_PROMISING = 0.6
# A fit stops when the rise in log-likelihood that is still to come is this share of the required gain, or at
# the end this much, which is a small part of any interval.
_ROUGH, _CONVERGED = 0.1, 0.05
_MAX_ITERATIONS = 25
_DETERMINED = 0.1  # A mode with less information on its ln A has been made needless by a later one.
_LEAST_INFORMATION = 0.015  # It bounds the interval of a parameter that the data leave open.


def fit_modes(positions: ArrayLike, dt: float, precision: float = 0.0) -> ModeModel:
    """Fit a GLE to one track, with its sampling, gaps and localization noise in the model.

    The likelihood is exact for a stationary Gaussian velocity whose coordinates are alike and independent.
    The model always has a persistent mode, whose `gain` says how much evidence there is for it.

    Parameters
    ----------
    positions : array_like
        A row per frame and a column per coordinate, unsmoothed. A gap is a row of NaN, and the displacement
        across a gap is not used.
    dt : float
        The time between frames, in s.
    precision : float
        The localization error that is known from tracking, if any. The fitted noise is at least this.

    Returns
    -------
    ModeModel
        Its modes are in order of frequency.

    Examples
    --------
    >>> from cellclassify import gle
    >>> from cellclassify.simulate import SYNCHRO, simulate_swimmers
    >>> model = gle.fit_modes(simulate_swimmers(SYNCHRO, 1)[0].positions, dt=0.002)
    >>> 40 < max(model.modes, key=lambda mode: mode.variance).frequency < 70
    True
    """
    require_positive(dt=dt)
    require_not_negative(precision=precision)
    steps = np.diff(as_columns(positions), axis=0)
    seen = measured(steps)
    if seen.sum() < FEWEST_STEPS or not steps[seen].any():
        raise ArgumentError(f"positions must hold {FEWEST_STEPS} steps between successive frames, and move.")
    unit = float(np.sqrt(np.mean(steps[seen] ** 2)))
    scaled = np.ascontiguousarray(np.where(seen[:, None], steps / unit, 0))
    search = _Search(scaled, seen, max((precision / unit) ** 2, scoring.FAINTEST), _band_means(scaled, seen))
    return _as_model(*search.run(), search.least_noise, unit, dt)


@dataclass(frozen=True)
class _Fit:
    """The parameters, and the likelihood at that point."""

    parameters: Floats
    likelihood: float
    score: Floats
    information: Floats
    innovations: Floats

    @property
    def modes(self) -> Floats:
        """A row of ln A, ln λ, ω and γ for each mode."""
        return self.parameters[2:].reshape(-1, 4)

    @property
    def are_slow(self) -> np.ndarray:
        """Which modes do not oscillate within the track."""
        return self.modes[:, 2] * len(self.innovations) < 2 * np.pi * FEWEST_CYCLES


@dataclass(frozen=True)
class _Search:
    """The forward selection of modes for one track."""

    steps: Floats
    seen: np.ndarray
    least_noise: float  # a variance
    power: Floats  # `_band_means` of the steps

    def run(self) -> tuple[_Fit, list[float]]:
        """The final fit, and the gain with which each of its modes entered."""
        significant = MIN_GAIN + np.log(self.seen.sum())
        notable = max(significant, MIN_GAIN_PER_VALUE * self.steps[self.seen].size)
        rough = _ROUGH * notable
        fit, gains = self.maximise(self.evaluate(self._start()), rough / 3), list[float]()
        while True:
            required = significant if len(gains) < 3 else notable
            promise, mode, slow_mode = self._largest_excess(fit)
            has_slow = fit.are_slow.any()
            is_last = promise < _PROMISING * required or len(gains) + (not has_slow) >= MAX_MODES
            if not is_last:
                larger = self.maximise(self._with_mode(fit, mode), rough)
                gain = larger.likelihood - fit.likelihood
                if gain > required or (mode[2] == 0 and not has_slow):
                    fit, gains = larger, [*gains, gain]
                    continue
            if has_slow:
                return self.finish(self.maximise(fit, _CONVERGED)), gains
            larger = self.maximise(self._with_mode(fit, slow_mode), _CONVERGED)
            fit, gains = larger, [*gains, max(larger.likelihood - fit.likelihood, 0)]

    def evaluate(self, parameters: Floats) -> _Fit:
        """The likelihood at these parameters."""
        return _Fit(parameters, *likelihood.evaluate(self.steps, self.seen, parameters))

    def maximise(self, fit: _Fit, tolerance: float) -> _Fit:
        """Fisher scoring, with each step shortened until the likelihood rises."""
        for _ in range(_MAX_ITERATIONS):
            target, rise = self._next_parameters(fit)
            if not rise > tolerance:
                break
            for fraction in (1, 0.4, 0.1, 0.02):
                tried = self.evaluate(fraction * target + (1 - fraction) * fit.parameters)
                if tried.likelihood > fit.likelihood:
                    break
            else:
                break
            fit = tried
        return fit

    def finish(self, fit: _Fit) -> _Fit:
        """Take the last step. It is too small to need checking, but still refines a slow mode."""
        target, rise = self._next_parameters(fit)
        return replace(fit, parameters=target) if rise <= _CONVERGED else fit

    def _next_parameters(self, fit: _Fit) -> tuple[Floats, float]:
        return scoring.next_parameters(
            fit.parameters, fit.score, fit.information, len(self.steps), self.least_noise
        )

    def _start(self) -> Floats:
        """Noise and diffusion from the covariance of successive steps (Vestergaard et al. 2014)."""
        pairs = max(int((self.seen[1:] & self.seen[:-1]).sum()), 1) * self.steps.shape[1]
        correlation = float(np.clip(np.sum(self.steps[1:] * self.steps[:-1]) / pairs, -0.45, 0.25))
        diffusion = 1 + 2 * correlation
        return np.array([max(diffusion / 6 - correlation, self.least_noise), diffusion])

    def _with_mode(self, fit: _Fit, mode: Floats) -> _Fit:
        """The start for a fit with one more mode.

        If that mode explains much of the variance, the old parts of the model are made smaller in proportion.
        """
        start = self.evaluate(np.append(fit.parameters, mode))
        left = float(np.mean(start.innovations[self.seen] ** 2))
        if not 0 < left < 0.7:
            return start
        parameters = start.parameters.copy()
        parameters[:2] = max(parameters[0] * left, self.least_noise), parameters[1] * left
        parameters[3::4] += np.log(left)
        return max(start, self.evaluate(parameters), key=lambda one: one.likelihood)

    def _largest_excess(self, fit: _Fit) -> tuple[float, Floats, Floats]:
        """The gain that the best new mode promises, its starting values, and those of the best real mode.

        A band whose n independent values are r times as strong as expected gains n (r - 1 - ln r) / 2.
        """
        size, n_values = 2 * (self.power.shape[1] - 1), self.steps.shape[1]
        ratios, reaches = np.maximum(_band_means(fit.innovations, self.seen), 1.05), _reaches(size)
        gains = n_values * (1 + 2 * reaches * self.seen.sum() / size) * (ratios - 1 - np.log(ratios))
        gains[:, 0] /= 2  # A band around 0 holds each frequency twice.
        gains[:, 1:][np.arange(size // 2) <= reaches] = 0  # Such a band cannot be told from one around 0.

        def mode(band: int, centre: int) -> Floats:
            omega, width = 2 * np.pi * centre / size, 2 * np.pi * (reaches[band, 0] + 1) / size
            excess = self.power[band, centre] * (1 - 1 / ratios[band, centre]) * width / np.pi
            strength = (2 if centre else 1) * excess / np.sinc(omega / (2 * np.pi)) ** 2 + scoring.FAINTEST
            return np.array([np.log(strength), np.log(min(width / 4, 1)), min(omega, 3.1), 0])

        band, centre = np.unravel_index(gains.argmax(), gains.shape)
        return float(gains[band, centre]), mode(int(band), int(centre)), mode(int(gains[:, 0].argmax()), 0)


def _reaches(size: int) -> np.ndarray:
    """A column of the half-widths of the bands that are searched, in bins of a transform of this size."""
    return np.append(0, 2 ** np.arange(1, (size // 8).bit_length()))[:, None]


def _band_means(series: Floats, seen: np.ndarray) -> Floats:
    """The periodogram of one coordinate, averaged over a band of each width (rows) around each frequency."""
    size = 2 * fft.next_fast_len(len(series), real=True)
    power = np.abs(fft.rfft(series, size, axis=0)) ** 2 @ np.ones(series.shape[1]) / series[seen].size
    sums = np.concatenate([power[:0:-1], power, power[-2::-1]]).cumsum()  # It is mirrored at both ends.
    centres, reaches = np.arange(size // 2, size + 1), _reaches(size)
    return (sums[centres + reaches] - sums[centres - reaches - 1]) / (2 * reaches + 1)


def _as_model(fit: _Fit, gains: list[float], least_noise: float, unit: float, dt: float) -> ModeModel:
    """The fit in physical units, with intervals from the inverse of its information."""
    information, scales = scoring.scaled_information(fit.parameters, fit.information, len(fit.innovations))
    covariance = np.linalg.inv(information + _LEAST_INFORMATION * np.eye(len(scales)))
    covariance *= np.outer(scales, scales)
    errors = np.sqrt(covariance.diagonal())[2:].reshape(-1, 4).tolist()
    modes, normal = [], special.ndtri(CONFIDENCE_QUANTILE)
    is_needed = (fit.information.diagonal()[2::4] > _DETERMINED) | fit.are_slow
    for (log_strength, log_rate, omega, gamma), error, gain in compress(
        zip(fit.modes.tolist(), errors, gains, strict=True), is_needed
    ):
        rate = float(np.exp(log_rate))
        # The error of the frequency depends on the line's width, which is itself an estimate.
        student = float(special.stdtrit(max(1 / error[1] ** 2, 3), CONFIDENCE_QUANTILE))
        variance, decay_time = float(np.exp(log_strength)) * (unit / dt) ** 2, dt / rate
        frequency, margin = omega / (2 * np.pi * dt), student * error[2] / (2 * np.pi * dt) if omega else 0
        _, longest = _variance_interval(decay_time, error[1])
        intervals = {
            "variance": _variance_interval(variance, error[0]),
            "decay_time": (decay_time / np.exp(normal * error[1]), longest),
            "frequency": (max(frequency - margin, 0), frequency + margin),
        }
        skew = gamma * rate * omega / (rate**2 + omega**2)
        modes.append(Mode(variance, decay_time, frequency, skew, gain, intervals))

    # Blur cannot be told from less noise, so the noise given is that of a sharp image, unless it is known.
    blur = np.array([1, -likelihood.BLUR])
    noise = max(float(blur @ fit.parameters[:2]), least_noise)
    margin = normal * np.sqrt(blur @ covariance[:2, :2] @ blur)
    ends = unit * np.sqrt([max(noise - margin, 0), noise + margin])
    return ModeModel(
        tuple(sorted(modes, key=lambda mode: mode.frequency)),
        float(max(fit.parameters[1], 0) * unit**2 / (2 * dt)),
        float(unit * np.sqrt(noise)),
        (float(ends[0]), float(ends[1])),
    )


def _variance_interval(value: float, log_error: float) -> Interval:
    """The interval of a scaled χ² variable with this relative error (Satterthwaite).

    A slow mode is seen only a few times in a track, so its variance is far from normally distributed. Its
    decay time is that variance over the rate at which the noise feeds it, and has the same long upper tail.
    """
    shape = max(1 / log_error**2, 0.5)
    high, low = special.gammaincinv(shape, [CONFIDENCE_QUANTILE, 1 - CONFIDENCE_QUANTILE]) / shape
    return float(value / high), float(value / low)
