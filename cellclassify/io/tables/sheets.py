"""Text files and workbooks as plain tables, however they were saved."""

import re
import warnings
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.errors import InputError
from cellclassify.io.tables.headers import TEXT_NAMES, parse_header
from cellclassify.io.tables.numbers import MISSING
from cellclassify.io.tables.rows import (
    HEAD_ROWS,
    MAX_COLUMNS,
    MAX_WORKBOOK_CELLS,
    Layout,
    Score,
    count_numbers,
    file_kind,
    find_layout,
    open_text,
    text_layout,
    workbook_rows,
)
from cellclassify.io.tables.table import are_few

_CELLS_AT_ONCE = 2_000_000  # that are parsed between two checks of the size
_LOOK_ON = 10_000  # rows within which a header that comes too late is recognised as the cause
_NO_HEADER = (
    f"has no header within the limit of its first {HEAD_ROWS} rows. Delete the notes above the table."
)


def read_sheets(
    path: Path, score: Score, *, numeric: bool, too_long: list[int] | None = None
) -> dict[str, pd.DataFrame]:
    """Each sheet's table, indexed by the number of its row in the file. Text has one sheet, without a name.

    Empty cells are missing values. Unless `numeric`, all else is text. A row with more values than the header
    is an error, except that a few are left out if there is a list, `too_long`, to put their numbers in.
    """
    if file_kind(path) != "workbook":
        with open_text(path) as file:
            layout = text_layout(file, score, numeric)
            if numeric:
                _check_layout(layout, file, score)
            table, odd = _read_text(file, layout, numeric, path.stat().st_size)
        if odd and (too_long is None or not are_few(len(odd), len(table))):
            raise InputError(
                f"line {min(odd)} has more values than the header has names. Give every column a name, and "
                "separate columns by semicolons or tabs if values hold commas."
            )
        if too_long is not None:
            too_long += odd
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


def _check_layout(layout: Layout, file: TextIO, score: Score) -> None:
    """Name the limit that hid the table, and refuse names that cannot be matched to columns."""
    if layout.is_too_wide and not layout.sample:
        raise InputError(f"holds no table within the limit of {MAX_COLUMNS:,} columns. Split it up.")
    file.seek(0)
    # Where the first rows name hardly anything, a header further down is the likelier cause.
    later = (re.split("[\t;, ]", line.strip('"# ,;\t\n'))[:20] for line in islice(file, HEAD_ROWS, _LOOK_ON))
    if layout.rank[1] < 2 and any(row[0][:1].isalpha() and score(row) >= 2 for row in later):
        raise InputError(_NO_HEADER)
    widths = [len(row) for row in layout.sample if layout.delimiter == " " and count_numbers(row)]
    if widths and max(widths) < len(layout.header):
        raise InputError(
            f"its header has {len(layout.header)} words over {max(widths)} columns. Separate the columns by "
            "tabs or commas, or take the spaces out of their names."
        )


def _read_text(file: TextIO, layout: Layout, numeric: bool, size: int) -> tuple[pd.DataFrame, list[int]]:
    """The rows that fit under the header, and the numbers of the others."""
    if not layout.header:
        return pd.DataFrame(), []
    file.seek(0)
    for _ in range(layout.first_row):
        file.readline()
    width = max(map(len, [layout.header, *layout.sample])) + 1
    # Where numbers hold commas, "1.234" may be a thousand, which is for `numbers` to decide.
    all_text = not numeric or any(re.search(r"\d,\d", cell) for row in layout.sample for cell in row)
    texts = [column for column, text in enumerate(layout.header) if parse_header(text).name in TEXT_NAMES]
    missing = ["nan", *MISSING] if numeric else [""]
    chunks: list[pd.DataFrame] = []
    overflows: list[NDArray[np.bool_]] = []
    try:
        # pandas tells of the lines that it skips only by a warning.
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
                is_shifted = not isinstance(chunk.index, pd.RangeIndex)  # by a first row that is far too long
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
    odd = [*table.index[overflow], *(line + layout.first_row for line in skipped)]
    return (table[~overflow] if odd else table), odd


def _check_size(cells: int, limit: int) -> None:
    """Short rows are padded to the header's width, so a small file could fill the memory."""
    if cells > limit:
        raise InputError(
            f"is a huge table of mostly empty cells, over the limit of {limit:,} for a file of its size. "
            "Delete its unused rows and columns."
        )


def _tidy(table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """The table with its headers, and without its blank rows."""
    return table.set_axis(unique_headers(layout.header), axis=1).dropna(how="all")


def unique_headers(headers: Iterable[object]) -> list[str]:
    """Repeats are set apart by trailing spaces, so that they still read as the same name."""
    seen: dict[str, int] = {}
    unique = []
    for header in headers:
        text = str(header).strip().lstrip("#").strip()
        seen[text] = seen.get(text, -1) + 1
        unique.append(text + " " * seen[text])
    return unique
