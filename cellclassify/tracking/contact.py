"""Recognising the blobs that are two cells in contact, from the tracks that run into and out of them."""

import numpy as np

from cellclassify.tracking.clip import Array
from cellclassify.tracking.link import NONE, Links
from cellclassify.tracking.pairs import near_pairs

SWELLING = 1.12  # a blob this much wider than the larger of two cells still holds both


def find_merged(links: Links, size: float) -> Array:
    """Which blobs hold several cells, going by what happened before them and after them."""
    return _after_meeting(links, size, 1) | _after_meeting(links, size, -1)


def _after_meeting(links: Links, size: float, direction: int) -> Array:
    """Follow each blob that swallowed a cell while it stays swollen. Backwards, that is a parting."""
    blobs, sizes = links.blobs, links.blobs.size
    onward, back = (links.next, links.previous)[::direction]
    lost = np.flatnonzero(onward == NONE)
    i, host = near_pairs(links.time[lost] + direction, blobs.centre[lost], links.time, blobs.centre, 2 * size)
    lost = lost[i]
    inside = blobs.reach(host, blobs.centre[lost]) < 1.25
    lost, host = lost[inside], host[inside]

    # The cells that went into a host are those lost in it and the one linked to it.
    linked = np.flatnonzero(np.bincount(host[back[host] != NONE]))
    part, host = np.concatenate([lost, back[linked]]), np.concatenate([host, linked])
    largest = np.zeros(len(blobs))
    np.maximum.at(largest, host, sizes[part])
    current = np.flatnonzero(np.bincount(host) >= 2)
    limit = SWELLING * largest[current]

    merged = np.zeros(len(blobs), bool)
    for blob, least in zip(current.tolist(), limit.tolist(), strict=True):
        while blob != NONE and not merged[blob] and sizes[blob] > least:
            merged[blob] = True
            blob = onward[blob]
    return merged
