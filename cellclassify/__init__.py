"""Tell swimming cells apart by how they move.

The names below are the public API, together with the subpackages `gle`, `simulate` and `report`.
"""

from typing import TYPE_CHECKING

from cellclassify.lazy import import_on_use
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

__getattr__ = import_on_use(
    __name__,
    {
        "api": ["check_orientation", "classify", "read_tracks", "reclassify", "run", "track", "train"],
        "classes": ["Classifier"],
        "errors": ["InputError"],
        "exporting": ["export"],
        "results.edits": ["Cut", "Exclude", "Join", "NameClasses"],
        "results.reader": ["Results"],
        "settings": ["Settings"],
        "video": ["open_video"],
    },
)


def __dir__() -> list[str]:
    return __all__
