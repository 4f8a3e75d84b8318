"""Objects into which followed cells have vanished, so that none is taken for a new cell.

Two cells that lie over each other have no waist, and look like one large cell. Only their past tells.
"""

from typing import NamedTuple

import numpy as np

from cellclassify.tracking.arrays import Flags
from cellclassify.tracking.contact import SWELLING
from cellclassify.tracking.objects import Objects

PATIENCE = 6  # blocks for which one cell may hide another wholly; after that, the other is taken to be gone
MARGIN = 0.25  # of a cell's size: how far beyond an object's ellipse its last place may lie


class _Merge(NamedTuple):
    centre: complex
    size: float  # of the largest cell within
    hidden_for: int  # blocks in which the object was no larger than that


class Merges:
    """Updated once a block, from what the finder saw in its last frame."""

    def __init__(self) -> None:
        self._open: list[_Merge] = []

    def update(self, lost: Objects, found: Objects) -> Flags:
        """Which `found` objects hold several cells. Those `lost` in this block are at their last places."""
        new = (_Merge(*cell, PATIENCE) for cell in zip(lost.centre.tolist(), lost.size.tolist(), strict=True))
        hosts: dict[int, _Merge] = {}
        for merge in (*self._open, *new):
            rows = np.arange(len(found))
            near = np.flatnonzero(found.radius_at(rows, np.array(merge.centre), MARGIN * merge.size) < 1)
            if len(near) == 1:  # with more, the cells have parted
                other = hosts.get(host := int(near[0]), merge)
                hosts[host] = _Merge(
                    found.centre[host], max(merge.size, other.size), min(merge.hidden_for, other.hidden_for)
                )
        self._open, is_merged = [], np.zeros(len(found), bool)
        for host, merge in hosts.items():
            hidden_for = 0 if found.size[host] > SWELLING * merge.size else merge.hidden_for + 1
            if hidden_for <= PATIENCE:
                self._open.append(merge._replace(hidden_for=hidden_for))
                is_merged[host] = True
        return is_merged
