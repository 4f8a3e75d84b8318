"""The files that two ImageJ plugins save for themselves: MTrackJ's .mdf, and the report of MOSAIC's tracker.

Neither has a header. Among many other lines, a title begins each track, and a line of numbers follows for
each of its points. Both count pixels and frames, whatever the calibration of their video.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from cellclassify.errors import InputError
from cellclassify.io.tables.formats.opening import check_unpacked_size, first_characters, open_text
from cellclassify.qc import Finding
from cellclassify.qc.messages.video import cut_short


@dataclass(frozen=True)
class _Listing:
    """How one plugin lists its tracks."""

    signature: re.Pattern[str]  # This matches the start of the file.
    title: re.Pattern[str]  # Its named groups become columns of the points that follow.
    point: re.Pattern[str]  # This matches what stands before a point's numbers.
    headers: tuple[str, ...]
    ending: str = ""  # A complete file has a line that begins with this.


_LISTINGS = (
    _Listing(
        re.compile(r"\s*MTrackJ \S+ Data File"),
        re.compile(r"Cluster\s+(?P<CID>\d+)|Track\s+(?P<TID>\d+)"),
        re.compile(r"Point\s+\d+"),
        ("x [px]", "y [px]", "z [px]", "frame"),
        ending="End of MTrackJ",
    ),
    # MOSAIC's legend says that its first coordinate runs from top to bottom.
    _Listing(
        re.compile(r"\s*(% Configuration:\s+%\s+(Kernel radius|Displacement)|%% Trajector(ies:|y \d))"),
        re.compile(r"%+ Trajectory (?P<trajectory>\d+)"),
        re.compile(r"(?=\d)"),
        ("frame", "y [px]", "x [px]", "z [px]"),
    ),
)


def is_listing(path: Path) -> bool:
    """Whether one of the plugins saved this file."""
    return any(listing.signature.match(first_characters(path)) for listing in _LISTINGS)


def read_listing(path: Path, findings: list[Finding]) -> pd.DataFrame:
    """Return the points as a sheet of text, indexed by their lines, and warn if the file is incomplete."""
    check_unpacked_size(path)
    listing = next(listing for listing in _LISTINGS if listing.signature.match(first_characters(path)))
    rows, ids, is_complete = dict[int, dict[str, str]](), dict[str, str](), False
    with open_text(path) as file:
        for number, line in enumerate(map(str.strip, file), 1):
            if title := listing.title.match(line):
                ids |= {name: value for name, value in title.groupdict().items() if value}
            elif ids and (point := listing.point.match(line)):
                rows[number] = ids | dict(zip(listing.headers, line[point.end() :].split(), strict=False))
            is_complete = is_complete or line.startswith(listing.ending)
    if not rows:
        raise InputError("holds no tracks. Save it again after tracking.")
    findings += [] if is_complete else [cut_short(len(rows), item="point")]
    return pd.DataFrame(list(rows.values()), list(rows), dtype=object)
