"""The first page: tune what counts as a cell, by the outlines on the picture."""

from functools import partial

from qtpy.QtWidgets import QFormLayout, QPushButton, QWidget

from cellclassify import Settings
from cellclassify.viewer import SETTINGS, Workspace
from napari_plugin.outlines import region_between
from napari_plugin.pointer import Tool
from napari_plugin.session import Session
from napari_plugin.widgets.common import allow, button, column
from napari_plugin.widgets.runner import Runner
from napari_plugin.widgets.settings_page import FIRST_PAGE, add_fields
from napari_plugin.widgets.text_box import TextBox

WELCOME = (
    "Drop a video, a folder of videos or a results folder on this window, or try the sample. Image, "
    "Labels and Tracks layers can be used as they are, whatever made them."
)
_HOW = {"example": "Click the middle of a typical cell.", "region": "Drag a rectangle on the picture."}
_OF_IMAGES = ("polarity", "threshold")  # masks need neither
_OF_TRACKS = ("fps", "pixel_size")  # tracks need nothing else


class TrackPage(QWidget):
    """It shows only the settings that bear on the source in view."""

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
            "region": button(
                session, "Draw", "Then drag a rectangle on the picture.", partial(self._toggle, "region")
            ),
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
        self.check.say(
            " ".join([*poor, f"Last run: {check[0].lower()}{check[1:]}" if check else ""]),
            is_alarming=bool(poor),
        )

    def _describe_source(self) -> None:
        """Say what the next run would take for the calibration. An empty field shows the source's own."""
        workspace = self._session.workspace
        self.about.say(_describe(workspace, self._session.settings.valid) if workspace else WELCOME)
        for name in _OF_TRACKS:
            known = getattr(workspace.untyped, name) if workspace else None
            self.fields[name].input.setPlaceholderText(f"{known:.6g}" if known else "unknown")

    def _shape(self) -> tuple[int, int, int]:
        """The frames, rows and columns of the video in view."""
        assert self._session.workspace is not None and self._session.workspace.video is not None
        return self._session.workspace.video.shape

    def _toggle(self, tool: Tool) -> None:
        """Take up a tool and say how to use it, or put it down."""
        is_on = self._tools[tool].isChecked()
        self._session.pointer.take_up(tool if is_on else "select")
        self._session.said.emit(_HOW[tool] if is_on else "")

    def _show_tool(self) -> None:
        """A tool lasts for one use, so its button must come up by itself."""
        for tool, made in self._tools.items():
            made.setChecked(tool == self._session.pointer.tool)

    def _set_region(self, one: complex, other: complex) -> None:
        """From two corners of a drag on the picture."""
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
