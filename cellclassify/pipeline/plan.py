"""Which settings and edits a run goes by, where results that are already there have a say."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cellclassify.errors import InputError
from cellclassify.qc import Finding
from cellclassify.results.edits import Edit, NameClasses, edited_sources, given_names
from cellclassify.results.history import inherit_edits
from cellclassify.results.output import Output
from cellclassify.results.places import settings_to_repeat
from cellclassify.results.reader import Results
from cellclassify.results.record import Command, InputRecord, RunRecord
from cellclassify.settings import READING_GROUPS, Settings, values_of
from cellclassify.settings.analysis import AnalysisSettings
from cellclassify.settings.classes import ClassSettings
from cellclassify.settings.declare import flag
from cellclassify.settings.orientation import OrientationSettings

_GROUPS_ADDED_BY: dict[Command, tuple[type, ...]] = {
    "track": (),
    "orientation": (OrientationSettings,),
    "run": (AnalysisSettings, ClassSettings),
}


def keep_later_stages(
    command: Command, settings: Settings, out: Path, earlier: RunRecord
) -> tuple[Command, Settings]:
    """`track` or `orientation` into a run's folder brings its classes up to date instead of removing them."""
    commands = list(_GROUPS_ADDED_BY)
    for later in commands[commands.index(command) + 1 : commands.index(earlier.command) + 1]:
        command = later
        settings = replace(settings, **values_of(settings_to_repeat(out, earlier), *_GROUPS_ADDED_BY[later]))
    return command, settings


def keep_finished_tracks(settings: Settings, folders: Sequence[Results], are_all: bool) -> list[Finding]:
    """No setting can change a results folder's tracks: an error if these `are_all` inputs, else a warning."""
    notices = []
    for results in folders:
        for name in _conflicting_settings(settings, results.record):
            cause = f"{results.folder}: holds finished tracks, which the setting {name} cannot change."
            if are_all:
                raise InputError(f"{cause} Leave it out, or run on the original videos or tables.")
            text = f"{cause} {flag(name)} was applied to the other inputs only."
            notices.append(Finding("setting_not_applied", text))
    return notices


def _conflicting_settings(settings: Settings, record: RunRecord) -> list[str]:
    """The settings that ask for other tracks than those of this run."""
    stored, defaults = values_of(record.settings, *READING_GROUPS), values_of(Settings(), *READING_GROUPS)
    return [
        name
        for name, value in values_of(settings, *READING_GROUPS).items()
        if value not in (defaults[name], stored[name])
        and not all(value == getattr(entry.calibration, name, None) for entry in record.inputs)
    ]


def settle_edits(
    names: tuple[str, ...],
    given: Sequence[Edit] | None,
    measured: Sequence[InputRecord],
    output: Output,
    folders: Sequence[Results],
) -> tuple[tuple[str, ...], list[Edit]]:
    """The names to record as the setting, and the edits: those `given`, or else those of the folders."""
    earlier = output.earlier_record()
    records = [results.record for results in folders]
    places = [output.path, *(results.folder for results in folders)]
    if earlier and any(map(earlier.includes, measured)):
        records.insert(0, earlier)
    elif earlier and given is None and not edited_sources(inherit_edits([output.path], measured)):
        places.remove(output.path)  # the names of classes do not pass to an unrelated sample
    edits = inherit_edits(places, measured) if given is None else list(given)
    return _settle_names(names, edits, [one.settings.names for one in records if one.settings.names])


def _settle_names(
    names: tuple[str, ...], edits: list[Edit], recorded: Sequence[tuple[str, ...]]
) -> tuple[tuple[str, ...], list[Edit]]:
    """The user's latest word names the classes, and names stay when the setting is left out.

    A naming among the edits is later than the setting that was recorded beside it. So only a setting that is
    new can follow it, as one more edit.
    """
    if not names:
        return next(iter(recorded), ()), edits
    is_later = names not in recorded and given_names(edits) not in (None, names)
    return names, [*edits, NameClasses(names)] if is_later else edits


def note_overruled_names(names: tuple[str, ...], edits: Sequence[Edit]) -> list[Finding]:
    """A warning if the setting asks for names that have since been replaced."""
    if not names or (saved := given_names(edits)) in (None, names):
        return []
    text = (
        f"--names: {','.join(names)} was not used, because the classes have since been renamed to "
        f"{','.join(saved or ())!r}. To go back, undo that in the viewer."
    )
    return [Finding("names_overruled", text)]
