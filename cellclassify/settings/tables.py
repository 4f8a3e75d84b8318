"""Settings for reading track tables."""

from dataclasses import dataclass

from cellclassify.settings.calibration import CalibrationSettings
from cellclassify.settings.declare import setting


@dataclass(frozen=True, kw_only=True)
class TableSettings(CalibrationSettings):
    columns: tuple[str, ...] = setting((), "Which column holds what.", metavar="ROLE=HEADER,...")
