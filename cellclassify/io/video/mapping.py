"""Memory-mapping files that are far larger than memory.

The pages of a mapped file count as used memory once they have been read, so a map of a whole video would grow
to the size of the video. Only a small window of the file is therefore mapped at a time.
"""

import mmap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from cellclassify.io.video.index import Frame, FrameGetter

_WINDOW = 2**24  # This size in bytes is a multiple of the page size on every system.
# Each window holds a file descriptor for as long as a frame refers to it. This limit holds for all files
# together, and stays well below the 256 descriptors that macOS allows a process.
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
    mapped = lru_cache(maxsize=1)(MappedFile)  # A set may have more files than can be open at once.
    yield lambda index: unpack(mapped(files[index]).view(int(offsets[index]), size))
