"""The calibration that this program stores in the comment of its own movies."""

from pathlib import Path
from typing import Literal

import msgspec

_TAIL_BYTES = 4096  # the comment is the last thing in an MP4 that we wrote


class MovieNote(msgspec.Struct, frozen=True):
    """The comment, which is JSON."""

    cellclassify_format: Literal[1]
    fps: float | None
    pixel_size: float | None
    # Editors keep a comment when they resize or retime a movie. These two show whether it still holds.
    playback_fps: float
    width: int

    def to_comment(self) -> str:
        """The inverse of `read_note`."""
        return msgspec.json.encode(self).decode()


def read_note(comment: str) -> MovieNote | None:
    """The note in a movie's comment. None for any other comment."""
    try:
        return msgspec.json.decode(comment, type=MovieNote)
    except msgspec.DecodeError:
        return None


def is_exported_overlay(path: Path) -> bool:
    """Whether this is a movie that we drew for showing, which alone carry a note without a frame rate."""
    if path.suffix.lower() != ".mp4":
        return False
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
            return b'{"cellclassify_format":1,"fps":null,' in file.read()
    except OSError:
        return False
