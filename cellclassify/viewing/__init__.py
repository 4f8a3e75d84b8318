"""All that a viewer needs beside the public API. The napari plugin may import nothing else of this package.

It holds what is open and the corrections to it, as plain values, and knows neither napari nor Qt. It is
released together with the plugin, and is no part of the public API.
"""

from cellclassify.colours import class_colour
from cellclassify.naming import short_names
from cellclassify.overlay import TRAIL_FRAMES, ComplexPoints, Marks, Overlay, format_time
from cellclassify.progress import Progress
from cellclassify.results.edits import Edit
from cellclassify.settings.describe import Setting
from cellclassify.video import VIDEO_SUFFIXES, Video, is_video
from cellclassify.viewing.forms import SECTIONS, SETTINGS, opening_settings
from cellclassify.viewing.outlines import FrameOutlines, Outliner
from cellclassify.viewing.review import Cell, Review
from cellclassify.viewing.workspace import Workspace

__all__ = [
    "SECTIONS",
    "SETTINGS",
    "TRAIL_FRAMES",
    "VIDEO_SUFFIXES",
    "Cell",
    "ComplexPoints",
    "Edit",
    "FrameOutlines",
    "Marks",
    "Outliner",
    "Overlay",
    "Progress",
    "Review",
    "Setting",
    "Video",
    "Workspace",
    "class_colour",
    "format_time",
    "is_video",
    "opening_settings",
    "short_names",
]
