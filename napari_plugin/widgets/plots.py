"""The figures of the panel: any chart, and the scatter plot of the cells with the selected one's curves."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from qtpy.QtCore import QByteArray, Qt, Signal
from qtpy.QtGui import QPainter
from qtpy.QtSvg import QSvgRenderer
from qtpy.QtWidgets import QComboBox, QWidget

from cellclassify.report.chart import Chart, lay_out
from cellclassify.report.svg import write_svg
from cellclassify.viewer.charts import PLOTTED, chart_cells
from napari_plugin.session import Session
from napari_plugin.widgets.common import column, plain_label, row

_REACH = 12  # screen pixels by which a click may miss a point
_ZOOM = 1.15  # screen pixels for one point of the scatter plot
_MARGINS = np.array([82, 60])  # points that each of its panels needs for its labels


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
        """Where these points of the first panel lie in the widget."""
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
    """The plots of the cells. A click on a point selects its cell."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.view, self.caption = ChartView(), plain_label(wrap=False)
        self.view.setMinimumHeight(180)
        self.across, self.up = QComboBox(), QComboBox()
        choices = row(self.up, plain_label("against", wrap=False), self.across, None)
        self.setLayout(column(choices, self.view, self.caption))
        self.layout().setStretchFactor(self.view, 1)
        self.view.clicked.connect(self._select_nearest)
        session.changed.connect(self._list_columns)
        for signal in (self.across.activated, self.up.activated, session.selection_changed):
            signal.connect(self._plot)
        self._list_columns()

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
        """Draw the chart, and say whose curves it has or why it has none."""
        session, review, cell = self._session, self._session.review, self._session.selected
        if review is None or not self.isVisible():
            return
        size = (np.array([self.view.width(), self.view.height()]) / _ZOOM / 2 - _MARGINS).clip(min=45)
        x, y = self.across.currentText(), self.up.currentText()
        self.view.display(chart_cells(review, x, y, session.selection, tuple(size)))
        if cell is None:
            self.caption.setText("Click a cell to see its curves.")
        elif cell.source != session.current.source:
            self.caption.setText(f"Cell {cell.track_id} is in another video.")
        elif review.is_awaiting_fit(cell):
            self.caption.setText(f"Press “Re-classify” to see the curves of cell {cell.track_id}.")
        elif review.curves_of(cell) is None:
            self.caption.setText(
                f"Cell {cell.track_id} has no curves: {review.cells['status'][review.row_of(cell)]}."
            )
        else:
            self.caption.setText(f"The curves are those of cell {cell.track_id}.")

    def _select_nearest(self, x: float, y: float) -> None:
        """Select the cell whose point is nearest to a click, if that is within reach."""
        review, columns = self._session.current.reviewed, [self.across.currentText(), self.up.currentText()]
        points = review.cells.reindex(columns=columns).to_numpy(float, na_value=np.nan)
        distances = np.hypot(*(self.view.on_screen(points) - (x, y)).T)
        if (distances <= _REACH).any():
            self._session.select([review.cell_in(int(np.nanargmin(distances)))])
