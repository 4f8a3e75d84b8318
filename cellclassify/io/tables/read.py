"""Reading a file or a pandas table into recordings, and telling whether a file holds tracks at all.

`_tables_in` loads a `Table` for each recording in a file, and `_recording` turns each of those into tracks.
What a column holds, such as x, t or track_id, is called its role. Throughout, `named` holds the header that
the user gave for a role with --columns.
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
from cellclassify.io.stores import PARQUET_SUFFIXES, is_geff, is_part, table_parts
from cellclassify.io.tables.arrange import arrange
from cellclassify.io.tables.formats.layouts import HEAD_ROWS, Layout, Wanted, count_numbers
from cellclassify.io.tables.formats.opening import errors_named, file_kind
from cellclassify.io.tables.formats.sheets import Sheet, find_sheets, flatten
from cellclassify.io.tables.geometry import convert_angles, convert_lengths, with_pixel_size
from cellclassify.io.tables.headers import UNIT_BELOW, list_columns, named_columns, parse_header, recognise
from cellclassify.io.tables.identity import identify, mark_wild_steps
from cellclassify.io.tables.points import read_points
from cellclassify.io.tables.recordings import read_groups
from cellclassify.io.tables.table import Table, are_few
from cellclassify.io.tables.timing import count_frames, is_whole
from cellclassify.qc import Finding, about
from cellclassify.qc.messages import tables as messages
from cellclassify.qc.messages.tables import RowFault
from cellclassify.recording import FLAG_COLUMNS, TRACK_COLUMNS, Columns, Recording
from cellclassify.settings.groups import TableSettings, observed_columns
from cellclassify.spool import spool_together, spooled

_COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".xls", ".xlsx", ".xlsm", *PARQUET_SUFFIXES)
_GENERIC_SUFFIXES = (".txt", ".dat", ".xml", ".mdf")  # Many other kinds of file have these too.
_MIN_HEADERLESS_ROWS = 20  # A shorter table of bare numbers is more likely to be a summary than tracks.


def read_table(path: str | os.PathLike[str], settings: TableSettings) -> list[Recording]:
    """Read a file in any format of docs/tables.md, and return a recording for each source or sheet in it."""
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
        tables = arrange(Table(flatten(table), source=name), named, settings)
    return _recordings(tables, name, settings, Calibration())


def is_track_table(path: Path, settings: TableSettings | None = None) -> bool:
    """Tell from its first rows whether a path is meant as tracks, and not as notes, labels or results.

    A damaged table counts as tracks too, so that the user hears of its failure instead of losing it silently.
    """
    if is_geff(path):
        return True
    suffix = (path.with_suffix("") if path.suffix.lower() in _COMPRESSED_SUFFIXES else path).suffix.lower()
    is_surely_table = suffix in _TABLE_SUFFIXES or bool(table_parts(path))
    # Excel's lock files begin with ~$.
    if not (is_surely_table or suffix in _GENERIC_SUFFIXES) or path.name.startswith("~$"):
        return False
    settings = settings or TableSettings()
    named, observed = named_columns(settings.columns), observed_columns(settings)
    try:
        if (kind := file_kind(path)) == "trackmate":
            return True
        return any(_holds_tracks(sheet.layout, named, observed) for sheet in _sheets_in(path, kind, named))
    except (InputError, OSError, UnicodeError):
        return is_surely_table


def _holds_tracks(layout: Layout, named: dict[str, str], observed: tuple[str, ...]) -> bool:
    """Whether the header names a position or an `observed` quantity, or the rows hold only numbers."""
    if not layout.score:  # The header is missing, or none of its names is known.
        is_numeric = all(count_numbers(row) == len(row) > 1 for row in layout.sample)
        return is_numeric and len(layout.sample) >= _MIN_HEADERLESS_ROWS
    if layout.delimiter == " " and not any(count_numbers(row) > 1 for row in layout.sample[:5]):
        return False  # This is prose that happens to contain a word such as "time".
    roles = recognise(layout.header, named) | set(named)
    if roles & {"t", "frame"}:
        names = {text.partition(UNIT_BELOW)[0] for text in layout.header}
        return bool(roles & {"x", "y"} or (roles | names) & set(observed))
    return {"x", "y"} <= roles


def _sheets_in(path: Path, kind: str, named: dict[str, str]) -> list[Sheet]:
    """Find a file's sheets. The header of each is the row that contains the most known column names."""
    text_columns = [header for role, header in named.items() if role in ("track_id", "source") and header]
    return find_sheets(path, kind, Wanted(lambda row: len(recognise(row, named)), text_columns=text_columns))


def _tables_in(path: Path, named: dict[str, str], settings: TableSettings) -> list[Table]:
    """Load a file, and return a table for each recording in it."""
    kind, source = file_kind(path), path.as_posix()
    if kind in ("trackmate", "geff"):
        from cellclassify.io.tables.formats.graphs import read_geff, read_trackmate

        table = read_geff(path, settings) if kind == "geff" else read_trackmate(path)
        # These formats define their own columns, but the user can still leave one out, as with --columns z=.
        headers = {role: header for role, header in table.headers.items() if named.get(role) != ""}
        return [replace(table, source=source, headers=headers)]

    def completeness(sheet: Sheet) -> tuple[bool, ...]:
        roles = recognise(sheet.layout.header, named)
        return bool(sheet.layout.sample), "x" in roles, "y" in roles, bool(roles & {"t", "frame"})

    # Only the sheets with the most complete tracks are read. Imaris, for example, adds a sheet per axis.
    sheets = _sheets_in(path, kind, named)
    best = max(map(completeness, sheets))
    sheets, tables = [sheet for sheet in sheets if completeness(sheet) == best], []
    for sheet in sheets:
        # Check the header before loading, so that a large file without positions is refused at once.
        header = sheet.layout.header
        roles = {*named, *recognise(header, named), *(parse_header(text).quantity for text in header)}
        if not ("x" in roles or observed_columns(settings)):
            raise _no_position(header)
        table = replace(sheet.load(), source=f"{source}#{sheet.title}" if len(sheets) > 1 else source)
        tables += arrange(table, named, settings)
    return tables


def _recordings(
    tables: list[Table], file: str, settings: TableSettings, beside: Calibration
) -> list[Recording]:
    """Turn each table into a recording. `beside` is the calibration from any TOML files next to the file.

    If a table of very few rows cannot be read, such as the single row under a misspelt condition, it is left
    out with a warning.
    """
    recordings, left_out = list[Recording](), list[Finding]()

    def tracks() -> Iterator[Columns]:
        """Yield each recording's tracks as soon as it is read, so that they can be moved to disk."""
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
                lost = messages.rows_left_out(RowFault.UNREADABLE, size, table.data.index[0], error=error)
                left_out.extend(about(file, finding) for finding in (*table.findings, lost))

    spool_together(tracks())
    first, *others = recordings
    return [replace(first, warnings=(*first.warnings, *left_out)), *others]


def _recording(table: Table, name: str, settings: TableSettings, beside: Calibration) -> Recording:
    """Parse one table, and find its frames, tracks and units. Its warnings will begin with `name`."""
    if table.data.empty or not ("x" in table.headers or observed_columns(settings)):
        raise _no_position([] if table.data.empty else list(table.data.columns))
    points = read_points(table, settings)
    given, found = override_with_flags(beside, settings), with_pixel_size(points, table.calibration)
    # If the table has times, a given frame rate is checked against them in `count_frames`, and not here.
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
    # The column "wild" marks steps that are too long to be real. If the table already has it from an earlier
    # run, it is kept as it is, because the user may have corrected it.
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
    limit = f"The header of a file must be within its first {HEAD_ROWS} rows."
    if not headers:
        return InputError(f"holds no table of numbers, with a row for each cell and frame. {limit}")
    return InputError(
        f"has no column x. {list_columns(headers)} Give their roles, as in --columns t=1,x=2,y=3, or "
        f"analyse another quantity with --observable HEADER. {limit}"
    )
