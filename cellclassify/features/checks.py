"""Checks on the table of cells: whether the fits hold, and which tracks were set aside."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cellclassify.features import thresholds
from cellclassify.features.columns import GAPS, IMMOTILE, NO_KERNEL, OK, STUCK, TOO_SHORT
from cellclassify.features.modes import TrackModel
from cellclassify.features.motility import possible_cells
from cellclassify.features.paper_fit import POOR_R2, Method
from cellclassify.features.path import BEATS_TO_AVERAGE
from cellclassify.features.summary import AnalysisSummary, SharedLine
from cellclassify.features.survey import Survey
from cellclassify.features.thresholds import TIME_LAPSE
from cellclassify.features.tracks import unit_of
from cellclassify.qc import Finding
from cellclassify.qc.messages import features as messages

_FRAMES_PER_BEAT = 4
_ON_LINE = 0.02  # A noise fit lies on a line if their frequencies differ by less than this share.
_FLAGELLAR_BEAT = 50  # Hz
_FEW_BEATS = 0.1  # A warning about beats needs at least this share of the tracks.
_ALTERATIONS = {
    "smoothed": messages.smoothed_tracks,
    "rounded": messages.rounded_tracks,
    "repeated": messages.repeated_tracks,
}


def failed_checks(cells: pd.DataFrame) -> list[str]:
    """The assumptions of the GLE that each track breaks.

    The limits are on the size of a departure. Frames are not independent, so a p-value would mislead.
    """
    chance = 1 / np.sqrt(cells["n_frames"])
    failed = pd.DataFrame(
        {
            "gaussian": cells["gaussian_distance"] > 0.08 + chance,
            "stationary": cells["stationary_distance"] > 0.2 + 4 * chance,
            "msd": cells["msd_error"] > 0.5,
        }
    )
    return [" ".join(failed.columns[row]) for row in failed.to_numpy()]


def is_too_slow(cells: pd.DataFrame, method: Method) -> bool:
    """Whether a frame rate too low for a flagellar beat also shows no slower oscillation in most cells."""
    moving = cells[cells["B"].notna() & (cells["fit_status"] != STUCK)]
    if not _may_alias(method) or moving.empty:
        return False
    fitted = moving[moving["fit_status"] == OK]
    resolved = (fitted["r2"] >= POOR_R2) & fitted["vacf_frequency"].between(
        method.fps / method.lags, method.fps / _FRAMES_PER_BEAT
    )
    return bool(resolved.sum() <= len(fitted) / 2)


def _may_alias(method: Method) -> bool:
    """Whether the model looks for a beat that the frame rate may be too slow for."""
    return method.oscillates and method.fps < _FRAMES_PER_BEAT * _FLAGELLAR_BEAT


def warnings_for(
    cells: pd.DataFrame, method: Method, too_slow: bool, survey: Survey, lines: Sequence[SharedLine]
) -> Iterator[Finding]:
    """What the user should know about the apparatus, the fits and the tracks that were set aside."""
    yield from _apparatus_warnings(survey, lines)
    is_paper, fastest_beat = method.settings.features == "paper", method.fps / _FRAMES_PER_BEAT
    fitted = cells[cells["fit_status"] == OK]
    if too_slow and is_paper:
        yield messages.too_slow_for_model(cells["source"], method.fps, method.settings.model, fastest_beat)
    elif not too_slow and len(fitted):
        yield from _fit_warnings(fitted, method)
    if is_paper:
        doubtful = fitted if _may_alias(method) and not too_slow else fitted[:0]
    else:
        doubtful = cells[cells["beat_frequency"].notna() & (fastest_beat < _FLAGELLAR_BEAT)]
    if len(doubtful) > _FEW_BEATS * cells["speed"].count() and 1 / method.fps < TIME_LAPSE:
        yield messages.beat_may_alias(doubtful["source"], method.fps, fastest_beat)
    yield from _set_aside(cells, is_paper)
    yield from _noise_fit_warnings(cells)


def motility_warnings(cells: pd.DataFrame, summary: AnalysisSummary) -> Iterator[Finding]:
    """Findings of what moved everything, and of a motile share that the tracks leave open."""
    if drifting := {source: drift.speed for source, drift in summary.drifts.items() if drift.speed}:
        yield messages.drift_removed(drifting, max(drifting.values()), unit_of((), summary.length_unit))
    if knocked := {source: drift.knocks for source, drift in summary.drifts.items() if drift.knocks}:
        yield messages.knock(knocked, sum(map(len, knocked.values())), knocked[min(knocked)][0])
    if summary.motility and np.ptp(summary.motility.extremes) > thresholds.NOTABLE_RANGE:
        tracks = possible_cells(cells)
        unknown = tracks["is_cell"].isna() & tracks["motile"].notna()
        yield messages.motile_share_uncertain(
            *summary.motility.extremes, tracks["motile"].isna().sum(), unknown.sum()
        )


def ambiguous_beats(models: Sequence[TrackModel]) -> Iterator[Finding]:
    """A finding if many of the tracks that oscillate fast enough for a beat cannot tell which is the beat."""
    unclear = [model for model in models if model.rivals]
    if len(unclear) > _FEW_BEATS * sum(bool(model.modes("beat")) for model in models):
        yield messages.beat_ambiguous([model.source for model in unclear], len(unclear), unclear[0].rivals)


def on_apparatus(cells: pd.DataFrame, lines: Sequence[SharedLine]) -> "pd.Series[bool]":
    """Whether each track's noise fit oscillates at a line of the apparatus, and not at the cell's beat."""
    found = pd.Series(False, cells.index)
    for line in lines:
        is_near = (cells["noise_vacf_frequency"] / line.frequency - 1).abs() < _ON_LINE
        found |= is_near & cells["source"].isin(line.sources) & (not line.removed)
    return found


def _noise_fit_warnings(cells: pd.DataFrame) -> Iterator[Finding]:
    """Findings of noise fits whose parameters should not be published as they are."""
    fitted = cells[cells["noise_r2"].notna()]
    if len(shaken := fitted[fitted["noise_on_apparatus"]]):
        yield messages.noise_fit_on_apparatus(shaken["source"], len(shaken), len(fitted))
    if len(held := fitted[fitted["noise_at_bound"] != ""]) > len(fitted) / 2:
        yield messages.noise_fit_at_bound(held["source"], len(held), len(fitted))


def brief_warning(cells: pd.DataFrame, beat: float | None, fps: float) -> Iterator[Finding]:
    """A finding if many tracks are too short to average out the run's usual `beat` (Hz)."""
    if beat is None:
        return
    moving = cells[cells["speed"].notna() & ~cells["status"].isin([STUCK, IMMOTILE])]
    fewest = int(np.ceil(BEATS_TO_AVERAGE * fps / beat))
    if len(brief := moving[moving["n_frames"] < fewest]) > _FEW_BEATS * len(moving):
        yield messages.beat_in_speed(brief["source"], len(brief), len(moving), beat, fewest)


def _apparatus_warnings(survey: Survey, lines: Sequence[SharedLine]) -> Iterator[Finding]:
    """Findings of vibration, of altered positions, and of frames that are unevenly spaced."""
    for line in lines:
        if not line.removed:
            yield messages.vibration(line.sources, line.n_cells, line.frequency, line.share)
    for alteration, report in _ALTERATIONS.items():
        if sources := [source for source, found in survey.alterations.items() if found == alteration]:
            yield report(sources)
    for period in sorted(set(survey.cadences.values())):
        sources = [source for source, cadence in survey.cadences.items() if cadence == period]
        yield messages.uneven_frames(sources, period)


def _set_aside(cells: pd.DataFrame, is_paper: bool) -> Iterator[Finding]:
    """A finding for each reason for which tracks were set aside."""
    reports = {TOO_SHORT: messages.tracks_too_short, GAPS: messages.tracks_too_many_gaps}
    # Immotile tracks are a result, so they are only reported where they are most of the sample.
    if is_paper or cells["motile"].eq(False).sum() > cells["motile"].count() / 2:
        reports |= {STUCK: messages.tracks_stuck, IMMOTILE: messages.tracks_immotile}
    reports[NO_KERNEL] = messages.tracks_no_memory_kernel
    for status, report in reports.items():
        if len(aside := cells[cells["status"] == status]):
            yield report(aside["source"], len(aside), len(cells))


def _fit_warnings(fitted: pd.DataFrame, method: Method) -> Iterator[Finding]:
    """Findings of a direct fit that fails, ends on a bound, or breaks its assumptions in most cells."""
    is_paper, model, half = method.settings.features == "paper", method.settings.model, len(fitted) / 2
    if is_poor := len(poor := fitted[fitted["poor_fit"]]) > half:
        has_beat = poor["beat_frequency"].notna().mean() > 0.5
        better = "free" if has_beat == method.oscillates else "oscillating" if has_beat else "persistent"
        yield messages.poor_fit(poor["source"], model, len(poor), len(fitted), better, is_paper)
    for name in ("a", "b", "tau", "omega") if is_paper or not is_poor else ():
        if len(held := fitted[fitted["at_bound"].str.contains(rf"\b{name}\b")]) > half:
            yield messages.fit_at_bound(held["source"], name, len(held), len(fitted))
    counts = fitted["failed_checks"].str.split().explode().value_counts()
    if failing := {str(check): int(number) for check, number in counts.items() if number > half}:
        yield messages.failed_checks(fitted["source"], failing, len(fitted))
