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

    def is_near(self, frequency: Any) -> Any:
        """Whether a frequency, or each of an array of frequencies, lies within 2% of this line."""
        return abs(frequency / self.frequency - 1) < 0.02


@dataclass(frozen=True)
class SharedChange:
    """A change of speed that the cells of a recording make together."""

    source: str
    t: float  # s
    ratio: float  # the speed after the change divided by the speed before it, in the same cells
    speed_before: float  # of the median cell in view
    speed_after: float  # `speed_before` times `ratio`, so that cells which come or go do not change it
    p_value: float
    is_gradual: bool  # If so, `t` is the time at which the speed changed most.


@dataclass(frozen=True)
class TimeScales:
    """The shortest of the time scales at which cells are compared, and how their paths are smoothed."""

    shortest: float  # s
    smoothing: float = 0.0  # s, the standard deviation of the Gaussian window that hides the beat
    beat: float | None = None  # Hz, the median of the cells, if enough of them beat


@dataclass(frozen=True)
class Share:
    """A share of the cells in view at one moment, and its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Motility:
    """The motile share of a run."""

    share: Share
    cells_in_view: float  # at one moment, as a mean over the recordings
    # These are the lowest and the highest share that the tracks allow. The lowest counts every undecided
    # track as immotile. The highest counts those tracks as motile, and counts each immotile object that may
    # be dirt as dirt.
    extremes: tuple[float, float]


@dataclass(frozen=True)
class State:
    """A way of moving that single cells enter and leave. states.csv says more about it."""

    name: str
    share: Share
    dwell_time: float | None  # s; None if no cell was seen to leave it
    speed: float
    beat_frequency: float | None


@dataclass(frozen=True)
class DriftSummary:
    """What moved everything in one recording, and was taken out of its tracks."""

    # The drift was measured from this many objects that do not swim. If that is 0, the drift is unknown.
    n_passive: int
    speed: float  # the mean of its magnitude; 0 if nothing was taken out
    velocity: tuple[float, float]  # its mean in x and y
    knocks: tuple[int, ...]  # frames
    guessed_share: float = 0.0  # the share of all steps that lie in frames where the drift had to be guessed


@dataclass(frozen=True)
class AnalysisSummary:
    """What run.json records of the analysis."""

    fps: float | None  # the recordings' median; None without recordings
    length_unit: LengthUnit
    method: dict[str, Any]  # the settings that change the features, as resolved; JSON types only
    # the names of the paper's features, which are only B if the film is too slow
    features: tuple[str, ...] = ()
    too_slow: bool = False  # whether the frame rate is too low for the oscillation of the paper's model
    coordinates: tuple[str, ...] = ()  # the columns of the tracks that were analysed
    shared_lines: tuple[SharedLine, ...] = ()
    units: dict[str, str] = field(default_factory=dict)  # of each numeric column of cells; "" for none
    # The default is for stored results that lack this entry, which all used the paper's features.
    compared_by: Literal["motion", "gle", "paper"] = "paper"
    scales: TimeScales | None = None
    turning_time: float | None = None  # s, the duration of the steps between which `turning_rate` is taken
    motile_share: dict[str, float] = field(default_factory=dict)  # of each source's cells in view
    motility: Motility | None = None
    drifts: dict[str, DriftSummary] = field(default_factory=dict)  # by source
    states: tuple[State, ...] = ()  # none if they were not sought
    changes: tuple[SharedChange, ...] = ()  # the pipeline adds them before the classes are found
