"""Small widgets, layouts and dialogs that all pages of the panel use."""

import html
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import (
    QBoxLayout,
    QFileDialog,
    QLabel,
    QMessageBox,
    QPushButton,
    QSizePolicy,
    QTableView,
    QTextEdit,
    QWidget,
)

from cellclassify import Settings
from cellclassify.settings.declare import describe_settings
from napari_plugin.session import BUSY, Session

Action: TypeAlias = Callable[[], Any]
Check: TypeAlias = Callable[[], str]  # It returns why an action cannot be taken now, or "" if it can.

SETTINGS = {setting.name: setting for setting in describe_settings(Settings)}
ALARM = "#FF6060"
_TITLES = {"fps": "Frame rate", "b_thresholds": "B thresholds", "stuck_msd": "Stuck MSD"}


def title_of(setting: str) -> str:
    """What the panel calls a setting."""
    return _TITLES.get(setting, setting.replace("_", " ").capitalize())


_FLAG_TITLES = {setting.flag: f"“{title_of(name)}”" for name, setting in SETTINGS.items()}


def without_flags(message: str) -> str:
    """Replace each command-line flag in a message by the title of its field in the panel."""
    return re.sub(r"(?<![^\s(])--[a-z-]+", lambda flag: _FLAG_TITLES.get(flag[0], flag[0]), message)


def plain_label(text: str = "") -> QLabel:
    """A label that shows its text literally, even if a file's or a class's name looks like HTML."""
    return QLabel(text, textFormat=Qt.TextFormat.PlainText)


def tip(text: str) -> str:
    """Format a tool tip so that it wraps, and shows its text literally."""
    return f"<p>{html.escape(text)}</p>" if text else ""


class Button(QPushButton):
    """A button whose InputErrors become messages.

    It is disabled while work is running, and while `why_not` returns a reason. Its tool tip gives the reason.
    """

    def __init__(self, session: Session, text: str, about: str, act: Action, why_not: Check = str) -> None:
        super().__init__(text)
        self._session, self._about, self._action, self._why_not = session, about, act, why_not
        self.clicked.connect(self._act)
        session.changed.connect(self.refresh)

    def highlight(self, is_next_step: bool = True) -> None:
        """Make the button stand out."""
        style = "QPushButton:enabled { background: #0072B2; color: white; font-weight: bold }"
        self.setStyleSheet(style if is_next_step else "")

    def refresh(self) -> None:
        """Enable the button, or say why not."""
        why = BUSY if self._session.worker.is_busy else self._why_not()
        self.setEnabled(not why)
        self.setToolTip(tip(without_flags(why)) + tip(self._about))

    def _act(self) -> None:
        self.setFocus()  # Commit any name that is being typed. On macOS, a click alone does not do this.
        with self._session.explaining():
            self._action()


class TextBox(QTextEdit):
    """Text in a box of fixed height, so that no button moves when the text comes, goes or grows.

    If the text does not fit, the user can scroll, or press a button to see the whole text.
    """

    def __init__(self, lines: int) -> None:
        super().__init__(readOnly=True, verticalScrollBarPolicy=Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._lines = lines
        self.is_alarming = False
        self.document().setDocumentMargin(2)
        self.more = QPushButton("…", visible=False, maximumWidth=22, toolTip="Show the whole text")
        self.more.setStyleSheet("padding: 0 4px; min-height: 0; background: #0072B2; color: white")
        self.more.clicked.connect(lambda: ask(self, self.toPlainText(), "Close"))
        self.setLayout(row(None, column(None, self.more)))
        self.verticalScrollBar().rangeChanged.connect(self._offer_more)
        self.setFixedHeight(self.sizeHint().height())
        self.say("")

    def say(self, text: str, is_alarming: bool = False) -> None:
        """Replace the text. An alarming one gets a red frame."""
        self.is_alarming = is_alarming
        self.setPlainText(without_flags(text))
        border = ALARM if is_alarming else "transparent"
        style = f"QTextEdit {{ border: 1px solid {border}; padding: 0; background: transparent }}"
        if style != self.styleSheet():  # Setting it is slow, even if it is the same.
            self.setStyleSheet(style)

    def sizeHint(self) -> QSize:
        """Ask Qt for enough height to show the chosen number of lines."""
        return QSize(super().sizeHint().width(), self._lines * (self.fontMetrics().lineSpacing() + 1) + 6)

    def showEvent(self, event: Any) -> None:
        """Set the height again, because napari's font is not known until the widget is shown."""
        self.setFixedHeight(self.sizeHint().height())
        super().showEvent(event)

    def _offer_more(self, _: int, hidden_height: int) -> None:
        """Show the “…” button if some text is out of sight, and make a margin so that it covers no text."""
        is_truncated = hidden_height > 2 * self.document().documentMargin()
        self.more.setVisible(is_truncated)
        self.setViewportMargins(0, 0, self.more.maximumWidth() if is_truncated else 0, 0)


def row(*parts: QWidget | QBoxLayout | None) -> QBoxLayout:
    """A horizontal layout of these parts. None stands for a space that stretches."""
    layout = QBoxLayout(QBoxLayout.Direction.LeftToRight, spacing=4)
    layout.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QWidget):
            layout.addWidget(part)
        else:
            layout.addLayout(part)
    return layout


def column(*parts: QWidget | QBoxLayout | None, margin: int = 0) -> QBoxLayout:
    """A vertical layout of these parts. None stands for a space that stretches."""
    layout = row(*parts)
    layout.setDirection(QBoxLayout.Direction.TopToBottom)
    layout.setContentsMargins(margin, margin, margin, margin)
    return layout


def fixed_row(shares: dict[QWidget, int]) -> QBoxLayout:
    """A row in which each button has a fixed share of the width, so that none moves when a text changes."""
    layout = row()
    for button, share in shares.items():
        button.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        layout.addWidget(button, share)
    return layout


def make_compact(table: QTableView) -> None:
    """Give a table low rows without numbers, so that many fit on a small screen."""
    table.setWordWrap(False)
    table.verticalHeader().hide()
    table.verticalHeader().setMinimumSectionSize(16)
    table.verticalHeader().setDefaultSectionSize(table.fontMetrics().height() + 4)


def ask(parent: QWidget | None, question: str, *answers: str) -> str:
    """Ask a question, and return the chosen answer, such as "Yes". The first of `answers` is the default."""
    box = QMessageBox(QMessageBox.Icon.Question, "cellclassify", question, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    first, *_ = (box.addButton(QMessageBox.StandardButton[name]) for name in answers)
    box.setDefaultButton(first)
    pressed = box.exec()
    box.deleteLater()
    return QMessageBox.StandardButton(pressed).name


def ask_for_file(parent: QWidget, title: str, suggested: Path, kind: str) -> Path | None:
    """Ask where to save a file, which gets the suffix of `suggested`. Return None if the user cancels."""
    suffix = suggested.suffix
    name = QFileDialog.getSaveFileName(parent, title, str(suggested), f"{kind} (*{suffix})")[0]
    if not name or name.lower().endswith(suffix):
        return Path(name) if name else None
    # The dialog checked the name without this suffix, so ask again before replacing a file.
    path = Path(name + suffix)
    is_kept = path.exists() and ask(parent, f"{path} exists. Replace it?", "Cancel", "Yes") != "Yes"
    return None if is_kept else path
