"""The measures of a track that a biologist publishes: its beat and roll, speed, straightness and turning.

The beat is the fast oscillation of the flagella or cilia, and the roll is the slow one of a helical path.
Both are parameters of the model that was fitted to the track, and so is the persistence time. The other
measures are taken from the path, after the roll or the beat has been averaged out. The localization noise
that survives the averaging is subtracted from those measures. The fitted model says which oscillation to
average out, and how large the noise is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from cellclassify import gle
from cellclassify.features.modes import Kind, TrackModel, amplitude, strongest
from cellclassify.features.motility import MIN_TRAVEL_GAIN, travel_gain
from cellclassify.features.path import (
    BEATS_TO_AVERAGE,
    CYCLES_PER_WIDTH,
    FEWEST_PAIRS,
    NOISE_SHARE,
    SmoothPath,
    angles_between,
    smooth_path,
    turn_noise,
    width_for_noise,
)
from cellclassify.features.scales import is_jitter
from cellclassify.features.summary import TimeScales
from cellclassify.features.thresholds import COMMON_SHARE, MIN_CYCLES
from cellclassify.features.tracks import Track
from cellclassify.gle.correlations import measured, without_gaps
from cellclassify.recording import Floats

_LONGEST_AT_REST = 2.5  # Of steps that are pure noise, 99% are below this many times their median.
# If a track has no visible bend, any long persistence time fits it, and the fitted value is arbitrary.
# So a value is given only if it is less than this many times the lower end of its interval. Even for a track
# that does bend, that ratio can reach about 10, because the track may hold just one independent sample of the
# velocity.
_MAX_PERSISTENCE_UNCERTAINTY = 100


@dataclass(frozen=True)
class Conventions:
    """What the tracks of a run share, so that their measures can be compared."""

    scales: TimeScales
    # Hz, the run's usual beat. It is given even if the tracks are too short to base the time scales on it.
    beat: float | None
    roll: float | None  # Hz
    turning_time: float  # s, the duration of the steps between which turns are taken


def choose_conventions(swimmers: Sequence[TrackModel], fps: float, scales: TimeScales | None) -> Conventions:
    """Find the usual beat and roll of a run, its time scales unless they are given, and its turning time.

    The shortest time scale is one frame or, where the cells beat, two beats. The turning time is the duration
    of the steps between which turning angles are measured. It is long enough to average out the usual beat,
    and to keep noise from changing a step's direction much.
    """
    beat, roll = (scales and scales.beat) or _usual(swimmers, "beat"), _usual(swimmers, "roll")
    two_beats = round(2 * fps / beat) / fps if beat else 0.0
    if not scales and beat and np.median([model.duration for model in swimmers]) * beat >= MIN_CYCLES:
        scales = TimeScales(two_beats, CYCLES_PER_WIDTH / beat, beat)
    if scales and scales.beat:
        return Conventions(scales, beat, roll, 2 * scales.shortest)
    clean = np.quantile([_noise_time(model) for model in swimmers] or [1 / fps], 0.5, method="lower")
    return Conventions(scales or TimeScales(1 / fps), beat, roll, max(float(clean), two_beats))


def _usual(models: Sequence[TrackModel], kind: Kind) -> float | None:
    """The median frequency of a kind of mode, or None if few of the long enough tracks have that kind."""
    if not (found := [frequency for model in models if (frequency := model.frequency(kind))]):
        return None
    usual = float(np.median(found))
    n_long = sum(bool(m.modes(kind)) or m.duration * usual >= MIN_CYCLES for m in models)
    return usual if len(found) >= max(COMMON_SHARE * n_long, min(5, len(models) / 2)) else None


def _noise_time(model: TrackModel) -> float:
    """The duration (s) of the shortest step of 1, 2, 4, ... frames that noise deflects by under 0.1 rad.

    If there is no such step, the result is the longest step that fits into the track five times.
    """
    times = model.dt * 2.0 ** np.arange(max(int(np.log2(model.n_steps / 5)), 0) + 1)
    is_clean = model.fit.msd(times) >= 200 * model.fit.noise**2
    return float(times[is_clean.argmax()] if is_clean.any() else times[-1])


def with_path_noise(models: Sequence[TrackModel], scales: TimeScales) -> list[TrackModel]:
    """The models of one recording, with the variance that path statistics treat as localization noise.

    A short track says little about its noise, so each track gets the value within its own confidence interval
    that is nearest to the recording's median.

    An oscillation that the frame rate barely resolves may be fitted as noise in one cell and as a mode in the
    next. To treat both cells alike, such a mode is counted as noise too, unless the paths are smoothed.
    """
    noise = np.array([(model.fit.noise, *model.fit.noise_interval) for model in models]) ** 2
    for row, model in zip(noise, models, strict=True):
        fast = [mode for mode in model.modes("beat", "harmonic", "other") if is_jitter(mode, model, scales)]
        if fast and not scales.smoothing:
            row += gle.ModeModel(tuple(fast)).msd(model.dt) / 2
    variances = np.clip(np.median(noise[:, 0]), noise[:, 1], noise[:, 2])
    return [replace(model, path_noise=one) for model, one in zip(models, variances, strict=True)]


def model_measures(model: TrackModel) -> dict[str, float]:
    """The columns of cells.csv that come from the fit, each with the ends of its 95% interval."""
    fit, found = model.fit, dict[str, Any]()
    # Any fitted noise beyond the precision of tracking is really motion that is too fast for the frame rate.
    found["position_noise"] = np.minimum([fit.noise, *fit.noise_interval], model.noise_limit)
    if travel_gain(model) > MIN_TRAVEL_GAIN and model.modes("persistent"):
        main = strongest(model.modes("persistent"))
        low, high = main.intervals["decay_time"]
        if main.decay_time < _MAX_PERSISTENCE_UNCERTAINTY * low:
            found["persistence_time"] = main.decay_time, low, high
    for kind in ("roll", "beat"):
        if frequency := model.frequency(kind):
            main = strongest(model.modes(kind))
            ends = np.array([main.frequency, *main.intervals["frequency"]])
            found[f"{kind}_frequency"] = ends + frequency - main.frequency
            if kind == "beat":
                factors = np.sqrt(np.array([main.variance, *main.intervals["variance"]]) / main.variance)
                found["beat_amplitude"] = factors * amplitude(model.modes(kind), model.dimensions)
    return {
        name + end: value
        for name, values in found.items()
        for end, value in zip(("", "_low", "_high"), values, strict=True)
    }


def path_measures(track: Track, model: TrackModel, shared: Conventions) -> dict[str, float]:
    """The columns of cells.csv that describe the path."""
    values, dt, noise = track.values, track.dt, model.path_noise
    slowest = model.frequency("roll") or model.frequency("beat") or min(model.rivals, default=None)
    # A track may be too short for its fit to find an oscillation. The run's usual roll or beat is then
    # assumed.
    if (
        not slowest
        and (usual := shared.roll or shared.beat)
        and model.duration * usual < BEATS_TO_AVERAGE + 1
    ):
        slowest = usual
    # If positions were rounded, each stays the same for about `stair` frames. The smoothing must span them.
    stair = model.pitch / (step_speed(track) * dt)
    width = width_for_noise(values, noise, max(CYCLES_PER_WIDTH / (slowest * dt) if slowest else 0.0, stair))
    row = _measure_steps(smooth_path(values, width, noise), dt)
    lag = max(round(shared.turning_time / dt), 1)
    if len(values) >= FEWEST_PAIRS * lag:
        path = smooth_path(values, CYCLES_PER_WIDTH / shared.beat / dt if shared.beat else 0.0, noise)
        row["turning_rate"] = _turning_angle(path, lag) / (lag * dt)
    return row


def step_speed(track: Track) -> float:
    """The mean speed from frame to frame, including beat and noise. It needs only two frames."""
    steps = without_gaps(np.diff(track.values, axis=0))
    return float(np.linalg.norm(steps, axis=1).mean() / track.dt) if len(steps) else np.nan


def _measure_steps(path: SmoothPath, dt: float) -> dict[str, float]:
    """Speed, straightness and the speed's variation, corrected for the noise that remains after smoothing."""
    steps = path.steps(1)
    lengths = np.linalg.norm(without_gaps(steps), axis=1)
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
    """The mean length of the steps, corrected for noise that has this variance in each coordinate."""
    moving = lengths
    if 0 < dimensions * noise <= NOISE_SHARE * np.mean(lengths**2):
        # While a cell rests, its steps are pure noise, and must count as 0. Their lengths have a chi
        # distribution. Their number is estimated as twice the number of steps below its median.
        median = np.sqrt(2 * noise * special.gammaincinv(dimensions / 2, 0.5))
        likely, possible = 2 * int(np.sum(lengths < median)), int(np.sum(lengths < _LONGEST_AT_REST * median))
        # If the cell mostly rests, a few noise steps would outweigh the real ones. So every step that could
        # be noise is then dropped.
        n_resting = possible if likely > len(lengths) / 2 else min(likely, possible)
        moving = np.sort(lengths)[n_resting:]
    # Noise along a step does not change its mean length, but noise across the step lengthens it.
    motion = max(1 - (dimensions - 1) * noise / float(np.mean(moving**2)), 0)
    return float(moving.sum() / len(lengths) * np.sqrt(motion))


def _turning_angle(path: SmoothPath, lag: int) -> float:
    """The mean angle between successive steps of `lag` frames, weighted by length, corrected for noise."""
    steps = path.steps(lag)
    paired = measured(steps[:-lag] + steps[lag:])
    first, second = steps[:-lag][paired], steps[lag:][paired]
    products = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    if paired.sum() < FEWEST_PAIRS or not products.any():
        return np.nan
    angle = angles_between((first * second).sum(axis=1), products) @ products / products.sum()
    variance, covariance = path.step_noise(lag)
    noise = turn_noise(variance, covariance, steps.shape[1]) / products.mean()
    return float(np.sqrt(max(angle**2 - noise, 0)))
