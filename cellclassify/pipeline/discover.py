"""Finding the videos and track tables among the paths that a user names."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

from cellclassify.calibration import FOLDER_CALIBRATION
from cellclassify.errors import InputError
from cellclassify.results import layout
from cellclassify.results.reader import is_results_folder
from cellclassify.results.record import Failure, RunRecord
from cellclassify.results.versioned import read_json
from cellclassify.settings.tables import TableSettings
from cellclassify.video import is_video
from cellclassify.video.movie_note import is_exported_overlay
from cellclassify.video.picture import PICTURE_SUFFIXES

Kind: TypeAlias = Literal["video", "table", "results"]

MAX_FILES = 1_000_000


@dataclass(frozen=True)
class Input:
    path: Path  # absolute, so that it means the same to every worker and to a later viewer
    kind: Kind

    @property
    def source(self) -> str:
        return printable(self.path.as_posix())


@dataclass
class Found:
    inputs: list[Input] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)


def printable(text: str) -> str:
    """Old disks hold file names that are not Unicode, and no CSV or JSON file can."""
    return text.encode("utf-8", "backslashreplace").decode()


def find_inputs(
    paths: Sequence[Path], out: Path | None, settings: TableSettings, *, videos_only: bool = False
) -> Found:
    """Search folders recursively, in natural order. A file that is named outright is never passed over."""
    search = _Search(out, settings, videos_only)
    for path in paths:
        search.add_named(Path(os.path.abspath(path)))  # noqa: PTH100 (resolve() would rename symbolic links)
    return search.found


class _Search:
    def __init__(self, out: Path | None, settings: TableSettings, videos_only: bool) -> None:
        self.found = Found()
        self._out = out.resolve() if out else None
        self._settings = settings
        self._videos_only = videos_only
        self._seen: set[Path] = set()
        self._repeats = 0

    def add_named(self, path: Path) -> None:
        if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on names that are too long)
            self._fail(path, "does not exist. Check the path.")
        elif not self._videos_only and self._holds_only_results(path):
            self._add(path, "results")
        elif path.is_dir():
            before = len(self.found.inputs) + self._repeats
            self._search(path)
            if len(self.found.inputs) + self._repeats == before:
                wanted = "video" if self._videos_only else "video or track table"
                self._fail(
                    path, f"holds no {wanted}. Check the path, or name a file to learn why it is not one."
                )
        elif not path.is_file():
            self._fail(path, "is not a regular file. Save its content to a file and give that.")
        else:
            self._add(path, "video" if self._videos_only or _is_picture_or_video(path) else "table")

    def _search(self, folder: Path) -> None:
        if is_video(folder):
            self._add(folder, "video")
            beside = (path for path in self._children(folder) if path.suffix.lower() not in PICTURE_SUFFIXES)
            self._pass_over(*beside)
        elif self._is_new(folder):
            for path in self._children(folder):
                if path.is_dir() and not _is_hidden(path) and not self._holds_only_results(path):
                    self._search(path)
                elif kind := self._kind(path):
                    self._add(path, kind)
                else:
                    self._pass_over(path)

    def _pass_over(self, *paths: Path) -> None:
        self.found.passed_over += [printable(path.as_posix()) for path in paths if not self._is_used(path)]

    def _is_used(self, path: Path) -> bool:
        calibrates = path.name == FOLDER_CALIBRATION or (
            path.suffix == ".toml" and path.with_suffix("").exists()
        )
        return calibrates or path.resolve() == self._out

    def _holds_only_results(self, folder: Path) -> bool:
        """`run data -o data` leaves results among the videos, and `data` must still mean the videos."""
        if not is_results_folder(folder):
            return False
        try:
            record = read_json(folder / layout.RECORD, RunRecord)
        except InputError:
            return not any(self._kind(path) for path in self._children(folder))
        return all((entry.relative_path or "..").startswith("..") for entry in record.inputs)

    def _children(self, folder: Path) -> Iterator[Path]:
        from natsort import natsorted

        try:
            names = natsorted(path.name for path in folder.iterdir())
        except OSError as error:
            self._fail(folder, f"cannot be listed ({error.strerror}). Check its permissions.")
            return
        ours = (
            (*layout.FILES_OF_COMMAND["run"], layout.EDITS, layout.WORKSPACE)
            if is_results_folder(folder)
            else ()
        )
        yield from (folder / name for name in names if name not in ours)

    def _kind(self, path: Path) -> Kind | None:
        if _is_hidden(path) or path.name == "truth.csv" or path.name.endswith(".truth.csv"):
            return None
        if is_video(path):
            return None if is_exported_overlay(path) else "video"
        if self._videos_only or not path.is_file():
            return None
        from cellclassify.tables import is_track_table

        return "table" if is_track_table(path, self._settings) else None

    def _add(self, path: Path, kind: Kind) -> None:
        if self._is_new(path):
            self.found.inputs.append(Input(path, kind))

    def _is_new(self, path: Path) -> bool:
        """Links can lead to one file twice, or in a circle."""
        if len(self._seen) + len(self.found.passed_over) > MAX_FILES:
            raise InputError(
                f"{path.parent}: the search has passed {MAX_FILES:,} files. Name a narrower folder."
            )
        is_new = (target := path.resolve()) not in self._seen
        self._seen.add(target)
        self._repeats += not is_new
        return is_new

    def _fail(self, path: Path, message: str) -> None:
        source = printable(path.as_posix())
        self.found.failures.append(Failure(source, f"{source}: {message}"))


def _is_hidden(path: Path) -> bool:
    return path.name.startswith((".", "~$")) or path.name == "__MACOSX"  # ~$ marks Excel's lock files


def _is_picture_or_video(path: Path) -> bool:
    """A lone picture goes to the video reader too, which can say what is wrong with it."""
    return is_video(path) or path.suffix.lower() in PICTURE_SUFFIXES
