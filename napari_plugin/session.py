"""The state of one viewer, and the slow things that the user can do to it. It outlives a closed panel."""

import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from qtpy.QtCore import QObject, QTimer, Signal

from cellclassify import InputError, Settings
from cellclassify.progress import Progress
from cellclassify.settings import values_of
from cellclassify.settings.groups import VideoSettings
from cellclassify.viewer import Cell, Review, Workspace
from cellclassify.viewer.actions import (
    compare_workspace,
    describe_unapplied,
    reclassify_workspace,
    run_workspace,
)
from cellclassify.viewer.outlines import settings_like
from cellclassify.viewer.panels import list_warnings
from napari_plugin.canvas import Canvas
from napari_plugin.layer_watch import LayerWatch
from napari_plugin.pointer import Pointer
from napari_plugin.preview import LivePreview
from napari_plugin.settings_model import SettingsModel
from napari_plugin.worker import Worker

T = TypeVar("T")

TYPING_MS = 600  # the pause after which a new frame rate or channel reopens the video
_BUSY = "Something is still running. Wait for it, or press “Cancel”."
_EMPTIED = "The typed frame rate and pixel size were for the last input, so their fields are empty again."


def _nothing() -> None:
    pass


class Session(QObject):
    """The state of one viewer. Widgets call its methods, and follow its signals."""

    changed = Signal()  # The workspace has changed.
    arrived = Signal()  # something was opened or tracked
    selection_changed = Signal()
    said = Signal(str)
    failed = Signal(str)

    _of_viewer: ClassVar[weakref.WeakValueDictionary[int, "Session"]] = weakref.WeakValueDictionary()

    @classmethod
    def of(cls, viewer: Any) -> "Session":
        """The one session of a viewer."""
        viewer = getattr(viewer, "__wrapped__", viewer)  # napari's proxy is too slow to use on every frame
        return cls._of_viewer.get(id(viewer)) or cls._of_viewer.setdefault(id(viewer), cls(viewer))

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.workspace: Workspace | None = None
        self.selection: tuple[Cell, ...] = ()
        self.ask_to_save: Callable[[], str] = lambda: "Discard"  # or "Save" or "Cancel"
        self.typed_out = ""  # the results folder, if the user has chosen one for what is open
        self.runs_everything = True
        self.settings = SettingsModel(self)
        self.canvas = Canvas(viewer)
        self.pointer = Pointer(self.canvas, self)
        self.preview = LivePreview(self.canvas, self.settings, self)
        self.worker = Worker(self)
        self.layers = LayerWatch(viewer, self)
        self._trials: list[tempfile.TemporaryDirectory[str]] = []  # for classifications that are not saved
        self._settings_are_inherited = False
        self._was_open = False  # Until something has been opened, typed values apply to the first input.
        # True if the running job started automatically, so that a user's request may replace it.
        self._is_unasked = False
        self._opened_with = self._reading_settings()
        self._typing = QTimer(self, interval=TYPING_MS, singleShot=True)

        self._typing.timeout.connect(self._reopen)
        self.settings.changed.connect(self._notice_typing)
        self.layers.changed.connect(self._follow_layers)
        self.worker.failed.connect(self.failed)
        self.worker.cancelled.connect(partial(self.said.emit, "Cancelled. Earlier results are unchanged."))
        self.pointer.picked.connect(self._pick)
        self.pointer.pointed.connect(self._learn_from)
        viewer.mouse_drag_callbacks.append(self._follow_mouse)  # This reference also keeps the session alive.

    @property
    def review(self) -> Review | None:
        """The results that are open, if any."""
        return self.workspace.review if self.workspace else None

    @property
    def selected(self) -> Cell | None:
        """The cell that was selected last."""
        return self.selection[-1] if self.selection else None

    @property
    def is_busy(self) -> bool:
        """Whether any work, or any delayed reaction to the user's input, is still pending."""
        return self.worker.is_busy or self.preview.is_busy or self._typing.isActive() or self.layers.is_busy

    @property
    def why_wait(self) -> str:
        """The reason to disable a button while work is running; otherwise empty."""
        return _BUSY if self.worker.is_busy else ""

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn an InputError into a message."""
        try:
            yield
        except InputError as error:
            self.failed.emit(str(error))

    def may_leave(self, retry: Callable[[], Any]) -> bool:
        """Whether the results may be closed now. If the user saves them, `retry` is called afterwards."""
        answer = self.ask_to_save() if self.review and self.review.is_unsaved else "Discard"
        if answer == "Save":
            with self.explaining():
                self.reclassify(save=True, then=retry)
        if answer != "Discard":
            self.layers.notice()  # This makes the calling widget show the open source again.
        return answer == "Discard"

    def open(self, path: Path) -> None:
        """Open a video, a table of tracks, a folder of either, or a results folder."""
        at_hand = self.layers.stacks()
        self._open_anew(lambda settings: Workspace.at(path, settings).with_source(None, settings, at_hand))

    def open_layer(self, layer: Any) -> None:
        """Open a layer of the user's, and add the other layers of its kind as further sources."""
        workspace = Workspace(None, {}).with_viewer_inputs(self.layers.with_its_kind(layer))
        self._open_anew(partial(workspace.with_source, layer.name))

    def show(self, source: str, then: Callable[[], None] = _nothing) -> None:
        """Bring another of the workspace's sources into view."""
        workspace, settings = self.layers.retake(self.current), self.settings.valid
        at_hand = self.layers.stacks()

        def arrive(shown: Workspace) -> None:
            self._opened_with = values_of(settings, VideoSettings)
            self._adopt(shown)
            then()

        self.start("Opening", lambda _: workspace.with_source(source, settings, at_hand), arrive)

    def locate(self, place: Path) -> None:
        """Say where the lost video in view is now."""
        workspace, settings = self.current, self.settings.valid
        self.start("Opening", lambda _: workspace.with_video_at(place, settings), self._adopt)

    def select(self, cells: Sequence[Cell], jump: bool = True, then: Callable[[], None] = _nothing) -> None:
        """Select these cells. With `jump`, the view goes to the last one, even in another video."""
        if cells and jump and cells[-1].source != self.current.source:
            self.show(cells[-1].source, then=partial(self.select, cells, then=then))
            return
        self.selection = tuple(cells)
        self.canvas.select([cell.track_id for cell in cells if cell.source == self.current.source])
        if cells and jump:
            self.canvas.jump_to(cells[-1].track_id)
        self.selection_changed.emit()
        then()

    def run(self, everything: bool, out: Path) -> None:
        """Track and classify the source in view, or all that is open."""
        workspace, settings = self.layers.retake(self.current), self.settings.checked()

        def arrive(done: Workspace) -> None:
            outcome = "Done, with warnings" if list_warnings(done).n_warnings else "Done"
            self._arrive(done, f"{outcome}. The results are in {out}")
            if failures := done.reviewed.saved.record.failures:
                first = failures[0].message
                self.failed.emit(f"Not all went well: see the warnings (⚠). The rest is in {out}\n{first}")

        if self._is_free() and self.may_leave(partial(self.run, everything, out)):
            self.start("Starting", partial(run_workspace, workspace, everything, out, settings), arrive)

    def revise(self, review: Review, then: Callable[[], None] = _nothing) -> None:
        """Switch to a review with different edits, loading any tracks that it needs."""
        workspace = replace(self.current, review=review)

        def arrive(loaded: Workspace) -> None:
            self._adopt(loaded)
            then()

        if review.needs_loading:
            self.start("Reading tracks", lambda _: workspace.with_tracks_loaded(), arrive)
        elif self._is_free():
            arrive(workspace)

    def reclassify(self, save: bool, then: Callable[[], Any] = _nothing) -> None:
        """Classify the edited tracks. Unless `save` is set, the user's folder stays as it is."""
        workspace, settings = self.current, self.settings.checked()
        message = (
            f"Saved in {workspace.reviewed.saved.folder}" if save else "Classified again, but not saved yet."
        )

        def arrive(done: Workspace) -> None:
            self._adopt(done, message)
            if unapplied := describe_unapplied(workspace, settings):
                self.failed.emit(f"{unapplied}\n{message}")
            then()

        if self._is_free():
            # A trial gets an empty folder, because a run inherits from earlier results in its output folder.
            if not save:
                self._trials.append(
                    tempfile.TemporaryDirectory(prefix="cellclassify-", ignore_cleanup_errors=True)
                )
            trial = None if save else Path(self._trials[-1].name)
            self.start("Classifying", partial(reclassify_workspace, workspace, settings, trial), arrive)

    def compare(self, conditions: Mapping[str, tuple[str, str]] | None, control: str | None) -> None:
        """Save, and compare the conditions. Each source has its (condition, replicate); None keeps them."""

        def arrive(done: Workspace) -> None:
            self.settings.set(conditions=None, control=done.reviewed.saved.record.settings.control)
            self._adopt(done, f"Saved in {done.reviewed.saved.folder}")

        if self.current.reviewed.is_unsaved or self.current.reviewed.shown.record.classes is None:
            self.reclassify(save=True, then=partial(self.compare, conditions, control))
        else:
            self.start("Comparing", partial(compare_workspace, self.current, conditions, control), arrive)

    @property
    def current(self) -> Workspace:
        """The workspace, for actions that are offered only while there is one."""
        assert self.workspace is not None
        return self.workspace

    def _is_free(self) -> bool:
        """Whether new work or an edit may start. If not, the user is told to wait."""
        if self.worker.is_busy and not self._is_unasked:
            self.failed.emit(_BUSY)
            self.selection_changed.emit()  # This makes the calling widget show the current selection again.
            return False
        return True

    def start(self, task: str, work: Callable[[Progress], T], then: Callable[[T], None]) -> None:
        """Run `work` off the GUI thread, unless other work is running. `then` gets its result."""
        if self._is_free():
            self._is_unasked = False
            self.said.emit("")
            self.worker.start(task, work, then)

    def _open_anew(self, make: Callable[[Settings], Workspace]) -> None:
        """Close the current workspace, and open the one that `make` returns.

        A results folder brings its settings, and these must not carry over to unrelated videos. A frame rate
        or a pixel size that was typed for the previous input is cleared too.
        """
        typed = Settings() if self._settings_are_inherited else replace(self.settings.valid, control=None)
        settings = replace(typed, fps=None, pixel_size=None) if self._was_open else typed

        def arrive(workspace: Workspace) -> None:
            recorded = workspace.review and workspace.review.settings
            self.settings.load(recorded or settings)
            self._was_open, self._settings_are_inherited = True, recorded is not None
            self.typed_out = ""
            self.runs_everything = workspace.path is not None  # Layers are often channels of one video.
            self._arrive(
                workspace, _EMPTIED if settings != typed and not (recorded or workspace.problem) else ""
            )

        if self._is_free() and self.may_leave(partial(self._open_anew, make)):
            self.start("Opening", lambda _: make(settings), arrive)

    def _arrive(self, workspace: Workspace, message: str = "") -> None:
        """Show new tracks or footage. The selection is cleared, since its ids would now mean other cells."""
        self.selection, self._opened_with = (), self._reading_settings()
        self._adopt(workspace, message, is_new=True)
        if (overlay := self.canvas.overlay) and self.canvas.frame == 0:
            self.canvas.frame = int(overlay.paths["video_frame"].median())  # at 0 there are no trails yet

    def _adopt(self, workspace: Workspace | None, message: str = "", is_new: bool = False) -> None:
        """The one place where the workspace changes. The canvas and all widgets follow."""
        self.workspace, review = workspace, workspace and workspace.review
        self.selection = tuple(cell for cell in self.selection if review and review.row_of(cell) is not None)
        for trial in [one for one in self._trials if not review or Path(one.name) != review.shown.folder]:
            self._trials.remove(trial)
            trial.cleanup()
        self.canvas.show(workspace)
        if is_new:
            self.arrived.emit()
        self.changed.emit()
        self.select(self.selection, jump=False)
        if workspace and workspace.problem and not message:
            self.failed.emit(str(workspace.problem))
        else:
            self.said.emit(message)

    def _follow_layers(self) -> None:
        """Open a layer if nothing is open, and follow any changes to the layers that are open."""
        old = self.workspace
        if self.worker.is_busy:
            self.layers.notice()
        elif old is None:
            if (layer := self.layers.likeliest()) is not None:
                self.open_layer(layer)
                self._is_unasked = True
        elif not (new := self.layers.retake(old)).sources:
            self._adopt(None, is_new=True)
            self.layers.notice()
        elif old.source not in new.sources:  # the results and corrections of the other layers must stay
            layer = old.given[old.source].handle.layer  # It has been renamed or deleted.
            self.show(
                next((name for name, one in new.given.items() if one.handle.layer is layer), new.sources[0])
            )
        elif new.given.get(old.source) is not old.given.get(old.source):
            self.show(old.source)
        elif new.given != old.given or self.canvas.has_moved_ground():
            self._adopt(new)

    def _reading_settings(self) -> dict[str, Any]:
        """The settings that decide how a video is opened, such as its channel."""
        return values_of(self.settings.valid, VideoSettings)

    def _notice_typing(self) -> None:
        """Reopen the video once the user has stopped typing a setting that it depends on."""
        if self._reading_settings() != self._opened_with:
            self._typing.start()

    def _reopen(self) -> None:
        """Reopen the video with the typed settings. A video with results stays as it was tracked."""
        is_outdated = self._reading_settings() != self._opened_with
        if self.worker.is_busy:
            self._notice_typing()
        elif is_outdated and self.workspace and not self.workspace.has_tracks:
            self.show(self.workspace.source)

    def _follow_mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        """napari's callback for a press on the picture."""
        yield from self.pointer.follow(event)

    def _pick(self, track_id: int | None, adds: bool) -> None:
        """A click selects its cell alone. With Shift or Ctrl, it adds the cell or takes it away."""
        cells = list(self.selection) if adds else []
        if track_id is not None:
            picked = Cell(self.current.source, track_id)
            cells = [cell for cell in cells if cell != picked] if picked in cells else [*cells, picked]
        self.select(cells, jump=False)

    def _learn_from(self, point: complex) -> None:
        """Set the cell size and the polarity to those of the cell at this point."""

        def arrive(values: dict[str, Any]) -> None:
            self.settings.set(**values)
            self.said.emit("Size and polarity are now that cell's. To take that back, empty the fields.")

        if footage := self.current.footage:
            work = partial(settings_like, footage, self.settings.valid, self.canvas.frame, point)
            self.start("Looking at that cell", lambda _: work(), arrive)
