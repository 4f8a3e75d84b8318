"""Sorting cells into classes that are known beforehand: by a trained classifier, or by thresholds on B.

B is the mean squared velocity. A classifier holds several rules (`rules.py`). If a film is slower or noisier
than the training films, a rule with fewer coordinates is used, and a warning says how much accuracy that
costs. Further warnings report recordings that are far noisier than the training, and cells that lie far
outside the training's range. The limits were set by hand, and tried with benchmarks/classes_invariance.py.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from cellclassify.clustering.assignment import Assignment
from cellclassify.clustering.classifier import Classifier
from cellclassify.clustering.coordinates import is_speed, motion_coordinates, paper_coordinates
from cellclassify.clustering.mixture import NO_CLASS, Ints, predict_membership
from cellclassify.clustering.rules import KNOWN_SHARE, Rule
from cellclassify.clustering.splitting import NEGLIGIBLE_NOISE
from cellclassify.clustering.summary import Outcome
from cellclassify.errors import InputError
from cellclassify.features import Analysis
from cellclassify.features.path import NOISE_SHARE
from cellclassify.features.pieces import one_per_cell
from cellclassify.qc import Finding
from cellclassify.qc.messages import classes as messages
from cellclassify.qc.phrases import length_symbol

_NOISIER = 1.5  # All rules may be used on films with up to this many times the noise of the training.
_FAR_NOISIER = 5.0  # Above this many times the training's noise, warn unless the steps dwarf the noise.
# There is a warning if at least the fraction _MANY_FAR of the cells with the same label lie more than _FAR
# standard deviations from the training cells of that label.
_MANY_FAR, _FAR = 0.2, 3.0


def label_by_motion(analysis: Analysis, tracks: pd.Index, classifier: Classifier, path: str) -> Assignment:
    """Label tracks with a classifier that compares their motion.

    An immotile track keeps its label only if the training cells of that class included immotile ones.
    """
    rule, warnings = _choose_rule(classifier, analysis, tracks, path)
    coordinates = motion_coordinates(analysis.motion.loc[tracks])
    groups, confidence = rule.apply(coordinates)
    takes_immotile = np.array([kind.has_immotile for kind in classifier.classes])
    may_be_motile = analysis.cells["motile"][tracks].fillna(True).to_numpy(bool)
    kept = may_be_motile | ((groups != NO_CLASS) & takes_immotile[groups])
    tracks, groups = tracks[kept], groups[kept]
    warnings = warnings or list(_check_noise(classifier, analysis, tracks, path))
    warnings += _check_extrapolation(classifier, rule, coordinates[kept], groups, path)
    is_cell = tracks.isin(one_per_cell(analysis.cells.loc[tracks]).index)
    outcome = _count_labels("classifier", groups[is_cell], len(classifier.labels))
    labelled = pd.Series(groups, tracks)
    return Assignment(outcome, labelled, confidence[kept], classifier.labels, warnings=tuple(warnings))


def label_by_parameters(values: pd.DataFrame, classifier: Classifier) -> Assignment:
    """Label tracks with a classifier of the paper's features. Each gets its most likely class."""
    clouds = [kind.cloud for kind in classifier.classes if kind.cloud]
    fit = predict_membership(clouds, paper_coordinates(values, classifier.fps))
    outcome = _count_labels("classifier", fit.groups, len(clouds))
    groups = pd.Series(fit.groups, values.index)
    return Assignment(outcome, groups, fit.probabilities.max(axis=1), classifier.labels)


def label_by_thresholds(B: "pd.Series[float]", low: float, high: float, length_unit: str) -> Assignment:
    """Cells below `low` get class 0, those above `high` get class 1, and those between get none."""
    groups = np.select([low > B, high < B], [0, 1], NO_CLASS)
    outcome = _count_labels("thresholds", groups, 2)
    outcome = replace(outcome, thresholds=(low, high), unit=length_symbol(length_unit))
    return Assignment(outcome, pd.Series(groups, B.index))


def _count_labels(kind: Literal["classifier", "thresholds"], groups: Ints, n_classes: int) -> Outcome:
    """How many cells got each label, and how many got none."""
    n_without_class, *counts = np.bincount(groups - NO_CLASS, minlength=n_classes + 1).tolist()
    return Outcome(kind, tuple(counts), n_without_class)


def _choose_rule(
    classifier: Classifier, analysis: Analysis, tracks: pd.Index, path: str
) -> tuple[Rule, list[Finding]]:
    """Choose the rule with the most coordinates that these tracks allow, and warn if it is a reduced rule."""
    trained, motion, fps = classifier.motion, analysis.motion.loc[tracks], analysis.summary.fps
    assert trained and fps
    is_known = motion.notna().mean() >= KNOWN_SHARE
    possible = [
        rule
        for rule in trained.rules
        if is_known[f"speed_{rule.first_multiple}"] and (is_known["rocking"] or not rule.needs_beat)
    ]
    if not possible:
        longest = trained.scales.shortest * trained.rules[-1].first_multiple
        raise InputError(
            f"{path}: was trained at {classifier.fps:.4g} fps and needs steps of {longest:.3g} s or less, "
            f"which these tracks at {fps:.4g} fps do not show. Film faster, or train a classifier on "
            "recordings like these."
        )
    noise = float(analysis.cells["position_noise"][tracks].median())
    clean = [
        rule
        for rule in possible
        if noise <= _NOISIER * trained.noise or motion[f"noise_{rule.first_multiple}"].median() <= NOISE_SHARE
    ]
    unit, best = length_symbol(classifier.length_unit), trained.rules[0]
    if not clean:
        sources = analysis.cells["source"][tracks].tolist()
        return possible[-1], [messages.classifier_unsuited(path, sources, trained.noise, noise, unit)]
    if (rule := clean[0]) is best:
        return rule, []
    # The best rule is out of reach either because the film is too slow, or because it is too noisy.
    cause = (classifier.fps, fps, "fps") if rule is possible[0] else (trained.noise, noise, unit)
    return rule, [messages.classifier_reduced(path, cause, best.needs_beat, (rule.accuracy, best.accuracy))]


def _check_noise(
    classifier: Classifier, analysis: Analysis, tracks: pd.Index, path: str
) -> Iterator[Finding]:
    """Warn of single recordings that are far noisier than the training, which the overall median hides."""
    assert classifier.motion is not None
    rows = analysis.cells.loc[tracks, ["source", "position_noise"]].join(analysis.motion["noise_1"])
    typical = rows.groupby("source").median()
    is_noisy = typical["position_noise"] > _FAR_NOISIER * classifier.motion.noise
    if len(noisy := typical[is_noisy & (typical["noise_1"] > NEGLIGIBLE_NOISE)]):
        noise, unit = noisy["position_noise"].max(), length_symbol(classifier.length_unit)
        yield messages.classifier_unsuited(path, list(noisy.index), classifier.motion.noise, noise, unit)


def _check_extrapolation(
    classifier: Classifier, rule: Rule, coordinates: pd.DataFrame, groups: Ints, path: str
) -> Iterator[Finding]:
    """Warn if many cells with the same label differ greatly in speed or beat from its training cells."""
    for group, (label, cloud) in enumerate(zip(classifier.labels, rule.clouds, strict=True)):
        for index, name in enumerate(rule.outline):
            if name == "beat" or is_speed(name):
                offsets = coordinates[name][groups == group].dropna() - cloud.centre[index]
                far = offsets[offsets.abs() > _FAR * np.sqrt(cloud.shape[index][index])]
                if len(far) > 1 and len(far) >= _MANY_FAR * len(offsets):
                    yield messages.classifier_extrapolates(
                        path, label, len(far), len(offsets), name == "beat", far.median() > 0
                    )
