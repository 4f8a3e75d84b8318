"""Counting each cell once, although its track may have broken into pieces.

`cellclassify.continuity` gives the probability that two tracks are one cell. Nothing is joined here: the
pieces keep their own rows, and only share a `cell_id`.
"""

from collections.abc import Container, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cellclassify.continuity import SURE_ENOUGH_TO_COUNT_ONCE, Paths, find_joins
from cellclassify.features.tracks import Key, Track, in_plane
from cellclassify.gle.correlations import measured
from cellclassify.recording import Columns
from cellclassify.spool import spooled_table


def with_cell_ids(tracks: Sequence[Track], swimmers: Container[Key], may_join: bool) -> list[Track]:
    """Give each measurable track of one recording a `cell_id`, which the pieces of one cell share."""
    ids = {track.key: track.track_id for track in tracks if track.is_measurable}
    # Motile and other tracks are grouped separately, so that dirt is not taken for the next piece of a cell.
    for swims in (True, False):
        alike = [track for track in tracks if track.is_measurable and (track.key in swimmers) == swims]
        if may_join and len(alike) > 1:
            ids |= _group_pieces(alike)
    return [replace(track, cell_id=ids.get(track.key)) for track in tracks]


def _group_pieces(tracks: Sequence[Track]) -> dict[Key, int]:
    """For each track, the `track_id` of the longest track that may be the same cell."""
    rows = spooled_table(map(_measured_rows, tracks))
    lengths = np.array([track.n_free for track in tracks])
    paths = Paths(rows["time"], rows["position"], lengths, np.array([track.size for track in tracks]))
    joins = find_joins(paths, SURE_ENOUGH_TO_COUNT_ONCE)
    # In order of time, each piece takes the number of the cell that it continues.
    cell, order = np.arange(len(tracks)), np.argsort(paths.time[paths.first[joins.later]])
    for earlier, later in zip(joins.earlier[order], joins.later[order], strict=True):
        cell[later] = cell[earlier]
    longest = pd.Series(lengths).groupby(cell).transform("idxmax")
    return {track.key: tracks[index].track_id for track, index in zip(tracks, longest, strict=True)}


def _measured_rows(track: Track) -> Columns:
    """The frames in which a track was measured, and its positions in them as complex numbers."""
    own = np.flatnonzero(measured(track.values))
    return {"time": track.first_frame + own, "position": in_plane(track.values[own])}


def one_per_cell(cells: pd.DataFrame) -> pd.DataFrame:
    """Keep one row for each cell, that of its longest track. A track with no `cell_id` counts as a cell."""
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
