"""Arrays and arguments for napari's layers, whose axes are (frame, y, x)."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify import InputError
from cellclassify.viewing import TRAIL_FRAMES, ComplexPoints, Overlay, Video, Workspace

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]
Lines: TypeAlias = tuple[ComplexPoints, str | list[str]]  # a line in each row; one colour, or one for each

OURS = "cellclassify"  # a key in the metadata of each layer that this plugin adds
COLOUR = "class"  # the feature that tracks are coloured by
MOST_BYTES = 2 * 10**9
FEW_VERTICES = 5000  # all are sent to the screen for every frame, so more are thinned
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


def placement(workspace: Workspace, ndim: int) -> dict[str, Any]:
    """The arguments that put any layer in register with the video."""
    size, unit = workspace.pixel
    unit = {"px": "pixel"}.get(unit, unit)
    return {
        "scale": (1, size, size)[-ndim:],
        "units": ("pixel", unit, unit)[-ndim:],
        "axis_labels": ("frame", "y", "x")[-ndim:],
        "metadata": {OURS: True},
    }


def image_layer(workspace: Workspace) -> LayerData:
    assert workspace.video is not None and workspace.look is not None
    options = {
        "name": Path(workspace.source).name,
        "contrast_limits": (workspace.look.black, workspace.look.white),
        "rgb": False,
        "multiscale": False,
    }
    return Frames(workspace.video), options | placement(workspace, 3), "image"


def tracks_layer(workspace: Workspace, overlay: Overlay) -> LayerData:
    from napari.utils import Colormap

    paths = _thinned(overlay)
    ids = paths["track_id"]
    numbers = ids if ids.between(0, _LARGEST_ID).all() else ids.rank(method="dense")
    palette, shades = np.unique(ids.map(overlay.colours).to_numpy(str), return_inverse=True)
    steps = Colormap([*palette, palette[-1]], interpolation="zero")
    options = {
        "name": "tracks",
        "features": {COLOUR: (shades + 0.5) / (len(palette) + 1)},
        "color_by": COLOUR,
        "colormaps_dict": {COLOUR: steps},
        "tail_length": TRAIL_FRAMES,
        "blending": "translucent_no_depth",
    }
    data = np.column_stack([numbers, paths[["video_frame", "y", "x"]]])
    return data, options | placement(workspace, 3), "tracks"


def _thinned(overlay: Overlay) -> pd.DataFrame:
    """Fewer rows, but never so few that a cell gets more than a quarter of its length ahead of its trail."""
    paths = overlay.paths
    tracks = paths.groupby("track_id")
    brisk_step = np.hypot(tracks["x"].diff(), tracks["y"].diff()).fillna(0).quantile(0.9)
    safe = overlay.cell_size / 4 / brisk_step if brisk_step else np.inf
    stride = max(1, int(min(len(paths) / FEW_VERTICES, safe)))
    return paths[(tracks.cumcount() % stride == 0) | (tracks.cumcount(ascending=False) == 0)]


def as_coordinates(points: ComplexPoints) -> NDArray[np.float64]:
    return np.stack([points.imag, points.real], axis=-1)


def as_vectors(groups: Iterable[Lines]) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
    """The (start, step) and the RGBA of each straight piece of these lines."""
    pieces, shades = [np.empty((0, 2), complex)], [np.empty((0, 4), np.float32)]
    for lines, colours in groups:
        steps = np.diff(lines, axis=1)
        drawn = np.isfinite(steps)
        pieces.append(np.stack([lines[:, :-1][drawn], steps[drawn]], axis=1))
        rgba = np.reshape([_rgba(colour) for colour in np.atleast_1d(colours)], (-1, 4))
        shades.append(np.broadcast_to(rgba, (len(lines), 4))[np.nonzero(drawn)[0]])
    return as_coordinates(np.concatenate(pieces)), np.concatenate(shades)


@cache
def _rgba(colour: str) -> list[float]:
    return [level / 255 for level in (*bytes.fromhex(colour[1:]), 255)]
