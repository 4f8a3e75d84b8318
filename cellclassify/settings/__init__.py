"""Every setting, flat for the user and grouped by stage for the code."""

import dataclasses
import difflib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from cellclassify.errors import InputError
from cellclassify.files import atomic_path
from cellclassify.settings.analysis import AnalysisSettings
from cellclassify.settings.classes import ClassSettings
from cellclassify.settings.orientation import OrientationSettings
from cellclassify.settings.running import ReportSettings, RunSettings
from cellclassify.settings.tables import TableSettings
from cellclassify.settings.toml import FORMAT_VERSION, read_toml
from cellclassify.settings.tracking import TrackingSettings
from cellclassify.settings.video import VideoSettings

_FILE_SETTINGS = ("classifier", "labels")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(
    RunSettings,
    ReportSettings,
    OrientationSettings,
    ClassSettings,
    AnalysisSettings,
    TableSettings,
    TrackingSettings,
    VideoSettings,
):
    """All settings of a run. Each field is also a command-line flag and a key of the config file."""

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a config file. Files that it names are looked for relative to it."""
        values = read_toml(Path(path))
        for name in _FILE_SETTINGS:
            if isinstance(values.get(name), str):
                values[name] = str(Path(path).parent / values[name])
        try:
            _refuse_unknown(values)
            return cls(**values)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a config file for `run --config`. Settings left on automatic are left out."""
        import tomli_w

        values = {name: value for name, value in dataclasses.asdict(self).items() if value is not None}
        values |= {name: str(Path(values[name]).absolute()) for name in _FILE_SETTINGS if name in values}
        with atomic_path(Path(path)) as scratch:
            scratch.write_text(tomli_w.dumps({"format_version": FORMAT_VERSION, **values}), encoding="utf-8")


def values_of(settings: Settings, *groups: type) -> dict[str, Any]:
    """The settings that belong to some of the stages."""
    return {
        field.name: getattr(settings, field.name) for group in groups for field in dataclasses.fields(group)
    }


def _refuse_unknown(values: Mapping[str, Any]) -> None:
    known = [field.name for field in dataclasses.fields(Settings)]
    for name in values:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            remedy = f"Did you mean {close[0]!r}?" if close else "`cellclassify run --help` lists them."
            raise InputError(f"there is no setting {name!r}. {remedy}")
