"""Layers that the user or another plugin has added. They serve as inputs, and as backgrounds for marks."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points, Tracks

from cellclassify import InputError
from cellclassify.overlay.geometry import Overlay
from cellclassify.viewer import Workspace
from cellclassify.viewer.inputs import ViewerInput, ViewerInputKind, calibration_of, count_frames, track_table
from napari_plugin.placement import Placement, is_our_layer

_TIME_LABELS = ("t", "time", "frame", "frames")
_ID_FEATURES = ("track_id", "particle")  # A Points layer with one of these features is read as tracks.
_SAME = 0.01  # Two pixel sizes count as equal if they differ by less than this fraction.


class Plane:
    """One plane of a larger array over time, as (time, row, column). It reads only what is asked for."""

    def __init__(self, array: Any, index: tuple[int, ...], time_axis: int) -> None:
        self._array, self._index, self._time_axis = array, index, time_axis
        self.shape = (array.shape[time_axis], *array.shape[len(index) :])
        self.dtype = array.dtype

    def __getitem__(self, key: Any) -> Any:
        """The key selects frames only."""
        index = list(self._index)
        (index[self._time_axis],) = key if isinstance(key, tuple) else (key,)
        return self._array[tuple(index)]


@dataclass(frozen=True, eq=False)
class Taken:
    """The handle of a layer that has been taken as an input."""

    layer: Any
    placement: Placement
    data: Any
    plane: tuple[int, ...]


def is_unchanged(old: ViewerInput, new: ViewerInput) -> bool:
    """Whether two inputs that were taken from one layer are the same.

    Frames are compared by the identity of the layer's array. Tracks are compared by value, because napari
    moves points in place.
    """
    was, now = old.handle, new.handle
    has_same_data = old.data.equals(new.data) if old.kind == "tracks" else was.data is now.data
    has_same_data = has_same_data and old.stroke is new.stroke
    return has_same_data and (old.path, was.placement, was.plane) == (new.path, now.placement, now.plane)


def kind_of(layer: Any) -> ViewerInputKind | None:
    """What a layer can serve as. None for the plugin's own, and for other types."""
    if is_our_layer(layer):
        return None
    if isinstance(layer, Tracks) or (isinstance(layer, Points) and _id_feature(layer)):
        return "tracks"
    return "masks" if isinstance(layer, Labels) else "image" if isinstance(layer, Image) else None


def obstacle(layer: Any) -> str:
    """Why a layer of a usable kind cannot be taken; empty if it can."""
    if not len(layer.data):
        return f"The layer “{layer.name}” is empty."
    if layer.ndim < 3 or (kind_of(layer) != "tracks" and _shape(layer)[0] < 2):
        return f"The layer “{layer.name}” has no time axis. Open all frames as one stack."
    height, width = Placement.of(layer, 0, ()).pixel
    if not np.isclose(height, width, rtol=_SAME) or layer.units[-1] != layer.units[-2]:
        return (
            f"The layer “{layer.name}” has pixels of {width:g} {layer.units[-1]} by {height:g} "
            f"{layer.units[-2]}. Its last two axes must be y and x, with one scale."
        )
    return ""


def take(viewer: Any, layer: Any, name: str = "") -> ViewerInput:
    """Make an input from a layer. Along any further axis, such as depth, the plane in view is used."""
    kind = kind_of(layer)
    assert kind is not None
    if why := obstacle(layer):
        raise InputError(why)
    data, taken, remark = _take_tracks(layer) if kind == "tracks" else _take_frames(viewer, layer)
    where = taken.placement
    known = calibration_of(abs(where.scale[0]), where.units[0], float(where.pixel[1]), where.units[-1])
    if known.pixel_size is None and not np.isclose(where.pixel[1], 1):
        remark += f" Its scale of {where.pixel[1]:g} has no unit, so it is not taken for the pixel size."
    filed = layer if kind == "image" else _picture_beneath(viewer, layer, where) or layer
    path = Path(filed.source.path) if filed.source.path and Path(filed.source.path).exists() else None
    shape = _shape(filed) if kind_of(filed) != "tracks" else ()
    return ViewerInput(
        name or layer.name, kind, data, known, path, shape, remark.strip(), taken, last_stroke(layer)
    )


def last_stroke(layer: Any) -> Any:
    """The latest change by one of napari's tools that has not been undone. It is None if there is none.

    napari has an event for painting but none for undoing it, so only its own history can tell.
    """
    history = getattr(layer, "_undo_history", ())
    return history[-1] if history else None


def usable(layers: Iterable[Any]) -> list[Any]:
    """The layers that can be taken."""
    return [layer for layer in layers if kind_of(layer) and not obstacle(layer)]


def find_ground(viewer: Any, workspace: Workspace, overlay: Overlay | None) -> tuple[Placement, bool]:
    """A placement that aligns with the user's layers, and whether one of them already shows the frames."""
    if held := workspace.given.get(workspace.source):
        return held.handle.placement, held.handle.layer in viewer.layers
    stacks = [
        (layer, Placement.of(layer, layer.ndim - 3, ()))
        for layer in reversed(usable(viewer.layers))
        if kind_of(layer) != "tracks" and _time_axis(layer) == layer.ndim - 3
    ]
    size = workspace.calibration.pixel_size
    fitting = []
    for layer, where in stacks:
        theirs = calibration_of(1, "", float(where.pixel[1]), where.units[-1]).pixel_size
        if size and theirs and not np.isclose(size, theirs, rtol=_SAME):
            continue  # This layer has a different pixel size, so its scale bar would be wrong here.
        if workspace.shape == _shape(layer):
            fitting.append((where, _is_read_from(layer, workspace)))
        elif workspace.shape is None and overlay and (unit := 1 if workspace.is_in_pixels else theirs):
            reach = overlay.paths[["video_frame", "y", "x"]].max().to_numpy() / [1, unit, unit]
            if (reach <= _shape(layer)).all():
                fitting.append((where.zoomed(1 / unit), True))
    return max(fitting, key=lambda fit: fit[1], default=(Placement.alone(workspace), False))


def _take_frames(viewer: Any, layer: Any) -> tuple[Any, Taken, str]:
    """An image or masks as (time, row, column), the handle, and a remark on the chosen plane."""
    array, axis, n_outer = _array(layer), _time_axis(layer), layer.ndim - 2
    in_view = np.rint(layer.world_to_data(viewer.dims.point))[:n_outer]
    in_view[axis] = 0
    plane = tuple(np.clip(in_view, 0, np.array(array.shape[:n_outer]) - 1).astype(int).tolist())
    taken = Taken(layer, Placement.of(layer, axis, plane[axis + 1 :]), layer.data, plane)
    if n_outer == 1:
        return array, taken, ""
    others = [
        f"axis {layer.axis_labels[other]} stays at {index}"
        for other, index in enumerate(plane)
        if other != axis and array.shape[other] > 1
    ]
    remark = f"Time is axis {layer.axis_labels[axis]}, and {' and '.join(others)}, as in view."
    return Plane(array, plane, axis), taken, remark if others else ""


def _take_tracks(layer: Any) -> tuple[Any, Taken, str]:
    """Tracks or points as a table in frames and pixels, the handle, and no remark."""
    rows = np.asarray(layer.data, float)
    ids = rows[:, 0] if isinstance(layer, Tracks) else layer.features[_id_feature(layer)]
    rows = rows[:, -layer.ndim :]
    where = Placement.of(layer, 0, (0,) * (layer.ndim - 3))
    has_unit = calibration_of(1, where.units[0], 1, "").fps is not None
    frames, start, interval = count_frames(rows[:, 0], has_unit)
    places = rows[:, 1:][:, -3:].copy()
    if layer.ndim > 3:  # Convert the depth to pixels of x, the unit of the other two coordinates.
        depth, width = (
            calibration_of(1, "", where.scale[axis], where.units[axis]).pixel_size for axis in (-3, -1)
        )
        places[:, 0] *= depth / width if depth and width else where.scale[-3] / where.scale[-1]
    table = track_table(np.asarray(ids), frames, places)
    return table, Taken(layer, where.retimed(start, interval), layer.data, ()), ""


def _array(layer: Any) -> Any:
    """The layer's array at full resolution."""
    return layer.data[0] if layer.multiscale else layer.data


def _time_axis(layer: Any) -> int:
    """The axis with a unit of time, or with a name for it, or else the first with several frames."""
    outer = range(layer.ndim - 2)
    timed = [axis for axis in outer if calibration_of(1, str(layer.units[axis]), 1, "").fps]
    named = [axis for axis in outer if layer.axis_labels[axis].lower() in _TIME_LABELS]
    return [*timed, *named, *(axis for axis in outer if _array(layer).shape[axis] > 1), 0][0]


def _shape(layer: Any) -> tuple[int, ...]:
    """The frames, rows and columns, whatever other axes there are."""
    shape = _array(layer).shape
    return (shape[_time_axis(layer)], *shape[layer.ndim - 2 : layer.ndim])


def _id_feature(layer: Any) -> str | None:
    """The feature that says which track each point belongs to, if there is one."""
    return next((name for name in _ID_FEATURES if name in layer.features), None)


def _is_read_from(layer: Any, workspace: Workspace) -> bool:
    """Whether the layer shows the same file as the video in view."""
    path, video = layer.source.path, workspace.video
    return bool(path and video and Path(path).resolve() == video.path.resolve())


def _picture_beneath(viewer: Any, layer: Any, where: Placement) -> Any:
    """The image layer from a file that lies beneath masks or tracks. None unless just one file fits."""

    def fits(image: Any) -> bool:
        other = Placement.of(image, _time_axis(image), ())
        is_alike = np.allclose([other.scale[0], *other.pixel], [where.scale[0], *where.pixel])
        return is_alike and (kind_of(layer) == "tracks" or _shape(image) == _shape(layer))

    images = [
        one for one in usable(viewer.layers) if kind_of(one) == "image" and one.source.path and fits(one)
    ]
    return images[0] if len({image.source.path for image in images}) == 1 else None
