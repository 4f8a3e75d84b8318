"""Deciding what the user should hear about the tracking of a video.

The decisions rest on the figures of `self_check`, and on what the other steps noticed. The words are in
`qc.messages.tracking`.
"""

from collections.abc import Iterator

import numpy as np

from cellclassify.io.video import Video
from cellclassify.qc import Finding
from cellclassify.qc.messages import tracking as messages
from cellclassify.settings.groups import TrackingSettings
from cellclassify.tracking.detection.thresholds import MIN_SIGNAL_TO_CLUTTER
from cellclassify.tracking.drift import StageJumps
from cellclassify.tracking.filtering import FilteredTracks
from cellclassify.tracking.images import quantile
from cellclassify.tracking.light import frames_alternate
from cellclassify.tracking.parameters import TrackingParameters
from cellclassify.tracking.self_check import SelfCheck
from cellclassify.tracking.thresholds import (
    CODEC_STEP_PX,
    DIFFERENT_SIZE_FACTOR,
    GOOD_COVERAGE,
    MAX_FALSE_SHARE,
    MAX_LOST_SHARE,
    MIN_MOVING_SHARE,
    MIN_REPEATABILITY,
    MIN_TYPICAL_FRAMES,
    NOTABLE_LOSS,
    PACE_WINDOW,
    POOR_COVERAGE,
)
from cellclassify.tracking.timeline import Timeline, find_pace_changes


def list_findings(
    video: Video,
    settings: TrackingSettings,
    parameters: TrackingParameters,
    timeline: Timeline,
    jumps: StageJumps,
    filtered: FilteredTracks,
    check: SelfCheck,
) -> Iterator[Finding]:
    """Yield everything that the user should hear about the tracking, with the most serious first."""
    pixel_size = video.calibration.pixel_size
    if parameters.samples and parameters.detectors and frames_alternate(parameters.samples.consecutive):
        yield messages.alternating_frames()
    yield from _quality_findings(check, parameters)
    if timeline.is_repeat.any():
        yield messages.repeated_frames(np.flatnonzero(timeline.is_repeat).tolist(), settings.skip_repeats)
    if video.is_lossy and _steps_are_tiny(parameters):
        yield messages.lossy_video(CODEC_STEP_PX)
    # Cells that all change their speed when the light changes are responding to it.
    relit = [frame for frame in parameters.light_changes if frame not in jumps.shifts]
    changes = find_pace_changes(filtered.tracks.keep(~filtered.is_still), timeline.time)
    if changes := {
        at: f for at, f in changes.items() if all(abs(at - frame) > PACE_WINDOW for frame in relit)
    }:
        yield messages.pace_change(list(changes), max(max(f, 1 / f) for f in changes.values()))
    if relit:
        yield messages.light_change(relit, video.ticks[relit[0]] / (video.calibration.fps or np.nan))
    yield from _stage_findings(jumps, parameters)
    if (velocity := parameters.drift_velocity(video.calibration)) is not None:
        yield messages.drift(velocity, pixel_size, settings.remove_drift)
    elif settings.remove_drift:
        yield messages.no_drift()
    yield from _detection_findings(parameters, pixel_size)
    yield from _loss_findings(filtered)


def _quality_findings(check: SelfCheck, parameters: TrackingParameters) -> Iterator[Finding]:
    """Decide whether tracking was poor, incomplete or good. Good tracking yields no finding."""
    if not check.typical_frames:
        yield messages.poor_tracking(check.worst_frame)
        return
    main, other = parameters.main_kind, parameters.passed_over
    followed = 1.0 if check.followed is None else check.followed
    # Swimmers among far smaller specks are well tracked, however many specks there are.
    are_specks = DIFFERENT_SIZE_FACTOR * (check.missed_size_px or np.inf) < (parameters.cell_size_px or 0)
    is_broken = check.typical_frames < min(MIN_TYPICAL_FRAMES, len(parameters.clip.frames) / 2)
    is_broken &= check.breaks_per_cell > 1  # Tracks are also short if the cells cross the view quickly.
    faults = messages.Faults(
        followed=followed if followed < POOR_COVERAGE and not (are_specks and check.moving > 0.5) else None,
        is_indistinct=main is not None
        and main.detector.peak < MIN_SIGNAL_TO_CLUTTER * main.detector.clutter
        and main.repeatability < MIN_REPEATABILITY,
        typical_frames=check.typical_frames if is_broken else None,
        only_trembles=main is not None
        and check.moving < MIN_MOVING_SHARE
        and not check.has_traveller
        and not parameters.keep_still,
    )
    if faults != messages.Faults():
        yield messages.poor_tracking(check.worst_frame, faults, from_masks=main is None)
    elif followed < GOOD_COVERAGE:
        yield messages.partly_followed(1 - followed, check.worst_frame)
    elif main and other and other.swims:
        yield messages.partly_followed(
            other.per_frame / (other.per_frame + main.per_frame), check.worst_frame
        )
    if check.lost > MAX_LOST_SHARE and check.longest_loss:
        yield messages.lost_frames(check.lost, *check.longest_loss)
    if check.false > MAX_FALSE_SHARE:
        yield messages.false_tracks(check.false, check.worst_frame)


def _steps_are_tiny(parameters: TrackingParameters) -> bool:
    """Tell whether most steps are as small as the errors of a lossy codec."""
    steps = np.abs(parameters.main_kind.steps) if parameters.main_kind else np.empty(0)
    return bool(steps.any()) and quantile(steps[steps > 0], 0.9) < CODEC_STEP_PX


def _stage_findings(jumps: StageJumps, parameters: TrackingParameters) -> Iterator[Finding]:
    """Report the movements of the stage that remain in the tracks, and the jumps that were removed."""
    samples = parameters.samples
    if samples and parameters.detectors and (moves := samples.stage.unexplained(jumps.displacement)):
        start, stop, shift = max(moves, key=lambda move: abs(move[2]))
        yield messages.stage_moves(abs(shift), start, stop, len(moves))
    if jumps.shifts:
        yield messages.stage_jump(list(jumps.shifts), max(map(abs, jumps.shifts.values())))


def _detection_findings(parameters: TrackingParameters, pixel_size: float | None) -> Iterator[Finding]:
    """Report the decisions about the image that the user may not expect."""
    if parameters.guessed_masks:
        yield messages.taken_for_masks()
    for left, top, width, height in parameters.samples.timestamps if parameters.samples else ():
        x, y = max(left, 0) + parameters.clip.columns.start, max(top, 0) + parameters.clip.rows.start
        yield messages.writing(x, y, width, height)
    if other := parameters.passed_over:
        polarity = other.detector.polarity if other.is_selectable else None
        yield messages.other_kind(other.per_frame, other.detector.size, pixel_size, polarity)
    if parameters.main_kind and (rate := parameters.main_kind.detector.fading.rate):
        yield messages.fading(float(np.exp(rate * len(parameters.clip.frames))))


def _loss_findings(filtered: FilteredTracks) -> Iterator[Finding]:
    """Report each reason for which many detections were left out. Stationary ones are always reported."""
    total = len(filtered.tracks.detections) + sum(filtered.left_out.values())
    for reason, count in filtered.left_out.items():
        if count > (0 if reason == "still" else NOTABLE_LOSS * total):
            yield messages.LEFT_OUT[reason](count, total)
