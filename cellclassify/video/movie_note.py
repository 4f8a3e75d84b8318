"""The calibration that this program stores in the comment of its own movies."""

from typing import Literal

import msgspec


class MovieNote(msgspec.Struct, frozen=True):
    cellclassify_format: Literal[1]
    fps: float | None
    pixel_size: float | None
    # Editors keep a comment when they resize or retime a movie. These two show whether it still holds.
    playback_fps: float
    width: int

    def to_comment(self) -> str:
        return msgspec.json.encode(self).decode()


def read_note(comment: str) -> MovieNote | None:
    try:
        return msgspec.json.decode(comment, type=MovieNote)
    except msgspec.DecodeError:
        return None
