"""What the reader of every video format returns, and the checks that the readers share.

A reader does not load pixels. It returns a `FrameIndex`, which holds the number of frames, the file's
metadata and a function that opens the file for random access. The index keeps no file open, so it can be sent
to another process, and each thread can open the file for itself.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellclassify.errors import missing_extra
from cellclassify.qc import Finding

Frame: TypeAlias = NDArray[Any]
FrameGetter: TypeAlias = Callable[[int], Frame]
Opener: TypeAlias = Callable[[], AbstractContextManager[FrameGetter]]

MAX_PIXELS = 2**28  # This is the limit for one frame, and equals 16,384 x 16,384.
MAX_FRAMES = 10**7  # This is five and a half hours at 500 fps.
SINGLE_PICTURE = "is a single picture, not a video. If it is one of a series of frames, give their folder."


class UnreadableVideo(Exception):
    """A reader's refusal of a file. It states the cause and the remedy, and `Video` adds the file's name."""


@dataclass(frozen=True, kw_only=True)
class Metadata:
    """The timing and scale that a file states, in seconds and micrometres."""

    source: str  # Messages call the metadata by this name.
    interval: float | None = None
    times: NDArray[np.float64] | None = None  # These are the time stamps of the frames.
    # This is False for a movie, whose stamps show gaps but run at the speed of playback.
    times_are_real: bool = True
    clock_step: float = 0.0  # The stamps are rounded to this many seconds, if the format says so.
    playback_fps: float | None = None  # The playback rate is used only if nothing better is known.
    pixel_width: float | None = None
    pixel_height: float | None = None
    aspect: float = 1.0  # A movie states only a pixel's width divided by its height.


@dataclass(frozen=True)
class FrameIndex:
    """A video whose frames have been located but not read.

    `open_frames()` is a context manager that gives a function from a frame's number to its pixels. It must be
    picklable, such as a `partial` of a module's function, and each call must open its own file handles. The
    pixels are an array of (row, column), or of (row, column, colour), of any numeric type.
    """

    open_frames: Opener
    count: int
    header: Metadata
    # This is the number of frames that the file claims. If it exceeds `count`, the file is truncated.
    declared: int = 0
    files: tuple[Path, ...] = ()  # This lists every file that is read, unless there is only one.
    # This is each frame's time, in frame intervals. A reader sets it only if it finds dropped frames without
    # time stamps, as from gaps in the numbers of files.
    ticks: NDArray[np.int64] | None = None
    warnings: tuple[Finding, ...] = ()
    # A reader whose `open_frames` turns colour into grey sets this to a function that keeps the colours.
    open_colours: Opener | None = None
    is_lossy: bool = False  # The codec approximates each frame from its neighbours.


def import_library(name: str, format_name: str) -> Any:
    """Import an optional microscopy library, or refuse the file with advice on how to install it."""
    try:
        return import_module(name)
    except ImportError:
        raise UnreadableVideo(str(missing_extra(f"reading {format_name}", "microscopy"))) from None


def check_size(frames: int = 1, pixels: int = 1) -> None:
    """Refuse a declared size that is over the limits, before any memory is allocated for it."""
    for size, limit, what in (frames, MAX_FRAMES, "frames"), (pixels, MAX_PIXELS, "pixels a frame"):
        if not 0 <= size <= limit:
            raise UnreadableVideo(
                f"declares {size:,} {what}, and the limit is {limit:,}. The file is probably damaged; "
                "if it is not, save a part of it."
            )


def count_leading(present: NDArray[np.bool_]) -> int:
    """How many frames there are before the first that is missing."""
    return len(present) if present.all() else int(present.argmin())
