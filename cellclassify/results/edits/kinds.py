"""The five kinds of edit, and simple questions about a list of them.

An edit is a small immutable value that names a track by its id at the time of the edit, so the order of the
list matters. Each kind has a tag under which edits.json stores it. A new kind that concerns one track derives
from `TrackEdit`.
"""

import numbers
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

import msgspec

from cellclassify.errors import check_type, wrong_argument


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
