"""The rows of a text file or workbook as they were saved, and where among them the table starts."""

import codecs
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
from cellclassify.io.tables.headers import with_names_above
from cellclassify.io.video.unread import explain_unread, is_store
from cellclassify.units import known_unit

MAX_FILE_BYTES = 4 * 2**30  # a table is held in memory whole
MAX_WORKBOOK_BYTES = 2**30  # unpacked
MAX_WORKBOOK_CELLS = 20_000_000
MAX_COLUMNS = 20_000  # a little more than Excel has
MAX_CELLS = 500_000_000  # of a compressed table: 4 GB as numbers
HEAD_ROWS = 200  # the header must be among these
UNIT_BELOW = "  ["  # joins a header to the unit that stood under it
_ROWS_OF_NAMES = 3  # above the header: DeepLabCut's scorer, individuals and body parts
_HEAD_CHARACTERS = 2**20
_EXCEL_ROWS = 2**20  # the most that a sheet can have
_AS_WINDOWS = "cellclassify.windows-1252"

Row: TypeAlias = list[str]
Score: TypeAlias = Callable[[Row], int]
"""How many of the wanted columns a row would name if it were the header."""

_DELIMITERS = ("\t", ";", ",", "|", " ")
_WORD = re.compile(r'"[^"]*"|\S+(?: [(\[][^()\[\]]{0,20}[)\]])?')
_LETTER = re.compile(r"[^\W\deE]")  # any but an exponent's
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,:]*(?:[eE][-+]?\d+)?")


@contextmanager
def naming(name: object) -> Iterator[None]:
    """Put the name of the file in front of whatever is wrong with it."""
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
def blamed_on(kind: str) -> Iterator[None]:
    """Libraries let through whatever a damaged part happens to cause, so every error is the file's."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and versions, which do not matter here
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = str(error.__cause__ or error).partition("\n")[0]
        raise InputError(
            f"is not a readable {kind} ({cause:.100}). Copy it again, or save it as CSV."
        ) from None


def file_kind(path: Path) -> str:
    """One of "text", "workbook", "xml", "parquet" and "geff", by content: ImageJ calls text files .xls."""
    if is_geff(path):
        return "geff"
    if explanation := explain_unread(path):
        raise InputError(explanation)
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"is larger than the {MAX_FILE_BYTES >> 30} GB that a table may be. Split it up.")
    if not path.is_file():
        raise InputError("is not a file. Name a table.")
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(b"PK\x03\x04") and (path.suffix.lower().startswith(".xls") or b"xl/" in start):
        return "workbook"
    if start.startswith(b"PAR1\x15"):
        return "parquet"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or password-protected Excel file. Save it as plain .xlsx or CSV.")
    if start.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise InputError("is an archive or a document, not a table. Unpack it, or save it as CSV or .xlsx.")
    text = start.decode(_marked_encoding(start) or "utf-8-sig", "replace")
    if "\0" in text and path.suffix.lower() in (".csv", ".tsv", ".txt"):
        raise InputError("holds zero bytes among its text, so it is damaged or not a table. Save it again.")
    if "\0" in text:
        raise InputError(
            "is in a format that is not supported. Save a video as TIFF, or pass its frames as an array to "
            "cellclassify.run, or open it in napari and track that layer. Save tracks as CSV."
        )
    return "xml" if re.match(r"\s*<(\?xml|!|TrackMate|Tracks)", text) else "text"


def is_geff(path: Path) -> bool:
    """Whether this is a Zarr store with a graph in it."""
    return is_store(path) and (path.suffix.lower() == ".geff" or (path / "nodes" / "ids").is_dir())


def open_text(path: Path) -> TextIO:
    """Open text in the encoding that it shows, or else as UTF-8 in which any other byte is Windows-1252."""
    with path.open("rb") as file:
        encoding = _marked_encoding(file.read(200))
    return path.open(encoding=encoding) if encoding else path.open(encoding="utf-8-sig", errors=_AS_WINDOWS)


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Decode the bytes that are no UTF-8 as Windows-1252."""
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


def _marked_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark or a pattern of zero bytes shows it."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[0:200:2].count(0), start[1:200:2].count(0)
    if max(even, odd) > len(start[:200]) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


@dataclass(frozen=True)
class Layout:
    """Where the table lies among the rows of a file or sheet."""

    header: Row  # with any units that stand in rows of their own; "1", "2", ... if there is no header
    first_row: int  # of the data, counted from 0
    sample: list[Row]  # the first rows of data
    rank: tuple[bool, int]  # how convincing it is: whether header and data are equally wide, and the score
    delimiter: str = ""
    is_too_wide: bool = False  # a row was passed over for having more than MAX_COLUMNS

    @property
    def is_named(self) -> bool:
        """Whether a row of several names stands over as many columns, known names or not."""
        return self.rank[0] and self.header[:2] != ["1", "2"]

    @property
    def has_header(self) -> bool:
        """Whether a row names any of the wanted columns."""
        return self.rank[1] > 0


def text_layout(file: TextIO, score: Score, numeric: bool) -> Layout:
    """Try every delimiter on the first lines, and keep the one that shows the best header."""
    text = file.read(_HEAD_CHARACTERS)
    lines = text.split("\n", HEAD_ROWS)
    if len(lines) > HEAD_ROWS or len(text) == _HEAD_CHARACTERS:
        lines.pop()  # the rest, or a line that was cut short
    layouts = [
        find_layout([_split(line, delimiter) for line in lines], score, numeric, delimiter)
        for delimiter in _DELIMITERS
        if delimiter in text or delimiter == ","
    ]
    # Spaces also stand within names, so they separate columns only where nothing else does.
    separated = {layout.first_row for layout in layouts if layout.delimiter != " " and layout.is_named}
    layouts = [layout for layout in layouts if layout.delimiter != " " or layout.first_row not in separated]
    best = max(layouts, key=lambda layout: (layout.rank[1] > 1, layout.rank))
    longest = max(lines or [text], key=len)
    is_too_wide = max(len(_WORD.findall(longest)), *map(longest.count, _DELIMITERS[:-1])) >= MAX_COLUMNS
    return replace(best, is_too_wide=is_too_wide)


def _split(line: str, delimiter: str) -> Row:
    """The cells of a line. Between spaces, a unit in brackets stays with its name."""
    if delimiter == " ":
        return [word.strip('"') for word in _WORD.findall(line.lstrip("#% "))]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []


def find_layout(rows: Sequence[Row], score: Score, numeric: bool, delimiter: str = "") -> Layout:
    """Find the header below any titles. `numeric` data start below any further rows of names and units."""
    filled = [(index, row) for index, row in enumerate(rows) if any(row) and len(row) <= MAX_COLUMNS]
    best = _without_header(filled, delimiter)
    for place, (index, row) in enumerate(filled):
        is_text = _LETTER.search("".join(row)) and 2 * count_numbers(row) <= len(row)
        if not is_text or not (points := score(row)):
            continue
        below = filled[place + 1 :]
        fits = any(_width(row) <= len(other) and _width(other) <= len(row) for _, other in below[:10])
        rank = (len(row) > 1 and (fits or not below), points)
        if not best.has_header or rank > best.rank:
            header, skipped = row, 0
            if numeric:
                above = [other for _, other in filled[max(place - _ROWS_OF_NAMES, 0) : place]]
                header, skipped = _with_units(with_names_above(row, above), rows[index + 1 :])
            first = index + 1 + skipped
            best = Layout(header, first, [other for at, other in below if at >= first], rank, delimiter)
    return best


def _with_units(header: Row, below: Sequence[Row]) -> tuple[Row, int]:
    """The header with the units from the rows of text under it, and how many rows those take."""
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
    """The table as it is if no header is recognised: from its first row of numbers, or the names above."""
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

    with path.open("rb") as file, blamed_on(".xlsx workbook"):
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
            sheet.reset_dimensions()  # the declared size may be wrong, or absurd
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
