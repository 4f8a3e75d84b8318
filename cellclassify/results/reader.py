"""A finished results folder, read lazily."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import groupby
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from cellclassify.errors import InputError
from cellclassify.recording import Recording, no_tracks
from cellclassify.results import layout
from cellclassify.results.edits import Edit, read_edit_log
from cellclassify.results.output import Output, open_output
from cellclassify.results.record import InputRecord, RunRecord
from cellclassify.results.versioned import read_json
from cellclassify.tables.text import restore_text

if TYPE_CHECKING:
    import pandas as pd

_TEXT_COLUMNS = ("source", "label", "known_label", "status", "at_bound", "noise_at_bound", "failed_checks")
_ROWS_AT_ONCE = 200_000


def is_results_folder(path: Path) -> bool:
    """Whether cellclassify has written to this folder, finished or not."""
    has_results = (path / layout.RECORD).is_file() and (path / layout.TRACKS).is_file()
    return has_results or (path / layout.WORKSPACE).is_dir()


class Results:
    """A results folder. Each table is read when it is first used, as a pandas DataFrame."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        if not (self.folder / layout.RECORD).exists() and Output(self.folder).ready.exists():
            with open_output(self.folder):
                pass  # opening completes the interrupted save
        if not (self.folder / layout.RECORD).is_file():
            raise InputError(
                f"{folder}: holds no finished results ({layout.RECORD} is missing). "
                "Give the folder that a run wrote with -o. If that run was interrupted, repeat it."
            )
        self.record: RunRecord = read_json(self.folder / layout.RECORD, RunRecord)

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    @cached_property
    def tracks(self) -> "pd.DataFrame":
        """One row per cell and frame."""
        return self._read(layout.TRACKS)

    @cached_property
    def cells(self) -> "pd.DataFrame":
        """One row per track: its status, class and fitted parameters."""
        return self._read(layout.CELLS)

    @cached_property
    def features(self) -> "pd.DataFrame":
        """What the cells were clustered by, in the order of `cells`."""
        return self._read(layout.FEATURES)

    @cached_property
    def curves(self) -> "pd.DataFrame":
        """MSD, VACF and kernel with their fits, per cell and lag."""
        return self._read(layout.CURVES)

    @cached_property
    def class_curves(self) -> "pd.DataFrame":
        """MSD, VACF and kernel per class and lag."""
        return self._read(layout.CLASS_CURVES)

    @cached_property
    def spectrum(self) -> "pd.DataFrame":
        """The cells' velocity spectrum."""
        return self._read(layout.SPECTRUM)

    @cached_property
    def orientation(self) -> "pd.DataFrame":
        """One row per track: how well its axis follows its motion."""
        return self._read(layout.ORIENTATION)

    @cached_property
    def running_average(self) -> "pd.DataFrame":
        """V(t) and R(t) per cell and frame."""
        return self._read(layout.RUNNING_AVERAGE)

    @cached_property
    def edits(self) -> tuple[Edit, ...]:
        """The user's corrections, oldest first. All tables already reflect them."""
        return read_edit_log(self.folder).edits

    def find_video(self, source: str) -> Path | None:
        """Where a source's video is now: at its old path, or moved along with this folder."""
        for entry in self.record.inputs:
            if entry.source == source and entry.kind == "video":
                places = [Path(source), self.folder / (entry.relative_path or PurePosixPath(source).name)]
                return next((place for place in places if place.exists()), None)
        return None

    def _read(self, name: str) -> "pd.DataFrame":
        with self._open(name) as reader:
            return _tidy(reader.read())

    @contextmanager
    def _open(self, name: str, **options: Any) -> Iterator[Any]:
        import pandas as pd

        path = self.folder / name
        if not path.exists():
            raise InputError(
                f"{path}: is missing. `cellclassify run` writes it; `track` and `orientation` may not."
            )
        types = dict.fromkeys(_TEXT_COLUMNS, str) | {
            "track_id": "int64",
            "cluster": "Int64",
            "xmeans_cluster": "Int64",
        }
        try:
            with pd.read_csv(
                path,
                dtype=types,
                keep_default_na=False,
                na_values=[""],
                iterator=True,
                low_memory=False,
                **options,
            ) as reader:
                yield reader
        except (ValueError, KeyError, OSError) as error:
            raise InputError(
                f"{path}: is no longer as cellclassify wrote it ({error}). "
                "Restore it from a copy, or rename it and repeat the run."
            ) from None


def read_rows(results: Results, name: str, cells: Collection[tuple[str, int]]) -> "pd.DataFrame":
    """The rows of some (source, track_id) in one of the folder's tables, without loading all of it."""
    import pandas as pd

    with results._open(name, chunksize=_ROWS_AT_ONCE) as reader:
        parts = [
            part[pd.MultiIndex.from_frame(part[["source", "track_id"]]).isin(list(cells))]
            for part in map(_tidy, reader)
        ]
    return pd.concat(parts, ignore_index=True)


def read_recordings(results: Results) -> Iterator[tuple[InputRecord, Recording]]:
    """Each input's tracks as they stand in tracks.csv, one at a time."""
    import pandas as pd

    unread = {entry.source: entry for entry in results.record.inputs}
    with results._open(layout.TRACKS, chunksize=_ROWS_AT_ONCE) as reader:
        parts = (part for chunk in reader for part in _tidy(chunk).groupby("source", sort=False))
        for source, group in groupby(parts, key=lambda part: part[0]):
            if source not in unread:
                raise ValueError(f"the rows of {source} are out of place")
            entry = unread.pop(source)
            rows = pd.concat(part for _, part in group).sort_values(["track_id", "frame"])
            yield (
                entry,
                _as_recording(entry, {name: pd.to_numeric(rows[name]).to_numpy() for name in entry.columns}),
            )
    for entry in unread.values():
        yield entry, _as_recording(entry, no_tracks())


def _as_recording(entry: InputRecord, tracks: dict[str, Any]) -> Recording:
    warnings = entry.warnings
    if (n_rows := len(tracks["frame"])) != entry.n_rows:
        warnings += (
            f"{entry.source}: has {n_rows:,} rows in {layout.TRACKS}, which was written with "
            f"{entry.n_rows:,}. Spreadsheets cut long files short: unless you meant it, use the originals.",
        )
    return Recording(entry.source, tracks, entry.calibration, entry.length_unit, warnings, entry.details)


def _tidy(table: "pd.DataFrame") -> "pd.DataFrame":
    for name in table.columns.intersection(_TEXT_COLUMNS):
        texts = table[name].fillna("")
        table[name] = texts.map({text: restore_text(text) for text in texts.unique()}).astype(str)
    return table
