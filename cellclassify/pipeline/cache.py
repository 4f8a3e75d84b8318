"""The cache of measured tracks, inside the results folder.

Tracking is the slow stage, so each source's tracks are kept in a zip archive, together with a key that covers
the source's content and every setting that the tracks depend on. A rerun skips any source whose key is
unchanged. The later stages read their tracks from here too, so a long run needs only one recording in memory
at a time.
"""

import hashlib
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from cellclassify.files import atomic_path
from cellclassify.naming import printable
from cellclassify.qc import Finding, code_of
from cellclassify.recording import Columns, Recording
from cellclassify.results.edits.kinds import Edit, edits_of
from cellclassify.results.edits.tracks import apply_edits
from cellclassify.results.formats import to_builtins
from cellclassify.results.record import InputRecord, describe_rows, with_codes
from cellclassify.spool import BLOCK_ROWS, blocks_of, spooled_table

_DAMAGE = (OSError, KeyError, EOFError, zipfile.BadZipFile, msgspec.MsgspecError)


@dataclass(frozen=True)
class Stored:
    """One recording in the cache."""

    entry: InputRecord
    archive: Path
    index: int
    types: dict[str, str]  # These are the numpy types of its columns.

    def load(self) -> Recording:
        """Read the tracks as they were measured. Those of a long recording are mapped from the disk."""
        no_rows = {name: np.empty(0, kind) for name, kind in self.types.items()}
        return self.entry.recording(spooled_table(chain([no_rows], self.blocks())))

    def blocks(self) -> Iterator[Columns]:
        """Read the same rows in read-only blocks, of which only one is in memory at a time."""
        with zipfile.ZipFile(self.archive) as archive, archive.open(str(self.index)) as file:
            for start in range(0, self.entry.n_rows, BLOCK_ROWS):
                n_rows = min(BLOCK_ROWS, self.entry.n_rows - start)
                yield {
                    name: np.frombuffer(file.read(n_rows * np.dtype(kind).itemsize), kind)
                    for name, kind in self.types.items()
                }


class Edited:
    """A cached recording with the user's edits on top. With `keep`, its tracks stay in memory."""

    def __init__(self, stored: Stored, edits: Sequence[Edit], keep: bool) -> None:
        self.stored, self.edits = stored, edits_of(edits, stored.entry.source)
        self.load = cache(self._load) if keep else self._load

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process reads the tracks from the cache, which is cheaper than sending them."""
        return Edited, (self.stored, self.edits, False)

    def describe(self) -> InputRecord:
        """The entry for run.json, with the counts and columns that the edited tracks have."""
        entry = self.stored.entry
        return replace(entry, **describe_rows(self.load()[0].tracks)) if self.edits else entry

    def _load(self) -> tuple[Recording, set[int]]:
        """The edited recording, and the ids of its excluded tracks."""
        return apply_edits(self.stored.load(), self.edits)


@dataclass(frozen=True)
class _Contents:
    """The index of an archive."""

    recipe: str  # This is the cache key, under the name that existing archives give it.
    name: str  # The entries and their warnings call the source by this name.
    entries: list[InputRecord]
    types: list[dict[str, str]]  # These are the numpy types of each entry's columns.
    codes: dict[str, str]  # This gives the code of each warning's text.


class Cache:
    """A folder with one archive for each source. `names` are the names of this run's sources."""

    def __init__(self, folder: Path, names: Collection[str]) -> None:
        self._folder, self._names = folder, names
        for leftover in folder.glob(".partial-*"):
            leftover.unlink()

    def find(self, name: str, current_key: Callable[[], str]) -> list[Stored] | None:
        """Return a source's recordings, or None if they are missing, outdated or damaged.

        `current_key` has to open the source, so it is called only if there is an archive that could match.
        """
        path = self._archive(name)
        contents = _read_contents(path)
        if not (contents or self._orphans) or not (cache_key := current_key()):
            return None
        if not (contents and contents.recipe == cache_key):
            if cache_key not in self._orphans:
                return None
            self._orphans.pop(cache_key).replace(path)
            contents = _read_contents(path)
        if contents is None or not _is_whole(path):
            return None
        entries = (
            replace(one, warnings=with_codes(one.warnings, contents.codes)) for one in contents.entries
        )
        return [
            Stored(rename(entry, contents.name, name), path, index, contents.types[index])
            for index, entry in enumerate(entries)
        ]

    def keep(
        self, name: str, cache_key: str, recordings: Iterable[tuple[InputRecord, Recording]]
    ) -> list[Stored]:
        """Store a source's recordings. With an empty `cache_key`, only this run will use them."""
        path = self._archive(name)
        entries, types = [], []
        # Checksums reveal what a power cut has damaged, so there is no need to wait for the disk.
        with atomic_path(path, durable=False) as scratch, zipfile.ZipFile(scratch, "w") as archive:
            for index, (entry, recording) in enumerate(recordings):
                entries.append(entry)
                types.append(_pack(archive, str(index), recording.tracks))
            codes = {str(warning): code_of(warning) for entry in entries for warning in entry.warnings}
            contents = _Contents(cache_key, name, entries, types, codes)
            archive.writestr("contents", msgspec.json.encode(to_builtins(contents)))
        return [Stored(entry, path, index, types[index]) for index, entry in enumerate(entries)]

    @cached_property
    def _orphans(self) -> dict[str, Path]:
        """The archives of sources that are not in this run, by their cache key.

        A file that has been moved or renamed finds its tracks among these.
        """
        others = sorted(set(self._folder.glob("*.zip")) - set(map(self._archive, self._names)))
        return {found.recipe: path for path in others if (found := _read_contents(path)) and found.recipe}

    def _archive(self, name: str) -> Path:
        return self._folder / f"{hashlib.sha256(name.encode()).hexdigest()[:32]}.zip"


def rename(entry: InputRecord, old: str, new: str) -> InputRecord:
    """Give an entry its source's new name, also where its warnings begin with the old one."""
    if old == new:
        return entry

    def renamed(text: str) -> str:
        for form in map(printable, (old, str(Path(old)))):  # Windows prints paths with backslashes.
            if text.startswith(form) and text[len(form) : len(form) + 1] in ("", ":", "#", " "):
                return new + text[len(form) :]
        return text

    warnings = tuple(Finding(code_of(warning), renamed(warning)) for warning in entry.warnings)
    return replace(entry, source=renamed(entry.source), warnings=warnings)


def _pack(archive: zipfile.ZipFile, member: str, tracks: Columns) -> dict[str, str]:
    """Write the columns' bytes, one block of rows after another, and return their types.

    Booleans are stored as 0 and 1, which is how tracks.csv gives them back.
    """
    columns = {name: one.view(np.uint8) if one.dtype == bool else one for name, one in tracks.items()}
    with archive.open(member, "w", force_zip64=True) as file:
        for block in zip(*map(blocks_of, columns.values()), strict=True):
            file.writelines(values.tobytes() for values in block)
    return {name: column.dtype.str for name, column in columns.items()}


def _read_contents(path: Path) -> _Contents | None:
    try:
        with zipfile.ZipFile(path) as archive:
            return msgspec.json.decode(archive.read("contents"), type=_Contents)
    except _DAMAGE:
        return None


def _is_whole(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except _DAMAGE:
        return False
