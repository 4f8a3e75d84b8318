"""Events of napari's window that concern the plugin: a dropped video, and closing with work unsaved."""

from pathlib import Path

from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QMainWindow, QWidget

from cellclassify.viewing import is_video
from napari_plugin.session import Session


class DropCatcher(QObject):
    """While the panel is open, videos go to it. Otherwise napari asks which reader to use."""

    def __init__(self, session: Session, panel: QWidget) -> None:
        super().__init__(panel)
        self._session, self._panel = session, panel
        panel.setAcceptDrops(True)
        panel.installEventFilter(self)

    def watch(self, window: QMainWindow) -> None:
        for widget in window.centralWidget().findChildren(QWidget):
            if widget.acceptDrops():
                widget.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() not in (QEvent.Type.DragEnter, QEvent.Type.Drop) or not self._panel.isVisible():
            return False
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        if not paths or not (
            watched is self._panel or all(path.is_dir() or is_video(path) for path in paths)
        ):
            return False
        event.acceptProposedAction()
        if event.type() == QEvent.Type.Drop and len(paths) > 1:
            self._session.failed.emit("Drop one thing at a time. For several videos, drop their folder.")
        elif event.type() == QEvent.Type.Drop:
            self._session.open(paths[0])
        return True


class CloseGuard(QObject):
    """Belongs to the session, so it still guards once the panel has been closed."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        # A script's `viewer.close()` removes the layers first, and must not be held up by a question.
        if (
            event.type() == QEvent.Type.Close
            and self._session.canvas.viewer.layers
            and not self._session.may_leave()
        ):
            event.ignore()
            return True
        if event.type() == QEvent.Type.Hide and not event.spontaneous():  # closed, not minimized
            self._session.worker.cancel()
        return False
