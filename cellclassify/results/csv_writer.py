"""Writing CSV in pieces, with every digit kept, and without importing pandas."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import msgspec
import numpy as np
from numpy.typing import NDArray

from cellclassify.tables.text import protect_text

if TYPE_CHECKING:
    import pandas as pd

ROWS_AT_ONCE = 20_000


class CsvWriter:
    """Appends blocks of rows. Without a given header, the first block's columns are the header."""

    def __init__(self, file: TextIO, header: Sequence[str] = ()) -> None:
        self._file = file
        self._header: Sequence[str] = ()
        if header:
            self._start(header)

    def append(self, block: Mapping[str, NDArray[Any] | str]) -> None:
        """A text in place of an array fills its column. Columns that the block lacks stay empty."""
        if not self._header:
            self._start(list(block))
        n_rows = max((len(column) for column in block.values() if not isinstance(column, str)), default=0)
        for start in range(0, n_rows, ROWS_AT_ONCE):
            stop = min(start + ROWS_AT_ONCE, n_rows)
            fields = [_fields(block.get(name, ""), start, stop) for name in self._header]
            self._file.write("\n".join(map(",".join, zip(*fields, strict=True))) + "\n")

    def _start(self, header: Sequence[str]) -> None:
        self._header = header
        self._file.write(",".join(map(_quote, header)) + "\n")


@contextmanager
def open_csv(path: Path, header: Sequence[str] = ()) -> Iterator[CsvWriter]:
    with path.open("w", encoding="utf-8", newline="") as file:
        yield CsvWriter(file, header)


def write_frame(path: Path, table: "pd.DataFrame") -> None:
    with open_csv(path, list(table.columns)) as writer:
        writer.append({name: _as_array(column) for name, column in table.items()})


def _as_array(column: "pd.Series") -> NDArray[Any]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.to_numpy()
    return column.to_numpy(dtype=object, na_value=None)


def _fields(column: NDArray[Any] | str, start: int, stop: int) -> list[str]:
    if isinstance(column, str):
        return [_quote(column)] * (stop - start)
    values = column[start:stop]
    if values.dtype.kind == "b":
        return np.array(["False", "True"], object)[values.astype(int)].tolist()
    if values.dtype.kind == "f" and np.isnan(values).all():
        return [""] * len(values)
    if values.dtype.kind in "iuf" and not np.isinf(values).any():
        # A JSON encoder prints the shortest exact digits ten times as fast as repr does.
        return msgspec.json.encode(values.tolist()).decode()[1:-1].replace("null", "").split(",")
    return [_field(value) for value in values.tolist()]


def _field(value: object) -> str:
    if isinstance(value, str):
        return _quote(value)
    is_missing = value is None or value != value
    return "" if is_missing else str(value)


@lru_cache(maxsize=1024)
def _quote(text: str) -> str:
    text = protect_text(text)
    # A spreadsheet set to another separator would otherwise start a new cell, perhaps a formula, mid-text.
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\t\r\n') else text
