"""The tracker's check on its own result, which needs no ground truth.

It looks for three kinds of failure:

- Cells were missed. Every pixel of the sampled frames that differs clearly from the background is weighted by
  the square of that difference. This is called the moving matter, and most of it should lie on a track. Faint
  cells add little to it, so the untracked objects that have the cells' length and width are counted too.
- Cells were lost for part of the video. Cells enter and leave only across the border, so most of them cannot
  vanish in mid-field.
- Tracks are false. A real cell is not seen for just a moment in mid-field, and does not keep beside the same
  neighbour along its whole way, as the parts of one cell do.

`findings` decides which of the figures to report.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any

import cv2
import numpy as np

from cellclassify.tracking.detection.background import MIN_SIGNAL_TO_NOISE, SMOOTHING
from cellclassify.tracking.detection.candidates import MIN_SIGNAL_TO_CLUTTER, SampledFrames
from cellclassify.tracking.detection.detector import belongs_to, footprints
from cellclassify.tracking.detections import Detections, Flags, Image, Integers, Tracks
from cellclassify.tracking.filtering import FilteredTracks, stay_beside, swims
from cellclassify.tracking.images import SMALL_IMAGE, blur, typical_maximum, weighted_median
from cellclassify.tracking.linking.assembly import Assembly
from cellclassify.tracking.parameters import TrackingParameters
from cellclassify.tracking.timeline import Timeline

# A change counts as moving matter if it exceeds this fraction of the strongest change in a typical frame.
MIN_MOVING_CONTRAST = 0.25
# Tracking is poor if the typical track has fewer frames than this, because the measures of motion
# need that many.
MIN_TYPICAL_FRAMES = 10
# A track travels far if it spans this many cell sizes.
FAR_TRAVEL = 3
# Two tracks may be parts of one cell if they stay closer than this fraction of the mean spacing of the cells.
# From theory: one in five cells that are placed at random has a neighbour that close.
MAX_PART_SPACING = 0.25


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
    has_traveller
        Whether any track travels several cell sizes.
    false
        The fraction of the detections that are in tracks that are probably false. Tracks that neither move
        nor seem false are not counted.
    lost
        The fraction of the frames in which most cells were lost.
    longest_loss
        The first and the last frame of the longest run of such frames.
    overlooked
        The fraction of the objects with the cells' shape, however faint, that are in no track.
    overlooked_frame
        The sampled frame that has most of those objects.
    """

    followed: float | None
    worst_frame: int
    missed_size_px: float | None
    typical_frames: int = 0
    breaks_per_cell: float = 0.0
    travel: float = 0.0
    moving: float = 0.0
    has_traveller: bool = False
    false: float = 0.0
    lost: float = 0.0
    longest_loss: list[int] | None = None
    overlooked: float = 0.0
    overlooked_frame: int = 0

    def describe(self) -> dict[str, Any]:
        """Return the figures as run.json stores them."""
        return {name: round(v, 3) if isinstance(v, float) else v for name, v in asdict(self).items()}


def check_tracks(
    parameters: TrackingParameters, assembly: Assembly, filtered: FilteredTracks, timeline: Timeline
) -> SelfCheck:
    """Compare the tracks with the sampled frames, and summarise their lengths and extents."""
    # The frames show the stage's jumps and the repeats, so those are put back for the comparison.
    cells, dirt = (
        timeline.with_repeats(assembly.jumps.redo(each)).detections
        for each in (filtered.tracks, filtered.dirt)
    )
    followed, worst_frame, missed_size = _followed_matter(parameters, cells, dirt)
    # Stationary objects that look like cells are easy to follow and go nowhere, so they say nothing
    # about the tracking.
    if not len(tracks := filtered.tracks.keep(~filtered.is_still)):
        return SelfCheck(followed, worst_frame, missed_size)
    found, rows = tracks.detections, tracks.lengths.astype(float)
    shown = np.array(parameters.clip.frames)[~timeline.is_repeat[parameters.clip.frames]]
    starts = _in_mid_field(tracks, 1, parameters) & (found.frame[tracks.first] > shown[0])
    ends = _in_mid_field(tracks, -1, parameters) & (found.frame[tracks.last] < shown[-1])
    travel = tracks.extent() / found.take(tracks.last).size
    is_fleeting = starts & ends & (tracks.lengths < MIN_TYPICAL_FRAMES)
    is_false = is_fleeting | _stay_near_larger(tracks, travel > FAR_TRAVEL, parameters)
    goes = (travel > 1) | swims(tracks, found.centre, travel <= 1)
    overlooked, overlooked_frame = _overlooked_cells(parameters, cells, dirt, found.frame)
    is_lost = _lost_frames(filtered.tracks, assembly.merged, shown, parameters)
    runs = np.flatnonzero(np.diff(is_lost, prepend=False, append=False)).reshape(-1, 2) - [0, 1]
    return SelfCheck(
        followed,
        worst_frame,
        missed_size,
        typical_frames=int(weighted_median(rows, rows)),
        breaks_per_cell=float(ends.sum() * len(shown) / len(found)),
        travel=weighted_median(travel, rows),
        moving=float(np.average(goes, weights=rows)),
        has_traveller=bool(travel.max() > FAR_TRAVEL),
        false=float(np.average(is_false, weights=rows * (goes | is_false) + 1e-9)),
        lost=float(is_lost.mean()),
        overlooked=overlooked,
        overlooked_frame=overlooked_frame,
        longest_loss=shown[runs[np.diff(runs).argmax()]].tolist() if len(runs) else None,
    )


def _in_mid_field(tracks: Tracks, inward: int, parameters: TrackingParameters) -> Flags:
    """Mark the tracks that begin (`inward` = 1) or end (-1) clear of the border by half a cell or more."""
    return ~tracks.at_border(inward, parameters.clip.shape, (parameters.cell_size_px or 0) / 2)


def _lost_frames(tracks: Tracks, merged: Integers, shown: Integers, parameters: TrackingParameters) -> Flags:
    """Mark the frames in `shown` that have under half the usual cells, because cells vanished mid-field.

    Cells that merely ran into each other have not vanished. `merged` gives the frame of each such pair.
    """
    place = np.zeros(shown[-1] + 1, np.int32)
    place[shown] = np.arange(len(shown))
    when = place[tracks.detections.frame]
    is_first = np.diff(when, prepend=-2) != 1
    is_first[tracks.first] = True
    runs = Tracks(tracks.detections, np.bincount(np.cumsum(is_first))[1:])
    appear = np.bincount(when[runs.first], _in_mid_field(runs, 1, parameters), len(shown))
    vanish = np.bincount(when[runs.last] + 1, _in_mid_field(runs, -1, parameters), len(shown) + 1)
    count, unexplained = np.bincount(when, minlength=len(shown)), np.cumsum(appear - vanish[:-1])
    in_pairs = 2 * np.bincount(place[merged], minlength=len(shown))
    count, unexplained = count + in_pairs, unexplained + in_pairs
    # Each frame is compared with the nearest one that has enough cells.
    full = np.flatnonzero(count >= np.quantile(count, 0.95) / 2)
    nearest = full[np.interp(np.arange(len(shown)), full, np.arange(len(full))).round().astype(int)]
    return np.asarray(unexplained[nearest] - unexplained > (count[nearest] - count) / 2)


def _stay_near_larger(tracks: Tracks, among: Flags, parameters: TrackingParameters) -> Flags:
    """Mark the tracks in `among` that nearly always stay close to the same, larger neighbour."""
    found, size = tracks.detections, tracks.mean(tracks.detections.size)
    spacing = np.sqrt(np.prod(parameters.clip.shape) * len(parameters.clip.frames) / len(found))

    def is_near(own: Integers, other: Integers, one: Detections, two: Detections) -> Flags:
        return (size[own] < size[other]) & (np.abs(one.centre - two.centre) < spacing * MAX_PART_SPACING)

    return stay_beside(tracks, among, FAR_TRAVEL, is_near)


def _overlooked_cells(
    parameters: TrackingParameters, cells: Detections, dirt: Detections, moving: Integers
) -> tuple[float, int]:
    """Count the cell-shaped objects in the sampled frames that belong neither to `cells` nor to `dirt`.

    Returns their share among the moving cells, and the frame that has most of them. `moving` gives the frame
    of each detection of a moving cell.
    """
    if not parameters.main_kind:
        return 0.0, parameters.clip.frames.start
    # When the main detector was chosen, it was tried on the sampled frames with a lower threshold. The
    # objects of that trial (the candidate) therefore include those that were too faint to be tracked.
    candidate = parameters.main_kind.candidate
    usual, frames = candidate.detector, candidate.frames.astype(int)
    found = replace(candidate.detections, frame=frames[candidate.detections.frame])
    known = Detections.join([each.take(np.isin(each.frame, frames)) for each in (cells, dirt)])
    is_missed = usual.has_shape(found.major, found.minor) & ~belongs_to(found, known)
    is_missed &= candidate.peak > MIN_SIGNAL_TO_CLUTTER * usual.clutter
    missed = np.bincount(candidate.detections.frame[is_missed], minlength=len(frames))
    share = missed.sum() / max(missed.sum() + np.isin(moving, frames).sum(), 1)
    return float(share), int(frames[missed.argmax()])


def _followed_matter(
    parameters: TrackingParameters, cells: Detections, still: Detections
) -> tuple[float | None, int, float | None]:
    """Measure how much of the moving matter lies on a track.

    Returns that fraction, the frame in which most was missed, and the typical size of the patches that
    were missed there.
    """
    if (samples := parameters.samples) is None or (not parameters.detectors and parameters.segmenter):
        return None, parameters.clip.frames.start, None
    level, noise, length = samples.scattered.level_within(SMALL_IMAGE), np.inf, 0.0
    if main := next(iter(parameters.detectors), None):
        level, noise, length = main.level, main.noise, main.length
        level += level < samples.scattered.level_within(4 * SMALL_IMAGE)  # This spares memory.
    matter, indices = _moving_matter(samples, level, noise), samples.scattered.indices
    if rim := int(min(length / 2**level, min(matter.shape[1:]) / 5)):  # Cells on the border have no track.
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
    """Return each sampled frame's squared difference from the background, or 0 where that is faint."""
    background = samples.background(level)
    images = background.subtract(samples.scattered.at(level))
    for image in images:
        blur(image, SMOOTHING, out=image)
    # A moving object differs from the background, and also from both an earlier and a later sample. That
    # excludes a place that a lingering cell has left, and an object that appears and then stays.
    lag = 1 + (len(images) > 4)
    least = np.abs(images)
    for index, image in enumerate(images):
        for other in (images[(index - lag) % len(images)], images[(index + lag) % len(images)]):
            np.minimum(least[index], cv2.absdiff(image, other), out=least[index])
    noise_floor = MIN_SIGNAL_TO_NOISE * min(noise, background.noise)
    faint = max(noise_floor, MIN_MOVING_CONTRAST * typical_maximum(least))
    least[least <= faint] = 0
    return np.square(least, out=least)


def _typical_patch(matter: Image, level: int) -> float | None:
    """Return the median diameter of the connected patches in pixels, weighted by their moving matter."""
    if not matter.any():
        return None
    patches = cv2.connectedComponents((matter > 0).view(np.uint8))[1].ravel()
    area, mass = np.bincount(patches)[1:], np.bincount(patches, matter.ravel())[1:]
    return 2**level * weighted_median(np.sqrt(4 * area / np.pi), mass.astype(float))
