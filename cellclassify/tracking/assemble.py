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


def without_still(tracks: Tracks, detector: Detector, n_frames: int) -> Tracks:
    """Drop the dirt that lay too near a cell to be taken into the background."""
    still = []
    for rows in tracks.rows():
        path = tracks.blobs.centre[rows]
        middle = complex(quantile(path.real, 0.5), quantile(path.imag, 0.5))
        # Dirt that is half in the background has a false outline, which trembles.
        limit = max(STILL_PX, detector.size / 100) if detector.touches_still(middle) else STILL_PX
        # The quantile ignores the pull of a passing halo, and the product of neighbours ignores the noise.
        offset = path - middle
        spread = quantile((offset[1:] * offset[:-1].conj()).real, 0.6)
        still.append(len(path) >= min(SURELY_STILL, n_frames) and spread < limit**2)
    return tracks.without(still, "still")
