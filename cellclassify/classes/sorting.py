"""The three ways to sort cells: by clustering, by a trained classifier and by thresholds on B."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cellclassify.classes.classifier import Classifier
from cellclassify.classes.clouds import NO_CLASS, judge
from cellclassify.classes.clustering import find_classes
from cellclassify.classes.features import Ints, coordinates
from cellclassify.classes.kmeans import number_by_median
from cellclassify.classes.splits import MAX_VALLEY, MIN_CELLS
from cellclassify.classes.summary import Method, SplitEvidence
from cellclassify.recording import Floats

FEW_CELLS = 20  # below this, even distinct classes are often missed
HINT_P = 0.05


@dataclass(frozen=True)
class Sorting:
    method: Method
    verdict: str
    names: tuple[str, ...]
    groups: Ints
    confidence: Floats
    reason: str  # the status of the cells in NO_CLASS
    splits: tuple[SplitEvidence, ...] = ()


def leave_unsorted(n_cells: int, verdict: str) -> Sorting:
    groups, confidence = np.full(n_cells, NO_CLASS), np.full(n_cells, np.nan)
    return Sorting("none", verdict, (), groups, confidence, "too few cells to cluster")


def sort_by_clustering(values: pd.DataFrame, fps: float) -> Sorting:
    n_cells, n_distinct = len(values), len(values.drop_duplicates())
    if n_distinct < MIN_CELLS:
        copies = ", not counting copies" if n_distinct < n_cells else ""
        return leave_unsorted(
            n_cells,
            f"Too few cells to cluster: {n_distinct} could be analysed{copies}, and it takes {MIN_CELLS}. "
            "Run more recordings together, or label these with a trained classifier (--classifier).",
        )
    found = find_classes(coordinates(values, fps))
    groups = np.full(n_cells, NO_CLASS)
    inside = ~found.outliers
    groups[inside] = number_by_median(found.groups[inside], values["B"].to_numpy()[inside])
    counts = np.bincount(groups[inside])
    verdict = _describe_classes(counts.tolist(), found.splits, " in B" if values.shape[1] == 1 else "")
    verdict += _count_sentence(int(found.outliers.sum()), "unlike every class and set aside as outlying")
    return Sorting(
        "clustering", verdict, neutral_names(len(counts)), groups, found.confidence, "outlier", found.splits
    )


def sort_by_classifier(values: pd.DataFrame, classifier: Classifier) -> Sorting:
    clouds = [kind.cloud for kind in classifier.classes]
    found = judge(clouds, coordinates(values, classifier.fps))
    groups = found.groups
    n_unlike = int((groups == NO_CLASS).sum())
    verdict = f"The trained classifier labelled {len(values) - n_unlike} of {_cells(len(values))}."
    verdict += _count_sentence(n_unlike, "unlike every class that it was trained on")
    names = tuple(kind.label for kind in classifier.classes)
    return Sorting("classifier", verdict, names, groups, found.probabilities.max(axis=1), "unlike any class")


def sort_by_thresholds(values: pd.DataFrame, low: float, high: float, length_unit: str) -> Sorting:
    groups = np.select([values["B"] < low, values["B"] > high], [0, 1], NO_CLASS)
    unit = length_unit.replace("um", "µm")
    undecided, slow, fast = np.bincount(groups + 1, minlength=3)
    verdict = (
        f"Sorted by B alone: {_cells(slow)} below {low:g} and {fast} above {high:g} {unit}²/s², "
        f"with {undecided} undecided. The thresholds are given, so they are no evidence of two classes."
    )
    nothing = np.full(len(values), np.nan)
    return Sorting("thresholds", verdict, neutral_names(2), groups, nothing, "between the thresholds on B")


def neutral_names(n_classes: int) -> tuple[str, ...]:
    return tuple(f"class {number}" for number in range(n_classes))


def _describe_classes(counts: list[int], splits: tuple[SplitEvidence, ...], where: str) -> str:
    if len(counts) > 1:
        weakest = max(split.p_value for split in splits if split.kept)
        return (
            f"{len(counts)} classes, of {', '.join(map(str, counts[:-1]))} and {counts[-1]} cells: a single "
            f"population would rarely show so clear a gap{where} (p = {weakest:.2g})."
        )
    verdict = f"One class: the {counts[0]} cells show no clear gap{where} that would divide them"
    for split in splits:
        if split.p_value <= HINT_P and split.valley <= MAX_VALLEY:
            return (
                f"{verdict}, though there is a hint of groups of {split.sizes[0]} and {split.sizes[1]} "
                f"(p = {split.p_value:.2g}) that more cells would settle."
            )
    return (
        f"{verdict}, though so few cells could hide a second class."
        if counts[0] < FEW_CELLS
        else f"{verdict}."
    )


def _count_sentence(count: int, what: str) -> str:
    return f" {_cells(count)} {'is' if count == 1 else 'are'} {what}." if count else ""


def _cells(count: int) -> str:
    return f"{count} cell{'s' * int(count != 1)}"
