"""The followed cells' paths through one block of frames, and where those meet."""

from dataclasses import dataclass

import numpy as np

from cellclassify.tracking.arrays import Flags, Integers, Reals
from cellclassify.tracking.cell import FollowedCell
from cellclassify.tracking.contact import PART, TOUCHING, gap_between
from cellclassify.tracking.objects import Objects
from cellclassify.tracking.pairs import near_pairs

OVERLAP = 0.4  # of the narrower cell's width: so deep, two cells no longer show their own pictures
CHECK_EVERY = 4  # frames at which cells are tested for contact; they move little in between


@dataclass(frozen=True)
class BlockPaths:
    """`poses` is by (cell, frame, pose), and NaN where a cell was not seen."""

    cells: list[FollowedCell]
    poses: Reals

    @classmethod
    def standing(cls, cells: list[FollowedCell]) -> "BlockPaths":
        """One frame, with each cell where it was last seen."""
        return cls(cells, np.array([cell.state[:3] for cell in cells]).reshape(-1, 1, 3))

    def __add__(self, other: "BlockPaths") -> "BlockPaths":
        return BlockPaths(self.cells + other.cells, np.concatenate([self.poses, other.poses]))

    @property
    def seen(self) -> Flags:
        """By (cell, frame)."""
        return ~np.isnan(self.poses[..., 0])

    def during(self, frames: slice) -> "BlockPaths":
        """A view of some of the frames."""
        return BlockPaths(self.cells, self.poses[:, frames])

    def objects(self, where: tuple[Integers, ...] | None = None) -> Objects:
        """The cells at these (cell, frame) indices; by default, wherever they were seen."""
        cell, frame = where or np.nonzero(self.seen)
        traits = np.array([(one.major, one.minor, one.contrast) for one in self.cells], np.float32)
        major, minor, contrast = traits.reshape(-1, 3)[cell].T
        (x, y, angle), no = self.poses[cell, frame].T, np.zeros(len(cell), bool)
        return Objects(frame, x + 1j * y, major, minor, angle, contrast, 0 * major, no, no, no)

    def bridged(self) -> "BlockPaths":
        """With each cell that was only briefly missed left where it was last seen."""
        seen, poses = self.seen, self.poses.copy()
        for index in np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1)):
            frames = np.flatnonzero(seen[index])
            span = np.arange(frames[0], frames[-1] + 1 if self.cells[index].is_lost else seen.shape[1])
            poses[index, span] = poses[index, frames[np.searchsorted(frames, span, "right") - 1]]
        return BlockPaths(self.cells, poses)

    def end(self, index: int, frame: int) -> None:
        """Forget a cell's poses from this frame on, and give it up."""
        self.poses[index, max(frame, 0) :] = np.nan
        self.cells[index].give_up()

    def end_at_overlap(self, among: "BlockPaths") -> None:
        """End each path where its cell slides over another. `among` begins with these same paths."""
        if not self.cells:
            return
        cell, other, frame, gap = among._gaps()
        size = np.array([np.sqrt(one.major * one.minor) for one in among.cells])
        hidden = (gap < -OVERLAP) & (size[other] > PART * size[cell]) & (cell < len(self.cells))
        for index, at in zip(cell[hidden].tolist(), frame[hidden].tolist(), strict=True):
            self.end(index, at - CHECK_EVERY)

    def contact(self) -> Flags:
        """By (cell, frame): whether it touches another."""
        cell, _, frame, gap = self._gaps()
        contact, touching = np.zeros(self.poses.shape[:2], bool), gap < TOUCHING
        around = frame[touching, None] + np.arange(1 - CHECK_EVERY, CHECK_EVERY)
        contact[cell[touching, None], np.clip(around, 0, self.poses.shape[1] - 1)] = True
        return contact

    def _gaps(self) -> tuple[Integers, Integers, Integers, Reals]:
        """For near cells in some frames: both, the frame, and their gap in widths of the narrower."""
        seen, centre = self.seen, self.poses[..., 0] + 1j * self.poses[..., 1]
        beside_a_miss = seen & ~(np.roll(seen, 1, axis=1) & np.roll(seen, -1, axis=1))
        checked = np.array(beside_a_miss.any(axis=0))
        checked[::CHECK_EVERY] = checked[-1] = True
        frames, cells = np.flatnonzero(checked), np.flatnonzero(seen.any(axis=1))
        # First the pairs that come near each other at all.
        start, once = centre[cells, seen[cells].argmax(axis=1)], np.zeros(len(cells), int)
        travel = np.nanmax(np.abs(centre[cells][:, frames] - start[:, None]), initial=0)
        touching = (1 + TOUCHING) * max((cell.major for cell in self.cells), default=1)
        i, j = near_pairs(once, start, once, start, touching + 2 * travel)
        i, j = cells[i[i != j]], cells[j[i != j]]
        pair, at = np.nonzero(np.abs(centre[i[:, None], frames] - centre[j[:, None], frames]) < touching)
        cell, other, frame = i[pair], j[pair], frames[at]
        if not len(cell):
            return cell, other, frame, np.empty(0)
        one, two = self.objects((cell, frame)), self.objects((other, frame))
        return cell, other, frame, gap_between(one, two) / np.minimum(one.minor, two.minor)
