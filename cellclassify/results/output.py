"""Changing a results folder so that a crash, a full disk or a second run loses nothing.

New files are written to the hidden subfolder `draft`. They are committed in one atomic step, by renaming
`draft` to `ready`. If the run stops before that step, the old results are untouched. If it stops afterwards,
the next process that opens the folder finishes moving the new files into place.
"""

import errno
import hashlib
import shutil
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from cellclassify.errors import InputError
from cellclassify.files import explain_write_errors, flush_to_disk
from cellclassify.results import layout
from cellclassify.results.record import RunRecord, read_record, write_record

_OUTDATED = ".outdated"  # An empty file NAME.outdated in `ready` asks for NAME to be removed.


class Output:
    """A results folder that this process has locked."""

    def __init__(self, path: Path) -> None:
        self.path, workspace = path, path / layout.WORKSPACE
        self.cache = workspace / "tracks"  # Each source's measured tracks are kept here.
        self.draft = workspace / "draft"  # New files are written here.
        self.ready = workspace / "ready"  # The complete new files wait here to be moved in.
        self.old = workspace / "old"  # The files that are being replaced are set aside here.

    @cached_property
    def earlier(self) -> RunRecord | None:
        """The record of the results that are there, if any."""
        return read_record(self.path) if (self.path / layout.RECORD).exists() else None

    def refuse_to_overwrite(self, names: Iterable[str]) -> None:
        """Raise InputError if any of these files is in use, was edited, or is not from an earlier run."""
        for name in names:
            if not (path := self.path / name).exists():
                continue
            try:
                # Renaming a file to its own name changes nothing, but fails on Windows if the file is open.
                path.replace(path)
            except OSError as error:
                if isinstance(error, PermissionError) or error.errno == errno.EBUSY:
                    raise _in_use(path, error) from error
            # edits.json is read at the start of a run, so the user's changes to it are carried into the new
            # file, and it can be overwritten.
            if name in (layout.RECORD, layout.EDITS) or self.is_untouched(name):
                continue
            is_ours = self.earlier and name in self.earlier.files
            cause = "has been changed since it was written" if is_ours else "is not from a cellclassify run"
            raise InputError(f"{path}: {cause}, and would be overwritten. Rename it, or use another folder.")

    def publish(self, record: RunRecord) -> None:
        """Replace the folder's results by the draft."""
        (self.draft / layout.RECORD).unlink(missing_ok=True)
        files = {path.name: digest_of(path) for path in sorted(self.draft.iterdir())}
        self.refuse_to_overwrite([*files, layout.RECORD])
        write_record(self.draft, replace(record, files=files))
        for name in (*layout.FILES_OF_COMMAND["run"], *layout.OPTIONAL):
            if name not in files and (name == layout.EDITS or self.is_untouched(name)):
                (self.draft / f"{name}{_OUTDATED}").touch()
        for path in self.draft.iterdir():
            flush_to_disk(path)
        self.draft.rename(self.ready)
        self._move_old_files_aside()
        self.move_in()

    def _move_old_files_aside(self) -> None:
        """Move the old files aside. If any cannot be moved, put them all back and drop the new results."""
        self.old.mkdir(exist_ok=True)
        names = sorted(path.name.removesuffix(_OUTDATED) for path in self.ready.iterdir())
        moved: list[str] = []
        for name in sorted(names, key=lambda name: name != layout.RECORD):
            try:
                (self.path / name).replace(self.old / name)
                moved.append(name)
            except FileNotFoundError:
                pass
            except OSError as error:
                for back in reversed(moved):
                    (self.old / back).replace(self.path / back)
                self.ready.rename(self.draft)
                raise _in_use(self.path / name, error) from error

    def move_in(self) -> None:
        """Move the files in `ready` into place. This can be interrupted and repeated at any point."""
        if (self.ready / layout.RECORD).exists():
            (self.path / layout.RECORD).unlink(missing_ok=True)
            for path in sorted(self.ready.iterdir(), key=lambda path: path.name == layout.RECORD):
                target = self.path / path.name.removesuffix(_OUTDATED)
                with explain_write_errors(target):
                    if path.suffix == _OUTDATED:
                        target.unlink(missing_ok=True)
                    else:
                        path.replace(target)
        shutil.rmtree(self.ready, ignore_errors=True)
        shutil.rmtree(self.old, ignore_errors=True)

    def is_untouched(self, name: str) -> bool:
        """Whether this file is exactly as the earlier run wrote it."""
        path = self.path / name
        try:
            return (
                self.earlier is not None
                and path.is_file()
                and self.earlier.files.get(name) == digest_of(path)
            )
        except PermissionError as error:
            raise _in_use(path, error) from error


@contextmanager
def open_output(path: Path) -> Iterator[Output]:
    """Lock the folder, finish what an interrupted run left, and start an empty draft."""
    output = Output(path)
    with explain_write_errors(path):
        output.cache.mkdir(parents=True, exist_ok=True)
        with _lock(path):
            output.move_in()
            shutil.rmtree(output.draft, ignore_errors=True)
            output.draft.mkdir()
            try:
                yield output
            finally:
                shutil.rmtree(output.draft, ignore_errors=True)


def _lock(folder: Path) -> AbstractContextManager[object]:
    """Lock the folder. On a drive that has no locks, the existence of a file serves as the lock."""
    from filelock import FileLock, SoftFileLock, Timeout

    lock = folder / layout.WORKSPACE / "lock"
    busy = f"{folder}: another cellclassify run is writing here. Wait for it, or use another folder."
    try:
        return FileLock(lock).acquire(timeout=0)
    except Timeout:
        raise InputError(busy) from None
    except PermissionError:
        raise
    except (OSError, NotImplementedError):  # Each kind of network drive refuses with a different error.
        marker = lock.with_name("in-use")
    try:
        return SoftFileLock(marker).acquire(timeout=0)
    except Timeout:
        raise InputError(f"{busy} If that run was killed, delete {marker}.") from None


def _in_use(path: Path, error: OSError) -> InputError:
    """The error for a file that is open in another program."""
    return InputError(
        f"{path}: cannot be replaced ({error.strerror or error}). Close the program that has it open, such "
        "as Excel, and repeat the command. The results that were there are unchanged."
    )


def digest_of(path: Path) -> str:
    """The SHA-256 of a file, as run.json lists it."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
