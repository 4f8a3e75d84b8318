"""TIFF stacks, including those of ImageJ, OME and Micro-Manager, and the single TIFFs of a folder of frames.

`layout` says which page holds each frame, and `metadata` gives the calibration and the other files of the
recording. Uncompressed frames are memory-mapped, and tifffile decodes any others on demand. tifffile loads
slowly, so other modules import this package only when they meet a TIFF.
"""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from itertools import takewhile
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import tostring

import numpy as np
from numpy.typing import NDArray
from tifffile import PHOTOMETRIC, TiffFile, TiffPage

from cellclassify.io.video.formats.tiff.layout import Page, dangling_offset, declared_axes, find_stack
from cellclassify.io.video.formats.tiff.metadata import read_header, read_ome
from cellclassify.io.video.index import Frame, FrameGetter, FrameIndex, Selection, UnreadableVideo, check_size
from cellclassify.io.video.pixels import map_frames, to_grey
from cellclassify.qc.messages import video as messages

# tifffile logs any damage that it finds. That is silenced, because our own messages report the damage.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

# A display lookup table, such as ImageJ's Fire, must be ignored, whereas the palette of a picture must be
# applied. A lookup table is recognised by its smoothness: on average, neighbouring colours differ by less
# than this many levels out of 255.
_MAX_LOOKUP_TABLE_STEP = 10


def index_tiff(path: Path, selection: Selection) -> FrameIndex:
    """Locate each frame in this file or its set of files, and memory-map the frames if possible."""
    ome = read_ome(path)
    with TiffFile(path, omexml=tostring(ome.root, "unicode") if ome and ome.is_changed else None) as tiff:
        if not tiff.pages:
            raise UnreadableVideo("is cut short or damaged: it holds no image. Copy or export it again.")
        stack = find_stack(tiff, selection)
        key, grid = stack.key, stack.planes
        check_size(pixels=key.imagelength * key.imagewidth)
        planes = grid[selection.choose_series(stack.axes, grid.shape).at(slice(None))]
        listed = (stack.pages[plane] for plane in planes[planes < len(stack.pages)])
        pages = [page for page in takewhile(_is_whole, listed) if page is not None]
        files = [Path(page.parent.filehandle.path) for page in pages]
        levels = None if selection.masks else _display_levels(key)
        dtype = np.dtype(key.dtype).newbyteorder(tiff.byteorder)
        unpack = partial(_unpack, key.shape, dtype, key.axes, levels)

        if stack.start is not None:
            offsets = stack.start + planes * key.nbytes
            offsets = offsets[offsets + key.nbytes <= tiff.filehandle.size]
            open_frames = partial(map_frames, [path] * len(offsets), offsets, key.nbytes, unpack)
        elif levels is None and all(map(_is_plain, pages)):
            offsets = np.array([page.dataoffsets[0] for page in pages])
            open_frames = partial(map_frames, files, offsets, key.nbytes, unpack)
        else:
            offsets = np.array([page.offset for page in pages])
            open_frames = partial(_decode_frames, files, offsets, selection.masks)
        count, warnings = len(offsets), stack.warnings
        header = read_header(tiff, stack, planes[:count])

    missing, companions = (ome.missing, ome.companions) if ome else ((), ())
    if stack.is_truncated or count < len(planes):
        declared = None if stack.is_truncated else len(planes)
        warnings = (messages.cut_short(count, declared, missing_files=missing), *warnings)
    others = [file for file in dict.fromkeys(files) if not file.samefile(path)]
    return FrameIndex(open_frames, count, header, files=(path, *others, *companions), warnings=warnings)


def single_page_size(path: Path) -> tuple[int, int] | None:
    """Return the height and width of a TIFF that holds one complete picture, or None for any other TIFF."""
    with TiffFile(path) as tiff:
        first = tiff.pages.first
        return (first.imagelength, first.imagewidth) if _is_picture(tiff) and _is_whole(first) else None


def read_single_page(path: Path, masks: bool) -> Frame:
    """The pixels of a TIFF that holds one picture."""
    with TiffFile(path) as tiff:
        if not _is_picture(tiff):
            raise ValueError("it is not a single picture")
        return _decode(tiff.pages.first, masks)


def _is_picture(tiff: TiffFile) -> bool:
    """Whether the file holds a single image, which may be followed by its thumbnail."""
    first = tiff.pages.first
    declared = declared_axes(tiff)
    if first.is_stk or (declared and declared.size > 1):
        return False
    if tiff.pages.is_multipage:
        return tiff.pages[1].size < first.size and len(tiff.pages) == 2
    return not dangling_offset(tiff)


def _is_whole(page: Page | None) -> bool:
    """Whether a page's pixels lie within its file."""
    if page is None or not (page.offset and page.dataoffsets):
        return False
    return page.dataoffsets[-1] + page.databytecounts[-1] <= page.parent.filehandle.size


def _is_plain(page: Page) -> bool:
    """Whether a page's pixels are uncompressed and in one piece."""
    end = page.dataoffsets[-1] + page.databytecounts[-1]
    return page.is_final and end - page.dataoffsets[0] == page.nbytes


def _unpack(
    shape: tuple[int, ...], dtype: np.dtype[Any], axes: str, levels: Frame | None, stored: Frame
) -> Frame:
    """View uncompressed bytes as pixels. `levels` may give the brightness of each stored value."""
    frame = stored.view(dtype).reshape(shape)
    return _colour_last(frame, axes) if levels is None else levels.take(frame)


@contextmanager
def _decode_frames(files: list[Path], offsets: NDArray[np.int64], masks: bool) -> Iterator[FrameGetter]:
    """Give access to the frames through tifffile. `offsets` says where the directory of each page begins."""
    with ExitStack() as handles:

        @lru_cache(maxsize=1)
        def opened(file: Path) -> TiffFile:
            handles.close()  # A recording may have more files than can be open at once.
            opened.cache_clear()
            return handles.enter_context(TiffFile(file))

        def get_frame(index: int) -> Frame:
            tiff = opened(files[index])
            tiff.filehandle.seek(int(offsets[index]))
            return _decode(TiffPage(tiff, index), masks)

        yield get_frame


def _decode(page: TiffPage, masks: bool) -> Frame:
    """Decode a page's pixels as they would be displayed. With `masks`, return the stored values instead."""
    check_size(pixels=page.size // min(page.samplesperpixel, 4))
    if not (page.databytecounts and all(page.databytecounts) and all(page.dataoffsets)):
        raise ValueError("its pixels are missing")  # tifffile would silently fill them with zeros.
    frame = _colour_last(page.asarray(maxworkers=1), page.axes)
    levels = None if masks else _display_levels(page)  # Each page can have a palette of its own.
    return frame if levels is None else levels.take(frame)


def _display_levels(page: TiffPage) -> Frame | None:
    """Return the brightness of each stored value, for a page that has a palette or is inverted.

    The result is None if the stored values are themselves the measurement.
    """
    if page.samplesperpixel > 1 or page.dtype not in (np.uint8, np.uint16):
        return None
    # Microscopy programs save the lookup table that was on screen, which is no part of the measurement.
    is_for_display = page.parent.is_imagej or page.parent.is_ome
    if page.photometric == PHOTOMETRIC.MINISWHITE and "PhotometricInterpretation" in page.tags:
        return None if is_for_display else np.arange(2**page.bitspersample, dtype=page.dtype)[::-1].copy()
    if page.photometric != PHOTOMETRIC.PALETTE or page.colormap is None:
        return None
    colours = page.colormap.T if page.colormap.max() < 256 else page.colormap.T >> 8
    steps = np.abs(np.diff(colours.astype(int), axis=0)).max(axis=1)
    if is_for_display and np.mean(steps > 0) > 0.5 and steps.mean() < _MAX_LOOKUP_TABLE_STEP:
        return None
    return to_grey((page.colormap.T if page.dtype == np.uint16 else colours)[None])[0].astype(page.dtype)


def _colour_last(frame: Frame, axes: str) -> Frame:
    """Move the colour axis to the end, since a TIFF may store its colours as separate planes."""
    if "Z" in axes:
        raise UnreadableVideo("stores volumes, not 2-D images. Save it as an ordinary stack.")
    return np.moveaxis(frame, 0, -1) if axes.startswith("S") else frame
