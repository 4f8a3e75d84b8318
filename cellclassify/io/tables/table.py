"""`Table`, the common form to which every format is brought, and the parsing of its entries.

A `Table` holds its entries still unparsed and in the file's own units. It also records which column holds x,
t and so on, which is called the role of that column. Functions that reshape a `Table` replace its DataFrame,
and never modify the DataFrame that the user passed in.

Entries are parsed as people write them, with decimal commas, grouped thousands or clock times. The difficulty
is a value such as 1,234, in which the comma may be a decimal mark or a thousands separator. The other values
in the column usually settle this. If they do not, the other columns are consulted. If doubt remains, the
table is refused. A column is processed as one string with a line for each entry, which is ten times as fast
as going entry by entry.
"""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from cellclassify.calibration import Calibration
from cellclassify.errors import InputError
from cellclassify.io.tables.headers import Header, Roles
from cellclassify.naming import typed_name
from cellclassify.qc import Finding
from cellclassify.recording import Floats
from cellclassify.spool import spooled

# A few faulty rows are left out with a warning, but more mean that the table was misunderstood. The limit is
# this number of faulty rows or this share of all rows, whichever is larger.
FEW_FAULTS, FEW_FAULTS_SHARE = 5, 0.01
MISSING = ("", "NaN", "NA", "N/A", "n.a.", "#N/A", "#NV", "None", "null", "<NA>", "NaT", "-", "--", "?", ".")
_LARGEST = 1e15  # A larger value is a placeholder or an error, and counts as missing.
# A time between `_LARGEST` and this limit is taken for a date. The limit is the year 2128, in nanoseconds
# since 1970.
_LATEST = 5e18
_PLAIN = r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_OTHER_MARK = {".": ",", ",": "."}
_NO_ENTRIES = pd.Series([], dtype=object)


@dataclass
class Table:
    """The rows of a file or of one recording in it, still as the file has them."""

    data: pd.DataFrame  # The index holds the number of each row in its file.
    findings: list[Finding] = field(default_factory=list)
    source: str = ""
    headers: Roles = field(default_factory=dict)
    is_ours: bool = False  # If this program wrote the table, its units and conventions are known.
    calibration: Calibration = field(default_factory=Calibration)  # It comes from the file's metadata.

    @property
    def clock(self) -> Header | None:
        """The column that puts the rows of a track in order, if there is one."""
        return self.headers.get("frame") or self.headers.get("t")

    def column(self, role: str) -> pd.Series:
        """Return the column that has this role."""
        return self.data[self.headers[role].text]

    def numbers(self, header: Header) -> Floats:
        """Parse a column, with NaN for any unreadable entry. The module `points` reports those later."""
        column = self.data[header.text]
        if (seconds := clock_seconds(column)) is not None:
            return seconds
        try:
            return Numbers(self.data).read(column, is_time=True)[0]
        except InputError:
            return np.full(len(self.data), np.nan)


def are_few(n_faulty: int, n_rows: int) -> bool:
    """Whether the faulty rows are few enough to be left out. More than a fifth of all rows never are."""
    return n_faulty <= max(min(FEW_FAULTS, n_rows / 5), FEW_FAULTS_SHARE * n_rows)


def as_text(column: pd.Series) -> pd.Series:
    """Convert any column to strings. A missing value becomes an empty string."""
    return column.astype(object).astype(str).where(column.notna().to_numpy(), "")


def as_names(column: pd.Series, spell: Callable[[str], str | None] = typed_name) -> pd.Categorical:
    """Convert a column to categories. `spell` gives an entry's category, or None if it counts as missing."""
    codes, distinct = pd.factorize(column.array)
    texts = [*map(str, distinct), *([""] if (codes < 0).any() else [])]  # An empty entry has the code -1.
    numbers, names = pd.factorize(np.array([spell(text) for text in texts], object))
    return pd.Categorical.from_codes(numbers[codes], pd.Index(names, object), validate=False)


class Numbers:
    """A parser for the columns of one table. It consults the other columns if a comma is ambiguous."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._table = table

    def read(self, column: pd.Series, is_time: bool = False) -> tuple[Floats, pd.Series]:
        """Return a column's values, with NaN for missing ones, and the entries that could not be parsed.

        Times in micro- or nanoseconds since 1970 are huge, so they are returned relative to the earliest
        time.
        """
        if column.dtype.kind in "biuf":
            values, unread = column.to_numpy(float, na_value=np.nan), _NO_ENTRIES
        else:
            text = _as_lines(column)
            mark = self._decimal_mark(text, str(column.name))
            if (thousands := _OTHER_MARK[mark]) in text:
                text = _line(_grouped(thousands)).sub(lambda number: number[0].replace(thousands, ""), text)
            values = np.array(_line(".*", _PLAIN).sub("nan", text.replace(mark, ".")).split("\n"), float)
            unread = column[np.isnan(values)].dropna()
            unread = unread[~unread.astype(str).str.strip().str.lower().isin(map(str.lower, MISSING))]
        is_date = (values >= _LARGEST) & (values < _LATEST)
        if is_time and is_date.sum() > np.isfinite(values).sum() / 2:
            values = values - values[is_date].min()
        return spooled(np.where(np.abs(values) < _LARGEST, values, np.nan)), unread

    def _decimal_mark(self, text: str, header: str) -> str:
        """Decide whether the decimal mark is a point or a comma, from this column or else from the others."""
        if len(marks := _unambiguous_marks(text)) == 1:
            return marks.pop()
        if marks:
            raise InputError(f"{header!r} mixes decimal points and decimal commas. Use one of them.")
        # Every remaining number with a mark, such as 1,234, could hold either decimals or thousands.
        ambiguous = {mark: _line(_grouped(mark)).search(text) for mark in _OTHER_MARK if mark in text}
        if not (example := ambiguous.get(",") or ambiguous.get(".")):
            return "."
        throughout = {mark: not _line(unlike=_grouped(mark)).search(text) for mark in _OTHER_MARK}
        if len(self._marks_elsewhere) == 1:
            (mark,) = self._marks_elsewhere
            if not throughout[_OTHER_MARK[mark]]:
                return mark
        elif not ambiguous.get(","):
            return "."
        elif throughout[","] and _line(".{6,}").search(text):
            # If the commas separated thousands, every value would be over 1,000 and some over 10,000. Decimal
            # commas are more likely.
            return ","
        raise InputError(
            f"values in {header!r}, such as {example[0][:40]!r}, could have a decimal mark or a thousands "
            "separator. Save the table with decimal points and without thousands separators."
        )

    @cached_property
    def _marks_elsewhere(self) -> set[str]:
        """The decimal marks that occur unambiguously in the first rows of any column."""
        texts = (_as_lines(entries) for _, entries in self._table.head(1000).items())
        return {mark for text in texts for mark in _unambiguous_marks(text)}


def _grouped(mark: str) -> str:
    """Return the pattern of a number whose thousands are separated by `mark`, with optional decimals."""
    return rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})++(?:[{_OTHER_MARK[mark]}]\d*+)?"


def _line(like: str = ".+", unlike: str = "(?!)") -> re.Pattern[str]:
    """Compile a pattern for the whole lines that match `like` and do not match `unlike`."""
    return re.compile(rf"^(?!(?:{unlike})$)(?:{like})$", re.MULTILINE)


def _as_lines(column: pd.Series) -> str:
    """Join a column into lines of text, with ASCII digits and signs, and no spaces within numbers."""
    entries = column.to_numpy(object, na_value="")
    text = "\n".join([str(entry).strip().strip("'").replace("\n", " ") for entry in entries])
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    return re.sub(r"[ '’](?<=\d.)(?=\d{3})", "", text)


def _unambiguous_marks(text: str) -> set[str]:
    """The decimal marks in numbers that can be read in only one way."""
    return {
        mark
        for mark, other in _OTHER_MARK.items()
        if mark in text
        and _line(
            rf"[-+]?\d*+[{mark}]\d++(?:[eE][-+]?\d++)?|(?=.*[{mark}]){_grouped(other)}", _grouped(mark)
        ).search(text)
    }


def clock_seconds(column: pd.Series) -> Floats | None:
    """Convert times such as 00:01:02.5 or 2024-05-01 12:00:00 to seconds. Any other column gives None."""
    if pd.api.types.is_numeric_dtype(column) or ":" not in "".join(map(str, column.dropna()[:100])):
        return None
    text = column.astype(str).str.strip().str.replace(",", ".")
    # Excel leaves out the hours when it shows fractions of a second. A plain 01:30 is not accepted, because
    # it could also be hours and minutes.
    text = text.str.replace(r"^(\d\d?:\d\d\.\d+)$", r"0:\1", regex=True)
    is_clock = text.str.fullmatch(r"(?:\d{1,4} days? )?\d{1,4}:\d\d?:\d\d(?:\.\d+)?")
    if is_clock.mean() > 0.5:
        elapsed = pd.to_timedelta(text.where(is_clock), errors="coerce")
    elif text.str.match(r"\d{4}-\d\d-\d\d[ T]\d\d:").mean() > 0.5:
        moments = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
        elapsed = moments - moments.min()
    else:
        return None
    return elapsed.dt.total_seconds().to_numpy(float, copy=True)
