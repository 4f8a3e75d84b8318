"""The user's corrections, and what they do to tracks.

Edits lie on top of the measured tracks and never change them: they only give rows other ids, and mark them.
"""

import numbers
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from cellclassify.errors import InputError, check_type, wrong_argument
from cellclassify.recording import Recording

MEASURED_ID = "measured_track_id"  # the id before any edit
EXCLUDED_MARK = "excluded_by_user"  # 1 in the rows of an excluded track
ORIGINAL_ID = "original_track_id"  # the id in the input, which daughter cells share; never used to undo


class TrackEdit(msgspec.Struct, frozen=True):
    """An edit of one track. Its source and numbers may come straight from a row of a pandas table."""

    source: str
    track_id: int

    def __post_init__(self) -> None:
        check_type("source", self.source, str | os.PathLike, "it as it stands in the column source")
        if not isinstance(self.source, str):
            msgspec.structs.force_setattr(self, "source", Path(self.source).as_posix())
        for field in msgspec.structs.fields(self):
            if field.type is int:
                value = getattr(self, field.name)
                if not (isinstance(value, numbers.Real) and float(value).is_integer()):
                    raise wrong_argument(field.name, value, "a whole number")
                msgspec.structs.force_setattr(self, field.name, int(value))  # type: ignore[call-overload]


class Exclude(TrackEdit, frozen=True, tag="exclude"):
    """Leave a track out of the analysis. It keeps its rows, and its status says why it has no class.

    Parameters
    ----------
    source : str
    track_id : int
        The track, as in cells.csv.

    Examples
    --------
    >>> from cellclassify import Exclude
    >>> Exclude("/data/well1.tif", 3)
    Exclude(source='/data/well1.tif', track_id=3)
    """


class Cut(TrackEdit, frozen=True, tag="cut"):
    """From `frame` on, the track becomes a new one, with the next id that the source has never used.

    Parameters
    ----------
    source : str
    track_id : int
        The track, as in cells.csv.
    frame : int
        The first frame of the new track, as in tracks.csv.

    Examples
    --------
    >>> from cellclassify import Cut
    >>> Cut("/data/well1.tif", 3, frame=400).frame
    400
    """

    frame: int


class Join(TrackEdit, frozen=True, tag="join"):
    """The track `other_id` becomes part of `track_id`. The two must share no frame.

    Parameters
    ----------
    source : str
    track_id : int
        The track that keeps its id, as in cells.csv.
    other_id : int
        Another track of the same source.

    Examples
    --------
    >>> from cellclassify import Join
    >>> Join("/data/well1.tif", 3, other_id=7).other_id
    7
    """

    other_id: int


class SetClass(TrackEdit, frozen=True, tag="set_class"):
    """Give a track a class by hand, whatever class was found for it. Its measures stay as they are.

    Parameters
    ----------
    source : str
    track_id : int
        The track, as in cells.csv. The part that is later cut off it does not share the class.
    label : str
        The name of a class, or a new name. With "", the track goes back to the class that was found.

    Examples
    --------
    >>> from cellclassify import SetClass
    >>> SetClass("/data/well1.tif", 3, label="wobbler").label
    'wobbler'
    """

    label: str

    def __post_init__(self) -> None:
        super().__post_init__()
        check_type("label", self.label, str, "a text")
        msgspec.structs.force_setattr(self, "label", " ".join(self.label.split()))


class NameClasses(msgspec.Struct, frozen=True, tag="name_classes"):
    """Name the classes.

    Parameters
    ----------
    names : sequence of str
        One for each class, slowest first. With none, the classes are numbered again.

    Examples
    --------
    >>> from cellclassify import NameClasses
    >>> NameClasses(["synchro", "wobbler"]).names
    ('synchro', 'wobbler')
    """

    names: Sequence[str]

    def __post_init__(self) -> None:
        if isinstance(self.names, str) or not isinstance(self.names, Iterable):
            raise wrong_argument("names", self.names, 'a list, such as ["synchro", "wobbler"]')
        names = tuple(self.names)
        for name in names:
            check_type("A name", name, str, "a text")
        msgspec.structs.force_setattr(self, "names", tuple(map(str, names)))


Edit: TypeAlias = Exclude | Cut | Join | SetClass | NameClasses


def edits_of(edits: Sequence[Edit], source: str | None) -> list[Edit]:
    """The edits of one source's tracks or, for None, those that concern the whole run."""
    return [edit for edit in edits if source_of(edit) == source]


def source_of(edit: Edit) -> str | None:
    """The source that an edit concerns, if any."""
    return edit.source if isinstance(edit, TrackEdit) else None


def edited_sources(edits: Sequence[Edit]) -> list[str]:
    """The sources that have an edit."""
    return sorted({edit.source for edit in edits if isinstance(edit, TrackEdit)})


def given_names(edits: Sequence[Edit]) -> tuple[str, ...] | None:
    """The names that the classes were given last."""
    return next((tuple(edit.names) for edit in reversed(edits) if isinstance(edit, NameClasses)), None)


def labels_by_hand(edits: Sequence[Edit]) -> dict[tuple[str, int], str]:
    """The class of each (source, track_id) that has one by hand, and is not excluded."""
    labels: dict[tuple[str, int], str] = {}
    for edit in edits:
        if isinstance(edit, SetClass):
            labels[edit.source, edit.track_id] = edit.label
        elif isinstance(edit, Exclude):
            labels[edit.source, edit.track_id] = ""
        elif isinstance(edit, Join):
            other = labels.pop((edit.source, edit.other_id), "")
            labels[edit.source, edit.track_id] = labels.get((edit.source, edit.track_id)) or other
    return {cell: label for cell, label in labels.items() if label}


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
    """The recording as tracks.csv shows it, cut, joined and marked; and the ids of its excluded tracks."""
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
    """What lies beneath a recording from tracks.csv: the inverse of `apply_edits`."""
    if MEASURED_ID not in shown.tracks:
        return shown
    return without_marks(replace(shown, tracks=shown.tracks | {"track_id": shown.tracks[MEASURED_ID]}))[0]


def without_marks(shown: Recording) -> tuple[Recording, set[int]]:
    """A recording with its ids as they stand and no trace of edits, and the ids marked as excluded."""
    tracks = dict(shown.tracks)
    tracks.pop(MEASURED_ID, None)
    if np.array_equal(tracks.get(ORIGINAL_ID, []), tracks["track_id"]):
        tracks.pop(ORIGINAL_ID, None)
    marks = tracks.pop(EXCLUDED_MARK, None)
    excluded = set() if marks is None else set(tracks["track_id"][marks == 1].tolist())
    return replace(shown, tracks=tracks), excluded


def without_tracks(recording: Recording, ids: set[int]) -> Recording:
    """The recording less some of its tracks."""
    return recording.take(~np.isin(recording.tracks["track_id"], list(ids))) if ids else recording
