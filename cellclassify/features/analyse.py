"""The analysis of all cells of a run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cellclassify.features.checks import (
    brief_warning,
    failed_checks,
    is_too_slow,
    warnings_for,
)
from cellclassify.features.columns import GAPS, IMMOTILE, OK, STUCK, TOO_SHORT, cell_columns
from cellclassify.features.curves import curve_table
from cellclassify.features.flow import move_together
from cellclassify.features.measures import SharedScales, measure_track, motion_features, step_speed
from cellclassify.features.paper_fit import FittedTrack, Method, fit_track, resolve_method
from cellclassify.features.pieces import group_pieces, one_per_cell
from cellclassify.features.scales import MOTION_FEATURES, choose_scales, plain_turning_time, usual_beat
from cellclassify.features.summary import AnalysisSummary, TimeScales
from cellclassify.features.survey import Survey, survey_recordings
from cellclassify.features.tracks import FEWEST_FRAMES, Track, is_free_position, tracks_of, unit_of
from cellclassify.features.traits import Traits, find_traits
from cellclassify.gle.models import parameter_names
from cellclassify.progress import Mapper, Progress, ignore_progress
from cellclassify.qc.messages import features as messages
from cellclassify.recording import Recording
from cellclassify.settings.groups import AnalysisSettings

_BATCH_FRAMES = 20_000  # about a tenth of a second of work

_Key: TypeAlias = tuple[str, int]
_Batch: TypeAlias = list[tuple[Track, Traits | None]]  # a track that is too short to measure has no traits


@dataclass(frozen=True)
class Analysis:
    cells: pd.DataFrame  # a row per track, in the order of the input
    curves: pd.DataFrame  # a row per cell and lag
    motion: pd.DataFrame  # the descriptors at each time scale: NaN where a track does not resolve one
    features: pd.DataFrame  # the paper's: finite where `fit_status` is ok, else NaN
    kernels: pd.DataFrame  # B and the measured kernel: the paper's features with the free model
    spectrum: pd.DataFrame  # frequency, power, power_high: of the velocity before smoothing or any removal
    summary: AnalysisSummary
    warnings: tuple[str, ...]


def analyse_cells(
    recordings: Sequence[Recording],
    settings: AnalysisSettings,
    *,
    scales: TimeScales | None = None,
    mapper: Mapper = map,
    progress: Progress = ignore_progress,
) -> Analysis:
    """Describe every track. The recordings share a length unit and, within 1%, a frame rate.

    They are read three times, one at a time: for the apparatus, for each track's beat and noise, and for the
    rest. The time `scales` follow from the cells, unless those of a trained classifier are given.
    """
    survey = survey_recordings(recordings, settings, progress)
    method = resolve_method(settings, survey.fps, tuple(line.frequency for line in survey.lines))
    traits, cell_ids, flowing = _find_traits_and_pieces(recordings, settings, survey, progress)
    motile = [each for each in traits.values() if each and each.is_motile]
    scales = scales or choose_scales(motile, survey.fps)
    usual = SharedScales(scales, scales.beat or usual_beat(motile), plain_turning_time(motile, survey.fps))

    fits: list[FittedTrack] = []
    motion_rows = []
    work = partial(_analyse_batch, method, usual)
    for batch, motion_of_batch in mapper(work, _batches(recordings, settings, traits)):
        fits += batch
        motion_rows.append(motion_of_batch)
        progress("Analysing cells", len(fits), len(traits))
    motion = pd.DataFrame(
        np.vstack([np.empty((0, len(MOTION_FEATURES))), *motion_rows]), columns=MOTION_FEATURES
    )

    columns = cell_columns(
        settings, unit_of(settings.observable, survey.length_unit), unit_of((), survey.length_unit)
    )
    cells = _cell_table([fit.row | {"cell_id": cell_ids.get(_key(fit.row))} for fit in fits], columns)
    if too_slow := is_too_slow(cells, method):
        # B is all that is left of the paper's features, and it needs neither a long track nor a kernel.
        cells.loc[cells["B"].notna() & (cells["fit_status"] != STUCK), "fit_status"] = OK
        for prefix in ("", "noise_"):
            cells.loc[cells[f"{prefix}r2"].notna(), f"{prefix}poor_fit"] = True
    if settings.features == "paper":
        cells["status"] = cells["fit_status"]
    kernels = cells[["B"]] if too_slow else _kernels(cells, fits, method)
    features = (
        kernels if too_slow or settings.model == "free" else cells[list(parameter_names(settings.model))]
    )
    features = features.where(cells["fit_status"] == OK)
    motile_share = one_per_cell(cells).groupby("source", sort=False)["motile"].mean().dropna()
    summary = AnalysisSummary(
        fps=survey.fps if len(recordings) else None,
        length_unit=survey.length_unit,
        method=method.record(),
        features=tuple(features.columns),
        too_slow=too_slow,
        coordinates=survey.coordinates,
        shared_lines=survey.lines,
        units={"n_frames": ""} | {name: unit for name, unit in columns.items() if isinstance(unit, str)},
        compared_by=settings.features,
        scales=scales,
        turning_time=usual.turning_time,
        motile_share={str(source): float(share) for source, share in motile_share.items()},
    )
    warnings = (
        *([messages.one_way(flowing)] if flowing else []),
        *brief_warning(cells, usual.beat, survey.fps),
        *warnings_for(cells, method, too_slow, survey),
    )
    return Analysis(cells, curve_table(fits), motion, features, kernels, survey.spectrum, summary, warnings)


def _find_traits_and_pieces(
    recordings: Sequence[Recording], settings: AnalysisSettings, survey: Survey, progress: Progress
) -> tuple[dict[_Key, Traits | None], dict[_Key, int], tuple[str, ...]]:
    """Each track's traits, the cell of each measurable one, and the sources whose cells move together."""
    traits: dict[_Key, Traits | None] = {}
    cell_ids: dict[_Key, int] = {}
    flowing = []
    for done, recording in enumerate(recordings, 1):
        tracks = list(tracks_of(recording, settings))
        traits |= dict.fromkeys((track.source, track.track_id) for track in tracks)
        tracks = [track for track in tracks if track.is_measurable]
        keys = [(track.source, track.track_id) for track in tracks]
        lines = [line.frequency for line in survey.lines if recording.source in line.sources]
        lines += settings.vibration_frequencies
        found = find_traits(tracks, settings, survey.length_unit, lines, set(survey.cadences.values()))
        traits |= zip(keys, found, strict=True)
        # Apart, or dirt that a cell has passed would be taken for its next piece.
        for is_motile in (True, False):
            alike = [track for track, one in zip(tracks, found, strict=True) if one.is_motile == is_motile]
            ids = group_pieces(alike) if is_free_position(settings) else [track.track_id for track in alike]
            cell_ids |= zip(((track.source, track.track_id) for track in alike), ids, strict=True)
        if is_free_position(settings) and move_together(tracks, [cell_ids[key] for key in keys]):
            flowing.append(recording.source)
        progress("Looking for beats", done, len(recordings))
    return traits, cell_ids, tuple(flowing)


def _batches(
    recordings: Sequence[Recording], settings: AnalysisSettings, traits: dict[_Key, Traits | None]
) -> Iterator[_Batch]:
    """The tracks in portions that are worth sending to another process."""
    batch, frames = [], 0
    for recording in recordings:
        for track in tracks_of(recording, settings):
            batch.append((track, traits[track.source, track.track_id]))
            frames += len(track.values) + 200  # even the shortest track takes some time
            if frames >= _BATCH_FRAMES:
                yield batch
                batch, frames = [], 0
    if batch:
        yield batch


def _analyse_batch(
    method: Method, usual: SharedScales, batch: _Batch
) -> tuple[list[FittedTrack], np.ndarray]:
    """Each track's row and curves, and its motion features as a row of numbers."""
    fits, motion = [], []
    for track, traits in batch:
        fit = fit_track(track, method, beats=bool(traits and traits.beat))
        features = motion_features(track, traits, usual.scales) if traits else {}
        fit.row |= {name: getattr(track, name) for name in ("source", "track_id", "n_frames", "size")}
        fit.row["step_speed"] = step_speed(track)
        fit.row["status"] = _status(track, traits, bool(features), fit.row["fit_status"])
        if traits:
            fit.row |= measure_track(track, traits, usual)
            # A track too short for the run's time scales is also too short to show that nothing happens.
            fit.row["motile"] = (
                traits.is_motile if traits.is_motile or fit.row["status"] != TOO_SHORT else None
            )
        fits.append(fit)
        motion.append([features.get(name, np.nan) for name in MOTION_FEATURES])
    return fits, np.array(motion)


def _status(track: Track, traits: Traits | None, is_described: bool, fit_status: str) -> str:
    """Whether a track can be compared with others by its motion, or why not."""
    if traits is None:
        return TOO_SHORT if track.n_frames < FEWEST_FRAMES else GAPS
    if not step_speed(track):
        return STUCK
    if not traits.is_motile:
        if traits.travels is None:
            return TOO_SHORT
        if fit_status == STUCK:
            return STUCK
        if is_described:
            return IMMOTILE
    if is_described:
        return OK
    return TOO_SHORT if track.n_free > track.n_frames / 2 else GAPS


def _key(row: dict[str, Any]) -> _Key:
    """What names a track across all recordings."""
    return row["source"], row["track_id"]


def _cell_table(rows: list[dict[str, Any]], columns: dict[str, str | type]) -> pd.DataFrame:
    """The rows as a table that has every column, each with its type, even if it is empty."""
    types = {name: float if isinstance(kind, str) else kind for name, kind in columns.items()}
    blank = {name: kind() if kind in (str, int, bool) else None for name, kind in types.items()}
    cells = pd.DataFrame([blank | row for row in rows], columns=list(columns))
    cells = cells.astype(
        {name: kind if kind in (str, int, bool, float) else kind() for name, kind in types.items()}
    )
    return cells.assign(failed_checks=pd.Series(failed_checks(cells), dtype=str))


def _kernels(cells: pd.DataFrame, fits: list[FittedTrack], method: Method) -> pd.DataFrame:
    """B and each sample of the measured kernel, for the tracks that have a fit."""
    kernels = np.full((len(cells), method.lags + 1), np.nan)
    for row, fit in zip(kernels, fits, strict=True):
        if fit.row["fit_status"] == OK:
            row[:] = fit.curves["kernel"]
    return cells[["B"]].join(pd.DataFrame(kernels).add_prefix("kernel_"))
