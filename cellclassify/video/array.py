"""Arrays of frames, whether in memory or lazy (dask, zarr, h5py)."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellclassify.settings.video import VideoSettings
from cellclassify.video.axes import choose_planes, number_planes
from cellclassify.video.footage import Footage, FrameGetter, Header, Unusable, check_size

_MOST_COLOURS = 4  # a last axis of at most this length holds colours or coordinates, and no row of pixels


def index_array(array: Any, settings: VideoSettings) -> Footage:
    """Index anything that has a `shape` and gives a frame when it is indexed."""
    places = choose_places(tuple(array.shape), settings)
    return Footage(connect=partial(_connect, array, places), count=len(places), header=Header(source="array"))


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
    return nullcontext(lambda index: np.asarray(array[tuple(places[index].tolist())]))
