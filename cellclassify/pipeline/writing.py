"""The large outputs of a run: the tables that have a row for every frame, and the report.

The tables are written one recording at a time. The report is drawn from the draft's own files, so it shows
exactly what will be published. If drawing it fails, the tables are published all the same.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from cellclassify.errors import InputError
from cellclassify.naming import printable
from cellclassify.pipeline.cache import Edited
from cellclassify.progress import Progress
from cellclassify.recording import track_header
from cellclassify.results import layout
from cellclassify.results.csv_writer import open_csv
from cellclassify.results.output import Output
from cellclassify.results.reader import Results
from cellclassify.results.record import Failure, RunRecord, write_record

VideoFinder: TypeAlias = Callable[[str], Any]  # It returns a source's path or array, or None.


def write_frame_tables(
    folder: Path, recordings: Sequence[Edited], record: RunRecord, progress: Progress
) -> None:
    """Write tracks.csv and, unless the command is `track`, the two tables of the orientation check."""
    header = track_header(name for entry in record.inputs for name in entry.columns)
    with ExitStack() as files:
        tracks = files.enter_context(open_csv(folder / layout.TRACKS, header))
        if checks_orientation := record.command != "track":
            from cellclassify.features.orientation import compare_orientation

            cells = files.enter_context(open_csv(folder / layout.ORIENTATION))
            frames = files.enter_context(open_csv(folder / layout.RUNNING_AVERAGE))
        for done, one in enumerate(recordings):
            progress("Writing tracks", done, len(recordings))
            entry = one.stored.entry
            # Tracks that only need copying are never loaded whole, so `track` stays small on any video.
            recording = one.load()[0] if checks_orientation or one.edits else None
            for block in (part.tracks for part in recording.portions()) if recording else one.stored.blocks():
                tracks.append({**block, "source": entry.source, "length_unit": entry.length_unit})
            for portion in recording.portions() if recording and checks_orientation else ():
                check = compare_orientation(portion, record.settings)
                cells.append({"source": entry.source, **check.cells})
                frames.append({"source": entry.source, **check.frames})


class _Draft(Results):
    """The results before publication, with videos that only the caller can find, such as arrays."""

    def __init__(self, folder: Path, find_video: VideoFinder) -> None:
        super().__init__(folder)
        self._find_video = find_video

    def find_video(self, source: str) -> Any:
        """The caller's video, or else the file where it is now."""
        return self._find_video(source) or super().find_video(source)


def write_methods(output: Output, record: RunRecord) -> None:
    """Add methods.txt to a draft that has all its tables."""
    from cellclassify.qc.methods import describe_methods
    from cellclassify.stats.account import account_for

    write_record(output.draft, record)
    results = Results(output.draft)
    paragraph = describe_methods(results, account_for(results.cells, record))
    (output.draft / layout.METHODS).write_bytes(paragraph.encode())


def write_report(output: Output, record: RunRecord, find_video: VideoFinder, progress: Progress) -> RunRecord:
    """Add report.html to the draft."""
    progress("Drawing the report", 0, 1)
    write_record(output.draft, record)
    try:
        from cellclassify import report

        report.write_report(_Draft(output.draft, find_video), output.draft / layout.REPORT)
    except InputError:
        raise
    except Exception as error:  # The tables are sound, and must not be lost because a figure failed.
        source = printable((output.path / layout.REPORT).as_posix())
        message = f"{source}: could not be drawn ({error!r}). The tables are complete. Please report this."
        return replace(record, failures=(*record.failures, Failure(source, message)))
    return record
