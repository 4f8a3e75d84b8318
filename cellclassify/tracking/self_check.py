"""The tracker's check on its own result, and the findings that follow from it.

The check needs no ground truth. Whatever differs clearly from the background in the sampled frames is "moving
matter", weighted by the square of that difference. `check_tracks` measures the fraction of it that lies on a
track, and how long the tracks last and how far they go. `list_findings` then decides what to report. The
words are in `qc.messages.tracking`.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import cv2
import numpy as np

from cellclassify.io.video import Video
from cellclassify.qc import Finding
from cellclassify.qc.messages import tracking as messages
from cellclassify.settings.groups import TrackingSettings
from cellclassify.tracking.detection.detector import footprints
from cellclassify.tracking.detection.selection import MIN_REPEATABILITY, SampledFrames
from cellclassify.tracking.detection.thresholds import MIN_SIGNAL_TO_NOISE, SMOOTHING
from cellclassify.tracking.detections import Detections, Image, Tracks, is_cut
from cellclassify.tracking.drift import StageJumps
from cellclassify.tracking.filtering import FilteredTracks, swims
from cellclassify.tracking.images import blur, median_frame, quantile, typical_maximum, weighted_median
from cellclassify.tracking.parameters import TrackingParameters
from cellclassify.tracking.thresholds import (
    CODEC_STEP_PX,
    DIFFERENT_SIZE_FACTOR,
    GOOD_COVERAGE,
    MAX_UNCHECKED_BORDER,
    MIN_MOVING_CONTRAST,
    MIN_MOVING_SHARE,
    MIN_SIGNAL_TO_CLUTTER,
    MIN_TYPICAL_FRAMES,
    NOTABLE_LOSS,
    POOR_COVERAGE,
)
from cellclassify.tracking.timeline import Timeline, find_pace_changes

# If no detector suggests a pyramid level, frames are checked at a size of at most this many points.
CHECK_IMAGE_POINTS = 100_000


@dataclass(frozen=True)
class SelfCheck:
    """The figures of the self-check. run.json stores them under these names.

    Attributes
    ----------
    followed
        The fraction of the moving matter that lies on a track, or None if nothing moves.
    worst_frame
        The sampled frame in which most was missed.
    missed_size_px
        The diameter of the typical patch that was missed in that frame.
    typical_frames
        Half of all detections are in tracks with at least this many frames.
    breaks_per_cell
        The number of tracks that end away from the border, divided by the number of cells in a frame.
    travel
        The extent of the typical track, in cell sizes.
    moving
        The fraction of the detections that are in tracks that swim or travel a cell's size.
    """

    followed: float | None
    worst_frame: int
    missed_size_px: float | None
    typical_frames: int
    breaks_per_cell: float
    travel: float
    moving: float

    def describe(self) -> dict[str, Any]:
        """Return the figures as run.json stores them."""
        return {name: round(v, 3) if isinstance(v, float) else v for name, v in asdict(self).items()}


def check_tracks(
    parameters: TrackingParameters, filtered: FilteredTracks, jumps: StageJumps, timeline: Timeline
) -> SelfCheck:
    """Compare the tracks with the sampled frames, and summarise their lengths and extents."""
    # The frames show the stage's jumps and the repeats, so those are put back for the comparison.
    cells, dirt = (
        timeline.with_repeats(jumps.redo(each)).detections for each in (filtered.tracks, filtered.dirt)
    )
    followed, worst_frame, missed_size = _followed_matter(parameters, cells, dirt)
    # Stationary look-alikes are easy to follow and go nowhere, so they say nothing about the tracking.
    if not len(tracks := filtered.tracks.keep(~filtered.is_still)):
        return SelfCheck(followed, worst_frame, missed_size, 0, 0.0, 0.0, 0.0)
    ends, frames = tracks.detections.take(tracks.last), parameters.clip.frames
    leaves = is_cut(
        ends.centre, ends.major, ends.minor, ends.angle, parameters.clip.shape, quantile(ends.major, 0.5)
    )
    breaks = (~leaves & (ends.frame < frames.stop - MIN_TYPICAL_FRAMES)).sum() / (
        len(tracks.detections) / len(frames)
    )
    travel, rows = tracks.extent() / ends.size, tracks.lengths.astype(float)
    moving = float(
        np.average((travel > 1) | swims(tracks, tracks.detections.centre, travel <= 1), weights=rows)
    )
    typical = int(weighted_median(rows, rows))
    return SelfCheck(
        followed, worst_frame, missed_size, typical, float(breaks), weighted_median(travel, rows), moving
    )


def _followed_matter(
    parameters: TrackingParameters, cells: Detections, still: Detections
) -> tuple[float | None, int, float | None]:
    """Return the tracked fraction of the moving matter, the worst frame, and the size of what it missed."""
    if (samples := parameters.samples) is None or (not parameters.detectors and parameters.segmenter):
        return None, parameters.clip.frames.start, None
    level, noise, length = samples.scattered.level_within(CHECK_IMAGE_POINTS), np.inf, 0.0
    if parameters.detectors:
        level, noise, length = (
            parameters.detectors[0].level,
            parameters.detectors[0].noise,
            parameters.detectors[0].length,
        )
    matter, indices = _moving_matter(samples, level, noise), samples.scattered.indices
    if rim := int(min(length / 2**level, MAX_UNCHECKED_BORDER * min(matter.shape[1:]))):
        matter[:, :rim] = matter[:, -rim:] = matter[:, :, :rim] = matter[:, :, -rim:] = 0
    cells, still = (detections.take(np.isin(detections.frame, indices)) for detections in (cells, still))
    total = np.zeros(len(matter))
    for sample, image in enumerate(matter):
        on_cells = footprints(cells.take(cells.frame == indices[sample]), image.shape, level)
        image[footprints(still.take(still.frame == indices[sample]), image.shape, level) & ~on_cells] = 0
        total[sample] = image.sum(dtype=float)
        image[on_cells] = 0
    if not total.any():
        return None, int(indices[0]), None
    missed = matter.sum(axis=(1, 2), dtype=float)
    worst = int(missed.argmax())
    # Frames are weighted by the square root of their matter, so that one disturbed frame cannot decide.
    followed = 1 - np.average(missed / np.maximum(total, 1e-300), weights=np.sqrt(total))
    return float(followed), int(indices[worst]), _typical_patch(matter[worst], level)


def _moving_matter(samples: SampledFrames, level: int, noise: float) -> Image:
    """Return the squared departure from the background in each scattered frame, or 0 where it is faint."""
    background = samples.background(level)
    images = background.subtract(samples.scattered.at(level))
    for image in images:
        image[:] = blur(image, SMOOTHING)
    usual = median_frame(images)
    for image in images:
        # A place that a lingering cell has left differs from the temporal median, although nothing is there.
        # Taking the smaller of the two differences leaves such places out.
        image[:] = np.minimum(np.abs(image - usual), np.abs(image))
    least = max(
        MIN_SIGNAL_TO_NOISE * min(noise, background.noise), MIN_MOVING_CONTRAST * typical_maximum(images)
    )
    for image in images:
        image *= image * (image > least)
    return images


def _typical_patch(matter: Image, level: int) -> float | None:
    """Return the median diameter of the connected patches in pixels, weighted by their moving matter."""
    if not matter.any():
        return None
    patches = cv2.connectedComponents((matter > 0).view(np.uint8))[1].ravel()
    area, mass = np.bincount(patches)[1:], np.bincount(patches, matter.ravel())[1:]
    return 2**level * weighted_median(np.sqrt(4 * area / np.pi), mass.astype(float))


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
    yield from _quality_findings(check, parameters, pixel_size)
    if timeline.is_repeat.any():
        yield messages.repeated_frames(np.flatnonzero(timeline.is_repeat).tolist(), settings.skip_repeats)
    if video.is_lossy and _steps_are_tiny(parameters.sample_tracks):
        yield messages.lossy_video(CODEC_STEP_PX)
    if changes := find_pace_changes(filtered.tracks.keep(~filtered.is_still), timeline.time):
        yield messages.pace_change(list(changes), max(max(f, 1 / f) for f in changes.values()))
    yield from _stage_findings(jumps, parameters)
    if (velocity := parameters.drift_velocity(video.calibration)) is not None:
        yield messages.drift(velocity, pixel_size, settings.remove_drift)
    elif settings.remove_drift:
        yield messages.no_drift()
    yield from _detection_findings(parameters, pixel_size)
    yield from _loss_findings(filtered)


def _quality_findings(
    check: SelfCheck, parameters: TrackingParameters, pixel_size: float | None
) -> Iterator[Finding]:
    """Decide whether tracking was poor, incomplete or good. Good tracking yields no finding."""
    if not check.typical_frames:
        yield messages.poor_tracking(check.worst_frame)
        return
    main = parameters.detectors[0] if parameters.detectors else None
    followed = 1.0 if check.followed is None else check.followed
    missed_px, cell_px = check.missed_size_px, parameters.cell_size_px
    missed_ratio = missed_px / cell_px if missed_px and cell_px else 1
    is_other_size = not 1 / DIFFERENT_SIZE_FACTOR < missed_ratio < DIFFERENT_SIZE_FACTOR
    sizes = messages.Sizes(main.size, missed_px if is_other_size else None, pixel_size) if main else None

    # Swimmers among far smaller specks are well tracked, however many specks there are.
    among_specks = check.moving > 0.5 and missed_ratio < 1 / DIFFERENT_SIZE_FACTOR
    is_broken = check.typical_frames < min(MIN_TYPICAL_FRAMES, len(parameters.clip.frames) / 2)
    is_faint = main is not None and main.peak < MIN_SIGNAL_TO_CLUTTER * main.clutter
    faults = messages.Faults(
        followed=followed if followed < POOR_COVERAGE and not among_specks else None,
        is_indistinct=is_faint and parameters.repeatability < MIN_REPEATABILITY,
        typical_frames=check.typical_frames if is_broken else None,
        only_trembles=main is not None and check.moving < MIN_MOVING_SHARE and not parameters.keep_still,
    )
    if faults != messages.Faults():
        yield messages.poor_tracking(check.worst_frame, faults, sizes)
    elif followed < GOOD_COVERAGE:
        yield messages.partly_followed(followed, check.worst_frame, sizes)


def _steps_are_tiny(tracks: Tracks | None) -> bool:
    """Tell whether most steps are as small as the errors of a lossy codec."""
    if tracks is None:
        return False
    steps = np.abs(np.diff(tracks.detections.centre))[np.diff(tracks.owner) == 0]
    return len(steps) > 0 and quantile(steps, 0.9) < CODEC_STEP_PX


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
        yield messages.other_kind(other.count, other.size, pixel_size)


def _loss_findings(filtered: FilteredTracks) -> Iterator[Finding]:
    """Report each reason for which many detections were left out. Stationary ones are always reported."""
    total = len(filtered.tracks.detections) + sum(filtered.left_out.values())
    for reason, count in filtered.left_out.items():
        if count > (0 if reason == "still" else NOTABLE_LOSS * total):
            yield messages.LEFT_OUT[reason](count, total)
