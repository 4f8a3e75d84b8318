"""The tracker's check on itself: how much of what moves was followed, how brokenly, and how far."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import cv2
import numpy as np

from cellclassify.tracking.arrays import Image
from cellclassify.tracking.background import CLEAR, SMOOTHING
from cellclassify.tracking.choose import Choice
from cellclassify.tracking.filters import blur, median_frame, quantile, strongest, weighted_median
from cellclassify.tracking.finder import footprints
from cellclassify.tracking.objects import Objects, Tracks, is_cut
from cellclassify.tracking.screen import Screened, swims
from cellclassify.tracking.trial import Samples

POINTS = 100_000  # of the images that are checked, if no look suggests a level
NOTICEABLE = 0.25  # of the strongest change: a fainter one is no moving matter
WIDEST_RIM = 0.2  # of the frame's side: a cell's length at the border is not checked, but at most so much
BROKEN = 10  # frames: the least that the measures of motion need


@dataclass(frozen=True)
class Check:
    """The figures that docs/tracking.md explains."""

    followed: float | None  # the share of the moving matter that lies on a track; None if nothing moves
    worst_frame: int  # the sampled frame in which most was missed
    missed_size_px: float | None  # of the typical patch that was missed
    typical_frames: int  # half of all rows are in tracks at least this long
    breaks_per_cell: float  # tracks that end in mid-field, over the cells in a frame
    travel: float  # the typical track's extent, in cell sizes
    moving: float  # the share of rows in tracks that travel a cell's size or swim

    def describe(self) -> dict[str, Any]:
        """As JSON values."""
        return {name: round(v, 3) if isinstance(v, float) else v for name, v in asdict(self).items()}


def check_tracks(choice: Choice, screened: Screened, as_filmed: Callable[[Tracks], Tracks]) -> Check:
    """Compare the tracks with the sampled frames. `as_filmed` puts back their jumps and repeats."""
    tracks = screened.tracks
    followed, worst_frame, missed_size = _followed_matter(
        choice, as_filmed(tracks).objects, as_filmed(screened.dirt).objects
    )
    if not len(tracks):
        return Check(followed, worst_frame, missed_size, 0, 0.0, 0.0, 0.0)
    ends, frames = tracks.objects.take(tracks.last), choice.clip.frames
    leaves = is_cut(
        ends.centre, ends.major, ends.minor, ends.angle, choice.clip.shape, quantile(ends.major, 0.5)
    )
    breaks = (~leaves & (ends.frame < frames.stop - BROKEN)).sum() / (len(tracks.objects) / len(frames))
    travel, rows = tracks.extent() / ends.size, tracks.lengths.astype(float)
    moving = float(np.average((travel > 1) | swims(tracks, tracks.objects.centre, travel <= 1), weights=rows))
    typical = int(weighted_median(rows, rows))
    return Check(
        followed, worst_frame, missed_size, typical, float(breaks), weighted_median(travel, rows), moving
    )


def _followed_matter(
    choice: Choice, cells: Objects, still: Objects
) -> tuple[float | None, int, float | None]:
    """Moving matter is the square of each clear departure from the usual picture, away from the border."""
    if (samples := choice.samples) is None or (not choice.looks and choice.finder):
        return None, choice.clip.frames.start, None
    level, noise, length = samples.spread.level_within(POINTS), np.inf, 0.0
    if choice.looks:
        level, noise, length = choice.looks[0].level, choice.looks[0].noise, choice.looks[0].length
    matter, indices = _moving_matter(samples, level, noise), samples.spread.indices
    if rim := int(min(length / 2**level, WIDEST_RIM * min(matter.shape[1:]))):
        matter[:, :rim] = matter[:, -rim:] = matter[:, :, :rim] = matter[:, :, -rim:] = 0
    cells, still = (objects.take(np.isin(objects.frame, indices)) for objects in (cells, still))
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
    # Square roots keep one disturbed frame from deciding.
    followed = 1 - np.average(missed / np.maximum(total, 1e-300), weights=np.sqrt(total))
    return float(followed), int(indices[worst]), _typical_patch(matter[worst], level)


def _moving_matter(samples: Samples, level: int, noise: float) -> Image:
    """For each of the spread frames, at a level of the pyramid."""
    background = samples.background(level)
    images = background.subtract(samples.spread.at(level))
    for image in images:
        image[:] = blur(image, SMOOTHING)
    usual = median_frame(images)
    for image in images:
        # Where a lingering cell has left, the frame differs from the median but not from the background.
        image[:] = np.minimum(np.abs(image - usual), np.abs(image))
    least = max(CLEAR * min(noise, background.noise), NOTICEABLE * strongest(images))
    for image in images:
        image *= image * (image > least)
    return images


def _typical_patch(matter: Image, level: int) -> float | None:
    """The diameter in pixels of the connected patches that hold the middle of the matter."""
    if not matter.any():
        return None
    patches = cv2.connectedComponents((matter > 0).view(np.uint8))[1].ravel()
    area, mass = np.bincount(patches)[1:], np.bincount(patches, matter.ravel())[1:]
    return 2**level * weighted_median(np.sqrt(4 * area / np.pi), mass.astype(float))
