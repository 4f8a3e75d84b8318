"""What a comparison found, as plain values for run.json, the console, the report and the viewer."""

from dataclasses import dataclass

from cellclassify.qc import code_of

CONDITION, REPLICATE = "condition", "replicate"  # keys of a source's notes, and columns of cells.csv


@dataclass(frozen=True)
class ConditionInfo:
    """One condition, and how much of it was measured."""

    name: str
    n_replicates: int
    n_cells: int


@dataclass(frozen=True)
class Separation:
    """How well single cells of a condition are told from the control's, in replicates not trained on."""

    condition: str
    accuracy: float  # balanced, so that chance gives 0.5
    low: float | None  # of its 95% interval; None with too few replicates
    high: float | None


@dataclass(frozen=True)
class Spread:
    """Where the variance of a measure's logarithm lies, within conditions. The shares add up to 1."""

    measure: str
    n_cells: int
    replicates: float
    cells: float  # with the sampling error, if that is not known apart
    sampling: float | None


@dataclass(frozen=True, kw_only=True)
class ConditionSummary:
    """The comparison in words. Its numbers are in effects.csv and replicates.csv."""

    control: str
    groups: tuple[ConditionInfo, ...]  # the control first
    noun: str = "replicate"  # what one replicate is, such as "well"
    headline: str
    sentences: tuple[str, ...]  # the result for each of the other conditions
    design: str  # what was taken for a replicate, and how it was tested
    separations: tuple[Separation, ...] = ()
    separation_sentences: tuple[str, ...] = ()
    spreads: tuple[Spread, ...] = ()
    spread_sentence: str = ""


def is_about_conditions(warning: str) -> bool:
    """Whether a warning belongs to the comparison, and so stands beside it and goes with it."""
    return code_of(warning).startswith(("conditions_", "confounded_"))
