"""The input fields for settings, and the page that holds all settings except those on the first page.

The fields are generated from the declarations in `cellclassify.settings`, as the command line's flags are.
"""

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FloatSlider, LineEdit
from qtpy.QtWidgets import QFileDialog, QFormLayout, QScrollArea, QWidget

from cellclassify import Settings
from cellclassify.settings import groups
from cellclassify.settings.declare import Setting, describe_settings
from napari_plugin.session import Session
from napari_plugin.widgets.common import ALARM, Button, ask_for_file, column, plain_label, row, tip, title_of

FIRST_PAGE = ("fps", "pixel_size", "cell_size", "polarity", "threshold", "region", "frames")
_SECTIONS = {
    "Video and tracking": (groups.VideoSettings, groups.TrackingSettings),
    "Motion": (groups.AnalysisSettings, groups.OrientationSettings),
    "Stimulus and sperm analysis": (groups.AssaySettings,),
    "Classes": (groups.ClassSettings,),
    "Track tables among the videos": (groups.TableSettings,),
    "Running": (groups.RunSettings, groups.ReportSettings),
}


class Field(QWidget):
    """The input for one setting. Each keystroke updates the session, so the user need not press Enter."""

    def __init__(self, setting: Setting, session: Session) -> None:
        super().__init__(toolTip=tip(f"{setting.help} On the command line: {setting.flag}"))
        self._setting, self._session = setting, session
        self.title, self.input = plain_label(), _make_input(setting)
        self.title.setToolTip(self.toolTip())
        self.setLayout(row(self.input.native))
        self.input.changed.connect(lambda: session.change_settings(**{setting.name: self._value}))
        session.changed.connect(self._refresh)

    @property
    def _value(self) -> Any:
        """What the input holds, in the form that `Settings` takes."""
        value = self.input.value
        if isinstance(value, str):
            return self._setting.parse(value)
        return round(value, 2) if isinstance(value, float) else value

    def _refresh(self) -> None:
        """Show the session's value, in a red frame if it is invalid. Text such as "5." is not reformatted."""
        session, setting, workspace = self._session, self._setting, self._session.workspace
        is_unread = workspace.source in ("", *workspace.tables)
        # Without a pixel size, a length that is typed here is in pixels.
        is_metric = session.settings.pixel_size or is_unread or workspace.pixel[1] == "um"
        unit = setting.unit if is_metric or setting.name == "pixel_size" else setting.unit.replace("µm", "px")
        self.title.setText(title_of(setting.name) + (unit and f" ({unit})"))
        is_wrong = session.typing_error.startswith(f"{setting.flag} ")
        if is_wrong != bool(self.styleSheet()):
            self.setStyleSheet(f"QLineEdit {{ border: 1px solid {ALARM} }}" if is_wrong else "")
        if (value := session.typed[setting.name]) != self._value:
            with self.input.changed.blocked():
                self.input.value = _as_text(setting, value) if isinstance(self.input.value, str) else value


def _make_input(setting: Setting) -> Any:
    """A widget for a setting. In a menu or a line of text, an empty text stands for the default."""
    if setting.kind is bool:
        return CheckBox()
    if setting.name == "threshold":
        return FloatSlider(min=0.05, max=0.95, step=0.01)
    default = setting.default_text or "automatic"
    if setting.choices:
        menu = ComboBox(choices=[(default, ""), *((one, one) for one in setting.choices if one != default)])
        # Scrolling the page with the wheel must not change a menu that passes under the pointer.
        menu.native.wheelEvent = lambda event: event.ignore()
        return menu
    line = LineEdit()
    form = setting.metavar.lower().replace(",", ", ")
    line.native.setPlaceholderText(form if setting.kind in (tuple, str) else default)
    return line


def _as_text(setting: Setting, value: Any) -> str:
    """Format a value as a user would type it."""
    if value == setting.default:
        return ""
    return ", ".join(map(str, value)) if isinstance(value, tuple | list) else str(value)


def add_fields(form: QFormLayout, settings: Iterable[Setting], session: Session) -> dict[str, Field]:
    """A row for each of these settings."""
    form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    form.setVerticalSpacing(4)
    fields = {setting.name: Field(setting, session) for setting in settings}
    for field in fields.values():
        form.addRow(field.title, field)
    return fields


class SettingsPage(QWidget):
    """A field for each setting that is not on the first page, grouped by stage."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.fields: dict[str, Field] = {}
        content, scroller = QWidget(), QScrollArea(widgetResizable=True)
        form = QFormLayout(content)
        for title, section in _SECTIONS.items():
            heading = plain_label(title)
            heading.setStyleSheet("font-weight: bold; padding-top: 6px")
            form.addRow(heading)
            rest = (setting for setting in describe_settings(*section) if setting.name not in FIRST_PAGE)
            self.fields |= add_fields(form, rest, session)
        scroller.setWidget(content)
        buttons = row(
            Button(session, "Load settings…", "Read all settings from a file.", self._load),
            Button(session, "Save settings…", "Write all settings to a file for --config.", self._save),
            Button(session, "Reset", "Restore the defaults.", lambda: self._replace(Settings())),
        )
        self.setLayout(column(scroller, buttons))

    def _replace(self, settings: Settings) -> None:
        self._session.change_settings(**asdict(settings))

    def _load(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Load settings", "", "Settings (*.toml)")[0]:
            self._replace(Settings.load(name))
            self._session.say(f"Loaded {name}")

    def _save(self) -> None:
        settings = self._session.checked_settings()
        if path := ask_for_file(self, "Save settings", Path("settings.toml"), "Settings"):
            settings.save(path)
            self._session.say(f"Saved. Use it with: cellclassify run VIDEOS -o OUT --config {path}")
