"""What is drawn over the footage, in the viewer, in the report and in an exported movie.

`loading` reads one source's video and tracks from a results folder. `geometry` turns the tracks into shapes,
which all three share, so they show the same marks. `movie` draws those shapes into an MP4, with `painting`.
`typical` chooses the cells that stand for each class, state and condition, and `clips` films them.
"""

from cellclassify.overlay.geometry import (
    TRAIL_FRAMES,
    ComplexPoints,
    Marks,
    Overlay,
    format_time,
    legend_of,
    mark_colour,
)
from cellclassify.overlay.loading import Display, choose_display, open_recorded_video, read_cells, read_paths
from cellclassify.overlay.movie import write_overlay_movie

__all__ = [
    "TRAIL_FRAMES",
    "ComplexPoints",
    "Display",
    "Marks",
    "Overlay",
    "choose_display",
    "format_time",
    "legend_of",
    "mark_colour",
    "open_recorded_video",
    "read_cells",
    "read_paths",
    "write_overlay_movie",
]
