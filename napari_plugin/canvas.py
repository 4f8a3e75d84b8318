"""The plugin's part of a napari viewer: its layers, the marks, the clock, the scale bar and the camera."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from napari.layers import Image
from numpy.typing import NDArray

from cellclassify.overlay.geometry import TRAIL_FRAMES, Marks, Overlay, find_covered, format_time
from cellclassify.viewer import Workspace
from cellclassify.viewer.inputs import calibration_of
from napari_plugin.drawing import BLACK, WHITE, MarkPainter
from napari_plugin.layer_data import image_layer, tracks_layer
from napari_plugin.placement import Placement, is_our_layer
from napari_plugin.segments import Lines, Segments, Trails, with_fewer_corners
from napari_plugin.tracks import colour_tracks, make_tracks, refill_tracks
from napari_plugin.user_layers import find_ground

# Jumping to a cell zooms in until a typical cell is at least this many screen pixels long.
SMALLEST_CELL = 30
SELECTED_COLOUR = "#FFFF00"
_MOST_TRACK_AXES = 4  # A Tracks layer can have at most this many axes.
_BRIGHT = 0.45  # On a background brighter than this, labels are black instead of white.
# A layer's thumbnail is 32 x 32 pixels. Only its middle is sampled, because a wide video is padded.
_MIDDLE_OF_ICON = np.s_[13:19, 13:19, :3]
_LABEL_POINTS = (7, 10)  # the smallest and the largest type
_CELL_PER_POINT = 5  # screen pixels of a cell's length for each point of its label's type
_FILLED_VIEW = 0.95  # napari's default view fills this share of the canvas with the picture.


class Canvas:
    """Shows a workspace. It never changes a layer of the user's."""

    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        self.hidden_marks: set[str] = set()
        # The user's choice to colour by state. It applies only where the cells have states.
        self.by_state = False
        self.overlay: Overlay | None = None
        self.drawing: MarkPainter | None = None
        self.placement: Placement | None = None
        self.ink = WHITE  # This is the colour of the labels and the velocity arrows.
        self._workspace: Workspace | None = None
        self._layout: object = None  # Our layers can be kept for as long as this stays the same.
        self._image: Any = None
        self._tracks: Any = None
        self._trails: Trails | None = None
        # Unless this is None, the preview's outlines are drawn instead of the results.
        self._outlines: Sequence[Lines] | None = None
        self._selected: Collection[int] = ()
        self._has_own_bar: bool | None = None  # None until a scale bar has been chosen for these layers
        # napari takes a second to make its first layer. Spend that now, and not when a file is first dropped.
        Image(np.zeros((2, 2)))
        for event in (viewer.dims.events.point, viewer.dims.events.order, viewer.dims.events.ndisplay):
            event.connect(self._draw)
        viewer.scene.camera.events.zoom.connect(self._draw)
        viewer.layers.events.removed.connect(self._notice_removal)

    @property
    def frame(self) -> int:
        """The index of the frame in view."""
        return self.placement.frame_at(self.viewer.dims) if self.placement else 0

    @frame.setter
    def frame(self, frame: int) -> None:
        if self.placement:
            self.placement.go_to(self.viewer.dims, frame)

    @property
    def zoom(self) -> float:
        """Screen pixels for one unit of the picture."""
        assert self.placement is not None
        one, other = (self.placement.to_world(self.viewer.dims, point) for point in (0, 1))
        return self.viewer.scene.camera.zoom * float(np.linalg.norm(other - one))

    def show(self, workspace: Workspace | None) -> None:
        """Show a workspace. Layers are reused where possible, because replacing one takes up to a second."""
        old, frame, active = self._workspace, self.frame, self.viewer.layers.selection.active
        self._workspace = None  # nothing is drawn until all is in place
        if workspace is None:
            self._clear()
            self.overlay = None
            return
        review = workspace.review if workspace.has_tracks else None
        overlay = review.overlay(workspace.source, self.by_state) if review else None
        self.overlay = overlay if overlay and len(overlay.paths) else None
        placement, is_shown = find_ground(self.viewer, workspace, self.overlay)
        needs_image = workspace.video is not None and not is_shown and placement.ndim == 3
        is_same = old is not None and (old.path, old.source) == (workspace.path, workspace.source)
        needs_marks = bool(needs_image or self.overlay or workspace.given)
        video = workspace.video
        layout = placement, needs_image, needs_marks, video and (video.shape[1:], video.dtype)
        is_whole = (self.drawing is not None) == needs_marks and all(
            one in self.viewer.layers for one in self._layers
        )
        if not (is_kept := layout == self._layout and is_whole):  # The user may have deleted a layer of ours.
            self._start_over(workspace, placement, needs_image, needs_marks)
        elif old and needs_image and old.video is not video:
            data, options, _ = image_layer(workspace, placement)
            self._image.data, self._image.name = data, options["name"]
            self._set_contrast(*options["contrast_limits"])
        if self.drawing:  # Tracks without a video need not come anywhere near (0, 0).
            self.drawing.anchor_at(
                complex(*self.overlay.paths[["x", "y"]].iloc[0]) if self.overlay and not video else 0j
            )
        self._layout = layout
        self.remove_strays()
        self._show_tracks(workspace, placement)
        self._arrange(active)

        self._workspace, self.ink = workspace, self._choose_ink()
        self._choose_scale_bar(workspace, placement)
        # The zoom is kept between videos of the same size.
        if not (is_shown or (is_kept and (is_same or video))):
            self.viewer.reset_view()
        if is_same or not workspace.given:
            self.frame = frame if is_same else 0
        self.show_outlines(self._outlines)

    def remove_strays(self) -> None:
        """Remove the layers that the file reader added, because this canvas makes equivalent layers."""
        self._remove([layer for layer in self._own_layers() if layer not in self._layers])

    def has_moved_ground(self) -> bool:
        """Whether the user's layers have changed so that the plugin's layers no longer align with them."""
        if self._workspace is None or self.drawing is None:
            return False
        placement = find_ground(self.viewer, self._workspace, self.overlay)[0]
        return placement not in (self.placement, Placement.alone(self._workspace))

    def select(self, track_ids: Collection[int]) -> None:
        """Draw a ring around the cells of these tracks."""
        self._selected = track_ids
        self._draw()

    def show_marks(self, kind: str, visible: bool) -> None:
        """Show or hide one kind of mark: label, trail, ellipse, orientation or velocity."""
        self.hidden_marks = self.hidden_marks - {kind} if visible else self.hidden_marks | {kind}
        self._draw()

    def colour_by_state(self, by_state: bool) -> None:
        """Colour and label the cells by the state that they are in, or else by their class."""
        self.by_state = by_state
        self.show(self._workspace)

    def jump_to(self, track_id: int, frame: int | None = None) -> None:
        """Centre on a cell, in the frame of its track nearest to `frame` (by default, the one in view)."""
        paths = self.overlay.paths if self.overlay else None
        if self.overlay is None or paths is None or (rows := paths[paths["track_id"] == track_id]).empty:
            return
        assert self.placement is not None
        row = rows.loc[(rows["video_frame"] - (self.frame if frame is None else frame)).abs().idxmin()]
        self.frame = int(row["video_frame"])
        if not (self.drawing and self.drawing.is_upright):
            return
        camera, dims = self.viewer.scene.camera, self.viewer.dims
        camera.zoom *= max(1, SMALLEST_CELL / (self.overlay.cell_size * self.zoom))
        shown = np.array(dims.displayed) - dims.ndim
        centre = self.placement.to_world(dims, complex(row["x"], row["y"]))[shown]
        # The view is kept within the picture, so it does not move if the whole picture fits on the screen.
        low, high = self.viewer.layers.extent.world[:, shown]
        half = np.minimum(np.array(self.viewer.canvas.size) / camera.zoom * _FILLED_VIEW, high - low) / 2
        camera.center = tuple(np.clip(centre, low + half, high - half))

    def show_outlines(self, lines: Sequence[Lines] | None) -> None:
        """Show preview outlines instead of the results, which look similar. None brings back the results."""
        self._outlines = lines
        self._draw()

    @property
    def _layers(self) -> list[Any]:
        """The layers that this canvas made, including any that the user has since deleted."""
        layers = [self._image, self._tracks, self.drawing and self.drawing.layer]
        return [layer for layer in layers if layer is not None]

    def _own_layers(self) -> list[Any]:
        """The plugin's layers that are now in the viewer, including any that the file reader added."""
        return [layer for layer in self.viewer.layers if is_our_layer(layer)]

    def _clear(self) -> None:
        """Remove our layers, and leave the user's."""
        self._remove(self._own_layers())
        self._image = self._tracks = self._trails = self.placement = self._layout = None

    def _start_over(
        self, workspace: Workspace, placement: Placement, needs_image: bool, needs_marks: bool
    ) -> None:
        """Recreate the video layer and the marks layer, for a new position or size."""
        self._clear()
        self.placement = placement
        if needs_image:
            data, options, _ = image_layer(workspace, placement)
            self._image = Image(data, **options)
            self._set_contrast(*options["contrast_limits"])
            images = [place for place, layer in enumerate(self.viewer.layers) if isinstance(layer, Image)]
            self.viewer.layers.insert(max(images, default=-1) + 1, self._image)  # beneath the user's masks
        if needs_marks:
            self.drawing = MarkPainter(self.viewer, placement)
            self._has_own_bar = None

    def _choose_scale_bar(self, workspace: Workspace, placement: Placement) -> None:
        """Use the plugin's scale bar if the layers' scale, and so napari's bar, is not the pixel size."""
        size = workspace.calibration.pixel_size
        theirs = calibration_of(1, "", float(placement.pixel[1]), placement.units[-1]).pixel_size
        needs_own = size is not None and not np.isclose(size, theirs or 0, rtol=0.01, atol=0)
        if self.drawing and needs_own != self._has_own_bar:
            self.viewer.canvas.overlays.scale_bar.visible, self._has_own_bar = not needs_own, needs_own

    def _show_tracks(self, workspace: Workspace, placement: Placement) -> None:
        """Add, refill or remove the Tracks layer.

        It starts hidden, and the trails are drawn among the marks instead, because napari would send the
        whole layer to the screen for every frame.
        """
        overlay = self.overlay
        self._trails = Trails(overlay) if overlay else None
        if overlay is None or placement.ndim > _MOST_TRACK_AXES:
            self._remove([] if self._tracks is None else [self._tracks])
            self._tracks = None
            return
        data, options, _ = tracks_layer(workspace, overlay, placement)
        if self._tracks is None:
            self._tracks = self.viewer.add_layer(make_tracks(data, options))
            self._tracks.events.visible.connect(self._draw)
            self._tracks.events.tail_length.connect(self._draw)
        else:
            refill_tracks(self._tracks, data, options["features"])
        colour_tracks(self._tracks, overlay)

    def _arrange(self, active: Any) -> None:
        """Move the marks to the top. Keep the user's layer selected, or else select the video's layer."""
        layers = self.viewer.layers
        if self.drawing and layers[-1] is not self.drawing.layer:
            layers.move(layers.index(self.drawing.layer), len(layers))
        if (chosen := active if active in layers else self._image) is not None:
            layers.selection.active = chosen

    def _set_contrast(self, black: float, white: float) -> None:
        margin = (white - black) / 2  # for the user to move napari's sliders outwards
        self._image.contrast_limits_range = black - margin, white + margin
        self._image.contrast_limits = black, white

    def _choose_ink(self) -> str:
        """Choose black or white text, whichever stands out against the topmost image.

        The image's thumbnail is sampled, because it reflects the user's contrast and colormap.
        """
        images = [layer for layer in self.viewer.layers if isinstance(layer, Image) and layer.visible]
        background = self.viewer.canvas.background_color[:3]
        if images:
            background = images[-1].thumbnail[_MIDDLE_OF_ICON] / 255
        return BLACK if np.median(background.mean(axis=-1)) > _BRIGHT else WHITE

    def _remove(self, layers: Sequence[Any]) -> None:
        for layer in layers:
            self.viewer.layers.remove(layer)

    def _notice_removal(self, event: Any) -> None:
        """When the marks layer is removed, also remove the clock and the scale bar, which are separate."""
        if self.drawing and event.value is self.drawing.layer:
            self.drawing.close()
            self.drawing = None

    def _draw(self) -> None:
        """Draw the clock, and the outlines or the marks. This runs for every frame, so it must be quick."""
        workspace, drawing, overlay = self._workspace, self.drawing, self.overlay
        if workspace is None or drawing is None:
            return
        if not drawing.is_upright:
            drawing.clear()
            return
        frame, zoom, known = self.frame, self.zoom, workspace.calibration
        drawing.draw_clock(
            format_time(workspace.tick(frame) / known.fps, known.fps) if known.fps else f"frame {frame}"
        )
        drawing.draw_scale_bar(zoom / known.pixel_size if self._has_own_bar and known.pixel_size else None)
        if self._outlines is not None or overlay is None:
            drawing.draw_lines(self._outlines or [], has_rim=self.ink == BLACK)
            drawing.draw_labels({}, self.ink, 0)
            return
        marks = overlay.marks(frame)
        is_selected = np.isin(marks.track_ids, list(self._selected))
        kinds: dict[str, Lines] = {
            "ellipse": (with_fewer_corners(marks.ellipses, 2 * marks.radii * zoom), marks.colours),
            "velocity": (marks.velocities, self.ink),
            "orientation": (marks.headings, marks.colours),
            "selection": (marks.rings[is_selected], SELECTED_COLOUR),
        }
        lines = [group for kind, group in kinds.items() if kind not in self.hidden_marks]
        drawing.draw_lines(lines, self.ink == BLACK, self._trails_up_to(frame))
        points = float(np.clip(overlay.cell_size * zoom / _CELL_PER_POINT, *_LABEL_POINTS))
        labels, covered = _lay_out_labels(marks, is_selected, 2 * points / zoom, workspace.shape)
        drawing.draw_labels({} if "label" in self.hidden_marks else labels, self.ink, points, covered)

    def _trails_up_to(self, frame: int) -> Segments | None:
        """The trails to draw. None if the user has hidden them, or if the Tracks layer already shows them."""
        layer = self._tracks
        if self._trails is None or "trail" in self.hidden_marks or (layer is not None and layer.visible):
            return None
        return self._trails.up_to(frame, TRAIL_FRAMES if layer is None else layer.tail_length)


def _lay_out_labels(
    marks: Marks, is_selected: NDArray[np.bool_], line_height: float, shape: tuple[int, ...] | None
) -> tuple[dict[str, complex], set[str]]:
    """Return each label's position, and the labels hidden by an overlap. Selected cells have priority."""
    texts, places = marks.labels_that_fit(line_height), marks.label_places(line_height)
    # Black text is invisible outside the picture, so such labels go to the other side of their cell.
    if shape:
        is_beyond = (places.imag < line_height / 2) | (places.imag > shape[1] - line_height / 2)
        places = np.where(is_beyond, 2 * marks.centres - places, places)
    order = np.argsort(~is_selected, kind="stable")
    covered = order[find_covered(marks.track_ids[order], places[order], line_height)]
    return dict(zip(texts, places, strict=True)), {texts[row] for row in covered}
