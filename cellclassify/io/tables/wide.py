"""Tables that give each cell, or each part of a body, columns of its own: X1, Y1, X2, Y2, or DeepLabCut's."""

import re
from collections import Counter
from dataclasses import replace

import pandas as pd

from cellclassify.errors import InputError
from cellclassify.io.tables.headers import RECORDING_NAMES, Header, Roles, owned_headers, parse_header
from cellclassify.io.tables.table import Table, as_text
from cellclassify.io.tables.text import typed_name

Groups = dict[tuple[str, str], Roles]
"""The columns of each cell and body part."""

_SHARED = ("frame", "t", "source")  # the roles that hold for all cells in a row


def from_wide(table: Table, body_part: str | None) -> Table:
    """The same tracks with one row for each cell and frame. A table that has those already is unchanged."""
    if "body_part" in table.headers:
        return _rows_of_part(table, body_part)
    groups = _find_groups(table)
    if "x" in table.headers:
        return _beside_other_pairs(table, groups)
    if not groups:
        return table
    groups = _tell_parts_from_cells(groups, "track_id" in table.headers, body_part)
    table, part = _choose_part(table, Counter(part for _, part in groups), body_part)
    cells = {cell: columns for (cell, own), columns in groups.items() if own == part}
    is_numbered = not part and "track_id" not in table.headers and next(iter(cells))[-1:].isdigit()
    if len(cells) > 1 or is_numbered:
        return _stack_cells(table, cells)
    (columns,) = cells.values()
    if "x" not in columns:
        return table
    if not part:
        table = table.noting(
            "columns_assumed",
            f"{columns['x'].text!r} was taken as x. If the position is in other columns, use --columns.",
        )
    return _with_columns(table, columns)


def _find_groups(table: Table) -> Groups:
    """Each set of columns that make a position. A lone "offset x" is none, but X1 alone is."""
    groups: Groups = {}
    spelled: dict[tuple[str, str], tuple[str, str]] = {}
    taken = {header.text for role, header in table.headers.items() if role not in "xyz"}
    for header, owner in owned_headers([parse_header(text) for text in table.data.columns]).items():
        if header.text not in taken:
            key = spelled.setdefault((owner.cell.casefold(), owner.part), (owner.cell, owner.part))
            columns = groups.setdefault(key, {})
            if header.unit != "px" or owner.role not in columns:  # real units win
                columns[owner.role] = header
    groups = {
        (cell, part): columns
        for (cell, part), columns in groups.items()
        if {"x", "y"} <= set(columns) or (cell[-1:].isdigit() and {"x", "y"} & set(columns))
    }
    return groups if any("x" in columns for columns in groups.values()) else {}


def _tell_parts_from_cells(groups: Groups, has_ids: bool, body_part: str | None) -> Groups:
    """Names such as head_x do not say which they are. They are cells unless something shows otherwise."""
    if any(part for _, part in groups):
        return groups
    names = [cell for cell, _ in groups]
    if (has_ids and len(names) > 1) or (body_part and body_part.casefold() in map(str.casefold, names)):
        return {("", cell): columns for (cell, _), columns in groups.items()}
    # As in fish1_head, fish1_tail, fish2_head, fish2_tail.
    pairs = [re.fullmatch(r"(.*\d)[ _.-]+(\D+)", name) for name in names]
    if all(pairs):
        return {
            (pair[1], pair[2]): columns for pair, columns in zip(pairs, groups.values(), strict=True) if pair
        }
    return groups


def _choose_part(table: Table, parts: Counter[str], wanted: str | None) -> tuple[Table, str]:
    """The part that was asked for, or else the first of those that most cells have."""
    listed = ", ".join(list(parts)[:20])
    if wanted and any(parts):
        matches = [part for part in parts if typed_name(part).casefold() == typed_name(wanted).casefold()]
        if not matches:
            raise InputError(f"has no body part {wanted!r}. Give --body-part one of {listed}.")
        return table, matches[0]
    part = parts.most_common(1)[0][0]
    if len(parts) > 1:
        text = f"has the body parts {listed}, and {part} was followed. Choose with --body-part."
        table = table.noting("body_part_assumed", text)
    return table, part


def _rows_of_part(table: Table, wanted: str | None) -> Table:
    """For a table with a row for each body part."""
    names = as_text(table.data[table.headers["body_part"].text])
    if not (parts := Counter(names[names != ""].unique())):
        return table
    table, part = _choose_part(table, parts, wanted)
    return replace(table, data=table.data[names == part])


def _beside_other_pairs(table: Table, groups: Groups) -> Table:
    """Where one position was found or named, say if the table seems to hold other cells."""
    x = table.headers["x"]
    own = next((columns for columns in groups.values() if x in columns.values()), {})
    if "likelihood" in own:
        table = _with_columns(table, {"likelihood": own["likelihood"]})
    others = [columns["x"].text for columns in groups.values() if "x" in columns and columns is not own]
    others += [text for text in table.data.columns if text != x.text and text.strip() == x.text.strip()]
    if not others or "track_id" in table.headers:
        return table
    return table.noting(
        "columns_unused",
        f"only the position in {x.text.strip()!r} was read, and {len(others)} further x, y pairs are "
        f"unused, the first being {others[0].strip()!r}. If they are other cells, head them X1, Y1, X2, Y2 "
        "and leave x and y out of --columns.",
    )


def _with_columns(table: Table, columns: Roles) -> Table:
    """The likelihood has no role, and is found by its name among the further columns."""
    data = table.data
    if "likelihood" in columns:
        data = data.assign(likelihood=data[columns["likelihood"].text]).drop(
            columns=columns["likelihood"].text
        )
    roles = {role: header for role, header in columns.items() if role != "likelihood"}
    return replace(table, data=data, headers=roles | table.headers)


def _stack_cells(table: Table, cells: dict[str, Roles]) -> Table:
    """Put the columns X1, Y1, X2, Y2, ... one under the other."""
    first = next((columns for columns in cells.values() if "x" in columns), {})
    shared = {role: header for role, header in table.headers.items() if role in _SHARED and role not in first}
    kept = [header.text for header in shared.values()]
    kept += [text for text in table.data if parse_header(text).name in RECORDING_NAMES and text not in kept]
    names = {role: "likelihood" if role == "likelihood" else header.text for role, header in first.items()}
    data, earlier = _mtrack2_blocks(table.data)
    is_in_blocks = earlier.any()
    parts = []
    for cell, columns in cells.items():
        if _units(columns) != _units(first):
            raise InputError(
                f"cell {cell} has other axes or units than the first. Give all the same columns."
            )
        part = data[[*kept, *(header.text for header in columns.values())]]
        part = part.rename(columns={header.text: names[role] for role, header in columns.items()})
        part = part.assign(track_id=earlier + int(cell) if cell.isdecimal() and is_in_blocks else cell)
        parts.append(part.dropna(subset=names["x"]))
    roles = {role: header for role, header in first.items() if role != "likelihood"}
    table = replace(
        table, data=pd.concat(parts), headers=shared | roles | {"track_id": Header("track_id", "trackid")}
    )
    if (owner := first["x"].owner) and owner.part:  # its header says outright which are cells
        return table
    return table.noting(
        "columns_assumed",
        f"has several sets of coordinates, which were taken as {table.data['track_id'].nunique()} cells. If "
        "they are parts of one, choose with --body-part or --columns.",
    )


def _units(columns: Roles) -> dict[str, str | None]:
    """The unit of each of a cell's columns."""
    return {role: header.unit for role, header in columns.items()}


def _mtrack2_blocks(data: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """The rows of positions, and for each the number of tracks in the blocks above it.

    MTrack2 uses its columns again below a line such as "Tracks 76 to 150", and may end with path lengths.
    """
    titles = as_text(data.iloc[:, 0]).str.strip()
    earlier = titles.str.extract(r"^Tracks ([0-9]{1,9}) to", expand=False).astype(float).ffill().fillna(1) - 1
    above_lengths = ~(titles == "Track").cummax()
    return data[above_lengths], earlier[above_lengths].astype(int)
