"""From what the scan saw to whole tracks."""

from dataclasses import dataclass, replace

import numpy as np

from cellclassify.tracking.arrays import Flags, Integers
from cellclassify.tracking.choose import Choice
from cellclassify.tracking.contact import find_merged
from cellclassify.tracking.gaps import close_gaps
from cellclassify.tracking.jumps import Jumps, find_jumps, with_landmarks
from cellclassify.tracking.link import link_objects
from cellclassify.tracking.objects import Objects, Tracks
from cellclassify.tracking.pace import Timeline
from cellclassify.tracking.scan import Scan

BRIDGING_ROUNDS = 2  # joined tracks know their course better, and may then bridge longer gaps


@dataclass(frozen=True)
class Assembly:
    """Tracks without the repeated frames, and as if the stage had never jumped."""

    tracks: Tracks
    merged: int  # rows that were dropped for being several cells in one
    reach: float  # px: the longest step that was allowed
    found_in: Integers  # the frames in which the finder had to stand in for the follower
    jumps: Jumps


def assemble_tracks(scan: Scan, choice: Choice, timeline: Timeline, max_step: float | None) -> Assembly:
    """Link the objects that were found, drop those that are several cells, and join all pieces."""
    followed = scan.followed.keep_rows(~timeline.is_repeat[scan.followed.objects.frame])
    found = Tracks.unlinked(scan.found.take(~timeline.is_repeat[scan.found.frame]))
    assembly = _assemble(followed, found.objects, choice, timeline.time, max_step)
    jumps = find_jumps(assembly.tracks, timeline.time)
    if choice.samples and choice.looks:
        jumps = with_landmarks(jumps, choice.samples.stage, assembly.tracks.objects)
    if jumps.shifts:
        assembly = _assemble(jumps.undo(followed), jumps.undo(found).objects, choice, timeline.time, max_step)
    return replace(assembly, jumps=jumps)


def _assemble(
    followed: Tracks, found: Objects, choice: Choice, time: Integers, max_step: float | None
) -> Assembly:
    """One attempt, on positions that are taken to have no jumps."""
    area = float(np.prod(choice.clip.shape))
    linked, reach = link_objects(found, time, area, max_step)
    reach = max_step or max(reach, float(followed.objects.major.max(initial=0)))
    tracks = Tracks.join([followed, linked])
    merged = np.zeros(len(tracks.objects), bool)
    if len(found) and choice.looks:  # a segmenter's objects are taken as they are
        # One cell may look pinched for a while, but hardly for most of its track.
        merged = find_merged(tracks, time) | np.repeat(
            tracks.mean(tracks.objects.clump) > 0.5, tracks.lengths
        )
    tracks = _cut_out(tracks, merged)
    for _ in range(BRIDGING_ROUNDS):
        tracks = close_gaps(tracks, time, area, reach)
    return Assembly(tracks, int(merged.sum()), reach, np.unique(found.frame), Jumps({}, len(time)))


def _cut_out(tracks: Tracks, unwanted: Flags) -> Tracks:
    """Without these rows. What comes after them is a new track, for it may be another cell."""
    if not unwanted.any():
        return tracks
    begins = np.roll(unwanted, 1)
    begins[tracks.first] = True
    lengths = np.bincount(np.cumsum(begins)[~unwanted])
    return Tracks(tracks.objects.take(~unwanted), lengths[lengths > 0])
