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
    MAX_WIDTH,
    DetectorCandidate,
    SampledFrames,
    try_detectors,
)
from cellclassify.tracking.detection.detector import (
    LOOKALIKE_FACTOR,
    MAX_HALO_CONTRAST,
    MIN_LOOKALIKE_SIZE,
    MIN_RELATIVE_PEAK,
    MIN_RELATIVE_SIZE,
    MIN_RESOLVED_WIDTH,
    Detector,
    IntensitySegmenter,
    Polarity,
    belongs_to,
    input_level,
)
from cellclassify.tracking.detections import Detections, Flags, Integers, Positions, Reals, Tracks, is_cut
from cellclassify.tracking.frames import Pyramid
from cellclassify.tracking.images import NEARLY_ALL, SMALL_IMAGE
from cellclassify.tracking.light import Fading
from cellclassify.tracking.linking.links import link_detections, similarity

# Objects keep their appearance if this share of them is found again, unchanged, in the next frame.
MIN_REPEATABILITY = 0.9
# Objects of the other sign are parts too, and no halo, if they have this fraction of the score.
MIN_COUNTERPART_SCORE = 0.6
# Bodies that cover more than this fraction of the frame cannot be told from chance clusters.
MAX_COVER = 0.2
# A further kind needs this fraction of the main kind's score. Cells with a fifth of its contrast and blurred
# edges have about that.
MIN_FURTHER_SCORE = 0.004
# Faint rings around a cell reach this many cell sizes.
OUTER_HALO_SIZE = 2
# Small objects are debris if there are this many for each cell.
MAX_SPECKS_PER_CELL = 3
# Each kind costs a pass over the video, so no more than this many are tried at once, or tracked.
MAX_KINDS = 3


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
        if not len(tracks := self.tracks):
            return False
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
    while len(kinds + left_out) < MAX_KINDS:
        found = _find(samples, latest.detector, samples.scattered)
        if latest.has_parts or latest.detector.polarity == "mixed":
            # A body's parts have more contrast than the body as a whole, and yet they belong to it.
            found = replace(found, contrast=found.contrast * np.inf)
        rest = [_unexplained(one, found, samples.scattered.at(0).size) for one in rest if one.score > least]
        rest = [one for one in rest if one.score > least]
        explained = Detections.join([kind.tracks.detections for kind in kinds + left_out])
        further = _best(
            samples, [one for one in rest if one.stands_out and not _is_halo(one, main.detector)], explained
        )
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
    main, fading = detectors[0], Fading()
    # If no cell is found, the contrast is taken to follow the light.
    before, now = main.background.flicker, samples.background(input_level(main.level, main.polarity)).flicker
    gain = now.level / before.level if now.level and before.level else 1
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
    return range(max(0, int(np.log2(min(shape) / MAX_WIDTH))) + 1)


def _try_levels(
    samples: SampledFrames, size: float | None, polarities: list[Polarity]
) -> list[DetectorCandidate]:
    """Try the levels from coarse to fine, until one shows nothing that a finer one would resolve better."""
    shape, candidates = samples.scattered.images[0].shape, list[DetectorCandidate]()
    for level in reversed(levels_of(shape)):
        if np.prod(shape) / 4**level > SMALL_IMAGE:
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
    return IntensitySegmenter((detector,), HALF_MAXIMUM).find(frames, samples.threads)


def _best(
    samples: SampledFrames, candidates: list[DetectorCandidate], explained: Detections | None = None
) -> Kind | None:
    """Return the candidate with the highest score times repeatability, found by branch and bound.

    Objects that belong to those `explained` are ignored.
    """
    frames, best = samples.consecutive, None
    for candidate in sorted(candidates, key=lambda candidate: -candidate.score)[:MAX_KINDS]:
        to_beat = best.candidate.score * best.repeatability if best else 0
        if candidate.score <= to_beat:
            break
        found = _find(samples, candidate.detector, frames)
        found = found.take(~belongs_to(found, explained)) if explained else found
        tracks = link_detections(found, np.arange(len(frames)), frames.images[0].size, None)[0]
        repeatability = _repeatability(tracks, len(frames), is_further=explained is not None)
        if explained is None and candidate.stands_out and np.count_nonzero(~found.cut) < len(frames) / 2:
            # Rare cells may be out of view in these frames, and then the scattered frames must speak for
            # them.
            seen = len(np.unique(candidate.detections.frame)) / len(candidate.frames)
            repeatability = max(repeatability, seen * candidate.uniformity)
        kind = Kind(candidate, tracks, repeatability)
        if candidate.score * kind.repeatability > to_beat:
            best = kind
    return best


def _repeatability(tracks: Tracks, n_frames: int, is_further: bool) -> float:
    """Return the share of the objects' energy that is found again, and alike, in the next frame.

    The worst frame is left out, because the stage may have jumped there. Noise counts against the main kind,
    since another level may have less of it, but a further kind may be faint.
    """
    found, rows = tracks.detections, np.arange(len(tracks.detections))
    alike = similarity(found, found.take(np.roll(rows, -1)), turning=False, noisy=is_further)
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
    is_large = samples.scattered.images[0].size / 4**own.level > 2 * SMALL_IMAGE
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

    There are two signs of that. Independent cells are often alone, and the parts of a body never are. And
    whole cells resemble each other and keep their appearance, which fragments and chance clusters do not.
    """
    # A clear body has bright and dark parts that are about equally strong, unlike a cell and its halo.
    level, least = kind.detector.level, MIN_COUNTERPART_SCORE * kind.candidate.score
    both = [one for one in candidates if one.untuned.level == level and one.score > least]
    both = [kind.candidate] if kind.detector.polarity == "mixed" else both
    parts = Detections.join([one.detections for one in both])
    energy = np.concatenate([one.energy for one in both])

    def cover(found: Detections) -> float:
        return float(np.pi / 4 * np.sum(found.size**2) / samples.scattered.at(0).size)

    part, neighbour = parts.near(parts, LOOKALIKE_FACTOR * parts.major)
    are_grouped = _share(energy, neighbour[_are_in_company(energy[part], neighbour)]) > 0.5
    are_scraps = kind.candidate.uniformity < NEARLY_ALL and kind.repeatability < MIN_REPEATABILITY
    if cover(parts) > MAX_COVER / 2 or not (are_grouped or are_scraps):
        return None
    coarser = [one for one in candidates if one.untuned.level > level]
    coarser += _try_mixed(samples, level + 1) if may_be_mixed else []
    for candidate in sorted(coarser, key=lambda one: -one.score):
        if candidate.score < MIN_FURTHER_SCORE * kind.candidate.score:
            break
        part, body = _inside(parts, candidate.detections)
        # A body that the border cuts is not among the candidate's, so the parts near the border have no say.
        shape, margin = samples.scattered.images[0].shape, candidate.detector.size
        weight = energy * ~is_cut(parts.centre, parts.major, parts.minor, parts.angle, shape, margin)
        if _share(weight, part) < 2 / 3 or cover(candidate.detections) > MAX_COVER:
            continue
        company = _are_in_company(energy[part], body)
        hold_groups = min(_share(weight, part[company]), _share(candidate.energy, body[company])) > NEARLY_ALL
        gain = candidate.uniformity / kind.candidate.uniformity
        are_more_alike = are_scraps and candidate.uniformity > NEARLY_ALL and gain > 1 / NEARLY_ALL
        if not (are_more_alike or (hold_groups and gain > NEARLY_ALL)):
            continue
        if not (bodies := _best(samples, [candidate])):
            continue
        if kind.repeatability > MIN_REPEATABILITY:  # Parts that keep their looks can be followed.
            are_bodies = _move_together(kind, bodies)
        elif hold_groups:
            are_bodies = bodies.repeatability > NEARLY_ALL * kind.repeatability
        else:
            are_bodies = 1 - bodies.repeatability < NEARLY_ALL * (1 - kind.repeatability)
        if are_bodies:
            return replace(bodies, has_parts=True)
    return None


def _inside(parts: Detections, bodies: Detections, sizes: float = 0.25) -> tuple[Integers, Integers]:
    """Return the pairs of rows in which a part lies in a body, or in a faint rim of so many of its sizes."""
    return bodies.holding(parts.frame, parts.centre, own_margin=sizes * bodies.size)


def _are_in_company(energy: Reals, group: Integers) -> Flags:
    """Mark the members of the groups in which no single member has nearly all the energy."""
    greatest = np.zeros(group.max(initial=0) + 1)
    np.maximum.at(greatest, group, energy)
    return np.asarray(greatest[group] < NEARLY_ALL * np.bincount(group, energy)[group])


def _share(energy: Reals, rows: Integers) -> float:
    """Return these rows' share of the energy."""
    return float(energy[np.unique(rows)].sum() / (energy.sum() or 1))


def _move_together(parts: Kind, bodies: Kind) -> bool:
    """Tell whether the parts keep their distance from their body's centre, compared with how far they
    move."""
    part, body = _inside(parts.tracks.detections, bodies.tracks.detections)
    own, carried = parts.steps[part], bodies.steps[body]
    offset = parts.tracks.detections.centre[part] - bodies.tracks.detections.centre[body]
    stretch, is_linked = np.abs(offset + own - carried) - np.abs(offset), (own != 0) & (carried != 0)
    return bool(
        is_linked.any() and np.median(np.abs(stretch[is_linked])) < np.median(np.abs(own[is_linked])) / 4
    )


def _unexplained(candidate: DetectorCandidate, found: Detections, area: int) -> DetectorCandidate:
    """Keep the objects that do not belong to those `found`, in frames of this total `area`.

    None is kept if they lie near those far more often than chance would have it, as halos and flagella do.
    An object is no halo of its neighbour if it is clearly stronger, or has the same sign, length and width.
    """
    rest = candidate.among(~belongs_to(candidate.detections, found, rival=1 / MAX_HALO_CONTRAST))
    # A candidate with the cells' sign shows the cells too, which says nothing about its other objects.
    tested = rest if (found.contrast * candidate.untuned.sign > 0).any() else candidate
    if not rest.score:
        return rest
    part, cell = _inside(tested.detections, found, OUTER_HALO_SIZE)
    parts, cells = tested.detections.take(part), found.take(cell)
    ratios = np.array([parts.major / cells.major, parts.minor / cells.minor])
    is_faint_cell = (parts.contrast * cells.contrast > 0) & (np.minimum(ratios, 1 / ratios) > 0.75).all(
        axis=0
    )
    part = part[(MAX_HALO_CONTRAST * np.abs(parts.contrast) < np.abs(cells.contrast)) & ~is_faint_cell]
    reach = OUTER_HALO_SIZE * found.size
    halos = np.pi * (found.major / 2 + reach) * (found.minor / 2 + reach)
    chance = 1 - np.exp(-halos.sum() / area)
    return rest.among(np.full(len(rest.detections), _share(tested.energy, part) < (1 + chance) / 2))


def _is_halo(candidate: DetectorCandidate, cells: Detector) -> bool:
    """Tell whether the objects have the opposite sign to the cells, and are far fainter."""
    is_faint = candidate.typical(candidate.peak) < MIN_RELATIVE_PEAK * cells.peak
    return is_faint and candidate.untuned.sign != cells.sign


def _could_be_cells(further: Kind, main: Kind) -> bool:
    """Tell whether a further kind is near enough to the main one in size, and is no debris.

    Debris is small, faint and numerous, and two of the three are enough.
    """
    ratio = further.detector.size / main.detector.size
    is_small = ratio < MIN_LOOKALIKE_SIZE
    is_faint = further.detector.peak < main.detector.peak / LOOKALIKE_FACTOR
    are_many = len(further.tracks.detections) > MAX_SPECKS_PER_CELL * len(main.tracks.detections)
    return MIN_RELATIVE_SIZE < ratio < 1 / MIN_RELATIVE_SIZE and sum((is_small, is_faint, are_many)) < 2
