"""The sortable table of cells."""

from typing import Any

import pandas as pd
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QTableView

from cellclassify.viewing import class_colour, short_names
from napari_plugin.figures import with_unit
from napari_plugin.session import Session
from napari_plugin.widgets.common import tip

_MEASURES = ("speed", "straightness", "turning_rate", "beat_frequency", "beat_amplitude")
_PARAMETERS = ("B", "a", "b", "tau", "omega", "r2")
_COLUMNS = ("source", "track_id", "label", "status", "confidence", "n_frames", *_MEASURES, *_PARAMETERS)
_TITLES = {"source": "video", "track_id": "cell", "label": "class", "n_frames": "frames", "r2": "r²"}
_WIDEST = 130


class CellTable(QTableView):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._model = _Model(self)
        self._is_following = False
        self.setModel(self._model)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setWordWrap(False)
        self.setMinimumHeight(80)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(16)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        header = self.horizontalHeader()
        header.setResizeContentsPrecision(50)
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)
        self._model.modelReset.connect(self._follow)
        self.selectionModel().selectionChanged.connect(self._choose)
        session.changed.connect(self._refresh)
        session.selection_changed.connect(self._follow)
        self._refresh()

    def _refresh(self) -> None:
        if review := self._session.review:
            analysis = review.shown.record.analysis
            self._model.show(review.cells, analysis.units if analysis else {})
            self.setColumnHidden(0, review.cells["source"].nunique() < 2)
            for name in _MEASURES:  # older results lack them
                self.setColumnHidden(_COLUMNS.index(name), name not in review.cells)
            self.resizeColumnsToContents()
            for place in range(len(_COLUMNS)):
                self.setColumnWidth(place, min(self.columnWidth(place), _WIDEST))

    def _follow(self) -> None:
        review = self._session.review
        row = review.row_of(self._session.selected) if review else None
        self._is_following = True
        if row is None or row not in self._model.cells.index:
            self.clearSelection()
        else:
            self.selectRow(self._model.cells.index.get_loc(row))
        self._is_following = False

    def _choose(self) -> None:
        rows, review = self.selectionModel().selectedRows(), self._session.review
        if rows and review and not self._is_following:
            self._session.select(review.cell_in(self._model.cells.index[rows[0].row()]))


class _Model(QAbstractTableModel):
    """`cells` is in the order shown, and keeps the index of the review's table."""

    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.cells = pd.DataFrame(columns=list(_COLUMNS))
        self._units: dict[str, str] = {}
        self._order = (-1, Qt.SortOrder.AscendingOrder)

    def show(self, cells: pd.DataFrame, units: dict[str, str]) -> None:
        cells = cells.reindex(columns=[*_COLUMNS, "cluster"])
        self._units = units
        self._arrange(cells.assign(source=cells["source"].map(short_names(cells["source"].unique()))))

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        self._order = column, order
        self._arrange(self.cells)

    def _arrange(self, cells: pd.DataFrame) -> None:
        column, order = self._order
        if column >= 0:
            cells = cells.sort_values(
                _COLUMNS[column], ascending=order == Qt.SortOrder.AscendingOrder, kind="stable"
            )
        self.beginResetModel()
        self.cells, self._values = cells, cells.to_numpy(object, na_value=None)
        self.endResetModel()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.cells)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(_COLUMNS)

    def headerData(self, section: int, orientation: Any, role: Any = Qt.ItemDataRole.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal or role != Qt.ItemDataRole.DisplayRole:
            return None
        name = _COLUMNS[section]
        return with_unit(_TITLES.get(name, name), self._units.get(name, ""))

    def data(self, index: QModelIndex, role: Any = Qt.ItemDataRole.DisplayRole) -> Any:
        values = self._values[index.row()]
        value = values[index.column()]
        if role == Qt.ItemDataRole.DisplayRole:
            return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
        if role == Qt.ItemDataRole.ToolTipRole and isinstance(value, str) and value:
            return tip(value)
        if role == Qt.ItemDataRole.DecorationRole and _COLUMNS[index.column()] == "label":
            return QColor(class_colour(values[-1]))
        return None
