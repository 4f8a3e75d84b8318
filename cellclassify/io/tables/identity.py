"""One cell per track and one row per frame: integer ids, repeated times, and cuts at divisions."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from cellclassify.errors import InputError
from cellclassify.io.tables.points import Int64s, Points
from cellclassify.recording import Floats

_MOST_SIBLINGS = 2000  # rows of one track in one frame


def identify(points: Points, frames: Int64s) -> tuple[Int64s, Int64s, Int64s]:
    """The rows to keep, in the order of track and frame, and the track id of each after and before cuts."""
    axes = [points.values[axis] for axis in "xyz" if axis in points.values] or list(points.extras.values())
    positions = np.nan_to_num(np.column_stack(axes or [np.zeros(len(frames))]))
    rows = np.lexsort((frames, points.tracks))
    if not np.diff(_same_moment(points.tracks[rows], frames[rows])).all():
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


def _same_moment(tracks: Int64s, frames: Int64s) -> Int64s:
    """A number for each (track, frame) of sorted rows, counting up from 0."""
    return np.cumsum(np.r_[False, (np.diff(tracks) != 0) | (np.diff(frames) != 0)])


def _without_repeats(points: Points, rows: Int64s, frames: Int64s, positions: Floats) -> Int64s:
    """Drop copies of a row, and both sides of a lone contradiction. What lasts longer is a division."""
    moments = _same_moment(points.tracks[rows], frames[rows])
    copies = np.r_[False, (np.diff(moments) == 0) & (np.diff(positions[rows], axis=0) == 0).all(axis=1)]
    if copies.any():
        points.note(
            "rows_left_out",
            f"{copies.sum()} rows repeat another and were counted once. Check how it was saved.",
        )
    rows, moments = rows[~copies], moments[~copies]
    if "branch" in points.values:
        return rows

    crowded = np.bincount(moments) > 1
    tracks = points.tracks[rows][np.searchsorted(moments, np.arange(len(crowded)))]
    lasting = crowded[1:] & crowded[:-1] & (np.diff(tracks) == 0)
    lone = (crowded & ~np.r_[lasting, False] & ~np.r_[False, lasting])[moments]
    if (lone.mean() > 0.5 and len(rows) > 5) or lone.all():
        raise _several_cells(points, points.tracks[rows][lone.argmax()])
    if lone.any():
        first = rows[lone.argmax()]
        points.note(
            "rows_left_out",
            f"{lone.sum()} rows give a cell different positions at the same time and were left out, first "
            f"in frame {frames[first]} of track {points.names[points.tracks[first]]}. Delete the wrong ones.",
        )
    return rows[~lone]


def _several_cells(points: Points, track: int) -> InputError:
    """The error for a track that is in several places at once."""
    which = f"track {points.names[track]} has" if "track_id" in points.headers else "has no track column, but"
    return InputError(
        f"{which} several positions at the same time. Name the column that tells cells apart with --columns "
        "track_id=HEADER, or the one that tells recordings apart with source=HEADER. If times were rounded, "
        "save more decimals, or go by the order of rows with --columns t= and --fps."
    )


def _follow_siblings(points: Points, tracks: Int64s, frames: Int64s, positions: Floats) -> Int64s:
    """Daughters that keep their mother's id are told apart by linking each to the nearest row before it."""
    moments = _same_moment(tracks, frames)
    branches = np.zeros(len(tracks), np.int64)
    for track in np.unique(tracks[1:][np.diff(moments) == 0]):
        start, stop = np.searchsorted(tracks, [track, track + 1])
        groups = np.split(np.arange(start, stop), np.flatnonzero(np.diff(moments[start:stop])) + 1)
        # Only TrackMate also merges tracks, so that one may begin as several.
        may_branch = "track_id" in points.headers and (len(groups[0]) == 1 or _from_trackmate(points))
        if not may_branch or max(map(len, groups)) > _MOST_SIBLINGS:
            raise _several_cells(points, track)
        links = []
        for before, after in pairwise(groups):
            distances = np.linalg.norm(positions[after, None, :3] - positions[before, :3], axis=2)
            links.append(np.column_stack([before[distances.argmin(axis=1)], after]) - start)
        branches[start:stop] = unbranched(stop - start, np.concatenate([np.empty((0, 2), int), *links]))
    if branches.any():
        points.note(
            "daughters_assumed",
            "does not say which daughter is which after a division, so each was followed to its nearest "
            "position. TrackMate's XML file holds the true links. If instead several recordings share ids, "
            "name their column with --columns source=HEADER.",
        )
    return branches


def _from_trackmate(points: Points) -> bool:
    """Whether the table has TrackMate's name for the time."""
    return "t" in points.headers and points.headers["t"].name == "positiont"


def branches_of(times: Floats, links: Int64s) -> Int64s:
    """The branch of each point of a graph, given as pairs of rows in either direction."""
    ends = times[links]
    forward = np.where(ends[:, :1] < ends[:, 1:], links, links[:, ::-1])
    return unbranched(len(times), np.unique(forward[ends[:, 0] != ends[:, 1]], axis=0))


def unbranched(n_points: int, links: Int64s) -> Int64s:
    """For each point, the first point of its chain, once the (earlier, later) links are cut at every fork."""
    earlier, later = links.T
    plain = (np.bincount(earlier)[earlier] == 1) & (np.bincount(later)[later] == 1)
    first = np.arange(n_points)
    first[later[plain]] = earlier[plain]
    for _ in range(int(n_points).bit_length()):  # each pass doubles the distance looked back
        first = first[first]
    return first


def _integer_ids(points: Points) -> Int64s:
    """The table's own ids if they are whole numbers, or else 0, 1, ... in their natural order."""
    if all(re.fullmatch("[0-9]{1,15}", name) for name in points.names):
        ids = np.array([int(name) for name in points.names])
        if len(set(ids)) == len(ids):
            return ids
    from natsort import natsorted

    numbers = {name: number for number, name in enumerate(natsorted(sorted(points.names)))}
    points.details["track_names"] = {str(number): name for name, number in numbers.items()}
    return np.array([numbers[name] for name in points.names])


def _number_branches(points: Points, ids: Int64s, branches: Int64s, frames: Int64s) -> Int64s:
    """The earliest branch of a track keeps its id, and the others get new ones after the highest."""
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
    points.note(
        "tracks_cut",
        f"{pieces['id'][later].nunique()} tracks divide or merge and were cut there, adding {later.sum()} "
        "tracks. The column original_track_id says where each came from.",
    )
    return table.merge(pieces, on=["id", "branch"], how="left")["new"].to_numpy()
