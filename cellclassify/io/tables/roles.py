"""Choosing the column for each role, by the headers and by the user's word."""

import re
from collections.abc import Sequence

from cellclassify.errors import InputError
from cellclassify.io.tables.headers import NAMES, Header, Roles, owned_headers, parse_header, reduce_name
from cellclassify.units import LENGTH_UNITS, MICROMETRES, TIME_UNITS

_NAMEABLE = ("source", "track_id", "frame", "t", "x", "y", "z", "major", "minor", "orientation")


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
        or [header for header in headers if header.name and header.name == reduce_name(wanted)]
        or [header for number, header in enumerate(headers, 1) if str(number) == wanted]
    )
    return matches[0] if len(matches) == 1 else None


def recognise(texts: Sequence[str], named: dict[str, str]) -> set[str]:
    """The roles that a row would fill if it were the header."""
    headers = [parse_header(text) for text in texts]
    roles = {header.role for header in headers}
    owners = [owner for owner in owned_headers(headers).values() if owner.role != "likelihood"]
    # Without a time or a number, "nucleus x" is more likely a column of some summary.
    is_timed = bool({"t", "frame"} & {*roles, *(owner.role for owner in owners)})
    if any(owner.role == "x" for owner in owners):
        roles |= {owner.role for owner in owners if is_timed or owner.cell[-1:].isdigit()}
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
    taken = {*roles.values(), *owned_headers(headers)}
    free = [header for header in headers if header not in taken and header.text not in unfit]
    found = _centroids(free) | {
        role: best for role in NAMES if role not in named and (best := _best(role, free, texts))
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
    """A sentence that lists the headers, for an error."""
    shown = ", ".join(repr(text.strip()[:40]) for text in texts[:20])
    return f"Its columns are {shown}{' and more' if len(texts) > 20 else ''}."


def _best(role: str, headers: Sequence[Header], texts: Sequence[str]) -> Header | None:
    """The best-named column for a role, real units first. A tie is an error."""

    def rank(header: Header) -> tuple[bool, int, bool]:
        in_real_units = header.unit in MICROMETRES or (role == "t" and header.unit in TIME_UNITS[:-1])
        return not in_real_units, NAMES[role].index(header.name), header.unit is not None

    candidates = sorted((header for header in headers if header.role == role), key=rank)
    if len(candidates) > 1 and role in _NAMEABLE and rank(candidates[0]) == rank(candidates[1]):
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
    """scikit-image counts the axes of an array from 0, and MATLAB counts x, y and z from 1."""
    found = {header.name[-1]: header for header in headers if re.fullmatch("centroid[0-3]", header.name)}
    axes = "xyz"[: len(found)]
    return dict(zip(axes, (found[key] for key in sorted(found, reverse="0" in found)), strict=False))
