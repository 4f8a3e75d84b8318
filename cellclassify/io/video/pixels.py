"""Turning the bytes of a file into one brightness, or one label, for each pixel.

Uncompressed frames are memory-mapped, which is much faster than reading them. The pages of a mapped file
count as used memory once they have been read, so only a small window of the file is mapped at a time.

Tracking works on a single 2-D plane, so colour is reduced to luma. Grey values are never rescaled.
"""

import mmap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from cellclassify.io.video.index import Frame, FrameGetter, UnreadableVideo

_LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # These are the weights of ITU-R BT.601.
_WINDOW = 2**24  # A window has this many bytes, which is a multiple of the page size on every system.
# Each window holds a file descriptor for as long as a frame refers to it. This limit on open windows is for
# all files together, and stays well below the 256 descriptors that macOS allows a process.
_MAX_WINDOWS = 64
_open_windows = WeakSet[mmap.mmap]()


class MappedFile:
    """A file that is mapped one window at a time. A window is unmapped once no array refers to it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._start = 0
        self._window: NDArray[np.uint8] = np.empty(0, np.uint8)

    def view(self, offset: int, size: int) -> NDArray[np.uint8]:
        """Return `size` bytes from `offset`. They are copied only if the caller keeps many windows open."""
        if not self._start <= offset <= self._start + len(self._window) - size:
            total, start = self._path.stat().st_size, offset // _WINDOW * _WINDOW
            if not 0 <= offset <= total - size:
                raise ValueError("it lies beyond the end of the file")
            with self._path.open("rb") as file:
                length = min(_WINDOW + size, total - start)
                window = mmap.mmap(file.fileno(), length, offset=start, access=mmap.ACCESS_READ)
            _open_windows.add(window)
            self._start, self._window = start, np.frombuffer(window, np.uint8)
        part = self._window[offset - self._start : offset - self._start + size]
        return part if len(_open_windows) <= _MAX_WINDOWS else part.copy()


@contextmanager
def map_frames(
    files: Sequence[Path], offsets: NDArray[np.int64], size: int, unpack: Callable[[NDArray[np.uint8]], Frame]
) -> Iterator[FrameGetter]:
    """Give access to uncompressed frames, each of which is `size` bytes at an offset of its file."""
    mapped = lru_cache(maxsize=1)(MappedFile)  # A video may have more files than can be open at once.
    yield lambda index: unpack(mapped(files[index]).view(int(offsets[index]), size))


def to_grey(frame: Frame, colour: int | None = None) -> Frame:
    """Return a frame's brightness, or one of its colours, as a 2-D array. A grey frame is not copied."""
    if frame.dtype == bool:
        frame = frame * np.uint8(255)
    if frame.dtype.kind not in "uif":
        raise UnreadableVideo(f"holds {frame.dtype} pixels, not brightness. Save it as 8- or 16-bit grey.")
    dtype = np.dtype(np.float32) if frame.dtype.char == "e" else frame.dtype.newbyteorder("=")
    if frame.ndim == 3 and frame.shape[2] < 3:  # The frame is grey, perhaps with an alpha channel.
        frame = frame[..., 0]
    elif frame.ndim == 3 and colour is not None:
        frame = np.ascontiguousarray(frame[..., colour])
    elif frame.ndim == 3 and frame.dtype == np.uint8:
        import cv2  # It is much faster than NumPy here, and ignores any alpha channel.

        frame = cv2.cvtColor(np.ascontiguousarray(frame[..., :4]), cv2.COLOR_RGB2GRAY)
    elif frame.ndim == 3:
        luma = frame[..., :3] @ _LUMA
        frame = luma if dtype.kind == "f" else np.rint(luma, out=luma)
    return frame.astype(dtype, copy=False)


def to_labels(frame: Frame) -> Frame:
    """Convert a mask to a 2-D array. Each colour gets a number, since two colours can be equally bright."""
    if frame.ndim != 3 or frame.shape[2] < 3:
        return to_grey(frame)
    if frame.dtype.kind != "u" or frame.dtype.itemsize > 2:
        raise UnreadableVideo(f"holds {frame.dtype} colours, not labels. Save the masks as grey integers.")
    bits = 8 * frame.dtype.itemsize
    return frame[..., :3] @ np.array([1, 2**bits, 4**bits], np.uint32 if bits == 8 else np.uint64)
