"""The steps of all swimming cells of a recording, as one table.

Questions about time and direction concern the population at each moment, and not one track. A step is a
track's displacement around one frame, over a time that is long enough to hide its beat and most of its
localization noise. Each track has at most one step per frame. Neighbouring steps overlap, so little
is lost when a very long recording keeps a step only in every few frames.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from cellclassify.features.path import FEWEST_PAIRS, smooth_path
from cellclassify.features.pieces import number_cells
from cellclassify.features.summary import AnalysisSummary
from cellclassify.features.tracks import Complexes, Indices, Mask, in_plane, tracks_of
from cellclassify.recording import Floats, Recording
from cellclassify.settings.groups import AnalysisSettings

N_BINS = 40  # A recording is divided into this many bins of time, which a figure can still show.
_MOST_STEPS = 500_000  # To bound the memory, a recording with more rows keeps steps only in every few frames.
_FEWEST_MOMENTS = 5 * N_BINS  # Such a recording still keeps the steps of at least this many frames.
# To keep statistical tests quick, the cells are pooled into at most this many groups. The groups are as
# independent as the cells are.
_MOST_UNITS = 256


@dataclass(frozen=True)
class Steps:
    """The steps as columns, with an entry for each step. They are sorted by track and frame."""

    track: Indices  # This is the track's place in the table of cells.
    unit: Indices  # This numbers the cells from 0, for tests. Pieces of one cell share a number.
    frame: Indices  # The step's middle lies in the interval that begins with this frame.
    speed: Floats
    heading: Complexes  # This is a unit vector, or 0 for no motion in the plane.
    position: Complexes  # This is where the step begins.

    def take(self, rows: Mask) -> Self:
        """Only these steps."""
        return type(self)(*(column[rows] for column in vars(self).values()))

    def paces(self) -> Floats:
        """For each step, the mean speed of its track."""
        return np.bincount(self.track, self.speed)[self.track] / np.bincount(self.track)[self.track]


def stride_of(recording: Recording) -> int:
    """The number of frames from one step of a track to its next."""
    frames = recording.tracks["frame"]
    return max(1, min(math.ceil(len(frames) / _MOST_STEPS), int(np.ptp(frames)) // _FEWEST_MOMENTS))


def steps_of(
    recording: Recording,
    cells: pd.DataFrame,
    swims: Mask,
    summary: AnalysisSummary,
    settings: AnalysisSettings,
) -> Steps:
    """The steps of a recording's swimmers. `cells` has its rows of cells.csv; `swims` marks the swimmers."""
    units = np.zeros(len(cells), int)
    units[swims] = pd.factorize(number_cells(cells)[swims])[0] % _MOST_UNITS
    places = dict(zip(cells["track_id"].to_numpy()[swims], np.flatnonzero(swims), strict=True))
    noises = np.nan_to_num(cells["position_noise"].to_numpy()) ** 2
    smoothing, stride = summary.scales.smoothing if summary.scales else 0.0, stride_of(recording)
    parts = [(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0, complex), np.empty(0, complex))]
    for track in (one for one in tracks_of(recording, settings) if one.track_id in places):
        # A track that is too short for a few steps of the usual duration gets shorter ones.
        longest = len(track.values) // (FEWEST_PAIRS + 1)
        lag = max(1, min(round((summary.turning_time or 0) / track.dt), longest))
        path = smooth_path(track.values, smoothing / track.dt, noises[place := places[track.track_id]])
        steps = path.steps(lag)
        squares, frames = (steps**2).sum(axis=1), track.first_frame + np.arange(len(steps)) + lag // 2
        kept = np.isfinite(squares) & (frames % stride == 0)
        # Noise along a step does not change its mean length, but noise across the step lengthens it.
        lengths = np.sqrt((squares[kept] - (steps.shape[1] - 1) * path.step_noise(lag)[0]).clip(0))
        way, position = in_plane(steps)[kept], in_plane(path.positions[:-lag])[kept]
        heading = way / np.where(way == 0, 1, np.abs(way))
        parts.append((np.full(len(way), place), frames[kept], lengths / (lag * track.dt), heading, position))
    place_of_step, *columns = map(np.concatenate, zip(*parts, strict=True))
    return Steps(place_of_step, units[place_of_step], *columns)


def sum_by(rows: Indices, columns: Indices, values: Floats | None, shape: tuple[int, int]) -> Floats:
    """Sum the values into a matrix, each at its row and column. Without values, the entries are counted."""
    sums = np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1])
    return np.asarray(sums, float).reshape(shape)
