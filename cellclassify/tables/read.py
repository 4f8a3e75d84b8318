"""From a file or a pandas table to recordings."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cellclassify.calibration import Calibration, override_calibration
from cellclassify.errors import InputError
from cellclassify.recording import TRACK_COLUMNS, Recording
from cellclassify.settings.tables import TableSettings, observed_columns
from cellclassify.tables.arrange import Table, arrange, best_sheets
from cellclassify.tables.geometry import convert_angles, convert_lengths, with_pixel_size
from cellclassify.tables.headers import list_columns, named_columns, recognise
from cellclassify.tables.identity import identify
from cellclassify.tables.points import read_points
from cellclassify.tables.rows import file_kind, naming
from cellclassify.tables.sheets import read_sheets, unique_headers
from cellclassify.tables.timing import count_frames
from cellclassify.tables.trackmate import read_trackmate


def read_table(path: str | os.PathLike[str], settings: TableSettings) -> list[Recording]:
    """The tracks in a file: one recording, or one for each source or sheet that it holds."""
    path = Path(path)
    named = named_columns(settings.columns)
    given = override_calibration(Calibration(), path, settings)
    with naming(path):
        if file_kind(path) == "xml":
            table = read_trackmate(path)
            # Its columns need no naming, but a role can be left empty.
            headers = {role: header for role, header in table.headers.items() if named.get(role) != ""}
            tables = [replace(table, headers=headers)]
        else:
            sheets = best_sheets(
                read_sheets(path, lambda row: len(recognise(row, named)), numeric=True), named
            )
            tables = [
                table
                for title, sheet in sheets.items()
                for table in arrange(sheet, path.as_posix() + f"#{title}" * (len(sheets) > 1), named)
            ]
    return [_recording(table, str(path), settings, given) for table in tables]


def recordings_from_frame(
    table: pd.DataFrame, settings: TableSettings, name: str = "table"
) -> list[Recording]:
    """The tracks in a pandas table, recognised as those in a file are. The table is left unchanged."""
    named = named_columns(settings.columns)
    given = Calibration(settings.fps, "--fps", settings.pixel_size, "--pixel-size")
    # trackpy keeps the frame both as the index and as a column.
    levels = [level for level in table.index.names if level is not None and level not in table.columns]
    table = table.reset_index(levels or None, drop=not levels).reset_index(drop=True)
    with naming(name):
        tables = arrange(table.set_axis(unique_headers(table.columns), axis=1), name, named)
    return [_recording(table, name, settings, given) for table in tables]


def _recording(table: Table, file: str, settings: TableSettings, given: Calibration) -> Recording:
    name = file if table.source == Path(file).as_posix() else f"{file} ({table.source.rpartition('#')[2]})"
    with naming(name):
        _check_columns(table, settings)
        points = read_points(table, settings)
        found = with_pixel_size(points, table.calibration)
        calibration = (
            given if given.pixel_size else replace(found, fps=given.fps, fps_source=given.fps_source)
        )
        frames, calibration = count_frames(points, calibration)
        rows, ids, original_ids = identify(points, frames)
        columns, length_unit = convert_lengths(points, found, calibration)
        if "orientation" in points.values:
            columns["orientation"] = convert_angles(points, settings.angle_convention)

    assert calibration.fps is not None
    tracks = {role: np.full(len(rows), np.nan) for role in TRACK_COLUMNS}
    tracks |= {"track_id": ids, "frame": frames[rows], "t": frames[rows] / calibration.fps}
    tracks |= {role: values[rows] for role, values in (columns | points.extras).items()}
    if table.is_ours and given.fps is None and "t" in points.values:
        tracks["t"] = points.values["t"][rows]
    if (ids != original_ids).any():
        tracks["original_track_id"] = original_ids
    for counter in ("video_frame", "original_track_id"):
        if counter in tracks and np.isfinite(tracks[counter]).all():
            tracks[counter] = tracks[counter].astype(np.int64)
    details = {
        "columns": {role: header.text for role, header in points.headers.items()},
        "units": points.units,
    }
    warnings = tuple(f"{name}: {note}" for note in dict.fromkeys([*table.notes, *points.notes]))
    return Recording(table.source, tracks, calibration, length_unit, warnings, details | points.details)


def _check_columns(table: Table, settings: TableSettings) -> None:
    if table.data.empty:
        raise InputError("holds no table of numbers. It needs a header, and a row for each cell and frame.")
    if "x" not in table.headers and not observed_columns(settings):
        raise InputError(
            f"has no column x. {list_columns(list(table.data.columns))} Name them, as in "
            "--columns t=1,x=2,y=3, or analyse another quantity with --observable HEADER."
        )
