"""StreamPix .seq files, from NorPix's recording software.

A header is followed by blocks of equal size, each of which holds a frame and then its time stamp. The frame
rate in the header is only a suggestion for playback, so the true rate is taken from the stamps.
"""

import struct
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cellclassify.io.video.axes import choose
from cellclassify.io.video.index import FrameIndex, Metadata, UnreadableVideo, check_size, count_leading
from cellclassify.io.video.mapping import map_frames
from cellclassify.io.video.pixels import RawLayout
from cellclassify.settings.groups import VideoSettings

_MAGIC = b"\xed\xfe\0\0"
_HEADER = struct.Struct("<28xi516x3I4x3I4xId28xI")
_GREY, _MOSAIC, _BGR = 100, 101, 200  # These are the codes of the image formats that are read.
_BITS = {_GREY: (8, 16), _MOSAIC: (8, 16), _BGR: (24, 48)}
_STAMP = np.dtype([("s", "<u4"), ("ms", "<u2"), ("us", "<u2")])


def index_file(path: Path, settings: VideoSettings) -> FrameIndex:
    """Read the header and the time stamps, and index the frames that are complete."""
    choose({}, settings)
    with path.open("rb") as file:
        content = file.read(_HEADER.size)
    if not content.startswith(_MAGIC):
        raise UnreadableVideo("is not a StreamPix sequence. Check its name, and copy it again.")
    # The declared number of frames is 0 if the recording was not closed properly.
    version, width, height, bits, size, kind, declared, block_size, fps, compression = _HEADER.unpack(content)
    if bits not in _BITS.get(kind, ()) or (version >= 5 and compression):
        raise UnreadableVideo("holds compressed or packed frames. In StreamPix, export it uncompressed.")
    check_size(pixels=width * height)
    layout = RawLayout(height, width, bits, kind == _MOSAIC, is_blue_first=True)
    if not 0 < layout.nbytes <= size < block_size:
        raise ValueError("the sizes in its header do not fit together")

    start = 8192 if version >= 5 else 1024
    stored = max((path.stat().st_size - start - size - _STAMP.itemsize) // block_size + 1, 0)
    check_size(frames=max(stored, declared))
    offsets = start + block_size * np.arange(min(stored, declared or stored))
    stamps = _time_stamps(path, offsets + size, has_microseconds=version >= 5)
    # StreamPix allocates the whole file in advance. If the recording stopped early, the unused frames at the
    # end have stamps of zero, and are dropped.
    if stamps.any():
        stamps = stamps[: count_leading(np.maximum.accumulate(stamps[::-1])[::-1] > 0)]
    order = np.arange(len(stamps))
    # A recording in a loop overwrites its oldest frames, and so begins in the middle of the file.
    if len(back := np.flatnonzero(np.diff(stamps) < 0)) == 1 and stamps[-1] < stamps[0]:
        order = np.roll(order, -1 - back[0])
    times = (stamps[order] - stamps[order[:1]]) / 1e6
    open_frames = partial(map_frames, [path] * len(order), offsets[order], size, layout.unpack)
    header = Metadata(source="StreamPix header", times=times, playback_fps=fps)
    return FrameIndex(open_frames, len(order), header, declared)


def _time_stamps(path: Path, offsets: NDArray[np.int64], has_microseconds: bool) -> NDArray[np.int64]:
    """Read the stamps at these offsets, in microseconds."""
    with path.open("rb", buffering=0) as file:
        content = bytearray()
        for offset in offsets.tolist():
            file.seek(offset)
            content += file.read(_STAMP.itemsize)
    stamps = np.frombuffer(content, _STAMP)
    return (stamps["s"].astype(np.int64) * 1000 + stamps["ms"]) * 1000 + stamps["us"] * has_microseconds
