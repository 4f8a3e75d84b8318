"""Reading the frame interval, time stamps and pixel size from a TIFF.

Each program stores these in its own way. OME metadata is preferred, then Micro-Manager's tag, then ImageJ's
description, and last the plain resolution tags. The resolution tags are ignored if they hold a default for
screens or printers, as they often do.
"""

import math
from collections.abc import Iterable
from contextlib import closing, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray
from tifffile import RESUNIT, TiffFile, TiffPage

from cellclassify.io.video.formats.tiff import TIFF_SUFFIXES
from cellclassify.io.video.formats.tiff.layout import Page, Stack
from cellclassify.io.video.formats.tiff.ome import IMAGES, file_places, own_metadata, read_ome
from cellclassify.io.video.index import Metadata
from cellclassify.units import micrometres, seconds

# Programs write these printer resolutions when they know nothing about the sample.
_PRINT_DPI = (600, 720, 1000, 1200, 2400)
# A lower resolution would mean pixels of over 50 µm, so it is taken for a screen's default.
_MIN_MICROSCOPE_DPI = 500
_TAG_UNITS = {
    RESUNIT.INCH: "inch",
    RESUNIT.CENTIMETER: "cm",
    RESUNIT.MILLIMETER: "mm",
    RESUNIT.MICROMETER: "um",
}


def read_header(tiff: TiffFile, stack: Stack, planes: NDArray[np.int64]) -> Metadata:
    """The calibration of a stack, and the time stamps of the chosen planes."""
    header, times, images = _tag_header(tiff), None, []
    with suppress(ElementTree.ParseError):
        images = ElementTree.fromstring(tiff.ome_metadata or "").findall(IMAGES)
    if images and len(planes) > 1:
        indices = np.unravel_index(planes, stack.shape)
        places = {axis: index.tolist() for axis, index in zip(stack.axes, indices, strict=True)}
        # tifffile treats Micro-Manager's positions as one stack, but OME lists them as separate images.
        pixels = images[min(places.get("R", [stack.image])[0], len(images) - 1)]
        header, times = _ome_header(pixels), _ome_stamps(pixels, places)
    if times is None and stack.pages and _manager_tag(stack.key):
        pages = (stack.pages[plane] for plane in planes)
        times = _stamps([_elapsed(page) for page in pages if page is not None])
    return replace(header, times=times)


def read_folder_header(files: list[Path]) -> tuple[Metadata, list[Path]]:
    """Read the metadata of a series of single frames. Also return any companion file that holds it."""
    ome, times = read_ome(files[0]), None
    with TiffFile(files[0]) as tiff:
        header = _tag_header(tiff)
    if ome and (images := ome.root.findall(IMAGES)):
        pixels = next((pixels for pixels in images if files[0].name in dict(file_places(pixels))), images[0])
        header, places = _ome_header(pixels), dict(file_places(pixels))
        # If the files form an OME set, the first file holds all the stamps. Otherwise each file may hold one
        # stamp.
        if len(places) <= 1:
            times = _stamps(map(_own_stamp, files))
        elif all(file.name in places for file in files):
            columns = zip(*(places[file.name] for file in files), strict=True)
            times = _ome_stamps(pixels, dict(zip("TZC", map(list, columns), strict=True)))
    if times is None:
        times = _stamps(map(_first_elapsed, files))
    return replace(header, times=times), list(ome.companions if ome else ())


def _first_elapsed(file: Path) -> float | None:
    """Read Micro-Manager's time stamp from the first page of a file, in seconds."""
    with TiffFile(file) as tiff:
        return _elapsed(tiff.pages.first)


def _own_stamp(file: Path) -> float | None:
    """The time of the first plane in a file's OME metadata, in seconds."""
    root = own_metadata(file)
    plane = None if root is None else root.find(IMAGES + "/{*}Plane")
    return None if plane is None else seconds(plane.get("DeltaT"), plane.get("DeltaTUnit", "s"))


def _tag_header(tiff: TiffFile) -> Metadata:
    """The calibration in Micro-Manager's tag, ImageJ's description or the resolution tags."""
    page = tiff.pages.first
    # Micro-Manager also writes an ImageJ description, but its unit does not match the resolution tags.
    if manager := _manager_tag(page):
        size = micrometres(manager.get("PixelSizeUm", manager.get("PixelSize_um")), "um")
        return Metadata(source="Micro-Manager metadata", pixel_width=size)
    imagej = tiff.imagej_metadata or {}
    unit = page.tags.valueof("ResolutionUnit", RESUNIT.INCH)
    x_unit = imagej.get("unit", _TAG_UNITS.get(unit))
    playback_fps = None if imagej.get("finterval") else imagej.get("fps")
    return Metadata(
        source="ImageJ metadata" if imagej else "TIFF resolution tags",
        interval=seconds(imagej.get("finterval"), imagej.get("tunit", "s")),
        playback_fps=playback_fps if isinstance(playback_fps, int | float) else None,
        pixel_width=_pixel_size(page.tags.valueof("XResolution"), x_unit),
        pixel_height=_pixel_size(page.tags.valueof("YResolution"), imagej.get("yunit", x_unit)),
    )


def _pixel_size(resolution: object, unit: object) -> float | None:
    """Convert a resolution tag to µm per pixel, unless it is meant for a screen or a printer."""
    if not (isinstance(resolution, tuple) and len(resolution) == 2 and all(resolution)):
        return None
    size = micrometres(resolution[1] / resolution[0], unit)
    if size and unit in ("inch", "cm"):
        dpi = 25_400 / size
        if dpi < _MIN_MICROSCOPE_DPI or any(math.isclose(dpi, one, rel_tol=1e-3) for one in _PRINT_DPI):
            return None
    return size


def _ome_header(pixels: ElementTree.Element) -> Metadata:
    """The calibration in a Pixels element."""
    return Metadata(
        source="OME metadata",
        interval=seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")),
        pixel_width=micrometres(pixels.get("PhysicalSizeX"), pixels.get("PhysicalSizeXUnit", "um")),
        pixel_height=micrometres(pixels.get("PhysicalSizeY"), pixels.get("PhysicalSizeYUnit", "um")),
    )


def _ome_stamps(pixels: ElementTree.Element, places: dict[str, list[int]]) -> NDArray[np.float64] | None:
    """The times of some planes, given by their index along each axis."""
    found = {
        tuple(one.get(f"The{axis}") for axis in "TZC"): one.attrib for one in pixels.iterfind("{*}Plane")
    }
    count = len(next(iter(places.values())))
    indices = zip(*(map(str, places.get(axis, [0] * count)) for axis in "TZC"), strict=True)
    planes = (found.get(index, {}) for index in indices)
    return _stamps(seconds(plane.get("DeltaT"), plane.get("DeltaTUnit", "s")) for plane in planes)


def _manager_tag(page: TiffPage) -> dict[str, Any]:
    """What Micro-Manager stored with a page."""
    tag = page.tags.valueof("MicroManagerMetadata")
    return tag if isinstance(tag, dict) else {}


def _elapsed(page: Page) -> float | None:
    """Micro-Manager's time stamp of a page, in seconds."""
    # The page is read again, because tifffile closes the other files of a set and numbers their pages as if
    # they were all in one file.
    with closing(page.parent) if page.parent.filehandle.closed else nullcontext():
        page.parent.filehandle.open()
        page.parent.filehandle.seek(page.offset)
        return seconds(_manager_tag(TiffPage(page.parent, 0)).get("ElapsedTime-ms"), "ms")


def _stamps(times: Iterable[float | None]) -> NDArray[np.float64] | None:
    """The times as an array. As soon as one is missing, the result is None and no more are read."""
    known = []
    for time in times:
        if time is None:
            return None
        known.append(time)
    return np.array(known) if known else None


def imagej_scale(path: Path) -> tuple[float, float, int] | None:
    """Return the pixel width and height (in the file's unit) and the frame count, as ImageJ reads them.

    Plugins such as TrackMate rely on these values. The result is None unless the file is an ImageJ TIFF with
    a single depth slice, because what ImageJ reads from other files depends on which plugins are installed.
    """
    if path.suffix.lower() not in TIFF_SUFFIXES or ".ome." in path.name.lower():
        return None
    with suppress(Exception), TiffFile(path) as tiff:  # A missing or damaged file can raise any error.
        imagej, tags = tiff.imagej_metadata, tiff.pages.first.tags
        if imagej and imagej.get("slices", 1) == 1:
            x, y = (tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "XY")
            return x[1] / x[0], y[1] / y[0], int(imagej.get("frames", 1))
    return None
