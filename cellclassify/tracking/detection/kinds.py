"""Testing a detector by the short tracks that it gives in a few consecutive frames.

A candidate is a detector on trial. Its score says how much contrast it finds, but not whether it finds whole
cells. Linking its detections answers that. Whole cells are found again in the next frame with the same size,
shape and contrast, while noise and fragments are not. The share that is found again is called the
repeatability. A candidate together with its tracks describes one `Kind` of object.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cellclassify.tracking.detection.candidates import HALF_MAXIMUM, DetectorCandidate, SampledFrames
from cellclassify.tracking.detection.detector import Detector, IntensitySegmenter, belongs_to
from cellclassify.tracking.detections import Detections, Positions, Tracks
from cellclassify.tracking.frames import Pyramid
from cellclassify.tracking.images import NEARLY_ALL
from cellclassify.tracking.linking.links import link_detections, similarity

# Objects keep their appearance if this share of them is found again, unchanged, in the next frame.
MIN_REPEATABILITY = 0.9
# Linking takes time, so only this many candidates with the highest scores are tried.
MAX_FINALISTS = 3


@dataclass(frozen=True)
class Kind:
    """One kind of object: a candidate detector, with its tracks in the consecutive frames."""

    candidate: DetectorCandidate
    tracks: Tracks
    repeatability: float
    has_parts: bool = False  # This is True if each object is a body of several parts.
    # This is True if the user can make this the main kind of cell by giving its size and polarity.
    is_selectable: bool = False

    @property
    def detector(self) -> Detector:
        """The tuned detector."""
        return self.candidate.detector

    @property
    def per_frame(self) -> float:
        """The mean number of objects in a frame."""
        return len(self.candidate.detections) / len(self.candidate.frames)

    @property
    def steps(self) -> Positions:
        """The step from each detection to the next of its track, or 0 for the last."""
        steps = np.diff(self.tracks.detections.centre, append=0)
        steps[self.tracks.last] = 0
        return steps

    @property
    def swims(self) -> bool:
        """Whether most of the objects keep their course, as diffusing and trembling ones do not."""
        if not len(tracks := self.tracks):
            return False
        net, way = (np.add.reduceat(steps, tracks.first) for steps in (self.steps, np.abs(self.steps)))
        is_straight = np.abs(net) > np.maximum(NEARLY_ALL * way, self.detector.width / 2)
        is_straight &= tracks.lengths > tracks.lengths.max() / 2
        return bool(np.average(is_straight, weights=tracks.lengths) > 0.5)


def best_kind(
    samples: SampledFrames, candidates: list[DetectorCandidate], known: Sequence[Kind] = ()
) -> Kind | None:
    """Return the candidate with the highest score times repeatability, found by branch and bound.

    Objects that belong to one of the `known` kinds are ignored. The first of those kinds is the main one.
    """
    explained = Detections.join([kind.tracks.detections for kind in known])
    frames, best = samples.consecutive, None
    for candidate in sorted(candidates, key=lambda candidate: -candidate.score)[:MAX_FINALISTS]:
        to_beat = best.candidate.score * best.repeatability if best else 0
        if candidate.score <= to_beat:
            break
        found = detect_in(samples, candidate.detector, frames)
        found = found.take(~belongs_to(found, explained)) if known else found
        tracks = link_detections(found, np.arange(len(frames)), frames.images[0].size, None)[0]
        repeatability = _repeatability(tracks, len(frames), is_further=bool(known))
        is_plausible = candidate.looks_like(known[0].detector) if known else candidate.stands_out
        if is_plausible and np.count_nonzero(~found.cut) < len(frames) / 2:
            # Rare cells may be out of view in the consecutive frames. They are then judged by the share of
            # the frames from all over the video that show them, and by how alike their sizes are.
            seen = len(np.unique(candidate.detections.frame)) / len(candidate.frames)
            repeatability = max(repeatability, seen * candidate.uniformity)
        kind = Kind(candidate, tracks, repeatability)
        if candidate.score * kind.repeatability > to_beat:
            best = kind
    return best


def detect_in(samples: SampledFrames, detector: Detector, frames: Pyramid) -> Detections:
    """Apply a tuned detector to some of the sampled frames."""
    return IntensitySegmenter((detector,), HALF_MAXIMUM).find(frames, samples.threads)


def _repeatability(tracks: Tracks, n_frames: int, is_further: bool) -> float:
    """Return the share of the objects that are found again, with a similar look, in the next frame.

    Objects are weighted by their squared contrast times their area. The worst frame is left out, because the
    stage may have jumped there. For the main kind of cell, changes that come from noise lower the result,
    because a detector at another scale may suffer less from noise. With `is_further` they are forgiven,
    because an additional kind of cell may simply be faint.
    """
    found, rows = tracks.detections, np.arange(len(tracks.detections))
    alike = similarity(found, found.take(np.roll(rows, -1)), turning=False, noisy=is_further)
    alike[tracks.last] = 0
    energy = (found.contrast.astype(float) * found.size) ** 2 * ~found.cut
    total, again = (np.bincount(found.frame, energy * share, n_frames)[:-1] for share in (1, alike))
    kept = np.argsort(total - again)[: max(n_frames - 2, 1)]
    return float(again[kept].sum() / (total[kept].sum() or 1))
