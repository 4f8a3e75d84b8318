"""Text files and workbooks as plain tables, however they were saved."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

import pandas as pd

from cellclassify.errors import InputError
from cellclassify.tables.headers import TEXT_NAMES, parse_header
from cellclassify.tables.numbers import MISSING
from cellclassify.tables.rows import (
    HEAD_ROWS,
    MAX_WORKBOOK_CELLS,
    Layout,
    Score,
    file_kind,
    find_layout,
    open_text,
    text_layout,
    workbook_rows,
)

_CELLS_AT_ONCE = 2_000_000


def read_sheets(path: Path, score: Score, *, numeric: bool) -> dict[str, pd.DataFrame]:
    """Each sheet's table, indexed by the number of its row in the file. Text has one sheet, without a name.

    Empty cells are missing values. Unless `numeric`, all else is text.
    """
    if file_kind(path) != "workbook":
        with open_text(path) as file:
            layout = text_layout(file, score, numeric)
            return {"": _tidy(_read_text(file, layout, numeric, path.stat().st_size), layout)}
    sheets = {}
    for name, rows in workbook_rows(path).items():
        layout = find_layout(rows[:HEAD_ROWS], score, numeric)
        width = len(layout.header)
        _check_size(len(rows) * width, MAX_WORKBOOK_CELLS)
        cells = [row[:width] + [""] * (width - len(row)) for row in rows[layout.first_row :]]
        table = pd.DataFrame(cells, columns=range(width), dtype=object)
        sheets[name] = _tidy(table.where(table != ""), layout)
    return sheets


def _read_text(file: TextIO, layout: Layout, numeric: bool, size: int) -> pd.DataFrame:
    if not layout.header:
        return pd.DataFrame()
    file.seek(0)
    for _ in range(layout.first_row):
        file.readline()
    width = max(map(len, [layout.header, *layout.sample])) + 1
    # Where numbers hold commas, "1.234" may be a thousand, which is for `numbers` to decide.
    all_text = not numeric or any(re.search(r"\d,\d", cell) for row in layout.sample for cell in row)
    texts = [column for column, text in enumerate(layout.header) if parse_header(text).name in TEXT_NAMES]
    missing = ["nan", *MISSING] if numeric else [""]
    chunks: list[pd.DataFrame] = []
    try:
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
            low_memory=False,
            chunksize=max(_CELLS_AT_ONCE // width, 1),
        ):
            _check_size((len(chunks) + 1) * chunk.size, 5 * _CELLS_AT_ONCE + 2 * size)
            _check_width(chunk.iloc[:, len(layout.header) :], layout)
            chunks.append(chunk.iloc[:, : len(layout.header)])
    except (ValueError, OverflowError) as error:
        if isinstance(error, UnicodeError):
            raise
        cause = re.sub(r"(?<=line )\d+", lambda line: str(int(line[0]) + layout.first_row), str(error))
        raise InputError(
            f"its rows do not form a table ({cause.rpartition('error: ')[2].strip():.100}). "
            "Look for a stray quote or separator."
        ) from None
    return pd.concat(chunks, ignore_index=True) if chunks else pd.DataFrame(columns=range(len(layout.header)))


def _check_size(cells: int, limit: int) -> None:
    if cells > limit:
        raise InputError("is a huge table of mostly empty cells. Delete its unused rows and columns.")


def _check_width(surplus: pd.DataFrame, layout: Layout) -> None:
    too_long = surplus.notna().any(axis=1).to_numpy()
    if too_long.any() or not isinstance(surplus.index, pd.RangeIndex):
        line = surplus.index[too_long.argmax()] if isinstance(surplus.index, pd.RangeIndex) else 0
        raise InputError(
            f"line {line + layout.first_row + 1} has more values than the header has names. Give every "
            "column a name, and separate columns by semicolons or tabs if values hold commas."
        )


def _tidy(table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    table.index = pd.RangeIndex(len(table)) + layout.first_row + 1
    table.columns = unique_headers(layout.header)
    return table.dropna(how="all")


def unique_headers(headers: Iterable[object]) -> list[str]:
    """Repeats are set apart by trailing spaces, so that they still read as the same name."""
    seen: dict[str, int] = {}
    unique = []
    for header in headers:
        text = str(header).strip().lstrip("#").strip()
        seen[text] = seen.get(text, -1) + 1
        unique.append(text + " " * seen[text])
    return unique
