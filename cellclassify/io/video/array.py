"""Arrays of frames, whether in memory or lazy (dask, zarr, h5py)."""

import math
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellclassify.io.video.axes import choose_planes, number_planes
from cellclassify.io.video.footage import Footage, Frame, FrameGetter, Metadata, Unusable, check_size
from cellclassify.settings.video import VideoSettings

_BLOCK_BYTES = 2**26  # of frames that are read together
_MOST_COLOURS = 4  # a last axis of at most this length holds colours or coordinates, and no row of pixels


def index_array(array: Any, settings: VideoSettings) -> Footage:
    """Index anything that has a `shape` and gives a frame when it is indexed."""
    places = choose_places(tuple(array.shape), settings)
    return Footage(
        connect=partial(_connect, array, places), count=len(places), header=Metadata(source="array")
    )


def holds_frames(shape: tuple[int, ...]) -> bool:
    """Whether an array of this shape can be a video, and is not a picture or a list of positions."""
    n_outer = _count_outer_axes(shape)
    return n_outer > 0 and min(shape[n_outer : n_outer + 2]) > _MOST_COLOURS and shape[-1] != 2


def _count_outer_axes(shape: tuple[int, ...]) -> int:
    """How many axes come before those of a frame."""
    return len(shape) - (3 if shape and shape[-1] <= _MOST_COLOURS else 2)


def choose_places(shape: tuple[int, ...], settings: VideoSettings) -> NDArray[np.int64]:
    """Each frame's index into an array of (time, [channel], row, column, [colour])."""
    outer = shape[: _count_outer_axes(shape)]
    if not holds_frames(shape) or sum(size > 1 for size in outer) > 2:
        raise Unusable(
            f"has the shape {shape}. Give one series of frames, as (time, row, column), or give tracks as a "
            "table with named columns."
        )
    check_size(pixels=shape[len(outer)] * shape[len(outer) + 1])
    planes = choose_planes(number_planes(outer), "Q" * len(outer), settings)
    return np.column_stack(np.unravel_index(planes, outer))


def _connect(array: Any, places: NDArray[np.int64]) -> AbstractContextManager[FrameGetter]:
    """A chunked array decodes a whole chunk for any frame in it, so the frames of one are read together."""
    time = int((places[-1] != places[0]).argmax())
    length = _frames_in_chunk(array, time, places.shape[1])

    @lru_cache(maxsize=1)
    def read_block(start: int) -> Frame:
        where = places[0].tolist()
        where[time] = slice(start, start + length)
        return np.asarray(array[tuple(where)])

    def get_frame(index: int) -> Frame:
        if length == 1:
            return np.asarray(array[tuple(places[index].tolist())])
        return read_block(index - index % length)[index % length]

    return nullcontext(get_frame)


def _frames_in_chunk(array: Any, time: int, n_outer: int) -> int:
    """zarr and h5py give one length for each axis, and dask and xarray the length of every chunk."""
    chunks = getattr(array, "chunks", None)
    if not isinstance(chunks, tuple) or len(chunks) != len(array.shape):
        return 1
    frame_bytes = math.prod(array.shape[n_outer:]) * np.dtype(array.dtype).itemsize
    return max(min(int(np.max(chunks[time])), _BLOCK_BYTES // frame_bytes), 1)
