"""Deciding what each column holds, and in which unit.

A header such as "Position X [µm]" is parsed into a reduced name ("positionx") and a unit. The name is looked
up in a vocabulary of the names that trackers use, which gives the column's role: x, t, track_id and so on. A
wide table has separate columns for each cell, and there a header such as "cell2_x" also names the cell that
the column belongs to (its owner). `assign_roles` then chooses one column for each role. The user's --columns
always wins. If two columns suit a role equally well, that is an error.
"""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from cellclassify.errors import InputError
from cellclassify.recording import TRACK_COLUMNS
from cellclassify.units import LENGTH_UNITS, MICROMETRES, RADIANS, TIME_UNITS, known_unit

# These are the names that trackers give to a coordinate, with {0} for x, y or z. "xwcentroid" is preferred to
# "x", because in TRex's tables X#wcentroid is the centre of the animal and plain X is its head.
_AXIS = (
    "{0}wcentroid {0} position{0} {0}position pos{0} {0}pos {0}coordinate coordinate{0} {0}coord coord{0} "
    "centroid{0} {0}centroid center{0} {0}center centre{0} {0}centre location{0} {0}location "
    "locationcenter{0} {0}m c{0} {0}c {0}pcentroid"
)
OUR_COLUMNS = ("source", *TRACK_COLUMNS, "z", "length_unit")
_USER_ROLES = ("source", "track_id", "frame", "t", "x", "y", "z", "major", "minor", "orientation")


def _with_number_endings(things: str) -> str:
    """Combine each word with every ending that marks an identifier, to give "trackid" and "trackno"."""
    endings = ("id", "", "n", "no", "nr", "num", "number", "index", "idx")
    return " ".join(thing + ending for thing in things.split() for ending in endings)


# These are the names for each role, reduced to lower-case letters and digits. If a table has several, the
# earlier name is preferred.
_NAMES = {
    "track_id": f"{_with_number_endings('track tracklet particle trajectory traj')} trackname idoftrack tid "
    f"trackobjectslabel {_with_number_endings('cell')} cellname objectid object individual id parent "
    "label ind",
    "frame": f"frame frames {_with_number_endings('frame slice')} timeindex imagenumber",
    "t": "t time positiont times timestamp elapsedtime timeelapsed timepoint zeit temps tiempo tempo",
    "x": f"{_AXIS.format('x')} cellcol cellcolumn",
    "y": f"{_AXIS.format('y')} cellrow",
    "z": _AXIS.format("z"),
    "major": "major majoraxis majoraxislength axismajorlength ellipsemajor ellipselongaxis longaxis",
    "minor": "minor minoraxis minoraxislength axisminorlength ellipseminor ellipseshortaxis shortaxis",
    "orientation": "orientation ellipsetheta ellipseangle angle theta",
    "source": "",
    "length_unit": "lengthunit unit units",
    "dummy": "dummy virtual",
    "cluster": "cid arena",  # Some trackers number their tracks afresh in each cluster or arena.
    "body_part": "bodypart bodyparts keypoint keypoints",
}
NAMES = {role: names.split() for role, names in _NAMES.items()}
RECORDING_NAMES = (
    *("source", "file", "filename", "video", "movie", "recording"),
    *("well", "sample", "condition", "experiment", "replicate", "repeat"),
    *("fov", "scene", "site", "chamber", "dish", "plate", "trial", "series"),
)
_TEXT_ROLES = ("track_id", "length_unit", "cluster", "body_part")
TEXT_NAMES = {*RECORDING_NAMES, *(name for role in _TEXT_ROLES for name in NAMES[role])}
_ROLE_OF = {name: role for role, names in NAMES.items() for name in names}
UNITS_OF = {
    **dict.fromkeys(("x", "y", "z", "major", "minor"), LENGTH_UNITS),
    "t": TIME_UNITS,
    "orientation": tuple(RADIANS),
}
_MAX_HEADER_LENGTH = 200  # Only this many characters are parsed, which keeps the patterns quick.

_BRACKETED = re.compile(r"(.+?)[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?:[ _]in[ _]|[ _/.,-]+|(?<=[a-z])(?=[A-Z]))([^ _/.,-]+)\.?")
_OWNED = "(?P<role>(?i:[xyzt]|time|frame|likelihood))"
_GAP = r"(?:[ _.:/-]+|(?<=\d)(?=\D)|(?<=\D)(?=\d)|(?<=[a-z])(?=[A-Z]))"
_POSITION = "(?i:[ _.-]?(?:pos|position|coord|centroid|center|centre)[ _.-]?)?"
_OWNER_FIRST = re.compile(rf"(?P<cell>.+?){_GAP}{_OWNED}{_POSITION}")
_OWNER_LAST = re.compile(rf"{_POSITION}{_OWNED}(?:{_GAP}|(?i:(?=cell|track|particle)))(?P<cell>.+)")
# A header with one of these words, such as "velocity x" or "x_min", is not the position of a cell.
_QUANTITIES = re.compile(
    r"(?<![a-z])(?:v|vel\w*|speed|acc|accel\w*|force|d|delta|diff|disp\w*|dist\w*|step|shift|offset|drift|"
    r"dir|direction|min|max|mean|std|sd|var|sigma|err|error|ep|size|width|length|scale|axis|ellipse|bbox|box|"
    r"start|end|first|last|stage)(?![a-z])"
)
# On their own, these letters mean acceleration, centre, difference, mass and velocity.
_LETTERS = ("a", "c", "d", "m", "v")
LEVEL = " | "  # A header of several rows is joined into one text, as in "fish1 | head | x".
NO_PART = "-"  # This takes the place of the body part if the header names none.
UNIT_BELOW = "  ["  # This joins a header to a unit from the row below it.


class Owner(NamedTuple):
    """The cell and body part that a column belongs to, in a table that gives each its own columns."""

    cell: str
    part: str
    role: str  # Besides the usual roles, this may be "likelihood".


@dataclass(frozen=True)
class Header:
    """A column's header, parsed into its parts."""

    text: str
    name: str  # The name has no unit, and only lower-case letters and digits.
    # A known unit is stored by its short name (see units.py), and an unknown unit as the header spells it.
    unit: str | None = None
    owner: Owner | None = None

    @property
    def role(self) -> str | None:
        """What a column of this name holds, if the name is known."""
        return _ROLE_OF.get(self.name)

    @property
    def quantity(self) -> str | None:
        """Like `role`, but it also recognises a column of one cell or body part, such as "cell2_x"."""
        return self.owner.role if self.owner else self.role


Roles: TypeAlias = dict[str, Header]
"""The column that fills each role."""


@lru_cache(maxsize=4096)
def parse_header(text: str) -> Header:
    """Parse a header into its name, its unit and its owner."""
    short = text.strip()[:_MAX_HEADER_LENGTH]
    if short.count(LEVEL) == 2:
        cell, part, rest = short.split(LEVEL)
        own = parse_header(rest)
        owner = Owner(cell, "" if part == NO_PART else part, own.role or own.name)
        return Header(text, reduce_name(short), own.unit, owner)
    if match := _BRACKETED.fullmatch(short):
        return _header(text, match[1], known_unit(match[2]) or match[2].strip() or None)
    if (match := _SUFFIXED.fullmatch(short)) and (unit := known_unit(match[2])):
        header = _header(text, match[1], unit)
        # The unit must suit the role, so that x_min is not read as x in minutes.
        if unit in UNITS_OF.get(header.quantity or "", ()):
            return header
    # If the whole header is a unit of time, such as "seconds", the column holds times.
    if (unit := known_unit(short)) in ("ms", "s", "min", "h") and len(short) > 3:
        return Header(text, "time", unit)
    return _header(text, short, "px" if reduce_name(short).startswith(("cellrow", "cellcol")) else None)


def _header(text: str, stem: str, unit: str | None) -> Header:
    """Build a header from `stem`, which is its text without the unit, and look for an owner in it."""
    name = reduce_name(stem)
    match = _OWNER_LAST.fullmatch(stem.strip()) or _OWNER_FIRST.fullmatch(stem.strip())
    # In a header such as t_x, the role is x and not t.
    if match and reduce_name(match["cell"]) in ("x", "y", "z"):
        match = _OWNER_FIRST.fullmatch(stem.strip())
    if not match:
        return Header(text, name, unit)
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", match["cell"]).lower()
    role = match["role"].lower()
    # A single letter, as in a_x, may or may not name a cell. `owned_headers` decides that later.
    is_lettered = role in ("x", "y", "z") and len(words) == 1 and words.isalpha()
    if not is_lettered and (name in _ROLE_OF or _QUANTITIES.search(words)):
        return Header(text, name, unit)
    return Header(text, name, unit, Owner(match["cell"], "", _ROLE_OF.get(role, role)))


def owned_headers(headers: Sequence[Header]) -> dict[Header, Owner]:
    """Find the columns that belong to one cell or body part.

    Headers such as c_x and v_x usually mean a centre and a velocity, so they count as cells only in a series
    that begins with a_x and b_x.
    """
    owners = {header: header.owner for header in headers if header.owner}
    ignored = () if {"a", "b"} <= {owner.cell.lower() for owner in owners.values()} else _LETTERS
    return {header: one for header, one in owners.items() if one.part or one.cell.lower() not in ignored}


def reduce_name(text: str) -> str:
    """Reduce a name to lower-case letters and digits."""
    # The ordinal sign in "n°" is dropped, however it was encoded. The search distance that CellProfiler
    # appends to its header is dropped too.
    text = re.sub(r"(?i)º|\\u00b0|(?<=TrackObjects_Label_)\d+", "", text)
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKC", text).lower())


def named_columns(entries: Sequence[str]) -> dict[str, str]:
    """Parse the --columns setting into the header that the user wants for each role."""
    named = {}
    for entry in entries:
        role, equals, header = entry.partition("=")
        role = role.strip().lower()
        role = {"time": "t", "track": "track_id", "id": "track_id", "angle": "orientation"}.get(role, role)
        if not equals or role not in _USER_ROLES:
            raise InputError(
                f"--columns cannot hold {entry!r}. Write ROLE=HEADER, with one of {', '.join(_USER_ROLES)}."
            )
        named[role] = header.strip()
    return named


def find_header(wanted: str, headers: Sequence[Header]) -> Header | None:
    """Find the column that the user means by its header, with or without its unit, or by its number."""
    matches = (
        [header for header in headers if header.text == wanted]
        or [header for header in headers if header.text.casefold() == wanted.casefold()]
        or [header for header in headers if header.name and header.name == reduce_name(wanted)]
        or [header for number, header in enumerate(headers, 1) if str(number) == wanted]
    )
    return matches[0] if len(matches) == 1 else None


def recognise(texts: Sequence[str], named: dict[str, str]) -> set[str]:
    """Return the roles of the columns that a row would name if it were the header."""
    headers = [parse_header(text) for text in texts]
    roles = {header.role for header in headers}
    owners = [owner for owner in owned_headers(headers).values() if owner.role != "likelihood"]
    # Without a time column or a cell number, a header such as "nucleus x" more likely belongs to a summary.
    is_timed = bool({"t", "frame"} & {*roles, *(owner.role for owner in owners)})
    if any(owner.role == "x" for owner in owners):
        roles |= {owner.role for owner in owners if is_timed or owner.cell[-1:].isdigit()}
    roles |= set(_centroids(headers))
    roles |= {role for role, wanted in named.items() if not wanted.isdigit() and find_header(wanted, headers)}
    return {role for role in roles if role}


def is_our_trackpy_table(headers: Collection[str]) -> bool:
    """Whether these are the headers of a table that this program exported for trackpy."""
    return {"frame", "particle", "x", "t_s"} <= set(headers) and ("x_um" in headers or "x_px" in headers)


def names_centre(text: str) -> bool:
    """Whether a header or a body part is named after the middle of a cell."""
    return bool(re.search("centroid|center|centre|body", reduce_name(text)))


def assign_roles(texts: Sequence[str], named: dict[str, str], unfit: Sequence[str] = ()) -> Roles:
    """Give each role the column that the user named, or else the best match that is not listed in `unfit`."""
    headers = [parse_header(text) for text in texts]
    roles: Roles = {}
    for role, wanted in named.items():
        if header := find_header(wanted, headers) if wanted else None:
            if header in roles.values():
                raise InputError(f"--columns gives {header.text!r} two roles. Give each role its own column.")
            roles[role] = header
        elif wanted:
            raise InputError(
                f"has no column {wanted!r} for --columns {role}, or more than one. {list_columns(texts)}"
            )
    taken = {*roles.values(), *owned_headers(headers)}
    free = [header for header in headers if header not in taken and header.text not in unfit]
    found = _centroids(free) | {
        role: best for role in NAMES if role not in named and (best := _best_column(role, free, texts))
    }
    roles = {role: header for role, header in found.items() if role not in named} | roles

    # If the table has no ellipse axes, a plain "angle" may just as well be a heading or a turning angle.
    angle = roles.get("orientation")
    if angle and angle.name in ("angle", "theta") and "major" not in roles and "orientation" not in named:
        del roles["orientation"]
    for axis in "xy":
        for header in free:
            if axis in roles and header.role == axis and header.unit == "px" and header != roles[axis]:
                roles[f"{axis}_px"] = header
    return roles


def list_columns(texts: Sequence[str]) -> str:
    """A sentence that lists the headers, for an error."""
    shown = ", ".join(repr(text.strip()[:40]) for text in texts[:20])
    return f"Its columns are {shown}{' and more' if len(texts) > 20 else ''}."


def _best_column(role: str, headers: Sequence[Header], texts: Sequence[str]) -> Header | None:
    """Choose the column for a role, by physical units and then by the order in `NAMES`. A tie is an error."""

    def rank(header: Header) -> tuple[bool, int, bool]:
        in_real_units = header.unit in MICROMETRES or (role == "t" and header.unit in TIME_UNITS[:-1])
        return not in_real_units, NAMES[role].index(header.name), header.unit is not None

    candidates = sorted((header for header in headers if header.role == role), key=rank)
    if len(candidates) > 1 and role in _USER_ROLES and rank(candidates[0]) == rank(candidates[1]):
        first, second = candidates[:2]
        if first.unit == second.unit or not {first.unit, second.unit} <= {*LENGTH_UNITS, *TIME_UNITS}:
            one, other = (texts.index(header.text) + 1 for header in (first, second))
            raise InputError(
                f"both column {one}, {first.text.strip()!r}, and column {other}, {second.text.strip()!r}, "
                f"could be {role}. Choose one, as in --columns {role}={one}. If they are different cells, "
                "put each cell's name in a row above its columns."
            )
    return candidates[0] if candidates else None


def _centroids(headers: Sequence[Header]) -> Roles:
    """Find x, y and z among headers such as "centroid-0".

    MATLAB numbers them from 1 in the order x, y, z. scikit-image numbers them from 0 in the reverse order.
    """
    found = {header.name[-1]: header for header in headers if re.fullmatch("centroid[0-3]", header.name)}
    axes = "xyz"[: len(found)]
    return dict(zip(axes, (found[key] for key in sorted(found, reverse="0" in found)), strict=False))
