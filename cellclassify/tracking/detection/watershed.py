"""Splitting objects that touch, at the necks between them.

This is the watershed by immersion of Vincent and Soille (1991), applied to the distance transform. It is a
module of its own so that numba is loaded only for videos in which something needs to be split.
"""

import cv2
import numpy as np

from cellclassify.compiled import compiled, inner
from cellclassify.tracking.detections import Flags, Image, Integers, Reals
from cellclassify.tracking.images import blur, grow

# The distance transform is blurred by this many pixels, so that a jagged outline creates no false basins.
DISTANCE_SMOOTHING = 0.7


def split_at_necks(clumps: Image, neck: float, lowest: float) -> tuple[tuple[Integers, Integers], Flags]:
    """Return the rows and columns of the watershed lines, and a mask of the objects that they split.

    `clumps` is a binary image. `neck` and `lowest` decide what counts as a neck, as `flood` describes.
    """
    clumps[[0, -1]] = clumps[:, [0, -1]] = 0
    # Most rows and columns are usually empty, and leaving them out saves time.
    rows, columns = (np.flatnonzero(grow(clumps.max(axis=axis, keepdims=True), 1)) for axis in (1, 0))
    parted = np.zeros(clumps.shape, bool)
    if not len(rows):
        return (rows, columns), parted
    clumps = clumps[rows].take(columns, axis=1)
    points = np.flatnonzero(clumps.view(bool))
    heights = blur(cv2.distanceTransform(clumps, cv2.DIST_L2, 5), DISTANCE_SMOOTHING).ravel()[points]
    order, width = np.argsort(-heights, kind="stable"), len(columns)
    points, basins = points[order], np.full(clumps.size, -1, np.int32)
    basins[points] = basin = flood(points, heights[order], basins, width, neck, lowest)
    around = basins[points + np.add.outer([-width, 0, width], [-1, 0, 1]).reshape(-1, 1)]
    on_line, is_split = (around > basin).any(axis=0), np.zeros(len(points) + 1, bool)
    is_split[around[:, on_line]] = True
    y, x = rows[points // width], columns[points % width]
    parted[y, x] = is_split[basin]
    return (y[on_line], x[on_line]), parted


@compiled
def flood(
    points: Integers, heights: Reals, basins: Integers, width: int, neck: float, lowest: float
) -> Integers:
    """Assign each point to a basin, and merge the basins that have no clear neck between them.

    `points` are flat indices into an image of this `width`, sorted by descending `heights`, and none lies on
    the border. `basins` is a scratch image filled with -1. Each basin grows downwards from a peak. Two basins
    stay apart if both peaks are at least `lowest`, and the basins meet at no more than `neck` times the
    height of the lower peak.
    """
    # This is a union-find forest, in which the root of each basin is its peak.
    peak_of = np.arange(len(points))
    for rank in range(len(points)):
        highest = -1
        for down in range(-1, 2):
            for across in range(-1, 2):
                other = basins[points[rank] + down * width + across]
                if other >= 0 and (highest < 0 or other < highest):
                    highest = other
        basins[points[rank]] = rank
        if highest < 0:
            continue
        peak_of[rank] = _root(peak_of, highest)
        for down in range(-1, 2):
            for across in range(-1, 2):
                other = basins[points[rank] + down * width + across]
                if other >= 0:
                    one, two = _root(peak_of, rank), _root(peak_of, other)
                    lower = max(one, two)
                    if heights[rank] > neck * heights[lower] or heights[lower] < lowest:
                        peak_of[lower] = min(one, two)
    for rank in range(len(points)):
        peak_of[rank] = peak_of[peak_of[rank]]
    return peak_of


@inner
def _root(peak_of: Integers, node: int) -> int:
    """Find the root of a node in a union-find forest, and shorten the path on the way."""
    while peak_of[node] != node:
        peak_of[node] = peak_of[peak_of[node]]
        node = peak_of[node]
    return node
