"""Reading a folder's tables, with a check that they all belong to one run.

run.json holds the SHA-256 hash of each table, and a table that matches its hash is read directly. A mismatch
has two possible causes. If a later run has replaced the table, that is an error. Otherwise the user has saved
the table again from a spreadsheet. It may then have been sorted, filtered or truncated, and may have other
separators, decimal commas or another encoding. Such a table is read with a warning, and sorted into its
original order. If it cannot be read, the helpers raise ValueError, which `read_parts` explains to the user.
"""

import codecs
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import BufferedReader
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from cellclassify.errors import InputError, warn
from cellclassify.naming import restore_text
from cellclassify.qc import Finding
from cellclassify.qc.messages.results import rows_missing, table_changed
from cellclassify.results import layout
from cellclassify.results.layout import KEYS, texts_of, types_of
from cellclassify.results.output import digest_of
from cellclassify.results.record import RunRecord, read_record

# Before version 3.1, pandas misreads the last digit of a number unless it is asked not to.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_OPTIONS: dict[str, Any] = {"keep_default_na": False, "na_values": [""], "low_memory": False}
_OPTIONS |= {} if _IS_EXACT else {"float_precision": "round_trip"}
_SEPARATORS = ",;\t"
_LONGEST_LINE = 2**16  # This many bytes are read to find the first or the last line.
# Every command needs these columns in cells.csv.
_REQUIRED_IN_CELLS = ("n_frames", "status", "cluster", "label")
# These are the words for true and false in English, German, French, Spanish, Portuguese, Italian and Dutch.
_BOOLEAN_WORDS = dict.fromkeys(("true", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"), True)
_BOOLEAN_WORDS |= dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar"), False)


def read_parts(
    folder: Path,
    record: RunRecord,
    name: str,
    rows: int | None = None,
    on_warning: Callable[[str], None] = warn,
) -> Iterator[pd.DataFrame]:
    """Yield a table in its original order, either whole or in parts of about `rows` rows.

    If the user has changed the file, `on_warning` is called with the warnings about that.
    """
    path = folder / name
    try:
        with _open(folder, record, name) as file:
            # Results that are still being written have no hashes yet, and nobody can have changed them.
            is_intact = (
                not record.files or hashlib.file_digest(file, "sha256").hexdigest() == record.files[name]
            )
            file.seek(0)
            if is_intact:
                with pd.read_csv(
                    file, dtype=types_of(name), chunksize=rows, iterator=True, **_OPTIONS
                ) as parts:
                    yield from (_with_texts(part, name, record) for part in parts)
                return
            _refuse_later_run(folder, record)
            table = _with_texts(_read_resaved(file, name, record), name, record)
        table = _in_original_order(table, name, record)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None
    except ValueError as error:
        raise InputError(
            f"{path}: is no longer as cellclassify wrote it ({str(error).strip()[:200]}). "
            "Restore it from a copy, or rename it and repeat the run."
        ) from None
    for finding in _count_rows(table, name, record) or [table_changed(path)]:
        on_warning(finding)
    yield table


@contextmanager
def blaming_changes(folder: Path, record: RunRecord) -> Iterator[None]:
    """If the block fails and the user has changed a table, raise an InputError that names that table.

    Code that trusts the tables can fail in any way on a changed one, and a traceback would not help the user.
    """
    try:
        yield
    except (LookupError, ValueError, TypeError, AttributeError, AssertionError) as error:
        for name, digest in record.files.items():
            if name.endswith(".csv") and (path := folder / name).is_file() and digest_of(path) != digest:
                raise InputError(
                    f"{path}: has been changed since cellclassify wrote it, and no longer fits the other "
                    "tables. Restore it from a copy, or rename it and repeat the run."
                ) from error
        raise


def _open(folder: Path, record: RunRecord, name: str) -> BufferedReader:
    """Open one of this run's tables, or raise an error that says why it is missing."""
    if name in record.files or not record.files:
        with suppress(FileNotFoundError):
            return (folder / name).open("rb")
    _refuse_later_run(folder, record)
    remedy = "Use `cellclassify run`, since `track` and `orientation` write only some of the tables."
    if name in layout.FILES_OF_COMMAND[record.command]:
        remedy = "Restore it from a copy, or repeat the run."
    if name == layout.CASA:
        remedy = "`cellclassify run` writes it with --casa."
    if name in layout.COMPARISON:
        remedy = f"{'Repeat' if record.conditions else 'Give conditions with'} `cellclassify compare`."
    raise InputError(f"{folder / name}: is missing from these results. {remedy}")


def _refuse_later_run(folder: Path, record: RunRecord) -> None:
    """Raise if the folder no longer holds the run of this record."""
    if not (folder / layout.RECORD).exists() or read_record(folder).files != record.files:
        raise InputError(
            f"{folder}: has been rewritten or moved since these results were opened. Open the folder again, "
            "or use the Results that the later run returned."
        )


def _with_texts(table: pd.DataFrame, file: str, record: RunRecord) -> pd.DataFrame:
    """Undo the escaping that protects texts from spreadsheets, and check that each source is an input."""
    for name in table.columns.intersection(texts_of(file)):
        texts = table[name].fillna("")
        escaped = {text: restore_text(text) for text in texts.unique() if text.startswith("'")}
        table[name] = texts.replace(escaped) if escaped else texts
    if "time" in texts_of(file) and "time" in table:
        with suppress(ValueError):  # Time points are numbers, unless one of them has a name.
            table["time"] = pd.to_numeric(table["time"])
    sources = set(table["source"].unique()) if "source" in table else set()
    if unknown := sources - {entry.source for entry in record.inputs}:
        raise ValueError(f"its source {min(unknown)!r} is not an input in {layout.RECORD}")
    return table


def _read_resaved(file: BinaryIO, name: str, record: RunRecord) -> pd.DataFrame:
    """Read a table that was saved again, and restore the types that it was written with."""
    start = file.read(_LONGEST_LINE)
    is_utf16 = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    separator = max(_SEPARATORS, key=lambda mark: start.partition(b"\n")[0].count(mark.encode()))

    def read(encoding: str) -> pd.DataFrame:
        file.seek(0)
        texts = dict.fromkeys(texts_of(name), str)
        return pd.read_csv(file, sep=separator, encoding=encoding, dtype=texts, **_OPTIONS)

    try:
        table = read("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        table = read("cp1252")  # Excel saves "CSV" in this encoding in western countries.
    if not isinstance(table.index, pd.RangeIndex):  # pandas takes surplus fields for an index.
        raise ValueError("row 2 has more fields than the header")
    if not is_utf16 and _ends_in_mid_row(file, separator, len(table.columns)):
        table = table.iloc[:-1]
    table = table.loc[:, ~table.columns.str.startswith("Unnamed: ")].dropna(how="all")
    measured = [column for entry in record.inputs for column in entry.columns if name == layout.TRACKS]
    for column in (*KEYS[name], *measured, *(_REQUIRED_IN_CELLS if name == layout.CELLS else ())):
        if column not in table:
            raise ValueError(f"it has no column {column}")
    types = dict.fromkeys({*KEYS[name], "n_frames"} - {"frequency", "t"}, "int64") | types_of(name)
    for column in table.columns.difference(texts_of(name)):
        table[column] = _convert(table[column], types.get(column))
        if column in measured and len(table) and not pd.api.types.is_numeric_dtype(table[column]):
            raise ValueError(f"its column {column} holds no numbers")
    return table


def _in_original_order(table: pd.DataFrame, name: str, record: RunRecord) -> pd.DataFrame:
    """Sort a table by its key, which every row must have and no two rows may share."""
    key = layout.key_of(name, table.columns)
    if len(lacking := table.index[table[key].isna().any(axis=1)]):
        raise ValueError(f"row {lacking[0] + 2} lacks its {' or '.join(key)}")
    if len(repeated := table.index[table.duplicated(key)]):
        raise ValueError(f"row {repeated[0] + 2} has the same {', '.join(key)} as an earlier one")
    order = {entry.source: place for place, entry in enumerate(record.inputs)}
    table = table.sort_values(key, key=lambda part: part.map(order) if part.name == "source" else part)
    return table.reset_index(drop=True)


def _ends_in_mid_row(file: BinaryIO, separator: str, n_columns: int) -> bool:
    """Whether the file is truncated within its last row, which may then hold half a number."""
    file.seek(max(file.seek(0, 2) - _LONGEST_LINE, 0))
    last = file.read().replace(b"\r", b"\n").rpartition(b"\n")[2]
    return bool(last) and last.count(separator.encode()) < n_columns - 1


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
            raise ValueError(f"{str(column[row])[:40]!r} in row {row + 2} of {column.name} is not a number")
    if kind in ("int64", "Int64"):
        values = column.to_numpy(float, na_value=np.nan)
        is_whole = (values == values.round()) & (np.abs(values) < 2**53)
        if len(wrong := column.index[~is_whole & (column.notna() | (kind == "int64"))]):
            raise ValueError(f"row {wrong[0] + 2} of {column.name} is not a whole number")
    try:
        return column.astype(kind) if kind else column
    except TypeError:
        raise ValueError(f"its column {column.name} holds values of the wrong type") from None


def _count_rows(table: pd.DataFrame, name: str, record: RunRecord) -> list[Finding]:
    """Warn of each source that has lost or gained rows, if run.json says how many it had in this table."""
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
