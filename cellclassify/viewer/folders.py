"""Which files and folders a viewer opens, and where their results may go.

napari asks every plugin whether it can read a dropped path, and waits for the answer. So `is_ours` only
glances into a folder, and `list_inputs` makes the full search once the path is really opened.
"""

from contextlib import suppress
from itertools import chain, count, islice
from pathlib import Path

from cellclassify.errors import InputError
from cellclassify.io.source import Source
from cellclassify.io.stores import is_store
from cellclassify.io.tables import is_track_table
from cellclassify.io.video import is_for_video_reader, is_video
from cellclassify.pipeline.discover import find_inputs
from cellclassify.results import layout
from cellclassify.results.reader import is_results_folder
from cellclassify.settings import Settings

# Only this many entries are checked at each depth, because the user is waiting to drop the folder.
_MOST_ENTRIES = 200


def holds_results(path: Path) -> bool:
    """Whether this is the folder of a finished run."""
    return is_results_folder(path) and (path / layout.RECORD).is_file()


def is_ours(path: Path) -> bool:
    """Whether the plugin should open this path: a video, a results folder or a folder with videos."""
    with suppress(OSError):
        if not path.is_dir():
            return is_video(path)
        if path.suffix.lower() in (".zarr", ".n5") or is_store(path):
            return is_video(path)
        inside = (child for depth in ("*", "*/*") for child in islice(path.glob(depth), _MOST_ENTRIES))
        return is_results_folder(path) or is_video(path) or any(map(is_video, inside))
    return False


def list_inputs(path: Path, settings: Settings) -> list[Source]:
    """The videos at a path or, if there are none, its track tables. Unfinished results give an empty list."""
    if path.is_file() and not (is_for_video_reader(path) or is_track_table(path, settings)):
        raise InputError(
            f"{path}: is neither a video nor a table of tracks with known columns. For a table, name them "
            "with --columns."
        )
    for videos_only in (True, False) if path.is_dir() and not is_store(path) else (False,):
        found = find_inputs([path], None, settings, videos_only=videos_only)
        if sources := [one for one in found.inputs if isinstance(one, Source)]:
            return sources
    if is_results_folder(path):
        return []
    raise InputError(found.failures[0].message)


def free_name(folder: Path, stem: str, suffix: str = "") -> Path:
    """A path in this folder that does not exist yet. If need be, it has a number added."""
    names = chain([stem], (f"{stem}-{number}" for number in count(2)))
    return next(path for name in names if not (path := folder / f"{name}{suffix}").exists())
