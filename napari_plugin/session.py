"""The state of one viewer, and the operations that change it.

The state consists of the workspace (the open inputs, their results and the user's edits), the selected cells
and the typed settings. Widgets call the session's methods, and refresh themselves when it signals a change. A
slow operation builds a new workspace on a background thread, and the session switches to that workspace when
it is ready.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from napari.layers import Labels
from qtpy.QtCore import QObject, QTimer, Signal

from cellclassify import InputError, Settings
from cellclassify.progress import Progress
from cellclassify.settings import values_of
from cellclassify.settings.groups import VideoSettings
from cellclassify.viewer import Cell, Review, Workspace, actions
from cellclassify.viewer.inputs import LayerInput
from cellclassify.viewer.panels import list_warnings
from napari_plugin.canvas import Canvas
from napari_plugin.user_layers import layer_input, usable, with_current_layers, workspace_of_layer
from napari_plugin.worker import Job, Worker

T = TypeVar("T")

BUSY = "Something is still running. Wait for it, or press “Cancel”."
_EMPTIED = "The frame rate and pixel size that you typed for the previous input have been cleared."
_TYPING_MS = 600  # The video is reopened with a new frame rate or channel once typing has paused this long.
_LAYERS_MS = 100  # Changes of layers often come in bursts, so the session waits this long for the last one.
# These events of a layer can change the input that is made from it.
_CHANGES = ("data", "features", "name", "scale", "translate", "rotate", "affine", "units", "axis_labels")
_CLICK_TOLERANCE = 10  # A click may miss a small cell by this many screen pixels.


def _nothing() -> None:
    pass


class Session(QObject):
    """The state of one viewer."""

    # This is emitted after any change, including those of the settings, the layers and the worker.
    changed = Signal()
    workspace_changed = Signal()
    selection_changed = Signal()
    opened = Signal()  # Another input has been opened.
    arrived = Signal()  # New footage or tracks are shown, after opening an input or after a run.
    said = Signal(str, bool)  # This is a message, and whether it reports a failure.

    def __init__(self, viewer: Any, ask_to_save: Callable[[], str]) -> None:
        super().__init__()
        self.viewer, self.canvas, self.worker = viewer, Canvas(viewer), Worker()
        self.ask_to_save = ask_to_save  # It returns "Save", "Discard" or "Cancel".
        self.workspace = Workspace()
        self.selection: tuple[Cell, ...] = ()
        self.settings = Settings()  # These are the last typed settings that were valid.
        self.typed: dict[str, Any] = asdict(self.settings)
        self.typing_error = ""  # This says why `typed` is invalid, and is empty if it is valid.
        self.opens_layers = False  # While this is true, a layer is opened automatically if nothing is open.
        # This delays `_catch_up` until changes have stopped.
        self.catch_up_timer = QTimer(self, singleShot=True)

        self.catch_up_timer.timeout.connect(self._catch_up)
        self.worker.busy_changed.connect(self.changed)
        self.canvas.clicked.connect(self._pick)
        viewer.layers.events.connect(self._notice_layers)
        viewer.dims.events.point.connect(self._notice_plane)

    @property
    def review(self) -> Review | None:
        """The results that are open, if any."""
        return self.workspace.review

    def say(self, message: str) -> None:
        """Show a message at the foot of the panel."""
        self.said.emit(message, False)

    def complain(self, message: str) -> None:
        """Show a failure at the foot of the panel."""
        self.said.emit(message, True)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Catch an InputError, and show it as a message at the foot of the panel."""
        try:
            yield
        except InputError as error:
            self.complain(str(error))

    def change_settings(self, **values: Any) -> None:
        """Change some settings. Invalid values stay in `typed`, and `typing_error` explains them."""
        self.typed |= values
        try:
            self.settings, self.typing_error = Settings(**self.typed), ""
        except InputError as error:
            self.typing_error = str(error)
        if self._needs_reopening:
            self.catch_up_timer.start(_TYPING_MS)
        self.changed.emit()

    def checked_settings(self) -> Settings:
        """Return the settings on the screen, or raise InputError if they are invalid."""
        if self.typing_error:
            raise InputError(self.typing_error)
        return self.settings

    def start(self, task: str, work: Callable[[Progress], T], then: Callable[[T], None]) -> None:
        """Run `work` off the GUI thread, unless other work is running. `then` gets its result."""
        if self._is_free():
            self.say("")
            self.worker.start(Job(task, then, self.complain), work)

    def may_leave(self, retry: Callable[[], Any]) -> bool:
        """Whether the results may be closed now. The user is asked if there are unsaved corrections.

        If the user chooses to save them, the answer is False, and `retry` is called once saving has finished.
        """
        answer = self.ask_to_save() if self.review and self.review.is_unsaved else "Discard"
        if answer == "Save":
            with self.explaining():
                self.reclassify(save=True, then=retry)
        return answer == "Discard"

    def open(self, path: Path) -> None:
        """Open a video, a table of tracks, a folder of either, or a results folder."""
        stacks = self._candidate_videos()
        self._open_anew(lambda settings: Workspace.at(path, settings).with_source(None, settings, stacks))

    def open_layer(self, layer: Any) -> None:
        """Open a layer of the user's, and add the other layers of its kind as further sources."""
        self._open_anew(partial(workspace_of_layer(self.viewer, layer).with_source, layer.name))

    def show(self, source: str, then: Callable[[], None] = _nothing) -> None:
        """Bring another of the workspace's sources into view."""
        work = partial(
            with_current_layers(self.viewer, self.workspace).with_source,
            source,
            self.settings,
            self._candidate_videos(),
        )
        self.start("Opening", lambda _: work(), partial(self._adopt_source, then=then))

    def locate(self, place: Path) -> None:
        """Open the missing video of the results in view, from the file or folder that the user has chosen."""
        workspace = self.workspace
        self.start("Opening", lambda _: workspace.with_video_at(place), self._adopt_source)

    def select(self, cells: Sequence[Cell], jump: bool = True, frame: int | None = None) -> None:
        """Select these cells. With `jump`, the view goes to the first one, even in another video."""
        self.selection, source = tuple(cells), self.workspace.source
        self.canvas.select([cell.track_id for cell in cells if cell.source == source])
        self.selection_changed.emit()
        self.changed.emit()
        if cells and jump and cells[0].source == source:
            self.canvas.jump_to(cells[0].track_id, frame)
        elif cells and jump:
            self.show(cells[0].source, partial(self.canvas.jump_to, cells[0].track_id, frame))

    def run(self, everything: bool, out: Path) -> None:
        """Track and classify the source in view, or all that is open."""
        workspace, settings = with_current_layers(self.viewer, self.workspace), self.checked_settings()

        def arrive(done: Workspace) -> None:
            self._arrive(done)
            if failures := done.reviewed.saved.record.failures:
                first = failures[0].message
                self.complain(f"Part of the run failed (see the tab ⚠). The results are in {out}\n{first}")
            else:
                outcome = "Done, with warnings" if list_warnings(done).n_warnings else "Done"
                self.say(f"{outcome}. The results are in {out}")

        if self.may_leave(partial(self.run, everything, out)):
            self.start("Starting", partial(actions.run, workspace, everything, out, settings), arrive)

    def revise(self, review: Review, then: Callable[[], None] = _nothing) -> None:
        """Switch to a review with different edits, loading any tracks that it needs."""
        workspace, arrive = replace(self.workspace, review=review), partial(self._adopt, then=then)
        if review.needs_loading:
            self.start("Reading tracks", lambda _: workspace.with_tracks_loaded(), arrive)
        elif self._is_free():
            self.say("")
            arrive(workspace)

    def reclassify(self, save: bool, then: Callable[[], Any] = _nothing) -> None:
        """Classify the edited tracks. Unless `save` is set, the user's folder stays as it is."""
        workspace, settings = self.workspace, self.checked_settings()

        def arrive(done: Workspace) -> None:
            unapplied, folder = actions.describe_unapplied(workspace, settings), done.reviewed.saved.folder
            outcome = f"Saved in {folder}" if save else "Classified again, but not saved yet."
            self.said.emit(unapplied + outcome, bool(unapplied))
            self._adopt(done, then)

        self.start("Classifying", partial(actions.reclassify, workspace, settings, save), arrive)

    def compare(self, conditions: Mapping[str, tuple[str, str]] | None, control: str) -> None:
        """Save any corrections, and compare the conditions.

        `conditions` gives each source's (condition, replicate). With None, the saved conditions are used.
        """

        def arrive(done: Workspace) -> None:
            self.change_settings(conditions=None, control=done.reviewed.saved.record.settings.control)
            self._adopt(done)
            self.say(f"Saved in {done.reviewed.saved.folder}")

        if self.workspace.reviewed.is_unsaved or self.workspace.reviewed.needs_analysis:
            self.reclassify(save=True, then=partial(self.compare, conditions, control))
        else:
            self.start("Comparing", partial(actions.compare, self.workspace, conditions, control), arrive)

    def _is_free(self) -> bool:
        """Whether new work or an edit may start. If not, the user is told to wait.

        If nothing is open yet, the running work can only be opening an input, and a new request replaces it.
        """
        if is_blocked := self.worker.is_busy and bool(self.workspace.source):
            self.complain(BUSY)
        return not is_blocked

    def _candidate_videos(self) -> list[LayerInput]:
        """The user's images and masks. If a tracked video's file is missing, one of these may hold it."""
        return [layer_input(self.viewer, layer) for layer in usable(self.viewer, "image", "masks")]

    def _open_anew(self, make: Callable[[Settings], Workspace]) -> None:
        """Close the current workspace, and open the one that `make` returns.

        If a results folder was open, its settings are dropped, so that they do not affect unrelated videos. A
        frame rate or a pixel size that was typed for the previous input is cleared too.
        """
        typed = Settings() if self.workspace.is_reopened else replace(self.settings, control=None)
        settings = replace(typed, fps=None, pixel_size=None) if self.workspace.source else typed

        def arrive(workspace: Workspace) -> None:
            self.change_settings(**asdict(workspace.review.settings if workspace.review else settings))
            self.say(_EMPTIED if settings != typed and not workspace.review else "")
            self._arrive(workspace)
            self.opened.emit()

        if self._is_free() and self.may_leave(partial(self._open_anew, make)):
            self.start("Opening", lambda _: make(settings), arrive)

    def _arrive(self, workspace: Workspace) -> None:
        """Show new tracks or footage. The selection is cleared, since its ids would now mean other cells."""
        self.selection = ()
        self._adopt_source(workspace)
        self.arrived.emit()
        if (overlay := self.canvas.overlay) and self.canvas.frame == 0:  # Skip ahead, so that trails show.
            self.canvas.frame = int(overlay.paths["video_frame"].median())

    def _adopt_source(self, workspace: Workspace, then: Callable[[], Any] = _nothing) -> None:
        """Switch to a workspace with another source in view, and report any problem with its video."""
        if workspace.problem:
            self.complain(str(workspace.problem))
        self._adopt(workspace, then)

    def _adopt(self, workspace: Workspace, then: Callable[[], Any] = _nothing) -> None:
        """This is the one place where the workspace changes. The canvas and all widgets follow."""
        self.workspace, review = workspace, workspace.review
        self.selection = tuple(cell for cell in self.selection if review and cell in review.rows)
        self.canvas.show(workspace)
        self.workspace_changed.emit()
        self.select(self.selection, jump=False)
        then()

    def _pick(self, point: complex, adds: bool) -> None:
        """Select the clicked cell. With Shift or Ctrl, add it to the selection or remove it from there."""
        if (overlay := self.canvas.overlay) is None:
            return
        cells = list(self.selection) if adds else []
        track_id = overlay.marks(self.canvas.frame).track_at(point, _CLICK_TOLERANCE / self.canvas.zoom)
        if track_id is not None:
            picked = Cell(self.workspace.source, track_id)
            cells = [cell for cell in cells if cell != picked] if picked in cells else [*cells, picked]
        self.select(cells, jump=False)

    def _notice_layers(self, event: Any) -> None:
        """Schedule `_catch_up` if this event from napari's layers may have changed an input."""
        if event.type == "inserted":  # napari's list sometimes fails to relay the events of its first layer.
            event.value.events.connect(self._notice_layers)
        is_change = event.type in _CHANGES and hasattr(event.source, "ndim")
        is_stroke = event.type in ("paint", "set_data") and isinstance(event.source, Labels)
        if is_change or is_stroke or event.type in ("inserted", "removed"):
            self.catch_up_timer.start(_LAYERS_MS)

    def _notice_plane(self) -> None:
        """If there is a further axis such as depth, moving its slider changes which plane is tracked."""
        if self.viewer.dims.ndim > 3:
            self.catch_up_timer.start(_LAYERS_MS)

    @property
    def _needs_reopening(self) -> bool:
        """Whether a video setting, such as the channel, has changed. A video with results never reopens."""
        typed, used = (values_of(one, VideoSettings) for one in (self.settings, self.workspace.settings))
        return typed != used and bool(self.workspace.source) and self.workspace.entry is None

    def _catch_up(self) -> None:
        """Update the workspace after a change of layers or settings. If nothing is open, open a layer."""
        if self.worker.is_busy:
            self.catch_up_timer.start()
            return
        old, new = self.workspace, with_current_layers(self.viewer, self.workspace)
        if not old.source:
            if self.opens_layers and (layers := usable(self.viewer, "image", "masks", "tracks")):
                active = self.viewer.layers.selection.active
                self.open_layer(active if active in layers else layers[-1])
        elif not new.sources:
            self._open_anew(lambda _: Workspace())
            self.catch_up_timer.start()  # Another layer may be opened instead.
        # If the layer in view was renamed or deleted, keep the other layers and any results open.
        elif old.layer and not new.layer:
            renamed = (name for name, one in new.layers.items() if one.layer is old.layers[old.source].layer)
            self.show(next(renamed, new.sources[0]))
        elif new.layer is not old.layer or self._needs_reopening:
            self.show(old.source)
        elif new.layers != old.layers or self.canvas.is_misaligned:
            self._adopt(new)
        self.changed.emit()
