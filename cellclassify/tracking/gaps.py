"""Joining tracks across frames in which a cell was hidden, where size, look and course leave no doubt."""

import numpy as np

from cellclassify.tracking.arrays import Integers, Positions
from cellclassify.tracking.filters import quantile
from cellclassify.tracking.likelihood import JITTER, first_step_density, likeness_ratio, step_density
from cellclassify.tracking.matching import Candidates, choose_links
from cellclassify.tracking.objects import Tracks
from cellclassify.tracking.pairs import as_rows, nearest

RIVALS = 4  # starts that each end is compared with, for each octave of the gap's length
LONGEST_GAP = 1024  # frames
BLIND = 2  # times the frames in which a cell was seen: the longest gap
FARTHEST = 4  # cell lengths that a cell may be expected to swim unseen, or else
FEW_FRAMES = 3  # so many frames
STRAY = 0.5  # of its length, plus as much of the way it swam: the most by which a cell may miss its course
SETTLED = 3  # frames from an end: there a cell still looks like itself
SCEPTICISM = 3  # odds that a bridge must overcome beyond chance


def close_gaps(tracks: Tracks, time: Integers, area: float, reach: float) -> Tracks:
    """Join the ends of tracks to later starts. `time` counts each frame's intervals."""
    if len(tracks) < 2:
        return tracks
    objects, when = tracks.objects, time[tracks.objects.frame]
    i, j = _nearby(tracks, when)
    end, start = tracks.last[i], tracks.first[j]
    gap, way = when[start] - when[end], objects.centre[start] - objects.centre[end]
    before, after = _velocity(tracks, when, i, gap, -1) * gap, _velocity(tracks, when, j, gap, 1) * gap
    size, length = objects.size[end], np.maximum(objects.major[end], objects.major[start])
    swum = np.maximum(np.abs(before), np.abs(after))
    miss = np.min(np.abs([way - before, way - after, way - (before + after) / 2, way]), axis=0)
    possible = gap <= FEW_FRAMES + BLIND * np.maximum(tracks.lengths[i], tracks.lengths[j])
    possible &= (gap <= FEW_FRAMES) | (swum < FARTHEST * length)
    possible &= (miss < STRAY * (length + swum)) & (np.abs(way) <= reach * gap)

    # Against the hypothesis that the later track began by chance, as often as tracks do in this video.
    births = len(tracks) / area / (np.ptp(when) + 1)
    odds = step_density(way, before, size) / (gap * np.log(LONGEST_GAP)) / births / SCEPTICISM
    odds *= np.minimum(step_density(after, way, size) / first_step_density(after, size), SCEPTICISM)
    inward = np.minimum(tracks.lengths // 2, SETTLED)
    odds *= likeness_ratio(objects, end - inward[i], start + inward[j], turning=False)
    i, j, odds = i[possible], j[possible], odds[possible]
    # Ends and starts are numbered apart, as nothing ties a track's two ends together here.
    ones, none = np.ones(len(i)), np.empty(0, int)
    chosen = choose_links(Candidates(i, j + len(tracks), odds, ones, ones, none, none, np.empty(0)))
    return tracks.chain(i[chosen], j[chosen])


def _nearby(tracks: Tracks, when: Integers) -> tuple[Integers, Integers]:
    """Pairs of tracks of which the second starts near where the first would then be."""
    objects, whole = tracks.objects, tracks.lengths > 1
    ends, starts = (np.flatnonzero(whole & ~objects.cut[rows]) for rows in (tracks.last, tracks.first))
    end, start, size = tracks.last[ends], tracks.first[starts], quantile(objects.size, 0.5)
    found = [np.empty((2, 0), int)]
    for gap in 2 ** np.arange(int(np.log2(min(LONGEST_GAP, np.ptp(when) + 1))) + 1):
        ahead = objects.centre[end] + gap * _velocity(tracks, when, ends, np.full(len(ends), gap), -1)
        pace = (2 + JITTER * np.sqrt(gap)) * size / gap  # pixels that count as much as one frame
        rivals = nearest(
            as_rows(ahead, (when[end] + gap) * pace),
            as_rows(objects.centre[start], when[start] * pace),
            RIVALS,
        )[1]
        found.append(np.array([np.repeat(ends, rivals.shape[1]), starts[rivals.ravel()]]))
    i, j = np.concatenate(found, axis=1)
    later = when[tracks.first[j]] > when[tracks.last[i]]
    i, j = np.divmod(np.unique(i[later] * len(tracks) + j[later]), len(tracks))
    return i, j


def _velocity(tracks: Tracks, when: Integers, which: Integers, frames: Integers, inward: int) -> Positions:
    """The mean velocity of these tracks over their first (`inward` 1) or last (-1) so many frames."""
    outer = (tracks.first if inward > 0 else tracks.last)[which]
    inner = outer + inward * np.minimum(np.maximum(frames, FEW_FRAMES), tracks.lengths[which] - 1)
    return (tracks.objects.centre[inner] - tracks.objects.centre[outer]) / (when[inner] - when[outer])
