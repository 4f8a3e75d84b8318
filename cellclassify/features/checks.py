"""Choosing the warnings and notes that the analysis of the tracks calls for.

They concern the filming, the beats, the fits of the original paper, and the tracks that get no class. This
module decides which of them apply, and `qc/messages/features.py` puts them into words.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cellclassify.features.columns import GAPS, IMMOTILE, NO_KERNEL, OK, STUCK, TOO_SHORT, unit_of
from cellclassify.features.modes import TrackModel
from cellclassify.features.motility import possible_cells
from cellclassify.features.paper_fit import FLAGELLAR_BEAT, FRAMES_PER_BEAT, Method
from cellclassify.features.path import BEATS_TO_AVERAGE
from cellclassify.features.summary import AnalysisSummary
from cellclassify.features.survey import Survey
from cellclassify.features.thresholds import TIME_LAPSE
from cellclassify.qc import Finding
from cellclassify.qc.messages import features as messages

_NOTABLE_SHARE = 0.1  # Several warnings are given only if more than this share of the cells is affected.
_ALTERATIONS = {
    "smoothed": messages.smoothed_tracks,
    "rounded": messages.rounded_tracks,
    "repeated": messages.repeated_tracks,
}


def find_warnings(
    cells: pd.DataFrame,
    summary: AnalysisSummary,
    survey: Survey,
    method: Method,
    models: Sequence[TrackModel],
    beat: float | None,
) -> Iterator[Finding]:
    """All findings of the analysis. `beat` is the run's usual beat frequency, in Hz."""
    yield from _motility_warnings(cells, summary)
    unclear = [model for model in models if model.rivals]
    if len(unclear) > _NOTABLE_SHARE * sum(bool(model.modes("beat")) for model in models):
        yield messages.beat_ambiguous([model.source for model in unclear], len(unclear), unclear[0].rivals)
    if beat:
        moving = cells[cells["speed"].notna() & ~cells["status"].isin([STUCK, IMMOTILE])]
        fewest = int(np.ceil(BEATS_TO_AVERAGE * survey.fps / beat))
        if len(brief := moving[moving["n_frames"] < fewest]) > _NOTABLE_SHARE * len(moving):
            yield messages.beat_in_speed(brief["source"], len(brief), len(moving), beat, fewest)
    yield from _filming_warnings(survey, summary)

    is_paper, fastest_beat = summary.compared_by == "paper", method.fps / FRAMES_PER_BEAT
    fitted = cells[(cells["fit_status"] == OK) & (not summary.too_slow)]
    if summary.too_slow and is_paper:
        yield messages.too_slow_for_model(cells["source"], method.fps, method.settings.model, fastest_beat)
    yield from _fit_warnings(fitted, method)
    beating = fitted if is_paper else cells.dropna(subset="beat_frequency")
    may_alias = method.may_alias if is_paper else fastest_beat < FLAGELLAR_BEAT
    if may_alias and len(beating) > _NOTABLE_SHARE * cells["speed"].count() and 1 / method.fps < TIME_LAPSE:
        yield messages.beat_may_alias(beating["source"], method.fps, fastest_beat)
    yield from _set_aside(cells, is_paper)

    fitted = cells.dropna(subset="noise_r2")
    if len(shaken := fitted[fitted["noise_on_apparatus"]]):
        yield messages.noise_fit_on_apparatus(shaken["source"], len(shaken), len(fitted))
    if len(held := fitted[fitted["noise_at_bound"] != ""]) > len(fitted) / 2:
        yield messages.noise_fit_at_bound(held["source"], len(held), len(fitted))


def _motility_warnings(cells: pd.DataFrame, summary: AnalysisSummary) -> Iterator[Finding]:
    """Findings of drift and of knocks to the stage, and of a share of motile cells that is uncertain."""
    if drifting := {source: drift.speed for source, drift in summary.drifts.items() if drift.speed}:
        yield messages.drift_removed(drifting, max(drifting.values()), unit_of((), summary.length_unit))
    guessed = {source: drift.guessed_share for source, drift in summary.drifts.items()}
    if sources := [source for source, share in guessed.items() if share > _NOTABLE_SHARE]:
        yield messages.drift_guessed(sources, max(guessed.values()))
    if knocked := {source: drift.knocks for source, drift in summary.drifts.items() if drift.knocks}:
        yield messages.knock(knocked, sum(map(len, knocked.values())), knocked[min(knocked)][0])
    if summary.motility and np.ptp(summary.motility.extremes) > _NOTABLE_SHARE:
        tracks = possible_cells(cells)
        undecided = tracks["motile"].isna()
        unknown = tracks["is_cell"].isna() & ~undecided
        yield messages.motile_share_uncertain(*summary.motility.extremes, undecided.sum(), unknown.sum())


def _filming_warnings(survey: Survey, summary: AnalysisSummary) -> Iterator[Finding]:
    """Findings of vibration, of altered positions, and of frames that are unevenly spaced."""
    for line in summary.shared_lines:
        if not line.removed:
            yield messages.vibration(line.sources, line.n_cells, line.frequency, line.share)
    for alteration, report in _ALTERATIONS.items():
        if sources := [source for source, found in survey.alterations.items() if found == alteration]:
            yield report(sources)
    for period in sorted(set(survey.cadences.values())):
        sources = [source for source, cadence in survey.cadences.items() if cadence == period]
        yield messages.uneven_frames(sources, period)


def _set_aside(cells: pd.DataFrame, is_paper: bool) -> Iterator[Finding]:
    """A finding for each reason why tracks get no class."""
    reports = {TOO_SHORT: messages.tracks_too_short, GAPS: messages.tracks_too_many_gaps}
    # Immotile tracks are a result and not a fault, so they are reported only if they are the majority, or
    # with `--features paper`.
    if is_paper or cells["motile"].eq(False).sum() > cells["motile"].count() / 2:
        reports |= {STUCK: messages.tracks_stuck, IMMOTILE: messages.tracks_immotile}
    reports[NO_KERNEL] = messages.tracks_no_memory_kernel
    for status, report in reports.items():
        if len(sources := cells["source"][cells["status"] == status]):
            yield report(sources, len(sources), len(cells))


def _fit_warnings(fitted: pd.DataFrame, method: Method) -> Iterator[Finding]:
    """Findings of a kernel that fits most cells badly, ends on a bound, or rests on false assumptions."""
    if fitted.empty:
        return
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
