"""Results together with the user's unsaved edits, such as cutting, joining or excluding tracks.

Analysing cells takes time, but an edit must show at once. So a `Review` applies its edits to the loaded
tracks and to the table of cells, with the same code from `results.edits` that a run uses. It also keeps the
earlier lists of edits, for Undo and Redo. Saving passes the current list to `cellclassify.reclassify`. A
source is one input: a video, a table of tracks or a napari layer.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from cellclassify import Cut, Exclude, Join, NameClasses, SetClass
from cellclassify.clustering.overview import counted_cells
from cellclassify.errors import InputError
from cellclassify.overlay.geometry import Overlay
from cellclassify.overlay.loading import read_cells, read_paths
from cellclassify.results import layout
from cellclassify.results.csv_reader import blaming_changes
from cellclassify.results.edited_cells import (
    AUTOMATIC,
    BY_USER,
    EDITED,
    EXCLUDED,
    lay_over,
    names_with_new,
    preview_cells,
)
from cellclassify.results.edits import MEASURED_ID, Edit, edit_ids, edits_of, given_names, labels_by_hand
from cellclassify.results.places import settings_to_repeat
from cellclassify.results.reader import Results, read_rows
from cellclassify.settings import Settings

Edits: TypeAlias = tuple[Edit, ...]


class Cell(NamedTuple):
    """The key of a row of cells.csv."""

    source: str
    track_id: int


@dataclass(frozen=True)
class Review:
    """A results folder that the user is correcting. It is immutable, so each edit returns a new review."""

    saved: Results  # These are the results in the user's folder.
    shown: Results  # These are on the screen. They are `saved`, or an unsaved trial in a temporary folder.
    edits: Edits
    # These are the tracks of `shown`, for the sources that have been loaded.
    paths: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    curves: pd.DataFrame | None = None  # These are the rows of curves.csv for the source in view.
    earlier: tuple[Edits, ...] = ()  # These were the edits before each step, for Undo.
    later: tuple[Edits, ...] = ()  # These were the edits before each Undo, for Redo.

    @classmethod
    def of(cls, results: Results) -> Self:
        """Start a review of these results, with the edits that are already saved in them."""
        # Cache the cells now, off the GUI thread and before a later run can replace their file.
        read_cells(results)
        return cls(results, results, results.edits)

    def with_results(self, saved: Results, shown: Results) -> Self:
        """Switch to newer results of the same tracks, and keep the history for Undo and Redo."""
        return replace(self.of(shown), saved=saved, earlier=self.earlier, later=self.later)

    @property
    def settings(self) -> Settings:
        """The settings with which to repeat the saved run."""
        return settings_to_repeat(self.saved.folder, self.saved.record)

    @property
    def report(self) -> Path:
        """Where the saved report is, if there is one."""
        return self.saved.folder / layout.REPORT

    @property
    def is_unsaved(self) -> bool:
        """Whether the screen shows edits or results that have not been saved in the folder."""
        return self.edits != self.saved.edits or self.shown is not self.saved

    @property
    def is_outdated(self) -> bool:
        """Whether tracks have been edited since the classes were found."""
        return _of_tracks(self.edits) != _of_tracks(self.shown.edits)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the classes: first those that were found, slowest first, and then the user's own."""
        return names_with_new(self._found_names, labels_by_hand(self.edits))

    @property
    def needs_analysis(self) -> bool:
        """Whether the tracks, as they are now, have never been classified."""
        return self.is_outdated or self.shown.record.classes is None

    @property
    def class_sizes(self) -> list[int]:
        """The number of cells in each class of `names`. A cell with several tracks counts once."""
        classed, analysis = self.cells[self.cells["cluster"].notna()], self.shown.record.analysis
        clusters = (counted_cells(classed, analysis) if analysis else classed)["cluster"]
        return [int((clusters == number).sum()) for number in range(len(self.names))]

    @property
    def needs_loading(self) -> bool:
        """Whether any edited tracks have not been read yet. `with_tracks_of` reads them."""
        return not self._edited_sources <= set(self.paths)

    def with_tracks_of(self, source: str | None) -> Self:
        """Read the tracks of all edited sources, and the tracks and curves of `source`. This is slow."""
        with blaming_changes(self.shown.folder, self.shown.record):
            paths = {
                name: self.paths[name] if name in self.paths else read_paths(self.shown, name)
                for name in filter(None, {source, *self._edited_sources})
            }
            if source is None:
                return replace(self, paths=paths, curves=None)
            cells = [Cell(source, track_id) for track_id in paths[source]["track_id"].unique()]
            has_curves = cells and len(read_cells(self.shown))
            curves = read_rows(self.shown, layout.CURVES, cells) if has_curves else None
            loaded = replace(self, paths=paths, curves=curves)
            # Build the overlay once, so that a damaged table raises an error here and not during drawing.
            loaded.overlay(source)
        return loaded

    def with_edits(self, *edits: Edit) -> Self:
        """Add these edits as one step for Undo. Raise InputError if any edit cannot be made."""
        edited = self._with_step((*self.edits, *edits))
        for source in {edit.source for edit in _of_tracks(edits)} & set(self.paths):
            edited.edited_ids(source)  # This raises if an edit cannot be made.
        return edited

    def with_included(self, cells: Collection[Cell]) -> Self:
        """Bring back excluded tracks. An excluded track cannot be edited, so no later edit is affected."""
        exclusions = {Exclude(*cell) for cell in cells}
        return self._with_step(tuple(edit for edit in self.edits if edit not in exclusions))

    def with_label(self, cells: Collection[Cell], label: str) -> Self:
        """Set a class by hand, or unset it with "". The label is matched to existing names ignoring case."""
        label = " ".join(label.split())
        if label not in self.names:
            label = next((name for name in self.names if name.casefold() == label.casefold()), label)
        return self.with_edits(*(SetClass(*cell, label) for cell in cells))

    def with_names(self, names: Sequence[str]) -> Self:
        """Rename the classes. The cells that were set by hand keep their classes under the new names."""
        Settings(names=tuple(names))  # This raises if the names are invalid.
        found = tuple(names[: len(self._found_names)])
        edits: list[Edit] = [] if found == self._found_names else [NameClasses(found)]
        if edits and self._has_classifier:
            raise InputError("These names come from the classifier. To change them, train it again.")
        new = dict(zip(self.names, names, strict=True))
        by_hand = labels_by_hand(self.edits).items()
        return self.with_edits(
            *edits, *(SetClass(*cell, new[old]) for cell, old in by_hand if new[old] != old)
        )

    def undone(self) -> Self:
        """Take back the last step. Edits that were loaded from the folder are taken back one at a time."""
        edits = self.earlier[-1] if self.earlier else self.edits[:-1]
        return replace(self, edits=edits, earlier=self.earlier[:-1], later=(*self.later, self.edits))

    def redone(self) -> Self:
        """Repeat the step that was undone last."""
        earlier = (*self.earlier, self.edits)
        return replace(self, edits=self.later[-1], earlier=earlier, later=self.later[:-1])

    def overlay(self, source: str, by_state: bool = False) -> Overlay:
        """The edited tracks of a loaded source, ready to be drawn."""
        paths = self.paths[source].assign(track_id=self.edited_ids(source)[0])
        return Overlay(paths, self.cells[self.cells["source"] == source], by_state)

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The cells of all sources. Until reanalysed, an edited track keeps its class but loses its fit."""
        cells = read_cells(self.shown)
        if AUTOMATIC in cells:
            numbers = {name: number for number, name in enumerate(self._names_as_shown)}
            cells = cells.assign(cluster=cells[AUTOMATIC].map(numbers).astype("Int64"))
        redone = [name for name in self.paths if cells.empty or name in self._edited_sources]
        parts = [cells[~cells["source"].isin(redone)]]
        for name in redone:
            parts.append(preview_cells(cells, name, self.paths[name]["track_id"], *self.edited_ids(name)))
        cells = pd.concat([part for part in parts if len(part)] or [cells])
        order = {entry.source: place for place, entry in enumerate(self.shown.record.inputs)}
        cells = cells.iloc[np.lexsort((cells["track_id"], cells["source"].map(order)))].reset_index(drop=True)
        names = dict(enumerate(self._found_names))
        cells = cells.assign(label=[names.get(cluster, "") for cluster in cells["cluster"]])
        return lay_over(cells, self._found_names, labels_by_hand(self.edits))

    @property
    def cells_set_by_hand(self) -> pd.DataFrame:
        """The rows of `cells` whose class the user has set."""
        return self.cells[self.cells[BY_USER] != ""]

    @cached_property
    def rows(self) -> dict[Cell, int]:
        """The number of each cell's row in `cells`."""
        keys = zip(self.cells["source"], self.cells["track_id"].tolist(), strict=True)
        return {Cell(*key): row for row, key in enumerate(keys)}

    def status_of(self, cell: Cell) -> str:
        """A cell's status, which is empty if it has never been analysed."""
        return self.cells["status"][self.rows[cell]]

    def is_excluded(self, cell: Cell) -> bool:
        """Whether the user has left this track out."""
        return self.status_of(cell) == EXCLUDED

    def cell_in(self, row: int) -> Cell:
        """The cell in this row of `cells`."""
        return Cell(self.cells["source"][row], int(self.cells["track_id"][row]))

    def curves_of(self, cell: Cell) -> pd.DataFrame | None:
        """A cell's rows of curves.csv. None if it has no rows, or has since been edited or excluded."""
        if (curves := self.curves) is None or self.status_of(cell) in (EDITED, EXCLUDED):
            return None
        rows = curves[(curves["source"] == cell.source) & (curves["track_id"] == cell.track_id)]
        return rows if len(rows) else None

    def edited_ids(self, source: str) -> tuple[np.ndarray, set[int]]:
        """Return the track id of each row of a source's paths after the edits, and the excluded ids."""
        paths, edits = self.paths[source], _of_tracks(self.edits)
        return edit_ids(source, paths[MEASURED_ID].to_numpy(), paths["frame"].to_numpy(), edits)

    @property
    def _has_classifier(self) -> bool:
        """Whether a trained classifier gave the classes."""
        summary = self.shown.record.classes
        return summary is not None and summary.method == "classifier"

    @cached_property
    def _names_as_shown(self) -> tuple[str, ...]:
        """The names of the automatic classes of `shown`. Classes that the user added by hand are left out."""
        summary, cells = self.shown.record.classes, read_cells(self.shown)
        names = [info.label for info in summary.classes] if summary else []
        own = set(cells[BY_USER]) - set(cells[AUTOMATIC]) if AUTOMATIC in cells else set()
        while names and names[-1] in own:
            names.pop()
        return tuple(names)

    @property
    def _found_names(self) -> tuple[str, ...]:
        """The names of the automatically found classes, after any renaming in the current edits."""
        found, given = self._names_as_shown, given_names(self.edits)
        if given is None and given_names(self.shown.edits) == found:  # The naming has been undone.
            given = self.shown.record.settings.names or tuple(f"class {n}" for n in range(len(found)))
        return given if given and len(given) == len(found) and not self._has_classifier else found

    @cached_property
    def _edited_sources(self) -> set[str]:
        """The sources whose tracks have had edits added or undone since `shown` was computed."""
        now, then = _of_tracks(self.edits), _of_tracks(self.shown.edits)
        return {
            source
            for source in {edit.source for edit in (*now, *then)}
            if edits_of(now, source) != edits_of(then, source)
        }

    def _with_step(self, edits: Edits) -> Self:
        """Replace the edits, as one step that Undo can take back. This clears the steps for Redo."""
        return replace(self, edits=edits, earlier=(*self.earlier, self.edits), later=())


def _of_tracks(edits: Sequence[Edit]) -> list[Exclude | Cut | Join]:
    """The edits that change tracks, as opposed to those that only set or name classes."""
    return [edit for edit in edits if isinstance(edit, Exclude | Cut | Join)]
