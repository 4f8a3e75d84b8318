"""Finding the table among the rows of a text file or workbook.

A table may have titles above it, units below its header, and any delimiter. Each of the first rows is scored
by how many known columns it would name if it were the header, and the best row and delimiter win.
"""

import csv
import re
import string
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

from cellclassify.errors import InputError
from cellclassify.io.tables.headers import LEVEL, NO_PART, UNIT_BELOW, parse_header
from cellclassify.units import known_unit

Row: TypeAlias = list[str]

MAX_COLUMNS = 20_000  # This is a little more than Excel allows.
TOO_WIDE = f"holds no table within the limit of {MAX_COLUMNS:,} columns. Split it up."
HEAD_ROWS = 200  # The header must be within this many rows of the top.
HEAD_CHARACTERS = 2**20  # It must also be within this many characters.
# This many rows above the header may hold names, as DeepLabCut's scorer, individuals and body parts do.
_ROWS_OF_NAMES = 3
_DELIMITERS = ("\t", ";", ",", "|", " ")
_WORD = re.compile(r'"[^"]*"|\S+(?: [(\[][^()\[\]]{0,20}[)\]])?')
_NOT_IN_WORDS = string.digits + string.punctuation + " \t−eE"  # The letter e may belong to an exponent.
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,:]*(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class Wanted:
    """What the caller expects of a table, which decides how its header is found and its rows are loaded."""

    score: Callable[[Row], int]  # This counts the wanted columns that a row would name if it were the header.
    numeric: bool = True  # If this is False, all entries stay text, and no row of units is looked for.
    # The user has said that these columns hold names. They stay text, so that 1.1 and 1.10 stay different.
    text_columns: Sequence[str] = ()


@dataclass(frozen=True)
class Layout:
    """Where the table lies among the rows of a file or sheet."""

    # The header includes any units from the rows below it. A table without a header gets "1", "2" and so on.
    header: Row
    score: int = 0  # It is 0 if no row names any of the wanted columns.
    first_row: int = 0  # This is the first row of data, counted from 0.
    sample: Sequence[Row] = ()  # These are the first few rows of data.
    delimiter: str = ""
    fits: bool = True  # This is True if the header is as wide as the data.


def text_layout(text: str, wanted: Wanted) -> Layout:
    """Try every delimiter on the start of a file, and keep the one that shows the best header."""
    lines = text.split("\n", HEAD_ROWS)
    if len(lines) > HEAD_ROWS or len(text) == HEAD_CHARACTERS:
        lines.pop()  # The last item is the remaining text, or an incomplete line.
    layouts: list[Layout] = []
    for delimiter in (one for one in _DELIMITERS if one in text or one == ","):
        # Names can contain spaces, so the space comes last. It is not tried if another delimiter has shown a
        # clear header, and it is not accepted if another delimiter splits the same header row.
        if delimiter == " " and any(other.fits and other.score > 1 for other in layouts):
            break
        layout = find_layout([_split(line, delimiter) for line in lines], wanted, delimiter)
        named = [other.first_row for other in layouts if other.fits and other.header[:2] != ["1", "2"]]
        if delimiter != " " or layout.first_row not in named:
            layouts.append(layout)
    best = max(layouts, key=lambda layout: (layout.score > 1, layout.fits, layout.score))
    longest = max(lines or [text], key=len)
    if not best.sample and max(map(longest.count, _DELIMITERS)) >= MAX_COLUMNS:
        raise InputError(TOO_WIDE)
    return best


def _split(line: str, delimiter: str) -> Row:
    """Split a line into entries. If the delimiter is a space, a unit in brackets stays with its name."""
    if delimiter == " ":
        return [word.strip('"') for word in _WORD.findall(line.lstrip("#% "))]
    if '"' not in line:
        return list(map(str.strip, line.split(delimiter)))
    try:
        return list(map(str.strip, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))))
    except csv.Error:
        return []


def find_layout(rows: Sequence[Row], wanted: Wanted, delimiter: str = "") -> Layout:
    """Find the header below any titles. In a table of numbers, rows of names and units are merged into it."""
    filled = [(index, row) for index, row in enumerate(rows) if any(row) and len(row) <= MAX_COLUMNS]
    best = _without_header(filled, delimiter)
    for place, (index, row) in enumerate(filled):
        is_text = "".join(row).strip(_NOT_IN_WORDS) and 2 * count_numbers(row) <= len(row)
        if not is_text or not (n_named := wanted.score(row)):
            continue
        below = filled[place + 1 :]
        is_as_wide = any(_width(row) <= len(other) and _width(other) <= len(row) for _, other in below[:10])
        fits = len(row) > 1 and (is_as_wide or not below)
        if not best.score or (fits, n_named) > (best.fits, best.score):
            header, skipped = row, 0
            if wanted.numeric:
                above = [other for _, other in filled[max(place - _ROWS_OF_NAMES, 0) : place]]
                header, skipped = _with_units(with_names_above(row, above), rows[index + 1 :])
            first = index + 1 + skipped
            best = Layout(header, n_named, first, [one for at, one in below if at >= first], delimiter, fits)
    return best


def with_names_above(header: Sequence[str], above: Sequence[Sequence[str]]) -> list[str]:
    """Make repeated headers unique by adding the names in the rows above them.

    DeepLabCut and handmade spreadsheets put the names of cells and body parts there.
    """
    is_deeplabcut = header[0] == "coords"
    counts = Counter(header)
    repeated = [at for at, text in enumerate(header) if text and (counts[text] > 1 or (is_deeplabcut and at))]
    if not any(parse_header(header[at]).role == "x" for at in repeated):
        return list(header)
    # A name that spans several columns of a spreadsheet is saved only in the first, so it is copied into the
    # empty entries to its right.
    levels = [[*row, *[""] * len(header)][: len(header)] for row in above]
    for names, at in product(levels, range(1, len(header))):
        names[at] = names[at] or names[at - 1]
    if is_deeplabcut:
        below_scorer = max((at + 1 for at, row in enumerate(levels) if row[0] == "scorer"), default=0)
        levels = levels[below_scorer:][-2:]
        if len(levels) == 1:  # The table names body parts but no individuals.
            levels.insert(0, ["cell"] * len(header))
    else:
        levels = [row for row in levels if len({row[at] for at in repeated}) > 1][-2:]
    if not levels:
        return list(header)
    cells, parts, *_ = *levels, [""] * len(header)
    named = [text or "".join(row[at] for row in above if at < len(row)) for at, text in enumerate(header)]
    for at in repeated:
        named[at] = LEVEL.join([cells[at] or "cell", parts[at] or NO_PART, header[at]])
    return ["frame", *named[1:]] if is_deeplabcut else named


def _with_units(header: Row, below: Sequence[Row]) -> tuple[Row, int]:
    """Add the units from the rows of text below the header. Also return how many such rows there are."""
    first = next((index for index, row in enumerate(below) if count_numbers(row)), 0)
    header = list(header)
    for row in below[:first]:
        entries = {column: entry for column, entry in enumerate(row[: len(header)]) if entry}
        units = {column: entry for column, entry in entries.items() if known_unit(entry) or entry[0] in "(["}
        if 2 * len(units) >= len(entries):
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
            return Layout(header, 0, index, [other for _, other in filled[place:]], delimiter)
    return Layout([], delimiter=delimiter, fits=False)


def count_numbers(row: Row) -> int:
    """Count the entries that look like numbers or clock times."""
    return sum(len(entry) < 40 and bool(_NUMBER.fullmatch(entry)) for entry in row)


def _width(row: Row) -> int:
    """The length of a row without any empty entries at its end."""
    return max((column + 1 for column, entry in enumerate(row) if entry), default=0)
