"""What the reader of each format hands to `Video`, and the checks that the readers share."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellclassify.qc import Finding

Frame: TypeAlias = NDArray[Any]
FrameGetter: TypeAlias = Callable[[int], Frame]

MAX_PIXELS = 2**28  # per frame: 16,384 x 16,384
MAX_FRAMES = 10**7  # five and a half hours at 500 fps
SINGLE_PICTURE = "is a single picture, not a video. If it is one of a series of frames, give their folder."
LOSSY_MASKS = Finding(
    "lossy_masks",
    "is compressed in a way that can change pixel values, which turns the rim of a label into other labels. "
    "Save masks as TIFF or PNG.",
)


class Unusable(Exception):
    """A cause and its remedy, to which `Video` adds the name of the file."""


@dataclass(frozen=True, kw_only=True)
class Metadata:
    """What a file says of its time and scale, in seconds and micrometres."""

    source: str  # how to name this metadata to the user
    interval: float | None = None
    times: NDArray[np.float64] | None = None  # each frame's time stamp
    times_are_real: bool = True  # a movie's stamps show gaps, but run at the speed of playback
    playback_fps: float | None = None  # how fast to show the frames, for want of anything better
    pixel_width: float | None = None
    aspect: float = 1.0  # a pixel's width over its height


@dataclass(frozen=True, kw_only=True)
class Footage:
    """An indexed file. It holds nothing open, so it can be pickled; each `connect()` has its own handles."""

    connect: Callable[[], AbstractContextManager[FrameGetter]]
    count: int
    header: Metadata
    files: tuple[Path, ...] = ()  # all that it is read from; a reader of one file need not say
    ticks: NDArray[np.int64] | None = None  # where something other than time stamps shows gaps
    warnings: tuple[Finding, ...] = ()
    is_lossy: bool = False  # each frame is only approximated from its neighbours


def aspect_of(width: float | None, height: float | None) -> float:
    """A pixel's width over its height, or 1 if either is unknown."""
    return width / height if width and height else 1.0


def check_size(frames: int = 1, pixels: int = 1) -> None:
    """Refuse a declared size before anything is allocated for it."""
    for size, limit, what in (frames, MAX_FRAMES, "frames"), (pixels, MAX_PIXELS, "pixels a frame"):
        if not 0 <= size <= limit:
            raise Unusable(
                f"declares {size:,} {what}, and the limit is {limit:,}. The file is probably damaged; "
                "if it is not, save a part of it."
            )


def cut_short(readable: int, declared: int | None = None) -> tuple[Finding, ...]:
    """The warning, if any, for a file of which only the start is there."""
    if declared is not None and readable >= declared:
        return ()
    of = "" if declared is None else f" of {declared:,}"
    text = (
        f"is cut short: only the first {readable:,}{of} frames can be read. If the recording was not "
        "stopped early, copy the file again."
    )
    return (Finding("cut_short", text),)


def count_leading(present: NDArray[np.bool_]) -> int:
    """How many frames there are before the first that is missing."""
    return len(present) if present.all() else int(present.argmin())
