"""Memory-mapping files that are far larger than memory.

The pages of a mapped file count as used memory once they have been read, so a map of a whole video would grow
to the size of the video. Only a small window of the file is therefore mapped at a time.
"""

import mmap
from pathlib import Path
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

_WINDOW = 2**24  # This size in bytes is a multiple of the page size on every system.
# Each window holds a file descriptor for as long as a frame refers to it. This limit holds for all files
# together, and leaves room below the 256 descriptors that macOS allows a process.
_MAX_WINDOWS = 64
_open_windows = WeakSet[mmap.mmap]()


class MappedFile:
    """A file that is mapped one window at a time.

    A window is never closed explicitly. It is released together with the last array that refers to it.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._start = 0
        self._window: NDArray[np.uint8] = np.empty(0, np.uint8)

    def view(self, offset: int, size: int) -> NDArray[np.uint8]:
        """Return `size` bytes from `offset`.

        They are a view of the file, unless the caller is keeping so many windows open that a copy is needed.
        """
        if not self._start <= offset <= self._start + len(self._window) - size:
            self._move_to(offset, size)
        part = self._window[offset - self._start : offset - self._start + size]
        return part if len(_open_windows) <= _MAX_WINDOWS else part.copy()

    def _move_to(self, offset: int, size: int) -> None:
        """Map the window that holds these bytes."""
        total = self._path.stat().st_size
        if not 0 <= offset <= total - size:
            raise ValueError("it lies beyond the end of the file")
        start = offset // _WINDOW * _WINDOW
        with self._path.open("rb") as file:
            length = min(_WINDOW + size, total - start)
            window = mmap.mmap(file.fileno(), length, offset=start, access=mmap.ACCESS_READ)
        _open_windows.add(window)
        self._start, self._window = start, np.frombuffer(window, np.uint8)
