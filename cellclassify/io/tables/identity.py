"""Making each track follow one cell, with an integer id and one row for each frame.

Duplicate and contradictory rows are left out, and a track is cut into unbranched pieces wherever it divides
or merges. If the file does not hold the links of a division, each daughter's position is linked to the
nearest position in the frame before.

A tracker's wrong link, a typing error or two cells that share an id can still leave a step that no cell can
have made. A step is marked as wild if it is many times longer than a high quantile of its track's steps, and
also much longer than the steps around it. Several long steps in one direction are kept, because a cell can
really dash like that.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.errors import InputError
from cellclassify.io.tables.points import LONG_STEP_QUANTILE, Int64s, Points
from cellclassify.qc import Finding
from cellclassify.qc.messages import tables as messages
from cellclassify.qc.messages.tables import RowFault
from cellclassify.recording import Columns, Floats
from cellclassify.spool import spooled

_MAX_SIBLINGS = 2000  # One track may have at most this many rows in one frame.
# A track's "long step" is a high quantile of its step lengths. A wild step is more than this many times as
# long. For a Gaussian random walk, that is about ten standard deviations.
WILD_OVER_LONG_STEP = 6
# A wild step must also be over this many times as long as the ordinary steps near it. Otherwise it could be
# the peak of a dash after a rest. This many steps on each side count as near.
_WILD_OVER_NEARBY_STEP, _N_NEARBY_STEPS = 4, 5
_STEPS_PER_OUTLIER = 2  # One stray point causes a step out and a step back.
# A dash has at least this many very long steps, and its net displacement is at least this share of its path.
_MIN_DASH_STEPS, _MIN_DASH_STRAIGHTNESS = 3, 0.7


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
    """Drop duplicate rows, and rows that give a track two positions for just one frame.

    If a track has several positions in consecutive frames, that is a division, and the rows are kept.
    """
    is_copy = _repeats_frame(points) & np.r_[False, ~np.diff(_positions(points), axis=0).any(axis=1)]
    if is_copy.any():
        points.findings.append(messages.rows_left_out(RowFault.DUPLICATE, is_copy.sum()))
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
        place = (frame, points.names[track])
        points.findings.append(messages.rows_left_out(RowFault.CONTRADICTION, n_rows, place))
        points.take(np.flatnonzero(~is_isolated))


def _several_cells(points: Points, track: int) -> InputError:
    """The error for a track that is in several places at once."""
    which = f"track {points.names[track]} has" if "track_id" in points.headers else "has no track column, but"
    return InputError(
        f"{which} several positions at the same time. Name the column that tells cells apart with --columns "
        "track_id=HEADER, or the one that tells recordings apart with source=HEADER. If times were rounded, "
        "save them with more decimals, or give --fps and add '--columns t=' to ignore the times."
    )


def _follow_siblings(points: Points) -> Int64s:
    """Number the unbranched pieces of each track, by linking each row to the nearest one a frame earlier."""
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


def mark_wild_steps(tracks: Columns) -> list[Finding]:
    """Find wild steps in sorted tracks, mark the row at the end of each in the column "wild", and warn."""
    ids = tracks["track_id"]
    axes = [tracks[axis] for axis in "xyz" if axis in tracks and np.isfinite(tracks[axis]).all()]
    is_step = ids[1:] == ids[:-1]
    if not axes or is_step.sum() <= 2 * _STEPS_PER_OUTLIER:
        return []
    steps = np.sqrt(sum(np.diff(values) ** 2 for values in axes)) * is_step
    if np.count_nonzero(steps) <= _STEPS_PER_OUTLIER:
        return []
    smallest_move = steps[steps > 0].min()
    steps /= np.diff(tracks["frame"]).clip(1)
    # A resting cell has tiny steps, against which any real move would look wild. So a track's long step is
    # never taken to be shorter than the median step of the whole table.
    floor, usual = max(np.median(steps[is_step]), smallest_move), _long_step(steps[is_step])
    wild = np.zeros(len(ids), bool)
    for track in np.unique(ids[1:][steps > WILD_OVER_LONG_STEP * floor]):
        start, stop = np.searchsorted(ids, [track, track + 1])
        lengths, moves = steps[start : stop - 1], np.diff([values[start:stop] for values in axes]).T
        long = _long_step(lengths) if len(lengths) > 2 * _STEPS_PER_OUTLIER else usual
        wild[start + 1 : stop] = _outside_dashes(
            lengths, moves, lengths > WILD_OVER_LONG_STEP * max(long, floor)
        )
    if not wild.any():
        return []
    tracks["wild"], first, n_tracks = wild, wild.argmax(), len(np.unique(ids[wild]))
    return [
        messages.wild_steps(wild.sum(), n_tracks, WILD_OVER_LONG_STEP, tracks["frame"][first], ids[first])
    ]


def _outside_dashes(steps: Floats, moves: Floats, is_huge: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Tell which of a track's very long steps are wild, and not part of a real burst of fast swimming."""
    wild, ordinary = np.zeros(len(steps), bool), np.where(is_huge, 0, steps)
    for start, stop in np.flatnonzero(np.diff(is_huge, prepend=False, append=False)).reshape(-1, 2):
        run = moves[start:stop]
        straightness = np.linalg.norm(run.sum(axis=0)) / np.linalg.norm(run, axis=1).sum()
        if len(run) < _MIN_DASH_STEPS or straightness < _MIN_DASH_STRAIGHTNESS:
            nearby = ordinary[max(start - _N_NEARBY_STEPS, 0) : stop + _N_NEARBY_STEPS].max()
            wild[start:stop] = steps[start:stop].max() > _WILD_OVER_NEARBY_STEP * nearby
    return wild


def _long_step(steps: Floats) -> float:
    """A high quantile of the steps. It stays below the longest few, so that it is not itself a wild step."""
    rank = min(int(LONG_STEP_QUANTILE * len(steps)), len(steps) - 1 - _STEPS_PER_OUTLIER)
    return float(np.partition(steps, rank)[rank])
