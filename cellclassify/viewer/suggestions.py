"""Where the user should look: tracks that may be one cell, and cells whose class is in doubt.

These are only suggestions, which change no result until the user makes an edit. Two tracks are suggested for
a join if one starts soon after the other ends, and within the distance that a fast cell could have swum. All
thresholds here were set by hand.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cellclassify.features.columns import GAPS, IMMOTILE, STUCK, TOO_SHORT
from cellclassify.results.edits.cells import BY_USER, EDITED, EXCLUDED

_SPEED_QUANTILE = 0.9  # A lost cell is assumed to be no faster than this quantile of the tracks' speeds.
# Once a cell could have swum this many of its lengths, any other may be in its place.
_MAX_GAP_IN_CELL_SIZES = (
    3  # once a cell could have swum this many of its lengths, any other may be in its place
)
_MIN_GAP_FRAMES = 5  # A gap of up to this many frames is considered however fast the cells are.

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
    """Suggest joins, likeliest first, and use each end and start once.

    `paths` is sorted by track and frame.
    """
    tracks = paths.groupby("track_id")
    starts, ends = (
        rows.set_index("track_id")[["frame", "x", "y"]] for rows in (tracks.head(1), tracks.tail(1))
    )
    if len(starts) < 2:
        return []
    # Speeds are taken over whole tracks, so that neither the beat nor the noise counts as travel.
    moved = ends - starts
    speed = float(
        np.nan_to_num((np.hypot(moved["x"], moved["y"]) / moved["frame"]).quantile(_SPEED_QUANTILE))
    )
    longest = max(_MIN_GAP_FRAMES, _MAX_GAP_IN_CELL_SIZES * cell_size / speed if speed else np.inf)

    starts = starts.sort_values("frame")
    frames, places = starts["frame"].to_numpy(), starts["x"].to_numpy() + 1j * starts["y"].to_numpy()
    candidates = []
    for track_id, frame, x, y in ends.itertuples():
        soon = slice(*np.searchsorted(frames, [frame, frame + longest], side="right"))
        gaps, distances = frames[soon] - frame, np.abs(places[soon] - complex(x, y))
        for row in np.flatnonzero(distances <= cell_size + speed * gaps):
            partner = Partner(int(starts.index[soon][row]), int(gaps[row]), float(distances[row]))
            candidates.append((distances[row] + speed * gaps[row], LikelyJoin(int(track_id), partner)))

    joins: dict[int, LikelyJoin] = {}
    taken = set()
    for _, join in sorted(candidates):
        if join.track_id not in joins and join.partner.track_id not in taken:
            joins[join.track_id] = join
            taken.add(join.partner.track_id)
    return list(joins.values())


def find_doubts(cells: pd.DataFrame) -> "pd.Series[str]":
    """The reason for doubting each doubtful row.

    Cells with no class come first, and then the least confident.
    """
    cells = cells[(cells[BY_USER] == "") & ~cells["status"].isin(_FINAL_STATUSES)]
    unclassified = cells.loc[cells["cluster"].isna(), "status"].map("has no class: {}".format)
    confidence = cells.get("confidence", pd.Series(dtype=float))
    unsure = confidence[confidence < MIN_CONFIDENCE].sort_values(kind="stable")
    return pd.concat([unclassified.astype(str), unsure.map("has a confidence of {:.2f}".format).astype(str)])
