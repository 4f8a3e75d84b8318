"""The usable rows of a table as numbers, by role: what `timing`, `identity` and `geometry` work on."""

import re
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.errors import InputError
from cellclassify.recording import TRACK_COLUMNS, Floats
from cellclassify.settings.declare import flag
from cellclassify.settings.tables import TableSettings
from cellclassify.tables.arrange import Table
from cellclassify.tables.headers import Header
from cellclassify.tables.numbers import Numbers, clock_seconds
from cellclassify.tables.rows import UNIT_BELOW
from cellclassify.tables.text import restore_text, typed_name
from cellclassify.tables.units import LENGTH_UNITS, RADIANS, TIME_UNITS, known_unit

Ints: TypeAlias = NDArray[np.int64]

_MEASURED = ("frame", "t", "x", "y", "z", "x_px", "y_px", "major", "minor", "orientation", "branch")
_UNIT_SETTINGS = {
    "t": ("time_unit", TIME_UNITS),
    **dict.fromkeys(("x", "y", "z", "major", "minor"), ("position_unit", LENGTH_UNITS)),
    "orientation": ("angle_unit", tuple(RADIANS)),
}
_NO_TRACK = ("", "none", "nan", "na", "<na>", "null", "n/a", "-1", "total", "sum", "mean", "average")


@dataclass
class Points:
    headers: dict[str, Header]  # by role
    is_ours: bool  # a tracks.csv, whose units and conventions are known
    values: dict[str, Floats] = field(default_factory=dict)  # by role, as in the table
    units: dict[str, str] = field(default_factory=dict)  # by role, where stated
    extras: dict[str, Floats] = field(default_factory=dict)  # the other numeric columns, by header
    tracks: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # each row's index into `names`
    names: list[str] = field(default_factory=list)  # the table's own track ids
    notes: list[str] = field(default_factory=list)  # warnings, without the file's name
    details: dict[str, Any] = field(default_factory=dict)


def read_points(arranged: Table, settings: TableSettings) -> Points:
    table, points = arranged.data, Points(dict(arranged.headers), arranged.is_ours)
    numbers = Numbers(table)
    _read_values(points, table, numbers)
    _read_units(points, table, settings)
    _read_extras(points, table, numbers)
    names = _track_names(points, table)
    keep = _usable_rows(points, table, names)
    points.values = {role: values[keep] for role, values in points.values.items()}
    points.extras = {header: values[keep] for header, values in points.extras.items()}
    points.tracks, unique = pd.factorize(names[keep])
    points.names = list(unique)
    return points


def _read_values(points: Points, table: pd.DataFrame, numbers: Numbers) -> None:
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
            if len(unread) > max(5, 0.01 * len(table)) or np.isnan(values).all():
                raise InputError(
                    f"{cause}. Correct such cells, or choose another column with --columns {role}=HEADER."
                )
            points.notes.append(
                f"{cause}. Such cells ({len(unread)}) count as empty; correct them if they matter."
            )
        # 2-D trackers fill z with zeros.
        if np.isfinite(values).any() and not (role == "z" and np.nanmin(values) == np.nanmax(values)):
            points.values[role] = values
        elif role == "x" and not points.is_ours:
            raise InputError(
                f"{header.text!r} holds no numbers. Choose another column with --columns x=HEADER."
            )


def _read_units(points: Points, table: pd.DataFrame, settings: TableSettings) -> None:
    implied = {"t": "s", "orientation": "rad"} if points.is_ours else {}
    if points.is_ours and {"x", "x_px"} <= set(points.values):
        implied["x"] = (
            "px" if np.array_equal(points.values["x"], points.values["x_px"], equal_nan=True) else "um"
        )
    if header := points.headers.get("length_unit"):
        units = {known_unit(str(text)) or str(text) for text in table[header.text].dropna().unique()} - {
            header.text
        }
        if len(units) > 1:
            raise InputError(f"{header.text!r} holds several units. Put each in a file of its own.")
        if units and (header.name == "lengthunit" or units <= set(LENGTH_UNITS)):
            implied["x"] = units.pop()
    for role, (setting, known) in _UNIT_SETTINGS.items():
        if role not in points.values:
            continue
        header = points.headers[role]
        stated = header.unit or implied.get(role)
        given = None if points.is_ours else getattr(settings, setting)
        if given and stated and given != stated and role in ("t", "x", "orientation"):
            points.notes.append(
                f"{header.text!r} is in {stated}, but {flag(setting)} says {given}, which was used. "
                "Drop that if the table is right."
            )
        if (unit := given or stated) in known:
            points.units[role] = str(unit)
        elif unit:
            raise InputError(
                f"the unit of {header.text!r}, {unit!r}, is not known. Give it with {flag(setting)}."
            )


def _read_extras(points: Points, table: pd.DataFrame, numbers: Numbers) -> None:
    taken = {header.text for header in points.headers.values()} | {
        *TRACK_COLUMNS,
        "z",
        "source",
        "length_unit",
    }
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


def _track_names(points: Points, table: pd.DataFrame) -> NDArray[Any]:
    """Each row's track as text, which is empty where it belongs to none."""
    if not (header := points.headers.get("track_id")):
        return np.full(len(table), "0", object)
    codes, unique = pd.factorize(table[header.text].astype(object), use_na_sentinel=False)
    texts = [re.sub(r"^(-?\d+)[.,]0+$", r"\1", typed_name(str(name))) for name in unique]
    return np.array(["" if text.lower() in _NO_TRACK else text for text in texts], object)[codes]


def _usable_rows(points: Points, table: pd.DataFrame, names: NDArray[Any]) -> NDArray[np.bool_]:
    needed = [role for role in ("frame", "t", "x", "y", "z") if role in points.values]
    reasons = {
        "lack a time or position": ~np.isfinite([points.values[role] for role in needed]).all(axis=0),
        "belong to no track": names == "",
    }
    if header := points.headers.get("dummy"):  # btrack fills gaps with predictions
        is_dummy = table[header.text].astype(str).str.lower().isin(["true", "1", "1.0"])
        reasons["are marked as dummies"] = is_dummy.to_numpy()
    keep = np.ones(len(table), bool)
    for reason, rows in reasons.items():
        if (lost := rows & keep).any():
            points.notes.append(
                f"{lost.sum()} of {len(table)} rows {reason} and were left out, the first being row "
                f"{table.index[lost.argmax()]}. Complete them if they should count."
            )
            keep &= ~lost
    if not keep.any():
        raise InputError(
            "has no row with a track, a time and a position. Check the columns, or name them with --columns."
        )
    return keep
