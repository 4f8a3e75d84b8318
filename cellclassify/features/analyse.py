"""The analysis of all tracks of a run.

`analyse_cells` reads like its steps. Every track is fitted once, as a sum of modes. The tracks together then
tell which modes are the apparatus, which things swim, and at which time scales the cells are compared. With
that, each track's path is measured, and it is also taken through the paper's route.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cellclassify.features import checks
from cellclassify.features.apparatus import mark_apparatus
from cellclassify.features.columns import GAPS, IMMOTILE, OK, STUCK, TOO_SHORT, cell_columns
from cellclassify.features.curves import curve_table, model_curves
from cellclassify.features.drift import Drift
from cellclassify.features.measures import (
    Conventions,
    choose_conventions,
    measure_path,
    motion_features,
    path_noise,
    step_speed,
)
from cellclassify.features.modes import Kind, TrackModel, fit_model, mode_table, model_measures, name_modes
from cellclassify.features.motility import decide_motility, find_cells, motile_shares
from cellclassify.features.paper_fit import FittedTrack, Method, fit_track, resolve_method
from cellclassify.features.pieces import group_pieces
from cellclassify.features.scales import MOTION_FEATURES, choose_scales
from cellclassify.features.states.description import States, describe_states, with_state_measures
from cellclassify.features.states.segments import segment_tracks
from cellclassify.features.summary import AnalysisSummary, TimeScales
from cellclassify.features.survey import survey_recordings
from cellclassify.features.tracks import (
    FEWEST_FRAMES,
    Key,
    Track,
    in_batches,
    is_free_position,
    tracks_of,
    unit_of,
)
from cellclassify.gle.models import parameter_names
from cellclassify.progress import Mapper, Progress, ignore_progress
from cellclassify.recording import Floats, Recording
from cellclassify.settings.groups import AnalysisSettings

_BATCH_FRAMES = 12_000  # about a tenth of a second of work


@dataclass(frozen=True)
class Analysis:
    """The tables of the analysis. Those with a row for each track are in the order of the input."""

    cells: pd.DataFrame  # a row for each track
    curves: pd.DataFrame  # a row for each track and lag
    motion: pd.DataFrame  # the descriptors at each time scale: NaN where a track does not resolve one
    features: pd.DataFrame  # the paper's: finite where `fit_status` is ok, else NaN
    kernels: pd.DataFrame  # B and the measured kernel: the paper's features with the free model
    spectrum: pd.DataFrame  # frequency, power, power_high: of the velocity before smoothing or any removal
    summary: AnalysisSummary
    warnings: tuple[str, ...]
    modes: pd.DataFrame = field(default_factory=lambda: mode_table([]))  # a row for each track and mode
    drifts: Mapping[str, Drift] = field(default_factory=dict)  # by source
    states: States = field(default_factory=States)

    def corrected(self, recording: Recording) -> Recording:
        """A recording as it was analysed, without its flow, drift and knocks."""
        return _corrected(recording, self.drifts)


class _Verdict(NamedTuple):
    """What is known of a fitted track before its path is measured."""

    model: TrackModel
    motile: bool | None
    noise: float  # the variance that path statistics subtract


def analyse_cells(
    recordings: Sequence[Recording],
    settings: AnalysisSettings,
    *,
    scales: TimeScales | None = None,
    mapper: Mapper = map,
    progress: Progress = ignore_progress,
) -> Analysis:
    """Describe every track. The recordings share a length unit and, within 1%, a frame rate.

    They are read up to five times, one at a time. The time `scales` follow from the cells, unless those of a
    trained classifier are given.
    """
    survey = survey_recordings(recordings, settings, progress)

    def tracks_by_recording() -> Iterator[list[Track]]:
        return (list(tracks_of(_corrected(one, survey.drifts), settings)) for one in recordings)

    models, n_done = list[TrackModel](), 0
    batches = in_batches(chain.from_iterable(tracks_by_recording()), _BATCH_FRAMES)
    for batch in mapper(partial(_fit_batch, settings), batches):
        models += filter(None, batch)
        progress("Fitting models", n_done := n_done + len(batch), survey.n_tracks)
    models, lines = mark_apparatus(models, settings, set(survey.cadences.values()))
    models = name_modes(models, scales.beat if scales else None)

    by_source = [list(own) for _, own in groupby(models, lambda model: model.source)]
    motile = [one for own in by_source for one in decide_motility(own, survey.length_unit, settings)]
    swimmers = [model for model, swims in zip(models, motile, strict=True) if swims]
    scales = scales or choose_scales(swimmers, survey.fps)
    conventions = choose_conventions(swimmers, scales, 1 / survey.fps)
    noises = [noise for own in by_source for noise in path_noise(own, scales)]
    verdicts = {one.model.key: one for one in map(_Verdict, models, motile, noises)}

    method = resolve_method(settings, survey.fps, tuple(line.frequency for line in lines))
    fits, motion_rows, cell_ids = list[FittedTrack](), [], dict[Key, int]()

    def counted_tracks() -> Iterator[Track]:
        for tracks in tracks_by_recording():
            cell_ids.update(_cell_ids(tracks, verdicts, settings))
            yield from tracks

    jobs = (
        [(t, verdicts.get(t.key)) for t in batch] for batch in in_batches(counted_tracks(), _BATCH_FRAMES)
    )
    for measured, rows in mapper(partial(_measure_batch, method, conventions), jobs):
        fits += measured
        motion_rows += rows
        progress("Analysing cells", len(fits), survey.n_tracks)
    motion = pd.DataFrame(np.reshape(motion_rows, (-1, len(MOTION_FEATURES))), columns=MOTION_FEATURES)

    length = unit_of((), survey.length_unit)
    columns = cell_columns(settings, unit_of(settings.observable, survey.length_unit), length)
    rows = [fit.row | {"cell_id": cell_ids.get((fit.row["source"], fit.row["track_id"]))} for fit in fits]
    cells = _cell_table(rows, columns)
    cells["is_cell"] = find_cells(cells, np.reshape([row["looks"] for row in rows], (-1, 4)))
    cells["noise_on_apparatus"] = checks.on_apparatus(cells, lines)
    progress("Finding states", 0, 1)
    segmentation = segment_tracks(tracks_by_recording, swimmers if is_free_position(settings) else [])
    states = describe_states(segmentation, cells, lines)
    cells = with_state_measures(cells, states)
    too_slow, features, kernels = _paper_tables(cells, fits, method)
    motility, motile_share = motile_shares(cells)
    summary = AnalysisSummary(
        fps=survey.fps if len(recordings) else None,
        length_unit=survey.length_unit,
        method=method.record(),
        features=tuple(features.columns),
        too_slow=too_slow,
        coordinates=survey.coordinates,
        shared_lines=lines,
        units={"n_frames": ""} | {name: unit for name, unit in columns.items() if isinstance(unit, str)},
        compared_by=settings.features,
        scales=scales,
        turning_time=conventions.turning_time,
        motile_share=motile_share,
        motility=motility,
        states=states.summary,
        drifts={source: drift.summary for source, drift in survey.drifts.items()},
    )
    warnings = (
        *checks.motility_warnings(cells, summary),
        *checks.ambiguous_beats(models),
        *checks.brief_warning(cells, conventions.beat, survey.fps),
        *checks.warnings_for(cells, method, too_slow, survey, lines),
    )
    tables = cells, curve_table(fits), motion, features, kernels, survey.spectrum
    return Analysis(*tables, summary, warnings, mode_table(models), survey.drifts, states)


def _corrected(recording: Recording, drifts: Mapping[str, Drift]) -> Recording:
    drift = drifts.get(recording.source)
    return drift.corrected(recording) if drift and (drift.summary.speed or len(drift.knocks)) else recording


def _fit_batch(settings: AnalysisSettings, batch: list[Track]) -> list[TrackModel | None]:
    return [fit_model(track, needs_msd=settings.stuck_msd is not None) for track in batch]


def _cell_ids(
    tracks: Sequence[Track], verdicts: Mapping[Key, _Verdict], settings: AnalysisSettings
) -> dict[Key, int]:
    """For each measurable track of one recording, the longest track that may be the same cell."""
    found: dict[Key, int] = {}
    # Motile tracks are grouped by themselves, or a speck of dirt could be taken for the next piece of a cell.
    for swims in (True, False):
        alike = [
            t for t in tracks if t.is_measurable and bool((v := verdicts.get(t.key)) and v.motile) == swims
        ]
        ids = group_pieces(alike) if is_free_position(settings) else [track.track_id for track in alike]
        found |= dict(zip((track.key for track in alike), ids, strict=True))
    return found


def _measure_batch(
    method: Method, shared: Conventions, batch: list[tuple[Track, _Verdict | None]]
) -> tuple[list[FittedTrack], list[Floats]]:
    """Each track's row of cells.csv with its curves, and its row of features.csv."""
    # The paper's model does not tell a roll from a beat.
    oscillations: list[Kind] = ["beat", "roll"] if method.settings.features == "paper" else ["beat"]
    fits, motion = [], []
    for track, verdict in batch:
        fit = fit_track(track, method, beats=bool(verdict and verdict.model.modes(*oscillations)))
        fit.row |= {
            name: getattr(track, name)
            for name in ("source", "track_id", "n_frames", "size", "presence", "looks")
        }
        fit.row["step_speed"], features = step_speed(track), {}
        if verdict:
            fit.row["motile"] = verdict.motile
            fit.curves |= model_curves(verdict.model, fit, method.settings.smoothing)
        if verdict and track.is_measurable:
            fit.row |= model_measures(verdict.model) | measure_path(
                track, verdict.model, verdict.noise, shared
            )
            features = motion_features(track, verdict.model, verdict.noise, shared.scales)
        elif track.is_measurable:  # It never moves at all.
            fit.row |= {"motile": False, "speed": 0.0, "position_noise": 0.0}
        fit.row["status"] = _status(track, fit.row, bool(features))
        fits.append(fit)
        motion.append(np.array([features.get(name, np.nan) for name in MOTION_FEATURES]))
    return fits, motion


def _status(track: Track, row: Mapping[str, Any], has_features: bool) -> str:
    """Whether a track can be compared with others by its motion, or why not."""
    if not track.is_measurable:
        return TOO_SHORT if track.n_frames < FEWEST_FRAMES else GAPS
    if row["motile"] is None:  # It was not seen for long enough to tell whether it swims.
        return TOO_SHORT
    if not row["motile"]:
        return STUCK if row["fit_status"] == STUCK or not row["step_speed"] else IMMOTILE
    if has_features:
        return OK
    # It swims, but has too few usable frames for the time scales on which the cells are compared.
    return TOO_SHORT if track.n_free > track.n_frames / 2 else GAPS


def _paper_tables(
    cells: pd.DataFrame, fits: list[FittedTrack], method: Method
) -> tuple[bool, pd.DataFrame, pd.DataFrame]:
    """Whether the film is too slow for the paper's fit, its features, and the measured kernels.

    It also settles the columns of `cells` that depend on the first.
    """
    settings = method.settings
    if too_slow := checks.is_too_slow(cells, method):
        # B is all that is left of the paper's features, and it needs neither a long track nor a kernel.
        cells.loc[cells["B"].notna() & (cells["fit_status"] != STUCK), "fit_status"] = OK
        for prefix in ("", "noise_"):
            cells.loc[cells[f"{prefix}r2"].notna(), f"{prefix}poor_fit"] = True
    if settings.features == "paper":
        cells["status"] = cells["fit_status"]
    kernels = cells[["B"]] if too_slow else _kernels(cells, fits, method)
    is_free_form = too_slow or settings.model == "free"
    features = kernels if is_free_form else cells[list(parameter_names(settings.model))]
    return too_slow, features.where(cells["fit_status"] == OK), kernels


def _cell_table(rows: list[dict[str, Any]], columns: dict[str, str | type]) -> pd.DataFrame:
    """The rows as a table that has every column, each with its type, even if it is empty."""
    types = {name: float if isinstance(kind, str) else kind for name, kind in columns.items()}
    blank = {name: kind() if kind in (str, int, bool) else None for name, kind in types.items()}
    cells = pd.DataFrame([blank | row for row in rows], columns=list(columns))
    cells = cells.astype(
        {name: kind if kind in (str, int, bool, float) else kind() for name, kind in types.items()}
    )
    return cells.assign(failed_checks=pd.Series(checks.failed_checks(cells), dtype=str))


def _kernels(cells: pd.DataFrame, fits: list[FittedTrack], method: Method) -> pd.DataFrame:
    """B and each sample of the measured kernel, for the tracks that have a fit."""
    kernels = np.full((len(cells), method.lags + 1), np.nan)
    for row, fit in zip(kernels, fits, strict=True):
        if fit.row["fit_status"] == OK:
            row[:] = fit.curves["kernel"]
    return cells[["B"]].join(pd.DataFrame(kernels).add_prefix("kernel_"))
