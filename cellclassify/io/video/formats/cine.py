"""Phantom .cine files, from Vision Research's high-speed cameras.

A file begins with a file header, a bitmap header and the camera's setup. Tagged blocks follow, one of which
holds the time stamps, and then a table of the offsets of the frames. Frames must be uncompressed, although
their pixels may be packed into 10 or 12 bits.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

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
)
from cellclassify.io.video.mapping import MappedFile
from cellclassify.io.video.pixels import RawLayout
from cellclassify.settings.groups import VideoSettings

_SETUP_LENGTH, _SETUP_FRAME_RATE = 142, 768  # These are byte offsets within the camera's setup.
_TIME_BLOCK = 1002
_PACKED_BITS = {256: 10, 1024: 12}  # The keys are the bitmap header's compression codes.
_PLAIN, _MOSAIC = 0, 2  # These are the file header's compression codes. Code 1 is JPEG.
# These are the black level, the white level of the packed 10-bit codes, and the white level after unpacking
# to 12 bits. The black level is the same in both.
_BLACK, _WHITE_CODE, _WHITE = 64, 1014, 4064


def index_file(path: Path, settings: VideoSettings) -> FrameIndex:
    """Read the headers, and index the frames that are complete."""
    choose({}, settings)
    file = MappedFile(path)
    magic, compression, count, bitmap_at, setup_at, offsets_at = _fields(file, 0, "<2s2xH14x4I")
    if magic != b"CI":
        raise UnreadableVideo("is not a Phantom cine file. Check its name, and copy it again.")
    width, height, bits, packing = _fields(file, bitmap_at, "<4x2i2xHI")
    bits = _PACKED_BITS.get(packing, bits)
    if compression not in (_PLAIN, _MOSAIC) or bits not in (8, 10, 12, 16, 24, 48):
        raise UnreadableVideo("is compressed. In the camera's software, save it uncompressed or as TIFF.")
    levels = _linear_levels() if bits == 10 else None
    layout = RawLayout(height, width, bits, compression == _MOSAIC, is_blue_first=True, levels=levels)
    check_size(frames=count, pixels=abs(width * height))

    offsets = file.view(offsets_at, 8 * count).view("<i8").copy()
    last_start = path.stat().st_size - layout.nbytes
    readable = count_leading((offsets > offsets_at) & (offsets <= last_start - 8))
    if readable and _pixels_at(file, offsets[readable - 1]) > last_start:
        readable -= 1
    (setup_length,) = _fields(file, setup_at + _SETUP_LENGTH, "<H")
    (rate,) = _fields(file, setup_at + _SETUP_FRAME_RATE, "<I")
    # The bitmap header's pixel size is not used, because it describes the sensor and not the sample.
    header = Metadata(
        source="cine header",
        interval=1 / rate if rate and setup_length > _SETUP_FRAME_RATE else None,
        times=_time_stamps(file, setup_at + setup_length, offsets_at, count),
    )
    return FrameIndex(partial(_open_frames, path, offsets, layout), readable, header, declared=count)


def _time_stamps(file: MappedFile, start: int, stop: int, count: int) -> NDArray[np.float64] | None:
    """Read the time stamps, in seconds since the first, from the tagged blocks from `start` to `stop`."""
    while start + 8 <= stop:
        size, kind = _fields(file, start, "<IH")
        if kind == _TIME_BLOCK and count and size >= 8 + 8 * count:
            stamps = file.view(start + 8, 8 * count).view("<i8")
            # Subtract as integers, because a date in floating point loses the microseconds.
            return (stamps - stamps[0]) / 2**32
        if size < 8:
            break
        start += size
    return None


def _fields(file: MappedFile, offset: int, form: str) -> tuple[Any, ...]:
    """Unpack a `struct` format at an offset."""
    return struct.unpack(form, file.view(offset, struct.calcsize(form)).data)


def _pixels_at(file: MappedFile, offset: int) -> int:
    """Return the offset of a frame's pixels. They follow an annotation that begins with its own length."""
    return int(offset) + _fields(file, int(offset), "<I")[0]


@contextmanager
def _open_frames(path: Path, offsets: NDArray[np.int64], layout: RawLayout) -> Iterator[FrameGetter]:
    """Give access to the frames. They are views of the file, unless their pixels must be unpacked."""
    file = MappedFile(path)

    def get_frame(index: int) -> Frame:
        start = _pixels_at(file, offsets[index])
        (size,) = _fields(file, start - 4, "<I")
        if not layout.nbytes <= size <= layout.nbytes + 3 * layout.height:
            raise ValueError("its size does not match the header")
        pixels = layout.unpack(file.view(start, size))
        # Frames that are not packed are Windows bitmaps, which store the bottom row first.
        return pixels if layout.bits in _PACKED_BITS.values() else pixels[::-1]

    yield get_frame


def _linear_levels() -> NDArray[np.uint16]:
    """Return the linear 12-bit brightness of each 10-bit code.

    Phantom cameras pack their pixels with the transfer curve of ITU-R BT.709, which is inverted here.
    """
    signal = (np.arange(1024) - _BLACK) / (_WHITE_CODE - _BLACK)
    light = np.where(signal < 0.081, signal / 4.5, (np.abs(signal + 0.099) / 1.099) ** (1 / 0.45))
    return np.rint(_BLACK + light * (_WHITE - _BLACK)).clip(0, 4095).astype(np.uint16)
