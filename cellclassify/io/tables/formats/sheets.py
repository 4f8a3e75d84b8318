"""Loading the formats that hold plain rows and columns: text, workbooks, Parquet and pandas tables.

`find_sheets` reads only the first rows of a file, which is enough to tell what it holds. A sheet is then
loaded into a `Table` with one row of unique headers. Its rows keep their numbers in the file, so that
messages can point to them. Large files are read piece by piece and their numeric columns are moved to
temporary files (see `spool`), so that neither a long table nor a malformed one fills the memory.
"""

import re
import warnings
import zipfile
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO
from urllib.parse import unquote

import numpy as np
import pandas as pd

from cellclassify import spool
from cellclassify.errors import InputError, missing_extra
from cellclassify.io.stores import PARQUET_SUFFIXES, table_parts
from cellclassify.io.tables.formats import layouts, opening
from cellclassify.io.tables.formats.layouts import Layout, Row, Wanted
from cellclassify.io.tables.headers import RECORDING_NAMES, TEXT_NAMES, find_header, parse_header
from cellclassify.io.tables.table import MISSING, Table, are_few
from cellclassify.qc import Finding, about
from cellclassify.qc.messages import tables as messages
from cellclassify.qc.messages.tables import RowFault
from cellclassify.qc.messages.video import cut_short

_MAX_WORKBOOK_BYTES = 2**30  # This limit applies to the unpacked size.
_MAX_WORKBOOK_ENTRIES = 20_000_000
_EXCEL_ROWS = 2**20  # A sheet cannot have more rows than this.
_ENTRIES_AT_ONCE = 1_000_000  # This many entries are parsed between two checks of the size.


@dataclass(frozen=True)
class Sheet:
    """A table in a file, of which only the first rows have been read."""

    layout: Layout
    load: Callable[[], Table]
    title: str = ""


@dataclass(frozen=True)
class _Listing:
    """How an ImageJ plugin lists its tracks in a file that has no header.

    Each track begins with a title, which is followed by a line of numbers for each of its points. All other
    lines are ignored.
    """

    signature: re.Pattern[str]  # This matches the start of the file.
    title: re.Pattern[str]  # Its named groups become columns of the points that follow.
    point: re.Pattern[str]  # This matches what stands before a point's numbers.
    headers: tuple[str, ...]
    ending: str = ""  # A complete file has a line that begins with this.


# Both plugins count pixels and frames, whatever the calibration of their video.
_LISTINGS = (
    _Listing(
        re.compile(r"\s*MTrackJ \S+ Data File"),
        re.compile(r"Cluster\s+(?P<CID>\d+)|Track\s+(?P<TID>\d+)"),
        re.compile(r"Point\s+\d+"),
        ("x [px]", "y [px]", "z [px]", "frame"),
        ending="End of MTrackJ",
    ),
    # y comes before x, because MOSAIC's legend says that its first coordinate runs from top to bottom.
    _Listing(
        re.compile(r"\s*(% Configuration:\s+%\s+(Kernel radius|Displacement)|%% Trajector(ies:|y \d))"),
        re.compile(r"%+ Trajectory (?P<trajectory>\d+)"),
        re.compile(r"(?=\d)"),
        ("frame", "y [px]", "x [px]", "z [px]"),
    ),
)


def find_sheets(path: Path, kind: str, wanted: Wanted) -> list[Sheet]:
    """Find the tables in a file. `kind` is its format, as `opening.file_kind` names it."""
    match kind:
        case "workbook":
            return _workbook_sheets(path, wanted)
        case "parts":
            largest = max(table_parts(path), key=lambda part: part.stat().st_size)
            with opening.errors_named(f"its part {largest.name}"):
                layout = find_sheets(largest, opening.file_kind(largest), wanted)[0].layout
            return [Sheet(layout, partial(_read_parts, path, wanted))]
        case "parquet":
            with _open_parquet(path) as parquet:
                header = list(flatten(parquet.schema_arrow.empty_table().to_pandas(use_threads=False)))
            return [Sheet(Layout(header, wanted.score(header)), partial(_read_parquet, path))]
    start = opening.first_characters(path, layouts.HEAD_CHARACTERS)
    if listing := next((one for one in _LISTINGS if one.signature.match(start)), None):
        header = list(listing.headers)
        return [Sheet(Layout(header, wanted.score(header)), partial(_read_listing, path, listing))]
    layout = layouts.text_layout(start, wanted)
    return [Sheet(layout, partial(_read_text, path, layout, wanted))]


def _read_text(path: Path, layout: Layout, wanted: Wanted) -> Table:
    """Read a text file. Empty entries become missing values."""
    if wanted.numeric and layout.delimiter == " ":
        width = max((len(row) for row in layout.sample if layouts.count_numbers(row)), default=0)
        if 0 < width < len(layout.header):
            raise InputError(
                f"its header has {len(layout.header)} words, but its rows have {width} columns. Separate the "
                "columns by tabs or commas, or take the spaces out of their names."
            )
    if not layout.header:
        return Table(pd.DataFrame())
    size, long_rows = opening.check_unpacked_size(path), list[int]()
    try:
        with opening.open_text(path) as file:
            table = Table(_join(_chunks(file, layout, wanted, size, long_rows)))
    except UnicodeError:
        raise
    except (ValueError, OverflowError) as error:
        cause = re.sub(r"(?<=line )\d+", lambda line: str(int(line[0]) + layout.first_row), str(error))
        raise InputError(
            f"its rows do not form a table ({cause.rpartition('error: ')[2].strip():.100}). "
            "Look for a stray quote or separator."
        ) from None
    if long_rows:
        if not (wanted.numeric and are_few(len(long_rows), len(table.data))):
            raise InputError(
                f"line {min(long_rows)} has more values than the header has names. Give every column a "
                "name, and separate columns by semicolons or tabs if values hold commas."
            )
        table.findings.append(messages.rows_left_out(RowFault.TOO_LONG, len(long_rows), min(long_rows)))
    has_names = any(parse_header(text).name in RECORDING_NAMES for text in layout.header)
    if (has_names or not wanted.numeric) and (line := opening.first_garbled_line(path, layout.first_row)):
        table.findings.append(messages.encoding_assumed(line))
    return table


def _chunks(
    file: TextIO, layout: Layout, wanted: Wanted, size: int, long_rows: list[int]
) -> Iterator[pd.DataFrame]:
    """Yield the non-empty rows in chunks. Rows wider than the header are only listed, in `long_rows`."""
    for _ in range(layout.first_row):
        file.readline()
    headers = [parse_header(text) for text in _unique(layout.header)]
    # Spare columns, which are named by their numbers, catch the entries of rows that are too long.
    width = max(map(len, [layout.header, *layout.sample])) + 1
    names = [*(header.text for header in headers), *range(len(headers), width)]
    # If any number holds a comma, "1.234" may mean 1234. All entries then stay text, and `Numbers` decides
    # later what the commas mean.
    all_text = not wanted.numeric or re.search(r"\d,\d", " ".join(chain.from_iterable(layout.sample)))
    named = [find_header(text, headers) for text in wanted.text_columns]
    texts = {header.text for header in headers if header.name in TEXT_NAMES or header in named}
    missing, last_line = ["nan", *MISSING] if wanted.numeric else [""], layout.first_row
    # pandas reports the lines that it skips only through a warning.
    with warnings.catch_warnings(record=True, action="always") as caught:
        for chunk in pd.read_csv(
            file,
            sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
            header=None,
            names=names,
            dtype=object if all_text else dict.fromkeys(texts, object),
            keep_default_na=False,
            na_values={name: [""] if name in texts else missing for name in names},
            skipinitialspace=True,
            skip_blank_lines=False,
            on_bad_lines="warn",
            low_memory=False,
            chunksize=max(_ENTRIES_AT_ONCE // width, 1),
        ):
            reports = " ".join(str(warning.message) for warning in caught)
            skipped = [layout.first_row + int(line) for line in re.findall(r"Skipping line (\d+)", reports)]
            caught.clear()
            # If the first row is far too long, pandas turns its extra entries into an index.
            is_shifted = not isinstance(chunk.index, pd.RangeIndex)
            first_line, last_line = last_line + 1, last_line + len(chunk) + len(skipped)
            lines = np.setdiff1d(np.arange(first_line, last_line + 1), skipped, assume_unique=True)
            chunk.index = lines = lines[: len(chunk)]
            _check_padding(last_line * width, 10 * _ENTRIES_AT_ONCE + 2 * size)
            is_filled = chunk.notna().to_numpy()
            is_long = is_filled[:, len(headers) :].any(axis=1) | is_shifted
            long_rows += [*skipped, *lines[is_long]]
            is_kept = is_filled.any(axis=1) & ~is_long
            yield chunk.iloc[slice(None) if is_kept.all() else is_kept, : len(headers)]


def _check_padding(n_entries: int, limit: int) -> None:
    """Refuse a table that would fill the memory once its short rows are padded to the header's width."""
    if n_entries > limit:
        raise InputError(
            f"is a huge table of mostly empty entries, over the limit of {limit:,} for a file of its size. "
            "Delete its unused rows and columns."
        )


def _join(chunks: Iterator[pd.DataFrame]) -> pd.DataFrame:
    """Join chunks of rows that have the same columns, moving long numeric columns to temporary files.

    pandas guesses the type of a column anew in each chunk, so each stretch of one type is stored separately.
    """
    first_two = list(islice(chunks, 2))
    if len(first_two) < 2:
        return first_two[0] if first_two else pd.DataFrame()
    index, types = spool.Spool(), dict[Hashable, Any]()
    stretches = defaultdict[Hashable, list[Any]](list)
    for chunk in chain(first_two, chunks):
        opening.check_entries((len(index) + len(chunk)) * len(chunk.columns))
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


def _read_listing(path: Path, listing: _Listing) -> Table:
    """Read the points that a plugin lists, and warn if the file is incomplete."""
    opening.check_unpacked_size(path)
    rows, ids, is_complete = dict[int, dict[str, str]](), dict[str, str](), False
    with opening.open_text(path) as file:
        for number, line in enumerate(map(str.strip, file), 1):
            if title := listing.title.match(line):
                ids |= {name: value for name, value in title.groupdict().items() if value}
            elif ids and (point := listing.point.match(line)):
                rows[number] = ids | dict(zip(listing.headers, line[point.end() :].split(), strict=False))
            is_complete = is_complete or line.startswith(listing.ending)
    if not rows:
        raise InputError("holds no tracks. Save it again after tracking.")
    data = pd.DataFrame(list(rows.values()), list(rows), dtype=object)
    return Table(data, [] if is_complete else [cut_short(len(rows), item="point")])


def _workbook_sheets(path: Path, wanted: Wanted) -> list[Sheet]:
    """Find the table of each visible sheet. Its entries will be loaded as text."""
    heads, whole_book = _workbook_rows(path, layouts.HEAD_ROWS), cache(partial(_workbook_rows, path))
    if not heads:
        raise InputError("has no visible sheet. Unhide the sheet that holds the table.")

    def load(title: str, layout: Layout) -> Table:
        book = heads if len(heads[title]) < layouts.HEAD_ROWS else whole_book()
        rows, width = book[title][layout.first_row :], len(layout.header)
        _check_padding(len(rows) * width, _MAX_WORKBOOK_ENTRIES)
        entries = [row[:width] + [""] * (width - len(row)) for row in rows]
        lines = pd.RangeIndex(len(entries)) + layout.first_row + 1
        data = pd.DataFrame(entries, lines, _unique(layout.header), object)
        return Table(data.where(data != "").dropna(how="all"))

    found = {title: layouts.find_layout(rows, wanted) for title, rows in heads.items()}
    return [Sheet(layout, partial(load, title, layout), title) for title, layout in found.items()]


def _workbook_rows(path: Path, limit: int | None = None) -> dict[str, list[Row]]:
    """The rows of each visible sheet, up to `limit`, as text."""
    import openpyxl

    with path.open("rb") as file, opening.damage_reported(".xlsx workbook"):
        unpacked = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
        if unpacked > (most := min(_MAX_WORKBOOK_BYTES, opening.most_unpacked(path))):
            raise InputError(
                f"would unpack to {unpacked >> 20} MB, and the limit for a workbook of its size is "
                f"{most >> 20} MB. Save it as CSV."
            )
        book, n_entries = dict[str, list[Row]](), 0
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # The size that the sheet declares may be wrong.
            rows = book[sheet.title] = []
            for row in islice(sheet.iter_rows(values_only=True), limit):
                rows.append(["" if entry is None else str(entry).strip() for entry in row])
                n_entries += len(row)
                if n_entries > _MAX_WORKBOOK_ENTRIES or len(rows) > _EXCEL_ROWS:
                    raise InputError(
                        f"has too many entries: the limits for a workbook are {_MAX_WORKBOOK_ENTRIES:,} "
                        f"entries and {_EXCEL_ROWS:,} rows. Save it as CSV."
                    )
        return book


def flatten(table: pd.DataFrame) -> pd.DataFrame:
    """Give a pandas table the form of a file, with one row of headers and any named index as columns."""
    if table.columns.nlevels > 1:
        # Each level is treated like a row of a CSV file, with the name of the level as its first entry.
        *above, last = (
            [str(name or ""), *map(str, table.columns.get_level_values(level))]
            for level, name in enumerate(table.columns.names)
        )
        first, *headers = layouts.with_names_above(last, above)
        table = table.set_axis(headers, axis=1)
        table = table.rename_axis(first) if first == "frame" and table.index.names == [None] else table
    # trackpy keeps the frame both as the index and as a column.
    levels = [level for level in table.index.names if level is not None and level not in table.columns]
    table = table.reset_index(levels or None, drop=not levels).reset_index(drop=True)
    table = table.set_axis(_unique(table.columns), axis=1)
    nested = [  # The entries of these columns are lists or arrays, such as outlines.
        header
        for header, column in table.items()
        if column.dtype == object and not all(isinstance(entry, Hashable) for entry in column.dropna()[:100])
    ]
    return table.drop(columns=nested)


@contextmanager
def _open_parquet(path: Path) -> Iterator[Any]:
    """Open a file with pyarrow, which at first reads only its metadata, and check its declared size."""
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise missing_extra("Reading Parquet", "parquet") from None
    with opening.damage_reported("Parquet file"), path.open("rb") as file:
        parquet = ParquetFile(file)
        if parquet.metadata.num_columns > layouts.MAX_COLUMNS:
            raise InputError(layouts.TOO_WIDE)
        opening.check_entries(parquet.metadata.num_rows * parquet.metadata.num_columns)
        yield parquet


def _read_parquet(path: Path) -> Table:
    """Read a Parquet file."""
    with _open_parquet(path) as parquet:
        is_long = parquet.metadata.num_rows > spool.MOST_ROWS
        columns = _spool_columns(parquet) if is_long else parquet.read(use_threads=False)
        return Table(flatten(columns.to_pandas(use_threads=False, split_blocks=True)))


def _spool_columns(parquet: Any) -> Any:
    """Read a long file one column at a time, and keep its numeric columns in temporary files."""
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


def _read_parts(folder: Path, wanted: Wanted) -> Table:
    """Join the parts of a table that was saved as a folder. A subfolder such as well=A1 adds a column."""
    from natsort import natsorted

    findings: list[Finding] = []

    def parts() -> Iterator[pd.DataFrame]:
        headers = None
        for path in natsorted(table_parts(folder)):
            if not path.stat().st_size and path.suffix not in PARQUET_SUFFIXES:
                continue  # Spark writes an empty file for a part without rows.
            with opening.errors_named(name := f"its part {path.name}"):
                part = find_sheets(path, opening.file_kind(path), wanted)[0].load()
                keys = (unquote(above).partition("=") for above in path.relative_to(folder).parts[:-1])
                data = part.data.assign(**{key: value for key, _, value in keys if key not in part.data})
                if set(data.columns) != (headers := headers or set(data.columns)):
                    raise InputError("has different columns from the first part. Save the table again.")
            findings.extend(about(name, finding) for finding in part.findings)
            if len(data):
                yield data

    return Table(_join(parts()).reset_index(drop=True), findings)
