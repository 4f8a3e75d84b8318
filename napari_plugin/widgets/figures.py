"""The pictures of the panel: any chart, the plots of the cells, and the clips of typical cells."""

from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qtpy.QtCore import QByteArray, Qt, QTimer, Signal
from qtpy.QtGui import QImage, QPainter, QPixmap
from qtpy.QtSvg import QSvgRenderer
from qtpy.QtWidgets import QComboBox, QDialog, QFileDialog, QLabel, QWidget

from cellclassify.overlay.clips import Reel
from cellclassify.report.chart import Chart, lay_out
from cellclassify.report.svg import write_svg
from cellclassify.viewer.actions import film_clips, write_clips
from cellclassify.viewer.panels import PLOTTED, chart_cells, describe_curves
from napari_plugin.session import Session
from napari_plugin.widgets.common import Button, column, plain_label, row

_CLICK_TOLERANCE = 12  # A click may miss a point by this many screen pixels.
_ZOOM = 1.15  # One typographic point of the plots takes this many screen pixels.
# Each of the four panels needs this width and height for its labels, in points.
_MARGINS = np.array([82, 60])
_WIDEST_CLIPS = 1200  # The row of clips is shrunk to at most this many screen pixels.


class ChartView(QWidget):
    """A chart on white, as large as fits."""

    clicked = Signal(float, float)

    def __init__(self) -> None:
        super().__init__()
        self.chart: Chart | None = None
        self._svg = QSvgRenderer(self)

    def display(self, chart: Chart | None) -> None:
        """Replace the chart."""
        self.chart = chart
        if chart:
            self._svg.load(QByteArray(write_svg(chart)))
            self._svg.setAspectRatioMode(Qt.AspectRatioMode.KeepAspectRatio)
        self.update()

    def on_screen(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """Convert data coordinates of the chart's first panel to pixels of this widget."""
        assert self.chart is not None
        layout, room = lay_out(self.chart), np.array([self.width(), self.height()])
        page = np.array([layout.width, layout.height])
        return room / 2 + (layout.boxes[0].place(points) - page / 2) * min(room / page)

    def paintEvent(self, event: Any) -> None:
        if self.chart:
            painter = QPainter(self)
            painter.fillRect(self.rect(), Qt.GlobalColor.white)
            self._svg.render(painter)

    def mousePressEvent(self, event: Any) -> None:
        self.clicked.emit(event.position().x(), event.position().y())


class Plots(QWidget):
    """The scatter plot of the cells, and the selected cell's curves. A click on a point selects its cell."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.view, self.caption, self.across, self.up = ChartView(), plain_label(), QComboBox(), QComboBox()
        self.view.setMinimumHeight(180)
        choices = row(self.up, plain_label("against"), self.across, None)
        self.setLayout(column(choices, self.view, self.caption))
        self.layout().setStretchFactor(self.view, 1)
        self.view.clicked.connect(self._select_nearest)
        session.workspace_changed.connect(self._list_columns)
        for signal in (self.across.activated, self.up.activated, session.selection_changed):
            signal.connect(self._plot)

    def showEvent(self, event: Any) -> None:
        """Redraw the plots, because they are not kept up to date while hidden."""
        self._plot()

    def resizeEvent(self, event: Any) -> None:
        """Redraw the plots, so that the panels grow with the widget while the text keeps its size."""
        self._plot()

    def _list_columns(self) -> None:
        """Offer the measures that the cells have, and keep the user's choice among them."""
        review = self._session.review
        known = [name for name in PLOTTED if review and name in review.cells and review.cells[name].count()]
        for place, choice in enumerate((self.across, self.up)):
            # Before a classification the only choice is the number of frames, so that choice is not kept.
            chosen = choice.currentText() if choice.count() > 1 else ""
            choice.clear()
            choice.addItems(known)
            choice.setCurrentIndex(known.index(chosen) if chosen in known else min(place, len(known) - 1))

    def _plot(self) -> None:
        session = self._session
        if session.review and self.isVisible():
            size = (np.array([self.view.width(), self.view.height()]) / _ZOOM / 2 - _MARGINS).clip(min=45)
            x, y = self.across.currentText(), self.up.currentText()
            self.view.display(chart_cells(session.review, x, y, session.selection, tuple(size)))
            self.caption.setText(describe_curves(session.workspace, session.selection))

    def _select_nearest(self, x: float, y: float) -> None:
        """Select the cell whose point is nearest to a click, if that is within reach."""
        review, columns = self._session.workspace.reviewed, [self.across.currentText(), self.up.currentText()]
        points = review.cells.reindex(columns=columns).to_numpy(float, na_value=np.nan)
        distances = np.hypot(*(self.view.on_screen(points) - (x, y)).T)
        if (distances <= _CLICK_TOLERANCE).any():
            self._session.select([review.cell_in(int(np.nanargmin(distances)))])


class ClipPlayer(QDialog):
    """Plays the clips. It is not modal, so that the classes can be named while their cells are in view."""

    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(parent, windowTitle="Typical cells")
        self._session = session
        self._reels: dict[str, Reel] = {}
        self.subject, self.picture = QComboBox(), QLabel(alignment=Qt.AlignmentFlag.AlignCenter)
        self.caption = QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=True)
        export = Button(session, "Export clips…", "Save them as MP4 files for a talk.", self._export)
        self.setLayout(column(self.picture, self.caption, row(self.subject, None, export), margin=8))
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._advance)
        self.subject.activated.connect(self._play)
        self.finished.connect(self._timer.stop)
        session.arrived.connect(self.reject)

    def begin(self) -> None:
        """Draw the clips of the present results, and then play them."""
        self._session.start("Drawing the clips", partial(film_clips, self._session.workspace), self._open)

    def _open(self, reels: dict[str, Reel]) -> None:
        """Offer the clips of the classes, the states and the conditions, whichever of these exist."""
        self._reels = reels
        self.subject.clear()
        self.subject.addItems(list(reels))
        self._play()
        self.show()

    def _play(self) -> None:
        """Start the chosen clips."""
        reel = self._reels[self.subject.currentText()]
        self._frames = cycle(reel.side_by_side())
        self.caption.setText(reel.caption)
        self._advance()
        self._timer.start(round(1000 / reel.playback_fps))

    def _advance(self) -> None:
        frame = next(self._frames)
        height, width, _ = frame.shape
        image = QImage(frame.tobytes(), width, height, 3 * width, QImage.Format.Format_RGB888).copy()
        fitted = image.scaledToWidth(min(width, _WIDEST_CLIPS), Qt.TransformationMode.SmoothTransformation)
        self.picture.setPixmap(QPixmap.fromImage(fitted))

    def _export(self) -> None:
        """Ask for a folder, and write one movie each for the classes, the states and the conditions."""
        session, nearby = self._session, str(self._session.workspace.reviewed.saved.folder)
        if name := QFileDialog.getExistingDirectory(self, "Folder for the clips", nearby):
            work = partial(write_clips, session.workspace, Path(name))
            session.start("Drawing the clips", work, lambda _: session.say(f"The clips are in {name}"))
