"""Other tools' track tables, in and out.

    file -> rows, sheets, arrange (or trackmate) -> Table -> points -> timing, identity, geometry -> Recording

`read` runs these steps. They name only a fault's cause and remedy, and it puts the file's name in front.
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
