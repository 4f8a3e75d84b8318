"""An input for each kind of declared setting, and the page of those that are not on the first page."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QComboBox, QFileDialog, QFormLayout, QLineEdit, QScrollArea, QWidget
from superqt import QLabeledDoubleSlider

from cellclassify import Settings
from cellclassify.settings.declare import Setting
from cellclassify.viewer.panels import SECTIONS
from napari_plugin.session import Session
from napari_plugin.settings_model import SettingsModel
from napari_plugin.widgets.common import ask_for_file, button, column, plain_label, row, tip, title_of

_SLIDERS = {"threshold": (0.05, 0.95)}
_AUTOMATIC = "automatic"
FIRST_PAGE = ("fps", "pixel_size", "cell_size", "polarity", "threshold", "region", "frames")


class Field(QWidget):
    """The input for one setting. Every keystroke updates the model, so buttons act on what is shown."""

    def __init__(self, setting: Setting, model: SettingsModel) -> None:
        super().__init__(toolTip=tip(f"{setting.help} On the command line: {setting.flag}"))
        self.setting, self._model = setting, model
        self._is_updating = False
        self.title = plain_label(wrap=False)
        self.title.setToolTip(self.toolTip())
        self.measure_in("µm")
        self.input: Any
        if setting.kind is bool:
            self.input = QCheckBox()
            self.input.toggled.connect(self._send)
        elif setting.choices:
            self.input = _Choice()
            if setting.default is None:
                self.input.addItem(_AUTOMATIC)
            self.input.addItems(setting.choices)
            self.input.currentIndexChanged.connect(self._send)
        elif setting.name in _SLIDERS:
            self.input = QLabeledDoubleSlider(Qt.Orientation.Horizontal)
            self.input.setRange(*_SLIDERS[setting.name])
            self.input.setSingleStep(0.01)
            self.input.valueChanged.connect(self._send)
        else:
            self.input = QLineEdit(placeholderText=_placeholder(setting))
            self.input.textChanged.connect(self._send)
        self.setLayout(row(self.input))
        model.changed.connect(self._refresh)
        self._refresh()

    def measure_in(self, length: str) -> None:
        """Show this unit of length in the title. Without a pixel size, lengths are in pixels."""
        name, unit = self.setting.name, self.setting.unit or ""
        unit = unit if name == "pixel_size" else unit.replace("µm", length)
        self.title.setText(f"{title_of(name)} ({unit})" if unit else title_of(name))

    def _value(self) -> Any:
        """What the input holds, in the form that `Settings` takes."""
        if isinstance(self.input, QCheckBox):
            return self.input.isChecked()
        if isinstance(self.input, QComboBox):
            return None if self.input.currentText() == _AUTOMATIC else self.input.currentText()
        if not isinstance(self.input, QLineEdit):
            return round(self.input.value(), 2)
        return self.setting.parse(self.input.text())

    def _send(self) -> None:
        """Pass a change by the user on to the model."""
        if not self._is_updating:
            self._model.set(**{self.setting.name: self._value()})

    def _refresh(self) -> None:
        """Show the model's value, with a red frame if it is invalid. Equivalent text is left as typed."""
        value = self._model.typed[self.setting.name]
        is_wrong = self.setting.name in self._model.wrong
        if is_wrong != bool(self.input.styleSheet()):
            self.input.setStyleSheet("QLineEdit { border: 1px solid #FF6060 }" if is_wrong else "")
        if value == self._value():
            return
        self._is_updating = True
        if isinstance(self.input, QCheckBox):
            self.input.setChecked(value)
        elif isinstance(self.input, QComboBox):
            self.input.setCurrentText(value or _AUTOMATIC)
        elif isinstance(self.input, QLineEdit):
            self.input.setText("" if value == self.setting.default else _as_text(value))
        else:
            self.input.setValue(value)
        self._is_updating = False


class _Choice(QComboBox):
    """A menu that the mouse wheel does not turn."""

    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # scrolling down the page must not change the settings that pass by


def _as_text(value: Any) -> str:
    """Format a value as a user would type it."""
    return ", ".join(map(str, value)) if isinstance(value, tuple | list) else str(value)


def _placeholder(setting: Setting) -> str:
    """What an empty field shows: the form of a list, or the default."""
    if setting.kind is tuple or setting.kind is str:
        return setting.metavar.lower().replace(",", ", ")
    return _AUTOMATIC if setting.default is None else str(setting.default)


def add_fields(form: QFormLayout, settings: Iterable[Setting], session: Session) -> dict[str, Field]:
    """A row for each of these settings."""
    form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    form.setVerticalSpacing(4)
    fields = {setting.name: Field(setting, session.settings) for setting in settings}
    for field in fields.values():
        form.addRow(field.title, field)
    return fields


class SettingsPage(QWidget):
    """A field for each setting that is not on the first page, grouped by stage."""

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
            button(session, "Save settings…", "Write them to a file, which --config takes too.", self._save),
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
