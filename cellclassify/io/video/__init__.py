"""Reading videos of every supported format as grey frames with a calibration.

`open_video` passes a path to the reader of its format (`formats`, whose docstring says how to add one). The
reader finds where each frame is stored and returns a `FrameIndex` (`index`). `calibrate` then settles the
frame rate and pixel size, and looks for dropped frames in the time stamps. The result is a `Video` (`video`),
which reads pixels only when they are asked for. All thresholds were set by hand.
"""

from cellclassify.io.video.formats import (
    VIDEO_SUFFIXES,
    explain_unsupported,
    is_for_video_reader,
    is_preview,
    is_video,
)
from cellclassify.io.video.index import PICTURE_SUFFIXES
from cellclassify.io.video.video import Video, open_array, open_video

__all__ = [
    "PICTURE_SUFFIXES",
    "VIDEO_SUFFIXES",
    "Video",
    "explain_unsupported",
    "is_for_video_reader",
    "is_preview",
    "is_video",
    "open_array",
    "open_video",
]
