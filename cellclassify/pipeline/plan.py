"""What a run will do, given the results that are already there.

Earlier results affect a run in three ways. The tracks of a results folder are finished, so no setting can
change them. If `track` or `orientation` writes to the folder of a full run, the later stages of that run are
repeated, so that their tables are not lost. And if only the conditions change, the cells need not be analysed
again. This module also refuses a run that is sure to fail, before hours are spent on tracking, and warns if
the inputs of earlier results have changed.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from cellclassify.errors import InputError
from cellclassify.files import is_taken
from cellclassify.io.source import Source
from cellclassify.pipeline.discover import Found
from cellclassify.qc import Finding
from cellclassify.qc.messages.conditions import is_about_conditions
from cellclassify.qc.messages.results import named_file_changed, setting_not_applied
from cellclassify.results import layout
from cellclassify.results.outdated import changed_named_files, check_inputs
from cellclassify.results.output import Output, digest_of, open_output
from cellclassify.results.places import find_named_file, settings_to_repeat
from cellclassify.results.reader import Results
from cellclassify.results.record import Command, Failure, RunRecord
from cellclassify.settings import READING_GROUPS, Settings, values_of, with_absolute_paths
from cellclassify.settings.declare import flag
from cellclassify.settings.groups import (
    FROM_FOLDERS,
    NO_CONDITIONS,
    AnalysisSettings,
    AssaySettings,
    ClassSettings,
    ConditionSettings,
    OrientationSettings,
    ReportSettings,
    RunSettings,
)
from cellclassify.stats.assignment import Rows, rows_of
from cellclassify.stats.design import CONDITION
from cellclassify.version import __version__

_FAILURES_LISTED = 10
COMPARISON_SETTINGS = (ConditionSettings, ReportSettings, RunSettings)
_GROUPS_ADDED_BY: dict[Command, tuple[type, ...]] = {
    "track": (),
    "orientation": (OrientationSettings,),
    "run": (AnalysisSettings, AssaySettings, ClassSettings),
}


@dataclass(frozen=True)
class Plan:
    """What a run will do, after earlier results have been taken into account."""

    command: Command
    settings: Settings
    found: Found
    output: Output
    rows: Rows | None  # This is the table of conditions, if one was given.
    earlier: list[RunRecord]  # These are the records of the output folder and of any input folders.
    origin: str | None  # This is where the earlier conditions came from: the path of a table, or "folders".
    asked_names: tuple[str, ...]  # This is --names as given; `settings` may hold an earlier run's.
    warnings: list[Finding]


@contextmanager
def open_plan(
    command: Command, found: Found, out: Path, settings: Settings, rows: Rows | None
) -> Iterator[Plan]:
    """Lock the output folder, settle the command and settings, and refuse whatever is sure to fail."""
    if not found.inputs:
        raise nothing_usable(found.failures)
    sources = [item for item in found.inputs if isinstance(item, Source)]
    outputs = {(out / name).resolve() for name in layout.FILES_OF_COMMAND["run"]}
    for source in sources:
        if source.path and source.path.resolve() in outputs:
            raise InputError(f"{source.name}: is an input, and the results would replace it. Use another -o.")
    if is_taken(out) and not out.is_dir():
        raise InputError(f"{out}: is a file. Give -o a folder for the results.")
    asked_names = settings.names
    warnings = keep_finished_tracks(settings, found.folders, found.has_only_folders)
    if found.has_only_folders:  # run.json must record the settings that made the tracks.
        settings = replace(settings, **values_of(found.folders[0].record.settings, *READING_GROUPS))
    with open_output(out) as output:
        earlier = [results.record for results in found.folders]
        if in_output := output.earlier:
            earlier.insert(0, in_output)
            # The stages that the folder already holds are repeated with their earlier settings.
            order = list(_GROUPS_ADDED_BY)
            for later in order[order.index(command) + 1 : order.index(in_output.command) + 1]:
                kept = values_of(settings_to_repeat(out, in_output), *_GROUPS_ADDED_BY[later])
                command, settings = later, replace(settings, **kept)
        settings = with_absolute_paths(settings)
        output.refuse_to_overwrite([*layout.FILES_OF_COMMAND[command], layout.EDITS])
        folders = {one.folder: one.record for one in found.folders} or ({out: in_output} if in_output else {})
        # A condition in the notes of a `Source` overrides the conditions of earlier results, because the user
        # gave it more recently.
        is_noted = any(CONDITION in map(str.casefold, source.notes) for source in sources)
        origin = None if is_noted else origin_of_conditions(folders)
        if command == "run":
            output.refuse_to_overwrite(layout.COMPARISON if settings.conditions or settings.control else ())
            output.refuse_to_overwrite([layout.CASA] if settings.casa else ())
            if settings.classifier or settings.labels:
                from cellclassify.clustering import check_class_settings

                check_class_settings(settings)
            rows = rows_of(settings) if rows is None else rows
            warnings += check_earlier_results(found.folders, settings, rows, origin)
        yield Plan(command, settings, found, output, rows, earlier, origin, asked_names, warnings)


def origin_of_conditions(folders: Mapping[Path, RunRecord]) -> str | None:
    """Return the path of these results' table of conditions, or "folders". Return None if they disagree."""
    origins = {find_named_file(folder, record, "conditions") for folder, record in folders.items()}
    origin = origins.pop() if len(origins) == 1 else None
    # Subfolders are counted from the folder that holds all inputs, which several results need not share.
    return None if origin == NO_CONDITIONS or (origin == FROM_FOLDERS and len(folders) > 1) else origin


def check_earlier_results(
    folders: Sequence[Results], settings: Settings, rows: Rows | None, origin: str | None
) -> list[Finding]:
    """Warn of each file that has changed since these results were made, unless this run reads it again."""
    findings = []
    is_given = rows is not None or settings.conditions not in (None, FROM_FOLDERS)
    for results in folders:
        folder, record = results.folder, results.record
        findings += [
            one for one in check_inputs(folder, record) if not (is_given and is_about_conditions(one))
        ]
        for path, name in changed_named_files(folder, record).items():
            # A copy of a project may hold a corrected file, while the run finds the unchanged original.
            used, usual = getattr(settings, name), find_named_file(folder, record, name)
            if name == "conditions" and not (is_given or used):
                used = usual if origin else ""
            if used in ("", usual) and used != str(path):
                findings.append(named_file_changed(path, flag(name)))
    return findings


def nothing_usable(failures: Sequence[Failure]) -> InputError:
    """The error for a run that has no input left, with the first few reasons."""
    lines = [failure.message for failure in failures[:_FAILURES_LISTED]]
    if len(failures) > _FAILURES_LISTED:
        lines.append(f"The other {len(failures) - _FAILURES_LISTED} inputs failed too.")
    return InputError("\n".join(lines) or "No input was given. Name a file or folder.")


def keep_finished_tracks(settings: Settings, folders: Sequence[Results], are_all: bool) -> list[Finding]:
    """Check for settings that would change the finished tracks of a results folder.

    `are_all` says that every input is a results folder. Such a setting could then have no effect at all, and
    is an error. Otherwise it gets a warning.
    """
    findings, defaults = [], Settings()
    for results in folders:
        for name, value in values_of(settings, *READING_GROUPS).items():
            is_as_used = all(
                value == getattr(entry.calibration, name, None) for entry in results.record.inputs
            )
            if is_as_used or value in (getattr(defaults, name), getattr(results.record.settings, name)):
                continue
            if are_all:
                raise InputError(
                    f"{results.folder}: holds finished tracks, which the setting {name} cannot change. "
                    "Leave it out, or run on the original videos or tables."
                )
            findings.append(setting_not_applied(results.folder, name, flag(name)))
    return findings


def is_up_to_date(results: Results, out: Path) -> bool:
    """Whether `out` is the folder of these results, was written by this release, and has not changed."""
    record, folder = results.record, results.folder
    files = record.files | {layout.EDITS: record.files.get(layout.EDITS, "")}
    return (
        out.resolve() == folder.resolve()
        and record.analysis is not None
        and record.package_version == __version__
        and layout.TIMECOURSE in record.files
        and set(changed_named_files(folder, record).values()) <= {"conditions"}
        # If a table has parts, they list their tracks by measured id. After edits, cells.csv may have other
        # ids, so a full run is needed.
        and not (layout.EDITS in record.files and any(entry.parts for entry in record.inputs))
        and all(
            digest == (digest_of(folder / name) if (folder / name).is_file() else "")
            for name, digest in files.items()
            if name not in (layout.REPORT, *layout.COMPARISON)
        )
    )


def changes_only_conditions(results: Results, settings: Settings) -> bool:
    """Whether a run asks only for another comparison of the same cells.

    With a classifier or labels it never does, since those files may have changed under the same name.
    """
    recorded, defaults = results.record.settings, values_of(Settings(), *READING_GROUPS) | {"names": ()}
    left_out = {
        name: getattr(recorded, name) for name in defaults if getattr(settings, name) == defaults[name]
    }
    is_same = replace(settings, **left_out, **values_of(recorded, *COMPARISON_SETTINGS)) == recorded
    return (
        is_same
        and bool(settings.conditions or settings.control)
        and not (recorded.classifier or recorded.labels)
    )
