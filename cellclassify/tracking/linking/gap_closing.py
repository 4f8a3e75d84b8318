"""Gap closing: joining tracks across the frames in which a cell was hidden.

The end of each track is compared with later starts near the place where the cell would then be. Each pair is
weighed by the motion and appearance models of `links`, against the hypothesis that the later track is a new
cell. The same belief propagation then chooses among the pairs, so a doubtful gap stays open.
"""

import numpy as np

from cellclassify.tracking.detections import Integers, Positions, Tracks, as_rows, nearest
from cellclassify.tracking.images import quantile
from cellclassify.tracking.linking.links import (
    CandidateLinks,
    appearance_ratio,
    choose_links,
    first_step_density,
    step_density,
)
from cellclassify.tracking.linking.thresholds import (
    APPEARANCE_OFFSET,
    GAP_NEIGHBOURS,
    GAP_PRIOR_ODDS,
    MAX_GAP_DEVIATION,
    MAX_GAP_FRAMES,
    MAX_GAP_PER_TRACK_FRAME,
    MAX_GAP_TRAVEL,
    POSITION_JITTER,
    SHORT_GAP_FRAMES,
)


def close_gaps(tracks: Tracks, time: Integers, area: float, search_radius: float) -> Tracks:
    """Join the ends of tracks to later starts. The arguments mean the same as in `links.link_detections`."""
    if len(tracks) < 2:
        return tracks
    detections, when = tracks.detections, time[tracks.detections.frame]
    i, j = _candidate_pairs(tracks, when)
    end, start = tracks.last[i], tracks.first[j]
    gap, way = when[start] - when[end], detections.centre[start] - detections.centre[end]
    before, after = _velocity(tracks, when, i, gap, -1) * gap, _velocity(tracks, when, j, gap, 1) * gap
    size, length = detections.size[end], np.maximum(detections.major[end], detections.major[start])
    swum = np.maximum(np.abs(before), np.abs(after))
    miss = np.min(np.abs([way - before, way - after, way - (before + after) / 2, way]), axis=0)
    possible = gap <= SHORT_GAP_FRAMES + MAX_GAP_PER_TRACK_FRAME * np.maximum(
        tracks.lengths[i], tracks.lengths[j]
    )
    possible &= (gap <= SHORT_GAP_FRAMES) | (swum < MAX_GAP_TRAVEL * length)
    possible &= (miss < MAX_GAP_DEVIATION * (length + swum)) & (np.abs(way) <= search_radius * gap)

    # The alternative is that the later track is a new cell, at the rate at which tracks begin in this video.
    births = len(tracks) / area / (np.ptp(when) + 1)
    odds = step_density(way, before, size) / (gap * np.log(MAX_GAP_FRAMES)) / births / GAP_PRIOR_ODDS
    odds *= np.minimum(step_density(after, way, size) / first_step_density(after, size), GAP_PRIOR_ODDS)
    inward = np.minimum(tracks.lengths // 2, APPEARANCE_OFFSET)
    odds *= appearance_ratio(detections, end - inward[i], start + inward[j], turning=False)
    i, j, odds = i[possible], j[possible], odds[possible]
    # Ends and starts get separate numbers, because the choices at the two ends of a track are independent.
    ones, none = np.ones(len(i)), np.empty(0, int)
    chosen = choose_links(CandidateLinks(i, j + len(tracks), odds, ones, ones, none, none, np.empty(0)))
    return tracks.chain(i[chosen], j[chosen])


def _candidate_pairs(tracks: Tracks, when: Integers) -> tuple[Integers, Integers]:
    """List the pairs of tracks in which the second starts near the extrapolated position of the first."""
    detections, whole = tracks.detections, tracks.lengths > 1
    ends, starts = (np.flatnonzero(whole & ~detections.cut[rows]) for rows in (tracks.last, tracks.first))
    end, start, size = tracks.last[ends], tracks.first[starts], quantile(detections.size, 0.5)
    found = [np.empty((2, 0), int)]
    for gap in 2 ** np.arange(int(np.log2(min(MAX_GAP_FRAMES, np.ptp(when) + 1))) + 1):
        ahead = detections.centre[end] + gap * _velocity(tracks, when, ends, np.full(len(ends), gap), -1)
        # The search is in space and time, and this many pixels count as much as one frame.
        pace = (2 + POSITION_JITTER * np.sqrt(gap)) * size / gap
        neighbours = nearest(
            as_rows(ahead, (when[end] + gap) * pace),
            as_rows(detections.centre[start], when[start] * pace),
            GAP_NEIGHBOURS,
        )[1]
        found.append(np.array([np.repeat(ends, neighbours.shape[1]), starts[neighbours.ravel()]]))
    i, j = np.concatenate(found, axis=1)
    later = when[tracks.first[j]] > when[tracks.last[i]]
    i, j = np.divmod(np.unique(i[later] * len(tracks) + j[later]), len(tracks))
    return i, j


def _velocity(tracks: Tracks, when: Integers, which: Integers, frames: Integers, inward: int) -> Positions:
    """Return these tracks' mean velocity over their first (`inward` = 1) or last (-1) `frames` frames."""
    outer = (tracks.first if inward > 0 else tracks.last)[which]
    inner = outer + inward * np.minimum(np.maximum(frames, SHORT_GAP_FRAMES), tracks.lengths[which] - 1)
    return (tracks.detections.centre[inner] - tracks.detections.centre[outer]) / (when[inner] - when[outer])
