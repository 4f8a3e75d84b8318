"""Tell swimming cells apart by how they move.

The names below are the public API, together with the subpackages `gle`, `simulate` and `report`.
"""

from typing import TYPE_CHECKING

from cellclassify.lazy import import_on_use
from cellclassify.version import __version__

if TYPE_CHECKING:
    from cellclassify import gle as gle
    from cellclassify import report as report
    from cellclassify import simulate as simulate
    from cellclassify.api import (
        check_orientation,
        classify,
        compare,
        read_tracks,
        reclassify,
        run,
        track,
        train,
    )
    from cellclassify.clustering import Classifier
    from cellclassify.errors import InputError, InputWarning
    from cellclassify.exporting import export
    from cellclassify.io.source import Source
    from cellclassify.io.video import open_video
    from cellclassify.results.edits import Cut, Exclude, Join, NameClasses, SetClass
    from cellclassify.results.reader import Results
    from cellclassify.settings import Settings

__all__ = [
    "Classifier",
    "Cut",
    "Exclude",
    "InputError",
    "InputWarning",
    "Join",
    "NameClasses",
    "Results",
    "SetClass",
    "Settings",
    "Source",
    "__version__",
    "check_orientation",
    "classify",
    "compare",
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
        "clustering": ["Classifier"],
        "errors": ["InputError", "InputWarning"],
        "exporting": ["export"],
        "results.edits": ["Cut", "Exclude", "Join", "NameClasses", "SetClass"],
        "results.reader": ["Results"],
        "settings": ["Settings"],
        "io.source": ["Source"],
        "io.video": ["open_video"],
        "api": __all__,  # All other names are functions of `api`.
    },
    subpackages=("gle", "report", "simulate"),
)


def __dir__() -> list[str]:
    return __all__
