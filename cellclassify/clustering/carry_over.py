"""Whether a trained classifier suits new recordings.

A slower or noisier film gets a rule with fewer coordinates, and a finding says what that costs. Further
findings report recordings that are far noisier than the training, and cells that lie far outside it.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cellclassify.clustering.classifier import Classifier
from cellclassify.clustering.coordinates import is_speed
from cellclassify.clustering.mixture import Ints
from cellclassify.clustering.rules import Rule
from cellclassify.errors import InputError
from cellclassify.features import Analysis
from cellclassify.features.path import NOISE_SHARE
from cellclassify.qc import Finding
from cellclassify.qc.messages import classes as messages

_NOISIER = 1.5  # Up to this many times the noise of the training, every rule serves as it did there.
# No rule is safe at this many times that noise, unless it is still under this share of the squared steps.
_FAR_NOISIER, _SOME_NOISE = 5.0, 0.01
_FAR = 3.0  # A cell is far from its class beyond this many standard deviations of the training cells.
_MANY_FAR, _FEWEST_FAR = 0.2, 2  # A warning takes this share of a label's cells to be far, and this many.
_MOSTLY = 0.5  # This share of the new cells must have the coordinates that a rule needs.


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
    trained, unit = classifier.motion.noise, classifier.length_unit.replace("um", "µm")
    if not clean:
        sources = analysis.cells["source"][tracks].tolist()
        return possible[-1], [messages.classifier_unsuited(path, sources, trained, noise, unit)]
    if (rule := clean[0]) is best:
        return rule, []
    cause = (
        (classifier.fps, analysis.summary.fps or 0, "fps") if rule is possible[0] else (trained, noise, unit)
    )
    return rule, [messages.classifier_reduced(path, cause, best.needs_beat, (rule.accuracy, best.accuracy))]


def check_noise(classifier: Classifier, analysis: Analysis, tracks: pd.Index, path: str) -> Iterator[Finding]:
    """A warning if any recording is far noisier than the training, whatever the others are like."""
    assert classifier.motion is not None
    rows = analysis.cells.loc[tracks, ["source", "position_noise"]].join(analysis.motion["noise_1"])
    typical = rows.groupby("source").median()
    is_noisy = typical["position_noise"] > _FAR_NOISIER * classifier.motion.noise
    if len(noisy := typical[is_noisy & (typical["noise_1"] > _SOME_NOISE)]):
        noise, unit = noisy["position_noise"].max(), classifier.length_unit.replace("um", "µm")
        yield messages.classifier_unsuited(path, list(noisy.index), classifier.motion.noise, noise, unit)


def check_extrapolation(
    classifier: Classifier, rule: Rule, coordinates: pd.DataFrame, groups: Ints, path: str
) -> Iterator[Finding]:
    """A warning for each label that went to many cells of a speed or beat that its training never showed."""
    for group, (label, cloud) in enumerate(zip(classifier.labels, rule.clouds, strict=True)):
        for index, name in enumerate(rule.outline):
            if name == "beat" or is_speed(name):
                offsets = coordinates[name][groups == group].dropna() - cloud.centre[index]
                far = offsets[offsets.abs() > _FAR * np.sqrt(cloud.shape[index][index])]
                if len(far) >= max(_FEWEST_FAR, _MANY_FAR * len(offsets)):
                    yield messages.classifier_extrapolates(
                        path, label, len(far), len(offsets), name == "beat", far.median() > 0
                    )
