"""Which points lie near which, in time linear in their number."""

import numpy as np

from cellclassify.tracking.clip import Array

BLOCK = 20_000  # points looked up at once, which bounds the memory


def near_pairs(frame_a: Array, a: Array, frame_b: Array, b: Array, reach: float) -> tuple[Array, Array]:
    """The indices (i, j) of all a[i] and b[j] that share a frame and lie within `reach`."""
    if not len(a) or not len(b):
        return np.empty(0, int), np.empty(0, int)
    side = int(max(np.abs(a).max(), np.abs(b).max()) / reach) * 2 + 5

    def square(frame: Array, points: Array) -> Array:
        """Number the squares of side `reach`, row by row and frame by frame."""
        row, column = (np.floor(part / reach).astype(int) for part in (points.imag, points.real))
        return (frame * side + row) * side + column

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


def unrivalled(i: Array, j: Array) -> Array:
    """Which pairs share neither member with another pair."""
    return (np.bincount(i)[i] == 1) & (np.bincount(j)[j] == 1)
