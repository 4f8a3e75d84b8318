"""The button that tracks and classifies, with what to run it on and where the results go."""

from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QLineEdit, QRadioButton, QWidget

from cellclassify import InputError
from napari_plugin import SAMPLE
from napari_plugin.session import Session
from napari_plugin.widgets.common import HIGHLIGHT, button, column, confirm, plain_label, row


class Runner(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._suggested = ""
        self.one, self.all = QRadioButton("This video"), QRadioButton(checked=True)
        self.out = QLineEdit()
        start = button(session, "Track and classify", "Just as `cellclassify run` does.", self._run)
        start.setStyleSheet(HIGHLIGHT)
        start.setMinimumHeight(32)
        browse = button(session, "Browse…", "Choose the folder for the results.", self._browse)
        place = row(plain_label("Results in", wrap=False), self.out, browse)
        self.setLayout(column(row(self.all, self.one, None), place, start))
        self.all.toggled.connect(self._refresh)
        session.changed.connect(self._refresh)
        session.worker.busy_changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        workspace = self._session.workspace
        self.setEnabled(bool(workspace and workspace.videos) and not self._session.worker.is_busy)
        count = len(workspace.videos) if workspace else 0
        self.all.setText(f"All {count} videos")
        for choice in (self.one, self.all):
            choice.setVisible(count > 1)
        if workspace is None:
            return
        suggested = workspace.suggest_out(self._everything)
        if workspace.path == SAMPLE:  # which lies among the installed code
            suggested = Path.home() / suggested.name
        if str(suggested) != self._suggested:
            self._suggested = str(suggested)
            self.out.setText(self._suggested)

    @property
    def _everything(self) -> bool:
        return self.all.isChecked() or self.all.isHidden()

    def _browse(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Folder for the results", self.out.text()):
            self.out.setText(name)

    def _run(self) -> None:
        workspace, text = self._session.workspace, self.out.text().strip()
        assert workspace is not None
        if not text:
            raise InputError("The results have nowhere to go. Choose a folder for them.")
        out = Path(self._suggested).parent / Path(text).expanduser()
        lost = workspace.count_displaced(self._everything, out)
        question = f"{out} holds results for other videos or tables ({lost}), which would be removed. Go on?"
        if not lost or confirm(self, question):
            self._session.run(self._everything, out)
