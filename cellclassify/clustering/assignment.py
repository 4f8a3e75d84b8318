"""Finding classes without labels, from the cells' motion or from the features of the original paper.

Both routes cut the cells into groups wherever there is a gap between them (`splitting.py`), and then give
every track the class that it fits best (`mixture.py`). The route by motion takes two more steps. It joins
groups that only show the same cells in different states, such as running and resting (`validation.py`). It
also tests whether slightly changed data give the same number of classes.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cellclassify.clustering.coordinates import (
    are_undersampled,
    paper_coordinates,
    sample_of_motion,
    tolerance_of,
)
from cellclassify.clustering.evidence import find_basis, weigh_evidence
from cellclassify.clustering.mixture import NO_CLASS, Ints, assign_classes, number_by_median
from cellclassify.clustering.splitting import MIN_CELLS, Sample, find_groups, measure_stability
from cellclassify.clustering.summary import Merger, Outcome, SplitEvidence
from cellclassify.clustering.validation import Circumstances
from cellclassify.features import Analysis
from cellclassify.features.pieces import one_per_cell
from cellclassify.qc import Finding
from cellclassify.qc.messages import classes as messages
from cellclassify.recording import Floats

# The number of classes counts as stable if this share of the reruns on changed data find it too. Set by hand.
STABLE = 0.75


@dataclass(frozen=True)
class Assignment:
    """A class for each of some tracks, before the classes are named and put into the table."""

    outcome: Outcome
    groups: "pd.Series[int]"  # each track's class number or NO_CLASS, indexed like `Analysis.cells`
    confidence: Floats | float = np.nan
    labels: tuple[str, ...] = ()  # the names of a trained classifier's classes
    splits: tuple[SplitEvidence, ...] = ()
    coordinates: tuple[str, ...] = ()  # the names of the coordinates in which gaps were sought
    stability: float | None = None
    warnings: tuple[Finding, ...] = ()


def cluster_by_motion(analysis: Analysis, tracks: pd.Index) -> Assignment:
    """Cluster these tracks by their motion.

    A cell whose track broke into pieces must count only once. So only its longest piece is used as evidence
    for a gap, and its other pieces then go to the class that they fit.
    """
    cells, motion = analysis.cells.loc[tracks], analysis.motion.loc[tracks]
    is_cell = tracks.isin(one_per_cell(cells).index)
    sample, names = sample_of_motion(motion, is_cell, analysis.summary)
    if too_few := _too_few(sample.take(is_cell), tracks):
        return too_few
    circumstances = Circumstances.of(analysis, cells)
    # If most cells keep their state, a cell that changes state would lie between the classes and hide the
    # gap. So such cells are left out of the search, provided that enough cells remain.
    is_steady = is_cell & (circumstances.steadiness == 1)
    is_evidence = is_steady if is_steady.sum() >= MIN_CELLS else is_cell
    evidence, rows = sample.take(is_evidence), np.flatnonzero(is_evidence)

    parted, splits = find_groups(evidence)
    merged, cause = circumstances.merge(rows, parted)
    stability = measure_stability(evidence, merged, lambda some, own: circumstances.merge(rows[some], own)[0])
    found, confidence = assign_classes(sample.points, is_evidence, merged, tolerance_of(names))
    groups, counts = _number_and_count(found, cells, "speed")
    outcome = replace(
        weigh_evidence(counts, int(np.sum(is_cell & (found == NO_CLASS))), splits),
        basis=find_basis(sample.points, names, groups.to_numpy()) if len(counts) > 1 else None,
        merged=Merger(int(parted.max()) + 1, cause) if cause else None,
        n_changers=int((is_cell & ~is_evidence).sum()),
        n_never_switching=int((cells["switch_rate"][is_cell] == 0).sum()) * circumstances.are_states_lasting,
        is_unstable=stability < STABLE,
    )
    confidence *= circumstances.steadiness
    lacks_beat = len(counts) > 1 and are_undersampled(motion["beat"][is_cell], analysis.summary.fps)
    warnings = (messages.classes_without_beat(),) if lacks_beat else ()
    return Assignment(
        outcome, groups, confidence, splits=splits, coordinates=names, stability=stability, warnings=warnings
    )


def cluster_by_parameters(values: pd.DataFrame, fps: float) -> Assignment:
    """Cluster tracks by the paper's features. As in the paper, every track counts as a cell."""
    sample = Sample(paper_coordinates(values, fps), is_paper=True)
    if too_few := _too_few(sample, values.index):
        return too_few
    parted, splits = find_groups(sample)
    found, confidence = assign_classes(sample.points, np.ones(len(values), bool), parted)
    groups, counts = _number_and_count(found, values, "B")
    outcome = weigh_evidence(counts, int(np.sum(found == NO_CLASS)), splits)
    return Assignment(replace(outcome, is_by_b_alone=values.shape[1] == 1), groups, confidence, splits=splits)


def _too_few(cells: Sample, tracks: pd.Index) -> Assignment | None:
    """If there are too few different cells to cluster, return an assignment that gives no track a class."""
    if (n_cells := len(cells.distinct)) >= MIN_CELLS:
        return None
    outcome = Outcome("too few cells", n_without_class=n_cells, n_tracks=len(tracks), fewest_cells=MIN_CELLS)
    return Assignment(outcome, pd.Series(NO_CLASS, tracks))


def _number_and_count(found: Ints, tracks: pd.DataFrame, order_by: str) -> tuple["pd.Series[int]", list[int]]:
    """Number the classes in order of their median in the column `order_by`, and count the cells of each."""
    groups, has_class = pd.Series(found, tracks.index), found != NO_CLASS
    groups[has_class] = number_by_median(found[has_class], tracks[order_by].to_numpy()[has_class])
    counted = groups[one_per_cell(tracks[has_class]).index]
    return groups, np.bincount(counted, minlength=groups.max() + 1).tolist()
