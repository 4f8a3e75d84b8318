"""Telling quickly whether a file in a folder holds tracks.

A folder of inputs may also hold notes, labels and earlier results. Only the first rows of each file are read.
A file counts as a track table if its header names a position, or if it is a long table of nothing but
numbers.
"""

from pathlib import Path

from cellclassify.errors import InputError
from cellclassify.io.stores import PARQUET_SUFFIXES, is_geff, table_parts
from cellclassify.io.tables.formats.layout import (
    HEAD_ROWS,
    UNIT_BELOW,
    Layout,
    count_numbers,
    find_layout,
    text_layout,
)
from cellclassify.io.tables.formats.opening import COMPRESSED_SUFFIXES, file_kind
from cellclassify.io.tables.formats.plugins import is_listing
from cellclassify.io.tables.formats.sheets import parquet_headers, workbook_rows
from cellclassify.io.tables.formats.trackmate import is_trackmate
from cellclassify.io.tables.headers import header_score, named_columns, recognise
from cellclassify.settings.groups import TableSettings, observed_columns

_TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".xls", ".xlsx", ".xlsm", *PARQUET_SUFFIXES)
_GENERIC_SUFFIXES = (".txt", ".dat", ".xml", ".mdf")  # Many other kinds of file have these too.
_MIN_HEADERLESS_ROWS = 20  # A shorter table of bare numbers is more likely to be a summary than tracks.


def is_track_table(path: Path, settings: TableSettings | None = None) -> bool:
    """Whether a file, a GEFF or a folder of parts is meant as tracks. The settings may name its columns.

    That includes a table that will fail to load, so that its failure is reported.
    """
    if is_geff(path):
        return True
    suffix = (path.with_suffix("") if path.suffix.lower() in COMPRESSED_SUFFIXES else path).suffix.lower()
    if parts := table_parts(path):
        path, suffix = max(parts, key=lambda part: part.stat().st_size), ".parquet"
    # Excel's lock files begin with ~$.
    if suffix not in (*_TABLE_SUFFIXES, *_GENERIC_SUFFIXES) or path.name.startswith("~$"):
        return False
    settings = settings or TableSettings()
    score = header_score(named := named_columns(settings.columns))
    try:
        kind = file_kind(path)
        if kind == "parquet":
            layouts = [Layout(headers := parquet_headers(path), 0, [], (True, score(headers)))]
        elif kind == "workbook":
            layouts = [find_layout(rows, score, True) for rows in workbook_rows(path, HEAD_ROWS).values()]
        elif kind == "xml":
            return is_trackmate(path)
        elif is_listing(path):
            return True
        else:
            layouts = [text_layout(path, score, True)]
    except (InputError, OSError, UnicodeError):
        return suffix in _TABLE_SUFFIXES
    return any(_holds_tracks(layout, named, observed_columns(settings)) for layout in layouts)


def _holds_tracks(layout: Layout, named: dict[str, str], observed: tuple[str, ...]) -> bool:
    """Whether the header names a position, or the rows hold nothing but numbers."""
    if layout.is_too_wide:
        return layout.delimiter != " "  # It is accepted, so that reading it reports the limit.
    if not layout.has_header:  # The table has no header, or one in a language that is not known.
        is_numeric = all(count_numbers(row) == len(row) > 1 for row in layout.sample)
        return is_numeric and len(layout.sample) >= _MIN_HEADERLESS_ROWS
    if layout.delimiter == " " and not any(count_numbers(row) > 1 for row in layout.sample[:5]):
        return False  # This is prose that happens to contain a word such as "time".
    roles = recognise(layout.header, named) | set(named)
    if roles & {"t", "frame"}:
        names = {text.partition(UNIT_BELOW)[0] for text in layout.header}
        return bool(roles & {"x", "y"} or (roles | names) & set(observed))
    return {"x", "y"} <= roles
