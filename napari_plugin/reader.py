"""What napari calls for File > Open and File > Open Sample."""

from collections.abc import Callable
from pathlib import Path

from cellclassify import InputError, Settings
from cellclassify.viewing import Workspace, is_video
from napari_plugin import SAMPLE
from napari_plugin.launch import check_napari, dock_panel
from napari_plugin.layer_data import LayerData, image_layer, tracks_layer


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    return read if isinstance(path, str) and (Path(path).is_dir() or is_video(Path(path))) else None


def read(path: str | Path) -> list[LayerData]:
    """The first video, and its tracks if there are any. In a window, the panel then takes over."""
    check_napari()
    workspace = Workspace.at(Path(path)).showing(None, Settings())
    layers = [image_layer(workspace)] if workspace.video else []
    if workspace.review and len((overlay := workspace.review.overlay(workspace.source)).paths):
        layers.append(tracks_layer(workspace, overlay))
    if not _hand_to_panel(workspace) and not layers:
        raise workspace.problem or InputError(f"{path}: holds no tracks to show. Open the video instead.")
    return layers or [(None,)]  # type: ignore[list-item]  # napari's way to say "no layers, and no error"


def read_sample() -> list[LayerData]:
    return read(SAMPLE)


def _hand_to_panel(workspace: Workspace) -> bool:
    import napari

    if (viewer := napari.current_viewer()) is None:
        return False
    from qtpy.QtCore import QTimer

    panel = dock_panel(viewer)
    QTimer.singleShot(0, lambda: panel.session.open(workspace.path))  # after napari has added the layers
    return True
