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

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage
from scipy.special import stdtrit

from cellclassify.features.modes import fit_model
from cellclassify.features.summary import DriftSummary
from cellclassify.features.thresholds import FEWEST_PASSIVE, LEVEL
from cellclassify.features.tracks import Complexes, Indices, Mask, Track
from cellclassify.recording import FLAG_COLUMNS, Columns, Floats, Recording
from cellclassify.spool import spooled_table

# Swimming outgrows localization noise within this many steps, and Brownian motion within this many seconds.
# Both were chosen on simulated flows beside slow swimmers.
_MIN_STEPS, _MIN_TIME = 8, 0.15
_MOST_ROWS = 400_000  # A sample of the tracks with this many rows measures the drift well enough.
_ROUNDS = 8  # The weights have settled after this many rounds.
# In four times as long, the MSD of a swimmer grows by 16, and that of a random walk by 4. The blur of a long
# exposure raises the latter to at most 4.6, and this limit leaves a margin above that.
_MAX_GROWTH = 5.5
_WINDOWS = (1, 3, 9, 27, 81, 243)  # The common step may be averaged over any of these numbers of frames.
_MIN_KNOCK = 6.0  # Normal noise exceeds this many standard deviations once in a hundred million frames.


@dataclass(frozen=True)
class Drift:
    """The common motion of one recording. Positions are complex numbers, x + iy."""

    frames: Indices  # those in which there is any track, in order
    stage: Complexes  # the displacement of everything, by each of `frames`
    flow: Complexes  # the further displacement of all that is not `stuck`
    stuck: Indices  # track ids
    summary: DriftSummary

    def corrected(self, tracks: Columns) -> Columns:
        """The columns that change when this motion is taken out. The steps of a knock are marked as wild."""
        places = np.searchsorted(self.frames, tracks["frame"])
        shift = self.stage[places] + self.flow[places] * ~np.isin(tracks["track_id"], self.stuck)
        wild = np.isin(tracks["frame"], self.summary.knocks) | (tracks.get("wild", 0) > 0)
        return {"x": tracks["x"] - shift.real, "y": tracks["y"] - shift.imag, "wild": wild.astype(np.int8)}


def without_drift(recording: Recording, drifts: Mapping[str, Drift]) -> Recording:
    """The recording without the flow, drift and knocks that `drifts` has for its source."""
    drift = drifts.get(recording.source)
    if not drift or not (drift.summary.speed or drift.summary.knocks):
        return recording
    changed = spooled_table(drift.corrected(part.tracks) for part in recording.portions())
    return replace(recording, tracks=recording.tracks | changed)


@dataclass(frozen=True)
class _Steps:
    """Steps between successive frames, in the order of their tracks."""

    track: Indices  # into the recording's distinct ids
    frame: Indices  # into its distinct frames, of the frame that the step leads into
    step: Complexes
    n_tracks: int
    n_frames: int
    dt: float

    def take(self, rows: Mask) -> "_Steps":
        return replace(self, track=self.track[rows], frame=self.frame[rows], step=self.step[rows])

    def by_frame(self, values: NDArray[np.inexact]) -> Complexes:
        """The sum of a value for each step, in each frame."""
        x, y = (np.bincount(self.frame, part, self.n_frames) for part in (values.real, values.imag))
        return x + 1j * y

    def medians(self) -> Complexes:
        """The median step into each frame."""
        medians = pd.DataFrame(np.c_[self.step.real, self.step.imag]).groupby(self.frame).median()
        return medians.reindex(range(self.n_frames), fill_value=0.0).to_numpy() @ [1, 1j]

    def mean_squares(self, steps: Complexes, lag: int) -> Floats:
        """Each track's mean squared sum of `lag` of these steps, or NaN if it has too few."""
        path, is_within = np.cumsum(steps), self.track[lag:] == self.track[:-lag]
        tracks, sums = self.track[lag:][is_within], (path[lag:] - path[:-lag])[is_within]
        counts = np.bincount(tracks, minlength=self.n_tracks)
        return np.bincount(tracks, np.abs(sums) ** 2, self.n_tracks) / np.where(counts, counts, np.nan)


def measure_drift(recording: Recording) -> Drift | None:
    """The common motion of a recording in x and y. None if it has too few tracks, or lacks either axis."""
    tracks = recording.tracks
    ids, frames = np.unique(tracks["track_id"]), np.unique(tracks["frame"])
    if len(ids) < FEWEST_PASSIVE or not np.isfinite(tracks["x"] + tracks["y"]).any():
        return None
    track = np.searchsorted(ids, tracks["track_id"])
    rows = np.flatnonzero(track % -(-len(track) // _MOST_ROWS) == 0)
    step = np.diff(tracks["x"][rows] + 1j * tracks["y"][rows])
    usable = (np.diff(track[rows]) == 0) & (np.diff(tracks["frame"][rows]) == 1) & np.isfinite(step)
    for flag in tracks.keys() & FLAG_COLUMNS:
        usable &= ~(tracks[flag][rows[1:]] > 0)
    later = rows[1:][usable]
    frame = np.searchsorted(frames, tracks["frame"][later])
    steps = _Steps(track[later], frame, step[usable], len(ids), len(frames), 1 / recording.fps)

    is_knock = _find_knocks(steps)
    steps = steps.take(~is_knock[steps.frame])
    stage, group = _find_passive(steps)
    flow, is_stuck = np.zeros_like(stage), np.zeros_like(group)
    while group.any() and not flow.any():  # A group that does not move against the first is stuck too.
        is_stuck |= group
        rest = replace(steps, step=steps.step - stage[steps.frame]).take(~is_stuck[steps.track])
        flow, group = _find_passive(rest)
    velocity = (stage + flow)[steps.frame] * recording.fps if len(steps.frame) else np.zeros(1, complex)
    summary = DriftSummary(
        n_passive=int(is_stuck.sum() + group.sum()),
        speed=float(np.abs(velocity).mean()),
        velocity=(float(velocity.mean().real), float(velocity.mean().imag)),
        knocks=tuple(frames[is_knock].tolist()),
    )
    return Drift(frames, stage.cumsum(), flow.cumsum(), ids[is_stuck], summary)


def _find_knocks(steps: _Steps) -> Mask:
    """The frames into which nearly all tracks take the same unusual step."""
    if not len(steps.step):
        return np.zeros(steps.n_frames, bool)
    medians, usual = steps.medians(), np.median(steps.step.real) + 1j * np.median(steps.step.imag)
    deviation = np.median(np.abs(steps.step - usual)) / np.sqrt(2 * np.log(2))  # of one coordinate
    excess = np.abs(medians - usual)
    # A track takes part if its own step is much nearer to the common one than to the usual one.
    takes_part = np.abs(steps.step - medians[steps.frame]) < excess[steps.frame] / 2
    n_taking_part, n_present = (np.bincount(steps.frame, one, steps.n_frames) for one in (takes_part, None))
    is_shared = n_taking_part >= np.maximum(FEWEST_PASSIVE, 0.8 * n_present)
    return is_shared & (excess > _MIN_KNOCK * deviation) & (deviation > 0)


def _find_passive(steps: _Steps) -> tuple[Complexes, Mask]:
    """`_common_steps`, searched for from rest and then from the median step, which taxis would mislead."""
    common, is_passive = _common_steps(steps, np.zeros(steps.n_frames, complex))
    return (common, is_passive) if is_passive.any() else _common_steps(steps, steps.medians())


def _common_steps(steps: _Steps, start: Complexes) -> tuple[Complexes, Mask]:
    """The step that the passive tracks share in each frame, and which tracks they are."""
    nothing = np.zeros(steps.n_frames, complex), np.zeros(steps.n_tracks, bool)
    errors = steps.step - start[steps.frame]
    usual_length = np.median(np.bincount(steps.track)[steps.track]) if len(errors) else 0
    lag = max(_MIN_STEPS, round(min(_MIN_TIME / steps.dt, usual_length / 4)))
    for _ in range(_ROUNDS):
        squares = steps.mean_squares(errors, lag)
        if np.sum(squares >= 0) < FEWEST_PASSIVE:
            return nothing
        # No track weighs more than the third closest, so that the mean cannot collapse onto one of them.
        least = np.sort(squares)[FEWEST_PASSIVE - 1] + 1e-12 * np.nanmax(squares) + 1e-100
        weights = np.nan_to_num(least / np.maximum(squares, least))[steps.track] ** 2
        errors = steps.step - _mean_of_others(steps, weights, 1)
    # Of many swimmers in taxis, some keep close to the mean by chance. So the group is widened until few
    # tracks lie just beyond it.
    squares, limit = steps.mean_squares(errors, lag), 4 * least
    while np.sum(squares <= 4 * limit) > 2 * np.sum(squares <= limit):
        limit *= 4
    is_passive = squares <= limit
    if is_passive.sum() < FEWEST_PASSIVE or not _only_tremble(steps, errors, is_passive):
        return nothing

    # Averaging over frames lowers the noise of a steady drift. Cross-validation chooses the window.
    passive = steps.take(is_passive[steps.track])
    least = max(least, np.median(squares[is_passive]))
    weights = (least / np.maximum(squares, least))[passive.track]
    before = passive.mean_squares(passive.step, lag)[is_passive] + least / 100

    def improvement(window: int) -> Floats:
        errors = passive.step - _mean_of_others(passive, weights, window)
        return np.log(before / (passive.mean_squares(errors, lag)[is_passive] + least / 100))

    gains = improvement(window := max(_WINDOWS, key=lambda window: improvement(window).mean()))
    # Taking the drift out must lower the passive things' MSD significantly.
    if gains.mean() <= stdtrit(len(gains) - 1, 1 - LEVEL / 2) * gains.std(ddof=1) / np.sqrt(len(gains)):
        return nothing[0], is_passive
    if _are_beating(passive, errors[is_passive[steps.track]]):
        return nothing
    sums, totals, counts = (
        _running_sum(passive.by_frame(each), window) for each in (weights * passive.step, weights, weights**0)
    )
    # Where fewer than two passive things are in view, the best guess is the mean drift.
    is_known, mean = counts.real > 1.5 * (window + 1) / 2, sums.sum() / totals.sum()
    return np.divide(sums, totals, out=np.full_like(sums, mean), where=is_known), is_passive


def _only_tremble(steps: _Steps, errors: Complexes, group: Mask) -> bool:
    """Whether the typical track of a group spreads no faster than a random walk, at every time scale."""
    lengths, lag = np.bincount(steps.track, minlength=steps.n_tracks), 2
    while (long := group & (lengths >= 8 * lag)).sum() >= FEWEST_PASSIVE:
        short, longer = (steps.mean_squares(errors, each)[long] + 1e-100 for each in (lag, 4 * lag))
        error = 2 * np.sqrt(lag / lengths[long].sum())  # of the logarithm of the median growth
        if np.median(longer / short) > _MAX_GROWTH * np.exp(2 * error):
            return False
        lag *= 2
    return lag > 2


def _are_beating(steps: _Steps, errors: Complexes) -> bool:
    """Whether most of the longest tracks oscillate about the common motion.

    In a short film, the beat of a few swimmers that happen to head one way hides how they drift apart.
    """
    longest = np.argsort(-np.bincount(steps.track), kind="stable")[:FEWEST_PASSIVE]
    n_beating = 0
    for track in longest:
        path = errors[steps.track == track].cumsum()
        model = fit_model(Track("", track, len(path), np.nan, steps.dt, 0, np.c_[path.real, path.imag]))
        n_beating += bool(model and model.modes("oscillation"))
    return 2 * n_beating > len(longest)


def _mean_of_others(steps: _Steps, weights: Floats, window: int) -> Complexes:
    """For each step, the weighted mean step of all other tracks in the frames around it."""
    # A gap between the tracks keeps each track's own running sums apart from the next one's.
    is_next = np.diff(steps.track, prepend=-1) == 0
    places = np.where(is_next, np.diff(steps.frame, prepend=0), window).cumsum()
    parts = []
    for values in (weights * steps.step, weights):
        own = np.zeros(places[-1] + 1, complex)
        own[places] = values
        of_all = _running_sum(steps.by_frame(values), window)[steps.frame]
        parts.append(of_all - _running_sum(own, window)[places])
    return np.where(parts[1].real > 1e-9, parts[0], 0) / np.maximum(parts[1].real, 1e-9)


def _running_sum(values: Complexes, window: int) -> Complexes:
    return values if window == 1 else window * ndimage.uniform_filter1d(values, window, mode="constant")
