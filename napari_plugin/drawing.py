"""Lines, labels, the clock and a scale bar, drawn straight into the scene that napari's canvas shows.

As data of napari's layers, these marks would take longer than the picture itself, because a shader is rebuilt
whenever they change. So one empty layer places them and has the eye that hides them, and they hang on its
node. napari has no public way to that node; this module is the only one that goes there.
"""

from collections.abc import Container, Iterable
from typing import Any

import numpy as np
from napari.layers import Vectors
from numpy.typing import NDArray
from vispy.scene.visuals import Line, Rectangle, Text

from cellclassify.viewer import ComplexPoints, round_down
from napari_plugin.placement import Placement
from napari_plugin.segments import Lines, Segments, as_segments

BLACK, WHITE = "#000000", "#FFFFFF"
LINE_WIDTH, RIM_WIDTH = 1.8, 3.6  # on the screen, at any zoom
CLOCK_POINTS = 10
_OFF_SCREEN = -1e7 - 1e7j
_SPARE_LABELS = 100  # of cells that have left, and may come back
_ON_TOP = 10**6  # a place in the order of drawing that is after all of napari's layers
_CLOCK_LEFT, _CLOCK_MIDDLE, _CLOCK_HEIGHT, _CLOCK_PADDING = 8, 18, 22, 6  # screen pixels
_LONGEST_BAR, _BAR_MIDDLE, _BAR_HEIGHT = 120, 48, 32  # screen pixels
_CLOCK_LETTER = 0.9 * CLOCK_POINTS  # its width


def picture_widget(viewer: Any) -> Any:
    """The Qt widget that holds napari's canvas. A script's `viewer.close()` hides it before the window."""
    return viewer.window._qt_viewer


class MarkPainter:
    """The marks of the frame in view, in the picture's own coordinates."""

    def __init__(self, viewer: Any, placement: Placement, inside: complex) -> None:
        self._viewer = viewer
        # napari cannot draw an empty one in 3D, so it holds a vector of no length, `inside` the data.
        nothing = [[[inside.imag, inside.real], [0, 0]]]
        self.layer = Vectors(np.array(nothing), name="marks", opacity=1, **placement.options("marks", 2))
        viewer.add_layer(self.layer)
        self.layer.editable = False
        canvas = picture_widget(viewer).canvas
        node, font = canvas.layer_to_visual[self.layer].node, canvas.layer_to_visual[self.layer].font_info
        face = {"face": font.face, "font_manager": font.font_manager}
        self._rim = Line(connect="segments", color=BLACK, width=RIM_WIDTH, antialias=True, parent=node)
        self._lines = Line(connect="segments", width=LINE_WIDTH, antialias=True, parent=node)
        self._text = Text(parent=node, bold=True, **face)
        self._box = Rectangle(center=(0, 0), color=(0, 0, 0, 0.7), parent=canvas.view)
        start = (_CLOCK_LEFT + _CLOCK_PADDING, _CLOCK_MIDDLE)
        self._clock = Text(color=WHITE, anchor_x="left", pos=start, parent=canvas.view, **face)
        self._clock.font_size = CLOCK_POINTS * self._per_point
        self._bar_box = Rectangle(center=(0, 0), color=(0, 0, 0, 0.7), parent=canvas.view)
        self._bar = Line(color=WHITE, width=3, parent=canvas.view)
        self._bar_text = Text(
            color=WHITE, anchor_x="left", pos=(start[0], _BAR_MIDDLE - 5), parent=canvas.view, **face
        )
        self._bar_text.font_size = self._clock.font_size
        self._corner = (self._box, self._clock, self._bar_box, self._bar, self._bar_text)
        for order, visual in enumerate((self._rim, self._lines, self._text, *self._corner)):
            visual.order, visual.visible = _ON_TOP + order, False
            visual.set_gl_state("translucent", depth_test=False)
        self.segments: ComplexPoints = np.empty((0, 2), complex)  # all as last drawn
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

    def draw_lines(self, groups: Iterable[Lines], has_rim: bool, trails: Segments | None = None) -> None:
        """A dark rim keeps pale colours visible on bright footage. Trails lie beneath, and have none."""
        marks = as_segments(groups if self.is_upright else [])
        parts = [trails, marks] if trails and self.is_upright else [marks]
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
        """Laying out text is slow and moving it is not, so labels that are not needed wait off the screen."""
        in_sight = {text: place for text, place in labels.items() if text not in covered}
        self.labels = in_sight if self.is_upright else {}
        _show(self._text, bool(self.labels))
        if not self.labels:
            return
        if not set(self._laid_out) >= set(labels):
            self._laid_out = [
                *labels,
                *[text for text in self._laid_out if text not in labels][:_SPARE_LABELS],
            ]
            self._text.text = self._laid_out
            self._text.color = ink
        elif self._text.color.hex[0].upper() != ink:
            self._text.color = ink
        places = [in_sight.get(text, _OFF_SCREEN) for text in self._laid_out]
        self._text.pos = self._on_node(np.array(places))
        self._text.font_size = points * self._per_point

    def draw_clock(self, time: str) -> None:
        """In the top left corner. Its box changes only with the length of the text, since that is slow."""
        if time and len(time) != len(self.time):
            width = _CLOCK_LETTER * len(time) + 2 * _CLOCK_PADDING
            self._box.center = (_CLOCK_LEFT + width / 2, _CLOCK_MIDDLE)
            self._box.width, self._box.height = width, _CLOCK_HEIGHT
        if time != self.time:
            self._clock.text = self.time = time
        for visual in (self._box, self._clock):
            _show(visual, bool(time))

    def draw_scale_bar(self, per_micrometre: float | None) -> None:
        """Beneath the clock, given the screen pixels in a micrometre. None takes it away."""
        bar = ("", 0.0)
        if per_micrometre:
            length = round_down(_LONGEST_BAR / per_micrometre)
            bar = (f"{length:g} µm", length * per_micrometre)
        if bar[0] and bar != self.scale_bar:
            left, width = _CLOCK_LEFT + _CLOCK_PADDING, _LONGEST_BAR + 2 * _CLOCK_PADDING
            self._bar_box.center = (_CLOCK_LEFT + width / 2, _BAR_MIDDLE)
            self._bar_box.width, self._bar_box.height = width, _BAR_HEIGHT
            self._bar.set_data(
                np.array([[left, _BAR_MIDDLE + 9], [left + bar[1], _BAR_MIDDLE + 9]], np.float32)
            )
            self._bar_text.text = bar[0]
        self.scale_bar = bar
        for visual in (self._bar_box, self._bar, self._bar_text):
            _show(visual, bool(bar[0]))

    def close(self) -> None:
        """Take away what does not go with the layer."""
        for visual in self._corner:
            visual.parent = None

    @property
    def _per_point(self) -> float:
        """vispy scales text by the dots per inch that a screen claims, and Qt takes them for 96."""
        return 96 / (picture_widget(self._viewer).canvas.view.canvas.dpi or 96)

    def _on_node(self, points: ComplexPoints) -> NDArray[np.float32]:
        """vispy wants (across, down), which is (y, x) once the user has transposed the view."""
        down, across = self._viewer.dims.displayed[-2:]
        columns = [points.real, points.imag] if across > down else [points.imag, points.real]
        return np.column_stack(columns).astype(np.float32)


def _show(visual: Any, visible: bool) -> None:
    """Only on a change, since vispy asks for a redraw whenever this is set."""
    if visual.visible != visible:
        visual.visible = visible
