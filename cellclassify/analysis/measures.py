"""The measures of one track that a biologist publishes, and the features that it is compared by."""

import numpy as np

from cellclassify.analysis.beat import BAND, gain_of_gaps, step_spectrum
from cellclassify.analysis.observable import Track
from cellclassify.analysis.path import SmoothPath, smooth_path, width_for_noise
from cellclassify.analysis.scales import describe_motion, turning_angle
from cellclassify.analysis.summary import TimeScales
from cellclassify.analysis.sway import sideways_share
from cellclassify.analysis.traits import Traits
from cellclassify.gle.correlations import measured

_BEATS_PER_WIDTH = 0.6  # the narrowest Gaussian window that hides a beat
_TURNS_PER_TRACK = 4  # a track that is too short for so many steps of the usual duration gets shorter ones
_FRAMES_PER_BEAT = 2.5  # with fewer, a beat cannot be told from the noise


def measure_track(track: Track, traits: Traits, scales: TimeScales, turning_time: float) -> dict[str, float]:
    """The track's columns of cells.csv. Turns are taken between steps that last `turning_time` (s)."""
    values, dt, variance = track.values, track.dt, traits.noise_variance
    beat = traits.beat.frequency if traits.beat else scales.beat
    width = width_for_noise(values, variance, _BEATS_PER_WIDTH / (beat * dt) if beat else 0.0)
    row = _measure_path(smooth_path(values, width, variance), dt)
    smoothing = scales.smoothing
    if beat and scales.beat is None:  # the run's scales do not hide this track's beat, which is no turning
        smoothing, turning_time = _BEATS_PER_WIDTH / beat, max(turning_time, 2 / beat)
    lag = max(1, min(round(turning_time / dt), len(values) // _TURNS_PER_TRACK))
    row["turning_rate"] = turning_angle(smooth_path(values, smoothing / dt, variance), lag) / (lag * dt)
    row["position_noise"] = float(np.sqrt(variance))
    if traits.beat:
        row |= {"beat_frequency": traits.beat.frequency, "beat_amplitude": traits.beat.amplitude}
    return row


def step_speed(track: Track) -> float:
    """The mean speed from frame to frame, with beat and noise. Even a track of two frames has one."""
    steps = np.diff(track.values, axis=0)
    steps = steps[measured(steps)]
    return float(np.linalg.norm(steps, axis=1).mean() / track.dt) if len(steps) else np.nan


def _measure_path(path: SmoothPath, dt: float) -> dict[str, float]:
    """Speed, straightness and the speed's variation, less the noise that the smoothing left."""
    steps = path.steps(1)
    lengths = np.linalg.norm(steps[measured(steps)], axis=1)
    if not lengths.any():
        return {"speed": 0.0}
    noise, square = path.step_noise(1)[0], np.mean(lengths**2)
    # Noise along a step leaves its mean length alone; noise across it lengthens it.
    step = lengths.mean() * np.sqrt(max(1 - (steps.shape[1] - 1) * noise / square, 0))
    first, last = np.flatnonzero(measured(path.positions))[[0, -1]]
    progress = np.linalg.norm(path.positions[last] - path.positions[first]) / (last - first)
    return {
        "speed": step / dt,
        "straightness": min(progress / step, 1.0) if step else np.nan,
        "speed_variation": np.sqrt(max(lengths.var() - noise, 0)) / lengths.mean(),
    }


def motion_features(track: Track, traits: Traits, scales: TimeScales) -> dict[str, float]:
    """The descriptors at each time scale and, where the run's cells beat, the beat's frequency and strength.

    `rocking` is the root mean square velocity around the beat. It is measured at the usual frequency where
    no beat is seen, so that a beat which is only just detected makes no jump in it. `sideways` is the
    part of its square that lies across the path, less the part along it.
    """
    features = describe_motion(track.values, track.dt, traits.noise_variance, scales)
    if not features or scales.beat is None:
        return features
    if traits.beat:
        features["beat"] = traits.beat.frequency
    if scales.beat * track.dt * _FRAMES_PER_BEAT * np.sqrt(BAND) <= 1:
        spectrum = step_spectrum(track.values, traits.lines)
        cycles = features.get("beat", scales.beat) * track.dt
        travel = smooth_path(track.values, 2 * scales.smoothing / track.dt, 0).steps(1)
        swing = np.sqrt(spectrum.motion_near(cycles, traits.noise_variance)) / gain_of_gaps(
            track.values, cycles
        )
        features["rocking"] = swing / track.dt
        share = sideways_share(track.values, travel, cycles, traits.noise_variance)
        features["sideways"] = share * features["rocking"] ** 2
    return features
