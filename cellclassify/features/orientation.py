"""Whether each cell moves along its long axis: its ellipse against its running-average velocity V(t).

All tracks of a recording are handled at once, so that thousands of them need no loop. Points and directions
in the image are complex numbers. An axis has no head, so it is held as exp(2i·angle), which is the same for
both of its ends.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg.blas import ztbsv

from cellclassify.features.tracks import FEWEST_FRAMES, Complexes, Mask
from cellclassify.recording import Columns, Floats, Recording
from cellclassify.settings.groups import OrientationSettings

_MEMORY = 3  # After this many averaging times, the past has a weight of 5% in V(t).
# A cell is at rest if it moves less than this share of its length in this many seconds, or in one frame if
# that is longer. Set by hand.
_MIN_TRAVEL, _GLANCE = 0.01, 0.1
_NOISE_MARGIN = 3  # The jitter of a resting cell exceeds this many standard deviations in 1% of its frames.
_LAG_STEPS = 10  # This many lags are tried on each side of zero, which a parabola then refines.
_MEMORY_FACTORS = 2.0 ** np.arange(-4, 5)  # These multiples of the averaging time are tried.
_FLAT = 1e-4  # A smaller change in the mean of cos(2·error), which is under half a degree, decides nothing.


@dataclass(frozen=True)
class OrientationCheck:
    """A recording's rows of orientation.csv and of running_average.csv."""

    cells: Columns  # one row per track
    frames: Columns  # one row per row of the recording


class _Paths:
    """A recording's rows, with sums, means and medians for each track. `cell` is each row's track."""

    def __init__(self, recording: Recording) -> None:
        tracks = recording.tracks
        self.interval = 1 / recording.fps
        self.ids, self.starts, self.cell, self.sizes = np.unique(
            tracks["track_id"], return_index=True, return_inverse=True, return_counts=True
        )
        self.position: Complexes = np.nan_to_num(tracks["x"]) + 1j * np.nan_to_num(tracks["y"])
        self.advance = self.change(tracks["frame"])  # frames since the row before
        self.step: Complexes = self.change(self.position)

    def change(self, values: NDArray[Any]) -> NDArray[Any]:
        """The difference from the row before, which is 0 where a track starts."""
        differences = np.diff(values, prepend=values[:1])
        differences[self.starts] = 0
        return differences

    def running_velocity(self, memory: float) -> Complexes:
        """V(t), exactly for a cell that moves straight from row to row and rests before its first."""
        elapsed = self.advance * self.interval
        gain = np.where(self.advance > 0, -np.expm1(-elapsed / memory), 1)
        drive = gain / np.maximum(elapsed, self.interval) * self.step
        # V[i] - (1 - gain[i]) V[i-1] = drive[i]. Gaps vary the gain, so solve it as a banded system.
        bands = np.ones((2, len(gain)), complex, order="F")
        bands[1] = np.roll(gain, -1) - 1
        return ztbsv(1, bands, drive, lower=1, diag=1) if len(drive) else drive

    def total(self, values: NDArray[Any]) -> NDArray[Any]:
        """The sum over each cell's rows. A mask is counted."""
        return np.add.reduceat(values, self.starts, dtype=np.result_type(values, int))

    def mean(self, values: NDArray[Any], rows: Mask) -> NDArray[Any]:
        """Each cell's mean over the chosen rows, NaN if it has none."""
        with np.errstate(invalid="ignore"):
            return self.total(np.where(rows, values, 0)) / self.total(rows)

    def median(self, values: Floats, rows: Mask) -> Floats:
        """Each cell's median over the chosen rows, NaN if it has none."""
        return pd.Series(np.where(rows, values, np.nan)).groupby(self.cell).median().to_numpy()


def compare_orientation(recording: Recording, settings: OrientationSettings) -> OrientationCheck:
    """Compare each cell's long axis with the direction of V(t), modulo 180°. The head plays no part."""
    tracks, paths, memory = recording.tracks, _Paths(recording), settings.averaging_time
    velocity = paths.running_velocity(memory)
    body, motion = np.exp(2j * np.nan_to_num(tracks["orientation"])), _as_axes(velocity)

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
        "circular_correlation": _circular_correlation(paths, body, motion, ample),
        "lag": np.full(len(paths.ids), np.nan),
        "best_averaging_time": np.full(len(paths.ids), np.nan),
        # Each frame is counted once, under the first cause that applies.
        "n_no_axis": paths.total(~is_measured),
        "n_run_in": paths.total(is_measured & run_in),
        "n_too_round": paths.total(is_measured & ~run_in & too_round),
        "n_too_slow": paths.total(has_axis & ~run_in & too_slow),
    }
    if ample.any():
        cells["lag"] = _best_lag(paths, body, has_axis, motion, ample, memory)
        cells["best_averaging_time"] = _best_memory(paths, body, ample, memory)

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


def _components(name: str, vectors: Complexes, tracks: Columns) -> Columns:
    """Complex vectors as the columns of their x and y."""
    parts = {"x": vectors.real, "y": vectors.imag}
    return {name + axis: np.where(np.isnan(tracks[axis]), np.nan, part) for axis, part in parts.items()}


def _run_in(paths: _Paths, memory: float) -> Mask:
    """The rows just after a track's start, or after a gap that outlasts the memory."""
    is_fresh = (paths.advance == 0) | ((paths.advance - 1) * paths.interval > memory)
    clock = np.cumsum(np.where(is_fresh, 1, paths.advance))
    age = clock - np.maximum.accumulate(np.where(is_fresh, clock, 0))
    return age * paths.interval < _MEMORY * memory * (1 - 1e-9)


def _least_speed(paths: _Paths, major: Floats, settings: OrientationSettings) -> Floats:
    """For each cell, the speed that neither its jitter nor a slight rocking would give."""
    if settings.orientation_min_speed is not None:
        return np.full(len(paths.ids), settings.orientation_min_speed)
    # Steady motion drops out of the second difference. Noise of σ per axis gives it a median of σ √(12 ln 2).
    in_a_row = (paths.advance == 1) & (np.roll(paths.advance, 1) == 1)
    jitter = paths.median(np.abs(paths.change(paths.step)), in_a_row) / np.sqrt(12 * np.log(2))
    gain = -np.expm1(-paths.interval / settings.averaging_time)
    noise = jitter * gain / paths.interval * np.sqrt(2 / (2 - gain))  # what is left of it in V(t)
    creep = _MIN_TRAVEL * paths.mean(major, np.isfinite(major)) / max(_GLANCE, paths.interval)
    return np.fmax(_NOISE_MARGIN * noise, creep)


def _spins(paths: _Paths, body: Complexes, has_axis: Mask, too_slow: Mask) -> Mask:
    """The cells that turn steadily while going nowhere. They are not at rest, so slowness is no excuse."""
    turning = has_axis & np.roll(has_axis, 1) & (paths.advance > 0)
    turns = np.where(turning, np.angle(body * np.roll(body, 1).conj()) / 2, 0)
    # A flickering axis also gets around, but only as far as a random walk does.
    is_steady = np.abs(paths.total(turns)) > np.maximum(np.pi, 3 * np.sqrt(paths.total(turns**2)))
    return is_steady & (paths.mean(too_slow, has_axis) > 0.5)


def _as_axes(vectors: Complexes) -> Complexes:
    """Directions with their angles doubled, so that opposite ones become equal."""
    squares = vectors**2
    return np.divide(squares, np.abs(squares), out=np.ones_like(squares), where=np.abs(squares) > 1e-200)


def _circular_correlation(paths: _Paths, body: Complexes, motion: Complexes, rows: Mask) -> Floats:
    """Fisher and Lee's coefficient, which needs no mean direction and so suits cells that circle."""

    def power(values: Complexes) -> Floats:
        return np.abs(paths.mean(values, rows)) ** 2

    spreads = 1 - np.array([power(body**2), power(motion**2)])
    scale = np.sqrt(np.where(spreads > 1e-9, spreads, np.nan).prod(axis=0))
    return np.clip((power(body * motion.conj()) - power(body * motion)) / scale, -1, 1)


def _best_lag(
    paths: _Paths, body: Complexes, has_axis: Mask, motion: Complexes, rows: Mask, memory: float
) -> Floats:
    """The delay (s) of the motion behind the axis at which the two agree best; NaN without a clear one."""
    longest = paths.sizes.max(initial=1)
    stride = int(np.clip(np.rint(_MEMORY * memory / paths.interval / _LAG_STEPS), 1, longest))
    reach = int(np.clip(np.ceil(_MEMORY * memory / paths.interval / stride), 3, _LAG_STEPS))
    lags = stride * np.arange(-reach, reach + 1)
    # All rows share one clock, on which no lag reaches from one track into the next.
    clock = np.cumsum(np.where(paths.advance > 0, np.minimum(paths.advance, lags[-1] + 1), lags[-1] + 1))
    scores = []
    for lag in lags:
        then = np.minimum(np.searchsorted(clock, clock - lag), len(clock) - 1)
        paired = rows & has_axis[then] & (clock[then] == clock - lag)
        scores.append(paths.mean((motion * body[then].conj()).real, paired))
    return (_peak(np.array(scores)) - reach) * stride * paths.interval


def _peak(scores: Floats) -> Floats:
    """Where each column has its maximum, between rows by a parabola; NaN if it is flat or at an end."""
    best = np.nan_to_num(scores, nan=-2).argmax(axis=0)
    padded = np.pad(scores, ((1, 1), (0, 0)), constant_values=np.nan)
    before, peak, after = (padded[best + offset, np.arange(len(best))] for offset in range(3))
    is_clear = (peak > np.fmin.reduce(scores) + _FLAT) & (peak > 0) & (before + after < 2 * peak)
    return best + (after - before) / np.where(is_clear, 2 * (2 * peak - before - after), np.nan)


def _best_memory(paths: _Paths, body: Complexes, rows: Mask, memory: float) -> Floats:
    """The T (s) at which V(t) follows the axis best, judged on the same frames for all; NaN if none does."""
    memories = max(memory, paths.interval) * _MEMORY_FACTORS
    memories = memories[memories >= paths.interval / 4]  # below that, V(t) is the last step whatever T is
    motions = (_as_axes(paths.running_velocity(trial)) for trial in memories)
    scores = np.array([paths.mean((motion * body.conj()).real, rows) for motion in motions])
    scores[memories[:, None] > paths.total(paths.advance) * paths.interval / 3] = np.nan
    highest = np.fmax.reduce(scores)
    is_clear = (highest > np.fmin.reduce(scores) + _FLAT) & (highest > 0)
    return np.where(is_clear, memories[np.nan_to_num(scores, nan=-2).argmax(axis=0)], np.nan)
