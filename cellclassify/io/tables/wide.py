"""Wide tables, which give each cell or body part its own columns, such as X1, Y1, X2, Y2.

DeepLabCut, MTrack2 and many spreadsheets use this layout. The columns are grouped by the cell and body part
in their headers. One body part is chosen, and the groups of the cells are stacked into a long table with a
column of track ids.
"""

import re
from collections import Counter

import pandas as pd

from cellclassify.errors import InputError
from cellclassify.io.tables.headers import (
    RECORDING_NAMES,
    TRACK_ID,
    Header,
    Roles,
    names_centre,
    owned_headers,
    parse_header,
)
from cellclassify.io.tables.numbers import Numbers
from cellclassify.io.tables.table import Table, as_text
from cellclassify.io.tables.timing import MAX_UNEVEN_SHARE
from cellclassify.naming import typed_name
from cellclassify.qc.messages import tables as messages
from cellclassify.units import TIME_UNITS

Groups = dict[tuple[str, str], Roles]
"""The columns of each cell and body part."""

_SHARED = ("frame", "t", "source")  # These roles apply to all the cells in a row.


def stack_wide(table: Table, body_part: str | None) -> None:
    """Reshape a wide table to one row for each cell and frame. A table that has that shape stays as it is."""
    if "body_part" in table.headers:  # The table has a row for each part.
        names = as_text(table.column("body_part"))
        if parts := Counter(names[names != ""].unique()):
            table.data = table.data[names == _choose_part(table, parts, body_part)]
        return
    groups = _find_groups(table)
    if "x" in table.headers:
        _warn_of_other_pairs(table, groups)
    if "x" in table.headers or not groups:
        return
    for columns in groups.values():
        if "t" in columns and "frame" in table.headers and not _is_clock(table, columns["t"]):
            del columns["t"]
    groups = _tell_parts_from_cells(groups, "track_id" in table.headers, body_part)
    part = _choose_part(table, Counter(part for _, part in groups), body_part)
    cells = {cell: columns for (cell, own), columns in groups.items() if own == part}
    name, columns = next(iter(cells.items()))
    if len(cells) > 1 or (not part and "track_id" not in table.headers and name[-1:].isdigit()):
        _stack_cells(table, cells)
    elif "x" in columns:
        table.findings += [] if part else [messages.columns_assumed("x", header=columns["x"].text)]
        _keep_likelihood(table, columns.pop("likelihood", None))
        table.headers = columns | table.headers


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


def _is_clock(table: Table, header: Header) -> bool:
    """Whether a column such as tHead really holds times. In FastTrack's tables it holds an angle.

    It counts as time if it has a unit of time, or if it rises with the frames.
    """
    numbers = Numbers(table.data)
    frames, times = numbers.read(table.headers["frame"].text)[0], numbers.read(header.text, is_time=True)[0]
    by_frame = pd.DataFrame({"frame": frames, "t": times}).dropna().groupby("frame")["t"]
    is_back = by_frame.min().to_numpy()[1:] < by_frame.max().to_numpy()[:-1]
    return header.unit in TIME_UNITS or is_back.sum() <= MAX_UNEVEN_SHARE * len(is_back)


def _tell_parts_from_cells(groups: Groups, has_ids: bool, body_part: str | None) -> Groups:
    """Decide whether names such as the "head" in head_x are cells or body parts.

    They are cells unless the table has track ids, --body-part names one of them, or every name combines a
    cell's number with a body part, as fish1_head does. A part that is named after the centre is put first,
    since a tracker can mix up head and tail.
    """
    if any(part for _, part in groups):
        return groups
    names = sorted((cell for cell, _ in groups), key=lambda name: not names_centre(name))
    if (has_ids and len(names) > 1) or (body_part and body_part.casefold() in map(str.casefold, names)):
        return {("", name): groups[name, ""] for name in names}
    # This matches names such as fish1_head, fish1_tail, fish2_head and fish2_tail.
    pairs = [pair for cell, _ in groups if (pair := re.fullmatch(r"(.*\d)[ _.-]+(\D+)", cell))]
    return {(pair[1], pair[2]): groups[pair[0], ""] for pair in pairs} if len(pairs) == len(names) else groups


def _choose_part(table: Table, parts: Counter[str], wanted: str | None) -> str:
    """Choose the body part that the user asked for, or else the commonest. In a tie, the first wins."""
    if wanted and any(parts):
        for part in parts:
            if typed_name(part).casefold() == typed_name(wanted).casefold():
                return part
        raise InputError(f"has no body part {wanted!r}. Give --body-part one of {', '.join([*parts][:20])}.")
    part = parts.most_common(1)[0][0]
    if len(parts) > 1:
        table.findings.append(messages.body_part_assumed(list(parts), part))
    return part


def _warn_of_other_pairs(table: Table, groups: Groups) -> None:
    """Handle a table whose position is already known, and warn if other columns seem to hold more cells."""
    x = table.headers["x"]
    used = next((columns for columns in groups.values() if x in columns.values()), {})
    _keep_likelihood(table, used.get("likelihood"))
    others = [columns["x"].text for columns in groups.values() if "x" in columns and columns is not used]
    others += [text for text in table.data.columns if text != x.text and text.strip() == x.text.strip()]
    if others and "track_id" not in table.headers:
        table.findings.append(messages.columns_unused(x.text.strip(), [text.strip() for text in others]))


def _keep_likelihood(table: Table, header: Header | None) -> None:
    """Rename a cell's own column of likelihoods to "likelihood", under which `points` looks for it."""
    if header:
        table.data = table.data.assign(likelihood=table.data[header.text]).drop(columns=header.text)


def _stack_cells(table: Table, cells: dict[str, Roles]) -> None:
    """Stack the columns X1, Y1, X2, Y2 and so on below each other, and add a column of track ids."""
    first = next((columns for columns in cells.values() if "x" in columns), {})
    shared = {role: header for role, header in table.headers.items() if role in _SHARED and role not in first}
    kept = [header.text for header in shared.values()]
    kept += [text for text in table.data if parse_header(text).name in RECORDING_NAMES and text not in kept]
    names = {role: "likelihood" if role == "likelihood" else header.text for role, header in first.items()}
    data, earlier = _mtrack2_blocks(table.data)
    is_in_blocks, parts = earlier.any(), []
    for cell, columns in cells.items():
        if set(columns) != set(first) or any(columns[role].unit != first[role].unit for role in first):
            raise InputError(f"cell {cell} has other axes or units than the first. Give all the same ones.")
        part = data[[*kept, *(header.text for header in columns.values())]]
        part = part.rename(columns={header.text: names[role] for role, header in columns.items()})
        part = part.assign(track_id=earlier + int(cell) if cell.isdecimal() and is_in_blocks else cell)
        parts.append(part.dropna(subset=names["x"]))
    first.pop("likelihood", None)
    table.data, table.headers = pd.concat(parts), shared | first | {"track_id": TRACK_ID}
    # If the header names both cells and body parts, nothing was assumed.
    if not ((owner := first["x"].owner) and owner.part):
        table.findings.append(messages.columns_assumed("wide", n_cells=table.data["track_id"].nunique()))


def _mtrack2_blocks(data: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """Return the rows that hold positions and, for each, the number of tracks in the blocks above it.

    MTrack2 reuses its columns below a line such as "Tracks 76 to 150", and may end with a table of lengths.
    """
    titles = as_text(data.iloc[:, 0]).str.strip()
    earlier = titles.str.extract(r"^Tracks ([0-9]{1,9}) to", expand=False).astype(float).ffill().fillna(1) - 1
    above_lengths = ~(titles == "Track").cummax()
    return data[above_lengths], earlier[above_lengths].astype(int)
