"""Numbers as people write them: decimal commas, grouped thousands, clock times, words for "missing"."""

from functools import cached_property

import numpy as np
import pandas as pd

from cellclassify.errors import InputError
from cellclassify.recording import Floats

_MISSING = {"", "nan", "na", "n/a", "n.a.", "#n/a", "#nv", "none", "null", "<na>", "nat", "-", "--", "?", "."}
_LARGEST = 1e15  # beyond this, a value is a marker or a fault
_PLAIN = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_OTHER = {".": ",", ",": "."}


def _grouped(mark: str) -> str:
    """Thousands set apart by `mark`, and perhaps decimals."""
    return rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{_OTHER[mark]}]\d*)?"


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
            text = _clean(column)
            mark = self._decimal_mark(text)
            grouped = text.str.fullmatch(_grouped(_OTHER[mark]))
            plain = text.mask(grouped, text[grouped].str.replace(_OTHER[mark], "")).str.replace(mark, ".")
            readable = plain.str.fullmatch(_PLAIN)
            values = plain.where(readable, "nan").to_numpy(object).astype(float)
            unread = column[~readable & ~text.str.lower().isin(_MISSING)]
        return np.where(np.abs(values) < _LARGEST, values, np.nan), unread

    def _decimal_mark(self, text: pd.Series) -> str:
        if len(marks := _evident_marks(text)) == 1:
            return marks.pop()
        if marks:
            raise InputError(f"{text.name!r} mixes decimal points and decimal commas. Use one of them.")
        # What is left, such as 1,234, may hold decimals or thousands.
        doubtful = {mark: text[text != ""].str.fullmatch(_grouped(mark)) for mark in _OTHER}
        if not (doubtful[","].any() or doubtful["."].any()):
            return "."
        if len(self._marks_elsewhere) == 1:
            (mark,) = self._marks_elsewhere
            if not doubtful[_OTHER[mark]].all():
                return mark
        elif not doubtful[","].any():
            return "."
        elif doubtful[","].all() and (text.str.len() > 5).any():  # no position stays above 10,000
            return ","
        raise InputError(
            f"values in {text.name!r}, such as {max(text, key=len)[:40]!r}, could hold decimals or "
            "thousands. Save the table with decimal points and without thousands separators."
        )

    @cached_property
    def _marks_elsewhere(self) -> set[str]:
        return set().union(*(_evident_marks(_clean(column)) for _, column in self._table.head(1000).items()))


def _clean(column: pd.Series) -> pd.Series:
    text = column.astype(object).where(column.notna(), "").astype(str).str.normalize("NFKC").str.strip(" \t'")
    return text.str.replace("−", "-").str.replace(r"(?<=\d)[ '’](?=\d{3})", "", regex=True)


def _evident_marks(text: pd.Series) -> set[str]:
    """The decimal marks in numbers that can be read in only one way."""
    marks = set()
    for mark, other in _OTHER.items():
        marked = text[text.str.contains(mark, regex=False)]
        decimal = marked.str.fullmatch(rf"[-+]?\d*[{mark}]\d+(?:[eE][-+]?\d+)?|{_grouped(other)}")
        if (decimal & ~marked.str.fullmatch(_grouped(mark))).any():
            marks.add(mark)
    return marks


def clock_seconds(column: pd.Series) -> Floats | None:
    """Seconds, if the column holds times such as 00:01:02.5 or 2024-05-01 12:00:00."""
    if pd.api.types.is_numeric_dtype(column):
        return None
    text = column.astype(str).str.strip().str.replace(",", ".")
    if text.str.fullmatch(r"(?:\d{1,4} days? )?\d{1,4}:\d\d:\d\d(?:\.\d+)?").mean() > 0.5:
        elapsed = pd.to_timedelta(text.where(text.str.contains(":")), errors="coerce")
    elif text.str.match(r"\d{4}-\d\d-\d\d[ T]\d\d:").mean() > 0.5:
        moments = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
        elapsed = moments - moments.min()
    else:
        return None
    return elapsed.dt.total_seconds().to_numpy(float)
