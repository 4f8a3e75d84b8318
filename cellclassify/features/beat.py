"""A cell's beat, read from the spectrum of its velocity with no model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.special import fdtrc

from cellclassify.features.path import bridged
from cellclassify.gle.correlations import measured
from cellclassify.gle.fitting import peaks
from cellclassify.recording import Floats

FEWEST_CYCLES = 6  # in a track; fewer swings may be chance turns
BAND = 1.4  # a beat's power is sought within this factor of its frequency, which stops short of its overtone

_BLURS = (0.04, 0.12)  # of the spectrum, relative to the frequency: for steady beats and for ragged ones
_LEAST_CONTRAST = 1.6  # of a peak over the valleys on both its sides
_MAX_P = 1e-5  # of each peak, so that under 1% of tracks with no beat have such a peak anywhere
_FUNDAMENTAL_P = 1e-3  # of a peak at a half or a third of a clear one, where only two places are tried
_FAINTEST_FUNDAMENTAL = 0.07  # of its overtone's power
_TAPER = 0.15  # of the track at each end (Tukey's window), against leakage from slow motion
_BINS_PER_VALUE = 1.3  # the taper makes neighbouring bins depend on each other
_HINT_BANDS = ((1 / BAND, BAND), (1 / 3, 1 / BAND))  # of a known frequency: around it, and beneath
_OVERTONE_TOLERANCE = 0.06
_LINE_WIDTH = 0.005  # of an apparatus line, relative to its frequency
_PURE_TONE = (
    0.8  # the share of the power nearby that lies within a line's width, above which it may be a machine's
)
_PURE_TONE_WEIGHT = 0.1  # so that a living beat wins over a machine's tone unless it is far weaker
_CIRCULAR = 0.8  # 1 for a velocity that only rotates, 0 for one that swings along a line
_MOST_DRIFT, _MOST_ADVANCE = 2.0, 0.3  # slower power over that at the positive frequency of the circling
_FASTEST_CIRCLING = 10.0  # turns a second


@dataclass(frozen=True)
class Beat:
    frequency: float  # Hz
    amplitude: float  # half the swing from side to side, of a sinusoid with the same power


@dataclass(frozen=True)
class Spectrum:
    """The periodogram of a track's steps. Frequencies are in cycles a frame."""

    cycles: Floats
    power: Floats  # the mean squared step in each frequency bin, summed over the coordinates
    dimensions: int
    measured_share: float  # of the track; the gaps add bins, but no independent values

    @property
    def noise_shape(self) -> Floats:
        """What localization noise of variance 1 adds to `power`."""
        return 8 * self.dimensions * self.cycles[1] * np.sin(np.pi * self.cycles) ** 2

    def noise_variance(self) -> float:
        """From the lower envelope of the upper half of the band, where overtones leave room for the noise."""
        upper = self.cycles > 0.25
        levels = self.power[upper] / self.noise_shape[upper]
        parts = np.array_split(levels, np.clip(len(levels) // 40, 1, 8))
        return float(np.quantile([part.mean() for part in parts], 0.3))

    def motion_near(self, cycles: float, noise_variance: float) -> float:
        """The variance of the velocity (per frame) around a frequency, less the noise.

        Taking differences dims a frequency by sinc², which is undone so that the frame rate does not count.
        """
        band = (self.cycles > cycles / BAND) & (self.cycles < cycles * BAND)
        motion = (self.power - noise_variance * self.noise_shape) / np.sinc(self.cycles) ** 2
        return max(float(motion[band].sum()), 0.0)


def step_spectrum(values: Floats, lines: Sequence[float] = ()) -> Spectrum:
    """The spectrum of a track with gaps, without the apparatus `lines` (cycles a frame)."""
    steps = np.diff(bridged(values), axis=0)
    from_end = np.minimum(np.arange(len(steps)), np.arange(len(steps))[::-1]) + 0.5
    window = np.sin(np.pi / 2 * np.minimum(from_end / (_TAPER * len(steps)), 1)) ** 2
    transform = fft.rfft((steps - steps.mean(axis=0)) * window[:, None], axis=0)
    # Bridges hold no beat and no noise, so the power belongs to the measured part of the track.
    weight = np.sum(window**2 * np.isfinite(values[1:, 0]))
    cycles, power = fft.rfftfreq(len(steps)), 2 * (np.abs(transform) ** 2).sum(axis=1) / (weight * len(steps))
    for line in lines:
        distance = np.abs(cycles - line) / (_LINE_WIDTH * line + 2 * cycles[1])
        if (flanks := (distance > 1) & (distance <= 3)).any():
            power[distance <= 1] = np.median(power[flanks])
    return Spectrum(cycles, power, steps.shape[1], weight / np.sum(window**2))


def find_beat(values: Floats, spectrum: Spectrum, dt: float) -> Beat | None:
    """The fundamental of the strongest oscillation that is clear of chance and is no mere circling."""
    candidates = [
        peak
        for peak in _humps(spectrum)
        if peak.cycles / dt > _FASTEST_CIRCLING or not _is_circling(values, peak.cycles)
    ]
    if not (clear := [peak for peak in candidates if peak.p_value < _MAX_P]):
        return None
    strongest = max(clear, key=lambda peak: peak.power * (_PURE_TONE_WEIGHT if peak.is_pure else 1))
    fundamentals = [
        peak
        for peak in candidates
        if any(abs(order * peak.cycles / strongest.cycles - 1) < _OVERTONE_TOLERANCE for order in (2, 3))
        and peak.power > _FAINTEST_FUNDAMENTAL * strongest.power
    ]
    beat = max(fundamentals, key=lambda peak: peak.power, default=strongest)
    return Beat(beat.cycles / dt, beat.amplitude / gain_of_gaps(values, beat.cycles))


def may_beat_at(values: Floats, cycles: float) -> bool:
    """Whether a track with no clear beat may have one near this frequency: it has a hint, or is too short."""
    spectrum = step_spectrum(values)
    ratio = spectrum.cycles / cycles
    near, slower = (spectrum.power[(ratio > low) & (ratio <= high)] for low, high in _HINT_BANDS)
    return not (len(near) and len(slower)) or bool(near.mean() > _LEAST_CONTRAST * slower.mean())


def gain_of_gaps(values: Floats, cycles: float) -> float:
    """The factor by which a track's gaps change an amplitude at this frequency, as a pure tone shows it.

    Many short gaps spread a beat's power beyond its band.
    """
    if (present := measured(values)).all():
        return 1.0
    phase = 2 * np.pi * cycles * np.arange(len(values))
    tone = np.column_stack([np.cos(phase), np.sin(phase)])
    whole, gapped = (
        step_spectrum(each).motion_near(cycles, 0)
        for each in (tone, np.where(present[:, None], tone, np.nan))
    )
    return float(np.sqrt(gapped / whole)) if gapped and whole else 1.0


@dataclass(frozen=True)
class _Hump:
    cycles: float
    power: float  # above the background
    is_pure: bool
    p_value: float

    @property
    def amplitude(self) -> float:
        """Of a sinusoid in the position whose steps have this power."""
        return float(np.sqrt(2 * self.power) / (2 * np.sin(np.pi * self.cycles)))


def _humps(spectrum: Spectrum) -> list[_Hump]:
    """The peaks that rise above the valleys within an octave on both sides, by more than is usual."""
    power, found = spectrum.power, list[_Hump]()
    if len(power) < 2 * FEWEST_CYCLES:
        return found
    sums = np.concatenate([[0], power.cumsum()])
    bins = np.arange(len(power))
    for blur in _BLURS:
        reach = np.maximum(np.round(blur * bins), 1).astype(int)
        level, counts = _running_mean(sums, reach)
        # Valleys are judged on twice as many bins, since the lowest of many noisy levels is low by chance.
        floor, floor_counts = _running_mean(sums, np.maximum(2 * reach, 3))
        tops = peaks(level)
        around = np.minimum((tops[:, None] * np.geomspace(0.5, 2, 25)).astype(int), len(power) - 1)
        lowest = np.maximum(floor[around[:, :12]].min(axis=1), floor[around[:, 12:]].min(axis=1))
        for top in tops[
            (tops >= FEWEST_CYCLES) & (level[tops] > 0.8 * _LEAST_CONTRAST * lowest)
        ]:  # a quick sieve
            left = top // 2 + floor[top // 2 : top].argmin()
            right = top + floor[top : 2 * top].argmin()
            valley = max(left, right, key=lambda place: floor[place])
            contrast = level[top] / max(floor[valley], 1e-9 * level[top], 1e-300)
            # Fisher's F: each bin holds two degrees of freedom for each coordinate.
            freedom = 2 * spectrum.dimensions * spectrum.measured_share / _BINS_PER_VALUE
            p_value = fdtrc(freedom * counts[top], freedom * floor_counts[valley], contrast)
            is_highest = level[top] >= level[left : right + 1].max()
            # Smoothing leaves noise that falls steadily in the positions, and has a hump only in the steps.
            is_own = level[top] * spectrum.noise_shape[left] > floor[left] * spectrum.noise_shape[top]
            if is_highest and is_own and contrast > _LEAST_CONTRAST and p_value < _FUNDAMENTAL_P:
                background = np.interp(bins, [left, right], floor[[left, right]])
                peak = _measure_peak(spectrum, power - background, top, range(left, right + 1), p_value)
                is_known = peak and any(
                    abs(peak.cycles / old.cycles - 1) < blur and old.p_value < _MAX_P for old in found
                )
                if peak and not is_known:
                    found.append(peak)
    return found


def _running_mean(sums: Floats, reach: np.ndarray) -> tuple[Floats, Floats]:
    """From cumulative sums: the mean within `reach` bins of each bin, and the number of bins in it."""
    bins = np.arange(len(reach))
    low, high = np.maximum(bins - reach, 0), np.minimum(bins + reach + 1, len(bins))
    return (sums[high] - sums[low]) / (high - low), high - low


def _measure_peak(
    spectrum: Spectrum, excess: Floats, top: int, between_valleys: range, p_value: float
) -> _Hump | None:
    """A peak's power, and its centre of mass. Squared weights keep the noisy skirts from pulling at that."""
    own = np.arange(
        max(between_valleys.start, int(top / BAND)), min(between_valleys.stop, int(top * BAND) + 1)
    )
    cycles, power = spectrum.cycles[own], float(excess[own].sum())
    weights = np.maximum(ndimage.gaussian_filter1d(excess[own], max(0.02 * top, 0.5)), 0) ** 2
    if not (power > 0 and weights.any()):
        return None
    centre = float(np.average(cycles, weights=weights))
    in_line = np.abs(cycles - cycles[excess[own].argmax()]) <= _LINE_WIDTH * centre + spectrum.cycles[1]
    nearby = np.abs(cycles / centre - 1) <= _OVERTONE_TOLERANCE
    return _Hump(
        centre, power, bool(excess[own][in_line].sum() > _PURE_TONE * excess[own][nearby].sum()), p_value
    )


def _is_circling(values: Floats, cycles: float) -> bool:
    """Whether this frequency is the path's own turning: the velocity rotates, and little is slower."""
    steps = np.diff(bridged(values), axis=0)
    if steps.shape[1] < 2:
        return False
    transform, frequencies = fft.fft(steps, axis=0), fft.fftfreq(len(steps))
    in_band = (frequencies > cycles / BAND) & (frequencies < cycles * BAND)
    slower = np.abs(frequencies) <= cycles / BAND
    swing = fft.ifft(transform * in_band[:, None], axis=0)  # the analytic signal
    # Its square vanishes where the motion is circular, whichever way round.
    circularity = np.sqrt(1 - min(np.abs((swing**2).sum(axis=1)).sum() / (np.abs(swing) ** 2).sum(), 1) ** 2)
    power = (np.abs(transform) ** 2).sum(axis=1)
    # In a plane, a cell may circle while it drifts. In space, one that also advances swims a helix.
    most_slower = _MOST_DRIFT if steps.shape[1] == 2 else _MOST_ADVANCE
    return bool(circularity > _CIRCULAR and power[slower].sum() < most_slower * power[in_band].sum())
