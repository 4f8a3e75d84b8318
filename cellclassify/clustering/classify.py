"""From the analysis of the tracks to a class for each, with the evidence for it.

A track that has no class has a `status` in cells.csv that says why. docs/troubleshooting.md explains each
value. They are decided in this order:

- "excluded by the user", "other frame rate" and "other length unit": `pipeline/cell_tables.py` keeps these
  tracks from the analysis.
- "too short", "too many gaps", "stuck" and "immotile": `_status` in `features/analyse.py`.
- With `--features paper`, `features/paper_fit.py` decides those four statuses instead. It may also give
  "no memory kernel", and `classify_cells` below adds "no usable parameters".
- "too few cells to cluster", "outlier", "unlike any class" and "between the thresholds on B": each function
  of `assignment.py` gives its `reason` to the tracks that it leaves without a class.

An immotile track can get a class from a classifier that was trained on immotile ones. Its status is then
"ok". A class that the user sets by hand leaves the status as it was.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from cellclassify.clustering import assignment, comparisons
from cellclassify.clustering.assignment import Assignment
from cellclassify.clustering.classifier import Classifier
from cellclassify.clustering.coordinates import are_usable, is_of_gle, paper_parameters
from cellclassify.clustering.evidence import check_classes, check_paper_fit, contrast_classes
from cellclassify.clustering.known_labels import agreement, match_labels
from cellclassify.clustering.mixture import NO_CLASS
from cellclassify.clustering.overview import counted_cells, describe_classes
from cellclassify.clustering.summary import ClassSummary, Comparison, Outcome
from cellclassify.clustering.thresholds import MIN_CELLS, MIN_CLASS
from cellclassify.features import Analysis
from cellclassify.features.columns import IMMOTILE, OK, STUCK
from cellclassify.features.summary import TimeScales
from cellclassify.features.thresholds import TIME_LAPSE
from cellclassify.io.tables import read_labels
from cellclassify.progress import Progress, ignore_progress
from cellclassify.qc.messages import classes as messages
from cellclassify.qc.verdict import caution_on_fit
from cellclassify.settings import Settings
from cellclassify.settings.groups import ClassSettings

TASK = "Finding classes"


@dataclass(frozen=True)
class Classification:
    """The class of each track, with the evidence and the doubts."""

    cells: pd.DataFrame  # those of the analysis, with cluster, label, confidence and the comparisons
    summary: ClassSummary
    warnings: tuple[str, ...]


def check_class_settings(settings: ClassSettings) -> None:
    """Raise InputError for an unusable classifier or labels file, before any slow work is done."""
    if settings.classifier:
        Classifier.load(settings.classifier)
    if settings.labels:
        read_labels(settings.labels)


def plan_analysis(settings: Settings) -> tuple[Settings, TimeScales | None]:
    """The settings and time scales to analyse with. A classifier or thresholds decide the features."""
    if settings.classifier and (rules := Classifier.load(settings.classifier).motion):
        features: Literal["gle", "motion"] = (
            "gle" if all(map(is_of_gle, rules.rules[0].coordinates)) else "motion"
        )
        return replace(settings, features=features), rules.scales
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

    `set_aside` lists the source and track_id of tracks that were not analysed, which labels may still name.
    """
    progress(TASK, 0, 2)
    cells, is_paper = analysis.cells.copy(), analysis.summary.compared_by == "paper"
    values = paper_parameters(
        analysis.features, analysis.summary.fps or np.nan
    )  # Without an fps there are no cells.
    values = values[(cells["fit_status"] == OK) & (cells["status"] == OK)]
    if is_paper:
        cells.loc[values.index[~are_usable(values)], "status"] = "no usable parameters"
    # Sorted, so that the seeded draws fall on the same cells whatever the order of the inputs.
    values = values[are_usable(values)].sort_values(["B", *values.columns.drop("B")])

    found = (
        _assign_by_parameters(analysis, values, settings)
        if is_paper
        else _assign_by_motion(analysis, settings)
    )
    names, warnings = assignment.choose_names(found, settings.names, cells["B" if is_paper else "speed"])
    classed = found.groups != NO_CLASS
    cells.loc[found.tracks, "status"] = np.where(classed, OK, found.reason)
    cells["cluster"] = pd.Series(found.groups, found.tracks, "Int64")[classed]
    cells["label"] = pd.Series([*names, ""])[cells["cluster"].fillna(len(names))].to_numpy()
    cells["confidence"] = pd.Series(found.confidence, found.tracks)[classed]
    cells["xmeans_cluster"] = pd.Series(pd.NA, cells.index, "Int64")
    progress(TASK, 1, 2)

    others = pd.DataFrame()
    if found.method == "clustering" and len(values.drop_duplicates()) >= MIN_CELLS:
        others = comparisons.cluster_other_ways(values, cells["size"][values.index], len(names))
        cells[others.columns] = others
    if settings.labels:
        listed = pd.concat([cells[["source", "track_id"]], set_aside], ignore_index=True)
        cells["known_label"], unmatched = match_labels(listed, read_labels(settings.labels), settings.labels)
        warnings += unmatched
    doubts = list(check_classes(cells, found.method == "clustering"))
    if is_paper and found.method in ("clustering", "classifier"):
        found = replace(
            found, outcome=check_paper_fit(found.outcome, analysis, cells[cells["cluster"].notna()])
        )
        if (caution := caution_on_fit(found.outcome)) and len(names) > 1:
            doubts.insert(0, messages.classes_from_fit(caution))
    summary = _summarise(cells, found, names, list(others.columns), analysis)
    progress(TASK, 2, 2)
    return Classification(cells, summary, (*found.warnings, *doubts, *warnings))


def _assign_by_motion(analysis: Analysis, settings: ClassSettings) -> Assignment:
    """By a trained classifier if there is one, or else by clustering."""
    cells = analysis.cells.sort_values(["speed", "step_speed"])
    motile = cells.index[cells["status"] == OK]
    if settings.classifier:
        classifier = Classifier.load(settings.classifier)
        classifier.check_applies(analysis.summary, (), settings.classifier)
        described = cells.index[analysis.motion.loc[cells.index].notna().any(axis=1)]
        if len(motile) or (len(described) and any(kind.has_immotile for kind in classifier.classes)):
            return assignment.label_by_motion(analysis, described, classifier, settings.classifier)
    elif len(motile):
        return assignment.cluster_by_motion(analysis, motile)
    return _no_cells(analysis.cells)


def _assign_by_parameters(analysis: Analysis, values: pd.DataFrame, settings: ClassSettings) -> Assignment:
    """By a trained classifier or thresholds if there are any, or else by clustering."""
    summary = analysis.summary
    if values.empty or summary.fps is None:
        return _no_cells(analysis.cells)
    if settings.classifier:
        classifier = Classifier.load(settings.classifier)
        classifier.check_applies(summary, list(values.columns), settings.classifier)
        return assignment.label_by_parameters(values, classifier)
    if settings.b_thresholds:
        low, high = settings.b_thresholds
        return assignment.label_by_thresholds(values["B"], low, high, summary.length_unit)
    return assignment.cluster_by_parameters(values, summary.fps)


def _no_cells(cells: pd.DataFrame) -> Assignment:
    """The outcome when no track can be compared."""
    n_still = int(cells["status"].isin([STUCK, IMMOTILE]).sum())
    outcome = Outcome("no motile cell", (), n_still) if n_still > len(cells) / 2 else Outcome("no cell")
    return assignment.assign_nothing(cells.index[:0], outcome)


def _summarise(
    cells: pd.DataFrame, found: Assignment, names: tuple[str, ...], others: list[str], analysis: Analysis
) -> ClassSummary:
    """What run.json records of the classes."""
    known = cells.get("known_label", pd.Series("", cells.index))
    known = known.where(known != "")
    labelled = cells["cluster"].notna() & known.notna()
    score = agreement(cells["cluster"], known)
    if labelled.any() and known.isin(names).any():  # Then a class with the wrong name is no match.
        score = float((cells["label"] == known)[labelled].mean())
    counted = counted_cells(cells[cells["cluster"].notna()], analysis.summary)
    members = [(name, counted[counted["cluster"].isin([number])]) for number, name in enumerate(names)]
    contrasts = contrast_classes([(name, own) for name, own in members if len(own) >= MIN_CLASS])
    crawls = 1 / (analysis.summary.fps or 1) >= TIME_LAPSE
    return ClassSummary(
        outcome=replace(found.outcome, contrasts=contrasts, crawls=crawls),
        method=found.method,
        classes=describe_classes(cells, names, analysis.summary),
        coordinates=found.coordinates,
        n_unclassified=int(cells["cluster"].isna().sum()),
        splits=found.splits,
        stability=found.stability,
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
