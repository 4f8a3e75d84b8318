"""The second page: the answer, the cells behind it, and what to do with it."""

from pathlib import Path

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QFileDialog, QSplitter, QWidget

from cellclassify.viewing import Review
from napari_plugin.session import Session
from napari_plugin.widgets.cell_table import CellTable
from napari_plugin.widgets.common import HIGHLIGHT, button, column, plain_label, row, without_flags
from napari_plugin.widgets.corrections import Corrections
from napari_plugin.widgets.legend import Legend
from napari_plugin.widgets.plots import Plots


class CellsPage(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.verdict, self.legend = plain_label(), Legend(session)
        self.table, self.plots, self.corrections = CellTable(session), Plots(session), Corrections(session)
        splitter = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        splitter.addWidget(self.table)
        splitter.addWidget(self.plots)
        splitter.setSizes([120, 300])
        about = "Classify the corrected tracks with the present settings. Nothing is tracked or saved."
        self._classify = button(session, "Re-classify", about, lambda: session.reclassify(save=False))
        about = "Classify again, and write that and your corrections to the results folder."
        self._save = button(session, "Save", about, lambda: session.reclassify(save=True))
        self._movie = button(session, "Export movie…", "The overlay in slow motion, as an MP4.", self._export)
        self._report = button(session, "Report", "Open the saved report in your browser.", self._open_report)
        actions = row(self._classify, self._save, self._movie, self._report)
        self.setLayout(column(self.verdict, self.legend, splitter, self.corrections, actions))
        self.layout().setStretchFactor(splitter, 1)
        self.layout().setContentsMargins(2, 4, 2, 2)
        session.changed.connect(self._refresh)
        session.worker.busy_changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        workspace, review, is_idle = (
            self._session.workspace,
            self._session.review,
            not self._session.worker.is_busy,
        )
        if workspace is None or review is None:
            return
        self.verdict.setText(without_flags(_verdict(review)))
        self._classify.setEnabled(is_idle)
        self._save.setEnabled(is_idle)
        self._save.setStyleSheet(HIGHLIGHT if review.is_unsaved else "")
        self._movie.setEnabled(is_idle and workspace.has_tracks and workspace.video is not None)
        self._report.setEnabled(review.report.is_file())

    def _export(self) -> None:
        workspace, review = self._session.workspace, self._session.review
        assert workspace is not None and review is not None
        suggested = review.saved.folder / f"{Path(workspace.source).stem}_overlay.mp4"
        if name := QFileDialog.getSaveFileName(self, "Export movie", str(suggested), "Movies (*.mp4)")[0]:
            self._session.export_movie(Path(name if name.lower().endswith(".mp4") else f"{name}.mp4"))

    def _open_report(self) -> None:
        assert self._session.review is not None
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._session.review.report)))


def _verdict(review: Review) -> str:
    if review.shown.record.classes is None:
        return "These tracks have no classes yet. Press “Re-classify”."
    if review.is_outdated:
        return "The classes date from before your corrections. Press “Re-classify” or “Save”."
    return review.shown.record.classes.verdict
