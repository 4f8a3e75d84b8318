"""Turning the cells of a `Table` into numbers, and leaving out the rows that are not positions.

The result is `Points`, which holds an array for each role, in the table's own units. The later steps
(`timing`, `identity` and `geometry`) all work on it, and add their findings to it.
"""

import re
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.errors import InputError
from cellclassify.io.tables import thresholds
from cellclassify.io.tables.formats.layout import UNIT_BELOW
from cellclassify.io.tables.headers import Header, Roles, named_columns, parse_header
from cellclassify.io.tables.numbers import Numbers, clock_seconds
from cellclassify.io.tables.table import OUR_COLUMNS, Table, are_few, is_our_trackpy_table
from cellclassify.io.tables.text import restore_text, typed_name
from cellclassify.qc import Finding
from cellclassify.qc.messages import tables as messages
from cellclassify.recording import Floats, names_clear_of_flags
from cellclassify.settings.declare import flag
from cellclassify.settings.groups import TableSettings
from cellclassify.units import LENGTH_UNITS, RADIANS, TIME_UNITS, known_unit

Int64s: TypeAlias = NDArray[np.int64]

_MEASURED = (
    *("frame", "t", "x", "y", "z", "x_px", "y_px", "major", "minor", "orientation"),
    "branch",  # The branch of a dividing track comes from the links in an XML file or a GEFF.
    "x_as_pixels",  # This is x divided by the pixel size, in a table that we exported for trackpy.
)
_UNIT_SETTINGS = {
    "t": ("time_unit", TIME_UNITS),
    **dict.fromkeys(("x", "y", "z", "major", "minor"), ("position_unit", LENGTH_UNITS)),
    "orientation": ("angle_unit", tuple(RADIANS)),
}
_PLACEHOLDERS = (0, -1, -99, -999, -9999)  # Trackers write these values as both x and y of a lost cell.
_NO_TRACK = ("", "none", "nan", "na", "<na>", "null", "n/a", "-1", "total", "sum", "mean", "average")


@dataclass
class Points:
    """The usable rows of one recording as numbers, and the findings from reading them."""

    headers: Roles
    is_ours: bool  # This is our own tracks.csv, whose units and conventions are known.
    # These are the numbers for each role, in the table's own units.
    values: dict[str, Floats] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)  # This is the unit of each role that has one.
    extras: dict[str, Floats] = field(default_factory=dict)  # These are the other numeric columns, by header.
    # This is each row's index into `names`.
    tracks: Int64s = field(default_factory=lambda: np.empty(0, np.int64))
    # This is each row's position in the table.
    rows: Int64s = field(default_factory=lambda: np.empty(0, np.int64))
    names: list[str] = field(default_factory=list)  # These are the table's own track ids.
    findings: list[Finding] = field(default_factory=list)  # The file's name is added to these later.
    details: dict[str, Any] = field(default_factory=dict)


def read_points(arranged: Table, settings: TableSettings) -> Points:
    """Turn a table's cells into numbers, and leave out the rows that are not positions."""
    table, points = arranged.data, Points(dict(arranged.headers), arranged.is_ours)
    if (ids := points.headers.get("track_id")) and table[ids.text].isna().all():
        del points.headers["track_id"]  # SLEAP leaves the column empty if there is only one animal.
    numbers = Numbers(table)
    _read_values(points, table, numbers)
    _read_units(points, table, settings)
    _read_extras(points, table, numbers)
    if not (points.is_ours or is_our_trackpy_table(table.columns)):
        _rename_foreign_flags(points)
    tracks, points.names = _track_names(points, table)
    keep = _usable_rows(points, table, tracks, settings.min_likelihood)
    points.values = {role: values[keep] for role, values in points.values.items()}
    points.extras = {header: values[keep] for header, values in points.extras.items()}
    points.rows = np.arange(len(table))[keep]
    points.tracks, used = pd.factorize(tracks[keep])
    points.names = [points.names[track] for track in used]
    if "track_id" not in points.headers and "track_id" not in named_columns(settings.columns):
        _warn_of_unrecognised_ids(points, table[keep])
    return points


def _read_values(points: Points, table: pd.DataFrame, numbers: Numbers) -> None:
    """Fill `points.values`. If only a few cells are not numbers, they count as empty."""
    for role in _MEASURED:
        if not (header := points.headers.get(role)):
            continue
        if role == "t" and (seconds := clock_seconds(table[header.text])) is not None:
            points.values["t"], points.headers["t"] = seconds, Header(header.text, header.name, "s")
            continue
        values, unread = numbers.read(header.text, is_time=role == "t")
        unread = unread[unread != header.text]  # Concatenated files repeat their header.
        if len(unread):
            example, row = str(unread.iloc[0])[:40], unread.index[0]
            # Count each row once, since a wide table repeats its times for every cell.
            n_cells = unread.index.nunique()
            if (
                n_cells > max(thresholds.MAX_FAULTS_IN_SHORT_TABLE, len(table) / thresholds.ROWS_PER_FAULT)
                or np.isnan(values).all()
            ):
                raise InputError(
                    f"{example!r} in row {row} of {header.text!r} is no number. Correct such cells, or "
                    f"choose another column with --columns {role}=HEADER."
                )
            points.findings.append(messages.not_a_number(header.text, example, row, n_cells))
        # A constant z is dropped, because 2-D trackers fill that column with zeros.
        if np.isfinite(values).any() and not (role == "z" and np.nanmin(values) == np.nanmax(values)):
            points.values[role] = values
        elif role == "x" and not points.is_ours:
            raise InputError(
                f"{header.text!r} holds no numbers. Choose another column with --columns x=HEADER."
            )
        elif role in ("t", "y") and not points.is_ours:
            points.findings.append(messages.column_empty(header.text))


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
            given = None  # The setting is about positions, so a size with a unit of its own keeps that unit.
        if given and own and given != own and role in ("t", "x", "orientation"):
            points.findings.append(messages.unit_overruled(header, own, flag(setting), given))
        if (unit := given or own) in known:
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
            continue  # This is plain text, which would be slow to parse in full.
        try:
            values, unread = numbers.read(header)
        except InputError:
            continue  # An unreadable column that is not needed must not make the whole table fail.
        if np.isfinite(values).sum() > len(unread):
            points.extras.setdefault(name, values)


def _rename_foreign_flags(points: Points) -> None:
    """Rename columns that have the name of one of our flags, so that they do not exclude frames.

    Another program's "wild" may mean wild type, and its "contact" may be a contact area.
    """
    names = names_clear_of_flags(points.extras)
    points.extras = {names.get(name, name): values for name, values in points.extras.items()}
    for old, new in names.items():
        points.findings.append(messages.column_renamed(old, new))


def _track_names(points: Points, table: pd.DataFrame) -> tuple[Int64s, list[str]]:
    """Return each row's index into the table's own track ids, and those ids.

    The index is -1 for a row that belongs to no track.
    """
    if not (header := points.headers.get("track_id")):
        return np.zeros(len(table), np.int64), ["0"]
    codes, unique = pd.factorize(table[header.text], use_na_sentinel=False)
    texts = pd.Series([re.sub(r"^(-?\d+)[.,]0+$", r"\1", typed_name(str(name))) for name in unique])
    tracks, names = pd.factorize(texts.mask(texts.str.lower().isin(_NO_TRACK)))
    return tracks[codes], list(names)


def _usable_rows(
    points: Points, table: pd.DataFrame, tracks: Int64s, min_likelihood: float
) -> NDArray[np.bool_]:
    """Tell which rows to keep, and add a warning for each reason that some are left out."""
    incomplete = np.zeros(len(table), bool)
    for role in {"frame", "t", "x", "y", "z"} & set(points.values):
        incomplete |= np.isnan(points.values[role])
    reasons: dict[messages.RowFault, NDArray[np.bool_]] = {
        "incomplete": incomplete,
        "no_track": tracks < 0,
        "placeholder": _placeholders(points, tracks),
    }
    # btrack fills gaps with predicted positions, which it calls dummies.
    if header := points.headers.get("dummy"):
        is_dummy = table[header.text].astype(str).str.lower().isin(["true", "1", "1.0"])
        reasons["dummy"] = is_dummy.to_numpy()
    if "frame" in points.values:
        is_between = np.abs(points.values["frame"] - np.rint(points.values["frame"])) > 1e-6
        if are_few(is_between.sum(), len(table)):
            reasons["fractional_frame"] = is_between
    keep = _likely_rows(points, table, min_likelihood)
    for reason, rows in reasons.items():
        if (lost := rows & keep).any():
            points.findings.append(messages.rows_left_out(reason, lost.sum(), row=table.index[lost.argmax()]))
            keep &= ~lost
    if not keep.any():
        raise InputError(
            "has no row with a track, a time and a position. Check the columns, or name them with --columns."
        )
    return keep


def _likely_rows(points: Points, table: pd.DataFrame, min_likelihood: float) -> NDArray[np.bool_]:
    """Tell which rows have a high enough likelihood.

    DeepLabCut gives a position even where it sees nothing, and only the likelihood shows that.
    """
    likelihood = next(
        (v for name, v in points.extras.items() if parse_header(name).name == "likelihood"), None
    )
    # DeepLabCut marks a missing point with -1. A column with much larger values is not a probability.
    if likelihood is None or points.is_ours or np.nanmax(np.abs(likelihood)) > thresholds.MAX_LIKELIHOOD:
        return np.ones(len(table), bool)
    unlikely = likelihood < min_likelihood
    if unlikely.all():
        raise InputError(f"has no position with a likelihood of {min_likelihood:g}. Lower --min-likelihood.")
    if unlikely.any():
        points.findings.append(
            messages.unlikely_positions(
                unlikely.sum(), len(table), min_likelihood, table.index[unlikely.argmax()]
            )
        )
    return ~unlikely


def _placeholders(points: Points, tracks: Int64s) -> NDArray[np.bool_]:
    """Tell which rows hold a placeholder, such as (0, 0) or (-1, -1), for a lost cell.

    A cell that really is at such a position has other positions close to it.
    """
    if points.is_ours or not {"x", "y"} <= set(points.values):
        return np.zeros(len(tracks), bool)
    x, y = points.values["x"], points.values["y"]
    if not (suspect := (x == y) & np.isin(x, _PLACEHOLDERS)).any():
        return suspect
    clock = points.values.get("frame", points.values.get("t", np.arange(len(x))))
    others = pd.DataFrame({"track": tracks, "clock": clock, "x": x, "y": y})[~suspect].sort_values("clock")
    steps = others.groupby("track")[["x", "y"]].diff().abs().max(axis=1)
    reach = thresholds.MIN_PLACEHOLDER_DISTANCE * steps.groupby(others["track"]).quantile(
        thresholds.LONG_STEP_QUANTILE
    )
    for placeholder in np.unique(x[suspect]):
        nearest = (others[["x", "y"]] - placeholder).abs().max(axis=1).groupby(others["track"]).min()
        suspect &= (x != placeholder) | np.isin(tracks, nearest.index[(nearest > reach) & (reach > 0)])
    return suspect


def _warn_of_unrecognised_ids(points: Points, table: pd.DataFrame) -> None:
    """Warn if an unused column looks like track ids.

    If its header was not recognised, cells that follow each other in time would be mistaken for a single
    cell.
    """
    used = {header.text for header in points.headers.values()}
    for header in table.columns:
        if header in used:
            continue
        values = table[header].dropna()
        n_runs = values.ne(values.shift()).sum()
        # Each value of a column of ids fills one unbroken run of rows.
        is_in_blocks = 1 < values.nunique() == n_runs
        if is_in_blocks and n_runs * thresholds.MIN_ROWS_PER_TRACK <= len(values):
            points.findings.append(messages.columns_assumed("one_cell", header=header))
            return
