"""Telling from its header what a column holds, and in which unit."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

from cellclassify.errors import InputError
from cellclassify.units import LENGTH_UNITS, MICROMETRES, RADIANS, TIME_UNITS, known_unit

_AXIS = (
    "{0} position{0} {0}position pos{0} {0}pos {0}coordinate coordinate{0} {0}coord coord{0} centroid{0} "
    "{0}centroid center{0} {0}center centre{0} {0}centre location{0} {0}location locationcenter{0} {0}m "
    "c{0} {0}c"
)


def _counted(things: str) -> str:
    """Each thing, and the ways to speak of its number."""
    endings = ("id", "", "n", "no", "nr", "num", "number", "index", "idx")
    return " ".join(thing + ending for thing in things.split() for ending in endings)


# Each role's names, reduced to lower-case letters and digits. Where several occur, the first one wins.
_NAMES = {
    "track_id": f"{_counted('track tracklet particle trajectory traj')} trackname tid trackobjectslabel "
    f"{_counted('cell')} cellname objectid object id parent label",
    "frame": f"frame frames {_counted('frame slice')} timeindex imagenumber",
    "t": "t time positiont times timestamp elapsedtime timeelapsed timepoint zeit temps tiempo tempo",
    **{axis: _AXIS.format(axis) for axis in "xyz"},
    "major": "major majoraxis majoraxislength axismajorlength ellipsemajor ellipselongaxis longaxis",
    "minor": "minor minoraxis minoraxislength axisminorlength ellipseminor ellipseshortaxis shortaxis",
    "orientation": "orientation ellipsetheta ellipseangle angle theta",
    "source": "",
    "length_unit": "lengthunit unit units",
    "dummy": "dummy",
}
NAMES = {role: names.split() for role, names in _NAMES.items()}
RECORDING_NAMES = (
    *("source", "file", "filename", "video", "movie", "recording"),
    *("well", "sample", "condition", "experiment", "replicate"),
)
TEXT_NAMES = {*RECORDING_NAMES, *NAMES["track_id"], *NAMES["length_unit"]}
_ROLE_OF = {name: role for role, names in NAMES.items() for name in names}
_UNITS_OF = {
    **dict.fromkeys(("x", "y", "z", "major", "minor"), LENGTH_UNITS),
    "t": TIME_UNITS,
    "orientation": tuple(RADIANS),
}
_NAMEABLE = ("source", "track_id", "frame", "t", "x", "y", "z", "major", "minor", "orientation")
_LONGEST_HEADER = 200

_BRACKETED = re.compile(r"(.+?)[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?:[ _]in[ _]|[ _/.,-]+|(?<=[a-z])(?=[A-Z]))([^ _/.,-]+)\.?")
_NUMBERED = re.compile(
    r"([xyz])(\d+)|((?:cell|track|particle)\d+)([xyz])|([xyz])((?:cell|track|particle)\d+)"
)


@dataclass(frozen=True)
class Header:
    text: str
    name: str  # without its unit, in lower-case letters and digits
    unit: str | None = None  # a short name from `units`, or else as the header spells it

    @property
    def role(self) -> str | None:
        return _ROLE_OF.get(self.name)

    @property
    def numbered(self) -> tuple[str, str] | None:
        """The cell and the axis, in a table that gives each cell columns of its own: X1, Y1, X2, Y2."""
        if not (match := _NUMBERED.fullmatch(self.name)):
            return None
        cell, axis = sorted(filter(None, match.groups()), key=lambda part: part in ("x", "y", "z"))
        return cell, axis


Roles: TypeAlias = dict[str, Header]
"""The column that fills each role."""


@lru_cache(maxsize=4096)
def parse_header(text: str) -> Header:
    short = text.strip()[:_LONGEST_HEADER]
    if match := _BRACKETED.fullmatch(short):
        return Header(text, _reduce(match[1]), known_unit(match[2]) or match[2].strip() or None)
    if (match := _SUFFIXED.fullmatch(short)) and (unit := known_unit(match[2])):
        header = Header(text, _reduce(match[1]), unit)
        if unit in _UNITS_OF.get("x" if header.numbered else header.role or "", ()):  # x_min is no x
            return header
    if (unit := known_unit(short)) in ("ms", "s", "min", "h") and len(short) > 3:  # "seconds"
        return Header(text, "time", unit)
    return Header(text, _reduce(short))


def _reduce(text: str) -> str:
    # The sign in n°, however it was saved, and CellProfiler's search distance, are no part of a name.
    text = re.sub(r"(?i)º|\\u00b0|(?<=TrackObjects_Label_)\d+", "", text)
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKC", text).lower())


def named_columns(entries: Sequence[str]) -> dict[str, str]:
    """The --columns setting, as the header wanted for each role."""
    named = {}
    for entry in entries:
        role, equals, header = entry.partition("=")
        role = role.strip().lower()
        role = {"time": "t", "track": "track_id", "id": "track_id", "angle": "orientation"}.get(role, role)
        if not equals or role not in _NAMEABLE:
            raise InputError(
                f"--columns cannot hold {entry!r}. Write ROLE=HEADER, with one of {', '.join(_NAMEABLE)}."
            )
        named[role] = header.strip()
    return named


def find_header(wanted: str, headers: Sequence[Header]) -> Header | None:
    """The column that a user means by its header, in any case and with or without its unit, or its number."""
    matches = (
        [header for header in headers if header.text == wanted]
        or [header for header in headers if header.text.casefold() == wanted.casefold()]
        or [header for header in headers if header.name and header.name == _reduce(wanted)]
        or [header for number, header in enumerate(headers, 1) if str(number) == wanted]
    )
    return matches[0] if len(matches) == 1 else None


def recognise(texts: Sequence[str], named: dict[str, str]) -> set[str]:
    """The roles that a row would fill if it were the header."""
    headers = [parse_header(text) for text in texts]
    roles = {header.numbered[1] if header.numbered else header.role for header in headers}
    roles |= set(_centroids(headers))
    roles |= {role for role, wanted in named.items() if not wanted.isdigit() and find_header(wanted, headers)}
    return {role for role in roles if role}


def assign_roles(texts: Sequence[str], named: dict[str, str], unfit: Sequence[str] = ()) -> Roles:
    """The column for each role: the one that the user named, or the best name that is not `unfit`."""
    headers = [parse_header(text) for text in texts]
    roles: Roles = {}
    for role, wanted in named.items():
        if header := find_header(wanted, headers) if wanted else None:
            if header in roles.values():
                raise InputError(f"--columns gives {header.text!r} two roles. Name a column for each.")
            roles[role] = header
        elif wanted:
            raise InputError(f"has no single column {wanted!r} for --columns {role}. {list_columns(texts)}")
    free = [header for header in headers if header not in roles.values() and header.text not in unfit]
    found = _centroids(free) | {
        role: best for role in NAMES if role not in named and (best := _best(role, free))
    }
    roles = {role: header for role, header in found.items() if role not in named} | roles

    # Without an ellipse, a mere "angle" is as likely to be the direction of motion or a turn.
    angle = roles.get("orientation")
    if angle and angle.name in ("angle", "theta") and "major" not in roles and "orientation" not in named:
        del roles["orientation"]
    for axis in "xy":
        for header in free:
            if axis in roles and header.role == axis and header.unit == "px" and header != roles[axis]:
                roles[f"{axis}_px"] = header
    return roles


def list_columns(texts: Sequence[str]) -> str:
    shown = ", ".join(repr(text[:40]) for text in texts[:20])
    return f"Its columns are {shown}{' and more' if len(texts) > 20 else ''}."


def _best(role: str, headers: Sequence[Header]) -> Header | None:
    def rank(header: Header) -> tuple[bool, int, bool]:
        in_real_units = header.unit in MICROMETRES or (role == "t" and header.unit in TIME_UNITS[:-1])
        return not in_real_units, NAMES[role].index(header.name), header.unit is not None

    candidates = sorted((header for header in headers if header.role == role), key=rank)
    if len(candidates) > 1 and rank(candidates[0]) == rank(candidates[1]):
        first, second = candidates[:2]
        if first.unit == second.unit or not {first.unit, second.unit} <= {*LENGTH_UNITS, *TIME_UNITS}:
            raise InputError(
                f"both {first.text!r} and {second.text!r} could be {role}. Choose: --columns {role}=NUMBER."
            )
    return candidates[0] if candidates else None


def _centroids(headers: Sequence[Header]) -> Roles:
    """scikit-image counts the axes of an array from 0, and MATLAB counts x, y and z from 1."""
    found = {header.name[-1]: header for header in headers if re.fullmatch("centroid[0-3]", header.name)}
    axes = "xyz"[: len(found)]
    return dict(zip(axes, (found[key] for key in sorted(found, reverse="0" in found)), strict=False))
