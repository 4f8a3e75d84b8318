"""The measures of a track's path that a biologist publishes: speed, straightness and turning.

They are taken after the cell's roll or beat has been averaged out, and what is left of the localization noise
is subtracted. The fitted model says what there is to average out, and how large the noise is.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from cellclassify import gle
from cellclassify.features import thresholds
from cellclassify.features.alterations import grid_pitch
from cellclassify.features.modes import Kind, TrackModel
from cellclassify.features.path import CYCLES_PER_WIDTH, NOISE_SHARE, SmoothPath, smooth_path, width_for_noise
from cellclassify.features.scales import describe_model, describe_path, is_jitter, turning_angle
from cellclassify.features.summary import TimeScales
from cellclassify.features.sway import sideways_share
from cellclassify.features.tracks import Track
from cellclassify.gle.correlations import measured
from cellclassify.recording import Floats

_CYCLES_TO_SHOW = 4  # A shorter track may have the usual oscillation without showing it.
_TURNS_PER_TRACK = 3  # A track needs this many steps of the run's duration to get a turning rate.
_LONGEST_AT_REST = 2.5  # The steps of a resting cell are at most this many times their median.


@dataclass(frozen=True)
class Conventions:
    """What the tracks of a run share, so that their measures can be compared."""

    scales: TimeScales
    beat: float | None  # Hz, the usual one, even where the tracks are too short for it to set the scales
    roll: float | None  # Hz
    turning_time: float  # s, the duration of the steps between which turns are taken
    turning_smoothing: float  # s


def choose_conventions(motile: Sequence[TrackModel], scales: TimeScales, dt: float) -> Conventions:
    """Find the usual beat and roll of a run, and the duration of the steps between which turns are taken.

    Those steps are long enough to hide the usual beat, and for the noise to hardly change their direction.
    """
    beat, roll = scales.beat or _usual(motile, "beat"), _usual(motile, "roll")
    if scales.beat:
        return Conventions(scales, beat, roll, 2 * scales.shortest, scales.smoothing)
    step = float(np.quantile([_noise_time(model) for model in motile] or [dt], 0.5, method="lower"))
    if beat:
        return Conventions(scales, beat, roll, max(step, round(2 / beat / dt) * dt), CYCLES_PER_WIDTH / beat)
    return Conventions(scales, beat, roll, step, 0.0)


def _usual(models: Sequence[TrackModel], kind: Kind) -> float | None:
    """The median frequency of a kind of mode, if it is common among the tracks long enough to show it."""
    if not (found := [frequency for model in models if (frequency := model.frequency(kind))]):
        return None
    usual = float(np.median(found))
    n_long = sum(bool(m.modes(kind)) or m.duration * usual >= thresholds.BEATS_PER_TRACK for m in models)
    return usual if len(found) >= max(thresholds.BEATING_SHARE * n_long, min(5, len(models) / 2)) else None


def _noise_time(model: TrackModel) -> float:
    """The first step of 1, 2, 4, ... frames that noise turns by under 0.1 rad, if the track allows it."""
    times = model.dt * 2.0 ** np.arange(max(int(np.log2(model.n_steps / 5)), 0) + 1)
    is_clean = model.fit.msd(times) >= 200 * model.fit.noise**2
    return float(times[is_clean.argmax()] if is_clean.any() else times[-1])


def path_noise(models: Sequence[TrackModel], scales: TimeScales) -> Floats:
    """For the tracks of one recording, the variance that path statistics treat as localization noise.

    A short track says little about its noise, so it gets the recording's median as far as its own interval
    allows. A zigzag near the limit of the frame rate may be fitted as noise in one cell and as a mode in the
    next. Unless smoothing hides it, it is counted as noise in both.
    """
    noise = np.array([(model.fit.noise, *model.fit.noise_interval) for model in models]).reshape(-1, 3) ** 2
    if not scales.smoothing:
        for row, model in zip(noise, models, strict=True):
            own = model.modes("beat", "harmonic", "other")
            fast = tuple(mode for mode in own if is_jitter(mode, model, scales))
            row += gle.ModeModel(fast).msd(model.dt) / 2 if fast else 0
    return np.clip(np.median(noise[:, 0]) if len(noise) else 0, noise[:, 1], noise[:, 2])


def measure_path(track: Track, model: TrackModel, noise: float, shared: Conventions) -> dict[str, float]:
    """The columns of cells.csv that describe the path, whose positions have a `noise` of this variance."""
    values, dt = track.values, track.dt
    slowest = model.frequency("roll") or model.frequency("beat") or min(model.rivals, default=None)
    if not slowest and (usual := shared.roll or shared.beat) and model.duration * usual < _CYCLES_TO_SHOW:
        slowest = usual
    # Rounded positions climb in stairs, which the window must span too.
    stair = pitch / (step_speed(track) * dt) if (pitch := grid_pitch(values)) else 0.0
    width = width_for_noise(values, noise, max(CYCLES_PER_WIDTH / (slowest * dt) if slowest else 0.0, stair))
    row = _measure_steps(smooth_path(values, width, noise), dt)
    lag = max(round(shared.turning_time / dt), 1)
    if len(values) >= _TURNS_PER_TRACK * lag:
        path = smooth_path(values, shared.turning_smoothing / dt, noise)
        row["turning_rate"] = turning_angle(path, lag) / (lag * dt)
    return row


def step_speed(track: Track) -> float:
    """The mean speed from frame to frame, with beat and noise. Even a track of two frames has one."""
    steps = np.diff(track.values, axis=0)
    steps = steps[measured(steps)]
    return float(np.linalg.norm(steps, axis=1).mean() / track.dt) if len(steps) else np.nan


def _measure_steps(path: SmoothPath, dt: float) -> dict[str, float]:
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


def motion_features(track: Track, model: TrackModel, noise: float, scales: TimeScales) -> dict[str, float]:
    """The row of features.csv: the descriptors of the fitted GLE and of the path, at each time scale.

    `sideways` is the part of the beat's mean squared velocity that lies across the path, less the part along
    it. The row is empty if the track is too short for the shortest scale.
    """
    features = describe_path(track.values, track.dt, noise, scales)
    if not features:
        return features
    features |= describe_model(model, scales)
    features["disturbed"] = 1 - track.n_free / track.n_frames
    if scales.beat and "rocking" in features:
        cycles = (model.frequency("beat") or scales.beat) * track.dt
        travel = smooth_path(track.values, 2 * scales.smoothing / track.dt, 0).steps(1)
        features["sideways"] = sideways_share(track.values, travel, cycles, noise) * features["rocking"] ** 2
    return features
