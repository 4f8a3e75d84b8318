"""Other tools' track tables, in and out.

A file becomes plain tables (`sheets`, `trackmate`), whose columns get roles (`headers`). From those,
`recordings` builds each Recording with the help of `identity`, `timing` and `geometry`. Below `read`, errors
and notes name only the cause and the remedy; the file's name is put in front of them in one place.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cellclassify.tables.export import write_trackmate, write_trackpy
    from cellclassify.tables.labels import read_labels
    from cellclassify.tables.read import read_table, recordings_from_frame
    from cellclassify.tables.sniff import is_track_table

__all__ = [
    "is_track_table",
    "read_labels",
    "read_table",
    "recordings_from_frame",
    "write_trackmate",
    "write_trackpy",
]

_MODULES = dict(zip(__all__, ["sniff", "labels", "read", "read", "export", "export"], strict=True))


def __getattr__(name: str) -> Any:
    """Import on first use, so that `sniff` and `text` can be had without pandas."""
    if name not in _MODULES:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
