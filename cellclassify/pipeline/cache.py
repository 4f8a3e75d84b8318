"""The cache of measured tracks, inside the results folder.

Tracking is the slow stage, so each source's tracks are kept in a zip archive, together with a key that covers
the source's content and every setting that the tracks depend on. A rerun skips any source whose key is
unchanged. The later stages read their tracks from here too, so a long run needs only one recording in memory
at a time. The archive is not compressed, so that a long recording can be mapped straight from it.
"""

import hashlib
import mmap
import zipfile
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import IO, TypeAlias

import msgspec
import numpy as np

from cellclassify import spool
from cellclassify.files import atomic_path
from cellclassify.naming import printable
from cellclassify.qc import Finding, code_of
from cellclassify.recording import Columns, Recording
from cellclassify.results.edits.history import digest_tracks
from cellclassify.results.edits.kinds import Edit
from cellclassify.results.edits.tracks import apply_edits
from cellclassify.results.formats import to_builtins
from cellclassify.results.record import InputRecord, describe_rows, with_codes

Described: TypeAlias = tuple[InputRecord, Recording]
_ColumnOffsets: TypeAlias = dict[str, tuple[str, int]]  # This gives each column's numpy type and its offset.

_DAMAGE = (OSError, KeyError, EOFError, zipfile.BadZipFile, msgspec.MsgspecError)


@dataclass(frozen=True)
class Stored:
    """One recording in the cache, and the user's edits of it."""

    entry: InputRecord  # It describes the tracks as they were measured.
    archive: Path
    places: _ColumnOffsets
    edits: tuple[Edit, ...] = ()

    def load(self) -> tuple[Recording, set[int]]:
        """Return the edited recording, and the ids of its excluded tracks."""
        n_rows, tracks = self.entry.n_rows, {}
        with self.archive.open("rb") as file:
            mapped = spool.map_file(file, mmap.ACCESS_COPY)
        for name, (kind, offset) in self.places.items():
            column = np.frombuffer(mapped, kind, n_rows, offset)
            # Copy short columns, so that the archive can be closed. A run may have thousands of archives,
            # which cannot all stay open.
            tracks[name] = column if n_rows > spool.MOST_ROWS else column.copy()
        return apply_edits(self.entry.recording(tracks), self.edits)

    def describe(self) -> InputRecord:
        """The entry for run.json, with the counts and columns that the edited tracks have."""
        return replace(self.entry, **describe_rows(self.load()[0].tracks)) if self.edits else self.entry


@dataclass(frozen=True)
class _Contents:
    """The index of an archive."""

    key: str
    name: str  # The entries and their warnings call the source by this name.
    recordings: list[tuple[InputRecord, _ColumnOffsets]]
    codes: dict[str, str]  # This gives the code of each warning's text.


class Cache:
    """A folder with one archive for each source. `names` are the names of this run's sources."""

    def __init__(self, folder: Path, names: Collection[str]) -> None:
        self._folder, self._names = folder.absolute(), names
        for leftover in folder.glob(".partial-*"):
            leftover.unlink()

    def find(self, name: str, current_key: Callable[[], str]) -> list[Stored] | None:
        """Return a source's recordings, or None if they are missing, outdated or damaged.

        `current_key` has to open the source, so it is called only if there is an archive that could match.
        """
        path = self._archive(name)
        if not (path.exists() or self._orphans) or not (key := current_key()):
            return None
        if not (contents := _read_contents(path, key)) and key in self._orphans:
            contents = _read_contents(self._orphans.pop(key).replace(path), key)
        if not contents:
            return None
        found = []
        for entry, places in contents.recordings:
            entry = replace(entry, warnings=with_codes(entry.warnings, contents.codes))
            found.append(Stored(rename(entry, contents.name, name), path, places))
        return found

    def keep(self, name: str, key: str, recordings: Iterable[Described]) -> list[Stored]:
        """Store a source's recordings as its measured tracks. With an empty `key`, no later run uses them."""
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
            archive.writestr("contents", msgspec.json.encode(to_builtins(_Contents(key, name, kept, codes))))
        return [Stored(entry, path, places) for entry, places in kept]

    @cached_property
    def _orphans(self) -> dict[str, Path]:
        """The archives of sources that are not in this run, by key. A moved file finds its tracks there."""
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
    """Write the bytes of one column after another, each from a `position` that is a multiple of 8."""
    places = {}
    for name, column in tracks.items():
        column = column.view(np.uint8) if column.dtype == bool else column  # tracks.csv has 0 and 1 too.
        member.write(bytes(-position() % 8))
        places[name] = column.dtype.str, position()
        member.writelines(block.tobytes() for block in spool.blocks_of(column))
    return places


def _read_contents(path: Path, key: str | None = None) -> _Contents | None:
    """The index of an archive. If a `key` is given, the archive must have that key and be whole."""
    try:
        with zipfile.ZipFile(path) as archive:
            contents = msgspec.json.decode(archive.read("contents"), type=_Contents)
            return contents if key is None or (contents.key == key and archive.testzip() is None) else None
    except _DAMAGE:
        return None
