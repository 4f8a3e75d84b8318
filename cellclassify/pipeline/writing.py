"""Writing the per-frame tables, the methods paragraph and the report.

The tables are written a few tracks at a time. The report is drawn from the draft's own files, so it shows
exactly what will be published. If drawing it fails, the tables are published all the same.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from cellclassify.errors import InputError
from cellclassify.naming import printable
from cellclassify.pipeline.cache import Stored
from cellclassify.progress import Progress, ignore_progress
from cellclassify.recording import track_header
from cellclassify.results import layout
from cellclassify.results.csv_writer import open_csv
from cellclassify.results.output import Output
from cellclassify.results.reader import Results
from cellclassify.results.record import Failure, RunRecord, write_record

VideoFinder: TypeAlias = Callable[[str], Any]  # It returns a source's path or array, or None.


def write_frame_tables(
    folder: Path, record: RunRecord, recordings: Sequence[Stored], progress: Progress = ignore_progress
) -> None:
    """Write tracks.csv and, unless the command is `track`, the two tables of the orientation check."""
    header = track_header(name for entry in record.inputs for name in entry.columns)
    with ExitStack() as files:
        tracks = files.enter_context(open_csv(folder / layout.TRACKS, header))
        if checks_orientation := record.command != "track":
            from cellclassify.features.orientation import compare_orientation

            cells = files.enter_context(open_csv(folder / layout.ORIENTATION))
            frames = files.enter_context(open_csv(folder / layout.RUNNING_AVERAGE))
        for done, stored in enumerate(recordings):
            progress("Writing tracks", done, len(recordings))
            for portion in stored.load()[0].portions():
                tracks.append(
                    {**portion.tracks, "source": portion.source, "length_unit": portion.length_unit}
                )
                if checks_orientation:
                    check = compare_orientation(portion, record.settings)
                    cells.append({"source": portion.source, **check.cells})
                    frames.append({"source": portion.source, **check.frames})


class _Draft(Results):
    """The results before they are published. It also finds videos that are arrays in the caller's memory."""

    def __init__(self, folder: Path, find_video: VideoFinder) -> None:
        super().__init__(folder)
        self._find_video = find_video

    def find_video(self, source: str) -> Any:
        """The caller's video, or else the file where it is now."""
        return self._find_video(source) or super().find_video(source)


def write_summaries(
    output: Output, record: RunRecord, find_video: VideoFinder, progress: Progress
) -> RunRecord:
    """Add methods.txt and report.html, if the run has them, to a draft that has all its tables."""
    if record.command == "track":
        return record
    write_record(output.draft, record)
    draft = _Draft(output.draft, find_video)
    if record.command == "run":
        from cellclassify.qc.methods import describe_methods
        from cellclassify.stats.account import account_for

        paragraph = describe_methods(draft, account_for(draft.cells, record))
        (output.draft / layout.METHODS).write_bytes(paragraph.encode())
    if not record.settings.report:
        return record
    progress("Drawing the report", 0, 1)
    try:
        from cellclassify import report

        report.write_report(draft, output.draft / layout.REPORT)
    except InputError:
        raise
    except Exception as error:  # The tables are sound, and must not be lost because a figure failed.
        source = printable((output.path / layout.REPORT).as_posix())
        message = f"{source}: could not be drawn ({error!r}). The tables are complete. Please report this."
        return replace(record, failures=(*record.failures, Failure(source, message)))
    return record
