"""Training a classifier, and measuring it on recordings that it has not seen."""

import numpy as np
import pandas as pd

from cellclassify.analysis.summary import AnalysisSummary
from cellclassify.classes.classifier import Classifier, TrainedClass
from cellclassify.classes.clouds import fit_clouds, judge
from cellclassify.classes.features import Bools, Ints, are_usable, coordinates, parameters
from cellclassify.classes.kmeans import number_by_median
from cellclassify.classes.known import match_labels
from cellclassify.errors import InputError
from cellclassify.recording import Floats

MIN_EXAMPLES = 3
MAX_FOLDS = 100


def train_classifier(
    cells: pd.DataFrame, features: pd.DataFrame, summary: AnalysisSummary, labels: pd.DataFrame | None
) -> Classifier:
    """A classifier for the classes in `labels` or, without them, for those in `cells["label"]`."""
    if summary.fps is None:
        raise InputError("These results hold no cells to train on. Train on a run that found some.")
    values = parameters(features, summary.fps)
    known, problems = (cells["label"].fillna(""), []) if labels is None else match_labels(cells, labels)
    warnings = [f"labels file: {problem}" for problem in problems]
    used = are_usable(values) & (known != "").to_numpy()
    if left_out := int((known != "").sum() - used.sum()):
        warnings.append(f"Labelled cells that could not be analysed were left out: {left_out}.")
    _check_examples(known[used], labels, warnings)

    values = values[used]
    points = coordinates(values, summary.fps)
    groups = number_by_median(pd.factorize(known[used], sort=True)[0], values["B"].to_numpy())
    recordings = pd.factorize(cells["source"][used], sort=True)[0]
    correct = _cross_validate(points, groups, recordings)
    classes = [
        TrainedClass(
            label=known[used][groups == group].iloc[0],
            n_cells=int((groups == group).sum()),
            n_correct=None if correct is None else int(correct[groups == group].sum()),
            cloud=cloud,
        )
        for group, cloud in enumerate(fit_clouds(points, groups))
    ]
    return Classifier(
        classes=tuple(classes),
        accuracy=None if correct is None else float(correct.mean()),
        n_recordings=int(recordings.max() + 1),
        from_clusters=labels is None,
        parameters=tuple(values.columns),
        fps=summary.fps,
        length_unit=summary.length_unit,
        method=dict(summary.method),
        warnings=tuple(warnings),
    )


def _check_examples(known: "pd.Series[str]", labels: pd.DataFrame | None, warnings: list[str]) -> None:
    counts = known.value_counts()
    if labels is None and counts.empty:
        raise InputError("These results have no classes to train on. Give known labels with --labels.")
    if labels is not None:
        counts = counts.reindex(labels["label"].unique(), fill_value=0)
    scarce = [f"{label} has {count}" for label, count in counts.items() if count < MIN_EXAMPLES]
    if scarce or counts.empty:
        message = (
            f"Each class needs at least {MIN_EXAMPLES} analysed cells to train on, but "
            f"{', '.join(scarce[:5]) or 'no cell is labelled'}. "
            "Label more cells, or check the labels' spelling."
        )
        raise InputError(" ".join([message, *warnings]))


def _cross_validate(points: Floats, groups: Ints, recordings: Ints) -> Bools | None:
    """Whether each cell is labelled right when its whole recording is left out of the training.

    Cells of one recording share its focus, lighting and vibration, so testing on them would flatter. None if
    there is nothing to tell apart, or if leaving out a recording would leave out a whole class.
    """
    folds = recordings % MAX_FOLDS
    if groups.max() == 0 or min(len(set(folds[groups == group])) for group in set(groups)) < 2:
        return None
    correct = np.zeros(len(points), bool)
    for left_out in folds == np.unique(folds)[:, None]:
        found = judge(fit_clouds(points[~left_out], groups[~left_out]), points[left_out])
        correct[left_out] = found.groups == groups[left_out]
    return correct
