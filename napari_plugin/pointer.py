"""The mouse on the picture: a click picks a cell, and on request a drag draws the region to track."""

from collections.abc import Iterator
from typing import Any

from qtpy.QtCore import QObject, Signal

from napari_plugin.canvas import Canvas

SLIP = 4  # screen pixels that the mouse may move during a click
REACH = 10  # screen pixels by which a click may miss a small cell


class Pointer(QObject):
    picked = Signal(object)  # a track id, or None for the background
    dragged = Signal(complex, complex)  # the corners of the region so far, in the picture's pixels
    drawing_changed = Signal(bool)

    def __init__(self, canvas: Canvas, parent: QObject) -> None:
        super().__init__(parent)
        self._canvas = canvas
        self._is_drawing = False

    def set_drawing(self, is_drawing: bool) -> None:
        self._is_drawing = is_drawing
        self._canvas.viewer.scene.camera.mouse_pan = not is_drawing
        self.drawing_changed.emit(is_drawing)

    def follow(self, event: Any) -> Iterator[None]:
        """In napari's manner: it is resumed at each move, and at the release."""
        if event.button != 1 or self._canvas.viewer.dims.ndisplay != 2:
            return
        start, pressed, has_moved = self._point(event), complex(*event.pos), False
        yield
        while event.type == "mouse_move":
            has_moved |= abs(complex(*event.pos) - pressed) > SLIP
            if self._is_drawing and has_moved:
                self.dragged.emit(start, self._point(event))
            yield
        if self._is_drawing:
            self.set_drawing(False)
        elif not has_moved and (overlay := self._canvas.overlay):
            reach = REACH / (self._canvas.viewer.scene.camera.zoom * self._canvas.pixel)
            self.picked.emit(overlay.marks(self._canvas.frame).track_at(start, reach))

    def _point(self, event: Any) -> complex:
        y, x = event.position[-2:]
        return complex(x, y) / self._canvas.pixel
