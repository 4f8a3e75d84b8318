"""Named classes, kept as versioned JSON, that label new recordings."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from cellclassify.analysis.summary import AnalysisSummary
from cellclassify.classes.clouds import Cloud
from cellclassify.errors import InputError
from cellclassify.files import atomic_path
from cellclassify.settings.declare import Count, Positive

FORMAT = "cellclassify classifier"
FORMAT_VERSION = 1
MAX_BYTES = 10_000_000
TOLERANCE = 0.01  # rates that come from time stamps differ a little between videos of one camera


@dataclass(frozen=True)
class TrainedClass:
    label: Annotated[str, msgspec.Meta(min_length=1)]
    n_cells: Count
    n_correct: Count | None  # in cross-validation
    cloud: Cloud


@dataclass(frozen=True)
class Classifier:
    """Made by `train`. Its classes are in order of rising median B in the training data."""

    classes: Annotated[tuple[TrainedClass, ...], msgspec.Meta(min_length=1)]
    accuracy: float | None  # on recordings left out of the training; None where that cannot be measured
    n_recordings: Count
    from_clusters: bool  # the labels were a run's own classes, not known ones
    parameters: tuple[str, ...]
    fps: Positive
    length_unit: str
    method: dict[str, Any]  # the analysis settings that change the parameters
    warnings: tuple[str, ...] = ()

    def describe(self) -> str:
        """What it was trained on and how well it did, in a few plain lines."""
        lines = [f"Trained on {sum(kind.n_cells for kind in self.classes)} cells at {self.fps:.5g} fps."]
        for kind in self.classes:
            score = "" if kind.n_correct is None else f", {kind.n_correct} right when left out"
            lines.append(f"  {kind.label}: {kind.n_cells} cells{score}")
        if self.accuracy is None:
            lines.append(
                "Its accuracy is unknown: cross-validation by recording needs two classes or more, each seen "
                "in two recordings or more."
            )
        else:
            lines.append(
                f"Accuracy, cross-validated by recording ({self.n_recordings}): {self.accuracy:.1%}."
            )
            if self.from_clusters:
                lines.append(
                    "That is agreement with the run's own classes, and does not show them to be right."
                )
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def save(self, path: str | os.PathLike[str]) -> None:
        content = {"format": FORMAT, "format_version": FORMAT_VERSION, **msgspec.to_builtins(self)}
        with atomic_path(Path(path)) as scratch:
            scratch.write_bytes(msgspec.json.format(msgspec.json.encode(content)) + b"\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Classifier":
        try:
            if Path(path).stat().st_size > MAX_BYTES:
                raise ValueError("it is over 10 MB")
            content = msgspec.json.decode(Path(path).read_text(encoding="utf-8-sig"), type=dict[str, Any])
            if content.get("format") != FORMAT:
                raise ValueError(f'its "format" is not "{FORMAT}"')
            if (version := msgspec.convert(content.get("format_version"), int)) != FORMAT_VERSION:
                raise InputError(
                    f"{path}: has format version {version}, and this release reads {FORMAT_VERSION}. "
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
        """Refuse an analysis whose parameters do not mean what those of the training did."""
        trained = {"frame rate": self.fps, "length unit": self.length_unit, **self.method}
        here = {"frame rate": summary.fps, "length unit": summary.length_unit, **summary.method}
        differences = [
            f"{name} {trained.get(name)} (here {here.get(name)})"
            for name in trained | here
            if not _same(trained.get(name), here.get(name))
        ]
        if not differences and tuple(parameters) != self.parameters:
            differences = [f"the parameters {', '.join(self.parameters)} (here {', '.join(parameters)})"]
        if differences:
            raise InputError(
                f"{path}: was trained with {', '.join(differences)}, so its labels would be wrong. Use the "
                "same frame rate, unit and settings, or train a classifier on recordings like these."
            )

    def _check_classes(self) -> None:
        if len({kind.label for kind in self.classes}) < len(self.classes):
            raise ValueError("two classes have the same label")
        size = len(self.parameters)
        for kind in self.classes:
            shape = np.array(kind.cloud.shape)
            if len(kind.cloud.centre) != size or shape.shape != (size, size):
                raise ValueError(f"{kind.label} does not have {size} parameters")
            if not np.allclose(shape, shape.T) or np.linalg.eigvalsh(shape).min() < 1e-9:
                raise ValueError(f"the shape of {kind.label} is not a covariance")


def _same(first: Any, second: Any) -> bool:
    """Windows and bounds follow the frame rate, so they get its tolerance. JSON turns tuples into lists."""
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    if isinstance(first, int | float) and isinstance(second, int | float):
        return abs(first - second) <= TOLERANCE * abs(first)
    return bool(first == second)
