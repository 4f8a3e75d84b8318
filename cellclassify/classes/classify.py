"""From an analysis to a class for each cell, with the evidence for it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cellclassify.analysis import Analysis, AnalysisSummary
from cellclassify.classes import comparisons
from cellclassify.classes.classifier import Classifier
from cellclassify.classes.clouds import NO_CLASS
from cellclassify.classes.doubts import doubt_the_fit, follow_recordings
from cellclassify.classes.features import are_usable, parameters
from cellclassify.classes.known import agreement, match_labels
from cellclassify.classes.names import choose_names
from cellclassify.classes.sorting import (
    Sorting,
    leave_unsorted,
    sort_by_classifier,
    sort_by_clustering,
    sort_by_thresholds,
)
from cellclassify.classes.summary import ClassInfo, ClassSummary, Comparison
from cellclassify.progress import Progress, ignore_progress
from cellclassify.settings.classes import ClassSettings
from cellclassify.tables import read_labels

TASK = "Finding classes"
DOUBTFUL = 0.5


@dataclass(frozen=True)
class Classification:
    cells: pd.DataFrame  # those of the analysis, with cluster, label, confidence and the comparisons
    summary: ClassSummary
    warnings: tuple[str, ...]


def check_class_settings(settings: ClassSettings) -> None:
    """Raise InputError for an unusable classifier or labels file, before any slow work is done."""
    if settings.classifier:
        Classifier.load(settings.classifier)
    if settings.labels:
        read_labels(settings.labels)


def classify_cells(
    analysis: Analysis, settings: ClassSettings, *, progress: Progress = ignore_progress
) -> Classification:
    """Give each analysed cell a class, or a status that says why it has none."""
    progress(TASK, 0, 2)
    cells = analysis.cells.copy()
    fps = analysis.summary.fps or np.nan  # None only if there are no cells
    values = parameters(analysis.features, fps)[cells["status"] == "ok"]
    cells.loc[values.index[~are_usable(values)], "status"] = "no usable parameters"
    # Sorted, so that the seeded draws fall on the same cells whatever the order of the inputs.
    values = values[are_usable(values)].sort_values(["B", *values.columns.drop("B")])

    sorting = _sort(values, fps, analysis.summary, settings)
    names, warnings = choose_names(sorting, settings.names, values["B"].to_numpy())
    classed = sorting.groups != NO_CLASS
    cells.loc[values.index[~classed], "status"] = sorting.reason
    cells["cluster"] = pd.Series(sorting.groups, values.index, "Int64")[classed]
    cells["label"] = pd.Series([*names, ""])[cells["cluster"].fillna(len(names))].to_numpy()
    cells["confidence"] = pd.Series(sorting.confidence, values.index)[classed]
    cells["xmeans_cluster"] = pd.Series(pd.NA, cells.index, "Int64")
    if doubtful := int((cells["confidence"] < DOUBTFUL).sum()):
        warnings.append(
            f"cells.csv: the confidence is below {DOUBTFUL} for {doubtful} of the cells, which lie between "
            "classes or far from their own. Look at their tracks before you rely on their labels."
        )
    progress(TASK, 1, 2)

    others = pd.DataFrame()
    if sorting.method == "clustering":
        others = comparisons.cluster_other_ways(values, cells["size"][values.index], len(names))
        cells[others.columns] = others
    if settings.labels:
        cells["known_label"], problems = match_labels(cells, read_labels(settings.labels))
        warnings += [f"{settings.labels}: {problem}" for problem in problems]
    summary = _summarise(cells, sorting, names, list(others.columns))
    summary, doubts = _question(summary, analysis, cells[cells["cluster"].notna()])
    progress(TASK, 2, 2)
    return Classification(cells, summary, (*doubts, *warnings))


def _question(
    summary: ClassSummary, analysis: Analysis, classed: pd.DataFrame
) -> tuple[ClassSummary, list[str]]:
    """The summary with any doubt about its classes put first, and the warnings that say what to do."""
    if summary.method in ("thresholds", "none"):
        return summary, []
    is_clustered, warnings = summary.method == "clustering", []
    summary = replace(summary, caution=doubt_the_fit(analysis, classed, is_clustered))
    if summary.caution and len(summary.classes) > 1:
        summary = replace(summary, verdict=f"Uncertain, as the fit may mislead. {summary.verdict}")
        warnings.append(
            f"cells.csv: the classes may come from the fit and not from the cells. {summary.caution} Check "
            "them with --model free, or with --model persistent if the cells show no beat."
        )
    if is_clustered and follow_recordings(classed):
        warnings.append(
            "cells.csv: no recording holds more than one class, so a difference in focus, lighting or "
            "calibration could have made the classes. Check that the recordings were made alike."
        )
    return summary, warnings


def _sort(values: pd.DataFrame, fps: float, summary: AnalysisSummary, settings: ClassSettings) -> Sorting:
    if values.empty:
        return leave_unsorted(0, "No cell could be analysed, so there are no classes. See each one's status.")
    if settings.classifier:
        classifier = Classifier.load(settings.classifier)
        classifier.check_applies(summary, list(values.columns), settings.classifier)
        return sort_by_classifier(values, classifier)
    if settings.b_thresholds:
        low, high = settings.b_thresholds
        return sort_by_thresholds(values, low, high, summary.length_unit)
    return sort_by_clustering(values, fps)


def _summarise(
    cells: pd.DataFrame, sorting: Sorting, names: tuple[str, ...], others: list[str]
) -> ClassSummary:
    known = cells.get("known_label", pd.Series("", cells.index))
    known = known.where(known != "")
    labelled = cells["cluster"].notna() & known.notna()
    score = agreement(cells["cluster"], known)
    if labelled.any() and known.isin(names).any():  # then a class under the wrong name is no match
        score = float((cells["label"] == known)[labelled].mean())
    classes = []
    for number, name in enumerate(names):
        confidence = sorting.confidence[sorting.groups == number]
        typical = float(np.median(confidence)) if np.isfinite(confidence).any() else None
        classes.append(ClassInfo(number, name, len(confidence), typical))
    return ClassSummary(
        verdict=sorting.verdict,
        method=sorting.method,
        classes=tuple(classes),
        n_unclassified=int(cells["cluster"].isna().sum()),
        splits=sorting.splits,
        comparisons=tuple(
            Comparison(
                name=comparisons.NAMES[column],
                column=column,
                n_clusters=cells[column].nunique(),
                agreement=agreement(cells[column], cells["cluster"]),
                label_agreement=agreement(cells[column], known),
            )
            for column in others
        ),
        n_labelled=int(labelled.sum()),
        label_agreement=score,
    )
