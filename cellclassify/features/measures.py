"""The measures of one track that a biologist publishes, and the features that it is compared by."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cellclassify.features.alterations import grid_pitch
from cellclassify.features.beat import BAND, gain_of_gaps, may_beat_at, step_spectrum
from cellclassify.features.path import BEATS_TO_AVERAGE, NOISE_SHARE, SmoothPath, smooth_path, width_for_noise
from cellclassify.features.scales import describe_motion, turning_angle
from cellclassify.features.summary import TimeScales
from cellclassify.features.sway import sideways_share
from cellclassify.features.tracks import Track
from cellclassify.features.traits import Traits
from cellclassify.gle.correlations import measured
from cellclassify.recording import Floats

_BEATS_PER_WIDTH = 0.6  # the narrowest Gaussian window that hides a beat
_TURNS_PER_TRACK = 4  # a track that is too short for so many steps of the usual duration gets shorter ones
_LONGEST_AT_REST = 2.5  # times the median step of pure noise
_FRAMES_PER_BEAT = 2.5  # with fewer, a beat cannot be told from the noise


@dataclass(frozen=True)
class SharedScales:
    """What the tracks of a run share, so that their measures can be compared."""

    scales: TimeScales
    beat: float | None  # Hz, even where the tracks are too short for it to set the scales
    plain_turning_time: float  # s

    @property
    def turning_time(self) -> float:
        """How long (s) the steps are between which turns are taken, in a track that beats as most do."""
        return 2 * self.scales.shortest if self.scales.beat else self.plain_turning_time


def measure_track(track: Track, traits: Traits, usual: SharedScales) -> dict[str, float]:
    """The track's columns of cells.csv. A beat is averaged out only where the track has one, or may have."""
    values, dt, variance = track.values, track.dt, traits.noise_variance
    beat = traits.beat.frequency if traits.beat else None
    if beat is None and usual.beat and may_beat_at(values, usual.beat * dt):
        beat = usual.beat
    # Rounded positions climb in stairs, which the window must span too.
    stair = pitch / (step_speed(track) * dt) if (pitch := grid_pitch(values)) else 0.0
    width = width_for_noise(values, variance, max(_BEATS_PER_WIDTH / (beat * dt) if beat else 0.0, stair))
    row = _measure_path(smooth_path(values, width, variance), dt)

    smoothing, turning_time = 0.0, usual.plain_turning_time
    if beat and usual.scales.beat:
        smoothing, turning_time = usual.scales.smoothing, usual.turning_time
    elif beat:  # the run's scales do not hide this track's beat, which is no turning
        smoothing, turning_time = _BEATS_PER_WIDTH / beat, max(turning_time, 2 / beat)
    lag = max(1, min(round(turning_time / dt), len(values) // _TURNS_PER_TRACK))
    if not beat or len(values) * dt * beat >= BEATS_TO_AVERAGE:  # or its turns would be those of the beat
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
    noise = path.step_noise(1)[0]
    step = _mean_step(lengths, noise, steps.shape[1])
    first, last = np.flatnonzero(measured(path.positions))[[0, -1]]
    progress = np.linalg.norm(path.positions[last] - path.positions[first]) / (last - first)
    return {
        "speed": step / dt,
        "straightness": min(progress / step, 1.0) if step else np.nan,
        "speed_variation": np.sqrt(max(lengths.var() - noise, 0)) / lengths.mean(),
    }


def _mean_step(lengths: Floats, noise: float, dimensions: int) -> float:
    """The mean of step lengths, less what noise of this variance per coordinate adds."""
    moving = lengths
    if 0 < dimensions * noise <= NOISE_SHARE * np.mean(lengths**2):
        # The steps of a cell at rest are all noise, with a chi distribution. Half fall below its median.
        median = np.sqrt(2 * noise * special.gammaincinv(dimensions / 2, 0.5))
        likely, possible = 2 * int(np.sum(lengths < median)), int(np.sum(lengths < _LONGEST_AT_REST * median))
        # Where it mostly rests, a slight miscount would weigh much against the few real steps.
        n_resting = possible if likely > len(lengths) / 2 else min(likely, possible)
        moving = np.sort(lengths)[n_resting:]
    # Noise along a step leaves its mean length alone; noise across it lengthens it.
    motion = max(1 - (dimensions - 1) * noise / float(np.mean(moving**2)), 0)
    return float(moving.sum() / len(lengths) * np.sqrt(motion))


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
        swing = np.sqrt(spectrum.motion_near(cycles, traits.noise_variance))
        features["rocking"] = swing / gain_of_gaps(track.values, cycles) / track.dt
        share = sideways_share(track.values, travel, cycles, traits.noise_variance)
        features["sideways"] = share * features["rocking"] ** 2
    return features
