"""Deciding which track each row belongs to, and which condition each track belongs to.

The analysis needs each track to follow one cell, with an integer id and one row for each frame. Duplicate and
contradictory rows are therefore left out, and a track is cut into unbranched pieces wherever it divides or
merges. If the file does not hold the links of a division, each daughter is linked to the nearest position in
the frame before.
"""

import re
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from cellclassify.errors import InputError
from cellclassify.io.tables.headers import RECORDING_NAMES, parse_header
from cellclassify.io.tables.points import Int64s, Points
from cellclassify.io.tables.table import Table, as_text
from cellclassify.io.tables.text import typed_name
from cellclassify.qc.messages import tables as messages
from cellclassify.recording import Floats

_MAX_SIBLINGS = 2000  # One track may have at most this many rows in one frame.

_GROUP_ROLES = {"condition": "condition", "replicate": "replicate", "repeat": "replicate"}


def identify(points: Points, frames: Int64s) -> tuple[Int64s, Int64s, Int64s]:
    """Return the rows to keep, sorted by track and frame, with their track ids after and before cutting."""
    axes = [points.values[axis] for axis in "xyz" if axis in points.values] or list(points.extras.values())
    positions = np.nan_to_num(np.column_stack(axes or [np.zeros(len(frames))]))
    rows = np.lexsort((frames, points.tracks))
    if not np.diff(_number_time_points(points.tracks[rows], frames[rows])).all():
        rows = _without_repeats(points, np.lexsort((*positions.T, frames, points.tracks)), frames, positions)
    tracks = points.tracks[rows]
    ids = _integer_ids(points)[tracks]

    if "branch" in points.values:
        branches = points.values["branch"][rows].astype(np.int64)
    else:
        branches = _follow_siblings(points, tracks, frames[rows], positions[rows])
    cut_ids = _number_branches(points, ids, branches, frames[rows])
    order = np.argsort(cut_ids, kind="stable")
    return rows[order], cut_ids[order], ids[order]


def _number_time_points(tracks: Int64s, frames: Int64s) -> Int64s:
    """Number each distinct pair of track and frame in sorted rows, counting up from 0."""
    return np.cumsum(np.r_[False, (np.diff(tracks) != 0) | (np.diff(frames) != 0)])


def _without_repeats(points: Points, rows: Int64s, frames: Int64s, positions: Floats) -> Int64s:
    """Drop duplicate rows, and rows that give a track two positions in an isolated frame.

    If a track has several positions in consecutive frames, that is a division, and the rows are kept.
    """
    time_points = _number_time_points(points.tracks[rows], frames[rows])
    copies = np.r_[False, (np.diff(time_points) == 0) & (np.diff(positions[rows], axis=0) == 0).all(axis=1)]
    if copies.any():
        points.findings.append(messages.rows_left_out("duplicate", copies.sum()))
    rows, time_points = rows[~copies], time_points[~copies]
    if "branch" in points.values:
        return rows

    crowded = np.bincount(time_points) > 1
    tracks = points.tracks[rows][np.searchsorted(time_points, np.arange(len(crowded)))]
    lasting = crowded[1:] & crowded[:-1] & (np.diff(tracks) == 0)
    isolated = (crowded & ~np.r_[lasting, False] & ~np.r_[False, lasting])[time_points]
    if (isolated.mean() > 0.5 and len(rows) > 5) or isolated.all():
        raise _several_cells(points, points.tracks[rows][isolated.argmax()])
    if isolated.any():
        first = rows[isolated.argmax()]
        points.findings.append(
            messages.rows_left_out(
                "contradiction", isolated.sum(), frame=frames[first], track=points.names[points.tracks[first]]
            )
        )
    return rows[~isolated]


def _several_cells(points: Points, track: int) -> InputError:
    """The error for a track that is in several places at once."""
    which = f"track {points.names[track]} has" if "track_id" in points.headers else "has no track column, but"
    return InputError(
        f"{which} several positions at the same time. Name the column that tells cells apart with --columns "
        "track_id=HEADER, or the one that tells recordings apart with source=HEADER. If times were rounded, "
        "save more decimals, or go by the order of rows with --columns t= and --fps."
    )


def _follow_siblings(points: Points, tracks: Int64s, frames: Int64s, positions: Floats) -> Int64s:
    """Return the branch of each row, for daughters that keep their mother's id.

    Each row is linked to the nearest row of its track in the frame before.
    """
    time_points = _number_time_points(tracks, frames)
    branches = np.zeros(len(tracks), np.int64)
    for track in np.unique(tracks[1:][np.diff(time_points) == 0]):
        start, stop = np.searchsorted(tracks, [track, track + 1])
        groups = np.split(np.arange(start, stop), np.flatnonzero(np.diff(time_points[start:stop])) + 1)
        # Only TrackMate merges tracks as well, so only there may a track begin with several positions.
        may_branch = "track_id" in points.headers and (len(groups[0]) == 1 or _from_trackmate(points))
        if not may_branch or max(map(len, groups)) > _MAX_SIBLINGS:
            raise _several_cells(points, track)
        links = []
        for before, after in pairwise(groups):
            distances = np.linalg.norm(positions[after, None, :3] - positions[before, :3], axis=2)
            links.append(np.column_stack([before[distances.argmin(axis=1)], after]) - start)
        branches[start:stop] = _chain_starts(stop - start, np.concatenate([np.empty((0, 2), int), *links]))
    if branches.any():
        points.findings.append(messages.daughters_assumed())
    return branches


def _from_trackmate(points: Points) -> bool:
    """Whether the table has TrackMate's name for the time."""
    return "t" in points.headers and points.headers["t"].name == "positiont"


def branches_of(times: Floats, links: Int64s) -> Int64s:
    """Return the branch of each point of a graph. Its links are pairs of rows, in either order."""
    ends = times[links]
    forward = np.where(ends[:, :1] < ends[:, 1:], links, links[:, ::-1])
    return _chain_starts(len(times), np.unique(forward[ends[:, 0] != ends[:, 1]], axis=0))


def _chain_starts(n_points: int, links: Int64s) -> Int64s:
    """Cut the (earlier, later) links at every fork, and return the first point of each point's chain."""
    earlier, later = links.T
    plain = (np.bincount(earlier)[earlier] == 1) & (np.bincount(later)[later] == 1)
    first = np.arange(n_points)
    first[later[plain]] = earlier[plain]
    # This is pointer jumping: each pass doubles the distance that is looked back.
    for _ in range(int(n_points).bit_length()):
        first = first[first]
    return first


def _integer_ids(points: Points) -> Int64s:
    """Return the table's own ids if they are whole numbers.

    Otherwise number the tracks from 0, in the natural order of their names.
    """
    if all(re.fullmatch("[0-9]{1,15}", name) for name in points.names):
        ids = np.array([int(name) for name in points.names])
        if len(set(ids)) == len(ids):
            return ids
    from natsort import natsorted

    numbers = {name: number for number, name in enumerate(natsorted(sorted(points.names)))}
    points.details["track_names"] = {str(number): name for name, number in numbers.items()}
    return np.array([numbers[name] for name in points.names])


def _number_branches(points: Points, ids: Int64s, branches: Int64s, frames: Int64s) -> Int64s:
    """Give each branch a track id.

    The earliest branch of a track keeps its id, and the others get new ids above the highest.
    """
    if not branches.any():
        return ids
    table = pd.DataFrame({"id": ids, "branch": branches, "frame": frames})
    pieces = (
        table.groupby(["id", "branch"])["frame"].min().reset_index().sort_values(["id", "frame", "branch"])
    )
    later = pieces["id"].duplicated().to_numpy()
    if not later.any():
        return ids
    pieces["new"] = np.where(later, ids.max() + np.cumsum(later), pieces["id"])
    points.findings.append(messages.tracks_cut(pieces["id"][later].nunique(), later.sum()))
    return table.merge(pieces, on=["id", "branch"], how="left")["new"].to_numpy()


def read_groups(table: Table, points: Points, rows: Int64s, ids: Int64s) -> dict[str, Any]:
    """Read the condition and replicate of each track, for the details of the recording.

    If all tracks share them, they are returned under "notes". Otherwise the tracks are divided into "parts".
    Columns such as "video" also divide them, since each video may have to count as a replicate. `ids` holds
    the track id of each of the given `rows` of the points.
    """
    names = {text: parse_header(text).name for text in table.data.columns}
    columns = {_GROUP_ROLES[name]: text for text, name in reversed(names.items()) if name in _GROUP_ROLES}
    if "condition" not in columns:
        return {}
    columns = dict(sorted(columns.items()))
    others = [text for text, name in names.items() if name in RECORDING_NAMES and name not in _GROUP_ROLES]
    data = table.data.iloc[points.rows[rows]]
    labels = pd.DataFrame({text: _group_names(data[text]) for text in (*columns.values(), *others)})
    by_track = labels.set_axis(ids).groupby(level=0)
    is_mixed = by_track.nunique() > 1
    tracks = by_track.first().fillna("")  # Often only the first row of a track is filled in.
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
    return {
        "parts": [
            {"name": ", ".join(filter(None, values)), "notes": notes(some), "track_ids": some.index.tolist()}
            for values, some in tracks.groupby(varying)
        ]
    }


def _group_names(column: pd.Series) -> pd.Series:
    """Return a column as text, with empty cells missing.

    A dose of 10 that was read as 10.0 becomes "10" again.
    """
    texts = as_text(column).reset_index(drop=True)
    return texts.map({text: typed_name(text).removesuffix(".0") or None for text in texts.unique()})
