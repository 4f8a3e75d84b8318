"""The plugin's panel: the choice of input at the top, the pages in the middle, and messages at the foot.

Each napari window has one panel. The panel is kept when the user closes the dock that holds it, so no
corrections or typed settings are lost. It also handles files that are dropped on the window, and asks about
unsaved corrections when the window closes.
"""

from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject, QSize
from qtpy.QtWidgets import (
    QComboBox,
    QFileDialog,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QSizePolicy,
    QStackedWidget,
    QTabWidget,
    QWidget,
)

from cellclassify.io.video import VIDEO_SUFFIXES
from cellclassify.naming import short_names
from cellclassify.viewer.inputs import is_ours
from cellclassify.viewer.panels import list_warnings
from napari_plugin import SAMPLE
from napari_plugin.launch import check_napari
from napari_plugin.painter import picture_widget
from napari_plugin.session import Session
from napari_plugin.user_layers import kind_of, obstacle
from napari_plugin.widgets.cells_page import CellsPage
from napari_plugin.widgets.common import Button, TextBox, ask, column, plain_label, row, without_flags
from napari_plugin.widgets.compare_page import ComparePage
from napari_plugin.widgets.settings_page import SettingsPage
from napari_plugin.widgets.track_page import TrackPage

_VIDEOS = f"Videos ({' '.join(f'*{suffix}' for suffix in VIDEO_SUFFIXES)})"
_TABLES, _ALL = "Tables of tracks (*.csv *.tsv *.txt *.xlsx *.xml *.parquet)", "All files (*)"


class PanelHolder(QWidget):
    """The widget that napari docks. napari makes a new one each time, and each holds the same `Panel`."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        check_napari()
        viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)  # napari's proxy is slow to use.
        self._window = picture_widget(viewer).window()
        self.panel = self._window.findChild(Panel) or Panel(viewer, self._window)
        self.setLayout(column(self.panel))
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.panel.show()

    def changeEvent(self, event: QEvent) -> None:
        """Give the panel back to the window when napari closes the dock. That hides the panel."""
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.panel.setParent(self._window)


class Panel(QWidget):
    """The whole panel. Its pages follow the order of the work: track, look at the cells, and compare."""

    def __init__(self, viewer: Any, window: Any) -> None:
        super().__init__(acceptDrops=True, minimumWidth=440)
        question = partial(ask, window, "Your corrections have not been saved.", "Save", "Discard", "Cancel")
        self.session = session = Session(viewer, question)
        self.opener, self.alarm, self.status = Opener(session), TextBox(2), Status(session)
        self.track, self.cells, self.settings = TrackPage(session), CellsPage(session), SettingsPage(session)
        self.compare, self.warnings = ComparePage(session), QPlainTextEdit(readOnly=True)
        self.tabs = QTabWidget()
        pages = (self.track, self.cells, self.compare, self.settings, self.warnings)
        for page, title in zip(pages, ("1  Track", "2  Cells", "3  Compare", "Settings", ""), strict=True):
            self.tabs.addTab(page, title)
        self.setLayout(column(self.opener, self.alarm, self.tabs, self.status, margin=3))

        self._window = window
        droppable = filter(QWidget.acceptDrops, window.centralWidget().findChildren(QWidget))
        for widget in (self, window, *droppable):
            widget.installEventFilter(self)
        session.workspace_changed.connect(self._list_warnings)
        session.arrived.connect(self._choose_page)
        for signal in (session.workspace_changed, session.arrived, session.changed):
            signal.emit()  # This makes every widget show the initial, empty state.

    def sizeHint(self) -> QSize:
        """Wide enough for the rows of buttons, and low enough for a laptop."""
        return QSize(450, 600)

    def showEvent(self, event: Any) -> None:
        """Open layers automatically while the panel is shown."""
        self.session.opens_layers = True
        self.session.catch_up_timer.start()

    def hideEvent(self, event: Any) -> None:
        self.session.opens_layers = False

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """Handle dropped files. When the window closes, ask about unsaved corrections and stop any work."""
        session, kind = self.session, event.type()
        if watched is not self._window:
            is_drop = kind in (QEvent.Type.DragEnter, QEvent.Type.Drop)
            return is_drop and self.isVisible() and self._take_drop(event, is_on_panel=watched is self)
        # A script's `viewer.close()` must not be held up by a question.
        is_closed_by_user = kind == QEvent.Type.Close and not picture_widget(session.viewer).isHidden()
        if is_closed_by_user and not session.may_leave(watched.close):
            event.ignore()
            return True
        if kind == QEvent.Type.Hide and not event.spontaneous():  # The window was closed, not minimized.
            session.worker.cancel()
            session.catch_up_timer.stop()
        return False

    def _take_drop(self, event: Any, is_on_panel: bool) -> bool:
        """Open a dropped path if the plugin can read it. Otherwise napari would ask which reader to use."""
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        # A drop with a modifier key is left to napari, which then opens a stack or offers a choice of
        # readers.
        if not paths or (not is_on_panel and (event.modifiers() or not all(map(is_ours, paths)))):
            return False
        event.acceptProposedAction()
        if event.type() == QEvent.Type.Drop and len(paths) > 1:
            self.session.complain("Drop one thing at a time. For several videos, drop their folder.")
        elif event.type() == QEvent.Type.Drop:
            self.session.open(paths[0])
        return True

    def _list_warnings(self) -> None:
        """Fill the tab of warnings, or hide it if there are none. Urgent ones also appear above the pages."""
        notes, n_warnings, urgent = list_warnings(self.session.workspace)
        self.alarm.say("\n".join(urgent), is_alarming=True)
        self.alarm.setVisible(bool(urgent))
        self.warnings.setPlainText(without_flags("\n\n".join(notes)))
        tab = self.tabs.indexOf(self.warnings)
        self.tabs.setTabText(tab, f"⚠ {n_warnings}" if n_warnings else "Notes")
        self.tabs.setTabToolTip(tab, "Read the warnings before you use the numbers.")
        self.tabs.setTabVisible(tab, bool(notes))

    def _choose_page(self) -> None:
        """Show the page for the next step: the results, the settings to choose a channel, or tracking."""
        review, problem = self.session.review, self.session.workspace.problem
        for tab in map(self.tabs.indexOf, (self.cells, self.compare)):
            self.tabs.setTabEnabled(tab, review is not None)
            self.tabs.setTabToolTip(tab, "" if review else "There are no results yet")
        first = self.settings if problem and problem.code == "choose_axis" else self.track
        self.tabs.setCurrentWidget(self.cells if review else first)


class Opener(QWidget):
    """The controls that open inputs. The menu lists the open sources, and then the user's other layers."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._choices: list[Any] = []  # This holds a source's name or a layer for each entry of the menu.
        self.sources = QComboBox(toolTip="The input to work on", placeholderText="Nothing is open")
        self.sources.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._locate = Button(session, "Locate video…", "Say where this video is now.", self._ask_where)
        self._locate.highlight()
        about = "Open a video or a table of tracks. You can also drop it on this panel."
        buttons = [
            Button(session, "File…", about, self._open_file),
            Button(session, "Folder…", "Open a folder of videos, frames or results.", self._open_folder),
            Button(session, "Sample", "Open simulated cells to try things on.", lambda: session.open(SAMPLE)),
        ]
        self.setLayout(row(self.sources, self._locate, *buttons))
        self.layout().setStretch(0, 1)
        self.sources.activated.connect(self._choose)
        session.changed.connect(self._refresh)

    def _refresh(self) -> None:
        """List the sources and layers, with the one in view chosen."""
        workspace, layers = self._session.workspace, self._session.workspace.layers
        entries: dict[Any, str] = {
            source: f"{source} ({layers[source].kind})" if source in layers else name
            for source, name in short_names(workspace.sources).items()
        }
        for layer in reversed(self._session.viewer.layers):
            if kind_of(layer) and all(layer is not taken.layer for taken in layers.values()):
                entries[layer] = f"{layer.name} ({'cannot be used' if obstacle(layer) else kind_of(layer)})"
        self._choices, texts = list(entries), list(entries.values())
        if texts != [self.sources.itemText(index) for index in range(self.sources.count())]:
            self.sources.clear()
            self.sources.addItems(texts)
        self.sources.setCurrentIndex(self._choices.index(workspace.source) if workspace.source else -1)
        self.sources.setDisabled(self._session.worker.is_busy)
        self._locate.setVisible(workspace.is_lost)

    def _choose(self, index: int) -> None:
        """Bring the chosen source into view. If a new layer is chosen, it replaces all open sources."""
        with self._session.explaining():
            if isinstance(choice := self._choices[index], str):
                self._session.show(choice)
            else:
                self._session.open_layer(choice)
        self._refresh()  # The menu goes back to what is open, in case the choice is refused.

    @property
    def _nearby(self) -> str:
        """The folder in which a file dialog starts."""
        path = self._session.workspace.path
        return str(path.parent) if path and path != SAMPLE else ""

    def _open_file(self) -> None:
        kinds = f"{_VIDEOS};;{_TABLES};;{_ALL}"
        if name := QFileDialog.getOpenFileName(self, "Open a video or tracks", self._nearby, kinds)[0]:
            self._session.open(Path(name))

    def _open_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Open videos, frames or results", self._nearby):
            self._session.open(Path(name))

    def _ask_where(self) -> None:
        """Ask for the file of a lost video, or for its folder if it was a folder of frames."""
        lost = Path(self._session.workspace.source)
        title = f"Where is {lost.name} now?"
        if lost.suffix.lower() in VIDEO_SUFFIXES or not lost.is_absolute():  # A layer's name is not absolute.
            name = QFileDialog.getOpenFileName(self, title, self._nearby, f"{_VIDEOS};;{_ALL}")[0]
        else:
            name = QFileDialog.getExistingDirectory(self, title, self._nearby)
        if name:
            self._session.locate(Path(name))


class Status(QStackedWidget):
    """The foot of the panel: the last message or, in the same place, progress with its Cancel button."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._worker = session.worker
        self.message, self._progress = TextBox(2), QWidget()
        self.task, self.bar = plain_label(), QProgressBar()
        self.task.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        cancel = QPushButton("Cancel", toolTip="Stop. Videos that are done need not be tracked again.")
        self._progress.setLayout(column(self.task, row(self.bar, cancel)))
        self.addWidget(self.message)
        self.addWidget(self._progress)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        cancel.clicked.connect(session.worker.cancel)
        session.worker.busy_changed.connect(self._switch_view)
        session.worker.progressed.connect(self._advance)
        session.said.connect(self.message.say)

    def _switch_view(self) -> None:
        """Show the progress bar while work is running, and otherwise the message."""
        self.setCurrentWidget(self._progress if self._worker.is_busy else self.message)

    def _advance(self, task: str, done: int, total: int) -> None:
        """Update the progress bar. The bar hides the message, so any error is shown beside the task."""
        self.task.setText(f"{task}. {self.message.toPlainText()}" if self.message.is_alarming else task)
        self.bar.setMaximum(total)
        self.bar.setValue(done)
