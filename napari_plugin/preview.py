"""Keeps the outlines on the picture in step with the frame and the settings."""

from pathlib import Path

from qtpy.QtCore import QObject, QTimer, Signal

from cellclassify.viewing import FrameOutlines, Outliner
from napari_plugin.canvas import Canvas
from napari_plugin.outlines import lines_to_draw
from napari_plugin.settings_model import SettingsModel
from napari_plugin.worker import Worker

SETTLE_MS = 40


class LivePreview(QObject):
    described = Signal(str)

    def __init__(self, canvas: Canvas, settings: SettingsModel, parent: QObject) -> None:
        super().__init__(parent)
        self._canvas, self._settings = canvas, settings
        self._path: Path | None = None
        self._outliner = Outliner()
        self._outlines: FrameOutlines | None = None
        self._worker = Worker(self)
        self._worker.failed.connect(self._fail)
        self._delay = QTimer(self, interval=SETTLE_MS, singleShot=True)
        self._delay.timeout.connect(self._compute)
        settings.changed.connect(self._redraw)
        canvas.viewer.dims.events.point.connect(self._clear)

    @property
    def is_busy(self) -> bool:
        return self._delay.isActive() or self._worker.is_busy

    def follow(self, path: Path | None) -> None:
        """Outline this video from now on, or none."""
        self._path = path
        self._canvas.show_outlines(path is not None)
        self.described.emit("Looking for cells…" if path else "")
        self._clear()

    def _clear(self) -> None:
        self._outlines = None  # those of another frame would mislead
        self._redraw()

    def _redraw(self) -> None:
        if self._path:
            self._draw()
            if not self._delay.isActive():
                self._delay.start()

    def _draw(self) -> None:
        self._canvas.draw_outlines(lines_to_draw(self._outlines, self._settings.valid.region))

    def _compute(self) -> None:
        path, settings, frame = self._path, self._settings.valid, self._canvas.frame

        def show(outlines: FrameOutlines) -> None:
            if (path, frame) == (self._path, self._canvas.frame):
                self._outlines = outlines
                self._draw()
                self.described.emit(outlines.summary)

        if path:
            self._worker.start("The preview", lambda _: self._outliner.outline(path, settings, frame), show)

    def _fail(self, message: str) -> None:
        if self._path:
            self._outlines = None
            self._draw()
            self.described.emit(message.removeprefix(f"{self._path}: "))
