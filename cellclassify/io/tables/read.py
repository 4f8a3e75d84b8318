"""Reading a file or a pandas table into recordings.

`_tables_in` picks the reader for the file's format and gets a `Table` for each recording in it. `_recording`
then takes each table through the steps that turn it into tracks, in order.
"""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cellclassify.calibration import (
    Calibration,
    calibration_beside,
    contradictions,
    override_with_flags,
    with_defaults,
)
from cellclassify.errors import InputError
from cellclassify.io.stores import is_part
from cellclassify.io.tables.arrange import arrange
from cellclassify.io.tables.formats import sheets
from cellclassify.io.tables.formats.geff import read_geff
from cellclassify.io.tables.formats.layout import check_layout, text_layout
from cellclassify.io.tables.formats.opening import errors_named, file_kind
from cellclassify.io.tables.formats.plugins import is_listing, read_listing
from cellclassify.io.tables.formats.trackmate import read_trackmate
from cellclassify.io.tables.geometry import convert_angles, convert_lengths, with_pixel_size
from cellclassify.io.tables.headers import (
    header_score,
    list_columns,
    may_hold_position,
    named_columns,
    recognise,
)
from cellclassify.io.tables.identity import identify, read_groups
from cellclassify.io.tables.points import read_points
from cellclassify.io.tables.table import Table, are_few
from cellclassify.io.tables.timing import count_frames, is_whole
from cellclassify.io.tables.wild import mark_wild_steps
from cellclassify.qc import Finding, about
from cellclassify.qc.messages import tables as messages
from cellclassify.recording import FLAG_COLUMNS, TRACK_COLUMNS, Columns, Recording
from cellclassify.settings.groups import TableSettings, observed_columns
from cellclassify.spool import spool_together, spooled


def read_table(path: str | os.PathLike[str], settings: TableSettings) -> list[Recording]:
    """Read a file in any format of docs/tables.md, which gives a recording for each source or sheet in it."""
    path, named = Path(path), named_columns(settings.columns)
    beside = calibration_beside(path)
    with errors_named(path):
        tables = _tables_in(path, named, settings)
        if is_part(path) and sum(map(is_part, path.parent.iterdir())) > 1:
            tables[0].findings.append(messages.part_of_table())
    return _recordings(tables, str(path), settings, beside)


def recordings_from_frame(
    table: pd.DataFrame, settings: TableSettings, name: str = "table"
) -> list[Recording]:
    """Read a pandas table as if it were a file of this name. The table is left unchanged."""
    named = named_columns(settings.columns)
    with errors_named(name):
        tables = arrange(Table(name, sheets.flatten(table)), named, settings)
    return _recordings(tables, name, settings, Calibration())


def _tables_in(path: Path, named: dict[str, str], settings: TableSettings) -> list[Table]:
    """Load a file with the reader for its format. `named` holds the headers that the user gave."""
    kind, source, score = file_kind(path), path.as_posix(), header_score(named)
    if kind in ("xml", "geff"):
        table = read_trackmate(path) if kind == "xml" else read_geff(path, settings)
        # These formats define their own columns, but the user can still leave a role empty.
        table.headers = {role: header for role, header in table.headers.items() if named.get(role) != ""}
        return [table]
    findings: list[Finding] = []
    if kind == "workbook":
        book = _best_sheets(sheets.read_workbook(path, score, numeric=True), named)
        tables = [Table(f"{source}#{title}" if len(book) > 1 else source, book[title]) for title in book]
        return [part for table in tables for part in arrange(table, named, settings)]
    if kind == "parquet":
        sheet = sheets.read_parquet(path)
    elif kind == "parts":
        sheet = sheets.read_parts(path, score)
    elif is_listing(path):
        sheet = read_listing(path, findings)
    else:
        # The first megabyte settles whether a file is a table at all, however large it is.
        check_layout(path, layout := text_layout(path, score, numeric=True), score)
        if not ("x" in named or observed_columns(settings) or may_hold_position(layout.header)):
            raise _no_position(layout.header)
        sheet = sheets.read_text(path, layout, numeric=True, findings=findings)
    return arrange(Table(source, sheet, findings=findings), named, settings)


def _best_sheets(book: dict[str, pd.DataFrame], named: dict[str, str]) -> dict[str, pd.DataFrame]:
    """Keep the sheets with the most complete tracks. Imaris, for example, adds one for each coordinate."""
    scores = {}
    for title, sheet in book.items():
        roles = recognise(list(sheet.columns), named)
        scores[title] = (not sheet.empty, "x" in roles, "y" in roles, bool(roles & {"t", "frame"}))
    best = max(scores.values(), default=None)
    return {title: book[title] for title in book if scores[title] == best} or {"": pd.DataFrame()}


def _recordings(
    tables: list[Table], file: str, settings: TableSettings, beside: Calibration
) -> list[Recording]:
    """Turn each table into a recording. `beside` is what the calibration files beside the file say.

    If a table of very few rows cannot be read, such as the single row under a misspelt condition, it is left
    out with a warning.
    """
    recordings, left_out = list[Recording](), list[Finding]()

    def tracks() -> Iterator[Columns]:
        n_rows, n_lost = sum(len(table.data) for table in tables), 0
        for table in tables:
            is_whole_file = table.source == Path(file).as_posix()
            name = file if is_whole_file else f"{file} ({table.source.rpartition('#')[2]})"
            try:
                with errors_named(name):
                    recordings.append(_recording(table, name, settings, beside))
                yield recordings[-1].tracks
            except InputError as error:
                n_lost += (size := len(table.data))
                if table.data.empty or not are_few(n_lost, n_rows):
                    raise
                lost = messages.rows_left_out("unreadable", size, row=table.data.index[0], error=error)
                left_out.extend(about(file, finding) for finding in (*table.findings, lost))

    spool_together(tracks())
    first, *others = recordings
    return [replace(first, warnings=(*first.warnings, *left_out)), *others]


def _recording(table: Table, name: str, settings: TableSettings, beside: Calibration) -> Recording:
    """Take one table through all the steps. Its warnings begin with `name`."""
    if table.data.empty or not ("x" in table.headers or observed_columns(settings)):
        raise _no_position([] if table.data.empty else list(table.data.columns))
    points = read_points(table, settings)
    given, found = override_with_flags(beside, settings), with_pixel_size(points, table.calibration)
    # If the table has times, `count_frames` compares a given rate with those.
    stated = with_defaults(found, replace(beside, fps=None) if "t" in points.values else beside)
    points.findings += contradictions(stated, given)
    calibration = count_frames(points, with_defaults(given, found))
    original_ids = identify(points)
    lengths, length_unit = convert_lengths(points, found, calibration)

    assert calibration.fps is not None
    frames, keeps_times = points.frames, table.is_ours and given.fps is None and "t" in points.values
    times = points.values["t"] if keeps_times else spooled(frames / calibration.fps)
    tracks = {"track_id": points.tracks, "frame": frames, "t": times, **lengths}
    if "orientation" in points.values:
        tracks["orientation"] = spooled(convert_angles(points, settings.angle_convention))
    absent = {role: spooled(np.full(len(frames), np.nan)) for role in TRACK_COLUMNS if role not in tracks}
    tracks = {role: (tracks | absent)[role] for role in TRACK_COLUMNS} | tracks | points.extras
    if (points.tracks != original_ids).any():
        tracks["original_track_id"] = original_ids
    if settings.keep_wild:
        tracks.pop("wild", None)
    # An existing column "wild" is ours. It is kept as it is, because the user may have corrected it.
    elif "wild" not in tracks:
        points.findings += mark_wild_steps(tracks)
    for counter in ("video_frame", "original_track_id", *FLAG_COLUMNS):
        if counter in tracks and is_whole(tracks[counter].astype(float)):
            tracks[counter] = spooled(tracks[counter].astype(np.int64))
    details = {
        "columns": {role: header.text for role, header in points.headers.items()},
        "units": points.units,
        **read_groups(table, points),
    }
    warnings = tuple(about(name, finding) for finding in dict.fromkeys(points.findings))
    return Recording(table.source, tracks, calibration, length_unit, warnings, details | points.details)


def _no_position(headers: list[str]) -> InputError:
    """The error for a table with these headers, none of which names a position."""
    if not headers:
        return InputError("holds no table of numbers. It needs a header, and a row for each cell and frame.")
    return InputError(
        f"has no column x. {list_columns(headers)} Name them, as in --columns t=1,x=2,y=3, or analyse "
        "another quantity with --observable HEADER."
    )
