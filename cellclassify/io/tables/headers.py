"""Telling from its header what a column holds, and in which unit."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from cellclassify.units import LENGTH_UNITS, RADIANS, TIME_UNITS, known_unit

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
    "track_id": f"{_counted('track tracklet particle trajectory traj')} trackname idoftrack tid "
    f"trackobjectslabel {_counted('cell')} cellname objectid object individual id parent label ind",
    "frame": f"frame frames {_counted('frame slice')} timeindex imagenumber",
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
    "cluster": "cid arena",  # within which the ids of tracks are counted
    "body_part": "bodypart bodyparts keypoint keypoints",
}
NAMES = {role: names.split() for role, names in _NAMES.items()}
RECORDING_NAMES = (
    *("source", "file", "filename", "video", "movie", "recording"),
    *("well", "sample", "condition", "experiment", "replicate", "repeat"),
    *("fov", "scene", "site", "chamber", "dish", "plate", "trial"),
)
TEXT_NAMES = {
    *RECORDING_NAMES,
    *NAMES["track_id"],
    *NAMES["length_unit"],
    *NAMES["cluster"],
    *NAMES["body_part"],
}
_ROLE_OF = {name: role for role, names in NAMES.items() for name in names}
_UNITS_OF = {
    **dict.fromkeys(("x", "y", "z", "major", "minor"), LENGTH_UNITS),
    "t": TIME_UNITS,
    "orientation": tuple(RADIANS),
}
_LONGEST_HEADER = 200  # characters that are looked at, which keeps the patterns quick

_BRACKETED = re.compile(r"(.+?)[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?:[ _]in[ _]|[ _/.,-]+|(?<=[a-z])(?=[A-Z]))([^ _/.,-]+)\.?")
_OWNED = "(?P<role>(?i:[xyzt]|time|frame|likelihood))"
_GAP = r"(?:[ _.:/-]+|(?<=\d)(?=\D)|(?<=\D)(?=\d)|(?<=[a-z])(?=[A-Z]))"
_POSITION = "(?i:[ _.-]?(?:pos|position|coord|centroid|center|centre)[ _.-]?)?"
_OWNER_FIRST = re.compile(rf"(?P<cell>.+?){_GAP}{_OWNED}{_POSITION}")
_OWNER_LAST = re.compile(rf"{_POSITION}{_OWNED}(?:{_GAP}|(?i:(?=cell|track|particle)))(?P<cell>.+)")
# With one of these words, as in "velocity x" or "x_min", a column is no cell's position.
_QUANTITIES = re.compile(
    r"(?<![a-z])(?:v|vel\w*|speed|acc|accel\w*|force|d|delta|diff|disp\w*|dist\w*|step|shift|offset|drift|"
    r"dir|direction|min|max|mean|std|sd|var|sigma|err|error|ep|size|width|length|scale|axis|ellipse|bbox|box|"
    r"start|end|first|last|stage)(?![a-z])"
)
_LETTERS = ("a", "c", "d", "m", "v")  # alone, these mean acceleration, centre, difference, mass and velocity
_NO_PART = "-"
_LEVEL = " | "  # joins a header to the names that stood above it: cell, body part, header


class Owner(NamedTuple):
    """Whose column this is, in a table that gives each cell or body part columns of its own."""

    cell: str
    part: str
    role: str  # or "likelihood"


@dataclass(frozen=True)
class Header:
    """A column's header, taken apart."""

    text: str
    name: str  # without its unit, in lower-case letters and digits
    unit: str | None = None  # a short name from `units`, or else as the header spells it
    owner: Owner | None = None

    @property
    def role(self) -> str | None:
        """What a column of this name holds, if the name is known."""
        return _ROLE_OF.get(self.name)


Roles: TypeAlias = dict[str, Header]
"""The column that fills each role."""


@lru_cache(maxsize=4096)
def parse_header(text: str) -> Header:
    """Take a header apart into its name, its unit and its owner."""
    short = text.strip()[:_LONGEST_HEADER]
    if short.count(_LEVEL) == 2:
        cell, part, rest = short.split(_LEVEL)
        own = parse_header(rest)
        return Header(
            text,
            reduce_name(short),
            own.unit,
            Owner(cell, "" if part == _NO_PART else part, own.role or own.name),
        )
    if match := _BRACKETED.fullmatch(short):
        return _header(text, match[1], known_unit(match[2]) or match[2].strip() or None)
    if (match := _SUFFIXED.fullmatch(short)) and (unit := known_unit(match[2])):
        header = _header(text, match[1], unit)
        role = header.owner.role if header.owner else header.role
        if unit in _UNITS_OF.get(role or "", ()):  # x_min is no x
            return header
    if (unit := known_unit(short)) in ("ms", "s", "min", "h") and len(short) > 3:  # "seconds"
        return Header(text, "time", unit)
    return _header(text, short, "px" if reduce_name(short).startswith(("cellrow", "cellcol")) else None)


def _header(text: str, stem: str, unit: str | None) -> Header:
    """The header whose text without its unit is `stem`."""
    name = reduce_name(stem)
    match = _OWNER_LAST.fullmatch(stem.strip()) or _OWNER_FIRST.fullmatch(stem.strip())
    if match and reduce_name(match["cell"]) in ("x", "y", "z"):  # as in t_x
        match = _OWNER_FIRST.fullmatch(stem.strip())
    if not match:
        return Header(text, name, unit)
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", match["cell"]).lower()
    role = match["role"].lower()
    is_lettered = role in ("x", "y", "z") and len(words) == 1 and words.isalpha()  # see `owned_headers`
    if not is_lettered and (name in _ROLE_OF or _QUANTITIES.search(words)):
        return Header(text, name, unit)
    return Header(text, name, unit, Owner(match["cell"], "", _ROLE_OF.get(role, role)))


def owned_headers(headers: Sequence[Header]) -> dict[Header, Owner]:
    """The columns that belong to one cell or body part. c_x and v_x are cells' only in a series from a_x."""
    owners = {header: header.owner for header in headers if header.owner}
    if {"a", "b"} <= {owner.cell.lower() for owner in owners.values()}:
        return owners
    return {
        header: owner for header, owner in owners.items() if owner.part or owner.cell.lower() not in _LETTERS
    }


def with_names_above(header: Sequence[str], above: Sequence[Sequence[str]]) -> list[str]:
    """Set repeated headers apart by the names in the rows above them, as DeepLabCut and spreadsheets have."""
    is_deeplabcut = header[0] == "coords"
    counts = Counter(header)
    repeated = [at for at, text in enumerate(header) if text and (counts[text] > 1 or (is_deeplabcut and at))]
    if not any(parse_header(header[at]).role == "x" for at in repeated):
        return list(header)
    levels = [_spread(row, len(header)) for row in above]
    if is_deeplabcut:
        below_scorer = max((at + 1 for at, row in enumerate(levels) if row[0] == "scorer"), default=0)
        levels = levels[below_scorer:][-2:]
        if len(levels) == 1:  # body parts, and no individuals
            levels.insert(0, ["cell"] * len(header))
    else:
        levels = [row for row in levels if len({row[at] for at in repeated}) > 1][-2:]
    if not levels:
        return list(header)
    cells, parts, *_ = *levels, [""] * len(header)
    named = [text or "".join(row[at] for row in above if at < len(row)) for at, text in enumerate(header)]
    for at in repeated:
        named[at] = _LEVEL.join([cells[at] or "cell", parts[at] or _NO_PART, header[at]])
    return ["frame", *named[1:]] if is_deeplabcut else named


def _spread(row: Sequence[str], width: int) -> list[str]:
    """A name in merged cells is saved only in the first of them."""
    names = [*row, *[""] * width][:width]
    for at in range(1, width):
        names[at] = names[at] or names[at - 1]
    return names


def reduce_name(text: str) -> str:
    """A name in lower-case letters and digits."""
    # The sign in n°, however it was saved, and CellProfiler's search distance, are no part of a name.
    text = re.sub(r"(?i)º|\\u00b0|(?<=TrackObjects_Label_)\d+", "", text)
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKC", text).lower())
