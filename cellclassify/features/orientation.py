"""Whether each cell moves along its long axis.

The long axis of the cell's fitted ellipse is compared with the direction of its running-average velocity,
V(t). That is the mean of the cell's past velocity, with weights that decay exponentially over the averaging
time T. The averaging hides the rocking of the flagellar beat.

All tracks of a recording are handled at once, so that thousands of them need no loop. Points and directions
in the image are complex numbers. The two ends of an axis cannot be told apart, so an axis is stored as
exp(2i·angle), which is the same for both.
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

# V(t) starts from zero, so it is not used during a run-in of this many averaging times. After the run-in, the
# initial zero has a weight of under 5%.
_RUN_IN = 3
# A cell is at rest if it moves less than `_MIN_TRAVEL` times its length in `_REST_TIME` seconds, or in one
# frame if that takes longer. Both were set by hand.
_MIN_TRAVEL, _REST_TIME = 0.01, 0.1
_NOISE_MARGIN = 3  # The jitter of a resting cell exceeds this many standard deviations in 1% of its frames.
_LAG_STEPS = 10  # The delay between axis and motion is tried at this many values on each side of zero.
_TIME_FACTORS = 2.0 ** np.arange(-4, 5)  # These multiples of T are tried as the averaging time.
# Axis and motion agree best where the mean of cos(2·error) is highest. No best delay or averaging time is
# reported if that mean varies by less than this, which corresponds to under half a degree.
_FLAT = 1e-4


@dataclass(frozen=True)
class OrientationCheck:
    """A recording's rows of orientation.csv and of running_average.csv."""

    cells: Columns  # one row per track
    frames: Columns  # one row per row of the recording


class _Paths:
    """The rows of all tracks, with sums, means and medians by track. `cell` numbers the track of each row."""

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
        """V(t) with the averaging time `memory`. It is exact if the cell moves straight between frames."""
        elapsed = self.advance * self.interval
        gain = np.where(self.advance > 0, -np.expm1(-elapsed / memory), 1)
        drive = gain / np.maximum(elapsed, self.interval) * self.step
        # The recursion is V[i] - (1 - gain[i]) V[i-1] = drive[i]. An ordinary filter cannot compute it,
        # because gaps change the gain. So it is solved as a banded linear system.
        bands = np.ones((2, len(gain)), complex, order="F")
        bands[1] = np.roll(gain, -1) - 1
        return ztbsv(1, bands, drive, lower=1, diag=1) if len(drive) else drive

    def total(self, values: NDArray[Any]) -> NDArray[Any]:
        """The sum over each cell's rows. For a mask, that is the number of true rows."""
        return np.add.reduceat(values, self.starts, dtype=np.result_type(values, int))

    def mean(self, values: NDArray[Any], rows: Mask) -> NDArray[Any]:
        """Each cell's mean over the chosen rows, NaN if it has none."""
        with np.errstate(invalid="ignore"):
            return self.total(np.where(rows, values, 0)) / self.total(rows)

    def median(self, values: Floats, rows: Mask) -> Floats:
        """Each cell's median over the chosen rows, NaN if it has none."""
        return pd.Series(np.where(rows, values, np.nan)).groupby(self.cell).median().to_numpy()


def compare_orientation(recording: Recording, settings: OrientationSettings) -> OrientationCheck:
    """Compare each cell's long axis with the direction of V(t). Swimming backwards counts as agreement."""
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
        cells["best_averaging_time"] = _best_averaging_time(paths, body, ample, memory)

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
    """Split complex vectors into columns for x and y. A coordinate that the tracks lack stays NaN."""
    parts = {"x": vectors.real, "y": vectors.imag}
    return {name + axis: np.where(np.isnan(tracks[axis]), np.nan, part) for axis, part in parts.items()}


def _run_in(paths: _Paths, memory: float) -> Mask:
    """The rows where V(t) has not settled yet, after a track's start or a gap longer than `memory`."""
    is_fresh = (paths.advance == 0) | ((paths.advance - 1) * paths.interval > memory)
    clock = np.cumsum(np.where(is_fresh, 1, paths.advance))
    age = clock - np.maximum.accumulate(np.where(is_fresh, clock, 0))
    return age * paths.interval < _RUN_IN * memory * (1 - 1e-9)


def _least_speed(paths: _Paths, major: Floats, settings: OrientationSettings) -> Floats:
    """For each cell, the speed below which V(t) could be only localization noise or a slight rocking."""
    if settings.orientation_min_speed is not None:
        return np.full(len(paths.ids), settings.orientation_min_speed)
    # Steady motion drops out of the second difference. Noise of σ per axis gives it a median of σ √(12 ln 2).
    in_a_row = (paths.advance == 1) & (np.roll(paths.advance, 1) == 1)
    jitter = paths.median(np.abs(paths.change(paths.step)), in_a_row) / np.sqrt(12 * np.log(2))
    gain = -np.expm1(-paths.interval / settings.averaging_time)
    noise = jitter * gain / paths.interval * np.sqrt(2 / (2 - gain))  # the jitter that remains in V(t)
    creep = _MIN_TRAVEL * paths.mean(major, np.isfinite(major)) / max(_REST_TIME, paths.interval)
    return np.fmax(_NOISE_MARGIN * noise, creep)


def _spins(paths: _Paths, body: Complexes, has_axis: Mask, too_slow: Mask) -> Mask:
    """Mark the cells that spin on the spot. They are not at rest, so they count even if they are slow."""
    turning = has_axis & np.roll(has_axis, 1) & (paths.advance > 0)
    turns = np.where(turning, np.angle(body * np.roll(body, 1).conj()) / 2, 0)
    # Noise also turns the measured axis, but only as a random walk. A spin must get clearly further.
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
    """By how many seconds the motion trails the axis when the two agree best, or NaN if that is unclear."""
    longest = paths.sizes.max(initial=1)
    stride = int(np.clip(np.rint(_RUN_IN * memory / paths.interval / _LAG_STEPS), 1, longest))
    reach = int(np.clip(np.ceil(_RUN_IN * memory / paths.interval / stride), 3, _LAG_STEPS))
    lags = stride * np.arange(-reach, reach + 1)
    # The tracks are laid end to end on one time axis, so far apart that no lag reaches from one to the next.
    clock = np.cumsum(np.where(paths.advance > 0, np.minimum(paths.advance, lags[-1] + 1), lags[-1] + 1))
    scores = []
    for lag in lags:
        then = np.minimum(np.searchsorted(clock, clock - lag), len(clock) - 1)
        paired = rows & has_axis[then] & (clock[then] == clock - lag)
        scores.append(paths.mean((motion * body[then].conj()).real, paired))
    return (_peak(np.array(scores)) - reach) * stride * paths.interval


def _peak(scores: Floats) -> Floats:
    """The row of each column's maximum, refined by a parabola. It is NaN without a clear interior peak."""
    best = np.nan_to_num(scores, nan=-2).argmax(axis=0)
    padded = np.pad(scores, ((1, 1), (0, 0)), constant_values=np.nan)
    before, peak, after = (padded[best + offset, np.arange(len(best))] for offset in range(3))
    is_clear = (peak > np.fmin.reduce(scores) + _FLAT) & (peak > 0) & (before + after < 2 * peak)
    return best + (after - before) / np.where(is_clear, 2 * (2 * peak - before - after), np.nan)


def _best_averaging_time(paths: _Paths, body: Complexes, rows: Mask, memory: float) -> Floats:
    """The averaging time, in seconds, at which V(t) follows the axis best, or NaN if that is unclear."""
    memories = max(memory, paths.interval) * _TIME_FACTORS
    memories = memories[memories >= paths.interval / 4]  # With any shorter time, V(t) is the last step.
    motions = (_as_axes(paths.running_velocity(trial)) for trial in memories)
    scores = np.array([paths.mean((motion * body.conj()).real, rows) for motion in motions])
    scores[memories[:, None] > paths.total(paths.advance) * paths.interval / 3] = np.nan
    highest = np.fmax.reduce(scores)
    is_clear = (highest > np.fmin.reduce(scores) + _FLAT) & (highest > 0)
    return np.where(is_clear, memories[np.nan_to_num(scores, nan=-2).argmax(axis=0)], np.nan)
