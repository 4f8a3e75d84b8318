"""`cellclassify view`: a napari window with the panel in it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_plugin.requirements import check_display, check_napari

if TYPE_CHECKING:
    from napari_plugin.widgets.panel import Panel


def launch(path: Path | None) -> None:
    """Returns when the window has been closed."""
    from cellclassify.viewer import Workspace

    if path is not None:
        Workspace.at(path)  # a bad path is better explained in the terminal than behind a window
    check_napari()
    check_display()

    import napari

    panel = dock_panel(napari.Viewer(title="cellclassify"))
    panel.window().showMaximized()
    if path is not None:
        panel.session.open(path)
    napari.run()


def dock_panel(viewer: Any) -> "Panel":
    """The viewer's panel, which is added if need be."""
    dock, panel = viewer.window.add_plugin_dock_widget("cellclassify", "Classify swimmers")
    dock.show()
    return panel
