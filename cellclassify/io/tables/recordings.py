"""Telling apart the recordings in a table whose track ids start afresh in each.

A column such as "video" or "well" splits a table into recordings if one track id occurs with several values
of that column. Other names, such as "position", may just as well describe where a cell is. For such a column
the tracks themselves decide: the rows of one id belong to different cells if they are in two places at once,
or if they jump where the value changes.
"""

import re
from functools import cache, partial
from typing import Literal

import numpy as np
import pandas as pd

from cellclassify.errors import InputError
from cellclassify.io.tables.headers import RECORDING_NAMES, parse_header
from cellclassify.io.tables.numbers import Numbers, clock_seconds
from cellclassify.io.tables.points import Int64s
from cellclassify.io.tables.table import MIN_ROWS_PER_LABEL, Table, as_names
from cellclassify.io.tables.wild import LONG_STEP_QUANTILE, WILD_OVER_LONG_STEP
from cellclassify.naming import typed_name
from cellclassify.qc.messages import tables as messages
from cellclassify.recording import Floats
from cellclassify.spool import spooled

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
        columns = _find_columns(table)
    if not columns or table.data.empty:
        return [table]
    keys = [as_names(table.data[text]) for text in table.data.columns if text in columns]
    return list(table.split(keys, lambda name: f"{table.source}#{name}"))


def _find_columns(table: Table) -> list[str]:
    """Find the columns that tell recordings apart, and warn where the tracks contradict a column's name."""
    has_ids, columns = "track_id" in table.headers, []
    groups = pd.factorize(table.column("track_id"))[0] if has_ids else np.zeros(len(table.data), np.int64)
    unused = [one for one in map(parse_header, table.data.columns) if one not in table.headers.values()]
    paths = cache(partial(_read_paths, table))  # They are parsed only if some column needs them as evidence.
    for header in sorted(unused, key=lambda header: header.name not in RECORDING_NAMES):
        is_known, cells = header.name in RECORDING_NAMES, table.data[header.text]
        may_name = bool(_MAY_NAME_RECORDING.fullmatch(header.name))
        # A column that names recordings keeps its value for several rows, whereas a measurement changes in
        # every row.
        sample = pd.factorize(cells.iloc[:_SAMPLED_ROWS])[0]
        is_label = np.count_nonzero(np.diff(sample)) * MIN_ROWS_PER_LABEL <= len(sample)
        if not (is_known or (has_ids and (may_name or is_label))):
            continue
        values = _numbered(cells, header.text)
        pairs, is_filled = groups * (values.max(initial=0) + 2) + values + 1, values >= 0
        n_pairs = len(pd.unique(pairs[is_filled]))
        # A column that changes in nearly every row names each frame's file, and not a recording.
        if n_pairs == len(pd.unique(groups[is_filled])) or 2 * n_pairs > is_filled.sum():
            continue
        evidence = _at_changes(paths(), groups, values)
        if is_known or (evidence in ("overlap", "jump") and may_name):
            columns.append(header.text)
            groups = pd.factorize(pairs)[0]
        if evidence == ("smooth" if header.text in columns else "jump"):
            table.findings.append(messages.recordings_unclear(header.text, is_split=evidence == "smooth"))
    return columns


def _numbered(cells: pd.Series, header: str) -> Int64s:
    """Number the distinct values of a column. An empty cell, or a repeat of the header, gets -1."""
    if pd.api.types.is_numeric_dtype(cells):
        return pd.factorize(cells)[0]
    names = as_names(cells, lambda cell: None if (name := typed_name(cell)) in ("", header) else name)
    return names.codes.astype(np.int64)


def _read_paths(table: Table) -> list[Floats]:
    """The time and the coordinates of each row. They are NaN if they cannot be read."""
    numbers, clock = Numbers(table.data), table.headers.get("frame") or table.headers.get("t")
    try:
        times = clock_seconds(table.data[clock.text]) if clock else np.arange(len(table.data), dtype=float)
        if clock and times is None:
            times = numbers.read(clock.text, is_time=True)[0]
        axes = [numbers.read(table.headers[axis].text)[0] for axis in "xy" if axis in table.headers]
    except InputError:  # Reading the points will report this.
        return [np.full(len(table.data), np.nan)]
    return [np.asarray(times), *axes]


def _at_changes(
    paths: list[Floats], groups: Int64s, values: Int64s
) -> Literal["overlap", "jump", "smooth", "unclear"]:
    """Tell what the tracks do where a column changes its value. `groups` numbers the tracks."""
    times, *axes = paths
    rows = np.flatnonzero(np.logical_and.reduce([values >= 0, *map(np.isfinite, paths)]))
    rows = spooled(rows[np.lexsort((times[rows], groups[rows]))])
    is_step, is_at_once = np.diff(groups[rows]) == 0, np.diff(times[rows]) == 0
    changes = is_step & (np.diff(values[rows]) != 0)
    plain = is_step & ~changes
    if np.count_nonzero(is_at_once & changes) > np.count_nonzero(is_at_once & plain):
        return "overlap"
    steps = np.sqrt(sum((np.diff(axis[rows]) ** 2 for axis in axes), np.zeros(len(plain))))
    if not changes.any() or not steps[plain].any():
        return "unclear"
    long_step = np.quantile(steps[plain & (steps > 0)], LONG_STEP_QUANTILE)
    if np.median(steps[changes]) <= WILD_OVER_LONG_STEP * long_step:
        return "smooth"
    # A track never returns to an earlier recording. A column that flags single outliers does return.
    arrivals = rows[np.r_[True, ~plain]]
    return "jump" if pd.MultiIndex.from_arrays([groups[arrivals], values[arrivals]]).is_unique else "unclear"
