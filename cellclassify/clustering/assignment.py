"""The ways to give cells a class: by clustering, by a trained classifier and by thresholds on B."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cellclassify.clustering.carry_over import choose_rule, doubt_the_cells, doubt_the_noise
from cellclassify.clustering.classifier import Classifier
from cellclassify.clustering.clouds import NO_CLASS, Ints, judge
from cellclassify.clustering.clustering import find_classes
from cellclassify.clustering.hindered import follow_beats
from cellclassify.clustering.kmeans import number_by_median
from cellclassify.clustering.motion_features import (
    BEAT_COORDINATES,
    choose_for_clustering,
    first_clean_multiple,
    leeway_of,
    motion_coordinates,
    points_for_clustering,
    resists_noise,
)
from cellclassify.clustering.paper_features import paper_coordinates
from cellclassify.clustering.splits import MIN_CELLS, Sample
from cellclassify.clustering.summary import ClassMethod, SplitEvidence
from cellclassify.clustering.wording import count_cells, count_sentence, describe_evidence
from cellclassify.features import Analysis
from cellclassify.features.pieces import one_per_cell
from cellclassify.qc import Finding
from cellclassify.recording import Floats

_UNLIKE = "unlike any class"
_FRAMES_PER_BEAT, _FEW_BEATS = 3, 0.1  # at most this share of the beats may have fewer frames


@dataclass(frozen=True)
class Assignment:
    """A class for each of some tracks, before the classes are named and put into the table."""

    method: ClassMethod
    verdict: str
    names: tuple[str, ...]
    tracks: pd.Index  # rows of `Analysis.cells`
    groups: Ints
    confidence: Floats
    reason: str  # the status of the tracks in NO_CLASS
    splits: tuple[SplitEvidence, ...] = ()
    coordinates: tuple[str, ...] = ()  # of the motion, in which gaps were sought
    warnings: tuple[Finding, ...] = ()


def assign_nothing(tracks: pd.Index, verdict: str) -> Assignment:
    """No class for any of them."""
    groups, confidence = np.full(len(tracks), NO_CLASS), np.full(len(tracks), np.nan)
    return Assignment("none", verdict, (), tracks, groups, confidence, "too few cells to cluster")


def cluster_by_motion(analysis: Analysis, tracks: pd.Index) -> Assignment:
    """Only the longest piece of each cell is evidence. The other pieces go to the class that they fit."""
    cells = analysis.cells.loc[tracks]
    evidence = analysis.motion.loc[one_per_cell(cells).index]
    first = first_clean_multiple(evidence)
    if (evidence["beat"].dropna() > (analysis.summary.fps or np.inf) / _FRAMES_PER_BEAT).mean() > _FEW_BEATS:
        # Beats crowd the limit of the frame rate, so others lie beyond it, and which are seen is chance.
        evidence = evidence.assign(rocking=np.nan)
    names = choose_for_clustering(evidence, first)
    motion = analysis.motion.loc[tracks]
    sample = Sample(
        points_for_clustering(motion, names),
        motion[f"noise_{first}"].fillna(0).to_numpy(),
        np.array([resists_noise(name, first) for name in names]),
        leeway_of(names),
        # How a cell beats says more about its kind than the way that it happens to go.
        n_leading=1 + len(BEAT_COORDINATES) if "beat" in names else 0,
    )
    return _cluster(sample, cells["speed"], cells, coordinates=tuple(names))


def cluster_by_parameters(values: pd.DataFrame, fps: float) -> Assignment:
    """As in release 1.0: by the direct fit's parameters, with every track taken for a cell."""
    sample, where = Sample(paper_coordinates(values, fps)), " in B" if values.shape[1] == 1 else ""
    return _cluster(sample, values["B"], None, where)


def _cluster(
    sample: Sample,
    pace: "pd.Series[float]",
    cells: pd.DataFrame | None,
    where: str = "",
    coordinates: tuple[str, ...] = (),
) -> Assignment:
    """Classes are numbered in order of their median `pace`, whose index names the tracks.

    `cells` says which tracks are pieces of one cell. Without it, each is a cell. `coordinates` are the
    names of the sample's, if it is of the motion.
    """
    is_evidence = pace.index.isin((pace if cells is None else one_per_cell(cells)).index)
    if (n_distinct := len(np.unique(np.nan_to_num(sample.points[is_evidence]), axis=0))) < MIN_CELLS:
        copies = ", not counting copies" if n_distinct < is_evidence.sum() else ""
        pieces = "" if is_evidence.all() else f" ({len(pace)} tracks, some of them pieces of one cell)"
        return assign_nothing(
            pace.index,
            f"Too few cells to cluster: {n_distinct} could be analysed{pieces}{copies}, and it takes "
            f"{MIN_CELLS}. Run more recordings together, or label these with a trained classifier "
            "(--classifier).",
        )
    groups, confidence, splits = find_classes(sample, is_evidence)
    warnings = []
    if "beat" in coordinates:
        beat, sway = (sample.points[:, coordinates.index(name)] for name in ("beat", "sway"))
        by_beat, probability = follow_beats(beat, sway, groups, is_evidence)
        moved = by_beat != groups
        groups, confidence = by_beat, probability * np.where(moved, 1, confidence)
        if moved.any():
            warnings.append(_moved_by_beat(int(moved.sum())))
    inside = groups != NO_CLASS
    groups[inside] = number_by_median(groups[inside], pace.to_numpy()[inside])
    counted = inside if cells is None else pace.index.isin(one_per_cell(cells[inside]).index)
    counts = np.bincount(groups[counted], minlength=groups.max() + 1).tolist()
    verdict = describe_evidence(counts, splits, where)
    verdict += count_sentence(
        int((~inside & is_evidence).sum()), "unlike every class and set aside as outlying"
    )
    names = neutral_names(len(counts))
    return Assignment(
        "clustering",
        verdict,
        names,
        pace.index,
        groups,
        confidence,
        "outlier",
        splits,
        coordinates,
        tuple(warnings),
    )


def _moved_by_beat(n_tracks: int) -> Finding:
    """The warning about tracks that `follow_beats` gave another class."""
    return Finding(
        "classed_by_beat",
        f"cells.csv: {n_tracks} of the tracks beat like one class but travel like another, and were classed "
        "by their beat. A wall may have hindered them: look at their paths before you use their speeds.",
    )


def label_by_motion(analysis: Analysis, tracks: pd.Index, classifier: Classifier, path: str) -> Assignment:
    """A track that is not motile gets a label only of a class that was trained on such tracks too."""
    rule, warnings = choose_rule(classifier, analysis, tracks, path)
    coordinates = motion_coordinates(analysis.motion.loc[tracks])
    groups, confidence = rule.apply(coordinates)
    takes_immotile = np.array([kind.has_immotile for kind in classifier.classes])
    is_motile = analysis.cells["status"][tracks].eq("ok").to_numpy()
    kept = is_motile | ((groups != NO_CLASS) & takes_immotile[groups])
    warnings = warnings or list(doubt_the_noise(classifier, analysis, tracks[kept], path))
    warnings += doubt_the_cells(classifier, rule, coordinates[kept], groups[kept], path)
    is_cell = tracks[kept].isin(one_per_cell(analysis.cells.loc[tracks[kept]]).index)
    verdict = _describe_labelling(groups[kept][is_cell])
    return Assignment(
        "classifier",
        verdict,
        classifier.labels,
        tracks[kept],
        groups[kept],
        confidence[kept],
        _UNLIKE,
        warnings=tuple(warnings),
    )


def label_by_parameters(values: pd.DataFrame, classifier: Classifier) -> Assignment:
    """With a classifier of the paper's features: each cell goes to the likeliest cloud."""
    clouds = [kind.cloud for kind in classifier.classes if kind.cloud]
    found = judge(clouds, paper_coordinates(values, classifier.fps))
    verdict, confidence = _describe_labelling(found.groups), found.probabilities.max(axis=1)
    return Assignment(
        "classifier", verdict, classifier.labels, values.index, found.groups, confidence, _UNLIKE
    )


def _describe_labelling(groups: Ints) -> str:
    """The verdict of a trained classifier."""
    n_unlike = int((groups == NO_CLASS).sum())
    verdict = f"The trained classifier labelled {len(groups) - n_unlike} of {count_cells(len(groups))}."
    return verdict + count_sentence(n_unlike, "unlike every class that it was trained on")


def label_by_thresholds(B: "pd.Series[float]", low: float, high: float, length_unit: str) -> Assignment:
    """Class 0 below `low`, class 1 above `high`, and none between."""
    groups = np.select([low > B, high < B], [0, 1], NO_CLASS)
    unit = length_unit.replace("um", "µm")
    undecided, slow, fast = np.bincount(groups + 1, minlength=3)
    verdict = (
        f"Sorted by B alone: {count_cells(slow)} below {low:g} and {fast} above {high:g} {unit}²/s², "
        f"with {undecided} undecided. The thresholds are given, so they are no evidence of two classes."
    )
    nothing, reason = np.full(len(B), np.nan), "between the thresholds on B"
    return Assignment("thresholds", verdict, neutral_names(2), B.index, groups, nothing, reason)


def neutral_names(n_classes: int) -> tuple[str, ...]:
    """The names of classes that the user has not named."""
    return tuple(f"class {number}" for number in range(n_classes))
