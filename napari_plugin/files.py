"""What napari calls for File > Open, File > Open Sample and File > Save."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cellclassify import InputError, Settings
from cellclassify.viewer import Workspace
from cellclassify.viewer.inputs import is_ours
from cellclassify.viewer.panels import save_table
from napari_plugin import SAMPLE
from napari_plugin.launch import check_napari, dock_panel
from napari_plugin.own_layers import OURS, LayerData, image_layer, tracks_layer
from napari_plugin.placement import Placement

_NO_LAYERS: list[Any] = [(None,)]  # This is napari's way to say "no layers, and no error".
# These layers are not saved: the video has a file, and the marks are derived from the tracks.
_DRAWN_ONLY = ("video", "marks")


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """Return the reader for a path, or None for a path that the plugin leaves to other readers."""
    return read if isinstance(path, str) and is_ours(Path(path)) else None


def read(path: str | Path) -> list[LayerData]:
    """Return layers for the first video at a path, and for its tracks if it has results.

    If napari has a window, the plugin's panel then opens the same path and replaces these layers.
    """
    check_napari()
    import napari

    if (viewer := napari.current_viewer()) is None:
        workspace = _open(Path(path))
        if layers := _layers_of(workspace):
            return layers
        raise workspace.problem or InputError(f"{path}: holds no tracks to show. Open the video instead.")

    from qtpy.QtCore import QTimer

    session = dock_panel(viewer).session
    # Layers are returned only to an empty viewer. Otherwise the panel adds them, because it must align them
    # with the existing layers, and may first have to ask about unsaved corrections.
    is_empty = not (viewer.layers or session.workspace.source)
    layers = _layers_of(_open(Path(path))) if is_empty else []

    def take_over() -> None:
        if not is_empty:
            session.canvas.remove_strays()
        session.open(Path(path))

    QTimer.singleShot(0, take_over)  # This runs after napari has added the layers.
    return layers or _NO_LAYERS


def read_sample() -> list[LayerData]:
    """Open the plugin's simulated video. napari requires this function to return at least one layer."""
    layers = read(SAMPLE)
    return _layers_of(_open(SAMPLE)) if layers is _NO_LAYERS else layers


def _open(path: Path) -> Workspace:
    """Open a path as a workspace, with its first source in view."""
    return Workspace.at(path).with_source(None, Settings())


def _layers_of(workspace: Workspace) -> list[LayerData]:
    """The layers of the video in view and of its tracks. Either may be missing."""
    placement = Placement.standalone(workspace)
    layers = [image_layer(workspace, placement)] if workspace.video else []
    if workspace.review and len((overlay := workspace.review.overlay(workspace.source)).paths):
        layers.append(tracks_layer(workspace, overlay, placement))
    return layers


def write_tracks(path: str, data: Any, options: dict[str, Any]) -> list[str]:
    """Write any Tracks layer as a CSV table with its features, in the layer's coordinates."""
    data = np.asarray(data)
    has_frames = bool((data[:, 1] == data[:, 1].round()).all())
    names = ["track_id", "frame" if has_frames else "t", *("z", "y", "x")[5 - data.shape[1] :]]
    whole = [name for name in names if name in ("track_id", "frame")]
    table = pd.DataFrame(data, columns=names).astype(dict.fromkeys(whole, int))
    for name, column in pd.DataFrame(options.get("features")).items():
        if name == "track_id" or name not in table:
            table[name] = column.to_numpy()
    target = Path(path if path.lower().endswith(".csv") else f"{path}.csv")
    save_table(target, table)
    return [str(target)]


def write_layers(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Write layers into a folder. napari's writer cannot save tracks, so it gets only the other layers."""
    from napari_builtins.io import write_layer_data_with_plugins

    kept = [layer for layer in layers if layer[1].get("metadata", {}).get(OURS) not in _DRAWN_ONLY]
    if not kept:
        raise InputError("These layers only show the results. Save the layer “tracks” instead.")
    others = [layer for layer in kept if layer[2] != "tracks"]
    written = write_layer_data_with_plugins(path, others) if others else []
    for data, options, kind in kept:
        if kind == "tracks":
            name = "".join("_" if letter in '<>:"/\\|?*' else letter for letter in options["name"])
            written += write_tracks(str(Path(path) / f"{name}.csv"), data, options)
    return written
