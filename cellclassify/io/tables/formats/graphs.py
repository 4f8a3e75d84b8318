"""Loading the formats that hold tracks as a graph: TrackMate's XML files, and GEFF.

The nodes of such a graph are detections, which become the rows of a `Table`. Its edges link them through
time, and so give the tracks and their divisions. These formats define their own columns and units.

TrackMate saves either the full model, or a simple list of each track's positions. Both can be huge, so they
are parsed as a stream and only their numbers are kept. A GEFF (Graph Exchange File Format) is a Zarr store
that TrackMate, ultrack and motile_tracker share, and is read with the geff library.
"""

import math
from array import array
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from cellclassify.calibration import Calibration
from cellclassify.errors import InputError, missing_extra
from cellclassify.io.tables.formats import opening
from cellclassify.io.tables.headers import OUR_COLUMNS, Header, Roles, assign_roles, parse_header
from cellclassify.io.tables.identity import branches_of
from cellclassify.io.tables.table import Table
from cellclassify.qc.messages import tables as messages
from cellclassify.qc.messages.video import cut_short
from cellclassify.settings.groups import TableSettings
from cellclassify.units import MICROMETRES, known_unit

_MAX_FEATURES = 200  # A spot in TrackMate has a few dozen features.
_MAX_DEPTH = 50  # TrackMate nests its elements fewer than ten deep.
_BLOCK = 2**22  # This many characters are parsed at once.
_MAX_ELEMENT = 2**26  # At most this many characters may lie between the starts of two XML elements.
_ESSENTIAL = ("ID", "FRAME", "POSITION_X", "POSITION_Y")

OUR_GEFF = {"cellclassify_format": 1}  # This metadata marks a GEFF that this program wrote.
_TRACK, _BRANCH = "geff track", "geff branch"  # These columns are computed from the edges.
# ultrack and motile can export every detection and link that they considered, and mark the accepted ones in a
# property with one of these names. "selected" can also mean that a user clicked on a node, so it counts only
# if the edges have that property too.
_CHOSEN = ("solution", "selected")


def _with_unit(name: str, unit: str | None) -> Header:
    """Make the header of a node's property, with the unit that the file's metadata gives it."""
    return Header(name, parse_header(name).name, known_unit(unit or "") or unit or None)


def _as_rows(edges: np.ndarray, node_ids: Any) -> np.ndarray:
    """Replace the ids of the two nodes of each edge by their row numbers."""
    ids = pd.Index(node_ids)
    if not ids.is_unique or ((rows := ids.get_indexer(edges.ravel())) < 0).any():
        raise InputError("has duplicate point ids, or links to missing points. Copy or save it again.")
    return rows.reshape(-1, 2)


def read_trackmate(path: Path) -> Table:
    """Read either kind of TrackMate file. XML entities are refused, because they can fill the memory."""
    opening.check_unpacked_size(path)
    parser = DefusedXMLParser(target=(content := _Collector()), forbid_dtd=True)
    try:
        with opening.open_text(path) as file:
            block = file.read(_BLOCK).lstrip()
            while block:
                content.n_pending += len(block)
                if content.n_pending > _MAX_ELEMENT:
                    raise ValueError(f"an element is over the limit of {_MAX_ELEMENT >> 20} MB")
                parser.feed(block)
                block = file.read(_BLOCK)
        parser.close()
    except DefusedXmlException:
        raise InputError("has XML entities or a DTD, which TrackMate never writes. Save it again.") from None
    except (ParseError, ValueError, KeyError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"is damaged or cut short ({cause:.100}). Save it again from TrackMate.") from None
    if not content.spots:
        raise InputError("holds no spots. Save it again from TrackMate after tracking.")
    table = Table(pd.DataFrame({name: np.asarray(values) for name, values in content.spots.items()}))
    table.data.index += 1
    read_tracks = _read_simple_tracks if "track_id" in table.data else _read_model
    read_tracks(table, content)
    return table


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
            raise InputError(opening.NOT_TRACKMATE)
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


def _headers(spots: pd.DataFrame, named: dict[str, str], space: str, time: str) -> Roles:
    """Find x, t and so on among the spots' features. `space` and `time` are the file's units."""
    units = dict.fromkeys(("x", "y", "z", "major", "minor"), space) | {"t": time, "orientation": "rad"}
    roles = assign_roles(list(spots.columns), named)
    return {role: _with_unit(header.text, units.get(role)) for role, header in roles.items()}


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
    """Read the visible tracks from a full model, and number the unbranched pieces of each."""
    spots, edges = table.data, np.asarray(content.edges).reshape(-1, 3)
    if "FilteredTracks" in content.found:
        shown = np.isin(edges[:, 2], list(content.shown))
        if hidden := len(set(edges[~shown, 2])):
            table.findings.append(messages.tracks_hidden(hidden))
        edges = edges[shown]
    if not len(edges):
        raise InputError("holds spots but no visible tracks. Link them in TrackMate and save it again.")
    links = _as_rows(edges[:, :2], spots.pop("ID"))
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


def read_geff(path: Path, settings: TableSettings) -> Table:
    """Read the nodes of a GEFF as rows, and follow the edges to find the tracks and where they divide."""
    metadata, table, edges = _load_geff(path)
    if table.data.empty:
        raise InputError("holds no nodes. Export it again after tracking.")
    axes = _axes_by_role(metadata)
    if OUR_GEFF.items() <= metadata.extra.items():
        units = {role: axes[role].unit for role in "xyz" if role in axes}
        headers = {role: _with_unit(role, units.get(role)) for role in OUR_COLUMNS if role in table.data}
        return replace(table, headers=headers, is_ours=True)
    for role, axis in axes.items():
        _add_axis(table, role, axis, settings)
    # No other property may be mistaken for an axis or for the track id. For example, cell_ID numbers the
    # nodes and not the tracks.
    free = [name for name in table.data if name not in {header.text for header in table.headers.values()}]
    settled = dict.fromkeys([*table.headers, "track_id", *("xyz" if axes else "")], "")
    for role, header in assign_roles(free, settled).items():
        table.headers[role] = _with_unit(header.text, metadata.node_props_metadata[header.text].unit)
    _add_tracks(table, metadata, edges)
    return table


def import_geff(purpose: str) -> Any:
    """Import the geff library, or raise an error that says how to install it."""
    try:
        import geff
    except ImportError:
        raise missing_extra(f"{purpose} GEFF", "geff") from None
    return geff


def _load_geff(path: Path) -> tuple[Any, Table, np.ndarray]:
    """Load the metadata, the scalar properties of the nodes, and the edges as pairs of row numbers.

    Nodes and edges that the tracker's solver rejected are left out.
    """
    geff = import_geff("Reading")
    with opening.damage_reported("GEFF"):
        reader = geff.GeffReader(path)
        described = reader.metadata.node_props_metadata
        reader.read_node_props(one for one in sorted(reader.node_prop_names) if not described[one].varlength)
        reader.read_edge_props([name for name in _CHOSEN if name in reader.edge_prop_names])
        reader.node_props = {
            name: arrays
            for name, arrays in reader.node_props.items()
            if arrays["values"].ndim == 1 and arrays["values"].dtype.kind in "biuf"
        }
        opening.check_entries(reader.nodes.size * (1 + len(reader.node_props)) + reader.edges.size)
        graph = reader.build()
        columns = {name: _with_gaps(prop) for name, prop in graph["node_props"].items()}
        nodes = pd.DataFrame(columns, index=pd.RangeIndex(len(graph["node_ids"])) + 1, dtype=float)
    edges = _as_rows(graph["edge_ids"], graph["node_ids"])
    # Zarr reads a lost chunk as zeros, which shows as an edge from a node to itself or as an axis of zeros.
    axes = [axis.name for role, axis in _axes_by_role(reader.metadata).items() if role != "z" and axis.max]
    if (edges[:, 0] == edges[:, 1]).any() or (len(nodes) > 1 and not nodes.filter(axes).any().all()):
        raise InputError("seems to be incomplete: some of its arrays read as zeros. Copy the folder again.")
    is_node, is_edge = np.ones(len(nodes), bool), np.ones(len(edges), bool)
    for prop in graph["edge_props"].values():
        is_edge &= _with_gaps(prop) != 0
    for name in {_CHOSEN[0], *graph["edge_props"]} & set(nodes):
        is_node &= nodes[name].to_numpy() != 0
    is_edge &= is_node[edges].all(axis=1)
    rows = np.cumsum(is_node) - 1
    findings = [] if is_edge.all() else [messages.candidates_left_out(np.sum(~is_edge))]
    return reader.metadata, Table(nodes[is_node], findings), rows[edges[is_edge]]


def _with_gaps(prop: Any) -> np.ndarray:
    """The values of a property, with NaN where one is missing."""
    return np.where(False if prop["missing"] is None else prop["missing"], np.nan, prop["values"])


def _axes_by_role(metadata: Any) -> dict[str, Any]:
    """Decide which axis is x, y, z and time.

    The display hints are used if there are any, and otherwise the names of the axes. Failing both, the last
    spatial axis is x.
    """
    axes = {axis.name: axis for axis in metadata.axes or ()}
    space = [name for name, axis in axes.items() if axis.type == "space" or (not axis.type and _letter(name))]
    if hints := metadata.display_hints:
        names = [hints.display_horizontal, hints.display_vertical, hints.display_depth]
        names[2] = names[2] or next((name for name in space if name not in names), None)
    elif len({_letter(name) for name in space} - {None}) == len(space):
        names = sorted(space, key=lambda name: _letter(name) or "")
    else:
        names = space[::-1]
    found = {role: axes[name] for role, name in zip("xyz", names, strict=False) if name in axes}
    if time := next((axis for axis in axes.values() if axis.type == "time"), None):
        found["frame" if known_unit(time.unit or "") == "frame" else "t"] = time
    return found


def _letter(name: str) -> str | None:
    """Return the x, y or z in a name such as "POSITION_X" or "cell_x", if there is one."""
    return role if (role := parse_header(name).quantity) in ("x", "y", "z") else None


def _add_axis(table: Table, role: str, axis: Any, settings: TableSettings) -> None:
    """Use an axis as x, y, z or time. It may be stored in pixels or frames, with a scale to real units."""
    if axis.name not in table.data:
        raise InputError(f"its axis {axis.name!r} holds no numbers. Export it again.")
    table.headers[role] = stored = _with_unit(axis.name, axis.unit)
    if axis.scale and axis.scaled_unit:
        scaled = _with_unit(f"{axis.name} scaled", axis.scaled_unit)
        table.data = table.data.assign(**{scaled.text: table.column(role) * axis.scale + (axis.offset or 0)})
        table.headers["t" if role == "frame" else role] = scaled
        if stored.unit in ("px", None) and role in ("x", "y"):
            table.headers[f"{role}_px"] = stored
            if role == "x" and scaled.unit in MICROMETRES and axis.scale > 0:
                size = axis.scale * MICROMETRES[scaled.unit]
                table.calibration = Calibration(pixel_size=size, pixel_size_source="GEFF")
    elif axis.scale not in (None, 1):
        given_unit = settings.position_unit if role in "xyz" else settings.time_unit
        if not given_unit:
            table.findings.append(messages.unit_assumed("scale", axis.name, scale=axis.scale))


def _add_tracks(table: Table, metadata: Any, edges: np.ndarray) -> None:
    """Give each node the file's own track id. If there is none, each group of linked nodes is a track."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    nodes, declared = table.data, metadata.track_node_props or {}
    if not (clock := table.clock):
        raise InputError("has no time axis. Export it again with one.")
    id_column = next((name for name in map(declared.get, ("tracklet", "lineage")) if name in nodes), None)
    if not (id_column or len(edges)):
        raise InputError("holds nodes but no edges. Link them, and export it again.")
    table.headers["track_id"] = Header(id_column or _TRACK, "trackid")
    if len(edges):
        table.data = nodes.assign(**{_BRANCH: branches_of(nodes[clock.text].to_numpy(), edges)})
        table.headers["branch"] = Header(_BRANCH, "branch")
    if not id_column:
        graph = coo_array((np.ones(len(edges), bool), tuple(edges.T)), shape=(len(nodes), len(nodes)))
        table.data[_TRACK] = connected_components(graph, directed=False)[1]
        table.data = table.data.iloc[np.unique(edges)]  # A node without an edge was never tracked.
