"""Telling apart the recordings in a table whose track ids start afresh in each.

A column such as "video" or "well" divides a table if one id occurs with several of its values. Other names,
such as "position", may just as well describe where a cell is. The tracks themselves then decide: the rows of
one id belong to different cells if they are in two places at once, or if they jump where the value changes.
"""

import re
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.errors import InputError
from cellclassify.io.tables import thresholds
from cellclassify.io.tables.headers import RECORDING_NAMES, parse_header
from cellclassify.io.tables.numbers import Numbers, clock_seconds
from cellclassify.io.tables.table import Table, as_text
from cellclassify.io.tables.text import typed_name
from cellclassify.qc.messages import tables as messages
from cellclassify.recording import Floats

_VAGUE_NAMES = (
    *("position", "pos", "image", "img", "field", "fieldofview", "view", "stack", "tile", "roi"),
    *("film", "clip", "acquisition", "session", "run", "dataset"),
)
# CellProfiler puts "Metadata" before a name.
_MAY_NAME_RECORDING = re.compile(
    f"(metadata|stage|xy)?({'|'.join(RECORDING_NAMES + _VAGUE_NAMES)})(id|name|no|nr|number|index)?"
)
_SAMPLED_ROWS = 1000  # This many rows show whether a column with an unknown name is worth examining.


def split_recordings(table: Table, is_named: bool) -> list[Table]:
    """Return a table for each recording. If `is_named`, the user has said which column tells them apart."""
    if is_named:
        columns = [table.headers["source"].text] if "source" in table.headers else []
    else:
        table, columns = _find_columns(table)
    if not columns or table.data.empty:
        return [table]
    parts = table.data.groupby([_names(table.data[column]).to_numpy() for column in columns], sort=False)
    return [
        Table(
            f"{table.source}#{', '.join(names)}",
            part,
            table.headers,
            findings=() if number else table.findings,
        )
        for number, (names, part) in enumerate(parts)
    ]


def _names(column: pd.Series) -> pd.Series:
    """A column as text, without the invisible differences that typing and pasting bring."""
    texts = as_text(column)
    return texts.map({text: typed_name(text) for text in texts.unique()})


def _find_columns(table: Table) -> tuple[Table, list[str]]:
    """Find the columns that tell recordings apart, and warn where the tracks contradict a column's name."""
    track = table.headers.get("track_id")
    groups = pd.factorize(table.data[track.text])[0] if track else np.zeros(len(table.data), np.int64)
    unused = [
        header for header in map(parse_header, table.data.columns) if header not in table.headers.values()
    ]
    paths, columns = _Paths(table), []
    for header in sorted(unused, key=lambda header: header.name not in RECORDING_NAMES):
        is_known, cells = header.name in RECORDING_NAMES, table.data[header.text]
        may_name = bool(_MAY_NAME_RECORDING.fullmatch(header.name))
        if not (is_known or (track and (may_name or _is_in_blocks(cells[:_SAMPLED_ROWS])))):
            continue
        values = _numbered(cells, header.text)
        pairs = pd.DataFrame({"group": groups, "value": values})[values >= 0].drop_duplicates()
        # A column that changes in nearly every row names each frame's file, and not a recording.
        if not pairs["group"].duplicated().any() or 2 * len(pairs) > np.count_nonzero(values >= 0):
            continue
        evidence = paths.at_changes(groups, values)
        if is_known or (evidence in ("overlap", "jump") and may_name):
            columns.append(header.text)
            groups = pd.factorize(groups * (values.max() + 2) + values + 1)[0]
            if evidence == "smooth":
                table = table.with_finding(messages.recordings_unclear(header.text, is_split=True))
        elif evidence == "jump":
            table = table.with_finding(messages.recordings_unclear(header.text, is_split=False))
    return table, [text for text in table.data.columns if text in columns]


def _is_in_blocks(cells: pd.Series) -> bool:
    """Whether a column keeps each value for several rows, as a label does and a measurement does not."""
    n_changes = np.count_nonzero(np.diff(pd.factorize(cells)[0]))
    return bool(n_changes * thresholds.MIN_ROWS_PER_TRACK <= len(cells))


def _numbered(cells: pd.Series, header: str) -> NDArray[np.intp]:
    """Number the distinct values of a column. An empty cell, or a repeat of the header, gets -1."""
    codes, distinct = pd.factorize(cells)
    if pd.api.types.is_numeric_dtype(cells):
        return codes
    names = _names(pd.Series(distinct))
    return np.r_[pd.factorize(names.mask(names.isin(["", header])))[0], -1][codes]


class _Paths:
    """The times and positions of a table, which are parsed only if some column needs them as evidence."""

    def __init__(self, table: Table) -> None:
        self._table = table

    @cached_property
    def _points(self) -> Floats:
        """The time and the coordinates of each row. They are NaN if they cannot be read."""
        data, headers = self._table.data, self._table.headers
        clock = headers.get("frame") or headers.get("t")
        try:
            times = clock_seconds(data[clock.text]) if clock else np.arange(len(data), dtype=float)
            if clock and times is None:
                times = Numbers(data).read(clock.text, is_time=True)[0]
            axes = [Numbers(data).read(headers[axis].text)[0] for axis in "xy" if axis in headers]
        except InputError:  # Reading the points will report this.
            return np.full((len(data), 1), np.nan)
        return np.column_stack([np.asarray(times), *axes])

    def at_changes(
        self, groups: NDArray[np.intp], values: NDArray[np.intp]
    ) -> Literal["overlap", "jump", "smooth", "unclear"]:
        """Tell what the tracks do where a column changes its value. `groups` numbers the tracks."""
        rows = np.flatnonzero(np.isfinite(self._points).all(axis=1) & (values >= 0))
        rows = rows[np.lexsort((self._points[rows, 0], groups[rows]))]
        moves, inside = np.diff(self._points[rows], axis=0), np.diff(groups[rows]) == 0
        changes = inside & (np.diff(values[rows]) != 0)
        steps, plain = np.linalg.norm(moves[:, 1:], axis=1), inside & ~changes
        is_at_once = moves[:, 0] == 0
        if np.count_nonzero(is_at_once & changes) > np.count_nonzero(is_at_once & plain):
            return "overlap"
        if not changes.any() or not steps[plain].any():
            return "unclear"
        long_step = np.quantile(steps[plain & (steps > 0)], thresholds.LONG_STEP_QUANTILE)
        if np.median(steps[changes]) <= thresholds.WILD_OVER_LONG_STEP * long_step:
            return "smooth"
        # A track never returns to an earlier recording. A column that flags single outliers does return.
        n_pairs = len(set(zip(groups[rows].tolist(), values[rows].tolist(), strict=True)))
        return "jump" if changes.sum() == n_pairs - len(np.unique(groups[rows])) else "unclear"
