"""GEFF, the Graph Exchange File Format of TrackMate, ultrack and motile_tracker.

A GEFF is a Zarr store that holds a graph, and is read and written here with the geff library. Its nodes are
detections, which become the rows of a table. Its edges link them through time, and give the tracks and their
divisions.
"""

import re
import warnings
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from cellclassify.calibration import Calibration
from cellclassify.errors import InputError, missing_extra
from cellclassify.files import atomic_path
from cellclassify.io.tables.formats.opening import check_cells, damage_reported
from cellclassify.io.tables.headers import Header, assign_roles, parse_header
from cellclassify.io.tables.identity import branches_of
from cellclassify.io.tables.table import OUR_COLUMNS, Table
from cellclassify.qc.messages import tables as messages
from cellclassify.recording import Recording
from cellclassify.settings.groups import TableSettings
from cellclassify.units import MICROMETRES, known_unit

_OURS = {"cellclassify_format": 1}  # This marks the metadata of the stores that are written here.
_TRACK, _BRANCH = "geff track", "geff branch"  # These columns are computed from the edges.
# ultrack and motile can export every candidate, and mark the chosen ones in a property of such a name. A node
# may also be "selected" on the screen, so that name counts only if the edges have it too.
_CHOSEN = ("solution", "selected")


def read_geff(path: Path, settings: TableSettings) -> Table:
    """Read the nodes as rows, and find each node's track and branch from the edges."""
    metadata, nodes, edges, n_rejected = _load(path)
    if nodes.empty:
        raise InputError("holds no nodes. Export it again after tracking.")
    table, axes = Table(path.as_posix(), nodes), _axes_by_role(metadata)
    if _OURS.items() <= metadata.extra.items():
        table.is_ours, table.headers = (
            True,
            {role: Header(role, role) for role in OUR_COLUMNS if role in nodes},
        )
        table.headers |= {
            role: _with_unit(axes[role].name, axes[role].unit) for role in "xyz" if role in axes
        }
        return table
    for role, axis in axes.items():
        _add_axis(table, role, axis, settings)
    # No other property may be mistaken for an axis or for the track id. For example, cell_ID numbers the
    # nodes and not the tracks.
    free = [name for name in table.data if name not in {header.text for header in table.headers.values()}]
    others = assign_roles(free, dict.fromkeys([*table.headers, "track_id", *("xyz" if axes else "")], ""))
    table.headers = {
        role: _with_unit(header.text, metadata.node_props_metadata[header.text].unit)
        for role, header in others.items()
        if header.text in metadata.node_props_metadata
    } | table.headers
    if n_rejected:
        table.findings.append(messages.candidates_left_out(n_rejected))
    _add_tracks(table, metadata, edges)
    return table


def _import_geff(purpose: str) -> Any:
    """Import the geff library, or raise an error that says how to install it."""
    try:
        import geff
    except ImportError:
        raise missing_extra(f"{purpose} GEFF", "geff") from None
    return geff


def _load(path: Path) -> tuple[Any, pd.DataFrame, np.ndarray, int]:
    """Load the metadata, the scalar properties of the nodes, and the edges as pairs of row numbers.

    Nodes and edges that the tracker's solver rejected are left out. The last value returned is the number of
    edges left out.
    """
    geff = _import_geff("Reading")
    with damage_reported("GEFF"):
        reader = geff.GeffReader(path)
        described = reader.metadata.node_props_metadata
        reader.read_node_props(one for one in sorted(reader.node_prop_names) if not described[one].varlength)
        reader.read_edge_props([name for name in _CHOSEN if name in reader.edge_prop_names])
        reader.node_props = {
            name: arrays
            for name, arrays in reader.node_props.items()
            if arrays["values"].ndim == 1 and arrays["values"].dtype.kind in "biuf"
        }
        check_cells(reader.nodes.size * (1 + len(reader.node_props)) + reader.edges.size)
        graph = reader.build()
        columns = {name: _with_gaps(prop) for name, prop in graph["node_props"].items()}
        ids = pd.Index(graph["node_ids"])
        nodes = pd.DataFrame(columns, index=pd.RangeIndex(1, len(ids) + 1), dtype=float)
    if not ids.is_unique or ((edges := ids.get_indexer(graph["edge_ids"].ravel())) < 0).any():
        raise InputError("links nodes that it holds twice or not at all. Copy or export it again.")
    edges = edges.reshape(-1, 2)
    # Zarr reads a lost chunk as zeros, which shows as an edge from a node to itself or as an axis of zeros.
    axes = [axis.name for role, axis in _axes_by_role(reader.metadata).items() if role != "z" and axis.max]
    if (edges[:, 0] == edges[:, 1]).any() or (len(nodes) > 1 and not nodes.filter(axes).any().all()):
        raise InputError("holds only zeros where its metadata promises more. Copy the whole folder again.")
    is_node, is_edge = np.ones(len(nodes), bool), np.ones(len(edges), bool)
    for prop in graph["edge_props"].values():
        is_edge &= _with_gaps(prop) != 0
    for name in {_CHOSEN[0], *graph["edge_props"]} & set(nodes):
        is_node &= nodes[name].to_numpy() != 0
    is_edge &= is_node[edges].all(axis=1)
    rows = np.cumsum(is_node) - 1
    return reader.metadata, nodes[is_node], rows[edges[is_edge]], int(np.sum(~is_edge))


def _with_gaps(prop: Any) -> np.ndarray:
    """The values of a property, with NaN where one is missing."""
    return np.where(False if prop["missing"] is None else prop["missing"], np.nan, prop["values"])


def _with_unit(name: str, unit: str | None) -> Header:
    """Make the header of a property, with the unit that the metadata gives it."""
    return Header(name, parse_header(name).name, known_unit(unit or "") or unit or None)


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
    """Give an axis its role. It may be stored in pixels or frames, with a scale to real units."""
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
    elif axis.scale not in (None, 1) and not (
        settings.position_unit if role in "xyz" else settings.time_unit
    ):
        kind: Literal["scale", "time_scale"] = "scale" if role in "xyz" else "time_scale"
        table.findings.append(messages.unit_assumed(kind, axis.name, scale=axis.scale))


def _add_tracks(table: Table, metadata: Any, edges: np.ndarray) -> None:
    """Give each node the file's own track id or, failing that, the number of its connected component."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    nodes, declared = table.data, metadata.track_node_props or {}
    if not (clock := table.headers.get("frame") or table.headers.get("t")):
        raise InputError("has no time axis. Export it again with one.")
    id_column = next(
        (declared[kind] for kind in ("tracklet", "lineage") if declared.get(kind) in nodes), None
    )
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


def write_geff(recording: Recording, path: Path) -> None:
    """Write a new GEFF folder, with an edge from each row of a track to the next.

    Positions are written in their own unit, µm or pixels, and frames with a scale to seconds.
    """
    geff = _import_geff("Writing")
    from geff.core_io import write_arrays

    # Each property becomes a folder, so its name must be valid on every system and unique in any case.
    properties: Any = {}
    for name, values in recording.tracks.items():
        safe = re.sub(r"[^\w-]", "_", name).lstrip("_")[:100] or "column"
        while safe.casefold() in map(str.casefold, properties):
            safe += "_"
        if np.isfinite(values).any() or not len(values):
            properties[safe] = {"values": values, "missing": None}
    unit = "micrometer" if recording.length_unit == "um" else "pixel"
    time = {"name": "frame", "type": "time", "unit": "frame", "scale": 1 / recording.fps}
    space = [{"name": axis, "type": "space", "unit": unit} for axis in "zyx" if axis in properties]
    metadata = geff.GeffMetadata(
        directed=True,
        axes=[time | {"scaled_unit": "second"}, *space],
        node_props_metadata={},
        edge_props_metadata={},
        track_node_props={"tracklet": "track_id"},
        extra=_OURS,
    )
    # Ids start at 1, because 0 is the background of a label image.
    ids = np.arange(1, len(recording.tracks["frame"]) + 1, dtype=np.uint64)
    edges = np.column_stack([ids[:-1], ids[1:]])[np.diff(recording.tracks["track_id"]) == 0]
    with atomic_path(path, durable=False) as scratch, warnings.catch_warnings(action="ignore"):
        write_arrays(scratch, ids, properties, edges, {}, metadata)
