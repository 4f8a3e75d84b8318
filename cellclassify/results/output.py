"""Changing a results folder so that a crash, a full disk or a second run loses nothing.

New files are written to `draft`. Renaming `draft` to `ready` is the one step that decides: before it the old
results stand untouched, and after it whoever opens the folder next finishes moving the new ones in.
"""

import hashlib
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from cellclassify.errors import InputError
from cellclassify.files import explain_write_errors, flush_to_disk
from cellclassify.results import layout
from cellclassify.results.record import RunRecord
from cellclassify.results.versioned import read_json, write_json

_OUTDATED = ".outdated"  # an empty NAME.outdated in `ready` asks for NAME to be removed


@dataclass(frozen=True)
class Output:
    """A results folder that this process has locked."""

    path: Path

    @property
    def draft(self) -> Path:
        return self.path / layout.WORKSPACE / "draft"

    @property
    def ready(self) -> Path:
        return self.path / layout.WORKSPACE / "ready"

    @property
    def cache(self) -> Path:
        return self.path / layout.WORKSPACE / "tracks"

    def earlier_record(self) -> RunRecord | None:
        path = self.path / layout.RECORD
        return read_json(path, RunRecord) if path.exists() else None

    def refuse_to_overwrite(self, names: Iterable[str]) -> None:
        """Raise unless each of these files is absent or exactly as an earlier run left it."""
        earlier = self.earlier_record()
        for name in names:
            path = self.path / name
            if name == layout.RECORD or not path.exists() or self._is_untouched(name, earlier):
                continue
            is_ours = earlier is not None and name in earlier.files
            cause = (
                "has been changed since cellclassify wrote it"
                if is_ours
                else "is not from a cellclassify run"
            )
            raise InputError(f"{path}: {cause}, and would be overwritten. Rename it, or use another folder.")

    def publish(self, record: RunRecord) -> None:
        """Replace the folder's results by the draft."""
        files = {
            path.name: _digest(path) for path in sorted(self.draft.iterdir()) if path.name != layout.RECORD
        }
        # edits.json was read at the start of the run, so whatever the user wrote into it lives on.
        self.refuse_to_overwrite(set(files) - {layout.EDITS})
        write_json(self.draft / layout.RECORD, replace(record, files=files))
        earlier = self.earlier_record()
        for name in (*layout.FILES_OF_COMMAND["run"], layout.EDITS):
            if name not in files and (name == layout.EDITS or self._is_untouched(name, earlier)):
                (self.draft / f"{name}{_OUTDATED}").touch()
        for path in self.draft.iterdir():
            flush_to_disk(path)
        self.draft.rename(self.ready)
        self.move_in()

    def move_in(self) -> None:
        """Finish a publication. It can be interrupted and repeated at any point."""
        if (self.ready / layout.RECORD).exists():
            (self.path / layout.RECORD).unlink(missing_ok=True)
            for path in sorted(self.ready.iterdir(), key=lambda path: path.name == layout.RECORD):
                if path.suffix == _OUTDATED:
                    (self.path / path.stem).unlink(missing_ok=True)
                else:
                    path.replace(self.path / path.name)
        shutil.rmtree(self.ready, ignore_errors=True)

    def _is_untouched(self, name: str, earlier: RunRecord | None) -> bool:
        path = self.path / name
        return earlier is not None and path.is_file() and earlier.files.get(name) == _digest(path)


@contextmanager
def open_output(path: Path) -> Iterator[Output]:
    """Lock the folder, finish what an interrupted run left, and start an empty draft."""
    from filelock import FileLock, Timeout

    output = Output(path)
    with explain_write_errors(path):
        output.cache.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(path / layout.WORKSPACE / "lock").acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"{path}: another cellclassify run is writing here. Wait for it, or use another folder."
            ) from None
        with lock:
            output.move_in()
            shutil.rmtree(output.draft, ignore_errors=True)
            output.draft.mkdir()
            try:
                yield output
            finally:
                shutil.rmtree(output.draft, ignore_errors=True)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
