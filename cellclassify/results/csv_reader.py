"""Reading a folder's tables, with a check that they all belong to one run.

run.json holds the SHA-256 hash of each table, and a table that matches its hash is read directly. A mismatch
has two possible causes. If a later run has replaced the table, that is an error. Otherwise the user has saved
the table again from a spreadsheet, and `resaved` reads it.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import BufferedReader
from pathlib import Path
from typing import Any

import pandas as pd

from cellclassify.errors import InputError, warn
from cellclassify.naming import restore_text
from cellclassify.results import layout
from cellclassify.results.layout import texts_of, types_of
from cellclassify.results.output import digest_of
from cellclassify.results.record import RunRecord, read_record
from cellclassify.results.resaved import check_rows, read_resaved

# Before 3.1, pandas misreads the last digit of a number unless it is asked not to.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_OPTIONS: dict[str, Any] = {"keep_default_na": False, "na_values": [""], "low_memory": False}
_OPTIONS |= {} if _IS_EXACT else {"float_precision": "round_trip"}


def read_parts(
    folder: Path,
    record: RunRecord,
    name: str,
    rows: int | None = None,
    on_warning: Callable[[str], None] = warn,
) -> Iterator[pd.DataFrame]:
    """Read a table in the order written, whole or about `rows` at a time.

    If the user has changed the file, `on_warning` is called with the warnings about that.
    """
    path = folder / name
    try:
        with _open(folder, record, name) as file:
            # The record of a draft has no hashes yet. It needs no check, since only this run writes to the
            # draft.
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
            table = _with_texts(read_resaved(file, name, _OPTIONS), name, record)
        table, findings = check_rows(table, path, record)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None
    except ValueError as error:
        raise InputError(
            f"{path}: is no longer as cellclassify wrote it ({str(error).strip()[:200]}). "
            "Restore it from a copy, or rename it and repeat the run."
        ) from None
    for finding in findings:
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
    remedy = "`cellclassify run` writes it; `track` and `orientation` may not."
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
