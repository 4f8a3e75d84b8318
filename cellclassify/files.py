"""Writing files so that they are either whole or absent."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cellclassify.errors import InputError


@contextmanager
def atomic_path(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that replaces `path` once the block has succeeded.

    A `durable` file also survives a power cut, at the cost of waiting for the disk.
    """
    scratch = path.parent / f".partial-{os.urandom(4).hex()}{path.suffix}"
    try:
        with explain_write_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            if durable:
                flush_to_disk(scratch)
            scratch.replace(path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)  # Some formats are folders.
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def explain_write_errors(path: Path) -> Iterator[None]:
    """Turn an OSError into an InputError that names `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). Free some disk space, close any "
            "program that has it open, or choose another place, and repeat the command."
        ) from error


def is_taken(path: Path) -> bool:
    """Whether an output path already exists. Raises InputError if the path is invalid or inaccessible."""
    with explain_write_errors(path):
        return path.exists()


def flush_to_disk(path: Path) -> None:
    """Wait until the file is on the disk. A network drive may not report that it is full until then."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
