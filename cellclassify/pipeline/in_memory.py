"""The pipeline for notebooks, which takes and returns pandas tables and writes no results folder.

There is no run.json in which to record problems. Failures are therefore raised as errors, and warnings are
issued as Python warnings.
"""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from cellclassify.errors import InputError, warn
from cellclassify.io.tables import recordings_from_frame
from cellclassify.pipeline.cache import Stored
from cellclassify.pipeline.cell_tables import classify_measured, measure_cells
from cellclassify.pipeline.discover import Found, Input
from cellclassify.pipeline.gather import read_source
from cellclassify.pipeline.plan import keep_finished_tracks
from cellclassify.pipeline.workers import count_cores
from cellclassify.progress import ignore_progress
from cellclassify.qc import Severity, code_of
from cellclassify.qc.catalogue import catalogue
from cellclassify.recording import Recording, no_tracks, track_header
from cellclassify.results.edits import Exclude, without_marks
from cellclassify.results.reader import Results, read_recordings
from cellclassify.results.record import InputRecord, describe
from cellclassify.settings import Settings
from cellclassify.stats.assignment import assign_conditions, design_of, notes_of_rows, part_of_tracks, rows_of
from cellclassify.stats.compare import label_cells


def read_to_frame(found: Found, settings: Settings) -> pd.DataFrame:
    """The tracks of all inputs, with the columns of tracks.csv."""
    if found.failures:
        raise InputError(found.failures[0].message)
    warn(*found.warnings, *keep_finished_tracks(settings, found))
    tables = [
        pd.DataFrame(recording.tracks)
        .assign(source=recording.source, length_unit=recording.length_unit)
        .assign(**notes_of_rows(entry, recording))
        for item in found.inputs
        for entry, recording in _read(item, settings)
    ]
    joined = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(no_tracks())
    return joined.reindex(columns=track_header(joined.columns))


def classify_frame(tracks: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Make the table of cells. Tracks that are marked as excluded get a row, but no class."""
    recordings = []
    for recording, excluded in map(without_marks, recordings_from_frame(tracks, settings)):
        entry = describe(recording, "table")
        recordings.append(
            Stored(entry, recording.tracks.copy, [Exclude(entry.source, one) for one in excluded])
        )
    measured = measure_cells(recordings, settings, (), map, ignore_progress)
    cells = classify_measured(measured, (), ignore_progress)
    entries, of_conditions = assign_conditions([one.entry for one in recordings], settings, rows_of(settings))

    warn(*(warning for entry in entries for warning in entry.warnings))
    # Notes are not issued as warnings. They describe normal results, and would stop a program that treats
    # warnings as errors.
    notes = {code for code, entry in catalogue().items() if entry.severity == Severity.NOTE}
    findings = [*cells.analysis.warnings, *cells.classification.warnings]
    warn(*(one for one in findings if code_of(one) not in notes))
    warn(*(failure.message for failure in cells.failures), *of_conditions)
    parts = {entry.source: part_of_tracks(entry) for entry in entries}
    return label_cells(cells.table, parts, design_of(entries, settings.control)[0])


def _read(item: Input, settings: Settings) -> Iterator[tuple[InputRecord, Recording]]:
    """Yield each recording of one input with its description, and issue its warnings."""
    if isinstance(item, Results):
        yield from read_recordings(item)
        return
    for entry, recording in read_source(item, settings, count_cores(settings)).recordings:
        warn(*entry.warnings)
        yield replace(entry, notes={**entry.notes, **item.notes}), entry.recording(recording.tracks)
