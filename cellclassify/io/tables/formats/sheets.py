"""Loading text files, workbooks, Parquet files and pandas tables as plain sheets of cells.

A sheet is a DataFrame with one row of unique headers. The rows of a text file or workbook keep their numbers
in the file, so that messages can point to them. Large files are read piece by piece and their numeric columns
are moved to temporary files (see `spool`), so that neither a long table nor a malformed one fills the memory.
"""

import re
import warnings
import zipfile
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO
from urllib.parse import unquote

import numpy as np
import pandas as pd

from cellclassify import spool
from cellclassify.errors import InputError, missing_extra
from cellclassify.io.stores import PARQUET_SUFFIXES, table_parts
from cellclassify.io.tables.formats.layout import (
    HEAD_ROWS,
    MAX_COLUMNS,
    NO_HEADER,
    Layout,
    Row,
    check_layout,
    find_layout,
    text_layout,
)
from cellclassify.io.tables.formats.opening import (
    check_cells,
    check_unpacked_size,
    damage_reported,
    errors_named,
    file_kind,
    most_unpacked,
    open_text,
)
from cellclassify.io.tables.headers import TEXT_NAMES, Score, parse_header, with_names_above
from cellclassify.io.tables.numbers import MISSING
from cellclassify.io.tables.table import are_few
from cellclassify.qc import Finding
from cellclassify.qc.messages import tables as messages

_MAX_WORKBOOK_BYTES = 2**30  # This limit applies to the unpacked size.
_MAX_WORKBOOK_CELLS = 20_000_000
_EXCEL_ROWS = 2**20  # A sheet cannot have more rows than this.
_CELLS_AT_ONCE = 1_000_000  # This many cells are parsed between two checks of the size.


def read_text(
    path: Path, layout: Layout, numeric: bool, findings: list[Finding] | None = None
) -> pd.DataFrame:
    """Read a text file. Empty cells become missing values. Unless `numeric`, all other cells stay text.

    A row with more values than the header has names is an error. If the caller collects `findings`, a few
    such rows are left out with a warning instead.
    """
    size, long_rows = check_unpacked_size(path), list[int]()
    if not layout.header:
        return pd.DataFrame()
    try:
        with open_text(path) as file:
            sheet = _join(_chunks(file, layout, numeric, size, long_rows))
    except UnicodeError:
        raise
    except (ValueError, OverflowError) as error:
        cause = re.sub(r"(?<=line )\d+", lambda line: str(int(line[0]) + layout.first_row), str(error))
        raise InputError(
            f"its rows do not form a table ({cause.rpartition('error: ')[2].strip():.100}). "
            "Look for a stray quote or separator."
        ) from None
    if long_rows:
        if findings is None or not are_few(len(long_rows), len(sheet)):
            raise InputError(
                f"line {min(long_rows)} has more values than the header has names. Give every column a "
                "name, and separate columns by semicolons or tabs if values hold commas."
            )
        findings.append(messages.rows_left_out("too_long", len(long_rows), row=min(long_rows)))
    return sheet.set_axis(_unique(layout.header), axis=1) if len(sheet.columns) else sheet


def _chunks(
    file: TextIO, layout: Layout, numeric: bool, size: int, long_rows: list[int]
) -> Iterator[pd.DataFrame]:
    """Yield the filled rows that fit under the header, and add the numbers of longer ones to `long_rows`."""
    for _ in range(layout.first_row):
        file.readline()
    n_names, width = len(layout.header), max(map(len, [layout.header, *layout.sample])) + 1
    # If any number holds a comma, "1.234" may mean 1234. The cells then stay text, and `numbers` decides.
    all_text = not numeric or re.search(r"\d,\d", " ".join(chain.from_iterable(layout.sample)))
    texts = [column for column, text in enumerate(layout.header) if parse_header(text).name in TEXT_NAMES]
    missing, last_line = ["nan", *MISSING] if numeric else [""], layout.first_row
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
            reports = " ".join(str(warning.message) for warning in caught)
            skipped = [layout.first_row + int(line) for line in re.findall(r"Skipping line (\d+)", reports)]
            caught.clear()
            # If the first row is far too long, pandas turns its extra cells into an index.
            is_shifted = not isinstance(chunk.index, pd.RangeIndex)
            lines = last_line + 1 + np.arange(len(chunk) + len(skipped))
            chunk.index, last_line = lines[~np.isin(lines, skipped)][: len(chunk)], last_line + len(lines)
            _check_padding(last_line * width, 10 * _CELLS_AT_ONCE + 2 * size)
            is_filled = chunk.notna().to_numpy()
            is_long = is_filled[:, n_names:].any(axis=1) | is_shifted
            long_rows += [*skipped, *chunk.index[is_long]]
            is_kept = is_filled.any(axis=1) & ~is_long
            yield chunk.iloc[slice(None) if is_kept.all() else is_kept, :n_names]


def _check_padding(cells: int, limit: int) -> None:
    """Refuse a table that would fill the memory once its short rows are padded to the header's width."""
    if cells > limit:
        raise InputError(
            f"is a huge table of mostly empty cells, over the limit of {limit:,} for a file of its size. "
            "Delete its unused rows and columns."
        )


def _join(chunks: Iterator[pd.DataFrame]) -> pd.DataFrame:
    """Join chunks of rows that have the same columns. Each stretch of one numeric type is spooled."""
    first_two = list(islice(chunks, 2))
    if len(first_two) < 2:
        return first_two[0] if first_two else pd.DataFrame()
    index, types = spool.Spool(), dict[Hashable, Any]()
    stretches = defaultdict[Hashable, list[Any]](list)
    for chunk in chain(first_two, chunks):
        check_cells((len(index) + len(chunk)) * len(chunk.columns))
        index.append(chunk.index.to_numpy())
        for name, column in chunk.items():
            if not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"):
                stretches[name].append(column.copy())  # A view would keep the whole chunk in memory.
            elif types.get(name) is column.dtype:
                stretches[name][-1].append(column.to_numpy(copy=True))
            else:
                stretches[name].append(numbers := spool.Spool())
                numbers.append(column.to_numpy(copy=True))
            types[name] = column.dtype
    columns = {}
    for name in list(stretches):
        parts = [one.finish() if isinstance(one, spool.Spool) else one for one in stretches.pop(name)]
        series = [pd.Series(part, copy=False) for part in parts]
        columns[name] = (
            pd.concat(series, ignore_index=True) if series[1:] else series[0].reset_index(drop=True)
        )
    return pd.DataFrame(columns, copy=False).set_axis(pd.Index(index.finish(), copy=False))


def _unique(headers: Iterable[object]) -> list[str]:
    """Make repeated headers unique by adding trailing spaces, so that they still parse as the same name."""
    seen, unique = Counter[str](), []
    for header in headers:
        text = str(header).strip().lstrip("#").strip()
        unique.append(text + " " * seen[text])
        seen[text] += 1
    return unique


def read_workbook(path: Path, score: Score, numeric: bool) -> dict[str, pd.DataFrame]:
    """Read the table of each sheet as text. Empty cells become missing values."""
    book, sheets = workbook_rows(path), {}
    for name, rows in book.items():
        layout = find_layout(rows[:HEAD_ROWS], score, numeric)
        width = len(layout.header)
        _check_padding(len(rows) * width, _MAX_WORKBOOK_CELLS)
        cells = [row[:width] + [""] * (width - len(row)) for row in rows[layout.first_row :]]
        lines = pd.RangeIndex(len(cells)) + layout.first_row + 1
        table = pd.DataFrame(cells, lines, _unique(layout.header), object)
        sheets[name] = table.where(table != "").dropna(how="all")
    is_long = any(len(rows) > HEAD_ROWS for rows in book.values())
    if numeric and is_long and all(sheet.empty for sheet in sheets.values()):
        raise InputError(NO_HEADER)
    return sheets


def workbook_rows(path: Path, limit: int | None = None) -> dict[str, list[Row]]:
    """The rows of each visible sheet, up to `limit`, as text."""
    import openpyxl

    with path.open("rb") as file, damage_reported(".xlsx workbook"):
        unpacked = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
        if unpacked > (most := min(_MAX_WORKBOOK_BYTES, most_unpacked(path))):
            raise InputError(
                f"would unpack to {unpacked >> 20} MB, and the limit for a workbook of its size is "
                f"{most >> 20} MB. Save it as CSV."
            )
        book, cells = dict[str, list[Row]](), 0
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # The size that the sheet declares may be wrong.
            rows = book[sheet.title] = []
            for row in islice(sheet.iter_rows(values_only=True), limit):
                rows.append(["" if cell is None else str(cell).strip() for cell in row])
                cells += len(row)
                if cells > _MAX_WORKBOOK_CELLS or len(rows) > _EXCEL_ROWS:
                    raise InputError(
                        f"has too many cells: the limits for a workbook are {_MAX_WORKBOOK_CELLS:,} cells "
                        f"and {_EXCEL_ROWS:,} rows. Save it as CSV."
                    )
        return book


def flatten(table: pd.DataFrame) -> pd.DataFrame:
    """Give a pandas table the form of a file, with one row of headers and any named index as columns."""
    if table.columns.nlevels > 1:
        # Each level is treated like a row of a CSV file, with the name of the level in its first cell.
        *above, last = (
            [str(name or ""), *map(str, table.columns.get_level_values(level))]
            for level, name in enumerate(table.columns.names)
        )
        first, *headers = with_names_above(last, above)
        table = table.set_axis(headers, axis=1)
        table = table.rename_axis(first) if first == "frame" and table.index.names == [None] else table
    # trackpy keeps the frame both as the index and as a column.
    levels = [level for level in table.index.names if level is not None and level not in table.columns]
    table = table.reset_index(levels or None, drop=not levels).reset_index(drop=True)
    table = table.set_axis(_unique(table.columns), axis=1)
    nested = [  # The cells of these columns are lists or arrays, such as outlines.
        header
        for header, column in table.items()
        if column.dtype == object and not all(isinstance(cell, Hashable) for cell in column.dropna()[:100])
    ]
    return table.drop(columns=nested)


def read_parquet(path: Path) -> pd.DataFrame:
    """Read a Parquet file, after checking its declared size."""
    with damage_reported("Parquet file"), path.open("rb") as file:
        parquet = _open_parquet(file)
        n_rows, n_columns = parquet.metadata.num_rows, parquet.metadata.num_columns
        if n_columns > MAX_COLUMNS:
            raise InputError(f"has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. Split it up.")
        check_cells(n_rows * n_columns)
        table = _spool_columns(parquet) if n_rows > spool.MOST_ROWS else parquet.read(use_threads=False)
        return flatten(table.to_pandas(use_threads=False, split_blocks=True))


def _spool_columns(parquet: Any) -> Any:
    """Read a long file one column at a time, into an Arrow table whose numbers are spooled."""
    import pyarrow as pa

    columns, names = [], parquet.schema_arrow.names
    for place, name in enumerate(names):
        column = parquet.read([name], use_threads=False).column(names[:place].count(name))
        if pa.types.is_floating(column.type) or (pa.types.is_integer(column.type) and not column.null_count):
            column = pa.array(spool.spooled(column.to_numpy()))
        elif column.type in (pa.string(), pa.large_string()):
            column = column.dictionary_encode()  # Each distinct text is then stored only once.
        columns.append(column)
        pa.default_memory_pool().release_unused()
    return pa.Table.from_arrays(columns, names, metadata=parquet.schema_arrow.metadata)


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


def read_parts(folder: Path, score: Score) -> pd.DataFrame:
    """Join the parts of a table that was saved as a folder. A subfolder such as well=A1 adds a column."""
    from natsort import natsorted

    def sheets() -> Iterator[pd.DataFrame]:
        headers = None
        for path in natsorted(table_parts(folder)):
            if not path.stat().st_size and path.suffix not in PARQUET_SUFFIXES:
                continue  # Spark writes an empty file for a part without rows.
            with errors_named(f"its part {path.name}"):
                if file_kind(path) == "parquet":
                    sheet = read_parquet(path)
                else:
                    check_layout(path, layout := text_layout(path, score, numeric=True), score)
                    sheet = read_text(path, layout, numeric=True)
                keys = (unquote(name).partition("=") for name in path.relative_to(folder).parts[:-1])
                sheet = sheet.assign(**{key: value for key, _, value in keys if key not in sheet})
                if set(sheet.columns) != (headers := headers or set(sheet.columns)):
                    raise InputError("has other columns than the first. Save the table again.")
            if len(sheet):
                yield sheet

    return _join(sheets()).reset_index(drop=True)
