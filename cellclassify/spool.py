"""Long arrays in temporary files, so that memory does not grow with the length of a video or table.

Moving an array to such a file is called spooling it. Spooled arrays come back as memory maps, which work like
any other array, but whose memory the operating system can reclaim at any time.
"""

import mmap
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any
from weakref import WeakSet, WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from cellclassify.errors import InputError

MOST_ROWS = 500_000  # An array of up to this many rows stays in memory.
BLOCK_ROWS = 100_000  # Long arrays are worked on, and cached, in blocks of this many rows.
# Each file or map counts as an open file, and macOS allows only 256. Arrays beyond this limit stay in memory.
_MAX_FILES = 100

_maps = WeakValueDictionary[int, mmap.mmap]()
_files = WeakSet[IO[bytes]]()


class Spool:
    """An array that is built from blocks of rows, all of one type."""

    def __init__(self) -> None:
        self._blocks: list[NDArray[Any]] = []  # These blocks are not yet in the file.
        self._file: IO[bytes] | None = None
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def append(self, block: NDArray[Any]) -> None:
        """Add rows. They are not copied, so the caller must not change them afterwards."""
        self._blocks.append(block)
        self._length += len(block)
        if self._length > MOST_ROWS and (self._file or len(_maps) + len(_files) < _MAX_FILES):
            self._write()

    def finish(self) -> NDArray[Any]:
        """Return the whole array. At least one block must have been added, and no more can be added now."""
        blocks, self._blocks = self._blocks, []
        if self._file is None:
            return np.concatenate(blocks) if blocks[1:] else blocks[0]
        with self._file:  # The data outlive the closed file, until the map is released too.
            mapped = map_file(self._file, mmap.ACCESS_WRITE)
        _files.discard(self._file)
        return np.frombuffer(mapped, blocks[0].dtype).reshape(-1, *blocks[0].shape[1:])

    def _write(self) -> None:
        """Move the blocks to the file. An empty block is kept, to remember the type and the shape."""
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115 - `finish` closes it
            _files.add(self._file)
            for block in self._blocks:
                self._file.write(np.ascontiguousarray(block, self._blocks[0].dtype).data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"{tempfile.gettempdir()}: cannot hold such long tracks ({error.strerror}). "
                "Free some space there, or name another folder in the environment variable TMPDIR."
            ) from None
        self._blocks = [self._blocks[0][:0].copy()]
        drop_pages()


def map_file(file: IO[bytes], access: int) -> mmap.mmap:
    """Map a whole file, and register the map so that `drop_pages` can release its memory."""
    mapped = mmap.mmap(file.fileno(), 0, access=access)
    _maps[id(mapped)] = mapped
    return mapped


def spooled(array: NDArray[Any]) -> NDArray[Any]:
    """Return the array itself if it is short, and otherwise a spooled copy of it."""
    if len(array) <= MOST_ROWS:
        return array
    spool = Spool()
    spool.append(array)
    return spool.finish()


def spooled_table(blocks: Iterable[Mapping[str, NDArray[Any]]]) -> dict[str, NDArray[Any]]:
    """Join blocks of rows into the columns of one table, which are spooled if they are long."""
    spools = defaultdict[str, Spool](Spool)
    for block in blocks:
        for name, column in block.items():
            spools[name].append(column)
    return {name: spool.finish() for name, spool in spools.items()}


def spool_together(tables: Iterable[dict[str, NDArray[Any]]]) -> None:
    """Replace the 64-bit columns of many tables by views of one spool.

    Each table may be too short to be spooled by itself, although together they would fill the memory.
    """
    spool, places = Spool(), []
    for table in tables:
        for name, column in table.items():
            places.append((table, name, slice(len(spool), len(spool) + len(column))))
            spool.append(column.view(np.int64))
            table[name] = np.empty(0, column.dtype)
    values = spool.finish()
    for table, name, rows in places:
        table[name] = values[rows].view(table[name].dtype)


def blocks_of(array: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Yield an array in blocks of rows, releasing the memory of a spooled array after each block."""
    for start in range(0, len(array), BLOCK_ROWS):
        yield array[start : start + BLOCK_ROWS]
        drop_pages()


def drop_pages() -> None:
    """Release the memory of all spooled arrays. A cluster would count it towards the job's limit."""
    if hasattr(mmap, "MADV_DONTNEED"):
        for reference in _maps.valuerefs():  # This is a copy, since another thread may add to the maps.
            if (mapped := reference()) is not None:
                mapped.madvise(mmap.MADV_DONTNEED)
