"""Reading folders of format 1 as if they were of today's. The files themselves are left as they are."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

import numpy as np

from cellclassify.recording import Recording, names_clear_of_flags
from cellclassify.results.edits import EXCLUDED_MARK, MEASURED_ID, ORIGINAL_ID, Edit, Exclude, edits_of

_INTEGER_COLUMNS = ("track_id", "frame", "video_frame", ORIGINAL_ID)


def upgrade_record(content: dict[str, Any]) -> None:
    """Add to the content of a run.json what format 1 left unsaid."""
    if content["format_version"] != 1:
        return
    settings = content["settings"]
    settings["features"] = "paper"  # the only way in which cells were compared
    for entry in content["inputs"]:
        entry["integer_columns"] = [name for name in entry["columns"] if name in _INTEGER_COLUMNS]
    # Paths were stored as typed. With `-o results`, the working directory was the folder's parent.
    content["named_files"] = {
        name: {"relative_path": f"../{PureWindowsPath(path).as_posix()}", "fingerprint": ""}
        for name in ("classifier", "labels")
        if (path := settings.get(name)) and not (PurePosixPath(path).root or PureWindowsPath(path).root)
    }


def upgrade_tracks(shown: Recording, is_video: bool, edits: Sequence[Edit]) -> Recording:
    """The tracks of format 1, with the columns that they would have today."""
    # It had no flags, so a column of such a name came from the user's table.
    names = names_clear_of_flags(shown.tracks)
    own = edits_of(edits, shown.source)
    tracks = {names.get(name, name): column for name, column in shown.tracks.items()}
    # It had one column for two things: the ids before edits or, without edits, a table's lineage.
    if ORIGINAL_ID not in tracks or not (own or is_video):
        return replace(shown, tracks=tracks)
    excluded = [edit.track_id for edit in own if isinstance(edit, Exclude)]
    marks = np.isin(tracks["track_id"], excluded).astype(np.int64)
    return replace(shown, tracks=tracks | {MEASURED_ID: tracks[ORIGINAL_ID], EXCLUDED_MARK: marks})
