"""Finding the OME metadata of a TIFF, and the other files that belong to the same recording.

An OME-TIFF recording may be a set of several files, and its metadata may be in a separate companion file. The
metadata refers to each file by its name and by a UUID. People rename files, so the UUID decides which file is
meant.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cache, partial
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from tifffile import TiffFile

from cellclassify.io.video.formats.tiff import TIFF_SUFFIXES
from cellclassify.io.video.index import UnreadableVideo

_MAX_COMPANION_BYTES = 2**29  # This is enough for two million planes with their time stamps.
IMAGES = "{*}Image/{*}Pixels"
_REFERENCES = IMAGES + "/{*}TiffData/{*}UUID"
_OWN_UUID = re.compile(rb"""<(?:\w+:)?OME\b[^>]*?\sUUID\s*=\s*["']([^"']*)""")


@dataclass(frozen=True)
class Ome:
    """The metadata of a set of files, updated for any that were renamed or are missing."""

    root: Element  # Its references hold each file's present name, which is empty if the file is missing.
    is_changed: bool = False  # This is True if `root` differs from the metadata in the TIFF itself.
    companions: tuple[Path, ...] = ()  # This holds the companion file, if the metadata is in one.
    missing: tuple[str, ...] = ()


def read_ome(path: Path) -> Ome | None:
    """Read the OME metadata of a TIFF's set of files.

    Return None if the TIFF has no OME metadata, or if it is a Micro-Manager stack.
    """
    if (root := own_metadata(path)) is None:
        return None
    with TiffFile(path) as tiff:
        if tiff.is_mmstack:  # Micro-Manager's stacks have their own index, from which tifffile finds the set.
            return None
    uuid, companion = root.get("UUID"), None
    find = partial(_find_file, path, cache(partial(_files_by_uuid, path.parent)))
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        name = pointer.get("MetadataFile", "")
        companion = find(name, pointer.get("UUID"), is_strict=False)
        if companion is None or (root := own_metadata(companion)) is None:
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
        if (root := own_metadata(path)) is None or _first_place(root, path.name)[0] == 0:
            return False
        if ome := read_ome(path):
            time, *others = _first_place(ome.root, path.name)
            return time > 0 and any(name and place == (0, *others) for name, place in _all_places(ome.root))
    return False


def _all_places(root: Element) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Yield the `file_places` of every image in the metadata."""
    return (place for pixels in root.iterfind(IMAGES) for place in file_places(pixels))


def _first_place(root: Element, name: str) -> tuple[int, ...]:
    """The time, depth and channel at which a file begins. The time is -1 if the file is not mentioned."""
    return min((place for file, place in _all_places(root) if file == name), default=(-1,))


def file_places(pixels: Element) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The file of each run of planes, and the time, depth and channel at which that run begins."""
    for data in pixels.iterfind("{*}TiffData"):
        if (reference := data.find("{*}UUID")) is not None:
            yield reference.get("FileName", ""), tuple(int(data.get(f"First{axis}", 0)) for axis in "TZC")


def _own_xml(path: Path) -> bytes:
    """Return the unparsed XML that a TIFF or companion file holds."""
    if path.suffix.lower() not in TIFF_SUFFIXES:
        with path.open("rb") as file:
            return file.read(_MAX_COMPANION_BYTES)
    with TiffFile(path) as tiff:
        return (tiff.ome_metadata or "").encode() if tiff.pages else b""


def own_metadata(path: Path) -> Element | None:
    """Parse the XML in this TIFF or companion file, without following its references to other files."""
    xml = _own_xml(path)
    if b"<!ENTITY" in xml.replace(b"\0", b""):
        raise UnreadableVideo("its metadata defines XML entities, which no microscope does. Export it again.")
    try:
        return ElementTree.fromstring(xml) if xml else None
    except (ElementTree.ParseError, ValueError, LookupError):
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


def _find_file(
    path: Path,
    search: Callable[[], dict[str | None, list[Path]]],
    name: str,
    uuid: str | None,
    is_strict: bool,
) -> Path | None:
    """Find the file with this UUID beside `path`. Unless `is_strict`, a matching name is enough."""
    named = path.parent / name
    is_there = named.is_relative_to(path.parent) and named.is_file()
    if is_there and _uuid_of(named) in (uuid, None):
        return named
    # Several files have this UUID if the recording was copied. The files of one copy were probably renamed
    # in the same way, so the one with the most similar name is taken.
    if uuid and (copies := search().get(uuid)):
        return max(copies, key=lambda file: SequenceMatcher(None, file.name, path.name).ratio())
    return named if is_there and not is_strict else None
