"""Settings for finding and following cells."""

from dataclasses import dataclass
from typing import Literal

from cellclassify.settings.declare import Count, Group, Positive, setting


@dataclass(frozen=True, kw_only=True)
class TrackingSettings(Group):
    cell_size: Positive | None = setting(None, "Typical diameter of a cell.", unit="µm", metavar="UM")
    polarity: Literal["bright", "dark"] | None = setting(None, "How cells differ from the background.")
    threshold: Positive | None = setting(None, "Where the edge of a cell is drawn.")
    region: tuple[Count, Count, Count, Count] | None = setting(
        None, "Track only inside this rectangle.", unit="px", metavar="X,Y,WIDTH,HEIGHT"
    )
    frames: tuple[Count, Count] | None = setting(
        None, "Track only from frame START up to, but not including, STOP.", metavar="START,STOP"
    )
