"""Tell swimming cells apart by how they move.

The names below are the public API, together with the subpackages `gle`, `simulate` and `report`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cellclassify.version import __version__

if TYPE_CHECKING:
    from cellclassify.api import check_orientation, classify, read_tracks, reclassify, run, track, train
    from cellclassify.classes import Classifier
    from cellclassify.errors import InputError
    from cellclassify.exporting import export
    from cellclassify.results.edits import Cut, Exclude, Join, NameClasses
    from cellclassify.results.reader import Results
    from cellclassify.settings import Settings
    from cellclassify.video import open_video

__all__ = [
    "Classifier",
    "Cut",
    "Exclude",
    "InputError",
    "Join",
    "NameClasses",
    "Results",
    "Settings",
    "__version__",
    "check_orientation",
    "classify",
    "export",
    "open_video",
    "read_tracks",
    "reclassify",
    "run",
    "track",
    "train",
]

_HOMES = {
    "Classifier": "classes",
    "InputError": "errors",
    "Results": "results.reader",
    "Settings": "settings",
    "export": "exporting",
    "open_video": "video",
    **dict.fromkeys(["Cut", "Exclude", "Join", "NameClasses"], "results.edits"),
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `cellclassify --help` waits for no numerical library."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
