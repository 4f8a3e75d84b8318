"""The uncompressed files of high-speed cameras: Phantom .cine, Photron .mraw and StreamPix .seq.

In each, a header describes the frames, whose pixels are stored row after row (`RawLayout`). The readers parse
the header and memory-map the frames. The pyMRAW library is not used, because it loads a whole 12-bit
recording into memory.
"""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellclassify.io.video.index import (
    Frame,
    FrameGetter,
    FrameIndex,
    Metadata,
    Selection,
    UnreadableVideo,
    check_size,
    count_leading,
)
from cellclassify.io.video.pixels import MappedFile, map_frames

_CINE_SETUP_LENGTH, _CINE_FRAME_RATE = 142, 768  # These are byte offsets within a cine's camera settings.
_CINE_TIME_BLOCK = 1002
_CINE_PACKED_BITS = {256: 10, 1024: 12}  # The keys are the bitmap header's compression codes.
_CINE_PLAIN, _CINE_MOSAIC = 0, 2  # These are the file header's compression codes. Code 1 is JPEG.

PHOTRON_HEADERS = (".cihx", ".cih")
_MAX_HEADER_BYTES = 2**24  # Real headers have a few thousand bytes.
# Each field has its name in a .cih file, and then its XML path in a .cihx file. Programs spell the .cih names
# with different spaces and capitals, so the names are compared in lower case and without spaces.
_PHOTRON_FIELDS = {
    "rate": ("recordratefps", "recordInfo/recordRate"),
    "step": ("savestep", "frameInfo/skipFrame"),
    "count": ("totalframe", "frameInfo/totalFrame"),
    "width": ("imagewidth", "imageDataInfo/resolution/width"),
    "height": ("imageheight", "imageDataInfo/resolution/height"),
    "bits": ("colorbit", "imageDataInfo/colorInfo/bit"),
    "colour": ("colortype", "imageDataInfo/colorInfo/type"),
    "camera": ("cameratype", "deviceInfo/deviceName"),
}
_GREY_BITS = (8, 10, 12, 16)  # A colour pixel has three times as many bits.
# A frame is taken for a Bayer mosaic if the four pixels of its 2 x 2 blocks differ, on average, by more than
# this share of the brightness. Single pixels of a grey sensor differ by about 1%, and their averages by far
# less.
_MIN_MOSAIC_CONTRAST = 0.02

_SEQ_HEADER = struct.Struct("<28xi516x3I4x3I4xId28xI")
_SEQ_GREY, _SEQ_MOSAIC, _SEQ_BGR = 100, 101, 200  # These are the codes of the image formats that are read.
_SEQ_BITS = {_SEQ_GREY: (8, 16), _SEQ_MOSAIC: (8, 16), _SEQ_BGR: (24, 48)}
_SEQ_STAMP = np.dtype([("s", "<u4"), ("ms", "<u2"), ("us", "<u2")])


class RawLayout(NamedTuple):
    """How a camera stores a frame: row after row, with the low byte of each value first."""

    height: int
    width: int
    bits: int  # A grey pixel has 8, 10, 12 or 16 bits, and a colour pixel three times as many.
    is_mosaic: bool = False  # This is True for raw colour from a sensor with a Bayer filter.
    is_blue_first: bool = False
    levels: Frame | None = None  # This lookup table gives the brightness of each stored value.

    @property
    def nbytes(self) -> int:
        """The size of one frame in bytes, without any padding."""
        return self.height * self.width * self.bits // 8

    def unpack(self, stored: NDArray[np.uint8]) -> Frame:
        """Turn a frame's bytes, whose rows may be padded, into pixels, without copying if possible."""
        rows = stored.reshape(self.height, -1)[:, : self.width * self.bits // 8]
        if (bits := self.bits if self.bits <= 16 else self.bits // 3) % 8:
            # Packed values have their high bits first, and each lies within two neighbouring bytes.
            byte, bit = np.divmod(np.arange(rows.shape[1] * 8 // bits) * bits, 8)
            pairs = rows.take(byte, axis=1).astype(np.uint16) << 8 | rows.take(byte + 1, axis=1)
            values = (pairs << bit.astype(np.uint16)) >> (16 - bits)
        else:
            values = rows.view(f"<u{bits // 8}")
        values = values if self.levels is None else self.levels.take(values)
        pixels = values.reshape(self.height, self.width, -1)[..., :: -1 if self.is_blue_first else 1]
        return _mosaic_to_grey(pixels) if self.is_mosaic else pixels


def _mosaic_to_grey(mosaic: Frame) -> Frame:
    """Convert a raw Bayer mosaic to brightness, whichever arrangement of colours it has.

    The 3 x 3 binomial kernel gives (R + 2 G + B) / 4 at every pixel. It is symmetric, so it shifts no edge.
    """
    import cv2

    return cv2.GaussianBlur(np.ascontiguousarray(mosaic), (3, 3), 0)


def index_cine(path: Path, _: Selection) -> FrameIndex:
    """Index the complete frames of a Phantom file.

    It begins with a file header, a bitmap header and the camera's settings, which are called its setup.
    Tagged blocks follow, one of which holds the time stamps, and then a table of the offsets of the frames.
    """
    file = MappedFile(path)
    magic, compression, count, bitmap_at, setup_at, offsets_at = _fields(file, 0, "<2s2xH14x4I")
    if magic != b"CI":
        raise UnreadableVideo("is not a Phantom cine file. Check its name, and copy it again.")
    width, height, bits, packing = _fields(file, bitmap_at, "<4x2i2xHI")
    bits = _CINE_PACKED_BITS.get(packing, bits)
    if compression not in (_CINE_PLAIN, _CINE_MOSAIC) or bits not in (8, 10, 12, 16, 24, 48):
        raise UnreadableVideo("is compressed. In the camera's software, save it uncompressed or as TIFF.")
    levels = _linear_levels() if bits == 10 else None
    layout = RawLayout(height, width, bits, compression == _CINE_MOSAIC, is_blue_first=True, levels=levels)
    check_size(frames=count, pixels=abs(width * height))

    offsets = file.view(offsets_at, 8 * count).view("<i8").copy()
    last_start = path.stat().st_size - layout.nbytes
    readable = count_leading((offsets > offsets_at) & (offsets <= last_start - 8))
    if readable and _cine_pixels_at(file, offsets[readable - 1]) > last_start:
        readable -= 1
    (setup_length,) = _fields(file, setup_at + _CINE_SETUP_LENGTH, "<H")
    (rate,) = _fields(file, setup_at + _CINE_FRAME_RATE, "<I")
    # The bitmap header's pixel size is not used, because it describes the sensor and not the sample.
    header = Metadata(
        source="cine header",
        interval=1 / rate if rate and setup_length > _CINE_FRAME_RATE else None,
        times=_cine_stamps(file, setup_at + setup_length, offsets_at, count),
    )
    return FrameIndex(partial(_open_cine, path, offsets, layout), readable, header, declared=count)


def _cine_stamps(file: MappedFile, start: int, stop: int, count: int) -> NDArray[np.float64] | None:
    """Read the time stamps, in seconds since the first, from the tagged blocks from `start` to `stop`."""
    while start + 8 <= stop:
        size, kind = _fields(file, start, "<IH")
        if kind == _CINE_TIME_BLOCK and count and size >= 8 + 8 * count:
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


def _cine_pixels_at(file: MappedFile, offset: int) -> int:
    """Return the offset of a frame's pixels. They follow an annotation that begins with its own length."""
    return int(offset) + _fields(file, int(offset), "<I")[0]


@contextmanager
def _open_cine(path: Path, offsets: NDArray[np.int64], layout: RawLayout) -> Iterator[FrameGetter]:
    """Give access to the frames. They are views of the file, unless their pixels must be unpacked."""
    file = MappedFile(path)

    def get_frame(index: int) -> Frame:
        start = _cine_pixels_at(file, offsets[index])
        (size,) = _fields(file, start - 4, "<I")
        if not layout.nbytes <= size <= layout.nbytes + 3 * layout.height:
            raise ValueError("its size does not match the header")
        pixels = layout.unpack(file.view(start, size))
        # Frames that are not packed are Windows bitmaps, which store the bottom row first.
        return pixels if layout.bits in _CINE_PACKED_BITS.values() else pixels[::-1]

    yield get_frame


def _linear_levels() -> NDArray[np.uint16]:
    """Return the linear 12-bit brightness of each 10-bit code.

    Phantom cameras pack their pixels with the transfer curve of ITU-R BT.709, which is inverted here. Black
    is 64 on both scales. White is 1014 among the codes, and 4064 on the linear scale.
    """
    signal = (np.arange(1024) - 64) / (1014 - 64)
    light = np.where(signal < 0.081, signal / 4.5, (np.abs(signal + 0.099) / 1.099) ** (1 / 0.45))
    return np.rint(64 + light * (4064 - 64)).clip(0, 4095).astype(np.uint16)


def index_photron(path: Path, _: Selection) -> FrameIndex:
    """Index an .mraw file. It holds only frames, and its header is a separate file of the same name."""
    if not (header_file := find_sibling(path, PHOTRON_HEADERS)):
        raise UnreadableVideo(
            f"is a Photron video, whose size and rate are in {path.stem}.cihx or {path.stem}.cih. Copy that "
            "file into the same folder."
        )
    fields = _read_photron_header(header_file)
    try:
        count, width, height, bits = (int(fields[name]) for name in ("count", "width", "height", "bits"))
    except (KeyError, ValueError):
        raise UnreadableVideo(
            f"its header {header_file.name} lacks the size or number of frames. Copy it again."
        ) from None
    check_size(frames=count, pixels=width * height)
    if bits not in (*_GREY_BITS, *(3 * one for one in _GREY_BITS)) or min(width, height) < 1:
        raise UnreadableVideo(
            f"has {width} x {height} pixels of {bits} bits, which is not supported. Save it as TIFF."
        )
    layout = RawLayout(height, width, bits)
    stored = path.stat().st_size // layout.nbytes
    if stored > count:
        raise UnreadableVideo(
            f"has more than the {count:,} frames that {header_file.name} states. Copy both files again."
        )
    if bits in _GREY_BITS and stored:
        layout = layout._replace(is_mosaic=_is_mosaic(fields, path, layout))
    offsets = layout.nbytes * np.arange(stored)
    open_frames = partial(map_frames, [path] * stored, offsets, layout.nbytes, layout.unpack)
    header = Metadata(source="Photron header", interval=_photron_interval(fields))
    return FrameIndex(open_frames, stored, header, declared=count, files=(path, header_file))


def _is_mosaic(fields: dict[str, str], path: Path, layout: RawLayout) -> bool:
    """Whether frames with one value for each pixel come from a colour sensor.

    Grey and colour cameras both call their pixels "Raw". A camera's name tells them apart by an M or a C, as
    in "type 1100K-M-64GB". If the name has neither, the first frame is searched for a Bayer pattern.
    """
    colour = fields.get("colour", "mono").lower()
    if colour.startswith(("mono", "gray", "grey")):
        return False
    if sensor := re.search(r"\dK?-([MC])\d?\b", fields.get("camera", "")):
        return sensor[1] == "C"
    first = layout.unpack(np.fromfile(path, np.uint8, layout.nbytes))[..., 0]
    detail = first - _mosaic_to_grey(first.astype(np.float32))
    pattern = [detail[row::2, column::2].mean() for row, column in np.ndindex(2, 2)]
    return not colour.startswith("raw") or bool(np.ptp(pattern) > _MIN_MOSAIC_CONTRAST * first.mean())


def find_sibling(path: Path, suffixes: tuple[str, ...]) -> Path | None:
    """Find the file with the same name and one of these suffixes, in lower or upper case."""
    names = (path.with_suffix(cased) for suffix in suffixes for cased in (suffix, suffix.upper()))
    return next((file for file in names if file.is_file()), None)


def with_photron_rate(frame_index: FrameIndex, path: Path) -> FrameIndex:
    """Take the frame rate from a Photron header, if one lies beside a video that has no reliable rate.

    Photron's software also exports movies and folders of frames, whose true rate is only in that header.
    """
    stated = frame_index.header
    if stated.interval or (stated.times is not None and stated.times_are_real):
        return frame_index
    inside = path.glob("[!.]*.cih*")  # This skips the hidden files that macOS adds on foreign disks.
    header_file = min(inside, default=None) if path.is_dir() else find_sibling(path, PHOTRON_HEADERS)
    fields = _read_photron_header(header_file) if header_file and header_file.is_file() else {}
    if not (header_file and _photron_interval(fields) and fields.get("count") == str(frame_index.count)):
        return frame_index
    header = replace(stated, source="Photron header", interval=_photron_interval(fields))
    return replace(frame_index, header=header, files=(*frame_index.files, header_file))


def _photron_interval(fields: dict[str, str]) -> float | None:
    """The time between saved frames. The header gives the camera's rate, even if frames were skipped."""
    with suppress(KeyError, ValueError, ZeroDivisionError):
        return max(int(fields.get("step", 1)), 1) / float(fields["rate"])
    return None


def _read_photron_header(header_file: Path) -> dict[str, str]:
    """Read a .cih file, which has lines of "name : value", or a .cihx file, with XML among binary data."""
    with header_file.open("rb") as file:
        text = file.read(_MAX_HEADER_BYTES).decode("utf-8", "replace")
    if "<cih>" in text:
        # An XML parser is not used, because the comments in the file can be in any encoding.
        found = dict.fromkeys(_PHOTRON_FIELDS, text)
        for name, (_, path) in _PHOTRON_FIELDS.items():
            for tag in path.split("/"):
                found[name] = found[name].partition(f"<{tag}>")[2].partition(f"</{tag}>")[0]
    else:
        pairs = (line.partition(":") for line in reversed(text.splitlines()))
        lines = {re.sub(r"\W", "", label).lower(): value for label, _, value in pairs}
        found = {name: lines.get(label, "") for name, (label, _) in _PHOTRON_FIELDS.items()}
    return {name: value.strip() for name, value in found.items() if value.strip()}


def index_streampix(path: Path, _: Selection) -> FrameIndex:
    """Index a .seq file, whose header is followed by equal blocks that each hold a frame and its time stamp.

    The frame rate in the header is only a suggestion for playback, so the true rate is taken from the stamps.
    """
    with path.open("rb") as file:
        content = file.read(_SEQ_HEADER.size)
    if not content.startswith(b"\xed\xfe\0\0"):
        raise UnreadableVideo("is not a StreamPix sequence. Check its name, and copy it again.")
    # The declared number of frames is 0 if the recording was not closed properly.
    version, width, height, bits, size, kind, declared, block, fps, compression = _SEQ_HEADER.unpack(content)
    if bits not in _SEQ_BITS.get(kind, ()) or (version >= 5 and compression):
        raise UnreadableVideo("holds compressed or packed frames. In StreamPix, export it uncompressed.")
    check_size(pixels=width * height)
    layout = RawLayout(height, width, bits, kind == _SEQ_MOSAIC, is_blue_first=True)
    if not 0 < layout.nbytes <= size < block:
        raise ValueError("the sizes in its header do not fit together")

    start = 8192 if version >= 5 else 1024
    stored = max((path.stat().st_size - start - size - _SEQ_STAMP.itemsize) // block + 1, 0)
    check_size(frames=max(stored, declared))
    offsets = start + block * np.arange(min(stored, declared or stored))
    stamps = _seq_stamps(path, offsets + size, has_microseconds=version >= 5)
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


def _seq_stamps(path: Path, offsets: NDArray[np.int64], has_microseconds: bool) -> NDArray[np.int64]:
    """Read the stamps at these offsets, in microseconds."""
    content = bytearray()
    with path.open("rb", buffering=0) as file:
        for offset in offsets.tolist():
            file.seek(offset)
            content += file.read(_SEQ_STAMP.itemsize)
    stamps = np.frombuffer(content, _SEQ_STAMP)
    return (stamps["s"].astype(np.int64) * 1000 + stamps["ms"]) * 1000 + stamps["us"] * has_microseconds
