"""The state of one viewer, and everything that the user can do to it. It outlives a closed panel."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from qtpy.QtCore import QObject, QTimer, Signal

from cellclassify import InputError, NameClasses, Settings
from cellclassify.viewing import Cell, Edit, Progress, Review, Workspace, opening_settings
from napari_plugin.canvas import Canvas
from napari_plugin.pointer import Pointer
from napari_plugin.preview import LivePreview
from napari_plugin.settings_model import SettingsModel
from napari_plugin.worker import Worker

T = TypeVar("T")

TYPING_MS = 600  # the pause after which a new frame rate or channel reopens the video


class Session(QObject):
    changed = Signal()  # the workspace
    arrived = Signal()  # something was opened or tracked
    selection_changed = Signal()
    said = Signal(str)
    failed = Signal(str)

    _of_viewer: ClassVar[weakref.WeakValueDictionary[int, "Session"]] = weakref.WeakValueDictionary()

    @classmethod
    def of(cls, viewer: Any) -> "Session":
        viewer = getattr(viewer, "__wrapped__", viewer)  # napari's proxy is too slow to use on every frame
        return cls._of_viewer.get(id(viewer)) or cls._of_viewer.setdefault(id(viewer), cls(viewer))

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.workspace: Workspace | None = None
        self.selected: Cell | None = None
        self.may_discard: Callable[[str], bool] = lambda question: True
        self.settings = SettingsModel(self)
        self.canvas = Canvas(viewer)
        self.pointer = Pointer(self.canvas, self)
        self.preview = LivePreview(self.canvas, self.settings, self)
        self.worker = Worker(self)
        self._settings_are_inherited = False
        self._opened_with = self._reading_settings()
        self._typing = QTimer(self, interval=TYPING_MS, singleShot=True)

        self._typing.timeout.connect(self._reopen)
        self.settings.changed.connect(self._notice_typing)
        self.worker.failed.connect(self.failed)
        self.worker.cancelled.connect(self._say_cancelled)
        self.pointer.picked.connect(self._pick)
        viewer.mouse_drag_callbacks.append(self._follow_mouse)  # which also keeps the session alive

    @property
    def review(self) -> Review | None:
        return self.workspace.review if self.workspace else None

    @property
    def is_busy(self) -> bool:
        """Whether anything is still to come of what the user has done."""
        return self.worker.is_busy or self.preview.is_busy or self._typing.isActive()

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn an InputError into a message."""
        try:
            yield
        except InputError as error:
            self.failed.emit(str(error))

    def may_leave(self) -> bool:
        is_unsaved = self.review is not None and self.review.is_unsaved
        return not is_unsaved or self.may_discard("Your corrections have not been saved. Discard them?")

    def open(self, path: Path) -> None:
        """A video, a folder of videos or a results folder."""
        # A results folder brings its own settings, which must not pass on to unrelated videos.
        settings = Settings() if self._settings_are_inherited else self.settings.valid

        def arrive(workspace: Workspace) -> None:
            recorded = workspace.review and workspace.review.settings
            self.settings.load(recorded or settings)
            self._settings_are_inherited = recorded is not None
            self._arrive(workspace)

        if self.worker.is_busy or self.may_leave():
            self._start("Opening", lambda _: Workspace.at(path).showing(None, settings), arrive)

    def show(self, source: str, then: Callable[[], None] = lambda: None) -> None:
        """Bring another of the workspace's sources into view."""
        workspace, settings = self._current, self.settings.valid

        def arrive(shown: Workspace) -> None:
            self._opened_with = self._reading_settings()
            self._adopt(shown)
            then()

        self._start("Opening", lambda _: workspace.showing(source, settings), arrive)

    def locate(self, place: Path) -> None:
        workspace, settings = self._current, self.settings.valid
        self._start("Opening", lambda _: workspace.relocating(place, settings), self._adopt)

    def select(self, cell: Cell | None, jump: bool = True) -> None:
        if cell and cell.source != self._current.source:
            self.show(cell.source, then=lambda: self.select(cell))
            return
        self.selected = cell
        self.canvas.select(cell.track_id if cell else None)
        if cell and jump:
            self.canvas.jump_to(cell.track_id)
        self.selection_changed.emit()

    def run(self, everything: bool, out: Path) -> None:
        """Track and classify the video in view, or all that is open."""
        workspace, settings = self._current, self.settings.checked()

        def arrive(done: Workspace) -> None:
            assert done.review is not None
            record = done.review.saved.record
            self._arrive(
                done, f"Done{', with warnings' if record.warnings else ''}. The results are in {out}"
            )
            if record.failures:
                first = record.failures[0].message
                self.failed.emit(f"Not all went well: see “Warnings”. The rest is in {out}\n{first}")

        if self.may_leave():
            self._start("Starting", partial(workspace.running, everything, out, settings), arrive)

    def edit(self, edit: Edit) -> None:
        assert self.review is not None
        self._adopt(replace(self._current, review=self.review.adding(edit)))

    def undo(self) -> None:
        assert self.review is not None
        last = self.review.edits[-1]
        if not isinstance(last, NameClasses) and last.source != self._current.source:
            self.show(last.source, then=self.undo)
            return
        self._adopt(replace(self._current, review=self.review.undoing()))
        if not isinstance(last, NameClasses):
            self.select(Cell(last.source, last.track_id))

    def reclassify(self, save: bool) -> None:
        """Classify the edited tracks. Unless `save` is set, the user's folder stays as it is."""
        workspace, review = self._current, self.review
        assert review is not None
        work = partial(workspace.reclassifying, self.settings.checked(), None if save else self._scratch)
        message = f"Saved in {review.saved.folder}" if save else "Classified again, but not saved yet."
        self._start("Classifying", work, lambda done: self._adopt(done, message))

    def export_movie(self, target: Path) -> None:
        work = partial(self._current.write_movie, target)
        self._start("Drawing the movie", work, lambda _: self.said.emit(f"The movie is in {target}"))

    @property
    def _current(self) -> Workspace:
        assert self.workspace is not None
        return self.workspace

    @cached_property
    def _scratch(self) -> Path:
        folder = tempfile.mkdtemp(prefix="cellclassify-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def _start(self, task: str, work: Callable[[Progress], T], then: Callable[[T], None]) -> None:
        if self.worker.is_busy:
            self.failed.emit("Something is still running. Wait for it, or press “Cancel”.")
            self.selection_changed.emit()  # whichever widget asked must go back to what is selected
        else:
            self.said.emit("")
            self.worker.start(task, work, then)

    def _arrive(self, workspace: Workspace, message: str = "") -> None:
        self.selected, self._opened_with = None, self._reading_settings()
        self._adopt(workspace, message, is_new=True)
        if (overlay := self.canvas.overlay) and self.canvas.frame == 0:
            self.canvas.frame = int(overlay.paths["video_frame"].median())  # at 0 there are no trails yet

    def _adopt(self, workspace: Workspace, message: str = "", is_new: bool = False) -> None:
        self.workspace, cell = workspace, self.selected
        self.canvas.show(workspace)
        if is_new:
            self.arrived.emit()
        self.changed.emit()
        is_there = (
            cell and cell.source == workspace.source and self.review and self.review.row_of(cell) is not None
        )
        self.select(cell if is_there else None, jump=False)
        if workspace.problem and not message:
            self.failed.emit(str(workspace.problem))
        else:
            self.said.emit(message)

    def _reading_settings(self) -> dict[str, Any]:
        return opening_settings(self.settings.valid)

    def _notice_typing(self) -> None:
        if self._reading_settings() != self._opened_with:
            self._typing.start()

    def _reopen(self) -> None:
        if self.worker.is_busy:
            self._notice_typing()
        elif (
            self.workspace and not self.workspace.has_tracks and self._reading_settings() != self._opened_with
        ):
            self.show(self.workspace.source)

    def _follow_mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        yield from self.pointer.follow(event)

    def _pick(self, track_id: int | None) -> None:
        self.select(None if track_id is None else Cell(self._current.source, track_id), jump=False)

    def _say_cancelled(self) -> None:
        self.said.emit("Cancelled. Earlier results are unchanged.")
