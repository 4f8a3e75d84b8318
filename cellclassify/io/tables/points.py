"""Parsing the entries of a `Table` into numbers, and leaving out the rows that are not positions.

The result is `Points`, which holds an array for each role (x, y, t and so on) in the table's own units. The
later steps (`timing`, `identity` and `geometry`) all work on it, and add their warnings to its `findings`.
"""

import re
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.errors import InputError
from cellclassify.io.tables.headers import (
    OUR_COLUMNS,
    UNIT_BELOW,
    UNITS_OF,
    Header,
    is_our_trackpy_table,
    named_columns,
    parse_header,
)
from cellclassify.io.tables.table import (
    FEW_FAULTS,
    FEW_FAULTS_SHARE,
    Numbers,
    Table,
    are_few,
    as_names,
    clock_seconds,
)
from cellclassify.naming import restore_text, typed_name
from cellclassify.qc.messages import tables as messages
from cellclassify.qc.messages.tables import RowFault
from cellclassify.recording import Floats, names_clear_of_flags
from cellclassify.settings.declare import flag
from cellclassify.settings.groups import TableSettings
from cellclassify.spool import spooled
from cellclassify.units import LENGTH_UNITS, known_unit

Int64s: TypeAlias = NDArray[np.int64]

_MEASURED = (
    *("frame", "t", "x", "y", "z", "x_px", "y_px", "major", "minor", "orientation"),
    "branch",  # The branch of a dividing track comes from the links in an XML file or a GEFF.
    "x_as_pixels",  # This is x divided by the pixel size, in a table that we exported for trackpy.
)
# A column can hold identifiers, such as track ids, only if each value lasts for this many rows or more, on
# average.
MIN_ROWS_PER_LABEL = 5
LONG_STEP_QUANTILE = 0.9  # This quantile of a track's step lengths is called its "long step".
_PLACEHOLDERS = (0, -1, -99, -999, -9999)  # Trackers write these values as both x and y of a lost cell.
# Such a value counts as a placeholder only if the rest of the track stays at least this many long steps away
# from it.
_MIN_PLACEHOLDER_DISTANCE = 10
_MAX_LIKELIHOOD = 1.5  # A probability is at most 1, but the score of a neural network can overshoot.
# This matches a number with a decimal mark or with separators between its thousands.
_PUNCTUATED_NUMBER = re.compile(r"-?\d+(?:[.,]\d+|[ '’]\d{3})+")
_NO_TRACK = ("", "none", "nan", "na", "<na>", "null", "n/a", "-1", "-1.0", "total", "sum", "mean", "average")


class Points:
    """The usable rows of one recording as numbers, sorted by track and time, and the warnings about them."""

    def __init__(self, table: Table) -> None:
        self.headers, self.is_ours, self.findings = dict(table.headers), table.is_ours, list(table.findings)
        self.values: dict[str, Floats] = {}  # These are the numbers for each role, in the table's own units.
        self.units: dict[str, str] = {}  # This is the unit of each role that has one.
        self.extras: dict[str, Floats] = {}  # These are the other numeric columns, by header.
        self.rows = spooled(np.arange(len(table.data)))  # This is each row's position in the table.
        self.tracks = self.frames = self.rows  # Both are filled in later. Tracks are numbered from 0.
        self.names: list[str] = []  # The table calls the tracks by these names.
        self.ids: Int64s  # These are the ids that the tracks get in the results.
        self.details: dict[str, Any] = {}

    def take(self, rows: Int64s) -> None:
        """Keep only these rows, in this order."""
        if len(rows) == len(self.rows) and (rows[1:] > rows[:-1]).all():
            return
        self.values = {role: spooled(values[rows]) for role, values in self.values.items()}
        self.extras = {header: spooled(values[rows]) for header, values in self.extras.items()}
        self.rows, self.tracks, self.frames = (
            spooled(one[rows]) for one in (self.rows, self.tracks, self.frames)
        )

    @property
    def starts(self) -> Int64s:
        """The first row of each track."""
        return np.searchsorted(self.tracks, np.arange(len(self.names)))

    def steps(self, values: NDArray[Any]) -> NDArray[Any]:
        """How much each value differs from the one before it. It is 0 in the first row of a track."""
        steps = np.ediff1d(values, to_begin=0)
        steps[self.starts] = 0
        return steps


def read_points(table: Table, settings: TableSettings) -> Points:
    """Parse a table's entries into numbers, and leave out the rows that are not positions."""
    points, numbers = Points(table), Numbers(table.data)
    _read_values(points, table.data, numbers)
    _read_units(points, table.data, settings)
    _read_extras(points, table.data, numbers)
    names, tracks = _read_track_names(points, table, numbers)
    is_usable = _usable_rows(points, table.data, tracks, settings.min_likelihood)
    if "track_id" not in (*points.headers, *named_columns(settings.columns)):
        _warn_of_unrecognised_ids(points, table.data, is_usable)
    points.take(np.flatnonzero(is_usable))
    _number_tracks(points, names, tracks[is_usable])
    values = points.values
    if {"frame", "t"} <= set(values) and np.ptp(values["frame"]) == 0 < np.ptp(values["t"]):
        del values["frame"]  # A "frame" that never changes is a slice in depth, and does not count time.
    points.take(np.lexsort((values.get("frame", values.get("t", points.rows)), points.tracks)))
    return points


def _read_values(points: Points, table: pd.DataFrame, numbers: Numbers) -> None:
    """Fill `points.values`. If only a few entries are not numbers, they count as empty."""
    for role in _MEASURED:
        if not (header := points.headers.get(role)):
            continue
        column = table[header.text]
        if role == "t" and (seconds := clock_seconds(column)) is not None:
            points.values["t"], points.headers["t"] = seconds, Header(header.text, header.name, "s")
            continue
        values, unread = numbers.read(column, is_time=role == "t")
        # Concatenated files repeat their header.
        if len(unread) and len(unread := unread[unread != header.text]):
            example, row = str(unread.iloc[0])[:40], unread.index[0]
            # Count each row once, since a wide table repeats its times for every cell.
            n_unread = unread.index.nunique()
            if n_unread > max(FEW_FAULTS, FEW_FAULTS_SHARE * len(table)) or np.isnan(values).all():
                raise InputError(
                    f"{example!r} in row {row} of {header.text!r} is not a number. Correct such entries, or "
                    f"choose another column with --columns {role}=HEADER."
                )
            points.findings.append(messages.not_a_number(header.text, example, row, n_unread))
        # A constant z is dropped, because 2-D trackers fill that column with zeros.
        if np.isfinite(values).any() and not (role == "z" and np.nanmin(values) == np.nanmax(values)):
            points.values[role] = values
        elif role == "x" and not points.is_ours:
            raise InputError(f"{header.text!r} holds no numbers. Choose another with --columns x=HEADER.")
        elif role in ("t", "y") and not points.is_ours:
            points.findings.append(messages.column_empty(header.text))


def _read_units(points: Points, table: pd.DataFrame, settings: TableSettings) -> None:
    """Fill `points.units`. The settings overrule the headers."""
    stated = _implied_units(points, table)
    stated |= {role: header.unit for role, header in points.headers.items() if header.unit}
    for role in (role for role in points.values if role in UNITS_OF):
        setting = {"t": "time_unit", "orientation": "angle_unit"}.get(role, "position_unit")
        header, in_table, known = points.headers[role].text, stated.get(role), UNITS_OF[role]
        given = None if points.is_ours else getattr(settings, setting)
        if role in ("major", "minor") and in_table in known and in_table != stated.get("x"):
            given = None  # The setting is about positions, so a size with a unit of its own keeps that unit.
        if given and in_table and given != in_table and role in ("t", "x", "orientation"):
            points.findings.append(messages.unit_overruled(header, in_table, flag(setting), given))
        if (unit := given or in_table) in known:
            points.units[role] = str(unit)
        elif unit:
            raise InputError(f"the unit of {header!r}, {unit!r}, is not known. Give it with {flag(setting)}.")


def _implied_units(points: Points, table: pd.DataFrame) -> dict[str, str]:
    """Infer the units of the columns whose own headers state none."""
    implied = {"t": "s", "orientation": "rad"} if points.is_ours else {}
    # In headers such as "x, y [µm]", the unit of y also applies to x.
    if "y" in points.headers and (unit := points.headers["y"].unit):
        implied["x"] = unit
    if {"x", "x_px"} <= set(points.values):
        if np.array_equal(points.values["x"], points.values["x_px"], equal_nan=True):
            implied["x"] = "px"
        elif points.is_ours:
            implied["x"] = "um"
    if header := points.headers.get("length_unit"):
        texts = {str(text) for text in table[header.text].dropna().unique()} - {header.text}
        units = {known_unit(text) or text for text in texts}
        if len(units) > 1:
            raise InputError(f"{header.text!r} holds several units. Use a separate file for each unit.")
        if units and (header.name.startswith("length") or units <= set(LENGTH_UNITS)):
            implied["x"] = units.pop()
    return implied


def _read_extras(points: Points, table: pd.DataFrame, numbers: Numbers) -> None:
    """Keep every other column that is mostly numbers."""
    taken = {*OUR_COLUMNS, *(header.text for header in points.headers.values())}
    for header in table.columns:
        name = restore_text(header.partition(UNIT_BELOW)[0])
        if {header, name} & taken or name != name.strip() or not name or name.startswith("Unnamed: "):
            continue
        column = table[header]
        if column.dtype.kind == "O" and not column.dropna()[:100].astype(str).str.contains(r"^\W*\d").any():
            continue  # This is plain text, which would be slow to parse in full.
        try:
            values, unread = numbers.read(column)
        except InputError:
            continue  # An unreadable column that is not needed must not make the whole table fail.
        if np.isfinite(values).sum() > len(unread):
            points.extras.setdefault(name, values)
    if not (points.is_ours or is_our_trackpy_table(table.columns)):
        # In this program's own tables, the columns "wild" and "contact" exclude frames from the analysis.
        # Another program's columns of those names are renamed, since they may mean wild type or a contact
        # area.
        names = names_clear_of_flags(points.extras)
        points.extras = {names.get(name, name): values for name, values in points.extras.items()}
        points.findings += [messages.column_renamed(old, new) for old, new in names.items()]


def _read_track_names(points: Points, table: Table, numbers: Numbers) -> tuple[list[str], Int64s]:
    """Return the names of the tracks, and each row's index among them, or -1 for a row without a track."""
    if "track_id" in points.headers:
        codes, entries = pd.factorize(table.column("track_id").array)
        if len(entries):
            typed = _plain_integers([typed_name(str(entry)) for entry in entries], numbers)
            spelled = [None if name.lower() in _NO_TRACK else name for name in typed]
            merged, names = pd.factorize(np.array([*spelled, None], object))  # The None is for empty entries.
            return names.tolist(), spooled(merged[codes])
        del points.headers["track_id"]  # SLEAP leaves the column empty if there is only one animal.
    return ["0"], np.zeros(len(table.data), np.int64)


def _plain_integers(names: list[str], numbers: Numbers) -> list[str]:
    """Undo a spreadsheet's formatting of whole numbers, which may have saved 2 as 2.0, or 1000 as 1,000.

    The names are left as they are if their points and commas are ambiguous, or if any is a label such as 1.2.
    """
    if not (punctuated := list(filter(_PUNCTUATED_NUMBER.fullmatch, names))):
        return names
    try:
        values = dict(zip(names, numbers.read(pd.Series(names, dtype=object))[0], strict=True))
    except InputError:
        return names
    if not all(values[name].is_integer() for name in punctuated):
        return names
    plain = {name: str(int(values[name])) for name in punctuated}
    return [plain.get(name, name) for name in names]


def _number_tracks(points: Points, categories: list[str], codes: NDArray[Any]) -> None:
    """Keep the table's own ids if they are whole numbers, or else number the names in their natural order."""
    names = [categories[code] for code in np.flatnonzero(np.bincount(codes))]
    ids = {int(name) for name in names if re.fullmatch("[0-9]{1,15}", name)}
    if len(ids) == len(names):
        points.names, points.ids = sorted(names, key=int), np.array(sorted(ids))
    else:
        from natsort import natsorted

        points.names, points.ids = natsorted(sorted(names)), np.arange(len(names))
        points.details["track_names"] = {str(number): name for number, name in enumerate(points.names)}
    numbers = {name: number for number, name in enumerate(points.names)}
    points.tracks = spooled(np.array([numbers.get(name, -1) for name in categories])[codes])


def _usable_rows(
    points: Points, table: pd.DataFrame, tracks: Int64s, min_likelihood: float
) -> NDArray[np.bool_]:
    """Tell which rows to keep, and add a warning for each reason that some are left out."""
    incomplete = np.zeros(len(table), bool)
    for role in {"frame", "t", "x", "y", "z"} & set(points.values):
        incomplete |= np.isnan(points.values[role])
    reasons = {
        RowFault.INCOMPLETE: incomplete,
        RowFault.NO_TRACK: tracks < 0,
        RowFault.PLACEHOLDER: _placeholders(points, tracks),
    }
    # btrack fills gaps with predicted positions, which it calls dummies.
    if header := points.headers.get("dummy"):
        reasons[RowFault.DUMMY] = as_names(table[header.text], str.lower).isin(["true", "1", "1.0"])
    if "frame" in points.values:
        is_between = np.abs(points.values["frame"] - np.rint(points.values["frame"])) > 1e-6
        if are_few(is_between.sum(), len(table)):
            reasons[RowFault.FRACTIONAL_FRAME] = is_between
    keep = _likely_rows(points, table, min_likelihood)
    for reason, rows in reasons.items():
        if (lost := rows & keep).any():
            points.findings.append(messages.rows_left_out(reason, lost.sum(), table.index[lost.argmax()]))
            keep &= ~lost
    if not keep.any():
        raise InputError("has no row with a track, a time and a position. Name its columns with --columns.")
    return keep


def _likely_rows(points: Points, table: pd.DataFrame, min_likelihood: float) -> NDArray[np.bool_]:
    """Tell which rows reach `min_likelihood`. DeepLabCut gives a position even if it sees nothing."""
    columns = [values for name, values in points.extras.items() if parse_header(name).name == "likelihood"]
    # DeepLabCut marks a missing point with -1. A column with much larger values is not a probability.
    if not columns or points.is_ours or np.nanmax(np.abs(columns[0])) > _MAX_LIKELIHOOD:
        return np.ones(len(table), bool)
    unlikely = columns[0] < min_likelihood
    if unlikely.all():
        raise InputError(f"all its likelihoods are below {min_likelihood:g}. Lower --min-likelihood.")
    if unlikely.any():
        first = table.index[unlikely.argmax()]
        points.findings.append(messages.unlikely_positions(unlikely.sum(), len(table), min_likelihood, first))
    return ~unlikely


def _placeholders(points: Points, tracks: Int64s) -> NDArray[np.bool_]:
    """Tell which rows hold a placeholder, such as (0, 0) or (-1, -1), for a lost cell.

    A cell can really be at such a position, so the row is kept if the rest of its track comes close to it.
    """
    if points.is_ours or not {"x", "y"} <= set(points.values):
        return np.zeros(len(tracks), bool)
    x, y = points.values["x"], points.values["y"]
    if not (suspect := (x == y) & np.isin(x, _PLACEHOLDERS)).any():
        return suspect
    clock = points.values.get("frame", points.values.get("t", np.arange(len(x))))
    rows = ~suspect & np.isin(tracks, tracks[suspect])
    others = pd.DataFrame({"track": tracks[rows], "x": x[rows], "y": y[rows]}).iloc[clock[rows].argsort()]
    steps = others.groupby("track")[["x", "y"]].diff().abs().max(axis=1)
    reach = _MIN_PLACEHOLDER_DISTANCE * steps.groupby(others["track"]).quantile(LONG_STEP_QUANTILE)
    for placeholder in np.unique(x[suspect]):
        nearest = (others[["x", "y"]] - placeholder).abs().max(axis=1).groupby(others["track"]).min()
        suspect &= (x != placeholder) | np.isin(tracks, nearest.index[(nearest > reach) & (reach > 0)])
    return suspect


def _warn_of_unrecognised_ids(points: Points, table: pd.DataFrame, is_usable: NDArray[np.bool_]) -> None:
    """Warn if an unused column looks like track ids, since several cells would then be read as one track."""
    for header in table.columns.difference([one.text for one in points.headers.values()], sort=False):
        values = table[header][is_usable].dropna()
        n_runs = values.ne(values.shift()).sum()
        # Each value of a column of ids fills one unbroken run of rows.
        if n_runs * MIN_ROWS_PER_LABEL <= len(values) and 1 < values.nunique() == n_runs:
            points.findings.append(messages.columns_assumed("one_cell", header=header))
            return
