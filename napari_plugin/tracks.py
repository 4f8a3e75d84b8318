"""The results as a Tracks layer, for viewing and for other plugins."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Tracks
from napari.utils.color import transform_color
from napari.utils.colormaps import ensure_colormap
from numpy.typing import NDArray

from cellclassify.colours import class_colour, state_colour
from cellclassify.overlay.geometry import Overlay, mark_colour
from napari_plugin.layer_data import CLASS, STATE


@dataclass(frozen=True)
class _Colouring:
    """A substitute for a colormap, because napari's colormaps cannot show text or missing values."""

    named: Mapping[Any, str]

    def map(self, values: NDArray[Any]) -> NDArray[np.float32]:
        """The RGBA of each value."""
        numbers, distinct = pd.factorize(values, sort=True)
        if self.named or distinct.dtype.kind != "f":
            shades = transform_color([self.named.get(one, class_colour(n)) for n, one in enumerate(distinct)])
        else:
            shares = np.interp(distinct, distinct[[0, -1]], [0, 1]) if len(distinct) else []
            shades = ensure_colormap("turbo").map(np.append(shares, 0))[:-1]
        return np.vstack([shades, transform_color(mark_colour(None))])[numbers]


def _colourings(features: pd.DataFrame) -> dict[str, _Colouring]:
    """A colouring for each feature that needs one, so that any feature can be chosen under "color by"."""
    classes = features[[CLASS, "cluster"]].drop_duplicates("cluster")
    colours = [mark_colour(None if number < 0 else number) for number in classes["cluster"]]
    special = [name for name, column in features.items() if column.dtype.kind not in "if" or column.hasnans]
    return {str(name): _Colouring({}) for name in special} | {
        name: _Colouring(dict(zip(classes[name], colours, strict=True))) for name in classes
    }


def make_tracks(data: NDArray[Any], options: dict[str, Any]) -> Any:
    """A hidden Tracks layer that is coloured by class."""
    colourings = _colourings(options["features"])
    layer = Tracks(data, colormaps_dict=colourings, color_by=CLASS, visible=False, **options)
    layer._update_thumbnail = lambda: None  # napari would draw its icon again for every frame.
    return layer


def refill_tracks(layer: Any, data: NDArray[Any], features: pd.DataFrame) -> None:
    """Replace the layer's tracks, and keep whatever the user has set on it."""
    chosen, layer.color_by = layer.color_by, "track_id"  # new data drops all other features
    layer.data, layer.features, layer.colormaps_dict = data, features, _colourings(features)
    layer.color_by = chosen if chosen in features else CLASS
    # napari does not measure a hidden layer again, so the time slider would keep the old recording's range.
    layer._clear_extent()
    layer.events.data(value=layer.data)


def colour_tracks(layer: Any, overlay: Overlay) -> None:
    """Colour the layer by class or by state, as the marks are, unless the user has chosen another feature."""
    if STATE in overlay.paths:
        states = overlay.paths[STATE].cat.categories
        colours = {name: state_colour(place) for place, name in enumerate(states)}
        layer.colormaps_dict = layer.colormaps_dict | {STATE: _Colouring(colours | {"": mark_colour(None)})}
        if layer.color_by in (CLASS, STATE):
            layer.color_by = STATE if overlay.is_by_state else CLASS
