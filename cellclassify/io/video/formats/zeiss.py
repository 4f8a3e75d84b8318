"""Zeiss CZI files, read with the czifile library.

The file is a directory of subblocks. Each holds one plane, and states its place along time, channel, depth
and scene. Scenes, and the tiles of a mosaic, count as positions.

On Python 3.11, pip installs the 2019 release of czifile. On later versions it installs a rewritten release
with a different interface. The code calls `_is_rewritten` wherever the two differ.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from defusedxml.ElementTree import fromstring
from numpy.typing import NDArray

from cellclassify.io.video.axes import choose_planes
from cellclassify.io.video.index import (
    Frame,
    FrameGetter,
    FrameIndex,
    Metadata,
    UnreadableVideo,
    check_size,
    count_leading,
    import_library,
)
from cellclassify.settings.groups import VideoSettings
from cellclassify.units import micrometres, seconds

_AXES = {"T": "T", "C": "C", "Z": "Z", "P": "BSM"}  # Each of our axes is made from these CZI dimensions.
_ZSTD, _ZSTD_WITH_HEADER = 5, 6  # These are codes of compression.


def index_file(path: Path, settings: VideoSettings) -> FrameIndex:
    """Arrange the subblocks in a grid, and find the one that holds each frame."""
    # czifile warns of every optional part that a file lacks.
    with warnings.catch_warnings(action="ignore"), import_library("czifile", "CZI").CziFile(str(path)) as czi:
        grid = _grid(czi.subblock_directory)
        planes = choose_planes(grid, "".join(_AXES), settings)
        entries = planes[: count_leading(planes >= 0)]
        header = _header(czi, entries, n_times=len(grid))
        return FrameIndex(partial(_open_frames, path, entries), len(entries), header, declared=len(planes))


def _grid(directory: Any) -> NDArray[np.int64]:
    """Return the number of the subblock at each place along `_AXES`, or -1 where there is none."""
    # Leave out the low-resolution copies of an image pyramid, and any subblocks that lie in another file.
    numbers = [n for n, one in enumerate(directory) if one.shape == one.stored_shape and not one.file_part]
    if not numbers:
        raise ValueError("it holds no image")
    places = [_place_of(directory[number]) for number in numbers]
    along = ([[place.get(name, 0) for name in names] for place in places] for names in _AXES.values())
    indices = [np.unique(values, axis=0, return_inverse=True)[1].ravel() for values in along]
    shape = [int(index.max()) + 1 for index in indices]
    check_size(frames=int(np.prod(shape, dtype=object)))
    grid = np.full(shape, -1)
    grid[tuple(indices)] = numbers
    if np.count_nonzero(grid >= 0) < len(numbers):
        raise UnreadableVideo(
            "has several images for one time, channel, depth and scene, such as phases or views. In ZEN, "
            "process it or save one time series."
        )
    return grid


def _is_rewritten(entry: Any) -> bool:
    """Whether this entry of the directory comes from the rewritten czifile."""
    return hasattr(entry, "dims")


def _place_of(entry: Any) -> dict[str, int]:
    """Return a subblock's index along each of its dimensions."""
    check_size(pixels=int(np.prod(entry.shape[:-1], dtype=object)))
    if _is_rewritten(entry):
        scene = {"S": entry.scene_index, "M": entry.mosaic_index}
        return dict(zip(entry.dims, entry.start, strict=True)) | scene
    return {dimension.dimension: dimension.start for dimension in entry.dimension_entries}


def _subblock(czi: Any, number: int) -> Any:
    """Return the subblock of an entry in the directory."""
    entry = czi.subblock_directory[number]
    return entry.read_segment_data(czi) if _is_rewritten(entry) else entry.data_segment()


def _header(czi: Any, entries: NDArray[np.int64], n_times: int) -> Metadata:
    """Read the frame interval, the time stamps and the pixel size."""
    root = fromstring(czi.metadata() or "<none/>")
    x, y = (
        micrometres(root.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value"), "m") for axis in "XY"
    )
    interval = seconds(root.findtext(".//Image/Dimensions/T/Positions/Interval/Increment"), "s")
    lists = (one.data() for one in czi.attachments() if one.attachment_entry.name == "TimeStamps")
    times = next((np.asarray(stamps, float) for stamps in lists if len(stamps) == n_times > 1), None)
    # A program that rewrites a CZI stamps each subblock anew, so those stamps are the last resort.
    if times is None and not interval:
        times = _subblock_times(czi, entries)
    return Metadata(source="CZI metadata", interval=interval, times=times, pixel_width=x, pixel_height=y)


def _subblock_times(czi: Any, entries: NDArray[np.int64]) -> NDArray[np.float64] | None:
    """Return the seconds since the first of these subblocks was acquired, or None if any does not say."""
    moments = []
    for number in entries:
        subblock = _subblock(czi, number)
        xml = subblock.metadata() if _is_rewritten(subblock.directory_entry) else subblock.metadata(raw=True)
        if not (text := xml.partition("<AcquisitionTime>")[2].partition("<")[0]):
            return None
        moments.append(datetime.fromisoformat(text))
    return np.array([(moment - moments[0]).total_seconds() for moment in moments])


@contextmanager
def _open_frames(path: Path, entries: NDArray[np.int64]) -> Iterator[FrameGetter]:
    """Give access to the frames through czifile."""
    with import_library("czifile", "CZI").CziFile(str(path)) as czi:

        def get_frame(index: int) -> Frame:
            subblock = _subblock(czi, entries[index])
            entry = subblock.directory_entry
            lacks_codec = entry.compression in (_ZSTD, _ZSTD_WITH_HEADER) and not _is_rewritten(entry)
            pixels = _decode_zstd(subblock) if lacks_codec else subblock.data()
            return pixels.reshape(entry.shape[-3:])

        yield get_frame


def _decode_zstd(subblock: Any) -> Frame:
    """Decode the compression that ZEN now uses by default, which the czifile of 2019 does not know."""
    from imagecodecs import zstd_decode

    entry, content = subblock.directory_entry, subblock.data(raw=True)
    dtype = np.dtype(entry.dtype).base
    header = content[: content[0]] if entry.compression == _ZSTD_WITH_HEADER else b""
    size = int(np.prod(entry.shape)) * dtype.itemsize
    stored = np.frombuffer(zstd_decode(content[len(header) :], out=size), np.uint8)
    if dtype.itemsize == 2 and header[2:] == b"\1":  # All low bytes are stored before all high bytes.
        stored = stored.reshape(2, -1).T.ravel()
    pixels = stored.view(dtype).reshape(entry.shape)
    return pixels[..., 2::-1]  # Colours are stored with blue first.
