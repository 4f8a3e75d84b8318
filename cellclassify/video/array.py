"""Arrays of frames, whether in memory or lazy (dask, zarr, h5py)."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellclassify.settings.video import VideoSettings
from cellclassify.video.axes import choose_planes, number_planes
from cellclassify.video.footage import SINGLE_PICTURE, Footage, FrameGetter, Header, Unusable, check_size

_COLOURS = (3, 4)  # the length of a last axis that holds RGB or RGBA


def index_array(array: Any, settings: VideoSettings) -> Footage:
    """Index anything that has a `shape` and gives a frame when it is indexed."""
    places = choose_places(tuple(array.shape), settings)
    return Footage(connect=partial(_connect, array, places), count=len(places), header=Header(source="array"))


def choose_places(shape: tuple[int, ...], settings: VideoSettings) -> NDArray[np.int64]:
    """Each frame's index into an array of (time, [channel], row, column, [colour])."""
    in_frame = 3 if len(shape) > 3 and shape[-1] in (1, *_COLOURS) else 2
    if len(shape) == 2 or (len(shape) == 3 and shape[-1] in _COLOURS):
        raise Unusable(SINGLE_PICTURE)
    outer = shape[:-in_frame]
    if not outer or sum(size > 1 for size in outer) > 2:
        raise Unusable(f"has the shape {shape}. Give one series of frames, as (time, row, column).")
    check_size(pixels=shape[len(outer)] * shape[len(outer) + 1])
    planes = choose_planes(number_planes(outer), "Q" * len(outer), settings)
    return np.column_stack(np.unravel_index(planes, outer))


def _connect(array: Any, places: NDArray[np.int64]) -> AbstractContextManager[FrameGetter]:
    return nullcontext(lambda index: np.asarray(array[tuple(places[index].tolist())]))
