"""The sortable table of cells."""

import re
from collections.abc import Collection, Iterable
from itertools import takewhile
from typing import Any

import pandas as pd
from qtpy.QtCore import QAbstractTableModel, QItemSelection, QItemSelectionModel, QModelIndex, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QTableView

from cellclassify.naming import short_names
from cellclassify.overlay.geometry import mark_colour
from cellclassify.qc.phrases import measure_name, rounded
from napari_plugin.session import Session
from napari_plugin.widgets.common import make_compact, tip

_LEADING = ("speed", "straightness", "beat_frequency", "beat_amplitude", "turning_rate")
_FIT = ("B", "a", "b", "tau", "omega", "r2")
_DETAILS = ("confidence", "label_by_user", "n_frames", "condition", "replicate")
_COLUMNS = ("source", "track_id", "label", *_LEADING, *_DETAILS, *_FIT, "status")
# These columns are always shown. Any other column is hidden if it is empty.
_ALWAYS = ("track_id", "label", "speed", "status", "n_frames")
_TITLES = {
    "source": "video",
    "track_id": "track",
    "label": "class",
    "label_by_user": "set by hand",
    "n_frames": "frames",
}
_WIDEST, _WIDEST_NAME, _PADDING, _SWATCH = 200, 110, 12, 26  # These widths are in screen pixels.
_LONGEST_NAME = 12  # This many letters of a video's name fit into its column.


class CellTable(QTableView):
    """The table of cells. It shares its selection with the session. Shift and Ctrl select several cells."""

    def __init__(self, session: Session) -> None:
        super().__init__(textElideMode=Qt.TextElideMode.ElideMiddle, minimumHeight=80)
        self._session = session
        self._model = _Model(self)
        self._is_following = False
        self.setModel(self._model)
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        make_compact(self)
        self.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.horizontalHeader().setHighlightSections(False)  # Bold titles would not fit their columns.
        self.setSortingEnabled(True)
        self._model.modelReset.connect(self._follow)
        self.selectionModel().selectionChanged.connect(self._choose)
        session.arrived.connect(self.scrollToTop)
        session.workspace_changed.connect(self._refresh)
        session.selection_changed.connect(self._follow)

    def _refresh(self) -> None:
        """Fill the table. Empty columns are hidden, to leave room on a small screen."""
        if (review := self._session.review) is None:
            return
        analysis, model, letters = review.shown.record.analysis, self._model, self.fontMetrics()
        model.show(review.cells, analysis.units if analysis else {})
        for place, name in enumerate(_COLUMNS):
            values = [value for value in model.cells[name].dropna().unique().tolist() if value != ""]
            is_informative = len(values) > 1 if name == "source" else values or name in _ALWAYS
            self.setColumnHidden(place, not is_informative)
            # Widths are set here because Qt would leave room for a sorting arrow in every title, so that
            # fewer columns fit.
            width = max((letters.size(0, model.as_text(name, one)).width() for one in values[:50]), default=0)
            width = min(width + _SWATCH * (name == "label"), _WIDEST_NAME if name == "source" else _WIDEST)
            title = model.headerData(place, Qt.Orientation.Horizontal)
            self.setColumnWidth(place, max(width, letters.size(0, title).width()) + _PADDING)

    def _follow(self) -> None:
        """Highlight the rows of the session's selected cells. This must not trigger `_choose`."""
        review, model, chosen = self._session.review, self._model, QItemSelection()
        rows = [review.rows[cell] for cell in self._session.selection] if review else []
        places = [place for place in model.cells.index.get_indexer(rows).tolist() if place >= 0]
        if set(places) == {index.row() for index in self.selectionModel().selectedRows()}:
            return
        for place in places:
            chosen.select(model.index(place, 0), model.index(place, len(_COLUMNS) - 1))
        self._is_following = True
        self.selectionModel().select(chosen, QItemSelectionModel.SelectionFlag.ClearAndSelect)
        if places:
            across = self.horizontalScrollBar().value()
            last = model.index(places[-1], _COLUMNS.index("track_id"))
            self.selectionModel().setCurrentIndex(last, QItemSelectionModel.SelectionFlag.NoUpdate)
            self.scrollTo(last)
            self.horizontalScrollBar().setValue(across)
        self._is_following = False

    def _choose(self) -> None:
        """Pass the selected rows to the session. The view jumps to the cell only if just one is selected."""
        places, review = [index.row() for index in self.selectionModel().selectedRows()], self._session.review
        if review and not self._is_following:
            cells = [review.cell_in(self._model.cells.index[place]) for place in places]
            self._session.select(cells, jump=len(cells) == 1)


class _Model(QAbstractTableModel):
    """The table's data. `cells` is in the order shown, and keeps the index of the review's table."""

    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.cells = pd.DataFrame(columns=list(_COLUMNS))
        self._units: dict[str, str] = {}
        self._videos: dict[str, str] = {}  # This is the short name of each source.
        self._order = (-1, Qt.SortOrder.AscendingOrder)

    def show(self, cells: pd.DataFrame, units: dict[str, str]) -> None:
        """Replace the cells, and keep the user's sorting."""
        cells = cells.reindex(columns=[*_COLUMNS, "cluster"])
        self._units = units
        # As on the video, a track without a class shows its status instead.
        cells["label"] = cells["label"].where(cells["cluster"].notna(), cells["status"])
        self._videos = _distinguishing_names(cells["source"].unique())
        self._arrange(cells)

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        """Qt calls this for a click on a title. Column -1 leaves the order as it is."""
        self._order = column, order
        self._arrange(self.cells)

    def _arrange(self, cells: pd.DataFrame) -> None:
        """Sort, and keep the values as an array, since Qt asks for them one at a time."""
        column, order = self._order
        if column >= 0:
            is_rising = order == Qt.SortOrder.AscendingOrder
            cells = cells.sort_values(_COLUMNS[column], ascending=is_rising, kind="stable")
        self.beginResetModel()
        self.cells, self._values = cells, cells.to_numpy(object, na_value=None)
        self.endResetModel()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.cells)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(_COLUMNS)

    def headerData(self, section: int, orientation: Any, role: Any = Qt.ItemDataRole.DisplayRole) -> Any:
        """A column's title, with its unit beneath."""
        if orientation != Qt.Orientation.Horizontal or role != Qt.ItemDataRole.DisplayRole:
            return None
        name = _COLUMNS[section]
        return f"{_TITLES.get(name) or measure_name(name)}\n{self._units.get(name, '')}".strip()

    def as_text(self, column: str, value: Any) -> str:
        """A value as the table shows it."""
        if column == "source":
            return self._videos[value]
        return rounded(value) if isinstance(value, float) else str(value)

    def data(self, index: QModelIndex, role: Any = Qt.ItemDataRole.DisplayRole) -> Any:
        """A field's text, its tool tip, or the colour of its class."""
        values = self._values[index.row()]
        value = values[index.column()]
        if role == Qt.ItemDataRole.DisplayRole:
            return "" if value is None else self.as_text(_COLUMNS[index.column()], value)
        if role == Qt.ItemDataRole.ToolTipRole and isinstance(value, str) and value:
            return tip(value)
        if role == Qt.ItemDataRole.DecorationRole and _COLUMNS[index.column()] == "label":
            return QColor(mark_colour(values[-1]))
        return None


def _distinguishing_names(sources: Collection[str]) -> dict[str, str]:
    """Short names for the sources. If any is long, words shared at the start or end of all are removed."""
    names = short_names(sources)
    if len(names) < 2 or max(map(len, names.values())) <= _LONGEST_NAME:
        return names
    words = {source: re.findall(r"[^\W_]+|[\W_]", name) for source, name in names.items()}
    first = _count_shared(words.values())
    last = _count_shared(one[first:][::-1] for one in words.values())
    return {source: "".join(one[first : len(one) - last]) or names[source] for source, one in words.items()}


def _count_shared(names: Iterable[list[str]]) -> int:
    """The number of leading words that all these names have in common."""
    return len(list(takewhile(lambda words: len(set(words)) == 1, zip(*names, strict=False))))
