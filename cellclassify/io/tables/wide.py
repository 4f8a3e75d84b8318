"""Wide tables, which give each cell or body part its own columns, such as X1, Y1, X2, Y2.

DeepLabCut, MTrack2 and many spreadsheets use this layout. The columns are grouped by the cell and body part
in their headers. One body part is chosen, and the groups of the cells are stacked into a long table with a
column of track ids.
"""

import re
from collections import Counter
from dataclasses import replace

import pandas as pd

from cellclassify.errors import InputError
from cellclassify.io.tables import thresholds
from cellclassify.io.tables.headers import (
    RECORDING_NAMES,
    Header,
    Roles,
    names_centre,
    owned_headers,
    parse_header,
)
from cellclassify.io.tables.numbers import Numbers
from cellclassify.io.tables.table import Table, as_text
from cellclassify.io.tables.text import typed_name
from cellclassify.qc.messages import tables as messages
from cellclassify.units import TIME_UNITS

Groups = dict[tuple[str, str], Roles]
"""The columns of each cell and body part."""

_SHARED = ("frame", "t", "source")  # These roles apply to all the cells in a row.


def from_wide(table: Table, body_part: str | None) -> Table:
    """Reshape a wide table to one row for each cell and frame.

    A table that already has that shape is unchanged.
    """
    if "body_part" in table.headers:
        return _rows_of_part(table, body_part)
    groups = _find_groups(table)
    if "x" in table.headers:
        return _warn_of_other_pairs(table, groups)
    if not groups:
        return table
    groups = _without_false_times(table, groups)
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
        table = table.with_finding(messages.columns_assumed("x", header=columns["x"].text))
    return _with_columns(table, columns)


def _find_groups(table: Table) -> Groups:
    """Group the columns that together give a position.

    A group needs both x and y, unless it is numbered: X1 counts by itself, but "offset x" does not.
    """
    groups: Groups = {}
    spelled: dict[tuple[str, str], tuple[str, str]] = {}
    taken = {header.text for role, header in table.headers.items() if role not in "xyz"}
    for header, owner in owned_headers([parse_header(text) for text in table.data.columns]).items():
        if header.text not in taken:
            key = spelled.setdefault((owner.cell.casefold(), owner.part), (owner.cell, owner.part))
            columns = groups.setdefault(key, {})
            if header.unit != "px" or owner.role not in columns:  # Real units are preferred to pixels.
                columns[owner.role] = header
    groups = {
        (cell, part): columns
        for (cell, part), columns in groups.items()
        if {"x", "y"} <= set(columns) or (cell[-1:].isdigit() and {"x", "y"} & set(columns))
    }
    return groups if any("x" in columns for columns in groups.values()) else {}


def _without_false_times(table: Table, groups: Groups) -> Groups:
    """Keep a group's own column of times only if it has a unit of time, or rises with any frame numbers.

    FastTrack's tHead, for example, is an angle.
    """
    if not (clock := table.headers.get("frame")):
        return groups
    numbers = Numbers(table.data)

    def is_clock(header: Header) -> bool:
        pairs = pd.DataFrame(
            {"frame": numbers.read(clock.text)[0], "t": numbers.read(header.text, is_time=True)[0]}
        )
        times = pairs.dropna().groupby("frame")["t"]
        is_back = times.min().to_numpy()[1:] < times.max().to_numpy()[:-1]
        return header.unit in TIME_UNITS or is_back.sum() <= thresholds.MAX_UNEVEN_SHARE * len(is_back)

    return {
        key: {role: header for role, header in columns.items() if role != "t" or is_clock(header)}
        for key, columns in groups.items()
    }


def warn_of_unused_centre(table: Table) -> Table:
    """Warn if the position comes from a plain x, although another column is named after the centre."""
    if not (x := table.headers.get("x")) or names_centre(x.text):
        return table
    for header in map(parse_header, table.data.columns):
        is_x = "x" in (header.role, header.owner and header.owner.role)
        if is_x and names_centre(header.text) and header.unit == x.unit:
            column = table.data[header.text]
            if column.nunique() > 1 and not column.equals(table.data[x.text]):
                return table.with_finding(messages.columns_assumed("centre", header=header.text))
    return table


def _tell_parts_from_cells(groups: Groups, has_ids: bool, body_part: str | None) -> Groups:
    """Decide whether names such as the "head" in head_x are cells or body parts.

    They are cells unless the table has track ids, --body-part names one of them, or each combines a number
    with a part. A part that is named after the centre is put first, since a tracker can mix up head and tail.
    """
    if any(part for _, part in groups):
        return groups
    names = [cell for cell, _ in groups]
    if (has_ids and len(names) > 1) or (body_part and body_part.casefold() in map(str.casefold, names)):
        return {
            ("", name): groups[name, ""] for name in sorted(names, key=lambda name: not names_centre(name))
        }
    # This matches names such as fish1_head, fish1_tail, fish2_head and fish2_tail.
    pairs = [re.fullmatch(r"(.*\d)[ _.-]+(\D+)", name) for name in names]
    if all(pairs):
        return {
            (pair[1], pair[2]): columns for pair, columns in zip(pairs, groups.values(), strict=True) if pair
        }
    return groups


def _choose_part(table: Table, parts: Counter[str], wanted: str | None) -> tuple[Table, str]:
    """Choose the body part that the user asked for, or else the first of those that the most cells have."""
    if wanted and any(parts):
        matches = [part for part in parts if typed_name(part).casefold() == typed_name(wanted).casefold()]
        if not matches:
            listed = ", ".join(list(parts)[:20])
            raise InputError(f"has no body part {wanted!r}. Give --body-part one of {listed}.")
        return table, matches[0]
    part = parts.most_common(1)[0][0]
    if len(parts) > 1:
        table = table.with_finding(messages.body_part_assumed(list(parts), part))
    return table, part


def _rows_of_part(table: Table, wanted: str | None) -> Table:
    """Keep the rows of one body part, in a table that has a row for each part."""
    names = as_text(table.data[table.headers["body_part"].text])
    if not (parts := Counter(names[names != ""].unique())):
        return table
    table, part = _choose_part(table, parts, wanted)
    return replace(table, data=table.data[names == part])


def _warn_of_other_pairs(table: Table, groups: Groups) -> Table:
    """Handle a table whose position is already known, and warn if other columns seem to hold more cells."""
    x = table.headers["x"]
    own = next((columns for columns in groups.values() if x in columns.values()), {})
    if "likelihood" in own:
        table = _with_columns(table, {"likelihood": own["likelihood"]})
    others = [columns["x"].text for columns in groups.values() if "x" in columns and columns is not own]
    others += [text for text in table.data.columns if text != x.text and text.strip() == x.text.strip()]
    if not others or "track_id" in table.headers:
        return table
    return table.with_finding(messages.columns_unused(x.text.strip(), [text.strip() for text in others]))


def _with_columns(table: Table, columns: Roles) -> Table:
    """Add these columns to the table's roles.

    The likelihood is not a role, so its column is renamed to "likelihood", under which `points` looks for it.
    """
    data = table.data
    if "likelihood" in columns:
        data = data.assign(likelihood=data[columns["likelihood"].text]).drop(
            columns=columns["likelihood"].text
        )
    roles = {role: header for role, header in columns.items() if role != "likelihood"}
    return replace(table, data=data, headers=roles | table.headers)


def _stack_cells(table: Table, cells: dict[str, Roles]) -> Table:
    """Stack the columns X1, Y1, X2, Y2 and so on below each other, and add a column of track ids."""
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
    # The header names both cells and body parts, so nothing was assumed.
    if (owner := first["x"].owner) and owner.part:
        return table
    return table.with_finding(messages.columns_assumed("wide", n_cells=table.data["track_id"].nunique()))


def _units(columns: Roles) -> dict[str, str | None]:
    """The unit of each of a cell's columns."""
    return {role: header.unit for role, header in columns.items()}


def _mtrack2_blocks(data: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """Return the rows that hold positions and, for each, the number of tracks in the blocks above it.

    MTrack2 reuses its columns below a line such as "Tracks 76 to 150", and may end with a table of path
    lengths.
    """
    titles = as_text(data.iloc[:, 0]).str.strip()
    earlier = titles.str.extract(r"^Tracks ([0-9]{1,9}) to", expand=False).astype(float).ffill().fillna(1) - 1
    above_lengths = ~(titles == "Track").cummax()
    return data[above_lengths], earlier[above_lengths].astype(int)
