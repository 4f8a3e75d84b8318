"""Results together with the user's corrections, which show at once, before any cell is analysed again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from cellclassify.overlay import Overlay, read_cells, read_paths
from cellclassify.pipeline.cell_tables import EXCLUDED
from cellclassify.results import layout
from cellclassify.results.csv_reader import blaming_changes
from cellclassify.results.edits import MEASURED_ID, Edit, NameClasses, TrackEdit, edit_ids, given_names
from cellclassify.results.places import settings_to_repeat
from cellclassify.results.reader import Results, read_rows
from cellclassify.settings import Settings
from cellclassify.viewing.joining import Partner, find_partners

EDITED = "edited"


class Cell(NamedTuple):
    """The key of a row of cells.csv."""

    source: str
    track_id: int


@dataclass(frozen=True)
class Review:
    """A results folder under correction. Each step returns a new value."""

    saved: Results  # the user's folder
    shown: Results  # the same, or a trial classification that has not been saved
    edits: tuple[Edit, ...]
    paths: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # as in `shown`; only of some sources
    curves: pd.DataFrame | None = None  # of the source that was loaded last

    @classmethod
    def of(cls, saved: Results, shown: Results | None = None) -> Self:
        """A review with no corrections beyond those of the results."""
        shown = shown or saved
        read_cells(shown)  # now, off the GUI thread and before a later run can replace them
        return cls(saved, shown, shown.edits)

    @property
    def settings(self) -> Settings:
        """Those that repeat the saved run."""
        return settings_to_repeat(self.saved.folder, self.saved.record)

    @property
    def report(self) -> Path:
        """Where the saved report is, if there is one."""
        return self.saved.folder / layout.REPORT

    @property
    def is_unsaved(self) -> bool:
        """Whether the folder lacks anything that is on the screen."""
        return self.edits != self.saved.edits or self.shown is not self.saved

    @property
    def is_outdated(self) -> bool:
        """Whether tracks have been edited since the classes were found."""
        return _of_tracks(self.edits) != _of_tracks(self.shown.edits)

    @property
    def names(self) -> tuple[str, ...]:
        """Of the classes, slowest first."""
        summary = self.shown.record.classes
        found = tuple(info.label for info in summary.classes) if summary else ()
        given = given_names(self.edits)
        if given is None and given_names(self.shown.edits) == found:  # the naming has been undone
            given = self.shown.record.settings.names or tuple(f"class {n}" for n in range(len(found)))
        return given if given and len(given) == len(found) else found

    def loading(self, source: str) -> Self:
        """Read one source's tracks and curves, and forget those that no edit needs. This is slow."""
        paths = {name: rows for name, rows in self.paths.items() if name == source or self._is_edited(name)}
        with blaming_changes(self.shown.folder, self.shown.record):
            if source not in paths:
                paths[source] = read_paths(self.shown, source)
            cells = [Cell(source, track_id) for track_id in paths[source]["track_id"].unique()]
            has_curves = cells and len(read_cells(self.shown))
            curves = read_rows(self.shown, layout.CURVES, cells) if has_curves else None
            loaded = replace(self, paths=paths, curves=curves)
            loaded.overlay(source)  # so that a table that no longer fits is named here, and not in drawing
        return loaded

    def adding(self, edit: Edit) -> Self:
        """Raises InputError for an edit that cannot be made."""
        edited = replace(self, edits=(*self.edits, edit))
        if isinstance(edit, NameClasses):
            Settings(names=tuple(edit.names))
        else:
            edited._edit_ids(edit.source)
        return edited

    def undoing(self) -> Self:
        """Without the last edit."""
        return replace(self, edits=self.edits[:-1])

    def overlay(self, source: str) -> Overlay:
        """What to draw for a source that is loaded."""
        paths = self.paths[source].assign(track_id=self._edit_ids(source)[0])
        return Overlay(paths, self.cells[self.cells["source"] == source])

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The cells of all sources. An edited track keeps its class for now, but not its fitted values."""
        cells = read_cells(self.shown)
        redone = [name for name in self.paths if cells.empty or self._is_edited(name)]
        parts = [cells[~cells["source"].isin(redone)], *(self._edited_cells(cells, name) for name in redone)]
        cells = pd.concat([part for part in parts if len(part)] or [cells])
        order = {entry.source: place for place, entry in enumerate(self.shown.record.inputs)}
        cells = cells.iloc[np.lexsort((cells["track_id"], cells["source"].map(order)))].reset_index(drop=True)
        names = dict(enumerate(self.names))
        return cells.assign(label=[names.get(cluster, "") for cluster in cells["cluster"]])

    def is_editable(self, cell: Cell | None) -> bool:
        """Whether this is a track that has not been excluded."""
        return self.cells["status"].get(self.row_of(cell)) not in (None, EXCLUDED)

    def is_awaiting_fit(self, cell: Cell) -> bool:
        """Whether this track has been edited since it was analysed, or has never been."""
        return self.cells["status"].get(self.row_of(cell)) in (EDITED, "")

    def partners(self, cell: Cell) -> list[Partner]:
        """The tracks that this one could be joined with, nearest first."""
        return find_partners(self.overlay(cell.source).paths, cell.track_id)

    def row_of(self, cell: Cell | None) -> int | None:
        """A cell's place in `cells`."""
        if cell is None:
            return None
        rows = np.flatnonzero(
            (self.cells["source"] == cell.source) & (self.cells["track_id"] == cell.track_id)
        )
        return int(rows[0]) if len(rows) else None

    def cell_in(self, row: int) -> Cell:
        """The cell at a place in `cells`."""
        return Cell(self.cells["source"][row], int(self.cells["track_id"][row]))

    def curves_of(self, cell: Cell) -> pd.DataFrame | None:
        """A cell's rows of curves.csv, unless an edit has outdated them."""
        if self.curves is None or self.cells["status"].get(self.row_of(cell)) in (EDITED, EXCLUDED):
            return None
        rows = self.curves[
            (self.curves["source"] == cell.source) & (self.curves["track_id"] == cell.track_id)
        ]
        return rows if len(rows) else None

    def _is_edited(self, source: str) -> bool:
        return _of_tracks(self.edits, source) != _of_tracks(self.shown.edits, source)

    def _edit_ids(self, source: str) -> tuple[np.ndarray, set[int]]:
        paths = self.paths[source]
        return edit_ids(source, paths[MEASURED_ID].to_numpy(), paths["frame"].to_numpy(), self.edits)

    def _edited_cells(self, cells: pd.DataFrame, source: str) -> pd.DataFrame:
        ids, excluded = self._edit_ids(source)
        rows = pd.DataFrame({"new": ids, "old": self.paths[source]["track_id"]})
        # A track descends from the one whose id it kept or, if it was cut off, from the one it came from.
        rows["kept"] = rows["new"] == rows["old"]
        parents = rows.sort_values("kept", kind="stable").groupby("new")["old"].last()
        changed = parents.index.isin(rows.loc[~rows["kept"], ["new", "old"]].to_numpy().ravel())

        table = cells[cells["source"] == source].set_index("track_id").reindex(parents).reset_index(drop=True)
        table = table.assign(
            source=source, track_id=parents.index, n_frames=rows.groupby("new").size().to_numpy()
        )
        changed |= (table["status"] == EXCLUDED).to_numpy()
        is_excluded = parents.index.isin(excluded)
        table["status"] = table["status"].fillna("").mask(changed, EDITED).mask(is_excluded, EXCLUDED)
        table["cluster"] = table["cluster"].mask(is_excluded)
        measured = table.select_dtypes(float).columns
        table.loc[changed | is_excluded, measured] = np.nan
        return table


def _of_tracks(edits: Sequence[Edit], source: str | None = None) -> list[Edit]:
    return [edit for edit in edits if isinstance(edit, TrackEdit) and source in (None, edit.source)]
