"""The foot of the panel: progress with its Cancel button, and the last message."""

from qtpy.QtWidgets import QPlainTextEdit, QProgressBar, QWidget

from napari_plugin.session import Session
from napari_plugin.widgets.common import button, column, plain_label, row, without_flags

MOST_LINES = 4  # a longer message scrolls


class Status(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.task, self.bar, self._progress = plain_label(wrap=False), QProgressBar(), QWidget()
        cancel = button(
            session, "Cancel", "Stop. Videos that are done need not be tracked again.", session.worker.cancel
        )
        self._progress.setLayout(row(self.task, self.bar, cancel))
        self.message = QPlainTextEdit(readOnly=True)
        self.message.document().setDocumentMargin(2)
        self.is_error = False
        self.setLayout(column(self.message, self._progress))
        self._progress.setVisible(session.worker.is_busy)
        self._say("")
        session.worker.busy_changed.connect(self._progress.setVisible)
        session.worker.progressed.connect(self._advance)
        session.said.connect(self._say)
        session.failed.connect(self._complain)

    def _advance(self, task: str, done: int, total: int) -> None:
        self.task.setText(task)
        self.bar.setMaximum(total)
        self.bar.setValue(done)

    def _say(self, text: str, is_error: bool = False) -> None:
        self.is_error, text = is_error, without_flags(text)
        self.message.setPlainText(text)
        self.message.setStyleSheet(
            f"border: 1px solid {'#FF6060' if is_error else 'transparent'}; padding: 0"
        )
        metrics = self.message.fontMetrics()
        lines = sum(
            1 + metrics.horizontalAdvance(line) * 1.15 // max(self.width(), 1) for line in text.splitlines()
        )
        self.message.setFixedHeight(int(min(lines, MOST_LINES)) * metrics.lineSpacing() + 10)
        self.message.setVisible(bool(text))

    def _complain(self, text: str) -> None:
        self._say(text, is_error=True)
