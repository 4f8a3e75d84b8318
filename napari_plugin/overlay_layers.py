"""The layers that show one video's results."""

from typing import Any

from napari.layers import Tracks

from cellclassify.overlay import Overlay
from napari_plugin.layer_data import COLOUR, placement, tracks_layer
from napari_plugin.live_layers import LiveLabels, LiveLines
from napari_plugin.workspace import Workspace

SELECTED_COLOUR = "#FFFF00"


class OverlayLayers:
    def __init__(self, workspace: Workspace, overlay: Overlay, ink: str) -> None:
        self.overlay, self._ink = overlay, ink
        data, options, _ = tracks_layer(workspace, overlay)
        self._tracks = Tracks(data, **options)
        self._labels = LiveLabels("labels", placement(workspace, 2))
        self.lines = {
            name: LiveLines(name, placement(workspace, 2))
            for name in ("ellipses", "velocity", "orientation", "selection")
        }

    @property
    def layers(self) -> list[Any]:
        return [self._tracks, *(lines.layer for lines in self.lines.values()), self._labels.layer]

    def replace(self, workspace: Workspace, overlay: Overlay) -> None:
        """Show edited tracks in the same layers, which keep whatever the user has set on them."""
        self.overlay = overlay
        data, options, _ = tracks_layer(workspace, overlay)
        self._tracks.color_by = "track_id"  # new data drops all other features
        self._tracks.data = data
        self._tracks.features = options["features"]
        self._tracks.colormaps_dict = options["colormaps_dict"]
        self._tracks.color_by = COLOUR

    def draw(self, frame: int, selected: int | None) -> None:
        marks = self.overlay.marks(frame)
        rings = marks.rings[marks.track_ids == selected]
        self.lines["ellipses"].draw(marks.ellipses, marks.colours)
        self.lines["velocity"].draw(marks.velocities, [self._ink] * len(marks.colours))
        self.lines["orientation"].draw(marks.headings, marks.colours)
        self.lines["selection"].draw(rings, [SELECTED_COLOUR] * len(rings))
        self._labels.draw(marks.label_places, marks.labels, marks.colours)
