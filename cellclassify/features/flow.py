"""Whether the cells of a recording move together, as they do in a flow, on a drifting stage or in taxis."""

from collections.abc import Sequence

import numpy as np

from cellclassify.features.path import bridged
from cellclassify.features.tracks import Track
from cellclassify.recording import Floats

_PERIODS = (1, 32)  # that the recording is cut into: one for a steady flow, and many for one that turns
_ALIGNED = 0.35  # the mean cosine between two cells' ways, which a flow as fast as the cells gives
_CLEAR = 8.0  # standard errors. Chance has a long tail here: this takes a dozen cells, and errs once in 2,000


def move_together(tracks: Sequence[Track], cell_ids: Sequence[int]) -> bool:
    """Whether different cells go the same way at the same time, clearly more than by chance."""
    if not tracks:
        return False
    first = min(track.first_frame for track in tracks)
    last = max(track.first_frame + len(track.values) - 1 for track in tracks)
    _, cells = np.unique(cell_ids, return_inverse=True)
    paths = [(track.first_frame, bridged(track.values)) for track in tracks]
    for periods in _PERIODS:
        edges = np.linspace(first, last, periods + 1).round().astype(int)
        ways = np.zeros((cells.max() + 1, periods, tracks[0].values.shape[1]))
        for cell, (start, path) in zip(cells, paths, strict=True):
            ways[cell] += np.diff(path[np.clip(edges - start, 0, len(path) - 1)], axis=0)
        if _are_aligned(ways):
            return True
    return False


def _are_aligned(ways: Floats) -> bool:
    """From displacements by (cell, period, coordinate). Long ways count more, so trembling dirt does not.

    The statistic is the sum of the dot products of all pairs of cells. Its variance by chance is that of a
    sign-flip test, in which each cell might as well have gone the opposite way.
    """
    lengths, rows = np.linalg.norm(ways, axis=2), ways.reshape(len(ways), -1)
    own = (rows**2).sum(axis=1)
    alike = (rows.sum(axis=0) ** 2).sum() - own.sum()
    if_parallel = (lengths.sum(axis=0) ** 2).sum() - own.sum()
    variance = 2 * (((rows.T @ rows) ** 2).sum() - (own**2).sum())
    # Where no two cells share a period, all three are only rounding errors.
    has_pairs = if_parallel > 1e-6 * own.sum()
    return bool(has_pairs and alike > _ALIGNED * if_parallel and alike**2 > _CLEAR**2 * variance)
