"""The follower, which carries each cell from frame to frame by its own picture, a block of frames at a time.

The finder looks only at a block's last frame. It confirms the cells that are known, and those that are new
are followed backwards to where they came in. Whatever the follower cannot hold, it leaves to the finder in
every frame of that block.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cellclassify.recording import Columns
from cellclassify.spool import Spool, spooled_table
from cellclassify.tracking.anchor import anchored_track
from cellclassify.tracking.arrays import Flags, Image, Reals
from cellclassify.tracking.cell import MARGIN_PX, NEIGHBOUR, Block, FollowedCell, Sighting
from cellclassify.tracking.contact import gap_between
from cellclassify.tracking.finder import belongs_to
from cellclassify.tracking.look import PAIR
from cellclassify.tracking.merges import Merges
from cellclassify.tracking.objects import Objects, Tracks, batches_of_tracks, is_cut
from cellclassify.tracking.pairs import near_pairs
from cellclassify.tracking.paths import BlockPaths
from cellclassify.tracking.threads import Threads

AGREE = 0.25  # of a cell's size: how near the finder must see it, and how alike in size
SHORTEST = 6  # frames: a picture that holds for fewer is not steady
BACKWARDS, LAST = np.s_[::-1], np.s_[-1:]


class Follower:
    """For frames of this `shape`, whose `light` is as `shading.fit_light` gives it."""

    def __init__(self, shape: tuple[int, int], light: Reals, threads: Threads) -> None:
        self._shape, self._light, self._threads = shape, light, threads
        self._live: list[FollowedCell] = []
        self._ended: list[FollowedCell] = []
        self._merges = Merges()
        # A row for each cell and frame, block after block. A pose is x, y and the angle, or NaN if unseen.
        self._poses, self._contact = Spool(), Spool()

    @property
    def places(self) -> Objects:
        """The cells that are being followed, where they were last seen."""
        return BlockPaths.standing(self._live).objects()

    def advance(
        self, start: int, frames: Sequence[Image], first: Objects | None, last: Objects
    ) -> Objects | None:
        """Follow all cells through the `frames` from `start`, in whose `last` the finder saw these objects.

        The video's first block also has those of its `first` frame. The result is None if everything was
        held, and otherwise what was, with frames counted from `start`.
        """
        block, end = Block.of(frames, self._light), start + len(frames) - 1
        if first is not None:
            self._live = _seeds(first, start)
        known = self._carry(self._live, block, is_new=first is not None)
        known.end_at_overlap(known)
        lost = BlockPaths.standing([cell for cell in known.cells if cell.is_lost]).objects()
        last = replace(last, clump=last.clump | self._merges.update(lost, last))
        is_known, in_clump = _confirm(known.bridged().during(LAST), last, end)

        unknown = last.take(~is_known)
        new = self._carry(_seeds(unknown, end), block.backwards(), is_new=True, beside=self._live)
        new.end_at_overlap(new + known.during(BACKWARDS))
        for cell, poses in zip(new.cells, new.poses, strict=True):
            cell.turn_back(poses)

        paths = known + new.during(BACKWARDS)
        self._record(paths, start, in_clump)
        paths = paths.bridged()
        return None if self._holds_all(paths) and not unknown.clump.any() else paths.objects()

    def finish(self) -> Tracks:
        """All tracks, those that still go on included."""
        cells, self._live, self._ended = self._ended + self._live, [], []
        if not cells:
            return Tracks.join([])
        poses, contact, lengths = self._poses.finish(), self._contact.finish(), list[int]()

        def anchor(batch: slice) -> Columns:
            tracks = self._threads.map(
                lambda one: anchored_track(one, poses, contact, self._shape), cells[batch]
            )
            lengths.extend(map(len, tracks))
            return vars(Objects.join(tracks))

        spans = np.array([sum(passage.length for passage in cell.passages) for cell in cells])
        columns = spooled_table(map(anchor, batches_of_tracks(spans)))
        return Tracks(Objects(**columns), np.array(lengths))

    def _carry(
        self, cells: list[FollowedCell], block: Block, is_new: bool, beside: Sequence[FollowedCell] = ()
    ) -> BlockPaths:
        """Register the cells in each frame, each in spite of its neighbours among them and those `beside`."""
        if not cells:
            return BlockPaths([], np.empty((0, len(block.frames), 3)))
        around = BlockPaths.standing([*cells, *beside]).objects()
        neighbours = _neighbours(around)

        def carry(index: int) -> Reals:
            others = around.take(np.array(neighbours[index])) if index in neighbours else None
            return (cells[index].start if is_new else cells[index].follow)(block, others)

        return BlockPaths(cells, np.array(self._threads.map(carry, range(len(cells)))))

    def _record(self, paths: BlockPaths, start: int, in_clump: Flags) -> None:
        """Add the block to each cell's past, and end the cells that are lost."""
        frames_seen = paths.seen.sum(axis=1)
        for index, cell in enumerate(paths.cells):
            if not cell.passages and frames_seen[index] < min(SHORTEST, paths.poses.shape[1]):
                paths.end(index, 0)
        contact = paths.contact()
        contact[np.flatnonzero(in_clump)] = True
        self._live = []
        for index, (cell, poses) in enumerate(zip(paths.cells, paths.poses, strict=True)):
            cell.record(start, len(poses), len(self._poses) + index * len(poses))
            if not cell.is_lost:
                self._live.append(cell)
            elif len(cell.passages) > 1 or not np.isnan(poses).all():
                self._ended.append(cell)
        self._poses.append(paths.poses.reshape(-1, 3))
        self._contact.append(contact.ravel())

    def _holds_all(self, paths: BlockPaths) -> bool:
        """Whether every cell was seen all the way, but for coming and going across the border."""
        seen = paths.seen
        cell, frame = np.nonzero(seen[:, 1:] != seen[:, :-1])
        ends = paths.objects((cell, frame + seen[cell, frame + 1]))
        at_border = is_cut(ends.centre, ends.major, ends.minor, ends.angle, self._shape, MARGIN_PX)
        return bool(seen.any(axis=1).all() and at_border.all())


def _seeds(found: Objects, frame: int) -> list[FollowedCell]:
    """A new cell for each whole, single object of this frame."""
    found = found.take(~found.cut & ~found.clump)
    return list(map(FollowedCell, Sighting.of(found, frame), found.contrast.tolist()))


def _confirm(paths: BlockPaths, found: Objects, frame: int) -> tuple[Flags, Flags]:
    """Compare the cells of one frame with what the finder saw there, and note its sightings of them.

    Returns which found objects are known, and which cells lie in a clump with something unknown.
    """
    cells, number, in_clump = paths.objects(), np.flatnonzero(paths.seen), np.zeros(len(paths.cells), bool)
    reach = float(found.major.max(initial=0)) / 2 + 1
    i, j = near_pairs(cells.frame, cells.centre, found.frame, found.centre, reach)
    inside = found.radius_at(j, cells.centre[i]) < 1
    i, j = i[inside], j[inside]
    alone = (np.bincount(j)[j] == 1) & ~found.contact[j] & ~found.cut[j]
    i, seen = i[alone], found.take(j[alone])
    size = cells.size[i]
    in_clump[number[i[seen.size**2 > PAIR * size**2]]] = True
    agrees = np.maximum(np.abs(seen.centre - cells.centre[i]), np.abs(seen.size - size)) < AGREE * size
    agrees &= ~np.isin(i, list(_neighbours(cells)))
    for index, sighting in zip(number[i[agrees]], Sighting.of(seen.take(agrees), frame), strict=True):
        paths.cells[index].sightings.append(sighting)
    return belongs_to(found, cells), in_clump


def _neighbours(cells: Objects) -> dict[int, list[int]]:
    """For each cell of one frame that has any, the others whose light falls on its template."""
    neighbours: dict[int, list[int]] = {}
    reach = NEIGHBOUR * float(cells.major.max(initial=0)) + MARGIN_PX
    i, j = near_pairs(cells.frame, cells.centre, cells.frame, cells.centre, reach)
    if (i != j).any():
        i, j = i[i != j], j[i != j]
        near = gap_between(cells.take(i), cells.take(j)) < MARGIN_PX + (NEIGHBOUR - 1) * cells.minor[j] / 2
        for one, other in zip(i[near].tolist(), j[near].tolist(), strict=True):
            neighbours.setdefault(one, []).append(other)
    return neighbours
