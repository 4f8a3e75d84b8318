"""Memory maps of files far larger than memory."""

import mmap
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_MIN_WINDOW = 2**26  # bytes; a multiple of the page size on every system
_MAX_WINDOWS = 32  # each holds a file descriptor for as long as a frame views it


class MappedFile:
    """Maps one window of a file at a time, since a map of the whole would grow to count as used memory.

    A window is never closed by hand: it goes when the last array that views it does.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._start = 0
        self._window: NDArray[np.uint8] = np.empty(0, np.uint8)

    def view(self, offset: int, size: int) -> NDArray[np.uint8]:
        """So many bytes from an offset, without a copy."""
        if not self._start <= offset <= self._start + len(self._window) - size:
            self._move_to(offset, size)
        return self._window[offset - self._start : offset - self._start + size]

    def _move_to(self, offset: int, size: int) -> None:
        """Map the window that holds these bytes."""
        total = self._path.stat().st_size
        if not 0 <= offset <= total - size:
            raise ValueError("it lies beyond the end of the file")
        span = max(_MIN_WINDOW, total // _MAX_WINDOWS // _MIN_WINDOW * _MIN_WINDOW)
        start = offset // span * span
        with self._path.open("rb") as file:
            length = min(span + size, total - start)
            window = mmap.mmap(file.fileno(), length, offset=start, access=mmap.ACCESS_READ)
        self._start, self._window = start, np.frombuffer(window, np.uint8)
