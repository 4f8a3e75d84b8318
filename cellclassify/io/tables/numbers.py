"""Numbers as people write them: decimal commas, grouped thousands, clock times, words for "missing".

A column of text is worked on as one string with a line for each cell, which is ten times as fast.
"""

import re
import unicodedata
from functools import cached_property

import numpy as np
import pandas as pd

from cellclassify.errors import InputError
from cellclassify.recording import Floats

MISSING = ("", "NaN", "NA", "N/A", "n.a.", "#N/A", "#NV", "None", "null", "<NA>", "NaT", "-", "--", "?", ".")
_LARGEST = 1e15  # beyond this, a value is a marker or a fault
_PLAIN = r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_OTHER = {".": ",", ",": "."}


def _grouped(mark: str) -> str:
    """Thousands set apart by `mark`, and perhaps decimals."""
    return rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})++(?:[{_OTHER[mark]}]\d*+)?"


def _line(like: str = ".+", unlike: str = "(?!)") -> re.Pattern[str]:
    """A pattern for whole lines that are `like` one pattern and `unlike` another."""
    return re.compile(rf"^(?!(?:{unlike})$)(?:{like})$", re.MULTILINE)


class Numbers:
    """Reads the columns of one table, whose other columns may have to tell what a comma means."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._table = table

    def read(self, header: str) -> tuple[Floats, pd.Series]:
        """A column's values, NaN where there is none, and the cells that hold something else."""
        column = self._table[header]
        if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_complex_dtype(column):
            values, unread = column.to_numpy(float, na_value=np.nan), column.iloc[:0]
        else:
            text = _as_lines(column)
            mark = self._decimal_mark(text, header)
            if (thousands := _OTHER[mark]) in text:
                text = _line(_grouped(thousands)).sub(lambda number: number[0].replace(thousands, ""), text)
            values = np.array(_line(".*", _PLAIN).sub("nan", text.replace(mark, ".")).split("\n"), float)
            unread = column[np.isnan(values)].dropna()
            unread = unread[~unread.astype(str).str.strip().str.lower().isin(map(str.lower, MISSING))]
        return np.where(np.abs(values) < _LARGEST, values, np.nan), unread

    def _decimal_mark(self, text: str, header: str) -> str:
        """A point or a comma: by this column's own numbers, or else by the other columns'."""
        if len(marks := _evident_marks(text)) == 1:
            return marks.pop()
        if marks:
            raise InputError(f"{header!r} mixes decimal points and decimal commas. Use one of them.")
        # What is left, such as 1,234, may hold decimals or thousands.
        doubtful = {mark: _line(_grouped(mark)).search(text) for mark in _OTHER if mark in text}
        if not (example := doubtful.get(",") or doubtful.get(".")):
            return "."
        throughout = {mark: not _line(unlike=_grouped(mark)).search(text) for mark in _OTHER}
        if len(self._marks_elsewhere) == 1:
            (mark,) = self._marks_elsewhere
            if not throughout[_OTHER[mark]]:
                return mark
        elif not doubtful.get(","):
            return "."
        elif throughout[","] and _line(".{6,}").search(text):
            # As thousands, every value would be over 1,000 and some over 10,000. Decimals are likelier.
            return ","
        raise InputError(
            f"values in {header!r}, such as {example[0][:40]!r}, could hold decimals or "
            "thousands. Save the table with decimal points and without thousands separators."
        )

    @cached_property
    def _marks_elsewhere(self) -> set[str]:
        """The decimal marks that the first rows of any column show beyond doubt."""
        return set().union(*(_evident_marks(_as_lines(cells)) for _, cells in self._table.head(1000).items()))


def _as_lines(column: pd.Series) -> str:
    """A column as one string, with plain digits and signs, and no spaces within numbers."""
    cells = column.to_numpy(object, na_value="")
    text = "\n".join([str(cell).strip().strip("'").replace("\n", " ") for cell in cells])
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    return re.sub(r"[ '’](?<=\d.)(?=\d{3})", "", text)


def _evident_marks(text: str) -> set[str]:
    """The decimal marks in numbers that can be read in only one way."""
    return {
        mark
        for mark, other in _OTHER.items()
        if mark in text
        and _line(
            rf"[-+]?\d*+[{mark}]\d++(?:[eE][-+]?\d++)?|(?=.*[{mark}]){_grouped(other)}", _grouped(mark)
        ).search(text)
    }


def clock_seconds(column: pd.Series) -> Floats | None:
    """Seconds, if the column holds times such as 00:01:02.5 or 2024-05-01 12:00:00."""
    if pd.api.types.is_numeric_dtype(column) or ":" not in "".join(map(str, column.dropna()[:100])):
        return None
    text = column.astype(str).str.strip().str.replace(",", ".")
    # Excel shows fractions of a second without the hours. Mere 01:30 could be hours and minutes.
    text = text.str.replace(r"^(\d\d?:\d\d\.\d+)$", r"0:\1", regex=True)
    is_clock = text.str.fullmatch(r"(?:\d{1,4} days? )?\d{1,4}:\d\d?:\d\d(?:\.\d+)?")
    if is_clock.mean() > 0.5:
        elapsed = pd.to_timedelta(text.where(is_clock), errors="coerce")
    elif text.str.match(r"\d{4}-\d\d-\d\d[ T]\d\d:").mean() > 0.5:
        moments = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
        elapsed = moments - moments.min()
    else:
        return None
    return elapsed.dt.total_seconds().to_numpy(float)
