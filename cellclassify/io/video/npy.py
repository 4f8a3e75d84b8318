"""NumPy's .npy files. Only their header is parsed, so a file of pickled objects is never loaded."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from cellclassify.io.video.array import choose_places, holds_frames
from cellclassify.io.video.footage import (
    Footage,
    Frame,
    FrameGetter,
    Metadata,
    Unusable,
    count_leading,
    cut_short,
)
from cellclassify.io.video.mapping import MappedFile
from cellclassify.settings.video import VideoSettings


class _Layout(NamedTuple):
    """What the file's header says, and where its data start."""

    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype[Any]
    start: int


def index_file(path: Path, settings: VideoSettings) -> Footage:
    """Find each frame that is whole."""
    layout = _read_layout(path)
    if layout.dtype.kind not in "buif":
        raise Unusable(f"holds {layout.dtype} values, not brightness. Save an array of numbers.")
    places = choose_places(layout.shape, settings)
    header = Metadata(source="array")
    if layout.is_fortran:  # each frame is then spread over the whole file
        return Footage(connect=partial(_map_whole, path, places), count=len(places), header=header)
    outer, frame_shape = layout.shape[: places.shape[1]], layout.shape[places.shape[1] :]
    size = math.prod(frame_shape) * layout.dtype.itemsize
    offsets = layout.start + size * np.ravel_multi_index(tuple(places.T), outer)
    count = count_leading(offsets + size <= path.stat().st_size)
    connect = partial(_map_frames, path, offsets, frame_shape, layout.dtype)
    return Footage(connect=connect, count=count, header=header, warnings=cut_short(count, len(places)))


def is_other_array(path: Path) -> bool:
    """Whether this is a sound file of something else than frames, such as tracks or a single picture."""
    try:
        return not holds_frames(_read_layout(path).shape)
    except Exception:  # of any kind, as the damage has it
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
    """Frames as views of the file."""
    file = MappedFile(path)

    def get_frame(index: int) -> Frame:
        return file.view(int(offsets[index]), math.prod(shape) * dtype.itemsize).view(dtype).reshape(shape)

    yield get_frame


@contextmanager
def _map_whole(path: Path, places: NDArray[np.int64]) -> Iterator[FrameGetter]:
    """Frames gathered from a map of the whole file."""
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    yield lambda index: np.ascontiguousarray(array[tuple(places[index])])
