"""Finding wild steps, which are outliers that no cell can have made.

They come from a tracker's wrong link, a typing error, or two cells that share an id. A step is wild if it is
many times longer than a high quantile of its track's steps, and also much longer than the steps around it.
Several long steps in one direction are kept, because a cell can really dash like that.
"""

import numpy as np
from numpy.typing import NDArray

from cellclassify.io.tables import thresholds
from cellclassify.qc import Finding
from cellclassify.qc.messages import tables as messages
from cellclassify.recording import Columns, Floats


def find_wild_steps(tracks: Columns) -> NDArray[np.bool_]:
    """Tell for each row whether the step into it is wild. The rows must be sorted by track and frame."""
    wild = np.zeros(len(tracks["frame"]), bool)
    axes = [tracks[axis] for axis in "xyz" if axis in tracks and np.isfinite(tracks[axis]).all()]
    rows = np.flatnonzero(np.diff(tracks["track_id"]) == 0) + 1
    if not axes or len(rows) <= 2 * thresholds.N_STEPS_PER_OUTLIER:
        return wild
    moves = np.column_stack([values[rows] - values[rows - 1] for values in axes])
    lengths = np.linalg.norm(moves, axis=1)
    if np.count_nonzero(lengths) <= thresholds.N_STEPS_PER_OUTLIER:
        return wild
    steps = lengths / (tracks["frame"][rows] - tracks["frame"][rows - 1])
    # A resting cell has tiny steps, so the scale has a floor: the median step of all tracks, or the smallest
    # move that the table shows.
    floor = max(np.median(steps), lengths[lengths > 0].min())
    usual = _long_step(steps)
    ids = tracks["track_id"][rows]
    for track in np.unique(ids[steps > thresholds.WILD_OVER_LONG_STEP * floor]):
        own = slice(*np.searchsorted(ids, [track, track + 1]))
        long = _long_step(steps[own]) if len(steps[own]) > 2 * thresholds.N_STEPS_PER_OUTLIER else usual
        wild[rows[own]] = _outside_dashes(
            steps[own], moves[own], steps[own] > thresholds.WILD_OVER_LONG_STEP * max(long, floor)
        )
    return wild


def _outside_dashes(steps: Floats, moves: Floats, is_huge: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Tell which of a track's very long steps are not part of a dash."""
    wild, ordinary = np.zeros(len(steps), bool), np.where(is_huge, 0, steps)
    for start, stop in np.flatnonzero(np.diff(is_huge, prepend=False, append=False)).reshape(-1, 2):
        run = moves[start:stop]
        straightness = np.linalg.norm(run.sum(axis=0)) / np.linalg.norm(run, axis=1).sum()
        if len(run) < thresholds.MIN_DASH_STEPS or straightness < thresholds.MIN_DASH_STRAIGHTNESS:
            nearby = ordinary[
                max(start - thresholds.N_NEARBY_STEPS, 0) : stop + thresholds.N_NEARBY_STEPS
            ].max()
            wild[start:stop] = steps[start:stop].max() > thresholds.WILD_OVER_NEARBY_STEP * nearby
    return wild


def _long_step(steps: Floats) -> float:
    """Return a high quantile of the steps.

    It stays below the longest few, so that it is not itself a wild step.
    """
    rank = min(
        int(thresholds.LONG_STEP_QUANTILE * len(steps)), len(steps) - 1 - thresholds.N_STEPS_PER_OUTLIER
    )
    return float(np.partition(steps, rank)[rank])


def report_wild_steps(tracks: Columns, wild: NDArray[np.bool_]) -> Finding:
    """Warn of the wild steps in a table."""
    first = wild.argmax()
    return messages.wild_steps(
        wild.sum(),
        len(np.unique(tracks["track_id"][wild])),
        thresholds.WILD_OVER_LONG_STEP,
        tracks["frame"][first],
        tracks["track_id"][first],
    )
