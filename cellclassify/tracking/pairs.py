"""Which points lie near which."""

import cv2
import numpy as np

from cellclassify.tracking.arrays import Integers, Positions, Reals

BLOCK = 20_000  # points looked up at once, which bounds the memory
FEW_PAIRS = 2_000_000  # up to here, trying all pairs is faster than a tree and its import


def as_rows(points: Positions, *further: Reals) -> Reals:
    """Points as rows of x, y and any further coordinates."""
    return np.column_stack([points.real, points.imag, *further])


def nearest(queries: Reals, known: Reals, count: int) -> tuple[Reals, Integers]:
    """The distances and indices of up to `count` nearest rows of `known`, for each row of `queries`."""
    count = min(count, len(known))
    if not count or not len(queries):
        return np.empty((len(queries), count)), np.empty((len(queries), count), int)
    if len(queries) * len(known) <= FEW_PAIRS:
        rows = (np.ascontiguousarray(table - known[0], np.float32) for table in (queries, known))
        return cv2.batchDistance(*rows, cv2.CV_32F, normType=cv2.NORM_L2, K=count)
    from scipy.spatial import KDTree

    return KDTree(known).query(queries, range(1, count + 1))


def near_pairs(
    frame_a: Integers, a: Positions, frame_b: Integers, b: Positions, reach: float
) -> tuple[Integers, Integers]:
    """The indices (i, j) of all a[i] and b[j] that share a frame and lie within `reach`, by a cell list."""
    if not len(a) or not len(b):
        return np.empty(0, int), np.empty(0, int)
    if len(a) * len(b) <= BLOCK:
        i, j = np.nonzero((frame_a[:, None] == frame_b) & (np.abs(a[:, None] - b) <= reach))
        return i, j
    side = int(max(np.abs(a).max(), np.abs(b).max()) / reach) * 2 + 5

    def square(frame: Integers, points: Positions) -> Integers:
        """Number the squares of side `reach`, row by row and frame by frame."""
        row, column = (np.floor(part / reach).astype(np.int64) for part in (points.imag, points.real))
        return (frame.astype(np.int64) * side + row) * side + column

    squares = square(frame_b, b)
    order = np.argsort(squares, kind="stable")
    squares = squares[order]
    found = []
    for start in range(0, len(a), BLOCK):
        own = square(frame_a[start : start + BLOCK], a[start : start + BLOCK])
        for middle in (own - side, own, own + side):
            first = np.searchsorted(squares, middle - 1)
            counts = np.searchsorted(squares, middle + 2) - first
            i = start + np.repeat(np.arange(len(own)), counts)
            j = order[np.arange(len(i)) + np.repeat(first + counts - np.cumsum(counts), counts)]
            found.append(np.array([i, j])[:, np.abs(a[i] - b[j]) <= reach])
    i, j = np.concatenate(found, axis=1)
    return i, j
