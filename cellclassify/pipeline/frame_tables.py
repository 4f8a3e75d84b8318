"""The tables that have a row for every frame, written one recording at a time."""

from collections.abc import Sequence
from pathlib import Path

from cellclassify.pipeline.cache import Stored
from cellclassify.progress import Progress, ignore_progress
from cellclassify.recording import track_header
from cellclassify.results import layout
from cellclassify.results.csv_writer import open_csv
from cellclassify.results.edits import Edit, edits_of
from cellclassify.results.record import RunRecord


def write_frame_tables(
    folder: Path,
    stored: Sequence[Stored],
    edits: Sequence[Edit],
    record: RunRecord,
    progress: Progress = ignore_progress,
) -> None:
    """Write tracks.csv and, unless the command is `track`, the two tables of the orientation check."""
    header = track_header(name for entry in record.inputs for name in entry.columns)
    with open_csv(folder / layout.TRACKS, header) as tracks:
        for done, one in enumerate(stored):
            progress("Writing tracks", done, len(stored))
            is_edited = bool(edits_of(edits, one.entry.source))
            for block in [one.load_edited(edits)[0].tracks] if is_edited else one.blocks():
                tracks.append({**block, "source": one.entry.source, "length_unit": one.entry.length_unit})
    if record.command == "track":
        return

    from cellclassify.features.orientation import compare_orientation

    with open_csv(folder / layout.ORIENTATION) as cells, open_csv(folder / layout.RUNNING_AVERAGE) as frames:
        for done, one in enumerate(stored):
            progress("Checking orientation", done, len(stored))
            recording, _ = one.load_edited(edits)
            check = compare_orientation(recording, record.settings)
            cells.append({"source": recording.source, **check.cells})
            frames.append({"source": recording.source, **check.frames})
