"""From tracks to the table of cells: measuring, and then classifying.

`features` and `clustering` do the science. This module decides which tracks they get to see. Tracks that the
user has excluded are set aside. Recordings are also set aside if their frame rate or length unit differs from
that of most tracks. Those tracks still get a row in cells.csv, whose status says why they have no class.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from cellclassify.clustering import Classification, classify_cells, plan_analysis
from cellclassify.features import Analysis, analyse_cells, average_curves
from cellclassify.pipeline.cache import Stored
from cellclassify.pipeline.population import describe_population, summarise_casa
from cellclassify.progress import Mapper, Progress
from cellclassify.qc import code_of
from cellclassify.qc.messages import classes as messages
from cellclassify.qc.verdict import with_verdict
from cellclassify.recording import FLAG_COLUMNS, Recording
from cellclassify.results import layout
from cellclassify.results.csv_writer import write_frame
from cellclassify.results.edits.cells import EXCLUDED, with_classes_by_hand
from cellclassify.results.edits.kinds import Edit, given_names
from cellclassify.results.edits.tracks import without_tracks
from cellclassify.results.record import Failure, InputRecord, RunRecord
from cellclassify.settings import Settings
from cellclassify.stats.assignment import part_of_tracks
from cellclassify.stats.compare import write_comparison

# Frame rates within this fraction of each other count as equal, because rates from time stamps differ a
# little between videos of one camera. The value was set by hand.
RATE_TOLERANCE = 0.01
# The verdict warns of poor tracking if that affects at least this share of the recordings, or of the tracks.
_POORLY_TRACKED = 0.2


class LazyRecording(NamedTuple):
    """A recording that is loaded only when its tracks are needed."""

    entry: InputRecord
    load: Callable[[], tuple[Recording, set[int]]]  # It gives the recording and its excluded tracks.
    may_have_exclusions: bool = True


@dataclass(frozen=True)
class Measurements:
    """The analysis of all cells, and what their classification needs beside it."""

    analysis: Analysis
    settings: Settings  # These may differ from the run's settings, if a trained classifier needs others.
    entries: list[InputRecord]
    set_aside: pd.DataFrame | None  # These tracks were not analysed.
    failures: list[Failure]
    population: dict[str, pd.DataFrame]  # These are the tables of `describe_population`.


def measure_cells(
    recordings: Sequence[LazyRecording], settings: Settings, mapper: Mapper, progress: Progress
) -> Measurements:
    """Fit and measure every track, except the excluded ones and those of an incompatible recording."""
    entries = [one.entry for one in recordings]
    incompatible = _find_incompatible(entries)
    comparable = _Included([one for one in recordings if one.entry.source not in incompatible])
    # A table's column "contact" or "wild" was renamed on reading, as to "table_contact", so --observable must
    # follow the new name.
    columns = {name for entry in entries for name in entry.columns}
    renamed = {flag: f"table_{flag}" for flag in FLAG_COLUMNS if f"table_{flag}" in columns}
    settings = replace(settings, observable=tuple(renamed.get(name, name) for name in settings.observable))
    settings, scales = plan_analysis(settings)
    # Use one thread, as the workers do. More threads would add long sums in another order, and the last
    # digits would then depend on where the work was done.
    with threadpool_limits(1, user_api="blas"):
        analysis = analyse_cells(comparable, settings, scales=scales, mapper=mapper, progress=progress)
    population, analysis = describe_population(comparable, entries, analysis, settings, progress)
    aside = _list_set_aside(recordings, {source: status for source, (status, _) in incompatible.items()})
    failures = [Failure(source, message) for source, (_, message) in incompatible.items()]
    return Measurements(analysis, settings, entries, aside, failures, population)


def classify_measured(
    measured: Measurements, edits: Sequence[Edit], progress: Progress
) -> tuple[pd.DataFrame, Classification]:
    """Find the classes, list every track with its class or status, and apply the classes set by hand."""
    analysis, aside = measured.analysis, measured.set_aside
    classification = classify_cells(analysis, measured.settings, set_aside=aside, progress=progress)
    classification = _flag_poor_tracking(classification, measured.entries)
    cells = _add_set_aside(classification.cells, aside, [entry.source for entry in measured.entries])
    return with_classes_by_hand(cells, classification, analysis.summary, edits)


def write_cell_tables(
    folder: Path,
    record: RunRecord,
    recordings: Sequence[Stored],
    edits: Sequence[Edit],
    mapper: Mapper,
    progress: Progress,
) -> RunRecord:
    """Measure, classify and compare the cells, write their tables, and add the summaries to the record."""
    names = given_names(edits)
    settings = record.settings if names is None else replace(record.settings, names=names)
    lazy = [LazyRecording(one.entry, one.load, bool(one.edits)) for one in recordings]
    measured = measure_cells(lazy, settings, mapper, progress)
    cells, classification = classify_measured(measured, edits, progress)
    analysis, population, key = measured.analysis, measured.population, ["source", "track_id"]
    features = cells[key].merge(analysis.cells[key].join([analysis.features, analysis.motion]), "left", key)
    tables = {
        layout.FEATURES: features,
        layout.MODES: analysis.modes,
        layout.SEGMENTS: analysis.states.segments,
        layout.STATES: analysis.states.table,
        layout.CURVES: analysis.curves,
        layout.CLASS_CURVES: average_curves(analysis.curves, classification.cells),
        layout.SPECTRUM: analysis.spectrum,
    }
    for name, table in (tables | population).items():
        write_frame(folder / name, table)
    record = replace(
        record,
        analysis=analysis.summary,
        casa=summarise_casa(population[layout.CASA], analysis.cells) if settings.casa else None,
        classes=with_verdict(classification.summary),
        warnings=(*record.warnings, *analysis.warnings, *classification.warnings),
        failures=tuple(dict.fromkeys((*record.failures, *measured.failures))),
    )
    # The comparison writes cells.csv, since it adds each cell's condition.
    pairs = zip(record.inputs, recordings, strict=True)
    parts = {entry.source: part_of_tracks(entry, one.load()[0]) for entry, one in pairs if entry.parts}
    over_time = population[layout.TIMECOURSE], population[layout.DIRECTIONS]
    return write_comparison(folder, record, parts, cells, features, analysis.curves, *over_time)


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

    def __init__(self, recordings: Sequence[LazyRecording]) -> None:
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
        return (np.abs(rates / kind[0] - 1) <= RATE_TOLERANCE) & (units == kind[1])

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


def _list_set_aside(recordings: Sequence[LazyRecording], statuses: Mapping[str, str]) -> pd.DataFrame | None:
    """List the excluded tracks and all tracks of the sources in `statuses`, if there are any."""
    rows = []
    for entry, load, may_have_exclusions in recordings:
        if not (may_have_exclusions or entry.source in statuses):
            continue
        recording, excluded = load()
        for track_id, track in recording.cells():
            if status := EXCLUDED if track_id in excluded else statuses.get(entry.source):
                rows.append((entry.source, track_id, len(track["frame"]), status, ""))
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
