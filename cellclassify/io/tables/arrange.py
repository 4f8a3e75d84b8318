"""Reshaping any table into one `Table` for each recording, with a row for each cell and frame.

People and programs lay tracks out in many ways. A file may hold several recordings, told apart by a column
such as "video" (see `recordings`). It may give each cell a block of rows under a title, or columns of its own
(see `wide`). It may number its tracks afresh within each cluster, and it may contain rows of totals.
"""

import re

import numpy as np
import pandas as pd

from cellclassify.io.tables.headers import TRACK_ID, Header, assign_roles, names_centre, parse_header
from cellclassify.io.tables.recordings import split_recordings
from cellclassify.io.tables.table import OUR_COLUMNS, Table, as_names, as_text, is_our_trackpy_table
from cellclassify.io.tables.wide import stack_wide
from cellclassify.naming import restore_text, typed_name
from cellclassify.qc.messages import tables as messages
from cellclassify.settings.groups import TableSettings, observed_columns

_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt", "mittelwert")
# These words could also name a cell or a medium, so they mark a summary only if they occur once.
_STATISTICS = ("sd", "std", "stdev", "sem", "median", "min", "max", "count")
_TITLE = re.compile(
    r"\b(?:track|trajectory|cell|particle|object)[\s#:_.]*(?:id|no|n°)?(?:[\s#:.=]*\d|[\s#:.=]+\w\b)",
    re.IGNORECASE,
)
# Untitled blocks of rows are separate cells if more than this share of the times recur. A smaller share is
# put down to typing errors, or an overlap where two files were joined.
_MIN_RECURRING_TIMES = 0.1


def arrange(table: Table, named: dict[str, str], settings: TableSettings) -> list[Table]:
    """Return a table for each recording. `named` holds the headers that the user gave for some roles."""
    texts = list(table.data.columns)
    _drop_summaries(table)
    spelled = {text.lower().replace(" ", "_"): text for text in texts}
    ours = {role: Header(spelled[role], role) for role in OUR_COLUMNS if role in spelled}
    if {"track_id", "frame", "t", "x", "x_px"} <= set(ours) and {"source", "length_unit"} & set(ours):
        chosen = assign_roles(texts, dict.fromkeys(OUR_COLUMNS, "") | named)
        table.headers = {role: header for role, header in ours.items() if role not in named}
        table.headers |= {role: chosen[role] for role in named if role in chosen}
        return _split_ours(table)
    repeats = _repeated_columns(table.data)
    # A column such as "ID" or "Label" whose values never repeat numbers the rows, and not the tracks.
    vague = [text for text in texts if parse_header(text).name in ("id", "label", "ind")]
    row_numbers = [text for text in vague if len(table.data) > 1 and table.data[text].dropna().is_unique]
    table.headers = assign_roles(texts, named, unfit=[*repeats, *row_numbers])
    if unused := [text for text in repeats if parse_header(text) not in table.headers.values()]:
        table.data = table.data.drop(columns=unused)
    if "x" not in named:
        _warn_of_unused_centre(table)
    if is_our_trackpy_table(texts) and not named.keys() & {"x", "y"}:
        # In a table that we exported for trackpy, x is x_um divided by the pixel size, so the two give that
        # size. x_px cannot be used for this, because it still includes any drift. If the pixel size was
        # unknown, the table lacks either x_um (and x is in pixels) or x_px (and x is in µm).
        if "x_um" not in texts:
            table.headers |= {axis: Header(axis, axis, "px") for axis in "xy" if axis in texts}
        elif "x_px" in texts:
            table.headers["x_as_pixels"] = Header("x", "x", "px")
    # Stacking the columns would remove one that the user chose to analyse with --observable.
    if "x" in table.headers or not set(observed_columns(settings)) & set(texts):
        stack_wide(table, settings.body_part)
    for role in named.keys() - {"track_id"}:
        if not named[role]:
            table.headers.pop(role, None)
    if "cluster" in table.headers:
        _number_within_clusters(table)
    if "track_id" not in (*named, *table.headers) and "x" in table.headers and not table.data.empty:
        _number_blocks(table)
    return split_recordings(table, is_named="source" in named)


def _drop_summaries(table: Table) -> None:
    """Leave out rows such as "Total", whose sums and means would be mistaken for a time and a position."""
    is_summary = np.zeros(len(table.data), bool)
    for column in (table.data[text] for text, kind in table.data.dtypes.items() if kind.kind in "OU"):
        for cell in column.unique():
            if isinstance(cell, str) and (word := cell.rstrip(" :.").lower()) in (*_TOTALS, *_STATISTICS):
                rows = column.isin([cell]).to_numpy()
                is_lone = not (rows[1:] & rows[:-1]).any() and 4 * rows.sum() <= len(rows)
                if is_lone and (rows.sum() == 1 or word in _TOTALS):
                    is_summary |= rows
    if is_summary.any():
        first = table.data.index[is_summary.argmax()]
        table.findings.append(messages.rows_left_out("summary", is_summary.sum(), row=first))
        table.data = table.data[~is_summary]


def _split_ours(table: Table) -> list[Table]:
    """Split our own tracks.csv into a table for each source."""
    table.is_ours = True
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
    return list(table.split([names], restore_text)) or [table]


def _repeated_columns(data: pd.DataFrame) -> list[str]:
    """Find the columns that repeat the name, the unit and the values of an earlier one."""
    first: dict[tuple[str, str | None], str] = {}
    return [
        header.text
        for header in map(parse_header, data.columns)
        if header.role
        and (earlier := first.setdefault((header.name, header.unit), header.text)) != header.text
        and data[earlier].astype(object).equals(data[header.text].astype(object))
    ]


def _warn_of_unused_centre(table: Table) -> None:
    """Warn if the position comes from a plain x, although another column is named after the centre."""
    if not (x := table.headers.get("x")) or names_centre(x.text):
        return
    for header in map(parse_header, table.data.columns):
        if header.quantity == "x" and names_centre(header.text) and header.unit == x.unit:
            column = table.data[header.text]
            if column.nunique() > 1 and not column.equals(table.column("x")):
                table.findings.append(messages.columns_assumed("centre", header=header.text))
                return


def _number_within_clusters(table: Table) -> None:
    """Make track ids unique, where they restart in each cluster (MTrackJ) or each arena (AnimalTA)."""
    cluster = table.headers.pop("cluster")
    if (track := table.headers.setdefault("track_id", cluster).text) == cluster.text:
        return
    pairs = table.data[[cluster.text, track]].dropna()
    pairs = pairs[pairs[track] != track]  # Concatenated files repeat their header.
    if pairs.drop_duplicates().duplicated(track).any():
        both = table.headers["track_id"] = Header(f"{cluster.text}-{track}", "trackid")
        ids = as_text(pairs[cluster.text]).str.strip() + "-" + as_text(pairs[track]).str.strip()
        table.data = table.data.assign(**{both.text: ids})


def _number_blocks(table: Table) -> None:
    """Add track ids to a table that has none, but gives each cell a block of rows, as Icy does."""
    data = table.data
    axes = [table.column(role) for role in ("frame", "t", "x", "y") if role in table.headers]
    is_point = np.logical_and.reduce([_is_number(column) for column in axes])
    if is_point.all() and data.index[-1] - data.index[0] < len(data):
        return
    between = data[~is_point].dropna(axis=1, how="all")
    lines = [" ".join(row) for row in between.apply(as_text).to_numpy()] if len(between) else []
    is_title = np.zeros(len(data), bool)
    is_title[~is_point] = [bool(_TITLE.match(line.strip(" %#"))) for line in lines]
    is_header = (table.column("x") == table.headers["x"].text).to_numpy(bool, na_value=False)
    is_row = ~is_title & ~is_header
    # A blank line leaves a gap in the row numbers.
    is_after_blank = np.diff(data.index, prepend=data.index[0]) > 1
    blocks = np.cumsum(is_title if is_title.any() else is_header | is_after_blank)[is_row]
    if not is_title.any():
        if clock := table.headers.get("frame") or table.headers.get("t"):
            blocks = _blocks_with_recurring_times(data[clock.text][is_row], blocks)
        elif not is_header.any():
            return
    if (blocks := pd.factorize(blocks)[0]).any():
        table.data, table.headers["track_id"] = data[is_row].assign(track_id=blocks), TRACK_ID
        table.findings.append(messages.columns_assumed("blocks", n_cells=blocks[-1] + 1))


def _is_number(column: pd.Series) -> np.ndarray:
    """Tell for each cell whether it begins like a number, with either decimal mark."""
    if pd.api.types.is_numeric_dtype(column):
        return column.notna().to_numpy()
    return as_text(column).str.match(r"\s*['+\-−]*[.,]?\d").to_numpy(bool)


def _blocks_with_recurring_times(clock: pd.Series, blocks: np.ndarray) -> np.ndarray:
    """Number the blocks between blank lines or repeated headers, or return zeros if they are one cell.

    They are different cells only if the same times occur in several blocks, and never twice within one.
    """
    if not blocks.any():
        return blocks
    times = pd.to_numeric(as_text(clock).str.replace(",", "."), errors="coerce").astype(float)
    steps = times.diff()
    # If time simply continues across a blank line, that line does not start a new block.
    goes_on = steps.between(0, 1.5 * steps.median(), inclusive="right").to_numpy()
    blocks = np.cumsum((np.diff(blocks, prepend=0) > 0) & ~goes_on)
    placed = pd.DataFrame({"block": blocks, "time": times}).dropna()
    recur = placed["time"].duplicated().mean() > _MIN_RECURRING_TIMES and not placed.duplicated().any()
    return blocks if recur and 2 * (blocks[-1] + 1) <= len(clock) else np.zeros_like(blocks)
