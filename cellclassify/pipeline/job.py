"""One run, stage by stage: find inputs, gather tracks, apply edits, analyse, and publish the folder."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path

from cellclassify.errors import InputError
from cellclassify.files import is_taken
from cellclassify.io.source import Source
from cellclassify.pipeline.cache import Stored
from cellclassify.pipeline.conditions import Rows, part_of_tracks, rows_of, settle_conditions
from cellclassify.pipeline.discover import Found
from cellclassify.pipeline.frame_tables import write_frame_tables
from cellclassify.pipeline.gather import gather
from cellclassify.pipeline.plan import (
    keep_finished_tracks,
    keep_later_stages,
    note_overruled_names,
    settle_edits,
)
from cellclassify.pipeline.reporting import write_report
from cellclassify.pipeline.workers import Workers, count_cores, open_sidekick, open_workers
from cellclassify.progress import Mapper, Progress
from cellclassify.results import layout
from cellclassify.results.edits import Edit, edited_sources, given_names
from cellclassify.results.history import tie_edits
from cellclassify.results.output import Output, open_output
from cellclassify.results.places import describe_named_files
from cellclassify.results.reader import Results
from cellclassify.results.record import (
    Command,
    Failure,
    InputRecord,
    RunRecord,
    describe_rows,
)
from cellclassify.results.versioned import write_json
from cellclassify.settings import READING_GROUPS, Settings, values_of, with_absolute_paths
from cellclassify.version import __version__

FAILURES_LISTED = 10
# Below these sizes, starting processes takes longer than they save.
TRACKS_WORTH_PROCESSES = 150
ROWS_WORTH_A_PROCESS = 100_000
BYTES_WORTH_A_PROCESS = 4_000_000  # of tables, which then hold about that many rows


def run_job(
    command: Command,
    found: Found,
    out: Path,
    settings: Settings,
    progress: Progress,
    edits: Sequence[Edit] | None = None,
    rows: Rows | None = None,
) -> Results:
    """Write the results of `found` to `out`. Given `edits` and `rows` of conditions replace the folders'."""
    _check_call(found, out)
    notices = keep_finished_tracks(settings, found.folders, found.has_only_folders)
    if found.has_only_folders:  # the settings that made the tracks are the ones to record
        settings = replace(settings, **values_of(found.folders[0].record.settings, *READING_GROUPS))
    asked_names = settings.names
    with open_output(out) as output, open_workers(settings) as workers, open_sidekick() as sidekick:
        if earlier := output.earlier_record():
            command, settings = keep_later_stages(command, settings, out, earlier)
        settings = with_absolute_paths(settings)
        _check_output(command, settings, output)
        if command == "run" and rows is None:
            rows = rows_of(settings)

        has_spare_core = command == "run" and count_cores(settings) > 1 and not settings.scheduler
        if has_spare_core and _table_bytes(found) >= BYTES_WORTH_A_PROCESS:
            sidekick.submit(_import, "cellclassify.pipeline.cell_tables")  # while the tables are read
        gathered = gather(found.inputs, settings, output, workers, progress)
        failures = (*found.failures, *gathered.failures)
        if not gathered.stored:
            raise _nothing_usable(failures)
        measured = [one.entry for one in gathered.stored]

        is_inherited = edits is None
        names, edits = settle_edits(settings.names, edits, measured, output, found.folders)
        notices += note_overruled_names(asked_names, edits) if is_inherited else []
        if edits:
            write_json(output.draft / layout.EDITS, tie_edits(edits, measured))

        inputs = _after_edits(gathered.stored, edits)
        record = RunRecord(
            package_version=__version__,
            command=command,
            settings=replace(settings, names=names),
            named_files=describe_named_files(settings, out),
            units=_units(inputs),
            inputs=inputs,
            warnings=(*(text for entry in inputs for text in entry.warnings), *gathered.warnings, *notices),
            failures=failures,
            passed_over=found.unused(measured, settings),
        )
        if command == "run":
            records = [*filter(None, [earlier]), *(results.record for results in found.folders)]
            record = settle_conditions(record, rows, records)
        is_long = sum(entry.n_rows for entry in inputs) >= ROWS_WORTH_A_PROCESS
        second = sidekick if has_spare_core and is_long else None
        record = _write_tables(output.draft, gathered.stored, edits, record, workers, second, progress)
        if command != "track" and settings.report:
            record = write_report(output, record, _arrays(found).get, second, progress)
        output.publish(record)
        return Results(out)  # while the folder is still locked, so that these are this run's


def _check_call(found: Found, out: Path) -> None:
    """Whatever can be refused before the folder is touched."""
    if not found.inputs:
        raise _nothing_usable(found.failures)
    outputs = {(out / name).resolve() for name in layout.FILES_OF_COMMAND["run"]}
    for item in found.inputs:
        if isinstance(item, Source) and item.path and item.path.resolve() in outputs:
            raise InputError(f"{item.name}: is an input, and the results would replace it. Use another -o.")
    if is_taken(out) and not out.is_dir():
        raise InputError(f"{out}: is a file. Give -o a folder for the results.")


def _check_output(command: Command, settings: Settings, output: Output) -> None:
    """Whatever else can be refused before hours of tracking."""
    output.refuse_to_overwrite([*layout.FILES_OF_COMMAND[command], layout.EDITS])
    if command == "run" and (settings.conditions or settings.control):
        output.refuse_to_overwrite(layout.COMPARISON)
    if command == "run" and (settings.classifier or settings.labels):
        from cellclassify.clustering import check_class_settings

        check_class_settings(settings)


def _nothing_usable(failures: Sequence[Failure]) -> InputError:
    """The error for a run that has no input left, with the first few reasons."""
    lines = [failure.message for failure in failures[:FAILURES_LISTED]]
    if len(failures) > FAILURES_LISTED:
        lines.append(f"The other {len(failures) - FAILURES_LISTED} inputs failed too.")
    return InputError("\n".join(lines) or "No input was given. Name a file or folder.")


def _after_edits(stored: Sequence[Stored], edits: Sequence[Edit]) -> tuple[InputRecord, ...]:
    """The inputs' entries, with the counts and columns that tracks.csv has once the edits are applied."""
    edited = edited_sources(edits)
    return tuple(
        replace(one.entry, **describe_rows(one.load_edited(edits)[0].tracks))
        if one.entry.source in edited
        else one.entry
        for one in stored
    )


def _units(inputs: Sequence[InputRecord]) -> dict[str, str]:
    """The units of the tables, for run.json."""
    lengths = {entry.length_unit for entry in inputs}
    length = lengths.pop() if len(lengths) == 1 else "um or px, as each input's length_unit says"
    return {"time": "s", "length": length, "angle": "rad"}


def _arrays(found: Found) -> dict[str, Source]:
    """The videos in memory are still at hand, so the report can show their frames."""
    sources = [item for item in found.inputs if isinstance(item, Source) and item.kind == "video"]
    return {one.name: one for one in sources if not isinstance(one.data, Path)}


def _import(name: str) -> None:
    """A task that only makes its process ready for later ones."""
    import_module(name)


def _table_bytes(found: Found) -> int:
    """The size of all table files among the inputs."""
    tables = [item.data for item in found.inputs if isinstance(item, Source) and item.kind == "table"]
    with suppress(OSError):  # reading them will name the cause
        return sum(path.stat().st_size for path in tables if isinstance(path, Path))
    return 0


def _write_tables(
    folder: Path,
    stored: Sequence[Stored],
    edits: Sequence[Edit],
    record: RunRecord,
    workers: Workers,
    second: Workers | None,
    progress: Progress,
) -> RunRecord:
    """Write all tables. A `second` process writes those of frames, and then shares in the analysis."""
    settings = record.settings
    is_heavy = sum(entry.n_tracks for entry in record.inputs) >= TRACKS_WORTH_PROCESSES
    mapper: Mapper = second.share if second else map
    if settings.scheduler or (is_heavy and count_cores(settings) > (2 if second else 1)):
        mapper = workers.map
    if second is None:
        write_frame_tables(folder, stored, edits, record, progress)
        if record.command != "run":
            return record
        return _write_classes(folder, stored, edits, record, mapper, progress)
    write = partial(write_frame_tables, folder.absolute(), stored, edits)
    writing = second.submit(write, record)
    if settings.report:
        second.submit(_import, "cellclassify.report")
    record = _write_classes(folder, stored, edits, record, mapper, progress)
    progress("Writing tracks", 0, 1)
    second.result_of(writing, partial(write, record))
    return record


def _write_classes(
    folder: Path,
    stored: Sequence[Stored],
    edits: Sequence[Edit],
    record: RunRecord,
    mapper: Mapper,
    progress: Progress,
) -> RunRecord:
    """Analyse, classify and compare the cells, write those tables, and add the findings to the record."""
    from cellclassify.pipeline.by_hand import with_classes_by_hand
    from cellclassify.pipeline.cell_tables import make_cell_tables, write_cell_tables
    from cellclassify.pipeline.comparison import write_comparison

    settings = record.settings
    if (names := given_names(edits)) is not None:
        settings = replace(settings, names=names)
    loaders = [(one.entry, partial(one.load_edited, edits)) for one in stored]
    tables = with_classes_by_hand(make_cell_tables(loaders, settings, mapper, progress), edits)
    write_cell_tables(folder, tables)
    record = replace(
        record,
        analysis=tables.analysis.summary,
        classes=tables.classification.summary,
        warnings=(*record.warnings, *tables.analysis.warnings, *tables.classification.warnings),
        failures=tuple(dict.fromkeys((*record.failures, *tables.failures))),
    )
    pairs = zip(record.inputs, stored, strict=True)
    parts = {one.source: part_of_tracks(one, kept.load_edited(edits)[0]) for one, kept in pairs if one.parts}
    return write_comparison(folder, record, parts, tables.cells, tables.features, tables.analysis.curves)
