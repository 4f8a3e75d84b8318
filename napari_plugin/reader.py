"""What napari calls for File > Open and File > Open Sample."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from cellclassify import InputError, Settings
from cellclassify.viewing import Workspace, is_ours
from napari_plugin import SAMPLE
from napari_plugin.launch import check_napari, dock_panel
from napari_plugin.layer_data import LayerData, image_layer, tracks_layer
from napari_plugin.placement import Placement, is_our_layer

_NO_LAYERS: list[Any] = [(None,)]  # napari's way to say "no layers, and no error"


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """None for whatever is not ours, such as a Zarr store."""
    return read if isinstance(path, str) and is_ours(Path(path)) else None


def read(path: str | Path) -> list[LayerData]:
    """The first video, and its tracks if there are any. In a window, the panel then takes over."""
    check_napari()
    workspace = Workspace.at(Path(path)).showing(None, Settings())
    placement = Placement.alone(workspace)
    layers = [image_layer(workspace, placement)] if workspace.video else []
    if workspace.review and len((overlay := workspace.review.overlay(workspace.source)).paths):
        layers.append(tracks_layer(workspace, overlay, placement))
    if _hand_to_panel(Path(path)):
        return layers if layers and not _has_other_layers() else _NO_LAYERS
    if not layers:
        raise workspace.problem or InputError(f"{path}: holds no tracks to show. Open the video instead.")
    return layers


def read_sample() -> list[LayerData]:
    """The simulated video that comes with the plugin."""
    return read(SAMPLE)


def _has_other_layers() -> bool:
    """Then it is for the panel to add ours, in register with those."""
    import napari

    return not all(map(is_our_layer, napari.current_viewer().layers))


def _hand_to_panel(path: Path) -> bool:
    import napari

    if (viewer := napari.current_viewer()) is None:
        return False
    from qtpy.QtCore import QTimer

    panel = dock_panel(viewer)
    QTimer.singleShot(0, lambda: panel.session.open(path))  # after napari has added the layers
    return True
