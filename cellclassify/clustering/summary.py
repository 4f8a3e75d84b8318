"""What a classification found, as plain values for run.json, the report and the viewer."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypeAlias

from cellclassify.features.summary import Share

ClassMethod: TypeAlias = Literal["clustering", "classifier", "thresholds", "none"]


@dataclass(frozen=True)
class ClassInfo:
    """The size of one class, and how well its cells fit it."""

    cluster: int
    label: str
    n_cells: int  # Tracks that may be pieces of one cell count once.
    confidence: float | None  # the median over its cells; None for an empty class, or with thresholds
    share: Share | None = None  # its share of the cells in view at one moment; None in earlier releases


@dataclass(frozen=True)
class SplitEvidence:
    """The best way found to cut one group of cells in two, and how well the data support it."""

    sizes: tuple[int, int]
    separation: float  # the distance between the two parts, in standard deviations within a part
    valley: float  # the density between the parts divided by the lower peak, so that 0 is an empty gap
    p_value: float  # how often a single population shows so clear a gap
    kept: bool  # whether the cells were divided here
    like_noise: bool = False  # The gap is real, but a difference in localization noise would explain it.
    held_out_valley: float | None = None  # the valley under cross-validation, if the cut was kept
    is_deep: bool = False  # whether the valley is deep enough for a cut, whatever the p-value


@dataclass(frozen=True)
class Comparison:
    """Another way to group the same cells. An agreement is the share of cells in matching groups."""

    name: str  # in plain words, such as "B alone"
    column: str  # the column of cells.csv that holds this grouping
    n_clusters: int
    agreement: float | None  # with the classes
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
    gle: float | None  # the balanced accuracy with which the GLE alone recognises the classes
    path: float | None  # the same for the statistics of the path; None if they were not used


@dataclass(frozen=True)
class Merger:
    """Groups that were joined although a gap separates them, because they are not different kinds of cell."""

    n_groups: int  # the number of groups before any were joined
    cause: Literal["states", "clock"]  # "clock" means that a cell's group depends on when it was seen.


@dataclass(frozen=True)
class Outcome:
    """The verdict as data. `qc.verdict` puts it into words."""

    kind: Literal["clustering", "classifier", "thresholds", "too few cells", "no motile cell", "no cell"]
    counts: tuple[int, ...] = ()  # the number of cells in each class, before any were moved by hand
    n_without_class: int = 0
    contrasts: tuple[Contrast, ...] = ()
    crawls: bool = False  # The film is a time lapse, so the verdict says "moves" and not "swims".
    poorly_tracked: tuple[int, int] = (0, 0)  # (poorly tracked recordings, all recordings)
    n_moved_by_hand: int = 0

    # The following fields are set only by clustering.
    basis: Basis | None = None
    near_miss: SplitEvidence | None = None  # a rejected cut that is worth a mention
    has_shallow_gap: bool = False  # A cut passed, but its valley is too shallow under cross-validation.
    could_hide_class: bool = False  # There are so few cells that even a distinct class is often missed.
    merged: Merger | None = None
    n_changers: int = 0  # the cells that were kept out of the search because they change their state
    n_never_switching: int = 0  # the cells that never change state; 0 unless most cells keep their state
    is_unstable: bool = False  # Many reruns on slightly changed data give another number of classes.

    # With too few cells to cluster, these give the number of tracks and the number of cells needed.
    n_tracks: int = 0
    fewest_cells: int = 0

    # The following fields are set only with the paper's features.
    is_by_b_alone: bool = (
        False  # The film is too slow for a kernel, so only the mean squared velocity B is compared.
    )
    misfit_classes: tuple[str, ...] = ()  # the classes in which the paper's fit fails for most cells
    kernels_disagree: bool = False  # The measured kernels show fewer classes than their fits do.
    thresholds: tuple[float, float] = (0, 0)  # the user's thresholds on B
    unit: str = ""  # the unit of length of those thresholds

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
    label_agreement: float | None = None  # the agreement of the classes with those labels
    caution: str = ""  # any reason to think that the classes are an artefact of the paper's fit
    poor_tracking: bool = False  # So much of the run was tracked poorly that no class can be trusted.
    coordinates: tuple[str, ...] = ()  # the coordinates in which gaps were sought, such as "turn_4"
    stability: float | None = None  # the share of perturbed reruns that give the same number of classes

    def with_outcome(self, **changes: Any) -> Self:
        """The same summary, with what a later step has learnt added to its outcome."""
        assert self.outcome is not None
        return replace(self, outcome=replace(self.outcome, **changes))
