"""Findings about the inputs of a run, its edits, and results folders."""

from collections.abc import Sequence
from pathlib import Path

from cellclassify.qc.catalogue import message
from cellclassify.qc.finding import Severity, code_of
from cellclassify.qc.phrases import count, first_and_more

OUTDATED_CODES = ("input_changed", "calibration_changed", "named_file_changed")


@message(
    Severity.WARNING, "To analyse it too, name it as an input, or move the frames into a folder of their own."
)
def beside_frames(path: str) -> str:
    """A folder of frames is one video, so the videos and tables that lie in it or in its subfolders are left
    out."""
    return f"{path}: was not analysed, because the folder that holds it was read as the frames of one video."


@message(Severity.NOTE, "Leave one of the two inputs out.")
def input_repeated(name: str, source: str) -> str:
    """Two inputs hold the same recording under the same name."""
    return f"{name}: repeats the tracks of {source}. They are counted once."


@message(Severity.WARNING, "If both show the same cells, leave one out.")
def source_renamed(name: str, source: str, new_name: str) -> str:
    """Two inputs hold different tracks under the same name."""
    return f"{name}: an earlier input has different tracks named {source}, so these were named {new_name}."


@message(Severity.SERIOUS, "If it is a copy or an export, move it out of the input.")
def input_copied(source: str, original: str) -> str:
    """Two recordings of different names hold the same tracks, whose cells are counted twice."""
    return f"{source}: holds the very same tracks as {original}, so these cells are counted twice."


@message(Severity.NOTE, "To be able to restore them, give the results folder instead of its table.")
def excluded_left_out(source: str, n_tracks: int) -> str:
    """A table marks some tracks as excluded, and these were not read."""
    return f"{source}: tracks that are marked as excluded were left out ({n_tracks})."


@message(Severity.WARNING, "To apply it to every input, run on the original videos or tables.")
def setting_not_applied(folder: Path, setting: str, flag: str) -> str:
    """A setting for tracking or reading cannot change the finished tracks of a results folder."""
    return (
        f"{folder}: holds finished tracks, which the setting {setting} cannot change. "
        f"{flag} was applied to the other inputs only."
    )


@message(Severity.NOTE, "To use --names, undo the renaming in the viewer.")
def names_overruled(asked: Sequence[str], saved: Sequence[str]) -> str:
    """The classes were renamed after the names in the setting had been given."""
    return (
        f"--names: {','.join(asked)} was not used, because the classes have since been renamed to "
        f"{','.join(saved)!r}."
    )


@message(Severity.NOTE, "For the classes that the program found, see the column automatic_label.")
def classes_by_hand(n_tracks: int) -> str:
    """Some tracks were moved to another class by hand."""
    return (
        f"cells.csv: {count(n_tracks, 'track has', 'tracks have')} been moved to another class by hand. "
        "The counts and shares include these moves, but the evidence for the classes does not."
    )


@message(Severity.WARNING, "Repeat the run to update the tables.")
def edits_changed(path: Path) -> str:
    """edits.json has changed since the tables were written."""
    return f"{path}: has been changed or deleted since the tables were written, so they may not reflect it."


@message(Severity.SERIOUS, "Run on the videos or tables again to bring the results up to date.")
def input_changed(sources: Sequence[str]) -> str:
    """A video or table has changed since the tracks in a results folder were made from it."""
    return (
        f"{first_and_more(sources)}: changed or replaced since the tracks were made. These results still "
        "describe what was there before."
    )


@message(Severity.SERIOUS, "Run on the videos or tables again to apply the new calibration.")
def calibration_changed(sources: Sequence[str]) -> str:
    """A calibration file now gives other values than those with which a results folder was made."""
    return (
        f"{first_and_more(sources)}: a calibration file now gives another frame rate or pixel size. These "
        "results still use the earlier values."
    )


@message(Severity.SERIOUS, "To apply the changes, give this file to a new run.")
def named_file_changed(path: Path, flag: str) -> str:
    """A table of conditions, a table of labels or a classifier has changed since the results were made."""
    return f"{path}: differs from the file that {flag} named when these results were made."


@message(Severity.WARNING, "If in doubt, rename it and repeat the run.")
def table_changed(path: Path) -> str:
    """A table of the results was saved again by another program."""
    return (
        f"{path}: has been changed since cellclassify wrote it, and is read as it now stands. Sorting does "
        "no harm, but spreadsheets can round or misread numbers."
    )


@message(Severity.SERIOUS, "Unless you meant to change it, use the original table.")
def rows_missing(source: str, table: str, n_rows: int, n_written: int) -> str:
    """A table of the results has lost or gained rows since it was written."""
    return (
        f"{source}: has {n_rows:,} rows in {table}, which was written with {n_written:,}. "
        "Spreadsheets cut long files short, and filters drop rows."
    )


@message(Severity.WARNING, "Check that the tracks lie on the cells.")
def video_in_doubt(source: str, rivals: Sequence[Path] = ()) -> str:
    """Results of release 1.0 cannot prove that the video found is the one that was tracked."""
    doubt = "has been modified since the run"
    if rivals:
        doubt = f"different videos lie at {' and '.join(map(str, rivals))}, and the first is used"
    return f"{source}: {doubt}. Results of release 1.0 cannot show whether this video was the one tracked."


@message(Severity.SERIOUS, "Give --pixel-size, or give the speed limits in pixels per second.")
def casa_in_pixels() -> str:
    """The limits of --casa are speeds in µm/s, but the pixel size is unknown, so the tracks are in pixels."""
    return "--casa: no pixel size is known, so the measures and their limits are in pixels and not in µm."


def comes_first(warning: str) -> bool:
    """Whether a warning says that the results contradict their inputs, and so is shown above the results."""
    return code_of(warning) in (*OUTDATED_CODES, "conditions_folders_outdated", "rate_disagrees", "rescaled")
