"""The features by which cells are compared, at a series of time scales that double from one to the next.

At each scale the path is cut into steps of that duration. Their mean square and the correlation of each with
the next are the MSD and the VACF at that scale, freed of noise: all that the GLE's kernel and B can say about
it. The other descriptors are what no Gaussian model holds: turning, circling and changes of speed.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from cellclassify import gle
from cellclassify.features import thresholds
from cellclassify.features.modes import TrackModel, rocking
from cellclassify.features.path import CYCLES_PER_WIDTH, WIDTHS_PER_TRACK, SmoothPath, smooth_path
from cellclassify.features.summary import TimeScales
from cellclassify.gle.correlations import measured
from cellclassify.recording import Floats

MULTIPLES = (1, 2, 4, 8, 16, 32)  # of the shortest scale
GAUSSIAN = ("rms_speed", "persistence")
DESCRIPTORS = (
    *GAUSSIAN,
    "speed",
    "variation",
    "change",
    "pause",
    "middle",
    "turn",
    "run_turn",
    "circling",
    "curl",
)
GLE_DESCRIPTORS = ("gle_speed", "gle_persistence")
BEAT_FEATURES = ("beat", "rocking", "sideways")
MOTION_FEATURES = (
    *(f"{name}_{multiple}" for multiple in MULTIPLES for name in (*DESCRIPTORS, "noise", "steps")),
    *BEAT_FEATURES,
    "disturbed",
    *(f"{name}_{multiple}" for multiple in MULTIPLES for name in GLE_DESCRIPTORS),
)

_FRAMES_PER_BEAT = 2.96  # With fewer, the band around a beat reaches the limit of the frame rate.
_BEATS_PER_STEP = 2.0
_SAME_LAG = 0.02  # Frame rates that come from time stamps differ by this share between videos.
_STARTS_PER_STEP = 8
_FEWEST_PAIRS = 3
_MOST_NOISE = 0.9  # At most this share of a squared step is subtracted as noise.
# At most this share of a descriptor is subtracted. Otherwise cells would pile up at 0, and look like a class.
_MOST_SUBTRACTED = 0.6
# These are added in quadrature to a turn (in radians) and to a relative change of speed. Smaller values are
# mostly noise, and their logarithms would scatter widely.
_SLIGHT_TURN, _SLIGHT_VARIATION = 0.15, 0.1


def choose_scales(motile: Sequence[TrackModel], fps: float) -> TimeScales:
    """The time scales of a run. The shortest is one frame or, where the cells beat, two beats."""
    beats = [beat for model in motile if (beat := model.frequency("beat"))]
    if beats and len(beats) >= thresholds.BEATING_SHARE * len(motile):
        beat = float(np.median(beats))
        if np.median([model.duration for model in motile]) * beat >= thresholds.BEATS_PER_TRACK:
            return TimeScales(round(_BEATS_PER_STEP * fps / beat) / fps, CYCLES_PER_WIDTH / beat, beat)
    return TimeScales(1 / fps)


def describe_model(model: TrackModel, scales: TimeScales) -> dict[str, float]:
    """The fitted GLE's own descriptors, from the MSD of its swimming and rolling, which holds no noise."""
    slow = model.modes("persistent")
    slow += [mode for mode in model.modes("roll", "other") if not is_jitter(mode, model, scales)]
    times = scales.shortest * np.array([*MULTIPLES, 2 * MULTIPLES[-1]])
    msd = np.maximum(gle.ModeModel(tuple(slow), model.fit.diffusivity).msd(times), 1e-300)
    speeds, correlations = np.sqrt(model.dimensions * msd) / times, msd[1:] / (2 * msd[:-1]) - 1
    features = {f"gle_speed_{m}": speed for m, speed in zip(MULTIPLES, speeds[:-1], strict=True)}
    features |= {f"gle_persistence_{m}": value for m, value in zip(MULTIPLES, correlations, strict=True)}
    if scales.beat:
        features["beat"] = model.frequency("beat") or np.nan
        if scales.beat * model.dt * _FRAMES_PER_BEAT <= 1:
            features["rocking"] = rocking(model, model.frequency("beat") or scales.beat)
    return features


def is_jitter(mode: gle.Mode, model: TrackModel, scales: TimeScales) -> bool:
    """Whether an oscillation is too fast for the path, with under four of the shortest steps in a cycle."""
    return mode.frequency * max(scales.shortest, model.dt) > 1 / 4


def describe_path(values: Floats, dt: float, noise_variance: float, scales: TimeScales) -> dict[str, float]:
    """The descriptors, named as `turn_4`, at every scale that this track and its frame rate resolve."""
    if len(values) < WIDTHS_PER_TRACK * scales.smoothing / dt:
        return {}
    path = smooth_path(values, scales.smoothing / dt, noise_variance)
    features: dict[str, float] = {}
    for multiple in MULTIPLES:
        found = _between_lags(path, multiple * scales.shortest / dt, dt)
        features |= {f"{name}_{multiple}": value for name, value in found.items()}
    return features


def turning_angle(path: SmoothPath, lag: int) -> float:
    """The mean angle between successive steps of `lag` frames, weighted by length and less the noise."""
    steps = path.steps(lag)
    paired = measured(steps[:-lag] + steps[lag:])
    first, second = steps[:-lag][paired], steps[lag:][paired]
    products = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    if paired.sum() < _FEWEST_PAIRS or not products.any():
        return np.nan
    angle = _angles((first * second).sum(axis=1), products) @ products / products.sum()
    variance, covariance = path.step_noise(lag)
    noise = _turn_noise(variance, covariance, steps.shape[1]) / products.mean()
    return float(np.sqrt(max(angle**2 - noise, 0)))


def _angles(dots: Floats, products: Floats) -> Floats:
    """The angles between pairs of steps, from their dot products and the products of their lengths."""
    return np.arccos(np.clip(dots / np.where(products > 0, products, np.inf), -1, 1))


def _turn_noise(variance: float, covariance: float, dimensions: int) -> float:
    """What noise adds to the squared mean turn of steps of length 1. 2/π is a standard normal's (E|x|)²."""
    return 2 / np.pi * (dimensions - 1) * 2 * (variance - covariance)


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
    # Long steps from neighbouring frames are nearly the same, so a few starts within each will do.
    stride = max(n for n in range(1, max(lag // _STARTS_PER_STEP, 1) + 1) if lag % n == 0)
    steps, apart = np.asfortranarray(path.steps(lag)[::stride]), lag // stride
    lengths = np.sqrt((steps**2).sum(axis=1))
    products = lengths[:-apart] * lengths[apart:]
    paired = np.isfinite(products)
    if paired.sum() < _FEWEST_PAIRS or not products[paired].any():
        return {}
    dots, products = (steps[:-apart] * steps[apart:]).sum(axis=1)[paired], products[paired]
    first, second = lengths[:-apart][paired], lengths[apart:][paired]
    known = np.sort(lengths[np.isfinite(lengths)])
    mean, square = known.mean(), np.mean(known**2)

    dimensions = steps.shape[1]
    variance, covariance = path.step_noise(lag)
    believed = min(1.0, _MOST_NOISE * square / (dimensions * variance)) if variance else 0.0
    variance, covariance = believed * variance, believed * covariance
    motion = square - dimensions * variance
    # Noise along a step changes its length, and noise across it its direction.
    difference_noise = 2 * (variance - covariance)
    turn_noise = _turn_noise(variance, covariance, dimensions) / motion

    angles = _angles(dots, products)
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
        "turn": _less_noise(angles.mean(), turn_noise, _SLIGHT_TURN),
        "run_turn": _less_noise(angles @ products / products.sum(), turn_noise, _SLIGHT_TURN),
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
        return {"circling": 0.0} | ({"curl": 0.0} if len(steps) >= 2 * lag + _FEWEST_PAIRS else {})
    # The cross product is about the sine of each turn.
    turns = np.array([first[i] * second[j] - first[j] * second[i] for i, j in planes]).T / motion
    known = turns[measured(turns)]
    # Noise across the path makes it zigzag: each false turn is followed by one to the other side.
    across = (steps.shape[1] - 1) / motion
    square, noise = (known**2).sum(axis=1).mean(), 2 * across * (variance - covariance)
    believed = min(1.0, _MOST_SUBTRACTED * square / noise) if noise else 0.0
    size = np.sqrt(square - believed * noise + _SLIGHT_TURN**2)
    found = {"circling": float(np.linalg.norm(known.mean(axis=0)) / size)}
    alike = (turns[:-lag] * turns[lag:]).sum(axis=1)
    if len(alike := alike[np.isfinite(alike)]) >= _FEWEST_PAIRS:
        zigzag = believed * across * (2 * covariance - variance)
        found["curl"] = float(np.clip((alike.mean() - zigzag) / size**2, -1, 1))
    return found


def _less_noise(value: float, noise_variance: float, slight: float) -> float:
    """A spread with the noise taken out, in quadrature."""
    return float(np.sqrt(max(value**2 - noise_variance, (1 - _MOST_SUBTRACTED) * value**2) + slight**2))
