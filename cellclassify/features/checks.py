"""Checks on the table of cells: whether the fits hold, and which tracks were set aside."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cellclassify.features.columns import GAPS, IMMOTILE, NO_KERNEL, OK, STUCK, TOO_SHORT
from cellclassify.features.motility import TIME_LAPSE
from cellclassify.features.paper_fit import POOR_R2, Method
from cellclassify.features.path import BEATS_TO_AVERAGE
from cellclassify.features.survey import Survey
from cellclassify.qc import Finding
from cellclassify.qc.messages import features as messages

_FRAMES_PER_BEAT = 4
_FLAGELLAR_BEAT = 50  # Hz
_FEW_BEATS = 0.1  # of the measured tracks; fewer are not worth a warning about aliasing
_ALTERATIONS = {
    "smoothed": messages.smoothed_tracks,
    "rounded": messages.rounded_tracks,
    "repeated": messages.repeated_tracks,
}


def failed_checks(cells: pd.DataFrame) -> list[str]:
    """Limits on the size of a departure. Frames are not independent, so a p-value would mislead."""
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


def warnings_for(cells: pd.DataFrame, method: Method, too_slow: bool, survey: Survey) -> Iterator[Finding]:
    """What the user should know about the apparatus, the fits and the tracks that were set aside."""
    yield from _apparatus_warnings(survey)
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


def brief_warning(cells: pd.DataFrame, beat: float | None, fps: float) -> Iterator[Finding]:
    """Of tracks that are too short to average out the run's usual `beat` (Hz), if they are many."""
    if beat is None:
        return
    moving = cells[cells["speed"].notna() & ~cells["status"].isin([STUCK, IMMOTILE])]
    fewest = int(np.ceil(BEATS_TO_AVERAGE * fps / beat))
    if len(brief := moving[moving["n_frames"] < fewest]) > _FEW_BEATS * len(moving):
        yield messages.beat_in_speed(brief["source"], len(brief), len(moving), beat, fewest)


def _apparatus_warnings(survey: Survey) -> Iterator[Finding]:
    """Findings of vibration, of altered positions, and of frames that are unevenly spaced."""
    for line in survey.lines:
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
