"""The analysis of all cells of a run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from cellclassify.analysis.cell import OK, STUCK, Cell, analyse_batch
from cellclassify.analysis.columns import cell_columns
from cellclassify.analysis.curves import curve_table
from cellclassify.analysis.method import Method, resolve_method
from cellclassify.analysis.observable import Track, tracks_of, unit_of
from cellclassify.analysis.summary import AnalysisSummary
from cellclassify.analysis.survey import survey_recordings
from cellclassify.analysis.verdicts import failed_checks, is_too_slow, warnings_for
from cellclassify.gle.models import parameter_names
from cellclassify.progress import Mapper, Progress, ignore_progress
from cellclassify.recording import Recording
from cellclassify.settings.analysis import AnalysisSettings

_BATCH_FRAMES = 40_000  # a few tenths of a second of work


@dataclass(frozen=True)
class Analysis:
    cells: pd.DataFrame  # a row per track, in the order of the input
    curves: pd.DataFrame  # a row per cell and lag
    features: pd.DataFrame  # what the cells are classified by: finite where the status is ok, else NaN
    kernels: pd.DataFrame  # B and the measured kernel: the features of the free model
    spectrum: pd.DataFrame  # frequency, power, power_high: of the velocity before smoothing or any removal
    summary: AnalysisSummary
    warnings: tuple[str, ...]


def analyse_cells(
    recordings: Sequence[Recording],
    settings: AnalysisSettings,
    *,
    mapper: Mapper = map,
    progress: Progress = ignore_progress,
) -> Analysis:
    """Describe every track. The recordings share a length unit and, within 1%, a frame rate.

    They are read twice, one at a time.
    """
    survey = survey_recordings(recordings, settings, progress)
    method = resolve_method(settings, survey.fps, tuple(line.frequency for line in survey.lines))
    columns = cell_columns(
        settings, unit_of(settings.observable, survey.length_unit), unit_of((), survey.length_unit)
    )

    results: list[Cell] = []
    for batch in mapper(partial(analyse_batch, method), _batches(recordings, settings.observable)):
        results += batch
        progress("Analysing cells", len(results), survey.n_tracks)

    cells = _cell_table(results, columns)
    if too_slow := is_too_slow(cells, method):
        # B is all that is left to classify by, and it needs neither a long track nor a kernel.
        cells.loc[cells["B"].notna() & (cells["status"] != STUCK), "status"] = OK
        cells.loc[cells["r2"].notna(), cells.columns.str.endswith("poor_fit")] = True
    kernels = cells[["B"]] if too_slow else _kernels(cells, results, method)
    features = (
        kernels if too_slow or settings.model == "free" else cells[list(parameter_names(settings.model))]
    )
    features = features.where(cells["status"] == OK)
    summary = AnalysisSummary(
        fps=survey.fps if len(recordings) else None,
        length_unit=survey.length_unit,
        method=method.record(),
        features=tuple(features.columns),
        too_slow=too_slow,
        coordinates=survey.coordinates,
        shared_lines=survey.lines,
        units={"n_frames": ""} | {name: unit for name, unit in columns.items() if isinstance(unit, str)},
    )
    warnings = tuple(warnings_for(cells, method, too_slow, survey.lines))
    return Analysis(
        cells, curve_table(results, settings.noise_fit), features, kernels, survey.spectrum, summary, warnings
    )


def _batches(recordings: Sequence[Recording], observable: tuple[str, ...]) -> Iterator[list[Track]]:
    batch, frames = [], 0
    for recording in recordings:
        for track in tracks_of(recording, observable):
            batch.append(track)
            frames += len(track.values) + 200  # even the shortest track takes some time
            if frames >= _BATCH_FRAMES:
                yield batch
                batch, frames = [], 0
    if batch:
        yield batch


def _cell_table(results: list[Cell], columns: dict[str, str | type]) -> pd.DataFrame:
    types = {name: float if isinstance(kind, str) else kind for name, kind in columns.items()}
    blank = {name: np.nan if kind is float else kind() for name, kind in types.items()}
    cells = pd.DataFrame([blank | cell.row for cell in results], columns=list(columns)).astype(types)
    return cells.assign(failed_checks=pd.Series(failed_checks(cells), dtype=str))


def _kernels(cells: pd.DataFrame, results: list[Cell], method: Method) -> pd.DataFrame:
    kernels = np.full((len(cells), method.lags + 1), np.nan)
    for row, cell in zip(kernels, results, strict=True):
        if cell.row["status"] == OK:
            row[:] = cell.curves["kernel"]
    return cells[["B"]].join(pd.DataFrame(kernels).add_prefix("kernel_"))
