"""Choosing the detectors that find a video's cells, by a greedy search.

Each level of the image pyramid and each polarity gives a `DetectorCandidate`, which is scored by the clear,
moving objects that it finds in the scattered frames. The best candidates then link the consecutive frames,
and the one with the best tracks wins. `select_detectors` repeats this on whatever is left unexplained.

Origin of the thresholds below: all were set by hand on the videos used in development.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cellclassify.tracking.detection.background import Background, estimate_background
from cellclassify.tracking.detection.detector import (
    Detector,
    IntensitySegmenter,
    Polarity,
    belongs_to,
    footprints,
    input_level,
)
from cellclassify.tracking.detection.thresholds import (
    MIN_RELATIVE_PEAK,
    MIN_RELATIVE_SIZE,
    MIN_SIGNAL_TO_NOISE,
    MIN_WIDTH,
    SMOOTHING,
)
from cellclassify.tracking.detection.timestamp_mask import Box
from cellclassify.tracking.detections import Detections, Flags, Image, Positions, Reals, Tracks, near_pairs
from cellclassify.tracking.drift import StageMotion, measure_stage_motion
from cellclassify.tracking.frames import Pyramid
from cellclassify.tracking.images import (
    batches,
    blur,
    median_frame,
    robust_std,
    shifted,
    typical_maximum,
    weighted_median,
)
from cellclassify.tracking.linking.links import link_detections, similarity
from cellclassify.tracking.threads import Threads
from cellclassify.tracking.thresholds import MIN_STAGE_MOTION_PX, NEARLY_ALL

# The parts of one cell have a neighbour within this many of their lengths.
HUDDLE = 2
# Whole cells that cover more than this fraction of the frame cannot be told from chance clusters.
SPARSE = 0.2
# Objects with this repeatability keep their appearance from frame to frame.
MIN_REPEATABILITY = 0.9
# At a finer level, cells must keep these fractions of their length and of their detection score.
SAME_LENGTH = 0.85
SOME_SCORE = 0.15
# A level is worth trying if its detail exceeds this fraction of the cells' peak and this many deviations.
FINE_DETAIL = 0.04
DETAIL_SIGNAL_TO_NOISE = 7
EDGE = 0.5  # of the peak: where objects are outlined in a candidate, whatever the user's threshold
DOT, RESOLVED, WIDEST = 3, 5, 14  # points: the widths of a mere dot, and of objects that suit a level
COARSE_DOT, FINE_DOT = 0.1, 0.2  # the weight of a dot, where a finer level would resolve it and where not
BLURRED, CRISP = 1.45, 1.95  # an edge's slope times width over peak: of any Gaussian blob, and of a true edge
BLUR = 0.1  # the weight that an object with no true edge keeps, for each coarse level
FLICKER = 0.03  # of the grey at its edge: so much even dirt changes, with the light and the codec
STILL = 1e-6  # the liveliness of what never changes
STRONGEST = 20  # objects of a frame that count, so that no number of specks outweighs a few cells
MIXED_HANDICAP = 0.3  # a mixed detector adds the halo to every cell, so it must win clearly
FULLY_ALIVE = 0.25  # the liveliness of a cell that travels half its size; more speaks no louder for it
AS_ALIVE = 0.1  # the share of an object's liveliness from which another is about as alive
PEERS = 2.2  # the factor in size and sharpness within which objects are of one kind
CLUMPY = 0.1  # the share of the weight in pinched objects from which the weightiest are taken for clumps
CLUMP_WIDTH, AS_SHARP = 3.2, 0.75  # a clump may be so many cells across, which keep this share of its edge
ROUNDING = 0.15  # grey levels: the least noise of a smoothed image of whole numbers
SMALLEST_LEVEL = 10  # points that a level of the pyramid must have each way
CHEAP = 100_000  # points: a level with no more is always tried
TINY_PX, DOUBLED = 3.5, 1_500_000  # px: so narrow cells are tried in doubled frames, up to so many pixels
COARSE = 7  # points: cells narrower than this are better measured at the next finer level
FLAWLESS, SLIGHTLY = 0.95, 0.01  # the repeatability that they need there, and by how much it may fall
COUNTERPART = 0.05  # of the best score: with so much of the other sign, the cells may be mixed
MAX_DETECTORS = 3
FOLLOWABLE, WELL_FOLLOWED = 0.05, 0.55  # the first detector's least repeatability; a share for others
FURTHER_KIND = 0.002  # of the first score: as many cells of a third the sharpness and half the size
ATTACHED = 2 / 3  # a detector with more of its score in the halos of known cells shows nothing new
ALIVE = 0.2  # the liveliness from which left-out things are worth a word
NOTABLE = 0.12  # and their least share of the usual peak
ROUGHLY = 1.5  # the factor by which --cell-size may miss both a cell's width and its length


@dataclass(frozen=True)
class SampledFrames:
    """The frames that detectors are tried on, and the backgrounds that those share."""

    scattered: Pyramid
    consecutive: Pyramid
    keep_still: bool
    timestamps: list[Box]
    threads: Threads = field(default_factory=Threads)
    _backgrounds: dict[int, Background] = field(default_factory=dict)

    @cached_property
    def rounding(self) -> float:
        """The noise of a drawn or heavily compressed video, which has no other."""
        frame = self.scattered.images[0]
        return ROUNDING if frame.dtype.kind == "u" else 1e-4 * float(np.ptp(frame))

    @cached_property
    def stage(self) -> StageMotion:
        """How the whole field moves between the scattered frames."""
        return measure_stage_motion(self.scattered)

    def background(self, level: int) -> Background:
        """At a level of the pyramid."""
        if level not in self._backgrounds:
            stack = self.scattered.at(level)
            self._backgrounds[level] = estimate_background(
                stack, level, self.rounding, self.keep_still, self.timestamps
            )
        return self._backgrounds[level]


@dataclass(frozen=True)
class DetectorCandidate:
    """What a detector finds in the frames that are spread over the video."""

    untuned: Detector
    detections: Detections
    peak: Reals  # of each object, in grey levels
    sharpness: Reals  # of its edge, in grey levels per point
    liveliness: Reals  # from 0 for what never changes to 1 for what comes and goes

    def among(self, wanted: Flags) -> "DetectorCandidate":
        """The same with only some of the objects."""
        arrays = self.peak[wanted], self.sharpness[wanted], self.liveliness[wanted]
        return DetectorCandidate(self.untuned, self.detections.take(wanted), *arrays)

    @cached_property
    def weight(self) -> Reals:
        """How much each object speaks for the detector.

        The powers make a cell outweigh both its own parts at a finer level, and larger but blurred shadows.
        """
        detections, level = self.detections, self.untuned.level
        crispness = self.sharpness * detections.minor / 2**level / self.peak
        resolved = np.interp(
            detections.minor / 2**level, [DOT, RESOLVED], [COARSE_DOT if level > 0 else FINE_DOT, 1]
        )
        resolved *= BLUR ** (max(level - 1, 0) * np.interp(crispness, [BLURRED, CRISP], [1, 0]))
        weight = self.sharpness**4 * detections.size**3 * np.minimum(self.liveliness, FULLY_ALIVE) * resolved
        order = np.lexsort((-weight, detections.frame))
        rank = np.arange(len(order)) - np.searchsorted(detections.frame[order], detections.frame[order])
        weight[order[rank >= STRONGEST]] = 0
        return weight

    @cached_property
    def detection_score(self) -> float:
        """The detector's score, if all can be followed. Square roots keep one odd frame from deciding."""
        total = np.sqrt(np.bincount(self.detections.frame, self.weight)).sum() ** 2
        return float(total) * (MIXED_HANDICAP if self.untuned.polarity == "mixed" else 1)

    @cached_property
    def _is_peer(self) -> Flags:
        """Which objects resemble the weightiest, which may well be clumps, in size and sharpness."""
        traits = self.detections.size, self.sharpness
        size, sharpness = (trait / weighted_median(trait, self.weight) for trait in traits)
        is_alike: Flags = np.abs(np.log([size, sharpness])).max(axis=0) < np.log(PEERS)
        if np.average(self.detections.clump, weights=self.weight) < CLUMPY:
            return is_alike
        return is_alike | ((size < 1) & (size > 1 / CLUMP_WIDTH) & (sharpness > AS_SHARP))

    @property
    def peers(self) -> Detections:
        """The objects of the main kind."""
        return self.detections.take(self._is_peer)

    @property
    def lively(self) -> Detections:
        """The objects that are about as alive as the weightiest."""
        return self.detections.take(self.liveliness >= self.liveliness[self.weight.argmax()] * AS_ALIVE)

    @cached_property
    def detector(self) -> Detector:
        """Tuned to the typical object of the main kind."""
        detections, vote = self.detections, self.liveliness * self.sharpness**2 * self._is_peer + 1e-300
        traits = self.peak, np.abs(detections.contrast), detections.size, detections.minor, detections.major
        peak, contrast, size, width, length = (weighted_median(trait, vote) for trait in traits)
        return replace(self.untuned, peak=peak, contrast=contrast, size=size, width=width, length=length)


def try_detectors(samples: SampledFrames, level: int, polarities: list[Polarity]) -> list[DetectorCandidate]:
    """Find objects at this level, and measure what speaks for each. A mixed detector is tried by itself."""
    grain = input_level(level, polarities[0])
    detector = Detector(level, polarities[0], samples.background(grain))
    images, pair = (
        detector.enhance(samples.scattered.at(grain)),
        detector.enhance(samples.consecutive.at(grain)[:2]),
    )
    noise = max(
        min(robust_std(pair[-1] - pair[0]), robust_std(images[1] - images[0])) / np.sqrt(2), samples.rounding
    )
    detector = replace(detector, noise=noise, clutter=max(robust_std(images), noise))
    # What only moves with the stage is no more alive than what stays in the frame.
    shifts = (
        samples.stage.shifts / 2**level if len(samples.scattered.indices) else np.zeros(len(images), complex)
    )
    usual = [(median_frame(images), 0 * shifts)]
    if np.abs(shifts).max() > MIN_STAGE_MOTION_PX / 2**level:
        usual.append((median_frame(np.array(list(map(shifted, images, -shifts)))), shifts))
    candidates = []
    for polarity in polarities:
        if polarity != detector.polarity:
            detector, images = replace(detector, polarity=polarity), np.negative(images, out=images)
            usual = [(-picture, shifts) for picture, shifts in usual]
        if images.max() > MIN_SIGNAL_TO_NOISE * noise:
            # Half of the strongest, in case that is a clump.
            candidates.append(
                _try(replace(detector, peak=typical_maximum(images) / 2), images, usual, samples)
            )
    return candidates


def _try(
    detector: Detector, images: Image, usual: list[tuple[Image, Positions]], samples: SampledFrames
) -> DetectorCandidate:
    """Of enhanced images. `usual` holds their medians over time, each with its place in every image."""

    def measure(batch: slice) -> tuple[Detections, list[Reals]]:
        detections, outlines = detector.find(images[batch], EDGE)
        # The change along each outline, as a share of that of an object that is seen only once.
        changes = []
        for picture, shifts in usual:
            expected = (
                np.array([shifted(picture, shift) for shift in shifts[batch]]) if shifts.any() else picture
            )
            change = outlines.read(images[batch], outlines.points) - outlines.read(expected, outlines.points)
            changes.append(outlines.mean(np.abs(change)))
        liveliness = (np.min(changes, axis=0) ** 2 - detector.noise**2) / outlines.level**2 - FLICKER**2
        return detections.later(batch.start), [
            outlines.level / EDGE,
            outlines.mean(outlines.slope) + 1e-30,
            liveliness,
        ]

    parts, traits = zip(*samples.threads.map(measure, batches(images)), strict=True)
    detections, (peak, sharpness, liveliness) = (
        Detections.join(parts),
        np.concatenate(traits, axis=1, dtype=float),
    )
    candidate = DetectorCandidate(
        detector, detections, peak, sharpness, np.clip(liveliness, 1 if samples.keep_still else STILL, 1)
    )
    width = detections.minor / 2**detector.level
    return candidate.among(~detections.cut & (width > MIN_WIDTH) & (width < WIDEST))


def link_consecutive(samples: SampledFrames, detections: Detections) -> Tracks:
    """The tracks of objects found in the successive frames."""
    frames = samples.consecutive.images
    return link_detections(
        detections.take(np.argsort(detections.frame, kind="stable")),
        np.arange(len(frames)),
        frames[0].size,
        None,
    )[0]


def repeatability(tracks: Tracks, n_frames: int) -> float:
    """From 0 to 1: the share of the objects' matter that is found again, and alike, in the next frame."""
    detections = tracks.detections
    matter = (
        (detections.contrast.astype(float) * detections.size) ** 2
        * ~detections.cut
        * (detections.frame < n_frames - 1)
    )
    if not matter.any():
        return 0
    rows = np.arange(len(detections))
    alike = similarity(detections, rows, np.roll(rows, -1), turning=False)
    alike[tracks.last] = 0
    return float(np.average(alike, weights=matter))


@dataclass(frozen=True)
class OtherKind:
    """Moving things that could be followed, but are too unlike the cells to be taken for some."""

    size: float  # px
    count: float  # in a frame


@dataclass(frozen=True)
class LinkedCandidate:
    """What a candidate's detector adds to the tracks of the successive frames."""

    candidate: DetectorCandidate
    tracks: Tracks
    repeatability: float

    @property
    def score(self) -> float:
        """What detectors are ranked by."""
        return self.candidate.detection_score * self.repeatability**2


def select_detectors(
    samples: SampledFrames, size: float | None, polarity: Polarity | None
) -> tuple[list[LinkedCandidate], OtherKind | None]:
    """Return the detectors to use, with the main one first, and the chief kind that they leave out."""
    candidates = _try_levels(samples, size, [polarity] if polarity else ["bright", "dark"])
    if (first := _main_kind(samples, candidates, size, may_be_mixed=not polarity)) is None:
        return [], None
    if first.candidate.detector.polarity == "mixed":  # any further detector would find its parts
        return [first], None
    chosen, usual, as_well = [first], first.candidate.detector, WELL_FOLLOWED * first.repeatability
    while True:
        detectors = tuple(outcome.candidate.detector for outcome in chosen)
        found = IntensitySegmenter(detectors, EDGE, samples.threads).find(samples.scattered)
        rest = [
            _unexplained(candidate.among(_could_be_cell(candidate, usual)), found) for candidate in candidates
        ]
        rest = [
            candidate
            for candidate in rest
            if candidate.detection_score > FURTHER_KIND * first.candidate.detection_score
        ]
        if len(chosen) == MAX_DETECTORS or not (further := _best(samples, detectors, rest, as_well)):
            break
        chosen.append(further)
    rest = [_unexplained(candidate.among(_is_notable(candidate, usual)), found) for candidate in candidates]
    other = _best(
        samples, detectors, [t for t in rest if len(t.detections) >= len(samples.scattered)], as_well
    )
    if other is None:
        return chosen, None
    return chosen, OtherKind(
        other.candidate.detector.size, len(other.candidate.detections) / len(samples.scattered)
    )


def _try_levels(
    samples: SampledFrames, size: float | None, polarities: list[Polarity]
) -> list[DetectorCandidate]:
    """From coarse to fine. The fine levels are costly, and are skipped if they have nothing to add."""
    shape, candidates = samples.scattered.images[0].shape, list[DetectorCandidate]()

    def leading() -> Detector | None:
        best = max(
            (_of_size(candidate, size) for candidate in candidates),
            key=lambda candidate: candidate.detection_score,
            default=None,
        )
        return best.detector if best and best.detection_score else None

    for level in reversed(levels_of(shape)):
        detector = leading() if np.prod(shape) / 4**level > CHEAP else None
        if detector is None or _has_more_to_show(samples, level, detector):
            candidates += try_detectors(samples, level, polarities)
    if (
        (detector := leading())
        and detector.level == 0
        and detector.width < TINY_PX
        and np.prod(shape) < DOUBLED
    ):
        candidates += try_detectors(samples, -1, polarities)
    return candidates


def levels_of(shape: tuple[int, ...]) -> range:
    """The levels of the pyramid that frames of this shape have."""
    return range(max(0, int(np.log2(min(shape) / SMALLEST_LEVEL))) + 1)


def _main_kind(
    samples: SampledFrames, candidates: list[DetectorCandidate], size: float | None, may_be_mixed: bool
) -> LinkedCandidate | None:
    """The detector that gives the best tracks of whole cells."""
    candidates = [_of_size(candidate, size) for candidate in candidates]
    best = _best(samples, (), candidates, FOLLOWABLE)
    may_be_parts = best is not None and not size and huddle(best.candidate.lively)
    is_doubtful = (
        not best or best.repeatability < MIN_REPEATABILITY or _has_counterpart(best.candidate, candidates)
    )
    if may_be_mixed and (may_be_parts or is_doubtful):
        for level in levels_of(samples.scattered.images[0].shape)[
            max(best.candidate.detector.level, 0) if best else 0 :
        ]:
            candidates += [
                _of_size(candidate, size) for candidate in try_detectors(samples, level, ["mixed"])
            ]
        best = _best(samples, (), [t for t in candidates if t.untuned.polarity == "mixed"], FOLLOWABLE, best)
    if best and may_be_parts:
        parts, area = best.candidate.lively, len(samples.scattered) * samples.scattered.images[0].size
        wholes = [
            candidate
            for candidate in candidates
            if candidate.detection_score and are_parts_of(parts, candidate.peers, area)
        ]
        if whole := _best(samples, (), wholes, WELL_FOLLOWED * best.repeatability):
            return whole
    return best and _sharpened(samples, best, candidates)


def _has_more_to_show(samples: SampledFrames, level: int, detector: Detector) -> bool:
    """Whether the cells would gain from this level, or anything small changes there away from them."""
    if detector.width / 2 ** (level + 1) < COARSE:
        return True
    stack = samples.scattered.at(level)
    swing = blur(stack.max(axis=0).astype(np.float32) - stack.min(axis=0), SMOOTHING)
    detail = swing - blur(swing, 2 * SMOOTHING)
    detail = detail[
        ~footprints(
            IntensitySegmenter((detector,), EDGE, samples.threads).find(samples.scattered),
            detail.shape,
            level,
        )
    ]
    return not detail.size or detail.max() > max(
        FINE_DETAIL * detector.peak, DETAIL_SIGNAL_TO_NOISE * robust_std(detail)
    )


def _sharpened(
    samples: SampledFrames, best: LinkedCandidate, candidates: list[DetectorCandidate]
) -> LinkedCandidate:
    """The same cells at finer levels, as long as they need that and do not fall apart there."""
    for candidate in candidates:
        detector = best.candidate.detector
        is_next = (candidate.untuned.level, candidate.untuned.polarity) == (
            detector.level - 1,
            detector.polarity,
        )
        if (
            is_next
            and detector.width < COARSE * 2**detector.level
            and candidate.detection_score > SOME_SCORE * best.candidate.detection_score
        ):
            finer = _best(samples, (), [candidate], max(FLAWLESS, best.repeatability - SLIGHTLY))
            if finer and candidate.detector.length > SAME_LENGTH * detector.length:
                best = finer
    return best


def _has_counterpart(best: DetectorCandidate, candidates: list[DetectorCandidate]) -> bool:
    """Whether much moves with the other sign too."""
    return any(
        t.untuned.sign != best.untuned.sign and t.detection_score > COUNTERPART * best.detection_score
        for t in candidates
    )


def _of_size(candidate: DetectorCandidate, size: float | None) -> DetectorCandidate:
    """Only the objects that someone might say are `size` pixels across."""
    detections = candidate.detections
    return (
        candidate.among((size > detections.minor / ROUGHLY) & (size < detections.major * ROUGHLY))
        if size
        else candidate
    )


def _could_be_cell(candidate: DetectorCandidate, usual: Detector) -> Flags:
    """Which objects are near enough to the usual cell in contrast and size."""
    ratio = candidate.detections.size / usual.size
    return (
        (candidate.peak > MIN_RELATIVE_PEAK * usual.peak)
        & (ratio > MIN_RELATIVE_SIZE)
        & (ratio < 1 / MIN_RELATIVE_SIZE)
    )


def _is_notable(candidate: DetectorCandidate, usual: Detector) -> Flags:
    """Which objects are lively, but unlike the usual cell. Faint ones of the other sign are shadows."""
    faintest = NOTABLE if candidate.untuned.sign == usual.sign else MIN_RELATIVE_PEAK
    return (
        ~_could_be_cell(candidate, usual)
        & (candidate.liveliness > ALIVE)
        & (candidate.peak > faintest * usual.peak)
    )


def _unexplained(candidate: DetectorCandidate, found: Detections) -> DetectorCandidate:
    """The objects of a candidate that are no part of those `found`: none, if it mostly shows their halos."""
    rest = candidate.among(~belongs_to(candidate.detections, found))
    is_new_sign = not (found.contrast * candidate.untuned.sign > 0).any()
    apart = candidate.among(~belongs_to(candidate.detections, found, rival=1))
    is_halo = is_new_sign and apart.detection_score < (1 - ATTACHED) * candidate.detection_score
    return rest.among(np.full(len(rest.detections), not is_halo))


def _best(
    samples: SampledFrames,
    detectors: tuple[Detector, ...],
    candidates: Iterable[DetectorCandidate],
    least: float,
    best: LinkedCandidate | None = None,
) -> LinkedCandidate | None:
    """The candidate that adds the best tracks to those of `detectors`, by branch and bound on its score."""
    known = None
    for candidate in sorted(candidates, key=lambda candidate: -candidate.detection_score):
        if candidate.detection_score <= (best.score if best else 0):
            break
        known = known or IntensitySegmenter(detectors, EDGE, samples.threads).find(samples.consecutive)
        detections = IntensitySegmenter((candidate.detector,), EDGE, samples.threads).find(
            samples.consecutive
        )
        tracks = link_consecutive(samples, detections.take(~belongs_to(detections, known)))
        outcome = LinkedCandidate(candidate, tracks, repeatability(tracks, len(samples.consecutive)))
        if outcome.repeatability >= least and outcome.score > (best.score if best else 0):
            best = outcome
    return best


def huddle(detections: Detections) -> bool:
    """Tell whether many of the objects have a close neighbour, as the parts of a cell do."""
    if not len(detections):
        return False
    reach = HUDDLE * float(np.quantile(detections.major, 0.9))
    i, j = near_pairs(detections.frame, detections.centre, detections.frame, detections.centre, reach)
    return len(np.unique(i[i != j])) > NEARLY_ALL / 2 * len(detections)


def are_parts_of(parts: Detections, wholes: Detections, area_of_frames: float) -> bool:
    """Whether nearly all `parts` lie in `wholes`, and nearly all of those hold several."""
    if not len(wholes) or np.pi / 4 * np.sum(wholes.size**2) > SPARSE * area_of_frames:
        return False
    part, whole = near_pairs(
        parts.frame, parts.centre, wholes.frame, wholes.centre, float(wholes.major.max())
    )
    inside = wholes.radius_at(whole, parts.centre[part], parts.size[part] / 2) < 1
    part, whole = part[inside], whole[inside]
    has_several = np.bincount(whole, minlength=len(wholes)) > 1
    return bool(has_several.mean() > NEARLY_ALL and len(np.unique(part)) > NEARLY_ALL * len(parts))
