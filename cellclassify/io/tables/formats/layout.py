"""Recognising a file's format, and finding the table among the rows of a text file or workbook.

A table may have titles above it, units below its header, any delimiter and any encoding. Each of the first
rows is scored by how many known columns it would name if it were the header, and the best row and delimiter
win. This module does not import pandas, so that the files in a folder can be examined quickly.
"""

import csv
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import TextIO, TypeAlias

from cellclassify.errors import InputError
from cellclassify.io.stores import is_zarr, table_parts
from cellclassify.io.tables.formats.opening import first_characters
from cellclassify.io.tables.formats.plugins import is_listing
from cellclassify.io.tables.headers import with_names_above
from cellclassify.io.video.formats.unsupported import explain_unsupported
from cellclassify.units import known_unit

MAX_WORKBOOK_BYTES = 2**30  # This limit applies to the unpacked size.
MAX_WORKBOOK_CELLS = 20_000_000
MAX_COLUMNS = 20_000  # This is a little more than Excel allows.
MAX_CELLS = 500_000_000  # This limits a compressed table to 4 GB of numbers.
HEAD_ROWS = 200  # The header must be within this many rows of the top.
UNIT_BELOW = "  ["  # This joins a header to a unit from the row below it.
# This many rows above the header may hold names, as DeepLabCut's scorer, individuals and body parts do.
_ROWS_OF_NAMES = 3
HEAD_CHARACTERS = 2**20
_EXCEL_ROWS = 2**20  # A sheet cannot have more rows than this.

Row: TypeAlias = list[str]
Score: TypeAlias = Callable[[Row], int]
"""How many of the wanted columns a row would name if it were the header."""

_DELIMITERS = ("\t", ";", ",", "|", " ")
_WORD = re.compile(r'"[^"]*"|\S+(?: [(\[][^()\[\]]{0,20}[)\]])?')
_LETTER = re.compile(r"[^\W\deE]")  # This matches any letter except the e of an exponent.
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,:]*(?:[eE][-+]?\d+)?")


@contextmanager
def errors_named(name: object) -> Iterator[None]:
    """Turn any failure to read a table into an `InputError` that begins with the name of the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror or error}). Check the path.") from None
    except UnicodeError:
        raise InputError(f"{name}: its text is damaged. Save it again as CSV UTF-8.") from None
    except MemoryError:
        raise InputError(f"{name}: is too large for this computer's memory. Split it up.") from None


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Report any error from a library as damage to the file.

    Libraries raise errors of every kind on a damaged file.
    """
    try:
        # The libraries warn about styles and versions, which do not matter here.
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = str(error.__cause__ or error).partition("\n")[0]
        raise InputError(
            f"is not a readable {kind} ({cause:.100}). Copy it again, or save it as CSV."
        ) from None


def file_kind(path: Path) -> str:
    """Return "text", "workbook", "xml", "listing" (see `plugins`), "parquet", "parts" or "geff".

    The content decides and not the suffix, because ImageJ gives its text files the suffix .xls.
    """
    if is_geff(path):
        return "geff"
    if table_parts(path):
        return "parts"
    if explanation := explain_unsupported(path):
        raise InputError(explanation)
    if path.exists() and not path.is_file():  # Opening a missing file gives the better message.
        raise InputError("is not a file. Name a table.")
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(b"PK\x03\x04") and (path.suffix.lower().startswith(".xls") or b"xl/" in start):
        return "workbook"
    if start.startswith(b"PAR1\x15"):
        return "parquet"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or password-protected Excel file. Save it as plain .xlsx or CSV.")
    text = first_characters(path)
    if "\0" in text and path.suffix.lower() in (".csv", ".tsv", ".txt"):
        raise InputError("holds zero bytes among its text, so it is damaged or not a table. Save it again.")
    if "\0" in text:
        raise InputError(
            "is in a format that is not supported. Save a video as TIFF, or pass its frames as an array to "
            "cellclassify.run, or open it in napari and track that layer. Save tracks as CSV."
        )
    if is_listing(text):
        return "listing"
    return "xml" if re.match(r"\s*<(\?xml|!|TrackMate|Tracks)", text) else "text"


def is_geff(path: Path) -> bool:
    """Whether this is a Zarr store with a graph in it."""
    return is_zarr(path) and (path.suffix.lower() == ".geff" or (path / "nodes" / "ids").is_dir())


@dataclass(frozen=True)
class Layout:
    """Where the table lies among the rows of a file or sheet."""

    # The header includes any units from the rows below it. A table without one gets "1", "2" and so on.
    header: Row
    first_row: int  # This is the first row of data, counted from 0.
    sample: list[Row]  # These are the first few rows of data.
    # Layouts are ranked by whether the header is as wide as the data, and then by its score.
    rank: tuple[bool, int]
    delimiter: str = ""
    is_too_wide: bool = False  # A row was skipped because it has more than MAX_COLUMNS cells.

    @property
    def is_named(self) -> bool:
        """Whether the table has a header of several names that is as wide as the data, even if no name is
        known.
        """
        return self.rank[0] and self.header[:2] != ["1", "2"]

    @property
    def has_header(self) -> bool:
        """Whether a row names any of the wanted columns."""
        return self.rank[1] > 0


def text_layout(file: TextIO, score: Score, numeric: bool) -> Layout:
    """Try every delimiter on the first lines, and keep the one that shows the best header."""
    text = file.read(HEAD_CHARACTERS)
    lines = text.split("\n", HEAD_ROWS)
    if len(lines) > HEAD_ROWS or len(text) == HEAD_CHARACTERS:
        lines.pop()  # The last item is the remaining text, or an incomplete line.
    layouts = [
        find_layout([_split(line, delimiter) for line in lines], score, numeric, delimiter)
        for delimiter in _DELIMITERS
        if delimiter in text or delimiter == ","
    ]
    # Spaces also occur within names, so they count as the delimiter only if nothing else separates the
    # columns.
    separated = {layout.first_row for layout in layouts if layout.delimiter != " " and layout.is_named}
    layouts = [layout for layout in layouts if layout.delimiter != " " or layout.first_row not in separated]
    best = max(layouts, key=lambda layout: (layout.rank[1] > 1, layout.rank))
    longest = max(lines or [text], key=len)
    is_too_wide = max(len(_WORD.findall(longest)), *map(longest.count, _DELIMITERS[:-1])) >= MAX_COLUMNS
    return replace(best, is_too_wide=is_too_wide)


def _split(line: str, delimiter: str) -> Row:
    """Split a line into cells.

    If the delimiter is a space, a unit in brackets stays with the name before it.
    """
    if delimiter == " ":
        return [word.strip('"') for word in _WORD.findall(line.lstrip("#% "))]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []


def find_layout(rows: Sequence[Row], score: Score, numeric: bool, delimiter: str = "") -> Layout:
    """Find the header, which may be below some titles.

    If the data are `numeric`, they start below any further rows of names and units.
    """
    filled = [(index, row) for index, row in enumerate(rows) if any(row) and len(row) <= MAX_COLUMNS]
    best = _without_header(filled, delimiter)
    for place, (index, row) in enumerate(filled):
        is_text = _LETTER.search("".join(row)) and 2 * count_numbers(row) <= len(row)
        if not is_text or not (n_named := score(row)):
            continue
        below = filled[place + 1 :]
        fits = any(_width(row) <= len(other) and _width(other) <= len(row) for _, other in below[:10])
        rank = (len(row) > 1 and (fits or not below), n_named)
        if not best.has_header or rank > best.rank:
            header, skipped = row, 0
            if numeric:
                above = [other for _, other in filled[max(place - _ROWS_OF_NAMES, 0) : place]]
                header, skipped = _with_units(with_names_above(row, above), rows[index + 1 :])
            first = index + 1 + skipped
            best = Layout(header, first, [other for at, other in below if at >= first], rank, delimiter)
    return best


def _with_units(header: Row, below: Sequence[Row]) -> tuple[Row, int]:
    """Add the units from the rows of text below the header. Also return how many such rows there are."""
    first = next((index for index, row in enumerate(below) if count_numbers(row)), 0)
    header = list(header)
    for row in below[:first]:
        cells = {column: cell for column, cell in enumerate(row[: len(header)]) if cell}
        units = {column: cell for column, cell in cells.items() if known_unit(cell) or cell[0] in "(["}
        if 2 * len(units) >= len(cells):
            for column, unit in units.items():
                header[column] += f"{UNIT_BELOW}{unit.strip('()[]')}]"
    return header, first


def _without_header(filled: Sequence[tuple[int, Row]], delimiter: str) -> Layout:
    """Return the layout to use if no header is recognised.

    The data begin at the first row of numbers, and the row above is the header if it is equally wide.
    """
    for place, (index, row) in enumerate(filled):
        if len(row) > 1 and 2 * count_numbers(row) > _width(row):
            above = filled[place - 1][1] if place else []
            header = above if len(above) == len(row) else [str(number + 1) for number in range(len(row))]
            return Layout(header, index, [other for _, other in filled[place:]], (True, 0), delimiter)
    return Layout([], 0, [], (False, 0), delimiter)


def count_numbers(row: Row) -> int:
    """How many cells look like numbers or clock times."""
    return sum(len(cell) < 40 and bool(_NUMBER.fullmatch(cell)) for cell in row)


def _width(row: Row) -> int:
    """The length of a row without its empty cells at the end."""
    return max((column + 1 for column, cell in enumerate(row) if cell), default=0)


def workbook_rows(path: Path, limit: int | None = None) -> dict[str, list[Row]]:
    """The rows of each visible sheet, up to `limit`, as text."""
    import openpyxl

    with path.open("rb") as file, damage_reported(".xlsx workbook"):
        unpacked = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
        if unpacked > (most := min(MAX_WORKBOOK_BYTES, 2**24 + 100 * path.stat().st_size)):
            raise InputError(
                f"would unpack to {unpacked >> 20} MB, and the limit for a workbook of its size is "
                f"{most >> 20} MB. Save it as CSV."
            )
        sheets: dict[str, list[Row]] = {}
        cells = 0
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # The size that the sheet declares may be wrong.
            rows = sheets[sheet.title] = []
            for row in islice(sheet.iter_rows(values_only=True), limit):
                rows.append(["" if cell is None else str(cell).strip() for cell in row])
                cells += len(row)
                if cells > MAX_WORKBOOK_CELLS or len(rows) > _EXCEL_ROWS:
                    raise InputError(
                        f"has too many cells: the limits for a workbook are {MAX_WORKBOOK_CELLS:,} cells and "
                        f"{_EXCEL_ROWS:,} rows. Save it as CSV."
                    )
        return sheets
