"""Bringing every table into one shape: a single recording, with one row per cell and frame."""

from dataclasses import dataclass, field

import pandas as pd

from cellclassify.calibration import Calibration
from cellclassify.errors import InputError
from cellclassify.recording import TRACK_COLUMNS
from cellclassify.tables.headers import Header, assign_roles, parse_header, recognise
from cellclassify.tables.text import restore_text

_RECORDING_NAMES = (
    "source",
    "file",
    "filename",
    "video",
    "movie",
    "recording",
    "well",
    "sample",
    "condition",
)


@dataclass(frozen=True)
class Table:
    source: str
    data: pd.DataFrame
    headers: dict[str, Header]  # by role
    is_ours: bool = False  # a tracks.csv, whose units and conventions are known
    calibration: Calibration = field(default_factory=Calibration)  # what the file holds besides its rows
    notes: tuple[str, ...] = ()


def best_sheets(sheets: dict[str, pd.DataFrame], named: dict[str, str]) -> dict[str, pd.DataFrame]:
    """The sheets with the fullest tracks. Imaris, for one, adds a sheet for each single coordinate."""
    scores = {}
    for title, sheet in sheets.items():
        roles = recognise(list(sheet.columns), named)
        scores[title] = (not sheet.empty, "x" in roles, "y" in roles, bool(roles & {"t", "frame"}))
    return {title: sheets[title] for title in sheets if scores[title] == max(scores.values())} or {
        "": pd.DataFrame()
    }


def arrange(data: pd.DataFrame, source: str, named: dict[str, str]) -> list[Table]:
    texts = list(data.columns)
    if {"track_id", "frame", "t", "x", "x_px"} <= set(texts) and {"source", "length_unit"} & set(texts):
        return _split_ours(data, source, named)
    headers = assign_roles(texts, named, unfit=_row_numbers(data))
    is_wide = any(header.numbered and header.numbered[1] == "x" for header in map(parse_header, texts))
    if "x" not in headers and "track_id" not in headers and is_wide:
        return [_stack_cells(data, source, headers)]
    if not (column := headers.get("source") or _column_of_recordings(data, headers)):
        return [Table(source, data, headers)]
    parts = data.groupby(data[column.text].astype(object).fillna("").astype(str).str.strip(), sort=False)
    return [Table(f"{source}#{name}", part, headers | {"source": column}) for name, part in parts]


def _row_numbers(data: pd.DataFrame) -> list[str]:
    """An "ID" or "Label" that never repeats names the row, and not its track."""
    vague = [text for text in data.columns if parse_header(text).name in ("id", "label")]
    return [text for text in vague if len(data) > 1 and data[text].astype(str).is_unique]


def _split_ours(data: pd.DataFrame, source: str, named: dict[str, str]) -> list[Table]:
    roles = [role for role in ("source", *TRACK_COLUMNS, "z", "length_unit") if role in data.columns]
    headers = {role: Header(role, role) for role in roles if role not in named}
    chosen = assign_roles(list(data.columns), dict.fromkeys(roles, "") | named) if named else {}
    headers |= {role: header for role, header in chosen.items() if role in named}
    if "source" not in headers or data.empty:
        return [Table(source, data, headers, is_ours=True)]
    column = headers["source"].text
    data = data[data[column] != column]  # files joined end to end repeat their header
    parts = data.groupby(data[column].astype(object).fillna(source).astype(str), sort=False)
    return [Table(restore_text(name), part, headers, is_ours=True) for name, part in parts]


def _column_of_recordings(data: pd.DataFrame, headers: dict[str, Header]) -> Header | None:
    """A column such as "video", if it is what tells apart the rows with the same track and time."""
    key = [headers[role].text for role in ("track_id", "frame", "t") if role in headers]
    candidates = [header for header in map(parse_header, data.columns) if header.name in _RECORDING_NAMES]
    if candidates and {"frame", "t"} & set(headers) and data.duplicated(key).any():
        return next((header for header in candidates if not data.duplicated([*key, header.text]).any()), None)
    return None


def _stack_cells(data: pd.DataFrame, source: str, headers: dict[str, Header]) -> Table:
    """Put the columns X1, Y1, X2, Y2, ... one under the other."""
    clocks = {role: header for role, header in headers.items() if role in ("frame", "t")}
    cells: dict[str, dict[str, Header]] = {}
    for header in map(parse_header, data.columns):
        if header.numbered:
            cells.setdefault(header.numbered[0], {})[header.numbered[1]] = header
    first = next(axes for axes in cells.values() if "x" in axes)
    parts = []
    for cell, axes in cells.items():
        if {axis: header.unit for axis, header in axes.items()} != {
            axis: h.unit for axis, h in first.items()
        }:
            raise InputError(
                f"cell {cell} has other axes or units than the first. Give all the same columns."
            )
        part = data[[header.text for header in (*clocks.values(), *axes.values())]]
        part = part.rename(columns={header.text: first[axis].text for axis, header in axes.items()})
        parts.append(part.dropna(subset=first["x"].text).assign(track_id=cell))
    note = (
        f"has numbered coordinates, which were taken as {len(cells)} cells. If they are not, use --columns."
    )
    headers = clocks | first | {"track_id": parse_header("track_id")}
    return Table(source, pd.concat(parts), headers, notes=(note,))
