"""The first page: tune what counts as a cell, by the outlines on the picture."""

from qtpy.QtWidgets import QFormLayout, QWidget

from cellclassify.viewing import SETTINGS, Workspace
from napari_plugin.outlines import region_between
from napari_plugin.session import Session
from napari_plugin.widgets.common import button, column, plain_label, without_flags
from napari_plugin.widgets.runner import Runner
from napari_plugin.widgets.settings_page import FIRST_PAGE, add_fields

WELCOME = "Drop a video, a folder of videos or a results folder on this window, or try the sample."


class TrackPage(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.about, self.found = plain_label(WELCOME), plain_label()
        self.found.setMinimumHeight(3 * self.fontMetrics().lineSpacing())
        form = QFormLayout()
        self.fields = add_fields(form, (SETTINGS[name] for name in FIRST_PAGE), session)
        self.fields["region"].input.setPlaceholderText("whole picture")
        self.fields["frames"].input.setPlaceholderText("all")
        self._draw = button(session, "Draw", "Then drag a rectangle on the picture.", self._toggle_drawing)
        self._draw.setCheckable(True)
        self._limits = [
            self._draw,
            button(session, "From here", "Start at the frame in view.", lambda: self._limit(start=True)),
            button(session, "To here", "End with the frame in view.", lambda: self._limit(start=False)),
        ]
        for name, helper in zip(("region", "frames", "frames"), self._limits, strict=True):
            self.fields[name].layout().addWidget(helper)
        self.runner = Runner(session)
        self.setLayout(column(self.about, form, self.found, self.runner, None))
        self.layout().setContentsMargins(4, 6, 4, 4)
        self.layout().setSpacing(8)

        session.changed.connect(self._refresh)
        session.preview.described.connect(self._describe)
        session.pointer.dragged.connect(self._set_region)
        session.pointer.drawing_changed.connect(self._draw.setChecked)
        self._refresh()

    def _refresh(self) -> None:
        workspace = self._session.workspace
        for helper in self._limits:
            helper.setEnabled(bool(workspace and workspace.video))
        if workspace:
            self.about.setText(without_flags(_describe_video(workspace)))

    def _describe(self, text: str) -> None:
        self.found.setText(without_flags(text))

    def _shape(self) -> tuple[int, int, int]:
        assert self._session.workspace is not None and self._session.workspace.video is not None
        return self._session.workspace.video.shape

    def _toggle_drawing(self) -> None:
        self._session.pointer.set_drawing(self._draw.isChecked())
        self._session.said.emit("Drag a rectangle on the picture." * self._draw.isChecked())

    def _set_region(self, one: complex, other: complex) -> None:
        self._session.settings.set(region=region_between(one, other, self._shape()))
        self._session.said.emit("")

    def _limit(self, start: bool) -> None:
        count, here = self._shape()[0], self._session.canvas.frame
        first, stop = self._session.settings.valid.frames or (0, count)
        frames = (here, stop if stop > here else count) if start else (first if first < here else 0, here + 1)
        self._session.settings.set(frames=frames)


def _describe_video(workspace: Workspace) -> str:
    if workspace.video is None:
        return "There is no video in view."
    (frames, height, width), known = workspace.video.shape, workspace.calibration
    return "\n".join(
        [
            f"{frames:,} frames of {width} × {height} px",
            f"{known.fps:.6g} frames a second, from {known.fps_source}"
            if known.fps
            else "The file has no frame rate: type it below.",
            f"{known.pixel_size:.4g} µm a pixel, from {known.pixel_size_source}"
            if known.pixel_size
            else "The file has no pixel size: type it below, or lengths are in pixels.",
        ]
    )
