"""Recognising objects that are only parts of a cell: the spots of a transparent one, or a flagellum."""

import numpy as np

from cellclassify.tracking.arrays import Flags
from cellclassify.tracking.contact import HOST_REACH, gap_between
from cellclassify.tracking.objects import Objects, Tracks
from cellclassify.tracking.pairs import near_pairs

NEARLY_ALL = 0.8  # the share of objects or samples for which a test must hold
HUDDLE = 2  # lengths within which the parts of one cell have a neighbour
SPARSE = 0.2  # of the frame: whole cells that cover more cannot be told from the chance clusters of a crowd
SMALLER = 0.7  # of a cell's size: the most that an appendage measures
AS_STRONG = 0.6  # of its contrast
JOINED = 0.3  # of its width: the widest gap to a part that strong
SAMPLES = 10  # rows of a track that are tested


def huddle(objects: Objects) -> bool:
    """Whether many of the objects have a close neighbour, as parts have."""
    if not len(objects):
        return False
    reach = HUDDLE * float(np.quantile(objects.major, 0.9))
    i, j = near_pairs(objects.frame, objects.centre, objects.frame, objects.centre, reach)
    return len(np.unique(i[i != j])) > NEARLY_ALL / 2 * len(objects)


def are_parts_of(parts: Objects, wholes: Objects, area_of_frames: float) -> bool:
    """Whether nearly all `parts` lie in `wholes`, and nearly all of those hold several."""
    if not len(wholes) or np.pi / 4 * np.sum(wholes.size**2) > SPARSE * area_of_frames:
        return False
    part, whole = near_pairs(
        parts.frame, parts.centre, wholes.frame, wholes.centre, float(wholes.major.max())
    )
    inside = wholes.radius_at(whole, parts.centre[part], parts.size[part] / 2) < 1
    part, whole = part[inside], whole[inside]
    has_several = np.bincount(whole, minlength=len(wholes)) > 1
    return bool(has_several.mean() > NEARLY_ALL and len(np.unique(part)) > NEARLY_ALL * len(parts))


def find_appendages(tracks: Tracks) -> Flags:
    """Which tracks never leave the side of one larger cell."""
    objects, size = tracks.objects, tracks.mean(tracks.objects.size)
    small = np.flatnonzero(size < SMALLER * size.max(initial=0))
    if not len(small):
        return np.zeros(len(tracks), bool)
    along = (np.arange(SAMPLES) + 0.5) / SAMPLES
    rows = (tracks.first[small, None] + tracks.lengths[small, None] * along).astype(int).ravel()
    hosts, owner = np.flatnonzero(np.isin(objects.frame, objects.frame[rows])), tracks.owner
    reach = HOST_REACH * float(objects.major[hosts].max())
    i, j = near_pairs(
        objects.frame[rows], objects.centre[rows], objects.frame[hosts], objects.centre[hosts], reach
    )
    i, j = rows[i], hosts[j]
    is_larger = size[owner[i]] < SMALLER * size[owner[j]]
    i, j = i[is_larger], j[is_larger]
    # Flagella and halos are faint. What shows about as strongly as its neighbour must all but touch it.
    is_strong = objects.contrast[i] / objects.contrast[j] > AS_STRONG
    attached = (
        gap_between(objects.take(i), objects.take(j)) < np.where(is_strong, JOINED, 1) * objects.minor[j]
    )
    pairs, counts = np.unique(
        owner[i[attached]].astype(np.int64) * len(tracks) + owner[j[attached]], return_counts=True
    )
    return np.isin(np.arange(len(tracks)), pairs[counts > NEARLY_ALL * SAMPLES] // len(tracks))
