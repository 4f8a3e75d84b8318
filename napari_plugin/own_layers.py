"""The video and the tracks as napari layers, in the form of the data and options that create them.

The Tracks layer passes the results on to other plugins, so it holds every point with its cell's measures.
This module needs no Qt, so that files can be read without a window.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_numeric_dtype

from cellclassify import InputError
from cellclassify.colours import class_colour, state_colour
from cellclassify.io.video import Video
from cellclassify.overlay.geometry import TRAIL_FRAMES, Overlay, mark_colour
from cellclassify.viewer import Workspace
from cellclassify.viewer.panels import FEATURES
from napari_plugin.placement import Placement

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

OURS = "cellclassify"  # This key is in the metadata of each layer that we add. Its value is the layer's role.
MOST_BYTES = 2 * 10**9  # At most this many bytes of a video are loaded at once.
# If a track id exceeds this, all are renumbered, since napari allocates a row for each id up to the largest.
_LARGEST_ID = 10**7
# In a crowded video, trails are limited to this many cell lengths, or they would hide the cells.
_TRAIL_IN_A_CROWD = 8


def is_our_layer(layer: Any) -> bool:
    """Whether the plugin added this layer. A duplicate that the user made counts as the user's layer."""
    return OURS in layer.metadata and layer.source.parent is None


def layer_options(role: str, placement: Placement, ndim: int) -> dict[str, Any]:
    """The options that mark a layer as the plugin's, and align it with the placement's last `ndim` axes."""
    affine = np.eye(ndim + 1)
    affine[-3:, -3:] = placement.warp
    axes = {name: getattr(placement, name)[-ndim:] for name in ("scale", "translate", "units", "axis_labels")}
    return axes | {"name": role, "affine": affine, "metadata": {OURS: role}}


class Frames:
    """A video that behaves like an array, so that napari can show it. Frames are read only on demand."""

    ndim = 3

    def __init__(self, video: Video) -> None:
        self.video = video
        self.shape = video.shape
        self.dtype = video.dtype.newbyteorder("=")
        self.size = math.prod(video.shape)

    def __len__(self) -> int:
        return len(self.video)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        """Index the video like a numpy array. Raise InputError if the result would exceed MOST_BYTES."""
        when, *where = key if isinstance(key, tuple) else (key,)
        indices = np.arange(len(self))[when]
        if indices.ndim == 0:
            return np.asarray(self.video[int(indices)][*where], self.dtype)
        if np.broadcast_to(self.dtype.type(), self.shape)[key].nbytes > MOST_BYTES:
            raise InputError(f"{self.video.path}: is too large to load whole for a 3D view. Stay in 2D.")
        return np.array([self.video[index][*where] for index in indices], self.dtype)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)


def image_layer(workspace: Workspace, placement: Placement) -> LayerData:
    """The data and options of an Image layer that shows the video in view."""
    assert workspace.video is not None and workspace.display is not None
    limits = workspace.display.black, workspace.display.white
    options = {"name": Path(workspace.source).name, "contrast_limits": limits, "rgb": False}
    return Frames(workspace.video), layer_options("video", placement, 3) | options, "image"


def tracks_layer(workspace: Workspace, overlay: Overlay, placement: Placement) -> LayerData:
    """The data and options of a Tracks layer with every point in view, in the colours of the classes."""
    paths, features = overlay.paths, _features(workspace, overlay.paths)
    ids = paths["track_id"]
    numbers = ids if ids.between(0, _LARGEST_ID).all() else ids.rank(method="dense")
    between = np.broadcast_to(placement.between, (len(paths), len(placement.between)))
    step = fast_step(overlay) if overlay.is_crowded else 0
    tail = min(TRAIL_FRAMES, _TRAIL_IN_A_CROWD * overlay.cell_size / step) if step else TRAIL_FRAMES
    options = {
        "features": features,
        "colormaps_dict": _colourings(features, paths),
        "color_by": "state" if overlay.is_by_state else "class",
        "tail_length": math.ceil(tail),
        "tail_width": 3,
        "blending": "translucent_no_depth",
    }
    data = np.column_stack([numbers, paths["video_frame"], between, paths[["y", "x"]]])
    return data, layer_options("tracks", placement, placement.ndim) | options, "tracks"


def fast_step(overlay: Overlay) -> float:
    """How far a fast cell moves from one frame to the next: the 90th percentile of all steps."""
    tracks = overlay.paths.groupby("track_id")
    return float(np.hypot(tracks["x"].diff(), tracks["y"].diff()).fillna(0).quantile(0.9))


def _features(workspace: Workspace, paths: pd.DataFrame) -> pd.DataFrame:
    """The Tracks layer's features, a row for each row of `paths`. A cell with no class has cluster -1."""
    cells = workspace.reviewed.cells
    cells = cells[cells["source"] == workspace.source].set_index("track_id").filter(FEATURES)
    plain = {
        name: column.astype(float) if is_numeric_dtype(column) else column.fillna("").astype(object)
        for name, column in cells.items()
    }
    cells = pd.DataFrame(plain | {"cluster": cells["cluster"].fillna(-1).astype(int)})
    rows = cells.rename(columns={"label": "class"}).reindex(paths["track_id"]).reset_index()
    if "state" in paths:
        rows["state"] = paths["state"].astype(object).fillna("").to_numpy()
    if fps := workspace.calibration.fps:
        rows["t_s"] = paths["frame"].to_numpy() / fps
    size, unit = workspace.pixel
    if unit == "um":
        rows[["x_um", "y_um"]] = paths[["x", "y"]].to_numpy() * size
    return rows


@dataclass(frozen=True)
class _Colouring:
    """A substitute for a colormap, because napari's colormaps cannot show text or missing values."""

    named: Mapping[Any, str]

    def map(self, values: NDArray[Any]) -> NDArray[np.float32]:
        """The RGBA of each value."""
        from napari.utils.color import transform_color
        from napari.utils.colormaps import ensure_colormap

        numbers, distinct = pd.factorize(values, sort=True)
        if self.named or distinct.dtype.kind != "f":
            shades = transform_color([self.named.get(one, class_colour(n)) for n, one in enumerate(distinct)])
        else:
            shares = np.interp(distinct, distinct[[0, -1]], [0, 1]) if len(distinct) else []
            shades = ensure_colormap("turbo").map(np.append(shares, 0))[:-1]
        return np.vstack([shades, transform_color(mark_colour(None))])[numbers]


def _colourings(features: pd.DataFrame, paths: pd.DataFrame) -> dict[Any, _Colouring]:
    """A colouring for each feature that needs one, so that any feature can be chosen under "color by"."""
    special = [name for name, column in features.items() if column.dtype.kind not in "if" or column.hasnans]
    colourings = {name: _Colouring({}) for name in special}
    classes = features[["class", "cluster"]].drop_duplicates("cluster")
    colours = [mark_colour(None if number < 0 else number) for number in classes["cluster"]]
    colourings |= {name: _Colouring(dict(zip(classes[name], colours, strict=True))) for name in classes}
    if "state" in paths:
        states = {name: state_colour(place) for place, name in enumerate(paths["state"].cat.categories)}
        colourings["state"] = _Colouring(states | {"": mark_colour(None)})
    return colourings
