"""The cache of tracks, which lies in a hidden folder inside the results folder.

Tracking is the slow stage, so the tracks of each source (a video or a table) are kept in a zip archive. The
archive also holds a key, which is a hash of the source's content and of every setting that the tracks depend
on. A rerun skips any source whose key is unchanged. The later stages read their tracks from the cache too, so
a long run needs only one recording in memory at a time. The archive is not compressed, so that a long
recording can be memory-mapped straight from it.
"""

import hashlib
import mmap
import zipfile
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import IO, TypeAlias

import msgspec
import numpy as np

from cellclassify import spool
from cellclassify.calibration import calibration_beside, override_with_flags
from cellclassify.errors import InputError
from cellclassify.files import atomic_path
from cellclassify.io.fingerprint import WHOLE_BYTES, fingerprint_table, fingerprint_video
from cellclassify.io.source import Source, open_source, settings_for
from cellclassify.io.video import Video
from cellclassify.naming import printable
from cellclassify.qc import Finding, code_of
from cellclassify.recording import Columns, Recording
from cellclassify.results.edit_history import digest_tracks
from cellclassify.results.edits import Edit, apply_edits
from cellclassify.results.formats import to_builtins
from cellclassify.results.record import InputRecord, describe_rows, with_codes
from cellclassify.settings import Settings, values_of
from cellclassify.settings.groups import TableSettings, TrackingSettings, VideoSettings
from cellclassify.version import __version__

Described: TypeAlias = tuple[InputRecord, Recording]  # This is a recording with its entry for run.json.
_ColumnOffsets: TypeAlias = dict[str, tuple[str, int]]  # This gives each column's numpy type and its offset.

_DAMAGE = (OSError, KeyError, EOFError, zipfile.BadZipFile, msgspec.MsgspecError)


@dataclass(frozen=True)
class Stored:
    """One recording, whose tracks are loaded only when they are needed, and the user's edits of it."""

    entry: InputRecord  # This entry for run.json describes the tracks before any edit.
    read_columns: Callable[[], Columns]
    edits: Sequence[Edit] = ()

    def load(self) -> tuple[Recording, set[int]]:
        """Return the edited recording, and the ids of its excluded tracks."""
        return apply_edits(self.entry.recording(self.read_columns()), self.edits)

    def describe(self) -> InputRecord:
        """The entry for run.json, with the counts and columns that the edited tracks have."""
        return replace(self.entry, **describe_rows(self.load()[0].tracks)) if self.edits else self.entry


@dataclass(frozen=True)
class _Contents:
    """The index of an archive."""

    key: str
    name: str  # This is the name of the source, as it appears in the stored records and warnings.
    recordings: list[tuple[InputRecord, _ColumnOffsets]]
    codes: dict[str, str]  # This gives the code of each warning's text.

    def as_stored(self, archive: Path, name: str) -> list[Stored]:
        """The archive's recordings, for a source that now has this name."""
        stored = []
        for entry, offsets in self.recordings:
            entry = rename(replace(entry, warnings=with_codes(entry.warnings, self.codes)), self.name, name)
            stored.append(Stored(entry, partial(_unpack, archive, offsets, entry.n_rows)))
        return stored


class Cache:
    """A folder with one archive for each source. `names` are the names of this run's sources."""

    def __init__(self, folder: Path, names: Collection[str]) -> None:
        self._folder, self._names = folder.absolute(), names
        for leftover in folder.glob(".partial-*"):
            leftover.unlink()

    def find(self, source: Source, settings: Settings) -> list[Stored] | None:
        """Return a source's recordings, or None if they are missing, outdated or damaged."""
        path = self._archive(source.name)
        # Making the key means opening the source, so that is done only if some archive could match.
        if not (path.exists() or self._orphans) or not (key := _cache_key(source, settings)):
            return None
        if not (contents := _read_contents(path, key)) and key in self._orphans:
            contents = _read_contents(self._orphans.pop(key).replace(path), key)
        return contents.as_stored(path, source.name) if contents else None

    def keep(self, name: str, key: str, recordings: Iterable[Described]) -> list[Stored]:
        """Store a source's recordings. If `key` is empty, later runs cannot reuse them."""
        path, kept = self._archive(name), []
        # Checksums reveal what a power cut has damaged, so there is no need to wait for the disk.
        with (
            atomic_path(path, durable=False) as scratch,
            scratch.open("wb") as file,
            zipfile.ZipFile(file, "w") as archive,
        ):
            with archive.open("tracks", "w", force_zip64=True) as member:
                for entry, one in recordings:
                    entry = replace(entry, **describe_rows(one.tracks), tracks_digest=digest_tracks(one))
                    kept.append((entry, _pack(one.tracks, member, file.tell)))
            codes = {str(warning): code_of(warning) for entry, _ in kept for warning in entry.warnings}
            contents = _Contents(key, name, kept, codes)
            archive.writestr("contents", msgspec.json.encode(to_builtins(contents)))
        return contents.as_stored(path, name)

    @cached_property
    def _orphans(self) -> dict[str, Path]:
        """Map cache keys to the archives whose sources are not in this run, and may have been moved."""
        others = sorted(set(self._folder.glob("*.zip")) - set(map(self._archive, self._names)))
        return {found.key: path for path in others if (found := _read_contents(path)) and found.key}

    def _archive(self, name: str) -> Path:
        return self._folder / f"{hashlib.sha256(name.encode()).hexdigest()[:32]}.zip"


def rename(entry: InputRecord, old: str, new: str) -> InputRecord:
    """Rename an entry's source, both in the entry and at the start of its warnings."""

    def renamed(text: str) -> str:
        for form in map(printable, (old, str(Path(old)))):  # Windows prints paths with backslashes.
            if text.startswith(form) and text[len(form) : len(form) + 1] in ("", ":", "#", " "):
                return new + text[len(form) :]
        return text

    warnings = tuple(Finding(code_of(warning), renamed(warning)) for warning in entry.warnings)
    return entry if old == new else replace(entry, source=renamed(entry.source), warnings=warnings)


def _pack(tracks: Columns, member: IO[bytes], position: Callable[[], int]) -> _ColumnOffsets:
    """Write the bytes of one column after another. Each is aligned to 8 bytes, so that it can be mapped."""
    offsets = {}
    for name, column in tracks.items():
        column = column.view(np.uint8) if column.dtype == bool else column  # Store 0 and 1, as in tracks.csv.
        member.write(bytes(-position() % 8))
        offsets[name] = column.dtype.str, position()
        member.writelines(block.tobytes() for block in spool.blocks_of(column))
    return offsets


def _unpack(archive: Path, offsets: _ColumnOffsets, n_rows: int) -> Columns:
    """Map the columns that `_pack` wrote."""
    with archive.open("rb") as file:
        mapped = spool.map_file(file, mmap.ACCESS_COPY)
    tracks = {name: np.frombuffer(mapped, kind, n_rows, offset) for name, (kind, offset) in offsets.items()}
    # Short columns are copied, so that the archive can be closed. Thousands of archives cannot all stay open.
    return tracks if n_rows > spool.MOST_ROWS else {name: column.copy() for name, column in tracks.items()}


def _read_contents(path: Path, key: str | None = None) -> _Contents | None:
    """The index of an archive. If a `key` is given, the archive must have that key and be whole."""
    try:
        with zipfile.ZipFile(path) as archive:
            contents = msgspec.json.decode(archive.read("contents"), type=_Contents)
            return contents if key is None or (contents.key == key and archive.testzip() is None) else None
    except _DAMAGE:
        return None


def _cache_key(source: Source, settings: Settings) -> str:
    """Hash everything that a source's tracks depend on. The source's location is not included.

    The key is empty for data in memory, because checking an array for changes would mean reading all of it.
    It is empty too if the source cannot be opened, and the error is then reported when the source is read.
    """
    with suppress(InputError, OSError):
        if isinstance(source.data, Path) and source.kind == "video":
            with open_source(source, settings) as video:
                return key_of_video(video, settings, fingerprint_video(video))
        if isinstance(source.data, Path):
            from cellclassify.io.tables import is_track_table

            # Hashing a huge file is slow, so first check that it is a track table at all.
            if source.data.stat().st_size <= WHOLE_BYTES or is_track_table(source.data, settings):
                return key_of_table(source, settings, fingerprint_table(source.data))
    return ""


def key_of_video(video: Video, settings: Settings, fingerprint: str) -> str:
    """The cache key of an open video."""
    # Only parts of a large file are hashed. Its modification time is added to catch changes in the rest.
    stamps = sum(file.stat().st_size for file in video.files) > WHOLE_BYTES and file_states(video.files)
    ticks = hashlib.sha256(video.ticks.tobytes()).hexdigest()
    chosen = values_of(settings, VideoSettings, TrackingSettings)
    return _digest(fingerprint, stamps, video.calibration, ticks, chosen)


def key_of_table(source: Source, settings: Settings, fingerprint: str) -> str:
    """The cache key of a table. It includes --observable, which decides whether a column x is required."""
    given = override_with_flags(calibration_beside(source.data), settings_for(source, settings))
    chosen = values_of(settings, TableSettings)
    return _digest(fingerprint, source.data.suffix.lower(), given, chosen, settings.observable)


def _digest(*parts: object) -> str:
    """A hash of these values and of the release number, since another release may give other tracks."""
    return hashlib.sha256(ascii((__version__, *parts)).encode()).hexdigest()


def file_states(files: Sequence[Path]) -> str:
    """Each file's size and modification time. Times are cut to microseconds, as disks differ in precision."""
    return ascii([(status.st_size, status.st_mtime_ns // 1000) for status in map(Path.stat, files)])
