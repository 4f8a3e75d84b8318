"""Text in a box of fixed height, so that no button moves when the text comes, goes or grows."""

from typing import Any

from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QMessageBox, QPushButton, QTextEdit

from napari_plugin.widgets.common import without_flags

_ALARM = "#FF6060"


class TextBox(QTextEdit):
    """Whatever does not fit can be scrolled to, and a button shows all of it."""

    def __init__(self, lines: int) -> None:
        super().__init__(readOnly=True)
        self._lines = lines
        self.is_alarming = False
        self.document().setDocumentMargin(2)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.more = QPushButton("…", self, visible=False, toolTip="Show the whole text")
        self.more.setStyleSheet("padding: 0 4px; min-height: 0; background: #0072B2; color: white")
        self.more.clicked.connect(self._show_all)
        self.say("")
        self._fix_height()

    def say(self, text: str, is_alarming: bool = False) -> None:
        """Replace the text. An alarming one gets a red frame."""
        self.is_alarming = is_alarming
        self.setPlainText(without_flags(text))
        border = _ALARM if is_alarming else "transparent"
        self.setStyleSheet(f"QTextEdit {{ border: 1px solid {border}; padding: 0; background: transparent }}")
        self._offer_more()

    def sizeHint(self) -> QSize:
        """Some layouts go by this even where the height is fixed."""
        return QSize(super().sizeHint().width(), self.maximumHeight())

    def showEvent(self, event: Any) -> None:
        """Only now is napari's font known."""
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
        is_cut = text.size().height() > self.height() + text.documentMargin()
        self.more.setVisible(is_cut)
        if self.viewportMargins().right() != (margin := self.more.width() if is_cut else 0):
            self.setViewportMargins(0, 0, margin, 0)

    def _show_all(self) -> None:
        """In a window of its own."""
        box = QMessageBox(self, windowTitle="cellclassify", textFormat=Qt.TextFormat.PlainText)
        box.setText(self.toPlainText())
        box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        box.open()
