"""The ways to give cells a class: by clustering, by a trained classifier and by thresholds on B."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd

from cellclassify.clustering.carry_over import check_extrapolation, check_noise, choose_rule
from cellclassify.clustering.classifier import Classifier
from cellclassify.clustering.coordinates import (
    BEAT_COORDINATES,
    choose_for_clustering,
    first_clean_multiple,
    motion_coordinates,
    paper_coordinates,
    points_for_clustering,
    resists_noise,
    tolerance_of,
)
from cellclassify.clustering.evidence import find_basis, mann_whitney_z, weigh_evidence
from cellclassify.clustering.mixture import NO_CLASS, Bools, Ints, number_by_median, predict_membership
from cellclassify.clustering.splitting import Sample, assign_classes, find_groups
from cellclassify.clustering.stability import measure_stability
from cellclassify.clustering.summary import ClassMethod, Merger, Outcome, SplitEvidence
from cellclassify.clustering.thresholds import CLEAR_ORDER, FREE_FOR_SWAY, MIN_CELLS, STABLE
from cellclassify.clustering.validation import Circumstances
from cellclassify.features import Analysis
from cellclassify.features.pieces import one_per_cell
from cellclassify.qc import Finding
from cellclassify.qc.messages import classes as messages
from cellclassify.recording import Floats

_UNLIKE = "unlike any class"
_FRAMES_PER_BEAT, _FEW_BEATS = 3, 0.1  # At most this share of the beats may have fewer frames.


@dataclass(frozen=True)
class Assignment:
    """A class for each of some tracks, before the classes are named and put into the table."""

    outcome: Outcome
    names: tuple[str, ...]
    tracks: pd.Index  # rows of `Analysis.cells`
    groups: Ints
    confidence: Floats
    reason: str  # the status of the tracks in NO_CLASS
    splits: tuple[SplitEvidence, ...] = ()
    coordinates: tuple[str, ...] = ()  # of the motion, in which gaps were sought
    warnings: tuple[Finding, ...] = ()
    stability: float | None = None

    @property
    def method(self) -> ClassMethod:
        """How the classes were given."""
        kind = self.outcome.kind
        return kind if kind in ("clustering", "classifier", "thresholds") else "none"


def assign_nothing(tracks: pd.Index, outcome: Outcome) -> Assignment:
    """Give none of these tracks a class."""
    groups, confidence = np.full(len(tracks), NO_CLASS), np.full(len(tracks), np.nan)
    return Assignment(outcome, (), tracks, groups, confidence, "too few cells to cluster")


def cluster_by_motion(analysis: Analysis, tracks: pd.Index) -> Assignment:
    """Only the longest piece of each cell is evidence. The other pieces go to the class that they fit."""
    cells = analysis.cells.loc[tracks]
    evidence = analysis.motion.loc[one_per_cell(cells).index]
    first = first_clean_multiple(evidence)
    if (evidence["beat"].dropna() > (analysis.summary.fps or np.inf) / _FRAMES_PER_BEAT).mean() > _FEW_BEATS:
        # Beats crowd the limit of the frame rate, so others lie beyond it, and which are seen is chance.
        evidence = evidence.assign(rocking=np.nan)
    names = choose_for_clustering(evidence, first, gle_only=analysis.summary.compared_by == "gle")
    if "sway" in names and _free_share(analysis, evidence.index) < FREE_FOR_SWAY:
        names.remove("sway")  # The sway is taken against the direction of travel, which a shove changes.
    motion = analysis.motion.loc[tracks]
    sample = Sample(
        points_for_clustering(motion, names),
        _noise_at_usual_speed(motion, first),
        np.array([resists_noise(name, first) for name in names]),
        tolerance_of(names),
        # How a cell beats says more about its kind than the way that it happens to go.
        n_leading=1 + len(set(BEAT_COORDINATES) & set(names)) if "rocking" in names else 0,
    )
    found = _cluster_and_test(sample, cells, Circumstances.of(analysis, cells))
    found = replace(found, coordinates=tuple(names)) if found.names else found
    if len(found.names) < 2:
        return found
    return replace(
        found, outcome=replace(found.outcome, basis=find_basis(sample.points, names, found.groups))
    )


def _noise_at_usual_speed(motion: pd.DataFrame, multiple: int) -> Floats:
    """The share that each cell's noise would have of the usual squared step.

    Its share of the cell's own steps would also be higher in a cell that pauses, though that is no noisier.
    """
    share, square = motion[f"noise_{multiple}"], motion[f"rms_speed_{multiple}"] ** 2
    noise = square * share / (1 - share)
    return (noise / (noise + square.median())).fillna(0).to_numpy()


def cluster_by_parameters(values: pd.DataFrame, fps: float) -> Assignment:
    """Cluster by the parameters of the paper's direct fit. Every track counts as a cell."""
    sample, is_evidence = (
        Sample(paper_coordinates(values, fps), is_paper=True),
        np.ones(len(values), bool),
    )
    if not (found := _too_few(sample, values.index, is_evidence)):
        groups, splits = find_groups(sample)
        found = _as_assignment(*assign_classes(sample, is_evidence, groups), splits, values["B"])
    return replace(found, outcome=replace(found.outcome, is_by_b_alone=values.shape[1] == 1))


def _too_few(sample: Sample, tracks: pd.Index, is_evidence: Bools) -> Assignment | None:
    """The outcome if there are too few different cells to cluster."""
    if (n_distinct := len(np.unique(np.nan_to_num(sample.points[is_evidence]), axis=0))) >= MIN_CELLS:
        return None
    outcome = Outcome("too few cells", (), n_distinct, n_tracks=len(tracks), fewest_cells=MIN_CELLS)
    return assign_nothing(tracks, outcome)


def _free_share(analysis: Analysis, tracks: pd.Index) -> float:
    """The mean share of a track's frames that lie in measured steps, and so are clear of any contact."""
    scales, fps = analysis.summary.scales, analysis.summary.fps
    assert scales and fps
    frames = analysis.motion["steps_1"] * scales.shortest * fps
    return float((frames / analysis.cells["n_frames"])[tracks].mean())


def _cluster_and_test(sample: Sample, cells: pd.DataFrame, circumstances: Circumstances) -> Assignment:
    """Find the groups, join those that are only states, and see whether perturbed reruns agree."""
    is_cell = cells.index.isin(one_per_cell(cells).index)
    if too_few := _too_few(sample, cells.index, is_cell):
        return too_few
    is_evidence = is_cell & (circumstances.steadiness == 1)
    is_evidence = is_evidence if is_evidence.sum() >= MIN_CELLS else is_cell
    evidence, rows = sample.take(is_evidence), np.flatnonzero(is_evidence)
    parted, splits = find_groups(evidence)
    groups, cause = circumstances.merge(rows, parted)
    found = _as_assignment(*assign_classes(sample, is_evidence, groups), splits, cells["speed"], cells)
    stability = measure_stability(evidence, groups, lambda some, own: circumstances.merge(rows[some], own)[0])
    confidence = found.confidence * circumstances.steadiness
    outcome = replace(
        found.outcome,
        merged=Merger(int(parted.max()) + 1, cause) if cause else None,
        n_changers=int((is_cell & ~is_evidence).sum()),
        n_never_switching=int((cells["switch_rate"][is_cell] == 0).sum()) * circumstances.are_states_lasting,
        is_unstable=stability < STABLE,
    )
    return replace(found, outcome=outcome, confidence=confidence, stability=stability)


def _as_assignment(
    groups: Ints,
    confidence: Floats,
    splits: tuple[SplitEvidence, ...],
    pace: "pd.Series[float]",
    cells: pd.DataFrame | None = None,
) -> Assignment:
    """Classes are numbered in order of their median `pace`, whose index names the tracks.

    `cells` says which tracks are pieces of one cell. Without it, each is a cell.
    """
    inside = groups != NO_CLASS
    groups[inside] = number_by_median(groups[inside], pace.to_numpy()[inside])
    counted = inside if cells is None else pace.index.isin(one_per_cell(cells[inside]).index)
    is_cell = pace.index.isin((pace if cells is None else one_per_cell(cells)).index)
    counts = np.bincount(groups[counted], minlength=groups.max() + 1).tolist()
    outcome = weigh_evidence(counts, int((~inside & is_cell).sum()), splits)
    return Assignment(outcome, neutral_names(len(counts)), pace.index, groups, confidence, "outlier", splits)


def label_by_motion(analysis: Analysis, tracks: pd.Index, classifier: Classifier, path: str) -> Assignment:
    """An immotile track gets a label only of a class that was trained on such tracks too."""
    rule, warnings = choose_rule(classifier, analysis, tracks, path)
    coordinates = motion_coordinates(analysis.motion.loc[tracks])
    groups, confidence = rule.apply(coordinates)
    takes_immotile = np.array([kind.has_immotile for kind in classifier.classes])
    may_be_motile = analysis.cells["motile"][tracks].fillna(True).to_numpy(bool)
    kept = may_be_motile | ((groups != NO_CLASS) & takes_immotile[groups])
    warnings = warnings or list(check_noise(classifier, analysis, tracks[kept], path))
    warnings += check_extrapolation(classifier, rule, coordinates[kept], groups[kept], path)
    is_cell = tracks[kept].isin(one_per_cell(analysis.cells.loc[tracks[kept]]).index)
    return Assignment(
        _count_labels("classifier", groups[kept][is_cell], len(classifier.labels)),
        classifier.labels,
        tracks[kept],
        groups[kept],
        confidence[kept],
        _UNLIKE,
        warnings=tuple(warnings),
    )


def label_by_parameters(values: pd.DataFrame, classifier: Classifier) -> Assignment:
    """With a classifier of the paper's features: each cell goes to the likeliest component."""
    clouds = [kind.cloud for kind in classifier.classes if kind.cloud]
    found = predict_membership(clouds, paper_coordinates(values, classifier.fps))
    outcome, confidence = (
        _count_labels("classifier", found.groups, len(clouds)),
        found.probabilities.max(axis=1),
    )
    return Assignment(outcome, classifier.labels, values.index, found.groups, confidence, _UNLIKE)


def _count_labels(kind: Literal["classifier", "thresholds"], groups: Ints, n_classes: int) -> Outcome:
    """How many cells got each label, and how many got none."""
    n_without_class, *counts = np.bincount(groups - NO_CLASS, minlength=n_classes + 1).tolist()
    return Outcome(kind, tuple(counts), n_without_class)


def label_by_thresholds(B: "pd.Series[float]", low: float, high: float, length_unit: str) -> Assignment:
    """Cells below `low` get class 0, those above `high` get class 1, and those between get none."""
    groups = np.select([low > B, high < B], [0, 1], NO_CLASS)
    unit = length_unit.replace("um", "µm")
    outcome = replace(_count_labels("thresholds", groups, 2), thresholds=(low, high), unit=unit)
    confidence = np.full(len(B), np.nan)
    return Assignment(outcome, neutral_names(2), B.index, groups, confidence, "between the thresholds on B")


def neutral_names(n_classes: int) -> tuple[str, ...]:
    """The names of classes that the user has not named."""
    return tuple(f"class {number}" for number in range(n_classes))


def choose_names(
    found: Assignment, wanted: tuple[str, ...], pace: "pd.Series[float]"
) -> tuple[tuple[str, ...], list[Finding]]:
    """Give the classes the user's names, unless a name could land on the wrong class.

    `pace` is the column by which the classes were numbered.
    """
    own, n_classes = found.names, len(found.names)
    if not wanted or not own or wanted == own:
        return own, []
    if (has_own_names := own != neutral_names(n_classes)) or len(wanted) != n_classes:
        return own, [messages.names_unused(wanted, n_classes, has_own_names)]
    if found.method != "clustering":
        return wanted, []
    paces = {name: pace[found.tracks[found.groups == n]].to_numpy() for n, name in enumerate(wanted)}
    return wanted, [
        messages.names_order(slow, fast, str(pace.name), [np.median(paces[slow]), np.median(paces[fast])])
        for slow, fast in pairwise(wanted)
        if mann_whitney_z(paces[slow], paces[fast]) <= CLEAR_ORDER
    ]
