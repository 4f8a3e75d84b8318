"""Reshaping any table into one `Table` for each recording, with a row for each cell and frame.

People and programs lay tracks out in many ways. A table may give each cell a block of rows under a title, as
Icy does. DeepLabCut and MTrack2 write wide tables, in which each cell or body part has its own columns, such
as X1, Y1, X2, Y2. One body part is then chosen, and the columns of the cells are stacked below each other. A
table may also number its tracks afresh in each arena or group of tracks, and it may contain rows of totals.
"""

import re
from collections import Counter

import numpy as np
import pandas as pd

from cellclassify.errors import InputError
from cellclassify.io.tables.headers import (
    OUR_COLUMNS,
    RECORDING_NAMES,
    Header,
    Roles,
    assign_roles,
    is_our_trackpy_table,
    names_centre,
    owned_headers,
    parse_header,
)
from cellclassify.io.tables.recordings import split_ours, split_recordings
from cellclassify.io.tables.table import Table, as_text
from cellclassify.io.tables.timing import MAX_UNEVEN_SHARE
from cellclassify.naming import typed_name
from cellclassify.qc.messages import tables as messages
from cellclassify.settings.groups import TableSettings, observed_columns
from cellclassify.units import TIME_UNITS

Groups = dict[tuple[str, str], Roles]
"""The columns of each cell and body part in a wide table."""

_SHARED = ("frame", "t", "source")  # In a wide table, these roles apply to all the cells in a row.
_TRACK_ID = Header("track_id", "trackid")  # We add this column to a table that has no track ids.
_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt", "mittelwert")
# These words could also name a cell or a medium, so they mark a summary only if they occur once.
_STATISTICS = ("sd", "std", "stdev", "sem", "median", "min", "max", "count")
_TITLE = re.compile(
    r"\b(?:track|trajectory|cell|particle|object)[\s#:_.]*(?:id|no|n°)?(?:[\s#:.=]*\d|[\s#:.=]+\w\b)",
    re.IGNORECASE,
)
# Blocks of rows without titles are taken for separate cells if more than this share of their times occur in
# an earlier block too. A smaller share is put down to typing errors, or an overlap where two files were
# joined.
_MIN_RECURRING_TIMES = 0.1


def arrange(table: Table, named: dict[str, str], settings: TableSettings) -> list[Table]:
    """Return a table for each recording. `named` holds the user's --columns, such as {"x": "Ort"}."""
    texts = list(table.data.columns)
    _drop_summaries(table)
    spelled = {text.lower().replace(" ", "_"): text for text in texts}
    ours = {role: Header(spelled[role], role) for role in OUR_COLUMNS if role in spelled}
    if {"track_id", "frame", "t", "x", "x_px"} <= set(ours) and {"source", "length_unit"} & set(ours):
        chosen = assign_roles(texts, dict.fromkeys(OUR_COLUMNS, "") | named)
        table.headers = {role: header for role, header in ours.items() if role not in named}
        table.headers |= {role: chosen[role] for role in named if role in chosen}
        table.is_ours = True
        return split_ours(table)
    repeats = _repeated_columns(table.data)
    # If the values of a column such as "ID" or "Label" never repeat, they identify rows and not tracks.
    vague = [text for text in texts if parse_header(text).name in ("id", "label", "ind")]
    row_numbers = [text for text in vague if len(table.data) > 1 and table.data[text].dropna().is_unique]
    table.headers = assign_roles(texts, named, unfit=[*repeats, *row_numbers])
    if unused := [text for text in repeats if parse_header(text) not in table.headers.values()]:
        table.data = table.data.drop(columns=unused)
    if "x" not in named:
        _warn_of_unused_centre(table)
    if is_our_trackpy_table(texts) and not named.keys() & {"x", "y"}:
        # In a table that we exported for trackpy, the pixel size can be recovered as x_um / x. The column
        # x_px cannot be used for this, because it still includes any drift. If the pixel size was unknown,
        # the table lacks either x_um (and x is in pixels) or x_px (and x is in µm).
        if "x_um" not in texts:
            table.headers |= {axis: Header(axis, axis, "px") for axis in "xy" if axis in texts}
        elif "x_px" in texts:
            table.headers["x_as_pixels"] = Header("x", "x", "px")
    # A table without x is not reshaped if --observable names one of its columns, which would be lost.
    if "x" in table.headers or not set(observed_columns(settings)) & set(texts):
        _stack_wide(table, settings.body_part)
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
        for entry in column.unique():
            if isinstance(entry, str) and (word := entry.rstrip(" :.").lower()) in (*_TOTALS, *_STATISTICS):
                rows = column.isin([entry]).to_numpy()
                is_lone = not (rows[1:] & rows[:-1]).any() and 4 * rows.sum() <= len(rows)
                if is_lone and (rows.sum() == 1 or word in _TOTALS):
                    is_summary |= rows
    if is_summary.any():
        first = table.data.index[is_summary.argmax()]
        table.findings.append(messages.rows_left_out(messages.RowFault.SUMMARY, is_summary.sum(), first))
        table.data = table.data[~is_summary]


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
    """Add track ids to a table that has none, but gives each cell a block of rows."""
    data, clock = table.data, table.clock
    axes = [header for role, header in table.headers.items() if role in ("frame", "t", "x", "y")]
    is_point = np.logical_and.reduce([np.isfinite(table.numbers(header)) for header in axes])
    # A blank line leaves a gap in the row numbers.
    is_after_blank = np.diff(data.index, prepend=data.index[0]) > 1
    if is_point.all() and not is_after_blank.any():
        return
    between = data[~is_point].dropna(axis=1, how="all")
    lines = [" ".join(row) for row in between.apply(as_text).to_numpy()] if len(between) else []
    is_title = np.zeros(len(data), bool)
    is_title[~is_point] = [bool(_TITLE.match(line.strip(" %#"))) for line in lines]
    is_header = (table.column("x") == table.headers["x"].text).to_numpy(bool, na_value=False)
    is_row = ~is_title & ~is_header
    blocks = np.cumsum(is_title if is_title.any() else is_header | is_after_blank)[is_row]
    if not is_title.any():
        if clock:
            blocks = _blocks_with_recurring_times(pd.Series(table.numbers(clock)[is_row]), blocks)
        elif not is_header.any():
            return
    if (blocks := pd.factorize(blocks)[0]).any():
        table.data, table.headers["track_id"] = data[is_row].assign(track_id=blocks), _TRACK_ID
        table.findings.append(messages.columns_assumed("blocks", n_cells=blocks[-1] + 1))


def _blocks_with_recurring_times(times: pd.Series, blocks: np.ndarray) -> np.ndarray:
    """Number the blocks between blank lines or repeated headers. Return zeros if all belong to one cell.

    The blocks are different cells only if the same times occur in several blocks, and never twice within one.
    """
    if not blocks.any():
        return blocks
    steps = times.diff()
    # If time simply continues across a blank line, that line does not start a new block.
    goes_on = steps.between(0, 1.5 * steps.median(), inclusive="right").to_numpy()
    blocks = np.cumsum((np.diff(blocks, prepend=0) > 0) & ~goes_on)
    placed = pd.DataFrame({"block": blocks, "time": times}).dropna()
    recur = placed["time"].duplicated().mean() > _MIN_RECURRING_TIMES and not placed.duplicated().any()
    return blocks if recur and 2 * (blocks[-1] + 1) <= len(times) else np.zeros_like(blocks)


def _stack_wide(table: Table, body_part: str | None) -> None:
    """Reshape a wide table to one row for each cell and frame. Any other table keeps its shape."""
    if "body_part" in table.headers:  # Such a table has a row for each body part.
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
    times = pd.Series(table.numbers(header), index=table.numbers(table.headers["frame"]))
    by_frame = times.dropna().groupby(level=0)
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
    """Keep the likelihood of the chosen x and y, and warn if other columns seem to hold further cells."""
    x = table.headers["x"]
    used = next((columns for columns in groups.values() if x in columns.values()), {})
    _keep_likelihood(table, used.get("likelihood"))
    others = [columns["x"].text for columns in groups.values() if "x" in columns and columns is not used]
    others += [text for text in table.data.columns if text != x.text and text.strip() == x.text.strip()]
    if others and "track_id" not in table.headers:
        table.findings.append(messages.columns_unused(x.text.strip(), [text.strip() for text in others]))


def _keep_likelihood(table: Table, header: Header | None) -> None:
    """Rename the chosen cell's column of likelihoods to "likelihood", where `points` will look for it."""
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
            raise InputError(f"cell {cell} has other axes or units than the first cell. Make them match.")
        part = data[[*kept, *(header.text for header in columns.values())]]
        part = part.rename(columns={header.text: names[role] for role, header in columns.items()})
        part = part.assign(track_id=earlier + int(cell) if cell.isdecimal() and is_in_blocks else cell)
        parts.append(part.dropna(subset=names["x"]))
    first.pop("likelihood", None)
    table.data, table.headers = pd.concat(parts), shared | first | {"track_id": _TRACK_ID}
    # No warning is needed if the header itself says which names are cells and which are body parts.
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
