"""The features by which cells are compared, at a series of time scales that double from one to the next.

At each scale the path is cut into steps of that duration. Their mean square and the correlation of each with
the next are the MSD and the VACF at that scale, freed of noise: all that the GLE's kernel and B can say about
it. The other descriptors are what no Gaussian model holds: turning, circling and changes of speed.
"""

from itertools import combinations

import numpy as np
from scipy import fft, ndimage

from cellclassify import gle
from cellclassify.features.modes import BAND, TrackModel
from cellclassify.features.path import (
    FEWEST_PAIRS,
    WIDTHS_PER_TRACK,
    SmoothPath,
    angles_between,
    bridged,
    smooth_path,
    turn_noise,
)
from cellclassify.features.summary import TimeScales
from cellclassify.features.tracks import Track
from cellclassify.gle.correlations import without_gaps
from cellclassify.recording import Floats

MULTIPLES = (1, 2, 4, 8, 16, 32)  # of the shortest scale
_OF_SPEED = ("rms_speed", "persistence", "speed", "variation", "change", "pause", "middle")
_OF_TURNS = ("turn", "run_turn", "circling", "curl")
MOTION_FEATURES = (
    *(f"{name}_{multiple}" for multiple in MULTIPLES for name in (*_OF_SPEED, *_OF_TURNS, "noise", "steps")),
    *("beat", "rocking", "sideways", "disturbed"),
    *(f"{name}_{multiple}" for multiple in MULTIPLES for name in ("gle_speed", "gle_persistence")),
)

# These were set by hand. Stored classifiers were trained with them, so a change needs a new format for those.
_SAME_LAG = 0.02  # Frame rates that come from time stamps differ by this share between videos.
_STARTS_PER_STEP = 8  # Long steps from neighbouring frames are nearly the same, so this many starts will do.
_MAX_NOISE = 0.9  # At most this share of a squared step is subtracted as noise.
# At most this share of a descriptor is subtracted. Otherwise cells would pile up at 0, and look like a class.
_MOST_SUBTRACTED = 0.6
# These are added in quadrature to a turn (in radians) and to a relative change of speed. Smaller values are
# mostly noise, and their logarithms would scatter widely.
_SLIGHT_TURN, _SLIGHT_VARIATION = 0.15, 0.1
# For the sway, each stretch of this many beats weighs as this power of (travel × swing)². Sliding along a
# wall keeps at most a quarter of that square, so a free stretch outweighs 64 stretches of sliding.
_BEATS_PER_STRETCH, _WEIGHT_POWER = 4, 3


def motion_features(track: Track, model: TrackModel, scales: TimeScales) -> dict[str, float]:
    """The row of features.csv, which is empty if the track is too short for the shortest scale.

    The descriptors are named as `turn_4`. `sideways` is the part of the beat's mean squared velocity that
    lies across the path, less the part along it.
    """
    if len(track.values) < WIDTHS_PER_TRACK * (width := scales.smoothing / track.dt):
        return {}
    path, features = smooth_path(track.values, width, model.path_noise), dict[str, float]()
    for multiple in MULTIPLES:
        found = _between_lags(path, multiple * scales.shortest / track.dt, track.dt)
        features |= {f"{name}_{multiple}": value for name, value in found.items()}
    if not features:
        return features
    features |= _describe_model(model, scales) | {"disturbed": 1 - track.n_free / track.n_frames}
    if scales.beat:
        features["beat"] = model.frequency("beat") or np.nan
    if scales.beat and BAND * scales.beat * track.dt <= 1 / 2:  # The frame rate shows the beat's whole band.
        beat, travel = (
            model.frequency("beat") or scales.beat,
            smooth_path(track.values, 2 * width, 0).steps(1),
        )
        features["rocking"] = rocking = _rocking(model, beat)
        features["sideways"] = rocking**2 * _sway(track.values, travel, beat * track.dt, model.path_noise)
    return features


def _describe_model(model: TrackModel, scales: TimeScales) -> dict[str, float]:
    """The fitted GLE's own descriptors, from the MSD of its swimming and rolling, which holds no noise."""
    slow = model.modes("persistent")
    slow += [mode for mode in model.modes("roll", "other") if not is_jitter(mode, model, scales)]
    times = scales.shortest * np.array([*MULTIPLES, 2 * MULTIPLES[-1]])
    msd = np.maximum(gle.ModeModel(tuple(slow), model.fit.diffusivity).msd(times), 1e-300)
    speeds, correlations = np.sqrt(model.dimensions * msd) / times, msd[1:] / (2 * msd[:-1]) - 1
    features = {f"gle_speed_{m}": speed for m, speed in zip(MULTIPLES, speeds[:-1], strict=True)}
    return features | {f"gle_persistence_{m}": one for m, one in zip(MULTIPLES, correlations, strict=True)}


def is_jitter(mode: gle.Mode, model: TrackModel, scales: TimeScales) -> bool:
    """Whether an oscillation is too fast for the path, with under four of the shortest steps in a cycle."""
    return mode.frequency * max(scales.shortest, model.dt) > 1 / 4


def _between_lags(path: SmoothPath, lag: float, dt: float) -> dict[str, float]:
    """At another frame rate than a classifier's, a scale may fall between lags, and is interpolated."""
    if abs(round(lag) / lag - 1) <= _SAME_LAG:
        return _describe_steps(path, round(lag), dt)
    if lag < 1:
        return {}
    lags = [int(lag), int(lag) + 1]
    below, above = (_describe_steps(path, each, dt) for each in lags)
    return {name: float(np.interp(lag, lags, [below[name], above[name]])) for name in above if name in below}


def _describe_steps(path: SmoothPath, lag: int, dt: float) -> dict[str, float]:
    """The descriptors of the steps that last `lag` frames; none if there are too few."""
    stride = max(n for n in range(1, max(lag // _STARTS_PER_STEP, 1) + 1) if lag % n == 0)
    steps, apart = np.asfortranarray(path.steps(lag)[::stride]), lag // stride
    lengths = np.sqrt((steps**2).sum(axis=1))
    products = lengths[:-apart] * lengths[apart:]
    paired = np.isfinite(products)
    if paired.sum() < FEWEST_PAIRS or not products[paired].any():
        return {}
    dots, products = (steps[:-apart] * steps[apart:]).sum(axis=1)[paired], products[paired]
    first, second = lengths[:-apart][paired], lengths[apart:][paired]
    known = np.sort(lengths[np.isfinite(lengths)])
    mean, square = known.mean(), np.mean(known**2)

    dimensions = steps.shape[1]
    variance, covariance = path.step_noise(lag)
    believed = min(1.0, _MAX_NOISE * square / (dimensions * variance)) if variance else 0.0
    variance, covariance = believed * variance, believed * covariance
    motion = square - dimensions * variance
    # Noise along a step changes its length, and noise across it its direction.
    difference_noise = 2 * (variance - covariance)
    angle_noise = turn_noise(variance, covariance, dimensions) / motion

    angles = angles_between(dots, products)
    pair_square = (np.sum(first**2) + np.sum(second**2)) / (2 * len(dots))
    seen = 1 - dots.mean() / pair_square  # the share of the velocity that seems lost from step to step
    lost = 1 - (dots.mean() - dimensions * covariance) / max(pair_square - dimensions * variance, motion / 2)
    change = np.abs(second - first).mean()
    return {
        "rms_speed": np.sqrt(motion) / (lag * dt),
        "persistence": max(1 - max(lost, (1 - _MOST_SUBTRACTED) * seen), -1.0),
        "speed": mean * np.sqrt(max(1 - (dimensions - 1) * variance / square, 0.1)) / (lag * dt),
        "variation": _less_noise(known.std() / mean, variance / mean**2, _SLIGHT_VARIATION),
        "change": _less_noise(change / mean, 2 / np.pi * difference_noise / mean**2, _SLIGHT_VARIATION),
        "pause": known[len(known) // 10] / mean,
        "middle": known[len(known) // 2] / mean,
        "turn": _less_noise(angles.mean(), angle_noise, _SLIGHT_TURN),
        "run_turn": _less_noise(angles @ products / products.sum(), angle_noise, _SLIGHT_TURN),
        "noise": dimensions * variance / square,
        "steps": len(known) / apart,
    } | _describe_handedness(steps, apart, motion, variance, covariance)


def _describe_handedness(
    steps: Floats, lag: int, motion: float, variance: float, covariance: float
) -> dict[str, float]:
    """Whether turns go to one side throughout (circling), and to the same side as the last one (curl)."""
    first, second = steps[:-lag].T, steps[lag:].T
    planes = list(combinations(range(steps.shape[1]), 2))
    if not planes:  # A cell on a line cannot turn to either side.
        return {"circling": 0.0} | ({"curl": 0.0} if len(steps) >= 2 * lag + FEWEST_PAIRS else {})
    # The cross product is about the sine of each turn.
    turns = np.array([first[i] * second[j] - first[j] * second[i] for i, j in planes]).T / motion
    known = without_gaps(turns)
    # Noise across the path makes it zigzag: each false turn is followed by one to the other side.
    across = (steps.shape[1] - 1) / motion
    square, noise = (known**2).sum(axis=1).mean(), 2 * across * (variance - covariance)
    believed = min(1.0, _MOST_SUBTRACTED * square / noise) if noise else 0.0
    size = np.sqrt(square - believed * noise + _SLIGHT_TURN**2)
    found = {"circling": float(np.linalg.norm(known.mean(axis=0)) / size)}
    alike = (turns[:-lag] * turns[lag:]).sum(axis=1)
    if len(alike := alike[np.isfinite(alike)]) >= FEWEST_PAIRS:
        zigzag = believed * across * (2 * covariance - variance)
        found["curl"] = float(np.clip((alike.mean() - zigzag) / size**2, -1, 1))
    return found


def _less_noise(value: float, noise_variance: float, slight: float) -> float:
    """A spread with the noise taken out, in quadrature."""
    return float(np.sqrt(max(value**2 - noise_variance, (1 - _MOST_SUBTRACTED) * value**2) + slight**2))


def _rocking(model: TrackModel, frequency: float) -> float:
    """The root mean square of the cell's own velocity in a band around a frequency.

    It is the integral of the whole fitted spectrum. If the fit declines a faint beat, another mode takes up
    that power, so this value hardly depends on the choice, and tracks without a beat do not stand apart.
    """
    edges = 2 * np.pi * frequency * np.array([1 / BAND, BAND])
    integral = model.fit.diffusivity * edges
    for mode, kind in zip(model.fit.modes, model.kinds, strict=True):
        if kind != "apparatus":
            rate = complex(1 / mode.decay_time, -2 * np.pi * mode.frequency)
            arctangent = (np.log(rate + 1j * edges) - np.log(rate - 1j * edges)) / 2j
            integral += (mode.variance * complex(1, -mode.skew) * arctangent).real
    return float(np.sqrt(model.dimensions * 2 / np.pi * max(integral[1] - integral[0], 0)))


def _sway(values: Floats, travel: Floats, cycles: float, noise_variance: float) -> float:
    """From -1 for a swing along the path to 1 for one across it, around a frequency (cycles a frame).

    `travel` has a vector for each step, and stands in for the cell's heading. That fails where the cell
    slides along a wall. An obstacle only takes motion away, so the stretches in which a cell both travels
    and swings most are the free ones, and they count most.
    """
    pace = np.linalg.norm(travel, axis=1)
    known = (pace > 0) & np.isfinite(values[1:, 0])
    if values.shape[1] < 2 or not known.any():
        return 0.0
    swing, noise = _band_pass(np.diff(bridged(values), axis=0), cycles, noise_variance)
    swing, travel, pace = swing[known], travel[known], pace[known]
    total = (swing**2).sum(axis=1)
    along = ((swing * travel).sum(axis=1) / pace) ** 2
    across = (total - along) / (values.shape[1] - 1)

    stretch = round(_BEATS_PER_STRETCH / cycles)
    swinging, travelling = (ndimage.uniform_filter1d(each, stretch) for each in (total, pace**2))
    if not swinging.max() > 0:
        return 0.0
    swinging, travelling = swinging / swinging.max(), travelling / travelling.max()
    # One power of the swing is in the squares that are averaged.
    weights = travelling**_WEIGHT_POWER * swinging ** (_WEIGHT_POWER - 1)
    # Noise is the same in all directions, so it drops out of the difference.
    excess, motion = (np.average(each, weights=weights) for each in (across - along, total - noise))
    return float(np.clip(excess / motion, -1, 1)) if motion > 0 else 0.0


def _band_pass(steps: Floats, cycles: float, noise_variance: float) -> tuple[Floats, float]:
    """The velocity (per frame) around a frequency, and what localization noise adds to its mean square."""
    frequencies = fft.rfftfreq(len(steps))
    # Taking differences dims a frequency by sinc, which is undone so that the frame rate does not count.
    gain = ((frequencies > cycles / BAND) & (frequencies < cycles * BAND)) / np.sinc(frequencies)
    swing = fft.irfft(fft.rfft(steps, axis=0) * gain[:, None], len(steps), axis=0)
    noise_power = 8 * noise_variance * np.sin(np.pi * frequencies) ** 2 / len(steps)
    return swing, steps.shape[1] * float(noise_power @ gain**2)
