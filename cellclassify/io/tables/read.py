"""Reading a file or a pandas table into recordings.

`read_table` picks the reader for the file's format and gets a `Table` for each recording in it. `_recording`
then takes each table through the steps that turn it into tracks, in order.
"""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cellclassify.calibration import (
    Calibration,
    contradictions,
    override_calibration,
    override_with_flags,
    with_defaults,
)
from cellclassify.errors import InputError
from cellclassify.io.stores import is_part
from cellclassify.io.tables.arrange import arrange, best_sheets
from cellclassify.io.tables.formats.geff import read_geff
from cellclassify.io.tables.formats.layout import HEAD_CHARACTERS, errors_named, file_kind, text_layout
from cellclassify.io.tables.formats.opening import check_size, first_characters, open_text
from cellclassify.io.tables.formats.plugins import read_listing
from cellclassify.io.tables.formats.sheets import check_layout, flatten, read_parquet, read_parts, read_sheets
from cellclassify.io.tables.formats.trackmate import NOT_TRACKMATE, read_trackmate
from cellclassify.io.tables.geometry import convert_angles, convert_lengths, with_pixel_size
from cellclassify.io.tables.headers import list_columns, may_hold_position, named_columns, recognise
from cellclassify.io.tables.identity import identify, read_groups
from cellclassify.io.tables.points import Points, read_points
from cellclassify.io.tables.table import Table, are_few
from cellclassify.io.tables.timing import count_frames, is_whole
from cellclassify.io.tables.wild import find_wild_steps, report_wild_steps
from cellclassify.qc import about
from cellclassify.qc.messages import tables as messages
from cellclassify.qc.messages.video import cut_short
from cellclassify.recording import FLAG_COLUMNS, TRACK_COLUMNS, Columns, Recording
from cellclassify.settings.groups import CalibrationSettings, TableSettings, observed_columns


def read_table(path: str | os.PathLike[str], settings: TableSettings) -> list[Recording]:
    """Read the tracks in a file.

    Parameters
    ----------
    path : str or path
        A file, a GEFF folder or a folder of parts, in one of the formats of docs/tables.md.
    settings : TableSettings
        The calibration (`fps` in 1/s, `pixel_size` in µm), and whatever the table leaves in doubt.

    Returns
    -------
    list of Recording
        One for each source or sheet that it holds, in seconds and in µm or pixels.

    Examples
    --------
    >>> (recording,) = read_table("example_videos/simulated-1.truth.csv", TableSettings(fps=500))
    >>> recording.length_unit
    'px'
    """
    path = Path(path)
    refuse_early(path, settings)
    named = named_columns(settings.columns)
    beside = override_calibration(Calibration(), path, CalibrationSettings())
    with errors_named(path):
        kind = file_kind(path)
        if kind in ("xml", "geff"):
            table = read_trackmate(path) if kind == "xml" else read_geff(path, settings)
            # These formats define their own columns, but the user can still leave a role empty.
            headers = {role: header for role, header in table.headers.items() if named.get(role) != ""}
            tables = [replace(table, headers=headers)]
        elif kind == "parquet":
            tables = arrange(read_parquet(path), path.as_posix(), named, settings)
        elif kind == "parts":
            sheet = read_parts(path, lambda row: len(recognise(row, named)))
            tables = arrange(sheet, path.as_posix(), named, settings)
        elif kind == "listing":
            sheet, is_complete = read_listing(path)
            tables = arrange(sheet, path.as_posix(), named, settings)
            if not is_complete:
                tables[0] = tables[0].with_finding(cut_short(len(sheet), item="point"))
        else:
            tables = _from_sheets(path, named, settings)
        if is_part(path) and sum(map(is_part, path.parent.iterdir())) > 1:
            tables[0] = tables[0].with_finding(messages.part_of_table())
    return _recordings(tables, str(path), settings, beside)


def refuse_early(path: Path, settings: TableSettings) -> None:
    """Refuse a large file whose first megabyte shows that it holds no tracks, before all of it is read."""
    named = named_columns(settings.columns)

    def score(row: list[str]) -> int:
        return len(recognise(row, named))

    with errors_named(path):
        if not path.is_file() or path.stat().st_size <= HEAD_CHARACTERS:
            return
        kind = file_kind(path)
        if kind == "text":
            with open_text(path) as file:
                check_layout(layout := text_layout(file, score, numeric=True), file, score)
            if not ("x" in named or observed_columns(settings) or may_hold_position(layout.header)):
                raise _no_position(layout.header)
        elif kind == "xml" and not re.search("<(TrackMate|Tracks)", first_characters(path)):
            raise InputError(NOT_TRACKMATE)
        check_size(path)


def recordings_from_frame(
    table: pd.DataFrame, settings: TableSettings, name: str = "table"
) -> list[Recording]:
    """Read the tracks in a pandas table, whose columns are recognised as those of a file are.

    Parameters
    ----------
    table : pandas.DataFrame
        It is left unchanged.
    settings : TableSettings
        As for `read_table`.
    name : str, optional
        The source of the recordings, and what messages call the table.

    Returns
    -------
    list of Recording
        One for each source that it holds.

    Examples
    --------
    >>> table = pd.DataFrame({"time [ms]": [0, 40], "x [nm]": [0, 500]})
    >>> recordings_from_frame(table, TableSettings())[0].tracks["x"].tolist()
    [0.0, 0.5]
    """
    named = named_columns(settings.columns)
    with errors_named(name):
        tables = arrange(flatten(table), name, named, settings)
    return _recordings(tables, name, settings, Calibration())


def _from_sheets(path: Path, named: dict[str, str], settings: TableSettings) -> list[Table]:
    """The tables in a text file or workbook."""
    too_long: list[int] = []
    sheets = read_sheets(path, lambda row: len(recognise(row, named)), numeric=True, too_long=too_long)
    sheets = best_sheets(sheets, named)
    tables = []
    for title, sheet in sheets.items():
        source = f"{path.as_posix()}#{title}" if len(sheets) > 1 else path.as_posix()
        tables += arrange(sheet, source, named, settings)
    first, *others = tables
    if too_long:
        first = first.with_finding(messages.rows_left_out("too_long", len(too_long), row=min(too_long)))
    return [first, *others]


def _recordings(
    tables: list[Table], file: str, settings: TableSettings, beside: Calibration
) -> list[Recording]:
    """Turn each table into a recording.

    If a tiny one fails, such as the single row under a misspelt condition, it is left out with a warning.
    """
    n_rows = sum(len(table.data) for table in tables)
    recordings, left_out, n_lost = [], [], 0
    for table in tables:
        try:
            recordings.append(_recording(table, file, settings, beside))
        except InputError as error:
            n_lost += len(table.data)
            if table.data.empty or not are_few(n_lost, n_rows):
                raise
            left_out += [about(file, finding) for finding in table.findings]
            lost = messages.rows_left_out(
                "unreadable", len(table.data), row=table.data.index[0], error=str(error)
            )
            left_out.append(about(file, lost))
    first, *others = recordings
    return [replace(first, warnings=(*first.warnings, *left_out)), *others]


def _recording(table: Table, file: str, settings: TableSettings, beside: Calibration) -> Recording:
    """Take one table through all the steps. `beside` is what the calibration files beside it say."""
    given = override_with_flags(beside, settings)
    name = file if table.source == Path(file).as_posix() else f"{file} ({table.source.rpartition('#')[2]})"
    with errors_named(name):
        _check_columns(table, settings)
        points = read_points(table, settings)
        found = with_pixel_size(points, table.calibration)
        # If the table has times, `count_frames` compares a given rate with those.
        stated = with_defaults(found, replace(beside, fps=None) if "t" in points.values else beside)
        points.findings += contradictions(stated, given)
        frames, calibration = count_frames(points, with_defaults(given, found))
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
    _mark_wild_steps(tracks, points, settings)
    for counter in ("video_frame", "original_track_id", *FLAG_COLUMNS):
        if counter in tracks and is_whole(tracks[counter].astype(float)):
            tracks[counter] = tracks[counter].astype(np.int64)
    details = {
        "columns": {role: header.text for role, header in points.headers.items()},
        "units": points.units,
        **read_groups(table, points, rows, ids),
    }
    warnings = tuple(about(name, finding) for finding in dict.fromkeys([*table.findings, *points.findings]))
    return Recording(table.source, tracks, calibration, length_unit, warnings, details | points.details)


def _mark_wild_steps(tracks: Columns, points: Points, settings: TableSettings) -> None:
    """Add the column that marks wild steps.

    A table that we wrote keeps its own marks, so that the user can overrule single ones.
    """
    if settings.keep_wild:
        tracks.pop("wild", None)
    elif "wild" not in tracks and (wild := find_wild_steps(tracks)).any():
        tracks["wild"] = wild
        points.findings.append(report_wild_steps(tracks, wild))


def _check_columns(table: Table, settings: TableSettings) -> None:
    """Refuse a table with nothing to analyse."""
    if table.data.empty:
        raise _no_position([])
    if "x" not in table.headers and not observed_columns(settings):
        raise _no_position(list(table.data.columns))


def _no_position(headers: list[str]) -> InputError:
    """The error for a table with these headers, none of which names a position."""
    if not headers:
        return InputError("holds no table of numbers. It needs a header, and a row for each cell and frame.")
    return InputError(
        f"has no column x. {list_columns(headers)} Name them, as in --columns t=1,x=2,y=3, or analyse "
        "another quantity with --observable HEADER."
    )
