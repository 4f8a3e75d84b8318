"""The tables that describe each recording's cells together: their time course, directions and sperm measures.

They are made before the cells are classified, because the classification must know of any change that all
cells share over time. Otherwise it could report early and late tracks as two classes. Any flow or drift has
been taken out by then. A table of tracks that holds several conditions or replicates is split into those
parts, and each part is described separately.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cellclassify.features import Analysis
from cellclassify.features.casa import CASA_MEASURES, casa_table
from cellclassify.features.timecourse import DIRECTION_COLUMNS, TIMECOURSE_COLUMNS, follow_cells
from cellclassify.progress import Progress
from cellclassify.qc.messages.features import one_way
from cellclassify.qc.messages.results import casa_in_pixels
from cellclassify.recording import Recording
from cellclassify.results import layout
from cellclassify.results.record import CasaShares, CasaSummary, InputRecord
from cellclassify.settings import Settings
from cellclassify.stats.assignment import part_of_tracks


def describe_population(
    recordings: Sequence[Recording],
    entries: Sequence[InputRecord],
    analysis: Analysis,
    settings: Settings,
    progress: Progress,
) -> tuple[dict[str, pd.DataFrame], Analysis]:
    """Return the tables by their file names, and add the shared changes and any warnings to the analysis."""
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


def summarise_casa(casa: pd.DataFrame, cells: pd.DataFrame) -> CasaSummary | None:
    """The motile and progressive shares. Each track is weighted by the time that it is in view."""
    key = ["source", "track_id"]
    counted = casa.dropna(subset="motile").merge(cells[[*key, "presence"]], on=key)

    def shares(rows: pd.DataFrame) -> CasaShares:
        flags = rows[["motile", "progressive"]].to_numpy(float)
        return CasaShares(*np.average(flags, axis=0, weights=rows["presence"].to_numpy(float)).tolist())

    by_source = {str(source): shares(rows) for source, rows in counted.groupby("source", sort=False)}
    return CasaSummary(shares(counted), by_source, len(counted)) if by_source else None


def _parts(recording: Recording, entry: InputRecord) -> Iterator[tuple[str, Recording]]:
    """Yield the name and tracks of each part. A recording without parts is yielded whole, with no name."""
    if not (parts := part_of_tracks(entry, recording)):
        yield "", recording
        return
    ids = recording.tracks["track_id"]
    names = pd.Series({track_id: parts.get(track_id, "") for track_id in pd.unique(ids)})
    for name, members in names.groupby(names, sort=False):
        yield str(name).removeprefix(f"{entry.source}#"), recording.take(np.isin(ids, members.index))


def _join(tables: Sequence[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """The rows of all tables. Without any, the table still has its columns."""
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=columns)
