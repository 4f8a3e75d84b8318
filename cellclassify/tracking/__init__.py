"""From a video to tracks. docs/tracking-method.md says how the modules work together."""

from cellclassify.tracking.choose import Choice, choose_settings
from cellclassify.tracking.example import describe_cell_at
from cellclassify.tracking.preview import Preview, draw_preview, preview_frame
from cellclassify.tracking.track import track_video

__all__ = [
    "Choice",
    "Preview",
    "choose_settings",
    "describe_cell_at",
    "draw_preview",
    "preview_frame",
    "track_video",
]
