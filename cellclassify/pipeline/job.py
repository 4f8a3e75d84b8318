"""One run, stage by stage: find inputs, gather tracks, apply edits, analyse, and publish the folder."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from cellclassify.errors import InputError
from cellclassify.pipeline.cache import Stored
from cellclassify.pipeline.discover import Found, printable
from cellclassify.pipeline.earlier import (
    anchor_edits,
    inherit_edits,
    inherit_failures,
    inherit_reading,
    keep_later_stages,
)
from cellclassify.pipeline.frame_tables import write_frame_tables
from cellclassify.pipeline.gather import describe, gather
from cellclassify.pipeline.workers import Workers, count_cores, open_workers, result_of
from cellclassify.progress import Mapper, Progress
from cellclassify.results import layout
from cellclassify.results.edits import Edit, EditLog, edited_sources, given_names
from cellclassify.results.output import Output, open_output
from cellclassify.results.reader import Results
from cellclassify.results.record import Command, Failure, InputRecord, RunRecord
from cellclassify.results.versioned import write_json
from cellclassify.settings import Settings
from cellclassify.version import __version__

FAILURES_LISTED = 10
# Below these sizes, starting processes takes longer than they save.
TRACKS_WORTH_PROCESSES = 150
ROWS_WORTH_A_PROCESS = 100_000


def run_job(
    command: Command,
    found: Found,
    out: Path,
    settings: Settings,
    progress: Progress,
    edits: Sequence[Edit] | None = None,
) -> Results:
    """Write the results of `found` to `out`. Given `edits` replace those that the folders hold."""
    _check_call(command, found, out, settings)
    with open_output(out) as output, open_workers(settings) as workers:
        command, settings = keep_later_stages(command, settings, output.earlier_record())
        settings = inherit_reading(found.inputs, settings)
        output.refuse_to_overwrite(layout.FILES_OF_COMMAND[command])
        log = inherit_edits(found.inputs, out, settings) if edits is None else EditLog(tuple(edits))

        gathered = gather(found.inputs, settings, output.cache, workers, progress)
        failures = (*found.failures, *gathered.failures, *inherit_failures(found.inputs, gathered.stored))
        if not gathered.stored:
            raise _nothing_usable(failures)
        log = anchor_edits(log, gathered.stored, out)
        if log.edits:
            write_json(output.draft / layout.EDITS, log)

        inputs = _describe_inputs(output, gathered.stored, log.edits)
        record = RunRecord(
            package_version=__version__,
            command=command,
            settings=settings,
            units=_units(inputs),
            inputs=inputs,
            warnings=(*(warning for entry in inputs for warning in entry.warnings), *gathered.warnings),
            failures=failures,
            passed_over=tuple(found.passed_over),
        )
        record = _write_tables(output.draft, gathered.stored, log.edits, record, workers, progress)
        if command != "track" and settings.report:
            record = _write_report(output, record, progress)
        output.publish(record)
    return Results(out)


def _check_call(command: Command, found: Found, out: Path, settings: Settings) -> None:
    """Whatever can be refused before hours of tracking."""
    if not found.inputs:
        raise _nothing_usable(found.failures)
    outputs = {(out / name).resolve() for name in layout.FILES_OF_COMMAND["run"]}
    for item in found.inputs:
        if item.path.resolve() in outputs:
            raise InputError(f"{item.source}: is an input, and the results would replace it. Use another -o.")
    if out.is_file():
        raise InputError(f"{out}: is a file. Give -o a folder for the results.")
    if command == "run" and (settings.classifier or settings.labels):
        from cellclassify.classes import check_class_settings

        check_class_settings(settings)


def _nothing_usable(failures: Sequence[Failure]) -> InputError:
    lines = [failure.message for failure in failures[:FAILURES_LISTED]]
    if len(failures) > FAILURES_LISTED:
        lines.append(f"The other {len(failures) - FAILURES_LISTED} inputs failed too.")
    return InputError("\n".join(lines) or "No input was given. Name a file or folder.")


def _describe_inputs(
    output: Output, stored: Sequence[Stored], edits: Sequence[Edit]
) -> tuple[InputRecord, ...]:
    earlier = output.earlier_record()
    known = {entry.source: entry.relative_path for entry in earlier.inputs} if earlier else {}
    edited = edited_sources(edits)
    entries = [
        describe(one.load_edited(edits)[0], one.entry.kind) if one.entry.source in edited else one.entry
        for one in stored
    ]
    return tuple(
        replace(entry, relative_path=_relative_path(entry.source, output.path) or known.get(entry.source))
        for entry in entries
    )


def _relative_path(source: str, out: Path) -> str | None:
    with suppress(ValueError, OSError):  # no path leads from one Windows drive to another
        if Path(source).is_absolute() and Path(source).exists():
            return Path(os.path.relpath(source, out)).as_posix()
    return None


def _units(inputs: Sequence[InputRecord]) -> dict[str, str]:
    lengths = {entry.length_unit for entry in inputs}
    length = lengths.pop() if len(lengths) == 1 else "um or px, as each input's length_unit says"
    return {"time": "s", "length": length, "angle": "rad"}


def _write_tables(
    folder: Path,
    stored: Sequence[Stored],
    edits: Sequence[Edit],
    record: RunRecord,
    workers: Workers,
    progress: Progress,
) -> RunRecord:
    """Printing every frame takes as long as finding the classes, so a second core does it meanwhile."""
    settings, is_run = record.settings, record.command == "run"
    is_long = sum(entry.n_rows for entry in record.inputs) >= ROWS_WORTH_A_PROCESS
    if not (is_run and is_long and count_cores(settings) > 1 and not settings.scheduler):
        write_frame_tables(folder, stored, edits, record, progress)
        return _write_classes(folder, stored, edits, record, workers, progress) if is_run else record
    writing = workers.submit(partial(write_frame_tables, folder.absolute(), stored, edits), record)
    record = _write_classes(folder, stored, edits, record, workers, progress)
    progress("Writing tracks", 0, 1)
    result_of(writing)
    return record


def _write_classes(
    folder: Path,
    stored: Sequence[Stored],
    edits: Sequence[Edit],
    record: RunRecord,
    workers: Workers,
    progress: Progress,
) -> RunRecord:
    from cellclassify.pipeline.classify import classify_recordings, write_classified

    settings = record.settings
    if (names := given_names(edits)) is not None:
        settings = replace(settings, names=names)
    is_heavy = settings.noise_fit or sum(entry.n_tracks for entry in record.inputs) >= TRACKS_WORTH_PROCESSES
    mapper: Mapper = workers.map if settings.scheduler or (is_heavy and count_cores(settings) > 1) else map
    loaders = [(one.entry, partial(one.load_edited, edits)) for one in stored]
    classified = classify_recordings(loaders, settings, mapper, progress)
    write_classified(folder, classified)
    return replace(
        record,
        analysis=classified.analysis.summary,
        classes=classified.classification.summary,
        warnings=(*record.warnings, *classified.analysis.warnings, *classified.classification.warnings),
        failures=tuple(dict.fromkeys((*record.failures, *classified.failures))),
    )


def _write_report(output: Output, record: RunRecord, progress: Progress) -> RunRecord:
    progress("Drawing the report", 0, 1)
    write_json(output.draft / layout.RECORD, record)
    try:
        from cellclassify.report import write_report

        write_report(Results(output.draft), output.draft / layout.REPORT)
    except InputError:
        raise
    except Exception as error:  # the numbers are sound, and must not be lost over a picture
        source = printable((output.path / layout.REPORT).as_posix())
        message = f"{source}: could not be drawn ({error!r}). The tables are complete. Please report this."
        return replace(record, failures=(*record.failures, Failure(source, message)))
    return record
