"""The buttons and keys that correct the selected cells."""

from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QComboBox, QMenu, QPushButton, QShortcut, QSizePolicy, QWidget

from cellclassify import InputError
from napari_plugin.editing import Editor, Need
from napari_plugin.pointer import is_editing_a_layer
from napari_plugin.session import Session
from napari_plugin.widgets.common import allow, button, column, row, share_width, tip
from napari_plugin.widgets.teacher import Teacher

_NUMBER_KEYS = 9


class Corrections(QWidget):
    """The correction buttons and their shortcuts.

    The shortcuts work anywhere in the window while this widget is shown, unless a napari tool is active.
    """

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._editor = edit = Editor(session)
        self._buttons: list[tuple[QPushButton, Need]] = []
        self._keys: list[QShortcut] = []
        self.partners, self.teacher = QMenu(self), Teacher(session, self)
        self.label = QComboBox(editable=True, toolTip=tip("Choose a class, or type a new name."))
        self.label.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.label.setCompleter(None)  # Completion would turn a new class "fa" into "fast".
        self.label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.label.lineEdit().setPlaceholderText("name of a class")
        self.label.lineEdit().returnPressed.connect(partial(self._act, self._set_class, "included cells"))
        add = self._add

        about = "Leave the selected tracks out of the analysis, or bring them back."
        self._exclude = add("Exclude", about, "X", edit.toggle_exclusion, "cells")
        about = "Join this track with another of the same cell. If two are selected, join those."
        self._join = add("Join with…", about, "J", self._join_or_offer, "one or two cells")
        tracks = row(
            self._exclude,
            add("Cut here", "From the frame in view on, this is a new track.", "C", edit.cut, "one cell"),
            self._join,
            add("Undo", "Take back the last correction, even a saved one.", "Ctrl+Z", edit.undo, "undo"),
            add("Redo", "Repeat what was undone.", "Ctrl+Shift+Z", edit.redo, "redo"),
        )
        about = "Give the selected cells this class. The keys 1 to 9 give the classes of the legend."
        classes = row(
            self.label,
            add("Set class", about, "", self._set_class, "included cells"),
            add("Unset", "Go back to the class found.", "0", partial(edit.set_class, ""), "included cells"),
            add("Train…", "Make a classifier from the classes you set.", "", self.teacher.begin, "results"),
        )
        classes.setStretch(0, 1)
        for number in range(_NUMBER_KEYS):
            self._bind(str(number + 1), partial(edit.set_class_number, number), "included cells")
        walks = row(
            self._add_walk(
                "Next doubtful", "cell whose class is missing or unsure", "N", edit.walk_doubts, "results"
            ),
            self._add_walk(
                "Next join", "pair of tracks that may be one cell", "L", edit.walk_joins, "results"
            ),
            self._add_walk("Next state", "change of state, cell by cell", "T", edit.walk_states, "states"),
        )
        share_width(tracks, (4, 4, 4, 3, 3))
        # Hiding this drawer hides the buttons, but leaves the shortcuts active.
        self.drawer = QWidget(self, visible=False)
        self.drawer.setLayout(column(walks, tracks, classes))
        self.setLayout(column(self.drawer))

        session.changed.connect(self._list_classes)
        session.selection_changed.connect(self._refresh)
        session.worker.busy_changed.connect(self._refresh)
        self._list_classes()
        self._refresh()

    def showEvent(self, event: Any) -> None:
        """Watch napari's tools for as long as the keys are live."""
        layers = self._session.canvas.viewer.layers
        layers.events.connect(self._notice_tool)
        layers.selection.events.active.connect(self._share_keys)
        self._share_keys()

    def hideEvent(self, event: Any) -> None:
        """Stop watching napari's tools. Qt itself disables the shortcuts of a hidden widget."""
        layers = self._session.canvas.viewer.layers
        layers.events.disconnect(self._notice_tool)
        layers.selection.events.active.disconnect(self._share_keys)

    def _notice_tool(self, event: Any) -> None:
        """The user may have taken up one of napari's tools, or put it down."""
        if event.type == "mode":
            self._share_keys()

    def _share_keys(self) -> None:
        """Disable the shortcuts while a napari tool is active, so that napari gets the keys."""
        for key in self._keys:
            key.setEnabled(not is_editing_a_layer(self._session.canvas.viewer))

    def _add(self, text: str, about: str, key: str, action: Callable[[], None], need: Need) -> QPushButton:
        """A button, and its key if it has one. Both work only when the `need` is met."""
        if key:
            about += f" Key: {QKeySequence(key).toString(QKeySequence.SequenceFormat.NativeText)}"
            self._bind(key, action, need)
        made = button(self._session, text, about, action)
        self._buttons.append((made, need))
        return made

    def _add_walk(
        self, text: str, stop: str, key: str, walk: Callable[[int], None], need: Need
    ) -> QPushButton:
        """A button that goes to the next `stop`. With Shift, its key goes back."""
        self._bind(f"Shift+{key}", partial(walk, -1), need)
        return self._add(text, f"Go to the next {stop}. With Shift, go back.", key, partial(walk, 1), need)

    def _bind(self, key: str, action: Callable[[], None], need: Need) -> None:
        """A key that works anywhere in the window."""
        shortcut = QShortcut(QKeySequence(key), self, context=Qt.ShortcutContext.WindowShortcut)
        shortcut.activated.connect(partial(self._act, action, need))
        self._keys.append(shortcut)

    def _act(self, action: Callable[[], None], need: Need) -> None:
        """Run an action, or say why it cannot run. Unlike a button, a shortcut cannot be greyed out."""
        with self._session.explaining():
            if why := self._editor.why_not(need):
                raise InputError(why)
            action()

    def _refresh(self) -> None:
        """Enable and name the buttons by what is selected."""
        for made, need in self._buttons:
            allow(made, self._editor.why_not(need))
        self._exclude.setText("Bring back" if self._editor.would_bring_back else "Exclude")
        self._join.setText("Join these" if len(self._session.selection) == 2 else "Join with…")

    def _list_classes(self) -> None:
        """Offer the present names, and keep what has been typed."""
        typed, review = self.label.currentText(), self._session.review
        self.label.clear()
        self.label.addItems(review.names if review else [])
        self.label.setEditText(typed)

    def _set_class(self) -> None:
        """Give the selected cells the class that is named in the box."""
        if not self.label.currentText().strip():
            raise InputError("Type the name of a class beside “Set class”, or choose one there.")
        self._editor.set_class(self.label.currentText())
        self.label.clearFocus()  # so that the next key is a command again

    def _join_or_offer(self) -> None:
        """Join two selected tracks. For one, open a menu of those that could continue it."""
        cell, *others = self._session.selection
        if others:
            self._editor.join(cell, others[0])
            return
        self.partners.clear()
        for text, other in self._editor.partners():
            self.partners.addAction(
                text, partial(self._act, partial(self._editor.join, cell, other), "results")
            )
        self.partners.popup(self._join.mapToGlobal(self._join.rect().bottomLeft()))
