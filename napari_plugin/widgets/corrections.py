"""The buttons and keys that correct tracks and classes, and the dialog that trains a classifier."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDialog,
    QMenu,
    QPlainTextEdit,
    QShortcut,
    QSizePolicy,
    QWidget,
)

from cellclassify import Classifier, Cut, Exclude, InputError, Join, NameClasses
from cellclassify.viewer import Cell, Review, Workspace, actions, suggestions
from napari_plugin.session import BUSY, Session
from napari_plugin.widgets.common import (
    Action,
    Button,
    Check,
    ask_for_file,
    column,
    fixed_row,
    row,
    tip,
    without_flags,
)
from napari_plugin.worker import Job

Finder: TypeAlias = Callable[[Workspace], list[suggestions.Stop]]

_MOST_PARTNERS = 15


class Corrections(QWidget):
    """The correction buttons and their keys.

    The keys work anywhere in the window while this widget is shown, unless one of napari's tools is active.
    """

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._places: dict[str, int] = {}  # This is the index at which each “Next” button last stopped.
        self.partners, self.training = QMenu(self), TrainingDialog(session, self)
        self.label = QComboBox(editable=True, toolTip=tip("Choose a class, or type a new name."))
        self.label.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.label.setCompleter(None)  # Completion would turn a new class "fa" into "fast".
        self.label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.label.lineEdit().setPlaceholderText("name of a class")
        self.label.lineEdit().returnPressed.connect(partial(self._act, self._set_typed, self._why_not_edit))
        add, add_next = self._add, self._add_next

        next_buttons = row(
            add_next("doubtful", "cell whose class is in doubt", "N", suggestions.doubtful_cells),
            add_next("join", "pair of tracks that may be one cell", "L", suggestions.likely_joins),
            add_next("state", "change of state", "T", suggestions.changes_of_state, self._why_no_states),
        )
        about = "Leave the selected tracks out of the analysis, or bring them back."
        self._exclude = add("Exclude", about, "X", self._toggle_exclusion, self._why_not_exclude)
        about = "Cut the selected track in two. The new track starts at the frame in view."
        cut = add("Cut here", about, "C", self._cut, partial(self._why_not_cut_or_join, 1, "one cell"))
        about = "Join this track with another track of the same cell, or join the two selected tracks."
        why_not_join = partial(self._why_not_cut_or_join, 2, "one or two cells")
        self._join = add("Join with…", about, "J", self._join_or_offer, why_not_join)
        about = "Take back the last correction, even a saved one."
        undo = add("Undo", about, "Ctrl+Z", partial(self._undo_or_redo, Review.undone), self._why_not_undo)
        about = "Repeat what was undone."
        redo = add(
            "Redo", about, "Ctrl+Shift+Z", partial(self._undo_or_redo, Review.redone), self._why_not_redo
        )
        tracks = fixed_row({self._exclude: 4, cut: 4, self._join: 4, undo: 3, redo: 3})
        about = "Give the selected cells this class. The keys 1 to 9 set the legend's first to ninth class."
        classes = row(
            self.label,
            Button(session, "Set class", about, self._set_typed, self._why_not_edit),
            add("Unset", "Restore the automatic class.", "0", partial(self._set, ""), self._why_not_edit),
            Button(session, "Train…", "Make a classifier from the classes you set.", self.training.begin),
        )
        classes.setStretch(0, 1)
        for key in "123456789":
            self._bind(key, partial(self._set_numbered, int(key)), self._why_not_edit)
        self.drawer = QWidget(self, visible=False)  # The keys stay active while this is hidden.
        self.drawer.setLayout(column(next_buttons, tracks, classes))
        self.setLayout(column(self.drawer))

        session.arrived.connect(self._places.clear)
        session.arrived.connect(self._share_keys)
        session.workspace_changed.connect(self._list_classes)
        session.selection_changed.connect(self._name_buttons)
        session.viewer.layers.events.connect(self._share_keys)
        session.viewer.layers.selection.events.active.connect(self._share_keys)

    def _add(self, text: str, about: str, key: str, action: Action, why_not: Check) -> Button:
        """Make a button and its key."""
        self._bind(key, action, why_not)
        spelt = QKeySequence(key).toString(QKeySequence.SequenceFormat.NativeText)
        return Button(self._session, text, f"{about} Key: {spelt}", action, why_not)

    def _add_next(self, name: str, stop: str, key: str, find: Finder, why_not: Check = str) -> Button:
        """Make a “Next” button that steps through the places that `find` lists. `stop` describes a place."""
        go_to_next = partial(self._go_to_next, stop, find)
        self._bind(f"Shift+{key}", partial(go_to_next, -1), why_not)
        about = f"Go to the next {stop}. With Shift, go back."
        return self._add(f"Next {name}", about, key, partial(go_to_next, 1), why_not)

    def _bind(self, key: str, action: Action, why_not: Check) -> None:
        QShortcut(QKeySequence(key), self).activated.connect(partial(self._act, action, why_not))

    def _act(self, action: Action, why_not: Check = str) -> None:
        """Run an action, or say why it cannot run. Keys need this check, as they cannot be greyed out."""
        with self._session.explaining():
            if why := BUSY if self._session.worker.is_busy else why_not():
                raise InputError(why)
            action()

    def _share_keys(self, event: Any = None) -> None:
        """Disable our keys while one of napari's tools is active, so that napari gets them."""
        if event is None or event.type in ("mode", "active"):
            for key in self.findChildren(QShortcut):
                key.setEnabled(not self._session.canvas.is_editing)

    def _name_buttons(self) -> None:
        self._exclude.setText("Bring back" if self._are_all_excluded else "Exclude")
        self._join.setText("Join these" if len(self._session.selection) == 2 else "Join with…")

    def _list_classes(self) -> None:
        """Offer the present names, and keep what has been typed."""
        typed, review = self.label.currentText(), self._session.review
        self.label.clear()
        self.label.addItems(review.names if review else [])
        self.label.setEditText(typed)

    @property
    def _review(self) -> Review:
        return self._session.workspace.reviewed

    @property
    def _are_all_excluded(self) -> bool:
        return bool(self._session.selection) and all(map(self._review.is_excluded, self._session.selection))

    def _why_not_exclude(self) -> str:
        return "" if self._session.selection else "Select a cell in the picture or the table."

    def _why_not_edit(self) -> str:
        if any(self._review.is_excluded(cell) for cell in self._session.selection):
            return "An excluded cell is selected. Bring it back first."
        return self._why_not_exclude()

    def _why_not_cut_or_join(self, most: int, wanted: str) -> str:
        cells, source = self._session.selection, self._session.workspace.source
        is_wrong = len(cells) > most or any(cell.source != source for cell in cells)
        return f"Select {wanted} of the video in view." if is_wrong else self._why_not_edit()

    def _why_not_undo(self) -> str:
        review = self._session.review
        return "" if review and (review.edits or review.earlier) else "There is nothing to undo."

    def _why_not_redo(self) -> str:
        return "" if self._session.review and self._review.later else "Nothing has been undone."

    def _why_no_states(self) -> str:
        overlay = self._session.canvas.overlay
        return "" if overlay and "state" in overlay.paths else "These cells have only one state."

    def _toggle_exclusion(self) -> None:
        """Exclude the selected cells or, if all are already excluded, bring them back."""
        review, cells = self._review, self._session.selection
        if self._are_all_excluded:
            self._session.revise(review.with_included(cells))
        else:
            edits = [Exclude(*cell) for cell in cells if not review.is_excluded(cell)]
            self._session.revise(review.with_edits(*edits))

    def _cut(self) -> None:
        """Cut the selected track at the frame in view, and select the new track that starts there."""
        session, (cell,) = self._session, self._session.selection
        assert session.canvas.overlay is not None
        own = session.canvas.overlay.paths.query(f"track_id == {cell.track_id}")
        later = own[own["video_frame"] >= session.canvas.frame]
        if len(later) in (0, len(own)):
            first, last = own["video_frame"].iloc[[0, -1]]
            raise InputError(
                f"Cell {cell.track_id} is tracked from frame {first} to {last}. "
                "Move the slider to a frame in between, where the new track should start."
            )
        session.revise(self._review.with_edits(Cut(*cell, int(later["frame"].iloc[0]))))
        session.select([Cell(cell.source, int(session.canvas.overlay.paths["track_id"].max()))], jump=False)

    def _join_or_offer(self) -> None:
        """Join two selected tracks. If only one is selected, open a menu of tracks to join it with."""
        cell, *others = self._session.selection

        def join(other: Cell) -> None:
            self._session.revise(self._review.with_edits(Join(*cell, other.track_id)))

        if others:
            join(others[0])
            return
        if not (partners := list(suggestions.partners(self._session.workspace, cell).items())):
            raise InputError(
                f"Every other track overlaps track {cell.track_id} in time, so none can be the same cell. "
                "If an overlap is a tracking error, cut off the overlapping frames first."
            )
        self.partners.clear()
        for other, gap in partners[:_MOST_PARTNERS]:
            self.partners.addAction(f"Cell {other.track_id}: {gap}", partial(self._act, partial(join, other)))
        self.partners.popup(self._join.mapToGlobal(self._join.rect().bottomLeft()))

    def _set(self, label: str) -> None:
        """Set the class of the selected cells. With "", they return to their automatic class."""
        self._session.revise(self._review.with_label(self._session.selection, label))
        counts = self._review.cells_set_by_hand["label"].value_counts(sort=False)
        listed = ", ".join(f"{count} {name}" for name, count in counts.items())
        self._session.say(f"Set by hand so far: {listed or 'none'}.")

    def _set_typed(self) -> None:
        """Give the selected cells the class that is named in the box."""
        if not self.label.currentText().strip():
            raise InputError("Type the name of a class beside “Set class”, or choose one there.")
        self._set(self.label.currentText())
        self.label.clearFocus()  # Keys then act as shortcuts again, and are not typed into the box.

    def _set_numbered(self, place: int) -> None:
        """Give the selected cells the class at this place in the legend, counted from 1."""
        if place > len(self._review.names):
            raise InputError(f"The legend has fewer than {place} classes. Type a name to make a new one.")
        self._set(self._review.names[place - 1])

    def _undo_or_redo(self, step: Callable[[Review], Review]) -> None:
        """Undo or redo a step, and select the cells that it affects."""
        review = step(self._review)
        before, after = Counter(self._review.edits), Counter(review.edits)
        edits = [edit for edit in (before - after) + (after - before) if not isinstance(edit, NameClasses)]
        cells = dict.fromkeys(Cell(edit.source, edit.track_id) for edit in edits)

        def show() -> None:
            if present := [cell for cell in cells if cell in self._review.rows]:
                self._session.select(present)

        self._session.revise(review, show)

    def _go_to_next(self, stop: str, find: Finder, step: int) -> None:
        """Go to the next of the stops that `find` lists or, with a step of -1, to the one before."""
        session = self._session
        if not (stops := find(session.workspace)):
            session.say(f"There is no {stop}.")
            return
        place = suggestions.find_next(stops, session.selection, session.canvas.frame, step)
        # If the selection is not in the list, resume at the last index. Usually the user has just corrected
        # the cell there, so it has left the list and the next cell has taken its place.
        if place is None:
            place = self._places.get(stop, 0) + min(step, 0)
        place = self._places[stop] = place % len(stops)
        session.select(stops[place].cells, frame=stops[place].frame)
        session.say(f"{place + 1} of {len(stops)}: {stops[place].text}")


class TrainingDialog(QDialog):
    """Trains a classifier. It is not modal, so that more cells can be labelled while it is open."""

    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(parent, windowTitle="Train a classifier")
        self._session = session
        self._classifier: Classifier | None = None
        self._file: Path | None = None  # This is the classifier's file, once it has been applied.
        self.text = QPlainTextEdit(readOnly=True)
        self.from_all = QCheckBox("Also learn from the classes that were assigned automatically")
        again = Button(session, "Train again", "Include your latest changes to the classes.", self.begin)
        about = "Label all cells, except those set by hand. The classifier is kept in the results folder."
        apply = Button(session, "Apply", about, self._use, self._why_none)
        apply.highlight()
        about = "Write the classifier to a file, to use it on other videos."
        save = Button(session, "Save classifier…", about, self._export, self._why_none)
        about = "Find the classes without a classifier."
        drop = Button(session, "Use none", about, self._use_none, self._why_not_drop)
        self.setLayout(column(self.text, self.from_all, row(again, apply, save, drop), margin=8))
        self.resize(470, 250)
        self.from_all.clicked.connect(again.click)
        session.arrived.connect(self.hide)  # A classifier that was made for other results is not offered.

    def begin(self) -> None:
        """Train, and show the outcome."""
        session, review = self._session, self._session.workspace.reviewed
        if review.needs_analysis:
            session.reclassify(save=False, then=self.begin)
        else:
            work = partial(actions.train, review, self.from_all.isChecked())
            job = Job("Training", self._show_outcome, fail=lambda why: self._show_outcome((None, why)))
            session.worker.start(job, lambda _: work())

    def _show_outcome(self, outcome: tuple[Classifier | None, str]) -> None:
        """Show the accuracy of a new classifier, or why there is none."""
        self._classifier, text = outcome
        self._file = None
        self.text.setPlainText(without_flags(text))
        self.show()
        self._session.changed.emit()

    def _why_none(self) -> str:
        return "" if self._classifier else "There is no classifier yet."

    def _why_not_drop(self) -> str:
        return "" if self._session.settings.classifier else "No classifier is in use."

    def _use(self) -> None:
        """Apply the classifier without saving, and clear `b_thresholds`, which would conflict with it."""
        assert self._classifier is not None
        self._session.checked_settings()
        if self._file is None:  # The results refer to the classifier's file, so it is saved with them.
            folder = self._session.workspace.reviewed.saved.folder
            self._file = actions.free_name(folder, "classifier", ".json")
            self._classifier.save(self._file)
        self._session.change_settings(classifier=str(self._file), b_thresholds=())
        self._session.reclassify(save=False)

    def _use_none(self) -> None:
        """Go back to the classes that clustering finds."""
        self._session.change_settings(classifier=None)
        self._session.reclassify(save=False)

    def _export(self) -> None:
        """Save a copy of the classifier for other videos. The open results do not refer to this copy."""
        assert self._classifier is not None
        suggested = self._session.workspace.reviewed.saved.folder.parent / "classifier.json"
        if path := ask_for_file(self, "Save classifier", suggested, "Classifiers"):
            self._classifier.save(path)
            self._session.say(f"Saved. To use it on other videos, set --classifier to {path}")
