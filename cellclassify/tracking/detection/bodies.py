"""Recognising objects that are only the parts of larger bodies, such as the granules of a clear cell.

A detector at a fine scale may find the granules instead of the cells. So the detectors that were tried at
coarser scales (the candidates) are searched for bodies that contain those objects. Two signs show that the
bodies are the true cells. The first is grouping: independent cells are often alone, and the parts of a
body never are. The second is likeness: whole cells resemble each other in size, and fragments or chance
clusters do not.

Objects are weighted by their energy, which is about their squared contrast times their area.
"""

from dataclasses import replace

import numpy as np

from cellclassify.tracking.detection.candidates import (
    MIN_FURTHER_SCORE,
    DetectorCandidate,
    SampledFrames,
    try_mixed,
)
from cellclassify.tracking.detection.detector import LOOKALIKE_FACTOR
from cellclassify.tracking.detection.kinds import MIN_REPEATABILITY, Kind, best_kind
from cellclassify.tracking.detections import Detections, Flags, Integers, Reals, is_cut
from cellclassify.tracking.images import NEARLY_ALL

# Objects of the opposite contrast count as parts too, and not as halos, if their detector's score is at least
# this fraction of the score of the chosen detector.
MIN_COUNTERPART_SCORE = 0.6
# Bodies that cover more than this fraction of the frame cannot be told from chance clusters.
MAX_COVER = 0.2
# Chance clusters of fewer than so many cells can pass for bodies from this lower fraction on. In the random
# scenes, true bodies reached 0.12, and chance clusters had up to 10 parts.
MAX_CELLS_IN_CLUSTER = 15
MIN_CLUSTER_COVER = 0.14
# At least this share of the parts' energy must lie inside the bodies.
MIN_SHARE_IN_BODIES = 2 / 3


def find_bodies(
    samples: SampledFrames, kind: Kind, candidates: list[DetectorCandidate], may_be_mixed: bool
) -> Kind | None:
    """Return the larger bodies that consist of the objects of `kind`, if there are any.

    With `may_be_mixed`, bodies that have both bright and dark parts are looked for too.
    """
    shape, area = samples.scattered.images[0].shape, samples.scattered.at(0).size
    parts, energy = _parts_of(kind, candidates)
    part, neighbour = parts.near(parts, LOOKALIKE_FACTOR * parts.major)
    are_grouped = share_of(energy, neighbour[_share_their_group(energy[part], neighbour)]) > 0.5
    are_fragments = kind.candidate.uniformity < NEARLY_ALL and kind.repeatability < MIN_REPEATABILITY
    if _covered_area(parts) > MAX_COVER / 2 * area or not (are_grouped or are_fragments):
        return None

    coarser = [one for one in candidates if one.untuned.level > kind.detector.level]
    coarser += try_mixed(samples, kind.detector.level + 1) if may_be_mixed else []
    for candidate in sorted(coarser, key=lambda one: -one.score):
        if candidate.score < MIN_FURTHER_SCORE * kind.candidate.score:
            break
        part, body = pairs_inside(parts, candidate.detections)
        # Candidates leave out the bodies that the border cuts, so the parts near the border are
        # not counted either.
        margin = candidate.detector.size
        counted = energy * ~is_cut(parts.centre, parts.major, parts.minor, parts.angle, shape, margin)
        covers_too_much = _covered_area(candidate.detections) > MAX_COVER * area
        if (
            covers_too_much
            or _may_be_clusters(candidate, len(part), shape)
            or share_of(counted, part) < MIN_SHARE_IN_BODIES
        ):
            continue
        shares_body = _share_their_group(energy[part], body)
        grouping = min(share_of(counted, part[shares_body]), share_of(candidate.energy, body[shares_body]))
        likeness = candidate.uniformity / kind.candidate.uniformity
        hold_groups = grouping > NEARLY_ALL and likeness > NEARLY_ALL
        are_more_alike = are_fragments and candidate.uniformity > NEARLY_ALL and likeness > 1 / NEARLY_ALL
        bodies = best_kind(samples, [candidate]) if hold_groups or are_more_alike else None
        if bodies and _tracks_confirm(kind, bodies, grouping > NEARLY_ALL):
            return replace(bodies, has_parts=True)
    return None


def _may_be_clusters(bodies: DetectorCandidate, n_parts: int, shape: tuple[int, ...]) -> bool:
    """Tell whether the bodies have so few parts, and fill so much of the view, that chance could form
    them."""
    # Bodies that the border cuts are not listed, so only the middle of each frame counts.
    middle = np.prod(np.maximum(np.subtract(shape, bodies.detector.size), 1))
    cover = _covered_area(bodies.detections) / (middle * len(bodies.frames))
    return bool(cover > MIN_CLUSTER_COVER and n_parts < MAX_CELLS_IN_CLUSTER * len(bodies.detections))


def _parts_of(kind: Kind, candidates: list[DetectorCandidate]) -> tuple[Detections, Reals]:
    """Return the objects that may be parts, and the energy of each.

    A clear body has bright and dark parts that are about equally strong, unlike a cell and its halo.
    """
    level, least = kind.detector.level, MIN_COUNTERPART_SCORE * kind.candidate.score
    both = [one for one in candidates if one.untuned.level == level and one.score > least]
    both = [kind.candidate] if kind.detector.polarity == "mixed" else both
    return Detections.join([one.detections for one in both]), np.concatenate([one.energy for one in both])


def _covered_area(found: Detections) -> float:
    """Return the total area of these objects, in square pixels."""
    return float(np.pi / 4 * np.sum(found.size**2))


def _tracks_confirm(parts: Kind, bodies: Kind, hold_groups: bool) -> bool:
    """Tell whether the short tracks confirm the bodies.

    If the parts can be tracked, they must move with their body. Otherwise the bodies must be found again in
    the next frame about as reliably as the parts. They must be clearly more reliable unless `hold_groups`
    says that nearly all parts share their body with other parts.
    """
    if parts.repeatability > MIN_REPEATABILITY:
        return _move_together(parts, bodies)
    if hold_groups:
        return bodies.repeatability > NEARLY_ALL * parts.repeatability
    return 1 - bodies.repeatability < NEARLY_ALL * (1 - parts.repeatability)


def _move_together(parts: Kind, bodies: Kind) -> bool:
    """Tell whether the parts travel with their body, and so keep their distance from its centre."""
    part, body = pairs_inside(parts.tracks.detections, bodies.tracks.detections)
    own, carried = parts.steps[part], bodies.steps[body]
    offset = parts.tracks.detections.centre[part] - bodies.tracks.detections.centre[body]
    stretch, is_linked = np.abs(offset + own - carried) - np.abs(offset), (own != 0) & (carried != 0)
    if not is_linked.any():
        return False
    return bool(np.median(np.abs(stretch[is_linked])) < np.median(np.abs(own[is_linked])) / 4)


def _share_their_group(energy: Reals, group: Integers) -> Flags:
    """Mark the members of the groups in which no single member has nearly all the energy."""
    greatest = np.zeros(group.max(initial=0) + 1)
    np.maximum.at(greatest, group, energy)
    return np.asarray(greatest[group] < NEARLY_ALL * np.bincount(group, energy)[group])


def pairs_inside(parts: Detections, bodies: Detections, sizes: float = 0.25) -> tuple[Integers, Integers]:
    """Return the pairs of rows in which a part's centre lies inside a body.

    Each body is first widened by `sizes` times its size, to include its faint rim.
    """
    return bodies.holding(parts.frame, parts.centre, own_margin=sizes * bodies.size)


def share_of(energy: Reals, rows: Integers) -> float:
    """Return these rows' share of the energy."""
    return float(energy[np.unique(rows)].sum() / (energy.sum() or 1))
