"""Which of a classifier's rules suits recordings with other noise, or at another frame rate."""

import pandas as pd

from cellclassify.analysis import Analysis
from cellclassify.analysis.path import NOISE_SHARE
from cellclassify.classes.classifier import Classifier
from cellclassify.classes.rules import Rule
from cellclassify.errors import InputError
from cellclassify.notice import Notice

_NOISIER = 1.5  # times the training's noise; up to here, every rule serves as it did there
_MOSTLY = 0.5  # of the new cells must show what a rule needs


def choose_rule(
    classifier: Classifier, analysis: Analysis, tracks: pd.Index, path: str
) -> tuple[Rule, list[Notice]]:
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
        return possible[-1], [Notice("classifier_unsuited", text)]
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
        Notice("classifier_reduced", f"{path}: {cause}, so it does without {lost}.{score} {remedy}")
    ]
