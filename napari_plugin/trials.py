"""Temporary folders for classifications that the user has not saved."""

import shutil
import tempfile
import weakref
from pathlib import Path


class Trials:
    """Each gets an empty folder, since a run inherits names and conditions from the one it writes to."""

    def __init__(self) -> None:
        self._folders: list[Path] = []
        weakref.finalize(self, _delete, self._folders)

    def new_folder(self) -> Path:
        """One that lasts until `keep_only` is given another, or until the program ends."""
        self._folders.append(Path(tempfile.mkdtemp(prefix="cellclassify-")))
        return self._folders[-1]

    def keep_only(self, folder: Path | None) -> None:
        """Delete all other trials, each of which is as large as the results."""
        _delete([one for one in self._folders if one != folder])
        self._folders[:] = [one for one in self._folders if one == folder]


def _delete(folders: list[Path]) -> None:
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)
