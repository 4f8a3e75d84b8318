"""Choosing the detectors that find a video's cells.

A detector is tried for each polarity (bright, dark, or a mix of both) at each level of an image pyramid,
where every level halves the frames. Each trial is a candidate, and `candidates` scores it by the contrast and
the area of the moving objects that it finds. The choice then takes three steps:

1. The main kind of cell is the candidate with the highest product of score and repeatability. The
   repeatability is the share of its objects that are found again in the next frame (see `kinds`).
2. If its objects are the parts of larger bodies, the candidate that shows those bodies replaces it (see
   `bodies`).
3. The search is repeated on the objects that are still unexplained, as in matching pursuit. Each further kind
   is tracked if it could be a kind of cell, and is otherwise reported.
"""

from dataclasses import replace

import numpy as np

from cellclassify.tracking.detection.background import MIN_LINGERING_CONTRAST
from cellclassify.tracking.detection.bodies import find_bodies, pairs_inside, share_of
from cellclassify.tracking.detection.candidates import (
    MAX_WIDTH,
    MIN_FURTHER_SCORE,
    DetectorCandidate,
    SampledFrames,
    levels_of,
    try_detectors,
    try_mixed,
)
from cellclassify.tracking.detection.detector import (
    LOOKALIKE_FACTOR,
    MAX_HALO_CONTRAST,
    MIN_LOOKALIKE_SIZE,
    MIN_RELATIVE_PEAK,
    MIN_RELATIVE_SIZE,
    MIN_RESOLVED_WIDTH,
    SAME_SHAPE_FACTOR,
    Detector,
    Polarity,
    belongs_to,
    input_level,
)
from cellclassify.tracking.detection.kinds import MIN_REPEATABILITY, Kind, best_kind, detect_in
from cellclassify.tracking.detections import Detections
from cellclassify.tracking.images import NEARLY_ALL, SMALL_IMAGE
from cellclassify.tracking.light import Fading

# Faint rings around a cell reach this many cell sizes.
OUTER_HALO_SIZE = 2
# Small objects are debris if there are this many for each cell.
MAX_SPECKS_PER_CELL = 3
# Each kind costs a pass over the video, so no more than this many are tracked.
MAX_KINDS = 3
# Faint cells are worth such a pass if the main kind outnumbers them by no more than this factor.
MAX_CELLS_PER_FAINT_CELL = 10


def select_detectors(
    samples: SampledFrames, size: float | None, polarity: Polarity | None
) -> tuple[list[Kind], Kind | None]:
    """Return the kinds of object to track, with the main one first, and one kind that is left out.

    The latter is reported to the user, so a kind that swims is preferred. It is None if nothing was left out.
    """
    candidates = _try_levels(samples, size, [polarity] if polarity else ["bright", "dark"])
    eligible = [_of_size(candidate, size) for candidate in candidates]
    main = best_kind(samples, eligible)
    if not polarity and (main is None or size):
        # A mixed detector also responds to a plain bright or dark cell together with its halo, so it is
        # chosen only if its score is clearly higher.
        least = LOOKALIKE_FACTOR * main.candidate.score if main else 0
        mixed = [_of_size(one, size) for one in try_mixed(samples, 0)]
        main = best_kind(samples, [one for one in mixed if one.score > least]) or main
    if main is None:
        return [], None
    while not size and (bodies := find_bodies(samples, main, candidates, may_be_mixed=not polarity)):
        main = bodies
    main = _without_specks(_with_less_noise(samples, main, eligible))
    kinds, left_out = [main], list[Kind]()

    candidates += [main.candidate] if main.detector.polarity == "mixed" else []
    # Faint cells could be lost among specks, so the objects of the cells' size are also tried on their own.
    rest, latest = candidates + [_of_size(one, main.detector.size) for one in candidates], main
    rest = [one.without_specks() for one in rest]
    while len(kinds + left_out) < MAX_KINDS:
        found = detect_in(samples, latest.detector, samples.scattered)
        if latest.has_parts or latest.detector.polarity == "mixed":
            # A body's parts have more contrast than the body as a whole. Giving the body an infinite contrast
            # makes them count as its parts all the same.
            found = replace(found, contrast=found.contrast * np.inf)
        area = samples.scattered.at(0).size
        rest = [_unexplained(one, found, area) for one in rest if _is_worth_testing(one, main)]
        rest = [one for one in rest if _is_worth_testing(one, main)]
        distinct = [one for one in rest if one.stands_out and not _is_halo(one, main.detector)]
        further = best_kind(samples, distinct, kinds + left_out)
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
    """Adapt the detectors to `samples` that show the same cells under a different illumination.

    The change of contrast is divided out, so that a cell has the same contrast before and after the change.
    """
    main, fading = detectors[0], Fading()
    # If no cell is found, the cells' contrast is assumed to be proportional to the brightness
    # of the background.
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


def _of_size(candidate: DetectorCandidate, size: float | None) -> DetectorCandidate:
    """Keep the objects that someone might call `size` pixels across, meaning their width or their length."""
    found, slack = candidate.detections, MIN_LOOKALIKE_SIZE
    return candidate.among((size > found.minor * slack) & (size < found.major / slack)) if size else candidate


def _with_less_noise(samples: SampledFrames, kind: Kind, candidates: list[DetectorCandidate]) -> Kind:
    """Move to the next coarser level if it still resolves the same cells, and is more repeatable."""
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
    other = None if kind.has_parts else best_kind(samples, coarser)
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


def _is_worth_testing(candidate: DetectorCandidate, main: Kind) -> bool:
    """Tell whether the objects are worth testing as a further kind of cell.

    They must either have a fair share of the main kind's score, or be faint cells of that kind. Faint
    cells must be numerous, have the main kind's shape, and be stronger than the traces that cells leave
    in the background.
    """
    if candidate.score > MIN_FURTHER_SCORE * main.candidate.score:
        return True
    return (
        MAX_CELLS_PER_FAINT_CELL * len(candidate.detections) >= len(main.candidate.detections)
        and candidate.looks_like(main.detector)
        and candidate.typical(candidate.peak) > MIN_LINGERING_CONTRAST * main.detector.peak
    )


def _unexplained(candidate: DetectorCandidate, found: Detections, area: int) -> DetectorCandidate:
    """Keep the objects that are not part of the cells that have been `found` already.

    Halos and flagella lie near the cells far more often than chance would have it. If the candidate's objects
    do so, all of them are dropped. An object does not count as a halo if it is clearly stronger than the cell
    beside it, or has the same sign, length and width. `area` is the total area of the frames.
    """
    rest = candidate.among(~belongs_to(candidate.detections, found, rival=1 / MAX_HALO_CONTRAST))
    # A candidate with the cells' sign of contrast also finds the cells themselves. They must not count as
    # lying near a cell, so only the remaining objects are tested.
    tested = rest if (found.contrast * candidate.untuned.sign > 0).any() else candidate
    if not rest.score:
        return rest
    part, cell = pairs_inside(tested.detections, found, OUTER_HALO_SIZE)
    parts, cells = tested.detections.take(part), found.take(cell)
    ratios = np.array([parts.major / cells.major, parts.minor / cells.minor])
    has_same_shape = np.maximum(ratios, 1 / ratios).max(axis=0) < SAME_SHAPE_FACTOR
    is_faint_cell = has_same_shape & (parts.contrast * cells.contrast > 0)
    part = part[(MAX_HALO_CONTRAST * np.abs(parts.contrast) < np.abs(cells.contrast)) & ~is_faint_cell]
    reach = OUTER_HALO_SIZE * found.size
    halos = np.pi * (found.major / 2 + reach) * (found.minor / 2 + reach)
    chance = 1 - np.exp(-halos.sum() / area)
    return rest.among(np.full(len(rest.detections), share_of(tested.energy, part) < (1 + chance) / 2))


def _is_halo(candidate: DetectorCandidate, cells: Detector) -> bool:
    """Tell whether the objects have the opposite sign to the cells, and are far fainter."""
    is_faint = candidate.typical(candidate.peak) < MIN_RELATIVE_PEAK * cells.peak
    return is_faint and candidate.untuned.sign != cells.sign


def _could_be_cells(further: Kind, main: Kind) -> bool:
    """Tell whether a further kind is near enough to the main one in size, and is no debris.

    The objects count as debris if they are at least two of these: small, faint and numerous.
    """
    ratio = further.detector.size / main.detector.size
    is_small = ratio < MIN_LOOKALIKE_SIZE
    is_faint = further.detector.peak < main.detector.peak / LOOKALIKE_FACTOR
    are_many = len(further.tracks.detections) > MAX_SPECKS_PER_CELL * len(main.tracks.detections)
    return MIN_RELATIVE_SIZE < ratio < 1 / MIN_RELATIVE_SIZE and sum((is_small, is_faint, are_many)) < 2
