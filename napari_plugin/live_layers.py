"""Flat layers that hold only the current frame's marks, and can be refilled at the speed of a movie.

Assigning a layer's `data` makes napari redo its thumbnail and the extent of every layer. So these layers keep
spare rows, which draw nothing, and their arrays are overwritten in place.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from napari.layers import Points as PointsLayer
from napari.layers import Vectors

from cellclassify.viewing import ComplexPoints, Marks
from napari_plugin.layer_data import Lines, as_coordinates, as_vectors

LINE_WIDTH = 1.8  # on the screen, at any zoom
LABEL_SLACK = 2  # screen pixels by which a label may lag behind its cell


class LiveLines:
    def __init__(self, name: str, placement: dict[str, Any]) -> None:
        self.layer = Vectors(
            name=name, ndim=2, vector_style="line", opacity=1, blending="translucent_no_depth", **placement
        )

    def draw(self, groups: Iterable[Lines]) -> None:
        vectors, colours = as_vectors(groups)
        layer, count = self.layer, len(vectors)
        if count > len(layer.data):
            layer.data = np.resize(vectors, (count * 5 // 4, 2, 2))
        layer.data[:count] = vectors
        layer.data[count:, 1] = 0
        layer.edge_color[:count] = colours
        layer.refresh(thumbnail=False, extent=False)

    def follow_zoom(self, zoom: float) -> None:
        width = LINE_WIDTH / (zoom * self.layer.scale[-1])
        if not 0.8 < width / self.layer.edge_width < 1.25:
            self.layer.edge_width = width


class LiveLabels:
    def __init__(self, name: str, placement: dict[str, Any]) -> None:
        self.layer = PointsLayer(
            name=name,
            ndim=2,
            text={"string": {"constant": ""}, "blending": "translucent_no_depth"},
            face_color="transparent",
            border_color="transparent",
            blending="translucent_no_depth",
            **placement,
        )
        self._written: tuple[list[str], list[str]] = ([], [])
        self._places: ComplexPoints = np.empty(0, complex)
        self._screen_pixel = 0.0

    def draw(self, marks: Marks) -> None:
        layer, labels, colours = self.layer, marks.labels, marks.colours
        places, count = marks.label_places(2 * layer.text.size * self._screen_pixel), len(labels)
        is_same = (labels, colours) == self._written
        if is_same and np.abs(places - self._places).max(initial=0) < LABEL_SLACK * self._screen_pixel:
            return  # laying out text is the slowest part of a frame, and at 500 fps cells barely move
        if count > len(layer.data):
            layer.data = np.resize(as_coordinates(places), (count * 5 // 4, 2))
            layer.editable = False
        layer.data[:count] = as_coordinates(places)
        if not is_same:
            spare = len(layer.data) - count
            texts = {
                "string": {"array": labels + [""] * spare},
                "color": {"array": colours + ["white"] * spare},
            }
            layer.text.update(texts, recurse=False)
        self._written, self._places = (labels, colours), places
        layer.refresh(thumbnail=False, extent=False, highlight=False)

    def follow_zoom(self, zoom: float, cell_size: float) -> None:
        """Smaller cells get smaller text."""
        self._screen_pixel = 1 / (zoom * self.layer.scale[-1])
        self.layer.text.size = int(np.clip(cell_size / self._screen_pixel / 5, 7, 10))
