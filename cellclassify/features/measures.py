"""The measures of a track that a biologist publishes: its beat and roll, speed, straightness and turning.

The beat is the fast oscillation of the flagella or cilia, and the roll is the slow one of a helical path.
Both are parameters of the model that was fitted to the track, and so is the persistence time. The other
measures are taken from the path, after the roll or the beat has been averaged out. What remains of the
localization noise is subtracted from them. The fitted model says which oscillation to average out, and how
large the noise is.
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
# A track with no visible bend allows any long persistence time, and the fit then stops at an arbitrary one.
# So a value is given only if it is less than this many times the lower end of its interval. For a track that
# does bend, that factor is about 10 or less, because the track's mean velocity is its only sample of the
# variance.
_MAX_PERSISTENCE_UNCERTAINTY = 100


@dataclass(frozen=True)
class Conventions:
    """What the tracks of a run share, so that their measures can be compared."""

    scales: TimeScales
    # Hz, the usual frequency. It is given even if the tracks are too short for it to set the time scales.
    beat: float | None
    roll: float | None  # Hz
    turning_time: float  # s, the duration of the steps between which turns are taken


def choose_conventions(swimmers: Sequence[TrackModel], fps: float, scales: TimeScales | None) -> Conventions:
    """Find the usual beat and roll of a run, its time scales unless they are given, and its turning time.

    The shortest time scale is one frame or, where the cells beat, two beats. Turns are taken between steps
    that are long enough to hide the usual beat, and for the noise to hardly change their direction.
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
    """The median frequency of a kind of mode, if it is common among the tracks long enough to show it."""
    if not (found := [frequency for model in models if (frequency := model.frequency(kind))]):
        return None
    usual = float(np.median(found))
    n_long = sum(bool(m.modes(kind)) or m.duration * usual >= MIN_CYCLES for m in models)
    return usual if len(found) >= max(COMMON_SHARE * n_long, min(5, len(models) / 2)) else None


def _noise_time(model: TrackModel) -> float:
    """The shortest step of 1, 2, 4, ... frames whose direction noise changes by under 0.1 rad, in seconds.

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
    next. So that such cells do not differ, the mode is counted as noise too, unless the paths are smoothed.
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
    # A track may be too short for its fit to find an oscillation. It is then taken to have the run's usual
    # one.
    if (
        not slowest
        and (usual := shared.roll or shared.beat)
        and model.duration * usual < BEATS_TO_AVERAGE + 1
    ):
        slowest = usual
    # A rounded position stays the same for about this many frames, and the smoothing must span them.
    stair = model.pitch / (step_speed(track) * dt)
    width = width_for_noise(values, noise, max(CYCLES_PER_WIDTH / (slowest * dt) if slowest else 0.0, stair))
    row = _measure_steps(smooth_path(values, width, noise), dt)
    lag = max(round(shared.turning_time / dt), 1)
    if len(values) >= FEWEST_PAIRS * lag:
        path = smooth_path(values, CYCLES_PER_WIDTH / shared.beat / dt if shared.beat else 0.0, noise)
        row["turning_rate"] = _turning_angle(path, lag) / (lag * dt)
    return row


def step_speed(track: Track) -> float:
    """The mean speed from frame to frame, with beat and noise. Even a track of two frames has one."""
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
        # distribution, so there are twice as many of them as there are steps below that distribution's
        # median.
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
