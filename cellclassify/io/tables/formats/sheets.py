"""Loading text files, workbooks, Parquet files and pandas tables as plain sheets of cells.

A sheet is a DataFrame with one row of unique headers. The rows of a text file or workbook keep their numbers
in the file, so that messages can point to them. `layout` says where the header and the data are. Text is
parsed in chunks, so that a malformed file is refused before it fills the memory.
"""

import re
import warnings
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any, TextIO
from urllib.parse import unquote

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.errors import InputError, missing_extra
from cellclassify.io.stores import PARQUET_SUFFIXES, table_parts
from cellclassify.io.tables.formats.layout import (
    HEAD_CHARACTERS,
    HEAD_ROWS,
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_WORKBOOK_CELLS,
    Layout,
    Score,
    count_numbers,
    damage_reported,
    errors_named,
    file_kind,
    find_layout,
    text_layout,
    workbook_rows,
)
from cellclassify.io.tables.formats.opening import check_unpacked_size, open_text
from cellclassify.io.tables.headers import TEXT_NAMES, parse_header, with_names_above
from cellclassify.io.tables.numbers import MISSING
from cellclassify.io.tables.table import are_few

_CELLS_AT_ONCE = 2_000_000  # This many cells are parsed between two checks of the size.
# This many rows are searched for a header that comes too late, so that the error can name that cause.
_LATE_HEADER_ROWS = 10_000
_NO_HEADER = (
    f"has no header within the limit of its first {HEAD_ROWS} rows. Delete the notes above the table."
)


def read_sheets(
    path: Path, score: Score, *, numeric: bool, too_long: list[int] | None = None
) -> dict[str, pd.DataFrame]:
    """Read the table of each sheet, indexed by the row numbers in the file. A text file has one unnamed
    sheet.

    Empty cells become missing values. Unless `numeric`, all other cells stay text. A row with more values
    than the header has names is an error. If the caller passes the list `too_long`, a few such rows are left
    out instead, and their numbers are added to it.
    """
    if file_kind(path) != "workbook":
        size = check_unpacked_size(path)
        with open_text(path) as file:
            layout = text_layout(file, score, numeric)
            if numeric:
                check_layout(layout, file, score)
            table, long_rows = _read_text(file, layout, numeric, size)
        if long_rows and (too_long is None or not are_few(len(long_rows), len(table))):
            raise InputError(
                f"line {min(long_rows)} has more values than the header has names. Give every column a "
                "name, and separate columns by semicolons or tabs if values hold commas."
            )
        if too_long is not None:
            too_long += long_rows
        return {"": _tidy(table, layout)}
    sheets = {}
    book = workbook_rows(path)
    for name, rows in book.items():
        layout = find_layout(rows[:HEAD_ROWS], score, numeric)
        width = len(layout.header)
        _check_size(len(rows) * width, MAX_WORKBOOK_CELLS)
        cells = [row[:width] + [""] * (width - len(row)) for row in rows[layout.first_row :]]
        table = pd.DataFrame(cells, pd.RangeIndex(len(cells)) + layout.first_row + 1, range(width), object)
        sheets[name] = _tidy(table.where(table != ""), layout)
    if (
        numeric
        and all(sheet.empty for sheet in sheets.values())
        and any(rows[HEAD_ROWS:] for rows in book.values())
    ):
        raise InputError(_NO_HEADER)
    return sheets


def check_layout(layout: Layout, file: TextIO, score: Score) -> None:
    """Refuse a table that is beyond one of the limits, or whose names do not match its columns."""
    if layout.is_too_wide and not layout.sample:
        raise InputError(f"holds no table within the limit of {MAX_COLUMNS:,} columns. Split it up.")
    if layout.rank[1] < 2:  # The first rows name hardly any known column, so the header may be further down.
        file.seek(0)
        lines = file.read(HEAD_CHARACTERS).split("\n")[HEAD_ROWS:_LATE_HEADER_ROWS]
        later = (re.split("[\t;, ]", line.strip('"# ,;\t'))[:20] for line in lines)
        if any(row[0][:1].isalpha() and score(row) >= 2 for row in later):
            raise InputError(_NO_HEADER)
    widths = [len(row) for row in layout.sample if layout.delimiter == " " and count_numbers(row)]
    if widths and max(widths) < len(layout.header):
        raise InputError(
            f"its header has {len(layout.header)} words over {max(widths)} columns. Separate the columns by "
            "tabs or commas, or take the spaces out of their names."
        )


def _read_text(file: TextIO, layout: Layout, numeric: bool, size: int) -> tuple[pd.DataFrame, list[int]]:
    """Return the rows that fit under the header, and the numbers of the rows that are too long."""
    if not layout.header:
        return pd.DataFrame(), []
    file.seek(0)
    for _ in range(layout.first_row):
        file.readline()
    width = max(map(len, [layout.header, *layout.sample])) + 1
    # If any number holds a comma, "1.234" may mean 1234. The cells then stay text, and `numbers` decides.
    all_text = not numeric or any(re.search(r"\d,\d", cell) for row in layout.sample for cell in row)
    texts = [column for column, text in enumerate(layout.header) if parse_header(text).name in TEXT_NAMES]
    missing = ["nan", *MISSING] if numeric else [""]
    chunks: list[pd.DataFrame] = []
    overflows: list[NDArray[np.bool_]] = []
    try:
        # pandas reports the lines that it skips only through a warning.
        with warnings.catch_warnings(record=True, action="always") as caught:
            for chunk in pd.read_csv(
                file,
                sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
                header=None,
                names=range(width),
                dtype=object if all_text else dict.fromkeys(texts, object),
                keep_default_na=False,
                na_values={column: [""] if column in texts else missing for column in range(width)},
                skipinitialspace=True,
                skip_blank_lines=False,
                on_bad_lines="warn",
                low_memory=False,
                chunksize=max(_CELLS_AT_ONCE // width, 1),
            ):
                _check_size((len(chunks) + 1) * chunk.size, 5 * _CELLS_AT_ONCE + 2 * size)
                # If the first row is far too long, pandas turns its extra cells into an index.
                is_shifted = not isinstance(chunk.index, pd.RangeIndex)
                overflows.append(
                    chunk.iloc[:, len(layout.header) :].notna().any(axis=1).to_numpy() | is_shifted
                )
                chunks.append(chunk.iloc[:, : len(layout.header)])
    except (ValueError, OverflowError) as error:
        if isinstance(error, UnicodeError):
            raise
        cause = re.sub(r"(?<=line )\d+", lambda line: str(int(line[0]) + layout.first_row), str(error))
        raise InputError(
            f"its rows do not form a table ({cause.rpartition('error: ')[2].strip():.100}). "
            "Look for a stray quote or separator."
        ) from None
    if not chunks:
        return pd.DataFrame(columns=range(len(layout.header))), []
    table, overflow = pd.concat(chunks, ignore_index=True), np.concatenate(overflows)
    skipped = [
        int(line) for warning in caught for line in re.findall(r"Skipping line (\d+)", str(warning.message))
    ]
    lines = np.arange(1, len(table) + len(skipped) + 1)
    table.index = pd.Index(lines[~np.isin(lines, skipped)][: len(table)] + layout.first_row)
    long_rows = [*table.index[overflow], *(line + layout.first_row for line in skipped)]
    return (table[~overflow] if long_rows else table), long_rows


def _check_size(cells: int, limit: int) -> None:
    """Refuse a table with too many cells.

    Short rows are padded to the width of the header, so even a small file could fill the memory.
    """
    if cells > limit:
        raise InputError(
            f"is a huge table of mostly empty cells, over the limit of {limit:,} for a file of its size. "
            "Delete its unused rows and columns."
        )


def _tidy(table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """The table with its headers, and without its blank rows."""
    return table.set_axis(unique_headers(layout.header), axis=1).dropna(how="all")


def unique_headers(headers: Iterable[object]) -> list[str]:
    """Make repeated headers unique by adding trailing spaces, so that they still parse as the same name."""
    seen: dict[str, int] = {}
    unique = []
    for header in headers:
        text = str(header).strip().lstrip("#").strip()
        seen[text] = seen.get(text, -1) + 1
        unique.append(text + " " * seen[text])
    return unique


def flatten(table: pd.DataFrame) -> pd.DataFrame:
    """Bring a pandas table into the form that a file would have, with one row of headers and any named index
    as columns.
    """
    if table.columns.nlevels > 1:
        table = _with_one_header(table)
    # trackpy keeps the frame both as the index and as a column.
    levels = [level for level in table.index.names if level is not None and level not in table.columns]
    table = table.reset_index(levels or None, drop=not levels).reset_index(drop=True)
    table = table.set_axis(unique_headers(table.columns), axis=1)
    return table.drop(columns=[header for header, column in table.items() if _is_nested(column)])


def _with_one_header(table: pd.DataFrame) -> pd.DataFrame:
    """Merge several levels of headers into one.

    Each level is treated like a row of a CSV file, with the name of the level in its first cell.
    """
    rows = [
        [str(name or ""), *map(str, table.columns.get_level_values(level))]
        for level, name in enumerate(table.columns.names)
    ]
    first, *headers = with_names_above(rows[-1], rows[:-1])
    table = table.set_axis(headers, axis=1)
    return table.rename_axis(first) if first == "frame" and table.index.names == [None] else table


def _is_nested(column: pd.Series) -> bool:
    """Whether its cells are lists or arrays, such as outlines."""
    return column.dtype == object and not all(isinstance(cell, Hashable) for cell in column.dropna()[:100])


def read_parquet(path: Path) -> pd.DataFrame:
    """Read a Parquet file, after checking its declared size."""
    with damage_reported("Parquet file"), path.open("rb") as file:
        parquet = _open_parquet(file)
        n_rows, n_columns = parquet.metadata.num_rows, parquet.metadata.num_columns
        if n_columns > MAX_COLUMNS or n_rows * n_columns > MAX_CELLS:
            raise InputError(
                f"has {n_rows:,} rows of {n_columns:,} columns, and the limits are {MAX_COLUMNS:,} columns "
                f"and {MAX_CELLS:,} cells. Split it up."
            )
        return flatten(parquet.read(use_threads=False).to_pandas(use_threads=False))


def read_parts(folder: Path, score: Score) -> pd.DataFrame:
    """Join the parts of a table that was saved as a folder. A subfolder such as well=A1 adds a column."""
    from natsort import natsorted

    sheets: list[pd.DataFrame] = []
    for path in natsorted(table_parts(folder)):
        if not path.stat().st_size and path.suffix not in PARQUET_SUFFIXES:
            continue  # Spark writes an empty file for a part without rows.
        with errors_named(f"its part {path.name}"):
            is_parquet = file_kind(path) == "parquet"
            sheet = (
                read_parquet(path)
                if is_parquet
                else next(iter(read_sheets(path, score, numeric=True).values()))
            )
        keys = (unquote(name).partition("=") for name in path.relative_to(folder).parts[:-1])
        sheet = sheet.assign(**{key: value for key, _, value in keys if key not in sheet})
        if sheets and set(sheet.columns) != set(sheets[0].columns):
            raise InputError(f"its part {path.name} has other columns than the first. Save the table again.")
        sheets.append(sheet)
        if sum(sheet.size for sheet in sheets) > MAX_CELLS:
            raise InputError(f"has more than the limit of {MAX_CELLS:,} cells. Split it up.")
    return pd.concat([sheet for sheet in sheets if len(sheet)] or [pd.DataFrame()], ignore_index=True)


def parquet_headers(path: Path) -> list[str]:
    """The headers that `read_parquet` would give, without reading any rows."""
    with damage_reported("Parquet file"), path.open("rb") as file:
        schema = _open_parquet(file).schema_arrow
        return list(flatten(schema.empty_table().to_pandas(use_threads=False)).columns)


def _open_parquet(file: Any) -> Any:
    """Open the file with pyarrow, which at first reads only its metadata."""
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise missing_extra("Reading Parquet", "parquet") from None
    return ParquetFile(file)
