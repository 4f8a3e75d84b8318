"""The OME metadata of a TIFF, followed to its companion file and to the other files of its set.

The files of a set name each other, but people rename them. Their UUIDs last, so those decide.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cache, partial
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from tifffile import TiffFile

from cellclassify.video.footage import Unusable
from cellclassify.video.picture import TIFF_SUFFIXES

_LONGEST_COMPANION = 2**29  # bytes: two million planes, with their stamps
_REFERENCES = "{*}Image/{*}Pixels/{*}TiffData/{*}UUID"


@dataclass(frozen=True)
class Ome:
    root: Element  # its references hold the files' present names, or no name where the file is missing
    is_changed: bool = False  # from what the TIFF itself holds
    companion: Path | None = None
    missing: tuple[str, ...] = ()

    def to_xml(self) -> str:
        return ElementTree.tostring(self.root, encoding="unicode")


def read_ome(path: Path) -> Ome | None:
    """The whole metadata of a TIFF's set. None if it has none that can be parsed."""
    if (root := own_metadata(path)) is None:
        return None
    uuid, companion = root.get("UUID"), None
    find = partial(_find_file, path, cache(_uuid_of))
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        name = pointer.get("MetadataFile", "")
        companion = find(name, pointer.get("UUID"), False)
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
        if ome := read_ome(path):
            for pixels in ome.root.iterfind("{*}Image/{*}Pixels"):
                places = list(file_places(pixels))
                if own := [place for name, place in places if name == path.name]:
                    time, *others = min(own)
                    return time > 0 and any(name and place == (0, *others) for name, place in places)
    return False


def file_places(pixels: Element) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The file of each run of planes, and the time, depth and channel at which that run begins."""
    for data in pixels.iterfind("{*}TiffData"):
        if (reference := data.find("{*}UUID")) is not None:
            yield reference.get("FileName", ""), tuple(int(data.get(f"First{axis}", 0)) for axis in "TZC")


def own_metadata(path: Path) -> Element | None:
    """The XML that this very TIFF or companion file holds."""
    if path.suffix.lower() in TIFF_SUFFIXES:
        with TiffFile(path) as tiff:
            xml = (tiff.ome_metadata or "").encode() if tiff.pages else b""
    else:
        with path.open("rb") as file:
            xml = file.read(_LONGEST_COMPANION)
    if b"<!ENTITY" in xml.replace(b"\0", b""):
        raise Unusable("its OME metadata defines XML entities, which no microscope does. Export it again.")
    try:
        return ElementTree.fromstring(xml) if xml else None
    except (ElementTree.ParseError, ValueError, LookupError):
        return None


def _uuid_of(path: Path) -> str | None:
    with suppress(Exception):  # of any kind, from a damaged neighbour
        root = own_metadata(path)
        return None if root is None else root.get("UUID")
    return None


def _find_file(
    path: Path, uuid_of: Callable[[Path], str | None], name: str, uuid: str | None, is_strict: bool
) -> Path | None:
    """The file beside `path` with this UUID. Unless `is_strict`, one that only has the name will do."""
    named = path.parent / name
    is_there = named.is_relative_to(path.parent) and named.is_file()
    if is_there and uuid_of(named) in (uuid, None):
        return named
    neighbours = (file for file in path.parent.iterdir() if file.suffix.lower() in (*TIFF_SUFFIXES, ".ome"))
    matches = [file for file in neighbours if uuid and uuid_of(file) == uuid]
    if matches:  # of several copies, the one that was renamed along with this file
        return max(matches, key=lambda file: (SequenceMatcher(None, file.name, path.name).ratio(), file))
    return named if is_there and not is_strict else None
