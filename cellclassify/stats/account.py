"""An account of all tracks: how many were analysed, and how many were left out for each reason.

A track's "fate" is either that it was analysed, or the reason why it was not. The console, the report and the
viewer all take their count of cells from here. The analysed cells are those that have a class, and tracks
that may be pieces of one cell count once. If there are no classes, the analysed cells are those with the
status "too few cells to cluster". If no track has that status either, they are the motile cells that have a
speed.
"""

from dataclasses import dataclass

import pandas as pd

from cellclassify.clustering.overview import counted_cells
from cellclassify.features.columns import GAPS, IMMOTILE, STUCK, TOO_SHORT
from cellclassify.features.motility import possible_cells
from cellclassify.qc.phrases import count, listing
from cellclassify.results.record import RunRecord

CELLS, PIECES, DIRT = "cells analysed", "further tracks of those cells", "dirt"
# Some statuses of cells.csv are reported under a plainer or a broader name.
_FATES = {TOO_SHORT: TOO_SHORT, GAPS: TOO_SHORT, STUCK: IMMOTILE, "outlier": "unlike any class"}


@dataclass(frozen=True)
class Account:
    """The number of tracks with each fate. `CELLS` comes first, and fates without a track are left out."""

    name: str  # This is the condition. It is empty for a whole run.
    fates: dict[str, int]

    @property
    def n_tracks(self) -> int:
        """The number of tracks that were found."""
        return sum(self.fates.values())

    @property
    def is_whole(self) -> bool:
        """Whether there are tracks, and none was left out."""
        return CELLS in self.fates and set(self.fates) <= {CELLS, PIECES}

    def label(self, fate: str) -> str:
        """A fate with its number, such as "12 too short"."""
        if fate in (CELLS, PIECES) and self.fates[fate] == 1:
            return "1 cell analysed" if fate == CELLS else "1 further track of those cells"
        return f"{self.fates[fate]:,} {fate}"

    def __str__(self) -> str:
        parts = [*map(self.label, self.fates), *(["none left out"] if self.is_whole else [])]
        return f"{count(self.n_tracks, 'track')}: {listing(parts, most=len(parts))}".removesuffix(": ")


def kept_tracks(tracks: pd.DataFrame) -> pd.DataFrame:
    """The rows of cells.csv that the answer rests on."""
    for is_kept in (tracks["cluster"].notna(), tracks["status"] == "too few cells to cluster"):
        if is_kept.any():
            return tracks[is_kept]
    if "motile" not in tracks:  # Release 1.0 stored no such column.
        return tracks[:0]
    return tracks[tracks["motile"].isin([True]) & tracks["speed"].notna()]


def kept_cells(tracks: pd.DataFrame, record: RunRecord) -> pd.DataFrame:
    """The rows of cells.csv that the answer rests on, reduced to one for each cell."""
    return counted_cells(kept_tracks(tracks), record.analysis) if record.analysis else tracks[:0]


def account_for(tracks: pd.DataFrame, record: RunRecord) -> list[Account]:
    """The account of the whole run, followed by that of each condition if they were compared."""
    fates = tracks["status"].astype(object).map(lambda status: _FATES.get(status, status))
    fates = fates.where(tracks.index.isin(possible_cells(tracks).index), DIRT)
    fates = fates.mask(tracks.index.isin(kept_tracks(tracks).index), PIECES)
    fates = fates.mask(tracks.index.isin(kept_cells(tracks, record).index), CELLS)
    order = list(dict.fromkeys([CELLS, PIECES, TOO_SHORT, IMMOTILE, DIRT, *sorted(set(fates))]))

    def tally(name: str, own: "pd.Series[str]") -> Account:
        counts = own.value_counts()
        return Account(name, {fate: int(counts[fate]) for fate in order if fate in counts})

    if not record.conditions:
        return [tally("", fates)]
    by_condition = tracks["condition"].replace("", "no condition")
    names = [one.name for one in record.conditions.groups]
    names += ["no condition"] if (tracks["condition"] == "").any() else []
    return [tally("", fates), *(tally(name, fates[by_condition == name]) for name in names)]
