"""The five kinds of edit, and functions that look things up in a list of edits.

An edit is a small immutable object. It refers to a track by the id that the track had when the edit was made.
Cutting and joining change ids, so edits must be applied in their original order. The `tag` of each class is
the name of that kind of edit in edits.json. To add a kind of edit that applies to one track, subclass
`TrackEdit`.
"""

import numbers
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

import msgspec

from cellclassify.errors import check_type, wrong_argument


class TrackEdit(msgspec.Struct, frozen=True):
    """An edit of one track.

    The source may be given as a path, and the integer fields as floats or numpy numbers. They are converted,
    so that values can be taken straight from a row of a pandas table.
    """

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
    """Leave a track out of the analysis.

    The track stays in tracks.csv and cells.csv, where its status is "excluded by the user".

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
    """Split a track in two.

    The part from `frame` onwards becomes a new track. Its id is one more than the highest id that the source
    has had so far.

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
    """Merge the track `other_id` into the track `track_id`. The two must have no frame in common.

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
    """Assign a class to a track, overriding the automatic class. The track's measurements do not change.

    Parameters
    ----------
    source : str
    track_id : int
        The track, as in cells.csv. If it is cut afterwards, only the first part keeps this class.
    label : str
        The name of an existing or a new class. An empty string restores the automatic class.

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
        One name for each class, slowest first. An empty list restores the default names, such as "class 0".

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
    """Return the edits of one source's tracks. If `source` is None, return the edits that name classes."""
    return [edit for edit in edits if source_of(edit) == source]


def source_of(edit: Edit) -> str | None:
    """Return the source of the edited track, or None for an edit that names the classes."""
    return edit.source if isinstance(edit, TrackEdit) else None


def edited_sources(edits: Sequence[Edit]) -> list[str]:
    """The sources that have an edit."""
    return sorted({edit.source for edit in edits if isinstance(edit, TrackEdit)})


def given_names(edits: Sequence[Edit]) -> tuple[str, ...] | None:
    """Return the class names from the latest `NameClasses` edit, or None if there is no such edit."""
    return next((tuple(edit.names) for edit in reversed(edits) if isinstance(edit, NameClasses)), None)


def labels_by_hand(edits: Sequence[Edit]) -> dict[tuple[str, int], str]:
    """Return the classes that the user assigned, keyed by (source, track_id).

    Excluded tracks are left out. After a join, the track keeps its assigned class. If it had none, it takes
    that of the track that was merged into it.
    """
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
