"""From one input to its measured tracks, and the entries that describe them in run.json.

A video is tracked and a table is read. The content is fingerprinted, and the files are checked again
afterwards, so a file that is still being recorded or copied is refused. This module also makes the cache key,
which covers everything that the tracks depend on. No edit is applied here.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

from cellclassify.calibration import Calibration, override_calibration
from cellclassify.errors import InputError
from cellclassify.io.fingerprint import WHOLE_BYTES, files_of_table, fingerprint_table, fingerprint_video
from cellclassify.io.source import Source, open_source, settings_for
from cellclassify.io.stores import is_store
from cellclassify.io.video import Video
from cellclassify.io.video.formats.picture import PICTURE_SUFFIXES
from cellclassify.naming import printable
from cellclassify.pipeline.cache import rename
from cellclassify.progress import Progress, ignore_progress
from cellclassify.qc.messages.results import excluded_left_out
from cellclassify.recording import Recording
from cellclassify.results.edits.history import digest_tracks
from cellclassify.results.edits.tracks import as_measured, without_marks, without_tracks
from cellclassify.results.reader import Results, read_recordings
from cellclassify.results.record import InputRecord, describe, describe_rows
from cellclassify.settings import Settings, values_of
from cellclassify.settings.groups import TableSettings, TrackingSettings, VideoSettings
from cellclassify.version import __version__

Described: TypeAlias = tuple[InputRecord, Recording]


@dataclass(frozen=True)
class Reading:
    """The recordings of a source, and the evidence of what was read."""

    recordings: list[Recording]
    named: str  # The recordings and their warnings call the source by this name.
    fingerprint: str = ""  # It identifies the source's content.
    cache_key: str = ""  # See `cache_key_of`.
    other_files: tuple[str, ...] = ()  # These were read too. Their paths start at the source's folder.


def read_source(
    source: Source, settings: Settings, cores: int = 1, progress: Progress = ignore_progress
) -> Reading:
    """Track a video or read a table. Raises InputError if it changes meanwhile."""
    if source.kind == "video":
        return _track(source, settings, cores, progress)

    from cellclassify.io.tables import read_table, recordings_from_frame
    from cellclassify.io.tables.read import refuse_early

    if source.path is None:
        recordings = recordings_from_frame(source.data, settings_for(source, settings), source.name)
        return Reading(recordings, source.name)
    refuse_early(source.path, settings)
    files = files_of_table(source.path)
    with _unchanged(source, lambda: _stamps(files)):
        fingerprint = fingerprint_table(source.path)
        cache_key = _key_of_table(source, settings, fingerprint)
        recordings = read_table(source.path, settings_for(source, settings))
    return Reading(recordings, source.path.as_posix(), fingerprint, cache_key)


def cache_key_of(source: Source, settings: Settings) -> str:
    """A digest of everything that a source's tracks depend on. Its location is not part of that.

    The key is empty for data in memory, because only reading all of it could show that it is unchanged.
    """
    if not isinstance(source.data, Path):
        return ""
    if source.kind == "table":
        from cellclassify.io.tables.read import refuse_early

        refuse_early(source.data, settings)
        return _key_of_table(source, settings, fingerprint_table(source.data))
    with open_source(source, settings) as video:
        return _key_of_video(video, settings, fingerprint_video(video))


def _track(source: Source, settings: Settings, cores: int, progress: Progress) -> Reading:
    """Track a video, and make sure that none of its files has changed meanwhile."""
    from cellclassify.tracking import track_video

    # Which files make up a video is known only once it is open, so the named one is watched from before.
    named = [source.path] if source.path and source.path.is_file() else []
    with (
        _unchanged(source, lambda: _stamps(named)),
        open_source(source, settings) as video,
        _unchanged(source, lambda: _stamps(video.files)),
        _unchanged(source, lambda: fingerprint_video(video)) as fingerprint,
    ):
        cache_key = _key_of_video(video, settings, fingerprint) if isinstance(source.data, Path) else ""
        recording = track_video(video, settings, source=source.name, workers=cores, progress=progress)
    if source.path is None:
        return Reading([recording], source.name, fingerprint)
    return Reading(
        [recording], source.path.as_posix(), fingerprint, cache_key, _other_files(source.path, video)
    )


def _other_files(path: Path, video: Video) -> tuple[str, ...]:
    """A video's further files, such as later parts and headers, but not the frames of a folder."""
    is_one_store = is_store(path)
    return tuple(
        printable(file.relative_to(path.parent).as_posix())
        for file in video.files
        if file != path
        and file.is_relative_to(path.parent)
        and not (file.is_relative_to(path) and (is_one_store or file.suffix.lower() in PICTURE_SUFFIXES))
    )


@contextmanager
def _unchanged(source: Source, observe: Callable[[], str]) -> Iterator[str]:
    """Yield what `observe` returns, and raise if it returns something else after the block."""

    def check() -> None:
        with suppress(OSError):
            if observe() == before:
                return
        raise InputError(
            f"{source.name}: changed while it was read. Wait until it is no longer being recorded or "
            "copied, and repeat the command."
        ) from None

    before = observe()
    try:
        yield before
    except Exception:
        check()  # If the file has changed, that explains the error best.
        raise
    check()


def _key_of_video(video: Video, settings: Settings, fingerprint: str) -> str:
    """`cache_key_of` for an open video."""
    # Only samples of a large file are hashed, so its modification time has to show any other change.
    # Moving a file keeps that time.
    is_sampled = sum(file.stat().st_size for file in video.files) > WHOLE_BYTES
    return _digest(
        fingerprint,
        is_sampled and _stamps(video.files),
        video.calibration,
        hashlib.sha256(video.ticks.tobytes()).hexdigest(),
        values_of(settings, VideoSettings, TrackingSettings),
    )


def _key_of_table(source: Source, settings: Settings, fingerprint: str) -> str:
    """`cache_key_of` for a table with this fingerprint."""
    return _digest(
        fingerprint,
        source.data.suffix.lower(),
        override_calibration(Calibration(), source.data, settings_for(source, settings)),
        values_of(settings, TableSettings),
        bool(settings.observable),  # This decides whether the table needs a column x.
    )


def _digest(*parts: object) -> str:
    """A digest of these values and of the release number, since another release may give other tracks."""
    return hashlib.sha256(ascii((__version__, *parts)).encode()).hexdigest()


def _stamps(files: Sequence[Path]) -> str:
    """Each file's size and modification time. Microseconds survive a move between most disks."""
    return ascii([(status.st_size, status.st_mtime_ns // 1000) for status in map(Path.stat, files)])


@dataclass(frozen=True)
class Measured:
    """The recordings of a source with their entries, ready for the cache."""

    recordings: list[Described]
    cache_key: str


def read_measured(source: Source, settings: Settings, cores: int, progress: Progress) -> Measured:
    """Track or read a source."""
    reading = read_source(source, settings, cores, progress)
    described = []
    for recording in map(_without_edit_marks, reading.recordings):
        entry = rename(describe(recording, source.kind or "table"), reading.named, source.name)
        entry = replace(
            entry,
            fingerprint=reading.fingerprint,
            other_files=reading.other_files,
            tracks_digest=digest_tracks(recording),
        )
        described.append((entry, recording))
    return Measured(described, reading.cache_key)


def measured_in(results: Results) -> Iterator[Described]:
    """Yield a results folder's tracks as they were before any edit, one recording at a time."""
    changes: list[str] = []
    for entry, shown in read_recordings(results, changes.append):
        measured = as_measured(shown)
        entry = replace(entry, **describe_rows(measured.tracks), tracks_digest=digest_tracks(measured))
        # A warning about a changed tracks.csv goes into the entry, so that every later run repeats it.
        yield replace(entry, warnings=(*entry.warnings, *changes)), measured
        changes.clear()


def _without_edit_marks(recording: Recording) -> Recording:
    """Take a table's edited ids as the measured ones, and drop the tracks that it marks as excluded.

    A table that was saved after edits comes without their list, so they cannot be undone.
    """
    recording, excluded = without_marks(recording)
    if not excluded:
        return recording
    finding = excluded_left_out(recording.source, len(excluded))
    return replace(without_tracks(recording, excluded), warnings=(*recording.warnings, finding))
