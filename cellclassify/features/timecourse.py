"""What the cells of one recording do over time, and which way they go.

`follow_cells` gives a recording's rows of timecourse.csv and directions.csv, and finds the changes of speed
that its cells make together. The recording is divided into time bins. Within a bin, each cell is weighted by
how long it is in view, so a fast cell that soon leaves the field has little weight.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.features.changes import can_be_significant, find_changes, flip_test
from cellclassify.features.steps import N_BINS, Steps, steps_of, stride_of, sum_by
from cellclassify.features.summary import AnalysisSummary, SharedChange
from cellclassify.features.thresholds import COMMON_SHARE, LEVEL, RESTING
from cellclassify.features.tracks import Complexes, Indices, is_free_position
from cellclassify.recording import Floats, Recording
from cellclassify.settings import Settings

_HEADING = ["direction_index", "direction"]
TIMECOURSE_COLUMNS = ["source", "t", "n_cells", "speed", "motile", *_HEADING, "relative_speed"]
DIRECTION_COLUMNS = ["source", "track_id", "duration", *_HEADING]

_FITTING_ROUNDS = 30  # The fit of the relative speed has settled after this many iterations.
# Cells move the same way if the mean cosine of the angle between their velocities, weighted by both speeds,
# is above this. Cells that swim in random directions reach this value if a flow carries them at two thirds of
# their swimming speed.
_MIN_ALIGNMENT = 0.35


@dataclass(frozen=True)
class Course:
    """What was found out about the cells of one recording over time."""

    timecourse: pd.DataFrame
    directions: pd.DataFrame
    changes: tuple[SharedChange, ...]
    is_one_way: bool  # Most cells move the same way as their neighbours, even if that way keeps changing.


def follow_cells(
    recording: Recording,
    cells: pd.DataFrame,
    summary: AnalysisSummary,
    settings: Settings,
    n_recordings: int = 1,
) -> Course:
    """Describe a recording that has tracks. `cells` has its rows of cells.csv.

    The significance level of each test is divided by `n_recordings`, the number of recordings in the run.
    """
    frames, fps = recording.tracks["frame"], recording.fps
    start = float(recording.tracks["t"][0] - frames[0] / fps)  # This is the time of frame 0.
    stimulus = None if settings.stimulus is None else round((settings.stimulus - start) * fps)
    edges = _bin_edges(int(frames.min()), int(frames.max()), stimulus)
    # In these flags, NaN means that the answer is unknown.
    motile, is_cell = (cells[name].to_numpy(float, na_value=np.nan) for name in ("motile", "is_cell"))
    swims = (motile != 0) & (is_cell != 0) & np.isfinite(cells["speed"].to_numpy())
    steps, ids = steps_of(recording, cells, swims, summary, settings), cells["track_id"].to_numpy()
    bins = _bin_of(steps.frame, edges)

    is_position = is_free_position(settings) and summary.coordinates[:1] == ("x",)
    timecourse = {"source": recording.source, "t": start + (edges[:-1] + edges[1:]) / (2 * fps)}
    timecourse |= _describe_bins(_frames_seen(recording, ids, edges), motile, is_cell, steps, bins, edges)
    timecourse |= _mean_direction(steps.heading * (1 if is_position else np.nan), bins, len(edges) - 1)

    durations = np.bincount(steps.track, minlength=len(cells)) * stride_of(recording) / fps
    directions = {"track_id": ids, "duration": durations} | _mean_direction(
        steps.heading, steps.track, len(ids)
    )
    directions = {name: column[(durations > 0) & is_position] for name, column in directions.items()}

    level, shortest = LEVEL / n_recordings, _frames_per_turn(cells["roll_frequency"].to_numpy()[swims], fps)
    return Course(
        pd.DataFrame({name: timecourse[name] for name in TIMECOURSE_COLUMNS}),
        pd.DataFrame({"source": recording.source} | directions),
        tuple(find_changes(steps, level, shortest, recording.source, lambda frame: start + frame / fps)),
        is_position and _is_one_way(steps, bins, level),
    )


def _frames_per_turn(rolls: Floats, fps: float) -> int:
    """The frames in one turn of the cells' helix, from their roll frequencies. It is 0 if few cells roll.

    A cell that swims in a helix seems to speed up and slow down during each turn. So a change of speed counts
    only if it lasts at least one turn.
    """
    if not len(rolls) or np.isfinite(rolls).mean() < COMMON_SHARE:
        return 0
    return round(fps / float(np.nanmedian(rolls)))


def _bin_edges(first: int, last: int, stimulus: int | None) -> Indices:
    """The first frame of each time bin, and then the film's last frame. Any stimulus starts a new bin."""
    last = max(last, first + 1)
    ends = [first, stimulus, last] if stimulus is not None and first < stimulus < last else [first, last]
    counts = np.rint(N_BINS * np.diff(ends) / (last - first)).clip(1).astype(int)
    edges = [np.linspace(ends[n], ends[n + 1], count + 1) for n, count in enumerate(counts)]
    return np.unique(np.concatenate(edges).round().astype(np.int64))


def _bin_of(frames: Indices, edges: Indices) -> Indices:
    """The bin of each frame. The last frame of the film belongs to the last bin."""
    return np.searchsorted(edges[1:-1], frames, "right")


def _frames_seen(recording: Recording, ids: Indices, edges: Indices) -> Floats:
    """The number of frames in which each of these tracks is seen, by track and time bin."""
    rows_of, seen = pd.Index(ids).get_indexer, np.zeros((len(ids), len(edges) - 1))
    for part in recording.portions():
        rows, frames = rows_of(part.tracks["track_id"]), part.tracks["frame"]
        seen += sum_by(rows[rows >= 0], _bin_of(frames[rows >= 0], edges), None, seen.shape)
    return seen


def _describe_bins(
    seen: Floats, motile: Floats, is_cell: Floats, steps: Steps, bins: Indices, edges: Indices
) -> dict[str, Floats]:
    """The number of cells, their median speed, their motile share and their relative speed, in each bin.

    `seen` and the other matrices here have a row for each track, and a column for each time bin.
    """
    travelled, n_steps = (sum_by(steps.track, bins, one, seen.shape) for one in (steps.speed, None))
    speeds, seen = _ratio(travelled, n_steps), seen * (is_cell != 0)[:, None]
    is_resting = speeds < RESTING * np.fmax.reduce(speeds, axis=1, keepdims=True)
    n_moving, n_decided = (seen * ~is_resting)[motile == 1].sum(axis=0), seen[np.isfinite(motile)].sum(axis=0)
    return {
        "n_cells": seen.sum(axis=0) / np.diff([*edges[:-1], edges[-1] + 1]),
        "speed": _weighted_medians(speeds, n_steps),
        "motile": _ratio(n_moving, n_decided),
        "relative_speed": _relative_speed(speeds),
    }


def _weighted_medians(values: Floats, counts: Floats) -> Floats:
    """The median of each column, in which each value occurs as often as `counts` says."""
    order, columns = np.argsort(values, axis=0), np.arange(values.shape[1])
    below = counts[order, columns].cumsum(axis=0)
    middle = (below >= below[-1] / 2).argmax(axis=0), (below > below[-1] / 2).argmax(axis=0)
    return values[order[middle, columns], columns].mean(axis=0)


def _relative_speed(speeds: Floats) -> Floats:
    """The population's relative speed in each bin. Unlike the median, it does not fall if fast cells leave.

    A cell's speed in a bin is modelled as its own typical speed, times a factor that all cells share in that
    bin. The typical speeds and the factors are fitted in turn. As a prior, each cell is taken to have had the
    mean speed in one extra bin. That keeps the factors comparable between bins with no cell in common.
    """
    is_seen = np.isfinite(speeds)
    if not speeds[is_seen].any():
        return np.full(speeds.shape[1], np.nan)
    values = np.nan_to_num(speeds / speeds[is_seen].mean())
    of_tracks, of_bins, typical = values.sum(axis=1), values.sum(axis=0), np.ones(len(values))
    for _ in range(_FITTING_ROUNDS):
        factors = of_bins / np.maximum(typical @ is_seen, 1e-300)
        typical = (of_tracks + 1) / (is_seen @ factors + 1)
    factors[~is_seen.any(axis=0)] = np.nan
    return factors / np.nanmean(factors)


def _mean_direction(headings: Complexes, groups: Indices, n_groups: int) -> dict[str, Floats]:
    """Average the unit vectors of each group. The length of the mean is the direction index."""
    x, y, counts = (np.bincount(groups, values, n_groups) for values in (headings.real, headings.imag, None))
    mean = _ratio(x, counts) + 1j * _ratio(y, counts)
    return {"direction_index": np.abs(mean).clip(max=1), "direction": np.angle(mean)}


def _ratio(sums: NDArray[Any], counts: NDArray[Any]) -> Floats:
    """The quotient, which is NaN where nothing was counted."""
    return sums / np.where(counts > 0, counts, np.nan)


def _is_one_way(steps: Steps, bins: Indices, level: float) -> bool:
    """Whether the cells move the same way at the same time, in the whole field or within each ninth of it.

    The ninths reveal motion that differs from place to place, such as a swirl or a dish that is being turned.
    """
    if not can_be_significant(steps, level):
        return False
    if _are_aligned(steps, bins, level):
        return True
    # Some tables shift every track to begin at the origin. Cells then become neighbours by heading the same
    # way, so their alignment shows nothing. In a real field, the starts are about as spread out as all
    # positions.
    starts = steps.position[np.unique(steps.track, return_index=True)[1]]
    if starts.std() < steps.position.std() / 2:
        return False
    axes = steps.position.real, steps.position.imag
    column, row = (np.searchsorted(np.quantile(axis, [1 / 3, 2 / 3]), axis) for axis in axes)
    return _are_aligned(steps, 9 * bins + 3 * row + column, level)


def _are_aligned(steps: Steps, groups: Indices, level: float) -> bool:
    """Whether different cells move the same way within each group of steps, strongly and significantly."""

    def by_cell(*arrays: Floats) -> Floats:
        """Sum each array into a matrix by cell and group, and put those matrices side by side."""
        shape = steps.unit.max() + 1, groups.max() + 1
        return np.hstack([sum_by(steps.unit, groups, values, shape) for values in arrays])

    def over_pairs(sums: Floats) -> float:
        """The sum of the dot products of all pairs of different rows."""
        return float((sums.sum(axis=0) ** 2).sum() - (sums**2).sum())

    x, y, speed = steps.heading.real, steps.heading.imag, steps.speed
    if not 0 < _MIN_ALIGNMENT * over_pairs(by_cell(speed)) < over_pairs(by_cell(x * speed, y * speed)):
        return False
    # The test uses only the headings, because a few fast steps would otherwise outweigh all the rest.
    headings = by_cell(x, y)
    return flip_test(lambda signs: ((signs @ headings) ** 2).sum(axis=1), len(headings), level) <= level
