"""The small parts that all pages are built of."""

import html
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import (
    QBoxLayout,
    QFileDialog,
    QLabel,
    QMessageBox,
    QPushButton,
    QSizePolicy,
    QTextEdit,
    QWidget,
)

from cellclassify.viewer.panels import SETTINGS
from napari_plugin.session import Session

HIGHLIGHT = "QPushButton:enabled { background: #0072B2; color: white; font-weight: bold }"
_TITLES = {"fps": "Frame rate", "b_thresholds": "B thresholds", "stuck_msd": "Stuck MSD"}
_FLAGS = {setting.flag: name for name, setting in SETTINGS.items()}
_ALARM = "#FF6060"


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
        # On macOS a click does not move the focus, which would leave a typed name uncommitted.
        made.setFocus()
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
    """A horizontal layout of these parts. None stands for a space that stretches."""
    return _filled(QBoxLayout(QBoxLayout.Direction.LeftToRight), parts)


def column(*parts: QWidget | QBoxLayout | None) -> QBoxLayout:
    """A vertical layout of these parts. None stands for a space that stretches."""
    return _filled(QBoxLayout(QBoxLayout.Direction.TopToBottom), parts)


def share_width(buttons: QBoxLayout, shares: Sequence[int]) -> None:
    """Give each button a fixed share of its row, so that no button moves when a text or a font changes."""
    for place, share in enumerate(shares):
        buttons.itemAt(place).widget().setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        buttons.setStretch(place, share)


def ask(parent: QWidget | None, question: str, *answers: str) -> str:
    """The name of the standard button that the user presses, such as "Yes". The first is the default."""
    box = QMessageBox(QMessageBox.Icon.Question, "cellclassify", question, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    buttons = {getattr(QMessageBox.StandardButton, name): name for name in answers}
    first, *_ = map(box.addButton, buttons)
    box.setDefaultButton(first)
    pressed = box.exec()
    box.deleteLater()
    return next((name for one, name in buttons.items() if one == pressed), "Cancel")


def confirm(parent: QWidget | None, question: str) -> bool:
    """Whether the user answers yes."""
    return ask(parent, question, "Cancel", "Yes") == "Yes"


def ask_for_file(parent: QWidget, title: str, suggested: Path, kind: str) -> Path | None:
    """A file to write, with the suffix of the `suggested` one. None if the user declines."""
    suffix = suggested.suffix
    name = QFileDialog.getSaveFileName(parent, title, str(suggested), f"{kind} (*{suffix})")[0]
    if not name:
        return None
    if name.lower().endswith(suffix):
        return Path(name)
    # The dialog checked the name without this suffix, so ask again before replacing a file.
    path = Path(name + suffix)
    return path if not path.exists() or confirm(parent, f"{path} exists. Replace it?") else None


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


class TextBox(QTextEdit):
    """Text in a box of fixed height, so that no button moves when the text comes, goes or grows.

    Whatever does not fit can be scrolled to, and a button shows all of it.
    """

    def __init__(self, lines: int) -> None:
        super().__init__(readOnly=True)
        self._lines = lines
        self.is_alarming = False
        self.document().setDocumentMargin(2)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.more = QPushButton("…", self, visible=False, toolTip="Show the whole text")
        self.more.setStyleSheet("padding: 0 4px; min-height: 0; background: #0072B2; color: white")
        self.more.clicked.connect(lambda: ask(self, self.toPlainText(), "Close"))
        self.say("")
        self._fix_height()

    def say(self, text: str, is_alarming: bool = False) -> None:
        """Replace the text. An alarming one gets a red frame."""
        self.is_alarming = is_alarming
        self.setPlainText(without_flags(text))
        border = _ALARM if is_alarming else "transparent"
        style = f"QTextEdit {{ border: 1px solid {border}; padding: 0; background: transparent }}"
        if style != self.styleSheet():  # Setting it is slow, even if it is the same.
            self.setStyleSheet(style)
        self._offer_more()

    def sizeHint(self) -> QSize:
        """Report the fixed height, because some layouts use the hint even where the height is fixed."""
        return QSize(super().sizeHint().width(), self.maximumHeight())

    def showEvent(self, event: Any) -> None:
        """Set the height again, because napari's font is not known until the widget is shown."""
        self._fix_height()

    def _fix_height(self) -> None:
        self.setFixedHeight(self._lines * (self.fontMetrics().lineSpacing() + 1) + 6)

    def resizeEvent(self, event: Any) -> None:
        """Keep the button in its corner."""
        super().resizeEvent(event)
        self._offer_more()

    def _offer_more(self) -> None:
        """Show the button only if some of the text is out of sight, in a margin where it covers none."""
        self.more.resize(self.fontMetrics().size(0, self.more.text()) + QSize(12, 2))
        self.more.move(self.width() - self.more.width(), self.height() - self.more.height())
        text = self.document().clone()
        text.setTextWidth(self.width() - 2 * self.frameWidth())
        is_truncated = text.size().height() > self.height() + text.documentMargin()
        self.more.setVisible(is_truncated)
        if self.viewportMargins().right() != (margin := self.more.width() if is_truncated else 0):
            self.setViewportMargins(0, 0, margin, 0)
