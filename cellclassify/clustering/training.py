"""Training a classifier, and measuring it on recordings that it has not seen."""

from collections.abc import Callable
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
from cellclassify.clustering.mixture import Bools, Ints, fit_mixture, number_by_median, predict_membership
from cellclassify.clustering.rules import MotionRules, Rule, fit_rule, plan_rules
from cellclassify.errors import InputError
from cellclassify.features.scales import MOTION_FEATURES
from cellclassify.features.summary import AnalysisSummary

MIN_EXAMPLES = 3
MAX_FOLDS = 100  # A classifier of the paper's features is quick to fit, so it can have this many folds.
MAX_MOTION_FOLDS = 8
_KEY = ["source", "track_id"]
_NOISY_QUANTILE = 0.9


def train_classifier(
    cells: pd.DataFrame, features: pd.DataFrame, summary: AnalysisSummary, labels: pd.DataFrame | None
) -> Classifier:
    """A classifier for the classes in `labels` or, without them, for those in `cells["label"]`.

    `cells` and `features` are the tables of a run, paired by source and track_id whatever their order. The
    classifier compares cells as that run did.
    """
    if summary.fps is None:
        raise InputError("These results hold no cells to train on. Train on a run that found some.")
    cells, features = _paired(cells, features)
    known, problems = (cells["label"].fillna(""), []) if labels is None else match_labels(cells, labels)
    warnings = list(map(str, problems))
    if is_paper := summary.compared_by == "paper":
        values = paper_parameters(_columns(features, summary.features), summary.fps)
        is_described, pace = are_usable(values), values["B"]
    else:
        needed = (n for n in MOTION_FEATURES if n in features or not n.startswith(("gle_", "disturbed")))
        values = _columns(features, tuple(needed))
        is_described, pace = values["speed_1"].notna().to_numpy(), values["speed_1"]
    used = is_described & (known != "").to_numpy()
    if left_out := int((known != "").sum() - used.sum()):
        warnings.append(f"Labelled cells that could not be analysed were left out: {left_out}.")
    _check_examples(known[used], labels, warnings)

    cells, values, known = cells[used], values[used], known[used]
    groups = number_by_median(pd.factorize(known, sort=True)[0], pace[used].to_numpy())
    recordings = pd.factorize(cells["source"], sort=True)[0]
    classes = [
        TrainedClass(known[groups == group].iloc[0], int((groups == group).sum()), None)
        for group in range(groups.max() + 1)
    ]
    rules = None
    if is_paper:
        points = paper_coordinates(values, summary.fps)
        classes = [
            replace(kind, cloud=cloud)
            for kind, cloud in zip(classes, fit_mixture(points, groups), strict=True)
        ]
        correct = _cross_validate(
            lambda seen: predict_membership(fit_mixture(points[seen], groups[seen]), points[~seen]).groups,
            groups,
            recordings % MAX_FOLDS,
        )
    else:
        rules, correct = _train_rules(cells, values, groups, recordings, summary)
        immotile = np.bincount(groups, _columns(cells, ("motile",))["motile"].eq(0).to_numpy())
        classes = [
            replace(kind, has_immotile=bool(n >= MIN_EXAMPLES))
            for kind, n in zip(classes, immotile, strict=True)
        ]
    if correct is not None:
        classes = [replace(kind, n_correct=int(correct[groups == n].sum())) for n, kind in enumerate(classes)]
    return Classifier(
        classes=tuple(classes),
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
    """Both tables with a row for each of `cells`, in an order that does not depend on theirs."""
    for name, table in (("cells.csv", cells), ("features.csv", features)):
        if table.duplicated(_KEY).any():
            raise InputError(f"{name}: holds a track twice. Restore it from a copy, or repeat the run.")
    cells = cells.sort_values(_KEY, ignore_index=True)
    return cells, cells[_KEY].merge(features, how="left", on=_KEY)


def _columns(table: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    """These columns as numbers, or an error that names the one that is missing."""
    if missing := [name for name in names if name not in table]:
        raise InputError(f"These results lack the column {missing[0]} to train on. Repeat the run.")
    return table[list(names)].astype(float)


def _train_rules(
    cells: pd.DataFrame, motion: pd.DataFrame, groups: Ints, recordings: Ints, summary: AnalysisSummary
) -> tuple[MotionRules, Bools | None]:
    """The rules, each with its accuracy, and which left-out cells the first of them labels rightly."""
    assert summary.scales is not None
    coordinates = motion_coordinates(motion)
    # Recordings are dealt to the folds class by class, so that no fold holds all of one class.
    main_class = pd.Series(groups).groupby(recordings).agg(lambda own: own.mode()[0])
    folds = np.argsort(np.argsort(main_class.to_numpy(), kind="stable"))[recordings] % MAX_MOTION_FOLDS

    def train(names: list[str], outline: list[str]) -> tuple[Rule, Bools | None]:
        correct = _cross_validate(
            lambda seen: fit_rule(coordinates[seen], groups[seen], names, outline).apply(coordinates[~seen])[
                0
            ],
            groups,
            folds,
        )
        accuracy = None if correct is None else float(correct.mean())
        return replace(fit_rule(coordinates, groups, names, outline), accuracy=accuracy), correct

    rules, correct = zip(
        *(train(*plan) for plan in plan_rules(motion, summary.compared_by == "gle")), strict=True
    )
    noise = _columns(cells, ("position_noise",))["position_noise"].groupby(groups).quantile(_NOISY_QUANTILE)
    return MotionRules(summary.scales, float(noise.max()), rules), correct[0]


def _check_examples(known: "pd.Series[str]", labels: pd.DataFrame | None, warnings: list[str]) -> None:
    """Refuse to train a class on too few cells."""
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


def _cross_validate(label_unseen: Callable[[Bools], Ints], groups: Ints, folds: Ints) -> Bools | None:
    """Whether each cell is labelled right when its whole recording is left out of the training.

    Cells of one recording share its focus, lighting and vibration, so testing on them would flatter. None if
    there is nothing to tell apart, or if leaving out a recording would leave out a whole class.
    """
    if groups.max() == 0 or min(len(set(folds[groups == group])) for group in set(groups)) < 2:
        return None
    correct = np.zeros(len(groups), bool)
    for left_out in folds == np.unique(folds)[:, None]:
        correct[left_out] = label_unseen(~left_out) == groups[left_out]
    return correct
