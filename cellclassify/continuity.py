"""The probability that two tracks belong to one cell, which was out of sight in between.

The model says that a cell's displacement over the next n frames resembles its displacement over the previous
n frames (`step_density`). It has no unit of length or time, so it serves swimmers, crawlers and cells that
only beat. The alternative is that the later track is a new cell. New cells are assumed to appear at the rate
at which tracks begin in the same recording. `matching` then weighs the competing joins against each other.

This probability is used with three cut-offs, because a mistake costs more in some uses than in others. The
model's values were set by hand, and benchmarks/tracking_joins.py measures how well its probabilities hold.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cellclassify.matching import CandidateLinks, Flags, Integers, Positions, Reals, link_probabilities

# The tracker joins two tracks above this probability, since a swap of cells does more harm than a break.
SURE_ENOUGH_TO_JOIN = 0.8
# The analysis counts two tracks as one cell above this probability. It is lower, since counting a cell twice
# would overstate the evidence.
SURE_ENOUGH_TO_COUNT_ONCE = 0.25
# The viewer suggests a join to the user above this probability.
SURE_ENOUGH_TO_SUGGEST = 0.1

# Even at rest, a cell's centre moves by this fraction of its size from one frame to the next.
POSITION_JITTER = 0.15
# In this share of its steps, a cell keeps its course. Such a step scatters about the previous step, by
# PERSISTENT_SCATTER times the length of that step.
PERSISTENT_SHARE = 0.7
PERSISTENT_SCATTER = 0.25
# The other steps, in which a cell tumbles, stops or diffuses, scatter about zero by this fraction of the
# previous step's length.
RANDOM_SCATTER = 0.7
# The length of a new cell's first step and the duration of a gap have no known scale. Each is taken to be
# log-uniform over this many doublings.
OCTAVES = 8
# A cell is seldom hidden for longer than it was seen, or than it takes to swim this many times its size.
HIDDEN_TRAVEL = 4
# A cell whose size is unknown is assumed to be this many times as large as its mean step.
STEPS_PER_SIZE = 10
# To save time, the end of a track is compared only with the nearest few of the next thousand tracks to start.
NEAREST_STARTS = 8
NEXT_STARTS = 1000


def _student(miss: Positions, variance: Reals) -> Reals:
    """Return the density of Student's t in the plane with 4 degrees of freedom, which tolerates outliers."""
    tail = 1 + (miss.real**2 + miss.imag**2) / (4 * variance)
    return 1 / (2 * np.pi * variance * tail * tail * tail)


def step_density(step: Positions, last_step: Positions, size: Reals) -> Reals:
    """Return the probability per unit area of a step, given the step before.

    The cell either keeps its course, or takes a step of similar length in any direction.
    """
    rest, last = (POSITION_JITTER * size) ** 2, last_step.real**2 + last_step.imag**2
    on_course = _student(step - last_step, rest + PERSISTENT_SCATTER**2 * last)
    off_course = _student(step, rest + RANDOM_SCATTER**2 * last)
    return PERSISTENT_SHARE * on_course + (1 - PERSISTENT_SHARE) * off_course


def first_step_density(step: Positions, size: Reals) -> Reals:
    """Return the probability per unit area of a new cell's step, which may have any direction and scale."""
    return 1 / (2 * np.pi * OCTAVES * np.log(2) * (np.abs(step) ** 2 + (POSITION_JITTER * size) ** 2))


@dataclass(frozen=True)
class Paths:
    """The tracks of one recording, with the rows of one track after another.

    Each row has a `time` in frames and a `position`. Each track has its number of rows in `lengths`, and the
    `size` of its cell, which is NaN if it is unknown.
    """

    time: Integers
    position: Positions
    lengths: Integers
    size: Reals

    @cached_property
    def last(self) -> Integers:
        """The last row of each track."""
        return np.cumsum(self.lengths) - 1

    @cached_property
    def first(self) -> Integers:
        """The first row of each track."""
        return self.last - self.lengths + 1

    @cached_property
    def scale(self) -> Reals:
        """The size of each cell, estimated from its mean step if it is unknown. It is never 0."""
        if (self.size > 0).all():
            return self.size
        way = np.cumsum(np.abs(np.diff(self.position, prepend=self.position[0])))
        step = (way[self.last] - way[self.first]) / np.maximum(self.lengths - 1, 1)
        return np.where(self.size > 0, self.size, STEPS_PER_SIZE * step + 1e-9)

    def velocity(self, which: Integers, frames: Integers | int, inward: int) -> Positions:
        """Return these tracks' mean velocity at their start (`inward` = 1) or their end (`inward` = -1).

        It is averaged over `frames` steps, but over at least three if the track has that many.
        """
        outer = (self.first if inward > 0 else self.last)[which]
        inner = outer + inward * np.minimum(np.maximum(frames, 3), self.lengths[which] - 1)
        return (self.position[inner] - self.position[outer]) / (self.time[inner] - self.time[outer])


class Joins(NamedTuple):
    """Pairs of tracks that may be one cell. Each track has at most one successor and one predecessor."""

    earlier: Integers
    later: Integers
    probability: Reals


def find_joins(
    paths: Paths,
    cut_off: float,
    leaves: Flags | bool = False,
    enters: Flags | bool = False,
    likeness: Callable[[Integers, Integers], Reals] | None = None,
) -> Joins:
    """Find the pairs of tracks that are one cell with a probability above `cut_off`.

    `leaves` and `enters` mark the tracks that are known to end or to begin by crossing the border.
    `likeness` gives the likelihood ratio of any further evidence on pairs of tracks, such as their looks.
    """
    time, position, moves = paths.time, paths.position, paths.lengths > 1
    ends = np.flatnonzero(moves & np.logical_not(leaves))
    starts = np.flatnonzero(moves & np.logical_not(enters) & (time[paths.first] > time.min(initial=2**62)))
    if not len(ends) or not len(starts):
        return Joins(ends[:0], starts[:0], np.empty(0))
    i, j = _candidate_pairs(paths, ends, starts)
    likelihood = _likelihood(paths, i, j) * (likeness(i, j) if likeness else 1)
    # The field of view is taken to be a square around all tracks. Unlike a bounding box, a square has an area
    # even for a single straight track.
    side = max(np.ptp(position.real), np.ptp(position.imag)) + paths.scale.max()
    births = len(starts) / side**2 / np.ptp(time)
    # Ends and starts get separate numbers, because the choices at the two ends of a track are independent.
    probability = link_probabilities(CandidateLinks(i, j + len(moves), likelihood / births))
    is_sure = probability > cut_off
    return Joins(i[is_sure], j[is_sure], probability[is_sure])


def _likelihood(paths: Paths, i: Integers, j: Integers) -> Reals:
    """Return the probability density that the cell of track i reappears where and when track j begins.

    The density is per unit area and per frame. It is multiplied by a likelihood ratio that says how well the
    first steps of track j continue the cell's course.
    """
    end, start, size = paths.last[i], paths.first[j], paths.scale[i]
    gap, way = paths.time[start] - paths.time[end], paths.position[start] - paths.position[end]
    before, after = paths.velocity(i, gap, -1) * gap, paths.velocity(j, gap, 1) * gap
    seen, swum = np.maximum(paths.lengths[i], paths.lengths[j]), np.maximum(np.abs(before), np.abs(after))
    of_gap = np.exp(-gap / seen) / (1 + (swum / size / HIDDEN_TRAVEL) ** 2) / (OCTAVES * np.log(2) * gap)
    of_course = step_density(after, way, size) / first_step_density(after, size)
    return np.asarray(of_gap * step_density(way, before, size) * of_course)


def _candidate_pairs(paths: Paths, ends: Integers, starts: Integers) -> tuple[Integers, Integers]:
    """Pair each track in `ends` with the few tracks in `starts` that begin soon after and near its end."""
    starts = starts[np.argsort(paths.time[paths.first[starts]], kind="stable")]
    began, origin = paths.time[paths.first[starts]], paths.position[paths.first[starts]]
    pairs = []
    for some in np.array_split(ends, 1 + len(ends) // 100):  # Batches bound the memory.
        ended, place = paths.time[paths.last[some], None], paths.position[paths.last[some], None]
        later = np.searchsorted(began, ended, "right") + np.arange(min(NEXT_STARTS, len(starts)))
        gap, way = began.take(later, mode="clip") - ended, origin.take(later, mode="clip") - place
        miss = np.minimum(np.abs(way), np.abs(way - gap * paths.velocity(some, 1, -1)[:, None]))
        # Rank the starts by the volume of space and time between the end and the start. The larger that
        # volume is, the more likely it is to contain an unrelated start by chance.
        volume = np.where(later < len(starts), gap * (miss + paths.scale[some, None]) ** 2, np.inf)
        nearest = np.argpartition(volume, min(NEAREST_STARTS, len(starts)) - 1)[:, :NEAREST_STARTS]
        later = np.take_along_axis(later, nearest, axis=1)
        pairs.append([some[np.nonzero(later < len(starts))[0]], starts[later[later < len(starts)]]])
    i, j = np.concatenate(pairs, axis=1)
    return i, j
