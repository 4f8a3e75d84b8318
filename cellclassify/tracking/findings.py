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
from cellclassify.tracking.detection.detector import LOOKALIKE_FACTOR
from cellclassify.tracking.detection.kinds import MIN_REPEATABILITY
from cellclassify.tracking.drift import StageJumps
from cellclassify.tracking.filtering import FilteredTracks
from cellclassify.tracking.images import quantile
from cellclassify.tracking.light import frames_alternate
from cellclassify.tracking.parameters import TrackingParameters
from cellclassify.tracking.self_check import MIN_TYPICAL_FRAMES, SelfCheck
from cellclassify.tracking.timeline import PACE_WINDOW, Timeline, find_pace_changes

# The coverage is the fraction of the movement in the images that lies on a track. Tracking is poor below the
# first of these values, and incomplete below the second.
POOR_COVERAGE = 0.5
GOOD_COVERAGE = 0.7
# It is also incomplete if more than this fraction of the cell-shaped objects are in no track. This limit
# and MAX_FALSE_SHARE are those by which benchmarks/tracking_scenes.py calls a scene tracked well.
MAX_OVERLOOKED_SHARE = 0.2
# All tracks may be dirt if less than this fraction of the detections is in tracks that swim or travel.
MIN_MOVING_SHARE = 0.05
# False tracks are reported if they hold more than this fraction of the detections.
MAX_FALSE_SHARE = 0.1
# Frames in which most cells were lost are reported if they are more than this fraction of the video.
MAX_LOST_SHARE = 0.1
# A reason for leaving detections out is reported if it affects more than this fraction of them.
NOTABLE_LOSS = 0.1
# Lossy compression is reported if nine steps in ten are shorter than this many pixels. The value is twice the
# quarter of a pixel by which codecs shift their blocks.
CODEC_STEP_PX = 0.5


def list_findings(
    video: Video,
    settings: TrackingSettings,
    parameters: TrackingParameters,
    timeline: Timeline,
    jumps: StageJumps,
    filtered: FilteredTracks,
    check: SelfCheck,
) -> Iterator[Finding]:
    """Yield everything that the user should hear about the tracking, with causes before their effects."""
    pixel_size = video.calibration.pixel_size
    if parameters.samples and parameters.detectors and frames_alternate(parameters.samples.consecutive):
        yield messages.alternating_frames()
    if (moves := np.abs(parameters.stage.unexplained(jumps.displacement))).any():
        start, stop = parameters.stage.frames[moves.argmax() :][:2].tolist()
        yield messages.stage_moves(moves.max(), start, stop, int(np.count_nonzero(moves)))
    yield from _quality_findings(check, parameters)
    if timeline.is_repeat.any():
        yield messages.repeated_frames(np.flatnonzero(timeline.is_repeat).tolist(), settings.skip_repeats)
    steps = np.abs(parameters.main_kind.steps) if parameters.main_kind else np.empty(0)
    if video.is_lossy and steps.any() and quantile(steps[steps > 0], 0.9) < CODEC_STEP_PX:
        yield messages.lossy_video(CODEC_STEP_PX)
    # If all cells change their speed when the light changes, they are responding to the light. That is not
    # reported as a change of the playback speed.
    relit = [frame for frame in parameters.light_changes if frame not in jumps.shifts]
    changes = find_pace_changes(filtered.tracks.keep(~filtered.is_still), timeline.time)
    if paced := [at for at in changes if all(abs(at - frame) > PACE_WINDOW for frame in relit)]:
        yield messages.pace_change(paced, max(changes[at] for at in paced))
    if relit:
        yield messages.light_change(relit, video.ticks[relit[0]] / (video.calibration.fps or np.nan))
    if jumps.shifts:
        yield messages.stage_jump(list(jumps.shifts), max(map(abs, jumps.shifts.values())))
    if velocity := parameters.drift_velocity(video.calibration):
        yield messages.drift(velocity, pixel_size, settings.remove_drift)
    elif settings.remove_drift:
        yield messages.no_drift()
    yield from _detection_findings(parameters, pixel_size)
    total = len(filtered.tracks.detections) + sum(filtered.left_out.values())
    for reason, count in filtered.left_out.items():
        if count > (0 if reason == "still" else NOTABLE_LOSS * total):  # Still objects may be dead cells.
            yield messages.LEFT_OUT[reason](count, total)


def _quality_findings(check: SelfCheck, parameters: TrackingParameters) -> Iterator[Finding]:
    """Decide whether tracking was poor, incomplete or good. Good tracking yields no finding."""
    if not check.typical_frames:
        yield messages.poor_tracking(check.worst_frame)
        return
    main, other = parameters.main_kind, parameters.passed_over
    followed = 1.0 if check.followed is None else check.followed
    # If only specks far smaller than the cells were missed, the tracking is not poor, however many they are.
    are_specks = LOOKALIKE_FACTOR * (check.missed_size_px or np.inf) < (parameters.cell_size_px or 0)
    is_broken = check.typical_frames < min(MIN_TYPICAL_FRAMES, len(parameters.clip.frames) / 2)
    is_broken &= check.breaks_per_cell > 1  # Tracks are also short if the cells cross the view quickly.
    is_faint = main is not None and not main.candidate.stands_out
    may_be_dirt = main is not None and not parameters.keep_still and not check.has_traveller
    faults = messages.Faults(
        followed=followed if followed < POOR_COVERAGE and not (are_specks and check.moving > 0.5) else None,
        # Objects that seldom look alike in two consecutive frames are fragments of cells or
        # of the background.
        is_indistinct=main is not None and main.repeatability < (MIN_REPEATABILITY if is_faint else 0.5),
        typical_frames=check.typical_frames if is_broken else None,
        only_trembles=may_be_dirt and check.moving < MIN_MOVING_SHARE,
    )
    if faults != messages.Faults():
        yield messages.poor_tracking(check.worst_frame, faults, from_masks=main is None)
    elif followed < GOOD_COVERAGE:
        yield messages.partly_followed(1 - followed, check.worst_frame)
    elif check.overlooked > MAX_OVERLOOKED_SHARE:
        yield messages.partly_followed(check.overlooked, check.overlooked_frame)
    elif main and other and other.swims:
        missed = other.per_frame / (other.per_frame + main.per_frame)
        yield messages.partly_followed(missed, check.worst_frame)
    if check.lost > MAX_LOST_SHARE and check.longest_loss:
        yield messages.lost_frames(check.lost, *check.longest_loss)
    if check.false > MAX_FALSE_SHARE:
        yield messages.false_tracks(check.false, check.worst_frame)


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
