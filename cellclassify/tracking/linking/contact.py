"""Recognising cells that touch, and detections that are several cells in one.

Two cells are in contact if the gap between their ellipses is small. They keep their tracks, and are only
marked. A merged detection has the centre of neither cell, so it must be removed. It is recognised by being
larger than usual for its track, or by two tracks that run into it or out of it.
"""

from dataclasses import replace

import numpy as np

from cellclassify.continuity import PERSISTENT_SHARE
from cellclassify.tracking.detections import Detections, Flags, Integers, Reals, Tracks, batches_of_tracks
from cellclassify.tracking.images import MAD_TO_DEVIATION

# Outlines are blurred, so cells are in contact if their gap is below this fraction of the narrower width.
CONTACT_GAP = 0.2
# A detection still holds two cells while its size exceeds the larger cell's by this factor.
MERGED_SIZE_FACTOR = 1.12
# If no second track shows a merge, the size must also exceed the median of its own track by this
# many standard deviations.
MERGED_SIZE_Z = 5
# A track with fewer frames than this may be a fragment of a cell, and is no evidence of a merge.
MIN_MERGING_FRAMES = 3
# A merge is ignored if the smaller object is below this fraction of the larger one's size, because it then
# hardly moves the centre.
MIN_MERGING_SIZE = 0.55

# The gap between two ellipses is measured along these directions, in radians.
SEPARATING_AXES = np.linspace(0, np.pi, 12, endpoint=False, dtype=np.float32)


def gap_between(a: Detections, b: Detections) -> Reals:
    """Return the gap between the two ellipses of each row, as a fraction of the narrower one's width.

    By the separating axis theorem, it is the largest gap between their projections onto any direction. It is
    negative if they overlap.
    """
    apart = (b.centre - a.centre).astype(np.complex64)[:, None]
    gap = np.abs(apart.real * np.cos(SEPARATING_AXES) + apart.imag * np.sin(SEPARATING_AXES))
    for cell in (a, b):
        along = np.cos(SEPARATING_AXES - cell.angle[:, None].astype(np.float32)) ** 2
        gap -= np.sqrt(along * cell.major[:, None] ** 2 + (1 - along) * cell.minor[:, None] ** 2) / 2
    return gap.max(axis=1) / np.minimum(a.minor, b.minor)


def mark_contact(detections: Detections, frames: Integers) -> Detections:
    """Return the detections with `contact` also set for clumps and for those that touch in `frames`."""
    if not len(detections) or not len(frames):
        return detections
    rows = np.flatnonzero(np.isin(detections.frame, frames))
    some = detections.take(rows)
    i, j = some.near(some, CONTACT_GAP * some.minor)
    i, j = rows[i[i < j]], rows[j[i < j]]
    touching = gap_between(detections.take(i), detections.take(j)) < CONTACT_GAP
    contact = detections.contact | detections.clump
    contact[i[touching]] = contact[j[touching]] = True
    return replace(detections, contact=contact)


def find_merged(tracks: Tracks, time: Integers, cell_size: float) -> Flags:
    """Mark the rows that hold several cells, judged by shape, size, and the tracks that meet there."""
    # A single cell may look like a clump for a while, but hardly for most of its track.
    is_clump = np.repeat(tracks.mean(tracks.detections.clump) > 0.5, tracks.lengths)
    batches = (tracks.take(np.arange(len(tracks))[batch]) for batch in batches_of_tracks(tracks.lengths))
    is_large = np.concatenate([_size_outliers(batch) for batch in batches])
    have_met, will_part = (_after_meeting(tracks, time, cell_size, direction) for direction in (1, -1))
    return is_clump | is_large | have_met | will_part


def _size_outliers(tracks: Tracks) -> Flags:
    """Mark the rows that are clearly larger than the median of their own track."""
    owner, middle = tracks.owner, tracks.first + tracks.lengths // 2

    def median(values: Reals) -> Reals:
        return values[np.lexsort((values, owner))[middle]][owner]

    excess = (size := np.log(tracks.detections.size)) - median(size)
    beyond_scatter = MERGED_SIZE_Z * MAD_TO_DEVIATION * median(np.abs(excess))
    return excess > np.maximum(np.log(MERGED_SIZE_FACTOR), beyond_scatter)


def _after_meeting(tracks: Tracks, time: Integers, cell_size: float, direction: int) -> Flags:
    """Mark each detection into which two cells merged, and its successors for as long as they stay enlarged.

    With `direction` = -1 time runs backwards, which marks the detections before two cells separate.
    """
    detections, size, owner = tracks.detections, tracks.detections.size, tracks.owner
    merged, when = np.zeros(len(detections), bool), time[detections.frame]
    opening, closing = (tracks.first, tracks.last)[::direction]
    lost = closing[tracks.lengths >= MIN_MERGING_FRAMES]
    if not len(lost):
        return merged
    centre, margin = detections.centre, detections.minor[lost] / 3
    expected = centre[lost] + (centre[lost] - centre[lost - direction]) * PERSISTENT_SHARE
    rows = np.flatnonzero(np.isin(time, when[lost] + direction)[detections.frame])  # This spares memory.
    part, host = replace(detections, frame=when).take(rows).holding(when[lost] + direction, expected, margin)
    part, host = lost[part], rows[host]

    # A host is a detection in which a track ended. It holds the cells whose tracks ended there, and the cell
    # that was linked to it.
    linked = np.unique(host[host != opening[owner[host]]])
    part, host = np.concatenate([part, linked - direction]), np.concatenate([host, linked])
    # The fragments of a single cell also meet. To exclude them, sizes are compared with the largest part or
    # with a typical cell, whichever is larger.
    largest = np.full(len(detections), cell_size)
    np.maximum.at(largest, host, size[part])
    for row in np.flatnonzero(np.bincount(host, size[part] > MIN_MERGING_SIZE * largest[host]) >= 2).tolist():
        onward = np.arange(row, closing[owner[row]] + direction, direction)
        merged[onward[np.logical_and.accumulate(size[onward] > MERGED_SIZE_FACTOR * largest[row])]] = True
    return merged
