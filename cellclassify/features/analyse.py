"""The analysis of all tracks of a run.

`analyse_cells` works in these steps:

1. The generalized Langevin equation (GLE) is fitted to each track, as a sum of modes. A mode is a damped
   oscillation of the velocity.
2. All tracks together show which modes come from the apparatus, which objects swim, and at which time scales
   the cells should be compared.
3. Each track's path is measured. The fits of the original paper (Klimek et al. 2024) are made too.
4. The tracks are searched for states, such as runs and tumbles.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from cellclassify.features.apparatus import mark_apparatus
from cellclassify.features.checks import find_warnings
from cellclassify.features.columns import GAPS, IMMOTILE, OK, STUCK, TOO_SHORT, cell_columns, cell_table
from cellclassify.features.curves import curve_table, model_curves
from cellclassify.features.drift import Drift, without_drift
from cellclassify.features.measures import (
    Conventions,
    choose_conventions,
    model_measures,
    path_measures,
    step_speed,
    with_path_noise,
)
from cellclassify.features.modes import Kind, TrackModel, by_recording, fit_model, mode_table, name_modes
from cellclassify.features.motility import decide_motility, find_cells, motile_shares
from cellclassify.features.paper_fit import (
    FittedTrack,
    Method,
    fit_track,
    judge_fits,
    paper_features,
    resolve_method,
)
from cellclassify.features.pieces import with_cell_ids
from cellclassify.features.scales import MOTION_FEATURES, motion_features
from cellclassify.features.states.description import States, describe_states, with_state_measures
from cellclassify.features.states.segments import segment_tracks
from cellclassify.features.summary import AnalysisSummary, TimeScales
from cellclassify.features.survey import Survey
from cellclassify.features.tracks import FEWEST_FRAMES, Track, in_batches, is_free_position
from cellclassify.progress import Mapper, Progress, ignore_progress
from cellclassify.recording import Recording
from cellclassify.settings.groups import AnalysisSettings

_BATCH_FRAMES = 12_000  # A batch of this many frames is about a tenth of a second of work.


@dataclass(frozen=True)
class Analysis:
    """The tables of the analysis. Those with a row for each track are in the order of the input."""

    cells: pd.DataFrame  # a row for each track
    curves: pd.DataFrame  # a row for each track and lag
    motion: pd.DataFrame  # the features at each time scale, with NaN where a track is too short for one
    features: pd.DataFrame  # the paper's features, which are NaN unless `fit_status` is ok
    kernels: pd.DataFrame  # B and the measured kernel, which are the features of `--model free`
    spectrum: pd.DataFrame  # of the velocity, before any smoothing or removal of vibration
    summary: AnalysisSummary
    warnings: tuple[str, ...]
    modes: pd.DataFrame = field(default_factory=lambda: mode_table([]))  # a row for each track and mode
    drifts: Mapping[str, Drift] = field(default_factory=dict)  # by source
    states: States = field(default_factory=States)

    def corrected(self, recording: Recording) -> Recording:
        """A recording as it was analysed, without its flow, drift and knocks."""
        return without_drift(recording, self.drifts)


def analyse_cells(
    recordings: Sequence[Recording],
    settings: AnalysisSettings,
    *,
    scales: TimeScales | None = None,
    mapper: Mapper = map,
    progress: Progress = ignore_progress,
) -> Analysis:
    """Describe every track. The recordings must share a length unit and, within 1%, a frame rate.

    Only one recording is in memory at a time, so each is read up to five times. The time `scales` are chosen
    to suit the cells, unless those of a trained classifier are given.
    """
    survey = Survey(recordings, settings)
    columns = cell_columns(settings, survey.length_unit)

    found = list[TrackModel | None]()
    for batch in mapper(partial(_fit_batch, settings), in_batches(survey.inspect(), _BATCH_FRAMES)):
        found += batch
        progress("Fitting models", len(found), survey.n_tracks)
    models, lines = mark_apparatus(list(filter(None, found)), settings, set(survey.cadences.values()))
    models = name_modes(models, scales.beat if scales else None)
    groups = [decide_motility(own, survey.length_unit, settings) for own in by_recording(models)]
    swimmers = {model.key: model for model in chain(*groups) if model.motile}
    conventions = choose_conventions(list(swimmers.values()), survey.fps, scales)
    by_key = {model.key: model for own in groups for model in with_path_noise(own, conventions.scales)}

    method, is_free = resolve_method(settings, survey.fps, lines), is_free_position(settings)
    tracks = (track for own in survey.read_again() for track in with_cell_ids(own, swimmers, is_free))
    jobs = ([(t, by_key.get(t.key)) for t in batch] for batch in in_batches(tracks, _BATCH_FRAMES))
    fits = list[FittedTrack]()
    for batch in mapper(partial(_measure_batch, method, conventions), jobs):
        fits += batch
        progress("Analysing cells", len(fits), survey.n_tracks)
    cells = cell_table([fit.row for fit in fits], columns)
    cells["is_cell"] = find_cells(cells, np.reshape([fit.row["looks"] for fit in fits], (-1, 4)))
    motion = np.reshape([fit.row["motion"] for fit in fits], (-1, len(MOTION_FEATURES)))

    progress("Finding states", 0, 1)
    segmentation = segment_tracks(survey.read_again, swimmers if is_free else {})
    states = describe_states(segmentation, cells, lines)
    cells = with_state_measures(cells, states)

    too_slow = judge_fits(cells, method, lines)
    features, kernels = paper_features(cells, fits, method, too_slow)
    if settings.features == "paper":
        cells["status"] = cells["fit_status"]
    motility, motile_share = motile_shares(cells)
    summary = AnalysisSummary(
        fps=survey.fps if len(recordings) else None,
        length_unit=survey.length_unit,
        method=method.record(),
        features=tuple(features.columns),
        too_slow=too_slow,
        coordinates=tuple(sorted(survey.coordinates)),
        shared_lines=lines,
        units={"n_frames": ""} | {name: unit for name, unit in columns.items() if isinstance(unit, str)},
        compared_by=settings.features,
        scales=conventions.scales,
        turning_time=conventions.turning_time,
        motile_share=motile_share,
        motility=motility,
        states=states.summary,
        drifts={source: drift.summary for source, drift in survey.drifts.items()},
    )
    warnings = tuple(find_warnings(cells, summary, survey, method, models, conventions.beat))
    warnings += segmentation.warnings
    tables = cells, curve_table(cells, fits), pd.DataFrame(motion, columns=MOTION_FEATURES), features, kernels
    return Analysis(*tables, survey.spectrum(), summary, warnings, mode_table(models), survey.drifts, states)


def _fit_batch(settings: AnalysisSettings, batch: list[Track]) -> list[TrackModel | None]:
    return [fit_model(track, needs_msd=settings.stuck_msd is not None) for track in batch]


def _measure_batch(
    method: Method, shared: Conventions, batch: list[tuple[Track, TrackModel | None]]
) -> list[FittedTrack]:
    """Each track's curves, and its row of cells.csv. The row also holds its `looks` and `motion` features."""
    # The paper's kernel has one oscillation, which may describe a roll as well as a beat.
    oscillations: list[Kind] = ["beat", "roll"] if method.settings.features == "paper" else ["beat"]
    names, fits = ("source", "track_id", "cell_id", "n_frames", "size", "presence", "looks"), []
    for track, model in batch:
        row, features = {name: getattr(track, name) for name in names}, {}
        fits.append(fit := FittedTrack(row, track.dt))
        row["fit_status"] = fit_track(fit, track, method, beats=bool(model and model.modes(*oscillations)))
        row["step_speed"] = step_speed(track)
        if model:
            row["motile"] = model.motile
            fit.curves |= model_curves(model, fit, method.settings.smoothing)
        if model and track.is_measurable:
            row |= model_measures(model) | path_measures(track, model, shared)
            features = motion_features(track, model, shared.scales)
        elif track.is_measurable:  # A measurable track has no model only if it never moves.
            row |= {"motile": False, "speed": 0.0, "position_noise": 0.0}
        row["status"] = _status(track, row, bool(features))
        row["motion"] = np.array([features.get(name, np.nan) for name in MOTION_FEATURES])
    return fits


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
