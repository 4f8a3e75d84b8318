"""The results as a Tracks layer, for the eye and for other plugins."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Tracks
from napari.utils.color import transform_color
from napari.utils.colormaps import ensure_colormap
from numpy.typing import NDArray

from cellclassify.viewer import Overlay, class_colour, mark_colour, state_colour
from napari_plugin.layer_data import CLASS, STATE, LayerData


@dataclass(frozen=True)
class _Colouring:
    """In the place of a colormap, since napari's own can show neither names nor missing values."""

    named: Mapping[Any, str]

    def map(self, values: NDArray[Any]) -> NDArray[np.float32]:
        """The RGBA of each value."""
        numbers, distinct = pd.factorize(values, sort=True)
        if self.named or distinct.dtype.kind != "f":
            shades = transform_color([self.named.get(one, class_colour(n)) for n, one in enumerate(distinct)])
        else:
            shares = (
                (distinct - distinct.min(initial=np.inf)) / (np.ptp(distinct) or 1) if len(distinct) else []
            )
            shades = ensure_colormap("turbo").map(np.append(shares, 0))[:-1]
        return np.vstack([shades, transform_color(mark_colour(None))])[numbers]


def _colourings(features: pd.DataFrame) -> dict[str, _Colouring]:
    """For each feature that needs one, so that any of them can be chosen under "color by"."""
    classes = features[[CLASS, "cluster"]].drop_duplicates("cluster")
    colours = [mark_colour(None if number < 0 else number) for number in classes["cluster"]]
    special = [name for name, column in features.items() if column.dtype.kind not in "if" or column.hasnans]
    return {str(name): _Colouring({}) for name in special} | {
        name: _Colouring(dict(zip(classes[name], colours, strict=True))) for name in classes
    }


def make_tracks(content: LayerData, visible: bool) -> Any:
    """A Tracks layer that is coloured by class."""
    data, options, _ = content
    layer = Tracks(
        data, colormaps_dict=_colourings(options["features"]), color_by=CLASS, visible=visible, **options
    )
    layer._update_thumbnail = _keep_icon  # which napari would draw again for every frame
    return layer


def refill_tracks(layer: Any, content: LayerData) -> None:
    """The layer keeps whatever the user has set on it."""
    data, features = content[0], content[1]["features"]
    chosen, layer.color_by = layer.color_by, "track_id"  # new data drops all other features
    layer.data, layer.features, layer.colormaps_dict = data, features, _colourings(features)
    layer.color_by = chosen if chosen in features else CLASS


def colour_tracks(layer: Any, overlay: Overlay) -> None:
    """Colour the layer by class or by state, as the marks are, unless the user has chosen another feature."""
    if STATE in overlay.paths:
        colours = {
            name: state_colour(place) for place, name in enumerate(overlay.paths[STATE].cat.categories)
        }
        layer.colormaps_dict = layer.colormaps_dict | {STATE: _Colouring(colours | {"": mark_colour(None)})}
        if layer.color_by in (CLASS, STATE):
            layer.color_by = STATE if overlay.is_by_state else CLASS


def _keep_icon() -> None:
    """Stands in for the redrawing of a layer's icon."""
