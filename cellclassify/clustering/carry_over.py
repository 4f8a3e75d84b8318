"""How far a classifier carries over to other noise, another frame rate or other cells."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cellclassify.clustering.classifier import Classifier
from cellclassify.clustering.clouds import Ints
from cellclassify.clustering.rules import Rule
from cellclassify.errors import InputError
from cellclassify.features import Analysis
from cellclassify.features.path import NOISE_SHARE
from cellclassify.naming import short_names
from cellclassify.qc import Finding

_NOISIER = 1.5  # times the training's noise; up to here, every rule serves as it did there
_FAR_NOISIER, _SOME_NOISE = 5.0, 0.01  # the same, and its share of the steps: no rule is sure beyond both
_FAR = 3.0  # standard deviations of a class's training cells
_MANY_FAR, _FEWEST_FAR = 0.2, 2  # the share of the cells given a label, and their number
_MOSTLY = 0.5  # of the new cells must show what a rule needs


def choose_rule(
    classifier: Classifier, analysis: Analysis, tracks: pd.Index, path: str
) -> tuple[Rule, list[Finding]]:
    """The most demanding rule that these tracks allow, and warnings if it is not the best one."""
    assert classifier.motion is not None
    motion, best, rate = (
        analysis.motion.loc[tracks],
        classifier.motion.rules[0],
        f"{analysis.summary.fps:.4g} fps",
    )
    shown = motion.notna().mean() >= _MOSTLY
    possible = [
        rule
        for rule in classifier.motion.rules
        if shown[f"speed_{rule.first_multiple}"] and (shown["rocking"] or not rule.needs_beat)
    ]
    if not possible:
        longest = classifier.motion.scales.shortest * classifier.motion.rules[-1].first_multiple
        raise InputError(
            f"{path}: was trained at {classifier.fps:.4g} fps and needs steps of {longest:.3g} s or less, "
            f"which these tracks at {rate} do not show. Film faster, or train a classifier on "
            "recordings like these."
        )
    noise = float(analysis.cells["position_noise"][tracks].median())
    clean = [
        rule
        for rule in possible
        if noise <= _NOISIER * classifier.motion.noise
        or motion[f"noise_{rule.first_multiple}"].median() <= NOISE_SHARE
    ]
    unit = classifier.length_unit.replace("um", "µm")
    noisier = (
        f"was trained with {classifier.motion.noise:.2g} {unit} of noise, and these tracks have {noise:.2g}"
    )
    remedy = "To be sure, train a classifier on recordings like these."
    if not clean:
        text = f"{path}: {noisier}, so the labels may be wrong. {remedy}"
        return possible[-1], [Finding("classifier_unsuited", text)]
    if (rule := clean[0]) is best:
        return rule, []
    cause = (
        noisier
        if rule is not possible[0]
        else f"was trained at {classifier.fps:.4g} fps, and these are {rate}"
    )
    lost = "the beat" if best.needs_beat else "the shortest time scales"
    score = ""
    if rule.accuracy is not None and best.accuracy is not None:
        score = f" In the training, that labelled {rule.accuracy:.0%} rightly instead of {best.accuracy:.0%}."
    return rule, [
        Finding("classifier_reduced", f"{path}: {cause}, so it does without {lost}.{score} {remedy}")
    ]


def doubt_the_noise(
    classifier: Classifier, analysis: Analysis, tracks: pd.Index, path: str
) -> Iterator[Finding]:
    """A warning if any recording is far noisier than the training, whatever the others are like."""
    assert classifier.motion is not None
    rows = analysis.cells.loc[tracks, ["source", "position_noise"]].join(analysis.motion["noise_1"])
    typical = rows.groupby("source").median()
    is_noisy = typical["position_noise"] > _FAR_NOISIER * classifier.motion.noise
    if len(noisy := typical[is_noisy & (typical["noise_1"] > _SOME_NOISE)]):
        worst = noisy["position_noise"].idxmax()
        more = f" (and {len(noisy) - 1} more)" if len(noisy) > 1 else ""
        name, noise = short_names(list(typical.index))[str(worst)], noisy["position_noise"].max()
        yield Finding(
            "classifier_unsuited",
            f"{path}: was trained with a noise of {classifier.motion.noise:.2g}, and {name}{more} has "
            f"{noise:.2g}, so the labels there may be wrong. To be sure, train a classifier on recordings "
            "like these.",
        )


def doubt_the_cells(
    classifier: Classifier, rule: Rule, coordinates: pd.DataFrame, groups: Ints, path: str
) -> Iterator[Finding]:
    """A warning for each label that went to many cells of a speed or beat that its training never showed."""
    for group, (label, cloud) in enumerate(zip(classifier.labels, rule.clouds, strict=True)):
        for index, name in enumerate(rule.outline):
            if name == "beat" or name.startswith("speed"):
                offsets = coordinates[name][groups == group].dropna() - cloud.centre[index]
                far = offsets[offsets.abs() > _FAR * np.sqrt(cloud.shape[index][index])]
                if len(far) >= max(_FEWEST_FAR, _MANY_FAR * len(offsets)):
                    verb = "beat" if name == "beat" else "move"
                    yield Finding(
                        "classifier_extrapolates",
                        f"{path}: {len(far)} of the {len(offsets)} tracks labelled {label} {verb} far "
                        f"{'faster' if far.median() > 0 else 'slower'} than those it was trained on, so "
                        "they may be of another kind. Check the pixel size and the frame rate, and look at "
                        "these cells.",
                    )
