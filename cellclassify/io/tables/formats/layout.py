"""Finding the table among the rows of a text file or workbook.

A table may have titles above it, units below its header, and any delimiter. Each of the first rows is scored
by how many known columns it would name if it were the header, and the best row and delimiter win.
"""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

from cellclassify.errors import InputError
from cellclassify.io.tables.formats.opening import open_text
from cellclassify.io.tables.headers import Score, with_names_above
from cellclassify.units import known_unit

MAX_COLUMNS = 20_000  # This is a little more than Excel allows.
HEAD_ROWS = 200  # The header must be within this many rows of the top.
NO_HEADER = f"has no header within the limit of its first {HEAD_ROWS} rows. Delete the notes above the table."
UNIT_BELOW = "  ["  # This joins a header to a unit from the row below it.
_HEAD_CHARACTERS = 2**20
# If no header is found near the top, this many rows are searched, so that the error can say that the header
# is too far down.
_LATE_HEADER_ROWS = 10_000
# This many rows above the header may hold names, as DeepLabCut's scorer, individuals and body parts do.
_ROWS_OF_NAMES = 3

Row: TypeAlias = list[str]

_DELIMITERS = ("\t", ";", ",", "|", " ")
_WORD = re.compile(r'"[^"]*"|\S+(?: [(\[][^()\[\]]{0,20}[)\]])?')
_LETTER = re.compile(r"[^\W\deE]")  # This matches any letter except the e of an exponent.
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,:]*(?:[eE][-+]?\d+)?")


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
    is_too_wide: bool = False  # No data were found, because the rows have more than MAX_COLUMNS cells.

    @property
    def has_header(self) -> bool:
        """Whether a row names any of the wanted columns."""
        return self.rank[1] > 0


def text_layout(path: Path, score: Score, numeric: bool) -> Layout:
    """Try every delimiter on the first lines, and keep the one that shows the best header."""
    with open_text(path) as file:
        text = file.read(_HEAD_CHARACTERS)
    lines = text.split("\n", HEAD_ROWS)
    if len(lines) > HEAD_ROWS or len(text) == _HEAD_CHARACTERS:
        lines.pop()  # The last item is the remaining text, or an incomplete line.
    layouts: list[Layout] = []
    for delimiter in (one for one in _DELIMITERS if one in text or one == ","):
        layout = find_layout([_split(line, delimiter) for line in lines], score, numeric, delimiter)
        # Names can contain spaces, so a space is accepted as the delimiter only if no other delimiter splits
        # the same header row.
        named = [other.first_row for other in layouts if other.rank[0] and other.header[:2] != ["1", "2"]]
        if delimiter != " " or layout.first_row not in named:
            layouts.append(layout)
    best = max(layouts, key=lambda layout: (layout.rank[1] > 1, layout.rank))
    longest = max(lines or [text], key=len)
    n_columns = max(len(_WORD.findall(longest)), *map(longest.count, _DELIMITERS[:-1]))
    return replace(best, is_too_wide=n_columns >= MAX_COLUMNS and not best.sample)


def check_layout(path: Path, layout: Layout, score: Score) -> None:
    """Refuse a table of tracks that is beyond one of the limits, or whose names do not match its columns."""
    if layout.is_too_wide:
        raise InputError(f"holds no table within the limit of {MAX_COLUMNS:,} columns. Split it up.")
    if layout.rank[1] < 2:  # The first rows name hardly any known column, so the header may be further down.
        with open_text(path) as file:
            lines = file.read(_HEAD_CHARACTERS).split("\n")[HEAD_ROWS:_LATE_HEADER_ROWS]
        later = (re.split("[\t;, ]", line.strip('"# ,;\t'))[:20] for line in lines)
        if any(row[0][:1].isalpha() and score(row) >= 2 for row in later):
            raise InputError(NO_HEADER)
    widths = [len(row) for row in layout.sample if layout.delimiter == " " and count_numbers(row)]
    if widths and max(widths) < len(layout.header):
        raise InputError(
            f"its header has {len(layout.header)} words over {max(widths)} columns. Separate the columns by "
            "tabs or commas, or take the spaces out of their names."
        )


def _split(line: str, delimiter: str) -> Row:
    """Split a line into cells. If the delimiter is a space, a unit in brackets stays with its name."""
    if delimiter == " ":
        return [word.strip('"') for word in _WORD.findall(line.lstrip("#% "))]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []


def find_layout(rows: Sequence[Row], score: Score, numeric: bool, delimiter: str = "") -> Layout:
    """Find the header below any titles. With `numeric`, rows of names and units are merged into it."""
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
