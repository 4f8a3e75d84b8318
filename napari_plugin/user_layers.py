"""Reading the layers that the user or another plugin has added to napari.

Such a layer can be an input: an Image layer as a video, a Labels layer as masks, and a Tracks or Points layer
as tracks. It can also be the background on which results are drawn, and the plugin then aligns with it.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Image, Labels, Points, Tracks

from cellclassify import InputError
from cellclassify.calibration import TOLERANCE
from cellclassify.overlay.geometry import Overlay
from cellclassify.units import micrometres, seconds
from cellclassify.viewer import Workspace
from cellclassify.viewer.inputs import LayerInput, LayerKind, count_frames
from napari_plugin.own_layers import is_our_layer
from napari_plugin.placement import Placement

_TIME_LABELS = ("t", "time", "frame", "frames")
_ID_FEATURES = ("track_id", "particle")  # A Points layer with one of these features is read as tracks.


@dataclass
class Plane:
    """A (time, row, column) view of an array that has further axes. Frames are read only on demand."""

    array: Any = field(compare=False)
    index: tuple[int, ...]  # This selects the plane. The entry for the time axis is ignored.
    time_axis: int

    def __post_init__(self) -> None:
        self.shape = (self.array.shape[self.time_axis], *self.array.shape[len(self.index) :])
        self.dtype = self.array.dtype

    def __getitem__(self, key: Any) -> Any:
        """Return one frame, or a slice of frames. Rows and columns cannot be indexed."""
        index = list(self.index)
        (index[self.time_axis],) = key if isinstance(key, tuple) else (key,)
        return self.array[tuple(index)]


def kind_of(layer: Any) -> LayerKind | None:
    """The kind of input that a layer can be. None for the plugin's own layers, and for unsuitable types."""
    if is_our_layer(layer):
        return None
    if isinstance(layer, Tracks) or (isinstance(layer, Points) and _id_feature(layer)):
        return "tracks"
    return "masks" if isinstance(layer, Labels) else "image" if isinstance(layer, Image) else None


def obstacle(layer: Any) -> str:
    """Say why a layer of a suitable type cannot be used as an input. The text is empty if it can."""
    if not len(layer.data):
        return f"The layer “{layer.name}” is empty."
    if layer.ndim < 3 or (kind_of(layer) != "tracks" and _shape(layer)[0] < 2):
        return f"The layer “{layer.name}” has no time axis. Open all frames as one stack."
    height, width = Placement.of(layer, 0).pixel
    if not np.isclose(height, width, rtol=TOLERANCE) or layer.units[-1] != layer.units[-2]:
        return (
            f"The layer “{layer.name}” has pixels of {width:g} {layer.units[-1]} by {height:g} "
            f"{layer.units[-2]}. Its last two axes must be y and x, with the same scale and unit."
        )
    return ""


def usable(viewer: Any, *kinds: LayerKind | None) -> list[Any]:
    """The layers of these kinds that can be used as inputs, from the bottom of the list to the top."""
    return [layer for layer in viewer.layers if kind_of(layer) in kinds and not obstacle(layer)]


def layer_input(viewer: Any, layer: Any) -> LayerInput:
    """Make an input from a usable layer. Along any further axis, such as depth, the plane in view is used."""
    kind = kind_of(layer)
    assert kind is not None
    data, where, remark = _read_tracks(layer) if kind == "tracks" else _read_frames(viewer, layer)
    if where.calibration.pixel_size is None and not np.isclose(where.pixel[1], 1):
        remark += f" Its scale of {where.pixel[1]:g} has no unit, so it is not used as the pixel size."
    from_file = layer if kind == "image" else _picture_beneath(viewer, layer, where) or layer
    path = (
        Path(from_file.source.path)
        if from_file.source.path and Path(from_file.source.path).exists()
        else None
    )
    shape = _shape(from_file) if kind_of(from_file) != "tracks" else ()
    # Keep the last brush stroke, so that later painting can be detected. It is read from napari's private
    # history, because napari has no event for undoing a stroke.
    stroke = next(reversed(getattr(layer, "_undo_history", ())), None)
    return LayerInput(
        layer.name, kind, data, where.calibration, path, shape, remark.strip(), layer, where, stroke
    )


def workspace_of_layer(viewer: Any, layer: Any) -> Workspace:
    """A workspace of this layer and all other usable layers of its kind, which can be run together."""
    if why := obstacle(layer):
        raise InputError(why)
    return Workspace(layers={one.name: layer_input(viewer, one) for one in usable(viewer, kind_of(layer))})


def with_current_layers(viewer: Any, workspace: Workspace) -> Workspace:
    """Return the workspace with its layers as they are now.

    A layer with results keeps its old name, and remains a source even if it has been deleted.
    """
    layers = {name: one for name, one in workspace.layers.items() if name in workspace.recorded}
    tracked = {id(one.layer): name for name, one in layers.items()}
    for layer in usable(viewer, *(one.kind for one in workspace.layers.values())):
        if id(layer) in tracked or (workspace.path is None and layer.name not in layers):
            name = tracked.get(id(layer), layer.name)
            old, new = workspace.layers.get(name), replace(layer_input(viewer, layer), name=name)
            layers[name] = old if old and _is_unchanged(old, new) else new
    return replace(workspace, layers=layers)


def _is_unchanged(old: LayerInput, new: LayerInput) -> bool:
    """Whether two inputs are the same layer, with the same data in the same place."""
    if old.layer is not new.layer or old.stroke is not new.stroke:
        return False
    if old.kind == "tracks":  # napari moves points in place, so tracks are compared by value.
        has_same_data = old.data.equals(new.data)
    elif isinstance(old.data, Plane):
        has_same_data = old.data == new.data and old.data.array is new.data.array
    else:
        has_same_data = old.data is new.data
    return has_same_data and (old.path, old.placement) == (new.path, new.placement)


def find_placement(viewer: Any, workspace: Workspace, overlay: Overlay | None) -> tuple[Placement, bool]:
    """Choose where to draw the workspace so that it aligns with the user's layers.

    Also return whether one of those layers already shows the video, so that the plugin need not add it.
    """
    if workspace.layer:
        return workspace.layer.placement, workspace.layer.layer in viewer.layers
    size, video, fitting = workspace.calibration.pixel_size, workspace.video, []
    for layer in reversed(usable(viewer, "image", "masks")):
        where = Placement.of(layer, _time_axis(layer))
        layer_size, file = where.calibration.pixel_size, layer.source.path
        if where.ndim > 3 or (size and layer_size and not np.isclose(size, layer_size, rtol=TOLERANCE)):
            continue
        if workspace.shape == _shape(layer):
            fitting.append((where, bool(file and video and Path(file).resolve() == video.path.resolve())))
        elif not workspace.shape and overlay and (unit := 1 if workspace.is_in_pixels else layer_size):
            # Tracks from a table have no video, so draw them on any layer that is large enough.
            reach = overlay.paths[["video_frame", "y", "x"]].max().to_numpy() / [1, unit, unit]
            if (reach <= _shape(layer)).all():
                fitting.append((where.zoomed(1 / unit), True))
    return max(fitting, key=lambda fit: fit[1], default=(Placement.standalone(workspace), False))


def _read_frames(viewer: Any, layer: Any) -> tuple[Any, Placement, str]:
    """An image or masks as (time, row, column), its placement, and a remark on the chosen plane."""
    array, axis, n_outer = _array(layer), _time_axis(layer), layer.ndim - 2
    if n_outer == 1:
        return array, Placement.of(layer, axis), ""
    in_view = np.rint(layer.world_to_data(viewer.dims.point))[:n_outer]
    in_view[axis] = 0
    plane = tuple(np.clip(in_view, 0, np.array(array.shape[:n_outer]) - 1).astype(int).tolist())
    others = [
        f"axis {layer.axis_labels[other]} stays at {index}"
        for other, index in enumerate(plane)
        if other != axis and array.shape[other] > 1
    ]
    remark = f"Time is axis {layer.axis_labels[axis]}, and {' and '.join(others)}, as the sliders show."
    return Plane(array, plane, axis), Placement.of(layer, axis, plane[axis + 1 :]), remark if others else ""


def _read_tracks(layer: Any) -> tuple[Any, Placement, str]:
    """Tracks or points as a table in frames and pixels, their placement, and no remark."""
    rows = np.array(layer.data, float)
    ids = rows[:, 0] if isinstance(layer, Tracks) else layer.features[_id_feature(layer)].to_numpy()
    where = Placement.of(layer, 0, (0,) * (layer.ndim - 3))
    frames, start, interval = count_frames(rows[:, -layer.ndim], where.calibration.fps is not None)
    table = pd.DataFrame({"track_id": ids, "frame": frames, "x [px]": rows[:, -1], "y [px]": rows[:, -2]})
    if layer.ndim > 3 and np.ptp(rows[:, -3]):  # If the depth varies, give it in pixel widths.
        depth, width = (micrometres(where.scale[axis], where.units[axis]) for axis in (-3, -1))
        stretch = depth / width if depth and width else where.scale[-3] / where.scale[-1]
        table["z [px]"] = rows[:, -3] * stretch
    return table, where.retimed(start, interval), ""


def _array(layer: Any) -> Any:
    """The layer's array at full resolution."""
    return layer.data[0] if layer.multiscale else layer.data


def _time_axis(layer: Any) -> int:
    """Find the time axis by its unit, or else by its name, or else take the first axis longer than 1."""
    outer = range(layer.ndim - 2)
    timed = [axis for axis in outer if seconds(1, str(layer.units[axis]))]
    named = [axis for axis in outer if layer.axis_labels[axis].lower() in _TIME_LABELS]
    return [*timed, *named, *(axis for axis in outer if _array(layer).shape[axis] > 1), 0][0]


def _shape(layer: Any) -> tuple[int, ...]:
    """A layer's numbers of frames, rows and columns. Any other axes are ignored."""
    shape = _array(layer).shape
    return (shape[_time_axis(layer)], *shape[layer.ndim - 2 : layer.ndim])


def _id_feature(layer: Any) -> str | None:
    """The feature that says which track each point belongs to, if there is one."""
    return next((name for name in _ID_FEATURES if name in layer.features), None)


def _picture_beneath(viewer: Any, layer: Any, where: Placement) -> Any:
    """Find the image that masks or tracks were made from, because its file may hold their calibration.

    The image must have the same scale and, for masks, the same shape. If no file or several fit, return None.
    """

    def fits(image: Any) -> bool:
        other = Placement.of(image, _time_axis(image))
        is_alike = np.allclose([other.scale[0], *other.pixel], [where.scale[0], *where.pixel])
        return is_alike and (kind_of(layer) == "tracks" or _shape(image) == _shape(layer))

    images = [image for image in usable(viewer, "image") if image.source.path and fits(image)]
    return images[0] if len({image.source.path for image in images}) == 1 else None
