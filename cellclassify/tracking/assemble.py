"""From blobs to tracks of single, whole, moving cells, counting what is left out on the way."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from cellclassify.tracking.clip import Array
from cellclassify.tracking.contact import find_merged
from cellclassify.tracking.detect import DEBRIS, Detector
from cellclassify.tracking.filters import quantile
from cellclassify.tracking.link import bridge_gaps, link_frames
from cellclassify.tracking.orient import continuous_axis
from cellclassify.tracking.outline import Blobs
from cellclassify.tracking.stillness import STILL_PX

GAP_SECONDS = 0.02  # gaps this long are bridged, within these numbers of frames:
GAP_FRAMES = (5, 50)
SHORTEST_TRACK = 3  # frames
SURELY_STILL = 50  # frames: in fewer, a cell may seem to rest


@dataclass(frozen=True)
class Tracks:
    """Blobs in order of track and frame. `left_out` counts the other blobs, by reason."""

    blobs: Blobs
    lengths: Array
    left_out: dict[str, int]

    def rows(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise([0, *np.cumsum(self.lengths).tolist()])]

    def without(self, unwanted: Array | list[bool], reason: str) -> "Tracks":
        keep = ~np.asarray(unwanted, bool)
        left_out = self.left_out | {reason: int(self.lengths[~keep].sum())}
        return Tracks(self.blobs.take(np.repeat(keep, self.lengths)), self.lengths[keep], left_out)


def assemble_tracks(blobs: Blobs, detector: Detector, ticks: Array, fps: float, n_frames: int) -> Tracks:
    links = link_frames(blobs, ticks, detector.size)
    in_contact = (detector.is_clump(blobs) | find_merged(links, detector.size)) & ~blobs.cut
    good = ~blobs.cut & ~in_contact
    links.isolate(np.flatnonzero(~good))
    bridge_gaps(links, good, int(np.clip(round(GAP_SECONDS * fps), *GAP_FRAMES)), detector.size)

    first = links.first()[good]
    lengths = np.bincount(first)
    tracks = Tracks(
        blobs.take(np.flatnonzero(good)[np.argsort(first, kind="stable")]),
        lengths[lengths > 0],
        {"at_border": int(blobs.cut.sum()), "in_contact": int(in_contact.sum())},
    )
    tracks = tracks.without(tracks.lengths < min(SHORTEST_TRACK, n_frames), "fleeting")
    size = tracks.blobs.size / detector.size
    tracks = tracks.without([quantile(size[rows], 0.5) < DEBRIS for rows in tracks.rows()], "small")
    # A turn by half a circle changes no axis, so all tracks can be made continuous at once.
    return replace(tracks, blobs=replace(tracks.blobs, angle=continuous_axis(tracks.blobs.angle)))


def without_still(tracks: Tracks, n_frames: int) -> Tracks:
    """Drop the dirt that lay too near a cell to be taken into the background."""
    paths = (tracks.blobs.centre[rows] for rows in tracks.rows())
    return tracks.without([len(p) >= min(SURELY_STILL, n_frames) and _is_still(p) for p in paths], "still")


def _is_still(path: Array) -> bool:
    """Medians ignore the pull of a passing cell's halo. The frame-to-frame jitter is noise, not movement."""
    offset = path - complex(quantile(path.real, 0.5), quantile(path.imag, 0.5))
    return quantile((offset[1:] * offset[:-1].conj()).real, 0.6) < STILL_PX**2
