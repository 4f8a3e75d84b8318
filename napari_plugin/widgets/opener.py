"""Choosing what to open, which video or layer to look at, and where a lost video has gone."""

from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QComboBox, QFileDialog, QSizePolicy, QWidget

from cellclassify.io.video import VIDEO_SUFFIXES
from cellclassify.naming import short_names
from napari_plugin import SAMPLE
from napari_plugin.session import Session
from napari_plugin.user_layers import kind_of
from napari_plugin.widgets.common import HIGHLIGHT, button, row, tip

_VIDEOS = f"Videos ({' '.join(f'*{suffix}' for suffix in VIDEO_SUFFIXES)})"
_TABLES, _ALL = "Tables of tracks (*.csv *.tsv *.txt *.xlsx *.xml *.parquet)", "All files (*)"


class Opener(QWidget):
    """The controls that open inputs. The menu lists the open sources, and then the user's other layers."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._choices: list[Any] = []  # a source's name or a layer, for each entry of the menu
        self.sources = QComboBox(toolTip=tip("The video, table or layer to work on"))
        self.sources.setPlaceholderText("Nothing is open")
        self.sources.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.sources.activated.connect(self._choose)
        self._locate = button(session, "Locate video…", "Say where this video is now.", self._ask_where)
        self._locate.setStyleSheet(HIGHLIGHT)
        about = "Open a video or a table of tracks. You can also drop it on this panel."
        buttons = [
            button(session, "File…", about, self._open_file),
            button(session, "Folder…", "Open a folder of videos, frames or results.", self._open_folder),
            button(session, "Sample", "Open simulated cells to try things on.", lambda: session.open(SAMPLE)),
        ]
        self.setLayout(row(self.sources, self._locate, *buttons))
        self.layout().setStretch(0, 1)
        for signal in (session.changed, session.layers.changed):
            signal.connect(self._refresh)
        session.worker.busy_changed.connect(self._wait)
        self._refresh()

    def _wait(self, is_busy: bool) -> None:
        """Nothing can be opened while work is running."""
        self.setDisabled(is_busy)
        if not is_busy:
            self._refresh()  # after a failure, back to what is open

    def _refresh(self) -> None:
        """List the sources and layers, with the one in view chosen."""
        workspace = self._session.workspace
        given = workspace.given if workspace else {}
        taken = [one.handle.layer for one in given.values()]
        entries: list[tuple[Any, str]] = [
            (source, f"{source} ({given[source].kind})" if source in given else name)
            for source, name in short_names(workspace.sources if workspace else []).items()
        ]
        entries += [
            (layer, f"{layer.name} ({'cannot be used' if why else kind_of(layer)})")
            for layer, why in self._session.layers.listed()
            if layer not in taken
        ]
        self._choices = [choice for choice, _ in entries]
        if [text for _, text in entries] != [self.sources.itemText(n) for n in range(self.sources.count())]:
            self.sources.clear()
            self.sources.addItems([text for _, text in entries])
        self.sources.setCurrentIndex(self._choices.index(workspace.source) if workspace else -1)
        self._locate.setVisible(bool(workspace and workspace.is_lost))

    def _choose(self, index: int) -> None:
        """Bring a source into view, or open a layer in the place of all that is open."""
        with self._session.explaining():
            if isinstance(choice := self._choices[index], str):
                self._session.show(choice)
            else:
                self._session.open_layer(choice)
        if not self._session.worker.is_busy:
            self._refresh()

    def _nearby(self) -> str:
        """The folder in which a file dialog starts."""
        path = self._session.workspace and self._session.workspace.path
        return str(path.parent) if path and path != SAMPLE else ""

    def _open_file(self) -> None:
        kinds = f"{_VIDEOS};;{_TABLES};;{_ALL}"
        if name := QFileDialog.getOpenFileName(self, "Open a video or tracks", self._nearby(), kinds)[0]:
            self._session.open(Path(name))

    def _open_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Open videos, frames or results", self._nearby()):
            self._session.open(Path(name))

    def _ask_where(self) -> None:
        """For a lost video: ask for its file, or for its folder if it was a folder of frames."""
        lost = Path(self._session.current.source)
        title = f"Where is {lost.name} now?"
        # A source without an absolute path was a layer.
        if lost.suffix.lower() in VIDEO_SUFFIXES or not lost.is_absolute():
            name = QFileDialog.getOpenFileName(self, title, self._nearby(), f"{_VIDEOS};;{_ALL}")[0]
        else:
            name = QFileDialog.getExistingDirectory(self, title, self._nearby())
        if name:
            self._session.locate(Path(name))
