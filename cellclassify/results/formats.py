"""Reading and writing the JSON files of a results folder, and upgrading older formats.

Every JSON file of a results folder begins with its format version. A folder of an older format is upgraded in
memory as it is read, so the rest of the program sees only today's format. The files themselves are left as
they are.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any, TypeVar

import msgspec
import numpy as np

from cellclassify.errors import InputError
from cellclassify.recording import Recording, names_clear_of_flags
from cellclassify.results.edits import EXCLUDED_MARK, MEASURED_ID, ORIGINAL_ID, Edit, Exclude, edits_of

T = TypeVar("T")

FORMAT_VERSION = 3
MAX_BYTES = 500_000_000

_INTEGER_COLUMNS = ("track_id", "frame", "video_frame", ORIGINAL_ID)


def write_json(path: Path, value: object) -> None:
    """Write a dataclass, with the format version as its first field."""
    content = {"format_version": FORMAT_VERSION, **to_builtins(value)}
    path.write_bytes(msgspec.json.format(msgspec.json.encode(content)) + b"\n")


def read_json(path: Path, kind: type[T], upgrade: Callable[[dict[str, Any]], None] | None = None) -> T:
    """Read a dataclass. `upgrade` may first bring the content of an older format up to date."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ValueError("it is over 500 MB")
        content = msgspec.json.decode(path.read_text(encoding="utf-8-sig"), type=dict[str, Any])
        version = msgspec.convert(content.get("format_version"), int)
        if 1 <= version <= FORMAT_VERSION:
            if upgrade:
                upgrade(content)
            return msgspec.convert(content, kind)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None
    except Exception as error:  # Damaged content can make the decoder or the upgrade fail in any way.
        raise InputError(
            f"{path}: is damaged, or was not written by cellclassify ({error}). "
            "Restore it from a copy, or use another folder."
        ) from None
    raise InputError(f"{path}: has the unknown format version {version}. Upgrade cellclassify.")


def to_builtins(value: object) -> Any:
    """Convert a value to the plain types that JSON can hold. This includes numpy's numbers and findings."""
    return msgspec.to_builtins(value, enc_hook=lambda odd: str(odd) if isinstance(odd, str) else odd.tolist())


def upgrade_record(content: dict[str, Any]) -> None:
    """Fill in the fields that a run.json of format 1 lacks."""
    if content["format_version"] != 1:
        return
    settings = content["settings"]
    settings["features"] = "paper"  # Release 1.0 had no other features.
    for entry in content["inputs"]:
        entry["integer_columns"] = [name for name in entry["columns"] if name in _INTEGER_COLUMNS]
    # Paths were stored as typed. The working directory is assumed to be the parent of the results folder, as
    # it is with `-o results`.
    content["named_files"] = {
        name: {"relative_path": f"../{PureWindowsPath(path).as_posix()}", "fingerprint": ""}
        for name in ("classifier", "labels")
        if (path := settings.get(name)) and not (PurePosixPath(path).root or PureWindowsPath(path).root)
    }


def upgrade_tracks(shown: Recording, is_video: bool, edits: Sequence[Edit]) -> Recording:
    """Give the tracks of format 1, which release 1.0 wrote, the columns that they would have today."""
    # Format 1 did not write the flag columns "contact" and "wild", so a column of such a name came from the
    # user's table.
    names = names_clear_of_flags(shown.tracks)
    source_edits = edits_of(edits, shown.source)
    tracks = {names.get(name, name): column for name, column in shown.tracks.items()}
    # In format 1, original_track_id held the ids from before the edits. For a table without edits, it held
    # the table's own ids instead, which a dividing cell may share with its daughters.
    if ORIGINAL_ID not in tracks or not (source_edits or is_video):
        return replace(shown, tracks=tracks)
    excluded = [edit.track_id for edit in source_edits if isinstance(edit, Exclude)]
    marks = np.isin(tracks["track_id"], excluded).astype(np.int64)
    return replace(shown, tracks=tracks | {MEASURED_ID: tracks[ORIGINAL_ID], EXCLUDED_MARK: marks})
