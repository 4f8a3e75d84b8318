"""Events of napari's window that concern the plugin: a dropped video, and closing with work unsaved."""

from pathlib import Path

from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QMainWindow, QWidget

from cellclassify.viewer import is_ours
from napari_plugin.drawing import picture_widget
from napari_plugin.session import Session


class DropCatcher(QObject):
    """While the panel is open, videos go to it. Otherwise napari asks which reader to use."""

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
    """Belongs to the session, so it still guards once the panel has been closed."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """Hold up the closing while corrections are unsaved, and stop the work once it is closed."""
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
