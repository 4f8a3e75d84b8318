"""The user's corrections to the selected cells, and navigation between the cells that may need them."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Literal, TypeAlias

import pandas as pd

from cellclassify import Cut, Exclude, InputError, Join, NameClasses
from cellclassify.overlay.geometry import format_time
from cellclassify.qc.phrases import length_symbol
from cellclassify.viewer import Cell, Review
from napari_plugin.session import Session

Need: TypeAlias = Literal[
    "results", "states", "undo", "redo", "cells", "included cells", "one cell", "one or two cells"
]

MOST_PARTNERS = 15


class Editor:
    """Applies corrections. Before each action, callers must check its `Need` with `why_not`."""

    def __init__(self, session: Session) -> None:
        self._session = session
        # The last position in each list of cells to visit, for when the selected cell has left that list.
        self._places: dict[str, int] = {}
        session.arrived.connect(self._places.clear)

    def why_not(self, need: Need) -> str:
        """What stands in the way of an action with this need. It is empty if nothing does."""
        session, review, cells = self._session, self._session.review, self._session.selection
        if review is None or session.why_wait:
            return session.why_wait or "There are no results yet."
        if need == "states":
            has_states = session.canvas.overlay is not None and "state" in self._paths
            return "" if has_states else "These cells have only one state."
        if need == "undo":
            return "" if review.edits or review.earlier else "There is nothing to undo."
        if need == "redo":
            return "" if review.later else "Nothing has been undone."
        if need != "results" and not cells:
            return "Select a cell in the picture or the table."
        if need not in ("results", "cells") and any(map(review.is_excluded, cells)):
            return "An excluded cell is selected. Bring it back first."
        if most := {"one cell": 1, "one or two cells": 2}.get(need):
            is_elsewhere = any(cell.source != session.current.source for cell in cells)
            return f"Select {need} of the video in view." if len(cells) > most or is_elsewhere else ""
        return ""

    @property
    def would_bring_back(self) -> bool:
        """Whether all selected cells are excluded."""
        review, cells = self._session.review, self._session.selection
        return bool(review and cells and all(map(review.is_excluded, cells)))

    def toggle_exclusion(self) -> None:
        """Exclude the selected cells or, if all are already excluded, bring them back."""
        review, cells = self._review, self._session.selection
        if self.would_bring_back:
            self._session.revise(review.with_included(cells))
        else:
            edits = [Exclude(*cell) for cell in cells if not review.is_excluded(cell)]
            self._session.revise(review.with_edits(*edits))

    def cut(self) -> None:
        """Cut the selected track, so that a new track starts at the frame in view."""
        (cell,), paths = self._session.selection, self._paths
        own = paths[paths["track_id"] == cell.track_id]
        later = own[own["video_frame"] >= self._session.canvas.frame]
        if len(later) in (0, len(own)):
            first, last = own["video_frame"].iloc[[0, -1]]
            raise InputError(
                f"Cell {cell.track_id} is tracked from frame {first} to {last}. "
                "Move the slider to a frame in between, where the new track should start."
            )
        self._session.revise(self._review.with_edits(Cut(*cell, int(later["frame"].iloc[0]))))
        newest = Cell(cell.source, int(self._paths["track_id"].max()))
        self._session.select([newest], jump=False)  # the part that is in view

    def partners(self) -> list[tuple[str, Cell]]:
        """The tracks that the selected track could be joined with, each with a description for the menu."""
        (cell,) = self._session.selection
        if not (partners := self._review.partners(cell)[:MOST_PARTNERS]):
            raise InputError(
                f"Every other track shares a frame with {cell.track_id}, so none can be the same cell. "
                "If two overlap by mistake, cut off the overlap first."
            )
        return [
            (f"Cell {other}: {self._describe_gap(frames, distance)}", Cell(cell.source, int(other)))
            for other, frames, distance in partners
        ]

    def join(self, cell: Cell, other: Cell) -> None:
        """Join two tracks. The joined track keeps the id of `cell`."""
        joined = self._review.with_edits(Join(*cell, other.track_id))
        self._session.revise(joined, partial(self._session.select, [cell], jump=False))

    def set_class(self, label: str) -> None:
        """Set the class of the selected cells. With "", they return to their automatic class."""
        cells = self._session.selection
        self._session.revise(self._review.with_label(cells, label))
        counts = self._review.cells.loc[self._review.is_by_hand, "label"].value_counts(sort=False)
        listed = ", ".join(f"{count} {name}" for name, count in counts.items())
        self._session.said.emit(f"Set by hand so far: {listed or 'none'}.")

    def set_class_number(self, number: int) -> None:
        """Give the selected cells the class at this position in the legend, counted from 0."""
        if number >= len(self._review.names):
            raise InputError(f"The legend has no class in place {number + 1}. Type a name to make one.")
        self.set_class(self._review.names[number])

    def undo(self) -> None:
        """Take back the last step."""
        self._go_on_with(self._review.undone())

    def redo(self) -> None:
        """Repeat the step that was taken back."""
        self._go_on_with(self._review.redone())

    def walk_doubts(self, step: int) -> None:
        """Go to the next doubtful cell, or with -1 to the one before."""
        if not (doubts := self._review.doubts()):
            self._session.said.emit("No cell is in doubt: each has a clear class, or cannot have one.")
            return
        place = self._advance("doubt", [(cell,) for cell, _ in doubts], step)
        cell, reason = doubts[place]
        text = f"Doubtful {place + 1} of {len(doubts)}: cell {cell.track_id} {reason}."
        self._session.select([cell], then=partial(self._session.said.emit, text))

    def walk_states(self, step: int) -> None:
        """Go to the selected cell's next change of state or, after its last, to the next cell's first."""
        canvas, workspace, selected = self._session.canvas, self._session.current, self._session.selected
        assert canvas.overlay is not None
        changes = canvas.overlay.changes_of_state()[::step]
        if changes.empty:
            raise InputError("No cell of the video in view changes its state.")
        if selected and selected.source == workspace.source:
            tracks = step * (changes["track_id"] - selected.track_id)
            is_ahead = (tracks > 0) | ((tracks == 0) & (step * (changes["video_frame"] - canvas.frame) > 0))
            changes = changes[is_ahead] if is_ahead.any() else changes
        change = changes.iloc[0]
        self._session.select([Cell(workspace.source, int(change["track_id"]))], jump=False)
        canvas.jump_to(int(change["track_id"]), int(change["video_frame"]))
        self._session.said.emit(f"Cell {change['track_id']} goes from {change['left']} to {change['state']}.")

    def walk_joins(self, step: int) -> None:
        """Go to the end of the next track that seems to be continued by another track."""
        workspace = self._session.current
        if not (joins := self._review.likely_joins(workspace.source) if workspace.has_tracks else []):
            self._session.said.emit("No track of the video in view starts near the end of another.")
            return
        pairs = [
            (Cell(workspace.source, one), Cell(workspace.source, other.track_id)) for one, other in joins
        ]
        place = self._advance("join", pairs, step)
        first, (second, frames, distance) = joins[place]
        self._session.select(pairs[place], jump=False)
        self._session.canvas.jump_to(first, int(self._paths["video_frame"].max()))
        self._session.said.emit(
            f"Likely join {place + 1} of {len(joins)} in this video: cell {first} ends here, and "
            f"{second} starts {self._describe_gap(frames, distance)}. Step on to check, and press J to join."
        )

    @property
    def _review(self) -> Review:
        return self._session.current.reviewed

    @property
    def _paths(self) -> pd.DataFrame:
        """The paths of the video in view, with the edits applied."""
        assert self._session.canvas.overlay is not None
        return self._session.canvas.overlay.paths

    def _advance(self, walk: str, stops: Sequence[tuple[Cell, ...]], step: int) -> int:
        """Step through a list of cells to visit, and return the new position.

        A cell that has been corrected drops off the list, so its old position already holds the next cell.
        """
        selection, last = self._session.selection, self._places.get(walk, 0)
        place = stops.index(selection) + step if selection in stops else last + min(step, 0)
        self._places[walk] = place % len(stops)
        return self._places[walk]

    def _go_on_with(self, review: Review) -> None:
        """Switch to this review after Undo or Redo, and select the cells whose edits changed."""
        old, new = self._review.edits, review.edits
        before, after = Counter(old), Counter(new)
        differing = [edit for edit in (*old, *new) if before[edit] != after[edit]]
        cells = [Cell(edit.source, edit.track_id) for edit in differing if not isinstance(edit, NameClasses)]

        def show() -> None:
            if present := [cell for cell in dict.fromkeys(cells) if self._review.row_of(cell) is not None]:
                self._session.select(present)

        self._session.revise(review, show)

    def _describe_gap(self, frames: int, distance: float) -> str:
        """Describe a gap, such as "40 ms later, 3.2 µm away". `distance` is in the picture's units."""
        (pixel, unit), fps = self._session.current.pixel, self._session.current.calibration.fps
        assert fps is not None
        when = f"{format_time(abs(frames) / fps, fps)} {'later' if frames > 0 else 'earlier'}"
        return f"{when}, {distance * pixel:.1f} {length_symbol(unit)} away"
