"""Reading a finished results folder.

`Results` is the public handle on a folder. It reads run.json at once, and each table when it is first used.
The functions below it serve the rest of the package, and read large tables in parts.
"""

import os
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cellclassify.errors import InputError, as_path, check_type, warn
from cellclassify.naming import short_names
from cellclassify.qc.messages.results import edits_changed
from cellclassify.recording import Columns, Recording, no_tracks
from cellclassify.results import layout, places
from cellclassify.results.edit_history import History
from cellclassify.results.edits import Edit
from cellclassify.results.formats import read_json, upgrade_tracks
from cellclassify.results.output import Output, digest_of, open_output
from cellclassify.results.record import InputRecord, RunRecord, read_record
from cellclassify.spool import BLOCK_ROWS, spooled_table

if TYPE_CHECKING:
    import pandas as pd


def is_results_folder(path: Path) -> bool:
    """Whether cellclassify has written to this folder, finished or not."""
    has_results = (path / layout.RECORD).is_file() and (path / layout.TRACKS).is_file()
    return has_results or (path / layout.WORKSPACE).is_dir()


def _table(name: str) -> "cached_property[pd.DataFrame]":
    """An attribute of `Results` that reads the table of this name when it is first used."""

    def read(results: "Results") -> "pd.DataFrame":
        from cellclassify.results.csv_reader import read_parts

        (table,) = read_parts(results.folder, results.record, name)
        return table

    read.__doc__ = f"The table {name}, as a pandas DataFrame."
    return cached_property(read)


class Results:
    """The results of one run. Each table is read when it is first used, as a pandas DataFrame.

    If a later run rewrites the folder, a table that has not been read by then raises InputError. A table that
    was saved again in a spreadsheet is read as it stands, with an InputWarning.

    Parameters
    ----------
    folder : str or path
        A folder that `run`, `track` or `check_orientation` wrote.

    Attributes
    ----------
    folder : pathlib.Path
    record : RunRecord
        The content of run.json, such as `settings`, `inputs`, `failures`, `classes`, `conditions` and
        `warnings`. Each warning is a string with a stable `code` that names its kind.

    Examples
    --------
    >>> import cellclassify
    >>> results = cellclassify.Results("results")
    >>> len(results.cells)
    24
    """

    tracks = _table(layout.TRACKS)
    """One row per cell and frame."""
    cells = _table(layout.CELLS)
    """One row per track: its status, class and fitted parameters."""
    features = _table(layout.FEATURES)
    """The features by which the cells were compared, in the order of `cells`."""
    modes = _table(layout.MODES)
    """One row for each mode of each track's fitted GLE."""
    segments = _table(layout.SEGMENTS)
    """One row for each stretch of time that a track spends in one state."""
    states = _table(layout.STATES)
    """One row per state: its share, dwell time, speed and beat."""
    curves = _table(layout.CURVES)
    """MSD, VACF and kernel with their fits, per cell and lag."""
    class_curves = _table(layout.CLASS_CURVES)
    """MSD, VACF and kernel per class and lag."""
    spectrum = _table(layout.SPECTRUM)
    """The cells' velocity spectrum."""
    timecourse = _table(layout.TIMECOURSE)
    """About 40 rows for each recording: the number of cells, their speed, motile share and direction."""
    directions = _table(layout.DIRECTIONS)
    """One row per swimming track: its mean heading, and how steadily it keeps that heading."""
    casa = _table(layout.CASA)
    """One row per track, if the run had the setting `casa`: VCL, VSL and the other sperm measures."""
    orientation = _table(layout.ORIENTATION)
    """One row per track: how well its axis follows its motion."""
    running_average = _table(layout.RUNNING_AVERAGE)
    """The running-average velocity V(t) and its integral R(t), per cell and frame."""
    replicates = _table(layout.REPLICATES)
    """One row per replicate of each condition: its cells, their medians, and each class's share."""
    effects = _table(layout.EFFECTS)
    """One row per measure and condition: its effect against the control, with interval and p-value."""
    replicate_curves = _table(layout.REPLICATE_CURVES)
    """MSD, VACF and kernel per replicate and lag."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = as_path("folder", folder).absolute()
        if not os.path.isfile(self.folder / layout.RECORD):  # noqa: PTH113 (Path raises on too long a name)
            if not os.path.exists(Output(self.folder).ready):  # noqa: PTH110
                raise InputError(
                    f"{folder}: holds no finished results ({layout.RECORD} is missing). "
                    "Give the folder that a run wrote with -o. If that run was interrupted, repeat it."
                )
            with open_output(self.folder):
                pass  # Opening the folder completes the interrupted save.
        self.record: RunRecord = read_record(self.folder)
        # The edits are read now, before a later run can replace them. If their file is damaged, the error is
        # kept until they are asked for, so that the tables can still be read.
        self._history: History | InputError = History()
        self._edits_digest = None
        if (path := self.folder / layout.EDITS).exists():
            try:
                self._history, self._edits_digest = read_json(path, History), digest_of(path)
            except InputError as error:
                self._history = error

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    @property
    def edits(self) -> tuple[Edit, ...]:
        """The user's corrections, oldest first. All tables already reflect them."""
        if isinstance(self._history, InputError):
            raise self._history
        if self.record.files and self._edits_digest != self.record.files.get(layout.EDITS):
            warn(edits_changed(self.folder / layout.EDITS))
        return self._history.edits

    def find_video(self, source: str) -> Path | None:
        """The current path of the tracked video. A different video at the same path is not accepted.

        Parameters
        ----------
        source : str
            As in the column `source`.

        Returns
        -------
        pathlib.Path or None
            The first of these paths that holds the video: the path given in the viewer, its recorded path
            relative to this folder, and the original path. The result is None if the video is not found, or
            if the source is a table.

        Examples
        --------
        >>> import cellclassify
        >>> results = cellclassify.Results("results")
        >>> results.find_video(results.cells.source[0]).name
        'simulated-1.mp4'
        """
        check_type("source", source, str, "a value from the column `source`")
        for entry in self.record.inputs:
            if entry.source == source and entry.kind == "video":
                with suppress(InputError):
                    return places.find_video(self.folder, self.record, entry)
        return None


def as_results(results: Results | str | os.PathLike[str]) -> Results:
    """Check the `results` argument of a public function, and open the folder if it is a path."""
    check_type("results", results, Results | str | os.PathLike, "a Results, or the path of a results folder")
    return results if isinstance(results, Results) else Results(results)


def find_input(results: Results, source: str) -> InputRecord:
    """A source's entry in run.json."""
    for entry in results.record.inputs:
        if entry.source == source:
            return entry
    names = list(short_names(entry.source for entry in results.record.inputs).values())
    raise InputError(
        f"{results.folder}: has no source {source!r}. Give the full name, as in cells.csv. The sources "
        f"there end in {', '.join(names[:5])}{' and so on' if names[5:] else ''}."
    )


def read_rows(results: Results, name: str, cells: Collection[tuple[str, int]]) -> "pd.DataFrame":
    """Read the rows of some cells without loading the whole table. A cell is a (source, track_id) pair."""
    import pandas as pd

    from cellclassify.results.csv_reader import read_parts

    parts = [
        part[pd.MultiIndex.from_frame(part[["source", "track_id"]]).isin(list(cells))]
        for part in read_parts(results.folder, results.record, name, BLOCK_ROWS)
    ]
    return pd.concat(parts, ignore_index=True)


def read_recordings(
    results: Results, on_warning: Callable[[str], None] = warn
) -> Iterator[tuple[InputRecord, Recording]]:
    """Read each input's tracks as tracks.csv shows them, one recording at a time.

    If the user has changed that file, `on_warning` is called with the warnings about that.
    """
    from cellclassify.results.csv_reader import read_parts

    chunks = read_parts(results.folder, results.record, layout.TRACKS, BLOCK_ROWS, on_warning)
    parts = (part for chunk in chunks for part in chunk.groupby("source", sort=False))
    groups = groupby(parts, key=lambda part: part[0])  # They come in the order of the inputs that have rows.
    source, group = next(groups, (None, iter(())))
    for entry in results.record.inputs:
        tracks = no_tracks()
        if entry.source == source:
            tracks = spooled_table(_as_written(rows, entry) for _, rows in group)
            source, group = next(groups, (None, iter(())))
        recording = entry.recording(tracks)
        if results.record.format_version == 1:
            recording = upgrade_tracks(recording, entry.kind == "video", results.edits)
        yield entry, recording


def _as_written(rows: "pd.DataFrame", entry: InputRecord) -> Columns:
    """Give a source's columns the types that run.json records.

    pandas reads an integer column as floats if another source in tracks.csv leaves that column empty.
    """
    integers = {name for name in entry.integer_columns if rows[name].notna().all()}
    return {
        name: rows[name].to_numpy(np.int64 if name in integers else float, copy=True)
        for name in entry.columns
    }
