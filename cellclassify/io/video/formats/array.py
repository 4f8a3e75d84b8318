"""Arrays of frames: those in memory, lazy ones (dask, zarr, h5py), and NumPy's .npy files.

An array does not name its axes, so they are taken to be (time, [channel], row, column, [colour]). Of a .npy
file only the header is parsed and the rest is memory-mapped, so a file of pickled objects is never loaded.
"""

import math
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from cellclassify.io.video.index import (
    Frame,
    FrameGetter,
    FrameIndex,
    Metadata,
    Selection,
    Series,
    UnreadableVideo,
    check_size,
    count_leading,
)
from cellclassify.io.video.pixels import map_frames

_BLOCK_BYTES = 2**26  # At most this many bytes of frames are read together.
_MAX_COLOURS = 4  # A last axis up to this length holds colours or coordinates, and not a row of pixels.
_HEADER = Metadata(source="array")


def index_array(array: Any, selection: Selection) -> FrameIndex:
    """Index any object that has a `shape` and returns a frame when it is subscripted."""
    series = _choose_series(tuple(array.shape), selection)
    return FrameIndex(partial(open_chunked, array, series), series.n_frames, _HEADER)


def _outer_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the lengths of the axes that count frames. A single picture or a list of positions has none."""
    n_inner = 3 if shape and shape[-1] <= _MAX_COLOURS else 2
    has_frames = len(shape) > n_inner and min(shape[-n_inner:][:2]) > _MAX_COLOURS and shape[-1] != 2
    return shape[:-n_inner] if has_frames else ()


def _choose_series(shape: tuple[int, ...], selection: Selection) -> Series:
    """Choose the frames along the axes that come before the rows."""
    outer = _outer_shape(shape)
    if not outer or sum(size > 1 for size in outer) > 2:
        raise UnreadableVideo(
            f"has the shape {shape}. Give one series of frames, as (time, row, column), or give tracks as a "
            "table with named columns."
        )
    check_size(pixels=shape[len(outer)] * shape[len(outer) + 1])
    return selection.choose_series("Q" * len(outer), outer)


def open_chunked(array: Any, series: Series) -> AbstractContextManager[FrameGetter]:
    """Give access to the frames. A lazy array decodes whole chunks, so a chunk's frames are read together."""
    chunks, length = getattr(array, "chunks", None), 1
    if isinstance(chunks, tuple) and len(chunks) == len(array.shape):
        frame_bytes = math.prod(array.shape[len(series.place) :]) * np.dtype(array.dtype).itemsize
        # zarr and h5py give one chunk length for each axis, but dask and xarray list every chunk's length.
        length = min(int(np.max(chunks[series.place.index(None)])), _BLOCK_BYTES // frame_bytes)

    @lru_cache(maxsize=1)
    def read_block(start: int) -> Frame:
        return np.asarray(array[series.at(slice(start, start + length))])

    def get_frame(index: int) -> Frame:
        if length <= 1:
            return np.ascontiguousarray(array[series.at(index)])
        return read_block(index - index % length)[index % length]

    return nullcontext(get_frame)


def index_npy(path: Path, selection: Selection) -> FrameIndex:
    """Index the complete frames of a .npy file."""
    shape, is_fortran, dtype, start = _read_header(path)
    if dtype.kind not in "buif":
        raise UnreadableVideo(f"holds {dtype} values, not brightness. Save an array of numbers.")
    series = _choose_series(shape, selection)
    if is_fortran:
        return FrameIndex(partial(_map_whole, path, series), series.n_frames, _HEADER)
    outer, frame_shape = shape[: len(series.place)], shape[len(series.place) :]
    size = math.prod(frame_shape) * dtype.itemsize
    offsets = start + size * np.ravel_multi_index(series.at(np.arange(series.n_frames)), outer)
    count = count_leading(offsets + size <= path.stat().st_size)
    as_frame: Any = partial(np.ndarray, frame_shape, dtype)
    open_frames = partial(map_frames, [path] * count, offsets, size, as_frame)
    return FrameIndex(open_frames, count, _HEADER, declared=series.n_frames)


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


def _map_whole(path: Path, series: Series) -> AbstractContextManager[FrameGetter]:
    """Give access to a Fortran-ordered array, in which each frame is spread over the whole file."""
    return open_chunked(np.load(path, mmap_mode="r", allow_pickle=False), series)
