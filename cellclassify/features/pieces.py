"""Which tracks of a recording may be pieces of one cell.

Tracks that share a frame are different cells. One that starts after another has ended may continue it, if it
starts where that cell could be by then. Nothing is joined: this only says what to count once.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cellclassify.features.path import bridged
from cellclassify.features.tracks import Track
from cellclassify.recording import Floats

_SPEED_MARGIN = 1.5  # a cell out of sight may have swum this much faster than its pieces do
_FURTHEST = 0.75  # of a piece's own extent. The next cell to cross the field starts a whole extent away
_SMALLEST_FIELD = 25.0  # µm or px. A shorter path has crossed no field of view, however straight it is
_LONGEST_UNSEEN = 3.0  # extents that a cell may swim out of sight
_FEWEST_FOR_FIELD = 12  # tracks, whose ends then outline the field of view
_BRIEF = 0.2  # of a straight piece's extent. Within that, a bump may have turned the cell any way
_AHEAD = 0.3  # of the way that it swam unseen: it must turn up at least so far ahead
_STRAIGHT = 0.8  # net displacement over the extent of the path
_STEP_MARGIN = 3.0  # typical steps, for the noise and the beat in the two end points
_STRETCHES = 8  # over which a piece's pace and course are taken, so that neither holds noise or beat
_MOST_CANDIDATES = 2000  # of the next starts in time; it keeps the work in step with the number of tracks


@dataclass(frozen=True)
class _Ends:
    """Of each track. Velocities are per frame."""

    first_frame: Floats
    last_frame: Floats
    start: Floats
    end: Floats
    last_velocity: Floats
    course: Floats  # the unit vector from start to end; 0 unless the track is long and straight
    pace: Floats
    extent: Floats
    slack: Floats


def group_pieces(tracks: Sequence[Track]) -> list[int]:
    """For each track, the `track_id` of the longest track that may be the same cell."""
    if len(tracks) < 2:
        return [track.track_id for track in tracks]
    ends = _Ends(*map(np.array, zip(*map(_describe_ends, tracks), strict=True)))
    order = np.argsort(ends.first_frame, kind="stable")
    links = []
    leaves, enters = _at_the_edge(ends)
    for earlier, after in enumerate(np.searchsorted(ends.first_frame[order], ends.last_frame, "right")):
        later = order[after : after + _MOST_CANDIDATES]
        # Across the edge of the field, only a cell that was missed for a moment is the same.
        unseen = ends.pace[earlier] * (ends.first_frame[later] - ends.last_frame[earlier])
        is_moment = unseen < ends.slack[earlier]
        later = later[is_moment | ~(leaves[earlier] | enters[later])]
        links += [(gap, miss, earlier, int(j)) for gap, miss, j in _continuations(ends, earlier, later)]

    following: dict[int, int] = {}
    continued = set()
    for _, _, earlier, next_ in sorted(links, key=lambda link: (link[0] * (0.1 + link[1]), *link[2:])):
        if earlier not in following and next_ not in continued:
            following[earlier] = next_
            continued.add(next_)

    cell_ids = [0] * len(tracks)
    for first in set(range(len(tracks))) - continued:
        chain = [first]
        while chain[-1] in following:
            chain.append(following[chain[-1]])
        longest = max(chain, key=lambda piece: tracks[piece].n_free)
        for piece in chain:
            cell_ids[piece] = tracks[longest].track_id
    return cell_ids


def one_per_cell(cells: pd.DataFrame) -> pd.DataFrame:
    """The longest of these rows for each cell. A track with no `cell_id` is a cell of its own."""
    if "cell_id" not in cells:
        return cells
    ids = cells["cell_id"].astype("Int64").fillna(cells["track_id"])
    ranked = cells.assign(cell_id=ids, is_other=ids != cells["track_id"]).sort_values(
        ["is_other", "n_frames", "track_id"], ascending=[True, False, True]
    )
    return cells[cells.index.isin(ranked.drop_duplicates(["source", "cell_id"]).index)]


def _describe_ends(track: Track) -> tuple[float | Floats, ...]:
    """One track's values of the fields of `_Ends`."""
    path = bridged(track.values)
    stride = max(1, (len(path) - 1) // _STRETCHES)
    velocities = (path[stride:] - path[:-stride]) / stride
    extent, net = float(np.linalg.norm(np.ptp(path, axis=0))), path[-1] - path[0]
    is_straight = np.linalg.norm(net) > max(_STRAIGHT * extent, _SMALLEST_FIELD)
    step = np.sqrt(np.mean(np.sum(np.diff(path, axis=0) ** 2, axis=1)))
    return (
        track.first_frame,
        track.first_frame + len(path) - 1,
        path[0],
        path[-1],
        velocities[-1],
        net / np.linalg.norm(net) if is_straight else 0 * net,
        np.linalg.norm(velocities, axis=1).mean(),
        extent,
        min(_STEP_MARGIN * step, extent / 2) + np.nan_to_num(track.size) / 2,
    )


def _at_the_edge(ends: _Ends) -> tuple[np.ndarray, np.ndarray]:
    """Which tracks end, and which start, at the edge of the field of view.

    That is the box around all ends and starts. Few tracks, or those of one cell, do not show it.
    """
    points = np.vstack([ends.end, ends.start])[:, :2]
    low, high = points.min(axis=0), points.max(axis=0)
    are_several = (np.sort(ends.first_frame)[1:] <= np.sort(ends.last_frame)[:-1]).any()
    is_field = are_several and len(ends.end) >= _FEWEST_FOR_FIELD and (high - low).min() > _SMALLEST_FIELD
    margin = np.minimum(points - low, high - points).min(axis=1).reshape(2, -1)
    leaves, enters = is_field & (margin < ends.slack)
    return leaves, enters


def _continuations(ends: _Ends, earlier: int, later: np.ndarray) -> list[tuple[float, float, int]]:
    """The later tracks within reach: the frames between, the miss over the reach, and their index."""
    gap = ends.first_frame[later] - ends.last_frame[earlier]
    offset = ends.start[later] - ends.end[earlier]
    stayed = np.linalg.norm(offset, axis=1)
    went_on = np.linalg.norm(offset - gap[:, None] * ends.last_velocity[earlier], axis=1)
    pace, extent, slack = (
        np.maximum(each[earlier], each[later]) for each in (ends.pace, ends.extent, ends.slack)
    )
    miss = np.minimum(stayed, went_on)
    reach = slack + np.minimum(_SPEED_MARGIN * pace * gap, _FURTHEST * np.maximum(extent, _SMALLEST_FIELD))
    # A straight swimmer that is lost for long has gone on. One that enters is not ahead of one that left.
    is_gone = ends.course[earlier].any() & ends.course[later].any(axis=1) & (pace * gap > _BRIEF * extent)
    velocity = ends.last_velocity[earlier]
    is_ahead = offset @ velocity > _AHEAD * gap * (velocity @ velocity)
    miss[is_gone & ~(is_ahead & (ends.course[later] @ velocity > 0))] = np.inf
    # One that could meanwhile have swum its path several times over is more likely to have left.
    near = (miss < reach) & (pace * gap < _LONGEST_UNSEEN * np.maximum(extent, _SMALLEST_FIELD))
    return list(
        zip(gap[near].tolist(), (miss[near] / reach[near]).tolist(), later[near].tolist(), strict=True)
    )
