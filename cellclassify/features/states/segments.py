"""From the tracks of a run to their segments, each of which is one stay in one state.

The model is learnt on a bounded sample of the motile tracks. Only if it has several states are the tracks
read a second time, a batch at a time, to find each one's segments.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from cellclassify.features.modes import TrackModel
from cellclassify.features.states.signals import Signals, Window, choose_window, read_signals
from cellclassify.features.tracks import Key, Track, in_batches
from cellclassify.progress import Mapper
from cellclassify.recording import Floats
from cellclassify.spool import BLOCK_ROWS

Stay: TypeAlias = tuple[object, ...]  # a row of segments.csv

KEY = ["source", "track_id"]
SEGMENT_COLUMNS = [*KEY, "state", "t_start", "t_end", "measured_time", "speed", "turn"]
# The model is learnt on this many rows, and at most so many of one track. That bounds its time and memory.
_SAMPLE_ROWS, _ROWS_PER_TRACK = 25_000, 1000
_FEWEST_UNITS = 12  # Fewer tracks are cut into this many pieces, since the test needs units. Set by hand.


@dataclass(frozen=True)
class Segmentation:
    """The segments of all motile tracks, with their states as numbers."""

    segments: pd.DataFrame
    still: pd.DataFrame  # the other tracks, each as one segment
    sample: Mapping[Key, Track] = field(default_factory=dict)
    paces: "pd.Series[float] | None" = None  # the scale of each track's speed, by KEY; None with one state
    turning: Floats | None = None  # the mean of that signal in each state
    has_beat: bool = False


def segment_tracks(
    tracks_by_recording: Callable[[], Iterable[Sequence[Track]]],
    models: Mapping[Key, TrackModel],
    mapper: Mapper = map,
) -> Segmentation:
    """Find the states that the tracks of these `models` share, and cut each of their tracks into stays."""
    if not models:
        return Segmentation(segment_table([]), segment_table([]))
    from cellclassify.features.states.markov import Rows, decode  # numba is slow to import
    from cellclassify.features.states.selection import choose_chain

    window = choose_window(list(models.values()))
    sample: dict[Key, Track] = {}
    chosen, whole, still = _choose_sample(models, window), list[Stay](), list[Stay]()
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
    if not pieces or not (chain := choose_chain(Rows.of(pieces), mapper)):
        return Segmentation(segment_table(whole), segment_table(still))

    stays, paces = list[Stay](), {}
    batches = (batch for tracks in tracks_by_recording() for batch in in_batches(tracks, BLOCK_ROWS))
    for signals in filter(None, map(signals_of, batches)):
        of_rows, of_tracks = decode(rows := Rows.of([one.values for one in signals]), chain)
        for one, states, own in zip(signals, np.split(of_rows, rows.starts[1:]), of_tracks, strict=True):
            stays += _stays(one, states, window)
            paces[one.track.key] = own[0]
    segments, turning = (segment_table(stays), segment_table(still)), chain.means[:, 1]
    return Segmentation(*segments, sample, pd.Series(paces).rename_axis(KEY), turning, window.has_beat)


def segment_table(rows: Sequence[Stay]) -> pd.DataFrame:
    """These segments as a table, which has its columns and their types even without any."""
    types = dict.fromkeys(SEGMENT_COLUMNS, float) | {"source": str, "track_id": int, "state": int}
    return pd.DataFrame(rows, columns=SEGMENT_COLUMNS).astype(types)


def _choose_sample(models: Mapping[Key, TrackModel], window: Window) -> dict[Key, None]:
    """Tracks of all lengths, in an order that does not depend on the order of the inputs."""
    keys = sorted(models, key=lambda key: (models[key].n_steps, models[key].extent))
    n_rows = sum(min(model.n_steps / window.step, _ROWS_PER_TRACK) for model in models.values())
    places = np.linspace(0, len(keys) - 1, int(len(keys) * min(_SAMPLE_ROWS / n_rows, 1)))
    return dict.fromkeys(keys[place] for place in places.round().astype(int))


def _pieces(signals: Sequence[Signals]) -> list[Floats]:
    """The stretches of the sample from which the model is learnt."""
    n_pieces = -(-_FEWEST_UNITS // max(len(signals), 1))
    pieces = [piece[:_ROWS_PER_TRACK] for one in signals for piece in np.array_split(one.values, n_pieces)]
    return [piece for piece in pieces if (piece[:, 0] > 0).any()]


def _stays(signals: Signals, states: np.ndarray, window: Window) -> Iterator[Stay]:
    """One track's rows of segments.csv. They fill its gaps, and reach to both of its ends."""
    track, (seen,) = signals.track, np.nonzero(np.isfinite(signals.values[:, 0]))
    states, speeds, velocities = states[seen], signals.values[seen, 0], signals.velocities[seen]
    firsts = np.flatnonzero(np.diff(states, prepend=-1))
    counts = np.diff(firsts, append=len(seen))
    changes = np.ceil(window.step * (1 + (seen[firsts[1:] - 1] + seen[firsts[1:]]) / 2))
    times = track.time_zero + track.dt * (track.first_frame + np.r_[0, changes, len(track.values)])
    means, squares = (np.add.reduceat(speeds**power, firsts) / counts for power in (1, 2))
    with np.errstate(divide="ignore", invalid="ignore"):  # A cell may be perfectly still.
        means *= np.sqrt(np.fmax(1 - signals.noise / squares, 0))
        headings = velocities / np.linalg.norm(velocities, axis=1, keepdims=True)
    turns = np.full(len(firsts), np.nan)
    turns[1:-1] = np.arccos((headings[firsts[1:-1] - 1] * headings[firsts[2:]]).sum(axis=1).clip(-1, 1))
    columns = states[firsts], times[:-1], times[1:], counts * window.step * track.dt, means, turns
    return ((*track.key, *row) for row in zip(*columns, strict=True))
