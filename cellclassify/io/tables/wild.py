"""Finding wild steps, which are outliers that no cell can have made.

They come from a tracker's wrong link, a typing error, or two cells that share an id. A step is wild if it is
many times longer than a high quantile of its track's steps, and also much longer than the steps around it.
Several long steps in one direction are kept, because a cell can really dash like that.
"""

import numpy as np
from numpy.typing import NDArray

from cellclassify.qc import Finding
from cellclassify.qc.messages import tables as messages
from cellclassify.recording import Columns, Floats

LONG_STEP_QUANTILE = 0.9  # A track's "long step" is this quantile of its steps.
# A wild step is over this many long steps. For a Gaussian walk, that is about ten standard deviations.
WILD_OVER_LONG_STEP = 6
# A wild step must also be over this many times as long as the ordinary steps near it. Otherwise it could be
# the peak of a dash after a rest. This many steps on each side count as near.
_WILD_OVER_NEARBY_STEP, _N_NEARBY_STEPS = 4, 5
_STEPS_PER_OUTLIER = 2  # One stray point causes a step out and a step back.
# A dash has at least this many very long steps, and its net displacement is at least this share of its path.
_MIN_DASH_STEPS, _MIN_DASH_STRAIGHTNESS = 3, 0.7


def mark_wild_steps(tracks: Columns) -> list[Finding]:
    """Find wild steps in sorted tracks, mark the row at the end of each in the column "wild", and warn."""
    ids = tracks["track_id"]
    axes = [tracks[axis] for axis in "xyz" if axis in tracks and np.isfinite(tracks[axis]).all()]
    is_step = ids[1:] == ids[:-1]
    if not axes or is_step.sum() <= 2 * _STEPS_PER_OUTLIER:
        return []
    steps = np.sqrt(sum(np.diff(values) ** 2 for values in axes)) * is_step
    if np.count_nonzero(steps) <= _STEPS_PER_OUTLIER:
        return []
    smallest_move = steps[steps > 0].min()
    steps /= np.diff(tracks["frame"]).clip(1)
    # A resting cell has tiny steps, so the scale has a floor that comes from the whole table.
    floor, usual = max(np.median(steps[is_step]), smallest_move), _long_step(steps[is_step])
    wild = np.zeros(len(ids), bool)
    for track in np.unique(ids[1:][steps > WILD_OVER_LONG_STEP * floor]):
        start, stop = np.searchsorted(ids, [track, track + 1])
        lengths, moves = steps[start : stop - 1], np.diff([values[start:stop] for values in axes]).T
        long = _long_step(lengths) if len(lengths) > 2 * _STEPS_PER_OUTLIER else usual
        wild[start + 1 : stop] = _outside_dashes(
            lengths, moves, lengths > WILD_OVER_LONG_STEP * max(long, floor)
        )
    if not wild.any():
        return []
    tracks["wild"], first, n_tracks = wild, wild.argmax(), len(np.unique(ids[wild]))
    return [
        messages.wild_steps(wild.sum(), n_tracks, WILD_OVER_LONG_STEP, tracks["frame"][first], ids[first])
    ]


def _outside_dashes(steps: Floats, moves: Floats, is_huge: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Tell which of a track's very long steps are not part of a dash."""
    wild, ordinary = np.zeros(len(steps), bool), np.where(is_huge, 0, steps)
    for start, stop in np.flatnonzero(np.diff(is_huge, prepend=False, append=False)).reshape(-1, 2):
        run = moves[start:stop]
        straightness = np.linalg.norm(run.sum(axis=0)) / np.linalg.norm(run, axis=1).sum()
        if len(run) < _MIN_DASH_STEPS or straightness < _MIN_DASH_STRAIGHTNESS:
            nearby = ordinary[max(start - _N_NEARBY_STEPS, 0) : stop + _N_NEARBY_STEPS].max()
            wild[start:stop] = steps[start:stop].max() > _WILD_OVER_NEARBY_STEP * nearby
    return wild


def _long_step(steps: Floats) -> float:
    """A high quantile of the steps. It stays below the longest few, so that it is not itself a wild step."""
    rank = min(int(LONG_STEP_QUANTILE * len(steps)), len(steps) - 1 - _STEPS_PER_OUTLIER)
    return float(np.partition(steps, rank)[rank])
