"""Giving each analysed track a class, and recording the evidence for the classes.

A track that has no class has a `status` in cells.csv that says why, and docs/troubleshooting.md explains each
value. Three stages set the status. `pipeline` sets aside the tracks that the user excluded, and those with
another frame rate or length unit than the rest. `features` marks the tracks that are too short, have too many
gaps, or are immotile. This module adds "no usable parameters", and the statuses in `_WITHOUT_CLASS`.

An immotile track can still get a class, from a classifier that was trained on immotile cells. Its status is
then "ok". A class that the user sets by hand leaves the status as it was.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cellclassify.clustering import comparisons, evidence, labelling
from cellclassify.clustering.assignment import Assignment, cluster_by_motion, cluster_by_parameters
from cellclassify.clustering.classifier import Classifier
from cellclassify.clustering.coordinates import are_undersampled, are_usable, is_of_gle, paper_parameters
from cellclassify.clustering.known_labels import agreement, match_labels
from cellclassify.clustering.mixture import MIN_CLASS, NO_CLASS
from cellclassify.clustering.overview import counted_cells, describe_classes
from cellclassify.clustering.splitting import MIN_CELLS
from cellclassify.clustering.summary import ClassSummary, Outcome
from cellclassify.features import Analysis
from cellclassify.features.columns import IMMOTILE, OK, STUCK
from cellclassify.features.summary import AnalysisSummary, TimeScales
from cellclassify.features.thresholds import TIME_LAPSE
from cellclassify.io.tables import read_labels
from cellclassify.progress import Progress, ignore_progress
from cellclassify.qc import Finding
from cellclassify.qc.messages import classes as messages
from cellclassify.qc.verdict import caution_on_fit
from cellclassify.settings import Settings
from cellclassify.settings.groups import ClassSettings

TASK = "Finding classes"
# Each method gives this status to the tracks that it leaves without a class.
_WITHOUT_CLASS = {
    "clustering": "outlier",
    "classifier": "unlike any class",
    "thresholds": "between the thresholds on B",
    "none": "too few cells to cluster",
}


@dataclass(frozen=True)
class Classification:
    """The class of each track, with the evidence for the classes and any warnings."""

    cells: pd.DataFrame  # the analysis's table, with the columns cluster, label and confidence, among others
    summary: ClassSummary
    warnings: tuple[str, ...]


def check_class_settings(settings: ClassSettings) -> None:
    """Raise InputError for an unusable classifier or labels file, before any slow work is done."""
    if settings.classifier:
        Classifier.load(settings.classifier)
    if settings.labels:
        read_labels(settings.labels)


def plan_analysis(settings: Settings) -> tuple[Settings, TimeScales | None]:
    """Return the settings and the time scales with which the tracks must be analysed.

    A trained classifier needs the features and time scales of its training, and thresholds on B need the
    paper's features. Otherwise the time scales are None, and the analysis chooses them.
    """
    if settings.classifier and (trained := Classifier.load(settings.classifier).motion):
        is_gle_alone = all(map(is_of_gle, trained.rules[0].coordinates))
        return replace(settings, features="gle" if is_gle_alone else "motion"), trained.scales
    if settings.classifier or settings.b_thresholds:
        return replace(settings, features="paper"), None
    return settings, None


def classify_cells(
    analysis: Analysis,
    settings: ClassSettings,
    *,
    set_aside: pd.DataFrame | None = None,
    progress: Progress = ignore_progress,
) -> Classification:
    """Give each analysed track a class, or a status that says why it has none.

    `set_aside` lists the source and track_id of the tracks that were not analysed. A file of known labels may
    name those tracks without causing a warning.
    """
    progress(TASK, 0, 2)
    cells, is_paper = analysis.cells.copy(), analysis.summary.compared_by == "paper"
    values = paper_parameters(analysis.features, analysis.summary.fps or np.nan)
    values = values[(cells["fit_status"] == OK) & (cells["status"] == OK)]
    if is_paper:
        cells.loc[values.index[~are_usable(values)], "status"] = "no usable parameters"
    # The cells are sorted, so that the random subsamples do not depend on the order of the inputs.
    values = values[are_usable(values)].sort_values(["B", *values.columns.drop("B")])

    found = _by_parameters(analysis, values, settings) if is_paper else _by_motion(analysis, settings)
    found = found or _no_cells(analysis.cells)
    groups, method = found.groups, found.outcome.method
    names, warnings = _choose_names(found, settings.names, cells["B" if is_paper else "speed"])
    has_class = groups != NO_CLASS
    cells.loc[groups.index, "status"] = np.where(has_class, OK, _WITHOUT_CLASS[method])
    cells["cluster"] = groups[has_class].astype("Int64")
    cells["label"] = pd.Series([*names, ""])[cells["cluster"].fillna(len(names))].to_numpy()
    cells["confidence"] = pd.Series(found.confidence, groups.index, float)[has_class]
    cells["xmeans_cluster"] = pd.Series(pd.NA, cells.index, "Int64")
    progress(TASK, 1, 2)

    if method == "clustering" and len(values.drop_duplicates()) >= MIN_CELLS:
        others = comparisons.cluster_other_ways(values, cells["size"][values.index], len(names))
        cells[others.columns] = others
    if settings.labels:
        listed = pd.concat([cells[["source", "track_id"]], set_aside], ignore_index=True)
        cells["known_label"], unmatched = match_labels(listed, read_labels(settings.labels), settings.labels)
        warnings += unmatched
    doubts = list(evidence.check_classes(cells, method == "clustering"))
    if is_paper and method in ("clustering", "classifier"):
        found = replace(found, outcome=evidence.check_paper_fit(found.outcome, analysis, cells))
        if (caution := caution_on_fit(found.outcome)) and len(names) > 1:
            doubts.insert(0, messages.classes_from_fit(caution))
    summary = _summarise(cells, found, names, analysis.summary)
    progress(TASK, 2, 2)
    return Classification(cells, summary, (*found.warnings, *doubts, *warnings))


def _by_motion(analysis: Analysis, settings: ClassSettings) -> Assignment | None:
    """Classify by motion, with a trained classifier or else by clustering. None if no track is usable."""
    cells = analysis.cells.sort_values(["speed", "step_speed"])
    motile = cells.index[cells["status"] == OK]
    if not settings.classifier:
        return cluster_by_motion(analysis, motile) if len(motile) else None
    classifier = Classifier.load(settings.classifier)
    classifier.check_applies(analysis.summary, (), settings.classifier)
    described = cells.index[analysis.motion.loc[cells.index].notna().any(axis=1)]
    if len(motile) or (len(described) and any(kind.has_immotile for kind in classifier.classes)):
        return labelling.label_by_motion(analysis, described, classifier, settings.classifier)
    return None


def _by_parameters(analysis: Analysis, values: pd.DataFrame, settings: ClassSettings) -> Assignment | None:
    """Classify by the paper's features, with a trained classifier, by thresholds, or else by clustering."""
    summary = analysis.summary
    if values.empty or summary.fps is None:
        return None
    if settings.classifier:
        classifier = Classifier.load(settings.classifier)
        classifier.check_applies(summary, list(values.columns), settings.classifier)
        return labelling.label_by_parameters(values, classifier)
    if settings.b_thresholds:
        low, high = settings.b_thresholds
        return labelling.label_by_thresholds(values["B"], low, high, summary.length_unit)
    return cluster_by_parameters(values, summary.fps)


def _no_cells(cells: pd.DataFrame) -> Assignment:
    """The outcome when no track can be compared."""
    n_still = int(cells["status"].isin([STUCK, IMMOTILE]).sum())
    outcome = Outcome("no motile cell", (), n_still) if n_still > len(cells) / 2 else Outcome("no cell")
    return Assignment(outcome, pd.Series(NO_CLASS, cells.index[:0]))


def _choose_names(
    found: Assignment, wanted: tuple[str, ...], speeds: "pd.Series[float]"
) -> tuple[tuple[str, ...], list[Finding]]:
    """Give the classes the `wanted` names, unless a classifier has named them or the count is wrong.

    The classes are numbered in order of their `speeds`, and the names are given in that order.
    """
    neutral = tuple(f"class {number}" for number in range(len(found.outcome.counts)))
    own = found.labels or neutral
    if not wanted or not own or wanted == own:
        return own, []
    if own != neutral or len(wanted) != len(own):
        return own, [messages.names_unused(wanted, len(own), has_own_names=own != neutral)]
    is_clustered = found.outcome.kind == "clustering"
    return wanted, list(evidence.check_order(wanted, found.groups, speeds)) if is_clustered else []


def _summarise(
    cells: pd.DataFrame, found: Assignment, names: tuple[str, ...], analysis: AnalysisSummary
) -> ClassSummary:
    """Collect what run.json records of the classes."""
    known = cells.get("known_label", pd.Series("", cells.index))
    known, has_class = known.where(known != ""), cells["cluster"].notna()
    labelled, score = has_class & known.notna(), agreement(cells["cluster"], known)
    # If the known labels use the names of the classes, compare by name, so that swapped names count as wrong.
    if labelled.any() and known.isin(names).any():
        score = float((cells["label"] == known)[labelled].mean())
    counted = counted_cells(cells[has_class], analysis)
    if are_undersampled(counted["beat_frequency"], analysis.fps):  # The verdict must not cite a false beat.
        counted = counted.assign(beat_frequency=np.nan, beat_amplitude=np.nan)
    members = [(own["label"].iloc[0], own) for _, own in counted.groupby("cluster") if len(own) >= MIN_CLASS]
    crawls = 1 / (analysis.fps or 1) >= TIME_LAPSE
    return ClassSummary(
        outcome=replace(found.outcome, contrasts=evidence.contrast_classes(members), crawls=crawls),
        method=found.outcome.method,
        classes=describe_classes(cells, names, analysis),
        coordinates=found.coordinates,
        n_unclassified=int((~has_class).sum()),
        splits=found.splits,
        stability=found.stability,
        comparisons=comparisons.score_other_ways(cells, known),
        n_labelled=int(labelled.sum()),
        label_agreement=score,
    )
