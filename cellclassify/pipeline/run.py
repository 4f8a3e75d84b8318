"""The pipeline, from top to bottom.

`run_pipeline` names the stages in their order. Each writes its tables into a draft and adds what it found to
the run's record, and the last step publishes the draft as a whole. `recompare` is the short cut for a run in
which only the conditions have changed. The analysis is imported late, because `track` needs no pandas.
"""

import os
import shutil
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from cellclassify.errors import InputError
from cellclassify.io.source import Source
from cellclassify.pipeline.cache import Stored
from cellclassify.pipeline.discover import Found
from cellclassify.pipeline.gather import gather_tracks
from cellclassify.pipeline.plan import (
    COMPARISON_SETTINGS,
    Plan,
    check_earlier_results,
    nothing_usable,
    open_plan,
    origin_of_conditions,
)
from cellclassify.pipeline.workers import Workers, count_cores, open_workers
from cellclassify.pipeline.writing import write_frame_tables, write_summaries
from cellclassify.progress import Progress
from cellclassify.qc import code_of
from cellclassify.qc.messages.conditions import is_about_conditions
from cellclassify.qc.messages.results import OUTDATED_CODES
from cellclassify.results import layout
from cellclassify.results.edits.history import check_names, edits_for_run
from cellclassify.results.edits.kinds import Edit, edits_of
from cellclassify.results.output import open_output
from cellclassify.results.places import describe_named_files
from cellclassify.results.reader import Results
from cellclassify.results.record import Command, RunRecord
from cellclassify.settings import Settings, values_of, with_absolute_paths
from cellclassify.stats.assignment import Rows, part_of_tracks, rows_of, settle_conditions
from cellclassify.version import __version__

# Below these sizes, starting processes takes longer than they save.
TRACKS_WORTH_ALL_CORES = 150
ROWS_WORTH_A_PROCESS = 100_000
_BYTES_WORTH_A_PROCESS = 4_000_000  # Tables of this size hold about that many rows.

_REWRITTEN = (layout.CELLS, layout.REPORT, layout.METHODS, *layout.COMPARISON)


def run_pipeline(
    command: Command,
    found: Found,
    out: Path,
    settings: Settings,
    progress: Progress,
    edits: Sequence[Edit] | None = None,
    rows: Rows | None = None,
) -> Results:
    """Write the results of `found` to `out`. Any `edits` or `rows` of conditions replace the stored ones."""
    sources = [item for item in found.inputs if isinstance(item, Source)]
    with open_plan(command, found, out, settings, rows) as plan, open_workers(plan.settings) as workers:
        output = plan.output
        if plan.command == "run":
            _warm_up(workers, sources, settings)
        recordings, edits, record = _gather(plan, edits, workers, progress)
        if plan.command == "run":
            record = _with_named_files(settle_conditions(record, plan.rows, plan.earlier, plan.origin), out)
            record = _analyse(output.draft, record, recordings, edits, workers, progress)
        else:
            write_frame_tables(output.draft, record, recordings, progress)
        # The report can show the frames of an array only during this run.
        arrays = {one.name: one for one in sources if one.kind == "video" and not isinstance(one.data, Path)}
        output.publish(write_summaries(output, record, arrays.get, progress))
        return Results(out)  # The folder is still locked, so these are this run's results.


def _warm_up(workers: Workers, sources: Sequence[Source], settings: Settings) -> None:
    """If large tables are about to be read, let another process prepare for the analysis meanwhile."""
    tables = [source.path for source in sources if source.kind == "table" and source.path]
    size = sum(map(os.path.getsize, filter(os.path.exists, tables)))
    if size >= _BYTES_WORTH_A_PROCESS and count_cores(settings) > 1 and not settings.scheduler:
        workers.resize(1)
        workers.start(_import_analysis, None)


def _import_analysis(_: None) -> None:
    """A task that only makes its process ready for later ones."""
    import cellclassify.features.analyse
    import cellclassify.gle.mode_fit  # noqa: F401


def _gather(
    plan: Plan, given: Sequence[Edit] | None, workers: Workers, progress: Progress
) -> tuple[list[Stored], list[Edit], RunRecord]:
    """Get the measured tracks, attach the edits to them, and create the run's record."""
    found, settings = plan.found, plan.settings
    stored, warnings, failures = gather_tracks(found.inputs, settings, plan.output, workers, progress)
    if not stored:
        raise nothing_usable([*found.failures, *failures])
    measured = [one.entry for one in stored]
    folders = {results.folder: results.record for results in found.folders}
    edits, names = edits_for_run(given, settings.names, measured, plan.output, folders)
    overruled = check_names(plan.asked_names, edits) if given is None else []
    recordings = [replace(one, edits=tuple(edits_of(edits, one.entry.source))) for one in stored]
    inputs = tuple(one.describe() for one in recordings)
    lengths = {entry.length_unit for entry in inputs}
    length = lengths.pop() if len(lengths) == 1 else "um or px, as each input's length_unit says"
    of_inputs = [warning for entry in inputs for warning in entry.warnings]
    record = RunRecord(
        package_version=__version__,
        command=plan.command,
        settings=replace(settings, names=names),
        named_files=describe_named_files(settings, plan.output.path),
        units={"time": "s", "length": length, "angle": "rad"},
        inputs=inputs,
        warnings=(*of_inputs, *warnings, *plan.warnings, *overruled),
        failures=(*found.failures, *failures),
        passed_over=found.unused(measured, settings),
    )
    return recordings, edits, record


def _with_named_files(record: RunRecord, folder: Path) -> RunRecord:
    """Record where the table of conditions is. That is known only after `settle_conditions` has run."""
    others = {name: known for name, known in record.named_files.items() if name != "conditions"}
    table = describe_named_files(Settings(conditions=record.settings.conditions), folder)
    return replace(record, named_files=others | table)


def _analyse(
    draft: Path,
    record: RunRecord,
    recordings: Sequence[Stored],
    edits: Sequence[Edit],
    workers: Workers,
    progress: Progress,
) -> RunRecord:
    """Write all tables of a full run. In a long one, a worker writes the tables of frames meanwhile."""
    spare_cores = count_cores(record.settings) - 1
    if sum(entry.n_tracks for entry in record.inputs) < TRACKS_WORTH_ALL_CORES:
        spare_cores = min(
            spare_cores, 1, sum(entry.n_rows for entry in record.inputs) // ROWS_WORTH_A_PROCESS
        )
    workers.resize(spare_cores)
    write, writing = partial(write_frame_tables, draft.absolute(), record), None
    if workers.size and not record.settings.scheduler:  # A cluster's workers may not see this disk.
        writing = workers.start(write, recordings)
    else:
        write(recordings, progress)
    from cellclassify.pipeline.cell_tables import write_cell_tables

    record = write_cell_tables(draft, record, recordings, edits, workers.map, progress)
    if writing:
        progress("Writing tracks", 0, 1)
        workers.result_of(writing, write, recordings)
    workers.resize(0)  # The report may need the memory.
    return record


def recompare(results: Results, settings: Settings, rows: Rows | None, progress: Progress) -> Results:
    """Compare other conditions in a folder that `is_up_to_date`, without analysing any cell again.

    If `rows` are given, they take the place of the table that the settings name.
    """
    from cellclassify.stats.compare import write_comparison

    earlier, folder = results.record, results.folder
    settings = with_absolute_paths(settings)
    rows = rows_of(settings) if rows is None else rows
    with open_output(folder) as output:
        if output.earlier != earlier:
            raise InputError(f"{folder}: has just been rewritten by another run. Repeat the command.")
        output.refuse_to_overwrite(_REWRITTEN)
        origin = origin_of_conditions({folder: earlier})
        lasting = [one for one in earlier.warnings if code_of(one) not in OUTDATED_CODES]
        lasting = [one for one in lasting if not is_about_conditions(one)]
        record = replace(
            earlier,
            settings=replace(earlier.settings, **values_of(settings, *COMPARISON_SETTINGS)),
            warnings=(*lasting, *check_earlier_results([results], settings, rows, origin)),
            failures=tuple(one for one in earlier.failures if not one.source.endswith(layout.REPORT)),
            files={},
        )
        record = _with_named_files(settle_conditions(record, rows, [earlier], origin), folder)
        progress("Comparing conditions", 0, 1)
        for name in earlier.files.keys() - set(_REWRITTEN):
            shutil.copyfile(folder / name, output.draft / name)
        parts = {entry.source: part_of_tracks(entry) for entry in record.inputs}
        tables = results.cells, results.features, results.curves, results.timecourse, results.directions
        record = write_comparison(output.draft, record, parts, *tables)
        output.publish(write_summaries(output, record, results.find_video, progress))
        return Results(folder)
