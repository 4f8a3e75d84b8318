"""Assembling whole tracks from the result of the scan.

The detections are linked from frame to frame, and pooled with the tracks from template registration.
Detections that hold several cells are cut out, and gaps are closed. If the resulting tracks show that the
stage jumped, the jumps are subtracted from all positions and the tracks are assembled again.
"""

from dataclasses import dataclass, replace

import numpy as np

from cellclassify.tracking.detections import Detections, Flags, Integers, Tracks
from cellclassify.tracking.drift import StageJumps, find_jumps
from cellclassify.tracking.linking.contact import find_merged
from cellclassify.tracking.linking.gap_closing import close_gaps
from cellclassify.tracking.linking.links import link_detections
from cellclassify.tracking.linking.thresholds import GAP_CLOSING_ROUNDS
from cellclassify.tracking.parameters import TrackingParameters
from cellclassify.tracking.scan import Scan
from cellclassify.tracking.timeline import Timeline


@dataclass(frozen=True)
class Assembly:
    """The tracks without the repeated frames, and with the jumps of the stage subtracted."""

    tracks: Tracks
    merged: int  # This many detections were dropped because they held several cells.
    search_radius: float  # This is the longest step that was allowed, in pixels.
    found_in: Integers  # These frames have detections that did not come from registration.
    jumps: StageJumps


def assemble_tracks(
    scan: Scan, parameters: TrackingParameters, timeline: Timeline, max_step: float | None
) -> Assembly:
    """Link the detections, drop the merged ones, close the gaps, and correct for stage jumps."""
    registered = scan.registered.keep_rows(~timeline.is_repeat[scan.registered.detections.frame])
    found = Tracks.unlinked(scan.found.take(~timeline.is_repeat[scan.found.frame]))
    assembly = _assemble(registered, found.detections, parameters, timeline.time, max_step)
    jumps = find_jumps(assembly.tracks, timeline.time)
    if jumps.shifts:
        assembly = _assemble(
            jumps.undo(registered), jumps.undo(found).detections, parameters, timeline.time, max_step
        )
    return replace(assembly, jumps=jumps)


def _assemble(
    registered: Tracks,
    found: Detections,
    parameters: TrackingParameters,
    time: Integers,
    max_step: float | None,
) -> Assembly:
    """Assemble the tracks once, on the assumption that these positions contain no jumps."""
    area = float(np.prod(parameters.clip.shape))
    linked, search_radius = link_detections(found, time, area, max_step)
    search_radius = max_step or max(search_radius, float(registered.detections.major.max(initial=0)))
    tracks = Tracks.join([registered, linked])
    merged = np.zeros(len(tracks.detections), bool)
    if len(found) and parameters.detectors:  # The objects of label images are accepted as they are.
        # A single cell may look like a clump for a while, but hardly for most of its track.
        merged = find_merged(tracks, time) | np.repeat(
            tracks.mean(tracks.detections.clump) > 0.5, tracks.lengths
        )
    tracks = _split_at(tracks, merged)
    for _ in range(GAP_CLOSING_ROUNDS):
        tracks = close_gaps(tracks, time, area, search_radius)
    return Assembly(
        tracks, int(merged.sum()), search_radius, np.unique(found.frame), StageJumps({}, len(time))
    )


def _split_at(tracks: Tracks, unwanted: Flags) -> Tracks:
    """Remove these rows. The rows after them start a new track, because they may show another cell."""
    if not unwanted.any():
        return tracks
    begins = np.roll(unwanted, 1)
    begins[tracks.first] = True
    lengths = np.bincount(np.cumsum(begins)[~unwanted])
    return Tracks(tracks.detections.take(~unwanted), lengths[lengths > 0])
