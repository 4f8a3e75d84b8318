"""Training a classifier, and measuring its accuracy on recordings that were left out of the training.

A classifier uses the same features as the run on which it is trained. For a run that compared the cells'
motion, it is a set of logistic regressions (`rules.py`). For a run with the original paper's features, it is
a mixture with one component for each class (`mixture.py`).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cellclassify.clustering.classifier import Classifier, TrainedClass
from cellclassify.clustering.coordinates import (
    are_usable,
    motion_coordinates,
    paper_coordinates,
    paper_parameters,
)
from cellclassify.clustering.known_labels import match_labels
from cellclassify.clustering.mixture import (
    Bools,
    Ints,
    StudentComponent,
    fit_mixture,
    held_out_folds,
    number_by_median,
    predict_membership,
)
from cellclassify.clustering.rules import MotionRules, Rule, fit_rule, plan_rules
from cellclassify.errors import InputError
from cellclassify.features.scales import MOTION_FEATURES
from cellclassify.features.states.segments import KEY
from cellclassify.features.summary import AnalysisSummary

# The constants below were set by hand.
MIN_EXAMPLES = 3  # Each class needs this many training cells.
_MOST_FOLDS = 8  # More folds of cross-validation would be slow, because every rule is fitted for each.
# A classifier's noise level is this quantile of the localization noise in its noisiest class.
_NOISY_QUANTILE = 0.9


def train_classifier(
    cells: pd.DataFrame, features: pd.DataFrame, summary: AnalysisSummary, labels: pd.DataFrame | None
) -> Classifier:
    """Train a classifier on `labels`, or on `cells["label"]` if `labels` is None.

    `cells` and `features` are the tables of a run. Their rows are matched by source and track_id, so they may
    be in any order.
    """
    if summary.fps is None:
        raise InputError("These results hold no cells to train on. Train on a run that found some.")
    cells, features = _paired(cells, features)
    known, problems = (cells["label"].fillna(""), []) if labels is None else match_labels(cells, labels)
    warnings = list(map(str, problems))
    if is_paper := summary.compared_by == "paper":
        values = paper_parameters(_columns(features, summary.features), summary.fps)
        is_described, speeds = are_usable(values), values["B"]
    else:
        # Results of release 1.1 lack the columns of the fitted GLE, and a classifier can do without them.
        needed = [n for n in MOTION_FEATURES if n in features or not n.startswith(("gle_", "disturbed"))]
        values = _columns(features, needed)
        is_described, speeds = values["speed_1"].notna().to_numpy(), values["speed_1"]
    used = is_described & (known != "").to_numpy()
    if left_out := int((known != "").sum() - used.sum()):
        warnings.append(f"Labelled cells that could not be analysed were left out: {left_out}.")
    cells, values, known = cells[used], values[used], known[used]
    _check_examples(known, labels, warnings)

    groups = number_by_median(pd.factorize(known, sort=True)[0], speeds[used].to_numpy())
    recordings = pd.factorize(cells["source"], sort=True)[0]
    if is_paper:
        clouds, correct = _train_mixture(paper_coordinates(values, summary.fps), groups, recordings)
        rules, is_immotile = None, np.zeros(len(cells), bool)
    else:
        rules, correct = _train_rules(cells, values, groups, recordings, summary)
        clouds, is_immotile = (), _columns(cells, ["motile"])["motile"].eq(0).to_numpy()
    classes = tuple(
        TrainedClass(
            label=known[is_member].iloc[0],
            n_cells=int(is_member.sum()),
            n_correct=None if correct is None else int(correct[is_member].sum()),
            cloud=clouds[group] if clouds else None,
            has_immotile=bool(is_immotile[is_member].sum() >= MIN_EXAMPLES),
        )
        for group, is_member in enumerate(groups == np.unique(groups)[:, None])
    )
    return Classifier(
        classes=classes,
        accuracy=None if correct is None else float(correct.mean()),
        n_recordings=int(recordings.max() + 1),
        from_clusters=labels is None,
        parameters=rules.rules[0].coordinates if rules else tuple(values.columns),
        fps=summary.fps,
        length_unit=summary.length_unit,
        method=dict(summary.method),
        warnings=tuple(warnings),
        motion=rules,
    )


def _paired(cells: pd.DataFrame, features: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Sort `cells` by source and track_id, and return it with `features` matched to it row by row."""
    for name, table in (("cells.csv", cells), ("features.csv", features)):
        if table.duplicated(KEY).any():
            raise InputError(f"{name}: holds a track twice. Restore it from a copy, or repeat the run.")
    cells = cells.sort_values(KEY, ignore_index=True)
    return cells, cells[KEY].merge(features, how="left", on=KEY)


def _columns(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """These columns as numbers, or an error that names the one that is missing."""
    if missing := [name for name in names if name not in table]:
        raise InputError(f"These results lack the column {missing[0]} to train on. Repeat the run.")
    return table[list(names)].astype(float)


def _check_examples(known: "pd.Series[str]", labels: pd.DataFrame | None, warnings: list[str]) -> None:
    """Refuse to train a class on too few cells."""
    counts = known.value_counts()
    if labels is None and counts.empty:
        raise InputError("These results have no classes to train on. Give known labels with --labels.")
    if labels is not None:
        counts = counts.reindex(labels["label"].unique(), fill_value=0)
    scarce = [f"{label} has {count}" for label, count in counts.items() if count < MIN_EXAMPLES]
    if scarce or counts.empty:
        cause = ", ".join(scarce[:5]) or "no cell is labelled"
        message = f"Each class needs at least {MIN_EXAMPLES} analysed cells to train on, but {cause}."
        raise InputError(" ".join([message, "Label more cells, or check the labels' spelling.", *warnings]))


def _train_mixture(
    points: np.ndarray, groups: Ints, recordings: Ints
) -> tuple[tuple[StudentComponent, ...], Bools | None]:
    """Fit a mixture in the paper's features, and mark the cells that cross-validation labels correctly."""

    def label_unseen(seen: Bools) -> Ints:
        return predict_membership(fit_mixture(points[seen], groups[seen]), points[~seen]).groups

    return fit_mixture(points, groups), _cross_validate(label_unseen, groups, recordings)


def _train_rules(
    cells: pd.DataFrame, motion: pd.DataFrame, groups: Ints, recordings: Ints, summary: AnalysisSummary
) -> tuple[MotionRules, Bools | None]:
    """Fit the main rule and the reduced rules for slower or noisier films, and measure the accuracy of each.

    Also mark the cells that the main rule labels correctly in cross-validation.
    """
    assert summary.scales is not None
    coordinates = motion_coordinates(motion)

    def train(names: list[str], outline: list[str]) -> tuple[Rule, Bools | None]:
        def label_unseen(seen: Bools) -> Ints:
            return fit_rule(coordinates[seen], groups[seen], names, outline).apply(coordinates[~seen])[0]

        correct = _cross_validate(label_unseen, groups, recordings)
        accuracy = None if correct is None else float(correct.mean())
        return replace(fit_rule(coordinates, groups, names, outline), accuracy=accuracy), correct

    plans = plan_rules(motion, gle_only=summary.compared_by == "gle")
    rules, correct = zip(*(train(*plan) for plan in plans), strict=True)
    noise = _columns(cells, ["position_noise"])["position_noise"].groupby(groups).quantile(_NOISY_QUANTILE)
    return MotionRules(summary.scales, float(noise.max()), rules), correct[0]


def _cross_validate(label_unseen: Callable[[Bools], Ints], groups: Ints, recordings: Ints) -> Bools | None:
    """Mark the cells that are labelled correctly when their whole recording is left out of the training.

    Cells of one recording share its focus, lighting and vibration, so training and testing on the same
    recording would overstate the accuracy. `label_unseen` trains on the cells that it is given, and labels
    the rest. Return None if there is only one class, or if one fold holds all the cells of a class.
    """
    main_classes = pd.crosstab(recordings, groups).to_numpy().argmax(axis=1)
    folds = held_out_folds(main_classes, _MOST_FOLDS)[:, recordings]
    if groups.max() == 0 or any(len(set(groups[~left_out])) <= groups.max() for left_out in folds):
        return None
    correct = np.zeros(len(groups), bool)
    for left_out in folds:
        correct[left_out] = label_unseen(~left_out) == groups[left_out]
    return correct
