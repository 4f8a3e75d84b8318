"""The second page: the conclusion, the legend of classes, the table of cells, and saving and exporting."""

from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QGridLayout, QLineEdit, QMenu, QPushButton, QSizePolicy, QSplitter, QWidget

from cellclassify.overlay.geometry import mark_colour
from cellclassify.viewer.actions import write_movie
from cellclassify.viewer.panels import describe_answer
from napari_plugin.canvas import Canvas
from napari_plugin.painter import BLACK
from napari_plugin.session import Session
from napari_plugin.widgets.cell_table import CellTable
from napari_plugin.widgets.common import Button, TextBox, ask_for_file, column, fixed_row, plain_label, row
from napari_plugin.widgets.corrections import Corrections
from napari_plugin.widgets.figures import ClipPlayer, Plots

_ROOM_FOR_BOTH = 480  # With this many pixels of height, the table still shows ten rows above the plots.
_LEGEND_COLUMNS = 3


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

        about = "Show the buttons that exclude, cut, join and label tracks. You can also just use their keys."
        correct = QPushButton("Correct…", checkable=True, toolTip=about)
        correct.toggled.connect(self.corrections.drawer.setVisible)
        clips = Button(session, "Clips", "Play typical cells side by side.", self.player.begin)
        about = "Plot the measures of all cells, and the selected cell's curves with their fits."
        self._plots, self._is_chosen = QPushButton("Plots", checkable=True, toolTip=about), False
        self._plots.clicked.connect(self._choose_plots)
        self.marks = MarkMenu(session.canvas)
        marks = QPushButton("Marks", toolTip="Choose what is drawn on the video.")
        marks.setMenu(self.marks)

        about = "Classify the corrected tracks with the present settings. Nothing is tracked or saved."
        classify = Button(session, "Re-classify", about, partial(session.reclassify, save=False))
        about = "Classify again, and save the classes and your corrections in the results folder."
        self._save = Button(session, "Save", about, partial(session.reclassify, save=True))
        about = "Save the video with its marks as an MP4, in slow motion."
        movie = Button(session, "Export movie…", about, self._export, self._why_no_movie)
        about = "Open the saved report in your browser."
        report = Button(session, "Report", about, self._open_report, self._why_no_report)

        views = row(correct, clips, self._plots, marks)
        actions = fixed_row({classify: 19, self._save: 12, movie: 21, report: 14})
        parts = self.verdict, self.legend, splitter, self.corrections, views, actions
        self.setLayout(column(*parts, margin=2))
        self.layout().setStretchFactor(splitter, 1)
        session.workspace_changed.connect(self._refresh)

    def resizeEvent(self, event: Any) -> None:
        """Show the plots if there is room for them, unless the user has already switched them on or off."""
        has_room = self._splitter.height() >= _ROOM_FOR_BOTH
        if not self._is_chosen:
            self._plots.setChecked(has_room)
        self.plots.setVisible(self._plots.isChecked())
        self.table.setVisible(has_room or not self._plots.isChecked())

    def _choose_plots(self) -> None:
        """From now on, the “Plots” button decides whether the plots are shown, whatever the window's size."""
        self._is_chosen = True
        self.resizeEvent(None)

    def _refresh(self) -> None:
        """Show the answer, and whether there is anything to save."""
        if review := self._session.review:
            self.verdict.say(*describe_answer(self._session.workspace))
            self._save.highlight(review.is_unsaved)

    def _why_no_movie(self) -> str:
        workspace = self._session.workspace
        return "" if workspace.entry and workspace.video else "A movie needs a tracked video in view."

    def _export(self) -> None:
        """Ask where the movie should go, and draw it."""
        session, workspace = self._session, self._session.workspace
        suggested = workspace.reviewed.saved.folder / f"{Path(workspace.source).stem}_overlay.mp4"
        if path := ask_for_file(self, "Export movie", suggested, "Movies"):
            work = partial(write_movie, workspace, path)
            session.start("Drawing the movie", work, lambda _: session.say(f"The movie is in {path}"))

    def _why_no_report(self) -> str:
        review = self._session.review
        return "" if review and review.report.is_file() else "These results were saved without a report."

    def _open_report(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._session.workspace.reviewed.report)))


class Legend(QWidget):
    """Each class's colour, name and number of cells. Typing over a name renames the class."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.entries: list[_Entry] = []
        self._grid, self.unclassified = QGridLayout(), _Entry(None)
        self.unclassified.name.setText("no class")
        self.unclassified.name.setReadOnly(True)
        self.unclassified.name.setStyleSheet("background: transparent")
        self.unclassified.name.setToolTip("The table says why each of these tracks has no class.")
        self.setLayout(column(self._grid))
        session.workspace_changed.connect(self._refresh)

    def _refresh(self) -> None:
        """Show each class. Spare entries are hidden, not deleted, as one may be emitting a signal."""
        if (review := self._session.review) is None:
            return
        for number in range(len(self.entries), len(review.names)):
            self.entries.append(entry := _Entry(number))
            entry.name.editingFinished.connect(self._rename)
            entry.name.returnPressed.connect(entry.name.clearFocus)  # Ctrl+Z then undoes corrections again.
            self._grid.addWidget(entry, *divmod(number, _LEGEND_COLUMNS))
        for number, entry in enumerate(self.entries):
            entry.setVisible(number < len(review.names))
        for entry, name, size in zip(self.entries, review.names, review.class_sizes, strict=False):
            entry.name.setText(name)
            entry.name.setCursorPosition(0)
            entry.count.setText(f"{size:,}")
        self._grid.addWidget(self.unclassified, *divmod(len(review.names), _LEGEND_COLUMNS))
        self.unclassified.setVisible(review.cells["cluster"].hasnans)

    def _rename(self) -> None:
        """Rename the classes as typed. Names that are refused go back to what they were."""
        if (review := self._session.review) is None:
            return
        names = [" ".join(entry.name.text().split()) for entry in self.entries[: len(review.names)]]
        if names != [" ".join(name.split()) for name in review.names]:
            with self._session.explaining():
                self._session.revise(review.with_names(names))
            self._refresh()


class _Entry(QWidget):
    """A class's colour, name and count. None stands for the tracks without a class."""

    def __init__(self, cluster: int | None) -> None:
        super().__init__()
        swatch = plain_label()
        swatch.setFixedSize(14, 14)
        swatch.setStyleSheet(f"background: {mark_colour(cluster)}; border-radius: 7px")
        self.name = QLineEdit(toolTip="Type a name for this class", minimumWidth=40)
        self.count = plain_label()
        self.count.setToolTip("This counts the cells of all videos. A cell with several tracks counts once.")
        self.setLayout(row(swatch, self.name, self.count))


class MarkMenu(QMenu):
    """The menu that explains each kind of mark on the video, and switches it on or off."""

    def __init__(self, canvas: Canvas) -> None:
        super().__init__()
        self._canvas = canvas
        self.aboutToShow.connect(self._fill)

    def _fill(self) -> None:
        """Offer only the marks that these tracks have, in the colours that they now have."""
        canvas, overlay = self._canvas, self._canvas.overlay
        kinds = {"label": "Label: the id and the class", "trail": "Trail: the recent path"}
        if overlay and overlay.has_ellipses:
            kinds |= {"ellipse": "Ellipse: the shape", "orientation": "Coloured arrow: the orientation"}
        if overlay and (seconds := overlay.arrow_seconds):
            ink = "Black" if canvas.ink == BLACK else "White"
            kinds["velocity"] = (
                f"{ink} arrow: the velocity. The part outside the cell equals {seconds:g} s of travel"
            )
        self.clear()
        for kind, text in kinds.items():
            self._add(text, kind not in canvas.hidden_marks, partial(canvas.toggle_marks, kind))
        if overlay and "state" in overlay.paths:
            self.addSeparator()
            self._add("Colour by state", canvas.by_state, canvas.toggle_states)

    def _add(self, text: str, is_checked: bool, toggle: Any) -> None:
        action = self.addAction(text, toggle)
        action.setCheckable(True)
        action.setChecked(is_checked)
