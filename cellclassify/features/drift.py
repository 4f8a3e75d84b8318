"""What moves everything in a recording: a flow, a drifting or shaking stage, or a knock.

It is measured from the passive things, which do not swim. They move in lockstep apart from their trembling,
while swimmers each go their own way, even in taxis. So the common step in each frame is a mean that weighs
each track by how closely it keeps to the others, found by iteratively reweighted least squares. The tracks
that keep closest to it are passive if, against that mean, they spread no faster than a random walk and
show no beat. Without such a group nothing is taken out.

Dirt that sticks to the glass shows the stage, and things that float show the flow on top of that. So the
search is repeated among the remaining tracks.

A knock is too sudden to subtract, and needs no passive things: all tracks take the same unusual step at once.
Such steps are left out.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage
from scipy.special import stdtrit

from cellclassify.features import thresholds
from cellclassify.features.modes import fit_model
from cellclassify.features.summary import DriftSummary
from cellclassify.features.tracks import Track
from cellclassify.recording import FLAG_COLUMNS, Columns, Floats, Recording
from cellclassify.spool import spooled_table

# Swimming outgrows localization noise within this many steps, and Brownian motion within this many seconds.
_FEWEST_STEPS, _SHORTEST_TIME = 8, 0.15
_MOST_ROWS = 400_000  # A sample of the tracks with this many rows measures the drift well enough.
_LONGEST_FIT = 1000  # steps
_ROUNDS = 8
_FURTHER_GROUPS = 2
# In four times as long, the MSD of a random walk grows by 4, with motion blur by up to this, and that of a
# swimmer by 16.
_BROWNIAN_GROWTH = 5.5
_WINDOWS = (1, 3, 9, 27, 81, 243)  # frames, over which the common step may be averaged
_LEVEL = 0.005  # Taking the drift out must lower the passive things' MSD significantly.


@dataclass(frozen=True)
class Drift:
    """The common motion of one recording. Positions are complex numbers, x + iy."""

    frames: NDArray[np.int64]  # those in which there is any track, in order
    stage: NDArray[np.complex128]  # the displacement of everything, by each of `frames`
    flow: NDArray[np.complex128]  # the further displacement of all that is not `stuck`
    stuck: NDArray[np.int64]  # track ids
    knocks: NDArray[np.int64]  # the frames that a knock leads into
    summary: DriftSummary

    def corrected(self, recording: Recording) -> Recording:
        """The recording without this motion. The steps of a knock are marked as wild."""
        changed = spooled_table(self._corrected_columns(part.tracks) for part in recording.portions())
        return replace(recording, tracks=recording.tracks | changed)

    def _corrected_columns(self, tracks: Columns) -> Columns:
        places = np.searchsorted(self.frames, tracks["frame"])
        shift = self.stage[places] + self.flow[places] * ~np.isin(tracks["track_id"], self.stuck)
        wild = np.isin(tracks["frame"], self.knocks) | (tracks.get("wild", 0) > 0)
        return {"x": tracks["x"] - shift.real, "y": tracks["y"] - shift.imag, "wild": wild.astype(np.int8)}


@dataclass(frozen=True)
class _Steps:
    """Steps between successive frames, in the order of their tracks."""

    track: NDArray[np.intp]  # an index into the recording's distinct ids
    frame: NDArray[np.intp]  # an index into its distinct frames, of the frame that the step leads into
    step: NDArray[np.complex128]
    n_tracks: int
    n_frames: int
    dt: float

    def take(self, rows: NDArray[np.bool_]) -> "_Steps":
        return replace(self, track=self.track[rows], frame=self.frame[rows], step=self.step[rows])

    def by_frame(self, values: NDArray[np.complex128] | Floats) -> NDArray[np.complex128]:
        """The sum of a value for each step, in each frame."""
        real, imaginary = (
            np.bincount(self.frame, part, self.n_frames) for part in (values.real, values.imag)
        )
        return real + 1j * imaginary

    def mean_squares(self, steps: NDArray[np.complex128], lag: int) -> Floats:
        """Each track's mean squared sum of `lag` of these steps, or NaN if it has too few."""
        path = np.cumsum(steps)
        is_within = (
            self.track[lag:] == self.track[: len(path) - lag] if len(path) > lag else np.zeros(0, bool)
        )
        tracks, sums = self.track[lag:][is_within], (path[lag:] - path[: len(is_within)])[is_within]
        counts = np.bincount(tracks, minlength=self.n_tracks)
        return np.bincount(tracks, np.abs(sums) ** 2, self.n_tracks) / np.where(counts, counts, np.nan)


def measure_drift(recording: Recording) -> Drift | None:
    """The common motion of a recording in x and y. None if it has too few tracks, or lacks either axis."""
    tracks = recording.tracks
    ids, frames = np.unique(tracks["track_id"]), np.unique(tracks["frame"])
    if len(ids) < thresholds.FEWEST_PASSIVE or not np.isfinite(tracks["x"] + tracks["y"]).any():
        return None
    track = np.searchsorted(ids, tracks["track_id"])
    rows = np.flatnonzero(track % -(-len(track) // _MOST_ROWS) == 0)
    step = np.diff(tracks["x"][rows] + 1j * tracks["y"][rows])
    usable = (np.diff(track[rows]) == 0) & (np.diff(tracks["frame"][rows]) == 1) & np.isfinite(step)
    for flag in tracks.keys() & FLAG_COLUMNS:
        usable &= ~(tracks[flag][rows[1:]] > 0)
    later = rows[1:][usable]
    steps = _Steps(
        track[later],
        np.searchsorted(frames, tracks["frame"][later]),
        step[usable],
        len(ids),
        len(frames),
        1 / recording.fps,
    )

    medians, is_knock = _medians_and_knocks(steps)
    steps = steps.take(~is_knock[steps.frame])
    stage, is_stuck = _find_passive(steps, medians)
    flow, is_floating = np.zeros_like(stage), np.zeros_like(is_stuck)
    for _ in range(_FURTHER_GROUPS if is_stuck.any() else 0):
        is_stuck |= is_floating  # That group did not move against the first.
        rest = replace(steps, step=steps.step - stage[steps.frame]).take(~is_stuck[steps.track])
        flow, is_floating = _find_passive(rest, _medians_and_knocks(rest)[0])
        if flow.any() or not is_floating.any():
            break
    velocity = (stage + flow)[steps.frame] * recording.fps if len(steps.frame) else np.zeros(1, complex)
    summary = DriftSummary(
        n_passive=int(is_stuck.sum() + is_floating.sum()),
        speed=float(np.abs(velocity).mean()),
        velocity=(float(velocity.mean().real), float(velocity.mean().imag)),
        knocks=tuple(frames[is_knock].tolist()),
    )
    return Drift(frames, stage.cumsum(), flow.cumsum(), ids[is_stuck], frames[is_knock], summary)


def _medians_and_knocks(steps: _Steps) -> tuple[NDArray[np.complex128], NDArray[np.bool_]]:
    """The median step into each frame, and whether it is a knock."""
    parts = pd.DataFrame({"x": steps.step.real, "y": steps.step.imag}).groupby(steps.frame).median()
    medians = np.zeros(steps.n_frames, complex)
    medians[parts.index] = parts["x"] + 1j * parts["y"]
    if not len(parts):
        return medians, np.zeros(steps.n_frames, bool)
    usual = np.median(steps.step.real) + 1j * np.median(steps.step.imag)
    deviation = np.median(np.abs(steps.step - usual)) / np.sqrt(2 * np.log(2))  # of one coordinate
    excess = np.abs(medians - usual)
    # A track takes part if its own step is much nearer to the common one than to the usual one.
    takes_part = np.abs(steps.step - medians[steps.frame]) < excess[steps.frame] / 2
    n_taking_part, n_present = (
        steps.by_frame(takes_part.astype(float)).real,
        steps.by_frame(np.ones(len(takes_part))).real,
    )
    is_shared = n_taking_part >= np.maximum(thresholds.FEWEST_PASSIVE, 0.8 * n_present)
    is_knock = is_shared & (excess > thresholds.KNOCK * deviation) & (deviation > 0)
    return np.where(is_knock, usual, medians), is_knock


def _find_passive(
    steps: _Steps, medians: NDArray[np.complex128]
) -> tuple[NDArray[np.complex128], NDArray[np.bool_]]:
    """`_common_steps`, searched for from rest and then from the median step, which taxis would mislead."""
    common, is_passive = _common_steps(steps, 0 * medians)
    return (common, is_passive) if is_passive.any() else _common_steps(steps, medians)


def _common_steps(
    steps: _Steps, start: NDArray[np.complex128]
) -> tuple[NDArray[np.complex128], NDArray[np.bool_]]:
    """The step that the passive tracks share in each frame, and which tracks they are."""
    nothing = np.zeros(steps.n_frames, complex), np.zeros(steps.n_tracks, bool)
    errors = steps.step - start[steps.frame]
    usual_length = np.median(np.bincount(steps.track)[steps.track]) if len(errors) else 0
    lag = max(_FEWEST_STEPS, round(min(_SHORTEST_TIME / steps.dt, usual_length / 4)))
    for _ in range(_ROUNDS):
        squares = steps.mean_squares(errors, lag)
        if np.sum(squares >= 0) < thresholds.FEWEST_PASSIVE:
            return nothing
        # No track weighs more than the third closest, so that the mean cannot collapse onto one of them.
        least = np.sort(squares)[thresholds.FEWEST_PASSIVE - 1] + 1e-12 * np.nanmax(squares) + 1e-100
        weights = np.nan_to_num(least / np.maximum(squares, least))[steps.track] ** 2
        errors = steps.step - _mean_of_others(steps, weights, 1)
    # Of many swimmers in taxis, some keep close to the mean by chance. So the group is widened until few
    # tracks lie just beyond it.
    squares, limit = steps.mean_squares(errors, lag), 4 * least
    while np.sum(squares <= 4 * limit) > 2 * np.sum(squares <= limit):
        limit *= 4
    is_passive = squares <= limit
    if is_passive.sum() < thresholds.FEWEST_PASSIVE or not _only_tremble(steps, errors, is_passive):
        return nothing

    # Averaging over frames lowers the noise of a steady drift. Cross-validation chooses the window.
    passive = steps.take(is_passive[steps.track])
    least = max(least, np.median(squares[is_passive]))
    weights = (least / np.maximum(squares, least))[passive.track]

    before = passive.mean_squares(passive.step, lag)[is_passive] + least / 100

    def improvement(window: int) -> Floats:
        errors = passive.step - _mean_of_others(passive, weights, window)
        return np.log(before / (passive.mean_squares(errors, lag)[is_passive] + least / 100))

    window, gains = max(
        ((window, improvement(window)) for window in _WINDOWS), key=lambda pair: pair[1].mean()
    )
    if gains.mean() <= stdtrit(len(gains) - 1, 1 - _LEVEL) * gains.std(ddof=1) / np.sqrt(len(gains)):
        return nothing[0], is_passive
    if _are_beating(passive, errors[is_passive[steps.track]]):
        return nothing
    sums, totals, counts = (
        _running_sum(passive.by_frame(each), window) for each in (weights * passive.step, weights, weights**0)
    )
    # Where fewer than two passive things are in view, the best guess is the mean drift.
    is_known, mean = counts.real > 1.5 * (window + 1) / 2, sums.sum() / totals.sum()
    return np.divide(sums, totals, out=np.full_like(sums, mean), where=is_known), is_passive


def _only_tremble(steps: _Steps, errors: NDArray[np.complex128], group: NDArray[np.bool_]) -> bool:
    """Whether the typical track of a group spreads no faster than a random walk, at every time scale."""
    lengths, lag = np.bincount(steps.track, minlength=steps.n_tracks), 2
    while (long := group & (lengths >= 8 * lag)).sum() >= thresholds.FEWEST_PASSIVE:
        short, longer = (steps.mean_squares(errors, each)[long] + 1e-100 for each in (lag, 4 * lag))
        error = 2 * np.sqrt(lag / lengths[long].sum())  # of the logarithm of the median growth
        if np.median(longer / short) > _BROWNIAN_GROWTH * np.exp(2 * error):
            return False
        lag *= 2
    return lag > 2


def _are_beating(steps: _Steps, errors: NDArray[np.complex128]) -> bool:
    """Whether most of the longest tracks oscillate about the common motion.

    In a short film, the beat of a few swimmers that happen to head one way hides how they drift apart.
    """
    longest = np.argsort(-np.bincount(steps.track), kind="stable")[: thresholds.FEWEST_PASSIVE]
    n_beating = 0
    for track in longest:
        path = errors[steps.track == track][:_LONGEST_FIT].cumsum()
        model = fit_model(Track("", track, len(path), np.nan, steps.dt, 0, np.c_[path.real, path.imag]))
        n_beating += bool(model and model.modes("oscillation"))
    return 2 * n_beating > len(longest)


def _mean_of_others(steps: _Steps, weights: Floats, window: int) -> NDArray[np.complex128]:
    """For each step, the weighted mean step of all other tracks in the frames around it."""
    # A gap between the tracks keeps each track's own running sums apart from the next one's.
    is_next = np.diff(steps.track, prepend=-1) == 0
    places = np.where(is_next, np.diff(steps.frame, prepend=0), window).cumsum()
    parts = []
    for values in (weights * steps.step, weights):
        own = np.zeros(places[-1] + 1, complex)
        own[places] = values
        parts.append(
            _running_sum(steps.by_frame(values), window)[steps.frame] - _running_sum(own, window)[places]
        )
    return np.where(parts[1].real > 1e-9, parts[0], 0) / np.maximum(parts[1].real, 1e-9)


def _running_sum(values: NDArray[np.complex128], window: int) -> NDArray[np.complex128]:
    return values if window == 1 else window * ndimage.uniform_filter1d(values, window, mode="constant")
