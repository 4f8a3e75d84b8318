"""Photron's .mraw files: bare frames, described by a .cih or .cihx file of the same name.

The pyMRAW library is not used, because it loads a 12-bit recording whole.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from cellclassify.io.video.axes import choose
from cellclassify.io.video.footage import (
    Footage,
    Frame,
    FrameGetter,
    Metadata,
    Unusable,
    check_size,
    cut_short,
)
from cellclassify.io.video.mapping import MappedFile
from cellclassify.io.video.pixels import mosaic_to_grey, unpack_bits
from cellclassify.settings.video import VideoSettings

HEADER_SUFFIXES = (".cihx", ".cih")
_SOURCE = "Photron header"
_LONGEST_HEADER = 2**24  # bytes; they are a few thousand
# Each field's name in a .cih, and its element and that element's parent in a .cihx.
_FIELDS = {
    "rate": ("Record Rate(fps)", "recordInfo", "recordRate"),
    "step": ("Save Step", "frameInfo", "skipFrame"),
    "count": ("Total Frame", "frameInfo", "totalFrame"),
    "width": ("Image Width", "imageDataInfo", "resolution/width"),
    "height": ("Image Height", "imageDataInfo", "resolution/height"),
    "bits": ("Color Bit", "imageDataInfo", "colorInfo/bit"),
    "colour": ("Color Type", "imageDataInfo", "colorInfo/type"),
}
_GREY_BITS = (8, 10, 12, 16)  # a colour pixel has three times as many


class _Layout(NamedTuple):
    """How a frame is stored."""

    shape: tuple[int, int, int]  # rows, columns and colours
    bits: int  # of each colour
    is_mosaic: bool

    @property
    def nbytes(self) -> int:
        """Of one frame."""
        return self.shape[0] * self.shape[1] * self.shape[2] * self.bits // 8


def index_file(path: Path, settings: VideoSettings) -> Footage:
    """Read the header file, and count the frames that are whole."""
    choose({}, settings)
    if not (header_file := beside(path, HEADER_SUFFIXES)):
        raise Unusable(
            f"is a Photron video, whose size and rate are in {path.stem}.cihx or {path.stem}.cih. Copy that "
            "file into the same folder."
        )
    fields = _read_fields(header_file)
    try:
        count, width, height, bits = (int(fields[name]) for name in ("count", "width", "height", "bits"))
    except (KeyError, ValueError):
        raise Unusable(f"its header {header_file.name} gives no size or bit depth. Copy it again.") from None
    check_size(frames=count, pixels=width * height)
    colours = 1 if bits in _GREY_BITS else 3
    is_mosaic = colours == 1 and fields.get("colour", "mono").lower() != "mono"
    layout = _Layout((height, width, colours), bits // colours, is_mosaic)
    if bits % colours or layout.bits not in _GREY_BITS or min(width, height) < 1:
        raise Unusable(f"has {width} x {height} pixels of {bits} bits, which are not read. Save it as TIFF.")
    stored = path.stat().st_size // layout.nbytes
    if stored > count:
        raise Unusable(
            f"is larger than the {count:,} frames that {header_file.name} describes. Copy both files again."
        )
    return Footage(
        connect=partial(_connect, path, layout),
        count=stored,
        header=Metadata(source=_SOURCE, interval=_interval(fields)),
        files=(path, header_file),
        warnings=cut_short(stored, count),
    )


def beside(path: Path, suffixes: tuple[str, ...]) -> Path | None:
    """The file with the same name and one of these suffixes, in either case."""
    names = (path.with_suffix(cased) for suffix in suffixes for cased in (suffix, suffix.upper()))
    return next((file for file in names if file.is_file()), None)


def with_photron_rate(footage: Footage, path: Path) -> Footage:
    """Photron's software also saves movies and frames with a header, which alone holds the true rate."""
    if footage.header.interval or (footage.header.times is not None and footage.header.times_are_real):
        return footage
    # On a foreign disk, macOS puts a hidden file of its own beside each file.
    header_file = (
        min(path.glob("[!.]*.cih*"), default=None) if path.is_dir() else beside(path, HEADER_SUFFIXES)
    )
    fields = _read_fields(header_file) if header_file and header_file.is_file() else {}
    if not (header_file and _interval(fields) and fields.get("count") == str(footage.count)):
        return footage
    header = replace(footage.header, source=_SOURCE, interval=_interval(fields))
    return replace(footage, header=header, files=(*footage.files, header_file))


def _interval(fields: dict[str, str]) -> float | None:
    """The software can save every n-th frame, and still states the rate of the camera."""
    with suppress(KeyError, ValueError, ZeroDivisionError):
        return max(int(fields.get("step", 1)), 1) / float(fields["rate"])
    return None


def _read_fields(header_file: Path) -> dict[str, str]:
    """A .cih is lines of "name : value". A .cihx is XML between binary blocks."""
    with header_file.open("rb") as file:
        text = file.read(_LONGEST_HEADER).decode("utf-8", "replace")
    if "<cih>" in text:
        found = {name: _inside(text, f"{parent}/{path}") for name, (_, parent, path) in _FIELDS.items()}
    else:
        lines = dict(reversed(re.findall(r"^([^:\r\n]{1,40}) : ([^\r\n]*)", text, re.MULTILINE)))
        found = {name: lines.get(label, "") for name, (label, _, _) in _FIELDS.items()}
    return {name: value.strip() for name, value in found.items() if value.strip()}


def _inside(xml: str, path: str) -> str:
    """The text of a nested element. No parser is used, since comments in a .cihx can be in any code page."""
    for tag in path.split("/"):
        xml = xml.partition(f"<{tag}>")[2].partition(f"</{tag}>")[0]
    return xml


@contextmanager
def _connect(path: Path, layout: _Layout) -> Iterator[FrameGetter]:
    """Frames as views of the file, unless they are packed."""
    file = MappedFile(path)

    def get_frame(index: int) -> Frame:
        rows = file.view(index * layout.nbytes, layout.nbytes).reshape(layout.shape[0], -1)
        values = unpack_bits(rows, layout.bits) if layout.bits % 8 else rows.view(f"<u{layout.bits // 8}")
        return mosaic_to_grey(values) if layout.is_mosaic else values.reshape(layout.shape)

    yield get_frame
