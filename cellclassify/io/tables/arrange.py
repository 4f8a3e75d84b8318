"""Reshaping any table into one `Table` for each recording, with a row for each cell and frame.

People and programs lay tracks out in many ways. A file may hold several recordings, told apart by a column
such as "video" (see `recordings`). It may give each cell a block of rows under a title, or columns of its own
(see `wide`). It may number its tracks afresh within each cluster, and it may contain rows of totals.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from cellclassify.io.tables import thresholds
from cellclassify.io.tables.headers import (
    Header,
    Roles,
    assign_roles,
    parse_header,
    recognise,
)
from cellclassify.io.tables.recordings import split_recordings
from cellclassify.io.tables.table import OUR_COLUMNS, Table, as_text, is_our_trackpy_table
from cellclassify.io.tables.text import restore_text, typed_name
from cellclassify.io.tables.wide import from_wide, warn_of_unused_centre
from cellclassify.qc.messages import tables as messages
from cellclassify.settings.groups import TableSettings, observed_columns

_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt", "mittelwert")
# These words could also name a cell or a medium, so they mark a summary only if they occur once.
_STATISTICS = ("sd", "std", "stdev", "sem", "median", "min", "max", "count")
_TITLE = re.compile(
    r"\b(?:track|trajectory|cell|particle|object)[\s#:_.]*(?:id|no|n°)?(?:[\s#:.=]*\d|[\s#:.=]+\w\b)",
    re.IGNORECASE,
)
_NUMBER_START = r"\s*['+\-−]*[.,]?\d"


def best_sheets(sheets: dict[str, pd.DataFrame], named: dict[str, str]) -> dict[str, pd.DataFrame]:
    """Keep the sheets that have the most complete tracks.

    Imaris, for example, adds a sheet for each single coordinate.
    """
    scores = {}
    for title, sheet in sheets.items():
        roles = recognise(list(sheet.columns), named)
        scores[title] = (not sheet.empty, "x" in roles, "y" in roles, bool(roles & {"t", "frame"}))
    best = max(scores.values(), default=None)
    return {title: sheets[title] for title in sheets if scores[title] == best} or {"": pd.DataFrame()}


def arrange(data: pd.DataFrame, source: str, named: dict[str, str], settings: TableSettings) -> list[Table]:
    """Return a table for each recording in `data`.

    `named` holds the headers that the user gave for some roles.
    """
    texts, table = list(data.columns), _without_summaries(Table(source, data, {}))
    if ours := _our_headers(texts):
        chosen = assign_roles(texts, dict.fromkeys(OUR_COLUMNS, "") | named)
        headers = {role: header for role, header in ours.items() if role not in named}
        headers |= {role: chosen[role] for role in named if role in chosen}
        first, *others = _split_ours(table.data, source, headers)
        return [replace(first, findings=table.findings), *others]
    repeats = _repeated_columns(table.data)
    headers = assign_roles(texts, named, unfit=[*repeats, *_row_numbers(table.data)])
    repeats = [text for text in repeats if parse_header(text) not in headers.values()]
    table = replace(table, data=table.data.drop(columns=repeats), headers=headers)
    if "x" not in named:
        table = warn_of_unused_centre(table)
    if is_our_trackpy_table(texts) and not named.keys() & {"x", "y"}:
        table = _with_trackpy_pixels(table)
    # Stacking the columns would remove one that the user chose to analyse with --observable.
    if "x" in table.headers or not set(observed_columns(settings)) & set(texts):
        table = from_wide(table, settings.body_part)
    wanted = {
        role: header for role, header in table.headers.items() if role == "track_id" or named.get(role) != ""
    }
    table = _within_clusters(replace(table, headers=wanted))
    if "track_id" not in named:
        table = _from_blocks(table)
    return split_recordings(table, is_named="source" in named)


def _repeated_columns(data: pd.DataFrame) -> list[str]:
    """Find the columns that repeat the name, the unit and the values of an earlier one."""
    first: dict[tuple[str, str | None], pd.Series] = {}
    repeats = []
    for header in map(parse_header, data.columns):
        if header.role:
            column = data[header.text]
            earlier = first.setdefault((header.name, header.unit), column)
            if earlier is not column and earlier.astype(object).equals(column.astype(object)):
                repeats.append(header.text)
    return repeats


def _with_trackpy_pixels(table: Table) -> Table:
    """Find the pixel columns in a table that we exported for trackpy.

    Its x and y are in pixels. Like x_um, and unlike x_px, they have had any drift removed, so they are the
    ones that show the pixel size.
    """
    pixels = {axis: Header(axis, axis, "px") for axis in "xy" if axis in table.data}
    if "x_um" not in table.data:
        return replace(table, headers=table.headers | pixels)
    # Without a pixel size there is no x_px, and x is in µm too.
    scaled = {"x_as_pixels": pixels["x"]} if "x_px" in table.data else {}
    return replace(table, headers=table.headers | scaled)


def _within_clusters(table: Table) -> Table:
    """Make track ids unique, where they restart in each cluster (MTrackJ) or each arena (AnimalTA)."""
    headers = {role: header for role, header in table.headers.items() if role != "cluster"}
    if "cluster" not in table.headers:
        return table
    if "track_id" not in headers:
        return replace(table, headers=headers | {"track_id": table.headers["cluster"]})
    cluster, track = table.headers["cluster"].text, headers["track_id"].text
    pairs = table.data[[cluster, track]].dropna()
    pairs = pairs[pairs[track] != track]  # Concatenated files repeat their header.
    if not pairs.drop_duplicates().duplicated(track).any():
        return replace(table, headers=headers)
    both = Header(f"{cluster}-{track}", "trackid")
    ids = as_text(pairs[cluster]).str.strip() + "-" + as_text(pairs[track]).str.strip()
    return replace(table, data=table.data.assign(**{both.text: ids}), headers=headers | {"track_id": both})


def _row_numbers(data: pd.DataFrame) -> list[str]:
    """Find columns such as "ID" or "Label" whose values never repeat. They number rows, and not tracks."""
    vague = [text for text in data.columns if parse_header(text).name in ("id", "label", "ind")]
    return [text for text in vague if len(data) > 1 and data[text].dropna().is_unique]


def _our_headers(texts: list[str]) -> Roles:
    """Return the column for each role if this is our own tracks.csv, and nothing otherwise."""
    spelled = {text.lower().replace(" ", "_"): text for text in texts}
    roles = [role for role in OUR_COLUMNS if role in spelled]
    if {"track_id", "frame", "t", "x", "x_px"} <= set(roles) and {"source", "length_unit"} & set(roles):
        return {role: Header(spelled[role], role) for role in roles}
    return {}


def _split_ours(data: pd.DataFrame, source: str, headers: Roles) -> list[Table]:
    """Split our own tracks.csv into a table for each source."""
    if "source" in headers:
        column = headers["source"].text
        data = data[data[column] != column]  # Concatenated files repeat their header.
    if "source" not in headers or data.empty:
        return [Table(source, data, headers, is_ours=True)]
    names = as_text(data[column], source)
    # Names that differ only invisibly are one source, unless that would put a cell in one frame twice.
    spellings: dict[str, str] = {}
    merged = names.map({name: spellings.setdefault(typed_name(name), name) for name in names.unique()})
    places = [headers[role].text for role in ("track_id", "frame") if role in headers]
    if len(spellings) < names.nunique() and not data[places].assign(merged=merged).duplicated().any():
        names = merged
    parts = data.groupby(names, sort=False)
    return [Table(restore_text(name), part, headers, is_ours=True) for name, part in parts]


def _without_summaries(table: Table) -> Table:
    """Leave out rows such as "Total", whose sums and means would be mistaken for a time and a position."""
    data = table.data
    is_summary = np.zeros(len(data), bool)
    for header in data.columns:
        if pd.api.types.is_numeric_dtype(column := data[header]):
            continue
        for word in _summary_words(column.dropna().unique()):
            rows = column.isin([word]).to_numpy()
            is_lone = not (rows[1:] & rows[:-1]).any() and 4 * rows.sum() <= len(rows)
            if is_lone and (rows.sum() == 1 or _plain_word(word) in _TOTALS):
                is_summary |= rows
    if not is_summary.any():
        return table
    return replace(table, data=data[~is_summary]).with_finding(
        messages.rows_left_out("summary", is_summary.sum(), row=data.index[is_summary.argmax()])
    )


def _summary_words(cells: object) -> list[str]:
    """Return those values of a column that a spreadsheet would put beside a sum or a mean."""
    texts = (cell for cell in np.asarray(cells, object) if isinstance(cell, str) and cell[:1].isalpha())
    return [text for text in texts if _plain_word(text) in (*_TOTALS, *_STATISTICS)]


def _plain_word(word: str) -> str:
    """Return a word in lower case, without any colon or full stop."""
    return word.strip(" :.").lower()


def _from_blocks(table: Table) -> Table:
    """Add track ids to a table that has none, but gives each cell a block of rows, as Icy does."""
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
        # A blank line leaves a gap in the row numbers.
        is_after_blank = np.diff(data.index, prepend=data.index[0]) > 1
        blocks = _untitled_blocks(
            table, data[is_row], np.cumsum(is_header | is_after_blank)[is_row], is_header.any()
        )
    blocks = pd.factorize(blocks)[0]
    if not blocks.any():
        return table
    stacked = data[is_row].assign(track_id=blocks)
    return replace(
        table, data=stacked, headers=table.headers | {"track_id": Header("track_id", "trackid")}
    ).with_finding(messages.columns_assumed("blocks", n_cells=blocks[-1] + 1))


def _is_number(column: pd.Series) -> np.ndarray:
    """Tell for each cell whether it begins like a number, with either decimal mark."""
    if pd.api.types.is_numeric_dtype(column):
        return column.notna().to_numpy()
    return as_text(column).str.match(_NUMBER_START).to_numpy(bool)


def _untitled_blocks(
    table: Table, rows: pd.DataFrame, blocks: np.ndarray, repeats_header: bool
) -> np.ndarray:
    """Number the blocks that are separated only by blank lines or repeated headers.

    They are taken as different cells only if the same times occur in several blocks, and never twice within
    one.
    """
    none = np.zeros_like(blocks)
    if not (clock := table.headers.get("frame") or table.headers.get("t")):
        return blocks if repeats_header else none
    if not blocks.any():
        return none
    times = pd.to_numeric(as_text(rows[clock.text]).str.replace(",", "."), errors="coerce").astype(float)
    steps = times.diff()
    # If time simply continues across a blank line, that line does not start a new block.
    goes_on = steps.between(0, 1.5 * steps.median(), inclusive="right").to_numpy()
    blocks = np.cumsum((np.diff(blocks, prepend=0) > 0) & ~goes_on)
    placed = pd.DataFrame({"block": blocks, "time": times}).dropna()
    recur = (
        placed["time"].duplicated().mean() > thresholds.MIN_RECURRING_TIMES and not placed.duplicated().any()
    )
    return blocks if recur and 2 * (blocks[-1] + 1) <= len(rows) else none
