"""Results together with the user's edits, before these are saved.

Analysing cells takes time, but an edit must show at once. So a review replays its edits on the loaded tracks
and on the table of cells, with the same code from `results.edits` that a run uses. It also keeps the earlier
lists of edits for Undo and Redo. Saving hands the list to `reclassify`.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from cellclassify.clustering.overview import counted_cells
from cellclassify.errors import InputError
from cellclassify.overlay.geometry import Overlay
from cellclassify.overlay.loading import read_cells, read_paths
from cellclassify.qc import code_of
from cellclassify.qc.self_check import describe_self_check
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
from cellclassify.results.edits import (
    MEASURED_ID,
    Cut,
    Edit,
    Exclude,
    Join,
    NameClasses,
    SetClass,
    edit_ids,
    edits_of,
    given_names,
    labels_by_hand,
)
from cellclassify.results.places import settings_to_repeat
from cellclassify.results.reader import Results, find_input, read_rows
from cellclassify.settings import Settings
from cellclassify.viewer.suggestions import LikelyJoin, Partner, find_doubts, find_likely_joins, find_partners

Edits: TypeAlias = tuple[Edit, ...]


class Cell(NamedTuple):
    """The key of a row of cells.csv."""

    source: str
    track_id: int


@dataclass(frozen=True)
class Review:
    """A results folder under correction. Each step returns a new value."""

    saved: Results  # This is the user's folder.
    shown: Results  # This is the same folder, or a trial classification that has not been saved.
    edits: Edits
    # These are the tracks of `shown`, for the sources that have been loaded.
    paths: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    curves: pd.DataFrame | None = None  # These belong to the source that was loaded last.
    earlier: tuple[Edits, ...] = ()  # These were the edits before each step, for Undo.
    later: tuple[Edits, ...] = ()  # These were the edits before each Undo, for Redo.

    @classmethod
    def of(cls, saved: Results, shown: Results | None = None) -> Self:
        """A review with no corrections beyond those of the results."""
        shown = shown or saved
        read_cells(shown)  # Read them now, off the GUI thread and before a later run can replace them.
        return cls(saved, shown, shown.edits)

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
        """Whether the folder lacks anything that is on the screen."""
        return self.edits != self.saved.edits or self.shown is not self.saved

    @property
    def is_outdated(self) -> bool:
        """Whether tracks have been edited since the classes were found."""
        return _of_tracks(self.edits) != _of_tracks(self.shown.edits)

    @property
    def has_classifier(self) -> bool:
        """Whether a trained classifier gave the classes."""
        summary = self.shown.record.classes
        return summary is not None and summary.method == "classifier"

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the classes: first those that were found, slowest first, and then the user's own."""
        return names_with_new(self._found_names, labels_by_hand(self.edits))

    def self_check(self, source: str) -> tuple[str, list[str]]:
        """What the tracker says of its own work on a source, and its warnings if that was poor."""
        entry = find_input(self.shown, source)
        poor = [warning for warning in entry.warnings if code_of(warning) == "poor_tracking"]
        check = describe_self_check([entry]) if entry.kind == "video" else ""
        return check, [warning.removeprefix(f"{source}: ") for warning in poor]

    @property
    def class_sizes(self) -> list[int]:
        """The number of cells in each class of `names`, counted as in the verdict."""
        classed, analysis = self.cells[self.cells["cluster"].notna()], self.shown.record.analysis
        clusters = (counted_cells(classed, analysis) if analysis else classed)["cluster"]
        return [int((clusters == number).sum()) for number in range(len(self.names))]

    @property
    def needs_loading(self) -> bool:
        """Whether there are new edits of tracks that have not been read. `with_tracks_of` reads them."""
        return not self._edited_sources <= set(self.paths)

    def with_tracks_of(self, source: str) -> Self:
        """Read the tracks of `source` and of all edited sources, and the curves of `source`. This is slow."""
        with blaming_changes(self.shown.folder, self.shown.record):
            paths = {
                name: self.paths[name] if name in self.paths else read_paths(self.shown, name)
                for name in sorted({source, *self._edited_sources})
            }
            cells = [Cell(source, track_id) for track_id in paths[source]["track_id"].unique()]
            has_curves = cells and len(read_cells(self.shown))
            curves = read_rows(self.shown, layout.CURVES, cells) if has_curves else None
            loaded = replace(self, paths=paths, curves=curves)
            loaded.overlay(source)  # A changed table should fail here, and not later during drawing.
        return loaded

    def with_edits(self, *edits: Edit) -> Self:
        """Add these edits as one step. Raise InputError for one that cannot be made."""
        edited = self._with_step((*self.edits, *edits))
        for source in {edit.source for edit in _of_tracks(edits)} & set(self.paths):
            edited._edit_ids(source)
        return edited

    def with_included(self, cells: Collection[Cell]) -> Self:
        """Bring back excluded tracks. No edit can follow an exclusion, so all other edits stay valid."""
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
        if edits and self.has_classifier:
            raise InputError("These names are the classifier's own. To change them, train it again.")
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
        """What to draw for a source that is loaded."""
        paths = self.paths[source].assign(track_id=self._edit_ids(source)[0])
        return Overlay(paths, self.cells[self.cells["source"] == source], by_state)

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The cells of all sources. An edited track keeps its class for now, but not its fitted values."""
        cells = read_cells(self.shown)
        if AUTOMATIC in cells:
            numbers = {name: number for number, name in enumerate(self._names_as_shown)}
            cells = cells.assign(cluster=cells[AUTOMATIC].map(numbers).astype("Int64"))
        redone = [name for name in self.paths if cells.empty or name in self._edited_sources]
        parts = [cells[~cells["source"].isin(redone)]]
        for name in redone:
            parts.append(preview_cells(cells, name, self.paths[name]["track_id"], *self._edit_ids(name)))
        cells = pd.concat([part for part in parts if len(part)] or [cells])
        order = {entry.source: place for place, entry in enumerate(self.shown.record.inputs)}
        cells = cells.iloc[np.lexsort((cells["track_id"], cells["source"].map(order)))].reset_index(drop=True)
        names = dict(enumerate(self._found_names))
        cells = cells.assign(label=[names.get(cluster, "") for cluster in cells["cluster"]])
        return lay_over(cells, self._found_names, labels_by_hand(self.edits))

    @property
    def is_by_hand(self) -> "pd.Series[bool]":
        """For each of `cells`, whether the user has set its class."""
        return self.cells[BY_USER] != ""

    def is_excluded(self, cell: Cell) -> bool:
        """Whether the user has left this track out."""
        return self.cells["status"].get(self.row_of(cell)) == EXCLUDED

    def is_awaiting_fit(self, cell: Cell) -> bool:
        """Whether this track has been edited since it was analysed, or has never been analysed."""
        return self.cells["status"].get(self.row_of(cell)) in (EDITED, "")

    def partners(self, cell: Cell) -> list[Partner]:
        """The tracks that this one could be joined with, nearest first."""
        return find_partners(self._included(self.overlay(cell.source), cell.source), cell.track_id)

    def likely_joins(self, source: str) -> list[LikelyJoin]:
        """The pairs of a source's tracks that look like one cell, likeliest first."""
        overlay = self.overlay(source)
        return find_likely_joins(self._included(overlay, source), overlay.cell_size)

    def doubts(self) -> list[tuple[Cell, str]]:
        """The cells whose class deserves a look, each with the reason."""
        return [(self.cell_in(row), reason) for row, reason in find_doubts(self.cells).items()]

    def row_of(self, cell: Cell | None) -> int | None:
        """A cell's place in `cells`."""
        return self._rows.get(cell)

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

    @cached_property
    def _rows(self) -> dict[object, int]:
        """The place of each (source, track_id) in `cells`, since widgets ask at every click."""
        keys = zip(self.cells["source"], self.cells["track_id"].tolist(), strict=True)
        return {key: row for row, key in enumerate(keys)}

    @cached_property
    def _names_as_shown(self) -> tuple[str, ...]:
        """The names of the classes found for `shown`, without those that only the user has given."""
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
        return given if given and len(given) == len(found) and not self.has_classifier else found

    @cached_property
    def _edited_sources(self) -> set[str]:
        """The sources whose tracks differ from `shown`, so that their rows must be worked out again."""
        now, then = _of_tracks(self.edits), _of_tracks(self.shown.edits)
        return {
            source
            for source in {edit.source for edit in (*now, *then)}
            if edits_of(now, source) != edits_of(then, source)
        }

    def _with_step(self, edits: Edits) -> Self:
        """Make these the edits, as a step that Undo can take back. Nothing is left to redo after it."""
        return replace(self, edits=edits, earlier=(*self.earlier, self.edits), later=())

    def _included(self, overlay: Overlay, source: str) -> pd.DataFrame:
        """The overlay's paths without the excluded tracks."""
        return overlay.paths[~overlay.paths["track_id"].isin(self._edit_ids(source)[1])]

    def _edit_ids(self, source: str) -> tuple[np.ndarray, set[int]]:
        """The id that the edits give each row of a source's paths, and the excluded ids."""
        paths, edits = self.paths[source], _of_tracks(self.edits)
        return edit_ids(source, paths[MEASURED_ID].to_numpy(), paths["frame"].to_numpy(), edits)


def _of_tracks(edits: Sequence[Edit]) -> list[Exclude | Cut | Join]:
    """The edits that change what is analysed."""
    return [edit for edit in edits if isinstance(edit, Exclude | Cut | Join)]
