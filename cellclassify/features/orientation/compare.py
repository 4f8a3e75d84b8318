"""Choosing the frames that can be compared, and the tables of the result."""

from dataclasses import dataclass

import numpy as np

from cellclassify.features.orientation.agreement import (
    FEWEST_FRAMES,
    as_axes,
    best_lag,
    best_memory,
    circular_correlation,
)
from cellclassify.features.orientation.paths import Mask, Paths, Vectors
from cellclassify.recording import Columns, Floats, Recording
from cellclassify.settings.groups import OrientationSettings

_RUN_IN = 3  # times T, after which the unknown past has a weight of 5%
_SLOWEST = 0.01  # body lengths per _GLANCE, or per frame if that is longer
_GLANCE = 0.1  # s
_NOISE_MARGIN = 3  # standard deviations, which a resting cell exceeds in 1% of its frames


@dataclass(frozen=True)
class OrientationCheck:
    """A recording's rows of orientation.csv and of running_average.csv."""

    cells: Columns  # one row per track
    frames: Columns  # one row per row of the recording


def compare_orientation(recording: Recording, settings: OrientationSettings) -> OrientationCheck:
    """Compare each cell's long axis with the direction of V(t), modulo 180°. The head plays no part."""
    tracks, paths, memory = recording.tracks, Paths(recording), settings.averaging_time
    velocity = paths.running_velocity(memory)
    body, motion = np.exp(2j * np.nan_to_num(tracks["orientation"])), as_axes(velocity)

    is_measured = np.isfinite(tracks["orientation"] + tracks["x"] + tracks["y"])
    is_inferred = paths.total(np.isfinite(tracks["orientation"])) == 0
    too_round = tracks["major"] < settings.orientation_min_aspect * tracks["minor"]
    has_axis = is_measured & ~too_round
    run_in = _run_in(paths, memory)
    too_slow = np.abs(velocity) <= _least_speed(paths, tracks["major"], settings)[paths.cell]
    too_slow &= ~_spins(paths, body, has_axis, too_slow)[paths.cell]
    compared = has_axis & ~run_in & ~too_slow

    mismatch = body * motion.conj()
    error = np.degrees(np.angle(mismatch)) / 2
    n_compared = paths.total(compared)
    ample = compared & (n_compared >= FEWEST_FRAMES)[paths.cell]
    cells = {
        "track_id": paths.ids,
        "orientation_from": np.where(is_inferred, "inferred", "measured"),
        "n_frames": paths.sizes,
        "n_compared": n_compared,
        "axis_error_deg": paths.median(np.abs(error), compared),
        "bias_deg": np.degrees(np.angle(paths.mean(mismatch, compared))) / 2,
        "circular_correlation": circular_correlation(paths, body, motion, ample),
        "lag": np.full(len(paths.ids), np.nan),
        "best_averaging_time": np.full(len(paths.ids), np.nan),
        # Each frame is counted once, under the first cause that applies.
        "n_no_axis": paths.total(~is_measured),
        "n_run_in": paths.total(is_measured & run_in),
        "n_too_round": paths.total(is_measured & ~run_in & too_round),
        "n_too_slow": paths.total(has_axis & ~run_in & too_slow),
    }
    if ample.any():
        cells["lag"] = best_lag(paths, body, has_axis, motion, ample, memory)
        cells["best_averaging_time"] = best_memory(paths, body, ample, memory)

    direction = np.where(velocity != 0, np.angle(velocity), np.nan)
    inferred = is_inferred[paths.cell]
    smoothed = paths.position - memory * velocity  # the integral of V, from the track's first point
    frames = {
        **{name: tracks[name] for name in ("track_id", "frame", "t")},
        **_components("v", velocity, tracks),
        **_components("r", smoothed, tracks),
        "direction": direction,
        "orientation": np.where(inferred & ~run_in & ~too_slow, direction, tracks["orientation"]),
        "error_deg": np.where(compared, error, np.nan),
        "compared": compared,
        "inferred": inferred,
    }
    return OrientationCheck(cells, frames)


def _components(name: str, vectors: Vectors, tracks: Columns) -> Columns:
    """Complex vectors as the columns of their x and y."""
    parts = {"x": vectors.real, "y": vectors.imag}
    return {name + axis: np.where(np.isnan(tracks[axis]), np.nan, part) for axis, part in parts.items()}


def _run_in(paths: Paths, memory: float) -> Mask:
    """The rows just after a track's start, or after a gap that outlasts the memory."""
    is_fresh = (paths.advance == 0) | ((paths.advance - 1) * paths.interval > memory)
    clock = np.cumsum(np.where(is_fresh, 1, paths.advance))
    age = clock - np.maximum.accumulate(np.where(is_fresh, clock, 0))
    return age * paths.interval < _RUN_IN * memory * (1 - 1e-9)


def _least_speed(paths: Paths, major: Floats, settings: OrientationSettings) -> Floats:
    """For each cell, the speed that neither its jitter nor a slight rocking would give."""
    if settings.orientation_min_speed is not None:
        return np.full(len(paths.ids), settings.orientation_min_speed)
    # Steady motion drops out of the second difference. Noise of σ per axis gives it a median of σ √(12 ln 2).
    in_a_row = (paths.advance == 1) & (np.roll(paths.advance, 1) == 1)
    jitter = paths.median(np.abs(paths.change(paths.step)), in_a_row) / np.sqrt(12 * np.log(2))
    gain = -np.expm1(-paths.interval / settings.averaging_time)
    noise = jitter * gain / paths.interval * np.sqrt(2 / (2 - gain))  # what is left of it in V(t)
    creep = _SLOWEST * paths.mean(major, np.isfinite(major)) / max(_GLANCE, paths.interval)
    return np.fmax(_NOISE_MARGIN * noise, creep)


def _spins(paths: Paths, body: Vectors, has_axis: Mask, too_slow: Mask) -> Mask:
    """The cells that turn steadily while going nowhere. They are not at rest, so slowness is no excuse."""
    turning = has_axis & np.roll(has_axis, 1) & (paths.advance > 0)
    turns = np.where(turning, np.angle(body * np.roll(body, 1).conj()) / 2, 0)
    # A flickering axis also gets around, but only as far as a random walk does.
    is_steady = np.abs(paths.total(turns)) > np.maximum(np.pi, 3 * np.sqrt(paths.total(turns**2)))
    return is_steady & (paths.mean(too_slow, has_axis) > 0.5)
