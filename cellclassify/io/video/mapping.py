"""Memory maps of files far larger than memory."""

import mmap
from pathlib import Path
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

_WINDOW = 2**24  # bytes; a multiple of the page size on every system
_MAX_WINDOWS = 32  # each holds a file descriptor for as long as a frame views it


class MappedFile:
    """Maps one window of a file at a time, since a map of the whole would grow to count as used memory.

    A window is never closed by hand: it goes when the last array that views it does.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._start = 0
        self._window: NDArray[np.uint8] = np.empty(0, np.uint8)
        self._open = WeakSet[mmap.mmap]()

    def view(self, offset: int, size: int) -> NDArray[np.uint8]:
        """So many bytes from an offset. They are a copy only if the caller keeps many windows open."""
        if not self._start <= offset <= self._start + len(self._window) - size:
            self._move_to(offset, size)
        part = self._window[offset - self._start : offset - self._start + size]
        return part if len(self._open) <= _MAX_WINDOWS else part.copy()

    def _move_to(self, offset: int, size: int) -> None:
        """Map the window that holds these bytes."""
        total = self._path.stat().st_size
        if not 0 <= offset <= total - size:
            raise ValueError("it lies beyond the end of the file")
        start = offset // _WINDOW * _WINDOW
        with self._path.open("rb") as file:
            length = min(_WINDOW + size, total - start)
            window = mmap.mmap(file.fileno(), length, offset=start, access=mmap.ACCESS_READ)
        self._open.add(window)
        self._start, self._window = start, np.frombuffer(window, np.uint8)
