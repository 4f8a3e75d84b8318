"""How a classifier labels cells by their motion: a rule for films like its own, more for worse ones."""

from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np
import pandas as pd

from cellclassify.clustering.clouds import NO_CLASS, UNLIKE, Cloud, Ints, check_cloud, fit_clouds, judge
from cellclassify.clustering.logistic import Logistic, fit_logistic
from cellclassify.clustering.motion_features import (
    BEAT_COORDINATES,
    choose_for_clustering,
    leeway_of,
    motion_coordinates,
    multiple_of,
)
from cellclassify.features.summary import TimeScales
from cellclassify.recording import Floats

_FIRST_MULTIPLES = (1, 2, 4)  # so a classifier serves down to a quarter of the training's frame rate
_KNOWN_SHARE = 0.5  # of the training cells, for a coordinate to be used
_BEAT_EMPHASIS = 3.0  # the beat has three coordinates, against a dozen at each of several time scales
_FAR_QUANTILE, _FAR_MARGIN = 0.99, 1.5  # a new cell may lie this much further out than nearly all known ones


@dataclass(frozen=True)
class Rule:
    """Logistic regression picks the class. Clouds in a few coordinates tell a cell that is unlike all."""

    coordinates: Annotated[tuple[str, ...], msgspec.Meta(min_length=1)]
    regression: Logistic
    outline: tuple[str, ...]  # the coordinates of the clouds
    clouds: tuple[Cloud, ...]
    reach: float  # in standard deviations
    accuracy: float | None = None  # cross-validated by recording

    @property
    def first_multiple(self) -> int:
        """The shortest time scale that it uses, over the classifier's shortest."""
        return min(map(multiple_of, self.coordinates))

    @property
    def needs_beat(self) -> bool:
        """Whether it serves only films that are fast enough for the beat."""
        return "rocking" in self.coordinates

    def apply(self, coordinates: pd.DataFrame) -> tuple[Ints, Floats]:
        """Each cell's class, or NO_CLASS, and the probability of the likeliest."""
        probabilities = self.regression.probabilities(coordinates[list(self.coordinates)].to_numpy())
        distances = judge(
            self.clouds, coordinates[list(self.outline)].to_numpy(), leeway=leeway_of(self.outline)
        ).distances
        groups = np.where(distances > self.reach, NO_CLASS, probabilities.argmax(axis=1))
        return groups, probabilities.max(axis=1)


@dataclass(frozen=True)
class MotionRules:
    scales: TimeScales  # at which new cells must be described
    noise: float  # the localization noise that few cells of the noisiest class exceeded
    rules: Annotated[tuple[Rule, ...], msgspec.Meta(min_length=1)]  # the most demanding first


def plan_rules(motion: pd.DataFrame) -> list[tuple[list[str], list[str]]]:
    """The coordinates and the outline of each rule that these training cells allow."""
    coordinates = motion_coordinates(motion)
    known = list(coordinates.columns[coordinates.notna().mean() >= _KNOWN_SHARE])
    plans = [known] if "rocking" in known else []
    for first in _FIRST_MULTIPLES:
        if f"speed_{first}" in known:
            plans.append(
                [name for name in known if name not in BEAT_COORDINATES and multiple_of(name) >= first]
            )
    return [
        (names, [n for n in choose_for_clustering(motion, min(map(multiple_of, names))) if n in names])
        for names in plans
    ]


def fit_rule(coordinates: pd.DataFrame, groups: Ints, names: list[str], outline: list[str]) -> Rule:
    """The rule that uses these coordinates."""
    # A scale that is k times as long rests on k times fewer steps, and is trusted that much less.
    multiples = np.array([multiple_of(name) for name in names])
    emphasis = np.where(
        np.isin(names, BEAT_COORDINATES), _BEAT_EMPHASIS, np.sqrt(multiples.min() / multiples)
    )
    regression = fit_logistic(coordinates[names].to_numpy(), groups, emphasis)
    points = coordinates[outline].to_numpy()
    clouds = fit_clouds(points, groups)
    far = float(np.quantile(judge(clouds, points, leeway=leeway_of(outline)).distances, _FAR_QUANTILE))
    return Rule(tuple(names), regression, tuple(outline), clouds, max(_FAR_MARGIN * far, UNLIKE))


def check_rules(found: MotionRules, n_classes: int, known: pd.Index) -> None:
    """Raise ValueError unless rules read from a file are whole, and use only the `known` coordinates."""
    if not (found.scales.shortest > 0 and found.scales.smoothing >= 0 and (found.scales.beat or 1) > 0):
        raise ValueError("its time scales are not positive")
    for rule in found.rules:
        if unknown := {*rule.coordinates, *rule.outline} - set(known):
            raise ValueError(f"there is no coordinate {min(unknown)}")
        fit, size = rule.regression, len(rule.coordinates)
        if np.shape(fit.weights) != (n_classes, size + 1) or len(rule.clouds) != n_classes:
            raise ValueError("a rule does not have weights for each class and coordinate")
        if len(fit.spread) != size or min(fit.spread) <= 0:
            raise ValueError("a rule does not have a spread for each coordinate")
        check_cloud(Cloud(fit.mean, fit.covariance), size, "a rule")
        for cloud in rule.clouds:
            check_cloud(cloud, len(rule.outline), "a class")
