"""The first page: adjusting cell detection with a live preview, and starting a run."""

from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QCheckBox, QFileDialog, QFormLayout, QLineEdit, QWidget

from cellclassify import InputError, Settings
from cellclassify.viewer.actions import count_displaced, suggest_out
from cellclassify.viewer.inputs import Footage
from cellclassify.viewer.outlines import Outline, Outliner, outline_region, region_between, settings_like
from cellclassify.viewer.panels import describe_source, describe_tracking
from napari_plugin import SAMPLE
from napari_plugin.session import Session
from napari_plugin.user_layers import kind_of, obstacle
from napari_plugin.widgets.common import SETTINGS, Action, Button, TextBox, ask, column, plain_label, row
from napari_plugin.widgets.settings_page import FIRST_PAGE, add_fields
from napari_plugin.worker import Job, Worker

_WELCOME = (
    "Drop a video, a folder of videos or a results folder on this window, or try the sample. Image, "
    "Labels and Tracks layers from other plugins can be used too."
)
_ONLY_FOR_IMAGES = ("polarity", "threshold")  # Masks need neither of these.
_CALIBRATION = ("fps", "pixel_size")  # Tracks need only these.
_PREVIEW_MS = 40  # New outlines are asked for at most this often, so that a slider stays smooth.


class TrackPage(QWidget):
    """The page for tracking. It shows only the settings that apply to the source in view."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.about, self.check = TextBox(4), TextBox(2)
        self.found, self.runner = Preview(session), Runner(session)
        form = QFormLayout()
        self.fields = add_fields(form, (SETTINGS[name] for name in FIRST_PAGE), session)
        self.fields["region"].input.native.setPlaceholderText("whole picture")
        self.fields["frames"].input.native.setPlaceholderText("all")

        def add(field: str, text: str, about: str, action: Action) -> Button:
            button = Button(session, text, about, action, self._why_no_video)
            self.fields[field].layout().addWidget(button)
            return button

        add("frames", "From here", "Start at the frame in view.", partial(self._limit, start=True))
        add("frames", "To here", "End with the frame in view.", partial(self._limit, start=False))
        # While one of these two tools is checked, it gets the next click or drag on the picture.
        about = "If the outlines miss your cells, press this and click a cell. Similar cells are then found."
        self._point = add("cell_size", "Point at a cell", about, lambda: self._activate_tool(self._point))
        self._draw = add(
            "region", "Draw", "Draw the region to track.", lambda: self._activate_tool(self._draw)
        )
        self._point.setCheckable(True)
        self._draw.setCheckable(True)
        self.setLayout(column(self.about, form, self.found, self.runner, self.check, None, margin=4))

        session.changed.connect(self._refresh)
        session.canvas.clicked.connect(self._match_cell_at)
        session.canvas.dragged.connect(self._set_region)
        session.canvas.released.connect(lambda: self._draw.setChecked(False))
        self._draw.toggled.connect(self._lock_camera)

    def hideEvent(self, event: Any) -> None:
        self._deactivate_tools()

    def _refresh(self) -> None:
        """Describe the source in view, and show the fields that bear on it."""
        workspace, settings = self._session.workspace, self._session.settings
        self.about.say(describe_source(workspace, settings) if workspace.source else _WELCOME)
        self.check.say(*describe_tracking(workspace))
        for name in _CALIBRATION:  # An empty field shows the source's own value.
            stated = getattr(workspace.stated, name)
            self.fields[name].input.native.setPlaceholderText(f"{stated:.6g}" if stated else "unknown")
        is_tracks = workspace.source not in ("", *workspace.videos)
        is_masks = workspace.layer is not None and workspace.layer.kind == "masks"
        for name, field in self.fields.items():
            is_needed = name in _CALIBRATION if is_tracks else not (is_masks and name in _ONLY_FOR_IMAGES)
            field.setVisible(is_needed)
            field.title.setVisible(is_needed)
        self._point.setVisible(not is_masks)

    def _why_no_video(self) -> str:
        return "" if self._session.workspace.video else "There is no video in view."

    def _activate_tool(self, tool: Button) -> None:
        """Give the mouse to a tool that has just been checked, and say how to use it."""
        viewer, is_on = self._session.viewer, tool.isChecked()
        self._deactivate_tools()
        tool.setChecked(is_on)
        if is_on and self._session.canvas.is_editing:  # Otherwise napari's brush would paint at the click.
            viewer.layers.selection.active.mode = "pan_zoom"
        how = "Drag a rectangle on the picture." if tool is self._draw else "Click a typical cell's middle."
        self._session.say(how if is_on else "")

    def _deactivate_tools(self) -> None:
        self._point.setChecked(False)
        self._draw.setChecked(False)

    def _lock_camera(self, is_drawing: bool) -> None:
        """Stop napari from panning the view while the user drags out a region."""
        self._session.viewer.scene.camera.mouse_pan = not is_drawing

    def _match_cell_at(self, point: complex) -> None:
        """Set the cell size and the polarity to those of the cell at this point."""
        session = self._session

        def arrive(values: dict[str, Any]) -> None:
            session.change_settings(**values)
            session.say("Cell size and polarity now match that cell. To undo this, reset the two fields.")

        if self._point.isChecked() and (footage := session.workspace.footage):
            self._deactivate_tools()
            work = partial(settings_like, footage, session.settings, session.canvas.frame, point)
            session.start("Looking at that cell", lambda _: work(), arrive)

    def _set_region(self, one: complex, other: complex) -> None:
        """Set the region from two corners of a drag on the picture."""
        if self._draw.isChecked():
            self._session.change_settings(region=region_between(one, other, self._session.workspace.shape))
            self._session.say("")

    def _limit(self, start: bool) -> None:
        """Start or end the tracked range at this frame. If the range would be empty, reset its other end."""
        count, here = self._session.workspace.shape[0], self._session.canvas.frame
        first, stop = self._session.settings.frames or (0, count)
        frames = (here, stop if stop > here else count) if start else (first if first < here else 0, here + 1)
        self._session.change_settings(frames=frames)


class Preview(TextBox):
    """Outlines the cells that the current settings detect in the frame in view, and shows their count.

    If there are results, the outlines replace their marks on the video only while this box is shown. The
    outlines are computed on a thread of their own, so that a run does not delay them.
    """

    def __init__(self, session: Session) -> None:
        super().__init__(2)
        self._session, self._outliner, self.worker = session, Outliner(), Worker()
        self._view: tuple[Footage, int] | None = None  # This footage and frame are outlined.
        self._settings = Settings()
        self._outlines: list[Outline] = []
        self.delay = QTimer(self, interval=_PREVIEW_MS, singleShot=True)
        self.delay.timeout.connect(self._compute)
        session.changed.connect(self._follow)
        session.viewer.dims.events.point.connect(self._follow)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._follow()

    def hideEvent(self, event: Any) -> None:
        self._follow()

    def _follow(self) -> None:
        """If the view or the settings have changed, show the region at once and ask for new outlines."""
        session = self._session
        footage = session.workspace.footage if self.isVisible() or session.review is None else None
        view = (footage, session.canvas.frame) if footage else None
        if (view, session.settings) == (self._view, self._settings):
            return
        if footage != (self._view and self._view[0]):
            self.say("Looking for cells…" if footage else "")
        if view != self._view:
            self._outlines = []  # The outlines of another frame would mislead.
        self._view, self._settings = view, session.settings
        self._draw()
        if not self.delay.isActive():
            self.delay.start()

    def _draw(self) -> None:
        region = [outline_region(*self._settings.region)] if self._settings.region else []
        self._session.canvas.show_outlines([*self._outlines, *region] if self._view else None)

    def _compute(self) -> None:
        """Start outlining the frame in view. The result is dropped if the view has moved on by then."""
        if (view := self._view) is None:
            return
        footage, frame = view

        def show(found: tuple[list[Outline], str]) -> None:
            if view == self._view:
                self._outlines, summary = found
                self._draw()
                self.say(summary.removeprefix(f"{footage if isinstance(footage, Path) else footage.name}: "))

        work = partial(self._outliner.outline, footage, self._settings, frame)
        self.worker.start(Job("The preview", show, lambda why: show(([], why))), lambda _: work())


class Runner(QWidget):
    """The button that tracks and classifies. While it is disabled, the line beneath it says why."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._suggested = Path()
        self.all, self.out, self.why_not = QCheckBox(), QLineEdit(), TextBox(2)
        self._start = Button(
            session, "", "Run the whole analysis, as `cellclassify run` does.", self._run, self._obstacle
        )
        self._start.highlight()
        self._start.setMinimumHeight(32)
        browse = Button(session, "Browse…", "Choose the folder for the results.", self._browse)
        place = row(plain_label("Results in"), self.out, browse)
        self.setLayout(column(self.all, place, self._start, self.why_not))
        self.all.clicked.connect(self._suggest)
        session.opened.connect(self._start_afresh)
        session.workspace_changed.connect(self._suggest)
        session.changed.connect(self._explain)

    @property
    def _everything(self) -> bool:
        """Whether the run includes all sources. If there is only one source, this is always true."""
        return self.all.isChecked() or self.all.isHidden()

    def _start_afresh(self) -> None:
        """Forget the choices that were made for the previous input."""
        self.out.clear()
        # Layers are often channels of one video, so they are not run together unless the user says so.
        self.all.setChecked(self._session.workspace.path is not None)
        self._suggest()

    def _suggest(self) -> None:
        """Update the run controls, and suggest a results folder unless the user has typed one."""
        workspace, is_typed = self._session.workspace, self.out.text() not in ("", str(self._suggested))
        noun = "layers" if workspace.path is None else "videos" if workspace.videos else "tables"
        self.all.setText(f"All {len(workspace.runnable)} {noun}, and not only the one in view")
        self.all.setVisible(len(workspace.runnable) > 1)
        has_only_tracks = workspace.source and not workspace.videos
        self._start.setText("Classify these tracks" if has_only_tracks else "Track and classify")
        if workspace.source and not is_typed:
            self._suggested = suggest_out(workspace, self._everything)
            if workspace.path == SAMPLE:  # Keep the sample's results out of the installed package.
                self._suggested = Path.home() / self._suggested.name
            self.out.setText(str(self._suggested))
        self._start.refresh()
        self._explain()

    def _explain(self) -> None:
        self.why_not.say(self._obstacle())

    def _obstacle(self) -> str:
        """Say what the user must do before a run can start. The text is empty if a run can start now."""
        session, workspace = self._session, self._session.workspace
        if not workspace.source:
            reasons = (obstacle(layer) for layer in reversed(session.viewer.layers) if kind_of(layer))
            return next(filter(None, reasons), "Open a video first, or add an Image, Labels or Tracks layer.")
        if not workspace.runnable:
            return (
                "To change the calibration, open the tables again. For other settings, press “Re-classify”."
            )
        if session.typing_error:
            return session.typing_error
        is_alone = self.all.isHidden() or not self.all.isChecked()
        has_rate = session.settings.fps or workspace.stated.fps
        if is_alone and (workspace.layer or workspace.video) and not has_rate:
            return "The frame rate is unknown. Type it above."
        return ""

    def _browse(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Folder for the results", self.out.text()):
            self.out.setText(name)

    def _run(self) -> None:
        """Start the run. If it would remove the results of other sources from the folder, ask first."""
        if not (text := self.out.text().strip()):
            raise InputError("Choose a folder for the results.")
        out = self._suggested.parent / Path(text).expanduser()
        lost = count_displaced(self._session.workspace, self._everything, out)
        question = f"{out} holds results for other videos or tables ({lost}). Remove those results and go on?"
        if not lost or ask(self, question, "Cancel", "Yes") == "Yes":
            self._session.run(self._everything, out)
