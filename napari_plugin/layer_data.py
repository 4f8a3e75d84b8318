"""Arrays and arguments for napari's layers, whose axes are (frame, y, x)."""

from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellclassify import InputError
from cellclassify.io.video import Video
from cellclassify.overlay.geometry import Overlay
from cellclassify.viewer import Workspace
from cellclassify.viewer.panels import describe_rows
from napari_plugin.placement import Placement
from napari_plugin.segments import trail_length

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

CLASS, STATE = "class", "state"  # the features that tracks are coloured by
MOST_BYTES = 2 * 10**9
_LARGEST_ID = 10**7  # napari makes a table with a row for each number up to the largest id


class Frames:
    """A video as the array that napari slices. Only the frames that are asked for are read."""

    ndim = 3

    def __init__(self, video: Video) -> None:
        self._video = video
        self.shape = video.shape
        self.dtype = video.dtype.newbyteorder("=")
        self.size = int(np.prod(video.shape, dtype=np.int64))

    def __len__(self) -> int:
        return len(self._video)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        """Index the video like a numpy array. Raise InputError if the result would exceed MOST_BYTES."""
        when, *where = key if isinstance(key, tuple) else (key,)
        indices = np.arange(len(self))[when]
        if indices.ndim == 0:
            return np.asarray(self._video[int(indices)][*where], self.dtype)
        if np.broadcast_to(self.dtype.type(), self.shape)[key].nbytes > MOST_BYTES:
            raise InputError(
                f"{self._video.path}: is too large to load whole, as a 3D view does. Stay in 2D."
            )
        return np.array([self._video[index][*where] for index in indices], self.dtype)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)


def image_layer(workspace: Workspace, placement: Placement) -> LayerData:
    """The video in view."""
    assert workspace.video is not None and workspace.display is not None
    options = {
        "name": Path(workspace.source).name,
        "contrast_limits": (workspace.display.black, workspace.display.white),
        "rgb": False,
        "multiscale": False,
    }
    return Frames(workspace.video), options | placement.options("video", 3), "image"


def tracks_layer(workspace: Workspace, overlay: Overlay, placement: Placement) -> LayerData:
    """Every point of the tracks in view, with what is known of its cell as features."""
    assert workspace.review is not None
    paths, cells = overlay.paths, workspace.review.cells
    ids = paths["track_id"]
    numbers = ids if ids.between(0, _LARGEST_ID).all() else ids.rank(method="dense")
    between = np.broadcast_to(placement.between, (len(paths), len(placement.between)))
    size, unit = workspace.pixel
    cells = cells[cells["source"] == workspace.source]
    options = {
        "name": "tracks",
        "features": describe_rows(paths, cells, workspace.calibration.fps, size if unit == "um" else None),
        "tail_length": trail_length(overlay),
        "tail_width": 3,
        "blending": "translucent_no_depth",
    }
    data = np.column_stack([numbers, paths["video_frame"], between, paths[["y", "x"]]])
    return data, options | placement.options("tracks", placement.ndim), "tracks"
