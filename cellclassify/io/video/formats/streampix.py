"""StreamPix .seq files, from NorPix's recording software.

A header is followed by blocks of equal size, each of which holds a frame and then its time stamp. The frame
rate in the header is only a suggestion for playback, so the stamps give the true one.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellclassify.io.video.axes import choose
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
from cellclassify.io.video.pixels import mosaic_to_grey
from cellclassify.settings.groups import VideoSettings

_MAGIC = b"\xed\xfe\0\0"
_HEADER = struct.Struct("<28xi516x3I4x3I4xId28xI")
_GREY, _MOSAIC, _BGR = 100, 101, 200  # These are the codes of the image formats that are read.
_BITS = {_GREY: (8, 16), _MOSAIC: (8, 16), _BGR: (24, 48)}
_STAMP = np.dtype([("s", "<u4"), ("ms", "<u2"), ("us", "<u2")])


class _Header(NamedTuple):
    """The fields of the header that are used."""

    version: int
    width: int
    height: int
    bits: int
    frame_bytes: int
    image_format: int
    n_frames: int  # This is 0 if the recording was not closed properly.
    block_bytes: int
    suggested_fps: float
    compression: int


def index_file(path: Path, settings: VideoSettings) -> FrameIndex:
    """Read the header and the time stamps, and index the frames that are complete."""
    choose({}, settings)
    header = _read_header(path)
    start = 8192 if header.version >= 5 else 1024
    room = path.stat().st_size - start - header.frame_bytes - _STAMP.itemsize
    stored = max(room // header.block_bytes + 1, 0)
    check_size(frames=max(stored, header.n_frames))
    offsets = start + header.block_bytes * np.arange(min(stored, header.n_frames or stored))
    stamps = _time_stamps(path, offsets + header.frame_bytes, has_microseconds=header.version >= 5)
    if stamps.any():  # The file is made at its full size, so a recording that stops early ends in zeros.
        stamps = stamps[: count_leading(np.maximum.accumulate(stamps[::-1])[::-1] > 0)]
    order = np.arange(len(stamps))
    # A recording in a loop overwrites its oldest frames, and so begins in the middle of the file.
    if len(back := np.flatnonzero(np.diff(stamps) < 0)) == 1 and stamps[-1] < stamps[0]:
        order = np.roll(order, -1 - back[0])
    times = (stamps[order] - stamps[order[:1]]) / 1e6
    return FrameIndex(
        open_frames=partial(_open_frames, path, offsets[order], header),
        count=len(order),
        header=Metadata(source="StreamPix header", times=times, playback_fps=header.suggested_fps),
        warnings=cut_short(len(order), header.n_frames),
    )


def _read_header(path: Path) -> _Header:
    """Parse the header, and refuse a file whose frames cannot be read."""
    with path.open("rb") as file:
        content = file.read(_HEADER.size)
    if not content.startswith(_MAGIC):
        raise UnreadableVideo("is not a StreamPix sequence. Check its name, and copy it again.")
    header = _Header(*_HEADER.unpack(content))
    if header.bits not in _BITS.get(header.image_format, ()) or (header.version >= 5 and header.compression):
        raise UnreadableVideo(
            "holds compressed or packed frames. In StreamPix, export it as an uncompressed sequence or as "
            "TIFF."
        )
    check_size(pixels=header.width * header.height)
    if not 0 < header.width * header.height * header.bits // 8 <= header.frame_bytes < header.block_bytes:
        raise ValueError("the sizes in its header do not fit together")
    return header


def _time_stamps(path: Path, offsets: NDArray[np.int64], has_microseconds: bool) -> NDArray[np.int64]:
    """Read the stamps at these offsets, in microseconds."""
    with path.open("rb", buffering=0) as file:
        content = bytearray()
        for offset in offsets.tolist():
            file.seek(offset)
            content += file.read(_STAMP.itemsize)
    stamps = np.frombuffer(content, _STAMP)
    return (stamps["s"].astype(np.int64) * 1000 + stamps["ms"]) * 1000 + stamps["us"] * has_microseconds


@contextmanager
def _open_frames(path: Path, offsets: NDArray[np.int64], header: _Header) -> Iterator[FrameGetter]:
    """Give access to the frames as views of the file."""
    file = MappedFile(path)

    def get_frame(index: int) -> Frame:
        rows = file.view(int(offsets[index]), header.frame_bytes).reshape(header.height, -1)
        values = rows[:, : header.width * header.bits // 8].view("<u2" if header.bits in (16, 48) else "u1")
        if header.image_format == _MOSAIC:
            return mosaic_to_grey(values)
        return values.reshape(header.height, header.width, -1)[..., ::-1]

    yield get_frame
