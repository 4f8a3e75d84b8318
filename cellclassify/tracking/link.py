"""Linking the objects of successive frames, however far they step."""

from itertools import pairwise

import numpy as np

from cellclassify.tracking.arrays import Integers, Reals
from cellclassify.tracking.filters import quantile
from cellclassify.tracking.likelihood import first_step_density, likeness_ratio, step_density
from cellclassify.tracking.matching import Candidates, choose_links
from cellclassify.tracking.objects import Objects, Tracks
from cellclassify.tracking.pairs import as_rows, nearest

RIVALS = 6  # objects of the next frame that each is compared with
SIZE_AS_DISTANCE = 4  # sizes: how far apart two objects count whose sizes differ by a factor of e
BREAK = 0.15  # the prior probability that a track ends in a frame, or begins
BATCH = 30_000  # objects linked at once, which bounds the memory
OVERLAP = 4  # frames by which batches overlap, so that each link knows its past and its future
HEADROOM = 2  # times the fastest sustained step: the reach


def link_objects(
    objects: Objects, time: Integers, area: float, max_step: float | None
) -> tuple[Tracks, float]:
    """Tracks without gaps from objects in order of frame, and the reach that was allowed.

    `time` gives each frame's count of intervals, and `area` is that of a frame. Without `max_step`, the
    reach is found from the steps that cells keep up for three frames.
    """
    bounds = np.append(np.unique(objects.frame, return_index=True)[1], len(objects))
    n_frames = len(bounds) - 1
    cuts = np.unique([0, *np.searchsorted(bounds[:-1], range(0, len(objects), BATCH)), n_frames])
    found = [np.empty((2, 0), int)]
    for start, stop in pairwise(cuts):
        around = bounds[max(start - OVERLAP, 0) : stop + OVERLAP + 1]
        batch = objects.take(slice(around[0], around[-1]))
        candidates = _candidates(batch, around - around[0], time[batch.frame], area, max_step or np.inf)
        links = around[0] + np.array([candidates.tail, candidates.head])[:, choose_links(candidates)]
        found.append(links[:, (links[0] >= bounds[start]) & (links[0] < bounds[stop])])
    tail, head = np.concatenate(found, axis=1)
    when = time[objects.frame]
    length = np.abs(objects.centre[head] - objects.centre[tail]) / (when[head] - when[tail])
    reach = max_step or _find_reach(objects, tail, head, length)
    return Tracks.unlinked(objects).chain(tail[length <= reach], head[length <= reach]), reach


def _candidates(
    objects: Objects, bounds: Integers, time: Integers, area: float, max_step: float
) -> Candidates:
    """Each object's possible successors, weighed against the hypothesis that objects lie at random."""
    size, centre = objects.size, objects.centre
    unlike = SIZE_AS_DISTANCE * quantile(size, 0.5) * np.log(size)
    place = as_rows(centre, unlike)
    density, found = np.full(len(objects), 1 / area), [np.empty((2, 0), int)]
    for first, middle, end in zip(bounds, bounds[1:], bounds[2:], strict=False):
        if time[middle] - time[first] > OVERLAP:
            continue  # a gap, which is bridged later
        rivals = nearest(place[first:middle], place[middle:end], RIVALS)[1]
        found.append(
            np.array([np.repeat(np.arange(first, middle), rivals.shape[1]), middle + rivals.ravel()])
        )
    for first, end in pairwise(bounds):
        farthest = nearest(place[first:end, :2], place[first:end, :2], RIVALS + 1)[0][:, -1]
        nearby = (min(end - first, RIVALS + 1) - 1) / (np.pi * np.maximum(farthest, size[first:end]) ** 2)
        density[first:end] = np.maximum(nearby / 2, (end - first) / area)
    tail, head = np.concatenate(found, axis=1)
    step = (centre[head] - centre[tail]) / (time[head] - time[tail])
    tail, head, step = (part[np.abs(step) <= max_step] for part in (tail, head, step))

    # Links are in order of their tail, so those that go on from a link's head form a run.
    first = np.searchsorted(tail, head)
    counts = np.searchsorted(tail, head, "right") - first
    before = np.repeat(np.arange(len(tail)), counts)
    after = np.arange(len(before)) + np.repeat(first + counts - np.cumsum(counts), counts)
    return Candidates(
        tail=tail,
        head=head,
        weight=likeness_ratio(objects, tail, head) / density[head],
        opening=BREAK * first_step_density(step, size[tail]),
        closing=np.full(len(tail), BREAK),
        before=before,
        after=after,
        passing=step_density(step[after], step[before], size[tail[after]]),
    )


def _find_reach(objects: Objects, tail: Integers, head: Integers, length: Reals) -> float:
    """Well above the longest step that a cell keeps up, and at least a cell's length."""
    into, out_of = np.zeros(len(objects)), np.zeros(len(objects))
    into[head] = out_of[tail] = length
    sustained = np.minimum(length, np.minimum(into[tail], out_of[head]))
    return max(HEADROOM * sustained.max(initial=0), quantile(objects.major, 0.5) if len(objects) else 0)
