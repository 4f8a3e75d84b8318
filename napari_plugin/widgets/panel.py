"""The plugin's one dock widget, and the events of napari's window that concern it."""

from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject, QSize
from qtpy.QtWidgets import (
    QMainWindow,
    QPlainTextEdit,
    QProgressBar,
    QSizePolicy,
    QStackedWidget,
    QTabWidget,
    QWidget,
)

from cellclassify.viewer.folders import is_ours
from cellclassify.viewer.panels import list_warnings
from napari_plugin.drawing import picture_widget
from napari_plugin.launch import check_napari
from napari_plugin.session import Session
from napari_plugin.widgets.cells_page import CellsPage
from napari_plugin.widgets.common import TextBox, ask, button, column, plain_label, row, without_flags
from napari_plugin.widgets.compare_page import ComparePage
from napari_plugin.widgets.opener import Opener
from napari_plugin.widgets.settings_page import SettingsPage
from napari_plugin.widgets.track_page import TrackPage

_UNSAVED = "Your corrections have not been saved."


class Panel(QWidget):
    """Pages in the order of the work, between the choice of input and the messages."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        check_napari()
        self.session = session = Session.of(napari_viewer)
        self.opener, self.status, self.tabs = Opener(session), Status(session), QTabWidget()
        self.track, self.cells, self.settings = TrackPage(session), CellsPage(session), SettingsPage(session)
        self.compare, self.warnings = ComparePage(session), QPlainTextEdit(readOnly=True)
        self.alarm = TextBox(2)
        pages = {
            "1  Track": self.track,
            "2  Cells": self.cells,
            "3  Compare": self.compare,
            "Settings": self.settings,
            "": self.warnings,
        }
        for title, page in pages.items():
            self.tabs.addTab(page, title)
        self.setLayout(column(self.opener, self.alarm, self.tabs, self.status))
        self.layout().setContentsMargins(4, 4, 4, 2)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setMinimumWidth(440)
        self._drops = DropCatcher(session, self)

        self.tabs.currentChanged.connect(self._turn_page)
        session.changed.connect(self._refresh)
        session.settings.changed.connect(self._name_lengths)
        session.arrived.connect(self._choose_page)
        self._choose_page()
        self._refresh()

    def sizeHint(self) -> QSize:
        """Wide enough for the rows of buttons, and low enough for a laptop."""
        return QSize(450, 600)

    def showEvent(self, event: Any) -> None:
        """Start watching napari's window for drops and for closing. The window is not known before now."""
        window = self.window()
        if isinstance(window, QMainWindow):
            self._drops.watch(window)
            window.installEventFilter(self.session.findChild(CloseGuard) or CloseGuard(self.session))
            self.session.ask_to_save = partial(ask, window, _UNSAVED, "Save", "Discard", "Cancel")
        self.session.layers.is_wanted = True
        self.session.layers.notice()

    def hideEvent(self, event: Any) -> None:
        """Stop opening layers automatically while the panel is hidden."""
        self.session.layers.is_wanted = False

    def changeEvent(self, event: QEvent) -> None:
        """Delete the panel when napari closes its dock."""
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.deleteLater()  # napari has closed the dock; a new panel will pick up the session

    def _refresh(self) -> None:
        """Gather the warnings, whose tab is shown only if there are any. The most urgent stand at the top."""
        workspace = self.session.workspace
        notes, n_warnings, urgent = list_warnings(workspace) if workspace else ([], 0, [])
        self.alarm.say("\n".join(urgent), is_alarming=True)
        self.alarm.setVisible(bool(urgent))
        self.warnings.setPlainText(without_flags("\n\n".join(notes)))
        tab = self.tabs.indexOf(self.warnings)
        self.tabs.setTabText(tab, f"⚠ {n_warnings}" if n_warnings else "Notes")
        self.tabs.setTabToolTip(tab, "Read the warnings before you use the numbers.")
        self.tabs.setTabVisible(tab, bool(notes))
        self._name_lengths()
        self._turn_page()

    def _name_lengths(self) -> None:
        """Title the fields with µm or px, whichever a number typed there would mean."""
        workspace, typed = self.session.workspace, self.session.settings.valid.pixel_size
        is_unread = workspace is None or workspace.source in workspace.tables
        length = "µm" if typed or is_unread or (workspace and workspace.pixel[1] == "um") else "px"
        for field in (*self.track.fields.values(), *self.settings.fields.values()):
            field.measure_in(length)

    def _choose_page(self) -> None:
        """Go where the next step is: to the cells, to a choice of channel, or to tracking."""
        for place in map(self.tabs.indexOf, (self.cells, self.compare)):
            self.tabs.setTabEnabled(place, self.session.review is not None)
            self.tabs.setTabToolTip(place, "" if self.session.review else "There are no results yet")
        problem = self.session.workspace.problem if self.session.workspace else None
        needs_axis = problem is not None and (
            problem.code == "choose_axis" or "Choose with --" in str(problem)
        )
        first = self.settings if needs_axis else self.track
        self.tabs.setCurrentWidget(self.cells if self.session.review else first)

    def _turn_page(self) -> None:
        """Show the preview's outlines or the results, depending on the page. Showing both would confuse."""
        session, page = self.session, self.tabs.currentWidget()
        is_tuning = page is self.track or session.review is None
        session.preview.follow(session.workspace.footage if session.workspace and is_tuning else None)
        if page is not self.track:
            session.pointer.take_up("select")


class Status(QStackedWidget):
    """The foot of the panel: the last message or, in the same place, progress with its Cancel button."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.task, self.bar, self._progress = plain_label(wrap=False), QProgressBar(), QWidget()
        self.task.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        about = "Stop. Videos that are done need not be tracked again."
        cancel = button(session, "Cancel", about, session.worker.cancel)
        self._progress.setLayout(column(self.task, row(self.bar, cancel)))
        self.message = TextBox(2)
        self.addWidget(self.message)
        self.addWidget(self._progress)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self._turn(session.worker.is_busy)
        session.worker.busy_changed.connect(self._turn)
        session.worker.progressed.connect(self._advance)
        session.said.connect(self.message.say)
        session.failed.connect(self._complain)

    def _turn(self, is_busy: bool) -> None:
        """Show the progress bar while work is running, and otherwise the message."""
        self.setCurrentWidget(self._progress if is_busy else self.message)

    def _advance(self, task: str, done: int, total: int) -> None:
        """Update the progress bar. The bar hides the message, so any error is shown beside the task."""
        complaint = self.message.toPlainText() if self.message.is_alarming else ""
        self.task.setText(f"{task}. {complaint}" if complaint else task)
        self.bar.setMaximum(total)
        self.bar.setValue(done)

    def _complain(self, text: str) -> None:
        self.message.say(text, is_alarming=True)


class DropCatcher(QObject):
    """Sends dropped videos to the panel while it is open. Otherwise napari asks which reader to use."""

    def __init__(self, session: Session, panel: QWidget) -> None:
        super().__init__(panel)
        self._session, self._panel = session, panel
        panel.setAcceptDrops(True)
        panel.installEventFilter(self)

    def watch(self, window: QMainWindow) -> None:
        """Catch drops on the window's canvas too."""
        for widget in window.centralWidget().findChildren(QWidget):
            if widget.acceptDrops():
                widget.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """Take a drop that is ours, and let any other pass."""
        if event.type() not in (QEvent.Type.DragEnter, QEvent.Type.Drop) or not self._panel.isVisible():
            return False
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        # With a key held down, the user asks napari to open it as a stack, or with a reader of their choice.
        is_for_napari = watched is not self._panel and (event.modifiers() or not all(map(is_ours, paths)))
        if not paths or is_for_napari:
            return False
        event.acceptProposedAction()
        if event.type() == QEvent.Type.Drop and len(paths) > 1:
            self._session.failed.emit("Drop one thing at a time. For several videos, drop their folder.")
        elif event.type() == QEvent.Type.Drop:
            self._session.open(paths[0])
        return True


class CloseGuard(QObject):
    """Asks about unsaved corrections when the window closes. It outlives the panel."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """Delay closing while corrections are unsaved, and stop any work once the window has closed."""
        session = self._session
        # A script's `viewer.close()` must not be held up by a question.
        is_by_user = (
            event.type() == QEvent.Type.Close and not picture_widget(session.canvas.viewer).isHidden()
        )
        if is_by_user and not session.may_leave(watched.close):
            event.ignore()
            return True
        if event.type() == QEvent.Type.Hide and not event.spontaneous():  # closed, not minimized
            session.worker.cancel()
            session.layers.stop()
        return False
