"""Reading a TIFF's metadata: its calibration, its time stamps, and the other files of its recording.

Each program stores the calibration in its own way. OME metadata is preferred, then Micro-Manager's tag, then
ImageJ's description, and last the plain resolution tags, unless they hold a default for screens or printers.

An OME-TIFF recording may be a set of several files, and its metadata may be in a separate companion file. The
metadata refers to each file by its name and by a UUID. People rename files, so the UUID decides which file is
meant.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from functools import cache, partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np
from numpy.typing import NDArray
from tifffile import TiffFile, TiffPage

from cellclassify.io.video.formats.tiff.layout import Page, Stack
from cellclassify.io.video.index import TIFF_SUFFIXES, Metadata, UnreadableVideo
from cellclassify.units import micrometres, seconds

# Programs write these printer resolutions when they know nothing about the sample.
_PRINT_DPI = (600, 720, 1000, 1200, 2400)
# A resolution below this would mean pixels of over 50 µm, so it is taken for a screen's default.
_MIN_MICROSCOPE_DPI = 500
_TAG_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}  # The keys are the codes of the tag ResolutionUnit.
_MAX_COMPANION_BYTES = 2**29  # This is enough for two million planes with their time stamps.
_IMAGES = "{*}Image/{*}Pixels"
_PLANES = _IMAGES + "/{*}Plane"
_REFERENCES = _IMAGES + "/{*}TiffData/{*}UUID"
_OWN_UUID = re.compile(rb"""<(?:\w+:)?OME\b[^>]*?\sUUID\s*=\s*["']([^"']*)""")


def read_header(tiff: TiffFile, stack: Stack, planes: NDArray[np.int64]) -> Metadata:
    """The calibration of a stack, and the time stamps of the chosen planes."""
    header, times, images = _tag_header(tiff), None, []
    with suppress(ParseError):
        images = fromstring(tiff.ome_metadata or "").findall(_IMAGES)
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
    if ome and (images := ome.root.findall(_IMAGES)):
        pixels = next((pixels for pixels in images if files[0].name in dict(_file_places(pixels))), images[0])
        header, places = _ome_header(pixels), dict(_file_places(pixels))
        # If the files form an OME set, the first holds all the stamps. Otherwise each may hold its own.
        if len(places) <= 1:
            roots = map(_own_metadata, files)
            times = _stamps(None if root is None else _time_of(root.find(_PLANES)) for root in roots)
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


def _tag_header(tiff: TiffFile) -> Metadata:
    """The calibration in Micro-Manager's tag, ImageJ's description or the resolution tags."""
    page = tiff.pages.first
    # Micro-Manager also writes an ImageJ description, but its unit does not match the resolution tags.
    if manager := _manager_tag(page):
        size = micrometres(manager.get("PixelSizeUm", manager.get("PixelSize_um")), "um")
        return Metadata(source="Micro-Manager metadata", pixel_width=size)
    imagej = tiff.imagej_metadata or {}
    x_unit = imagej.get("unit", _TAG_UNITS.get(page.resolutionunit))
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


def _ome_header(pixels: Element) -> Metadata:
    """The calibration in a Pixels element."""
    return Metadata(
        source="OME metadata",
        interval=seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")),
        pixel_width=micrometres(pixels.get("PhysicalSizeX"), pixels.get("PhysicalSizeXUnit", "um")),
        pixel_height=micrometres(pixels.get("PhysicalSizeY"), pixels.get("PhysicalSizeYUnit", "um")),
    )


def _ome_stamps(pixels: Element, places: dict[str, list[int]]) -> NDArray[np.float64] | None:
    """Return the time stamps of some planes. `places` lists the planes' indices along each axis."""
    found = {tuple(one.get(f"The{axis}") for axis in "TZC"): one for one in pixels.iterfind("{*}Plane")}
    count = len(next(iter(places.values())))
    indices = zip(*(map(str, places.get(axis, [0] * count)) for axis in "TZC"), strict=True)
    return _stamps(_time_of(found.get(index)) for index in indices)


def _time_of(plane: Element | None) -> float | None:
    """The time stamp in a Plane element, in seconds."""
    return None if plane is None else seconds(plane.get("DeltaT"), plane.get("DeltaTUnit", "s"))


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


@dataclass(frozen=True)
class Ome:
    """The metadata of a set of files, updated for any that were renamed or are missing."""

    root: Element  # Its references hold each file's present name, which is empty if the file is missing.
    is_changed: bool = False  # This is True if `root` differs from the metadata in the TIFF itself.
    companions: tuple[Path, ...] = ()  # This holds the companion file, if the metadata is in one.
    missing: tuple[str, ...] = ()


def read_ome(path: Path) -> Ome | None:
    """Read the OME metadata of a TIFF's set of files, if it has any."""
    if (root := _own_metadata(path)) is None:
        return None
    with TiffFile(path) as tiff:
        if tiff.is_mmstack:  # Micro-Manager's stacks have their own index, from which tifffile finds the set.
            return None
    uuid, companion = root.get("UUID"), None
    files_by_uuid = cache(partial(_files_by_uuid, path.parent))

    def find(name: str, uuid: str | None, is_strict: bool) -> Path | None:
        """Find the file with this UUID beside `path`. Unless `is_strict`, a matching name is enough."""
        named = path.parent / name
        is_there = named.is_relative_to(path.parent) and named.is_file()
        if is_there and _uuid_of(named) in (uuid, None):
            return named
        # Several files have this UUID if the recording was copied. The files of one copy were probably
        # renamed in the same way, so the one with the most similar name is taken.
        if uuid and (copies := files_by_uuid().get(uuid)):
            return max(copies, key=lambda file: SequenceMatcher(None, file.name, path.name).ratio())
        return named if is_there and not is_strict else None

    if (pointer := root.find("{*}BinaryOnly")) is not None:
        name = pointer.get("MetadataFile", "")
        companion = find(name, pointer.get("UUID"), is_strict=False)
        if companion is None or (root := _own_metadata(companion)) is None:
            raise UnreadableVideo(
                f"keeps its channels and calibration in {name}, which is missing or damaged. Copy that "
                "file into the same folder."
            )
    references = root.findall(_REFERENCES)
    names = {reference.text: reference.get("FileName", "") for reference in references}
    keeps_uuids = uuid in names
    if not keeps_uuids and names:
        matching = [key for key, name in names.items() if name == path.name or len(names) == 1]
        uuid = matching[0] if matching else uuid
    found = {key: path if key == uuid else find(name, key, keeps_uuids) for key, name in names.items()}
    present = {key: str(file.relative_to(path.parent)) if file else "" for key, file in found.items()}
    for reference in references:
        reference.set("FileName", present[reference.text])
    is_changed = companion is not None or present != names or uuid != root.get("UUID")
    root.set("UUID", uuid or "")
    missing = tuple(names[key] for key, file in found.items() if not file)
    return Ome(root, is_changed, (companion,) if companion else (), missing)


def is_later_part(path: Path) -> bool:
    """Whether this file continues a recording whose first file is also present."""
    with suppress(Exception):  # A damaged file can raise any error, and is reported when it is opened.
        # For most files their own metadata settles this, which avoids opening the whole set.
        if (root := _own_metadata(path)) is None or _first_place(root, path.name)[0] == 0:
            return False
        if ome := read_ome(path):
            time, *others = _first_place(ome.root, path.name)
            return time > 0 and any(name and place == (0, *others) for name, place in _file_places(ome.root))
    return False


def _first_place(root: Element, name: str) -> tuple[int, ...]:
    """The time, depth and channel at which a file begins. The time is -1 if the file is not mentioned."""
    return min((place for file, place in _file_places(root) if file == name), default=(-1,))


def _file_places(element: Element) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The file of each run of planes, and the time, depth and channel at which that run begins."""
    for data in element.iterfind(".//{*}TiffData"):
        if (reference := data.find("{*}UUID")) is not None:
            yield reference.get("FileName", ""), tuple(int(data.get(f"First{axis}", 0)) for axis in "TZC")


def _own_xml(path: Path) -> bytes:
    """Return the unparsed XML that a TIFF or companion file holds."""
    if path.suffix.lower() not in TIFF_SUFFIXES:
        with path.open("rb") as file:
            return file.read(_MAX_COMPANION_BYTES)
    with TiffFile(path) as tiff:
        return (tiff.ome_metadata or "").encode() if tiff.pages else b""


def _own_metadata(path: Path) -> Element | None:
    """Parse the XML in this TIFF or companion file, without following its references to other files."""
    xml = _own_xml(path)
    if b"<!ENTITY" in xml.replace(b"\0", b""):
        raise UnreadableVideo("its metadata defines XML entities, which no microscope does. Export it again.")
    try:
        return fromstring(xml) if xml else None
    except (ParseError, ValueError, LookupError):
        return None


def _uuid_of(path: Path) -> str | None:
    """The UUID that a file gives itself, found without parsing all its XML."""
    with suppress(Exception):  # A damaged file can raise any error.
        if match := _OWN_UUID.search(_own_xml(path)):
            return match[1].decode()
    return None


def _files_by_uuid(folder: Path) -> dict[str | None, list[Path]]:
    """A folder's TIFFs and companion files, by the UUID that each gives itself."""
    files = defaultdict(list)
    for file in sorted(folder.iterdir()):
        if file.suffix.lower() in (*TIFF_SUFFIXES, ".ome"):
            files[_uuid_of(file)].append(file)
    return files
