"""Cells that touch, and objects that are several cells in one."""

from dataclasses import replace

import numpy as np

from cellclassify.tracking.arrays import Flags, Integers, Reals
from cellclassify.tracking.filters import MAD_TO_DEVIATION, quantile
from cellclassify.tracking.likelihood import SWIMMING
from cellclassify.tracking.objects import Objects, Tracks
from cellclassify.tracking.pairs import near_pairs

TOUCHING = 0.2  # of the narrower cell's width: outlines this near are in contact, as they are blurred
DIRECTIONS = np.linspace(0, np.pi, 12, endpoint=False, dtype=np.float32)
SWELLING = 1.12  # an object this much wider than the larger of two cells still holds both
OUTLIER = 5  # deviations of a track's own size
HOST_REACH = 1.5  # cell lengths: the farthest that the centre of a clump lies from a cell within it
SHORTEST_PART = 3  # frames: a shorter track may be a fragment of one cell, and proves no meeting
PART = 0.55  # of the other's size: a smaller thing hardly moves the centre of what swallows it


def gap_between(a: Objects, b: Objects) -> Reals:
    """The distance between the ellipses of each row, by the separating axis theorem; negative in overlap."""
    apart = (b.centre - a.centre).astype(np.complex64)[:, None]
    gap = np.abs(apart.real * np.cos(DIRECTIONS) + apart.imag * np.sin(DIRECTIONS))
    for cell in (a, b):
        along = np.cos(DIRECTIONS - cell.angle[:, None].astype(np.float32)) ** 2
        gap -= np.sqrt(along * cell.major[:, None] ** 2 + (1 - along) * cell.minor[:, None] ** 2) / 2
    return gap.max(axis=1)


def are_touching(a: Objects, b: Objects) -> Flags:
    """Whether the two objects of each row are in contact."""
    return gap_between(a, b) < TOUCHING * np.minimum(a.minor, b.minor)


def mark_contact(objects: Objects, frames: Integers) -> Objects:
    """The same objects, with `contact` also set where their ellipses meet in these frames."""
    if not len(objects) or not len(frames):
        return objects
    reach = (1 + TOUCHING) * quantile(objects.major, 0.99)
    rows = np.flatnonzero(np.isin(objects.frame, frames))
    i, j = near_pairs(
        objects.frame[rows], objects.centre[rows], objects.frame[rows], objects.centre[rows], reach
    )
    i, j = rows[i[i < j]], rows[j[i < j]]
    touching, contact = are_touching(objects.take(i), objects.take(j)), objects.contact | objects.clump
    contact[i[touching]] = contact[j[touching]] = True
    return replace(objects, contact=contact)


def find_merged(tracks: Tracks, time: Integers) -> Flags:
    """Which rows hold several cells, by their size and by the tracks that run into and out of them."""
    return _swollen(tracks) | _after_meeting(tracks, time, 1) | _after_meeting(tracks, time, -1)


def _swollen(tracks: Tracks) -> Flags:
    """The rows that are clearly larger than is usual in their own track."""
    owner, middle = tracks.owner, tracks.first + tracks.lengths // 2

    def median(values: Reals) -> Reals:
        return values[np.lexsort((values, owner))[middle]][owner]

    excess = (size := np.log(tracks.objects.size)) - median(size)
    return excess > np.maximum(np.log(SWELLING), OUTLIER * MAD_TO_DEVIATION * median(np.abs(excess)))


def _after_meeting(tracks: Tracks, time: Integers, direction: int) -> Flags:
    """Follow each object that swallowed a cell while it stays swollen. Backwards, that is a parting."""
    objects, size, owner = tracks.objects, tracks.objects.size, tracks.owner
    merged, when = np.zeros(len(objects), bool), time[objects.frame]
    opening, closing = (tracks.first, tracks.last)[::direction]
    lost = closing[tracks.lengths >= SHORTEST_PART]
    if not len(lost):
        return merged
    expected = objects.centre[lost] + (objects.centre[lost] - objects.centre[lost - direction]) * SWIMMING
    part, host = near_pairs(
        when[lost] + direction, expected, when, objects.centre, HOST_REACH * quantile(objects.major, 0.9)
    )
    inside = objects.radius_at(host, expected[part], objects.minor[lost[part]] / 3) < 1
    part, host = lost[part[inside]], host[inside]

    # The cells that went into a host are those lost in it, and the one linked to it.
    linked = np.unique(host[host != opening[owner[host]]])
    part, host = np.concatenate([part, linked - direction]), np.concatenate([host, linked])
    largest = np.zeros(len(objects))
    np.maximum.at(largest, host, size[part])
    for row in np.flatnonzero(np.bincount(host, size[part] > PART * largest[host]) >= 2).tolist():
        onward = np.arange(row, closing[owner[row]] + direction, direction)
        merged[onward[np.logical_and.accumulate(size[onward] > SWELLING * largest[row])]] = True
    return merged
