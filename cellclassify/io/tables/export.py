"""Exporting a recording for trackpy, for TrackMate and as GEFF.

trackpy reads a CSV table in pixels. TrackMate reads an XML model of spots, and of edges that link them into
tracks. It is written line by line, so that a large recording never exists as an XML tree in memory. A GEFF
holds the same graph, and is written with the geff library.
"""

import html
import math
import re
import warnings
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cellclassify.files import atomic_path
from cellclassify.io.tables.formats.graphs import OUR_GEFF, import_geff
from cellclassify.io.video import is_video
from cellclassify.io.video.formats.tiff.metadata import imagej_scale
from cellclassify.naming import protect_text
from cellclassify.qc import Finding, about
from cellclassify.qc.messages import tables as messages
from cellclassify.recording import TRACK_COLUMNS, Columns, Floats, Recording

# For each feature, these give its display name, its dimension, and whether it is an integer.
_SPOT_FEATURES = {
    "QUALITY": ("Quality", "QUALITY", False),
    "POSITION_X": ("X", "POSITION", False),
    "POSITION_Y": ("Y", "POSITION", False),
    "POSITION_Z": ("Z", "POSITION", False),
    "POSITION_T": ("T", "TIME", False),
    "FRAME": ("Frame", "NONE", True),
    "RADIUS": ("Radius", "LENGTH", False),
    "VISIBILITY": ("Visibility", "NONE", True),
    "ELLIPSE_MAJOR": ("Ellipse long axis", "LENGTH", False),
    "ELLIPSE_MINOR": ("Ellipse short axis", "LENGTH", False),
    "ELLIPSE_THETA": ("Ellipse angle", "ANGLE", False),
}
_EDGE_FEATURES = {
    "SPOT_SOURCE_ID": ("Source spot ID", "NONE", True),
    "SPOT_TARGET_ID": ("Target spot ID", "NONE", True),
    "LINK_COST": ("Edge cost", "COST", False),
}
_TRACK_FEATURES = {
    "TRACK_INDEX": ("Track index", "NONE", True),
    "TRACK_ID": ("Track ID", "NONE", True),
    "NUMBER_SPOTS": ("Number of spots in track", "NONE", True),
}
_UNITS = {"um": "micron", "px": "pixel"}
# TrackMate fills in the rest of its display settings from its defaults.
_DISPLAY = '{"name": "cellclassify", "trackColorByType": "TRACKS", "trackColorByFeature": "TRACK_INDEX"}'


def write_trackpy(recording: Recording, path: Path) -> None:
    """Write a CSV table for trackpy. Its x and y are in pixels, as trackpy expects, unless only µm are known.

    x and y are the analysed positions, from which drift may have been subtracted. x_px and y_px are the
    positions in the video.
    """
    tracks, unit = recording.tracks, recording.length_unit
    table = {"frame": tracks["frame"], "particle": tracks["track_id"]}
    table |= {axis: _in_pixels(recording, axis) for axis in "xy"}
    if "z" in tracks:
        table["z"] = tracks["z"] / (recording.calibration.pixel_size or 1)
    table["t_s"] = tracks["t"]
    table |= {f"{role}_{unit}": tracks[role] for role in ("x", "y", "z", "major", "minor") if role in tracks}
    table |= {role: tracks[role] for role in ("x_px", "y_px")}
    table["orientation_rad"] = tracks["orientation"]
    table |= {
        protect_text(name): tracks[name] for name in tracks if name not in (*TRACK_COLUMNS, "z", *table)
    }
    frame = pd.DataFrame(table).sort_values(["frame", "particle"])
    with atomic_path(path) as scratch:
        (frame.dropna(axis=1, how="all") if len(frame) else frame).to_csv(scratch, index=False)


def _in_pixels(recording: Recording, axis: str) -> Floats:
    """Return the analysed position along x or y. It is in pixels, unless only µm are known."""
    analysed, in_video = recording.tracks[axis], recording.tracks[f"{axis}_px"]
    if recording.length_unit == "px":
        return analysed
    if not (size := recording.calibration.pixel_size):
        return analysed if np.isnan(in_video).all() else in_video
    # Where no drift was removed, the original pixels are kept, because dividing would add a rounding error.
    return np.where(np.isclose(analysed / size, in_video, rtol=1e-12, atol=0), in_video, analysed / size)


def write_trackmate(recording: Recording, path: Path, image: Path | None = None) -> tuple[Finding, ...]:
    """Write a model file for TrackMate's "Load a TrackMate file". `image` is where the video is now.

    TrackMate places spots by the calibration that ImageJ reads from the video, whatever the XML says. So the
    XML refers to the video only if that calibration is right. Otherwise a warning says what to set in ImageJ.
    """
    problem = _check_image(image, recording)
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", errors="replace") as file:
        lines = _document(recording, None if problem else image, log=problem or "")
        file.writelines(f"{line}\n" for line in lines)
    return (about(path, problem),) if problem and image and is_video(image) else ()


def _check_image(image: Path | None, recording: Recording) -> Finding | None:
    """Say why TrackMate could not draw the tracks on this video, or return None if it can."""
    tracks, size = recording.tracks, recording.calibration.pixel_size
    if recording.length_unit == "um" and not size:
        return messages.image_not_named("no_pixel_size")
    if not np.array_equal(tracks.get("video_frame", tracks["frame"]), tracks["frame"]):
        return messages.image_not_named("frames_differ")
    size = size or 1
    width, height, n_frames = (image and imagej_scale(image)) or (0, 0, 0)
    has_same_pixels = all(math.isclose(side, size, rel_tol=1e-4) for side in (width, height))
    if has_same_pixels and n_frames > tracks["frame"].max(initial=0):
        return None
    unit, interval = _UNITS[recording.length_unit], 1 / recording.fps
    return messages.image_not_named("calibration", video=image, pixel_size=size, unit=unit, interval=interval)


def _spot_features(recording: Recording) -> Columns:
    """Return the columns of the tracks under TrackMate's names. TrackMate's ellipses use half axes."""
    tracks = recording.tracks
    ones = np.ones(len(tracks["frame"]), int)
    features = {
        "QUALITY": ones * 1.0,
        **{f"POSITION_{axis.upper()}": np.nan_to_num(tracks.get(axis, ones * 0.0)) for axis in "xyzt"},
        "FRAME": tracks["frame"],
        "RADIUS": np.nan_to_num(np.sqrt(np.abs(tracks["major"] * tracks["minor"])) / 2, nan=1.0),
        "VISIBILITY": ones,
    }
    ellipse = {
        "ELLIPSE_MAJOR": tracks["major"] / 2,
        "ELLIPSE_MINOR": tracks["minor"] / 2,
        "ELLIPSE_THETA": tracks["orientation"],
    }
    return features | {key: values for key, values in ellipse.items() if np.isfinite(values).any()}


def _spots(spots: Columns) -> Iterator[str]:
    """Write the spots, frame by frame. A spot's ID is its row in the recording."""
    table = pd.DataFrame(spots)
    features = " ".join(f'{key}="{{{place}}}"' for place, key in enumerate(spots, 1))
    template = '<Spot ID="{0}" name="ID{0}" ' + features + " />"
    yield f'<AllSpots nspots="{len(table)}">'
    for frame, rows in groupby(table.sort_values("FRAME").itertuples(), key=lambda row: row.FRAME):
        yield f'<SpotsInFrame frame="{frame}">'
        # TrackMate is written in Java, which only reads the spelling NaN.
        yield from (template.format(*row).replace('"nan"', '"NaN"') for row in rows)
        yield "</SpotsInFrame>"
    yield "</AllSpots>"


def _tracks(recording: Recording) -> Iterator[str]:
    """Write the tracks, with an edge from each row of a track to the next."""
    ids, starts, sizes = np.unique(recording.tracks["track_id"], return_index=True, return_counts=True)
    linked = np.column_stack([ids, starts, sizes])[sizes > 1]
    if (linked[:, 0] >= 2**31).any():  # Larger ids do not fit into Java's integers.
        linked[:, 0] = np.arange(len(linked))
    yield "<AllTracks>"
    for index, ((track, start, size), name) in enumerate(zip(linked, ids[sizes > 1], strict=True)):
        yield f'<Track name="Track_{name}" TRACK_ID="{track}" TRACK_INDEX="{index}" NUMBER_SPOTS="{size}">'
        for spot in range(start, start + size - 1):
            yield f'<Edge SPOT_SOURCE_ID="{spot}" SPOT_TARGET_ID="{spot + 1}" LINK_COST="-1.0" />'
        yield "</Track>"
    yield "</AllTracks>"
    yield "<FilteredTracks>"
    yield from (f'<TrackID TRACK_ID="{track}" />' for track in linked[:, 0])
    yield "</FilteredTracks>"


def _settings(recording: Recording, spots: Columns, image: Path | None) -> str:
    """Describe the video. If TrackMate cannot open it, the tracks are drawn on a blank image of this size."""
    size = recording.calibration.pixel_size or 1.0
    width, height = (int(spots[key].max(initial=0) / size) + 2 for key in ("POSITION_X", "POSITION_Y"))
    n_frames = int(spots["FRAME"].max(initial=0)) + 1
    name, folder = (image.name, str(image.absolute().parent)) if image else ("", "")
    calibrated = 'calibrated="true"' if recording.calibration.pixel_size and not image else ""
    return f"""<Settings>
<ImageData filename="{_escape(name)}" folder="{_escape(folder)}" width="{width}" height="{height}" nslices="1"
 nframes="{n_frames}" pixelwidth="{size}" pixelheight="{size}" voxeldepth="{size}"
 timeinterval="{1 / recording.fps}" {calibrated} />
<BasicSettings xstart="0" xend="{width - 1}" ystart="0" yend="{height - 1}" zstart="0" zend="0"
 tstart="0" tend="{n_frames - 1}" />
<DetectorSettings DETECTOR_NAME="MANUAL_DETECTOR" RADIUS="1.0" />
<InitialSpotFilter feature="QUALITY" value="0.0" isabove="true" />
<SpotFilterCollection />
<TrackerSettings TRACKER_NAME="MANUAL_TRACKER" />
<TrackFilterCollection />
<AnalyzerCollection><SpotAnalyzers /><EdgeAnalyzers /><TrackAnalyzers /></AnalyzerCollection>
</Settings>"""


def _document(recording: Recording, image: Path | None, log: str) -> Iterator[str]:
    """The lines of the XML file."""
    spots = _spot_features(recording)
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<TrackMate version="7.14.0">'  # This is the version of the file format.
    yield f"<Log>Written by cellclassify. {_escape(log)}</Log>"
    yield f'<Model spatialunits="{_UNITS[recording.length_unit]}" timeunits="sec">'
    yield "<FeatureDeclarations>"  # TrackMate shows only the features that are declared.
    of_spots = {key: _SPOT_FEATURES[key] for key in spots}
    for kind, features in ("Spot", of_spots), ("Edge", _EDGE_FEATURES), ("Track", _TRACK_FEATURES):
        yield f"<{kind}Features>"
        for key, (name, dimension, is_int) in features.items():
            names = f'feature="{key}" name="{name}" shortname="{name}"'
            yield f'<Feature {names} dimension="{dimension}" isint="{str(is_int).lower()}" />'
        yield f"</{kind}Features>"
    yield "</FeatureDeclarations>"
    yield from _spots(spots)
    yield from _tracks(recording)
    yield "</Model>"
    yield _settings(recording, spots, image)
    yield '<GUIState state="ConfigureViews" />'
    yield f"<DisplaySettings>{_DISPLAY}</DisplaySettings>"
    yield "</TrackMate>"


def _escape(text: str) -> str:
    """Make any text safe within an XML element or attribute."""
    return html.escape("".join(filter(str.isprintable, text)))


def write_geff(recording: Recording, path: Path) -> None:
    """Write a new GEFF folder, with an edge from each row of a track to the next.

    Positions are written in the recording's unit, µm or pixels. Time is written as frame numbers, together
    with the factor that converts them to seconds.
    """
    geff = import_geff("Writing")
    from geff.core_io import write_arrays

    # Each property becomes a folder, so its name must be valid everywhere and unique even ignoring case.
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
        extra=OUR_GEFF,
    )
    # Ids start at 1, because 0 is the background of a label image.
    ids = np.arange(1, len(recording.tracks["frame"]) + 1, dtype=np.uint64)
    edges = np.column_stack([ids[:-1], ids[1:]])[np.diff(recording.tracks["track_id"]) == 0]
    with atomic_path(path, durable=False) as scratch, warnings.catch_warnings(action="ignore"):
        write_arrays(scratch, ids, properties, edges, {}, metadata)
