"""Where the user should look: tracks that may be one cell, and cells whose class is in doubt.

These are only suggestions, which change no result until the user makes an edit. Joins are suggested by the
probability that the tracker uses too, from `cellclassify.continuity`, but with a far lower cut-off.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cellclassify.continuity import SURE_ENOUGH_TO_SUGGEST, Paths, find_joins
from cellclassify.features.columns import GAPS, IMMOTILE, STUCK, TOO_SHORT
from cellclassify.results.edited_cells import BY_USER, EDITED, EXCLUDED

MIN_CONFIDENCE = 0.9  # A class of this confidence is wrong for one cell in ten at most.
# Looking at a track with one of these statuses would not give it a class.
_FINAL_STATUSES = (EXCLUDED, EDITED, STUCK, IMMOTILE, TOO_SHORT, GAPS, "")


class Partner(NamedTuple):
    """A track that could continue another."""

    track_id: int
    # This is the gap between the two tracks' nearest rows. It is negative if this track comes first.
    frames: int
    distance: float  # This is the distance between those rows, in the unit of the paths.


def find_partners(paths: pd.DataFrame, track_id: int) -> list[Partner]:
    """The tracks that share no frame with this one, nearest first. `paths` is sorted by track and frame."""
    own = paths[paths["track_id"] == track_id]
    rivals = paths.loc[paths["frame"].isin(own["frame"]), "track_id"]
    others = paths[~paths["track_id"].isin(rivals)].sort_values("frame")
    pairs = pd.merge_asof(
        others, own.assign(own_frame=own["frame"]), on="frame", direction="nearest", suffixes=("", "_own")
    )
    pairs["frames"] = pairs["frame"] - pairs["own_frame"]
    pairs["distance"] = np.hypot(pairs["x"] - pairs["x_own"], pairs["y"] - pairs["y_own"])
    closest = pairs.sort_values("frames", key=abs).drop_duplicates("track_id").sort_values("distance")
    return [Partner(*row) for row in closest[list(Partner._fields)].itertuples(index=False)]


class LikelyJoin(NamedTuple):
    """A track that starts about where and when another has ended."""

    track_id: int
    partner: Partner


def find_likely_joins(paths: pd.DataFrame, cell_size: float) -> list[LikelyJoin]:
    """Suggest joins, with the likeliest first. `paths` is sorted by track and frame."""
    ids, lengths = np.unique(paths["track_id"], return_counts=True)
    frames, places = paths["frame"].to_numpy(int), paths["x"].to_numpy() + 1j * paths["y"].to_numpy()
    tracks = Paths(frames, places, lengths, np.full(len(ids), cell_size))
    joins, suggestions = find_joins(tracks, SURE_ENOUGH_TO_SUGGEST), []
    for earlier, later, _ in sorted(zip(*joins, strict=True), key=lambda join: -join[2]):
        end, start = tracks.last[earlier], tracks.first[later]
        gap, distance = int(frames[start] - frames[end]), float(abs(places[start] - places[end]))
        suggestions.append(LikelyJoin(int(ids[earlier]), Partner(int(ids[later]), gap, distance)))
    return suggestions


def find_doubts(cells: pd.DataFrame) -> "pd.Series[str]":
    """The reason for doubting each doubtful row.

    Cells with no class come first, and then the least confident.
    """
    cells = cells[(cells[BY_USER] == "") & ~cells["status"].isin(_FINAL_STATUSES)]
    unclassified = cells.loc[cells["cluster"].isna(), "status"].map("has no class: {}".format)
    confidence = cells.get("confidence", pd.Series(dtype=float))
    unsure = confidence[confidence < MIN_CONFIDENCE].sort_values(kind="stable")
    return pd.concat([unclassified.astype(str), unsure.map("has a confidence of {:.2f}".format).astype(str)])
