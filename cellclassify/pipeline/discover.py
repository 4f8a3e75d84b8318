"""Finding the videos, track tables and results among the inputs that a user gives.

Folders are searched recursively, and each file is taken once, however many links lead to it. A path that
cannot be used becomes a failure and does not stop the others. Files that are neither videos nor track tables
are skipped. The search also skips hidden files, earlier results, the truth files of simulations, movies that
cellclassify exported, and preview GIFs. A folder of numbered pictures is one video, and anything else in it
is skipped. Skipped files are listed in `passed_over` or named in a warning, so nothing is ignored silently.
"""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

from cellclassify.calibration import FOLDER_CALIBRATION
from cellclassify.errors import InputError, wrong_argument
from cellclassify.io.source import Source, SourceKind, is_array
from cellclassify.io.stores import is_store
from cellclassify.io.video import PICTURE_SUFFIXES, is_for_video_reader, is_preview, is_video
from cellclassify.naming import printable
from cellclassify.qc import Finding
from cellclassify.qc.messages.results import beside_frames
from cellclassify.results import layout
from cellclassify.results.reader import Results, is_results_folder
from cellclassify.results.record import Failure, read_record
from cellclassify.settings.groups import TableSettings

Input: TypeAlias = Source | Results  # A source here is a single video or table, whose kind is known.

MAX_FILES = 1_000_000
_RESULT_FILES = (*layout.FILES_OF_COMMAND["run"], *layout.OPTIONAL, layout.PLACES, layout.WORKSPACE)


@dataclass
class Found:
    """The inputs that a search found, and the paths that it skipped or could not use."""

    inputs: list[Input] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)

    @property
    def sources(self) -> list[Source]:
        """The inputs that are videos or tables."""
        return [item for item in self.inputs if isinstance(item, Source)]

    @property
    def folders(self) -> list[Results]:
        """The inputs that are results folders."""
        return [item for item in self.inputs if isinstance(item, Results)]

    @property
    def has_only_folders(self) -> bool:
        """Whether every input is a results folder, so that nothing has to be tracked or read."""
        return 0 < len(self.folders) == len(self.inputs)


def name_of(item: Input) -> str:
    """The name by which messages call an input."""
    return item.name if isinstance(item, Source) else printable(item.folder.as_posix())


def find_inputs(given: Any, out: Path | None, settings: TableSettings, *, videos_only: bool = False) -> Found:
    """Search folders recursively, in natural order. A file that the user names directly is never skipped.

    `given` is a path, an array, a pandas table, a `Source` or a `Results`, or a list of any of them.
    """
    search = _Search(out, settings, videos_only)
    for item in _as_inputs(given):
        search.add_given(item)
    for name, count in Counter(map(name_of, search.found.inputs)).items():
        if count > 1:
            raise InputError(f"{name}: is the name of {count} inputs. Give each a name of its own.")
    left_out = [path for path in search.beside_frames if path.resolve() not in search.seen]
    return replace(search.found, warnings=[beside_frames(printable(path.as_posix())) for path in left_out])


def _as_inputs(given: Any) -> Iterator[Input]:
    """Yield each given input. Arrays or tables without names are numbered, as "array" and "array 2"."""
    is_one = (
        isinstance(given, str | bytes | os.PathLike) or is_array(given) or not isinstance(given, Iterable)
    )
    if not is_one and hasattr(given, "keys") and any(is_array(given[key]) for key in given):
        raise wrong_argument("inputs", given, "the arrays in it, each as Source(array, name) if you like")
    counts: Counter[str] = Counter()
    for item in [given] if is_one else given:
        if isinstance(item, Results):
            yield item
            continue
        source = item if isinstance(item, Source) else Source(item)
        if source.path is None and source.name == Source(source.data).name:
            counts[source.name] += 1
            if counts[source.name] > 1:
                source = replace(source, name=f"{source.name} {counts[source.name]}")
        yield source


class _Search:
    """Fills `found`, taking each file once however many inputs or links lead to it."""

    def __init__(self, out: Path | None, settings: TableSettings, videos_only: bool) -> None:
        self.found = Found()
        self.beside_frames: list[Path] = []  # These inputs were skipped, as they lie in a folder of frames.
        self._out = out.resolve() if out else None
        self._settings = settings
        self._videos_only = videos_only
        self.seen: set[Path] = set()
        self._repeats = 0  # This counts the times that a file or folder was met again.

    def add_given(self, item: Input) -> None:
        """Add one of the user's inputs, of any kind."""
        if isinstance(item, Source) and isinstance(item.data, Path):
            self._add_named(item, item.data)
        elif self._videos_only and (isinstance(item, Results) or item.kind == "table"):
            raise InputError(f"{name_of(item)}: is already tracked. To analyse its tracks, use `run`.")
        elif isinstance(item, Source) or self._is_new(item.folder):
            self.found.inputs.append(item)

    def _add_named(self, given: Source, path: Path) -> None:
        """Add a path that the user named: results, a folder to search, or a file. Bad paths are failures."""
        if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on names that are too long)
            self._fail(path, "does not exist. Check the path.")
        elif not self._videos_only and self._holds_only_results(path):
            try:
                self.add_given(Results(path))
            except InputError as error:
                self.found.failures.append(Failure(printable(path.as_posix()), printable(str(error))))
        elif path.is_dir() and not is_store(path):
            before = len(self.found.inputs) + self._repeats
            self._search(given, path)
            if len(self.found.inputs) + self._repeats == before:
                wanted = "video" if self._videos_only else "video or track table"
                self._fail(
                    path,
                    f"holds no {wanted}. Check the path, or give one of its files to see why it is skipped.",
                )
        elif not (path.is_file() or path.is_dir()):
            self._fail(path, "is not a regular file. Save its content to a file and give that.")
        else:
            looks_like: SourceKind = "video" if is_for_video_reader(path) else "table"
            self._add(given, path, "video" if self._videos_only else given.kind or looks_like)

    def _search(self, given: Source, folder: Path) -> None:
        """Add a folder of frames as one video, or else all that the folder and its subfolders hold."""
        if is_video(folder):
            self._add(given, folder, "video")
            # Other videos or tables in this folder may be masks or exports that show the same cells again.
            for path in (one for one in self._children(folder) if one.suffix.lower() not in PICTURE_SUFFIXES):
                inside = () if _is_hidden(path) or is_results_folder(path) else path.rglob("*")
                if any(map(self._kind, chain([path], inside))):
                    self.beside_frames.append(path)
                else:
                    self._pass_over(path)
        elif self._is_new(folder):
            for path in self._children(folder):
                is_folder = path.is_dir() and not (_is_hidden(path) or is_store(path))
                if is_folder and not self._holds_only_results(path):
                    self._search(given, path)
                elif kind := self._kind(path):
                    self._add(given, path, kind)
                else:
                    self._pass_over(path)

    def _pass_over(self, path: Path) -> None:
        """List a path as not analysed, unless it is a calibration file or the output folder."""
        is_calibration = path.suffix == ".toml" and path.with_suffix("").exists()
        if not (is_calibration or path.name == FOLDER_CALIBRATION or path.resolve() == self._out):
            self.found.passed_over.append(printable(path.as_posix()))

    def _holds_only_results(self, folder: Path) -> bool:
        """Whether this is a results folder, and the inputs of those results lie outside it.

        `run data -o data` leaves results among the videos. A later run on `data` must still read the videos.
        """
        if not is_results_folder(folder):
            return False
        try:
            record = read_record(folder)
        except InputError:
            return not any(self._kind(path) for path in self._children(folder))
        return all((entry.relative_path or "..").startswith("..") for entry in record.inputs)

    def _children(self, folder: Path) -> Iterator[Path]:
        """List a folder in natural order, without the files of any results in it."""
        from natsort import natsorted

        try:
            names = natsorted(path.name for path in folder.iterdir())
        except OSError as error:
            self._fail(folder, f"cannot be listed ({error.strerror}). Check its permissions.")
            return
        ours = _RESULT_FILES if is_results_folder(folder) else ()
        yield from (folder / name for name in names if name not in ours)

    def _kind(self, path: Path) -> SourceKind | None:
        """The kind of a file that the search has met, or None if it should be skipped."""
        if _is_hidden(path) or path.name == "truth.csv" or path.name.endswith(".truth.csv"):
            return None
        if is_video(path):
            return None if is_preview(path) else "video"
        if self._videos_only or not (path.is_file() or is_store(path)):
            return None
        from cellclassify.io.tables import is_track_table

        return "table" if is_track_table(path, self._settings) else None

    def _add(self, given: Source, path: Path, kind: SourceKind) -> None:
        """Add a file. It inherits the calibration and notes of `given`, which may be a folder above it."""
        if self._is_new(path):
            below = path.relative_to(given.data).parts
            name = "/".join([given.name.rstrip("/"), *below])
            self.found.inputs.append(replace(given, data=path, name=name, kind=kind))

    def _is_new(self, path: Path) -> bool:
        """Whether the search meets this file for the first time. Links can lead to it twice."""
        if len(self.seen) + len(self.found.passed_over) > MAX_FILES:
            raise InputError(
                f"{path.parent}: the search has passed {MAX_FILES:,} files. Name a smaller folder."
            )
        is_new = (target := path.resolve()) not in self.seen
        self.seen.add(target)
        self._repeats += not is_new
        return is_new

    def _fail(self, path: Path, message: str) -> None:
        """Record a failure, with a message that begins with the path."""
        source = printable(path.as_posix())
        self.found.failures.append(Failure(source, f"{source}: {message}"))


def _is_hidden(path: Path) -> bool:
    """Whether this is a hidden or temporary file of the system or of another program."""
    return path.name.startswith((".", "~$")) or path.name == "__MACOSX"  # Excel's lock files begin with ~$.
