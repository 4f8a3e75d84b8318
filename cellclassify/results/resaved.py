"""Reading a results table that the user has saved again from a spreadsheet.

It may have been sorted, filtered or truncated, and it may have other separators, decimal commas or another
encoding. It is read as it stands and put back in order, with a warning. A table that cannot be read raises
ValueError, which `csv_reader` explains to the user.
"""

import codecs
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from cellclassify.qc import Finding
from cellclassify.qc.messages.results import rows_missing, table_changed
from cellclassify.results import layout
from cellclassify.results.layout import KEYS, texts_of, types_of
from cellclassify.results.record import RunRecord

_SEPARATORS = ",;\t"
_LONGEST_LINE = 2**16  # This many bytes are read to find the first or the last line.
_REQUIRED_IN_CELLS = (
    "n_frames",
    "status",
    "cluster",
    "label",
)  # Every command needs these columns in cells.csv.
# These are the words for true and false in English, German, French, Spanish, Portuguese, Italian and Dutch.
_BOOLEAN_WORDS = dict.fromkeys(("true", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"), True)
_BOOLEAN_WORDS |= dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar"), False)


def read_resaved(file: BinaryIO, name: str, options: dict[str, Any]) -> pd.DataFrame:
    """The table with the types that it was written with. `options` are those for `pandas.read_csv`."""
    start = file.read(_LONGEST_LINE)
    is_utf16 = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    separator = max(_SEPARATORS, key=lambda mark: start.partition(b"\n")[0].count(mark.encode()))

    def read(encoding: str) -> pd.DataFrame:
        file.seek(0)
        texts = dict.fromkeys(texts_of(name), str)
        return pd.read_csv(file, sep=separator, encoding=encoding, dtype=texts, **options)

    try:
        table = read("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        table = read("cp1252")  # Excel saves "CSV" in this encoding in western countries.
    if not isinstance(table.index, pd.RangeIndex):  # pandas takes surplus fields for an index.
        raise ValueError("row 2 has more fields than the header")
    if not is_utf16 and _ends_in_mid_row(file, separator, len(table.columns)):
        table = table.iloc[:-1]
    table = table.loc[:, ~table.columns.str.startswith("Unnamed: ")].dropna(how="all")
    _require(table, [*KEYS[name], *(_REQUIRED_IN_CELLS if name == layout.CELLS else ())])
    types = dict.fromkeys({*KEYS[name], "n_frames"} - {"frequency", "t"}, "int64") | types_of(name)
    for column in table.columns.difference(texts_of(name)):
        table[column] = _convert(table[column], types.get(column))
    return table


def check_rows(table: pd.DataFrame, path: Path, record: RunRecord) -> tuple[pd.DataFrame, list[Finding]]:
    """Sort the table back into its original order, and return it with warnings about the changes."""
    key = layout.key_of(path.name, table.columns)
    if len(lacking := table.index[table[key].isna().any(axis=1)]):
        raise ValueError(f"row {lacking[0] + 2} lacks its {' or '.join(key)}")
    if len(repeated := table.index[table.duplicated(key)]):
        raise ValueError(f"row {repeated[0] + 2} has the same {', '.join(key)} as an earlier one")
    order = {entry.source: place for place, entry in enumerate(record.inputs)}
    if path.name == layout.TRACKS:
        _check_tracks(table, record)
    table = table.sort_values(key, key=lambda part: part.map(order) if part.name == "source" else part)
    return table.reset_index(drop=True), _count_rows(table, path.name, record) or [table_changed(path)]


def _ends_in_mid_row(file: BinaryIO, separator: str, n_columns: int) -> bool:
    """Whether the file is truncated within its last row, which may then hold half a number."""
    file.seek(max(file.seek(0, 2) - _LONGEST_LINE, 0))
    last = file.read().replace(b"\r", b"\n").rpartition(b"\n")[2]
    return bool(last) and last.count(separator.encode()) < n_columns - 1


def _require(table: pd.DataFrame, columns: list[str]) -> None:
    """Raise ValueError unless the table has these columns."""
    if missing := [name for name in columns if name not in table]:
        raise ValueError(f"it has no column {missing[0]}")


def _convert(column: pd.Series, kind: str | None) -> pd.Series:
    """Restore a column's type. pandas reads decimal commas, and booleans in other languages, as text."""
    if not pd.api.types.is_numeric_dtype(column) and column.notna().any():
        texts = column.dropna().astype(str).str.strip().str.lower().str.replace(",", ".")
        is_number = pd.to_numeric(texts, errors="coerce").notna() | (texts == "nan")
        if texts.isin(list(_BOOLEAN_WORDS)).all():
            column = texts.map(_BOOLEAN_WORDS).reindex(column.index)
        elif is_number.all():
            column = texts.astype(object).astype(float).reindex(column.index)
        elif is_number.any() or kind or texts.str.fullmatch(r"[-+.\de]+").any():
            row = is_number.idxmin()
            raise ValueError(f"{str(column[row])[:40]!r} in row {row + 2} of {column.name} is no number")
    if kind in ("int64", "Int64"):
        values = column.to_numpy(float, na_value=np.nan)
        is_whole = (values == values.round()) & (np.abs(values) < 2**53)
        if len(wrong := column.index[~is_whole & (column.notna() | (kind == "int64"))]):
            raise ValueError(f"row {wrong[0] + 2} of {column.name} holds no whole number")
    try:
        return column.astype(kind) if kind else column
    except TypeError:
        raise ValueError(f"its column {column.name} holds values of another kind") from None


def _check_tracks(table: pd.DataFrame, record: RunRecord) -> None:
    """Raise ValueError unless tracks.csv has every input's columns, and numbers in them."""
    columns = list(dict.fromkeys(name for entry in record.inputs for name in entry.columns))
    _require(table, columns)
    for name in columns:
        if len(table) and not pd.api.types.is_numeric_dtype(table[name]):
            raise ValueError(f"its column {name} holds no numbers")


def _count_rows(table: pd.DataFrame, name: str, record: RunRecord) -> list[Finding]:
    """A warning for each source that has lost or gained rows, in the tables where their number is known."""
    if name in (layout.TRACKS, layout.RUNNING_AVERAGE):
        written = {entry.source: entry.n_rows for entry in record.inputs}
    elif name in (layout.CELLS, layout.FEATURES, layout.ORIENTATION):
        written = {entry.source: entry.n_tracks for entry in record.inputs}
    else:
        return []
    counts = table["source"].value_counts()
    return [
        rows_missing(source, name, counts.get(source, 0), n_rows)
        for source, n_rows in written.items()
        if counts.get(source, 0) != n_rows
    ]
