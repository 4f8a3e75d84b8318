"""The settings as the user has typed them, which for a moment may make no sense."""

from dataclasses import asdict, replace
from typing import Any

from qtpy.QtCore import QObject, Signal

from cellclassify import InputError, Settings


class SettingsModel(QObject):
    """The typed settings and the last valid ones. All input fields share one model."""

    changed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.valid = Settings()  # the last that made sense
        self.typed: dict[str, Any] = asdict(self.valid)
        self.problem = ""  # why `typed` is not `valid`
        self.wrong: list[str] = []  # the settings that are to blame for that

    def set(self, **values: Any) -> None:
        """Change some settings, even to values that make no sense."""
        self.typed |= values
        try:
            self.valid, self.problem = Settings(**self.typed), ""
        except InputError as error:
            self.problem = str(error)
        self.wrong = [name for name in self.typed if self._is_wrong(name)] if self.problem else []
        self.changed.emit()

    def _is_wrong(self, name: str) -> bool:
        """Whether this one typed value spoils the last valid settings."""
        try:
            replace(self.valid, **{name: self.typed[name]})
        except InputError:
            return True
        return False

    def load(self, settings: Settings) -> None:
        """Replace all settings."""
        self.set(**asdict(settings))

    def checked(self) -> Settings:
        """Return the settings on the screen, or raise InputError if they are invalid."""
        if self.problem:
            raise InputError(self.problem)
        return self.valid
