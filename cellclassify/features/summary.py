"""What run.json records of the analysis."""

from dataclasses import dataclass, field
from typing import Any, Literal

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
class TimeScales:
    """Where the ladder of time scales starts at which cells are compared."""

    shortest: float  # s
    smoothing: float = 0.0  # s, the deviation of the Gaussian window that hides the beat
    beat: float | None = None  # Hz, the median of the cells, if enough of them beat


@dataclass(frozen=True)
class AnalysisSummary:
    fps: float | None  # the recordings' median; None without recordings
    length_unit: LengthUnit
    method: dict[str, Any]  # the settings that change the features, as resolved; JSON types only
    features: tuple[str, ...] = ()  # the paper's features: only B if too slow
    too_slow: bool = False  # the frame rate does not resolve the oscillation that the model describes
    coordinates: tuple[str, ...] = ()  # the columns of the tracks that were analysed
    shared_lines: tuple[SharedLine, ...] = ()
    units: dict[str, str] = field(default_factory=dict)  # of each numeric column of cells; "" for none
    compared_by: Literal["motion", "paper"] = "paper"  # results of format 1 know only the paper's features
    scales: TimeScales | None = None
    turning_time: float | None = None  # s, the duration of the steps between which `turning_rate` is taken
    motile_share: dict[str, float] = field(default_factory=dict)  # of each source's measured cells
