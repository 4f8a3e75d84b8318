"""Small builders that all widgets use."""

import html
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QBoxLayout,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QMessageBox,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from cellclassify.viewer import SETTINGS
from napari_plugin.session import Answer, Session

HIGHLIGHT = "QPushButton:enabled { background: #0072B2; color: white; font-weight: bold }"
_TITLES = {"fps": "Frame rate", "b_thresholds": "B thresholds", "stuck_msd": "Stuck MSD"}
_FLAGS = {setting.flag: name for name, setting in SETTINGS.items()}


def title_of(setting: str) -> str:
    """What the panel calls a setting."""
    return _TITLES.get(setting, setting.replace("_", " ").capitalize())


def without_flags(message: str) -> str:
    """Messages name settings as the command line does; the panel has titles for them."""
    return re.sub(
        r"(?<![^\s(])--[a-z-]+", lambda m: f"“{title_of(_FLAGS[m[0]])}”" if m[0] in _FLAGS else m[0], message
    )


def plain_label(text: str = "", wrap: bool = True) -> QLabel:
    """A label that never takes a file's or a class's name for markup."""
    return QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wrap)


def tip(text: str) -> str:
    """A tool tip that wraps, and shows any text as it is."""
    return f"<p>{html.escape(text)}</p>"


def button(session: Session, text: str, about: str, action: Callable[[], None]) -> QPushButton:
    """A button whose InputErrors become messages."""

    def act() -> None:
        made.setFocus()  # on macOS a click does not, which would leave a name half entered
        with session.explaining():
            action()

    made = QPushButton(text, toolTip=tip(about))
    made.setProperty("about", about)
    made.clicked.connect(act)
    return made


def allow(made: QPushButton, why_not: str) -> None:
    """Enable a `button`, or disable it with the reason in its tool tip."""
    made.setEnabled(not why_not)
    reason = tip(without_flags(why_not)) if why_not else ""
    made.setToolTip(reason + tip(made.property("about")))


def row(*parts: QWidget | QBoxLayout | None) -> QBoxLayout:
    """None stands for a space that stretches."""
    return _filled(QHBoxLayout(), parts)


def column(*parts: QWidget | QBoxLayout | None) -> QBoxLayout:
    """As `row`, downwards."""
    return _filled(QVBoxLayout(), parts)


def share_width(buttons: QBoxLayout, shares: Sequence[int]) -> None:
    """Give each button of a row a fixed share, so that none moves when another's text or type changes."""
    for place, share in enumerate(shares):
        buttons.itemAt(place).widget().setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        buttons.setStretch(place, share)


def confirm(parent: QWidget | None, question: str) -> bool:
    """Whether the user answers yes."""
    yes, cancel = QMessageBox.StandardButton.Yes, QMessageBox.StandardButton.Cancel
    box = QMessageBox(QMessageBox.Icon.Question, "cellclassify", question, yes | cancel, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setDefaultButton(cancel)
    answer = box.exec()
    box.deleteLater()
    return answer == yes


def ask_for_file(parent: QWidget, title: str, suggested: Path, kind: str) -> Path | None:
    """A file to write, with the suffix of the `suggested` one. None if the user declines."""
    suffix = suggested.suffix
    name = QFileDialog.getSaveFileName(parent, title, str(suggested), f"{kind} (*{suffix})")[0]
    if not name:
        return None
    if name.lower().endswith(suffix):
        return Path(name)
    path = Path(name + suffix)  # another file than the one that the dialog has looked for
    return path if not path.exists() or confirm(parent, f"{path} exists. Replace it?") else None


def ask_to_save(parent: QWidget | None) -> Answer:
    """The question before corrections would be lost."""
    buttons = QMessageBox.StandardButton
    answers: dict[Any, Answer] = {buttons.Save: "save", buttons.Discard: "discard"}
    question = "Your corrections have not been saved."
    offered = buttons.Save | buttons.Discard | buttons.Cancel
    box = QMessageBox(QMessageBox.Icon.Question, "cellclassify", question, offered, parent)
    box.setDefaultButton(buttons.Save)
    box.exec()
    box.deleteLater()
    return answers.get(box.standardButton(box.clickedButton()), "cancel")


def _filled(layout: QBoxLayout, parts: tuple[QWidget | QBoxLayout | None, ...]) -> QBoxLayout:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QWidget):
            layout.addWidget(part)
        else:
            layout.addLayout(part)
    return layout
