"""All that a viewer needs beside the public API. The napari plugin may import nothing else of this package.

A `Workspace` is what is open, and its `Review` is the results with the user's unsaved edits. Both are
immutable values. `actions` runs the pipeline on a workspace. Nothing here knows napari or Qt, so it can be
tested without a window. The package is released together with the plugin, and is no part of the public API.
"""

from cellclassify.colours import class_colour, state_colour
from cellclassify.io.video import VIDEO_SUFFIXES, Video
from cellclassify.naming import short_names
from cellclassify.overlay.clips import Reel
from cellclassify.overlay.geometry import (
    TRAIL_FRAMES,
    ComplexPoints,
    Marks,
    Overlay,
    format_time,
    mark_colour,
    round_down,
)
from cellclassify.progress import Progress
from cellclassify.settings.declare import Setting
from cellclassify.viewer.actions import (
    compare_workspace,
    count_displaced,
    describe_unapplied,
    film_workspace,
    reclassify_workspace,
    run_workspace,
    suggest_out,
    write_clips,
    write_movie,
)
from cellclassify.viewer.folders import is_ours
from cellclassify.viewer.inputs import ViewerInput, ViewerInputKind, calibration_of, count_frames, track_table
from cellclassify.viewer.outlines import FrameOutlines, Outliner, settings_like
from cellclassify.viewer.panels import (
    MEASURES,
    SECTIONS,
    SETTINGS,
    describe_answer,
    describe_comparison,
    describe_rows,
    draw_comparison,
    find_covered,
    list_warnings,
    opening_settings,
    save_table,
)
from cellclassify.viewer.review import Cell, Review
from cellclassify.viewer.training import TrainedClassifier, teach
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
    "Marks",
    "Outliner",
    "Overlay",
    "Progress",
    "Reel",
    "Review",
    "Setting",
    "TrainedClassifier",
    "Video",
    "ViewerInput",
    "ViewerInputKind",
    "Workspace",
    "calibration_of",
    "class_colour",
    "compare_workspace",
    "count_displaced",
    "count_frames",
    "describe_answer",
    "describe_comparison",
    "describe_rows",
    "describe_unapplied",
    "draw_comparison",
    "film_workspace",
    "find_covered",
    "format_time",
    "is_ours",
    "list_warnings",
    "mark_colour",
    "opening_settings",
    "reclassify_workspace",
    "round_down",
    "run_workspace",
    "save_table",
    "settings_like",
    "short_names",
    "state_colour",
    "suggest_out",
    "teach",
    "track_table",
    "write_clips",
    "write_movie",
]
