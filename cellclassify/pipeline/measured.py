"""The measured tracks in one input, with their entries for run.json. No edit has a part in them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

from cellclassify.io.source import Source
from cellclassify.pipeline.cache import rename
from cellclassify.pipeline.reading import read_source
from cellclassify.progress import Progress
from cellclassify.qc import Finding
from cellclassify.recording import Recording
from cellclassify.results.edits import as_measured, without_marks, without_tracks
from cellclassify.results.history import identify_tracks
from cellclassify.results.reader import Results, read_recordings
from cellclassify.results.record import InputRecord, describe, describe_rows
from cellclassify.settings import Settings

Described: TypeAlias = tuple[InputRecord, Recording]


@dataclass(frozen=True)
class Measured:
    """What a source gave, ready for the cache."""

    recordings: list[Described]
    recipe: str


def read_measured(source: Source, settings: Settings, cores: int, progress: Progress) -> Measured:
    """Track or read a source."""
    reading = read_source(source, settings, cores, progress)
    described = []
    for recording in map(_as_it_stands, reading.recordings):
        entry = rename(describe(recording, source.kind or "table"), reading.named, source.name)
        entry = replace(
            entry,
            fingerprint=reading.fingerprint,
            other_files=reading.other_files,
            tracks_digest=identify_tracks(recording),
        )
        described.append((entry, recording))
    return Measured(described, reading.recipe)


def measured_in(results: Results) -> Iterator[Described]:
    """The tracks beneath a results folder's edits, one recording at a time."""
    changes: list[str] = []
    for entry, shown in read_recordings(results, changes.append):
        measured = as_measured(shown)
        entry = replace(entry, **describe_rows(measured.tracks), tracks_digest=identify_tracks(measured))
        # The entry keeps word of a changed tracks.csv, for every folder that is made from this one.
        yield replace(entry, warnings=(*entry.warnings, *changes)), measured
        changes.clear()


def _as_it_stands(recording: Recording) -> Recording:
    """A table that was saved after edits comes without their list, so here they cannot be undone."""
    recording, excluded = without_marks(recording)
    if not excluded:
        return recording
    notice = Finding(
        "excluded_left_out",
        f"{recording.source}: tracks that are marked as excluded were left out ({len(excluded)}). To be able "
        "to bring them back, give the results folder instead of its table.",
    )
    return replace(without_tracks(recording, excluded), warnings=(*recording.warnings, notice))
