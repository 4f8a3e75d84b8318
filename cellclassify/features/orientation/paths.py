"""All tracks of a recording side by side, so that thousands of them need no loop.

Points and directions in the image are complex numbers, x + iy.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellclassify.recording import Floats, Recording

Vectors: TypeAlias = NDArray[np.complex128]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]


class Paths:
    """A recording's rows, with sums, means and medians for each track. `cell` is each row's track."""

    def __init__(self, recording: Recording) -> None:
        tracks = recording.tracks
        self.interval = 1 / recording.fps
        self.ids, self.starts, self.cell, self.sizes = np.unique(
            tracks["track_id"], return_index=True, return_inverse=True, return_counts=True
        )
        self.position: Vectors = np.nan_to_num(tracks["x"]) + 1j * np.nan_to_num(tracks["y"])
        self.advance = self.change(tracks["frame"])  # frames since the row before
        self.step: Vectors = self.change(self.position)

    def change(self, values: NDArray[Any]) -> NDArray[Any]:
        """The difference from the row before, which is 0 where a track starts."""
        differences = np.diff(values, prepend=values[:1])
        differences[self.starts] = 0
        return differences

    def running_velocity(self, memory: float) -> Vectors:
        """V(t), exactly for a cell that moves straight from row to row and rests before its first."""
        from scipy.linalg.blas import ztbsv

        elapsed = self.advance * self.interval
        gain = np.where(self.advance > 0, -np.expm1(-elapsed / memory), 1)
        drive = gain / np.maximum(elapsed, self.interval) * self.step
        # V[i] - (1 - gain[i]) V[i-1] = drive[i]. Gaps vary the gain, so solve it as a banded system.
        bands = np.ones((2, len(gain)), complex, order="F")
        bands[1] = np.roll(gain, -1) - 1
        return ztbsv(1, bands, drive, lower=1, diag=1) if len(drive) else drive

    def total(self, values: NDArray[Any]) -> NDArray[Any]:
        """The sum over each cell's rows. A mask is counted."""
        return np.add.reduceat(values, self.starts, dtype=np.result_type(values, int))

    def mean(self, values: NDArray[Any], rows: Mask) -> NDArray[Any]:
        """Each cell's mean over the chosen rows, NaN if it has none."""
        with np.errstate(invalid="ignore"):
            return self.total(np.where(rows, values, 0)) / self.total(rows)

    def mean_at(self, values: Floats, indices: Indices) -> Floats:
        """Each cell's mean of values that belong to the rows at `indices`, NaN if it has none."""
        sums, counts = (np.bincount(self.cell[indices], weights, len(self.ids)) for weights in (values, None))
        return sums / np.where(counts > 0, counts, np.nan)

    def median(self, values: Floats, rows: Mask) -> Floats:
        """Each cell's median over the chosen rows, NaN if it has none."""
        counts = self.total(rows)
        chosen = values[rows]
        # One key for cell and value sorts far faster than two. The arctangent keeps the cells apart.
        ordered = np.append(chosen[np.argsort(4 * self.cell[rows] + np.arctan(chosen))], np.nan)
        first = np.cumsum(counts) - counts
        middle = (ordered[first + (counts - 1) // 2] + ordered[first + counts // 2]) / 2
        return np.where(counts > 0, middle, np.nan)
