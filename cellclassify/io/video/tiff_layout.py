"""How the images of a TIFF are arranged, also where the file is cut short or is one of a set."""

import json
import math
import re
import struct
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from tifffile import TiffFile, TiffFrame, TiffPage, TiffPageSeries

from cellclassify.io.video.axes import choose, number_planes, time_axis
from cellclassify.io.video.footage import Unusable, check_size
from cellclassify.qc import Finding
from cellclassify.settings.video import VideoSettings

Page = TiffPage | TiffFrame
_AXES_LOST = Finding(
    "axes_lost",
    "any description of its axes is lost, so each image is taken as a time point. Check that it had "
    "only one channel, depth and position.",
)
_ODD_PAGES = "has images of another size or type among its frames. Export it again."
_OME_SIZE = re.compile(r"""\bSize[CZT]\s*=\s*["'](\d+)""")


@dataclass(frozen=True)
class Stack:
    """Planes like `key`. Each has an entry in `pages`, or else they lie back to back from `start`."""

    key: TiffPage
    axes: str
    shape: list[int]
    pages: list[Page | None] = field(default_factory=list)
    start: int | None = None
    part: tuple[slice, ...] = ()  # of the shape, where other files of a set stand for the rest
    image: int = 0  # which image of the OME metadata this is
    is_cut: bool = False  # and nothing says how long it was
    warnings: tuple[Finding, ...] = ()

    @property
    def planes(self) -> NDArray[np.int64]:
        """The number of each plane of this file's part, along `axes`."""
        return np.asarray(number_planes(self.shape)[self.part])


def find_stack(tiff: TiffFile, settings: VideoSettings) -> tuple[Stack, VideoSettings]:
    """The stack to read, and the settings with the choices that are left to make within it."""
    _check_declared_sizes(tiff)
    if salvaged := _salvage_block(tiff) or _salvage_pages(tiff):
        return salvaged, settings
    declared = declared_axes(tiff)
    if tiff.is_shaped and declared and math.prod(declared[1]) == 1 and len(pages := _like_first(tiff)) > 1:
        # Frames written one by one. tifffile would make a series of each, in quadratic time.
        return Stack(tiff.pages.first, "T", [len(pages)], pages), settings
    if settings.position is None and (joined := _join_blocks(tiff)):
        return joined, settings
    found = [series for series in tiff.series if not series.is_multifile or _held(tiff, list(series)).any()]
    largest = max(found, key=lambda series: series.size)
    alike = [series for series in found if series.keyframe.shape == largest.keyframe.shape]  # no thumbnails
    if len(alike) == 1:
        return _stack_of(tiff, largest), settings
    if largest.size == largest.keyframe.size:  # an OME image for each frame
        pages = [series[0] for series in alike]
        return Stack(largest.keyframe, "T", [len(pages)], pages), settings
    position = choose({"position": len(alike)}, VideoSettings(position=settings.position))["position"]
    return _stack_of(tiff, alike[position]), replace(settings, position=None)


def _join_blocks(tiff: TiffFile) -> Stack | None:
    """A recording that was appended in blocks, of which the first description tells only of the first."""
    declared = declared_axes(tiff)
    if tiff.is_ome or tiff.is_mmstack or not declared or len(tiff.pages) <= math.prod(declared[1]):
        return None
    pages = _like_first(tiff)
    if len(pages) <= math.prod(declared[1]):
        return None
    axes, shape = _lengthened(tiff, *declared, len(pages))
    blocks = [json.loads(text)["shape"] for page in pages if (text := _shape_description(page))]
    if len(shape) > 1 and len({tuple(block[1:]) for block in blocks}) > 1:
        return None
    text = (
        f"was written in blocks, which were joined into one video of {shape[0]:,} frames. If they are "
        "separate recordings, choose one with --position."
    )
    return Stack(tiff.pages.first, axes, shape, pages, warnings=(Finding("blocks_joined", text),))


def _shape_description(page: Page | None) -> str:
    """tifffile's description of a block, if this page begins one."""
    text = page.shaped_description if isinstance(page, TiffPage) else None
    return text if text and text.startswith("{") else ""


def _lengthened(tiff: TiffFile, axes: str, shape: list[int], n_pages: int) -> tuple[str, list[int]]:
    """The axes of blocks like the first, one after the other. A block is a stretch of time or one moment."""
    axes = "".join(letter for letter, size in zip(axes, shape, strict=True) if size > 1)
    shape = [size for size in shape if size > 1]
    if time_axis(axes, shape) == 0 and (axes[0] != "Z" or tiff.is_imagej):
        axes, shape = axes[1:], shape[1:]
    return "T" + axes, [math.ceil(n_pages / math.prod(shape)), *shape]


def path_of(page: Page) -> Path:
    """The file that holds a page."""
    return Path(page.parent.filehandle.path)


def dangling_offset(tiff: TiffFile) -> int:
    """Where the last readable directory says that the next one is; 0 in a whole file."""
    return _offset_at(tiff, tiff.pages.next_page_offset or 0)


def declared_axes(tiff: TiffFile) -> tuple[str, list[int]] | None:
    """The axes in the first directory's description, which survives when the file's end is lost."""
    first = tiff.pages.first
    if imagej := tiff.imagej_metadata:
        shape = [imagej.get(name, 1) for name in ("frames", "slices", "channels")]
        if shape[2] == first.samplesperpixel:
            shape[2] = 1
        return "TZC", shape if math.prod(shape) > 1 else [imagej.get("images", 1), 1, 1]
    if description := _shape_description(first):
        shaped = json.loads(description)
        return _plane_axes(shaped.get("axes", "Q" * len(shaped["shape"])), shaped["shape"], first)
    return None


def _plane_axes(axes: str, shape: list[int], page: TiffPage) -> tuple[str, list[int]]:
    """Leave out the last axes, which lie within a page."""
    count = next(count for count in range(len(shape), -1, -1) if math.prod(shape[count:]) >= page.size)
    return axes[:count], shape[:count]


def _stack_of(tiff: TiffFile, series: TiffPageSeries) -> Stack:
    """One of tifffile's series as a stack."""
    axes, shape = _plane_axes(series.axes, list(series.shape), series.keyframe)
    declared = declared_axes(tiff)
    if series.kind in ("generic", "uniform") and declared and math.prod(declared[1]) > len(series):
        axes, shape = declared  # tifffile gave up on them, and would mix the channels
    if (
        series.kind == "generic"
        and len(set(np.diff([page.index for page in series if page is not None]))) > 1
    ):
        raise Unusable(_ODD_PAGES)
    stack = Stack(series.keyframe, axes, shape, image=tiff.series.index(series))
    if tiff.is_ome and series.kind in ("generic", "uniform"):
        stack = replace(stack, warnings=(_AXES_LOST,))
    if series.is_multifile:
        return _own_part(tiff, replace(stack, pages=list(series)))
    if series.dataoffset is not None and stack.planes.size == series.size // series.keyframe.size:
        return replace(stack, start=series.dataoffset)
    return replace(stack, pages=list(series))


def _held(tiff: TiffFile, pages: list[Page | None]) -> NDArray[np.bool_]:
    """Which pages are in this very file."""
    return np.array([page is not None and page.parent is tiff for page in pages])


def _own_part(tiff: TiffFile, stack: Stack) -> Stack:
    """Follow a set of files through time only, so that a folder's files do not repeat each other."""
    held = np.nonzero(_held(tiff, stack.pages)[stack.planes])
    spans = [slice(indices.min(), indices.max() + 1) for indices in held]
    if (time := time_axis(stack.axes, stack.shape)) is not None:
        start = stack.pages[stack.planes[(*spans[:time], slice(1), *spans[time + 1 :])].min()]
        if spans[time].start and start is not None:
            raise Unusable(f"is a later part of {path_of(start).name}. Give that file instead.")
        spans[time] = slice(spans[time].start, None)
    return replace(stack, part=tuple(spans))


def _salvage_block(tiff: TiffFile) -> Stack | None:
    """ImageJ and tifffile write all pixels in one block, and the directories of a cut file are lost."""
    first = tiff.pages.first
    if not first.is_final or first.offset > first.dataoffsets[0]:
        return None
    start = first.dataoffsets[0]
    declared = declared_axes(tiff)
    room = (_second_offset(tiff) or math.inf) - start
    if declared and (count := math.prod(declared[1])) > 1 and room >= count * first.nbytes:
        is_cut = start + count * first.nbytes > tiff.filehandle.size or (
            dangling_offset(tiff) and len(tiff.pages) < count  # or else the cut is in a later block
        )
        return Stack(first, *declared, start=start) if is_cut else None
    if not declared and tiff.filehandle.size <= start + room < math.inf and room % first.nbytes < 16:
        return Stack(first, "T", [int(room // first.nbytes)], start=start, warnings=(_AXES_LOST,))
    return None


def _salvage_pages(tiff: TiffFile) -> Stack | None:
    """The pages before a break in the chain of directories, at which tifffile's own series fail."""
    if tiff.is_ome or tiff.is_mmstack or not dangling_offset(tiff):
        return None
    first = tiff.pages.first
    pages = _like_first(tiff)
    declared = declared_axes(tiff)
    if declared and math.prod(declared[1]) >= len(pages):
        return Stack(first, *declared, pages)
    if declared and math.prod(declared[1]) > 1:
        return Stack(first, *_lengthened(tiff, *declared, len(pages)), pages, is_cut=True)
    return Stack(first, "T", [len(pages)], pages, is_cut=True, warnings=(_AXES_LOST,))


def _like_first(tiff: TiffFile) -> list[Page | None]:
    """The pages up to a break in the chain, or up to thumbnails at the end."""
    pages: list[TiffPage] = []
    with suppress(Exception):  # of any kind, from a directory that is half there
        pages.extend(page.aspage() for page in tiff.pages)
    alike = [page for page in pages if page.hash == pages[0].hash]
    if alike[-1].index != len(alike) - 1:
        raise Unusable(_ODD_PAGES)
    # tifffile stores an appended block of three or four frames as one picture in colour.
    if any(page.shape[1:] == pages[0].shape for page in pages[len(alike) :]):
        raise Unusable(_ODD_PAGES)
    return list(alike)


def _second_offset(tiff: TiffFile) -> int:
    """Where the first directory says that the second is."""
    tiff.filehandle.seek(tiff.pages.first.offset)
    (tags,) = struct.unpack(tiff.tiff.tagnoformat, tiff.filehandle.read(tiff.tiff.tagnosize))
    return _offset_at(tiff, tiff.filehandle.tell() + tags * tiff.tiff.tagsize)


def _offset_at(tiff: TiffFile, place: int) -> int:
    """The offset that is stored at a place. One that is cut off points far beyond the end."""
    tiff.filehandle.seek(place)
    stored = tiff.filehandle.read(tiff.tiff.offsetsize).ljust(tiff.tiff.offsetsize, b"\xff")
    return struct.unpack(tiff.tiff.offsetformat, stored)[0]


def _check_declared_sizes(tiff: TiffFile) -> None:
    """tifffile makes a list as long as the metadata says."""
    check_size(pixels=tiff.pages.first.imagelength * tiff.pages.first.imagewidth)
    xml = tiff.ome_metadata or ""
    images = [_OME_SIZE.findall(tag) for tag in re.findall(r"<(?:\w+:)?Pixels\s[^>]*", xml)]
    check_size(frames=sum(math.prod(map(int, sizes)) for sizes in images))
    manager = tiff.micromanager_metadata or {}
    if len(manager.get("IndexMap", ())):
        planned = [manager["Summary"].get(name, 1) for name in ("Channels", "Slices", "Frames", "Positions")]
        stored = manager["IndexMap"][:, :4].max(axis=0).tolist()
        check_size(frames=math.prod(max(int(a), b + 1) for a, b in zip(planned, stored, strict=True)))
