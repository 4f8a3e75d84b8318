"""The pipeline, from top to bottom.

`run_pipeline` names the stages in their order. Each writes its tables into a draft and adds what it found to
the run's record, and the last step publishes the draft as a whole. `recompare` is the short cut for a run in
which only the conditions have changed.
"""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from cellclassify.errors import InputError
from cellclassify.io.source import Source
from cellclassify.pipeline.cache import Edited
from cellclassify.pipeline.discover import Found
from cellclassify.pipeline.gather import Gathered, gather_tracks
from cellclassify.pipeline.plan import (
    COMPARISON_SETTINGS,
    Plan,
    check_earlier_results,
    nothing_usable,
    open_plan,
    origin_of_conditions,
)
from cellclassify.pipeline.scheduling import open_schedule
from cellclassify.pipeline.writing import write_frame_tables, write_methods, write_report
from cellclassify.progress import Mapper, Progress
from cellclassify.qc import code_of
from cellclassify.qc.messages.conditions import is_about_conditions
from cellclassify.qc.messages.results import OUTDATED_CODES
from cellclassify.results import layout
from cellclassify.results.edits.history import check_names, edits_for_run
from cellclassify.results.edits.kinds import Edit, given_names
from cellclassify.results.output import open_output
from cellclassify.results.places import describe_named_files
from cellclassify.results.reader import Results
from cellclassify.results.record import Command, InputRecord, RunRecord
from cellclassify.settings import Settings, values_of, with_absolute_paths
from cellclassify.stats.assignment import Rows, part_of_tracks, rows_of, settle_conditions
from cellclassify.version import __version__

if TYPE_CHECKING:
    from cellclassify.pipeline.cell_tables import CellTables, Measurements

# The analysis goes through the recordings several times. A run of up to this many rows, which take about
# 60 MB, keeps its tracks in memory. A longer one reads a recording at a time, so that it needs no more.
ROWS_KEPT_IN_MEMORY = 500_000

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
    with (
        open_plan(command, found, out, settings, rows) as plan,
        open_schedule(plan.settings, plan.command == "run", found.inputs) as schedule,
    ):
        output = plan.output
        gathered = gather_tracks(found.inputs, plan.settings, output, schedule, progress)
        recordings, edits, record = _apply_edits(plan, gathered, edits)
        if plan.command == "run":
            record = _with_named_files(settle_conditions(record, plan.rows, plan.earlier, plan.origin), out)
        write_tracks = partial(write_frame_tables, output.draft.absolute(), recordings, record)
        with schedule.meanwhile(write_tracks, record, progress):
            if plan.command == "run":
                measured = _measure(recordings, edits, record.settings, schedule.mapper(record), progress)
                tables, record = _classify(measured, edits, record, output.draft, progress)
                record = _compare(tables, recordings, record, output.draft)
                write_methods(output, record)
        if plan.command != "track" and plan.settings.report:
            record = write_report(output, record, _arrays(found).get, progress)
        output.publish(record)
        return Results(out)  # The folder is still locked, so these are this run's results.


def _apply_edits(
    plan: Plan, gathered: Gathered, given: Sequence[Edit] | None
) -> tuple[list[Edited], list[Edit], RunRecord]:
    """Lay the edits over the measured tracks, and begin the run's record with the edited recordings."""
    settings, failures = plan.settings, (*plan.found.failures, *gathered.failures)
    if not gathered.stored:
        raise nothing_usable(failures)
    measured = [one.entry for one in gathered.stored]
    folders = {results.folder: results.record for results in plan.found.folders}
    edits, names = edits_for_run(given, settings.names, measured, plan.output, folders)
    overruled = check_names(plan.asked_names, edits) if given is None else []
    keep = plan.command == "run" and sum(entry.n_rows for entry in measured) <= ROWS_KEPT_IN_MEMORY
    recordings = [Edited(one, edits, keep) for one in gathered.stored]
    inputs = tuple(one.describe() for one in recordings)
    of_inputs = [warning for entry in inputs for warning in entry.warnings]
    record = RunRecord(
        package_version=__version__,
        command=plan.command,
        settings=replace(settings, names=names),
        named_files=describe_named_files(settings, plan.output.path),
        units=_units(inputs),
        inputs=inputs,
        warnings=(*of_inputs, *gathered.warnings, *plan.warnings, *overruled),
        failures=failures,
        passed_over=plan.found.unused(measured, settings),
    )
    return recordings, edits, record


def _with_named_files(record: RunRecord, folder: Path) -> RunRecord:
    """Note how to find the table of conditions again, which is known only once they are settled."""
    others = {name: known for name, known in record.named_files.items() if name != "conditions"}
    table = describe_named_files(Settings(conditions=record.settings.conditions), folder)
    return replace(record, named_files=others | table)


# The next three stages import their modules late, because `track` must start without pandas.


def _measure(
    recordings: Sequence[Edited],
    edits: Sequence[Edit],
    settings: Settings,
    mapper: Mapper,
    progress: Progress,
) -> "Measurements":
    """Fit and measure every track."""
    from cellclassify.pipeline.cell_tables import LazyRecording, measure_cells

    if (names := given_names(edits)) is not None:
        settings = replace(settings, names=names)
    lazy = [LazyRecording(one.stored.entry, one.load, bool(one.edits)) for one in recordings]
    return measure_cells(lazy, settings, mapper, progress)


def _classify(
    measured: "Measurements", edits: Sequence[Edit], record: RunRecord, draft: Path, progress: Progress
) -> tuple["CellTables", RunRecord]:
    """Give each cell its class, and write the features and curves."""
    from cellclassify.pipeline.cell_tables import classify_measured, write_cell_tables

    tables = classify_measured(measured, edits, progress)
    return tables, write_cell_tables(draft, record, tables)


def _compare(tables: "CellTables", recordings: Sequence[Edited], record: RunRecord, draft: Path) -> RunRecord:
    """Write cells.csv with each cell's condition, and compare the conditions if there are several."""
    from cellclassify.stats.compare import write_comparison

    pairs = zip(record.inputs, recordings, strict=True)
    parts = {entry.source: part_of_tracks(entry, one.load()[0]) for entry, one in pairs if entry.parts}
    of_cells = tables.cells, tables.features, tables.analysis.curves
    return write_comparison(
        draft, record, parts, *of_cells, tables.population.timecourse, tables.population.directions
    )


def _units(inputs: Sequence[InputRecord]) -> dict[str, str]:
    """The units of the tables, for run.json."""
    lengths = {entry.length_unit for entry in inputs}
    length = lengths.pop() if len(lengths) == 1 else "um or px, as each input's length_unit says"
    return {"time": "s", "length": length, "angle": "rad"}


def _arrays(found: Found) -> dict[str, Source]:
    """The videos that were given as arrays, by name.

    The report can show their frames only during this run.
    """
    sources = [item for item in found.inputs if isinstance(item, Source) and item.kind == "video"]
    return {one.name: one for one in sources if not isinstance(one.data, Path)}


def recompare(results: Results, settings: Settings, rows: Rows | None, progress: Progress) -> Results:
    """Compare other conditions in a folder that `is_up_to_date`, without analysing any cell again.

    If `rows` are given, they take the place of the table that the settings name.
    """
    from cellclassify.stats.compare import write_comparison

    earlier, folder = results.record, results.folder
    settings = with_absolute_paths(settings)
    rows = rows_of(settings) if rows is None else rows
    with open_output(folder) as output:
        if output.earlier_record() != earlier:
            raise InputError(f"{folder}: has just been rewritten by another run. Repeat the command.")
        output.refuse_to_overwrite(_REWRITTEN)
        origin = origin_of_conditions({folder: earlier})
        lasting = [
            one
            for one in earlier.warnings
            if not (is_about_conditions(one) or code_of(one) in OUTDATED_CODES)
        ]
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
        write_methods(output, record)
        if settings.report:
            record = write_report(output, record, results.find_video, progress)
        output.publish(record)
        return Results(folder)
