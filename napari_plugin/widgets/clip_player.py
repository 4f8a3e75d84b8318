"""The window that plays the clips of typical cells, and exports them."""

from functools import partial
from pathlib import Path

from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QComboBox, QDialog, QFileDialog, QLabel, QWidget

from cellclassify.overlay.clips import Reel
from cellclassify.viewer.actions import film_workspace, write_clips
from napari_plugin.session import Session
from napari_plugin.widgets.common import button, column, plain_label, row

_WIDEST = 1200  # screen pixels


class ClipPlayer(QDialog):
    """Plays the clips. It is not modal, so that the classes can be named while their cells are in view."""

    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(parent, windowTitle="Typical cells")
        self._session = session
        self._reels: dict[str, Reel] = {}
        self._pictures: list[QPixmap] = []
        self._index = 0
        self.subject, self.picture, self.caption = QComboBox(), QLabel(), plain_label()
        self.picture.setAlignment(Qt.AlignmentFlag.AlignCenter)
        export = button(session, "Export clips…", "Save them as MP4 files for a talk.", self._export)
        self.setLayout(column(self.picture, self.caption, row(self.subject, None, export)))
        self.layout().setContentsMargins(8, 8, 8, 8)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._advance)
        self.subject.activated.connect(self._play)
        self.finished.connect(self._timer.stop)
        session.arrived.connect(self.reject)

    def begin(self) -> None:
        """Draw the clips of the present results, and then play them."""
        self._session.start("Drawing the clips", partial(film_workspace, self._session.current), self._open)

    def _open(self, reels: dict[str, Reel]) -> None:
        """Offer the classes, the states and the conditions, as far as they have clips."""
        self._reels = reels
        self.subject.clear()
        self.subject.addItems(list(reels))
        self._play()
        self.show()

    def _play(self) -> None:
        """Start the chosen clips."""
        reel = self._reels[self.subject.currentText()]
        self._pictures = []
        for frame in reel.side_by_side():
            height, width, _ = frame.shape
            image = QImage(frame.tobytes(), width, height, 3 * width, QImage.Format.Format_RGB888).copy()
            smoothly = Qt.TransformationMode.SmoothTransformation
            self._pictures.append(QPixmap.fromImage(image).scaledToWidth(min(width, _WIDEST), smoothly))
        self.caption.setText(reel.caption)
        self._advance()
        self._timer.start(round(1000 / reel.playback_fps))

    def _advance(self) -> None:
        self._index = (self._index + 1) % len(self._pictures)
        self.picture.setPixmap(self._pictures[self._index])

    def _export(self) -> None:
        """Ask for a folder, and write a movie for each subject into it."""
        session, nearby = self._session, str(self._session.current.reviewed.saved.folder)
        if name := QFileDialog.getExistingDirectory(self, "Folder for the clips", nearby):
            work = partial(write_clips, session.current, Path(name))
            session.start("Drawing the clips", work, lambda _: session.said.emit(f"The clips are in {name}"))
