"""Counting each cell once, although its track may have broken into pieces.

`cellclassify.continuity` gives the probability that two tracks are one cell. Nothing is joined here: the
pieces keep their own rows, and only share a `cell_id`.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cellclassify.continuity import SURE_ENOUGH_TO_COUNT_ONCE, Paths, find_joins
from cellclassify.features.tracks import Track
from cellclassify.gle.correlations import measured
from cellclassify.recording import Columns
from cellclassify.spool import spooled_table


def group_pieces(tracks: Sequence[Track]) -> list[int]:
    """For each track, return the `track_id` of the longest track that may be the same cell."""
    if len(tracks) < 2:
        return [track.track_id for track in tracks]
    rows = spooled_table(map(_measured_rows, tracks))
    lengths = np.array([measured(track.values).sum() for track in tracks])
    paths = Paths(rows["time"], rows["position"], lengths, np.array([track.size for track in tracks]))
    joins = find_joins(paths, SURE_ENOUGH_TO_COUNT_ONCE)
    # In order of time, each piece takes the number of the cell that it continues.
    cell, order = np.arange(len(tracks)), np.argsort(paths.time[paths.first[joins.later]])
    for earlier, later in zip(joins.earlier[order], joins.later[order], strict=True):
        cell[later] = cell[earlier]
    longest = pd.Series(lengths).groupby(cell).transform("idxmax")
    return [tracks[index].track_id for index in longest]


def _measured_rows(track: Track) -> Columns:
    """The frames in which a track was measured, and its positions in them as complex numbers."""
    own = np.flatnonzero(measured(track.values))
    values = track.values[own, :2]
    return {"time": track.first_frame + own, "position": values @ np.array([1, 1j])[: values.shape[1]]}


def one_per_cell(cells: pd.DataFrame) -> pd.DataFrame:
    """The longest of these rows for each cell. A track with no `cell_id` is a cell of its own."""
    if "cell_id" not in cells:
        return cells
    track_ids, numbers = cells["track_id"].to_numpy(int), number_cells(cells)
    is_other = np.abs(cells["cell_id"].to_numpy(float, na_value=np.nan) - track_ids) > 0
    order = np.lexsort((track_ids, -cells["n_frames"].to_numpy(float), is_other))
    return cells.iloc[np.sort(order[np.unique(numbers[order], return_index=True)[1]])]


def number_cells(cells: pd.DataFrame) -> np.ndarray:
    """A number for each row, which the pieces of one cell share."""
    ids = cells["cell_id"].to_numpy(float, na_value=np.nan)
    ids = np.where(np.isnan(ids), cells["track_id"].to_numpy(float), ids)
    return pd.factorize(pd.factorize(cells["source"])[0] * len(cells) + pd.factorize(ids)[0])[0]
