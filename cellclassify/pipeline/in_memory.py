"""The pipeline for notebooks: pandas tables in and out, and no results folder.

With no run.json to hold them, failures are raised and warnings are Python warnings.
"""

import warnings
from collections.abc import Iterable
from functools import partial

import pandas as pd

from cellclassify.errors import InputError
from cellclassify.pipeline.classify import classify_recordings
from cellclassify.pipeline.discover import Found, Input
from cellclassify.pipeline.gather import describe, load
from cellclassify.pipeline.workers import count_cores
from cellclassify.progress import ignore_progress
from cellclassify.recording import Recording, no_tracks, track_header
from cellclassify.results.edits import apply_edits
from cellclassify.results.reader import Results
from cellclassify.settings import Settings
from cellclassify.tables import recordings_from_frame


def read_to_frame(found: Found, settings: Settings) -> pd.DataFrame:
    if found.failures:
        raise InputError(found.failures[0].message)
    tables = [table for item in found.inputs for table in _read(item, settings)]
    joined = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(no_tracks())
    return joined.reindex(columns=track_header(joined.columns))


def classify_frame(tracks: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    recordings = recordings_from_frame(tracks, settings)
    loaders = [
        (describe(recording, "table"), partial(apply_edits, recording, ())) for recording in recordings
    ]
    classified = classify_recordings(loaders, settings, map, ignore_progress)
    _warn(warning for recording in recordings for warning in recording.warnings)
    _warn([*classified.analysis.warnings, *classified.classification.warnings])
    _warn(failure.message for failure in classified.failures)
    return classified.cells


def _read(item: Input, settings: Settings) -> list[pd.DataFrame]:
    if item.kind == "results":
        return [Results(item.path).tracks]
    recordings = [recording for _, recording in load(item, settings, count_cores(settings))]
    _warn(warning for recording in recordings for warning in recording.warnings)
    return [_to_frame(recording) for recording in recordings]


def _to_frame(recording: Recording) -> pd.DataFrame:
    return pd.DataFrame(recording.tracks).assign(source=recording.source, length_unit=recording.length_unit)


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=4)
