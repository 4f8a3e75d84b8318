"""Videos of every supported format behind one lazy `Video`: grey frames and their calibration."""

from cellclassify.io.video.formats import VIDEO_SUFFIXES, is_for_video_reader, is_video
from cellclassify.io.video.unread import is_store
from cellclassify.io.video.video import Video, open_array, open_video

__all__ = [
    "VIDEO_SUFFIXES",
    "Video",
    "is_for_video_reader",
    "is_store",
    "is_video",
    "open_array",
    "open_video",
]
