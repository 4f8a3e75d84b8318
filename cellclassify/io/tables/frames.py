"""Tables that come with typed columns: pandas tables, and Parquet files."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import pandas as pd

from cellclassify.errors import InputError, missing_extra
from cellclassify.io.tables.headers import with_names_above
from cellclassify.io.tables.rows import MAX_CELLS, MAX_COLUMNS, blamed_on
from cellclassify.io.tables.sheets import unique_headers


def flatten(table: pd.DataFrame) -> pd.DataFrame:
    """The table as a file would hold it: one row of headers, and a named index as columns."""
    if table.columns.nlevels > 1:
        table = _with_one_header(table)
    # trackpy keeps the frame both as the index and as a column.
    levels = [level for level in table.index.names if level is not None and level not in table.columns]
    table = table.reset_index(levels or None, drop=not levels).reset_index(drop=True)
    table = table.set_axis(unique_headers(table.columns), axis=1)
    return table.drop(columns=[header for header, column in table.items() if _is_nested(column)])


def _with_one_header(table: pd.DataFrame) -> pd.DataFrame:
    """Each level is laid out as a row of a CSV file, with its name first."""
    rows = [
        [str(name or ""), *map(str, table.columns.get_level_values(level))]
        for level, name in enumerate(table.columns.names)
    ]
    first, *headers = with_names_above(rows[-1], rows[:-1])
    table = table.set_axis(headers, axis=1)
    return table.rename_axis(first) if first == "frame" and table.index.names == [None] else table


def _is_nested(column: pd.Series) -> bool:
    """Whether its cells are lists or arrays, such as outlines."""
    return column.dtype == object and not all(isinstance(cell, Hashable) for cell in column.dropna()[:100])


def read_parquet(path: Path) -> pd.DataFrame:
    """The whole file, once its declared size has been checked."""
    with blamed_on("Parquet file"), path.open("rb") as file:
        parquet = _open_parquet(file)
        n_rows, n_columns = parquet.metadata.num_rows, parquet.metadata.num_columns
        if n_columns > MAX_COLUMNS or n_rows * n_columns > MAX_CELLS:
            raise InputError(
                f"has {n_rows:,} rows of {n_columns:,} columns, and the limits are {MAX_COLUMNS:,} columns "
                f"and {MAX_CELLS:,} cells. Split it up."
            )
        return flatten(parquet.read(use_threads=False).to_pandas(use_threads=False))


def parquet_headers(path: Path) -> list[str]:
    """The headers that `read_parquet` would give, without reading any rows."""
    with blamed_on("Parquet file"), path.open("rb") as file:
        schema = _open_parquet(file).schema_arrow
        return list(flatten(schema.empty_table().to_pandas(use_threads=False)).columns)


def _open_parquet(file: Any) -> Any:
    """pyarrow's handle on the file, which has read only its metadata."""
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise missing_extra("Reading Parquet", "parquet") from None
    return ParquetFile(file)
