"""Photron's .mraw files, from its high-speed cameras.

An .mraw file holds nothing but frames, one after another. Their size, bit depth and rate are in a .cih or
.cihx header file of the same name. The pyMRAW library is not used, because it loads a whole 12-bit recording
into memory.
"""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from cellclassify.io.video.axes import choose
from cellclassify.io.video.index import FrameIndex, Metadata, UnreadableVideo, check_size
from cellclassify.io.video.mapping import map_frames
from cellclassify.io.video.pixels import RawLayout, shows_mosaic
from cellclassify.settings.groups import VideoSettings

HEADER_SUFFIXES = (".cihx", ".cih")
_SOURCE = "Photron header"
_MAX_HEADER_BYTES = 2**24  # Real headers have a few thousand bytes.
# Each field has its name in a .cih file, and then its XML path in a .cihx file. Programs spell the .cih names
# with different spaces and capitals, so the names are compared in lower case and without spaces.
_FIELDS = {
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
        raise UnreadableVideo(f"its header {header_file.name} lacks the size. Copy it again.") from None
    check_size(frames=count, pixels=width * height)
    if bits not in (*_GREY_BITS, *(3 * one for one in _GREY_BITS)) or min(width, height) < 1:
        raise UnreadableVideo(f"has {width} x {height} pixels of {bits} bits, which are not read. Use TIFF.")
    layout = RawLayout(height, width, bits)
    stored = path.stat().st_size // layout.nbytes
    if stored > count:
        raise UnreadableVideo(f"is larger than the {count:,} frames of {header_file.name}. Copy both again.")
    if bits in _GREY_BITS and stored:
        layout = layout._replace(is_mosaic=_is_mosaic(fields, path, layout))
    offsets = layout.nbytes * np.arange(stored)
    open_frames = partial(map_frames, [path] * stored, offsets, layout.nbytes, layout.unpack)
    header = Metadata(source=_SOURCE, interval=_interval(fields))
    return FrameIndex(open_frames, stored, header, declared=count, files=(path, header_file))


def _is_mosaic(fields: dict[str, str], path: Path, layout: RawLayout) -> bool:
    """Whether frames with one value for each pixel come from a colour sensor.

    Grey and colour cameras both call their pixels "Raw". A camera's name tells them apart by an M or a C, as
    in "type 1100K-M-64GB". If the name has neither, the first frame is examined for the pattern of a colour
    filter.
    """
    colour = fields.get("colour", "mono").lower()
    if colour.startswith(("mono", "gray", "grey")):
        return False
    if sensor := re.search(r"\dK?-([MC])\d?\b", fields.get("camera", "")):
        return sensor[1] == "C"
    first = layout.unpack(np.fromfile(path, np.uint8, layout.nbytes))
    return not colour.startswith("raw") or shows_mosaic(first[..., 0])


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
    header_file = min(inside, default=None) if path.is_dir() else find_sibling(path, HEADER_SUFFIXES)
    fields = _read_fields(header_file) if header_file and header_file.is_file() else {}
    if not (header_file and _interval(fields) and fields.get("count") == str(frame_index.count)):
        return frame_index
    header = replace(stated, source=_SOURCE, interval=_interval(fields))
    return replace(frame_index, header=header, files=(*frame_index.files, header_file))


def _interval(fields: dict[str, str]) -> float | None:
    """The time between saved frames. The header's rate is the camera's, even if only every nth was saved."""
    with suppress(KeyError, ValueError, ZeroDivisionError):
        return max(int(fields.get("step", 1)), 1) / float(fields["rate"])
    return None


def _read_fields(header_file: Path) -> dict[str, str]:
    """Read a .cih file, which has lines of "name : value", or a .cihx file, with XML among binary data."""
    with header_file.open("rb") as file:
        text = file.read(_MAX_HEADER_BYTES).decode("utf-8", "replace")
    if "<cih>" in text:
        # An XML parser is not used, because the comments in the file can be in any encoding.
        found = dict.fromkeys(_FIELDS, text)
        for name, (_, path) in _FIELDS.items():
            for tag in path.split("/"):
                found[name] = found[name].partition(f"<{tag}>")[2].partition(f"</{tag}>")[0]
    else:
        pairs = (line.partition(":") for line in reversed(text.splitlines()))
        lines = {re.sub(r"\W", "", label).lower(): value for label, _, value in pairs}
        found = {name: lines.get(label, "") for name, (label, _) in _FIELDS.items()}
    return {name: value.strip() for name, value in found.items() if value.strip()}
