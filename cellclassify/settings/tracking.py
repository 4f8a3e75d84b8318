"""Settings for finding and following cells."""

from dataclasses import dataclass
from typing import Annotated, Literal

import msgspec

from cellclassify.settings.declare import Count, Group, Positive, setting


@dataclass(frozen=True, kw_only=True)
class TrackingSettings(Group):
    """What counts as a cell, where to look, and which faults of the footage to correct."""

    cell_size: Positive | None = setting(
        None,
        "Rough diameter of the usual cell; in pixels if the pixel size is unknown. By default, that of the "
        "moving objects that give the best tracks.",
        unit="µm",
        metavar="UM",
    )
    polarity: Literal["bright", "dark"] | None = setting(
        None, "Whether cells are brighter or darker than the background. By default, found from the video."
    )
    threshold: Annotated[float, msgspec.Meta(ge=0.05, le=0.95)] = setting(
        0.5,
        "Where a cell's edge is drawn, between the background (0) and the cell's peak (1). Lower it to "
        "join the parts of a patchy cell, raise it to part close ones.",
        metavar="SHARE",
    )
    max_step: Positive | None = setting(
        None,
        "The longest step from one frame to the next; in pixels if the pixel size is unknown. By default, "
        "found from the video.",
        unit="µm",
        metavar="UM",
    )
    remove_drift: bool = setting(False, "Subtract the drift of still things, such as dirt, from x and y.")
    skip_repeats: bool = setting(
        False, "Skip frames that repeat the one before, as a conversion to another frame rate adds them."
    )
    keep_still: bool = setting(False, "Also track objects that never move, which otherwise count as dirt.")
    region: tuple[Count, Count, Count, Count] | None = setting(
        None,
        "Track only inside this rectangle. X and Y count from the top left.",
        unit="px",
        metavar="X,Y,WIDTH,HEIGHT",
    )
    frames: tuple[Count, Count] | None = setting(
        None, "Track only from frame START up to, but not including, STOP.", metavar="START,STOP"
    )
