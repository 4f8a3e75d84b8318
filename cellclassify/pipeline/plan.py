"""What a run will do, given the results that are already there.

Earlier results affect a run in three ways.

- If a results folder is an input, its tracks are used as they are, and no tracking setting can change them.
- If `track` or `orientation` writes to the folder of a full run, the later stages of that run are repeated,
  so that their tables are not lost.
- If only the conditions change, the cells need not be analysed again.

This module also refuses a run that is sure to fail, before hours are spent on tracking. It warns if the
videos or tables behind a results folder have changed.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from cellclassify.errors import InputError
from cellclassify.files import is_taken
from cellclassify.pipeline.discover import Found
from cellclassify.qc import Finding
from cellclassify.qc.messages.conditions import is_about_conditions
from cellclassify.qc.messages.results import named_file_changed, setting_not_applied
from cellclassify.results import layout
from cellclassify.results.edits import Edit
from cellclassify.results.output import Output, open_output
from cellclassify.results.places import changed_named_files, check_inputs, find_named_file, settings_to_repeat
from cellclassify.results.reader import Results
from cellclassify.results.record import Command, Failure, RunRecord
from cellclassify.settings import READING_GROUPS, Settings, groups, values_of, with_absolute_paths
from cellclassify.settings.declare import flag
from cellclassify.settings.groups import FROM_FOLDERS, NO_CONDITIONS
from cellclassify.stats.assignment import Rows, rows_of
from cellclassify.stats.design import CONDITION
from cellclassify.version import __version__

_FAILURES_LISTED = 10
# Each command includes the stages of the command above it, and adds these groups of settings.
_GROUPS_ADDED_BY: dict[Command, tuple[type, ...]] = {
    "track": (),
    "orientation": (groups.OrientationSettings,),
    "run": (groups.AnalysisSettings, groups.AssaySettings, groups.ClassSettings),
}


@dataclass(frozen=True)
class Plan:
    """What a run will do, after earlier results have been taken into account."""

    command: Command
    found: Found
    output: Output
    settings: Settings
    edits: Sequence[Edit] | None  # If this is None, the run inherits the edits of earlier results.
    rows: Rows | None  # This is the table of conditions, if one was given.
    origin: str | None  # This is where the earlier conditions came from: the path of a table, or "folders".
    keeps_cells: bool  # This says that the output folder already holds the analysis of the cells.
    warnings: list[Finding]

    @property
    def earlier(self) -> list[RunRecord]:
        """The records of the output folder and of any results folders among the inputs."""
        records = [self.output.earlier, *(results.record for results in self.found.folders)]
        return [record for record in records if record]


@contextmanager
def open_plan(
    command: Command,
    found: Found,
    out: Path,
    settings: Settings,
    edits: Sequence[Edit] | None,
    rows: Rows | None,
) -> Iterator[Plan]:
    """Lock the output folder, settle the command and settings, and refuse whatever is sure to fail."""
    _check_paths(found, out)
    warnings = [*found.warnings, *keep_finished_tracks(settings, found)]
    if found.has_only_folders:  # run.json must record the settings that made the tracks.
        settings = replace(settings, **values_of(found.folders[0].record.settings, *READING_GROUPS))
    with open_output(out) as output:
        command, settings = _with_later_stages(command, settings, output)
        settings = with_absolute_paths(settings)
        output.refuse_to_overwrite([*layout.FILES_OF_COMMAND[command], layout.EDITS])
        origin = _origin_of_conditions(found, output)
        keeps_cells = edits is None and _has_current_cells(found, output, settings)
        if command == "run":
            output.refuse_to_overwrite(layout.COMPARISON if settings.conditions or settings.control else ())
            output.refuse_to_overwrite([layout.CASA] if settings.casa else ())
            if (settings.classifier or settings.labels) and not keeps_cells:
                from cellclassify.clustering import check_class_settings

                check_class_settings(settings)
            rows = rows_of(settings) if rows is None else rows
        for results in found.folders:
            warnings += _check_for_changes(results, settings, rows, origin)
        yield Plan(command, found, output, settings, edits, rows, origin, keeps_cells, warnings)


def _check_paths(found: Found, out: Path) -> None:
    """Refuse a run without inputs, and one whose results cannot go to `out`."""
    if not found.inputs:
        raise nothing_usable(found.failures)
    outputs = {(out / name).resolve() for name in layout.FILES_OF_COMMAND["run"]}
    for source in found.sources:
        if source.path and source.path.resolve() in outputs:
            raise InputError(f"{source.name}: is an input, and the results would replace it. Use another -o.")
    if is_taken(out) and not out.is_dir():
        raise InputError(f"{out}: is a file. Give -o a folder for the results.")


def nothing_usable(failures: Sequence[Failure]) -> InputError:
    """The error for a run that has no input left, with the first few reasons."""
    lines = [failure.message for failure in failures[:_FAILURES_LISTED]]
    if len(failures) > _FAILURES_LISTED:
        lines.append(f"The other {len(failures) - _FAILURES_LISTED} inputs failed too.")
    return InputError("\n".join(lines) or "No input was given. Name a file or folder.")


def keep_finished_tracks(settings: Settings, found: Found) -> list[Finding]:
    """Check for settings that would change the finished tracks of a results folder.

    If every input is a results folder, such a setting would have no effect, so raise an error. Otherwise it
    still applies to the other inputs, so return a warning.
    """
    findings, defaults = [], Settings()
    for results in found.folders:
        record = results.record
        for name, value in values_of(settings, *READING_GROUPS).items():
            is_as_used = all(value == getattr(entry.calibration, name, None) for entry in record.inputs)
            if is_as_used or value in (getattr(defaults, name), getattr(record.settings, name)):
                continue
            if found.has_only_folders:
                raise InputError(
                    f"{results.folder}: holds finished tracks, which the setting {name} cannot change. "
                    "Leave it out, or run on the original videos or tables."
                )
            findings.append(setting_not_applied(results.folder, name, flag(name)))
    return findings


def _with_later_stages(command: Command, settings: Settings, output: Output) -> tuple[Command, Settings]:
    """If the output folder holds tables of later stages, add those stages with their earlier settings."""
    if earlier := output.earlier:
        order = list(_GROUPS_ADDED_BY)
        for later in order[order.index(command) + 1 : order.index(earlier.command) + 1]:
            kept = values_of(settings_to_repeat(output.path, earlier), *_GROUPS_ADDED_BY[later])
            kept["names"] = ()  # The names of the classes are inherited later, together with the edits.
            command, settings = later, replace(settings, **kept)
    return command, settings


def _has_current_cells(found: Found, output: Output, settings: Settings) -> bool:
    """Whether the only input is the output folder itself, and a new analysis would give the same cells."""
    folder, record = output.path, output.earlier
    is_only_input = found.has_only_folders and len(found.inputs) == 1 and not found.failures
    if not (record and is_only_input and found.folders[0].folder.samefile(folder)):
        return False
    repeated = settings_to_repeat(folder, record)
    irrelevant = values_of(repeated, groups.ConditionSettings, groups.ReportSettings, groups.RunSettings)
    edits = [layout.EDITS] if (folder / layout.EDITS).exists() else []
    return (
        record == found.folders[0].record
        and (record.command, record.package_version) == ("run", __version__)
        and replace(settings, names=settings.names or repeated.names, **irrelevant) == repeated
        and set(changed_named_files(folder, record).values()) <= {"conditions"}
        # A track table with a column of conditions assigns them by the track ids from before any edit. After
        # edits, cells.csv may have other ids, so the analysis must be repeated.
        and not (edits and any(entry.parts for entry in record.inputs))
        and all(map(output.is_untouched, {*record.files, *edits} - {layout.REPORT, *layout.COMPARISON}))
    )


def _origin_of_conditions(found: Found, output: Output) -> str | None:
    """Where the conditions of the earlier results came from: the path of a table, or "folders".

    The result is None if the conditions came from neither, or if several results folders disagree.
    """
    # A condition that this call gives in a `Source` overrides the conditions of earlier results.
    if any(CONDITION in map(str.casefold, source.notes) for source in found.sources):
        return None
    folders = {results.folder: results.record for results in found.folders}
    if output.earlier and not folders:
        folders = {output.path: output.earlier}
    origins = {find_named_file(folder, record, "conditions") for folder, record in folders.items()}
    origin = origins.pop() if len(origins) == 1 else None
    # "folders" means the subfolders of the inputs' common parent, which changes when results are merged.
    return None if origin == NO_CONDITIONS or (origin == FROM_FOLDERS and len(folders) > 1) else origin


def _check_for_changes(
    results: Results, settings: Settings, rows: Rows | None, origin: str | None
) -> list[Finding]:
    """Warn of each file that has changed since these results were made, unless this run reads it again."""
    folder, record = results.folder, results.record
    is_given = rows is not None or settings.conditions not in (None, FROM_FOLDERS)
    findings = [one for one in check_inputs(folder, record) if not (is_given and is_about_conditions(one))]
    for path, name in changed_named_files(folder, record).items():
        # In a copied project the file exists twice. The user may have corrected one copy, while this run
        # reads the other.
        used, usual = getattr(settings, name), find_named_file(folder, record, name)
        is_inherited = name == "conditions" and not (is_given or used)
        is_ignored = origin != str(path) if is_inherited else used == usual != str(path)
        if is_ignored:
            findings.append(named_file_changed(path, flag(name)))
    return findings
