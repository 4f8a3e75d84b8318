"""Linking the detections of consecutive frames.

1. Each detection gets a candidate link to each of the few detections in the next frame that are nearest to it
   in position and size.
2. Each candidate is weighed by a likelihood ratio against the hypothesis that its two detections are
   unrelated. The ratio multiplies the probability of the step given the step before
   (`continuity.step_density`) by the similarity in size, contrast and shape (`appearance_ratio`), and divides
   by the density of detections.
3. `matching` weighs the candidates against each other, which gives each a probability.
4. A link is made if its probability exceeds SURE_ENOUGH_TO_JOIN, and its step is within the search radius.

Every scale is a fraction of the cell's own size or step, so one model serves all organisms and frame rates.
"""

from itertools import pairwise

import numpy as np

from cellclassify.continuity import SURE_ENOUGH_TO_JOIN, first_step_density, step_density
from cellclassify.matching import CandidateLinks, link_probabilities
from cellclassify.tracking.detections import (
    Detections,
    Integers,
    Reals,
    Tracks,
    as_rows,
    nearest,
    spans,
)
from cellclassify.tracking.images import quantile
from cellclassify.tracking.threads import Threads

# A cell's size typically changes by this fraction from one frame to the next. Its contrast and its shape
# change by twice as much.
SIZE_CHANGE = 0.1
# Each detection is compared with this many nearest detections of the next frame. In that search, sizes that
# differ by a factor of e count as a distance of this many cell sizes.
LINK_NEIGHBOURS = 6
SIZE_AS_DISTANCE = 4
# This is the prior probability that a track ends in a given frame, and also that it begins.
TRACK_END_PRIOR = 0.15
# Where the camera dropped frames, consecutive frames are several intervals apart, and a link spans at most
# this many. Batches overlap by as many frames, so that every link is weighed with the steps around it.
LINK_WINDOW = 4
# This many detections are linked at once, which bounds the memory.
BATCH_DETECTIONS = 20_000


def link_detections(
    detections: Detections,
    time: Integers,
    area: float,
    max_step: float | None,
    threads: Threads | None = None,
) -> tuple[Tracks, float]:
    """Link detections into tracks, without closing gaps.

    Parameters
    ----------
    detections : Detections
        The detections, in order of frame.
    time : array of int
        The time of each frame, in frame intervals.
    area : float
        The area of a frame, in square pixels.
    max_step : float or None
        The search radius in pixels per frame. If it is None, it is estimated from the links.
    threads : Threads, optional
        The threads that share the work.

    Returns
    -------
    tracks : Tracks
        The tracks. A detection without links is a track of one frame.
    search_radius : float
        The longest step that was allowed.
    """
    bounds = np.append(np.unique(detections.frame, return_index=True)[1], len(detections))
    n_frames = len(bounds) - 1
    batch_starts = np.searchsorted(bounds[:-1], range(0, len(detections), BATCH_DETECTIONS))
    cuts = np.unique([0, *batch_starts, n_frames])

    def link_batch(frames: tuple[int, int]) -> Integers:
        """Link these frames together with some on either side, and keep the links that start within them."""
        start, stop = frames
        around = bounds[max(start - LINK_WINDOW, 0) : stop + LINK_WINDOW + 1]
        batch = detections.take(slice(around[0], around[-1]))
        candidates = _candidate_links(batch, around - around[0], time[batch.frame], area, max_step or np.inf)
        is_sure = link_probabilities(candidates) > SURE_ENOUGH_TO_JOIN
        links: Integers = around[0] + np.array([candidates.source, candidates.target])[:, is_sure]
        return links[:, (links[0] >= bounds[start]) & (links[0] < bounds[stop])]

    found = (threads or Threads()).map(link_batch, list(pairwise(cuts)))
    source, target = np.concatenate([np.empty((2, 0), int), *found], axis=1)
    when = time[detections.frame]
    length = np.abs(detections.centre[target] - detections.centre[source]) / (when[target] - when[source])
    search_radius = max_step or _estimate_search_radius(detections, source, target, length)
    within = length <= search_radius
    return Tracks.unlinked(detections).chain(source[within], target[within]), search_radius


def _candidate_links(
    detections: Detections, bounds: Integers, time: Integers, area: float, max_step: float
) -> CandidateLinks:
    """List and weigh each detection's possible successors. `bounds` holds the rows at which frames begin."""
    size, centre = detections.size, detections.centre
    # Size is a third coordinate, so that nearby specks do not crowd a cell's true successor out of the list.
    place = as_rows(centre, SIZE_AS_DISTANCE * quantile(size, 0.5) * np.log(size))
    found = [np.empty((2, 0), int)]
    for first, middle, end in zip(bounds, bounds[1:], bounds[2:], strict=False):
        if time[middle] - time[first] > LINK_WINDOW:
            continue  # Such a long gap is left to gap closing.
        neighbours = nearest(place[first:middle], place[middle:end], LINK_NEIGHBOURS, len(bounds))[1]
        sources = np.repeat(np.arange(first, middle), neighbours.shape[1])
        found.append(np.array([sources, middle + neighbours.ravel()]))
    source, target = np.concatenate(found, axis=1)
    step = (centre[target] - centre[source]) / (time[target] - time[source])
    in_reach = np.abs(step) <= max_step
    source, target, step = source[in_reach], target[in_reach], step[in_reach].astype(np.complex64)

    # List every pair of links in which one continues the other. The links are sorted by source, so those that
    # start at a given link's target are adjacent.
    before, after = spans(np.searchsorted(source, target), np.searchsorted(source, target, "right"))
    density = np.repeat(np.diff(bounds), np.diff(bounds)) / area
    return CandidateLinks(
        source=source,
        target=target,
        weight=appearance_ratio(detections, source, target) / density[target],
        start_weight=TRACK_END_PRIOR * first_step_density(step, size[source]),
        end_weight=TRACK_END_PRIOR,
        before=before,
        after=after,
        continuation=step_density(step[after], step[before], size[source[after]]),
    )


def _estimate_search_radius(
    detections: Detections, source: Integers, target: Integers, length: Reals
) -> float:
    """Return twice the longest step that a cell sustains, and at least a cell's length.

    A step is sustained if the steps before and after it are as long, which a false link rarely achieves.
    """
    into, out_of = np.zeros(len(detections)), np.zeros(len(detections))
    into[target] = out_of[source] = length
    sustained = np.minimum(length, np.minimum(into[source], out_of[target]))
    return max(2 * sustained.max(initial=0), quantile(detections.major, 0.5) if len(detections) else 0)


def similarity(a: Detections, b: Detections, turning: bool = True, noisy: bool = True) -> Reals:
    """Score the two detections of each row from 1, for the same size, contrast and shape, down to 0.

    With `turning`, the directions of their axes are compared too. With `noisy`, the differences that image
    noise explains are forgiven. It changes a size by about four times the localization error.
    """
    shape_a, shape_b = (np.log(c.major / c.minor) * np.exp(2j * turning * c.angle) / 2 for c in (a, b))
    changes = np.log(a.size / b.size), np.abs(shape_a - shape_b) / 2, np.log(abs(a.contrast / b.contrast)) / 2
    variance = SIZE_CHANGE**2 + noisy * 2 * (4 * np.minimum(a.precision / a.size, b.precision / b.size)) ** 2
    mismatch = np.square(changes).sum(axis=0) / variance
    return np.where(a.contrast * b.contrast > 0, (1 + mismatch / 4) ** -2.5, 1e-6)


def appearance_ratio(detections: Detections, one: Integers, other: Integers, turning: bool = True) -> Reals:
    """Return how much more similar these pairs are than pairs of detections drawn at random."""
    at_random = np.random.default_rng(0).integers(len(detections), size=(2, 1000))
    own, usual = (
        similarity(detections.take(i), detections.take(j), turning) for i, j in ((one, other), at_random)
    )
    return own / usual.mean()
