"""The OME metadata of a TIFF, followed to its companion file and to the other files of its set.

The files of a set name each other, but people rename them. Their UUIDs last, so those decide.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from tifffile import TiffFile

from cellclassify.io.video.footage import Unusable
from cellclassify.io.video.picture import TIFF_SUFFIXES

_LONGEST_COMPANION = 2**29  # bytes: two million planes, with their stamps
IMAGES = "{*}Image/{*}Pixels"
_REFERENCES = IMAGES + "/{*}TiffData/{*}UUID"
_OWN_UUID = re.compile(rb"""<(?:\w+:)?OME\b[^>]*?\sUUID\s*=\s*["']([^"']*)""")


@dataclass(frozen=True)
class Ome:
    """The metadata of a set of files, and what became of those files."""

    root: Element  # its references hold the files' present names, or no name where the file is missing
    is_changed: bool = False  # from what the TIFF itself holds
    companion: Path | None = None
    missing: tuple[str, ...] = ()

    def to_xml(self) -> str:
        """The metadata as tifffile takes it."""
        return ElementTree.tostring(self.root, encoding="unicode")


def read_ome(path: Path) -> Ome | None:
    """The whole metadata of a TIFF's set. None if it has none that can be parsed, or needs none."""
    if (root := own_metadata(path)) is None or _is_micro_manager_stack(path):
        return None
    uuid, companion = root.get("UUID"), None
    find = _Neighbours(path).find
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        name = pointer.get("MetadataFile", "")
        companion = find(name, pointer.get("UUID"), is_strict=False)
        if companion is None or (root := own_metadata(companion)) is None:
            raise Unusable(
                f"keeps its channels and calibration in {name}, which is missing or damaged. Copy that "
                "file into the same folder."
            )
    references = root.findall(_REFERENCES)
    names = {reference.text: reference.get("FileName", "") for reference in references}
    keeps_uuids = uuid in names
    if not keeps_uuids and names:
        own = [key for key, name in names.items() if name == path.name or len(names) == 1]
        uuid = own[0] if own else uuid
    found = {key: path if key == uuid else find(name, key, keeps_uuids) for key, name in names.items()}
    present = {key: str(file.relative_to(path.parent)) if file else "" for key, file in found.items()}
    for reference in references:
        reference.set("FileName", present[reference.text])
    is_changed = companion is not None or present != names or uuid != root.get("UUID")
    root.set("UUID", uuid or "")
    return Ome(root, is_changed, companion, tuple(names[key] for key, file in found.items() if not file))


def is_later_part(path: Path) -> bool:
    """Whether this file goes on with a recording that begins in another one, which is there too."""
    with suppress(Exception):  # of any kind: the damage is reported when the file is opened
        # A look at the file itself spares most files the opening of their whole set.
        if (root := own_metadata(path)) is None or _first_place(root, path.name)[0] == 0:
            return False
        if ome := read_ome(path):
            time, *others = _first_place(ome.root, path.name)
            return time > 0 and any(name and place == (0, *others) for name, place in _all_places(ome.root))
    return False


def _all_places(root: Element) -> Iterator[tuple[str, tuple[int, ...]]]:
    """`file_places` for every image."""
    return (place for pixels in root.iterfind(IMAGES) for place in file_places(pixels))


def _first_place(root: Element, name: str) -> tuple[int, ...]:
    """The time, depth and channel at which a file begins. The time is -1 if the metadata does not name it."""
    return min((place for file, place in _all_places(root) if file == name), default=(-1,))


def file_places(pixels: Element) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The file of each run of planes, and the time, depth and channel at which that run begins."""
    for data in pixels.iterfind("{*}TiffData"):
        if (reference := data.find("{*}UUID")) is not None:
            yield reference.get("FileName", ""), tuple(int(data.get(f"First{axis}", 0)) for axis in "TZC")


def _own_xml(path: Path) -> bytes:
    """The text of `own_metadata`."""
    if path.suffix.lower() not in TIFF_SUFFIXES:
        with path.open("rb") as file:
            return file.read(_LONGEST_COMPANION)
    with TiffFile(path) as tiff:
        return (tiff.ome_metadata or "").encode() if tiff.pages else b""


def _is_micro_manager_stack(path: Path) -> bool:
    """Those have an index of their own, by which tifffile follows their sets."""
    with TiffFile(path) as tiff:
        return bool(tiff.is_mmstack)


def own_metadata(path: Path) -> Element | None:
    """The XML that this very TIFF or companion file holds."""
    xml = _own_xml(path)
    if b"<!ENTITY" in xml.replace(b"\0", b""):
        raise Unusable("its OME metadata defines XML entities, which no microscope does. Export it again.")
    try:
        return ElementTree.fromstring(xml) if xml else None
    except (ElementTree.ParseError, ValueError, LookupError):
        return None


def _uuid_of(path: Path) -> str | None:
    """The UUID that a file gives itself, found without parsing all its XML."""
    with suppress(Exception):  # of any kind, from a damaged neighbour
        if match := _OWN_UUID.search(_own_xml(path)):
            return match[1].decode()
    return None


class _Neighbours:
    """The files beside a TIFF, which are searched only if one is not where its name says."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def find(self, name: str, uuid: str | None, is_strict: bool) -> Path | None:
        """The file with this UUID. Unless `is_strict`, one that only has the name will do."""
        named = self._path.parent / name
        is_there = named.is_relative_to(self._path.parent) and named.is_file()
        if is_there and _uuid_of(named) in (uuid, None):
            return named
        if uuid and (copies := self._by_uuid.get(uuid)):  # the one that was renamed along with this file
            return max(copies, key=lambda file: SequenceMatcher(None, file.name, self._path.name).ratio())
        return named if is_there and not is_strict else None

    @cached_property
    def _by_uuid(self) -> dict[str | None, list[Path]]:
        """The folder's TIFFs and companion files, by the UUID that each gives itself."""
        files = defaultdict(list)
        for file in sorted(self._path.parent.iterdir()):
            if file.suffix.lower() in (*TIFF_SUFFIXES, ".ome"):
                files[_uuid_of(file)].append(file)
        return files
