"""Arrays of frames: those in memory, lazy ones (dask, zarr, h5py), and NumPy's .npy files.

An array does not name its axes, so they are taken to be (time, [channel], row, column, [colour]). Of a .npy
file only the header is parsed and the rest is memory-mapped, so a file of pickled objects is never loaded.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from cellclassify.io.video.axes import choose_indices
from cellclassify.io.video.index import (
    Frame,
    FrameGetter,
    FrameIndex,
    Metadata,
    UnreadableVideo,
    check_size,
    count_leading,
)
from cellclassify.io.video.mapping import map_frames
from cellclassify.settings.groups import VideoSettings

_BLOCK_BYTES = 2**26  # At most this many bytes of frames are read together.
_MAX_COLOURS = 4  # A last axis up to this length holds colours or coordinates, and not a row of pixels.
_HEADER = Metadata(source="array")


def index_array(array: Any, settings: VideoSettings) -> FrameIndex:
    """Index any object that has a `shape` and returns a frame when it is subscripted."""
    indices = _frame_indices(tuple(array.shape), settings)
    return FrameIndex(partial(open_chunked, array, indices), len(indices), _HEADER)


def _outer_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The lengths of the axes before the rows. There are none for a picture or a list of positions."""
    n_inner = 3 if shape and shape[-1] <= _MAX_COLOURS else 2
    has_frames = len(shape) > n_inner and min(shape[-n_inner:][:2]) > _MAX_COLOURS and shape[-1] != 2
    return shape[:-n_inner] if has_frames else ()


def _frame_indices(shape: tuple[int, ...], settings: VideoSettings) -> NDArray[np.int64]:
    """Return the index of each frame along the axes that come before the rows."""
    outer = _outer_shape(shape)
    if not outer or sum(size > 1 for size in outer) > 2:
        raise UnreadableVideo(
            f"has the shape {shape}. Give one series of frames, as (time, row, column), or give tracks as a "
            "table with named columns."
        )
    check_size(pixels=shape[len(outer)] * shape[len(outer) + 1])
    return choose_indices(outer, "Q" * len(outer), settings)


def open_chunked(array: Any, indices: NDArray[np.int64]) -> AbstractContextManager[FrameGetter]:
    """Give access to the frames. A chunk is always decoded whole, so its frames are read together."""
    time = int((indices[-1] != indices[0]).argmax())
    chunks, length = getattr(array, "chunks", None), 1
    if isinstance(chunks, tuple) and len(chunks) == len(array.shape):
        frame_bytes = math.prod(array.shape[indices.shape[1] :]) * np.dtype(array.dtype).itemsize
        # zarr and h5py give one length for each axis, whereas dask and xarray give that of every chunk.
        length = max(min(int(np.max(chunks[time])), _BLOCK_BYTES // frame_bytes), 1)

    @lru_cache(maxsize=1)
    def read_block(start: int) -> Frame:
        where = indices[0].tolist()
        where[time] = slice(start, start + length)
        return np.asarray(array[tuple(where)])

    def get_frame(index: int) -> Frame:
        if length == 1:
            return np.asarray(array[tuple(indices[index].tolist())])
        return read_block(index - index % length)[index % length]

    return nullcontext(get_frame)


def index_file(path: Path, settings: VideoSettings) -> FrameIndex:
    """Index the complete frames of a .npy file."""
    shape, is_fortran, dtype, start = _read_header(path)
    if dtype.kind not in "buif":
        raise UnreadableVideo(f"holds {dtype} values, not brightness. Save an array of numbers.")
    indices = _frame_indices(shape, settings)
    if is_fortran:  # In Fortran order, each frame is spread over the whole file.
        return FrameIndex(partial(_map_whole, path, indices), len(indices), _HEADER)
    outer, frame_shape = shape[: indices.shape[1]], shape[indices.shape[1] :]
    size = math.prod(frame_shape) * dtype.itemsize
    offsets = start + size * np.ravel_multi_index(tuple(indices.T), outer)
    count = count_leading(offsets + size <= path.stat().st_size)
    as_frame: Any = partial(np.ndarray, frame_shape, dtype)
    return FrameIndex(
        partial(map_frames, [path] * count, offsets, size, as_frame), count, _HEADER, len(indices)
    )


def is_other_array(path: Path) -> bool:
    """Whether this is an intact .npy file that holds something else, such as tracks or a single picture."""
    try:
        return not _outer_shape(_read_header(path)[0])
    except Exception:  # A damaged file can raise any error, and is reported when it is opened as a video.
        return False


def _read_header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """Return the array's shape, whether it is in Fortran order, its type, and where its data start."""
    with path.open("rb") as file:
        is_first_version = npy_format.read_magic(file) == (1, 0)
        read = npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0
        return *read(file), file.tell()


@contextmanager
def _map_whole(path: Path, indices: NDArray[np.int64]) -> Iterator[FrameGetter]:
    """Give access to the frames of a Fortran-ordered array by copying each out of a map of the whole file."""
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    yield lambda index: np.ascontiguousarray(array[tuple(indices[index])])
