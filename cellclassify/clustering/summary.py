"""What a classification found, as plain values for run.json, the report and the viewer."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypeAlias

from cellclassify.features.summary import Share

ClassMethod: TypeAlias = Literal["clustering", "classifier", "thresholds", "none"]


@dataclass(frozen=True)
class ClassInfo:
    cluster: int
    label: str
    n_cells: int  # tracks that may be pieces of one cell count once
    confidence: float | None  # the median over its cells; None if it has none, or with thresholds
    share: Share | None = None  # of the classed cells in view at one moment; None in earlier releases


@dataclass(frozen=True)
class SplitEvidence:
    """The best way found to cut one group of cells in two, and how well the data support it."""

    sizes: tuple[int, int]
    separation: float  # the distance between the two parts, in standard deviations within a part
    valley: float  # the density between the parts over that of the lower peak: 0 is an empty gap
    p_value: float  # how often a single population shows so clear a gap
    kept: bool
    like_noise: bool = False  # it passed both tests, but its sides differ only as more and less noise would
    held_out_valley: float | None = None  # of a kept cut: each cell is placed by a direction found without it
    is_deep: bool = False  # the valley would be deep enough to cut at


@dataclass(frozen=True)
class Comparison:
    """Another way to group the same cells. An agreement is the share of cells in matching groups."""

    name: str  # in plain words, such as "B alone"
    column: str  # of cells.csv
    n_clusters: int
    agreement: float | None  # with `cluster`
    label_agreement: float | None  # with the user's known labels


@dataclass(frozen=True)
class Difference:
    """The medians of one measure in two classes that clearly differ in it."""

    measure: str  # a column of cells.csv, or "has_beat" for the share of cells with a beat
    value: float
    other_value: float


@dataclass(frozen=True)
class Contrast:
    """How a class differs from the next slower one."""

    label: str
    other: str
    differences: tuple[Difference, ...]  # the most telling first


@dataclass(frozen=True)
class Basis:
    """What the classes rest on: the fitted GLE, the statistics of the path, either alone, or only both."""

    carried_by: Literal["gle", "path", "either", "both"]
    gle: float | None  # the share of each class that the GLE alone gives its class, as a mean
    path: float | None  # the same for the path; None if it was not looked at


@dataclass(frozen=True)
class Merger:
    """Groups that a gap parts, but that are no kinds of cell."""

    n_groups: int  # before any were joined
    cause: Literal["states", "clock"]


@dataclass(frozen=True)
class Outcome:
    """The verdict as data. `qc.verdict` puts it into words."""

    kind: Literal["clustering", "classifier", "thresholds", "too few cells", "no motile cell", "no cell"]
    counts: tuple[int, ...] = ()  # the cells of each class, before any were moved by hand
    n_without_class: int = 0
    contrasts: tuple[Contrast, ...] = ()
    crawls: bool = False  # the film is a time lapse, so its cells are not said to swim
    poorly_tracked: tuple[int, int] = (0, 0)  # so many recordings, out of so many
    n_moved_by_hand: int = 0

    # These describe a clustering.
    basis: Basis | None = None
    near_miss: SplitEvidence | None = None  # a rejected cut that is worth a mention
    has_shallow_gap: bool = False  # a cut passed, but its valley fills in under cross-validation
    could_hide_class: bool = False  # there are so few cells that even a distinct class is often missed
    merged: Merger | None = None
    n_changers: int = 0  # cells that change their state among cells that keep theirs, and were no evidence
    n_never_switching: int = 0  # It is counted only where the cells differ lastingly in their states.
    is_unstable: bool = False  # many perturbed reruns give another number of classes
    n_tracks: int = 0
    fewest_cells: int = 0

    # These arise only with the paper's features.
    is_by_b_alone: bool = False
    misfit_classes: tuple[str, ...] = ()  # the direct fit fails for most of their cells
    kernels_disagree: bool = False  # the measured kernels show fewer classes than their fits do
    thresholds: tuple[float, float] = (0, 0)
    unit: str = ""

    @property
    def method(self) -> ClassMethod:
        """How the classes were given."""
        return self.kind if self.kind in ("clustering", "classifier", "thresholds") else "none"


@dataclass(frozen=True, kw_only=True)
class ClassSummary:
    """The classes of a run, and the evidence for them."""

    verdict: str = ""  # the outcome in plain sentences
    outcome: Outcome | None = None  # None in the results of releases 1.0 and 1.1
    method: ClassMethod
    classes: tuple[ClassInfo, ...] = ()
    n_unclassified: int = 0
    splits: tuple[SplitEvidence, ...] = ()  # in the order tested, from all cells down to each class
    comparisons: tuple[Comparison, ...] = ()
    n_labelled: int = 0  # cells with both a class and a known label
    label_agreement: float | None = None  # of `cluster` with those labels
    caution: str = ""  # why the fit may mislead about these classes, if it may
    poor_tracking: bool = False  # much of the run was tracked so poorly that no class can be trusted
    coordinates: tuple[str, ...] = ()  # of the motion, in which gaps were sought; such as "turn_4"
    stability: float | None = None  # the share of perturbed reruns that give the same number of classes

    def with_outcome(self, **changes: Any) -> Self:
        """The same summary, with what a later step has learnt added to its outcome."""
        assert self.outcome is not None
        return replace(self, outcome=replace(self.outcome, **changes))
