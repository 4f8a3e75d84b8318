"""A classifier holds named classes with which new recordings are labelled. It is saved as versioned JSON.

`training.py` makes a classifier, and `labelling.py` applies it. It compares cells either by their motion
(`rules.py`), or by the features of the original paper, which are the parameters of a fitted memory kernel.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import msgspec
import pandas as pd

from cellclassify.clustering.coordinates import motion_coordinates
from cellclassify.clustering.mixture import StudentComponent
from cellclassify.clustering.rules import MotionRules
from cellclassify.errors import InputError
from cellclassify.features import AnalysisSummary
from cellclassify.features.scales import MOTION_FEATURES
from cellclassify.files import atomic_path
from cellclassify.settings.declare import Count, Positive

FORMAT = "cellclassify classifier"
FORMAT_VERSION = 3  # A classifier of the paper's features is still written as version 1.
MAX_BYTES = 10_000_000  # A classifier of many classes takes about 1 MB.
TOLERANCE = 0.01  # Frame rates that differ by less than this fraction count as the same.


@dataclass(frozen=True)
class TrainedClass:
    """One class of a classifier, and how well it was recognised in the training."""

    label: Annotated[str, msgspec.Meta(min_length=1)]
    n_cells: Count
    n_correct: Count | None  # the cells that cross-validation labelled correctly
    cloud: StudentComponent | None = None  # the class's distribution, if it uses the paper's features
    has_immotile: bool = False  # whether its training cells included immotile ones


@dataclass(frozen=True)
class Classifier:
    """Named classes that label the cells of new recordings. Made by `train`, used by `Settings(classifier=)`.

    Attributes
    ----------
    classes : tuple
        The classes, starting with the slowest. Each has a `label`, its number of training cells `n_cells`,
        and the number `n_correct` of those that cross-validation labelled correctly.
    accuracy : float or None
        The share of cells that were labelled correctly when their recording was left out of the training.
        It is None if there were too few recordings to measure it.
    n_recordings : int
        The number of recordings that it was trained on.
    from_clusters : bool
        Whether it was trained on the classes that a run had found, and not on labels that the user gave.
    fps : float
        The frame rate of the training, in frames a second.
    length_unit : str
        "um" or "px". New recordings must have the same unit.
    warnings : tuple of str
        Any problems in the training, such as labels that matched no cell.

    Examples
    --------
    >>> import cellclassify
    >>> cellclassify.train("results").save("kinds.json")
    >>> len(cellclassify.Classifier.load("kinds.json").labels)
    2
    """

    classes: Annotated[tuple[TrainedClass, ...], msgspec.Meta(min_length=1)]
    accuracy: float | None
    n_recordings: Count
    from_clusters: bool
    parameters: tuple[str, ...]
    fps: Positive
    length_unit: str
    method: dict[str, Any]  # the analysis settings that affect the values of the features
    warnings: tuple[str, ...] = ()
    motion: MotionRules | None = None  # None if it compares the paper's features

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the classes, in the order of their numbers."""
        return tuple(kind.label for kind in self.classes)

    def describe(self) -> str:
        """Say what it was trained on and how well it did.

        Returns
        -------
        str
            A few plain lines, as `cellclassify train` prints them.

        Examples
        --------
        >>> import cellclassify
        >>> cellclassify.train("results").describe().startswith("Trained on")
        True
        """
        lines = [f"Trained on {sum(kind.n_cells for kind in self.classes)} cells at {self.fps:.5g} fps."]
        for kind in self.classes:
            score = (
                "" if kind.n_correct is None else f", {kind.n_correct} labelled correctly in cross-validation"
            )
            lines.append(f"  {kind.label}: {kind.n_cells} cells{score}")
        if self.accuracy is None:
            lines.append(
                "Its accuracy is unknown: cross-validation by recording needs two classes or more, each seen "
                "in two recordings or more."
            )
        else:
            accuracy = f"{self.accuracy:.1%}"
            lines.append(
                f"Accuracy, cross-validated by recording ({self.n_recordings} recordings): {accuracy}."
            )
        if self.accuracy is not None and self.from_clusters:
            lines.append("That only measures agreement with the run's own classes, which may be wrong.")
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as plain JSON.

        Parameters
        ----------
        path : str or path
            The file, which is replaced if it exists.

        Examples
        --------
        >>> import cellclassify
        >>> cellclassify.train("results").save("kinds.json")
        """
        version = FORMAT_VERSION if self.motion else 1
        content = {"format": FORMAT, "format_version": version, **msgspec.to_builtins(self)}
        with atomic_path(Path(path)) as scratch:
            scratch.write_bytes(msgspec.json.format(msgspec.json.encode(content)) + b"\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Classifier":
        """Read a classifier that this or an earlier release saved.

        Parameters
        ----------
        path : str or path
            The JSON file, of at most 10 MB.

        Returns
        -------
        Classifier

        Raises
        ------
        InputError
            If the file is missing, damaged or of a later format.

        Examples
        --------
        >>> import cellclassify
        >>> cellclassify.train("results").save("kinds.json")
        >>> cellclassify.Classifier.load("kinds.json").fps
        500.0
        """
        try:
            if Path(path).stat().st_size > MAX_BYTES:
                raise ValueError("it is over 10 MB")
            content = msgspec.json.decode(Path(path).read_text(encoding="utf-8-sig"), type=dict[str, Any])
            if content.get("format") != FORMAT:
                raise ValueError(f'its "format" is not "{FORMAT}"')
            version = msgspec.convert(content.get("format_version"), int)
            if not 1 <= version <= FORMAT_VERSION:
                raise InputError(
                    f"{path}: has format version {version}, and this release reads up to {FORMAT_VERSION}. "
                    "Upgrade cellclassify, or train the classifier again."
                )
            classifier = msgspec.convert(content, cls)
            classifier._check_classes()
        except OSError as error:
            raise InputError(
                f"{path}: cannot be read ({error.strerror}). Give the file that `cellclassify train` wrote."
            ) from None
        except (ValueError, RecursionError, msgspec.MsgspecError) as error:
            raise InputError(
                f"{path}: is damaged, or is not a classifier ({error}). Make one with `cellclassify train`."
            ) from None
        return classifier

    def check_applies(self, summary: AnalysisSummary, parameters: Sequence[str], path: str) -> None:
        """Refuse a run whose features cannot be compared with those of the training. `run` calls this.

        Parameters
        ----------
        summary : AnalysisSummary
            The summary of the new run, as in ``Results.record.analysis``.
        parameters : sequence of str
            The names of the paper's features in that run.
        path : str
            The classifier's file, for the message.

        Raises
        ------
        InputError
            If the unit, the observable or a setting that the features rest on differs.
        """
        trained = {"frame rate": self.fps, "length unit": self.length_unit, **self.method}
        here = {"frame rate": summary.fps, "length unit": summary.length_unit, **summary.method}
        if self.motion:  # The motion features depend neither on the frame rate nor on the paper's fit.
            names = ("length unit", "observable", "time scales")
            trained["time scales"], here["time scales"] = self.motion.scales, summary.scales
            trained, here = ({name: side.get(name) for name in names} for side in (trained, here))
        differences = [
            f"{name} {trained.get(name)} (here {here.get(name)})"
            for name in trained | here
            if not _same(trained.get(name), here.get(name))
        ]
        if not (differences or self.motion) and tuple(parameters) != self.parameters:
            differences = [f"the parameters {', '.join(self.parameters)} (here {', '.join(parameters)})"]
        if differences:
            raise InputError(
                f"{path}: was trained with {', '.join(differences)}, so its labels would be wrong. Use the "
                "same calibration and settings, or train a classifier on recordings like these."
            )

    def _check_classes(self) -> None:
        """Raise ValueError if the classes that were read from a file are incomplete or inconsistent."""
        if len(set(self.labels)) < len(self.classes):
            raise ValueError("two classes have the same label")
        if self.motion:
            scales = self.motion.scales
            if not (scales.shortest > 0 and scales.smoothing >= 0 and (scales.beat or 1) > 0):
                raise ValueError("its time scales are not positive")
            known = motion_coordinates(pd.DataFrame(columns=MOTION_FEATURES, dtype=float)).columns
            for rule in self.motion.rules:
                rule.check(len(self.classes), known)
            return
        for kind in self.classes:
            if kind.cloud is None:
                raise ValueError(f"{kind.label} has no cloud")
            kind.cloud.check(len(self.parameters), kind.label)


def _same(first: Any, second: Any) -> bool:
    """Whether two settings agree.

    Numbers may differ by TOLERANCE, because many settings are derived from the frame rate. A list equals a
    tuple, because JSON stores both alike.
    """
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    if isinstance(first, int | float) and isinstance(second, int | float):
        return abs(first - second) <= TOLERANCE * abs(first)
    return bool(first == second)
