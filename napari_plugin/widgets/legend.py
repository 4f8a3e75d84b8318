"""What the colours and arrows mean. Typing over a class's name renames it."""

from qtpy.QtWidgets import QGridLayout, QLineEdit, QWidget

from cellclassify import NameClasses
from cellclassify.colours import class_colour
from napari_plugin.session import Session
from napari_plugin.widgets.common import column, plain_label, row, tip

COLUMNS = 2


class Legend(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.entries: list[_Entry] = []
        self._grid, self.key = QGridLayout(), plain_label()
        self.setLayout(column(self._grid, self.key))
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
        keys = [f"Grey: no class (n = {clusters.isna().sum()})."] * bool(clusters.isna().any())
        if overlay and overlay.has_ellipses:
            keys.append("Coloured arrow: orientation.")
        if overlay and overlay.arrow_seconds:
            keys.append(f"{'Black' if self._session.canvas.ink == '#000000' else 'White'} arrow: velocity.")
            about = f"A running average. It reaches past its cell by {overlay.arrow_seconds:g} s of travel."
            self.key.setToolTip(tip(about))
        self.key.setText(" ".join(keys))

    def _rename(self) -> None:
        review = self._session.review
        assert review is not None
        names = tuple(entry.name.text().strip() for entry in self.entries[: len(review.names)])
        if names != review.names:
            with self._session.explaining():
                self._session.edit(NameClasses(names))
            self._refresh()


class _Entry(QWidget):
    def __init__(self, cluster: int) -> None:
        super().__init__()
        swatch = plain_label()
        swatch.setFixedSize(14, 14)
        swatch.setStyleSheet(f"background: {class_colour(cluster)}; border-radius: 7px")
        self.name = QLineEdit(toolTip="Type a name for this class")
        self.count = plain_label(wrap=False)
        self.setLayout(row(swatch, self.name, self.count))
