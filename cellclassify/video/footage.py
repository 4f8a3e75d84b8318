"""What the reader of each format hands to `Video`, and the checks that the readers share."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Frame: TypeAlias = NDArray[Any]
FrameGetter: TypeAlias = Callable[[int], Frame]

MAX_PIXELS = 2**28  # per frame: 16,384 x 16,384
MAX_FRAMES = 10**7  # five and a half hours at 500 fps
SINGLE_PICTURE = "is a single picture, not a video. If it is one of a series of frames, give their folder."


class Unusable(Exception):
    """A cause and its remedy, to which `Video` adds the name of the file."""


@dataclass(frozen=True, kw_only=True)
class Header:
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
    header: Header
    files: tuple[Path, ...] = ()  # where they are others than the one that was named
    ticks: NDArray[np.int64] | None = None  # where something other than time stamps shows gaps
    warnings: tuple[str, ...] = ()


def aspect_of(width: float | None, height: float | None) -> float:
    return width / height if width and height else 1.0


def check_size(frames: int = 1, pixels: int = 1) -> None:
    """Refuse a declared size before anything is allocated for it."""
    for size, limit, what in (frames, MAX_FRAMES, "frames"), (pixels, MAX_PIXELS, "pixels a frame"):
        if not 0 <= size <= limit:
            raise Unusable(
                f"declares {size:,} {what}, and the limit is {limit:,}. The file is probably damaged; "
                "if it is not, save a part of it."
            )


def cut_short(readable: int, declared: int | None = None) -> tuple[str, ...]:
    """The warning, if any, for a file of which only the start is there."""
    if declared is not None and readable >= declared:
        return ()
    of = "" if declared is None else f" of {declared:,}"
    return (
        f"is cut short: only the first {readable:,}{of} frames can be read. If the recording was not "
        "stopped early, copy the file again.",
    )


def count_leading(present: NDArray[np.bool_]) -> int:
    """How many frames there are before the first that is missing."""
    return len(present) if present.all() else int(present.argmin())


def to_grey(frame: Frame) -> Frame:
    """A 2-D array in this machine's byte order: `frame` itself where it already is one."""
    if frame.dtype == bool:
        frame = frame * np.uint8(255)
    if frame.dtype.kind not in "uif":
        raise Unusable(f"holds {frame.dtype} pixels, not brightness. Save it as 8-, 16- or 32-bit grey.")
    dtype = np.dtype(np.float32) if frame.dtype.char == "e" else frame.dtype.newbyteorder("=")
    if frame.ndim == 3 and frame.shape[2] < 3:  # grey, perhaps with alpha
        frame = frame[..., 0]
    elif frame.ndim == 3:
        luma = frame[..., :3] @ np.array([0.299, 0.587, 0.114], np.float32)
        frame = luma if dtype.kind == "f" else np.rint(luma, out=luma)
    return frame.astype(dtype, copy=False)


def to_labels(frame: Frame) -> Frame:
    """As `to_grey`, but each colour becomes a number of its own, since two colours can be equally bright."""
    if frame.ndim != 3 or frame.shape[2] < 3:
        return to_grey(frame)
    if frame.dtype.kind != "u" or frame.dtype.itemsize > 2:
        raise Unusable(f"holds {frame.dtype} colours, not labels. Save the masks as integer grey images.")
    bits = 8 * frame.dtype.itemsize
    return frame[..., :3] @ np.array([1, 2**bits, 4**bits], np.uint32 if bits == 8 else np.uint64)
