"""Each input's tracks, kept on disk: a repeated run skips finished videos, and a large one stays small."""

import hashlib
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

from cellclassify.calibration import calibration_files
from cellclassify.files import atomic_path
from cellclassify.pipeline.discover import Input
from cellclassify.recording import Recording
from cellclassify.results import layout
from cellclassify.results.edits import Edit, apply_edits
from cellclassify.results.record import InputRecord
from cellclassify.settings import Settings, values_of
from cellclassify.settings.tables import TableSettings
from cellclassify.settings.tracking import TrackingSettings
from cellclassify.settings.video import VideoSettings
from cellclassify.version import __version__

_GROUPS_OF_KIND: dict[str, tuple[type, ...]] = {
    "video": (VideoSettings, TrackingSettings),
    "table": (TableSettings,),
    "results": (),
}
_SAMPLE_BYTES = 65_536
_Packed = dict[str, tuple[str, bytearray]]  # each column's type and bytes


@dataclass(frozen=True)
class Stored:
    """One recording in the cache."""

    entry: InputRecord
    archive: Path
    index: int

    def load(self) -> Recording:
        entry = self.entry
        with zipfile.ZipFile(self.archive) as archive:
            packed = msgspec.msgpack.decode(archive.read(str(self.index)), type=_Packed)
        tracks = {name: np.frombuffer(data, kind) for name, (kind, data) in packed.items()}
        return Recording(
            entry.source, tracks, entry.calibration, entry.length_unit, entry.warnings, entry.details
        )

    def load_edited(self, edits: Sequence[Edit]) -> tuple[Recording, set[int]]:
        """The recording after the edits, and the ids of its excluded tracks."""
        return apply_edits(self.load(), edits)


@dataclass(frozen=True)
class _Contents:
    fingerprint: str
    entries: list[InputRecord]


class Cache:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        for leftover in folder.glob(".partial-*"):
            leftover.unlink()

    def find(self, item: Input, fingerprint: str) -> list[Stored] | None:
        """The input's recordings, unless they are missing, outdated or damaged."""
        path = self._archive(item)
        try:
            with zipfile.ZipFile(path) as archive:
                contents = msgspec.json.decode(archive.read("contents"), type=_Contents)
                if contents.fingerprint != fingerprint or archive.testzip() is not None:
                    return None
        except (OSError, KeyError, EOFError, zipfile.BadZipFile, msgspec.MsgspecError):
            return None
        return [Stored(entry, path, index) for index, entry in enumerate(contents.entries)]

    def keep(
        self, item: Input, fingerprint: str, recordings: Iterable[tuple[InputRecord, Recording]]
    ) -> list[Stored]:
        path = self._archive(item)
        entries = []
        with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
            for index, (entry, recording) in enumerate(recordings):
                entries.append(entry)
                packed = {
                    name: (column.dtype.str, column.tobytes()) for name, column in recording.tracks.items()
                }
                archive.writestr(str(index), msgspec.msgpack.encode(packed))
            archive.writestr("contents", msgspec.json.encode(_Contents(fingerprint, entries)))
        return [Stored(entry, path, index) for index, entry in enumerate(entries)]

    def _archive(self, item: Input) -> Path:
        return self._folder / f"{hashlib.sha256(item.source.encode()).hexdigest()[:32]}.zip"


def fingerprint(item: Input, settings: Settings) -> str:
    """A digest of all that the input's tracks depend on."""
    relevant = values_of(settings, *_GROUPS_OF_KIND[item.kind])
    if item.kind == "table":
        relevant["observable"] = bool(settings.observable)  # it decides whether a table needs an x
    digest = hashlib.sha256(ascii((__version__, item.kind, relevant)).encode())
    for path in calibration_files(item.path):
        digest.update(b"".join(_samples(path)))
    for path in _files_of(item):
        status = path.stat()
        digest.update(ascii((path.name, status.st_size, status.st_mtime_ns)).encode())
    if item.path.is_file():
        digest.update(b"".join(_samples(item.path)))
    return digest.hexdigest()


def _files_of(item: Input) -> list[Path]:
    if item.kind == "results":
        return [item.path / layout.RECORD, item.path / layout.TRACKS]
    if item.path.is_dir():
        return sorted(
            path for path in item.path.iterdir() if path.is_file() and not path.name.startswith(".")
        )
    return [item.path]


def _samples(path: Path) -> Iterator[bytes]:
    """A few pieces of the file. Copying tools keep times, and hashing gigabytes takes as long as tracking."""
    last_start = max(path.stat().st_size - _SAMPLE_BYTES, 0)
    with path.open("rb") as file:
        for eighth in range(9):
            file.seek(last_start * eighth // 8)
            yield file.read(_SAMPLE_BYTES)
