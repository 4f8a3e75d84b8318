"""The settings as the user has typed them, which for a moment may make no sense."""

from dataclasses import asdict
from typing import Any

from qtpy.QtCore import QObject, Signal

from cellclassify import InputError, Settings


class SettingsModel(QObject):
    changed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.valid = Settings()  # the last that made sense
        self.typed: dict[str, Any] = asdict(self.valid)
        self.problem = ""  # why `typed` is not `valid`

    def set(self, **values: Any) -> None:
        self.typed |= values
        try:
            self.valid, self.problem = Settings(**self.typed), ""
        except InputError as error:
            self.problem = str(error)
        self.changed.emit()

    def load(self, settings: Settings) -> None:
        self.set(**asdict(settings))

    def checked(self) -> Settings:
        """For work that must never start with other settings than those on the screen."""
        if self.problem:
            raise InputError(self.problem)
        return self.valid
