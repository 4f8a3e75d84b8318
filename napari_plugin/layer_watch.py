"""Keeps up with the user's layers as they come, change and go."""

from typing import Any

from napari.layers import Labels
from qtpy.QtCore import QObject, QTimer, Signal

from cellclassify.viewer import Workspace
from cellclassify.viewer.inputs import ViewerInput
from napari_plugin.user_layers import is_unchanged, kind_of, last_stroke, obstacle, take, usable

SETTLE_MS = 100  # a reader may add many layers, and a slider sends many steps
_CHANGES = ("data", "features", "name", "scale", "translate", "rotate", "affine", "units", "axis_labels")


class LayerWatch(QObject):
    """Emits `changed` once after a burst of changes to the layers."""

    changed = Signal()

    def __init__(self, viewer: Any, parent: QObject) -> None:
        super().__init__(parent)
        self._viewer = viewer
        self.is_wanted = False  # Layers are opened automatically only while the panel is shown.
        self._strokes: list[int] = []  # This holds the id of the last brush stroke on each Labels layer.
        self._pause = QTimer(self, interval=SETTLE_MS, singleShot=True)
        self._pause.timeout.connect(self.changed)
        viewer.layers.events.connect(self._notice_event)
        viewer.dims.events.point.connect(self._notice_plane)

    @property
    def is_busy(self) -> bool:
        """Whether a change is still waiting to be signalled."""
        return self._pause.isActive()

    def notice(self) -> None:
        """Schedule the signal `changed`."""
        self._pause.start()

    def stop(self) -> None:
        """Cancel any pending signal, as when the window closes."""
        self._pause.stop()

    def listed(self) -> list[tuple[Any, str]]:
        """Each layer of a usable kind from the top, with the reason if it cannot be taken."""
        return [(layer, obstacle(layer)) for layer in reversed(self._viewer.layers) if kind_of(layer)]

    def likeliest(self) -> Any:
        """The layer that the user has selected, or else the topmost one that can be taken."""
        layers, active = usable(self._viewer.layers), self._viewer.layers.selection.active
        if not (layers and self.is_wanted):
            return None
        return active if active in layers else layers[-1]

    def stacks(self) -> list[ViewerInput]:
        """All images and masks."""
        return [take(self._viewer, one) for one in usable(self._viewer.layers) if kind_of(one) != "tracks"]

    def with_its_kind(self, layer: Any) -> list[ViewerInput]:
        """This layer and the others that could be run together with it."""
        take(self._viewer, layer)  # This raises InputError with the reason if the layer cannot be used.
        alike = [one for one in usable(self._viewer.layers) if kind_of(one) == kind_of(layer)]
        return [take(self._viewer, one) for one in alike]

    def retake(self, workspace: Workspace) -> Workspace:
        """Return the workspace with its layers as they are now.

        A layer with results keeps its old name, and remains a source even if it has been deleted.
        """
        if not workspace.given:
            return workspace
        recorded = workspace.recorded
        names = {id(one.handle.layer): name for name, one in workspace.given.items()}
        kinds = {one.kind for one in workspace.given.values()} if workspace.path is None else set()
        given = {name: one for name, one in workspace.given.items() if name in recorded}
        for layer in usable(self._viewer.layers):
            name = names[id(layer)] if names.get(id(layer)) in recorded else layer.name
            is_known = names.get(id(layer)) == name
            if is_known or (kind_of(layer) in kinds and name not in given):
                new, old = take(self._viewer, layer, name), workspace.given[name] if is_known else None
                given[name] = old if old and is_unchanged(old, new) else new
        return workspace.with_viewer_inputs(given.values())

    def _notice_event(self, event: Any) -> None:
        """Filter the events that the layer list relays from its layers. Only a few kinds change an input."""
        is_change = event.type in _CHANGES and hasattr(event.source, "ndim")
        if event.type in ("paint", "set_data"):  # napari also sends set_data for every new frame.
            strokes = [id(last_stroke(layer)) for layer in self._viewer.layers if isinstance(layer, Labels)]
            is_change, self._strokes = strokes != self._strokes, strokes
        if event.type == "inserted":  # napari's list sometimes fails to relay the events of its first layer.
            event.value.events.connect(self._notice_event)
        if event.type in ("inserted", "removed") or is_change:
            self.notice()

    def _notice_plane(self) -> None:
        """With more axes than time, y and x, a slider may have chosen another plane to track."""
        if self._viewer.dims.ndim > 3:
            self.notice()
