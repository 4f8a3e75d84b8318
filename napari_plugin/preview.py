"""Keeps the outlines on the picture in step with the frame and the settings."""

from pathlib import Path

from qtpy.QtCore import QObject, QTimer, Signal

from cellclassify.viewer.inputs import ViewerInput
from cellclassify.viewer.outlines import FrameOutlines, Outliner
from napari_plugin.canvas import Canvas
from napari_plugin.segments import lines_to_draw
from napari_plugin.settings_model import SettingsModel
from napari_plugin.worker import Worker

SETTLE_MS = 40


class LivePreview(QObject):
    """Computes the outlines on a separate thread, so that a run does not delay them."""

    described = Signal(str)

    def __init__(self, canvas: Canvas, settings: SettingsModel, parent: QObject) -> None:
        super().__init__(parent)
        self._canvas, self._settings = canvas, settings
        self._footage: Path | ViewerInput | None = None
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
        """Whether new outlines are still to come."""
        return self._delay.isActive() or self._worker.is_busy

    def follow(self, footage: Path | ViewerInput | None) -> None:
        """Outline these frames from now on or, with None, show the results."""
        self._footage = footage
        if footage is None:
            self._canvas.show_outlines(None)
        self.described.emit("Looking for cells…" if footage else "")
        self._clear()

    def _clear(self) -> None:
        """Drop the outlines, and ask for those of the frame in view."""
        self._outlines = None  # those of another frame would mislead
        self._redraw()

    def _redraw(self) -> None:
        """Show the region at once, and new outlines after a pause, so that a slider stays smooth."""
        if self._footage:
            self._draw()
            if not self._delay.isActive():
                self._delay.start()

    def _draw(self) -> None:
        self._canvas.show_outlines(lines_to_draw(self._outlines, self._settings.valid.region))

    def _compute(self) -> None:
        """Start outlining the frame in view. The result is dropped if the view has moved to another frame."""
        footage, settings, frame = self._footage, self._settings.valid, self._canvas.frame

        def show(outlines: FrameOutlines) -> None:
            if (footage, frame) == (self._footage, self._canvas.frame):
                self._outlines = outlines
                self._draw()
                self.described.emit(outlines.summary)

        if footage:
            self._worker.start(
                "The preview", lambda _: self._outliner.outline(footage, settings, frame), show
            )

    def _fail(self, message: str) -> None:
        """Say why there are no outlines, in the place of their summary."""
        if self._footage:
            name = self._footage.name if isinstance(self._footage, ViewerInput) else self._footage
            self._outlines = None
            self._draw()
            self.described.emit(message.removeprefix(f"{name}: "))
