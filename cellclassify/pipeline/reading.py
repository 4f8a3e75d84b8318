"""From one input to its measured tracks, and the entries that describe them in run.json.

A video is tracked and a table is read. The content is fingerprinted, and the files are checked again
afterwards, so a file that is still being recorded or copied is refused. This module also makes the cache key,
which covers everything that the tracks depend on. No edit is applied here.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from cellclassify.calibration import calibration_beside, override_with_flags
from cellclassify.errors import InputError
from cellclassify.io.fingerprint import WHOLE_BYTES, files_of_table, fingerprint_table, fingerprint_video
from cellclassify.io.source import Source, open_source, settings_for
from cellclassify.io.stores import is_store
from cellclassify.io.video import PICTURE_SUFFIXES, Video
from cellclassify.naming import printable
from cellclassify.pipeline.cache import Described, rename
from cellclassify.progress import Progress, ignore_progress
from cellclassify.recording import Recording
from cellclassify.results.record import describe
from cellclassify.settings import Settings, values_of
from cellclassify.settings.groups import TableSettings, TrackingSettings, VideoSettings
from cellclassify.version import __version__


class Reading(NamedTuple):
    """The recordings of a source with their entries."""

    recordings: list[Described]
    cache_key: str


def read_source(
    source: Source, settings: Settings, cores: int = 1, progress: Progress = ignore_progress
) -> Reading:
    """Track a video or read a table. Raises InputError if it changes meanwhile."""
    path, fingerprint, cache_key, other_files = source.path, "", "", tuple[str, ...]()
    recordings: list[Recording]
    if source.kind == "video":
        from cellclassify.tracking import track_video

        # The full list of a video's files is known only once it is open. The file that the user named is
        # checked separately, so that a change during opening is noticed too.
        named = [path] if path and path.is_file() else []
        with (
            _unchanged(source, lambda: _file_states(named)),
            open_source(source, settings) as video,
            _unchanged(source, lambda: _file_states(video.files)),
            _unchanged(source, lambda: fingerprint_video(video)) as fingerprint,
        ):
            cache_key = _key_of_video(video, settings, fingerprint) if isinstance(source.data, Path) else ""
            recordings = [track_video(video, settings, source=source.name, workers=cores, progress=progress)]
        other_files = _other_files(path, video) if path else ()
    else:
        from cellclassify.io.tables import read_table, recordings_from_frame

        if path is None:
            recordings = recordings_from_frame(source.data, settings_for(source, settings), source.name)
        else:
            with _unchanged(source, lambda: _file_states(files_of_table(path))):
                # Read the table before hashing it. Reading refuses a huge file that is not a table after its
                # first bytes, whereas hashing would go through all of it.
                recordings = read_table(path, settings_for(source, settings))
                cache_key = _key_of_table(source, settings, fingerprint := fingerprint_table(path))
    described = []
    for recording in recordings:
        entry = describe(recording, source.kind or "table")
        entry = replace(entry, fingerprint=fingerprint, other_files=other_files)
        described.append((rename(entry, path.as_posix(), source.name) if path else entry, recording))
    return Reading(described, cache_key)


def cache_key_of(source: Source, settings: Settings) -> str:
    """Hash everything that a source's tracks depend on. The source's location is not included.

    The key is empty for data in memory, because checking an array for changes would mean reading all of it.
    It is empty too if the source cannot be opened, and the error is then reported when the source is read.
    """
    with suppress(InputError, OSError):
        if isinstance(source.data, Path) and source.kind == "video":
            with open_source(source, settings) as video:
                return _key_of_video(video, settings, fingerprint_video(video))
        if isinstance(source.data, Path):
            from cellclassify.io.tables import is_track_table

            # A huge file that is no table must not be hashed before it is refused.
            if source.data.stat().st_size <= WHOLE_BYTES or is_track_table(source.data, settings):
                return _key_of_table(source, settings, fingerprint_table(source.data))
    return ""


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
    stamps = sum(file.stat().st_size for file in video.files) > WHOLE_BYTES and _file_states(video.files)
    ticks, chosen = (
        hashlib.sha256(video.ticks.tobytes()),
        values_of(settings, VideoSettings, TrackingSettings),
    )
    return _digest(fingerprint, stamps, video.calibration, ticks.hexdigest(), chosen)


def _key_of_table(source: Source, settings: Settings, fingerprint: str) -> str:
    """`cache_key_of` for a table. It covers --observable, with which a table needs no column x."""
    given = override_with_flags(calibration_beside(source.data), settings_for(source, settings))
    chosen = values_of(settings, TableSettings)
    return _digest(fingerprint, source.data.suffix.lower(), given, chosen, settings.observable)


def _digest(*parts: object) -> str:
    """A hash of these values and of the release number, since another release may give other tracks."""
    return hashlib.sha256(ascii((__version__, *parts)).encode()).hexdigest()


def _file_states(files: Sequence[Path]) -> str:
    """Each file's size and modification time. The time is rounded to microseconds, which most disks keep."""
    return ascii([(status.st_size, status.st_mtime_ns // 1000) for status in map(Path.stat, files)])
