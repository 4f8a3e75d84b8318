"""The parameter scatter plot, with a choice of axes, and the selected cell's curves."""

from typing import Any

from qtpy.QtWidgets import QComboBox, QWidget

# Imported after qtpy, so that matplotlib takes the same Qt binding as napari.
# isort: split
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure

from cellclassify.viewer import MEASURES, mark_colour
from napari_plugin.figures import CellFigure
from napari_plugin.session import Session
from napari_plugin.widgets.common import column, plain_label, row

_PARAMETERS = (
    *MEASURES,
    *("B", "b", "a", "tau", "omega", "size", "diffusivity", "msd_exponent", "r2", "confidence", "n_frames"),
)


class Plots(QWidget):
    """A click on a point selects its cell."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.canvas = FigureCanvasQTAgg(Figure((4, 2.7)))
        self.canvas.setMinimumHeight(180)
        self.figure = CellFigure(self.canvas.figure)
        self.across, self.up, self.caption = QComboBox(), QComboBox(), plain_label(wrap=False)
        choices = row(self.up, plain_label("against", wrap=False), self.across, None, self.caption)
        self.setLayout(column(choices, self.canvas))
        self.layout().setStretchFactor(self.canvas, 1)
        for choice in (self.across, self.up):
            choice.activated.connect(self._replot)
        self.canvas.mpl_connect("button_press_event", self._click)
        session.changed.connect(self._show_cells)
        session.selection_changed.connect(self._show_cell)

    def showEvent(self, event: Any) -> None:
        """Plotting is slow, so hidden plots are not kept up."""
        self._replot()

    def _replot(self) -> None:
        self._show_cells()
        self._show_cell()

    def _units(self) -> dict[str, str]:
        """The unit of each column of the cells."""
        analysis = self._session.review and self._session.review.shown.record.analysis
        return analysis.units if analysis else {}

    def _show_cells(self) -> None:
        """The scatter plot, on the chosen axes if the cells still have those measures."""
        if (review := self._session.review) is None or not self.isVisible():
            return
        known = [name for name in _PARAMETERS if name in review.cells and review.cells[name].notna().any()]
        for place, choice in enumerate((self.across, self.up)):
            # The number of frames is all that is known before a classification, and is no lasting choice.
            chosen = choice.currentText() if choice.count() > 1 else ""
            choice.clear()
            choice.addItems(known)
            choice.setCurrentIndex(known.index(chosen) if chosen in known else min(place, len(known) - 1))
        self.figure.show_cells(review.cells, self.across.currentText(), self.up.currentText(), self._units())

    def _show_cell(self) -> None:
        """Ring the selected cells, and plot the curves of the last one or say why there are none."""
        review, cell = self._session.review, self._session.selected
        if review is None or not self.isVisible():
            return
        place, curves, colour, note = review.row_of(cell), None, mark_colour(None), "Click a cell"
        if cell and place is not None:
            status, cluster = review.cells.loc[place, ["status", "cluster"]]
            curves, colour = review.curves_of(cell), mark_colour(cluster)
            note = "Re-classify to see this" if review.is_awaiting_fit(cell) else status
            if self._session.workspace and cell.source != self._session.workspace.source:
                note = "In another video"
        self.caption.setText(f"Curves of cell {cell.track_id}" if cell else "")
        ringed = [row for one in self._session.selection if (row := review.row_of(one)) is not None]
        self.figure.show_cell(ringed, curves, colour, note, self._units().get("B", ""))
        self.canvas.draw_idle()

    def _click(self, event: Any) -> None:
        """Select the cell of the nearest point."""
        review = self._session.review
        if review and (place := self.figure.row_at(event.x, event.y)) is not None:
            self._session.select([review.cell_in(place)])
