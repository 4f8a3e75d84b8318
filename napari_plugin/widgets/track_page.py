"""The first page: tune what counts as a cell by the outlines on the picture, and start a run."""

from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QFormLayout, QLineEdit, QPushButton, QRadioButton, QWidget

from cellclassify import InputError, Settings
from cellclassify.viewer import Workspace
from cellclassify.viewer.actions import count_displaced, suggest_out
from cellclassify.viewer.panels import SETTINGS
from napari_plugin import SAMPLE
from napari_plugin.pointer import Tool
from napari_plugin.segments import region_between
from napari_plugin.session import Session
from napari_plugin.widgets.common import HIGHLIGHT, TextBox, allow, button, column, confirm, plain_label, row
from napari_plugin.widgets.settings_page import FIRST_PAGE, add_fields

WELCOME = (
    "Drop a video, a folder of videos or a results folder on this window, or try the sample. Image, "
    "Labels and Tracks layers can be used as they are, whatever made them."
)
_HOW = {"example": "Click the middle of a typical cell.", "region": "Drag a rectangle on the picture."}
_OF_IMAGES = ("polarity", "threshold")  # masks need neither
_OF_TRACKS = ("fps", "pixel_size")  # tracks need nothing else


class TrackPage(QWidget):
    """The page for tracking. It shows only the settings that apply to the source in view."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.about, self.found, self.check = TextBox(4), TextBox(2), TextBox(2)
        form = QFormLayout()
        self.fields = add_fields(form, (SETTINGS[name] for name in FIRST_PAGE), session)
        self.fields["region"].input.setPlaceholderText("whole picture")
        self.fields["frames"].input.setPlaceholderText("all")
        about = "If the outlines miss your cells: press this and click one, to find those that look like it."
        self._tools: dict[Tool, QPushButton] = {
            "example": button(session, "Point at a cell", about, partial(self._toggle, "example")),
            "region": button(session, "Draw", _HOW["region"], partial(self._toggle, "region")),
        }
        for tool in self._tools.values():
            tool.setCheckable(True)
        self._helpers = [
            *self._tools.values(),
            button(session, "From here", "Start at the frame in view.", lambda: self._limit(start=True)),
            button(session, "To here", "End with the frame in view.", lambda: self._limit(start=False)),
        ]
        for name, helper in zip(("cell_size", "region", "frames", "frames"), self._helpers, strict=True):
            self.fields[name].layout().addWidget(helper)
        self.runner = Runner(session)
        self.setLayout(column(self.about, form, self.found, self.runner, self.check, None))
        self.layout().setContentsMargins(4, 4, 4, 2)

        session.changed.connect(self._refresh)
        session.settings.changed.connect(self._describe_source)
        session.preview.described.connect(self.found.say)
        session.pointer.dragged.connect(self._set_region)
        session.pointer.tool_changed.connect(self._show_tool)
        self._refresh()

    def _refresh(self) -> None:
        """Describe the source in view, and show the fields that bear on it."""
        workspace = self._session.workspace
        for helper in self._helpers:
            allow(helper, "" if workspace and workspace.video else "There is no video in view.")
        self._describe_source()
        is_tracks = workspace is not None and workspace.source not in workspace.videos
        held = workspace.given.get(workspace.source) if workspace else None
        is_masks = held is not None and held.kind == "masks"
        for name, field in self.fields.items():
            is_needed = name in _OF_TRACKS if is_tracks else not (is_masks and name in _OF_IMAGES)
            for widget in (field, field.title):
                widget.setVisible(is_needed)
        self._tools["example"].setVisible(not is_masks)
        review = workspace.review if workspace and workspace.has_tracks else None
        check, poor = review.self_check(workspace.source) if workspace and review else ("", [])
        self.check.say(" ".join([*poor, check and f"In the last run: {check}"]), is_alarming=bool(poor))

    def _describe_source(self) -> None:
        """Say what the next run would take for the calibration. An empty field shows the source's own."""
        workspace = self._session.workspace
        self.about.say(_describe(workspace, self._session.settings.valid) if workspace else WELCOME)
        for name in _OF_TRACKS:
            known = getattr(workspace.untyped, name) if workspace else None
            self.fields[name].input.setPlaceholderText(f"{known:.6g}" if known else "unknown")

    def _shape(self) -> tuple[int, int, int]:
        """The frames, rows and columns of the video in view."""
        assert self._session.current.video is not None
        return self._session.current.video.shape

    def _toggle(self, tool: Tool) -> None:
        """Take up a tool and say how to use it, or put it down."""
        is_on = self._tools[tool].isChecked()
        self._session.pointer.take_up(tool if is_on else "select")
        self._session.said.emit(_HOW[tool] if is_on else "")

    def _show_tool(self) -> None:
        """Check only the button of the active tool, so that each button is released after one use."""
        for tool, made in self._tools.items():
            made.setChecked(tool == self._session.pointer.tool)

    def _set_region(self, one: complex, other: complex) -> None:
        """Set the region from two corners of a drag on the picture."""
        self._session.settings.set(region=region_between(one, other, self._shape()))
        self._session.said.emit("")

    def _limit(self, start: bool) -> None:
        """Start or end with the frame in view. The other end stays, unless nothing would be left."""
        count, here = self._shape()[0], self._session.canvas.frame
        first, stop = self._session.settings.valid.frames or (0, count)
        frames = (here, stop if stop > here else count) if start else (first if first < here else 0, here + 1)
        self._session.settings.set(frames=frames)


def _describe(workspace: Workspace, settings: Settings) -> str:
    """The size and the calibration of the source in view, and what is missing."""
    held, known = workspace.given.get(workspace.source), workspace.calibration_with(settings)
    if workspace.video:
        frames, height, width = workspace.video.shape
        what = f"{frames:,} {'masks' if held and held.kind == 'masks' else 'frames'} of {width} × {height} px"
    elif held and held.kind == "tracks":
        what = f"{held.data['track_id'].nunique():,} tracks with {len(held.data):,} points"
    elif workspace.source in workspace.videos:
        return "There is no video in view."
    elif workspace.has_tracks:
        what = "A table of tracks"
    else:
        return "A table of tracks. If it does not hold their frame rate or pixel size, type them below."
    origin = "layer" if held else "file"
    lines = [what]
    if known.fps:
        lines.append(f"{known.fps:.6g} frames a second, from {known.fps_source}")
    else:
        lines.append(f"The {origin} has no frame rate: type it below.")
    if known.pixel_size:
        lines.append(f"{known.pixel_size:.4g} µm a pixel, from {known.pixel_size_source}")
    elif workspace.is_in_pixels:
        lines.append(f"The {origin} has no pixel size: type it below, or lengths are in pixels.")
    if held and held.remark:
        lines.append(held.remark)
    return "\n".join(lines)


class Runner(QWidget):
    """The button that tracks and classifies. While it is disabled, the line beneath it says why."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._suggested = Path()
        self.one = QRadioButton("The one in view", checked=not session.runs_everything)
        self.all = QRadioButton(checked=session.runs_everything)
        self.out, self.why_not = QLineEdit(), TextBox(2)
        self._start = button(session, "Track and classify", "Just as `cellclassify run` does.", self._run)
        self._start.setStyleSheet(HIGHLIGHT)
        self._start.setMinimumHeight(32)
        browse = button(session, "Browse…", "Choose the folder for the results.", self._browse)
        place = row(plain_label("Results in", wrap=False), self.out, browse)
        self.setLayout(column(row(self.all, self.one, None), place, self._start, self.why_not))
        self.out.textChanged.connect(self._keep_out)
        for choice in (self.all, self.one):
            choice.clicked.connect(self._keep_choice)
        session.changed.connect(self._suggest)
        for signal in (session.worker.busy_changed, session.settings.changed, session.layers.changed):
            signal.connect(self._refresh)
        self._suggest()

    def _suggest(self) -> None:
        """Offer what can be run, and a folder for its results unless the user has typed one."""
        session, workspace = self._session, self._session.workspace
        count = len(workspace.runnable) if workspace else 0
        (self.all if session.runs_everything else self.one).setChecked(True)
        for choice in (self.one, self.all):
            choice.setVisible(count > 1)
        if workspace:
            noun = "layers" if workspace.path is None else "videos" if workspace.videos else "tables"
            self.all.setText(f"All {count} {noun}")
            self._suggested = suggest_out(workspace, self._everything)
            # The sample lies among the installed code, where results do not belong.
            if workspace.path == SAMPLE:
                self._suggested = Path.home() / self._suggested.name
            self.out.setText(session.typed_out or str(self._suggested))
        has_only_tracks = workspace and not workspace.videos
        self._start.setText("Classify these tracks" if has_only_tracks else "Track and classify")
        self._refresh()

    def _refresh(self) -> None:
        """Enable the button, or say why not."""
        why = self._obstacle()
        self.why_not.say(why)
        allow(self._start, why or self._session.why_wait)

    def _obstacle(self) -> str:
        """What the user must do before a run can start; empty if nothing."""
        session, workspace = self._session, self._session.workspace
        if workspace is None:
            reasons = [why for _, why in session.layers.listed() if why]
            return next(iter(reasons), "Open a video first, or add an Image, Labels or Tracks layer.")
        if not workspace.runnable:
            return "For another frame rate or pixel size, open the tables again. Else press “Re-classify”."
        if session.settings.problem:
            return session.settings.problem
        is_alone = len(workspace.runnable) == 1 or not self._everything
        needs_rate = workspace.source in workspace.given or workspace.video is not None
        if is_alone and needs_rate and not workspace.calibration_with(session.settings.valid).fps:
            return "The frame rate is unknown. Type it above."
        return ""

    @property
    def _everything(self) -> bool:
        """Whether all sources are run, as they are when there is only one."""
        return self._session.runs_everything or self.all.isHidden()

    def _keep_out(self, text: str) -> None:
        """Store a typed folder in the session, so that it outlives the panel."""
        self._session.typed_out = "" if text == str(self._suggested) else text

    def _keep_choice(self) -> None:
        """Store whether one source or all are run, and update the suggested folder, which depends on that."""
        self._session.runs_everything = self.all.isChecked()
        self._suggest()

    def _browse(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Folder for the results", self.out.text()):
            self.out.setText(name)

    def _run(self) -> None:
        """Start, after a question if the results of other sources would be removed."""
        workspace, text = self._session.current, self.out.text().strip()
        if not text:
            raise InputError("The results have nowhere to go. Choose a folder for them.")
        out = self._suggested.parent / Path(text).expanduser()
        lost = count_displaced(workspace, self._everything, out)
        question = f"{out} holds results for other videos or tables ({lost}), which would be removed. Go on?"
        if not lost or confirm(self, question):
            self._session.run(self._everything, out)
