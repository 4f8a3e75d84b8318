"""Settings for the comparison of orientation with motion."""

from dataclasses import dataclass
from typing import Annotated

import msgspec

from cellclassify.settings.declare import Group, NonNegative, Positive, setting


@dataclass(frozen=True, kw_only=True)
class OrientationSettings(Group):
    """How V(t) is averaged, and which frames are compared."""

    averaging_time: Positive = setting(
        0.1, "Memory T of the running-average velocity V(t). It should span a few beats.", unit="s"
    )
    orientation_min_aspect: Annotated[float, msgspec.Meta(ge=1, le=1e12)] = setting(
        1.1, "A cell whose length over its width is below this is too round for its axis to be compared."
    )
    orientation_min_speed: NonNegative | None = setting(
        None,
        "A cell whose V(t) is below this is too slow to have a direction. By default it follows from each "
        "cell's length and jitter.",
        unit="µm/s",
    )
