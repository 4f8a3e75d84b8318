"""Fitting a sum of modes to one track by maximum likelihood, with the number of modes chosen by the data.

The fit starts from diffusion and localization noise alone, and adds one mode at a time. The innovations of a
model are the errors with which it predicts each step from the earlier ones. They are white noise if the model
is right, so a peak in their periodogram shows what the model lacks. A mode is added at the strongest such
peak, and all parameters are fitted again by Fisher scoring. The mode is kept if its gain, which is the rise
in log-likelihood, is more than chance would allow.

Inside this module, time is counted in frames, and length in units of the root mean square step.
`likelihood.py` defines the parameters and their order.
"""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from cellclassify.gle import scoring
from cellclassify.gle.arguments import ArgumentError, require_not_negative, require_positive
from cellclassify.gle.correlations import as_columns, measured, without_gaps
from cellclassify.gle.intervals import CONFIDENCE_QUANTILE, Interval
from cellclassify.gle.likelihood import BLUR, Likelihood
from cellclassify.gle.modes import FEWEST_CYCLES, FEWEST_STEPS, Mode, ModeModel
from cellclassify.recording import Floats

# This limit bounds the time of a fit. It allows swimming, a roll, a beat with two harmonics, and a vibration.
MAX_MODES = 6
# To be kept, a mode must gain this much plus ln(number of steps). The logarithm allows for the search over
# all frequencies. Under 1% of tracks with no oscillation then get a false one (benchmarks/gle_modes.py).
MIN_GAIN = 5.0
# No real peak has exactly the shape of a mode, so a long track would pile up modes on one peak. The fourth
# and later modes must therefore also gain this much per step and coordinate, which means lowering the
# prediction error by 0.4%.
MIN_GAIN_PER_VALUE = 0.004

# The values below steer the search. They were set by hand, and benchmarks/gle_modes.py checks the result.
_PROMISING = 0.6  # A mode is tried if its expected gain is at least this share of the required gain.
# While modes are being added, a fit stops when its next step would add less than this share of the required
# gain to the log-likelihood.
_ROUGH = 0.1
_CONVERGED = 0.05  # The final fit stops when its next step would add less than this to the log-likelihood.
_MAX_ITERATIONS = 25
# An oscillation is dropped if the Fisher information on the logarithm of its variance is below this. Such a
# mode has been made redundant by one that was added later.
_DETERMINED = 0.1
_LEAST_INFORMATION = 0.015  # This keeps the interval finite if the data do not determine a parameter.


def fit_modes(positions: ArrayLike, dt: float, precision: float = 0.0) -> ModeModel:
    """Fit a GLE to one track, with its sampling, gaps and localization noise in the model.

    GLE stands for generalized Langevin equation. The likelihood is exact if the velocity is stationary and
    Gaussian, and its coordinates are independent and statistically alike.

    The model always has a persistent mode, which is one that does not oscillate. Its `gain` says how much
    evidence there is for it.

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
    seen, known = measured(steps), without_gaps(steps)
    if len(known) < FEWEST_STEPS or not known.any():
        raise ArgumentError(f"positions must hold {FEWEST_STEPS} steps between successive frames, and move.")
    unit = float(np.sqrt(np.mean(known**2)))
    scaled = np.ascontiguousarray(np.where(seen[:, None], steps / unit, 0))
    least_noise = max((precision / unit) ** 2, scoring.LEAST_VARIANCE)
    search = _Search(scaled, seen, least_noise, _band_means(scaled, seen))
    fit, gains = search.run()
    # One more step of Fisher scoring still refines a slow mode. If the step is small, it is taken without
    # checking that the likelihood rises.
    refined, rise = search.next_parameters(fit)
    return _as_model(fit, refined if rise <= _CONVERGED else fit.parameters, gains, least_noise, unit, dt)


@dataclass(frozen=True)
class _Search:
    """The forward selection of modes for one track."""

    steps: Floats
    seen: np.ndarray
    least_noise: float  # the lower bound of the noise's variance
    power: Floats  # the `_band_means` of the steps

    def run(self) -> tuple[Likelihood, list[float]]:
        """The final fit, and the gain of each of its modes when that mode was added."""
        significant = MIN_GAIN + np.log(self.seen.sum())
        notable = max(significant, MIN_GAIN_PER_VALUE * self.seen.sum() * self.steps.shape[1])
        rough = _ROUGH * notable
        fit, gains = self._maximise(self._evaluate(self._start()), rough / 3), list[float]()
        while True:
            required = significant if len(gains) < 3 else notable
            expected_gain, mode, persistent_mode = self._largest_excess(fit)
            # The final model always has a persistent mode, however small its gain, so one of the MAX_MODES
            # places is kept free for it.
            has_persistent = _are_persistent(fit.parameters, len(self.steps)).any()
            if expected_gain >= _PROMISING * required and len(gains) + (not has_persistent) < MAX_MODES:
                larger = self._maximise(self._with_mode(fit, mode), rough)
                gain = larger.value - fit.value
                if gain > required or (mode[2] == 0 and not has_persistent):
                    fit, gains = larger, [*gains, gain]
                    continue
            if has_persistent:
                return self._maximise(fit, _CONVERGED), gains
            larger = self._maximise(self._with_mode(fit, persistent_mode), _CONVERGED)
            fit, gains = larger, [*gains, max(larger.value - fit.value, 0)]

    def next_parameters(self, fit: Likelihood) -> tuple[Floats, float]:
        """The parameters after one step of Fisher scoring, and the expected rise in log-likelihood."""
        return scoring.next_parameters(fit.parameters, *fit.derivatives, len(self.steps), self.least_noise)

    def _evaluate(self, parameters: Floats) -> Likelihood:
        return Likelihood(self.steps, self.seen, parameters)

    def _maximise(self, fit: Likelihood, tolerance: float) -> Likelihood:
        """Repeat Fisher scoring, and shorten each step until it raises the likelihood."""
        for _ in range(_MAX_ITERATIONS):
            target, rise = self.next_parameters(fit)
            if not rise > tolerance:
                break
            for fraction in (1, 0.4, 0.1, 0.02):
                tried = self._evaluate(fraction * target + (1 - fraction) * fit.parameters)
                if tried.value > fit.value:
                    break
            else:
                break
            fit = tried
        return fit

    def _start(self) -> Floats:
        """Estimate noise and diffusion from the covariance of successive steps (Vestergaard et al. 2014)."""
        pairs = max(int((self.seen[1:] & self.seen[:-1]).sum()), 1) * self.steps.shape[1]
        correlation = min(max(np.vdot(self.steps[1:], self.steps[:-1]) / pairs, -0.45), 0.25)
        diffusion = 1 + 2 * correlation
        return np.array([max(diffusion / 6 - correlation, self.least_noise), diffusion])

    def _with_mode(self, fit: Likelihood, mode: Floats) -> Likelihood:
        """The starting point for a fit with one more mode.

        If the new mode explains much of what was unexplained, the old parts of the model are now too large.
        A second start is then tried, with less noise, less diffusion and slower decay rates.
        """
        start = self._evaluate(np.append(fit.parameters, mode))
        unexplained = np.vdot(start.innovations, start.innovations) / (self.seen.sum() * self.steps.shape[1])
        if not 0 < unexplained < 0.7:
            return start
        parameters = start.parameters.copy()
        parameters[:2] = max(parameters[0] * unexplained, self.least_noise), parameters[1] * unexplained
        parameters[3::4] += np.log(unexplained)
        return max(start, self._evaluate(parameters), key=lambda one: one.value)

    def _largest_excess(self, fit: Likelihood) -> tuple[float, Floats, Floats]:
        """The best new mode's expected gain and starting values, and those values for the best ω = 0 mode.

        A mode is sought in frequency bands of several widths. If the n independent values in a band have r
        times the power that the model expects, a mode there gains about n (r - 1 - ln r) / 2.
        """
        size, ratios = 2 * (self.power.shape[1] - 1), _band_means(fit.innovations, self.seen)
        reaches = _reaches(size)
        # Each width has two candidates: the band around 0, and the strongest band that does not include 0.
        strongest = [first + row[first:].argmax() for row, first in zip(ratios, reaches + 2, strict=True)]
        centres = np.column_stack([0 * reaches, strongest])
        ratios = np.maximum(np.take_along_axis(ratios, centres, axis=1), 1.05)
        n_values = self.steps.shape[1] * (1 + 2 * reaches * self.seen.sum() / size)
        gains = n_values[:, None] * (ratios - 1 - np.log(ratios))
        gains[:, 0] /= 2  # A band around 0 holds each frequency twice.

        def mode(band: int, candidate: int) -> Floats:
            centre = centres[band, candidate]
            omega, width = 2 * np.pi * centre / size, 2 * np.pi * (reaches[band] + 1) / size
            excess = self.power[band, centre] * (1 - 1 / ratios[band, candidate]) * width / np.pi
            variance = (2 if centre else 1) * excess / np.sinc(centre / size) ** 2 + scoring.LEAST_VARIANCE
            return np.array([np.log(variance), np.log(min(width / 4, 1)), min(omega, 3.1), 0])

        return float(gains.max()), mode(*divmod(int(gains.argmax()), 2)), mode(int(gains[:, 0].argmax()), 0)


def _are_persistent(parameters: Floats, n_steps: int) -> np.ndarray:
    """Which modes are too slow to oscillate within the track."""
    return parameters[4::4] * n_steps < 2 * np.pi * FEWEST_CYCLES


def _reaches(size: int) -> np.ndarray:
    """The half-widths of the bands that are searched, in bins of a Fourier transform of this size."""
    return np.append(0, 2 ** np.arange(1, (size // 8).bit_length()))


def _band_means(series: Floats, seen: np.ndarray) -> Floats:
    """The periodogram per coordinate, averaged over a band of each width (rows) around each frequency."""
    size = 2 * fft.next_fast_len(len(series), real=True)
    spectrum = fft.rfft(series.T, size)
    power = (spectrum.real**2 + spectrum.imag**2).sum(axis=0) / (seen.sum() * len(spectrum))
    sums = np.concatenate([power[:0:-1], power, power[-2::-1]]).cumsum()  # Both ends are mirrored.
    start, stop, reaches = size // 2, size + 1, _reaches(size)
    totals = [sums[start + n : stop + n] - sums[start - n - 1 : stop - n - 1] for n in reaches.tolist()]
    return np.array(totals) / (2 * reaches[:, None] + 1)


def _as_model(
    fit: Likelihood, parameters: Floats, gains: list[float], least_noise: float, unit: float, dt: float
) -> ModeModel:
    """The parameters in physical units, with intervals from the inverse of the fit's information."""
    (_, information), n_steps = fit.derivatives, len(fit.innovations)
    scaled, scales = scoring.scaled_information(parameters, information, n_steps)
    covariance = np.linalg.inv(scaled + _LEAST_INFORMATION * np.eye(len(scales)))
    covariance *= np.outer(scales, scales)
    errors = np.sqrt(covariance.diagonal())[2:].reshape(-1, 4).tolist()
    modes, normal = [], special.ndtri(CONFIDENCE_QUANTILE)
    is_needed = (information.diagonal()[2::4] > _DETERMINED) | _are_persistent(parameters, n_steps)
    for (log_variance, log_rate, omega, gamma), error, gain in compress(
        zip(parameters[2:].reshape(-1, 4).tolist(), errors, gains, strict=True), is_needed
    ):
        rate = float(np.exp(log_rate))
        # The frequency's error depends on the peak's width. The width is itself estimated, so Student's t
        # applies.
        student = float(special.stdtrit(max(1 / error[1] ** 2, 3), CONFIDENCE_QUANTILE))
        variance, decay_time = float(np.exp(log_variance)) * (unit / dt) ** 2, dt / rate
        frequency, margin = omega / (2 * np.pi * dt), student * error[2] / (2 * np.pi * dt) if omega else 0
        _, longest = _variance_interval(decay_time, error[1])
        intervals = {
            "variance": _variance_interval(variance, error[0]),
            "decay_time": (decay_time / np.exp(normal * error[1]), longest),
            "frequency": (max(frequency - margin, 0), frequency + margin),
        }
        skew = gamma * rate * omega / (rate**2 + omega**2)
        modes.append(Mode(variance, decay_time, frequency, skew, gain, intervals))

    # Motion blur has the same effect on the steps as less noise, so the data cannot separate the two. The
    # noise is therefore reported as if there were no blur, but never below the precision that was given.
    blur = np.array([1, -BLUR])
    noise = max(float(blur @ parameters[:2]), least_noise)
    margin = normal * np.sqrt(blur @ covariance[:2, :2] @ blur)
    ends = unit * np.sqrt([max(noise - margin, 0), noise + margin])
    return ModeModel(
        tuple(sorted(modes, key=lambda mode: mode.frequency)),
        float(max(parameters[1], 0) * unit**2 / (2 * dt)),
        float(unit * np.sqrt(noise)),
        (float(ends[0]), float(ends[1])),
    )


def _variance_interval(value: float, log_error: float) -> Interval:
    """The 95% interval of an estimated variance with this relative error, from a χ² law (Satterthwaite).

    A track holds only a few independent samples of a slow mode, so the estimate of its variance is far from
    normally distributed. The estimate of its decay time is proportional to that of its variance, and so has
    the same long upper tail.
    """
    shape = max(1 / log_error**2, 0.5)
    high, low = special.gammaincinv(shape, [CONFIDENCE_QUANTILE, 1 - CONFIDENCE_QUANTILE]) / shape
    return float(value / high), float(value / low)
