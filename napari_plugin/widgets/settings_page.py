"""The settings that are not on the first page, and their file."""

from collections.abc import Iterable
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QFormLayout, QScrollArea, QWidget

from cellclassify import Settings
from cellclassify.viewer import SECTIONS, Setting
from napari_plugin.session import Session
from napari_plugin.widgets.common import ask_for_file, button, column, plain_label, row
from napari_plugin.widgets.fields import Field

FIRST_PAGE = ("fps", "pixel_size", "cell_size", "polarity", "threshold", "region", "frames")


def add_fields(form: QFormLayout, settings: Iterable[Setting], session: Session) -> dict[str, Field]:
    """A row for each of these settings."""
    form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    form.setVerticalSpacing(4)
    fields = {setting.name: Field(setting, session.settings) for setting in settings}
    for field in fields.values():
        form.addRow(field.title, field)
    return fields


class SettingsPage(QWidget):
    """A field for each, under the title of its stage."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.fields: dict[str, Field] = {}
        content = QWidget()
        form = QFormLayout(content)
        for title, declared in SECTIONS.items():
            heading = plain_label(title)
            heading.setStyleSheet("font-weight: bold; padding-top: 6px")
            form.addRow(heading)
            rest = (setting for setting in declared if setting.name not in FIRST_PAGE)
            self.fields |= add_fields(form, rest, session)
        scroller = QScrollArea(widgetResizable=True)
        scroller.setWidget(content)
        buttons = row(
            button(session, "Load settings…", "Read all settings from a file.", self._load),
            button(
                session, "Save settings…", "For next time, or for `cellclassify run --config`.", self._save
            ),
            button(session, "Reset", "Back to the defaults.", lambda: session.settings.load(Settings())),
        )
        self.setLayout(column(scroller, buttons))

    def _load(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Load settings", "", "Settings (*.toml)")[0]:
            self._session.settings.load(Settings.load(name))
            self._session.said.emit(f"Loaded {name}")

    def _save(self) -> None:
        settings = self._session.settings.checked()
        if path := ask_for_file(self, "Save settings", Path("settings.toml"), "Settings"):
            settings.save(path)
            self._session.said.emit(f"Saved. Use it with: cellclassify run VIDEOS -o OUT --config {path}")
