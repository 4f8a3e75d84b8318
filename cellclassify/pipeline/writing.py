"""Writing the per-frame tables, the methods paragraph and the report.

The per-frame tables are long, so they are written a few tracks at a time. The methods and the report are made
from the tables in the draft, which is the folder in which new results wait until they are complete. They thus
describe exactly the tables that the user will get. If drawing the report fails, the tables are still saved.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from cellclassify.errors import InputError
from cellclassify.io.source import Source
from cellclassify.naming import printable
from cellclassify.pipeline.cache import Stored
from cellclassify.pipeline.plan import Plan
from cellclassify.pipeline.workers import Workers
from cellclassify.progress import Progress, ignore_progress
from cellclassify.recording import track_header
from cellclassify.results import layout
from cellclassify.results.csv_writer import open_csv
from cellclassify.results.reader import Results
from cellclassify.results.record import Failure, RunRecord, write_record


@contextmanager
def writing_frame_tables(
    folder: Path, record: RunRecord, recordings: Sequence[Stored], workers: Workers, progress: Progress
) -> Iterator[None]:
    """Let a worker write the per-frame tables during the `with` block. With no worker, write them first."""
    write = partial(write_frame_tables, folder.absolute(), record)
    if workers.size and not record.settings.scheduler:  # A cluster's workers may not see this disk.
        task = workers.start(write, recordings)
        yield
        progress("Writing tracks", 0, 1)
        workers.result_of(task, write, recordings)
    else:
        write(recordings, progress)
        yield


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
    """The new results while they are still in the draft folder. Their videos may be arrays in memory."""

    def __init__(self, folder: Path, sources: Sequence[Source]) -> None:
        super().__init__(folder)
        self._arrays = {
            one.name: one for one in sources if one.kind == "video" and not isinstance(one.data, Path)
        }

    def find_video(self, source: str) -> Any:
        """Return the source's array if it was given as one, and otherwise its file."""
        return self._arrays.get(source) or super().find_video(source)


def write_summaries(
    plan: Plan, record: RunRecord, progress: Progress, recordings: Sequence[Stored] = ()
) -> RunRecord:
    """Add methods.txt and report.html, if the run has them, to a draft that has all its tables.

    The report takes its tracks from the `recordings` if those are given, which is quicker than tracks.csv.
    """
    if record.command == "track":
        return record
    write_record(plan.output.draft, record)
    draft = _Draft(plan.output.draft, plan.found.sources)
    if record.command == "run":
        from cellclassify.qc.methods import describe_methods
        from cellclassify.stats.account import account_for

        paragraph = describe_methods(draft, account_for(draft.cells, record))
        (draft.folder / layout.METHODS).write_bytes(paragraph.encode())
    if not record.settings.report:
        return record
    progress("Drawing the report", 0, 1)
    try:
        from cellclassify.report.page import render_page
        from cellclassify.report.run import Run

        page = render_page(Run(draft, (one.load()[0] for one in recordings) if recordings else None))
    except InputError:
        raise
    except Exception as error:  # The tables are sound, and must not be lost because a figure failed.
        source = printable((plan.output.path / layout.REPORT).as_posix())
        message = f"{source}: could not be drawn ({error!r}). The tables are complete. Please report this."
        return replace(record, failures=(*record.failures, Failure(source, message)))
    (draft.folder / layout.REPORT).write_bytes(page)
    return record
