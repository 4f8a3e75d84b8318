"""The follower, which carries each cell from frame to frame by its own picture, a block of frames at a time.

The finder looks only at a block's last frame. It confirms the cells that are known, and those that are new
are followed backwards to where they came in. Whatever the follower cannot hold, it says so, and leaves to
the finder in every frame of that block.
"""

from dataclasses import dataclass, replace

import numpy as np

from cellclassify.tracking.anchor import anchored_track
from cellclassify.tracking.arrays import Flags, Integers, Reals
from cellclassify.tracking.cell import MARGIN_PX, NEIGHBOUR, Block, FollowedCell, Passage
from cellclassify.tracking.contact import PART, TOUCHING, gap_between
from cellclassify.tracking.finder import belongs_to
from cellclassify.tracking.look import CLUMP
from cellclassify.tracking.objects import Objects, Tracks, is_cut
from cellclassify.tracking.pairs import near_pairs
from cellclassify.tracking.threads import Threads

OVERLAP = 0.4  # of the narrower cell's width: so deep, two cells no longer show their own pictures
AGREE = 0.25  # of a cell's size: how near the finder must see it, and how alike in size
CHECK_EVERY = 4  # frames at which cells are tested for contact; they move little in between
SHORTEST_RUN = 6  # frames: a picture that holds for fewer is not steady


@dataclass(frozen=True)
class _Passages:
    """Cells and their poses in one block, by (cell, frame, pose)."""

    cells: list[FollowedCell]
    poses: Reals

    def __add__(self, other: "_Passages") -> "_Passages":
        return _Passages(self.cells + other.cells, np.concatenate([self.poses, other.poses]))

    @property
    def seen(self) -> Flags:
        return ~np.isnan(self.poses[..., 0])

    def bridged(self) -> "_Passages":
        """With each cell that was only briefly missed left where it was last seen."""
        seen, poses = self.seen, self.poses.copy()
        for index in np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1)):
            frames = np.flatnonzero(seen[index])
            span = np.arange(frames[0], frames[-1] + 1 if self.cells[index].is_lost else seen.shape[1])
            poses[index, span] = poses[index, frames[np.searchsorted(frames, span, "right") - 1]]
        return _Passages(self.cells, poses)

    def objects(self, cell: Integers, frame: Integers) -> Objects:
        return _as_objects(self.cells, cell, self.poses[cell, frame], frame)


def _as_objects(cells: list[FollowedCell], which: Integers, poses: Reals, frame: Integers) -> Objects:
    traits = np.array([(cell.major, cell.minor, cell.contrast) for cell in cells], np.float32).reshape(-1, 3)
    (major, minor, contrast), no = traits[which].T, np.zeros(len(which), bool)
    return Objects(
        frame, poses[:, 0] + 1j * poses[:, 1], major, minor, poses[:, 2], contrast, 0 * major, no, no, no
    )


class Follower:
    """For frames of this `shape`, whose `light` is as `shading.fit_light` gives it."""

    def __init__(self, shape: tuple[int, int], light: Reals, threads: Threads) -> None:
        self._shape, self._light, self._threads = shape, light, threads
        self._live: list[FollowedCell] = []
        self._ended: list[FollowedCell] = []

    @property
    def places(self) -> Objects:
        """The cells that are being followed, where they were last seen."""
        return _places(self._live)

    def advance(self, start: int, block: Block, first: Objects | None, last: Objects) -> Objects | None:
        """Follow all cells through the block of frames from `start`, in whose `last` the finder saw objects.

        The video's first block also has those of its `first` frame. If anything could not be held, the
        result is what was, with frames counted from `start`.
        """
        if first is not None:
            self._live = [
                FollowedCell.at(first, row) for row in np.flatnonzero(~first.cut & ~first.clump).tolist()
            ]
            self._note_seeds(self._live, start)
        known = self._carry(self._live, block, self.places, is_new=first is not None)
        _stop_at_overlap(known, known)
        end = len(block.frames) - 1
        is_known = self._confirm(known.bridged(), last, start + end)
        unknown = last.take(~is_known & ~last.cut & ~last.clump)

        cells = [FollowedCell.at(unknown, row) for row in range(len(unknown))]
        self._note_seeds(cells, start + end)
        new = self._carry(cells, block.backwards(), Objects.join([_places(cells), self.places]), is_new=True)
        _stop_at_overlap(new, new + _Passages(known.cells, known.poses[:, ::-1]))
        for cell, poses in zip(new.cells, new.poses, strict=True):
            cell.turn_back(poses)
        passages = known + _Passages(new.cells, new.poses[:, ::-1])
        is_new = np.array([not cell.passages for cell in passages.cells], bool)
        for index in np.flatnonzero(is_new & (passages.seen.sum(axis=1) < min(SHORTEST_RUN, end + 1))):
            passages.poses[index] = np.nan
            passages.cells[index].give_up()
        self._record(passages, start)
        has_clump = (last.clump & ~is_known).any()
        passages = passages.bridged()
        return (
            None
            if self._holds_all(passages) and not has_clump
            else passages.objects(*np.nonzero(passages.seen))
        )

    def finish(self) -> Tracks:
        """All tracks, those that still go on included."""
        cells, self._live, self._ended = self._ended + self._live, [], []
        ended = [Objects.join([])] * len(cells)

        def anchor(index: int) -> None:
            ended[index] = anchored_track(cells[index], self._shape)
            cells[index].passages.clear()

        self._threads.each(anchor, len(cells))
        return Tracks(Objects.join(ended), np.array([len(track) for track in ended], int))

    def _carry(self, cells: list[FollowedCell], block: Block, around: Objects, is_new: bool) -> _Passages:
        """Register the cells, which are the first rows of `around`, in each frame."""
        poses = np.empty((len(cells), len(block.frames), 3))
        neighbours = _neighbours(around)

        def carry(index: int) -> None:
            others = around.take(np.array(neighbours[index])) if index in neighbours else None
            poses[index] = (cells[index].start if is_new else cells[index].follow)(block, self._light, others)

        self._threads.each(carry, len(cells))
        return _Passages(cells, poses)

    def _confirm(self, passages: _Passages, found: Objects, frame: int) -> Flags:
        """Compare the cells with what the finder saw in the last frame, and return which of that is known."""
        here = np.flatnonzero(passages.seen[:, -1])
        cells = replace(passages.objects(here, np.full(len(here), -1)), frame=np.zeros(len(here), int))
        if not len(here) or not len(found):
            return np.zeros(len(found), bool)
        i, j = near_pairs(
            cells.frame, cells.centre, found.frame, found.centre, float(found.major.max()) / 2 + 1
        )
        inside = found.radius_at(j, cells.centre[i]) < 1
        i, j = i[inside], j[inside]
        alone = (np.bincount(j)[j] == 1) & ~found.contact[j] & ~found.cut[j]
        i, j = i[alone], j[alone]
        size = cells.size[i]
        for index in here[i[found.size[j] ** 2 > CLUMP * size**2 * (1 + AGREE)]]:
            passages.cells[index].in_clump = True
        agrees = (np.abs(found.centre[j] - cells.centre[i]) < AGREE * size) & (
            np.abs(found.size[j] - size) < AGREE * size
        )
        agrees &= ~np.isin(i, list(_neighbours(cells)))
        columns = (
            column[j[agrees]].tolist() for column in (found.centre, found.major, found.minor, found.angle)
        )
        for index, *ellipse in zip(here[i[agrees]].tolist(), *columns, strict=True):
            passages.cells[index].sightings.append((frame, *ellipse))
        return belongs_to(found, cells)

    @staticmethod
    def _note_seeds(cells: list[FollowedCell], frame: int) -> None:
        for cell in cells:
            cell.sightings.append((frame, complex(*cell.state[:2]), cell.major, cell.minor, cell.state[2]))

    def _record(self, passages: _Passages, start: int) -> None:
        """Add the block to each cell's past, and end the cells that are lost."""
        cell, _, frame, gap = _gaps(passages)
        contact = np.zeros(passages.seen.shape, bool)
        for offset in range(1 - CHECK_EVERY, CHECK_EVERY):
            contact[
                cell[gap < TOUCHING], np.clip(frame[gap < TOUCHING] + offset, 0, passages.poses.shape[1] - 1)
            ] = True
        self._live = []
        for one, poses, touches in zip(passages.cells, passages.poses, contact, strict=True):
            one.passages.append(Passage(start, poses, touches | one.in_clump, one.precision, one.outline))
            one.in_clump = False
            if not one.is_lost:
                self._live.append(one)
            elif len(one.passages) > 1 or not np.isnan(poses).all():
                one.forget_picture()
                self._ended.append(one)

    def _holds_all(self, passages: _Passages) -> bool:
        """Whether every cell was seen all the way, but for coming and going across the border."""
        seen = passages.seen
        cell, frame = np.nonzero(seen[:, 1:] != seen[:, :-1])
        ends = passages.objects(cell, frame + seen[cell, frame + 1])
        at_border = is_cut(ends.centre, ends.major, ends.minor, ends.angle, self._shape, MARGIN_PX)
        return bool(seen.any(axis=1).all() and at_border.all())


def _places(cells: list[FollowedCell]) -> Objects:
    poses = np.array([cell.state[:3] for cell in cells]).reshape(-1, 3)
    return _as_objects(cells, np.arange(len(cells)), poses, np.zeros(len(cells), int))


def _neighbours(cells: Objects) -> dict[int, list[int]]:
    """For each cell that has any, the others whose light falls on its template."""
    neighbours: dict[int, list[int]] = {}
    if len(cells) > 1:
        i, j = near_pairs(
            cells.frame, cells.centre, cells.frame, cells.centre, 1.5 * float(cells.major.max()) + MARGIN_PX
        )
        if (i == j).all():
            return neighbours
        i, j = i[i != j], j[i != j]
        near = gap_between(cells.take(i), cells.take(j)) < MARGIN_PX + (NEIGHBOUR - 1) * cells.minor[j]
        for one, other in zip(i[near].tolist(), j[near].tolist(), strict=True):
            neighbours.setdefault(one, []).append(other)
    return neighbours


def _gaps(passages: _Passages) -> tuple[Integers, Integers, Integers, Reals]:
    """For pairs of near cells in some frames: both, the frame, and their gap in widths of the narrower."""
    seen, centre = passages.seen, passages.poses[..., 0] + 1j * passages.poses[..., 1]
    checked = np.zeros(seen.shape[1], bool)
    checked[::CHECK_EVERY] = checked[-1] = True
    checked |= (seen & ~(np.roll(seen, 1, axis=1) & np.roll(seen, -1, axis=1))).any(axis=0)  # beside a gap
    frames, cells = np.flatnonzero(checked), np.flatnonzero(seen.any(axis=1))
    # First the pairs that come near each other at all.
    start, once = centre[cells, seen[cells].argmax(axis=1)], np.zeros(len(cells), int)
    travel = np.nanmax(np.abs(centre[cells][:, frames] - start[:, None]), initial=0)
    touching = (1 + TOUCHING) * max((cell.major for cell in passages.cells), default=1)
    i, j = near_pairs(once, start, once, start, touching + 2 * travel)
    i, j = cells[i[i != j]], cells[j[i != j]]
    pair, at = np.nonzero(np.abs(centre[i[:, None], frames] - centre[j[:, None], frames]) < touching)
    cell, other, frame = i[pair], j[pair], frames[at]
    if not len(cell):
        return cell, other, frame, np.empty(0)
    one, two = passages.objects(cell, frame), passages.objects(other, frame)
    return cell, other, frame, gap_between(one, two) / np.minimum(one.minor, two.minor)


def _stop_at_overlap(passages: _Passages, among: _Passages) -> None:
    """End each run where its cell slides over another. `among` begins with the same runs."""
    if not passages.cells:
        return
    cell, other, frame, gap = _gaps(among)
    size = np.array([np.sqrt(cell.major * cell.minor) for cell in among.cells])
    hidden = (gap < -OVERLAP) & (size[other] > PART * size[cell]) & (cell < len(passages.cells))
    for index, at in zip(cell[hidden], frame[hidden], strict=True):
        passages.poses[index, max(at - CHECK_EVERY, 0) :] = np.nan
        passages.cells[index].give_up()
