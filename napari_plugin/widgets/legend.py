"""What the colours and arrows mean. Typing over a class's name renames it."""

from functools import partial

from qtpy.QtWidgets import QGridLayout, QLineEdit, QMenu, QWidget

from cellclassify.overlay.geometry import mark_colour
from napari_plugin.drawing import BLACK
from napari_plugin.session import Session
from napari_plugin.widgets.common import column, plain_label, row

COLUMNS = 3


class Legend(QWidget):
    """Each class's colour, name and number of cells."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.entries: list[_Entry] = []
        self._grid, self.unclassified = QGridLayout(), _Entry(None)
        self.unclassified.name.setText("no class")
        self.unclassified.name.setReadOnly(True)
        self.unclassified.name.setStyleSheet("background: transparent")
        self.unclassified.name.setToolTip("The table says why each of these tracks has none")
        self.setLayout(column(self._grid))
        session.changed.connect(self._refresh)
        session.worker.busy_changed.connect(self.setDisabled)
        self._refresh()

    def _refresh(self) -> None:
        """Show each class. Spare entries are hidden, not deleted, as one may be emitting a signal."""
        if (review := self._session.review) is None:
            return
        names, sizes, clusters = review.names, review.class_sizes, review.cells["cluster"]
        while len(self.entries) < len(names):
            entry = _Entry(len(self.entries))
            entry.name.editingFinished.connect(self._rename)
            entry.name.returnPressed.connect(entry.name.clearFocus)  # so that Ctrl+Z is the panel's again
            self._grid.addWidget(entry, *divmod(len(self.entries), COLUMNS))
            self.entries.append(entry)
        for number, entry in enumerate(self.entries):
            entry.setVisible(number < len(names))
            entry.name.setText(names[number] if number < len(names) else "")
            entry.name.setCursorPosition(0)
            entry.count.setText(f"{sizes[number]:,}" if number < len(names) else "")
        self._grid.addWidget(self.unclassified, *divmod(len(names), COLUMNS))
        self.unclassified.setVisible(bool(clusters.isna().any()))

    def _rename(self) -> None:
        """Rename the classes as typed. Names that are refused go back to what they were."""
        if (review := self._session.review) is None:
            return
        names = tuple(" ".join(entry.name.text().split()) for entry in self.entries[: len(review.names)])
        if names != tuple(" ".join(name.split()) for name in review.names):
            with self._session.explaining():
                self._session.revise(review.with_names(names))
            self._refresh()


class MarkMenu(QMenu):
    """Says what each kind of mark is, and hides or shows it."""

    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(parent)
        self._session = session
        self.kinds = {
            kind: self.addAction("") for kind in ("label", "trail", "ellipse", "orientation", "velocity")
        }
        for kind, action in self.kinds.items():
            action.setCheckable(True)
            action.setChecked(kind not in session.canvas.hidden_marks)
            action.toggled.connect(partial(session.canvas.show_marks, kind))
        self.addSeparator()
        self.by_state = self.addAction("Colour by state")
        self.by_state.setCheckable(True)
        self.by_state.setChecked(session.canvas.by_state)
        self.by_state.toggled.connect(session.canvas.colour_by_state)
        self.aboutToShow.connect(self._refresh)

    def _refresh(self) -> None:
        """Offer only the marks that these tracks have, in the colours that they now have."""
        canvas = self._session.canvas
        overlay, ink = canvas.overlay, "Black" if canvas.ink == BLACK else "White"
        seconds, has_ellipses = (overlay.arrow_seconds or 0, overlay.has_ellipses) if overlay else (0, False)
        for kind, text, is_there in (
            ("label", "Label: the id and the class", True),
            ("trail", "Trail: the recent path", True),
            ("ellipse", "Ellipse: the shape", has_ellipses),
            ("orientation", "Coloured arrow: the orientation", has_ellipses),
            ("velocity", f"{ink} arrow: the velocity, as {seconds:g} s of travel past the cell", seconds),
        ):
            self.kinds[kind].setText(text)
            self.kinds[kind].setVisible(bool(is_there))
        self.by_state.setVisible(overlay is not None and "state" in overlay.paths)


class _Entry(QWidget):
    """A class's colour, name and count. None stands for the tracks without a class."""

    def __init__(self, cluster: int | None) -> None:
        super().__init__()
        swatch = plain_label()
        swatch.setFixedSize(14, 14)
        swatch.setStyleSheet(f"background: {mark_colour(cluster)}; border-radius: 7px")
        self.name = QLineEdit(toolTip="Type a name for this class")
        self.name.setMinimumWidth(40)
        self.count = plain_label(wrap=False)
        self.count.setToolTip("Cells in all videos. One that has several tracks counts once.")
        self.setLayout(row(swatch, self.name, self.count))
