"""The layers that show one video's results."""

from collections.abc import Collection
from typing import Any

from napari.layers import Tracks

from cellclassify.viewing import Overlay, Workspace
from napari_plugin.layer_data import COLOUR, Lines, placement, tracks_layer
from napari_plugin.live_layers import LiveLabels, LiveLines

SELECTED_COLOUR = "#FFFF00"


class OverlayLayers:
    """All lines share one layer, because napari rebuilds a shader for each layer that changes."""

    def __init__(self, workspace: Workspace, overlay: Overlay, ink: str) -> None:
        self.overlay, self._ink = overlay, ink
        data, options, _ = tracks_layer(workspace, overlay)
        self._tracks = Tracks(data, **options)
        self._lines = LiveLines("marks", placement(workspace, 2))
        self._labels = LiveLabels("labels", placement(workspace, 2))

    @property
    def layers(self) -> list[Any]:
        return [self._tracks, self._lines.layer, self._labels.layer]

    def replace(self, workspace: Workspace, overlay: Overlay) -> None:
        """Show edited tracks in the same layers, which keep whatever the user has set on them."""
        self.overlay = overlay
        data, options, _ = tracks_layer(workspace, overlay)
        self._tracks.color_by = "track_id"  # new data drops all other features
        self._tracks.data = data
        self._tracks.features = options["features"]
        self._tracks.colormaps_dict = options["colormaps_dict"]
        self._tracks.color_by = COLOUR

    def follow_zoom(self, zoom: float) -> None:
        self._lines.follow_zoom(zoom)
        self._labels.follow_zoom(zoom, self.overlay.cell_size)

    def draw(self, frame: int, selected: int | None, hidden: Collection[str]) -> None:
        marks = self.overlay.marks(frame)
        kinds: dict[str, Lines] = {
            "ellipse": (marks.ellipses, marks.colours),
            "velocity": (marks.velocities, self._ink),
            "orientation": (marks.headings, marks.colours),
            "selection": (marks.rings[marks.track_ids == selected], SELECTED_COLOUR),
        }
        self._lines.draw([group for kind, group in kinds.items() if kind not in hidden])
        self._labels.draw(marks)
