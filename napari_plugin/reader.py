"""What napari calls for File > Open and File > Open Sample."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from cellclassify import InputError, Settings
from cellclassify.viewer import Workspace, is_ours
from napari_plugin import SAMPLE
from napari_plugin.launch import dock_panel
from napari_plugin.layer_data import LayerData, image_layer, tracks_layer
from napari_plugin.placement import Placement
from napari_plugin.requirements import check_napari

_NO_LAYERS: list[Any] = [(None,)]  # napari's way to say "no layers, and no error"


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """None for whatever is not ours, such as a GEFF."""
    return read if isinstance(path, str) and is_ours(Path(path)) else None


def read(path: str | Path) -> list[LayerData]:
    """The first video, and its tracks if there are any. In a window, the panel then takes over."""
    check_napari()
    import napari

    if (viewer := napari.current_viewer()) is None:
        workspace = _open(Path(path))
        if layers := _layers_of(workspace):
            return layers
        raise workspace.problem or InputError(f"{path}: holds no tracks to show. Open the video instead.")

    from qtpy.QtCore import QTimer

    session = dock_panel(viewer).session
    # Beside other layers only the panel can put ours in register, and it may have to ask about corrections.
    is_empty = not viewer.layers and session.workspace is None
    layers = _layers_of(_open(Path(path))) if is_empty else []

    def take_over() -> None:
        if not is_empty:
            session.canvas.remove_strays()
        session.open(Path(path))

    QTimer.singleShot(0, take_over)  # after napari has added the layers
    return layers or _NO_LAYERS


def read_sample() -> list[LayerData]:
    """The simulated video that comes with the plugin."""
    if (layers := read(SAMPLE)) is not _NO_LAYERS:
        return layers
    return _layers_of(_open(SAMPLE))  # napari insists on a layer for a sample; the panel removes it again


def _open(path: Path) -> Workspace:
    """With the first source in view."""
    return Workspace.at(path).with_source(None, Settings())


def _layers_of(workspace: Workspace) -> list[LayerData]:
    """The video in view and its tracks, as far as there are any."""
    placement = Placement.alone(workspace)
    layers = [image_layer(workspace, placement)] if workspace.video else []
    if workspace.review and len((overlay := workspace.review.overlay(workspace.source)).paths):
        layers.append(tracks_layer(workspace, overlay, placement))
    return layers
