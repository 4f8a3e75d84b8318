"""Photron's .mraw files, from its high-speed cameras.

An .mraw file holds nothing but frames, one after another. Their size, bit depth and rate are in a .cih or
.cihx header file of the same name. The pyMRAW library is not used, because it loads a whole 12-bit recording
into memory.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from cellclassify.io.video.axes import choose
from cellclassify.io.video.index import (
    Frame,
    FrameGetter,
    FrameIndex,
    Metadata,
    UnreadableVideo,
    check_size,
    cut_short,
)
from cellclassify.io.video.mapping import MappedFile
from cellclassify.io.video.pixels import mosaic_to_grey, shows_mosaic, unpack_bits
from cellclassify.settings.groups import VideoSettings

HEADER_SUFFIXES = (".cihx", ".cih")
_SOURCE = "Photron header"
_MAX_HEADER_BYTES = 2**24  # Real headers have a few thousand bytes.
# For each field, this gives its name in a .cih file, and its parent element and path in a .cihx file.
_FIELDS = {
    "rate": ("Record Rate(fps)", "recordInfo", "recordRate"),
    "step": ("Save Step", "frameInfo", "skipFrame"),
    "count": ("Total Frame", "frameInfo", "totalFrame"),
    "width": ("Image Width", "imageDataInfo", "resolution/width"),
    "height": ("Image Height", "imageDataInfo", "resolution/height"),
    "bits": ("Color Bit", "imageDataInfo", "colorInfo/bit"),
    "colour": ("Color Type", "imageDataInfo", "colorInfo/type"),
    "camera": ("Camera Type", "deviceInfo", "deviceName"),
}
_GREY_BITS = (8, 10, 12, 16)  # A colour pixel has three times as many bits.


class _Layout(NamedTuple):
    """How a frame is stored."""

    shape: tuple[int, int, int]  # These are the numbers of rows, columns and colours.
    bits: int  # This is the bit depth of each colour.
    is_mosaic: bool = False

    @property
    def nbytes(self) -> int:
        """The size of one frame in bytes."""
        return self.shape[0] * self.shape[1] * self.shape[2] * self.bits // 8


def index_file(path: Path, settings: VideoSettings) -> FrameIndex:
    """Read the header file, and count the frames that are complete."""
    choose({}, settings)
    if not (header_file := find_sibling(path, HEADER_SUFFIXES)):
        raise UnreadableVideo(
            f"is a Photron video, whose size and rate are in {path.stem}.cihx or {path.stem}.cih. Copy that "
            "file into the same folder."
        )
    fields = _read_fields(header_file)
    try:
        count, width, height, bits = (int(fields[name]) for name in ("count", "width", "height", "bits"))
    except (KeyError, ValueError):
        raise UnreadableVideo(
            f"its header {header_file.name} gives no size or bit depth. Copy it again."
        ) from None
    check_size(frames=count, pixels=width * height)
    colours = 1 if bits in _GREY_BITS else 3
    layout = _Layout((height, width, colours), bits // colours)
    if bits % colours or layout.bits not in _GREY_BITS or min(width, height) < 1:
        raise UnreadableVideo(
            f"has {width} x {height} pixels of {bits} bits, which are not read. Save it as TIFF."
        )
    stored = path.stat().st_size // layout.nbytes
    if stored > count:
        raise UnreadableVideo(
            f"is larger than the {count:,} frames that {header_file.name} describes. Copy both files again."
        )
    if colours == 1 and stored:
        layout = layout._replace(is_mosaic=_is_mosaic(fields, path, layout))
    return FrameIndex(
        open_frames=partial(_open_frames, path, layout),
        count=stored,
        header=Metadata(source=_SOURCE, interval=_interval(fields)),
        files=(path, header_file),
        warnings=cut_short(stored, count),
    )


def _is_mosaic(fields: dict[str, str], path: Path, layout: _Layout) -> bool:
    """Whether frames with one value for each pixel come from a colour sensor.

    Grey and colour cameras both call their pixels "Raw". A camera's name tells them apart by an M or a C, as
    in "type 1100K-M-64GB". Failing that, the first frame decides.
    """
    colour = fields.get("colour", "mono").lower()
    if colour.startswith(("mono", "gray", "grey")):
        return False
    if sensor := re.search(r"\dK?-([MC])\d?\b", fields.get("camera", "")):
        return sensor[1] == "C"
    with _open_frames(path, layout) as get_frame:
        return not colour.startswith("raw") or shows_mosaic(get_frame(0)[..., 0])


def find_sibling(path: Path, suffixes: tuple[str, ...]) -> Path | None:
    """Find the file with the same name and one of these suffixes, in lower or upper case."""
    names = (path.with_suffix(cased) for suffix in suffixes for cased in (suffix, suffix.upper()))
    return next((file for file in names if file.is_file()), None)


def with_photron_rate(frame_index: FrameIndex, path: Path) -> FrameIndex:
    """Take the frame rate from a Photron header, if one lies beside a video that has no reliable rate.

    Photron's software also exports movies and folders of frames, whose true rate is only in that header.
    """
    if frame_index.header.interval or (
        frame_index.header.times is not None and frame_index.header.times_are_real
    ):
        return frame_index
    # The pattern skips the hidden files that macOS adds on disks formatted for other systems.
    header_file = (
        min(path.glob("[!.]*.cih*"), default=None) if path.is_dir() else find_sibling(path, HEADER_SUFFIXES)
    )
    fields = _read_fields(header_file) if header_file and header_file.is_file() else {}
    if not (header_file and _interval(fields) and fields.get("count") == str(frame_index.count)):
        return frame_index
    header = replace(frame_index.header, source=_SOURCE, interval=_interval(fields))
    return replace(frame_index, header=header, files=(*frame_index.files, header_file))


def _interval(fields: dict[str, str]) -> float | None:
    """Return the time between saved frames.

    The software can save only every n-th frame, but it still states the rate of the camera.
    """
    with suppress(KeyError, ValueError, ZeroDivisionError):
        return max(int(fields.get("step", 1)), 1) / float(fields["rate"])
    return None


def _read_fields(header_file: Path) -> dict[str, str]:
    """Read the fields of a header.

    A .cih file has lines of "name : value", and a .cihx file has XML between binary blocks.
    """
    with header_file.open("rb") as file:
        text = file.read(_MAX_HEADER_BYTES).decode("utf-8", "replace")
    if "<cih>" in text:
        found = {name: _inside(text, f"{parent}/{path}") for name, (_, parent, path) in _FIELDS.items()}
    else:
        pairs = (line.partition(":") for line in reversed(text.splitlines()))
        lines = {_reduced(label): value for label, _, value in pairs}
        found = {name: lines.get(_reduced(label), "") for name, (label, _, _) in _FIELDS.items()}
    return {name: value.strip() for name, value in found.items() if value.strip()}


def _reduced(label: str) -> str:
    """A field's name without its spaces and capitals, in which the programs that write headers differ."""
    return re.sub(r"\W", "", label).lower()


def _inside(xml: str, path: str) -> str:
    """Return the text of a nested element.

    An XML parser is not used, because the comments in a .cihx file can be in any encoding.
    """
    for tag in path.split("/"):
        xml = xml.partition(f"<{tag}>")[2].partition(f"</{tag}>")[0]
    return xml


@contextmanager
def _open_frames(path: Path, layout: _Layout) -> Iterator[FrameGetter]:
    """Give access to the frames. They are views of the file, unless their pixels must be unpacked."""
    file = MappedFile(path)

    def get_frame(index: int) -> Frame:
        rows = file.view(index * layout.nbytes, layout.nbytes).reshape(layout.shape[0], -1)
        values = unpack_bits(rows, layout.bits) if layout.bits % 8 else rows.view(f"<u{layout.bits // 8}")
        return mosaic_to_grey(values) if layout.is_mosaic else values.reshape(layout.shape)

    yield get_frame
