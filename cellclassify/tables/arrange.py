"""Bringing every table into one shape: a single recording, with one row per cell and frame."""

from dataclasses import dataclass, field

import pandas as pd

from cellclassify.calibration import Calibration
from cellclassify.errors import InputError
from cellclassify.recording import TRACK_COLUMNS
from cellclassify.tables.headers import RECORDING_NAMES, Header, Roles, assign_roles, parse_header, recognise
from cellclassify.tables.text import restore_text

OUR_COLUMNS = ("source", *TRACK_COLUMNS, "z", "length_unit")


@dataclass(frozen=True)
class Table:
    source: str
    data: pd.DataFrame
    headers: Roles
    is_ours: bool = False  # a tracks.csv, whose units and conventions are known
    calibration: Calibration = field(default_factory=Calibration)  # what the file holds besides its rows
    notes: tuple[str, ...] = ()


def best_sheets(sheets: dict[str, pd.DataFrame], named: dict[str, str]) -> dict[str, pd.DataFrame]:
    """The sheets with the fullest tracks. Imaris, for one, adds a sheet for each single coordinate."""
    scores = {}
    for title, sheet in sheets.items():
        roles = recognise(list(sheet.columns), named)
        scores[title] = (not sheet.empty, "x" in roles, "y" in roles, bool(roles & {"t", "frame"}))
    best = max(scores.values(), default=None)
    return {title: sheets[title] for title in sheets if scores[title] == best} or {"": pd.DataFrame()}


def arrange(data: pd.DataFrame, source: str, named: dict[str, str]) -> list[Table]:
    texts = list(data.columns)
    if ours := _our_headers(texts):
        chosen = assign_roles(texts, dict.fromkeys(OUR_COLUMNS, "") | named)
        headers = {role: header for role, header in ours.items() if role not in named}
        return _split_ours(data, source, headers | {role: chosen[role] for role in named if role in chosen})
    headers = assign_roles(texts, named, unfit=_row_numbers(data))
    if "x" not in headers and "track_id" not in headers and (cells := _numbered_cells(texts, headers)):
        return [_stack_cells(data, source, headers, cells)]
    if "source" in named:
        columns = [headers["source"].text] if "source" in headers else []
    else:
        columns = _columns_of_recordings(data, headers)
    if not columns or data.empty:
        return [Table(source, data, headers)]
    parts = data.groupby([_names(data[column]).str.strip() for column in columns], sort=False)
    return [Table(f"{source}#{', '.join(names)}", part, headers) for names, part in parts]


def _names(column: pd.Series, missing: str = "") -> pd.Series:
    return column.astype(object).fillna(missing).astype(str)


def _row_numbers(data: pd.DataFrame) -> list[str]:
    """An "ID" or "Label" that never repeats names the row, and not its track."""
    vague = [text for text in data.columns if parse_header(text).name in ("id", "label")]
    return [text for text in vague if len(data) > 1 and data[text].dropna().is_unique]


def _our_headers(texts: list[str]) -> Roles:
    """The columns of a tracks.csv, if this is one."""
    spelled = {text.lower().replace(" ", "_"): text for text in texts}
    roles = [role for role in OUR_COLUMNS if role in spelled]
    if {"track_id", "frame", "t", "x", "x_px"} <= set(roles) and {"source", "length_unit"} & set(roles):
        return {role: Header(spelled[role], role) for role in roles}
    return {}


def _split_ours(data: pd.DataFrame, source: str, headers: Roles) -> list[Table]:
    if "source" in headers:
        column = headers["source"].text
        data = data[data[column] != column]  # files joined end to end repeat their header
    if "source" not in headers or data.empty:
        return [Table(source, data, headers, is_ours=True)]
    parts = data.groupby(_names(data[column], source), sort=False)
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
            if is_shared and 2 * len(pairs) <= len(filled):  # or it names each frame's own file
                columns.append(header.text)
    return columns


def _numbered_cells(texts: list[str], headers: Roles) -> dict[str, Roles]:
    """Each cell's axes, in a table that gives cells columns of their own."""
    cells: dict[str, Roles] = {}
    for header in map(parse_header, texts):
        if header.numbered and header not in headers.values():
            cells.setdefault(header.numbered[0], {})[header.numbered[1]] = header
    return cells if any("x" in axes for axes in cells.values()) else {}


def _stack_cells(data: pd.DataFrame, source: str, headers: Roles, cells: dict[str, Roles]) -> Table:
    """Put the columns X1, Y1, X2, Y2, ... one under the other."""
    clocks = {role: header for role, header in headers.items() if role in ("frame", "t")}
    first = next(axes for axes in cells.values() if "x" in axes)
    data, earlier = _mtrack2_blocks(data)
    parts = []
    for cell, axes in cells.items():
        if axes.keys() != first.keys() or any(axes[axis].unit != first[axis].unit for axis in axes):
            raise InputError(
                f"cell {cell} has other axes or units than the first. Give all the same columns."
            )
        part = data[[header.text for header in (*clocks.values(), *axes.values())]]
        part = part.rename(columns={header.text: first[axis].text for axis, header in axes.items()})
        part = part.assign(track_id=earlier + int(cell) if cell.isdigit() and earlier.any() else cell)
        parts.append(part.dropna(subset=first["x"].text))
    stacked = pd.concat(parts)
    note = (
        f"has numbered coordinates, which were taken as {stacked['track_id'].nunique()} cells. "
        "If they are not, use --columns."
    )
    return Table(source, stacked, clocks | first | {"track_id": parse_header("track_id")}, notes=(note,))


def _mtrack2_blocks(data: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """The rows of positions, and for each the number of tracks in the blocks above it.

    MTrack2 uses its columns again below a line such as "Tracks 76 to 150", and may end with path lengths.
    """
    titles = _names(data.iloc[:, 0]).str.strip()
    earlier = titles.str.extract(r"^Tracks ([0-9]{1,9}) to", expand=False).astype(float).ffill().fillna(1) - 1
    above_lengths = ~(titles == "Track").cummax()
    return data[above_lengths], earlier[above_lengths].astype(int)
