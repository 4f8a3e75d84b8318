"""The window that trains a classifier, shows how well it does, and applies and saves it."""

from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QCheckBox, QDialog, QPlainTextEdit, QWidget

from cellclassify import Classifier
from cellclassify.viewer.folders import free_name
from cellclassify.viewer.training import teach
from napari_plugin.session import Session
from napari_plugin.widgets.common import HIGHLIGHT, allow, ask_for_file, button, column, row, without_flags


class Teacher(QDialog):
    """Trains a classifier. It is not modal, so that more cells can be labelled while it is open."""

    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(parent, windowTitle="Train a classifier")
        self._session = session
        self._classifier: Classifier | None = None
        self._file: Path | None = None  # its copy in the results folder, once it has been applied
        self._is_waiting = False
        self.text = QPlainTextEdit(readOnly=True)
        self.from_all = QCheckBox("Learn from the other cells' present classes too")
        self.from_all.clicked.connect(self.begin)
        self._again = button(session, "Train again", "With the classes as they are set now.", self.begin)
        about = "Label all cells with it. It is kept in the results folder, and classes set by hand stay."
        self._apply = button(session, "Apply", about, self._use)
        self._apply.setStyleSheet(HIGHLIGHT)
        self._save = button(
            session, "Save classifier…", "Write it to a file, for other videos.", self._export
        )
        self._drop = button(session, "Use none", "Find the classes without a classifier.", self._use_none)
        buttons = row(self._again, self._apply, self._save, self._drop)
        self.setLayout(column(self.text, self.from_all, buttons))
        self.layout().setContentsMargins(8, 8, 8, 8)
        self.resize(470, 250)
        session.arrived.connect(self._forget)
        session.failed.connect(self._fail)
        session.worker.cancelled.connect(partial(self._fail, "Cancelled."))
        session.settings.changed.connect(self._refresh)
        session.worker.busy_changed.connect(self._refresh)

    def begin(self) -> None:
        """Train, and show the outcome."""
        self._classifier, self._file, self._is_waiting = None, None, True
        self.text.setPlainText("Training…")
        self.show()
        session, review, from_all = self._session, self._session.current.reviewed, self.from_all.isChecked()
        with session.explaining():
            if review.is_outdated or review.shown.record.classes is None:
                session.reclassify(save=False, then=self.begin)  # The tracks must be analysed first.
            else:
                session.start("Training", lambda _: teach(review, from_all), self._learn)
        self._refresh()

    def _learn(self, outcome: tuple[Classifier, str]) -> None:
        """Show the outcome of the training."""
        (self._classifier, text), self._is_waiting = outcome, False
        self.text.setPlainText(without_flags(text))
        self._refresh()

    def _fail(self, message: str) -> None:
        """Show a failure here too, if it is that of the training."""
        if self._is_waiting:
            self._is_waiting = False
            self.text.setPlainText(without_flags(message))

    def _forget(self) -> None:
        """A classifier that was made for other results is not offered for these."""
        self._classifier = self._file = None
        self.hide()

    def _refresh(self) -> None:
        """Enable the buttons that have something to act on."""
        busy = self._session.why_wait
        self.from_all.setEnabled(not busy)
        allow(self._again, busy)
        for made in (self._apply, self._save):
            allow(made, busy if self._classifier else "There is no classifier yet.")
        allow(self._drop, busy if self._session.settings.valid.classifier else "None is in use.")

    def _use(self) -> None:
        """Apply the classifier as a trial. Thresholds on B would conflict with it, so they are cleared."""
        assert self._classifier is not None
        self._session.settings.checked()
        # The results refer to the classifier's file, so it is saved in the results folder.
        if self._file is None:
            self._file = free_name(self._session.current.reviewed.saved.folder, "classifier", ".json")
            self._classifier.save(self._file)
        self._session.settings.set(classifier=str(self._file), b_thresholds=())
        self._session.reclassify(save=False)

    def _use_none(self) -> None:
        """Go back to the classes that clustering finds."""
        self._session.settings.set(classifier=None)
        self._session.reclassify(save=False)

    def _export(self) -> None:
        """Write a copy for other videos. These results never depend on it."""
        assert self._classifier is not None
        suggested = self._session.current.reviewed.saved.folder.parent / "classifier.json"
        if path := ask_for_file(self, "Save classifier", suggested, "Classifiers"):
            self._classifier.save(path)
            self._session.said.emit(f"Saved. For other videos, give it as --classifier: {path}")
