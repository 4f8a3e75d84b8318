"""Drawing the marks (the cells' outlines, arrows, trails and labels), a clock and a scale bar.

Storing the marks in napari layers would be slow, because a shader is rebuilt whenever a layer's data change.
So the marks are drawn directly with vispy, napari's graphics library, and are attached to the scene node of
one empty layer. That layer positions them, and its visibility button hides them. The node is private to
napari, and only this module uses it. napari's own scale bar is not used, because it cannot show a pixel size
that the user has typed.
"""

from collections.abc import Container, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Vectors
from numpy.typing import NDArray
from vispy.scene import Node
from vispy.scene.visuals import Line, Rectangle, Text

from cellclassify.overlay.geometry import ComplexPoints, Overlay, round_down
from napari_plugin.own_layers import fast_step, layer_options
from napari_plugin.placement import Placement

BLACK, WHITE = "#000000", "#FFFFFF"
_LINE_WIDTH, _RIM_WIDTH = 1.8, 3.6  # These are in screen pixels, at any zoom.
_OFF_SCREEN = -1e7 - 1e7j
# Laying out text is slow, so up to this many labels are kept after their cells have left the view.
_SPARE_LABELS = 100
_ON_TOP = 10**6  # Visuals with this drawing order are drawn over all of napari's layers.
_BAR_LEFT, _BAR_ROW, _LONGEST_BAR = 14, 52, 100  # These are in screen pixels.
_FEW_POINTS = 5000  # Trails are thinned to about this many points, because more are slow to draw.
_MOST_LAG = 0.25  # Thinning is limited so that a trail ends at most this many cell lengths behind its cell.


def picture_widget(viewer: Any) -> Any:
    """The Qt widget that holds napari's canvas. A script's `viewer.close()` hides it before the window."""
    return viewer.window._qt_viewer


class Segments(NamedTuple):
    """Straight pieces of lines, with a row for each."""

    ends: ComplexPoints
    colours: NDArray[np.floating]  # These are red, green and blue, from 0 to 1.


def as_segments(lines: ComplexPoints, colours: str | Sequence[str]) -> Segments:
    """Split the line in each row into segments. Segments with a missing end are left out."""
    drawn = np.isfinite(np.diff(lines, axis=1))
    levels = np.frombuffer(bytes.fromhex("".join(colours).replace("#", "")), np.uint8).reshape(-1, 3)
    shades = np.broadcast_to(levels.astype(np.float32) / 255, (len(lines), 3))[np.nonzero(drawn)[0]]
    return Segments(np.column_stack([lines[:, :-1][drawn], lines[:, 1:][drawn]]), shades)


class Trails:
    """The trails of all cells, thinned so that they draw quickly."""

    def __init__(self, overlay: Overlay) -> None:
        paths, step = overlay.paths, fast_step(overlay)
        tracks, safe = paths.groupby("track_id"), _MOST_LAG * overlay.cell_size / step if step else np.inf
        stride = max(1, int(min(len(paths) / _FEW_POINTS, safe)))
        kept = paths[(tracks.cumcount() % stride == 0) | (tracks.cumcount(ascending=False) == 0)]
        ids, frames = kept["track_id"].to_numpy(), kept["video_frame"].to_numpy()
        points = kept["x"].to_numpy() + 1j * kept["y"].to_numpy()
        ends = np.flatnonzero(ids[1:] == ids[:-1]) + 1
        ends = ends[np.argsort(frames[ends], kind="stable")]
        self._frames = frames[ends]
        colours = overlay.colours_of(kept.index.to_numpy()[ends])
        self._all = as_segments(np.column_stack([points[ends - 1], points[ends]]), colours)

    def up_to(self, frame: int, length: int) -> Segments:
        """The segments of all trails in the `length` frames that end with `frame`."""
        recent = slice(*np.searchsorted(self._frames, [frame - length, frame], side="right"))
        return Segments(self._all.ends[recent], self._all.colours[recent])


class Painter:
    """Draws the marks of the frame in view, whose coordinates are the video's pixels."""

    def __init__(self, viewer: Any, placement: Placement) -> None:
        self._dims, self._ink = viewer.dims, ""
        # napari cannot draw an empty layer in 3D, so it holds one vector of no length.
        self.layer = Vectors(np.zeros((1, 2, 2)), opacity=1, **layer_options("marks", placement, 2))
        viewer.add_layer(self.layer)
        self.layer.editable = False
        canvas = picture_widget(viewer).canvas
        node, font = canvas.layer_to_visual[self.layer].node, canvas.layer_to_visual[self.layer].font_info
        face = {"face": font.face, "font_manager": font.font_manager}
        # This factor matches vispy's fonts to Qt's. vispy uses the screen's DPI, and Qt assumes 96.
        self._per_point = 96 / (canvas.view.canvas.dpi or 96)
        rim = Line(connect="segments", color=BLACK, width=_RIM_WIDTH, antialias=True, parent=node)
        self._rim, self.lines = rim, Line(connect="segments", width=_LINE_WIDTH, antialias=True, parent=node)
        self.labels = Text([], bold=True, parent=node, **face)

        self.corner = Node(canvas.view)  # This holds the clock and the scale bar, on a dark box.
        self.corner.order = _ON_TOP
        box = Rectangle((64, 33), (0, 0, 0, 0.7), width=_LONGEST_BAR + 12, height=52, parent=self.corner)
        self.caption = Text(color=WHITE, anchor_x="left", parent=self.corner, **face)
        self.caption.pos, self.caption.font_size = [(_BAR_LEFT, 18), (_BAR_LEFT, 39)], 10 * self._per_point
        self.bar = Line(color=WHITE, width=3, parent=self.corner)
        for order, visual in enumerate((rim, self.lines, self.labels, box, self.caption, self.bar)):
            visual.order = _ON_TOP + order
            visual.set_gl_state("translucent", depth_test=False)
        self.clear()

    def draw_lines(self, marks: Sequence[Segments], has_rim: bool, trails: Iterable[Segments] = ()) -> None:
        """Draw marks over any trails. With `has_rim`, the marks get a dark rim, to show on bright footage."""
        parts = [*trails, *marks]
        self.lines.visible = any(len(part.ends) for part in parts)
        if self.lines.visible:
            ends, colours = map(np.concatenate, zip(*parts, strict=True))
            self.lines.set_data(self._on_node(ends.ravel()), np.repeat(colours, 2, axis=0))
        # Black marks get no rim, because it would turn an arrow into a blot.
        rimmed = [part.ends for part in marks if has_rim and part.colours.any()]
        self._rim.visible = bool(rimmed)
        if rimmed:
            self._rim.set_data(self._on_node(np.concatenate(rimmed).ravel()))

    def draw_labels(
        self, labels: dict[str, complex], ink: str, points: float, hidden: Container[str]
    ) -> None:
        """Draw the labels. Laying out text is slow, so unused labels are moved off the screen and kept."""
        self.labels.visible = bool(labels)
        if not labels:
            return
        if ink != self._ink or not set(self.labels.text) >= set(labels):
            spare = [text for text in self.labels.text if text not in labels][:_SPARE_LABELS]
            self.labels.text = [*labels, *spare]
            self.labels.color = self._ink = ink
        shown = {text: place for text, place in labels.items() if text not in hidden}
        self.labels.pos = self._on_node(np.array([shown.get(text, _OFF_SCREEN) for text in self.labels.text]))
        self.labels.font_size = points * self._per_point

    def draw_corner(self, time: str, unit: str, per_unit: float) -> None:
        """Show the time, and a scale bar. `per_unit` is the number of screen pixels in one `unit`."""
        length = round_down(_LONGEST_BAR / per_unit)
        self.corner.visible, self.caption.text = True, [time, f"{length:g} {unit}"]
        ends = np.array([[_BAR_LEFT, _BAR_ROW], [_BAR_LEFT + length * per_unit, _BAR_ROW]], np.float32)
        if not np.array_equal(ends, self.bar.pos):  # Setting a line is slow, even if it is the same.
            self.bar.set_data(ends)

    def clear(self) -> None:
        """Draw nothing."""
        for visual in (self._rim, self.lines, self.labels, self.corner):
            visual.visible = False

    def _on_node(self, points: ComplexPoints) -> NDArray[np.float32]:
        """Convert x + iy to vispy's (across, down), which is (y, x) if the user has transposed the view."""
        down, across = self._dims.displayed[-2:]
        columns = [points.real, points.imag] if across > down else [points.imag, points.real]
        return np.column_stack(columns).astype(np.float32)
