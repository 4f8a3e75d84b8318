"""The plugin's one dock widget."""

from functools import partial
from typing import Any

from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import QMainWindow, QPlainTextEdit, QSizePolicy, QTabWidget, QWidget

from cellclassify.viewer import list_warnings
from napari_plugin.requirements import check_napari
from napari_plugin.session import Session
from napari_plugin.widgets.cells_page import CellsPage
from napari_plugin.widgets.common import ask_to_save, column, without_flags
from napari_plugin.widgets.compare_page import ComparePage
from napari_plugin.widgets.opener import Opener
from napari_plugin.widgets.settings_page import SettingsPage
from napari_plugin.widgets.status import Status
from napari_plugin.widgets.text_box import TextBox
from napari_plugin.widgets.track_page import TrackPage
from napari_plugin.widgets.window_events import CloseGuard, DropCatcher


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
        """Only now is the window known, whose drops and closing concern the plugin."""
        window = self.window()
        if isinstance(window, QMainWindow):
            self._drops.watch(window)
            window.installEventFilter(self.session.findChild(CloseGuard) or CloseGuard(self.session))
            self.session.ask_to_save = partial(ask_to_save, window)
        self.session.layers.is_wanted = True
        self.session.layers.notice()

    def hideEvent(self, event: Any) -> None:
        """A closed panel takes no layers."""
        self.session.layers.is_wanted = False

    def changeEvent(self, event: QEvent) -> None:
        """Go with the dock."""
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.deleteLater()  # napari has closed the dock; a new panel will pick up the session

    def _refresh(self) -> None:
        """Gather the warnings, whose tab is shown only if there are any. The most urgent stand at the top."""
        workspace = self.session.workspace
        notes, n_warnings, urgent = list_warnings(workspace) if workspace else ([], 0, [])
        self.alarm.say("\n".join(urgent), is_alarming=True)
        self.alarm.setVisible(bool(urgent))
        self.warnings.setPlainText(without_flags("\n\n".join(notes)))
        self.tabs.setTabText(self.tabs.indexOf(self.warnings), f"⚠ {n_warnings}" if n_warnings else "Notes")
        self.tabs.setTabToolTip(
            self.tabs.indexOf(self.warnings), "Warnings: read them before you use the numbers"
        )
        self.tabs.setTabVisible(self.tabs.indexOf(self.warnings), bool(notes))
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
        """Outlines and results would be mistaken for each other, so the picture shows one or the other."""
        session, page = self.session, self.tabs.currentWidget()
        is_tuning = page is self.track or session.review is None
        session.preview.follow(session.workspace.footage if session.workspace and is_tuning else None)
        if page is not self.track:
            session.pointer.take_up("select")
