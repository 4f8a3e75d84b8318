"""Arrays of frames: those in memory, lazy ones (dask, zarr, h5py), and NumPy's .npy files.

An array does not name its axes, so they are taken to be (time, [channel], row, column, [colour]). Of a .npy
file only the header is parsed and the rest is memory-mapped, so a file of pickled objects is never loaded.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from cellclassify.io.video.axes import choose_planes, number_planes
from cellclassify.io.video.index import (
    Frame,
    FrameGetter,
    FrameIndex,
    Metadata,
    UnreadableVideo,
    check_size,
    count_leading,
    cut_short,
)
from cellclassify.io.video.mapping import MappedFile
from cellclassify.settings.groups import VideoSettings

_BLOCK_BYTES = 2**26  # At most this many bytes of frames are read together.
_MAX_COLOURS = 4  # A last axis up to this length holds colours or coordinates, and not a row of pixels.


def index_array(array: Any, settings: VideoSettings) -> FrameIndex:
    """Index any object that has a `shape` and returns a frame when it is subscripted."""
    indices = _frame_indices(tuple(array.shape), settings)
    return FrameIndex(
        open_frames=partial(open_chunked, array, indices), count=len(indices), header=Metadata(source="array")
    )


def _holds_frames(shape: tuple[int, ...]) -> bool:
    """Whether an array of this shape can be a video, and is not a picture or a list of positions."""
    n_outer = _count_outer_axes(shape)
    return n_outer > 0 and min(shape[n_outer : n_outer + 2]) > _MAX_COLOURS and shape[-1] != 2


def _count_outer_axes(shape: tuple[int, ...]) -> int:
    """How many axes come before those of a frame."""
    return len(shape) - (3 if shape and shape[-1] <= _MAX_COLOURS else 2)


def _frame_indices(shape: tuple[int, ...], settings: VideoSettings) -> NDArray[np.int64]:
    """Return the index of each frame along the axes that come before the rows."""
    outer = shape[: _count_outer_axes(shape)]
    if not _holds_frames(shape) or sum(size > 1 for size in outer) > 2:
        raise UnreadableVideo(
            f"has the shape {shape}. Give one series of frames, as (time, row, column), or give tracks as a "
            "table with named columns."
        )
    check_size(pixels=shape[len(outer)] * shape[len(outer) + 1])
    planes = choose_planes(number_planes(outer), "Q" * len(outer), settings)
    return np.column_stack(np.unravel_index(planes, outer))


def open_chunked(array: Any, indices: NDArray[np.int64]) -> AbstractContextManager[FrameGetter]:
    """Give access to the frames.

    A chunked array decodes a whole chunk to get any frame in it, so the frames of one chunk are read together
    and cached.
    """
    time = int((indices[-1] != indices[0]).argmax())
    length = _frames_in_chunk(array, time, indices.shape[1])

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


def _frames_in_chunk(array: Any, time: int, n_outer: int) -> int:
    """Count the frames to read together.

    In `chunks`, zarr and h5py give one length for each axis, whereas dask and xarray give the length of every
    chunk.
    """
    chunks = getattr(array, "chunks", None)
    if not isinstance(chunks, tuple) or len(chunks) != len(array.shape):
        return 1
    frame_bytes = math.prod(array.shape[n_outer:]) * np.dtype(array.dtype).itemsize
    return max(min(int(np.max(chunks[time])), _BLOCK_BYTES // frame_bytes), 1)


class _Layout(NamedTuple):
    """What the file's header says, and where its data start."""

    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype[Any]
    start: int


def index_file(path: Path, settings: VideoSettings) -> FrameIndex:
    """Index the complete frames of a .npy file."""
    layout = _read_layout(path)
    if layout.dtype.kind not in "buif":
        raise UnreadableVideo(f"holds {layout.dtype} values, not brightness. Save an array of numbers.")
    indices = _frame_indices(layout.shape, settings)
    header = Metadata(source="array")
    if layout.is_fortran:  # In Fortran order, each frame is spread over the whole file.
        return FrameIndex(open_frames=partial(_map_whole, path, indices), count=len(indices), header=header)
    outer, frame_shape = layout.shape[: indices.shape[1]], layout.shape[indices.shape[1] :]
    size = math.prod(frame_shape) * layout.dtype.itemsize
    offsets = layout.start + size * np.ravel_multi_index(tuple(indices.T), outer)
    count = count_leading(offsets + size <= path.stat().st_size)
    open_frames = partial(_map_frames, path, offsets, frame_shape, layout.dtype)
    return FrameIndex(
        open_frames=open_frames, count=count, header=header, warnings=cut_short(count, len(indices))
    )


def is_other_array(path: Path) -> bool:
    """Whether this is an intact .npy file that holds something else, such as tracks or a single picture."""
    try:
        return not _holds_frames(_read_layout(path).shape)
    except Exception:  # A damaged file can raise any error, and is reported when it is opened as a video.
        return False


def _read_layout(path: Path) -> _Layout:
    """Parse the header."""
    with path.open("rb") as file:
        is_first_version = npy_format.read_magic(file) == (1, 0)
        read = npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0
        return _Layout(*read(file), start=file.tell())


@contextmanager
def _map_frames(
    path: Path, offsets: NDArray[np.int64], shape: tuple[int, ...], dtype: np.dtype[Any]
) -> Iterator[FrameGetter]:
    """Give access to the frames as views of the memory-mapped file."""
    file = MappedFile(path)

    def get_frame(index: int) -> Frame:
        return file.view(int(offsets[index]), math.prod(shape) * dtype.itemsize).view(dtype).reshape(shape)

    yield get_frame


@contextmanager
def _map_whole(path: Path, indices: NDArray[np.int64]) -> Iterator[FrameGetter]:
    """Give access to the frames of a Fortran-ordered array by copying each out of a map of the whole file."""
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    yield lambda index: np.ascontiguousarray(array[tuple(indices[index])])
