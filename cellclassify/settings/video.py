"""Settings for reading videos."""

from dataclasses import dataclass

from cellclassify.settings.calibration import CalibrationSettings
from cellclassify.settings.declare import Count, setting


@dataclass(frozen=True, kw_only=True)
class VideoSettings(CalibrationSettings):
    """Which series of a video to read, and as what."""

    channel: Count | None = setting(
        None, "Which channel to read, counted from 0. Needed only for a video with several."
    )
    depth: Count | None = setting(
        None, "Which depth (z) slice to read, counted from 0. Needed only for a video with several."
    )
    position: Count | None = setting(
        None, "Which stage position to read, counted from 0. Needed only for a video with several."
    )
    masks: bool = setting(
        False,
        "The input videos are label images: 0 is background, and each other value in a frame is one object.",
    )
