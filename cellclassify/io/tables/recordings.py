"""Telling apart the recordings within a table, and reading the condition of each.

A column such as "video" or "well" splits a table into recordings if one track id occurs with several values
of that column. Other names, such as "position", may just as well describe where a cell is. For such a column
the tracks themselves decide: the rows of one id belong to different cells if they give two positions at the
same time, or if the position jumps where the column's value changes.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from cellclassify.io.tables.headers import RECORDING_NAMES, parse_header
from cellclassify.io.tables.identity import WILD_OVER_LONG_STEP
from cellclassify.io.tables.points import LONG_STEP_QUANTILE, MIN_ROWS_PER_LABEL, Int64s, Points
from cellclassify.io.tables.table import Table, as_names
from cellclassify.naming import restore_text, typed_name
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
_SAMPLED_ROWS = 1000  # A column with an unknown name is first screened on this many rows.
_GROUP_ROLES = {"condition": "condition", "replicate": "replicate", "repeat": "replicate"}


def split_recordings(table: Table, is_named: bool) -> list[Table]:
    """Return a table for each recording. If `is_named`, the user has said which column tells them apart."""
    if is_named:
        columns = [table.headers["source"].text] if "source" in table.headers else []
    else:
        columns = _find_columns(table)
    if not columns or table.data.empty:
        return [table]
    keys = [as_names(table.data[text]) for text in table.data.columns if text in columns]
    return list(_split(table, keys, lambda name: f"{table.source}#{name}"))


def split_ours(table: Table) -> list[Table]:
    """Split a tracks.csv that this program wrote into a table for each source."""
    if "source" not in table.headers:
        return [table]
    # Concatenated files repeat their header.
    if (is_header := table.column("source") == table.headers["source"].text).any():
        table.data = table.data[~is_header]
    # Names that differ only invisibly are one source, unless that would put a cell in one frame twice.
    spellings: dict[str, str] = {}
    names = as_names(table.column("source"), lambda text: text or table.source)
    merged = as_names(pd.Series(names), lambda name: spellings.setdefault(typed_name(name), name))
    places = table.data[[table.headers[role].text for role in ("track_id", "frame") if role in table.headers]]
    if len(spellings) < len(names.categories) and not places.assign(merged=merged).duplicated().any():
        names = merged
    return list(_split(table, [names], restore_text)) or [table]


def _split(table: Table, keys: list[pd.Categorical], name: Callable[[str], str]) -> Iterator[Table]:
    """Yield a table for each combination of values in `keys`. `name` makes its source from those values."""
    groups = np.zeros(len(table.data), np.int64)
    for key in keys:
        groups = pd.factorize(groups * len(key.categories) + key.codes)[0]
    for number, rows in pd.Series(groups).groupby(groups).indices.items():
        is_unbroken = rows[-1] - rows[0] < len(rows)  # Consecutive rows can be sliced without a copy.
        data = table.data.iloc[slice(rows[0], rows[-1] + 1) if is_unbroken else rows]
        source = name(", ".join(key[rows[0]] for key in keys))
        yield replace(table, data=data, source=source, findings=[] if number else table.findings)


def _find_columns(table: Table) -> list[str]:
    """Find the columns that tell recordings apart, and warn where the tracks contradict a column's name."""
    unused = [one for one in map(parse_header, table.data.columns) if one not in table.headers.values()]
    if not unused:
        return []
    has_ids, columns = "track_id" in table.headers, []
    groups = pd.factorize(table.column("track_id"))[0] if has_ids else np.zeros(len(table.data), np.int64)
    numbers = cache(table.numbers)  # A column is parsed only if it is needed as evidence.
    for header in sorted(unused, key=lambda header: header.name not in RECORDING_NAMES):
        is_known, column = header.name in RECORDING_NAMES, table.data[header.text]
        may_name = bool(_MAY_NAME_RECORDING.fullmatch(header.name))
        # A column that names recordings keeps its value for several rows, whereas a measurement changes in
        # every row.
        sample = pd.factorize(column.iloc[:_SAMPLED_ROWS])[0]
        is_label = np.count_nonzero(np.diff(sample)) * MIN_ROWS_PER_LABEL <= len(sample)
        if not (is_known or (has_ids and (may_name or is_label))):
            continue
        values = _numbered(column, header.text)
        pairs, is_filled = groups * (values.max(initial=0) + 2) + values + 1, values >= 0
        n_pairs = len(pd.unique(pairs[is_filled]))
        # Skip a column that is constant within each track, since it need not split anything. Also skip one
        # that changes in nearly every row, since it names the file of each frame and not a recording.
        if n_pairs == len(pd.unique(groups[is_filled])) or 2 * n_pairs > is_filled.sum():
            continue
        times = numbers(table.clock) if table.clock else np.arange(len(values), dtype=float)
        axes = [numbers(table.headers[axis]) for axis in "xy" if axis in table.headers]
        evidence = _at_changes(times, axes, groups, values)
        if is_known or (evidence in ("overlap", "jump") and may_name):
            columns.append(header.text)
            groups = pd.factorize(pairs)[0]
        if evidence == ("smooth" if header.text in columns else "jump"):
            table.findings.append(messages.recordings_unclear(header.text, is_split=evidence == "smooth"))
    return columns


def _numbered(column: pd.Series, header: str) -> Int64s:
    """Number the distinct values of a column. An empty entry, or a repeat of the header, gets -1."""
    if pd.api.types.is_numeric_dtype(column):
        return pd.factorize(column)[0]
    names = as_names(column, lambda entry: None if (name := typed_name(entry)) in ("", header) else name)
    return names.codes.astype(np.int64)


def _at_changes(
    times: Floats, axes: list[Floats], groups: Int64s, values: Int64s
) -> Literal["overlap", "jump", "smooth", "unclear"]:
    """Tell what the tracks do where a column changes its value. `groups` numbers the tracks.

    A track may be in two places at once ("overlap"), make a step far longer than usual ("jump"), or
    run on as usual ("smooth").
    """
    rows = np.flatnonzero(np.logical_and.reduce([values >= 0, *map(np.isfinite, [times, *axes])]))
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
    # A track never returns to an earlier recording. If a value recurs, the column may just flag outliers.
    arrivals = rows[np.r_[True, ~plain]]
    return "jump" if pd.MultiIndex.from_arrays([groups[arrivals], values[arrivals]]).is_unique else "unclear"


def read_groups(table: Table, points: Points) -> dict[str, Any]:
    """Read the condition and replicate of each track, and return them as entries for `Recording.details`.

    If all tracks have the same condition and replicate, those are returned under "notes". Otherwise the
    tracks are divided into "parts". A column such as "video" also divides the tracks, since each video may
    have to count as a replicate.
    """
    names = {text: parse_header(text).name for text in table.data.columns}
    columns = {_GROUP_ROLES[name]: text for text, name in reversed(names.items()) if name in _GROUP_ROLES}
    if "condition" not in columns:
        return {}
    columns = dict(sorted(columns.items()))
    others = [text for text, name in names.items() if name in RECORDING_NAMES and name not in _GROUP_ROLES]
    texts = [*columns.values(), *others]
    labels = {text: as_names(table.data[text], _group_name)[points.rows] for text in texts}
    by_track = pd.DataFrame(labels, points.tracks).groupby(level=0)
    is_mixed = by_track.nunique() > 1
    tracks = by_track.first().astype(object).fillna("")  # Often only the first row of a track is filled in.
    if (mixed := is_mixed[list(columns.values())].any(axis=1)).any():
        points.findings.append(messages.track_in_two_conditions(mixed.sum(), mixed.idxmax()))
        tracks.loc[mixed, :] = ""
    # If a column such as "file" changes along a track, it names each frame's file and not a recording.
    varying = [text for text in tracks if tracks[text].nunique() > 1]
    varying = [text for text in varying if text not in others or not is_mixed[text].any()]

    def notes(some: pd.DataFrame) -> dict[str, str]:
        return {role: value for role, text in columns.items() if (value := some[text].iloc[0])}

    if not varying:
        return {"notes": notes(tracks)}
    parts = [
        {"name": ", ".join(filter(None, values)), "notes": notes(some), "track_ids": some.index.tolist()}
        for values, some in tracks.groupby(varying)
    ]
    return {"parts": parts}


def _group_name(entry: str) -> str | None:
    """Return the name in an entry, or None if it is empty. A dose that was read as 10.0 becomes "10"."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", typed_name(entry)) or None
