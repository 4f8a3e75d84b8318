"""A quick look at a file in a folder, to tell tracks from notes, labels and earlier results."""

from pathlib import Path

from cellclassify.errors import InputError
from cellclassify.io.tables.roles import named_columns, recognise
from cellclassify.io.tables.rows import (
    HEAD_ROWS,
    UNIT_BELOW,
    Layout,
    count_numbers,
    file_kind,
    find_layout,
    is_geff,
    open_text,
    text_layout,
    workbook_rows,
)
from cellclassify.settings.tables import TableSettings, observed_columns

_FEWEST_BARE_ROWS = 20  # without a known header, a shorter table is more likely a summary
_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xml", ".xls", ".xlsx", ".xlsm", ".parquet", ".pq")


def is_track_table(path: Path, settings: TableSettings | None = None) -> bool:
    """Tell from its first rows whether a file is meant as tracks.

    Parameters
    ----------
    path : Path
        A file, or a folder that may be a GEFF.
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
    if path.suffix.lower() not in _SUFFIXES or path.name.startswith("~$"):  # Excel's lock files
        return False
    settings = settings or TableSettings()
    named = named_columns(settings.columns)

    def score(row: list[str]) -> int:
        return len(recognise(row, named))

    try:
        kind = file_kind(path)
        if kind == "parquet":
            from cellclassify.io.tables.frames import parquet_headers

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
        return path.suffix.lower() not in (".txt", ".dat", ".xml")  # so that its failure is reported
    return any(_holds_tracks(layout, named, observed_columns(settings)) for layout in layouts)


def _holds_tracks(layout: Layout, named: dict[str, str], observed: tuple[str, ...]) -> bool:
    """Whether the header names a position, or the rows are bare numbers."""
    if layout.is_too_wide and not layout.sample:
        return layout.delimiter != " "  # so that the limit is reported
    if not layout.has_header:  # bare numbers, or names in another language
        return len(layout.sample) >= _FEWEST_BARE_ROWS and all(
            count_numbers(row) == len(row) > 1 for row in layout.sample
        )
    if layout.delimiter == " " and not any(count_numbers(row) > 1 for row in layout.sample[:5]):
        return False  # prose
    roles = recognise(layout.header, named) | set(named)
    if roles & {"t", "frame"}:
        names = {text.partition(UNIT_BELOW)[0] for text in layout.header}
        return bool(roles & {"x", "y"} or (roles | names) & set(observed))
    return {"x", "y"} <= roles
