"""The files that a run was made from: where they are now, and whether they have changed.

run.json records where each file was, both relative to the results folder and as an absolute path, and
places.json adds any location that the user has given since. These are only hints, because projects are moved
and copied. A file at such a place is accepted only if its fingerprint, a hash of its content, is right.

A run on videos or tables reads them again whenever they have changed. A run on a results folder uses the
stored tracks, so it can only warn about the change. A missing file gets no warning, because recordings are
often archived once they have been tracked.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

from cellclassify.calibration import calibration_beside
from cellclassify.errors import InputError, warn
from cellclassify.files import atomic_path
from cellclassify.io.fingerprint import (
    fingerprint_files,
    fingerprint_table,
    fingerprint_video,
    has_fingerprint,
)
from cellclassify.io.source import Source, open_source
from cellclassify.io.video import Video
from cellclassify.naming import printable
from cellclassify.qc import Finding
from cellclassify.qc.messages.conditions import conditions_folders_outdated
from cellclassify.qc.messages.results import calibration_changed, input_changed, video_in_doubt
from cellclassify.results import layout
from cellclassify.results.formats import read_json, write_json
from cellclassify.results.record import InputRecord, NamedFile, RunRecord
from cellclassify.settings import Settings, named_files
from cellclassify.settings.groups import FROM_FOLDERS


@dataclass(frozen=True)
class _KnownPlaces:
    """The content of places.json."""

    places: dict[str, tuple[str, ...]] = field(default_factory=dict)  # The keys are sources.


def places_of(folder: Path, entries: Sequence[InputRecord]) -> dict[str, list[Path]]:
    """List where each source may be, likeliest first.

    First comes the place that the user has given, then the same path relative to the results folder, and then
    the place where the source was at the time of the run.
    """
    located, real_folder = _read_known_places(folder).places, folder.resolve()
    places = {}
    for entry in entries:
        hints = [*located.get(entry.source, ()), entry.relative_path or "", *entry.other_places]
        if Path(entry.source).is_absolute():
            hints.append(entry.source)
        if entry.kind == "video" and not entry.relative_path:
            hints.append(PurePosixPath(entry.source).name)
        distinct: dict[str, Path] = {}
        for hint in filter(None, hints):
            for start in (folder, real_folder):  # If the folder is a link, ".." can mean two places.
                place = _absolute_path(start, hint)
                distinct.setdefault(os.path.realpath(place), place)
        places[entry.source] = list(distinct.values())
    return places


def with_places(entry: InputRecord, places: Sequence[Path], folder: Path) -> InputRecord:
    """Record in the entry those `places` that exist, both as absolute paths and relative to `folder`."""
    present = list(filter(os.path.exists, places))
    if not present:  # If none exists, keep them all: the file may be on a drive that is not plugged in.
        present = list(places) if entry.relative_path else []
    relative = [path for place in present if (path := _relative_path(folder, place))]
    absolute = [text for place in present if (text := printable(place.as_posix())) != entry.source]
    return replace(entry, relative_path=next(iter(relative), None), other_places=(*relative[1:], *absolute))


def relocated(entries: Sequence[InputRecord], folder: Path, out: Path) -> tuple[InputRecord, ...]:
    """The entries of the results in `folder`, with their present places as seen from `out`."""
    places = places_of(folder, entries)
    return tuple(with_places(entry, places[entry.source], out) for entry in entries)


def remember_place(folder: Path, source: str, place: Path) -> None:
    """Note in places.json where a source is now."""
    place = Path(os.path.abspath(place))  # noqa: PTH100 (resolve() would rename symbolic links)
    hints = tuple(filter(None, [_relative_path(folder, place), printable(place.as_posix())]))
    with atomic_path(folder / layout.PLACES) as scratch:
        write_json(scratch, _KnownPlaces(_read_known_places(folder).places | {source: hints}))


def find_video(folder: Path, record: RunRecord, entry: InputRecord) -> Path:
    """Return the first of a source's places that holds the tracked video, or raise an InputError."""
    found: dict[Path, str] = {}
    refusals = []
    for place in filter(os.path.exists, places_of(folder, [entry])[entry.source]):
        try:
            with open_tracked(record, entry, place) as video:
                if entry.fingerprint:
                    return place
                found[place] = fingerprint_video(video)
        except InputError as error:
            refusals.append(error)
    if not found:
        raise refusals[0] if refusals else InputError(f"{entry.source}: cannot be found.")
    # Release 1.0 stored no fingerprints, so the video cannot be verified. Warn if the candidates differ from
    # each other, or if the video is newer than the results.
    first = next(iter(found))
    if len(set(found.values())) > 1:
        warn(video_in_doubt(entry.source, list(found)))
    elif first == Path(entry.source) and first.stat().st_mtime > (folder / layout.RECORD).stat().st_mtime:
        warn(video_in_doubt(entry.source))
    return first


def open_tracked(record: RunRecord, entry: InputRecord, data: Any) -> Video:
    """Open a path or an array as the run opened this source, and refuse any video but the one it tracked."""
    # The calibration may have come from a file that did not move along with the video.
    settings = replace(record.settings, fps=entry.calibration.fps, pixel_size=entry.calibration.pixel_size)
    video = open_source(data if isinstance(data, Source) else Source(data), settings)
    shape = tuple(entry.details.get("shape", video.shape))
    try:
        if video.shape != shape:
            words = "{0:,} frames of {2} x {1} px".format
            cause = f"has {words(*video.shape)}, but the tracked video had {words(*shape)}"
        elif entry.fingerprint and not has_fingerprint(video, entry.fingerprint):
            cause = "has the right size, but the tracked video had other content"
        else:
            return video
    except OSError as error:
        cause = f"cannot be read ({error.strerror})"
    video.close()
    raise InputError(f"{video.path}: {cause}. The tracks were made from {entry.source}.")


def with_named_files(record: RunRecord, folder: Path) -> RunRecord:
    """Record how to find, from a results folder, each file that the run's settings name."""
    files = {}
    for name, text in named_files(vars(record.settings)).items():
        if (path := Path(text)).is_file():
            files[name] = NamedFile(_relative_path(folder, path), fingerprint_files([path]))
        elif name in record.named_files:
            files[name] = record.named_files[name]
    return replace(record, named_files=files)


def settings_to_repeat(folder: Path, record: RunRecord) -> Settings:
    """The settings with which to repeat a run.

    Paths are updated to where the files are now. The settings `workers` and `scheduler` are cleared, and so
    is `conditions`, because a run finds the earlier conditions by itself.
    """
    found: dict[str, Any] = {name: find_named_file(folder, record, name) for name in ("classifier", "labels")}
    return replace(record.settings, **found, scheduler=None, workers=None, conditions=None)


def find_named_file(folder: Path, record: RunRecord, name: str) -> str | None:
    """The present path of the file that a setting names. If no file is found, the setting's value."""
    # Prefer an unchanged file, but accept a changed one, since the user may have corrected the labels or
    # trained the classifier again.
    has_changed = _candidates(folder, record, name)
    return (
        str(min(has_changed, key=has_changed.__getitem__)) if has_changed else getattr(record.settings, name)
    )


def changed_named_files(folder: Path, record: RunRecord) -> dict[Path, str]:
    """Map each classifier, labels or conditions file that has changed since the run to its setting."""
    return {
        path: name
        for name in record.named_files
        for path, has_changed in _candidates(folder, record, name).items()
        if has_changed
    }


def _candidates(folder: Path, record: RunRecord, name: str) -> dict[Path, bool]:
    """Find the files that a setting may refer to, likeliest first, and say whether each has changed."""
    known, recorded = record.named_files.get(name), getattr(record.settings, name, None)
    if not (known and recorded):
        return {}

    def has_changed(path: Path) -> bool:
        if not known.fingerprint:  # Release 1.0 stored no fingerprints.
            return False
        return not os.access(path, os.R_OK) or fingerprint_files([path]) != known.fingerprint

    beside = [_absolute_path(folder, known.relative_path)] if known.relative_path else []
    return {path: has_changed(path) for path in filter(os.path.isfile, [*beside, Path(recorded).absolute()])}


def _read_known_places(folder: Path) -> _KnownPlaces:
    """The content of the folder's places.json. It is empty if there is no such file, as is usual."""
    path = folder / layout.PLACES
    return read_json(path, _KnownPlaces) if path.exists() else _KnownPlaces()


def _relative_path(folder: Path, place: Path) -> str | None:
    """The relative path from a folder to a place."""
    with suppress(ValueError):  # No relative path leads from one Windows drive to another.
        return printable(Path(os.path.relpath(place, folder)).as_posix())
    return None


def _absolute_path(folder: Path, path: str) -> Path:
    """The inverse of `_relative_path`. An absolute path stays as it is."""
    return Path(os.path.abspath(folder / path))  # noqa: PTH100 (resolve() would rename symbolic links)


def check_inputs(folder: Path, record: RunRecord) -> list[Finding]:
    """Warn of inputs that have been replaced, recalibrated, or moved out of their condition's folder."""
    places, of_table = places_of(folder, record.inputs), cache(fingerprint_table)
    changed, recalibrated, gone = [], [], []
    for entry in record.inputs:
        place = next(filter(os.path.exists, places[entry.source]), None)
        if place is None:
            gone += [entry.source] if entry.relative_path else []
            continue
        with suppress(OSError):  # An unreadable file brings no warning, just like a missing one.
            is_table = entry.kind == "table"
            if entry.fingerprint and not (
                of_table(place) == entry.fingerprint if is_table else _is_tracked(record, entry, place)
            ):
                changed.append(entry.source)
            elif _is_recalibrated(entry, place):
                recalibrated.append(entry.source)
    found = {input_changed: changed, calibration_changed: recalibrated}
    findings = [word(sources) for word, sources in found.items() if sources]
    if gone and record.settings.conditions == FROM_FOLDERS:
        # A missing recording may have been moved to another condition's subfolder. But if the parent folder
        # of all conditions is gone too, the recordings were archived, and there is no warning.
        paths = [os.path.normpath(folder / one.relative_path) for one in record.inputs if one.relative_path]
        findings += [conditions_folders_outdated(gone)] if Path(os.path.commonpath(paths)).is_dir() else []
    return findings


def _is_tracked(record: RunRecord, entry: InputRecord, place: Path) -> bool:
    """Whether this is the video that was tracked. A single file is checked without opening it as a video."""
    if place.is_file() and not entry.other_files and fingerprint_files([place]) == entry.fingerprint:
        return True
    with suppress(InputError), open_tracked(record, entry, place):
        return True
    return False


def _is_recalibrated(entry: InputRecord, place: Path) -> bool:
    """Whether the input's calibration files would now overrule a value that the run used."""
    try:
        now, used = calibration_beside(place), entry.calibration
    except InputError:
        return True
    return any(
        getattr(now, name) not in (None, getattr(used, name))
        and not getattr(used, f"{name}_source").startswith("--")  # A flag overrules any file.
        for name in ("fps", "pixel_size")
    )
