"""What edits do to tracks.

The edits are replayed in the order in which they were made. They never move a position: they only change the
track ids of rows, and mark rows as excluded. tracks.csv keeps each row's measured id beside the edited id. So
`as_measured` can undo the edits, and a results folder is a complete input for another run.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellclassify.errors import InputError
from cellclassify.recording import Recording
from cellclassify.results.edits.kinds import Cut, Edit, Exclude, Join, TrackEdit, edits_of

MEASURED_ID = "measured_track_id"  # This column holds the id before any edit.
EXCLUDED_MARK = "excluded_by_user"  # This column is 1 in the rows of an excluded track.
# This column holds the id in the user's table, which daughter cells share. Undoing an edit never uses it.
ORIGINAL_ID = "original_track_id"


def edit_ids(
    source: str, ids: NDArray[Any], frames: NDArray[Any], edits: Sequence[Edit]
) -> tuple[NDArray[np.int64], set[int]]:
    """Each row's track id after the edits that concern `source`, and the ids that are then excluded."""
    ids = ids.astype(np.int64)
    excluded: set[int] = set()
    new_id = int(ids.max(initial=-1)) + 1

    def rows_of(track_id: int) -> NDArray[np.bool_]:
        if not (rows := ids == track_id).any():
            raise InputError(f"{source}: has no track {track_id} to edit. Choose one of its tracks.")
        if track_id in excluded:
            raise InputError(f"{source}: track {track_id} is excluded. Undo that before editing it.")
        return rows

    for edit in edits:
        if not isinstance(edit, TrackEdit) or edit.source != source:
            continue
        rows = rows_of(edit.track_id)
        if isinstance(edit, Exclude):
            excluded.add(edit.track_id)
        elif isinstance(edit, Cut):
            first, last = frames[rows].min(), frames[rows].max()
            if not first < edit.frame <= last:
                raise InputError(
                    f"{source}: track {edit.track_id} runs from frame {first} to {last}. Cut it in between."
                )
            ids[rows & (frames >= edit.frame)] = new_id
            new_id += 1
        elif isinstance(edit, Join):
            others = rows_of(edit.other_id)
            if (shared := np.intersect1d(frames[rows], frames[others])).size:
                raise InputError(
                    f"{source}: tracks {edit.track_id} and {edit.other_id} are both in frame {shared[0]}, "
                    "so they are not one cell. Cut off the overlap first."
                )
            ids[others] = edit.track_id
    return ids, excluded


def apply_edits(measured: Recording, edits: Sequence[Edit]) -> tuple[Recording, set[int]]:
    """Return the recording as tracks.csv shows it after the edits, and the ids of its excluded tracks."""
    if not edits_of(edits, measured.source):
        return measured, set()
    tracks = measured.tracks
    ids, excluded = edit_ids(measured.source, tracks["track_id"], tracks["frame"], edits)
    on_top = {
        "track_id": ids,
        ORIGINAL_ID: tracks.get(ORIGINAL_ID, tracks["track_id"]),
        MEASURED_ID: tracks["track_id"],
        EXCLUDED_MARK: np.isin(ids, list(excluded)).astype(np.int64),
    }
    return replace(measured, tracks=tracks | on_top), excluded


def as_measured(shown: Recording) -> Recording:
    """Recover the measured tracks from a recording of tracks.csv. This is the inverse of `apply_edits`."""
    if MEASURED_ID not in shown.tracks:
        return shown
    return without_marks(replace(shown, tracks=shown.tracks | {"track_id": shown.tracks[MEASURED_ID]}))[0]


def without_marks(shown: Recording) -> tuple[Recording, set[int]]:
    """Drop the columns that edits add, but keep the edited ids. Also return the ids marked as excluded."""
    tracks = dict(shown.tracks)
    tracks.pop(MEASURED_ID, None)
    if np.array_equal(tracks.get(ORIGINAL_ID, []), tracks["track_id"]):
        tracks.pop(ORIGINAL_ID, None)
    marks = tracks.pop(EXCLUDED_MARK, None)
    excluded = set() if marks is None else set(tracks["track_id"][marks == 1].tolist())
    return replace(shown, tracks=tracks), excluded


def without_tracks(recording: Recording, ids: set[int]) -> Recording:
    """The recording without the tracks that have these ids."""
    return recording.take(~np.isin(recording.tracks["track_id"], list(ids))) if ids else recording
