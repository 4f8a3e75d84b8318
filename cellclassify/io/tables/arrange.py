"""Bringing every table into one shape: a single recording, with one row per cell and frame."""

from dataclasses import replace

import pandas as pd

from cellclassify.io.tables.blocks import from_blocks, without_summaries
from cellclassify.io.tables.headers import RECORDING_NAMES, Header, Roles, parse_header
from cellclassify.io.tables.roles import assign_roles, recognise
from cellclassify.io.tables.table import OUR_COLUMNS, Table, as_text, is_our_trackpy_table
from cellclassify.io.tables.text import restore_text
from cellclassify.io.tables.wide import from_wide
from cellclassify.settings.tables import TableSettings, observed_columns


def best_sheets(sheets: dict[str, pd.DataFrame], named: dict[str, str]) -> dict[str, pd.DataFrame]:
    """The sheets with the fullest tracks. Imaris, for one, adds a sheet for each single coordinate."""
    scores = {}
    for title, sheet in sheets.items():
        roles = recognise(list(sheet.columns), named)
        scores[title] = (not sheet.empty, "x" in roles, "y" in roles, bool(roles & {"t", "frame"}))
    best = max(scores.values(), default=None)
    return {title: sheets[title] for title in sheets if scores[title] == best} or {"": pd.DataFrame()}


def arrange(data: pd.DataFrame, source: str, named: dict[str, str], settings: TableSettings) -> list[Table]:
    """A table for each recording in `data`. `named` holds the headers that the user gave for some roles."""
    texts = list(data.columns)
    if ours := _our_headers(texts):
        chosen = assign_roles(texts, dict.fromkeys(OUR_COLUMNS, "") | named)
        headers = {role: header for role, header in ours.items() if role not in named}
        return _split_ours(data, source, headers | {role: chosen[role] for role in named if role in chosen})
    table = without_summaries(Table(source, data, {}))
    table = replace(table, headers=assign_roles(texts, named, unfit=_row_numbers(table.data)))
    if is_our_trackpy_table(texts) and not named.keys() & {"x", "y"}:
        table = _with_trackpy_pixels(table)
    # Stacking would take away a column that the user has chosen to analyse as it stands.
    if "x" in table.headers or not set(observed_columns(settings)) & set(texts):
        table = from_wide(table, settings.body_part)
    wanted = {
        role: header for role, header in table.headers.items() if role == "track_id" or named.get(role) != ""
    }
    table = _within_clusters(replace(table, headers=wanted))
    if "track_id" not in named:
        table = from_blocks(table)
    data, headers = table.data, table.headers
    if "source" in named:
        columns = [headers["source"].text] if "source" in headers else []
    else:
        columns = _columns_of_recordings(data, headers)
    if not columns or data.empty:
        return [table]
    parts = data.groupby([as_text(data[column]).str.strip() for column in columns], sort=False)
    return [
        Table(f"{source}#{', '.join(names)}", part, headers, notes=() if number else table.notes)
        for number, (names, part) in enumerate(parts)
    ]


def _with_trackpy_pixels(table: Table) -> Table:
    """In our table for trackpy, x and y are pixels. Unlike x_px, they are free of any drift, as x_um is."""
    pixels = {axis: Header(axis, axis, "px") for axis in "xy" if axis in table.data}
    if "x_um" not in table.data:
        return replace(table, headers=table.headers | pixels)
    # Without a pixel size there is no x_px, and x is in µm too.
    scaled = {"x_as_pixels": pixels["x"]} if "x_px" in table.data else {}
    return replace(table, headers=table.headers | scaled)


def _within_clusters(table: Table) -> Table:
    """MTrackJ numbers its tracks afresh in each cluster, and AnimalTA in each arena."""
    headers = {role: header for role, header in table.headers.items() if role != "cluster"}
    if "cluster" not in table.headers:
        return table
    if "track_id" not in headers:
        return replace(table, headers=headers | {"track_id": table.headers["cluster"]})
    cluster, track = table.headers["cluster"].text, headers["track_id"].text
    pairs = table.data[[cluster, track]].dropna()
    pairs = pairs[pairs[track] != track]  # files joined end to end repeat their header
    if not pairs.drop_duplicates().duplicated(track).any():
        return replace(table, headers=headers)
    both = Header(f"{cluster}-{track}", "trackid")
    ids = as_text(pairs[cluster]).str.strip() + "-" + as_text(pairs[track]).str.strip()
    return replace(table, data=table.data.assign(**{both.text: ids}), headers=headers | {"track_id": both})


def _row_numbers(data: pd.DataFrame) -> list[str]:
    """An "ID" or "Label" that never repeats names the row, and not its track."""
    vague = [text for text in data.columns if parse_header(text).name in ("id", "label", "ind")]
    return [text for text in vague if len(data) > 1 and data[text].dropna().is_unique]


def _our_headers(texts: list[str]) -> Roles:
    """The columns of a tracks.csv, if this is one."""
    spelled = {text.lower().replace(" ", "_"): text for text in texts}
    roles = [role for role in OUR_COLUMNS if role in spelled]
    if {"track_id", "frame", "t", "x", "x_px"} <= set(roles) and {"source", "length_unit"} & set(roles):
        return {role: Header(spelled[role], role) for role in roles}
    return {}


def _split_ours(data: pd.DataFrame, source: str, headers: Roles) -> list[Table]:
    """A table for each source of a tracks.csv."""
    if "source" in headers:
        column = headers["source"].text
        data = data[data[column] != column]  # files joined end to end repeat their header
    if "source" not in headers or data.empty:
        return [Table(source, data, headers, is_ours=True)]
    parts = data.groupby(as_text(data[column], source), sort=False)
    return [Table(restore_text(name), part, headers, is_ours=True) for name, part in parts]


def _columns_of_recordings(data: pd.DataFrame, headers: Roles) -> list[str]:
    """Columns such as "video" and "well", if a track id occurs with several of their values."""
    track = [headers["track_id"].text] if "track_id" in headers else []
    columns: list[str] = []
    for header in map(parse_header, data.columns):
        if header.name in RECORDING_NAMES and header not in headers.values():
            key = [*track, *columns]
            filled = data.loc[data[header.text].notna(), [*key, header.text]]
            pairs = filled.drop_duplicates()
            is_shared = pairs.duplicated(key).any() if key else len(pairs) > 1
            changes_each_row = 2 * len(pairs) > len(filled)  # as a column that names each frame's file does
            if is_shared and not changes_each_row:
                columns.append(header.text)
    return columns
