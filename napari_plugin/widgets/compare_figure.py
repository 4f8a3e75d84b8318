"""The report's figure of speed by condition, on the page Compare."""

from typing import Any

from qtpy.QtCore import QPoint, QRect, Qt
from qtpy.QtGui import QPainter, QPixmap
from qtpy.QtWidgets import QWidget

from cellclassify import Results
from cellclassify.viewer import draw_comparison
from napari_plugin.session import Session
from napari_plugin.worker import Worker


class CompareFigure(QWidget):
    """It is drawn on a thread of its own, and only once it is in sight."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._results: Results | None = None  # that the picture is of, or soon will be
        self.picture = QPixmap()
        self._worker = Worker(self)
        self._worker.failed.connect(session.failed)
        session.changed.connect(self._refresh)

    def showEvent(self, event: Any) -> None:
        """Catch up with what has changed out of sight."""
        self._refresh()

    def paintEvent(self, event: Any) -> None:
        """As large as fits, in the middle."""
        if self.picture.isNull():
            return
        density = self.devicePixelRatioF()
        fitted = self.picture.scaled(
            self.size() * density,
            Qt.AspectRatioMode.KeepAspectRatio,
            Qt.TransformationMode.SmoothTransformation,
        )
        place = QRect(QPoint(), fitted.size() / density)
        place.moveCenter(self.rect().center())
        QPainter(self).drawPixmap(place, fitted)

    def _refresh(self) -> None:
        """The figure of other results goes at once, so that it never stands beside new words."""
        review = self._session.review
        if review is None or review.shown is self._results or not self.isVisible():
            return
        self._results = results = review.shown
        self._show(b"")
        self._worker.start("The figure", lambda _: draw_comparison(results), self._show)

    def _show(self, png: bytes) -> None:
        self.picture = QPixmap()
        self.picture.loadFromData(png)
        self.update()
