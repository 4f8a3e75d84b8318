"""What a run owes to the results that are already there: their edits, their classes and their settings."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import msgspec

from cellclassify.errors import InputError
from cellclassify.pipeline.cache import Stored
from cellclassify.pipeline.discover import Input
from cellclassify.results import layout
from cellclassify.results.edits import (
    EditLog,
    NameClasses,
    edited_sources,
    given_names,
    identify_tracks,
    read_edit_log,
)
from cellclassify.results.reader import Results
from cellclassify.results.record import Command, Failure, RunRecord
from cellclassify.settings import Settings, values_of
from cellclassify.settings.analysis import AnalysisSettings
from cellclassify.settings.classes import ClassSettings
from cellclassify.settings.orientation import OrientationSettings
from cellclassify.settings.tables import TableSettings
from cellclassify.settings.tracking import TrackingSettings
from cellclassify.settings.video import VideoSettings

_GROUPS_ADDED_BY: dict[Command, tuple[type, ...]] = {
    "track": (),
    "orientation": (OrientationSettings,),
    "run": (AnalysisSettings, ClassSettings),
}


def keep_later_stages(
    command: Command, settings: Settings, earlier: RunRecord | None
) -> tuple[Command, Settings]:
    """`track` or `orientation` into a run's folder brings its classes up to date instead of removing them."""
    commands = list(_GROUPS_ADDED_BY)
    if earlier is None:
        return command, settings
    for later in commands[commands.index(command) + 1 : commands.index(earlier.command) + 1]:
        command = later
        settings = dataclasses.replace(settings, **values_of(earlier.settings, *_GROUPS_ADDED_BY[later]))
    return command, settings


def inherit_reading(inputs: Sequence[Input], settings: Settings) -> Settings:
    """A results folder's tracks are finished, so the settings that made them are the ones to record."""
    folders = [item.path for item in inputs if item.kind == "results"]
    if not folders or len(folders) < len(inputs):
        return settings
    groups = (VideoSettings, TrackingSettings, TableSettings)
    stored: dict[str, Any] = values_of(Results(folders[0]).record.settings, *groups)
    defaults = values_of(Settings(), *groups)
    for name, value in values_of(settings, *groups).items():
        if value not in (defaults[name], stored[name]):
            raise InputError(
                f"{folders[0]}: holds finished tracks, which the setting {name} cannot change. "
                "Leave it out, or run on the original videos or tables."
            )
    return dataclasses.replace(settings, **stored)


def inherit_failures(inputs: Sequence[Input], stored: Sequence[Stored]) -> list[Failure]:
    """What was missing from a results folder is missing from whatever is made of it."""
    present = {recording.entry.source for recording in stored}
    return [
        failure
        for item in inputs
        if item.kind == "results"
        for failure in Results(item.path).record.failures
        if failure.source not in present and not failure.source.endswith(layout.REPORT)
    ]


def inherit_edits(inputs: Sequence[Input], out: Path, settings: Settings) -> EditLog:
    """The output folder's own edits or else those of the input folders, and after them any new --names."""
    own = read_edit_log(out)
    logs = [read_edit_log(item.path) for item in inputs if item.kind == "results"]
    brought = EditLog(
        tuple(edit for log in logs for edit in log.edits),
        {source: digest for log in logs for source, digest in log.made_on.items()},
    )
    if own.edits and brought.edits[: len(own.edits)] != own.edits[: len(brought.edits)]:
        raise InputError(
            f"{out / layout.EDITS}: holds other edits than the input folder. Use another folder."
        )
    log = max(own, brought, key=lambda log: len(log.edits))
    if settings.names and given_names(log.edits) not in (None, settings.names):
        return dataclasses.replace(log, edits=(*log.edits, NameClasses(settings.names)))
    return log


def anchor_edits(log: EditLog, stored: Sequence[Stored], out: Path) -> EditLog:
    """Note which tracks the edits refer to, and refuse to carry older edits over to different ones."""
    by_source = {recording.entry.source: recording for recording in stored}
    new_names, made_on = {}, {}
    for source in edited_sources(log.edits):
        # After a move to another folder, the same tracks come under another path.
        namesakes = [other for other in by_source if PurePosixPath(other).name == PurePosixPath(source).name]
        now = {
            other: identify_tracks(by_source[other].load())
            for other in ([source] if source in by_source else namesakes)
        }
        same = [other for other, digest in now.items() if digest == log.made_on.get(source, now.get(source))]
        if len(same) != 1:
            raise InputError(
                f"{out / layout.EDITS}: holds your edits to tracks of {source}, which this run would "
                f"{'change' if now else 'leave out'}. Give the results folder itself as the input, or use "
                "another folder, or delete that file to drop the edits."
            )
        new_names[source], made_on[same[0]] = same[0], now[same[0]]
    edits = [
        edit
        if isinstance(edit, NameClasses)
        else msgspec.structs.replace(edit, source=new_names[edit.source])
        for edit in log.edits
    ]
    return EditLog(tuple(edits), made_on)
