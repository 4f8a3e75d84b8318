"""Steps that no cell can have made: a tracker's wrong guess, a typing slip, or two cells under one id."""

import numpy as np
from numpy.typing import NDArray

from cellclassify.qc import Finding
from cellclassify.recording import Columns, Floats

# A wild step is this many times the track's long steps. No Gaussian walk or beat comes near that.
_TIMES_LONG = 6
_LONG = 0.9  # the quantile of a track's steps that counts as long
# It also towers over the ordinary steps around it, or it would be the peak of a dash after a rest.
_TIMES_NEARBY = 4
_NEARBY = 5  # steps on each side
_MOST_WILD = 2  # in a short track: the steps out to a stray point and back
# This many long steps in a row are a dash too, if they cover this share of their length in one direction.
_DASH_STEPS, _DASH_STRAIGHTNESS = 3, 0.7


def find_wild_steps(tracks: Columns) -> NDArray[np.bool_]:
    """Whether the step into each row is wild. The rows are in the order of track and frame."""
    wild = np.zeros(len(tracks["frame"]), bool)
    axes = [tracks[axis] for axis in "xyz" if axis in tracks and np.isfinite(tracks[axis]).all()]
    rows = np.flatnonzero(np.diff(tracks["track_id"]) == 0) + 1
    if not axes or len(rows) <= 2 * _MOST_WILD:
        return wild
    moves = np.column_stack([values[rows] - values[rows - 1] for values in axes])
    lengths = np.linalg.norm(moves, axis=1)
    if np.count_nonzero(lengths) <= _MOST_WILD:
        return wild
    steps = lengths / (tracks["frame"][rows] - tracks["frame"][rows - 1])
    # A resting cell may shift by as much as the others usually move, or by the table's last digit.
    floor = max(np.median(steps), lengths[lengths > 0].min())
    usual = _long_step(steps)
    ids = tracks["track_id"][rows]
    for track in np.unique(ids[steps > _TIMES_LONG * floor]):
        own = slice(*np.searchsorted(ids, [track, track + 1]))
        long = _long_step(steps[own]) if len(steps[own]) > 2 * _MOST_WILD else usual
        wild[rows[own]] = _stand_alone(steps[own], moves[own], steps[own] > _TIMES_LONG * max(long, floor))
    return wild


def _stand_alone(steps: Floats, moves: Floats, is_huge: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which of a track's huge steps are no part of a dash."""
    wild, ordinary = np.zeros(len(steps), bool), np.where(is_huge, 0, steps)
    for start, stop in np.flatnonzero(np.diff(is_huge, prepend=False, append=False)).reshape(-1, 2):
        run = moves[start:stop]
        straightness = np.linalg.norm(run.sum(axis=0)) / np.linalg.norm(run, axis=1).sum()
        if len(run) < _DASH_STEPS or straightness < _DASH_STRAIGHTNESS:
            nearby = ordinary[max(start - _NEARBY, 0) : stop + _NEARBY].max()
            wild[start:stop] = steps[start:stop].max() > _TIMES_NEARBY * nearby
    return wild


def _long_step(steps: Floats) -> float:
    """A long step that is not itself wild, even in a short track."""
    rank = min(int(_LONG * len(steps)), len(steps) - 1 - _MOST_WILD)
    return float(np.partition(steps, rank)[rank])


def report_wild_steps(tracks: Columns, wild: NDArray[np.bool_]) -> Finding:
    """The warning for a table that has some."""
    first = wild.argmax()
    return Finding(
        "wild_steps",
        f"{wild.sum()} steps in {len(np.unique(tracks['track_id'][wild]))} tracks are wild jumps, over "
        f"{_TIMES_LONG} times as long as the track's other long steps, the first into frame "
        f"{tracks['frame'][first]} of track {tracks['track_id'][first]}. They are marked in the column wild "
        "and left out of the fit. Correct the tracks there, or give --keep-wild if the cells do jump.",
    )
