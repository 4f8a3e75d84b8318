"""Deciding which track each row belongs to, and which condition each track belongs to.

The analysis needs each track to follow one cell, with an integer id and one row for each frame. Duplicate and
contradictory rows are therefore left out, and a track is cut into unbranched pieces wherever it divides or
merges. If the file does not hold the links of a division, each daughter is linked to the nearest position in
the frame before.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.errors import InputError
from cellclassify.io.tables.headers import RECORDING_NAMES, parse_header
from cellclassify.io.tables.points import Int64s, Points
from cellclassify.io.tables.table import Table, as_names
from cellclassify.naming import typed_name
from cellclassify.qc.messages import tables as messages
from cellclassify.recording import Floats
from cellclassify.spool import spooled

_MAX_SIBLINGS = 2000  # One track may have at most this many rows in one frame.
_GROUP_ROLES = {"condition": "condition", "replicate": "replicate", "repeat": "replicate"}


def identify(points: Points) -> Int64s:
    """Put the final ids into `points.tracks`, and return each row's id from before any track was cut."""
    if _repeats_frame(points).any():
        points.take(np.lexsort((*_positions(points).T, points.frames, points.tracks)))
        _drop_repeats(points)
    branches = points.values["branch"] if "branch" in points.values else _follow_siblings(points)
    points.tracks = ids = spooled(points.ids[points.tracks])
    if not branches.any():
        return ids
    # The earliest branch of a track keeps its id, and the others get new ids above the highest.
    rows = pd.DataFrame({"id": ids, "branch": branches, "frame": points.frames})
    pieces = rows.groupby(["id", "branch"], as_index=False).min().sort_values(["id", "frame", "branch"])
    if (is_later := pieces["id"].duplicated().to_numpy()).any():
        points.findings.append(messages.tracks_cut(pieces["id"][is_later].nunique(), is_later.sum()))
    pieces["new"] = np.where(is_later, ids.max() + np.cumsum(is_later), pieces["id"])
    points.tracks = np.array(rows.merge(pieces, on=["id", "branch"], how="left")["new"])
    points.take(order := np.argsort(points.tracks, kind="stable"))
    return ids[order]


def _repeats_frame(points: Points) -> NDArray[np.bool_]:
    """Tell for each row whether it has the same track and frame as the row before."""
    return np.r_[False, (points.tracks[1:] == points.tracks[:-1]) & (points.frames[1:] == points.frames[:-1])]


def _positions(points: Points) -> Floats:
    """Each row's coordinates or, in a table without any, its other numbers."""
    axes = [points.values[axis] for axis in "xyz" if axis in points.values] or list(points.extras.values())
    return np.nan_to_num(np.column_stack(axes or [np.zeros(len(points.tracks))]))


def _drop_repeats(points: Points) -> None:
    """Drop duplicate rows, and rows that give a track two positions in an isolated frame.

    If a track has several positions in consecutive frames, that is a division, and the rows are kept.
    """
    is_copy = _repeats_frame(points) & np.r_[False, ~np.diff(_positions(points), axis=0).any(axis=1)]
    if is_copy.any():
        points.findings.append(messages.rows_left_out("duplicate", is_copy.sum()))
        points.take(np.flatnonzero(~is_copy))
    if "branch" in points.values:
        return
    is_new = ~_repeats_frame(points)
    moments = np.cumsum(is_new) - 1  # This numbers each distinct pair of track and frame.
    is_crowded = np.bincount(moments) > 1
    lasts = is_crowded[1:] & is_crowded[:-1] & (np.diff(points.tracks[is_new]) == 0)
    is_isolated = (is_crowded & ~np.r_[lasts, False] & ~np.r_[False, lasts])[moments]
    track, frame = points.tracks[is_isolated.argmax()], points.frames[is_isolated.argmax()]
    if (is_isolated.mean() > 0.5 and len(moments) > 5) or is_isolated.all():
        raise _several_cells(points, track)
    if n_rows := is_isolated.sum():
        name = points.names[track]
        points.findings.append(messages.rows_left_out("contradiction", n_rows, frame=frame, track=name))
        points.take(np.flatnonzero(~is_isolated))


def _several_cells(points: Points, track: int) -> InputError:
    """The error for a track that is in several places at once."""
    which = f"track {points.names[track]} has" if "track_id" in points.headers else "has no track column, but"
    return InputError(
        f"{which} several positions at the same time. Name the column that tells cells apart with --columns "
        "track_id=HEADER, or the one that tells recordings apart with source=HEADER. If times were rounded, "
        "save more decimals, or go by the order of rows with --columns t= and --fps."
    )


def _follow_siblings(points: Points) -> Int64s:
    """Return each row's branch, by linking it to the nearest row of its track in the frame before."""
    branches, is_repeat = np.zeros(len(points.tracks), np.int64), _repeats_frame(points)
    if not is_repeat.any():
        return branches
    positions = _positions(points)[:, :3]
    # A track may begin with several positions only in TrackMate's tables, because only TrackMate records
    # merges as well as divisions.
    may_merge = "t" in points.headers and points.headers["t"].name == "positiont"
    for track in np.unique(points.tracks[is_repeat]):
        start, stop = np.searchsorted(points.tracks, [track, track + 1])
        groups = np.split(np.arange(start, stop), np.flatnonzero(~is_repeat[start:stop])[1:])
        may_branch = "track_id" in points.headers and (len(groups[0]) == 1 or may_merge)
        if not may_branch or max(map(len, groups)) > _MAX_SIBLINGS:
            raise _several_cells(points, track)
        links = [np.empty((0, 2), int)]
        for before, after in pairwise(groups):
            distances = np.linalg.norm(positions[after, None] - positions[before], axis=2)
            links.append(np.column_stack([before[distances.argmin(axis=1)], after]) - start)
        branches[start:stop] = branches_of(points.frames[start:stop], np.concatenate(links))
    points.findings.append(messages.daughters_assumed())
    return branches


def branches_of(times: NDArray[Any], links: Int64s) -> Int64s:
    """Cut a graph into unbranched chains, and return for each point the first point of its chain.

    The links are pairs of points, in either order.
    """
    ends = times[links]
    forward = np.where(ends[:, :1] < ends[:, 1:], links, links[:, ::-1])
    earlier, later = np.unique(forward[ends[:, 0] != ends[:, 1]], axis=0).T
    is_plain = (np.bincount(earlier)[earlier] == 1) & (np.bincount(later)[later] == 1)
    first = np.arange(len(times))
    first[later[is_plain]] = earlier[is_plain]
    # This is pointer jumping: each pass doubles the distance that is looked back.
    for _ in range(len(times).bit_length()):
        first = first[first]
    return first


def read_groups(table: Table, points: Points) -> dict[str, Any]:
    """Read the condition and replicate of each track, for the details of the recording.

    If all tracks share them, they are returned under "notes". Otherwise the tracks are divided into "parts".
    Columns such as "video" also divide them, since each video may have to count as a replicate.
    """
    names = {text: parse_header(text).name for text in table.data.columns}
    columns = {_GROUP_ROLES[name]: text for text, name in reversed(names.items()) if name in _GROUP_ROLES}
    if "condition" not in columns:
        return {}
    columns = dict(sorted(columns.items()))
    others = [text for text, name in names.items() if name in RECORDING_NAMES and name not in _GROUP_ROLES]
    # A dose of 10 that was read as 10.0 becomes "10" again.
    labels = {
        text: as_names(table.data[text], lambda cell: typed_name(cell).removesuffix(".0") or None)[
            points.rows
        ]
        for text in (*columns.values(), *others)
    }
    by_track = pd.DataFrame(labels, points.tracks).groupby(level=0)
    is_mixed = by_track.nunique() > 1
    tracks = by_track.first().astype(object).fillna("")  # Often only the first row of a track is filled in.
    if (mixed := is_mixed[list(columns.values())].any(axis=1)).any():
        points.findings.append(messages.track_in_two_conditions(mixed.sum(), mixed.idxmax()))
        tracks.loc[mixed, :] = ""
    # A column such as "file" that changes along a track names each frame's file, and not a recording.
    varying = [text for text in tracks if tracks[text].nunique() > 1]
    varying = [text for text in varying if text not in others or not is_mixed[text].any()]

    def notes(some: pd.DataFrame) -> dict[str, str]:
        return {role: value for role, text in columns.items() if (value := some[text].iloc[0])}

    if not varying:
        return {"notes": notes(tracks)}
    parts = [
        {"name": ", ".join(filter(None, values)), "notes": notes(some), "track_ids": some.index.tolist()}
        for values, some in tracks.groupby(varying)
    ]
    return {"parts": parts}
