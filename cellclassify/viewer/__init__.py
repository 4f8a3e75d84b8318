"""All that a viewer needs beside the public API. The napari plugin may import nothing else of this package.

It holds what is open and the corrections to it, as plain values, and knows neither napari nor Qt. It is
released together with the plugin, and is no part of the public API.
"""

from cellclassify.colours import class_colour
from cellclassify.io.video import VIDEO_SUFFIXES, Video
from cellclassify.naming import short_names
from cellclassify.overlay import TRAIL_FRAMES, ComplexPoints, Marks, Overlay, format_time, mark_colour
from cellclassify.progress import Progress
from cellclassify.settings.describe import Setting
from cellclassify.viewer.comparison import describe_comparison, draw_comparison
from cellclassify.viewer.crowding import find_covered
from cellclassify.viewer.features import MEASURES, describe_rows, save_table
from cellclassify.viewer.folders import is_ours
from cellclassify.viewer.forms import SECTIONS, SETTINGS, opening_settings
from cellclassify.viewer.given import Given, GivenKind, calibration_of, count_frames, track_table
from cellclassify.viewer.outlines import FrameOutlines, Outliner, settings_like
from cellclassify.viewer.review import Cell, Review
from cellclassify.viewer.teaching import Lesson, teach
from cellclassify.viewer.workspace import Workspace

__all__ = [
    "MEASURES",
    "SECTIONS",
    "SETTINGS",
    "TRAIL_FRAMES",
    "VIDEO_SUFFIXES",
    "Cell",
    "ComplexPoints",
    "FrameOutlines",
    "Given",
    "GivenKind",
    "Lesson",
    "Marks",
    "Outliner",
    "Overlay",
    "Progress",
    "Review",
    "Setting",
    "Video",
    "Workspace",
    "calibration_of",
    "class_colour",
    "count_frames",
    "describe_comparison",
    "describe_rows",
    "draw_comparison",
    "find_covered",
    "format_time",
    "is_ours",
    "mark_colour",
    "opening_settings",
    "save_table",
    "settings_like",
    "short_names",
    "teach",
    "track_table",
]
