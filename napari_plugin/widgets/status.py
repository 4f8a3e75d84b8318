"""The foot of the panel: the last message or, in the same place, progress with its Cancel button."""

from qtpy.QtWidgets import QProgressBar, QSizePolicy, QStackedWidget, QWidget

from napari_plugin.session import Session
from napari_plugin.widgets.common import button, column, plain_label, row
from napari_plugin.widgets.text_box import TextBox

LINES = 2


class Status(QStackedWidget):
    """Its height never changes."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.task, self.bar, self._progress = plain_label(wrap=False), QProgressBar(), QWidget()
        self.task.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        cancel = button(
            session, "Cancel", "Stop. Videos that are done need not be tracked again.", session.worker.cancel
        )
        self._progress.setLayout(column(self.task, row(self.bar, cancel)))
        self.message = TextBox(LINES)
        self.addWidget(self.message)
        self.addWidget(self._progress)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self._turn(session.worker.is_busy)
        session.worker.busy_changed.connect(self._turn)
        session.worker.progressed.connect(self._advance)
        session.said.connect(self.message.say)
        session.failed.connect(self._complain)

    def _turn(self, is_busy: bool) -> None:
        """To the progress bar while work is running, and back to the message."""
        self.setCurrentWidget(self._progress if is_busy else self.message)

    def _advance(self, task: str, done: int, total: int) -> None:
        """The bar hides the message, so a complaint stands beside the task."""
        complaint = self.message.toPlainText() if self.message.is_alarming else ""
        self.task.setText(f"{task}. {complaint}" if complaint else task)
        self.bar.setMaximum(total)
        self.bar.setValue(done)

    def _complain(self, text: str) -> None:
        self.message.say(text, is_alarming=True)
