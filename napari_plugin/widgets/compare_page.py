"""The third page: each video's condition and replicate, and how the conditions differ."""

from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QComboBox,
    QHeaderView,
    QPlainTextEdit,
    QSplitter,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)
from superqt.utils import signals_blocked

from cellclassify.naming import short_names
from cellclassify.viewer.panels import chart_comparison, describe_comparison
from napari_plugin.session import Session
from napari_plugin.widgets.common import Button, column, make_compact, plain_label, row, tip, without_flags
from napari_plugin.widgets.figures import ChartView

_TITLES = ("video", "condition", "replicate")
_HEIGHTS = [170, 250, 150]  # The form, the figure and the text start with these heights.
_HOW = (
    "Type a condition for each video, such as its strain. To fill several rows, select their fields and type "
    "once.\n\nA replicate is an independent repeat, such as a dish or a day. Videos of one condition with "
    "the same replicate count as one observation. A video without a replicate is an observation of its own."
)


class ComparePage(QWidget):
    """The page of conditions. What is typed here reaches the results only with “Compare and save”."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._saved: dict[str, tuple[str, str]] = {}
        # These are the names of the saved conditions. They may not appear in `_saved`, because a table of
        # tracks can give each track its own condition.
        self._compared: list[str] = []
        self.table = QTableWidget(0, len(_TITLES), textElideMode=Qt.TextElideMode.ElideLeft)
        self.table.setHorizontalHeaderLabels(_TITLES)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        make_compact(self.table)
        self.table.itemChanged.connect(self._copy_to_selected)
        self.control, self.figure, self.answer = QComboBox(), ChartView(), QPlainTextEdit(readOnly=True)
        about = "Save the results with these conditions, and compare each with the control."
        self._compare = Button(session, "Compare and save", about, self._run, self._why_not)
        self._compare.highlight()
        about = "Take each video's condition from the name of its folder."
        by_folder = Button(session, "By folder", about, self._by_folder)
        choices = row(by_folder, plain_label("Control"), self.control, self._compare)
        choices.setStretch(2, 1)
        form, parts = QWidget(), QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        form.setLayout(column(self.table, choices))
        for part in (form, self.figure, self.answer):
            parts.addWidget(part)
        parts.setSizes(_HEIGHTS)
        self.setLayout(column(parts, margin=2))
        session.workspace_changed.connect(self._refresh)

    def showEvent(self, event: Any) -> None:
        """Refresh the page, because it is not kept up to date while hidden."""
        self._refresh()

    @property
    def _typed(self) -> dict[str, tuple[str, str]]:
        """Each source's (condition, replicate) as the table has it."""
        return {
            source: (self.table.item(place, 1).text().strip(), self.table.item(place, 2).text().strip())
            for place, source in enumerate(self._saved)
        }

    @property
    def _is_as_compared(self) -> bool:
        """Whether there is a saved comparison, and the table on this page still matches it."""
        return bool(self._compared) and self._typed == self._saved

    def _refresh(self) -> None:
        """Show the results' conditions and their comparison."""
        if (review := self._session.review) is None or not self.isVisible():
            return
        record = review.saved.record
        saved = {
            entry.source: (entry.notes.get("condition", ""), entry.notes.get("replicate", ""))
            for entry in record.inputs
        }
        compared = [group.name for group in record.conditions.groups] if record.conditions else []
        # The table is refilled only if the results have changed, so that typing is not lost.
        if (saved, compared) != (self._saved, self._compared):
            self._saved, self._compared = saved, compared
            self._fill(saved)
            self.control.setCurrentText(record.conditions.control if record.conditions else "")
        self.answer.setPlainText(without_flags(describe_comparison(review)) or _HOW)
        self.figure.setVisible(review.shown.record.conditions is not None)
        self.figure.display(None)
        with self._session.explaining():
            self.figure.display(chart_comparison(review.shown))

    def _fill(self, assigned: dict[str, tuple[str, str]]) -> None:
        """Put each source's (condition, replicate) into the table."""
        with signals_blocked(self.table):
            self.table.setRowCount(len(assigned))
            for place, (source, name) in enumerate(short_names(assigned).items()):
                for side, text in enumerate((name, *assigned[source])):
                    self.table.setItem(place, side, QTableWidgetItem(text))
                self.table.item(place, 0).setFlags(Qt.ItemFlag.ItemIsEnabled)
                self.table.item(place, 0).setToolTip(tip(source))
        self._list_conditions()

    def _copy_to_selected(self, typed: QTableWidgetItem) -> None:
        """Copy what was typed into one field to all selected fields of the same column."""
        with signals_blocked(self.table):
            for item in self.table.selectedItems() if typed.isSelected() else []:
                if item.column() == typed.column():
                    item.setText(typed.text())
        self._list_conditions()

    def _by_folder(self) -> None:
        """Name each condition after the video's folder, and keep the replicates."""
        typed = self._typed
        self._fill({source: (["", *source.split("/")][-2], typed[source][1]) for source in typed})

    def _list_conditions(self) -> None:
        """Offer each condition as the control."""
        chosen = self.control.currentText()
        self.control.clear()
        typed = list(dict.fromkeys(name for name, _ in self._typed.values() if name))
        self.control.addItems(self._compared if self._is_as_compared else typed)
        self.control.setCurrentText(chosen)
        self._compare.refresh()

    def _why_not(self) -> str:
        """Why the button is disabled. It needs two or more conditions, or none to remove the saved ones."""
        is_removal = not self.control.count() and any(name for name, _ in self._saved.values())
        return "" if self.control.count() >= 2 or is_removal else "Give the videos at least two conditions."

    def _run(self) -> None:
        """Compare. An unchanged table is not passed on, since it would erase conditions given per track."""
        assigned = {source: pair for source, pair in self._typed.items() if pair[0]}
        self._session.compare(None if self._is_as_compared else assigned, self.control.currentText())
