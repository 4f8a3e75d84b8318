"""Writing CSV in blocks, with every digit kept, and without importing pandas.

Most of the time goes into formatting numbers, and msgspec's JSON encoder does that ten times as fast as
`repr`. A JSON list, like a CSV row, consists of fields separated by commas. So a block of rows is encoded as
one flat list, with a marker after each row, and each marker is then replaced by a line break.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import msgspec
import numpy as np
from numpy.typing import NDArray

from cellclassify.naming import protect_text

if TYPE_CHECKING:
    import pandas as pd

ROWS_AT_ONCE = 5000
_ROW_END = b"\xff"  # This byte never occurs in UTF-8.
_EMPTY = msgspec.Raw(b"")


class CsvWriter:
    """Appends blocks of rows. Without a given header, the first block's columns are the header."""

    def __init__(self, file: BinaryIO, header: Sequence[str] = ()) -> None:
        self._file = file
        self._header: Sequence[str] = ()
        if header:
            self._start(header)

    def append(self, block: Mapping[str, NDArray[Any] | str]) -> None:
        """Add rows. A text in place of an array fills its whole column, and a missing column stays empty."""
        if not self._header:
            self._start(list(block))
        n_rows = max((len(column) for column in block.values() if not isinstance(column, str)), default=0)
        for start in range(0, n_rows, ROWS_AT_ONCE):
            self._write_rows(block, start, min(start + ROWS_AT_ONCE, n_rows))

    def _write_rows(self, block: Mapping[str, NDArray[Any] | str], start: int, stop: int) -> None:
        """Encode some of the block's rows as one JSON list, and write them as lines."""
        width = len(self._header) + 1
        fields: list[Any] = [msgspec.Raw(_ROW_END)] * (width * (stop - start))
        for place, name in enumerate(self._header):
            fields[place::width] = _fields(block.get(name, ""), start, stop)
        # With a last, empty field, every marker stands between two commas.
        lines = msgspec.json.encode([*fields, _EMPTY]).replace(b"," + _ROW_END + b",", b"\n")
        self._file.write(memoryview(lines)[1:-1])  # This leaves out the brackets of the list.

    def _start(self, header: Sequence[str]) -> None:
        self._header = header
        self._file.write(",".join(map(_quote, header)).encode() + b"\n")


@contextmanager
def open_csv(path: Path, header: Sequence[str] = ()) -> Iterator[CsvWriter]:
    """Create a CSV file, and yield a writer for it."""
    with path.open("wb") as file:
        yield CsvWriter(file, header)


def write_frame(path: Path, table: "pd.DataFrame") -> None:
    """Write a pandas table, without its index."""
    with open_csv(path, list(table.columns)) as writer:
        writer.append({name: _as_array(column) for name, column in table.items()})


def _as_array(column: "pd.Series") -> NDArray[Any]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.to_numpy()
    return column.to_numpy(dtype=object, na_value=None)


def _fields(column: NDArray[Any] | str, start: int, stop: int) -> list[Any]:
    """Prepare a column for the JSON encoder. It formats finite numbers, and copies all else as raw bytes."""
    if isinstance(column, str):
        return [_field(column)] * (stop - start)
    values = column[start:stop]
    if values.dtype.kind == "b":
        truths = _field(False), _field(True)
        return [truths[value] for value in values.tolist()]
    if values.dtype.kind not in "iuf" or np.isinf(values).any():
        return [_field(value) for value in values.tolist()]
    if (is_missing := np.isnan(values)).all():
        return [_EMPTY] * len(values)
    fields = values.tolist()
    for row in np.flatnonzero(is_missing).tolist():
        fields[row] = _EMPTY
    return fields


def _field(value: object) -> msgspec.Raw:
    if value is None or value != value:
        return _EMPTY
    return msgspec.Raw((_quote(value) if isinstance(value, str) else str(value)).encode())


@lru_cache(maxsize=1024)
def _quote(text: str) -> str:
    text = protect_text(text)
    # Semicolons and tabs are quoted too. A spreadsheet that uses them as separators would otherwise start a
    # new cell in the middle of the text, and might run that cell as a formula.
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\t\r\n') else text
