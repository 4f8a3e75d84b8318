"""Choosing what to open, which of its videos to look at, and where a lost one has gone."""

from pathlib import Path

from qtpy.QtWidgets import QComboBox, QFileDialog, QSizePolicy, QWidget

from cellclassify.viewing import VIDEO_SUFFIXES, short_names
from napari_plugin import SAMPLE
from napari_plugin.session import Session
from napari_plugin.widgets.common import HIGHLIGHT, button, column, row

_VIDEOS = f"Videos ({' '.join(f'*{suffix}' for suffix in VIDEO_SUFFIXES)});;All files (*)"


class Opener(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.sources = QComboBox(toolTip="The video in view")
        self.sources.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.sources.activated.connect(self._show)
        self._locate = button(session, "Locate video…", "Say where this video is now.", self._ask_where)
        buttons = row(
            button(session, "Open video…", "Or drop one on the window.", self._open_video),
            button(
                session, "Open folder…", "A folder of videos, of frames or of results.", self._open_folder
            ),
            button(session, "Open sample", "Simulated cells to try things on.", lambda: session.open(SAMPLE)),
        )
        self.setLayout(column(buttons, self.sources, self._locate))
        self._locate.setStyleSheet(HIGHLIGHT)
        session.changed.connect(self._refresh)
        session.worker.busy_changed.connect(self.setDisabled)
        self._refresh()

    def _refresh(self) -> None:
        workspace = self._session.workspace
        self.sources.clear()
        for source, name in short_names(workspace.sources if workspace else []).items():
            self.sources.addItem(name, source)
        self.sources.setCurrentIndex(self.sources.findData(workspace and workspace.source))
        self._locate.setVisible(bool(workspace and workspace.is_lost))
        self.sources.setVisible(self.sources.count() > 1)

    def _show(self) -> None:
        self._session.show(self.sources.currentData())

    def _nearby(self) -> str:
        workspace = self._session.workspace
        return str(workspace.path.parent) if workspace and workspace.path != SAMPLE else ""

    def _open_video(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Open a video", self._nearby(), _VIDEOS)[0]:
            self._session.open(Path(name))

    def _open_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Open videos, frames or results", self._nearby()):
            self._session.open(Path(name))

    def _ask_where(self) -> None:
        lost = Path(self.sources.currentData())
        title = f"Where is {lost.name} now?"
        if lost.suffix.lower() in VIDEO_SUFFIXES:
            name = QFileDialog.getOpenFileName(self, title, self._nearby(), _VIDEOS)[0]
        else:
            name = QFileDialog.getExistingDirectory(self, title, self._nearby())
        if name:
            self._session.locate(Path(name))
