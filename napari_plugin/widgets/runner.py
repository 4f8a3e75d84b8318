"""The button that tracks and classifies, with what to run it on and where the results go."""

from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QLineEdit, QRadioButton, QWidget

from cellclassify import InputError
from cellclassify.viewer import Workspace, count_displaced, suggest_out
from napari_plugin import SAMPLE
from napari_plugin.session import Session
from napari_plugin.widgets.common import HIGHLIGHT, allow, button, column, confirm, plain_label, row
from napari_plugin.widgets.text_box import TextBox


class Runner(QWidget):
    """While the button is disabled, the line beneath it says why."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._suggested = Path()
        self.one = QRadioButton("The one in view", checked=not session.runs_everything)
        self.all = QRadioButton(checked=session.runs_everything)
        self.out, self.why_not = QLineEdit(), TextBox(2)
        self._start = button(session, "Track and classify", "Just as `cellclassify run` does.", self._run)
        self._start.setStyleSheet(HIGHLIGHT)
        self._start.setMinimumHeight(32)
        browse = button(session, "Browse…", "Choose the folder for the results.", self._browse)
        place = row(plain_label("Results in", wrap=False), self.out, browse)
        self.setLayout(column(row(self.all, self.one, None), place, self._start, self.why_not))
        self.out.textChanged.connect(self._keep_out)
        for choice in (self.all, self.one):
            choice.clicked.connect(self._keep_choice)
        session.changed.connect(self._suggest)
        for signal in (session.worker.busy_changed, session.settings.changed, session.layers.changed):
            signal.connect(self._refresh)
        self._suggest()

    def _suggest(self) -> None:
        """Offer what can be run, and a folder for its results unless the user has typed one."""
        session, workspace = self._session, self._session.workspace
        count = len(workspace.runnable) if workspace else 0
        self.all.setText(f"All {count} {_noun(workspace)}" if workspace else "")
        (self.all if session.runs_everything else self.one).setChecked(True)
        for choice in (self.one, self.all):
            choice.setVisible(count > 1)
        if workspace:
            self._suggested = suggest_out(workspace, self._everything)
            if workspace.path == SAMPLE:  # which lies among the installed code
                self._suggested = Path.home() / self._suggested.name
            self.out.setText(session.typed_out or str(self._suggested))
        self._start.setText(
            "Classify these tracks" if workspace and not workspace.videos else "Track and classify"
        )
        self._refresh()

    def _refresh(self) -> None:
        """Enable the button, or say why not."""
        why = self._obstacle()
        self.why_not.say(why)
        allow(self._start, why or self._session.why_wait)

    def _obstacle(self) -> str:
        """What the user must do before a run can start; empty if nothing."""
        session, workspace = self._session, self._session.workspace
        if workspace is None:
            reasons = [why for _, why in session.layers.listed() if why]
            return next(iter(reasons), "Open a video first, or add an Image, Labels or Tracks layer.")
        if not workspace.runnable:
            return "For another frame rate or pixel size, open the tables again. Else press “Re-classify”."
        if session.settings.problem:
            return session.settings.problem
        is_alone = len(workspace.runnable) == 1 or not self._everything
        needs_rate = workspace.source in workspace.given or workspace.video is not None
        if is_alone and needs_rate and not workspace.calibration_with(session.settings.valid).fps:
            return "The frame rate is unknown. Type it above."
        return ""

    @property
    def _everything(self) -> bool:
        """Whether all sources are run, as they are when there is only one."""
        return self._session.runs_everything or self.all.isHidden()

    def _keep_out(self, text: str) -> None:
        """In the session, so that a typed folder outlives the panel."""
        self._session.typed_out = "" if text == str(self._suggested) else text

    def _keep_choice(self) -> None:
        """The suggested folder depends on whether one source is run, or all."""
        self._session.runs_everything = self.all.isChecked()
        self._suggest()

    def _browse(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Folder for the results", self.out.text()):
            self.out.setText(name)

    def _run(self) -> None:
        """Start, after a question if the results of other sources would be removed."""
        workspace, text = self._session.workspace, self.out.text().strip()
        assert workspace is not None
        if not text:
            raise InputError("The results have nowhere to go. Choose a folder for them.")
        out = self._suggested.parent / Path(text).expanduser()
        lost = count_displaced(workspace, self._everything, out)
        question = f"{out} holds results for other videos or tables ({lost}), which would be removed. Go on?"
        if not lost or confirm(self, question):
            self._session.run(self._everything, out)


def _noun(workspace: Workspace) -> str:
    """What the user would call the sources."""
    if workspace.path is None:
        return "layers"
    return "videos" if workspace.videos else "tables"
