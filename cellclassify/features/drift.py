"""Motion that is common to everything in a recording: a flow, a drifting or shaking stage, or a knock.

It is measured from passive objects, such as dirt and dead cells. Apart from their Brownian motion, these all
take the same step in each frame. Swimmers take different steps, even in taxis. So the common step is
estimated as a weighted mean, in which a track weighs more the closer it follows the other tracks (iteratively
reweighted least squares). The closest tracks count as passive if, relative to that mean, they spread no
faster than a random walk and show no beat. If there is no such group, nothing is subtracted.

Dirt that sticks to the glass shows the motion of the stage, and objects that float show the flow as well. So
after one passive group has been found, the search is repeated among the remaining tracks.

The common step is the same everywhere in the image. A swirl or a rotation is therefore not subtracted, but
`timecourse.py` detects it, so that the user can be told.

A knock is too sudden to be subtracted accurately, so its steps are left out. Finding it needs no passive
objects, because all tracks take the same unusual step at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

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

# Tracks are compared by their displacement over at least this many frames and this many seconds. By then,
# swimming has outgrown both localization noise and Brownian motion. Both values were chosen on simulated
# flows with slow swimmers.
_MIN_STEPS, _MIN_TIME = 8, 0.15
_MOST_ROWS = 400_000  # In a larger recording, the drift is measured from a sample of the tracks.
_ROUNDS = 8  # The weights of the tracks have settled after this many iterations.
# When the lag is made four times as long, the mean squared displacement (MSD) of a swimmer grows 16-fold, and
# that of a random walk 4-fold. Motion blur raises the latter to at most 4.6. The growth of a passive track's
# MSD must stay below this factor.
_MAX_GROWTH = 5.5
_WINDOWS = (1, 3, 9, 27, 81, 243)  # The common step may be averaged over any of these numbers of frames.
# A knock is a step of at least this many standard deviations. Normal noise exceeds that about once in a
# hundred million frames.
_MIN_KNOCK = 6.0


@dataclass(frozen=True)
class Drift:
    """The common motion of one recording. Positions are complex numbers, x + iy."""

    frames: Indices  # the frames that hold any track, in order
    stage: Complexes  # how far everything has been displaced, up to each of `frames`
    flow: Complexes  # the further displacement of the tracks that are not stuck to the glass
    stuck: Indices  # the ids of the tracks that are stuck to the glass
    summary: DriftSummary

    def corrected(self, tracks: Columns) -> Columns:
        """The positions without this motion, and the column `wild`, which now marks the knocks too."""
        places = np.searchsorted(self.frames, tracks["frame"])
        shift = self.stage[places] + self.flow[places] * ~np.isin(tracks["track_id"], self.stuck)
        wild = np.isin(tracks["frame"], self.summary.knocks) | (tracks.get("wild", 0) > 0)
        return {"x": tracks["x"] - shift.real, "y": tracks["y"] - shift.imag, "wild": wild.astype(np.int8)}


def without_drift(recording: Recording, drifts: Mapping[str, Drift]) -> Recording:
    """The recording without the flow, drift and knocks that `drifts` lists for its source."""
    drift = drifts.get(recording.source)
    if not drift or not (drift.summary.speed or drift.summary.knocks):
        return recording
    changed = spooled_table(drift.corrected(part.tracks) for part in recording.portions())
    return replace(recording, tracks=recording.tracks | changed)


@dataclass(frozen=True)
class _Steps:
    """Displacements between successive frames, sorted by track and then by frame."""

    track: Indices  # an index into the recording's distinct track ids
    frame: Indices  # the frame at which the step ends, as an index into the recording's distinct frames
    step: Complexes
    n_tracks: int
    n_frames: int
    dt: float

    @cached_property
    def lag(self) -> int:
        """The number of steps over which the tracks are compared. It is shortened to suit short tracks."""
        usual_length = np.median(np.bincount(self.track)[self.track]) if len(self.track) else 0
        return max(_MIN_STEPS, round(min(_MIN_TIME / self.dt, usual_length / 4)))

    def take(self, rows: Mask) -> "_Steps":
        return replace(self, track=self.track[rows], frame=self.frame[rows], step=self.step[rows])

    def by_frame(self, values: NDArray[np.inexact]) -> Complexes:
        """Add up, for each frame, an array that has an entry for each step."""
        x, y = (np.bincount(self.frame, part, self.n_frames) for part in (values.real, values.imag))
        return x + 1j * y

    def medians(self) -> Complexes:
        """The median step into each frame."""
        medians = pd.DataFrame(np.c_[self.step.real, self.step.imag]).groupby(self.frame).median()
        return medians.reindex(range(self.n_frames), fill_value=0.0).to_numpy() @ [1, 1j]

    def msd(self, steps: Complexes, lag: int) -> Floats:
        """Each track's MSD at this lag if it took these `steps`. It is NaN for a track that is too short."""
        path, is_within = np.cumsum(steps), self.track[lag:] == self.track[:-lag]
        tracks, sums = self.track[lag:][is_within], (path[lag:] - path[:-lag])[is_within]
        counts = np.bincount(tracks, minlength=self.n_tracks)
        return np.bincount(tracks, np.abs(sums) ** 2, self.n_tracks) / np.where(counts, counts, np.nan)


class _Passive(NamedTuple):
    """A group of passive tracks, and how they move."""

    members: Mask  # by track
    step: Complexes  # Their common step into each frame. It is 0 unless they move significantly.
    is_guessed: Mask  # the frames in which too few of them are in view to show that step


def measure_drift(recording: Recording) -> Drift | None:
    """The common motion of a recording in x and y. None if it has too few tracks, or lacks either axis."""
    tracks = recording.tracks
    ids, frames = np.unique(tracks["track_id"]), np.unique(tracks["frame"])
    if len(ids) < FEWEST_PASSIVE or not np.isfinite(tracks["x"] + tracks["y"]).any():
        return None
    track = np.searchsorted(ids, tracks["track_id"])
    n_samples = -(-len(track) // _MOST_ROWS)
    samples = (_steps_of(recording, track, frames, track % n_samples == n) for n in range(n_samples))
    is_knock = _find_knocks(steps := next(samples))
    steps = steps.take(~is_knock[steps.frame])

    # The first passive group is taken to be stuck to the glass, and shows the motion of the stage. Further
    # groups count as stuck too, until a group is found that moves relative to the stage. That is the flow.
    stage = flow = _find_passive(steps)
    is_stuck = np.zeros(len(ids), bool)
    while flow.members.any() and (flow is stage or not flow.step.any()):
        is_stuck |= flow.members
        rest = replace(steps, step=steps.step - stage.step[steps.frame]).take(~is_stuck[steps.track])
        flow = _find_passive(rest)
    velocity = (stage.step + flow.step)[steps.frame] * recording.fps
    n_steps = max(len(velocity), 1)
    summary = DriftSummary(
        n_passive=int(is_stuck.sum() + flow.members.sum()),
        speed=float(np.abs(velocity).sum() / n_steps),
        velocity=(float(velocity.real.sum() / n_steps), float(velocity.imag.sum() / n_steps)),
        knocks=tuple(frames[is_knock].tolist()),
        guessed_share=float((stage.is_guessed | flow.is_guessed)[steps.frame].sum() / n_steps),
    )
    if flow.step.any():
        # Stuck dirt would seem to swim upstream if the flow were subtracted from it. So far only one sample
        # of the tracks was searched. Any other track counts as stuck if it follows the stage as closely as
        # the known stuck tracks.
        limit = np.nanmax(steps.msd(steps.step - stage.step[steps.frame], steps.lag)[is_stuck])
        for others in (one.take(~is_knock[one.frame]) for one in samples):
            is_stuck |= others.msd(others.step - stage.step[others.frame], steps.lag) <= limit
    return Drift(frames, stage.step.cumsum(), flow.step.cumsum(), ids[is_stuck], summary)


def _steps_of(recording: Recording, track: Indices, frames: Indices, is_chosen: Mask) -> _Steps:
    """The steps between the chosen rows, except those across a gap and those that are flagged as doubtful."""
    tracks, rows = recording.tracks, np.flatnonzero(is_chosen)
    step = np.diff(tracks["x"][rows] + 1j * tracks["y"][rows])
    usable = (np.diff(track[rows]) == 0) & (np.diff(tracks["frame"][rows]) == 1) & np.isfinite(step)
    for flag in tracks.keys() & FLAG_COLUMNS:
        usable &= ~(tracks[flag][rows[1:]] > 0)
    later = rows[1:][usable]
    frame = np.searchsorted(frames, tracks["frame"][later])
    return _Steps(track[later], frame, step[usable], int(track.max()) + 1, len(frames), 1 / recording.fps)


def _find_knocks(steps: _Steps) -> Mask:
    """The frames into which nearly all tracks take the same unusual step."""
    if not len(steps.step):
        return np.zeros(steps.n_frames, bool)
    medians, usual = steps.medians(), np.median(steps.step.real) + 1j * np.median(steps.step.imag)
    # This is a robust estimate of the standard deviation of a step in one coordinate.
    deviation = np.median(np.abs(steps.step - usual)) / np.sqrt(2 * np.log(2))
    excess = np.abs(medians - usual)
    # A track takes part in a knock if its step is much nearer to that frame's median than to the usual step.
    takes_part = np.abs(steps.step - medians[steps.frame]) < excess[steps.frame] / 2
    n_taking_part, n_present = (np.bincount(steps.frame, one, steps.n_frames) for one in (takes_part, None))
    is_shared = n_taking_part >= np.maximum(FEWEST_PASSIVE, 0.8 * n_present)
    return is_shared & (excess > _MIN_KNOCK * deviation) & (deviation > 0)


def _find_passive(steps: _Steps) -> _Passive:
    """Find a group of passive tracks. It has no members if there is none.

    The search first assumes that the group is at rest. Only if that fails does it start from the median step,
    because in taxis the median step is that of the swimmers.
    """
    at_rest, nowhere = np.zeros(steps.n_frames, complex), np.zeros(steps.n_frames, bool)
    found = _search_from(steps, at_rest) or _search_from(steps, steps.medians())
    return found or _Passive(np.zeros(steps.n_tracks, bool), at_rest, nowhere)


def _search_from(steps: _Steps, start: Complexes) -> _Passive | None:
    """Search for passive tracks, given a first guess of their common step in each frame."""
    residuals = steps.step - start[steps.frame]
    for _ in range(_ROUNDS):
        msd = steps.msd(residuals, steps.lag)
        if np.sum(msd >= 0) < FEWEST_PASSIVE:
            return None
        # Cap the weights at that of the third closest track, or a single track could dominate the mean.
        floor = np.sort(msd)[FEWEST_PASSIVE - 1] + 1e-12 * np.nanmax(msd) + 1e-100
        weights = np.nan_to_num(floor / np.maximum(msd, floor))[steps.track] ** 2
        residuals = steps.step - _mean_of_others(steps, weights, 1)
    # Among many swimmers in taxis, a few follow the mean closely by chance, and others nearly as closely. A
    # passive group stands apart. So the group is widened until few tracks lie just outside it.
    msd, limit = steps.msd(residuals, steps.lag), 4 * floor
    while np.sum(msd <= 4 * limit) > 2 * np.sum(msd <= limit):
        limit *= 4
    members = msd <= limit
    if members.sum() < FEWEST_PASSIVE or not _are_diffusing(steps, residuals, members):
        return None

    passive, floor = steps.take(members[steps.track]), max(floor, np.median(msd[members]))
    weights = (floor / np.maximum(msd, floor))[passive.track]
    before = passive.msd(passive.step, steps.lag)[members] + floor / 100

    def improvement(window: int) -> Floats:
        """The log ratio by which each member's MSD falls when the other members' mean step is subtracted."""
        remainder = passive.step - _mean_of_others(passive, weights, window)
        return np.log(before / (passive.msd(remainder, steps.lag)[members] + floor / 100))

    # Averaging over several frames lowers the noise of a steady drift, but blurs a shaking. The best window
    # is chosen by cross-validation. Unless it lowers the MSD significantly, the group is at rest.
    gains = improvement(window := max(_WINDOWS, key=lambda window: improvement(window).mean()))
    if gains.mean() <= stdtrit(len(gains) - 1, 1 - LEVEL / 2) * gains.std(ddof=1) / np.sqrt(len(gains)):
        return _Passive(members, np.zeros(steps.n_frames, complex), np.zeros(steps.n_frames, bool))
    if _are_beating(passive, residuals[members[steps.track]]):
        return None
    sums, totals, counts = (
        _running_sum(passive.by_frame(each), window) for each in (weights * passive.step, weights, weights**0)
    )
    # To measure the common step, a window of one frame must hold two steps of passive tracks, and a long
    # window must hold three for every four frames. Where there are fewer, the film's mean drift is used.
    is_known, mean = counts.real > 0.75 * (window + 1), sums.sum() / totals.sum()
    is_guessed = ~is_known | (np.bincount(passive.frame, minlength=steps.n_frames) == 0)
    return _Passive(
        members, np.divide(sums, totals, out=np.full_like(sums, mean), where=is_known), is_guessed
    )


def _are_diffusing(steps: _Steps, residuals: Complexes, group: Mask) -> bool:
    """Whether the residuals of a group's median track spread no faster than a random walk, at every lag."""
    lengths, lag = np.bincount(steps.track, minlength=steps.n_tracks), 2
    while (long := group & (lengths >= 8 * lag)).sum() >= FEWEST_PASSIVE:
        short, longer = (steps.msd(residuals, each)[long] + 1e-100 for each in (lag, 4 * lag))
        error = 2 * np.sqrt(lag / lengths[long].sum())  # the standard error of the log of the median growth
        if np.median(longer / short) > _MAX_GROWTH * np.exp(2 * error):
            return False
        lag *= 2
    return lag > 2


def _are_beating(steps: _Steps, residuals: Complexes) -> bool:
    """Whether most of the longest tracks oscillate about the common motion, which shows that they swim.

    In a short film, a few swimmers that happen to head the same way could otherwise pass for passive objects,
    because their beat hides how they move apart.
    """
    longest = np.argsort(-np.bincount(steps.track), kind="stable")[:FEWEST_PASSIVE]
    n_beating = 0
    for track in longest:
        path = residuals[steps.track == track].cumsum()
        model = fit_model(Track("", track, len(path), np.nan, steps.dt, 0, np.c_[path.real, path.imag]))
        n_beating += bool(model and model.modes("oscillation"))
    return 2 * n_beating > len(longest)


def _mean_of_others(steps: _Steps, weights: Floats, window: int) -> Complexes:
    """For each step, the weighted mean step of all other tracks, over a `window` of frames around it."""
    # Each track's own part is subtracted from the sum over all tracks. To find those parts at once, the
    # tracks are laid end to end, a whole window apart.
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
