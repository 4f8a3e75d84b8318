"""What run.json records of the analysis."""

from dataclasses import dataclass, field
from typing import Any

from cellclassify.recording import LengthUnit


@dataclass(frozen=True)
class SharedLine:
    """A narrow spectral line that comes from the apparatus."""

    frequency: float  # Hz
    n_cells: int
    share: float  # of those cells' velocity variance before smoothing, as a median
    sources: tuple[str, ...]
    removed: bool


@dataclass(frozen=True)
class AnalysisSummary:
    fps: float | None  # the recordings' median; None without recordings
    length_unit: LengthUnit
    method: dict[str, Any]  # the settings that change the features, as resolved; JSON types only
    features: tuple[str, ...] = ()  # the columns of Analysis.features: only B if too slow
    too_slow: bool = False  # the frame rate does not resolve the oscillation that the model describes
    coordinates: tuple[str, ...] = ()  # the columns of the tracks that were analysed
    shared_lines: tuple[SharedLine, ...] = ()
    units: dict[str, str] = field(default_factory=dict)  # of each numeric column of cells; "" for none
