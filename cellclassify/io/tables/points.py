"""The usable rows of a table as numbers, by role: what `timing`, `identity` and `geometry` work on."""

import re
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.errors import InputError
from cellclassify.io.tables.headers import Header, Roles, parse_header
from cellclassify.io.tables.numbers import Numbers, clock_seconds
from cellclassify.io.tables.roles import named_columns
from cellclassify.io.tables.rows import UNIT_BELOW
from cellclassify.io.tables.table import OUR_COLUMNS, Table, are_few, is_our_trackpy_table
from cellclassify.io.tables.text import restore_text, typed_name
from cellclassify.qc import Finding
from cellclassify.recording import Floats, names_clear_of_flags
from cellclassify.settings.declare import flag
from cellclassify.settings.tables import TableSettings
from cellclassify.units import LENGTH_UNITS, RADIANS, TIME_UNITS, known_unit

Int64s: TypeAlias = NDArray[np.int64]

_MEASURED = (
    *("frame", "t", "x", "y", "z", "x_px", "y_px", "major", "minor", "orientation"),
    "branch",  # of a track that divides, from the links in an XML file or a GEFF
    "x_as_pixels",  # x over the pixel size, in our table for trackpy
)
_UNIT_SETTINGS = {
    "t": ("time_unit", TIME_UNITS),
    **dict.fromkeys(("x", "y", "z", "major", "minor"), ("position_unit", LENGTH_UNITS)),
    "orientation": ("angle_unit", tuple(RADIANS)),
}
_MARKERS = (0, -1, -99, -999, -9999)  # what trackers write as x and y of a lost cell
_MARKER_STEPS = 10  # of its long steps: a track that stays further from a marker was never there
_FEWEST_ROWS_A_CELL = 5  # on average, for a column to look like ids
_MOST_LIKELY = 1.5  # a network's score can overshoot 1 a little
_NO_TRACK = ("", "none", "nan", "na", "<na>", "null", "n/a", "-1", "total", "sum", "mean", "average")


@dataclass
class Points:
    """The usable rows of one recording, and what was noticed in reading them."""

    headers: Roles
    is_ours: bool  # a tracks.csv, whose units and conventions are known
    values: dict[str, Floats] = field(default_factory=dict)  # by role, as in the table
    units: dict[str, str] = field(default_factory=dict)  # by role, where stated
    extras: dict[str, Floats] = field(default_factory=dict)  # the other numeric columns, by header
    tracks: Int64s = field(default_factory=lambda: np.empty(0, np.int64))  # each row's index into `names`
    rows: Int64s = field(default_factory=lambda: np.empty(0, np.int64))  # and its place in the table
    names: list[str] = field(default_factory=list)  # the table's own track ids
    notes: list[Finding] = field(default_factory=list)  # warnings, without the file's name
    details: dict[str, Any] = field(default_factory=dict)

    def note(self, code: str, text: str) -> None:
        """Add a warning."""
        self.notes.append(Finding(code, text))


def read_points(arranged: Table, settings: TableSettings) -> Points:
    """Turn a table's cells into numbers, and leave out the rows that are no positions."""
    table, points = arranged.data, Points(dict(arranged.headers), arranged.is_ours)
    numbers = Numbers(table)
    _read_values(points, table, numbers)
    _read_units(points, table, settings)
    _read_extras(points, table, numbers)
    if not (points.is_ours or is_our_trackpy_table(table.columns)):
        _rename_false_flags(points)
    tracks, points.names = _track_names(points, table)
    keep = _usable_rows(points, table, tracks, settings.min_likelihood)
    points.values = {role: values[keep] for role, values in points.values.items()}
    points.extras = {header: values[keep] for header, values in points.extras.items()}
    points.rows = np.arange(len(table))[keep]
    points.tracks, used = pd.factorize(tracks[keep])
    points.names = [points.names[track] for track in used]
    if "track_id" not in points.headers and "track_id" not in named_columns(settings.columns):
        _note_overlooked_ids(points, table[keep])
    return points


def _read_values(points: Points, table: pd.DataFrame, numbers: Numbers) -> None:
    """Fill `points.values`. A few cells that are no numbers count as empty."""
    for role in _MEASURED:
        if not (header := points.headers.get(role)):
            continue
        if role == "t" and (seconds := clock_seconds(table[header.text])) is not None:
            points.values["t"], points.headers["t"] = seconds, Header(header.text, header.name, "s")
            continue
        values, unread = numbers.read(header.text)
        unread = unread[unread != header.text]  # files joined end to end repeat their header
        if len(unread):
            cause = f"{str(unread.iloc[0])[:40]!r} in row {unread.index[0]} of {header.text!r} is no number"
            n_cells = unread.index.nunique()  # a wide table repeats its times for each cell
            if n_cells > max(5, 0.01 * len(table)) or np.isnan(values).all():
                raise InputError(
                    f"{cause}. Correct such cells, or choose another column with --columns {role}=HEADER."
                )
            points.note(
                "not_a_number",
                f"{cause}. Such cells ({n_cells}) count as empty; correct them if they matter.",
            )
        # 2-D trackers fill z with zeros.
        if np.isfinite(values).any() and not (role == "z" and np.nanmin(values) == np.nanmax(values)):
            points.values[role] = values
        elif role == "x" and not points.is_ours:
            raise InputError(
                f"{header.text!r} holds no numbers. Choose another column with --columns x=HEADER."
            )
        elif role in ("t", "y") and not points.is_ours:
            points.note(
                "column_empty", f"{header.text!r} is empty and was left out. Check how the table was saved."
            )


def _read_units(points: Points, table: pd.DataFrame, settings: TableSettings) -> None:
    """Fill `points.units`. The settings overrule the headers."""
    stated = _implied_units(points, table)
    stated |= {role: header.unit for role, header in points.headers.items() if header.unit}
    for role, (setting, known) in _UNIT_SETTINGS.items():
        if role not in points.values:
            continue
        header, own = points.headers[role].text, stated.get(role)
        given = None if points.is_ours else getattr(settings, setting)
        if role in ("major", "minor") and own in known and own != stated.get("x"):
            given = None  # the setting speaks of positions
        if given and own and given != own and role in ("t", "x", "orientation"):
            points.note(
                "unit_overruled",
                f"{header!r} is in {own}, but {flag(setting)} says {given}, which was used. "
                "Drop that if the table is right.",
            )
        if (unit := given or own) in known:
            points.units[role] = str(unit)
        elif unit:
            raise InputError(f"the unit of {header!r}, {unit!r}, is not known. Give it with {flag(setting)}.")


def _implied_units(points: Points, table: pd.DataFrame) -> dict[str, str]:
    """The units of columns whose own headers state none."""
    implied = {"t": "s", "orientation": "rad"} if points.is_ours else {}
    if "y" in points.headers and (unit := points.headers["y"].unit):  # as in "x, y [µm]"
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
            raise InputError(f"{header.text!r} holds several units. Put each in a file of its own.")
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
        if (
            table[header].dtype.kind == "O"
            and not table[header].dropna()[:100].astype(str).str.contains(r"^\W*\d").any()
        ):
            continue  # plain text, which would be slow to read in full
        try:
            values, unread = numbers.read(header)
        except InputError:
            continue  # a column that nobody asked for must not stop the others
        if np.isfinite(values).sum() > len(unread):
            points.extras.setdefault(name, values)


def _rename_false_flags(points: Points) -> None:
    """Another program's "wild" may mean wild type, and its "contact" a contact area."""
    names = names_clear_of_flags(points.extras)
    points.extras = {names.get(name, name): values for name, values in points.extras.items()}
    for old, new in names.items():
        points.note(
            "column_renamed",
            f"its column {old!r} is kept as {new!r} and leaves no frame out of the analysis, as our own "
            "column of that name would. If it marks frames to leave out, delete those rows.",
        )


def _track_names(points: Points, table: pd.DataFrame) -> tuple[Int64s, list[str]]:
    """Each row's index into the table's own ids, which is -1 where it belongs to no track, and those ids."""
    if not (header := points.headers.get("track_id")):
        return np.zeros(len(table), np.int64), ["0"]
    codes, unique = pd.factorize(table[header.text], use_na_sentinel=False)
    texts = pd.Series([re.sub(r"^(-?\d+)[.,]0+$", r"\1", typed_name(str(name))) for name in unique])
    tracks, names = pd.factorize(texts.mask(texts.str.lower().isin(_NO_TRACK)))
    return tracks[codes], list(names)


def _usable_rows(
    points: Points, table: pd.DataFrame, tracks: Int64s, min_likelihood: float
) -> NDArray[np.bool_]:
    """Which rows to keep, with a warning for each reason to leave some out."""
    incomplete = np.zeros(len(table), bool)
    for role in {"frame", "t", "x", "y", "z"} & set(points.values):
        incomplete |= np.isnan(points.values[role])
    reasons = {
        "lack a time or position": incomplete,
        "belong to no track": tracks < 0,
        "hold a mere marker such as 0 or -1 for the position": _markers(points, tracks),
    }
    if header := points.headers.get("dummy"):  # btrack fills gaps with predictions
        is_dummy = table[header.text].astype(str).str.lower().isin(["true", "1", "1.0"])
        reasons["are marked as dummies"] = is_dummy.to_numpy()
    if "frame" in points.values:
        is_between = np.abs(points.values["frame"] - np.rint(points.values["frame"])) > 1e-6
        if are_few(is_between.sum(), len(table)):
            reasons["have a frame number that is not whole"] = is_between
    keep = _likely_rows(points, table, min_likelihood)
    for reason, rows in reasons.items():
        if (lost := rows & keep).any():
            points.note(
                "rows_left_out",
                f"{lost.sum()} of {len(table)} rows {reason} and were left out, the first being row "
                f"{table.index[lost.argmax()]}. Complete them if they should count.",
            )
            keep &= ~lost
    if not keep.any():
        raise InputError(
            "has no row with a track, a time and a position. Check the columns, or name them with --columns."
        )
    return keep


def _likely_rows(points: Points, table: pd.DataFrame, min_likelihood: float) -> NDArray[np.bool_]:
    """DeepLabCut gives a position even where it sees nothing, and says so only by the likelihood."""
    likelihood = next(
        (v for name, v in points.extras.items() if parse_header(name).name == "likelihood"), None
    )
    # Its own mark for a missing point is -1. Values further out are no probabilities.
    if likelihood is None or points.is_ours or np.nanmax(np.abs(likelihood)) > _MOST_LIKELY:
        return np.ones(len(table), bool)
    unlikely = likelihood < min_likelihood
    if unlikely.all():
        raise InputError(f"has no position with a likelihood of {min_likelihood:g}. Lower --min-likelihood.")
    if unlikely.any():
        points.note(
            "unlikely_positions",
            f"{unlikely.sum()} of {len(table)} positions have a likelihood below {min_likelihood:g} and "
            f"became gaps, the first in row {table.index[unlikely.argmax()]}. --min-likelihood sets that.",
        )
    return ~unlikely


def _markers(points: Points, tracks: Int64s) -> NDArray[np.bool_]:
    """Some trackers put a lost cell at (0, 0) or (-1, -1). A cell that is truly there has steps near it."""
    if points.is_ours or not {"x", "y"} <= set(points.values):
        return np.zeros(len(tracks), bool)
    x, y = points.values["x"], points.values["y"]
    if not (suspect := (x == y) & np.isin(x, _MARKERS)).any():
        return suspect
    clock = points.values.get("frame", points.values.get("t", np.arange(len(x))))
    others = pd.DataFrame({"track": tracks, "clock": clock, "x": x, "y": y})[~suspect].sort_values("clock")
    steps = others.groupby("track")[["x", "y"]].diff().abs().max(axis=1)
    reach = _MARKER_STEPS * steps.groupby(others["track"]).quantile(0.9)
    for marker in np.unique(x[suspect]):
        nearest = (others[["x", "y"]] - marker).abs().max(axis=1).groupby(others["track"]).min()
        suspect &= (x != marker) | np.isin(tracks, nearest.index[(nearest > reach) & (reach > 0)])
    return suspect


def _note_overlooked_ids(points: Points, table: pd.DataFrame) -> None:
    """Cells that follow each other in time would pass for one, under a header that is not recognised."""
    used = {header.text for header in points.headers.values()}
    for header in table.columns:
        if header in used:
            continue
        values = table[header].dropna()
        n_runs = values.ne(values.shift()).sum()
        is_in_blocks = 1 < values.nunique() == n_runs  # each value fills one unbroken run of rows
        if is_in_blocks and n_runs * _FEWEST_ROWS_A_CELL <= len(values):
            points.note(
                "columns_assumed",
                f"was taken as one cell. If {header!r} tells cells apart, give --columns track_id={header}.",
            )
            return
