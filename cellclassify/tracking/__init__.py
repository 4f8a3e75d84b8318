"""From a video to tracks: choose how to find cells, follow and link them, screen them, and check it all."""

from cellclassify.tracking.choose import Choice, choose_settings
from cellclassify.tracking.preview import Preview, draw_preview, preview_frame
from cellclassify.tracking.track import track_video

__all__ = ["Choice", "Preview", "choose_settings", "draw_preview", "preview_frame", "track_video"]
