"""Other conditions for finished results. They change no cell's measures, so nothing is analysed again."""

import shutil
from dataclasses import fields, replace
from pathlib import Path

from cellclassify.errors import InputError
from cellclassify.pipeline.conditions import Rows, part_of_tracks, rows_of, settle_conditions
from cellclassify.pipeline.reporting import write_report
from cellclassify.progress import Progress
from cellclassify.results import layout
from cellclassify.results.output import digest_of, open_output
from cellclassify.results.places import describe_named_files
from cellclassify.results.reader import Results
from cellclassify.settings import READING_GROUPS, Settings, values_of, with_absolute_paths
from cellclassify.settings.conditions import ConditionSettings
from cellclassify.settings.running import ReportSettings, RunSettings
from cellclassify.stats import is_about_conditions
from cellclassify.version import __version__

_OF_COMPARISON = (ConditionSettings, ReportSettings, RunSettings)
_REWRITTEN = (layout.CELLS, layout.REPORT, *layout.COMPARISON)


def is_up_to_date(results: Results, out: Path) -> bool:
    """Whether `out` is this folder, with cells that this release has analysed and that nobody has changed."""
    record, folder = results.record, results.folder
    files = record.files | {layout.EDITS: record.files.get(layout.EDITS, "")}
    return (
        out.resolve() == folder.resolve()
        and record.analysis is not None
        and record.package_version == __version__
        # A table's parts list their tracks by measured id, which edits may have changed in cells.csv.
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
    own, defaults = results.record.settings, Settings()
    idle, reading = values_of(own, *_OF_COMPARISON), values_of(own, *READING_GROUPS)
    is_asked = bool(settings.conditions or settings.control)
    return (
        is_asked
        and not (settings.classifier or settings.labels)
        and all(
            getattr(settings, name) == getattr(own, name)
            or (name in (*reading, "names") and getattr(settings, name) == getattr(defaults, name))
            for name in (field.name for field in fields(settings))
            if name not in idle
        )
    )


def recompare(results: Results, settings: Settings, rows: Rows | None, progress: Progress) -> Results:
    """Update a folder that `is_up_to_date`. Given `rows` take the place of the setting's table."""
    from cellclassify.pipeline.comparison import write_comparison

    earlier, folder = results.record, results.folder
    settings = with_absolute_paths(settings)
    rows = rows_of(settings) if rows is None else rows
    with open_output(folder) as output:
        if output.earlier_record() != earlier:
            raise InputError(f"{folder}: has just been rewritten by another run. Repeat the command.")
        output.refuse_to_overwrite(_REWRITTEN)
        record = replace(
            earlier,
            settings=replace(earlier.settings, **values_of(settings, *_OF_COMPARISON)),
            warnings=tuple(warning for warning in earlier.warnings if not is_about_conditions(warning)),
            failures=tuple(one for one in earlier.failures if not one.source.endswith(layout.REPORT)),
            named_files=earlier.named_files
            | describe_named_files(Settings(conditions=settings.conditions), folder),
            files={},
        )
        record = settle_conditions(record, rows, [earlier])
        progress("Comparing conditions", 0, 1)
        for name in earlier.files.keys() - set(_REWRITTEN):
            shutil.copyfile(folder / name, output.draft / name)
        parts = {entry.source: part_of_tracks(entry) for entry in record.inputs}
        tables = results.cells, results.features, results.curves
        record = write_comparison(output.draft, record, parts, *tables)
        if settings.report:
            record = write_report(output, record, results.find_video, None, progress)
        output.publish(record)
        return Results(folder)
