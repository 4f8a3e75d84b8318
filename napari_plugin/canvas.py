"""The plugin's part of a napari viewer: its layers, the clock, the scale bar and the camera."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image

from cellclassify.viewing import Overlay, Workspace, format_time
from napari_plugin.layer_data import OURS, Lines, image_layer, placement
from napari_plugin.live_layers import LiveLines
from napari_plugin.overlay_layers import OverlayLayers

SMALLEST_CELL = 30  # on the screen, once it has been jumped to


class Canvas:
    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        self.hidden_marks: set[str] = set()
        self._workspace: Workspace | None = None
        self._image: Any = None
        self._results: OverlayLayers | None = None
        self._outlines: LiveLines | None = None
        self._hidden: list[Any] = []
        self._selected: int | None = None
        Image(np.zeros((2, 2)))  # napari's first layer takes it a second: better now than on the first drop
        viewer.dims.events.point.connect(self._draw)
        viewer.scene.camera.events.zoom.connect(self._follow_zoom)

    @property
    def frame(self) -> int:
        return round(self.viewer.dims.point[-3]) if self.viewer.dims.ndim > 2 else 0

    @frame.setter
    def frame(self, frame: int) -> None:
        if self.viewer.dims.ndim > 2:
            self.viewer.dims.set_point(self.viewer.dims.ndim - 3, frame)

    @property
    def overlay(self) -> Overlay | None:
        return self._results.overlay if self._results else None

    @property
    def pixel(self) -> float:
        """One unit of the picture in napari's world."""
        return self._workspace.pixel[0] if self._workspace else 1

    @property
    def ink(self) -> str:
        """The colour of the velocity arrows."""
        if self._workspace and self._workspace.look:
            return self._workspace.look.ink
        return "#000000" if self.viewer.canvas.background_color[:3].mean() > 0.5 else "#FFFFFF"

    def show(self, workspace: Workspace) -> None:
        """Layers are kept where they can be, because napari takes up to a second to replace one."""
        old, self._workspace = self._workspace, workspace
        review = workspace.review if workspace.has_tracks else None
        overlay = review.overlay(workspace.source) if review else None
        frame = self.frame if old and (old.path, old.source) == (workspace.path, workspace.source) else 0
        is_alike = old is not None and _are_alike(old, workspace) and self._has_its_layers()
        if not is_alike:
            self._start_over(workspace)
        elif old and old.video is not workspace.video:
            data, options, _ = image_layer(workspace)
            self._image.data, self._image.name = data, options["name"]
            self._set_contrast(*options["contrast_limits"])
        self._remove(
            [layer for layer in self.viewer.layers if OURS in layer.metadata and layer not in self._layers]
        )
        self._show_overlay(workspace, overlay if overlay and len(overlay.paths) else None)
        if not is_alike:
            self.viewer.reset_view()
        self.frame = frame
        self._follow_zoom()

    def select(self, track_id: int | None) -> None:
        self._selected = track_id
        self._draw()

    def show_marks(self, kind: str, visible: bool) -> None:
        self.hidden_marks = self.hidden_marks - {kind} if visible else self.hidden_marks | {kind}
        self._draw()

    def jump_to(self, track_id: int) -> None:
        """Go to the nearest frame that shows the cell, and bring it into view."""
        paths = self.overlay.paths if self.overlay else None
        if self.overlay is None or paths is None or (rows := paths[paths["track_id"] == track_id]).empty:
            return
        row = rows.loc[(rows["video_frame"] - self.frame).abs().idxmin()]
        self.frame = int(row["video_frame"])
        camera = self.viewer.scene.camera
        camera.zoom = max(camera.zoom, SMALLEST_CELL / (self.overlay.cell_size * self.pixel))
        # The camera stops where it would leave the picture, so a picture that fits does not move.
        low, high = self.viewer.layers.extent.world[:, -2:]
        half = np.minimum(np.array(self.viewer.canvas.size) / camera.zoom * 0.95, high - low) / 2
        camera.center = tuple(np.clip(row[["y", "x"]].to_numpy(float) * self.pixel, low + half, high - half))

    def show_results(self, visible: bool) -> None:
        """Hide the results, or bring back those of their layers that were visible."""
        if not visible and self._results:
            self._hidden += [layer for layer in self._results.layers if layer.visible]
        for layer in self._hidden:
            layer.visible = visible
        if visible:
            self._hidden = []

    def show_outlines(self, visible: bool) -> None:
        if visible and self._outlines is None and self._workspace and self._image is not None:
            self._outlines = LiveLines("outlines", placement(self._workspace, 2))
            self._add(self._outlines.layer)
            self._follow_zoom()
        if self._outlines:
            self._outlines.layer.visible = visible

    def draw_outlines(self, lines: Sequence[Lines]) -> None:
        if self._outlines:
            self._outlines.draw(lines)

    @property
    def _layers(self) -> list[Any]:
        single = [self._image, self._outlines and self._outlines.layer]
        return [layer for layer in single if layer is not None] + (
            self._results.layers if self._results else []
        )

    def _has_its_layers(self) -> bool:
        """The user may have deleted some."""
        return all(layer in self.viewer.layers for layer in self._layers)

    def _start_over(self, workspace: Workspace) -> None:
        self._image, self._results, self._outlines, self._hidden = None, None, None, []
        self._remove([layer for layer in self.viewer.layers if OURS in layer.metadata])
        if workspace.video:
            data, options, _ = image_layer(workspace)
            self._image = Image(data, **options)
            self._set_contrast(*options["contrast_limits"])
            self._add(self._image)
        overlays = self.viewer.canvas.overlays
        overlays.text.update({"visible": True, "position": "bottom_left", "font_size": 12})
        overlays.scale_bar.visible = True

    def _set_contrast(self, black: float, white: float) -> None:
        room = (white - black) / 2  # for the user to move napari's sliders outwards
        self._image.contrast_limits_range = black - room, white + room
        self._image.contrast_limits = black, white

    def _show_overlay(self, workspace: Workspace, overlay: Overlay | None) -> None:
        if self._results and overlay:
            self._results.replace(workspace, overlay)
        elif overlay:
            self._results = OverlayLayers(workspace, overlay, self.ink)
            self._add(*self._results.layers)
        elif self._results:
            results, self._results = self._results, None
            self._remove(results.layers)

    def _add(self, *layers: Any) -> None:
        for layer in layers:
            self.viewer.add_layer(layer)
        if self._image in self.viewer.layers:
            self.viewer.layers.selection.active = self._image  # whose controls set the contrast

    def _remove(self, layers: Sequence[Any]) -> None:
        for layer in layers:
            self.viewer.layers.remove(layer)

    def _draw(self) -> None:
        if self._workspace is None:
            return
        frame, video, fps = self.frame, self._workspace.video, self._workspace.calibration.fps
        tick = video.ticks[frame] if video and 0 <= frame < len(video) else frame
        self.viewer.canvas.overlays.text.text = format_time(tick / fps, fps) if fps else f"frame {frame}"
        if self._results:
            self._results.draw(frame, self._selected, self.hidden_marks)

    def _follow_zoom(self) -> None:
        for drawing in (self._outlines, self._results):
            if drawing:
                drawing.follow_zoom(self.viewer.scene.camera.zoom)
        self._draw()


def _are_alike(old: Workspace, new: Workspace) -> bool:
    """Whether both have the same picture, or videos from the same camera."""
    if old.video and new.video:
        return (old.video.shape[1:], old.video.dtype, old.pixel) == (
            new.video.shape[1:],
            new.video.dtype,
            new.pixel,
        )
    return (old.video, old.path, old.source) == (new.video, new.path, new.source)
