"""Choosing the detectors that find a video's cells.

Each level of the image pyramid and each polarity gives a candidate, with a score from `candidates`. The
choice then takes three steps:

1. The main kind of cell is the candidate with the highest score times repeatability, which is the share of
   its objects that are found again, unchanged, in the next frame.
2. If its objects are the parts of larger bodies, the candidate that shows those bodies replaces it.
3. The search is repeated on the objects that are still unexplained, as in matching pursuit. Each further kind
   is tracked if it could be a kind of cell, and is otherwise reported.
"""

from dataclasses import dataclass, replace

import numpy as np

from cellclassify.tracking.detection.candidates import (
    HALF_MAXIMUM,
    DetectorCandidate,
    SampledFrames,
    try_detectors,
)
from cellclassify.tracking.detection.detector import (
    Detector,
    IntensitySegmenter,
    Polarity,
    belongs_to,
    input_level,
)
from cellclassify.tracking.detection.thresholds import (
    BODY_RIM,
    LOOKALIKE_FACTOR,
    MAX_COVER_OF_BODIES,
    MAX_EDGE_WIDTH,
    MAX_HALO_CONTRAST,
    MAX_SPECKS_PER_CELL,
    MAX_WIDTH,
    MIN_COUNTERPART_SCORE,
    MIN_FURTHER_SCORE,
    MIN_LOOKALIKE_SIZE,
    MIN_PARTS,
    MIN_RELATIVE_PEAK,
    MIN_RELATIVE_SIZE,
    MIN_RESOLVED_WIDTH,
    MIN_SHARE_IN_BODIES,
    MIN_SIGNAL_TO_CLUTTER,
    OUTER_HALO_SIZE,
)
from cellclassify.tracking.detections import Detections, Flags, Integers, Positions, Reals, Tracks
from cellclassify.tracking.frames import Pyramid
from cellclassify.tracking.light import Fading
from cellclassify.tracking.linking.links import link_detections, similarity
from cellclassify.tracking.thresholds import MIN_REPEATABILITY, NEARLY_ALL

# The coarsest level of the pyramid has at least this many points each way.
MIN_LEVEL_SIDE = 10
# To save time, a level with more points than this is tried only if it has something to add.
CHEAP_LEVEL_POINTS = 100_000
# Each detector costs a pass over the video, and each trial costs one over the consecutive frames.
MAX_DETECTORS = 3
MAX_TRIALS = 3


@dataclass(frozen=True)
class Kind:
    """A candidate, with the tracks that its detector adds in the consecutive frames."""

    candidate: DetectorCandidate
    tracks: Tracks
    repeatability: float
    has_parts: bool = False  # This is True if each object is a body of several parts.
    is_selectable: bool = False  # This is True if giving its size and polarity makes it the main kind.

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
        tracks = self.tracks
        net, way = (np.add.reduceat(steps, tracks.first) for steps in (self.steps, np.abs(self.steps)))
        is_straight = np.abs(net) > np.maximum(NEARLY_ALL * way, self.detector.width / 2)
        is_straight &= tracks.lengths > tracks.lengths.max() / 2
        return bool(np.average(is_straight, weights=tracks.lengths) > 0.5)


def select_detectors(
    samples: SampledFrames, size: float | None, polarity: Polarity | None
) -> tuple[list[Kind], Kind | None]:
    """Return the kinds to track, with the main one first, and the chief kind that is left out."""
    candidates = _try_levels(samples, size, [polarity] if polarity else ["bright", "dark"])
    eligible = [_of_size(candidate, size) for candidate in candidates]
    main = _best(samples, eligible)
    if not polarity and (main is None or size):
        # A mixed detector also finds plain cells, with their halos, so it must win clearly.
        least = LOOKALIKE_FACTOR * main.candidate.score if main else 0
        mixed = [_of_size(one, size) for one in _try_mixed(samples, 0)]
        main = _best(samples, [one for one in mixed if one.score > least]) or main
    if main is None:
        return [], None
    while not size and (bodies := _bodies_of(samples, main, candidates, may_be_mixed=not polarity)):
        main = bodies
    main = _without_specks(_with_less_noise(samples, main, eligible))
    kinds, left_out, least = [main], list[Kind](), MIN_FURTHER_SCORE * main.candidate.score

    candidates += [main.candidate] if main.detector.polarity == "mixed" else []
    # Faint cells could be lost among specks, so the objects of the cells' size are also tried on their own.
    rest, latest = candidates + [_of_size(one, main.detector.size) for one in candidates], main
    rest = [one.without_specks() for one in rest]
    while len(kinds + left_out) < MAX_DETECTORS:
        found = _find(samples, latest.detector, samples.scattered)
        if latest.has_parts or latest.detector.polarity == "mixed":
            # A body's parts have more contrast than the body as a whole, and yet they belong to it.
            found = replace(found, contrast=found.contrast * np.inf)
        rest = [
            _unexplained(candidate, found, samples.scattered.images[0].shape)
            for candidate in rest
            if candidate.score > least
        ]
        rest = [one for one in rest if one.score > least]
        explained = Detections.join([kind.tracks.detections for kind in kinds + left_out])
        further = _best(samples, [one for one in rest if _stands_out(one, main.detector)], explained)
        if further is None or further.repeatability < main.repeatability / 2:
            break
        (kinds if _could_be_cells(further, main) else left_out).append(latest := further)
    if not left_out:
        return kinds, None
    other = max(left_out, key=lambda kind: kind.swims)
    rivals = [one for one in candidates if one.untuned.polarity == other.detector.polarity]
    best = max(_of_size(one, other.detector.size).score for one in rivals)
    return kinds, replace(other, is_selectable=other.candidate.score > best / 2)


def adapt_to_light(detectors: tuple[Detector, ...], samples: SampledFrames) -> tuple[Detector, ...]:
    """Return detectors for the same cells in frames with another light. They report the same contrasts."""
    main, fading, gain = detectors[0], Fading(), 1.0
    for candidate in try_detectors(samples, main.level, [main.polarity]):
        if (cells := _of_size(candidate, main.size)).score:
            fading, gain = cells.detector.fading, cells.detector.peak / main.peak
    adapted = []
    for detector in detectors:
        background = samples.background(input_level(detector.level, detector.polarity))
        noise = detector.noise * background.noise / detector.background.noise
        adapted.append(replace(detector, background=background, noise=noise, fading=fading.times(gain)))
    return adapted[0].with_lookalikes(gain), *adapted[1:]


def levels_of(shape: tuple[int, ...]) -> range:
    """Return the levels of the pyramid that frames of this shape have."""
    return range(max(0, int(np.log2(min(shape) / MIN_LEVEL_SIDE))) + 1)


def _try_levels(
    samples: SampledFrames, size: float | None, polarities: list[Polarity]
) -> list[DetectorCandidate]:
    """Try the levels from coarse to fine, until one shows nothing that a finer one would resolve better."""
    shape, candidates = samples.scattered.images[0].shape, list[DetectorCandidate]()
    for level in reversed(levels_of(shape)):
        if np.prod(shape) / 4**level > CHEAP_LEVEL_POINTS:
            best = max((_of_size(one, size) for one in candidates), key=lambda one: one.score, default=None)
            last = [one for one in candidates if one.untuned.level == level + 1]
            if best and all(_unresolved(one, best).score < MIN_FURTHER_SCORE * best.score for one in last):
                break
        candidates += try_detectors(samples, level, polarities)
    return candidates


def _unresolved(candidate: DetectorCandidate, best: DetectorCandidate) -> DetectorCandidate:
    """Keep the objects that are narrow enough for the next finer level, and are no part of a wider one."""
    limit = MAX_WIDTH * 2**candidate.untuned.level / 2
    wide = best.detections.take(best.detections.minor >= limit)
    return candidate.among((candidate.detections.minor < limit) & ~belongs_to(candidate.detections, wide))


def _try_mixed(samples: SampledFrames, finest: int) -> list[DetectorCandidate]:
    """Try the mixed polarity at this level and all coarser ones."""
    levels = levels_of(samples.scattered.images[0].shape)[finest:]
    return [candidate for level in levels for candidate in try_detectors(samples, level, ["mixed"])]


def _of_size(candidate: DetectorCandidate, size: float | None) -> DetectorCandidate:
    """Keep the objects that someone might call `size` pixels across, meaning their width or their length."""
    found, slack = candidate.detections, MIN_LOOKALIKE_SIZE
    return candidate.among((size > found.minor * slack) & (size < found.major / slack)) if size else candidate


def _find(samples: SampledFrames, detector: Detector, frames: Pyramid) -> Detections:
    """Apply a tuned detector to some of the sampled frames."""
    return IntensitySegmenter((detector,), HALF_MAXIMUM, samples.threads).find(frames)


def _best(
    samples: SampledFrames,
    candidates: list[DetectorCandidate],
    explained: Detections | None = None,
) -> Kind | None:
    """Return the candidate with the highest score times repeatability, found by branch and bound.

    Objects that belong to those `explained` are ignored.
    """
    frames, best = samples.consecutive, None
    for candidate in sorted(candidates, key=lambda candidate: -candidate.score)[:MAX_TRIALS]:
        to_beat = best.candidate.score * best.repeatability if best else 0
        if candidate.score <= to_beat:
            break
        found = _find(samples, candidate.detector, frames)
        found = found.take(~belongs_to(found, explained)) if explained else found
        tracks = link_detections(found, np.arange(len(frames)), frames.images[0].size, None)[0]
        kind = Kind(candidate, tracks, _repeatability(tracks, len(frames)))
        if candidate.score * kind.repeatability > to_beat:
            best = kind
    return best


def _repeatability(tracks: Tracks, n_frames: int) -> float:
    """Return the share of the objects' energy that is found again, and alike, in the next frame.

    The worst frame is left out, because the stage may have jumped there.
    """
    found, rows = tracks.detections, np.arange(len(tracks.detections))
    alike = similarity(found, rows, np.roll(rows, -1), turning=False)
    alike[tracks.last] = 0
    energy = (found.contrast.astype(float) * found.size) ** 2 * ~found.cut
    total, again = (np.bincount(found.frame, energy * share, n_frames)[:-1] for share in (1, alike))
    kept = np.argsort(total - again)[: max(n_frames - 2, 1)]
    return float(again[kept].sum() / (total[kept].sum() or 1))


def _with_less_noise(samples: SampledFrames, kind: Kind, candidates: list[DetectorCandidate]) -> Kind:
    """Move to the next coarser level if it still resolves the same cells, and follows them better."""
    own, wanted = kind.detector, (kind.detector.level + 1, kind.detector.polarity)
    coarser = [
        one
        for one in candidates
        if kind.repeatability < MIN_REPEATABILITY
        and (one.untuned.level, one.untuned.polarity) == wanted
        and one.score
        and one.detector.width > MIN_RESOLVED_WIDTH * 2**one.untuned.level
        and one.detector.size < own.size / NEARLY_ALL
    ]
    other = None if kind.has_parts else _best(samples, coarser)
    # In a large frame the coarser level also saves much time, so it need only be as good.
    is_large = samples.scattered.images[0].size / 4**own.level > 2 * CHEAP_LEVEL_POINTS
    tolerated = (1 - kind.repeatability) * (1 if is_large else NEARLY_ALL)
    return other if other and 1 - other.repeatability <= tolerated else kind


def _without_specks(kind: Kind) -> Kind:
    """Make the detector ignore small objects if they far outnumber the cells. That saves most of the time."""
    is_speck = kind.tracks.detections.size < MIN_LOOKALIKE_SIZE * kind.detector.size
    if is_speck.sum() <= MAX_SPECKS_PER_CELL * (~is_speck).sum():
        return kind
    return replace(kind, candidate=kind.candidate.without_specks(), tracks=kind.tracks.keep_rows(~is_speck))


def _bodies_of(
    samples: SampledFrames, kind: Kind, candidates: list[DetectorCandidate], may_be_mixed: bool
) -> Kind | None:
    """Return the larger bodies of which these objects are the parts, if there are any.

    Independent cells are often alone, and the parts of a body never are. If other things move as well, a body
    is still recognised by its many parts, which move together.
    """
    # A clear body has bright and dark parts that are about equally strong, unlike a cell and its halo.
    level, least = kind.detector.level, MIN_COUNTERPART_SCORE * kind.candidate.score
    both = [one for one in candidates if one.untuned.level == level and one.score > least]
    both = [kind.candidate] if kind.detector.polarity == "mixed" else both
    parts, energy = (
        Detections.join([one.detections for one in both]),
        np.concatenate([one.energy for one in both]),
    )
    area = len(samples.scattered) * samples.scattered.images[0].size
    if np.pi / 4 * np.sum(parts.size**2) > MAX_COVER_OF_BODIES / 2 * area:
        return None
    part, neighbour = parts.near(parts, LOOKALIKE_FACTOR * parts.major)
    if _share(energy, neighbour[_are_in_company(energy[part], neighbour)]) < MIN_SHARE_IN_BODIES:
        return None
    coarser = [one for one in candidates if one.untuned.level > level]
    coarser += _try_mixed(samples, level + 1) if may_be_mixed else []
    for candidate in sorted((one for one in coarser if one.score), key=lambda one: -one.score):
        part, body = _inside(parts, candidate.detections)
        in_company = _are_in_company(energy[part], body)
        part, body = part[in_company], np.unique(body[in_company])
        cover = np.pi / 4 * np.sum(candidate.detections.size[body] ** 2) / area
        are_never_alone = _share(energy, part) > NEARLY_ALL
        are_many = _share(energy, part) > MIN_SHARE_IN_BODIES and len(part) > MIN_PARTS * len(body)
        if (
            (are_never_alone or are_many)
            and cover < MAX_COVER_OF_BODIES
            and _share(candidate.energy, body) > NEARLY_ALL
        ):
            bodies = _best(samples, [candidate])
            if (
                bodies
                and bodies.repeatability > NEARLY_ALL * kind.repeatability
                and (are_never_alone or _move_together(kind, bodies))
            ):
                return replace(bodies, has_parts=True)
    return None


def _inside(parts: Detections, bodies: Detections, sizes: float = BODY_RIM) -> tuple[Integers, Integers]:
    """Return the pairs of rows in which a part lies in a body, or within so many of its sizes."""
    part, body = parts.near(bodies, 0, rim := sizes * bodies.size)
    inside = bodies.radius_at(body, parts.centre[part], rim[body]) < 1
    return part[inside], body[inside]


def _are_in_company(energy: Reals, group: Integers) -> Flags:
    """Mark the members of the groups in which no single member has nearly all the energy."""
    greatest = np.zeros(group.max(initial=0) + 1)
    np.maximum.at(greatest, group, energy)
    return np.asarray(greatest[group] < NEARLY_ALL * np.bincount(group, energy)[group])


def _share(energy: Reals, rows: Integers) -> float:
    """Return these rows' share of the energy."""
    return float(energy[np.unique(rows)].sum() / energy.sum())


def _move_together(parts: Kind, bodies: Kind) -> bool:
    """Tell whether the parts move less within their bodies than they move in the frame."""
    part, body = _inside(parts.tracks.detections, bodies.tracks.detections)
    own, carried = parts.steps[part], bodies.steps[body]
    own, carried = (steps[(own != 0) & (carried != 0)] for steps in (own, carried))
    return bool(len(own) and np.median(np.abs(own - carried)) < NEARLY_ALL * np.median(np.abs(own)))


def _unexplained(
    candidate: DetectorCandidate, found: Detections, shape: tuple[int, ...]
) -> DetectorCandidate:
    """Keep the objects that do not belong to those `found`, which lie in frames of this shape.

    None is kept if they lie near those far more often than chance would have it, as halos and flagella do.
    An object that is clearly stronger than its neighbour is no halo of it.
    """
    rest = candidate.among(~belongs_to(candidate.detections, found, rival=1 / MAX_HALO_CONTRAST))
    # A candidate with the cells' sign shows the cells too, which says nothing about its other objects.
    tested = rest if (found.contrast * candidate.untuned.sign > 0).any() else candidate
    if not rest.score:
        return rest
    part, cell = _inside(tested.detections, found, OUTER_HALO_SIZE)
    part = part[MAX_HALO_CONTRAST * np.abs(tested.detections.contrast[part]) < np.abs(found.contrast[cell])]
    reach = OUTER_HALO_SIZE * found.size
    halos = np.pi * (found.major / 2 + reach) * (found.minor / 2 + reach)
    chance = 1 - np.exp(-halos.sum() / np.prod(shape) / len(candidate.frames))
    return rest.among(np.full(len(rest.detections), _share(tested.energy, part) < (1 + chance) / 2))


def _stands_out(candidate: DetectorCandidate, cells: Detector) -> bool:
    """Tell whether the objects are clear of the background, and are neither shadows nor faint halos."""
    halo = MIN_RELATIVE_PEAK * cells.peak * (candidate.untuned.sign != cells.sign)
    is_clear = candidate.typical(candidate.peak) > max(
        MIN_SIGNAL_TO_CLUTTER * candidate.untuned.clutter, halo
    )
    return is_clear and candidate.typical(candidate.edge_width) < MAX_EDGE_WIDTH * cells.width


def _could_be_cells(further: Kind, main: Kind) -> bool:
    """Tell whether a further kind is near enough to the main one in size, and is no debris.

    Debris is small, faint and numerous, and two of the three are enough.
    """
    ratio = further.detector.size / main.detector.size
    is_small, is_faint = (
        ratio < MIN_LOOKALIKE_SIZE,
        further.detector.peak < main.detector.peak / LOOKALIKE_FACTOR,
    )
    are_many = len(further.tracks.detections) > MAX_SPECKS_PER_CELL * len(main.tracks.detections)
    return MIN_RELATIVE_SIZE < ratio < 1 / MIN_RELATIVE_SIZE and sum((is_small, is_faint, are_many)) < 2
