"""What the cells of one recording do over time, and which way they go.

`follow_cells` gives a recording's rows of timecourse.csv and directions.csv, and the changes that its cells
share. The recording is divided into time bins. In each bin, a cell is weighted by how long it is in view, so
a fast cell that soon leaves has little weight.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.features.changes import find_changes, flip_test
from cellclassify.features.steps import N_BINS, Steps, are_swimmers, flags_of, steps_of, stride_of, sum_by
from cellclassify.features.summary import AnalysisSummary, SharedChange
from cellclassify.features.thresholds import COMMON_SHARE, LEVEL, RESTING
from cellclassify.features.tracks import Complexes, Indices, is_free_position
from cellclassify.recording import Floats, Recording
from cellclassify.settings import Settings

_HEADING = ["direction_index", "direction"]
TIMECOURSE_COLUMNS = ["source", "t", "n_cells", "speed", "motile", *_HEADING, "relative_speed"]
DIRECTION_COLUMNS = ["source", "track_id", "duration", *_HEADING]

_FITTING_ROUNDS = 30  # The paces and the shared factors have settled after this many rounds.
# Most cells go one way if the mean cosine between the headings of two of them is above this. Cells that swim
# in random directions reach about this value if a flow carries them as fast as they swim.
_MIN_ALIGNMENT = 0.35


@dataclass(frozen=True)
class Course:
    """The findings on one recording."""

    timecourse: pd.DataFrame
    directions: pd.DataFrame
    changes: tuple[SharedChange, ...]
    is_one_way: bool  # Most cells go the same way at the same time, even if that way keeps changing.


def follow_cells(
    recording: Recording,
    cells: pd.DataFrame,
    summary: AnalysisSummary,
    settings: Settings,
    n_recordings: int = 1,
) -> Course:
    """Describe a recording that has tracks. `cells` has its rows of cells.csv.

    The error rate of each test is shared among the `n_recordings` of the run.
    """
    frames, fps = recording.tracks["frame"], recording.fps
    start = float(recording.tracks["t"][0] - frames[0] / fps)  # This is the time of frame 0.
    stimulus = None if settings.stimulus is None else round((settings.stimulus - start) * fps)
    edges = _bin_edges(int(frames.min()), int(frames.max()), stimulus)
    steps = steps_of(recording, cells, summary, settings)
    bins = _bin_of(steps.frame, edges)

    is_position = is_free_position(settings) and summary.coordinates[:1] == ("x",)
    timecourse = {"source": recording.source, "t": start + (edges[:-1] + edges[1:]) / (2 * fps)}
    timecourse |= _describe_bins(recording, cells, steps, bins, edges)
    timecourse |= _mean_direction(steps.heading * (1 if is_position else np.nan), bins, len(edges) - 1)

    durations = np.bincount(steps.track, minlength=len(cells)) * stride_of(recording) / fps
    directions = {"source": recording.source, "track_id": cells["track_id"].to_numpy(), "duration": durations}
    directions |= _mean_direction(steps.heading, steps.track, len(cells))

    level, shortest = LEVEL / n_recordings, _frames_per_turn(cells, fps)
    return Course(
        pd.DataFrame({name: timecourse[name] for name in TIMECOURSE_COLUMNS}),
        pd.DataFrame(directions)[(durations > 0) & is_position],
        tuple(find_changes(steps, level, shortest, recording.source, lambda frame: start + frame / fps)),
        is_position and _is_one_way(steps, bins, len(edges) - 1, level),
    )


def _frames_per_turn(cells: pd.DataFrame, fps: float) -> int:
    """How long a turn of the cells' helix lasts, or 0 if few of them roll.

    A cell that swims in a helix seems to speed up and slow down during each turn. So a change of speed counts
    only if it lasts at least one turn.
    """
    rolls = cells["roll_frequency"].to_numpy()[are_swimmers(cells)]
    if not len(rolls) or np.isfinite(rolls).mean() < COMMON_SHARE:
        return 0
    return round(fps / float(np.nanmedian(rolls)))


def _bin_edges(first: int, last: int, stimulus: int | None) -> Indices:
    """The frames at which the bins begin, and the last frame. No bin reaches across the stimulus."""
    last = max(last, first + 1)
    ends = [first, stimulus, last] if stimulus is not None and first < stimulus < last else [first, last]
    counts = np.rint(N_BINS * np.diff(ends) / (last - first)).clip(1).astype(int)
    edges = [np.linspace(ends[n], ends[n + 1], count + 1) for n, count in enumerate(counts)]
    return np.unique(np.concatenate(edges).round().astype(np.int64))


def _bin_of(frames: Indices, edges: Indices) -> Indices:
    """The bin of each frame. The last frame of the film belongs to the last bin."""
    return np.searchsorted(edges[1:-1], frames, "right")


def _describe_bins(
    recording: Recording, cells: pd.DataFrame, steps: Steps, bins: Indices, edges: Indices
) -> dict[str, Floats]:
    """The number of cells, their median speed, their motile share and their relative speed, in each bin.

    The matrices here have a row for each row of `cells`, and a column for each bin.
    """
    rows_of, shape = pd.Index(cells["track_id"]).get_indexer, (len(cells), len(edges) - 1)
    travelled, n_steps = (sum_by(steps.track, bins, one, shape) for one in (steps.speed, None))
    speeds = _ratio(travelled, n_steps)
    is_resting = speeds < RESTING * np.fmax.reduce(speeds, axis=1, keepdims=True)

    seen = np.zeros(shape)  # the number of frames
    for part in recording.portions():
        rows, frames = rows_of(part.tracks["track_id"]), part.tracks["frame"]
        seen += sum_by(rows[rows >= 0], _bin_of(frames[rows >= 0], edges), None, shape)
    motile, is_cell = flags_of(cells)
    seen[is_cell == 0] = 0
    n_moving, n_decided = (seen * ~is_resting)[motile == 1].sum(axis=0), seen[np.isfinite(motile)].sum(axis=0)
    # Each cell counts in the median as often as it has steps in the bin.
    medians = pd.Series(speeds[steps.track, bins]).groupby(bins).median()
    return {
        "n_cells": seen.sum(axis=0) / np.diff([*edges[:-1], edges[-1] + 1]),
        "speed": medians.reindex(range(shape[1])).to_numpy(),
        "motile": _ratio(n_moving, n_decided),
        "relative_speed": _shared_factor(speeds),
    }


def _shared_factor(speeds: Floats) -> Floats:
    """The relative speed of the population in each bin. Unlike the median, it stays when fast cells leave.

    A cell's speed in a bin is modelled as its own typical speed (its pace), times a factor that all cells
    share in that bin. Paces and factors are fitted in turn. Each cell counts as seen at the mean speed for
    one extra bin, which keeps the factors comparable between bins that have no cell in common.
    """
    is_seen = np.isfinite(speeds)
    if not speeds[is_seen].any():
        return np.full(speeds.shape[1], np.nan)
    values = np.nan_to_num(speeds / speeds[is_seen].mean())
    of_tracks, of_bins, paces = values.sum(axis=1), values.sum(axis=0), np.ones(len(values))
    for _ in range(_FITTING_ROUNDS):
        factors = of_bins / (paces @ is_seen).clip(1e-300)
        paces = (of_tracks + 1) / (is_seen @ factors + 1)
    factors[~is_seen.any(axis=0)] = np.nan
    return factors / np.nanmean(factors)


def _mean_direction(headings: Complexes, groups: Indices, n_groups: int) -> dict[str, Floats]:
    """The length and the angle of the mean of each group's unit vectors."""
    x, y, counts = (np.bincount(groups, values, n_groups) for values in (headings.real, headings.imag, None))
    mean = _ratio(x, counts) + 1j * _ratio(y, counts)
    return {"direction_index": np.abs(mean).clip(max=1), "direction": np.angle(mean)}


def _ratio(sums: NDArray[Any], counts: NDArray[Any]) -> Floats:
    """The quotient, which is NaN where nothing was counted."""
    return sums / np.where(counts > 0, counts, np.nan)


def _is_one_way(steps: Steps, bins: Indices, n_bins: int, level: float) -> bool:
    """Whether different cells head the same way at the same time, strongly and more than by chance."""
    x, y, counts = (
        sum_by(steps.unit, bins, values, (steps.unit.max(initial=0) + 1, n_bins))
        for values in (steps.heading.real, steps.heading.imag, None)
    )
    ways = np.hstack([x, y])

    def pooled(signs: Floats) -> Floats:
        return ((signs @ ways) ** 2).sum(axis=1)

    # The dot products of the headings are summed over all pairs of different cells. That sum is the square of
    # the sum of all headings, minus the square of each cell's own part.
    alike = pooled(np.ones((1, len(ways))))[0] - (ways**2).sum()
    n_pairs = (counts.sum(axis=0) ** 2).sum() - (counts**2).sum()
    is_strong = n_pairs > 0 and alike > _MIN_ALIGNMENT * n_pairs
    return bool(is_strong and flip_test(pooled, len(ways), level) <= level)
