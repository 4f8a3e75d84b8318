"""The user's corrections: what they are, what they do to tracks, and how they are stored."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from cellclassify.errors import InputError
from cellclassify.recording import Recording
from cellclassify.results import layout
from cellclassify.results.versioned import read_json

ORIGINAL_ID = "original_track_id"  # kept beside edited ids, so that every edit can be undone later


class Exclude(msgspec.Struct, frozen=True, tag="exclude"):
    """Leave a track out of the analysis. It keeps its rows, and its status says why it has no class."""

    source: str
    track_id: int


class Cut(msgspec.Struct, frozen=True, tag="cut"):
    """From `frame` on, the track becomes a new one, with the next id that the source has never used."""

    source: str
    track_id: int
    frame: int


class Join(msgspec.Struct, frozen=True, tag="join"):
    """The track `other_id` becomes part of `track_id`. The two must share no frame."""

    source: str
    track_id: int
    other_id: int


class NameClasses(msgspec.Struct, frozen=True, tag="name_classes"):
    """Name the classes, slowest first."""

    names: tuple[str, ...]


Edit: TypeAlias = Exclude | Cut | Join | NameClasses


@dataclass(frozen=True)
class EditLog:
    """edits.json"""

    edits: tuple[Edit, ...] = ()
    made_on: dict[str, str] = field(default_factory=dict)  # source: `identify_tracks` of its unedited tracks


def read_edit_log(folder: Path) -> EditLog:
    path = folder / layout.EDITS
    return read_json(path, EditLog) if path.exists() else EditLog()


def edited_sources(edits: Sequence[Edit]) -> list[str]:
    return sorted({edit.source for edit in edits if not isinstance(edit, NameClasses)})


def given_names(edits: Sequence[Edit]) -> tuple[str, ...] | None:
    return next((edit.names for edit in reversed(edits) if isinstance(edit, NameClasses)), None)


def identify_tracks(recording: Recording) -> str:
    """A digest that changes whenever an id would come to mean another track."""
    tracks = recording.tracks
    rows = np.stack([tracks["track_id"], tracks["frame"]]).astype("<i8")
    # Whole pixels survive a new pixel size, yet tell swapped cells apart. Tables may have only lengths.
    places = np.nan_to_num(np.where(np.isnan(tracks["x_px"]), tracks["x"], tracks["x_px"].round())).astype(
        "<f4"
    )
    return hashlib.sha256(rows.tobytes() + places.tobytes()).hexdigest()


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
        if isinstance(edit, NameClasses) or edit.source != source:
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
        else:
            others = rows_of(edit.other_id)
            if (shared := np.intersect1d(frames[rows], frames[others])).size:
                raise InputError(
                    f"{source}: tracks {edit.track_id} and {edit.other_id} are both in frame {shared[0]}, "
                    "so they are not one cell. Cut off the overlap first."
                )
            ids[others] = edit.track_id
    return ids, excluded


def apply_edits(recording: Recording, edits: Sequence[Edit]) -> tuple[Recording, set[int]]:
    """The recording with its tracks cut and joined, and the ids of its excluded tracks."""
    if recording.source not in edited_sources(edits):
        return recording, set()
    tracks = recording.tracks
    ids, excluded = edit_ids(recording.source, tracks["track_id"], tracks["frame"], edits)
    return _sorted(
        replace(recording, tracks={**tracks, "track_id": ids, ORIGINAL_ID: tracks["track_id"]})
    ), excluded


def undo_edits(recording: Recording) -> Recording:
    if ORIGINAL_ID not in recording.tracks:
        return recording
    tracks = dict(recording.tracks)
    tracks["track_id"] = tracks.pop(ORIGINAL_ID).astype(np.int64)
    return _sorted(replace(recording, tracks=tracks))


def _sorted(recording: Recording) -> Recording:
    return recording.take(np.lexsort((recording.tracks["frame"], recording.tracks["track_id"])))
