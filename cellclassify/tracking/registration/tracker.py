"""Template tracking of all cells, one block of frames at a time.

A block is a run of consecutive frames. Each known cell is registered through the block, which means that its
template (its mean image) is aligned with every frame. Only the block's last frame is segmented. Its
detections confirm the known cells, and any new cell is registered backwards to the frame in which it
appeared. If something could not be tracked through the whole block, the caller segments every frame of that
block, and linking takes over.

Templates fail where cells lie on top of each other. So a cell's path ends where it overlaps another cell. The
merged object is remembered until it separates, so that it is not taken for a new cell.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cellclassify.recording import Columns
from cellclassify.spool import Spool, spooled_table
from cellclassify.tracking.detection.detector import MIN_PAIR_AREA, belongs_to
from cellclassify.tracking.detections import (
    Detections,
    Flags,
    Image,
    Integers,
    Reals,
    Tracks,
    batches_of_tracks,
    is_cut,
    near_pairs,
)
from cellclassify.tracking.linking.contact import (
    CONTACT_GAP,
    MERGED_SIZE_FACTOR,
    MIN_MERGING_SIZE,
    gap_between,
)
from cellclassify.tracking.registration.cell import (
    NEIGHBOUR_HALO,
    TEMPLATE_MARGIN_PX,
    Block,
    Detection,
    TrackedCell,
    anchored_track,
)
from cellclassify.tracking.threads import Threads

# A detection confirms a cell if their positions and sizes agree to this fraction of the cell's size.
DETECTION_TOLERANCE = 0.25
# A new cell whose template matches in fewer frames than this is left to detection and linking.
MIN_REGISTERED_FRAMES = 6
# A cell is given up when it overlaps another by more than this fraction of the narrower one's width.
MAX_OVERLAP = 0.4
# Contact is tested once in this many frames, since cells move little in between.
CONTACT_INTERVAL = 4
# One cell may hide another completely for this many blocks. After that, the hidden cell is taken to be gone.
MAX_HIDDEN_BLOCKS = 6

# These slices select the frames of a block in reverse order, and its last frame.
BACKWARDS = np.s_[::-1]
LAST = np.s_[-1:]


class TemplateTracker:
    """Tracks cells through frames of this `shape`.

    `light` is the illumination, as `fit_vignetting` returns it. `usual_sizes` holds the typical size of each
    kind of cell, in pixels.
    """

    def __init__(self, shape: tuple[int, int], light: Reals, usual_sizes: Reals, threads: Threads) -> None:
        self._shape, self._light, self._usual_sizes, self._threads = shape, light, usual_sizes, threads
        self._live: list[TrackedCell] = []
        self._ended: list[TrackedCell] = []
        # For each object into which cells have merged, this holds its centre, the size of its largest cell,
        # and the number of blocks for which it has looked no larger than that cell.
        self._merged = np.empty(0, complex), np.empty(0), np.empty(0)
        # These have a row for each cell and frame, block after block. A pose is x, y and the angle, and it is
        # NaN where the cell was not seen.
        self._poses, self._contact = Spool(), Spool()

    @property
    def places(self) -> Detections:
        """The cells that are being tracked, at the positions where they were last seen."""
        return BlockPaths.standing(self._live).detections()

    def advance(
        self, start: int, frames: Sequence[Image], first: Detections | None, last: Detections
    ) -> Detections | None:
        """Track all cells through the block of `frames` that begins at frame `start`.

        `last` holds the detections of the block's last frame. `first` holds those of its first frame, and is
        given only for the first block of the video.

        Returns None if everything was tracked. Otherwise it returns the positions of the cells that were
        tracked, with frames counted from `start`, and the caller must detect the rest.
        """
        block, end = Block.of(frames, self._light), start + len(frames) - 1
        if first is not None:
            self._live = _seeds(first, start)
        known = self._register(self._live, block, is_new=first is not None)
        known.end_at_overlap(known)
        lost = BlockPaths.standing([cell for cell in known.cells if cell.is_lost]).detections()
        last = replace(last, clump=last.clump | self._find_merged(lost, last))
        for index in _refuted(known.bridged().during(LAST), last, self._usual_sizes, self._shape):
            known.discard(index)
        is_known, in_clump = _match_detections(known.bridged().during(LAST), last, end)

        unknown = last.take(~is_known)
        new = self._register(_seeds(unknown, end), block.backwards(), is_new=True, beside=self._live)
        new.end_at_overlap(new + known.during(BACKWARDS))
        for cell, poses in zip(new.cells, new.poses, strict=True):
            cell.turn_back(poses)

        paths = known + new.during(BACKWARDS)
        self._record(paths, start, in_clump)
        paths = paths.bridged()
        return None if self._tracks_all(paths) and not unknown.clump.any() else paths.detections()

    def finish(self) -> Tracks:
        """Return all tracks, including those that have not ended."""
        cells, self._live, self._ended = self._ended + self._live, [], []
        if not cells:
            return Tracks.join([])
        poses, contact, lengths = self._poses.finish(), self._contact.finish(), list[int]()

        def anchor(batch: slice) -> Columns:
            tracks = self._threads.map(
                lambda one: anchored_track(one, poses, contact, self._shape), cells[batch]
            )
            lengths.extend(map(len, tracks))
            return vars(Detections.join(tracks))

        spans = np.array([sum(segment.length for segment in cell.segments) for cell in cells])
        columns = spooled_table(map(anchor, batches_of_tracks(spans)))
        return Tracks(Detections(**columns), np.array(lengths))

    def _find_merged(self, lost: Detections, found: Detections) -> Flags:
        """Mark the detections `found` in a block's last frame into which cells have merged.

        Two cells that lie on top of each other look like one large cell, and only their history shows that
        they are two. `lost` holds the cells that were lost in this block, where they were last seen.
        """
        new = lost.centre, lost.size, np.full(len(lost), MAX_HIDDEN_BLOCKS)
        centre, size, blocks = map(np.append, self._merged, new)
        i, j = found.holding(np.zeros(len(centre), int), centre, DETECTION_TOLERANCE * size)
        alone = np.bincount(i)[i] == 1  # If several detections are near, the cells have separated.
        largest, hidden_for = np.zeros(len(found)), np.full(len(found), np.inf)
        np.maximum.at(largest, j[alone], size[i[alone]])
        np.minimum.at(hidden_for, j[alone], blocks[i[alone]] + 1)
        hidden_for[(largest > 0) & (found.size > MERGED_SIZE_FACTOR * largest)] = 0
        is_merged = hidden_for <= MAX_HIDDEN_BLOCKS
        self._merged = found.centre[is_merged], largest[is_merged], hidden_for[is_merged]
        return is_merged

    def _register(
        self, cells: list[TrackedCell], block: Block, is_new: bool, beside: Sequence[TrackedCell] = ()
    ) -> BlockPaths:
        """Register the cells in each frame of the block.

        Points that are covered by a neighbour, from `cells` or from `beside`, are given little weight.
        """
        if not cells:
            return BlockPaths([], np.empty((0, len(block.frames), 3)))
        around = BlockPaths.standing([*cells, *beside]).detections()
        neighbours = _neighbours(around)

        def register_one(index: int) -> Reals:
            others = around.take(np.array(neighbours[index])) if index in neighbours else None
            return (cells[index].start if is_new else cells[index].follow)(block, others)

        return BlockPaths(cells, np.array(self._threads.map(register_one, range(len(cells)))))

    def _record(self, paths: BlockPaths, start: int, in_clump: Flags) -> None:
        """Add the block to each cell's history, and end the cells that are lost."""
        frames_seen = paths.seen.sum(axis=1)
        for index, cell in enumerate(paths.cells):
            if not cell.segments and frames_seen[index] < min(MIN_REGISTERED_FRAMES, paths.poses.shape[1]):
                paths.end(index, 0)
        contact = paths.contact()
        contact[np.flatnonzero(in_clump)] = True
        self._live = []
        for index, (cell, poses) in enumerate(zip(paths.cells, paths.poses, strict=True)):
            cell.record(start, len(poses), len(self._poses) + index * len(poses))
            if not cell.is_lost:
                self._live.append(cell)
            elif len(cell.segments) > 1 or not np.isnan(poses).all():
                self._ended.append(cell)
        self._poses.append(paths.poses.reshape(-1, 3))
        self._contact.append(contact.ravel())

    def _tracks_all(self, paths: BlockPaths) -> bool:
        """Tell whether every cell was seen throughout the block, except for crossing the border."""
        seen = paths.seen
        cell, frame = np.nonzero(seen[:, 1:] != seen[:, :-1])
        ends = paths.detections((cell, frame + seen[cell, frame + 1]))
        at_border = is_cut(ends.centre, ends.major, ends.minor, ends.angle, self._shape, TEMPLATE_MARGIN_PX)
        return bool(seen.any(axis=1).all() and at_border.all())


def _seeds(found: Detections, frame: int) -> list[TrackedCell]:
    """Start a new cell for each detection that is neither cut by the border nor a clump."""
    found = found.take(~found.cut & ~found.clump)
    return list(map(TrackedCell, Detection.of(found, frame)))


def _refuted(paths: BlockPaths, found: Detections, usual_sizes: Reals, shape: tuple[int, int]) -> Integers:
    """Find the cells whose templates show something else, such as two cells or a piece of debris.

    `paths` and `found` both describe one frame of this `shape`. Only a cell that no detection has confirmed
    so far can be refuted. That happens if nothing is detected at its place, although it is wholly in view. It
    also happens if the detection there disagrees with it, and is nearer to the size of a typical cell.
    """
    number = np.flatnonzero(paths.seen)
    is_unconfirmed = np.array([len(paths.cells[index].detections) == 1 for index in number], bool)
    if not is_unconfirmed.any():  # This is so in most blocks, and spares the searches for neighbours.
        return number[:0]
    cells = paths.detections()
    is_refuted = ~is_cut(cells.centre, cells.major, cells.minor, cells.angle, shape)
    is_refuted[found.holding(cells.frame, cells.centre, DETECTION_TOLERANCE * cells.size)[0]] = False

    def size_mismatch(size: Reals) -> Reals:
        return np.asarray(np.abs(np.log(size[:, None] / usual_sizes)).min(axis=1))

    i, seen, misfit = _lone_detections(cells, found)
    is_refuted[i] = (misfit > DETECTION_TOLERANCE) & (size_mismatch(seen.size) < size_mismatch(cells.size[i]))
    # Beside another cell, a detection is less reliable than the template, and so refutes nothing.
    is_refuted[list(_neighbours(cells))] = False
    return number[is_unconfirmed & is_refuted]


def _lone_detections(cells: Detections, found: Detections) -> tuple[Integers, Detections, Reals]:
    """Find the whole, separate detections of one frame that hold exactly one of the cells.

    Returns the rows of those cells, the detections, and the difference between the two in position or in
    size, as a fraction of the cell's size.
    """
    i, j = found.holding(cells.frame, cells.centre)
    alone = (np.bincount(j)[j] == 1) & ~found.contact[j] & ~found.cut[j]
    i, seen = i[alone], found.take(j[alone])
    size = cells.size[i]
    return i, seen, np.maximum(np.abs(seen.centre - cells.centre[i]), np.abs(seen.size - size)) / size


def _match_detections(paths: BlockPaths, found: Detections, frame: int) -> tuple[Flags, Flags]:
    """Match the cells of one frame with its detections, and give each cell the detection that confirms it.

    Returns two masks. The first marks the detections that belong to known cells. The second marks the cells
    whose detection is so large that it must also hold an unknown object.
    """
    cells, number, in_clump = paths.detections(), np.flatnonzero(paths.seen), np.zeros(len(paths.cells), bool)
    i, seen, misfit = _lone_detections(cells, found)
    in_clump[number[i[seen.size**2 > MIN_PAIR_AREA * cells.size[i] ** 2]]] = True
    agrees = (misfit < DETECTION_TOLERANCE) & ~np.isin(i, list(_neighbours(cells)))
    for index, detection in zip(number[i[agrees]], Detection.of(seen.take(agrees), frame), strict=True):
        paths.cells[index].detections.append(detection)
    return belongs_to(found, cells), in_clump


def _neighbours(cells: Detections) -> dict[int, list[int]]:
    """Map each cell of one frame to the other cells that reach into its template, if there are any."""
    neighbours: dict[int, list[int]] = {}
    i, j = cells.near(cells, TEMPLATE_MARGIN_PX, (NEIGHBOUR_HALO - 1) * cells.minor / 2)
    if (i != j).any():
        i, j = i[i != j], j[i != j]
        gap = gap_between(cells.take(i), cells.take(j)) * np.minimum(cells.minor[i], cells.minor[j])
        near = gap < TEMPLATE_MARGIN_PX + (NEIGHBOUR_HALO - 1) * cells.minor[j] / 2
        for one, other in zip(i[near].tolist(), j[near].tolist(), strict=True):
            neighbours.setdefault(one, []).append(other)
    return neighbours


@dataclass(frozen=True)
class BlockPaths:
    """The paths of some cells through one block.

    `poses` is indexed by cell, frame and coordinate, and is NaN where a cell was not seen.
    """

    cells: list[TrackedCell]
    poses: Reals

    @classmethod
    def standing(cls, cells: list[TrackedCell]) -> BlockPaths:
        """Make paths of one frame, with each cell where it was last seen."""
        return cls(cells, np.array([cell.state["pose"] for cell in cells]).reshape(-1, 1, 3))

    def __add__(self, other: BlockPaths) -> BlockPaths:
        return BlockPaths(self.cells + other.cells, np.concatenate([self.poses, other.poses]))

    @property
    def seen(self) -> Flags:
        """Whether each cell was seen in each frame."""
        return ~np.isnan(self.poses[..., 0])

    def during(self, frames: slice) -> BlockPaths:
        """Return a view of some of the frames."""
        return BlockPaths(self.cells, self.poses[:, frames])

    def detections(self, where: tuple[Integers, ...] | None = None) -> Detections:
        """Return the cells as detections, at these (cell, frame) indices or wherever they were seen."""
        cell, frame = where or np.nonzero(self.seen)
        traits = np.array([(one.major, one.minor, one.contrast) for one in self.cells], np.float32)
        major, minor, contrast = traits.reshape(-1, 3)[cell].T
        (x, y, angle), no = self.poses[cell, frame].T, np.zeros(len(cell), bool)
        return Detections(frame, x + 1j * y, major, minor, angle, contrast, 0 * major, no, no, no)

    def bridged(self) -> BlockPaths:
        """Where a cell was briefly missed, repeat the pose at which it was last seen."""
        seen, poses = self.seen, self.poses.copy()
        for index in np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1)):
            frames = np.flatnonzero(seen[index])
            span = np.arange(frames[0], frames[-1] + 1 if self.cells[index].is_lost else seen.shape[1])
            poses[index, span] = poses[index, frames[np.searchsorted(frames, span, "right") - 1]]
        return BlockPaths(self.cells, poses)

    def end(self, index: int, frame: int) -> None:
        """Discard a cell's poses from this frame on, and stop tracking it."""
        self.poses[index, max(frame, 0) :] = np.nan
        self.cells[index].give_up()

    def discard(self, index: int) -> None:
        """Forget a cell altogether, with its path through the earlier blocks."""
        self.end(index, 0)
        self.cells[index].segments.clear()

    def end_at_overlap(self, among: BlockPaths) -> None:
        """End each path where its cell slides over another cell.

        `among` holds all cells that it could meet. The cells of `self` must come first there, in
        the same order.
        """
        if not self.cells:
            return
        cell, other, frame, gap = among._gaps()
        size = np.array([np.sqrt(one.major * one.minor) for one in among.cells])
        hidden = (gap < -MAX_OVERLAP) & (size[other] > MIN_MERGING_SIZE * size[cell])
        hidden &= cell < len(self.cells)
        for index, at in zip(cell[hidden].tolist(), frame[hidden].tolist(), strict=True):
            self.end(index, at - CONTACT_INTERVAL)

    def contact(self) -> Flags:
        """Mark, for each cell and frame, whether the cell touches another."""
        cell, _, frame, gap = self._gaps()
        contact, touching = np.zeros(self.poses.shape[:2], bool), gap < CONTACT_GAP
        around = frame[touching, None] + np.arange(1 - CONTACT_INTERVAL, CONTACT_INTERVAL)
        contact[cell[touching, None], np.clip(around, 0, self.poses.shape[1] - 1)] = True
        return contact

    def _gaps(self) -> tuple[Integers, Integers, Integers, Reals]:
        """Measure the gaps between cells that are close to each other, in a sample of the frames.

        Returns the two cells, the frame, and their gap as a fraction of the narrower cell's width.
        """
        seen, centre = self.seen, self.poses[..., 0] + 1j * self.poses[..., 1]
        beside_a_miss = seen & ~(np.roll(seen, 1, axis=1) & np.roll(seen, -1, axis=1))
        checked = np.array(beside_a_miss.any(axis=0))
        checked[::CONTACT_INTERVAL] = checked[-1] = True
        frames, cells = np.flatnonzero(checked), np.flatnonzero(seen.any(axis=1))
        # Only the pairs that can come close during this block are examined.
        start, once = centre[cells, seen[cells].argmax(axis=1)], np.zeros(len(cells), int)
        travel = np.nanmax(np.abs(centre[cells][:, frames] - start[:, None]), axis=1, initial=0)
        radius = (1 + CONTACT_GAP) / 2 * np.array([cell.major for cell in self.cells])
        i, j = near_pairs(once, start, once, start, radius[cells] + travel, radius[cells] + travel)
        i, j = cells[i[i != j]], cells[j[i != j]]
        apart = np.abs(centre[i[:, None], frames] - centre[j[:, None], frames])
        pair, at = np.nonzero(apart < (radius[i] + radius[j])[:, None])
        cell, other, frame = i[pair], j[pair], frames[at]
        if not len(cell):
            return cell, other, frame, np.empty(0)
        gap = gap_between(self.detections((cell, frame)), self.detections((other, frame)))
        return cell, other, frame, gap
