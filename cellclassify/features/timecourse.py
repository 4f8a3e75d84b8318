"""What the cells of one recording do over time, and which way they go.

`follow_cells` gives a recording's rows of timecourse.csv and directions.csv, and the changes that its cells
share. Every value of the time course is that of the cells in view at one moment, averaged over a bin, so a
fast cell that soon leaves counts for no more than its time in view.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.features.changes import CHANGE_LEVEL, find_changes, flip_test
from cellclassify.features.steps import Steps, steps_of, stride_of, sum_by, swimmers_of
from cellclassify.features.summary import AnalysisSummary, SharedChange
from cellclassify.features.tracks import is_free_position
from cellclassify.recording import Floats, Recording
from cellclassify.settings import Settings

TIMECOURSE_COLUMNS = [
    "source",
    "t",
    "n_cells",
    "speed",
    "motile",
    "direction_index",
    "direction",
    "relative_speed",
]
DIRECTION_COLUMNS = ["source", "track_id", "duration", "direction_index", "direction"]

N_BINS = 40
_FITTING_ROUNDS = 30
_ROLLING_SHARE = 0.25  # Short tracks cannot show a roll, so this share stands for all. Set by hand.
_LONGEST_TURN = 0.1  # A change that lasts this share of the film counts, however slowly the cells roll.
# A motile cell is at rest in a bin in which it has less than this share of its top speed. Set by hand.
_RESTING = 0.1
# Most cells go one way if the mean cosine between the headings of two of them is above this. A flow that is
# as fast as the cells swim gives that much.
_ALIGNED = 0.35
_ALIGNED_LEVEL = 0.001  # Every recording of a run is tested, so the level is strict. It takes a dozen cells.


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

    The error rate of the test for changes is shared among the `n_recordings` of the run.
    """
    frames, fps = recording.tracks["frame"], recording.fps
    start = float(recording.tracks["t"][0] - frames[0] / fps)  # This is the time of frame 0.
    stimulus = None if settings.stimulus is None else round((settings.stimulus - start) * fps)
    edges = _bin_edges(int(frames.min()), int(frames.max()), stimulus)
    steps = steps_of(recording, cells, summary, settings)
    bins = _bin_of(steps.frame, edges)

    timecourse = _describe_bins(recording, cells, steps, bins, edges)
    timecourse = timecourse.assign(source=recording.source, t=start + (edges[:-1] + edges[1:]) / (2 * fps))
    by_track = pd.Series(steps.heading).groupby(steps.track_id)
    directions = _as_direction(by_track.mean()).assign(duration=by_track.size() * stride_of(recording) / fps)
    directions = directions.rename_axis("track_id").reset_index().assign(source=recording.source)
    if not (is_position := is_free_position(settings) and summary.coordinates[:1] == ("x",)):
        timecourse, directions = timecourse.assign(direction_index=np.nan, direction=np.nan), directions[:0]
    changes = find_changes(
        steps, CHANGE_LEVEL / n_recordings, _frames_per_turn(cells, fps, edges[-1] - edges[0])
    )
    return Course(
        timecourse[TIMECOURSE_COLUMNS],
        directions[DIRECTION_COLUMNS],
        tuple(SharedChange(recording.source, start + one.frame / fps, *one[1:]) for one in changes),
        is_position and _is_one_way(steps, bins, len(timecourse)),
    )


def _frames_per_turn(cells: pd.DataFrame, fps: float, n_frames: int) -> int:
    """How long a turn of the cells' helix lasts, or 0 if few of them roll.

    A helix looks faster and slower within each turn, so a change has to outlast one.
    """
    rolls = swimmers_of(cells).reindex(columns=["roll_frequency"])["roll_frequency"]
    if not rolls.notna().mean() >= _ROLLING_SHARE:
        return 0
    return round(min(fps / rolls.median(), _LONGEST_TURN * n_frames))


def _bin_edges(first: int, last: int, stimulus: int | None) -> NDArray[np.int64]:
    """The frames at which the bins begin, and the last frame. No bin reaches across the stimulus."""
    last = max(last, first + 1)
    ends = [first, stimulus, last] if stimulus is not None and first < stimulus < last else [first, last]
    counts = np.rint(N_BINS * np.diff(ends) / (last - first)).clip(1).astype(int)
    edges = [np.linspace(ends[n], ends[n + 1], count + 1) for n, count in enumerate(counts)]
    return np.unique(np.concatenate(edges).round().astype(np.int64))


def _bin_of(frames: NDArray[np.int64], edges: NDArray[np.int64]) -> NDArray[np.int64]:
    """The bin of each frame. The last frame of the film belongs to the last bin."""
    return np.searchsorted(edges[1:-1], frames, "right")


def _describe_bins(
    recording: Recording, cells: pd.DataFrame, steps: Steps, bins: NDArray[np.int64], edges: NDArray[np.int64]
) -> pd.DataFrame:
    """The number of cells, their median speed, their motile share and their direction, in each bin."""
    by_cell = pd.Series(steps.speed).groupby([steps.track_id, bins])
    speeds = by_cell.mean()
    is_resting = speeds < _RESTING * speeds.groupby(level=0).transform("max")

    # Each row of this table is a track in a bin, and has the weight of the frames in which it is seen.
    seen = pd.concat(
        pd.DataFrame({"track_id": part.tracks["track_id"], "bin": _bin_of(part.tracks["frame"], edges)})
        .groupby(["track_id", "bin"])
        .size()
        for part in recording.portions()
    )
    flags = cells.set_index("track_id").reindex(seen.index.get_level_values(0), columns=["motile", "is_cell"])
    motile, is_cell = flags.astype("Float64").to_numpy(float, na_value=np.nan).T
    seen = seen * (is_cell != 0)
    is_moving = (motile == 1) & ~is_resting.reindex(seen.index, fill_value=False)
    n_seen, n_decided, n_moving = (
        one.groupby("bin").sum() for one in (seen, seen * np.isfinite(motile), seen * is_moving)
    )

    n_frames = np.diff([*edges[:-1], edges[-1] + 1])
    table = _as_direction(pd.Series(steps.heading).groupby(bins).mean()).reindex(range(len(n_frames)))
    return table.assign(
        n_cells=n_seen.reindex(table.index, fill_value=0) / n_frames,
        speed=by_cell.transform("mean").groupby(bins).median(),
        motile=n_moving / n_decided,
        relative_speed=_shared_factor(speeds),
    )


def _shared_factor(speeds: pd.Series) -> pd.Series:
    """The factor of each bin, where a cell's speed in a bin is its own pace times that factor.

    Unlike the median, it does not fall when fast cells leave. Paces and factors are fitted in turn. Each pace
    is drawn to the common one with the weight of one bin, which links cells that are never seen together.
    """
    (track, _), (column, bins) = (pd.factorize(speeds.index.get_level_values(level)) for level in (0, 1))
    if not (values := speeds.to_numpy(float)).any():
        return pd.Series(dtype=float)
    values = values / values.mean()
    of_tracks, of_bins, paces = np.bincount(track, values), np.bincount(column, values), np.ones(len(track))
    for _ in range(_FITTING_ROUNDS):
        factors = of_bins / np.bincount(column, paces)
        paces = ((of_tracks + 1) / (np.bincount(track, factors[column]) + 1))[track]
    return pd.Series(factors / factors.mean(), bins)


def _as_direction(mean_headings: pd.Series) -> pd.DataFrame:
    """The length and the angle of mean unit vectors."""
    vectors = mean_headings.to_numpy(complex)
    return pd.DataFrame(
        {"direction_index": np.abs(vectors).clip(max=1), "direction": np.angle(vectors)}, mean_headings.index
    )


def _is_one_way(steps: Steps, bins: NDArray[np.int64], n_bins: int) -> bool:
    """Whether different cells head the same way at the same time, strongly and more than by chance."""
    x, y, counts = (
        sum_by(steps.unit, bins, values, n_bins)
        for values in (steps.heading.real, steps.heading.imag, np.ones(len(bins)))
    )
    ways = np.hstack([x, y])

    def pooled(signs: Floats) -> Floats:
        return ((signs @ ways) ** 2).sum(axis=1)

    # The square of a sum, less the squares of its terms, is the sum over all pairs of different cells.
    alike = pooled(np.ones((1, len(ways))))[0] - (ways**2).sum()
    n_pairs = (counts.sum(axis=0) ** 2).sum() - (counts**2).sum()
    is_strong = n_pairs > 0 and alike > _ALIGNED * n_pairs
    return bool(is_strong and flip_test(pooled, len(ways), _ALIGNED_LEVEL) <= _ALIGNED_LEVEL)
