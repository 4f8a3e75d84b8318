"""The mouse on the picture. It selects a cell, points out an example to the tracker, or draws a region."""

from collections.abc import Iterator
from typing import Any, Literal, TypeAlias

from qtpy.QtCore import QObject, Signal

from napari_plugin.canvas import Canvas
from napari_plugin.placement import is_our_layer

Tool: TypeAlias = Literal["select", "region", "example"]

SLIP = 4  # screen pixels that the mouse may move during a click
REACH = 10  # screen pixels by which a click may miss a small cell


def is_editing_a_layer(viewer: Any) -> bool:
    """Whether the mouse and the keys belong to one of napari's tools, such as the brush."""
    layer = viewer.layers.selection.active
    return layer is not None and not is_our_layer(layer) and layer.mode != "pan_zoom"


class Pointer(QObject):
    """Handles the mouse. A tool other than "select" lasts for one click or drag."""

    picked = Signal(object, bool)  # a track id, or None for the background; whether it adds to the selection
    dragged = Signal(complex, complex)  # the corners of the region so far, in the picture's pixels
    pointed = Signal(complex)
    tool_changed = Signal()

    def __init__(self, canvas: Canvas, parent: QObject) -> None:
        super().__init__(parent)
        self._canvas = canvas
        self.tool: Tool = "select"

    def take_up(self, tool: Tool) -> None:
        """Decide what the next click or drag does."""
        self.tool, viewer = tool, self._canvas.viewer
        if tool != "select" and is_editing_a_layer(viewer):
            viewer.layers.selection.active.mode = "pan_zoom"  # or the click would paint as well
        viewer.scene.camera.mouse_pan = tool != "region"
        self.tool_changed.emit()

    def follow(self, event: Any) -> Iterator[None]:
        """Handle one click or drag. napari resumes this generator at each mouse move, and at the release."""
        canvas = self._canvas
        if event.button != 1 or not (canvas.drawing and canvas.drawing.is_upright):
            return
        if is_editing_a_layer(canvas.viewer):
            return
        start, pressed, has_moved = self._point(event), complex(*event.pos), False
        adds = any(key in event.modifiers for key in ("Shift", "Control", "Meta"))
        yield
        while event.type == "mouse_move":
            has_moved |= abs(complex(*event.pos) - pressed) > SLIP
            if self.tool == "region" and has_moved:
                self.dragged.emit(start, self._point(event))
            yield
        if self.tool == "region":
            self.take_up("select")
        elif self.tool == "example" and not has_moved:
            self.take_up("select")
            self.pointed.emit(start)
        elif not has_moved and canvas.overlay:
            self.picked.emit(canvas.overlay.marks(canvas.frame).track_at(start, REACH / canvas.zoom), adds)

    def _point(self, event: Any) -> complex:
        """Where the mouse is in the picture, as x + iy."""
        assert self._canvas.placement is not None
        return self._canvas.placement.to_picture(self._canvas.viewer.dims, event.position)
