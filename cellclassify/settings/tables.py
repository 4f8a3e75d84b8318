"""Settings for reading track tables."""

from dataclasses import dataclass
from typing import Literal

from cellclassify.settings.analysis import AnalysisSettings
from cellclassify.settings.calibration import CalibrationSettings
from cellclassify.settings.declare import setting


@dataclass(frozen=True, kw_only=True)
class TableSettings(CalibrationSettings):
    columns: tuple[str, ...] = setting(
        (),
        "Which column of a table holds what, where its header is not recognised: t=Zeit,x=3 names one by "
        "its header and one by its number. The roles are source, track_id, frame, t, x, y, z, major, minor "
        "and orientation. With nothing after the = a role stays empty.",
        metavar="ROLE=HEADER,...",
    )
    time_unit: Literal["frame", "us", "ms", "s", "min", "h"] | None = setting(
        None, "Unit of a table's time column. By default it is read from the header."
    )
    position_unit: Literal["px", "nm", "um", "mm", "cm", "m"] | None = setting(
        None, "Unit of a table's coordinates. By default it is read from the header, or else taken as pixels."
    )
    angle_unit: Literal["rad", "deg"] | None = setting(
        None, "Unit of a table's orientation. By default it is told from the header or the range of values."
    )
    angle_convention: Literal["image", "trackmate", "scikit-image", "imagej", "matlab"] | None = setting(
        None,
        "How a table measures orientation: from x towards y (image, trackmate), from y towards x "
        "(scikit-image), or from x away from y (imagej, matlab). By default it is told from the headers.",
    )


def observed_columns(settings: TableSettings) -> tuple[str, ...]:
    """The columns that take the place of the position, where the settings are those of a whole run."""
    return settings.observable if isinstance(settings, AnalysisSettings) else ()
