"""Phantom .cine files: three headers, tagged blocks with the time stamps, and uncompressed frames."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellclassify.settings.video import VideoSettings
from cellclassify.video.axes import choose
from cellclassify.video.footage import (
    Footage,
    Frame,
    FrameGetter,
    Header,
    Unusable,
    check_size,
    count_leading,
    cut_short,
)
from cellclassify.video.mapping import MappedFile

_SETUP_LENGTH, _SETUP_FRAME_RATE = 142, 768  # places within the camera's setup
_TIME_BLOCK = 1002
_PACKED_BITS = {256: 10, 1024: 12}  # by the bitmap header's code for compression


class _Layout(NamedTuple):
    height: int
    width: int
    bits: int  # of a stored pixel: 8 or 16 for grey, 10 or 12 for packed grey, 24 or 48 for colour

    @property
    def nbytes(self) -> int:
        return self.height * self.width * self.bits // 8


def index_file(path: Path, settings: VideoSettings) -> Footage:
    choose({}, settings)
    file = MappedFile(path)
    magic, compression, count, bitmap_at, setup_at, offsets_at = _fields(file, 0, "<2s2xH14x4I")
    if magic != b"CI":
        raise Unusable("is not a Phantom cine file. Check its name, and copy it again.")
    width, height, bits, packing = _fields(file, bitmap_at, "<4x2i2xHI")
    layout = _Layout(height, width, _PACKED_BITS.get(packing, bits))
    if compression or layout.bits not in (8, 10, 12, 16, 24, 48):
        raise Unusable(
            "is compressed or holds raw colour. In the camera's software, save it as an uncompressed "
            "grey cine or as TIFF."
        )
    check_size(frames=count, pixels=abs(width * height))

    offsets = file.view(offsets_at, 8 * count).view("<i8").copy()
    room = path.stat().st_size - layout.nbytes
    readable = count_leading((offsets > offsets_at) & (offsets <= room - 8))
    if readable and _pixels_at(file, offsets[readable - 1]) > room:
        readable -= 1
    (setup_length,) = _fields(file, setup_at + _SETUP_LENGTH, "<H")
    (rate,) = _fields(file, setup_at + _SETUP_FRAME_RATE, "<I")
    # The bitmap header's pixels per metre describe the sensor, not the sample.
    header = Header(
        source="cine header",
        interval=1 / rate if rate and setup_length > _SETUP_FRAME_RATE else None,
        times=_time_stamps(file, setup_at + setup_length, offsets_at, count),
    )
    connect = partial(_connect, path, offsets, layout)
    return Footage(connect=connect, count=readable, header=header, warnings=cut_short(readable, count))


def _time_stamps(file: MappedFile, start: int, stop: int, count: int) -> NDArray[np.float64] | None:
    while start + 8 <= stop:
        size, kind = _fields(file, start, "<IH")
        if kind == _TIME_BLOCK and count and size >= 8 + 8 * count:
            stamps = file.view(start + 8, 8 * count).view("<i8")
            return (stamps - stamps[0]) / 2**32  # in integers first: a float of the date loses microseconds
        if size < 8:
            break
        start += size
    return None


def _fields(file: MappedFile, offset: int, form: str) -> tuple[Any, ...]:
    return struct.unpack(form, file.view(offset, struct.calcsize(form)).data)


def _pixels_at(file: MappedFile, offset: int) -> int:
    """Each frame follows an annotation that begins with its own size and ends with the frame's."""
    return int(offset) + _fields(file, int(offset), "<I")[0]


@contextmanager
def _connect(path: Path, offsets: NDArray[np.int64], layout: _Layout) -> Iterator[FrameGetter]:
    file = MappedFile(path)

    def get_frame(index: int) -> Frame:
        start = _pixels_at(file, offsets[index])
        (size,) = _fields(file, start - 4, "<I")
        if not layout.nbytes <= size <= layout.nbytes + 3 * layout.height:
            raise ValueError("its size does not match the header")
        return _unpack(file.view(start, size).reshape(layout.height, -1), layout)

    yield get_frame


def _unpack(rows: NDArray[np.uint8], layout: _Layout) -> Frame:
    rows = rows[:, : layout.nbytes // layout.height]  # a bitmap pads its rows to four bytes
    if layout.bits in _PACKED_BITS.values():
        # Each pixel lies within two neighbouring bytes, high bits first.
        byte, bit = np.divmod(np.arange(layout.width) * layout.bits, 8)
        pairs = rows[:, byte].astype(np.uint16) << 8 | rows[:, byte + 1]
        return (pairs << bit.astype(np.uint16)) >> (16 - layout.bits)
    # Unpacked frames are Windows bitmaps: bottom row first, and blue before red.
    pixels = rows.view("<u2" if layout.bits in (16, 48) else "u1")
    return pixels.reshape(layout.height, layout.width, -1)[::-1, :, ::-1]
