"""What the reader of every video format is given, and what it returns.

A reader is given a path and the user's `Selection`, which picks one time series from a file that also has
channels, depths or stage positions. It loads no pixels. It returns a `FrameIndex`, which holds the number of
frames, the file's metadata and a function that opens the file for random access. The index keeps no file
open, so it can be sent to another process, and each thread can open the file for itself.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellclassify.qc import Finding
from cellclassify.qc.messages import video as messages
from cellclassify.settings.groups import VideoSettings

Frame: TypeAlias = NDArray[Any]
FrameGetter: TypeAlias = Callable[[int], Frame]
Opener: TypeAlias = Callable[[], AbstractContextManager[FrameGetter]]

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")
PICTURE_SUFFIXES = (*TIFF_SUFFIXES, ".png", ".jpg", ".jpeg", ".bmp")
MAX_PIXELS = 2**28  # This is the limit for one frame, and equals 16,384 x 16,384.
MAX_FRAMES = 10**7  # This is five and a half hours at 500 fps.
SINGLE_PICTURE = "is a single picture, not a video. If it is one of a series of frames, give their folder."
# This gives the flag that chooses along each axis. The letters are those of tifffile and nd2, in which Q and
# I stand for an axis without a name.
_FLAGS = {"C": "channel", "Q": "channel", "Z": "depth", "P": "position", "R": "position"}
_MAX_CHANNELS = 8  # A channel axis that is longer than this may really be time.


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
    is_lossy: bool = False  # This is True if the codec approximates each frame from its neighbours.


@dataclass(frozen=True)
class Series:
    """One time series in a grid of 2-D planes."""

    place: tuple[int | None, ...]  # This is its index along each axis of the grid, and None along time.
    n_frames: int

    def at(self, time: Any) -> tuple[Any, ...]:
        """The index into the grid for a frame's number, or for a slice or an array of such numbers."""
        return tuple(time if index is None else index for index in self.place)


class Selection:
    """The user's --channel, --depth, --position and --masks.

    When a reader finds that its file has such an axis, it takes the user's choice out of `unused`. A missing
    choice is an error, so that channels are never mixed or picked silently. Afterwards, `choose_colour` deals
    with any choices for which the file had no axis.
    """

    def __init__(self, settings: VideoSettings) -> None:
        given = {flag: getattr(settings, flag) for flag in _FLAGS.values()}
        self.unused: dict[str, int] = {flag: index for flag, index in given.items() if index is not None}
        self.settings, self.masks = settings, settings.masks

    def choose(self, sizes: Mapping[str, int]) -> dict[str, int]:
        """Return the user's index for each flag. `sizes` gives the length of that flag's axis."""
        if needed := [flag for flag in sizes if flag not in self.unused]:
            raise UnreadableVideo(messages.choose_axis(sizes, needed=needed))
        for flag, size in sizes.items():
            if self.unused[flag] >= size:
                raise UnreadableVideo(messages.choose_axis(sizes, wrong=(flag, self.unused[flag])))
        return {flag: self.unused.pop(flag) for flag in sizes}

    def choose_among(self, names: Sequence[str], flag: str = "position") -> int:
        """Choose one of the named recordings that a file or a folder holds."""
        if len(names) == 1:
            return 0
        if flag not in self.unused:
            raise UnreadableVideo(messages.choose_axis({}, needed=[flag], names=names))
        return self.choose({flag: len(names)})[flag]

    def choose_series(self, axes: str, shape: Sequence[int]) -> Series:
        """Choose the time series in a grid of planes, whose axes are each named by a letter."""
        check_size(frames=math.prod(shape))
        if (time := time_axis(axes, shape)) is None:
            raise UnreadableVideo(SINGLE_PICTURE)
        others = [axis for axis, size in enumerate(shape) if axis != time and size != 1]
        flags = {_FLAGS[axes[axis]]: axis for axis in others if axes[axis] in _FLAGS}
        if len(flags) < len(others):
            raise UnreadableVideo(
                f"has axes that cannot be told apart ({axes}: {tuple(shape)}). Save one time series."
            )
        chosen = self.choose({flag: shape[axis] for flag, axis in flags.items()})
        place = {time: None} | {flags[flag]: index for flag, index in chosen.items()}
        return Series(tuple(place.get(axis, 0) for axis in range(len(shape))), shape[time])

    def choose_colour(self, frame: Frame) -> int | None:
        """Read an unused --channel as red, green or blue. Refuse any other choice that the video lacks."""
        has_colours = frame.ndim == 3 and frame.shape[2] >= 3 and not self.masks
        sizes = {flag: 3 if flag == "channel" and has_colours else 1 for flag in self.unused}
        return self.choose(sizes).get("channel")


def time_axis(axes: str, shape: Sequence[int]) -> int | None:
    """Find the axis that is most likely to be time.

    Programs that have no time axis store time as an unnamed axis, as depth slices or even as channels, so
    those are tried in that order.
    """
    for candidate in "TIQZC":
        for axis, (letter, size) in enumerate(zip(axes, shape, strict=True)):
            if letter == candidate and size > (_MAX_CHANNELS if letter == "C" else 1):
                return axis
    return axes.index("T") if "T" in axes else None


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
