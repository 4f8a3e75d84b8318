"""Cutting the tracks of a run into segments. A segment is one uninterrupted visit to one state.

The hidden Markov model is learnt from a sample of the motile tracks, which bounds the time and memory. If it
has several states, all tracks are read a second time, a batch at a time, to find their segments. Otherwise
each track is a single segment.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from cellclassify.features.modes import TrackModel
from cellclassify.features.states.signals import Signals, Window, choose_window, read_signals
from cellclassify.features.tracks import FEWEST_FRAMES, Key, Track, in_batches
from cellclassify.qc import Finding
from cellclassify.qc.messages import features as messages
from cellclassify.recording import Floats
from cellclassify.spool import BLOCK_ROWS

Segment: TypeAlias = tuple[object, ...]  # a row of segments.csv

KEY = ["source", "track_id"]
SEGMENT_COLUMNS = [*KEY, "state", "t_start", "t_end", "measured_time", "speed", "turn"]
# The model is learnt from about `_SAMPLE_ROWS` time points, with at most `_ROWS_PER_TRACK` from one track.
_SAMPLE_ROWS, _ROWS_PER_TRACK = 25_000, 1000
# The test for states needs several independent observations. If there are fewer tracks than this, they are
# cut up to give at least this many pieces. The value was set by hand.
_FEWEST_UNITS = 12
# A cell pauses while it has less than the share `_PAUSE` of its swimming speed. Gaussian velocities are that
# slow for 5% of the time in a plane, and for 20% along a line. Pauses count as common above twice those
# shares.
_PAUSE, _COMMON_IN_PLANE, _COMMON_ON_LINE = 0.2, 0.1, 0.4
_NEAR_MISS = 0.05  # The user is told of a second state that fails the test but has a p-value below this.


@dataclass(frozen=True)
class Segmentation:
    """The segments of all motile tracks, with their states as numbers."""

    segments: pd.DataFrame
    still: pd.DataFrame  # the tracks that are not motile, each as one segment
    sample: Mapping[Key, Track] = field(default_factory=dict)  # the tracks from which the model was learnt
    paces: "pd.Series[float] | None" = None  # the scale factor of each track's speed; None with one state
    turning: Floats | None = None  # the mean of the turning signal in each state; None with one state
    has_beat: bool = False
    warnings: tuple[Finding, ...] = ()


def segment_tracks(
    tracks_by_recording: Callable[[], Iterable[Sequence[Track]]],
    models: Mapping[Key, TrackModel],
) -> Segmentation:
    """Find the states of the motile tracks, and cut those tracks into segments. `models` has their fits."""
    if not models:
        return Segmentation(segment_table([]), segment_table([]))
    from cellclassify.features.states.markov import Rows, decode  # numba is slow to import
    from cellclassify.features.states.selection import choose_chain

    window = choose_window(list(models.values()))
    sample: dict[Key, Track] = {}
    chosen, whole, still = _choose_sample(models, window), list[Segment](), list[Segment]()
    for track in (track for tracks in tracks_by_recording() for track in tracks if track.is_measurable):
        key = track.key
        ends = track.time_zero + track.dt * (track.first_frame + np.array([0, len(track.values)]))
        (whole if key in models else still).append((*key, 0, *ends, track.n_free * track.dt, np.nan, np.nan))
        if key in chosen:
            sample[key] = track

    def signals_of(tracks: Iterable[Track]) -> list[Signals]:
        known = (track for track in tracks if track.is_measurable and track.key in models)
        return list(filter(None, (read_signals(t, models[t.key], window) for t in known)))

    pieces = _pieces(signals_of(sample[key] for key in chosen if key in sample))
    if not pieces:
        return Segmentation(segment_table(whole), segment_table(still))
    chain, p_value = choose_chain(Rows.of(pieces))
    if not chain:
        doubts = _doubts(pieces, p_value, window, max(model.dimensions for model in models.values()))
        return Segmentation(segment_table(whole), segment_table(still), warnings=tuple(doubts))

    found, paces = list[Segment](), {}
    batches = (batch for tracks in tracks_by_recording() for batch in in_batches(tracks, BLOCK_ROWS))
    for signals in filter(None, map(signals_of, batches)):
        of_rows, of_tracks = decode(rows := Rows.of([one.values for one in signals]), chain)
        for one, states, own in zip(signals, np.split(of_rows, rows.starts[1:]), of_tracks, strict=True):
            found += _segments_of(one, states, window)
            paces[one.track.key] = own[0]
    tables, turning = (segment_table(found), segment_table(still)), chain.means[:, 1]
    return Segmentation(*tables, sample, pd.Series(paces).rename_axis(KEY), turning, window.has_beat)


def segment_table(rows: Sequence[Segment]) -> pd.DataFrame:
    """Make a table of these segments. Even an empty table has the right columns and types."""
    types = dict.fromkeys(SEGMENT_COLUMNS, float) | {"source": str, "track_id": int, "state": int}
    return pd.DataFrame(rows, columns=SEGMENT_COLUMNS).astype(types)


def _choose_sample(models: Mapping[Key, TrackModel], window: Window) -> dict[Key, None]:
    """Choose tracks of all lengths. Neither the choice nor its order depends on the order of the inputs."""
    keys = sorted(models, key=lambda key: (models[key].n_steps, models[key].extent))
    n_rows = sum(min(model.n_steps / window.step, _ROWS_PER_TRACK) for model in models.values())
    places = np.linspace(0, len(keys) - 1, int(len(keys) * min(_SAMPLE_ROWS / n_rows, 1)))
    return dict.fromkeys(keys[place] for place in places.round().astype(int))


def _pieces(signals: Sequence[Signals]) -> list[Floats]:
    """The stretches of the sample from which the model is learnt."""
    n_pieces = -(-_FEWEST_UNITS // max(len(signals), 1))
    pieces = [piece[:_ROWS_PER_TRACK] for one in signals for piece in np.array_split(one.values, n_pieces)]
    return [piece for piece in pieces if (piece[:, 0] > 0).any()]


def _doubts(pieces: Sequence[Floats], p_value: float, window: Window, dimensions: int) -> Iterator[Finding]:
    """Yield a finding if the cells seem to have one state, but may well have more."""
    speeds = [piece[np.isfinite(piece[:, 0]), 0] for piece in pieces]
    # The swimming speed is a mean that is weighted by the speed itself, so that the pauses do not lower it.
    paused = np.concatenate([one < _PAUSE * (one @ one) / one.sum() for one in speeds]).mean()
    if window.misses_beat:
        yield messages.gaits_not_sought(FEWEST_FRAMES)
    elif p_value <= _NEAR_MISS:
        yield messages.states_near_miss(p_value)
    elif paused > (_COMMON_ON_LINE if dimensions == 1 else _COMMON_IN_PLANE):
        # Real E. coli among obstacles are such a case. They take every speed between a pause and a run.
        yield messages.pauses_without_state(float(paused))


def _segments_of(signals: Signals, states: np.ndarray, window: Window) -> Iterator[Segment]:
    """One track's rows of segments.csv. Together they cover the whole track, including its gaps."""
    track, (seen,) = signals.track, np.nonzero(np.isfinite(signals.values[:, 0]))
    states, speeds, velocities = states[seen], signals.values[seen, 0], signals.velocities[seen]
    firsts = np.flatnonzero(np.diff(states, prepend=-1))
    counts = np.diff(firsts, append=len(seen))
    changes = np.ceil(window.step * (1 + (seen[firsts[1:] - 1] + seen[firsts[1:]]) / 2))
    times = track.time_zero + track.dt * (track.first_frame + np.r_[0, changes, len(track.values)])
    # Localization noise inflates the speeds, so its part of their mean square is taken out.
    means, squares = (np.add.reduceat(speeds**power, firsts) / counts for power in (1, 2))
    with np.errstate(divide="ignore", invalid="ignore"):  # A cell may be perfectly still.
        means *= np.sqrt(np.fmax(1 - signals.noise / squares, 0))
        headings = velocities / np.linalg.norm(velocities, axis=1, keepdims=True)
    # A segment's turn is the angle between the headings just before it and just after it.
    turns = np.full(len(firsts), np.nan)
    turns[1:-1] = np.arccos((headings[firsts[1:-1] - 1] * headings[firsts[2:]]).sum(axis=1).clip(-1, 1))
    columns = states[firsts], times[:-1], times[1:], counts * window.step * track.dt, means, turns
    return ((*track.key, *row) for row in zip(*columns, strict=True))
