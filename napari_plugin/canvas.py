"""Showing the open video and its tracks on napari's canvas, and handling the view and the mouse.

The plugin adds up to three layers. "video" holds the frames, unless one of the user's layers shows them.
"tracks" holds the results for other plugins. "marks" shows each cell's outline, arrows, trail and label.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
from napari.layers import Image, Tracks
from qtpy.QtCore import QObject, Signal

from cellclassify.overlay.geometry import TRAIL_FRAMES, Marks, Overlay, find_covered, format_time
from cellclassify.qc.phrases import length_symbol
from cellclassify.viewer import Workspace
from cellclassify.viewer.outlines import Outline
from napari_plugin.own_layers import image_layer, is_our_layer, tracks_layer
from napari_plugin.painter import BLACK, WHITE, Painter, Trails, as_segments
from napari_plugin.placement import Placement
from napari_plugin.user_layers import find_placement

_SELECTED_COLOUR = "#FFFF00"
_MOST_TRACK_AXES = 4  # A Tracks layer can have at most this many axes.
_BRIGHT = 0.45  # On a background brighter than this, labels are black instead of white.
# A layer's thumbnail is 32 x 32 pixels. Only its middle is sampled, because a wide video is padded.
_MIDDLE_OF_ICON = np.s_[13:19, 13:19, :3]
_LABEL_POINTS = (7, 10)  # These are the smallest and the largest font size of a label.
_FILLED_VIEW = 0.95  # napari's default view fills this share of the canvas with the picture.
# The remaining constants are in screen pixels.
_CELL_PER_POINT = 5  # A label's font size is one point for every this many pixels of a cell's length.
_SMALLEST_CELL = 30  # Jumping to a cell zooms in until a typical cell is at least this long.
_SMALL_ELLIPSE = 24  # Below this length, a polygon of twelve sides is within half a pixel of an ellipse.
_CLICK_JITTER = 4  # The mouse may move this far during a click.


class Canvas(QObject):
    """Shows a workspace, and reports clicks and drags in video pixels. The user's layers stay untouched."""

    clicked = Signal(complex, bool)  # The flag says whether Shift or Ctrl was held down.
    dragged = Signal(complex, complex)  # These are where the drag began, and where it is now.
    released = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.viewer = viewer
        self.hidden_marks: set[str] = set()
        self.by_state = False  # Colouring by state applies only where the cells have states.
        self.overlay: Overlay | None = None
        self.painter: Painter | None = None
        self.ink = WHITE  # This is the colour of the labels and the velocity arrows.
        self._workspace = Workspace()
        self._placement = Placement.standalone(self._workspace)
        self._layers: dict[str, Any] = {}  # The keys are the roles "video", "tracks" and "marks".
        self._trails: Trails | None = None
        self._outlines: Sequence[Outline] | None = None
        self._selected: Collection[int] = ()
        # napari takes a second to make its first layer. Making one now avoids that delay when a file is
        # opened.
        Image(np.zeros((2, 2)))
        for event in (viewer.dims.events.point, viewer.dims.events.order, viewer.dims.events.ndisplay):
            event.connect(self._draw)
        viewer.scene.camera.events.zoom.connect(self._draw)
        viewer.layers.events.removed.connect(self._forget_layer)
        viewer.mouse_drag_callbacks.append(self._follow_mouse)

    @property
    def frame(self) -> int:
        """The index of the frame in view."""
        return self._placement.frame_at(self.viewer.dims)

    @frame.setter
    def frame(self, frame: int) -> None:
        self._placement.go_to(self.viewer.dims, frame)

    @property
    def zoom(self) -> float:
        """The number of screen pixels in one pixel of the video, or in one unit of a table's coordinates."""
        return self.viewer.scene.camera.zoom * self._placement.pixel[1] * self._unit_factor

    @property
    def is_editing(self) -> bool:
        """Whether the mouse and the keys belong to one of napari's tools, such as the brush."""
        layer = self.viewer.layers.selection.active
        return layer is not None and not is_our_layer(layer) and layer.mode != "pan_zoom"

    @property
    def is_misaligned(self) -> bool:
        """Whether the user's layers have changed so that the plugin's layers no longer align with them."""
        aligned = self._placement, Placement.standalone(self._workspace)
        return (
            bool(self.painter)
            and find_placement(self.viewer, self._workspace, self.overlay)[0] not in aligned
        )

    def show(self, workspace: Workspace) -> None:
        """Show a workspace. Layers are reused where possible, because replacing one takes up to a second."""
        old, frame, layers = self._workspace, self.frame, self.viewer.layers
        active = layers.selection.active
        # Changing layers triggers `_draw`, which must draw nothing until all is ready.
        self._workspace = Workspace()
        overlay = workspace.reviewed.overlay(workspace.source, self.by_state) if workspace.entry else None
        self.overlay = overlay = overlay if overlay and len(overlay.paths) else None
        self._trails = Trails(overlay) if overlay else None
        placement, is_shown = find_placement(self.viewer, workspace, overlay)
        needs = {
            "video": workspace.video and not is_shown and placement.ndim == 3,
            "marks": workspace.video or overlay or workspace.layer,
            "tracks": overlay and placement.ndim <= _MOST_TRACK_AXES,
        }
        is_kept = placement == self._placement and _format_of(workspace) == _format_of(old)
        self._placement = placement
        self._layers = {role: layer for role, layer in self._layers.items() if is_kept and needs[role]}
        self.remove_strays()
        if not workspace.source:
            return
        if needs["video"]:
            self._show_video(workspace)
        if needs["marks"]:
            self._show_marks(workspace)
        if needs["tracks"]:
            self._show_tracks(workspace)
        if self.painter and layers[-1] is not self.painter.layer:
            layers.move(layers.index(self.painter.layer), len(layers))
        if (active := active if active in layers else self._layers.get("video")) is not None:
            layers.selection.active = active

        self._workspace, self.ink = workspace, self._choose_ink()
        is_same = (old.path, old.source) == (workspace.path, workspace.source)
        # The zoom is kept between videos of the same size.
        if not (is_shown or (is_kept and (is_same or workspace.video))):
            self.viewer.reset_view()
        if is_same or not workspace.layers:
            self.frame = frame if is_same else 0
        self._draw()

    def remove_strays(self) -> None:
        """Remove layers that the plugin made but no longer uses, such as those from File > Open."""
        for layer in [layer for layer in self.viewer.layers if is_our_layer(layer)]:
            if layer not in self._layers.values():
                self.viewer.layers.remove(layer)

    def select(self, track_ids: Collection[int]) -> None:
        """Draw a ring around the cells of these tracks."""
        self._selected = track_ids
        self._draw()

    def toggle_marks(self, kind: str) -> None:
        """Show or hide one kind of mark: label, trail, ellipse, orientation or velocity."""
        self.hidden_marks ^= {kind}
        self._draw()

    def toggle_states(self) -> None:
        """Switch between colouring the cells by their class and by their behavioural state."""
        self.by_state = not self.by_state
        self.show(self._workspace)

    def show_outlines(self, outlines: Sequence[Outline] | None) -> None:
        """Show the detection preview, and hide the results, which look similar. None ends the preview."""
        self._outlines = outlines
        self._draw()

    def jump_to(self, track_id: int, frame: int | None = None) -> None:
        """Centre on a cell, in the frame of its track nearest to `frame` (by default, the one in view)."""
        if not self.overlay or (rows := self.overlay.paths.query(f"track_id == {track_id}")).empty:
            return
        row = rows.loc[(rows["video_frame"] - (self.frame if frame is None else frame)).abs().idxmin()]
        self.frame = int(row["video_frame"])
        if not (self.painter and self._shows_xy):
            return
        camera, dims = self.viewer.scene.camera, self.viewer.dims
        camera.zoom *= max(1, _SMALLEST_CELL / (self.overlay.cell_size * self.zoom))
        shown = np.array(dims.displayed) - dims.ndim
        centre = np.array(self.painter.layer.data_to_world((row["y"], row["x"])))[shown] * self._unit_factor
        # The view is kept within the picture, so it does not move if the whole picture fits on the screen.
        low, high = self.viewer.layers.extent.world[:, shown]
        half = np.minimum(np.array(self.viewer.canvas.size) / camera.zoom * _FILLED_VIEW, high - low) / 2
        camera.center = tuple(np.clip(centre, low + half, high - half))

    @property
    def _shows_xy(self) -> bool:
        """Whether the canvas shows y and x, and not a kymograph or a volume."""
        dims = self.viewer.dims
        return sorted(dims.displayed) == [dims.ndim - 2, dims.ndim - 1]

    @property
    def _unit_factor(self) -> float:
        """The factor from our layers' unit of length to that of napari's world."""
        return self._placement.unit_factor(self.viewer.dims, -1)

    def _show_video(self, workspace: Workspace) -> None:
        """Add the video's layer, or put another video into it."""
        data, options, _ = image_layer(workspace, self._placement)
        if (image := self._layers.get("video")) is None:
            image = self._layers["video"] = Image(data, **options)
            images = [place for place, layer in enumerate(self.viewer.layers) if isinstance(layer, Image)]
            self.viewer.layers.insert(max(images, default=-1) + 1, image)  # It goes beneath the user's masks.
        elif image.data.video is workspace.video:
            return
        else:
            image.data, image.name = data, options["name"]
        black, white = options["contrast_limits"]
        margin = (white - black) / 2  # This lets the user move napari's sliders outwards.
        image.contrast_limits_range = black - margin, white + margin
        image.contrast_limits = black, white

    def _show_marks(self, workspace: Workspace) -> None:
        """Add the layer that carries the marks.

        The layer holds one dummy vector, and napari's default view always includes it. If there is no video,
        the vector is put on a track, so that it does not widen the view.
        """
        self.painter = self.painter or Painter(self.viewer, self._placement)
        layer = self._layers["marks"] = self.painter.layer
        inside = self.overlay.paths[["y", "x"]].iloc[0] if self.overlay and not workspace.video else (0, 0)
        if not np.array_equal(layer.data[0, 0], inside):
            layer.data = np.array([[inside, (0, 0)]])

    def _show_tracks(self, workspace: Workspace) -> None:
        """Add the Tracks layer, or replace its tracks and keep whatever the user has set on it.

        The layer starts hidden, because napari would send all of its points to the graphics card for every
        frame. The trails are drawn with the other marks instead.
        """
        assert self.overlay is not None
        data, options, _ = tracks_layer(workspace, self.overlay, self._placement)
        if (layer := self._layers.get("tracks")) is None:
            layer = self._layers["tracks"] = Tracks(data, visible=False, **options)
            layer._update_thumbnail = lambda: None  # Stop napari from redrawing the icon at every frame.
            layer.events.visible.connect(self._draw)
            layer.events.tail_length.connect(self._draw)
            self.viewer.add_layer(layer)
            return
        is_chosen = layer.color_by in options["features"] and layer.color_by not in ("class", "state")
        color_by = layer.color_by if is_chosen else options["color_by"]
        layer.color_by = "track_id"  # Setting the data removes every feature but this one.
        layer.data, layer.features = data, options["features"]
        layer.colormaps_dict, layer.color_by = options["colormaps_dict"], color_by
        # napari does not update the extent of a hidden layer, so the time slider would keep its old range.
        layer._clear_extent()
        layer.events.data(value=layer.data)

    def _forget_layer(self, event: Any) -> None:
        """Forget a layer that was removed. Removing the marks also removes the clock and the scale bar."""
        self._layers = {role: layer for role, layer in self._layers.items() if layer is not event.value}
        if self.painter and event.value is self.painter.layer:
            self.painter.corner.parent = None
            self.painter = None

    def _choose_ink(self) -> str:
        """Choose black or white text, whichever stands out against the topmost image.

        The image's thumbnail is sampled, because it reflects the user's contrast and colormap.
        """
        images = [layer for layer in self.viewer.layers if isinstance(layer, Image) and layer.visible]
        backdrop = self.viewer.canvas.background_color
        background = images[-1].thumbnail[_MIDDLE_OF_ICON] / 255 if images else backdrop
        return BLACK if np.median(background[..., :3].mean(axis=-1)) > _BRIGHT else WHITE

    def _draw(self) -> None:
        """Draw the clock, and the outlines or the marks. This runs for every frame, so it must be quick."""
        workspace, painter = self._workspace, self.painter
        if painter is None:
            return
        painter.clear()
        if not (workspace.source and self._shows_xy and self.zoom):
            return
        frame, zoom, fps = self.frame, self.zoom, workspace.calibration.fps
        tick = workspace.ticks[frame] if 0 <= frame < len(workspace.ticks) else frame
        size, unit = workspace.pixel
        time = format_time(tick / fps, fps) if fps else f"frame {frame}"
        painter.draw_corner(time, length_symbol(unit), zoom / size)
        if self._outlines is not None:
            loops = [as_segments(np.append(line, line[0])[None], colour) for line, colour in self._outlines]
            painter.draw_lines(loops, has_rim=self.ink == BLACK)
        elif self.overlay:
            marks = self.overlay.marks(frame)
            is_selected = np.isin(marks.track_ids, list(self._selected))
            self._draw_lines(painter, marks, is_selected)
            if "label" not in self.hidden_marks:
                points = float(np.clip(self.overlay.cell_size * zoom / _CELL_PER_POINT, *_LABEL_POINTS))
                labels, covered = _lay_out_labels(marks, is_selected, 2 * points / zoom, workspace.shape)
                painter.draw_labels(labels, self.ink, points, covered)

    def _draw_lines(self, painter: Painter, marks: Marks, is_selected: np.ndarray) -> None:
        """Draw the shapes, and the trails unless the Tracks layer already shows them."""
        # If all ellipses are small, draw them with half as many corners, which speeds up crowded frames.
        is_small = (2 * marks.radii * self.zoom < _SMALL_ELLIPSE).all()
        kinds = {
            "ellipse": as_segments(marks.ellipses[:, ::2] if is_small else marks.ellipses, marks.colours),
            "velocity": as_segments(marks.velocities, self.ink),
            "orientation": as_segments(marks.headings, marks.colours),
            "selection": as_segments(marks.rings[is_selected], _SELECTED_COLOUR),
        }
        layer, trails = self._layers.get("tracks"), []
        if self._trails and "trail" not in self.hidden_marks and not (layer and layer.visible):
            trails = [self._trails.up_to(self.frame, layer.tail_length if layer else TRAIL_FRAMES)]
        shapes = [segments for kind, segments in kinds.items() if kind not in self.hidden_marks]
        painter.draw_lines(shapes, self.ink == BLACK, trails)

    def _follow_mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        """Handle one click or drag. napari resumes this generator at each mouse move, and at the release."""
        if event.button != 1 or self.is_editing or not (self.painter and self._shows_xy):
            return
        layer = self.painter.layer

        def point() -> complex:
            y, x = layer.world_to_data(np.array(event.position[-2:]) / self._unit_factor)
            return complex(x, y)

        start, pressed, has_moved = point(), complex(*event.pos), False
        adds = any(key in event.modifiers for key in ("Shift", "Control", "Meta"))
        yield
        while event.type == "mouse_move":
            if has_moved := has_moved or abs(complex(*event.pos) - pressed) > _CLICK_JITTER:
                self.dragged.emit(start, point())
            yield
        if not has_moved:
            self.clicked.emit(start, adds)
        self.released.emit()


def _format_of(workspace: Workspace) -> object:
    """The frame size and data type. A layer can be reused for another video only if these are the same."""
    return workspace.video and (workspace.video.shape[1:], workspace.video.dtype)


def _lay_out_labels(
    marks: Marks, is_selected: np.ndarray, line_height: float, shape: tuple[int, ...]
) -> tuple[dict[str, complex], set[str]]:
    """Return each label's position, and the labels hidden by an overlap. Selected cells have priority."""
    texts, places = marks.labels_that_fit(line_height), marks.label_places(line_height)
    # Black text would be invisible outside the video, so a label there moves to the other side of its cell.
    if shape:
        is_beyond = (places.imag < line_height / 2) | (places.imag > shape[1] - line_height / 2)
        places = np.where(is_beyond, 2 * marks.centres - places, places)
    order = np.argsort(~is_selected, kind="stable")
    covered = order[find_covered(marks.track_ids[order], places[order], line_height)]
    return dict(zip(texts, places, strict=True)), {texts[row] for row in covered}
