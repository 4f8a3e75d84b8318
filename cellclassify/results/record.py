"""run.json: what was done, to which inputs, with which settings."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from cellclassify.analysis.summary import AnalysisSummary
from cellclassify.calibration import Calibration
from cellclassify.classes.summary import ClassSummary
from cellclassify.recording import LengthUnit
from cellclassify.settings import Settings

Command: TypeAlias = Literal["track", "orientation", "run"]


@dataclass(frozen=True, kw_only=True)
class InputRecord:
    source: str
    kind: Literal["video", "table"]
    relative_path: str | None = None  # from the results folder, to find a video that has moved along with it
    calibration: Calibration
    length_unit: LengthUnit
    n_tracks: int
    n_rows: int
    columns: tuple[str, ...]
    details: dict[str, Any]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Failure:
    source: str
    message: str


@dataclass(frozen=True, kw_only=True)
class RunRecord:
    package_version: str
    command: Command
    settings: Settings
    units: dict[str, str]
    inputs: tuple[InputRecord, ...]
    warnings: tuple[str, ...]  # all of them, the inputs' own included
    failures: tuple[Failure, ...]
    passed_over: tuple[str, ...]  # files in the input folders that are neither videos nor track tables
    analysis: AnalysisSummary | None = None
    classes: ClassSummary | None = None
    files: dict[str, str] = field(default_factory=dict)  # name: SHA-256, to notice the user's changes
