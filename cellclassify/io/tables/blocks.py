"""Rows that are no positions: a spreadsheet's totals, and the titles between cells that follow each other."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from cellclassify.io.tables.headers import Header
from cellclassify.io.tables.table import Table, as_text

_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt", "mittelwert")
# These could also name a cell or a medium, so they count only where they occur once.
_STATISTICS = ("sd", "std", "stdev", "sem", "median", "min", "max", "count")
_TITLE = re.compile(
    r"\b(?:track|trajectory|cell|particle|object)[\s#:_.]*(?:id|no|n°)?(?:[\s#:.=]*\d|[\s#:.=]+\w\b)",
    re.IGNORECASE,
)
_RECURRING = 0.1  # of the times: fewer repeats are slips, or files that overlap where they were joined
_NUMBER_START = r"\s*['+\-−]*[.,]?\d"


def without_summaries(table: Table) -> Table:
    """Leave out rows such as "Total", whose sums and means would pass for a time and a position."""
    data = table.data
    is_summary = np.zeros(len(data), bool)
    for header in data.columns:
        if pd.api.types.is_numeric_dtype(column := data[header]):
            continue
        for word in _summary_words(column.dropna().unique()):
            rows = column.isin([word]).to_numpy()
            is_lone = not (rows[1:] & rows[:-1]).any() and 4 * rows.sum() <= len(rows)
            if is_lone and (rows.sum() == 1 or _bare(word) in _TOTALS):
                is_summary |= rows
    if not is_summary.any():
        return table
    return replace(table, data=data[~is_summary]).noting(
        "rows_left_out",
        f"{is_summary.sum()} rows are totals or means, belong to no track and were left out, the first being "
        f"row {data.index[is_summary.argmax()]}. Relabel them if they are positions.",
    )


def _summary_words(cells: object) -> list[str]:
    """Those of a column's values that a spreadsheet puts beside a sum or a mean."""
    texts = (cell for cell in np.asarray(cells, object) if isinstance(cell, str) and cell[:1].isalpha())
    return [text for text in texts if _bare(text) in (*_TOTALS, *_STATISTICS)]


def _bare(word: str) -> str:
    """A word without its case and its colon."""
    return word.strip(" :.").lower()


def from_blocks(table: Table) -> Table:
    """Number the cells of a table that has no column of ids, but a block of rows for each, as Icy's has."""
    data = table.data
    if "track_id" in table.headers or "x" not in table.headers or data.empty:
        return table
    axes = [table.headers[role].text for role in ("frame", "t", "x", "y") if role in table.headers]
    is_point = np.logical_and.reduce([_is_number(data[header]) for header in axes])
    if is_point.all() and data.index[-1] - data.index[0] < len(data):
        return table
    between = data[~is_point].dropna(axis=1, how="all")
    lines = [" ".join(row) for row in between.apply(as_text).to_numpy()] if len(between) else []
    is_title = np.zeros(len(data), bool)
    is_title[~is_point] = [bool(_TITLE.match(line.strip(" %#"))) for line in lines]
    is_header = (data[table.headers["x"].text] == table.headers["x"].text).to_numpy(bool, na_value=False)
    is_row = ~is_title & ~is_header
    if is_title.any():
        blocks = np.cumsum(is_title)[is_row]
    else:
        is_after_blank = np.diff(data.index, prepend=data.index[0]) > 1  # it leaves a hole in the row numbers
        blocks = _untitled_blocks(
            table, data[is_row], np.cumsum(is_header | is_after_blank)[is_row], is_header.any()
        )
    blocks = pd.factorize(blocks)[0]
    if not blocks.any():
        return table
    stacked = data[is_row].assign(track_id=blocks)
    return replace(
        table, data=stacked, headers=table.headers | {"track_id": Header("track_id", "trackid")}
    ).noting(
        "columns_assumed",
        f"holds {blocks[-1] + 1} blocks of rows, which were taken as that many cells and numbered from 0. If "
        "they are not, add a column of track ids.",
    )


def _is_number(column: pd.Series) -> np.ndarray:
    """Which cells begin as a number does, whatever their decimal mark."""
    if pd.api.types.is_numeric_dtype(column):
        return column.notna().to_numpy()
    return as_text(column).str.match(_NUMBER_START).to_numpy(bool)


def _untitled_blocks(
    table: Table, rows: pd.DataFrame, blocks: np.ndarray, repeats_header: bool
) -> np.ndarray:
    """Without titles, blocks are cells only if times recur from block to block, and never within one."""
    none = np.zeros_like(blocks)
    if not (clock := table.headers.get("frame") or table.headers.get("t")):
        return blocks if repeats_header else none
    if not blocks.any():
        return none
    times = pd.to_numeric(as_text(rows[clock.text]).str.replace(",", "."), errors="coerce").astype(float)
    steps = times.diff()
    goes_on = steps.between(0, 1.5 * steps.median(), inclusive="right").to_numpy()  # over a stray blank line
    blocks = np.cumsum((np.diff(blocks, prepend=0) > 0) & ~goes_on)
    placed = pd.DataFrame({"block": blocks, "time": times}).dropna()
    recur = placed["time"].duplicated().mean() > _RECURRING and not placed.duplicated().any()
    return blocks if recur and 2 * (blocks[-1] + 1) <= len(rows) else none
