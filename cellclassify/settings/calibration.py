"""Settings that override an input's own calibration."""

from dataclasses import dataclass

from cellclassify.settings.declare import Group, Positive, setting


@dataclass(frozen=True, kw_only=True)
class CalibrationSettings(Group):
    """Shared by videos and tables, and all that a calibration file may hold."""

    fps: Positive | None = setting(
        None, "Frame rate of the recording. By default it is read from each input.", unit="1/s", metavar="F"
    )
    pixel_size: Positive | None = setting(
        None,
        "Width of a pixel. By default it is read from each input; without one, lengths are in pixels.",
        unit="µm",
        metavar="UM",
    )
