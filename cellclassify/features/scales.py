"""The features by which cells are compared, at a series of time scales that double from one to the next.

At each scale, the path is cut into steps of that duration. Two features are the root mean square speed of
those steps, and the correlation of each step with the next. Both are corrected for localization noise. They
hold all that a Gaussian model, such as the generalized Langevin equation (GLE), can say about that scale. The
other features describe what such a model lacks: turning, circling and changes of speed.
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

# These were set by hand. Stored classifiers were trained with them, so changing one requires a new version of
# the classifier file format.

# A time scale within this share of a whole number of frames is rounded to it, because frame rates that come
# from time stamps differ a little.
_SAME_LAG = 0.02
# Long steps that start in neighbouring frames are nearly equal, so only about this many steps are used per
# step duration.
_STARTS_PER_STEP = 8
_MAX_NOISE = 0.9  # At most this share of a squared step is subtracted as noise.
# At most this share of a feature is subtracted as noise. Otherwise cells would pile up at 0, and look like a
# class.
_MOST_SUBTRACTED = 0.6
# These are added in quadrature to a turn (in radians) and to a relative change of speed. Smaller values are
# mostly noise, and their logarithms would scatter widely.
_SLIGHT_TURN, _SLIGHT_VARIATION = 0.15, 0.1
# `_sway` weights each stretch of this many beats by (travel × swing)² raised to this power. Sliding along a
# wall cuts that square to a quarter or less, so one stretch of free swimming outweighs 64 stretches of
# sliding.
_BEATS_PER_STRETCH, _WEIGHT_POWER = 4, 3


def motion_features(track: Track, model: TrackModel, scales: TimeScales) -> dict[str, float]:
    """The row of features.csv, which is empty if the track is too short for the shortest scale.

    A name such as `turn_4` gives the feature, and its time scale as a multiple of the shortest. `rocking` is
    the root mean square velocity of the beat. `sideways` is the beat's mean squared velocity across the path,
    minus that along the path.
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
        beat = model.frequency("beat") or scales.beat
        travel = smooth_path(track.values, 2 * width, 0).steps(1)
        features["rocking"] = rocking = _rocking(model, beat)
        features["sideways"] = rocking**2 * _sway(track.values, travel, beat * track.dt, model.path_noise)
    return features


def _describe_model(model: TrackModel, scales: TimeScales) -> dict[str, float]:
    """The speed and persistence at each scale that the fitted model's slow modes predict, free of noise."""
    slow = model.modes("persistent")
    slow += [mode for mode in model.modes("roll", "other") if not is_jitter(mode, model, scales)]
    times = scales.shortest * np.array([*MULTIPLES, 2 * MULTIPLES[-1]])
    msd = np.maximum(gle.ModeModel(tuple(slow), model.fit.diffusivity).msd(times), 1e-300)
    speeds, correlations = np.sqrt(model.dimensions * msd) / times, msd[1:] / (2 * msd[:-1]) - 1
    features = {f"gle_speed_{m}": speed for m, speed in zip(MULTIPLES, speeds[:-1], strict=True)}
    return features | {f"gle_persistence_{m}": one for m, one in zip(MULTIPLES, correlations, strict=True)}


def is_jitter(mode: gle.Mode, model: TrackModel, scales: TimeScales) -> bool:
    """Whether a mode is too fast to be part of the path, meaning its period is under 4 shortest scales."""
    return mode.frequency * max(scales.shortest, model.dt) > 1 / 4


def _between_lags(path: SmoothPath, lag: float, dt: float) -> dict[str, float]:
    """The features of steps that last `lag` frames, interpolated if that is not a whole number.

    A fractional lag arises when a trained classifier's time scales are used on a film with another frame
    rate.
    """
    if abs(round(lag) / lag - 1) <= _SAME_LAG:
        return _describe_steps(path, round(lag), dt)
    if lag < 1:
        return {}
    lags = [int(lag), int(lag) + 1]
    below, above = (_describe_steps(path, each, dt) for each in lags)
    return {name: float(np.interp(lag, lags, [below[name], above[name]])) for name in above if name in below}


def _describe_steps(path: SmoothPath, lag: int, dt: float) -> dict[str, float]:
    """The features of the steps that last `lag` frames. The result is empty if there are too few steps."""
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
    # The noise is scaled down if it would explain nearly all of the mean squared step.
    believed = min(1.0, _MAX_NOISE * square / (dimensions * variance)) if variance else 0.0
    variance, covariance = believed * variance, believed * covariance
    motion = square - dimensions * variance
    # Noise along a step changes its length, and noise across it its direction.
    difference_noise = 2 * (variance - covariance)
    angle_noise = turn_noise(variance, covariance, dimensions) / motion

    angles = angles_between(dots, products)
    pair_square = (np.sum(first**2) + np.sum(second**2)) / (2 * len(dots))
    # Both are 1 minus the correlation of successive steps. `seen` includes the noise, and `lost` is corrected
    # for it.
    seen = 1 - dots.mean() / pair_square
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
    """Two features of the side to which the cell turns.

    `circling` is high if it turns to one side throughout. `curl` is high if each turn goes to the same side
    as the previous one.
    """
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
    """Subtract the noise from a spread, and add the floor `slight`. Both are done in quadrature."""
    return float(np.sqrt(max(value**2 - noise_variance, (1 - _MOST_SUBTRACTED) * value**2) + slight**2))


def _rocking(model: TrackModel, frequency: float) -> float:
    """The root mean square of the cell's own velocity in a band around a frequency.

    The spectra of all of the cell's modes are integrated over the band. If a beat is too faint to get a mode
    of its own, another mode takes up its power. So tracks in which the fit finds no beat do not form a false
    class.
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
    """The direction of the beat, from -1 for a swing along the path to 1 for a swing across it.

    `cycles` is the beat's frequency in cycles per frame. `travel` is the smoothed velocity at each step, and
    stands in for the cell's heading. That heading is wrong where the cell slides along a wall. But a wall can
    only reduce motion, so the cell is probably swimming freely where it both travels and swings most. Those
    stretches get the most weight.
    """
    speed = np.linalg.norm(travel, axis=1)
    known = (speed > 0) & np.isfinite(values[1:, 0])
    if values.shape[1] < 2 or not known.any():
        return 0.0
    swing, noise = _band_pass(np.diff(bridged(values), axis=0), cycles, noise_variance)
    swing, travel, speed = swing[known], travel[known], speed[known]
    total = (swing**2).sum(axis=1)
    along = ((swing * travel).sum(axis=1) / speed) ** 2
    across = (total - along) / (values.shape[1] - 1)

    stretch = round(_BEATS_PER_STRETCH / cycles)
    swinging, travelling = (ndimage.uniform_filter1d(each, stretch) for each in (total, speed**2))
    if not swinging.max() > 0:
        return 0.0
    swinging, travelling = swinging / swinging.max(), travelling / travelling.max()
    # The averaged values are themselves proportional to `swinging`, so its power in the weights is one lower.
    weights = travelling**_WEIGHT_POWER * swinging ** (_WEIGHT_POWER - 1)
    # Noise is the same in all directions, so it drops out of the difference.
    excess, motion = (np.average(each, weights=weights) for each in (across - along, total - noise))
    return float(np.clip(excess / motion, -1, 1)) if motion > 0 else 0.0


def _band_pass(steps: Floats, cycles: float, noise_variance: float) -> tuple[Floats, float]:
    """The velocity (per frame) around a frequency, and what localization noise adds to its mean square."""
    frequencies = fft.rfftfreq(len(steps))
    # Taking differences scales each frequency by sinc. Undoing that makes the result independent of the frame
    # rate.
    gain = ((frequencies > cycles / BAND) & (frequencies < cycles * BAND)) / np.sinc(frequencies)
    swing = fft.irfft(fft.rfft(steps, axis=0) * gain[:, None], len(steps), axis=0)
    noise_power = 8 * noise_variance * np.sin(np.pi * frequencies) ** 2 / len(steps)
    return swing, steps.shape[1] * float(noise_power @ gain**2)
