"""Settings for the analysis of each cell's motion."""

from dataclasses import dataclass
from typing import Literal

from cellclassify.settings.declare import Group, setting


@dataclass(frozen=True, kw_only=True)
class AnalysisSettings(Group):
    model: Literal["oscillating", "embedding", "persistent", "free"] = setting(
        "oscillating", "Form of the memory kernel."
    )
    noise_fit: bool = setting(False, "Also fit the model with localization noise.")
