"""Assembling whole tracks from everything that was found in the pass over the video.

The detections are linked from frame to frame, and pooled with the tracks from template registration.
Detections that hold several cells are cut out. Gap closing then joins the tracks across the frames in which a
cell was hidden, by the model of `cellclassify.continuity`. If the resulting tracks show that the stage
jumped, the jumps are subtracted from all positions and the tracks are assembled again.
"""

from dataclasses import dataclass

import numpy as np

from cellclassify.continuity import SURE_ENOUGH_TO_JOIN, Paths, find_joins
from cellclassify.tracking.detections import Integers, Reals, Tracks
from cellclassify.tracking.drift import StageJumps, find_jumps
from cellclassify.tracking.linking.contact import find_merged
from cellclassify.tracking.linking.links import appearance_ratio, link_detections
from cellclassify.tracking.parameters import TrackingParameters
from cellclassify.tracking.scan import Scan
from cellclassify.tracking.threads import Threads


@dataclass(frozen=True)
class Assembly:
    """The tracks without the repeated frames, and with the jumps of the stage subtracted."""

    tracks: Tracks
    merged: Integers  # This gives the frame of each detection that was dropped because it held several cells.
    search_radius: float  # This is the longest step that was allowed, in pixels.
    found_in: Integers  # These frames have detections that did not come from registration.
    jumps: StageJumps


def assemble_tracks(
    scan: Scan, parameters: TrackingParameters, max_step: float | None, threads: Threads
) -> Assembly:
    """Link the detections, drop the merged ones, close the gaps, and correct for stage jumps."""
    time, is_repeat = scan.timeline.time, scan.timeline.is_repeat
    area = float(np.prod(parameters.clip.shape))
    registered = scan.registered.keep_rows(~is_repeat[scan.registered.detections.frame])
    found = Tracks.unlinked(scan.found.take(~is_repeat[scan.found.frame]))

    def assemble(jumps: StageJumps) -> Assembly:
        linked, radius = link_detections(jumps.undo(found).detections, time, area, max_step, threads)
        radius = max_step or max(radius, float(registered.detections.major.max(initial=0)))
        tracks = Tracks.join([jumps.undo(registered), linked])
        merged = np.zeros(len(tracks.detections), bool)
        if len(found) and parameters.detectors:  # The objects of label images are accepted as they are.
            merged = find_merged(tracks, time, min(one.size for one in parameters.detectors))
        closed = _close_gaps(tracks.split_at(merged), time, radius, parameters.clip.shape)
        found_in = np.unique(found.detections.frame)
        return Assembly(closed, tracks.detections.frame[merged], radius, found_in, jumps)

    assembly = assemble(StageJumps({}, len(time)))
    jumps = find_jumps(assembly.tracks, time, area)
    return assemble(jumps) if jumps.shifts else assembly


def _close_gaps(tracks: Tracks, time: Integers, search_radius: float, shape: tuple[int, int]) -> Tracks:
    """Join the tracks that surely belong to one cell, judged by their motion and their appearance."""
    found, first, last = tracks.detections, tracks.first, tracks.last
    # Appearance is compared a few frames away from the gap, because whatever hid the cell also distorts its
    # outline just before and after.
    inward = np.minimum(tracks.lengths // 2, 3)
    paths = Paths(time[found.frame], found.centre, tracks.lengths, found.take(last - inward).size)

    def likeness(i: Integers, j: Integers) -> Reals:
        reach = search_radius * (paths.time[first[j]] - paths.time[last[i]])
        is_in_reach = np.abs(found.centre[first[j]] - found.centre[last[i]]) <= reach
        return is_in_reach * appearance_ratio(found, last[i] - inward[i], first[j] + inward[j], turning=False)

    leaves, enters = tracks.at_border(-1, shape), tracks.at_border(1, shape)
    joins = find_joins(paths, SURE_ENOUGH_TO_JOIN, leaves, enters, likeness)
    return tracks.chain(joins.earlier, joins.later)
