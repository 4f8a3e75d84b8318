"""The steps of all swimming cells of a recording, as one table.

Questions about time and direction concern the population at each moment, and not one track. A step is a
track's displacement around one frame, over a time that is long enough to hide its beat and most of its
localization noise. There is at most one for each row of the tracks. Neighbouring steps overlap, so little
is lost when a very long recording keeps a step only in every few frames.
"""

import math
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.features.path import smooth_path
from cellclassify.features.pieces import number_cells
from cellclassify.features.summary import AnalysisSummary
from cellclassify.features.tracks import tracks_of
from cellclassify.recording import Floats, Recording
from cellclassify.settings.groups import AnalysisSettings

_STEPS_PER_TRACK = 4  # A track that is too short for so many steps of the usual duration gets shorter ones.
_MOST_STEPS = 500_000  # A recording with more rows has steps in fewer frames.
_FEWEST_MOMENTS = 200  # It keeps at least this many frames, which is five for each bin of the time course.
_MOST_UNITS = 256  # A test takes more cells in this many groups, which are as independent as cells are.


@dataclass(frozen=True)
class Steps:
    """Equally long arrays, sorted by track and frame."""

    track_id: NDArray[np.int64]
    unit: NDArray[np.int64]  # This numbers the cells from 0, for tests. Pieces of one cell share a number.
    frame: NDArray[np.int64]  # The step's middle lies in the interval that begins with this frame.
    speed: Floats
    heading: NDArray[np.complex128]  # This is a unit vector as x + iy, or 0 for no motion in that plane.

    def take(self, rows: NDArray[Any]) -> Self:
        """Only these steps."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


def flags_of(cells: pd.DataFrame) -> tuple[Floats, Floats]:
    """Whether each track is motile, and whether it is a cell: 1, 0, or NaN if that is unknown."""
    motile, is_cell = (cells[name].to_numpy(float, na_value=np.nan) for name in ("motile", "is_cell"))
    return motile, is_cell


def are_swimmers(cells: pd.DataFrame) -> NDArray[np.bool_]:
    """Which rows of cells.csv have a speed, and are neither dirt nor cells that are known to be immotile."""
    motile, is_cell = flags_of(cells)
    return (motile != 0) & (is_cell != 0) & np.isfinite(cells["speed"].to_numpy())


def stride_of(recording: Recording) -> int:
    """The number of frames from one step of a track to its next."""
    frames = recording.tracks["frame"]
    return max(1, min(math.ceil(len(frames) / _MOST_STEPS), int(np.ptp(frames)) // _FEWEST_MOMENTS))


def steps_of(
    recording: Recording, cells: pd.DataFrame, summary: AnalysisSummary, settings: AnalysisSettings
) -> Steps:
    """The steps of a recording's swimmers. `cells` has its rows of cells.csv."""
    swims = are_swimmers(cells)
    units = pd.factorize(number_cells(cells)[swims])[0] % _MOST_UNITS
    noises = cells["position_noise"].to_numpy()[swims]
    known = dict(
        zip(
            cells["track_id"].to_numpy()[swims],
            zip(units, np.nan_to_num(noises) ** 2, strict=True),
            strict=True,
        )
    )
    smoothing = summary.scales.smoothing if summary.scales else 0.0
    parts = [(*np.empty((3, 0), np.int64), np.empty(0), np.empty(0, complex))]
    stride = stride_of(recording)
    for track in (one for one in tracks_of(recording, settings) if one.track_id in known):
        unit, noise = known[track.track_id]
        lag = max(
            1, min(round((summary.turning_time or 0) / track.dt), len(track.values) // _STEPS_PER_TRACK)
        )
        path = smooth_path(track.values, smoothing / track.dt, noise)
        steps = path.steps(lag)
        squares = (steps**2).sum(axis=1)
        frames = track.first_frame + np.arange(len(steps)) + lag // 2
        (starts,) = np.nonzero(np.isfinite(squares) & (frames % stride == 0))
        # Noise along a step leaves its mean length alone, and noise across it lengthens it.
        lengths = np.sqrt((squares[starts] - (steps.shape[1] - 1) * path.step_noise(lag)[0]).clip(0))
        way = steps[starts, :2] @ np.array([1, 1j])[: steps.shape[1]]
        parts.append(
            (
                np.full(len(starts), track.track_id),
                np.full(len(starts), unit),
                frames[starts],
                lengths / (lag * track.dt),
                way / np.where(way == 0, 1, np.abs(way)),
            )
        )
    return Steps(*map(np.concatenate, zip(*parts, strict=True)))


def sum_by(
    rows: NDArray[Any], columns: NDArray[Any], values: Floats | None, shape: tuple[int, int]
) -> Floats:
    """A matrix in which each value is added to the element of its row and column. Without values, it
    counts."""
    sums = np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1])
    return np.asarray(sums, float).reshape(shape)
