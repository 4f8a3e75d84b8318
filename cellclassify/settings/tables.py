"""Settings for reading track tables."""

from dataclasses import dataclass
from typing import Annotated, Literal

import msgspec

from cellclassify.settings.analysis import AnalysisSettings
from cellclassify.settings.calibration import CalibrationSettings
from cellclassify.settings.declare import setting


@dataclass(frozen=True, kw_only=True)
class TableSettings(CalibrationSettings):
    """What a track table does not say of itself, and which of its positions to believe."""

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
    body_part: str | None = setting(
        None,
        "Which body part to follow in a table with several, such as DeepLabCut's. By default the first.",
        metavar="NAME",
    )
    min_likelihood: Annotated[float, msgspec.Meta(ge=0, le=1)] = setting(
        0.6, "A position in a table is a gap if its likelihood is below this."
    )
    keep_wild: bool = setting(
        False, "Keep a table's wild steps, which are far longer than the others of their track, in the fit."
    )


def observed_columns(settings: TableSettings) -> tuple[str, ...]:
    """The columns that take the place of the position, where the settings are those of a whole run."""
    return settings.observable if isinstance(settings, AnalysisSettings) else ()
