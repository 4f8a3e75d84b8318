"""Working out how the pages of a TIFF are arranged along time, channel, depth and position.

A TIFF is a chain of directories, each of which describes one page (a 2-D image) and points to the next
directory. tifffile groups the pages into series, which is enough for an ordinary file. This module also
handles the cases in which that fails: a truncated file, a recording that was appended in blocks or frame by
frame, and a recording that is spread over a set of files.
"""

import json
import math
import re
import struct
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from tifffile import TiffFile, TiffFrame, TiffPage, TiffPageSeries

from cellclassify.io.video.index import Selection, UnreadableVideo, check_size, time_axis
from cellclassify.qc import Finding
from cellclassify.qc.messages import video as messages

Page = TiffPage | TiffFrame
_MIXED_PAGES = "has images of another size or type among its frames. Export it again."
_OME_SIZE = re.compile(r"""\bSize[CZT]\s*=\s*["'](\d+)""")


class Grid(NamedTuple):
    """The axes that count pages, and their lengths."""

    axes: str
    shape: list[int]

    @property
    def size(self) -> int:
        """The number of pages."""
        return math.prod(self.shape)


@dataclass(frozen=True)
class Stack:
    """A grid of planes that all have the size and type of the page `key`.

    Either `pages` lists the planes, or they are stored one after another from the byte offset `start`.
    """

    key: TiffPage
    axes: str
    shape: list[int]
    pages: list[Page | None] = field(default_factory=list)
    start: int | None = None
    part: tuple[slice, ...] = ()  # In a set of files, this selects the part of the grid that this file holds.
    image: int = 0  # This is the number of the image in the OME metadata.
    is_truncated: bool = False  # This is True if the file is cut short and its full length is unknown.
    warnings: tuple[Finding, ...] = ()

    @property
    def planes(self) -> NDArray[np.int64]:
        """The numbers of the planes in this file's part of the grid, arranged along `axes`."""
        check_size(frames=math.prod(self.shape))
        return np.asarray(np.arange(math.prod(self.shape)).reshape(self.shape)[self.part])


def find_stack(tiff: TiffFile, selection: Selection) -> Stack:
    """Find the stack to read. If the file holds several, --position chooses one."""
    _check_declared_sizes(tiff)
    declared = declared_axes(tiff)
    if stack := _recover_block(tiff, declared) or _follow_chain(tiff, declared, selection):
        return stack
    found = [one for one in tiff.series if not one.is_multifile or _in_this_file(tiff, list(one)).any()]
    largest = max(found, key=lambda series: series.size)
    # Comparing shapes leaves out any thumbnails.
    alike = [series for series in found if series.keyframe.shape == largest.keyframe.shape]
    if len(alike) == 1:
        return _stack_of(tiff, largest)
    if largest.size == largest.keyframe.size:  # Each frame was saved as an OME image of its own.
        return Stack(largest.keyframe, "T", [len(alike)], [series[0] for series in alike])
    return _stack_of(tiff, alike[selection.choose({"position": len(alike)})["position"]])


def _follow_chain(tiff: TiffFile, declared: Grid | None, selection: Selection) -> Stack | None:
    """Build the stack from the chain of directories, if tifffile cannot group the pages into series.

    That happens if the chain is broken, or if the recording was appended in blocks and its description covers
    only the first block. tifffile would make a separate series of each block, which takes quadratic time if
    every block is a single frame.
    """
    if tiff.is_ome or tiff.is_mmstack:
        return None
    is_broken = bool(dangling_offset(tiff))
    is_frame_by_frame = tiff.is_shaped and declared and declared.size == 1
    is_appended = declared and len(tiff.pages) > declared.size
    if not (is_broken or is_frame_by_frame or (is_appended and "position" not in selection.unused)):
        return None
    first, pages = tiff.pages.first, _pages_like_first(tiff)
    if declared and declared.size >= len(pages):
        return Stack(first, *declared, pages) if is_broken else None
    axes, shape = _axes_of_blocks(tiff, declared or Grid("", []), len(pages))
    if is_broken:
        warnings = () if declared and declared.size > 1 else (messages.axes_lost(),)
        return Stack(first, axes, shape, pages, is_truncated=True, warnings=warnings)
    if is_frame_by_frame:
        return Stack(first, axes, shape, pages)
    blocks = [json.loads(text)["shape"] for page in pages if (text := _shape_description(page))]
    if len(shape) > 1 and len({tuple(block[1:]) for block in blocks}) > 1:
        return None
    return Stack(first, axes, shape, pages, warnings=(messages.blocks_joined(shape[0]),))


def _shape_description(page: Page | None) -> str:
    """tifffile's description of a block, if this page begins one."""
    text = page.shaped_description if isinstance(page, TiffPage) else None
    return text if text and text.startswith("{") else ""


def _axes_of_blocks(tiff: TiffFile, block: Grid, n_pages: int) -> Grid:
    """The axes and shape of a file that was appended in blocks, each of one or more time points."""
    axes = "".join(letter for letter, size in zip(*block, strict=True) if size > 1)
    shape = [size for size in block.shape if size > 1]
    if time_axis(axes, shape) == 0 and (axes[0] != "Z" or tiff.is_imagej):
        axes, shape = axes[1:], shape[1:]
    return Grid("T" + axes, [math.ceil(n_pages / math.prod(shape)), *shape])


def dangling_offset(tiff: TiffFile) -> int:
    """The offset of the directory that should follow the last readable one. It is 0 in a complete file."""
    return _offset_at(tiff, tiff.pages.next_page_offset or 0)


def declared_axes(tiff: TiffFile) -> Grid | None:
    """Read the axes and shape from the first directory's description, which survives any truncation."""
    first = tiff.pages.first
    if imagej := tiff.imagej_metadata:
        shape = [imagej.get(name, 1) for name in ("frames", "slices", "channels")]
        if shape[2] == first.samplesperpixel:
            shape[2] = 1
        return Grid("TZC", shape if math.prod(shape) > 1 else [imagej.get("images", 1), 1, 1])
    if description := _shape_description(first):
        shaped = json.loads(description)
        return _plane_axes(shaped.get("axes", "Q" * len(shaped["shape"])), shaped["shape"], first)
    return None


def _plane_axes(axes: str, shape: list[int], page: TiffPage) -> Grid:
    """Drop the last axes, which lie within a page, and keep those that count pages."""
    count = next(count for count in range(len(shape), -1, -1) if math.prod(shape[count:]) >= page.size)
    return Grid(axes[:count], shape[:count])


def _stack_of(tiff: TiffFile, series: TiffPageSeries) -> Stack:
    """Convert one of tifffile's series to a stack."""
    axes, shape = _plane_axes(series.axes, list(series.shape), series.keyframe)
    declared = declared_axes(tiff)
    if series.kind in ("generic", "uniform") and declared and declared.size > len(series):
        axes, shape = declared  # tifffile ignored the declared axes, and would mix the channels.
    if series.kind == "generic" and len(set(np.diff([one.index for one in series if one is not None]))) > 1:
        raise UnreadableVideo(_MIXED_PAGES)
    stack = Stack(series.keyframe, axes, shape, image=tiff.series.index(series))
    if tiff.is_ome and series.kind in ("generic", "uniform"):
        stack = replace(stack, warnings=(messages.axes_lost(),))
    if series.is_multifile:
        return _part_in_this_file(tiff, replace(stack, pages=list(series)))
    if series.dataoffset is not None and stack.planes.size == series.size // series.keyframe.size:
        return replace(stack, start=series.dataoffset)
    return replace(stack, pages=list(series))


def _in_this_file(tiff: TiffFile, pages: list[Page | None]) -> NDArray[np.bool_]:
    """Tell for each page whether it is in this file, and not in another file of its set."""
    return np.array([page is not None and page.parent is tiff for page in pages])


def _part_in_this_file(tiff: TiffFile, stack: Stack) -> Stack:
    """Restrict a set of files to the channels, depths and positions that this file holds.

    The other files of the set are used only to continue the video in time. Otherwise every file of the set
    would give the same video.
    """
    held = np.nonzero(_in_this_file(tiff, stack.pages)[stack.planes])
    spans = [slice(indices.min(), indices.max() + 1) for indices in held]
    if (time := time_axis(stack.axes, stack.shape)) is not None:
        start = stack.pages[stack.planes[(*spans[:time], slice(1), *spans[time + 1 :])].min()]
        if spans[time].start and start is not None:
            raise UnreadableVideo(f"is a later part of {start.parent.filename}. Give that file instead.")
        spans[time] = slice(spans[time].start, None)
    return replace(stack, part=tuple(spans))


def _recover_block(tiff: TiffFile, declared: Grid | None) -> Stack | None:
    """Recover a truncated file whose pixels are in one block, or return None for any other file.

    ImageJ and tifffile write all directories but the first after the pixels, so truncation loses them.
    """
    first = tiff.pages.first
    if not first.is_final or first.offset > first.dataoffsets[0]:
        return None
    # The first directory ends with the offset of the second.
    tiff.filehandle.seek(first.offset)
    (n_tags,) = struct.unpack(tiff.tiff.tagnoformat, tiff.filehandle.read(tiff.tiff.tagnosize))
    start = first.dataoffsets[0]
    span = (_offset_at(tiff, tiff.filehandle.tell() + n_tags * tiff.tiff.tagsize) or math.inf) - start
    if declared and (count := declared.size) > 1 and span >= count * first.nbytes:
        lacks_pixels = start + count * first.nbytes > tiff.filehandle.size
        # If this block has all its pixels and directories, the file can only be truncated in a later block.
        is_truncated = lacks_pixels or (dangling_offset(tiff) and len(tiff.pages) < count)
        return Stack(first, *declared, start=start) if is_truncated else None
    if not declared and tiff.filehandle.size <= start + span < math.inf and span % first.nbytes < 16:
        return Stack(first, "T", [int(span // first.nbytes)], start=start, warnings=(messages.axes_lost(),))
    return None


def _pages_like_first(tiff: TiffFile) -> list[Page | None]:
    """Return the pages up to a break in the chain of directories, without any thumbnails at the end."""
    pages: list[TiffPage] = []
    with suppress(Exception):  # An incomplete directory can raise any error.
        pages.extend(page.aspage() for page in tiff.pages)
    alike = [page for page in pages if page.hash == pages[0].hash]
    # tifffile stores an appended block of three or four frames as one picture in colour.
    has_colour_block = any(page.shape[1:] == pages[0].shape for page in pages[len(alike) :])
    if alike[-1].index != len(alike) - 1 or has_colour_block:
        raise UnreadableVideo(_MIXED_PAGES)
    return list(alike)


def _offset_at(tiff: TiffFile, place: int) -> int:
    """Read the offset that is stored at a position. A truncated offset is padded to point past the end."""
    tiff.filehandle.seek(place)
    stored = tiff.filehandle.read(tiff.tiff.offsetsize).ljust(tiff.tiff.offsetsize, b"\xff")
    return struct.unpack(tiff.tiff.offsetformat, stored)[0]


def _check_declared_sizes(tiff: TiffFile) -> None:
    """Refuse absurd sizes in the metadata, before tifffile allocates a list of that length."""
    check_size(pixels=tiff.pages.first.imagelength * tiff.pages.first.imagewidth)
    xml = tiff.ome_metadata or ""
    images = [_OME_SIZE.findall(tag) for tag in re.findall(r"<(?:\w+:)?Pixels\s[^>]*", xml)]
    check_size(frames=sum(math.prod(map(int, sizes)) for sizes in images))
    manager = tiff.micromanager_metadata or {}
    if len(manager.get("IndexMap", ())):
        planned = [manager["Summary"].get(name, 1) for name in ("Channels", "Slices", "Frames", "Positions")]
        stored = manager["IndexMap"][:, :4].max(axis=0).tolist()
        check_size(frames=math.prod(max(int(a), b + 1) for a, b in zip(planned, stored, strict=True)))
