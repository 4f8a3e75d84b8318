"""Choosing the links between the detections of consecutive frames.

A link is chosen in four steps:

1. Each detection takes as candidates those of the next frame that are nearest in position and size
   (`_candidate_links`).
2. Each candidate is weighed by a likelihood ratio against the hypothesis that the two are unrelated. It
   multiplies the probability of the step given the step before (`step_density`) by the similarity in size,
   contrast and shape (`appearance_ratio`), and divides by the local density of detections.
3. Candidates compete, since a detection has at most one predecessor and one successor. Loopy belief
   propagation turns their weights into probabilities (`choose_links`).
4. A link is made if it is probable enough, if swapping partners with another link is clearly less likely, and
   if its step is within the search radius. A doubtful link is not made, because a swap of identities does
   more harm than a broken track.

The belief propagation is that of Williams and Lau (IEEE Trans. Aerosp. Electron. Syst., 2014), extended so
that a link's weight may depend on the link before it. Every scale is a fraction of the cell's own size or
step, so one model serves all organisms and frame rates. The values are in `thresholds`.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cellclassify.tracking.detections import (
    Detections,
    Flags,
    Integers,
    Positions,
    Reals,
    Tracks,
    as_rows,
    nearest,
)
from cellclassify.tracking.images import quantile
from cellclassify.tracking.linking.thresholds import (
    BELIEF_ROUNDS,
    CONTRAST_CHANGE,
    LINK_NEIGHBOURS,
    LINK_WINDOW,
    MIN_LINK_PROBABILITY,
    MIN_ODDS_AGAINST_SWAP,
    PERSISTENT_SCATTER,
    PERSISTENT_SHARE,
    POSITION_JITTER,
    RANDOM_SCATTER,
    SEARCH_RADIUS_FACTOR,
    SHAPE_CHANGE,
    SIZE_AS_DISTANCE,
    SIZE_CHANGE,
    STEP_OCTAVES,
    TRACK_END_PRIOR,
)

# This many detections are linked at once, which bounds the memory.
BATCH_DETECTIONS = 30_000


def link_detections(
    detections: Detections, time: Integers, area: float, max_step: float | None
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

    Returns
    -------
    tracks : Tracks
        The tracks. A detection without links is a track of one frame.
    search_radius : float
        The longest step that was allowed.
    """
    bounds = np.append(np.unique(detections.frame, return_index=True)[1], len(detections))
    n_frames = len(bounds) - 1
    cuts = np.unique(
        [0, *np.searchsorted(bounds[:-1], range(0, len(detections), BATCH_DETECTIONS)), n_frames]
    )
    found = [np.empty((2, 0), int)]
    # Each batch is linked with some frames on either side, and keeps the links that start within it.
    for start, stop in pairwise(cuts):
        around = bounds[max(start - LINK_WINDOW, 0) : stop + LINK_WINDOW + 1]
        batch = detections.take(slice(around[0], around[-1]))
        candidates = _candidate_links(batch, around - around[0], time[batch.frame], area, max_step or np.inf)
        links = around[0] + np.array([candidates.source, candidates.target])[:, choose_links(candidates)]
        found.append(links[:, (links[0] >= bounds[start]) & (links[0] < bounds[stop])])
    source, target = np.concatenate(found, axis=1)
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
    size_coordinate = SIZE_AS_DISTANCE * quantile(size, 0.5) * np.log(size)
    place = as_rows(centre, size_coordinate)
    density, found = np.full(len(detections), 1 / area), [np.empty((2, 0), int)]
    for first, middle, end in zip(bounds, bounds[1:], bounds[2:], strict=False):
        if time[middle] - time[first] > LINK_WINDOW:
            continue  # Such a long gap is left to gap closing.
        neighbours = nearest(place[first:middle], place[middle:end], LINK_NEIGHBOURS, len(bounds))[1]
        found.append(
            np.array([np.repeat(np.arange(first, middle), neighbours.shape[1]), middle + neighbours.ravel()])
        )
    # In a crowd, a detection is more likely to lie at the predicted position by chance.
    for first, end in pairwise(bounds):
        farthest = nearest(place[first:end, :2], place[first:end, :2], LINK_NEIGHBOURS + 1, len(bounds))[0][
            :, -1
        ]
        nearby = (min(end - first, LINK_NEIGHBOURS + 1) - 1) / (
            np.pi * np.maximum(farthest, size[first:end]) ** 2
        )
        density[first:end] = np.maximum(nearby / 2, (end - first) / area)
    source, target = np.concatenate(found, axis=1)
    step = (centre[target] - centre[source]) / (time[target] - time[source])
    source, target, step = (
        part[np.abs(step) <= max_step] for part in (source, target, step.astype(np.complex64))
    )

    # List every pair of links in which one continues the other. The links are sorted by source, so those that
    # start at a given link's target are adjacent.
    first = np.searchsorted(source, target)
    counts = np.searchsorted(source, target, "right") - first
    before = np.repeat(np.arange(len(source)), counts)
    after = np.arange(len(before)) + np.repeat(first + counts - np.cumsum(counts), counts)
    return CandidateLinks(
        source=source,
        target=target,
        weight=appearance_ratio(detections, source, target) / density[target],
        start_weight=TRACK_END_PRIOR * first_step_density(step, size[source]),
        end_weight=np.full(len(source), TRACK_END_PRIOR),
        before=before,
        after=after,
        continuation=step_density(step[after], step[before], size[source[after]]),
    )


def _estimate_search_radius(
    detections: Detections, source: Integers, target: Integers, length: Reals
) -> float:
    """Return a radius well above the longest step that a cell sustains, and at least a cell's length.

    A step is sustained if the steps before and after it are as long, which a false link rarely achieves.
    """
    into, out_of = np.zeros(len(detections)), np.zeros(len(detections))
    into[target] = out_of[source] = length
    sustained = np.minimum(length, np.minimum(into[source], out_of[target]))
    return max(
        SEARCH_RADIUS_FACTOR * sustained.max(initial=0),
        quantile(detections.major, 0.5) if len(detections) else 0,
    )


def _student(miss: Positions, variance: Reals) -> Reals:
    """Return the density of Student's t in the plane with 4 degrees of freedom, which tolerates outliers."""
    tail = 1 + (miss.real**2 + miss.imag**2) / (4 * variance)
    return 1 / (2 * np.pi * variance * tail * tail * tail)


def step_density(step: Positions, last_step: Positions, size: Reals) -> Reals:
    """Return the probability per square pixel of a step, given the step before.

    The model is a mixture: the cell either keeps its course, or takes a step of similar length in any
    direction.
    """
    rest, last = (POSITION_JITTER * size) ** 2, last_step.real**2 + last_step.imag**2
    on_course = _student(step - last_step, rest + PERSISTENT_SCATTER**2 * last)
    off_course = _student(step, rest + RANDOM_SCATTER**2 * last)
    return PERSISTENT_SHARE * on_course + (1 - PERSISTENT_SHARE) * off_course


def first_step_density(step: Positions, size: Reals) -> Reals:
    """Return the probability per square pixel of a track's first step.

    Every direction is equally likely, and so is every order of magnitude of its length.
    """
    return 1 / (2 * np.pi * STEP_OCTAVES * np.log(2) * (np.abs(step) ** 2 + (POSITION_JITTER * size) ** 2))


def similarity(detections: Detections, one: Integers, other: Integers, turning: bool = True) -> Reals:
    """Score pairs of detections from 1, for the same size, contrast and shape, down to 0.

    With `turning`, the directions of their major axes are compared too.
    """
    a, b = detections.take(one), detections.take(other)
    shape_a, shape_b = (np.log(c.major / c.minor) * np.exp(2j * turning * c.angle) / 2 for c in (a, b))
    mismatch = (np.log(a.size / b.size) / SIZE_CHANGE) ** 2 + (np.abs(shape_a - shape_b) / SHAPE_CHANGE) ** 2
    mismatch += (np.log(np.abs(a.contrast / b.contrast)) / CONTRAST_CHANGE) ** 2
    return np.where(a.contrast * b.contrast > 0, (1 + mismatch / 4) ** -2.5, 1e-6)


def appearance_ratio(detections: Detections, one: Integers, other: Integers, turning: bool = True) -> Reals:
    """Return how much more similar these pairs are than pairs of detections drawn at random."""
    some, others = np.random.default_rng(0).integers(len(detections), size=(2, 1000))
    return similarity(detections, one, other, turning) / similarity(detections, some, others, turning).mean()


@dataclass(frozen=True)
class CandidateLinks:
    """Possible links. Each weight is relative to leaving the detections unlinked.

    The weight of a whole track is the product of its links' `weight`, the `start_weight` of its first link,
    the `continuation` of each pair of successive links, and the `end_weight` of its last link.

    Attributes
    ----------
    source, target
        The earlier and the later detection of each link.
    weight
        The factor that each link contributes wherever it lies in a track.
    start_weight, end_weight
        The factor for each link being the first of its track, and for being the last.
    before, after
        The pairs of links in which the target of the first is the source of the second.
    continuation
        The factor for each such pair, which says how well the second step continues the first.
    """

    source: Integers
    target: Integers
    weight: Reals
    start_weight: Reals
    end_weight: Reals
    before: Integers
    after: Integers
    continuation: Reals


def choose_links(links: CandidateLinks) -> Flags:
    """Mark the links to make, by loopy belief propagation. No two of them share a source or a target."""
    source, target, n_links = links.source, links.target, len(links.source)
    n_objects = max(source.max(initial=0), target.max(initial=0)) + 1
    # These are the messages: each link's odds, as passed to its target and to its source.
    arriving = leaving = np.ones(n_links)
    for _ in range(BELIEF_ROUNDS):
        # `past` sums over the ways in which a track can reach a link, and `future` over the ways to go on.
        past = links.start_weight + np.bincount(
            links.after, links.continuation * arriving[links.before], n_links
        )
        future = links.end_weight + np.bincount(
            links.before, links.continuation * leaving[links.after], n_links
        )
        # `total` sums the weights of all explanations of a detection. Belonging to no track has the weight 1.
        total = 1 + np.bincount(target, links.end_weight * arriving, n_objects)
        total += np.bincount(source, past * leaving, n_objects)
        # Each link is weighed against the explanations of its two detections that do without it.
        forward = past / np.maximum(total[source] - past * leaving, 1)
        backward = future / np.maximum(total[target] - future * arriving, 1)
        arriving, leaving = forward * links.weight, backward * links.weight
    odds = arriving * backward
    chosen = odds > MIN_LINK_PROBABILITY / (1 - MIN_LINK_PROBABILITY)
    chosen[chosen.copy()] = _is_best(source[chosen], odds[chosen]) & _is_best(target[chosen], odds[chosen])
    return chosen & ~_is_ambiguous(source, target, chosen, past * future * links.weight)


def _is_best(group: Integers, values: Reals) -> Flags:
    """Mark the greatest value in each group. In a tie, the first is marked."""
    order = np.lexsort((-values, group))
    best = np.zeros(len(group), bool)
    best[order[np.diff(group[order], prepend=-1) > 0]] = True
    return best


def _is_ambiguous(source: Integers, target: Integers, chosen: Flags, evidence: Reals) -> Flags:
    """Mark the chosen links that would be nearly as likely if two of them swapped their targets.

    This needs a test of its own, because belief propagation is overconfident in exactly that case.
    """
    n_objects = max(source.max(initial=0), target.max(initial=0)) + 1
    from_source, to_target = np.full(n_objects, -1), np.full(n_objects, -1)
    from_source[source[chosen]] = to_target[target[chosen]] = np.flatnonzero(chosen)
    rival = np.flatnonzero(~chosen & (from_source[source] >= 0) & (to_target[target] >= 0))
    one, other = from_source[source[rival]], to_target[target[rival]]
    # A swap consists of two unchosen links, which both conflict with the same two chosen links.
    pair = np.unique(np.minimum(one, other) * len(source) + np.maximum(one, other), return_inverse=True)[1]
    gain = np.bincount(pair, np.log(evidence[rival] / evidence[one]))
    doubtful = np.zeros(len(source), bool)
    doubtful[one[((np.bincount(pair) == 2) & (gain > -np.log(MIN_ODDS_AGAINST_SWAP)))[pair]]] = True
    return doubtful
