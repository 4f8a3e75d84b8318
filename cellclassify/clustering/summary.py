"""What a classification found, as plain values for run.json, the report and the viewer."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

ClassMethod: TypeAlias = Literal["clustering", "classifier", "thresholds", "none"]


@dataclass(frozen=True)
class ClassInfo:
    cluster: int
    label: str
    n_cells: int  # tracks that may be pieces of one cell count once
    confidence: float | None  # the median over its cells; None if it has none, or with thresholds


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


@dataclass(frozen=True)
class Comparison:
    """Another way to group the same cells. An agreement is the share of cells in matching groups."""

    name: str  # in plain words, such as "B alone"
    column: str  # of cells.csv
    n_clusters: int
    agreement: float | None  # with `cluster`
    label_agreement: float | None  # with the user's known labels


@dataclass(frozen=True)
class ClassSummary:
    verdict: str  # one or two plain sentences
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
