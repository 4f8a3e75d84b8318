"""The settings as a viewer lays them out."""

from typing import Any

from cellclassify.settings import Settings, values_of
from cellclassify.settings.analysis import AnalysisSettings
from cellclassify.settings.classes import ClassSettings
from cellclassify.settings.describe import describe_settings
from cellclassify.settings.orientation import OrientationSettings
from cellclassify.settings.running import ReportSettings, RunSettings
from cellclassify.settings.tables import TableSettings
from cellclassify.settings.tracking import TrackingSettings
from cellclassify.settings.video import VideoSettings

SETTINGS = {setting.name: setting for setting in describe_settings(Settings)}
SECTIONS = {
    "Video and tracking": list(describe_settings(VideoSettings, TrackingSettings)),
    "Motion": list(describe_settings(AnalysisSettings, OrientationSettings)),
    "Classes": list(describe_settings(ClassSettings)),
    "Track tables among the videos": list(describe_settings(TableSettings)),
    "Running": list(describe_settings(RunSettings, ReportSettings)),
}


def opening_settings(settings: Settings) -> dict[str, Any]:
    """The values on which an open video depends."""
    return values_of(settings, VideoSettings)
