"""TrackMate's two kinds of XML file: the full model, and the simple list of tracks.

The model holds spots and the edges that link them, so it also shows divisions. The simple list holds only the
positions of each track. Both can be huge, so they are parsed as a stream and only their numbers are kept.
"""

import math
from array import array
from pathlib import Path
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from cellclassify.calibration import Calibration
from cellclassify.errors import InputError
from cellclassify.io.tables.formats.opening import check_unpacked_size, first_characters, open_text
from cellclassify.io.tables.headers import Header, Roles, assign_roles
from cellclassify.io.tables.identity import branches_of
from cellclassify.io.tables.table import Table
from cellclassify.qc.messages.tables import tracks_hidden
from cellclassify.qc.messages.video import cut_short
from cellclassify.units import MICROMETRES, known_unit

_NOT_TRACKMATE = "is XML, but not TrackMate's. Export the tracks as CSV."
_MAX_FEATURES = 200  # A spot in TrackMate has a few dozen features.
_MAX_DEPTH = 50  # TrackMate nests its elements fewer than ten deep.
_BLOCK = 2**22  # This many characters are parsed at once.
_MAX_ELEMENT = 2**26  # This limits the characters from the start of one element to the start of the next.
_ESSENTIAL = ("ID", "FRAME", "POSITION_X", "POSITION_Y")


class _Collector:
    """Receives elements from the XML parser and keeps their numbers.

    It never allocates memory from a count that the file declares, since that count may be wrong.
    """

    def __init__(self) -> None:
        # These are the attributes of the elements that occur only once.
        self.found: dict[str, dict[str, str]] = {}
        self.spots: dict[str, array[float]] = {}
        self.edges = array("d")  # Each edge adds its source, its target and its track.
        self.shown: set[float] = set()
        self.track = -1.0
        self.depth = self.n_pending = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """Called by the parser as an element opens."""
        self.depth, self.n_pending = self.depth + 1, 0
        if self.depth > _MAX_DEPTH or (self.depth == 1 and tag not in ("TrackMate", "Tracks")):
            raise InputError(_NOT_TRACKMATE)
        match tag:
            case "Spot":
                self._add(attributes, _ESSENTIAL)
            case "detection":
                self._add({"track_id": str(self.track), **attributes}, ("track_id", "t", "x", "y"))
            case "particle":
                self.track += 1
            case "Track":
                self.track = float(attributes["TRACK_ID"])
            case "Edge":
                ends = float(attributes["SPOT_SOURCE_ID"]), float(attributes["SPOT_TARGET_ID"])
                self.edges.extend((*ends, self.track))
            case "TrackID":
                self.shown.add(float(attributes["TRACK_ID"]))
            case "Tracks" | "Model" | "ImageData" | "FilteredTracks":
                self.found[tag] = attributes

    def end(self, tag: str) -> None:
        """Called by the parser as an element closes."""
        self.depth -= 1

    def _add(self, attributes: dict[str, str], essential: tuple[str, ...]) -> None:
        """Add a spot. The first spot decides which features are kept."""
        if not self.spots:
            features = [name for name in attributes if name not in ("name", "ROI_N_POINTS")]
            self.spots = {name: array("d") for name in (*essential, *features[:_MAX_FEATURES])}
        for name, values in self.spots.items():
            values.append(float(attributes[name]) if name in essential else _number(attributes.get(name, "")))


def _number(text: str) -> float:
    """The number, or NaN."""
    try:
        return float(text)
    except ValueError:
        return math.nan


def is_trackmate(path: Path) -> bool:
    """Whether an XML file begins like one of TrackMate's."""
    return any(tag in first_characters(path) for tag in ("<TrackMate", "<Tracks"))


def read_trackmate(path: Path) -> Table:
    """Read the spots and their tracks from either kind of file, with a parser that refuses entities."""
    if not is_trackmate(path):
        raise InputError(_NOT_TRACKMATE)
    check_unpacked_size(path)
    parser = DefusedXMLParser(target=(content := _Collector()), forbid_dtd=True)
    try:
        with open_text(path) as file:
            block = file.read(_BLOCK).lstrip()
            while block:
                content.n_pending += len(block)
                if content.n_pending > _MAX_ELEMENT:
                    raise ValueError(f"an element is over the limit of {_MAX_ELEMENT >> 20} MB")
                parser.feed(block)
                block = file.read(_BLOCK)
        parser.close()
    except DefusedXmlException:
        raise InputError("declares XML entities or a DTD, unlike TrackMate. Save it again.") from None
    except (ParseError, ValueError, KeyError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"is damaged or cut short ({cause:.100}). Save it again from TrackMate.") from None
    if not content.spots:
        raise InputError("holds no spots. Save it again from TrackMate after tracking.")
    table = Table(
        path.as_posix(), pd.DataFrame({name: np.asarray(one) for name, one in content.spots.items()})
    )
    table.data.index += 1
    (_read_simple_tracks if "track_id" in table.data else _read_model)(table, content)
    return table


def _headers(spots: pd.DataFrame, named: dict[str, str], space: str, time: str) -> Roles:
    """Assign roles to the features, with the units that the file states for all of them."""
    units = dict.fromkeys(("x", "y", "z", "major", "minor"), space) | {"t": time, "orientation": "rad"}
    return {
        role: Header(header.text, header.name, known_unit(units.get(role, "")) or units.get(role) or None)
        for role, header in assign_roles(list(spots.columns), named).items()
    }


def _read_simple_tracks(table: Table, content: _Collector) -> None:
    """Read the simple list of tracks, in which the attribute `t` is the frame number."""
    root, named = content.found.get("Tracks", {}), {}
    spots = table.data = table.data.rename(columns={"t": "frame"})
    if (interval := _number(root.get("frameInterval", ""))) > 0:
        spots["frameInterval"], named = spots["frame"] * interval, {"t": "frameInterval"}
    if (declared := _number(root.get("nTracks", ""))) > content.track + 1:
        table.findings.append(cut_short(int(content.track + 1), int(min(declared, 1e18)), item="track"))
    table.headers = _headers(spots, named, root.get("spaceUnits", ""), root.get("timeUnits", ""))


def _read_model(table: Table, content: _Collector) -> None:
    """Read the spots of the visible tracks from a full model, and find each spot's branch from the edges."""
    spots, edges = table.data, np.asarray(content.edges).reshape(-1, 3)
    if "FilteredTracks" in content.found:
        shown = np.isin(edges[:, 2], list(content.shown))
        if hidden := len(set(edges[~shown, 2])):
            table.findings.append(tracks_hidden(hidden))
        edges = edges[shown]
    if not len(edges):
        raise InputError("holds spots but no visible tracks. Link them in TrackMate and save it again.")
    ids = pd.Index(spots.pop("ID"))
    if not ids.is_unique or ((links := ids.get_indexer(edges[:, :2].ravel()).reshape(-1, 2)) < 0).any():
        raise InputError("links spots that it holds twice or not at all. Save it again from TrackMate.")

    tracks = np.full(len(spots), np.nan)
    tracks[links] = edges[:, 2:]
    spots = spots.assign(TRACK_ID=tracks, branch=branches_of(spots["FRAME"].to_numpy(), links))
    table.data = spots[np.isfinite(tracks)]

    model, image = content.found.get("Model", {}), content.found.get("ImageData", {})
    space = model.get("spatialunits", "")
    size = _number(image.get("pixelwidth", "")) * MICROMETRES.get(known_unit(space) or "", math.nan)
    # If the file names no image, its pixel size is only a placeholder. The exception is our own export, which
    # marks a true pixel size with the attribute "calibrated".
    if 1e-12 < size < 1e12 and (image.get("filename") or image.get("calibrated")):
        table.calibration = Calibration(pixel_size=size, pixel_size_source="TrackMate")
    table.headers = _headers(spots, {"branch": "branch"}, space, model.get("timeunits", ""))
