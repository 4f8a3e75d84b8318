"""run.json: what was done, to which inputs, with which settings, and what came of it.

The dataclasses here are the file's schema, and `Results.record` gives them to users. They are a stored
format, so a new field needs a default, and any other change needs an upgrade of older files in `formats.py`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any, Literal, TypeAlias

import msgspec
import numpy as np

from cellclassify.calibration import Calibration
from cellclassify.clustering.summary import ClassSummary
from cellclassify.features.summary import AnalysisSummary
from cellclassify.io.source import SourceKind
from cellclassify.naming import printable
from cellclassify.qc import Finding, code_of
from cellclassify.recording import Columns, LengthUnit, Recording
from cellclassify.results import layout
from cellclassify.results.formats import FORMAT_VERSION, read_json, to_builtins, upgrade_record, write_json
from cellclassify.settings import Settings

Command: TypeAlias = Literal["track", "orientation", "run"]


@dataclass(frozen=True)
class Part:
    """The tracks of a table that share a condition and a replicate, where the table has such columns."""

    name: str
    notes: dict[str, str]
    track_ids: tuple[int, ...]  # These are the ids before any edit.


@dataclass(frozen=True, kw_only=True)
class InputRecord:
    """One recording: where it came from, and what tracks.csv holds of it."""

    source: str
    kind: SourceKind
    # This hash of the input identifies its content. It is empty for a pandas table, and in release 1.0.
    fingerprint: str = ""
    other_files: tuple[str, ...] = ()  # A video's other files, such as headers, relative to its folder.
    # This path is relative to the results folder, so it stays valid if the input and the results are moved
    # together.
    relative_path: str | None = None
    other_places: tuple[str, ...] = ()  # The input has also been at these absolute or relative paths.
    notes: dict[str, str] = field(default_factory=dict)  # The user gives these, such as the condition.
    parts: tuple[Part, ...] = ()
    calibration: Calibration
    length_unit: LengthUnit
    n_tracks: int
    n_rows: int
    columns: tuple[str, ...]
    integer_columns: tuple[str, ...] = ("track_id", "frame")
    # This hash of the measured tracks comes from `digest_tracks`. It is empty in release 1.0.
    tracks_digest: str = ""
    details: dict[str, Any]
    warnings: tuple[str, ...]

    def has_content_of(self, other: "InputRecord") -> bool:
        """Whether this is the same recording, even if it has moved. Release 1.0 is matched by file name."""
        if not (self.tracks_digest and other.tracks_digest):
            return PurePosixPath(self.source).name == PurePosixPath(other.source).name
        has_same_tracks = self.n_rows > 0 and self.tracks_digest == other.tracks_digest
        has_same_bytes = bool(self.fingerprint) and self.fingerprint == other.fingerprint
        return has_same_tracks or has_same_bytes

    def recording(self, tracks: Columns) -> Recording:
        """Make a `Recording` of this entry and its tracks."""
        return Recording(self.source, tracks, self.calibration, self.length_unit, self.warnings, self.details)


@dataclass(frozen=True)
class Failure:
    """An input that could not be used, and why."""

    source: str
    message: str


@dataclass(frozen=True)
class NamedFile:
    """How to find again a file that a setting names."""

    relative_path: str | None  # This path is relative to the results folder.
    fingerprint: str


@dataclass(frozen=True)
class ConditionInfo:
    """One condition, and how much of it was measured."""

    name: str
    n_replicates: int
    n_cells: int


@dataclass(frozen=True)
class Separation:
    """How well a condition's cells can be told from control cells, cross-validated by replicate."""

    condition: str
    accuracy: float  # It is the balanced accuracy, so chance gives 0.5.
    low: float | None  # These are the ends of its 95% interval. They are None with too few replicates.
    high: float | None

    @property
    def is_clear(self) -> bool:
        """Whether the interval lies above chance. Only then does the accuracy mean anything."""
        return self.low is not None and self.low > 0.5


@dataclass(frozen=True)
class Spread:
    """The variance components of the logarithm of a measure within conditions, as shares that sum to 1."""

    measure: str
    n_cells: int
    replicates: float
    cells: float  # This share lies between cells. It includes the sampling error if `sampling` is None.
    sampling: float | None


@dataclass(frozen=True, kw_only=True)
class ConditionSummary:
    """The comparison in words. Its numbers are in effects.csv and replicates.csv."""

    control: str
    groups: tuple[ConditionInfo, ...]  # The control comes first.
    noun: str = "replicate"  # This is what one replicate is called, such as "well".
    headline: str
    sentences: tuple[str, ...]  # There is one for each condition but the control, at each time point.
    design: str  # It says what counted as a replicate, and which test was used.
    separations: tuple[Separation, ...] = ()
    separation_sentences: tuple[str, ...] = ()
    spreads: tuple[Spread, ...] = ()
    spread_sentence: str = ""
    times: tuple[str, ...] = ()  # These are the time points in their order, if the conditions have several.
    is_tested: bool = True  # It is false if no measure could be tested, as with too few replicates.


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """A test of one condition at one time point. Without conditions, the test covers all recordings."""

    condition: str
    time: str
    n: int
    noun: str  # This is what `n` counts, such as "day" or "cell".
    p_value: float | None  # It is adjusted for the number of tests. None means that no test was made.
    is_clear: bool


@dataclass(frozen=True, kw_only=True)
class Direction(Evidence):
    """Which way the swimming cells head."""

    index: float  # This is the length of their mean heading, from 0 to 1.
    angle: float  # It is in radians, from x towards y.
    # The flow had this speed, and was subtracted from the tracks first. The speed is measured on objects that
    # do not swim, and is None if any recording has too few such objects.
    flow_speed: float | None


@dataclass(frozen=True, kw_only=True)
class Response(Evidence):
    """How the speed changes at the stimulus. Times are in seconds after the stimulus."""

    ratio: float  # This is the mean speed during `duration`, divided by the speed before the stimulus.
    low: float | None  # These are the ends of its 95% interval.
    high: float | None
    duration: float
    peak_ratio: float  # This is the same ratio at the height of the response.
    peak_time: float
    # By this time the speed has recovered halfway from the peak. It is None if that never happens.
    half_recovery_time: float | None
    recovery_time: float | None  # By this time the speed has recovered by 90%.


@dataclass(frozen=True)
class CasaShares:
    """The motile and the progressive sperm, as shares of the cells that are in view at one moment."""

    motile: float
    progressive: float


@dataclass(frozen=True)
class CasaSummary:
    """The CASA shares of a run and of each source. The thresholds behind them are in the settings."""

    overall: CasaShares
    by_source: dict[str, CasaShares]
    n_tracks: int


@dataclass(frozen=True, kw_only=True)
class RunRecord:
    """The content of run.json."""

    format_version: int = FORMAT_VERSION
    package_version: str
    command: Command
    settings: Settings
    named_files: dict[str, NamedFile] = field(default_factory=dict)  # The keys are the names of settings.
    units: dict[str, str]
    inputs: tuple[InputRecord, ...]
    warnings: tuple[str, ...]  # Each is a `Finding` with its code. Those of the inputs come first.
    warning_codes: tuple[str, ...] = ()  # JSON stores the codes here, in the order of `warnings`.
    failures: tuple[Failure, ...]
    # These files and subfolders of the input folders were skipped. Most are not videos or track tables, and
    # `pipeline/discover.py` lists the exceptions.
    passed_over: tuple[str, ...]
    analysis: AnalysisSummary | None = None
    classes: ClassSummary | None = None
    conditions: ConditionSummary | None = None
    directions: tuple[Direction, ...] = ()
    responses: tuple[Response, ...] = ()
    casa: CasaSummary | None = None
    files: dict[str, str] = field(default_factory=dict)  # Each file's SHA-256 reveals any later change to it.

    def includes(self, entry: InputRecord) -> bool:
        """Whether this recording is among the inputs, by its name or, if it has moved, by its content."""
        return any(known.source == entry.source or known.has_content_of(entry) for known in self.inputs)

    def failed_inputs(self) -> tuple[Failure, ...]:
        """The failures that a later run inherits. A report that could not be drawn is not among them."""
        return tuple(one for one in self.failures if not one.source.endswith(layout.REPORT))


def describe(recording: Recording, kind: SourceKind) -> InputRecord:
    """Make the entry for a recording. The caller adds the fingerprint and the location."""
    details = msgspec.json.decode(msgspec.json.encode(to_builtins(recording.details)))
    return InputRecord(
        source=printable(recording.source),
        kind=kind,
        notes=details.pop("notes", {}),
        parts=msgspec.convert(details.pop("parts", ()), tuple[Part, ...]),
        calibration=recording.calibration,
        length_unit=recording.length_unit,
        details=details,
        warnings=tuple(Finding(code_of(warning), printable(warning)) for warning in recording.warnings),
        **describe_rows(recording.tracks),
    )


def describe_rows(tracks: Columns) -> dict[str, Any]:
    """The fields of an `InputRecord` that edits can change."""
    ids = tracks["track_id"]
    return {
        "n_tracks": int(np.count_nonzero(ids[1:] != ids[:-1])) + 1 if len(ids) else 0,
        "n_rows": len(ids),
        "columns": tuple(tracks),
        "integer_columns": tuple(name for name, column in tracks.items() if column.dtype.kind in "iub"),
    }


def write_record(folder: Path, record: RunRecord) -> None:
    """Write run.json."""
    write_json(folder / layout.RECORD, replace(record, warning_codes=tuple(map(code_of, record.warnings))))


def read_record(folder: Path) -> RunRecord:
    """Read run.json, of any format so far."""
    record = read_json(folder / layout.RECORD, RunRecord, upgrade_record)
    codes = dict(zip(record.warnings, record.warning_codes, strict=False))
    return replace(
        record,
        warnings=with_codes(record.warnings, codes),
        inputs=tuple(replace(entry, warnings=with_codes(entry.warnings, codes)) for entry in record.inputs),
    )


def with_codes(warnings: Iterable[str], codes: Mapping[str, str]) -> tuple[Finding, ...]:
    """Turn stored warnings, which JSON holds as plain text, back into findings with their codes."""
    return tuple(Finding(codes.get(text, ""), text) for text in warnings)
