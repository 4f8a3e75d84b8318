"""The second page: the answer, the cells behind it, and what to do with it."""

from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QMenu, QPushButton, QSizePolicy, QSplitter, QWidget

from cellclassify.viewer.actions import write_movie
from cellclassify.viewer.panels import describe_answer
from napari_plugin.session import Session
from napari_plugin.widgets.cell_table import CellTable
from napari_plugin.widgets.clip_player import ClipPlayer
from napari_plugin.widgets.common import (
    HIGHLIGHT,
    TextBox,
    allow,
    ask_for_file,
    button,
    column,
    row,
    share_width,
    tip,
)
from napari_plugin.widgets.corrections import Corrections
from napari_plugin.widgets.legend import Legend, MarkMenu
from napari_plugin.widgets.plots import Plots

ROOM_FOR_BOTH = 480  # pixels of height in which the table still shows ten rows above the plots


class CellsPage(QWidget):
    """The page of results. On a small screen, the plots replace the table when the user asks for them."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.verdict, self.legend, self.player = TextBox(7), Legend(session), ClipPlayer(session, self)
        self.table, self.plots, self.corrections = CellTable(session), Plots(session), Corrections(session)
        self._splitter = splitter = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        splitter.addWidget(self.table)
        splitter.addWidget(self.plots)
        splitter.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        self._is_chosen = False
        about = "All cells' measures, and the selected cell's curves with their fits."
        self._plots = button(session, "Plots", about, self._choose_plots)
        self._plots.setCheckable(True)
        self.marks: QMenu = MarkMenu(session, self)
        marks = QPushButton("Marks", toolTip=tip("What is drawn on the picture."))
        marks.setMenu(self.marks)
        about = "Classify the corrected tracks with the present settings. Nothing is tracked or saved."
        self._classify = button(session, "Re-classify", about, lambda: session.reclassify(save=False))
        about = "Classify again, and write that and your corrections to the results folder."
        self._save = button(session, "Save", about, lambda: session.reclassify(save=True))
        self._movie = button(session, "Export movie…", "The overlay in slow motion, as an MP4.", self._export)
        self._report = button(session, "Report", "Open the saved report in your browser.", self._open_report)
        self._clips = button(session, "Clips", "Play typical cells side by side.", self.player.begin)
        about = "Show the buttons that exclude, cut, join and label tracks. Their keys work without them."
        self._correct = button(session, "Correct…", about, lambda: None)
        self._correct.setCheckable(True)
        self._correct.toggled.connect(self.corrections.drawer.setVisible)
        views = row(self._correct, self._clips, self._plots, marks)
        actions = row(self._classify, self._save, self._movie, self._report)
        share_width(actions, (19, 12, 21, 14))
        self.setLayout(column(self.verdict, self.legend, splitter, self.corrections, views, actions))
        self.layout().setStretchFactor(splitter, 1)
        self.layout().setContentsMargins(2, 2, 2, 2)
        session.changed.connect(self._refresh)
        session.worker.busy_changed.connect(self._refresh)
        self._refresh()

    def resizeEvent(self, event: Any) -> None:
        """Until the user has chosen, the plots are shown where there is room for them."""
        has_room = self._splitter.height() >= ROOM_FOR_BOTH
        if not self._is_chosen:
            self._plots.setChecked(has_room)
        self.plots.setVisible(self._plots.isChecked())
        self.table.setVisible(has_room or not self._plots.isChecked())

    def _choose_plots(self) -> None:
        """From now on the button decides, and not the size of the window."""
        self._is_chosen = True
        self.resizeEvent(None)

    def _refresh(self) -> None:
        """The answer, and which buttons can be pressed."""
        workspace, review = self._session.workspace, self._session.review
        if workspace is None or review is None:
            return
        self.verdict.say(*describe_answer(workspace))
        busy = self._session.why_wait
        for made in (self._classify, self._save, self._clips):
            allow(made, busy)
        self._save.setStyleSheet(HIGHLIGHT if review.is_unsaved else "")
        has_footage = workspace.has_tracks and workspace.video is not None
        allow(self._movie, busy if has_footage else "A movie needs a video in view that has been tracked.")
        allow(self._report, "" if review.report.is_file() else "These results were saved without a report.")

    def _export(self) -> None:
        """Ask where the movie should go, and draw it."""
        session, workspace = self._session, self._session.current
        suggested = workspace.reviewed.saved.folder / f"{Path(workspace.source).stem}_overlay.mp4"
        if path := ask_for_file(self, "Export movie", suggested, "Movies"):
            work = partial(write_movie, workspace, path)
            session.start("Drawing the movie", work, lambda _: session.said.emit(f"The movie is in {path}"))

    def _open_report(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._session.current.reviewed.report)))
