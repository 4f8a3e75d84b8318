"""Telling quickly whether a file in a folder holds tracks.

A folder of inputs may also hold notes, labels and earlier results. Only the first rows of each file are read.
It counts as tracks if its header names a position, or if it is a long table of nothing but numbers.
"""

from pathlib import Path

from cellclassify.errors import InputError
from cellclassify.io.stores import table_parts
from cellclassify.io.tables import thresholds
from cellclassify.io.tables.formats.layout import (
    HEAD_ROWS,
    UNIT_BELOW,
    Layout,
    count_numbers,
    file_kind,
    find_layout,
    is_geff,
    text_layout,
    workbook_rows,
)
from cellclassify.io.tables.formats.opening import COMPRESSED_SUFFIXES, open_text
from cellclassify.io.tables.headers import named_columns, recognise
from cellclassify.settings.groups import TableSettings, observed_columns

_SUFFIXES = (
    ".csv",
    ".tsv",
    ".tab",
    ".txt",
    ".dat",
    ".xml",
    ".xls",
    ".xlsx",
    ".xlsm",
    ".parquet",
    ".pq",
    ".mdf",
)


def is_track_table(path: Path, settings: TableSettings | None = None) -> bool:
    """Tell from its first rows whether a file is meant as tracks.

    Parameters
    ----------
    path : Path
        A file, or a folder that may be a GEFF or a table in parts.
    settings : TableSettings, optional
        They may name its columns.

    Returns
    -------
    bool
        True also for a table that will fail to load, so that its failure is reported.

    Examples
    --------
    >>> is_track_table(Path("example_videos/simulated-1.truth.csv"))
    True
    """
    if is_geff(path):
        return True
    if parts := table_parts(path):
        return _holds_table(max(parts, key=lambda part: part.stat().st_size), settings, ".parquet")
    suffix = (path.with_suffix("") if path.suffix.lower() in COMPRESSED_SUFFIXES else path).suffix.lower()
    # Excel's lock files begin with ~$.
    if suffix not in _SUFFIXES or path.name.startswith("~$"):
        return False
    return _holds_table(path, settings, suffix)


def _holds_table(path: Path, settings: TableSettings | None, suffix: str) -> bool:
    """Whether a file's first rows look like tracks. If they cannot be read, its suffix decides."""
    settings = settings or TableSettings()
    named = named_columns(settings.columns)

    def score(row: list[str]) -> int:
        return len(recognise(row, named))

    try:
        kind = file_kind(path)
        if kind == "listing":
            return True
        if kind == "parquet":
            from cellclassify.io.tables.formats.sheets import parquet_headers

            layouts = [Layout(headers := parquet_headers(path), 0, [], (True, score(headers)))]
        elif kind == "workbook":
            layouts = [find_layout(rows, score, True) for rows in workbook_rows(path, HEAD_ROWS).values()]
        else:
            with open_text(path) as file:
                if kind == "xml":
                    start = file.read(4096)
                    return "<TrackMate" in start or "<Tracks" in start
                layouts = [text_layout(file, score, True)]
    except (InputError, OSError, UnicodeError):
        # A file that is clearly meant as a table is accepted, so that reading it reports the failure.
        return suffix not in (".txt", ".dat", ".xml", ".mdf")
    return any(_holds_tracks(layout, named, observed_columns(settings)) for layout in layouts)


def _holds_tracks(layout: Layout, named: dict[str, str], observed: tuple[str, ...]) -> bool:
    """Whether the header names a position, or the rows hold nothing but numbers."""
    if layout.is_too_wide and not layout.sample:
        return layout.delimiter != " "  # It is accepted, so that reading it reports the limit.
    if not layout.has_header:  # The table has no header, or one in a language that is not known.
        return len(layout.sample) >= thresholds.MIN_HEADERLESS_ROWS and all(
            count_numbers(row) == len(row) > 1 for row in layout.sample
        )
    if layout.delimiter == " " and not any(count_numbers(row) > 1 for row in layout.sample[:5]):
        return False  # This is prose that happens to contain a word such as "time".
    roles = recognise(layout.header, named) | set(named)
    if roles & {"t", "frame"}:
        names = {text.partition(UNIT_BELOW)[0] for text in layout.header}
        return bool(roles & {"x", "y"} or (roles | names) & set(observed))
    return {"x", "y"} <= roles
