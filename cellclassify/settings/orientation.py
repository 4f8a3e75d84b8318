"""Settings for the comparison of orientation with motion."""

from dataclasses import dataclass

from cellclassify.settings.declare import Group, Positive, setting


@dataclass(frozen=True, kw_only=True)
class OrientationSettings(Group):
    averaging_time: Positive | None = setting(None, "Memory T of the running-average velocity.", unit="s")
