"""The stages of a run, in their order.

A run starts from the inputs that `discover` has found, and goes through these modules in turn:

1. `plan` adapts the run to any earlier results, and refuses one that is sure to fail.
2. `gather` tracks each video and reads each table, unless the tracks are in the `cache`.
3. `cell_tables` measures and classifies the cells, and `stats` compares their conditions.
4. `writing` adds the tables that have a row per frame, the methods paragraph and the report.

Each stage writes its files into a hidden folder called the draft, and adds what it found to the record that
becomes run.json. The last step replaces the earlier results by the whole draft. `workers` shares the work
among processes, and `in_memory` runs the same stages without a results folder. The analysis is imported late,
because `track` needs no pandas.
"""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cellclassify.pipeline.cache import Stored
from cellclassify.pipeline.discover import Found
from cellclassify.pipeline.gather import gather_tracks
from cellclassify.pipeline.plan import Plan, open_plan
from cellclassify.pipeline.workers import Workers, open_workers, warm_up_for_tracks
from cellclassify.pipeline.writing import write_frame_tables, write_summaries, writing_frame_tables
from cellclassify.progress import Progress
from cellclassify.qc import code_of
from cellclassify.qc.messages.conditions import is_about_conditions
from cellclassify.qc.messages.results import OUTDATED_CODES
from cellclassify.results import layout
from cellclassify.results.edits import Edit
from cellclassify.results.places import relocated, with_named_files
from cellclassify.results.reader import Results
from cellclassify.results.record import Command, RunRecord
from cellclassify.settings import Settings
from cellclassify.stats.assignment import Rows, part_of_tracks, settle_conditions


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
    with open_plan(command, found, out, settings, edits, rows) as plan:
        if plan.keeps_cells:
            record = write_summaries(plan, _compare_again(plan, progress), progress)
        else:
            with open_workers(plan.settings) as workers:
                recordings, edits, record = gather_tracks(plan, workers, progress)
                record = _with_conditions(record, plan)
                record = _write_tables(plan.output.draft, record, recordings, edits, workers, progress)
            record = write_summaries(plan, record, progress, recordings)
        plan.output.publish(record)
        return Results(out)  # The folder is still locked, so these are this run's results.


def _write_tables(
    draft: Path,
    record: RunRecord,
    recordings: Sequence[Stored],
    edits: Sequence[Edit],
    workers: Workers,
    progress: Progress,
) -> RunRecord:
    """Write all tables. For the commands `track` and `orientation`, skip the analysis of the cells."""
    if record.command != "run":
        write_frame_tables(draft, record, recordings, progress)
        return record
    n_tracks, n_rows = sum(one.n_tracks for one in record.inputs), sum(one.n_rows for one in record.inputs)
    warm_up_for_tracks(workers, n_tracks, n_rows, record.settings)
    from cellclassify.pipeline.cell_tables import classify_measured, measure_cells, write_cell_tables

    measured = measure_cells(recordings, record.settings, edits, workers.map, progress)
    # The classification uses only this process, which leaves a worker free to write the long tables.
    with writing_frame_tables(draft, record, recordings, workers, progress):
        return write_cell_tables(draft, record, recordings, classify_measured(measured, edits, progress))


def _compare_again(plan: Plan, progress: Progress) -> RunRecord:
    """Repeat only the comparison of conditions, and copy the other tables from the earlier results."""
    from cellclassify.stats.compare import write_comparison

    progress("Comparing conditions", 0, 1)
    (results,) = plan.found.folders
    earlier, draft = results.record, plan.output.draft
    lasting = [
        one for one in earlier.warnings if not (code_of(one) in OUTDATED_CODES or is_about_conditions(one))
    ]
    record = replace(
        earlier,
        settings=replace(plan.settings, names=earlier.settings.names),
        inputs=relocated(earlier.inputs, results.folder, results.folder),
        warnings=(*lasting, *plan.warnings),
        failures=earlier.failed_inputs(),
        files={},
    )
    record = _with_conditions(record, plan)
    for name in earlier.files.keys() - {layout.CELLS, layout.REPORT, layout.METHODS, *layout.COMPARISON}:
        shutil.copyfile(results.folder / name, draft / name)
    parts = {entry.source: part_of_tracks(entry) for entry in record.inputs}
    tables = results.cells, results.features, results.curves, results.timecourse, results.directions
    return write_comparison(draft, record, parts, *tables)


def _with_conditions(record: RunRecord, plan: Plan) -> RunRecord:
    """Give each input its condition, and record where the files that the settings name are."""
    if plan.command == "run":
        record = settle_conditions(record, plan.rows, plan.earlier, plan.origin)
    return with_named_files(record, plan.output.path)
