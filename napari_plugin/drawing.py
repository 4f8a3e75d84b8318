"""Lines, labels, the clock and a scale bar, drawn straight into the scene that napari's canvas shows.

Storing the marks in napari layers would be slow, because a shader is rebuilt whenever a layer's data change.
So the marks are vispy visuals, attached to the scene node of one empty layer. That layer positions them, and
its visibility button hides them. napari has no public access to the node, and only this module uses the
private one.
"""

from collections.abc import Container, Iterable
from typing import Any

import numpy as np
from napari.layers import Vectors
from numpy.typing import NDArray
from vispy.scene.visuals import Line, Rectangle, Text

from cellclassify.overlay.geometry import ComplexPoints, round_down
from napari_plugin.placement import Placement
from napari_plugin.segments import Lines, Segments, as_segments

BLACK, WHITE = "#000000", "#FFFFFF"
LINE_WIDTH, RIM_WIDTH = 1.8, 3.6  # on the screen, at any zoom
_OFF_SCREEN = -1e7 - 1e7j
# Up to this many labels of cells that have left the view stay laid out, in case they return.
_SPARE_LABELS = 100
_ON_TOP = 10**6  # a place in the order of drawing that is after all of napari's layers
_CAPTION_POINTS = 10
_LEFT, _PADDING, _LONGEST_BAR, _BAR_ROW = 8, 6, 120, 57  # screen pixels


def picture_widget(viewer: Any) -> Any:
    """The Qt widget that holds napari's canvas. A script's `viewer.close()` hides it before the window."""
    return viewer.window._qt_viewer


class _Caption:
    """White text on a dark box, at the left edge of the canvas."""

    def __init__(self, parent: Any, top: int, height: int, points: float, face: dict[str, Any]) -> None:
        self._box = Rectangle(
            center=(0, top + height / 2), height=height, color=(0, 0, 0, 0.7), parent=parent
        )
        start = _LEFT + _PADDING, top + 11
        self._text = Text(color=WHITE, font_size=points, anchor_x="left", pos=start, parent=parent, **face)
        self.visuals, self.text = (self._box, self._text), ""

    def say(self, text: str, width: float) -> None:
        """Set the text, or hide the caption if it is empty. For speed, only changed values are set."""
        if text and self._box.width != (width := width + 2 * _PADDING):
            self._box.center, self._box.width = (_LEFT + width / 2, self._box.center[1]), width
        if text != self.text:
            self._text.text = self.text = text
        for visual in self.visuals:
            _show(visual, bool(text))


class MarkPainter:
    """The marks of the frame in view, in the picture's own coordinates."""

    def __init__(self, viewer: Any, placement: Placement) -> None:
        self._viewer = viewer
        # napari cannot draw an empty layer in 3D, so it holds one vector of no length.
        self.layer = Vectors(np.zeros((1, 2, 2)), name="marks", opacity=1, **placement.options("marks", 2))
        viewer.add_layer(self.layer)
        self.layer.editable = False
        canvas = picture_widget(viewer).canvas
        node, font = canvas.layer_to_visual[self.layer].node, canvas.layer_to_visual[self.layer].font_info
        face = {"face": font.face, "font_manager": font.font_manager}
        self._rim = Line(connect="segments", color=BLACK, width=RIM_WIDTH, antialias=True, parent=node)
        self._lines = Line(connect="segments", width=LINE_WIDTH, antialias=True, parent=node)
        self._text = Text(parent=node, bold=True, **face)
        self._clock, self._bar_caption = (
            _Caption(canvas.view, top, height, _CAPTION_POINTS * self._per_point, face)
            for top, height in ((7, 22), (32, 32))
        )
        self._bar = Line(color=WHITE, width=3, parent=canvas.view)
        self._corner = (*self._clock.visuals, *self._bar_caption.visuals, self._bar)
        for order, visual in enumerate((self._rim, self._lines, self._text, *self._corner)):
            visual.order, visual.visible = _ON_TOP + order, False
            visual.set_gl_state("translucent", depth_test=False)
        # This and the next four attributes record what was last drawn.
        self.segments: ComplexPoints = np.empty((0, 2), complex)
        self.colours: NDArray[np.float32] = np.empty((0, 4), np.float32)
        self.labels: dict[str, complex] = {}
        self.time = ""
        self.scale_bar = ("", 0.0)  # its text, and its length on the screen
        self._laid_out: list[str] = []

    @property
    def is_upright(self) -> bool:
        """Whether the canvas shows y and x, and not a kymograph or a volume."""
        dims = self._viewer.dims
        return sorted(dims.displayed) == [dims.ndim - 2, dims.ndim - 1]

    def anchor_at(self, inside: complex) -> None:
        """Put the layer's one vector among the data, so that it does not widen napari's view."""
        if tuple(self.layer.data[0, 0]) != (inside.imag, inside.real):
            self.layer.data = np.array([[[inside.imag, inside.real], [0, 0]]])

    def draw_lines(self, groups: Iterable[Lines], has_rim: bool, trails: Segments | None = None) -> None:
        """Draw lines over any trails. With `has_rim`, the lines get a dark rim, to show on bright footage."""
        marks = as_segments(groups)
        parts = [trails, marks] if trails else [marks]
        self.segments, self.colours = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        if len(self.segments):
            self._lines.set_data(self._on_node(self.segments.ravel()), np.repeat(self.colours, 2, axis=0))
        if has_rim := has_rim and bool(len(marks.ends)):
            self._rim.set_data(self._on_node(marks.ends.ravel()))
        _show(self._lines, bool(len(self.segments)))
        _show(self._rim, has_rim)

    def draw_labels(
        self, labels: dict[str, complex], ink: str, points: float, covered: Container[str] = ()
    ) -> None:
        """Draw the labels. Laying out text is slow, so unused labels are moved off the screen and kept."""
        self.labels = {text: place for text, place in labels.items() if text not in covered}
        _show(self._text, bool(self.labels))
        if not self.labels:
            return
        if not set(self._laid_out) >= set(labels):
            spare = [text for text in self._laid_out if text not in labels][:_SPARE_LABELS]
            self._text.text = self._laid_out = [*labels, *spare]
            self._text.color = ink
        elif self._text.color.hex[0].upper() != ink:
            self._text.color = ink
        places = [self.labels.get(text, _OFF_SCREEN) for text in self._laid_out]
        self._text.pos = self._on_node(np.array(places))
        self._text.font_size = points * self._per_point

    def draw_clock(self, time: str) -> None:
        """Show this time in the top left corner."""
        self.time = time
        self._clock.say(time, 0.9 * _CAPTION_POINTS * len(time))

    def draw_scale_bar(self, per_micrometre: float | None) -> None:
        """Draw the scale bar beneath the clock, given the screen pixels in a micrometre. None hides it."""
        length = round_down(_LONGEST_BAR / per_micrometre) if per_micrometre else 0
        bar = (f"{length:g} µm", length * per_micrometre) if per_micrometre else ("", 0.0)
        if bar != self.scale_bar:
            left = _LEFT + _PADDING
            self._bar.set_data(np.array([[left, _BAR_ROW], [left + bar[1], _BAR_ROW]], np.float32))
        self.scale_bar = bar
        self._bar_caption.say(bar[0], _LONGEST_BAR)
        _show(self._bar, bool(length))

    def clear(self) -> None:
        """Draw nothing."""
        self.draw_lines([], has_rim=False)
        self.draw_labels({}, WHITE, 0)
        self.draw_clock("")
        self.draw_scale_bar(None)

    def close(self) -> None:
        """Remove the clock and the scale bar, which are not removed together with the layer."""
        for visual in self._corner:
            visual.parent = None

    @property
    def _per_point(self) -> float:
        """The factor that matches vispy's fonts to Qt's. vispy uses the screen's DPI, and Qt assumes 96."""
        return 96 / (picture_widget(self._viewer).canvas.view.canvas.dpi or 96)

    def _on_node(self, points: ComplexPoints) -> NDArray[np.float32]:
        """Convert x + iy to vispy's (across, down), which is (y, x) if the user has transposed the view."""
        down, across = self._viewer.dims.displayed[-2:]
        columns = [points.real, points.imag] if across > down else [points.imag, points.real]
        return np.column_stack(columns).astype(np.float32)


def _show(visual: Any, visible: bool) -> None:
    """Set the visibility only if it changes, because vispy redraws whenever it is set."""
    if visual.visible != visible:
        visual.visible = visible
