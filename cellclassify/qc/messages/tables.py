"""Findings about reading and exporting track tables.

Each message begins in lower case, because the name of the input is put in front of it. The findings about
timing and calibration are in `video.py`, and apply to tables too.
"""

from collections.abc import Sequence
from enum import StrEnum
from typing import Literal

from cellclassify.qc.catalogue import message
from cellclassify.qc.finding import Severity
from cellclassify.qc.phrases import count


class RowFault(StrEnum):
    """Why a row was left out. Each completes the sentence "... because each ..."."""

    SUMMARY = "is a total or a mean, and belongs to no track"
    TOO_LONG = "has more values than the header has names"
    INCOMPLETE = "lacks a time or a position"
    NO_TRACK = "belongs to no track"
    PLACEHOLDER = "holds a placeholder, such as 0 or -1, instead of a position"
    DUMMY = "is marked as a dummy"
    FRACTIONAL_FRAME = "has a frame number that is not whole"
    DUPLICATE = "repeats another row, which was kept"
    CONTRADICTION = "gives a cell a different position than another row does at the same time"
    UNREADABLE = "belongs to a small part of the table that could not be read"


@message(Severity.WARNING, "Correct the table if such rows should count.")
def rows_left_out(fault: RowFault, n_rows: int, first: object = None, error: object = "") -> str:
    """Some rows could not be used as positions, such as totals, duplicates and rows with empty entries."""
    is_one = n_rows == 1
    cause = f"{count(n_rows, 'row')} {'was' if is_one else 'were'} left out, because "
    cause += f"{'it' if is_one else 'each'} {fault}."
    if first is not None:  # `first` is a row number, or a pair of frame number and track name.
        place = f"in frame {first[0]} of track {first[1]}" if isinstance(first, tuple) else f"row {first}"
        cause += f" {'It' if is_one else 'The first'} is {place}."
    return f"{cause} {error}".strip()


@message(Severity.WARNING, "If names from the file look garbled, save it as CSV UTF-8 or as .xlsx.")
def encoding_assumed(line: int) -> str:
    """A text file is not Unicode, and seems to hold characters such as Chinese, Japanese or Cyrillic."""
    return (
        f"the file is not Unicode, so it was read as Western European text. But line {line} seems to use "
        "another writing system, such as Chinese, Japanese, Korean or Cyrillic."
    )


@message(Severity.WARNING, "Correct such entries if they matter.")
def not_a_number(header: str, example: str, row: object, n_entries: int) -> str:
    """A few entries of a numeric column hold something else, and were treated as empty."""
    return (
        f"the column {header!r} has {count(n_entries, 'entry', 'entries')} without a number, such as "
        f"{example!r} in row {row}. Such entries were treated as empty."
    )


@message(Severity.WARNING, "To keep more positions, lower --min-likelihood.")
def unlikely_positions(n_unlikely: int, n_positions: int, min_likelihood: float, row: object) -> str:
    """Positions with a low likelihood, as DeepLabCut reports it, became gaps."""
    return (
        f"the likelihood is below {min_likelihood:g} for {n_unlikely:,} of {count(n_positions, 'position')}, "
        f"first in row {row}. Such positions became gaps in the tracks."
    )


@message(Severity.WARNING, "Check how the table was saved.")
def column_empty(header: str) -> str:
    """The column of times or of y positions holds no numbers."""
    return f"the column {header!r} is empty and was left out."


@message(Severity.WARNING, "Give --pixel-size.")
def column_left_out(header: str) -> str:
    """A length could not be converted to the unit of x, because the pixel size is unknown."""
    return (
        f"the column {header!r} was left out, because it cannot be converted to the unit of x without a "
        "pixel size."
    )


@message(Severity.NOTE, "If the column marks frames to leave out, delete those rows.")
def column_renamed(old: str, new: str) -> str:
    """A column was renamed, because this program uses its name (wild or contact) to exclude frames."""
    return (
        f"the column {old!r} was renamed to {new!r}. Unlike this program's own column of that name, it does "
        "not exclude any frames from the analysis."
    )


@message(Severity.WARNING, "If that is wrong, name the columns with --columns.")
def columns_assumed(
    kind: Literal["blocks", "wide", "x", "centre", "one_cell"], *, n_cells: int = 0, header: str = ""
) -> tuple[str, str]:
    """The headers did not say which column is the position, or which rows and columns belong to one cell."""
    match kind:
        case "blocks":
            return (
                f"the table holds {count(n_cells, 'block')} of rows. Each block was taken as one cell, and "
                "the cells were numbered from 0.",
                "If that is wrong, add a column of track ids.",
            )
        case "wide":
            return (
                f"the sets of coordinates in the table were taken as {count(n_cells, 'cell')}.",
                "If they are parts of one cell, choose a part with --body-part or --columns.",
            )
        case "x":
            return f"the column {header!r} was taken as x.", "If the position is elsewhere, use --columns."
        case "centre":
            return (
                f"the table holds a second position, in {header!r}, which was not used.",
                "If that is the centre of the cell, choose its columns with --columns x=HEADER,y=HEADER.",
            )
        case "one_cell":
            return (
                "the whole table was taken as one cell.",
                f"If {header!r} tells cells apart, give --columns track_id={header}.",
            )


@message(
    Severity.WARNING,
    "If they are other cells, name the columns X1, Y1, X2, Y2 and so on, and leave x and y out of --columns.",
)
def columns_unused(used: str, unused: Sequence[str]) -> str:
    """The table has further pairs of x and y columns, which were not read."""
    return (
        f"only the position in {used!r} was read. That leaves {count(len(unused), 'further pair')} of x and "
        f"y columns unused, beginning with {unused[0]!r}."
    )


@message(
    Severity.WARNING,
    "Name the column that tells recordings apart with --columns source=HEADER. If there is no such column, "
    "give '--columns source='.",
)
def recordings_unclear(header: str, *, is_split: bool) -> tuple[str, str]:
    """The tracks contradict how the table was divided into recordings, so tracks may be cut or joined."""
    if is_split:
        return (
            f"each value of {header!r} was taken as a recording, but tracks run on smoothly where the "
            "value changes. They were cut there, so a cell may count twice.",
            "Correct any misspelt values in that column, or add '--columns source=' to keep tracks whole.",
        )
    return (
        f"tracks jump wherever {header!r} changes, so one track may join several cells that share an id.",
        f"If that column tells recordings apart, give --columns source={header}.",
    )


@message(Severity.WARNING, "To read the whole table, put its parts alone in a folder, and give that folder.")
def part_of_table() -> str:
    """A file that was read by itself is named like one part of a table, as Dask and Spark save them."""
    return "the file is named like one of several parts of a table, so its tracks may continue in the others."


@message(Severity.NOTE, "Nothing needs to be done.")
def candidates_left_out(n_links: int) -> str:
    """A GEFF also holds links that its tracker considered and rejected. Only the accepted ones were read."""
    return f"the tracker had rejected {count(n_links, 'candidate link')}. Such links were left out."


@message(Severity.NOTE, "To follow another body part, name it with --body-part.")
def body_part_assumed(parts: Sequence[str], followed: str) -> str:
    """The table has several body parts, and none was chosen."""
    return f"the table has the body parts {', '.join(parts[:20])}, and {followed} was followed."


@message(Severity.WARNING, "Confirm or correct it with --position-unit, --time-unit, --pixel-size or --fps.")
def unit_assumed(
    kind: Literal["position", "centre_of_mass", "depth", "time", "scale"],
    header: str = "",
    *,
    has_pixel_size: bool = False,
    unit: str = "",
    fps: float = 0.0,
    scale: float = 1.0,
) -> tuple[str, str]:
    """The unit of a column is missing or doubtful. If the assumed unit is wrong, so are lengths or speeds."""
    match kind:
        case "position":
            to_convert = "" if has_pixel_size else " If it is in pixels, give --pixel-size to get µm."
            return (
                f"the column {header!r} has no unit and was taken as pixels.",
                f"If it is in µm, give --position-unit um.{to_convert}",
            )
        case "centre_of_mass":
            return (
                f"the column {header!r} was taken to be in {unit}, which puts cells metres apart.",
                "If the header stands for a centre of mass and names no unit, give one with --position-unit.",
            )
        case "depth":
            return (
                "z is in pixels or slices, and one unit of z was taken to equal the width of a pixel.",
                "If z has a different scale, add '--columns z=' to ignore it.",
            )
        case "time":
            return (
                f"the column {header!r} has no unit and was taken as seconds, which gives {fps:.6g} fps.",
                "Confirm or correct this with --time-unit.",
            )
        case "scale":
            return (
                f"the axis {header!r} has a scale of {scale:g} without a unit. Its values may be scaled "
                "already, as motile_tracker's are, so they were read as they stand.",
                "If they are scaled, give their unit with --position-unit or --time-unit. If they still "
                "count pixels, give --pixel-size. If they count frames, give --time-unit frame and --fps.",
            )


@message(Severity.SERIOUS, "If the unit in the table is right, leave out that option.")
def unit_overruled(header: str, stated: str, flag: str, given: str) -> str:
    """A setting gives a column a different unit from the one in its header."""
    return f"the column {header!r} says that it is in {stated}, but {flag} says {given}, which was used."


@message(Severity.NOTE, "If the positions are really in pixels, give --position-unit px.")
def not_rescaled(unit: str, source: str) -> str:
    """A pixel size was given, but it was not applied because the table is already in real units."""
    return f"the positions are already in {unit}, so {source} did not rescale them."


@message(Severity.WARNING, "Confirm or correct this with --angle-convention.")
def angle_assumed(header: str, unit: str) -> str:
    """The headers do not show which way the table measures orientation."""
    return f"the column {header!r} was taken as an angle in {unit}, measured from x towards y."


@message(Severity.WARNING, "If there is such a column, name it with --columns t=HEADER.")
def time_assumed() -> str:
    """No column of times or frames was found, so the order of the rows was used."""
    return "the table has no column of times or frames, so a cell's rows were taken as consecutive frames."


@message(Severity.WARNING, "If frames are missing, save the table with frame numbers.")
def coarse_times() -> str:
    """The times are rounded so coarsely that a missing frame would not show."""
    return "the times have too few decimals to reveal missing frames, so the rows were taken as consecutive."


@message(Severity.WARNING, "If you gave a frame rate, make sure that it is the rate of the camera.")
def frames_renumbered(stride: int, fps: float) -> str:
    """The table holds only every n-th frame, and was read as a slower recording."""
    return f"the table holds only one frame in {stride}, so its frames were renumbered at {fps:.6g} fps."


@message(Severity.WARNING, "If the frame rate changes within the table, split the table up.")
def many_gaps(share: float) -> str:
    """Many steps of the tracks skip frames."""
    return f"{share:.0%} of the steps skip frames, which were treated as gaps."


@message(Severity.NOTE, "The column original_track_id says which track each piece came from.")
def tracks_cut(n_tracks: int, n_added: int) -> str:
    """Tracks were cut where they divide or merge, so that each follows one cell."""
    return (
        f"{count(n_tracks, 'track')} had to be cut where cells divide or merge, which added "
        f"{count(n_added, 'track')}."
    )


@message(
    Severity.WARNING,
    "TrackMate's XML file holds the true links. If instead several recordings share their ids, name the "
    "column of recordings with --columns source=HEADER.",
)
def daughters_assumed() -> str:
    """After a division both daughters have the same id, so they were told apart by distance."""
    return (
        "the table does not say which daughter is which after a division, so each position was linked to the "
        "nearest one in the frame before."
    )


@message(Severity.NOTE, "To include such tracks, change the filters in TrackMate.")
def tracks_hidden(n_tracks: int) -> str:
    """Tracks that are hidden by TrackMate's filters were left out."""
    return f"TrackMate's filters hide {count(n_tracks, 'track')}. Hidden tracks were left out."


@message(Severity.WARNING, "Start a new track id wherever the condition or replicate changes.")
def track_in_two_conditions(n_tracks: int, first: object) -> str:
    """The condition or replicate changes along a track, so the track is given no condition."""
    return (
        f"the condition or replicate changes within {count(n_tracks, 'track')}, first in track {first}. Such "
        "tracks were given no condition."
    )


@message(Severity.NOTE, "Correct the tracks there, or give --keep-wild if the cells really do jump.")
def wild_steps(n_steps: int, n_tracks: int, factor: float, frame: int, track: int) -> str:
    """Some steps are far longer than the others of their track, and are probably tracking errors."""
    return (
        f"the table has {count(n_steps, 'wild jump')} in {count(n_tracks, 'track')}, the first ending "
        f"in frame {frame} of track {track}. Such a jump is over {factor:g} times as long as most steps of "
        "its track. It is marked in the column wild and left out of the fit."
    )


@message(Severity.NOTE, "Export again with --video, naming a TIFF that has the right calibration in ImageJ.")
def image_not_named(
    reason: Literal["no_pixel_size", "frames_differ", "calibration", "not_found"],
    *,
    video: object = None,
    pixel_size: float = 1.0,
    unit: str = "pixel",
    interval: float = 1.0,
    error: str = "",
) -> tuple[str, str]:
    """A file exported for TrackMate does not name its video, so the tracks are drawn on a blank image."""
    blank = "TrackMate will draw the tracks on a blank image."
    match reason:
        case "no_pixel_size":
            return blank, "The tracks cannot be placed on the video, because the pixel size is not known."
        case "frames_differ":
            return blank, "The video has dropped or repeated frames, so the tracks would not match it."
        case "not_found":
            return error, f"{blank} Say where the video, or its folder, is now with --video."
        case "calibration":
            return blank, (
                f"To see them on the video, open {video or 'it'} in ImageJ. In Image > Properties, set "
                f"1 slice, all images as frames, a pixel width and height of {pixel_size:g} {unit}, and a "
                f"frame interval of {interval:g} sec. Save it as TIFF, and export again with that file as "
                "--video."
            )
