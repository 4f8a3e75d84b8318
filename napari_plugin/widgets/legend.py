"""What the colours and arrows mean. Typing over a class's name renames it."""

from functools import partial

from qtpy.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QWidget

from cellclassify import NameClasses
from cellclassify.viewing import class_colour
from napari_plugin.session import Session
from napari_plugin.widgets.common import column, plain_label, row, tip

COLUMNS = 2


class Legend(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.entries: list[_Entry] = []
        self._grid, self.unclassified = QGridLayout(), _Entry(None)
        self.unclassified.name.setText("no class")
        self.unclassified.name.setEnabled(False)
        self.marks = {kind: QCheckBox(kind) for kind in ("ellipse", "orientation", "velocity")}
        for kind, box in self.marks.items():
            box.setChecked(kind not in session.canvas.hidden_marks)
            box.toggled.connect(partial(session.canvas.show_marks, kind))
        self.marks["orientation"].setText("orientation (class colour)")
        self.setLayout(column(self._grid, row(*self.marks.values(), None)))
        session.changed.connect(self._refresh)
        session.worker.busy_changed.connect(self.setDisabled)
        self._refresh()

    def _refresh(self) -> None:
        review, overlay = self._session.review, self._session.canvas.overlay
        if review is None:
            return
        while len(self.entries) < len(review.names):
            entry = _Entry(len(self.entries))
            entry.name.editingFinished.connect(self._rename)
            self._grid.addWidget(entry, *divmod(len(self.entries), COLUMNS))
            self.entries.append(entry)
        clusters = review.cells["cluster"]
        for number, entry in enumerate(self.entries):
            entry.setVisible(number < len(review.names))
            entry.name.setText(review.names[number] if number < len(review.names) else "")
            entry.count.setText(f"n = {(clusters == number).sum()}")
        self._grid.addWidget(self.unclassified, *divmod(len(review.names), COLUMNS))
        self.unclassified.setVisible(bool(clusters.isna().any()))
        self.unclassified.count.setText(f"n = {clusters.isna().sum()}")

        seconds = overlay and overlay.arrow_seconds
        for kind, box in self.marks.items():
            box.setVisible(bool(seconds if kind == "velocity" else overlay and overlay.has_ellipses))
        ink = "black" if self._session.canvas.ink == "#000000" else "white"
        about = f"A running average. The arrow reaches past its cell by {seconds or 0:g} s of travel."
        self.marks["velocity"].setText(f"velocity ({ink})")
        self.marks["velocity"].setToolTip(tip(about))

    def _rename(self) -> None:
        review = self._session.review
        assert review is not None
        names = tuple(entry.name.text().strip() for entry in self.entries[: len(review.names)])
        if names != review.names:
            with self._session.explaining():
                self._session.edit(NameClasses(names))
            self._refresh()


class _Entry(QWidget):
    def __init__(self, cluster: int | None) -> None:
        super().__init__()
        swatch = plain_label()
        swatch.setFixedSize(14, 14)
        swatch.setStyleSheet(f"background: {class_colour(cluster)}; border-radius: 7px")
        self.name = QLineEdit(toolTip="Type a name for this class")
        self.count = plain_label(wrap=False)
        self.setLayout(row(swatch, self.name, self.count))
