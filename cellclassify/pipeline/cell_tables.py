"""Measuring the tracks, following the cells over time, classifying them, and writing their tables.

`features` and `clustering` do the science. This module decides which tracks they get to see. Tracks that the
user has excluded are set aside. Recordings are also set aside if their frame rate or length unit differs from
that of most tracks. Those tracks still get a row in cells.csv, whose status says why they have no class.

The time course is made before the cells are classified, because the classification must know if all cells
change their speed together. Otherwise it could report early and late tracks as two classes.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from cellclassify.calibration import TOLERANCE
from cellclassify.clustering import Classification, classify_cells, plan_analysis
from cellclassify.features import Analysis, analyse_cells, average_curves
from cellclassify.features.casa import CASA_MEASURES, casa_table
from cellclassify.features.timecourse import DIRECTION_COLUMNS, TIMECOURSE_COLUMNS, follow_cells
from cellclassify.pipeline.cache import Stored
from cellclassify.progress import Mapper, Progress
from cellclassify.qc import code_of
from cellclassify.qc.messages import classes as messages
from cellclassify.qc.messages.features import one_way
from cellclassify.qc.messages.results import casa_in_pixels
from cellclassify.qc.verdict import with_verdict
from cellclassify.recording import FLAG_COLUMNS, Recording
from cellclassify.results import layout
from cellclassify.results.csv_writer import write_frame
from cellclassify.results.edited_cells import EXCLUDED, with_classes_by_hand
from cellclassify.results.edits import Edit, given_names, without_tracks
from cellclassify.results.record import CasaShares, CasaSummary, Failure, InputRecord, RunRecord
from cellclassify.settings import Settings
from cellclassify.stats.assignment import part_of_tracks
from cellclassify.stats.compare import write_comparison

# The verdict warns of poor tracking if that affects at least this share of the recordings, or of the tracks.
_POORLY_TRACKED = 0.2


class Measured(NamedTuple):
    """The analysis of the tracks before they are classified, and what it was made from."""

    analysis: Analysis
    settings: Settings
    entries: list[InputRecord]  # These describe all recordings, including those that were set aside.
    included: Sequence[Recording]  # These hold the tracks that were analysed.
    aside: pd.DataFrame | None  # This lists the other tracks, each with the reason as its status.
    failures: list[Failure]  # These recordings cannot be compared with the others.


class Cells(NamedTuple):
    """The results of a run, before they are written."""

    table: pd.DataFrame  # This has every track, with its class or the reason why it has none.
    analysis: Analysis
    classification: Classification
    population: dict[str, pd.DataFrame]  # These are the tables of `describe_population`.
    failures: list[Failure]


def measure_cells(
    recordings: Sequence[Stored],
    settings: Settings,
    edits: Sequence[Edit],
    mapper: Mapper,
    progress: Progress,
) -> Measured:
    """Fit and measure the tracks that are not set aside."""
    entries = [one.entry for one in recordings]
    incompatible = _find_incompatible(entries)
    included = _Included([one for one in recordings if one.entry.source not in incompatible])
    aside = _list_set_aside(recordings, {source: status for source, (status, _) in incompatible.items()})
    failures = [Failure(source, message) for source, (_, message) in incompatible.items()]
    settings, scales = plan_analysis(_settings_in_effect(settings, entries, edits))

    # Use one thread, as the workers do. More threads would add up long sums in another order, and the last
    # digits would then depend on whether a worker or this process did the work.
    with threadpool_limits(1, user_api="blas"):
        analysis = analyse_cells(included, settings, scales=scales, mapper=mapper, progress=progress)
    return Measured(analysis, settings, entries, included, aside, failures)


def classify_measured(measured: Measured, edits: Sequence[Edit], progress: Progress) -> Cells:
    """Follow the cells over time, find the classes, and apply any classes that the user assigned."""
    analysis, settings, entries, included, aside, failures = measured
    population, analysis = describe_population(included, entries, analysis, settings, progress)
    classification = classify_cells(analysis, settings, set_aside=aside, progress=progress)

    classification = _flag_poor_tracking(classification, entries)
    table = _add_set_aside(classification.cells, aside, [entry.source for entry in entries])
    table, classification = with_classes_by_hand(table, classification, analysis.summary, edits)
    return Cells(table, analysis, classification, population, failures)


def write_cell_tables(
    folder: Path, record: RunRecord, recordings: Sequence[Stored], cells: Cells
) -> RunRecord:
    """Write the tables of the cells, compare their conditions, and add the summaries to the record."""
    table, analysis, classification, population, failures = cells
    key = ["source", "track_id"]
    features = table[key].merge(analysis.cells[key].join([analysis.features, analysis.motion]), "left", key)
    tables = {
        layout.FEATURES: features,
        layout.MODES: analysis.modes,
        layout.SEGMENTS: analysis.states.segments,
        layout.STATES: analysis.states.table,
        layout.CURVES: analysis.curves,
        layout.CLASS_CURVES: average_curves(analysis.curves, classification.cells),
        layout.SPECTRUM: analysis.spectrum,
    }
    for name, rows in (tables | population).items():
        write_frame(folder / name, rows)
    record = replace(
        record,
        analysis=analysis.summary,
        casa=_summarise_casa(population[layout.CASA], analysis.cells) if record.settings.casa else None,
        classes=with_verdict(classification.summary),
        warnings=(*record.warnings, *analysis.warnings, *classification.warnings),
        failures=tuple(dict.fromkeys((*record.failures, *failures))),
    )
    # The comparison writes cells.csv, since it adds each cell's condition.
    pairs = zip(record.inputs, recordings, strict=True)
    parts = {entry.source: part_of_tracks(entry, one.load()[0]) for entry, one in pairs if entry.parts}
    over_time = population[layout.TIMECOURSE], population[layout.DIRECTIONS]
    return write_comparison(folder, record, parts, table, features, analysis.curves, *over_time)


def _settings_in_effect(
    settings: Settings, entries: Sequence[InputRecord], edits: Sequence[Edit]
) -> Settings:
    """Update the settings with any class names from the user's edits, and with any renamed columns."""
    # The names "contact" and "wild" are reserved, so a table's own column of such a name got the prefix
    # "table_" when it was read. --observable may still give the original name.
    columns = {name for entry in entries for name in entry.columns}
    renamed = {flag: f"table_{flag}" for flag in FLAG_COLUMNS if f"table_{flag}" in columns}
    observable, names = tuple(renamed.get(name, name) for name in settings.observable), given_names(edits)
    return replace(settings, observable=observable, names=settings.names if names is None else names)


def _flag_poor_tracking(classification: Classification, entries: Sequence[InputRecord]) -> Classification:
    """Mark the classes as doubtful if much of the run was tracked poorly."""
    poor = [entry for entry in entries if "poor_tracking" in map(code_of, entry.warnings)]
    n_poor, n_tracks = (sum(entry.n_tracks for entry in some) for some in (poor, entries))
    if not poor or (len(poor) < _POORLY_TRACKED * len(entries) and n_poor < _POORLY_TRACKED * n_tracks):
        return classification
    summary = classification.summary.with_outcome(poorly_tracked=(len(poor), len(entries)))
    return replace(classification, summary=replace(summary, poor_tracking=True))


class _Included(Sequence[Recording]):
    """The recordings without their excluded tracks. Each is loaded only when it is asked for."""

    def __init__(self, recordings: Sequence[Stored]) -> None:
        self._recordings = recordings

    def __len__(self) -> int:
        return len(self._recordings)

    def __getitem__(self, index: Any) -> Any:
        return without_tracks(*self._recordings[index].load())


def _find_incompatible(entries: Sequence[InputRecord]) -> dict[str, tuple[str, str]]:
    """Give a status and a message to each source whose frame rate or unit is not that of most tracks.

    The fitted parameters depend on both, so such cells would form a class for no biological reason.
    """
    entries = [entry for entry in entries if entry.n_tracks]
    if not entries:
        return {}
    rates = np.array([entry.calibration.fps for entry in entries], float)
    units = np.array([entry.length_unit for entry in entries])
    tracks = np.array([entry.n_tracks for entry in entries])

    def matches(kind: tuple[float, str]) -> Any:
        return (np.abs(rates / kind[0] - 1) <= TOLERANCE) & (units == kind[1])

    kinds = sorted(set(zip(rates.tolist(), units.tolist(), strict=True)), reverse=True)
    rate, unit = max(kinds, key=lambda kind: tracks[matches(kind)].sum())
    incompatible = {}
    for entry, fits in zip(entries, matches((rate, unit)), strict=True):
        if entry.length_unit != unit:
            finding = messages.other_length_unit(entry.source, entry.length_unit, unit)
            incompatible[entry.source] = "other length unit", str(finding)
        elif not fits:
            finding = messages.other_frame_rate(entry.source, entry.calibration.fps or 0, rate)
            incompatible[entry.source] = "other frame rate", str(finding)
    return incompatible


def _list_set_aside(recordings: Sequence[Stored], statuses: Mapping[str, str]) -> pd.DataFrame | None:
    """List the excluded tracks and all tracks of the sources in `statuses`, if there are any."""
    rows = []
    for stored in (one for one in recordings if one.edits or one.entry.source in statuses):
        recording, excluded = stored.load()
        for track_id, track in recording.cells():
            if status := EXCLUDED if track_id in excluded else statuses.get(recording.source):
                rows.append((recording.source, track_id, len(track["frame"]), status, ""))
    return pd.DataFrame(rows, columns=["source", "track_id", "n_frames", "status", "label"]) if rows else None


def _add_set_aside(cells: pd.DataFrame, aside: pd.DataFrame | None, sources: Sequence[str]) -> pd.DataFrame:
    """Insert the tracks that were set aside into the table of cells, in the order of source and track."""
    if aside is None:
        return cells
    nullable = {"i": "Int64", "b": "boolean"}
    kinds = {name: nullable[kind.kind] for name, kind in cells.dtypes.items() if kind.kind in nullable}
    both = pd.concat([cells.astype(kinds), aside]).astype({"track_id": int, "n_frames": int})
    order = {source: place for place, source in enumerate(sources)}
    return both.iloc[np.lexsort((both["track_id"], both["source"].map(order)))].reset_index(drop=True)


def describe_population(
    recordings: Sequence[Recording],
    entries: Sequence[InputRecord],
    analysis: Analysis,
    settings: Settings,
    progress: Progress,
) -> tuple[dict[str, pd.DataFrame], Analysis]:
    """Describe each recording's cells together: their time course, directions and sperm measures.

    If one table of tracks holds several conditions or replicates, each of them is described separately. The
    function returns the new tables, keyed by their file names. It also returns the analysis, to which it has
    added any warnings, and any changes of speed that the cells make together.
    """
    by_source = {entry.source: entry for entry in entries}
    rows_of = analysis.cells.groupby("source").indices
    n_tests = sum(len(entry.parts) or 1 for entry in entries)
    courses, timecourses, casa, aligned = [], [], [], []
    for done, recording in enumerate(recordings):
        progress("Following cells over time", done, len(recordings))
        if recording.source not in rows_of:
            continue
        recording, cells = analysis.corrected(recording), analysis.cells.iloc[rows_of[recording.source]]
        for name, part in _parts(recording, by_source[recording.source]):
            courses.append(course := follow_cells(part, cells, analysis.summary, settings, n_tests))
            timecourses.append(course.timecourse.assign(part=name) if name else course.timecourse)
            aligned += [recording.source] if course.is_one_way else []
        casa += [casa_table(recording, cells, settings)] if settings.casa else []

    population = {
        layout.TIMECOURSE: _join(timecourses, TIMECOURSE_COLUMNS),
        layout.DIRECTIONS: _join([course.directions for course in courses], DIRECTION_COLUMNS),
    }
    if settings.casa:
        population[layout.CASA] = _join(casa, ["source", "track_id", *CASA_MEASURES, "motile", "progressive"])
    warnings = [one_way(aligned)] if aligned else []
    warnings += [casa_in_pixels()] if settings.casa and analysis.summary.length_unit == "px" else []
    summary = replace(analysis.summary, changes=tuple(one for course in courses for one in course.changes))
    return population, replace(analysis, summary=summary, warnings=(*warnings, *analysis.warnings))


def _summarise_casa(casa: pd.DataFrame, cells: pd.DataFrame) -> CasaSummary | None:
    """The motile and progressive shares. Each track is weighted by the time that it is in view."""
    key = ["source", "track_id"]
    counted = casa.dropna(subset="motile").merge(cells[[*key, "presence"]], on=key)

    def shares(rows: pd.DataFrame) -> CasaShares:
        flags = rows[["motile", "progressive"]].to_numpy(float)
        return CasaShares(*np.average(flags, axis=0, weights=rows["presence"].to_numpy(float)).tolist())

    by_source = {str(source): shares(rows) for source, rows in counted.groupby("source", sort=False)}
    return CasaSummary(shares(counted), by_source, len(counted)) if by_source else None


def _parts(recording: Recording, entry: InputRecord) -> Iterator[tuple[str, Recording]]:
    """Yield the name and tracks of each condition or replicate. An undivided recording gets the name ""."""
    if not (parts := part_of_tracks(entry, recording)):
        yield "", recording
        return
    ids = recording.tracks["track_id"]
    names = pd.Series({track_id: parts.get(track_id, "") for track_id in pd.unique(ids)})
    for name, members in names.groupby(names, sort=False):
        yield str(name).removeprefix(f"{entry.source}#"), recording.take(np.isin(ids, members.index))


def _join(tables: Sequence[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """Concatenate the tables. If they have no rows, return an empty table with these columns."""
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=columns)
