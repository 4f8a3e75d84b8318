"""Trying a detector on the sampled frames, and weighing the evidence for what it finds.

A candidate is a detector on trial, together with the objects that it finds in the scattered frames, which are
sampled from all over the video. There is one for each polarity (bright, dark, or a mix of both) and each
scale. Frames are halved `level` times in width and height (an image pyramid), and a pixel of such a reduced
frame is called a point.

The evidence for an object is called its energy. It is the squared contrast times the area, which is
proportional to the log likelihood ratio of a uniform patch against empty background. Two things reduce
it. First, an object that hardly moves gets little weight. Second, the area of a blurred object is
counted in points instead of pixels, and every level looks for objects of about the same number of
points. So a large shadow weighs no more than a small cell, and neither does a cluster of cells that run
together at a coarse level.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cellclassify.tracking.detection.background import MIN_SIGNAL_TO_NOISE, Background, estimate_background
from cellclassify.tracking.detection.detector import (
    MIN_LOOKALIKE_SIZE,
    MIN_RELATIVE_PEAK,
    MIN_RELATIVE_SIZE,
    Detector,
    Polarity,
    input_level,
)
from cellclassify.tracking.detection.timestamp_mask import Box
from cellclassify.tracking.detections import Detections, Flags, Image, Reals
from cellclassify.tracking.frames import Pyramid
from cellclassify.tracking.images import (
    NEARLY_ALL,
    batches,
    median_frame,
    robust_std,
    typical_maximum,
    weighted_median,
)
from cellclassify.tracking.light import fit_fading
from cellclassify.tracking.threads import Threads

# Objects are threads if their perimeter is this many times that of a disc of the same area. From theory: an
# ellipse reaches that at six times its width.
MIN_THREAD_PERIMETER = 1.7
# An object that is wider than this many points is left to a coarser level.
MAX_WIDTH = 12
# The sharpness of an edge is its slope times the object's width, divided by the object's peak. From
# theory: that is 2 ln 2 = 1.39 for a Gaussian blob of any size, and about 2 for a sharp disc whose width
# is half of MAX_WIDTH.
BLURRED_EDGE = 1.45
SHARP_EDGE = 1.95
# The grey level at an object's outline changes by this fraction even if it lies still.
MIN_CHANGE = 0.03
# An object keeps its full energy if the square of that relative change reaches this value, as it does when
# the object travels half its size.
FULLY_MOVING = 0.25
# An object stands out clearly if its peak is this many times the clutter. The clutter is the standard
# deviation of what is left of the background after subtraction, including the noise.
MIN_SIGNAL_TO_CLUTTER = 6

# A candidate is dismissed if its score is below this fraction of the best score. Cells with blurred edges and
# a fifth of the best candidate's contrast score about this much.
MIN_FURTHER_SCORE = 0.004

# While detectors are tried, each object is outlined at half of its peak, whatever the user's threshold is.
HALF_MAXIMUM = 0.5
# From theory: rounding to whole grey levels leaves this much noise. Smoothing does not reduce it in a
# compressed video, where a whole block of pixels shares the same error.
ROUNDING_NOISE = 0.29


@dataclass(frozen=True)
class SampledFrames:
    """The frames on which detectors are tried, and the backgrounds that those detectors share.

    The `scattered` frames come from all over the video, and the `consecutive` ones from one short run.
    """

    scattered: Pyramid
    consecutive: Pyramid
    keep_still: bool
    timestamps: list[Box]
    threads: Threads = field(default_factory=Threads)
    _backgrounds: dict[int, Background] = field(default_factory=dict)

    @cached_property
    def rounding(self) -> float:
        """The least noise that is assumed, because a drawn or heavily compressed video shows none."""
        frame = self.scattered.images[0]
        return ROUNDING_NOISE if frame.dtype.kind == "u" else 1e-4 * float(np.ptp(frame))

    def background(self, level: int) -> Background:
        """Return the background at a level of the pyramid."""
        if level not in self._backgrounds:
            stack = self.scattered.at(level)
            self._backgrounds[level] = estimate_background(
                stack, level, self.rounding, self.keep_still, self.timestamps
            )
        return self._backgrounds[level]


@dataclass(frozen=True)
class DetectorCandidate:
    """The objects that a detector finds in the scattered frames, whose indices are `frames`.

    The `untuned` detector is the one that found them, before it knew their typical size and contrast. Each
    object has a `peak` in grey levels and an `energy`. Its `perimeter` is given as a multiple of the
    perimeter of a disc with the same area. Its `waist` is its width in the middle, as a fraction of the width
    of its ellipse.
    """

    untuned: Detector
    frames: Reals
    detections: Detections
    peak: Reals
    energy: Reals
    perimeter: Reals
    waist: Reals

    def among(self, wanted: Flags) -> "DetectorCandidate":
        """Keep only some of the objects."""
        traits = self.peak, self.energy, self.perimeter, self.waist
        return DetectorCandidate(
            self.untuned, self.frames, self.detections.take(wanted), *(trait[wanted] for trait in traits)
        )

    def without_specks(self) -> "DetectorCandidate":
        """Return a candidate whose detector ignores objects that are much smaller than the typical one."""
        return replace(self, untuned=replace(self.untuned, smallest=MIN_LOOKALIKE_SIZE))

    @cached_property
    def score(self) -> float:
        """The evidence for this candidate: the energies of each frame's objects, added in quadrature.

        A hundred specks thus count as ten, and a whole cell counts for more than its parts. The frames are
        combined through the square roots of their totals, so that one odd frame cannot decide.
        """
        return float(np.sum(np.bincount(self.detections.frame, self.energy**2) ** 0.25) ** 2)

    @property
    def stands_out(self) -> bool:
        """Whether the typical object's peak is far above the fluctuations of the background."""
        return self.typical(self.peak) > MIN_SIGNAL_TO_CLUTTER * self.untuned.clutter

    def looks_like(self, cells: Detector) -> bool:
        """Tell whether the typical object has the polarity, length and width of these cells."""
        if not self.score or self.untuned.polarity != cells.polarity:
            return False
        return bool(cells.has_shape(self.typical(self.detections.major), self.typical(self.detections.minor)))

    @cached_property
    def uniformity(self) -> float:
        """The share of the objects whose size is nearly the typical one."""
        size = self.detections.size
        is_typical = np.abs(np.log(size / self.detector.size)) < -np.log(NEARLY_ALL)
        return float(np.average(is_typical, weights=self.energy / size))

    def typical(self, trait: Reals) -> float:
        """Return the weighted median of a trait of the objects, leaving out the specks."""
        size = self.detections.size
        # The objects with most energy may be clumps, so all objects that are not far smaller than those are
        # included. Each is weighted by its energy divided by its size, which limits the influence of clumps.
        has_vote = size > MIN_RELATIVE_SIZE * weighted_median(size, self.energy**2)
        return weighted_median(trait, has_vote * self.energy / size + 1e-300)

    @cached_property
    def detector(self) -> Detector:
        """The detector, tuned to the typical object."""
        found = self.detections
        seen = np.unique(found.frame)
        peaks = [weighted_median(self.peak[found.frame == n], self.energy[found.frame == n]) for n in seen]
        fading = fit_fading(self.frames[seen], np.array(peaks))
        gain = fading.at(self.frames[found.frame])
        return replace(
            self.untuned,
            fading=fading,
            peak=self.typical(self.peak / gain),
            contrast=self.typical(np.abs(found.contrast) / gain),
            size=self.typical(found.size),
            width=self.typical(found.minor),
            length=self.typical(found.major),
            # An object with bright and dark parts is patchy, so a narrow middle does not show that it
            # is two cells.
            waist=self.typical(self.waist) * (self.untuned.polarity != "mixed"),
            finds_threads=weighted_median(self.perimeter, self.energy) > MIN_THREAD_PERIMETER,
        )


def try_detectors(samples: SampledFrames, level: int, polarities: list[Polarity]) -> list[DetectorCandidate]:
    """Find the objects at one level of the pyramid. A mixed polarity must be tried on its own."""
    frame_level = input_level(level, polarities[0])
    detector = Detector(level, polarities[0], samples.background(frame_level))
    images = detector.enhance(samples.scattered.at(frame_level))
    pair = detector.enhance(samples.consecutive.at(frame_level)[:2])
    noise = min(robust_std(pair[-1] - pair[0]), robust_std(images[1] - images[0])) / np.sqrt(2)
    noise = max(noise, samples.rounding)
    detector = replace(detector, noise=noise, clutter=max(robust_std(images), noise))

    at_rest = np.broadcast_to(median_frame(images), images.shape)  # An object moves if it differs from this.
    candidates = []
    for polarity in polarities:
        sign = 1 if polarity == polarities[0] else -1
        if sign < 0:
            np.negative(images, out=images)
        if images.max() > MIN_SIGNAL_TO_NOISE * noise:
            # The strongest object may be a clump, so the cells are assumed to have half of its peak. If the
            # background is clean, as little as a quarter is assumed, so that fainter objects are found.
            strongest = typical_maximum(images)
            clear_of_clutter = MIN_SIGNAL_TO_CLUTTER * detector.clutter / MIN_RELATIVE_PEAK
            peak = np.clip(clear_of_clutter, strongest / 4, strongest / 2)
            untuned = replace(detector, polarity=polarity, peak=peak)
            candidates.append(_weigh(untuned, images, at_rest, sign, samples))
    return candidates


def _weigh(
    detector: Detector, images: Image, at_rest: Image, sign: int, samples: SampledFrames
) -> DetectorCandidate:
    """Detect the objects in background-subtracted `images`, and compute the energy of each.

    `sign` times `at_rest` is what the images would show if nothing moved.
    """
    scale = 2**detector.level

    def measure(batch: slice) -> tuple[Detections, list[Reals]]:
        found, outlines = detector.find(images[batch], HALF_MAXIMUM)
        peak = outlines.level / HALF_MAXIMUM / detector.edge_factor
        seen = outlines.read(images[batch], outlines.points)
        change = outlines.median(np.abs(seen - sign * outlines.read(at_rest, outlines.points)))
        # Motion is measured by the squared relative change of the grey level along the outline. That is 1 for
        # an object that is in this place in only one frame. The median ignores the cells that cross the
        # outline of something large and still.
        motion = (change**2 - detector.noise**2) / outlines.level**2 - MIN_CHANGE**2
        motion = np.clip(motion / FULLY_MOVING, 1 if samples.keep_still else MIN_CHANGE**4, 1)
        edge_width = scale * peak / outlines.mean(outlines.slope)
        sharpness = np.interp(found.minor / edge_width, [BLURRED_EDGE, SHARP_EDGE], [0, 1])
        area = np.maximum(outlines.area, 1)
        energy = found.contrast.astype(float) ** 2 * area * scale ** (2 * sharpness) * motion
        perimeter = outlines.perimeter / np.sqrt(4 * np.pi * area)
        return found.later(batch.start), [peak, energy, perimeter, outlines.waist]

    parts, traits = zip(*samples.threads.map(measure, batches(images)), strict=True)
    found, frames = Detections.join(parts), samples.scattered.indices.astype(float)
    candidate = DetectorCandidate(detector, frames, found, *np.concatenate(traits, axis=1, dtype=float))
    return candidate.among(~found.cut & (found.minor > scale / 2) & (found.minor < MAX_WIDTH * scale))


def levels_of(shape: tuple[int, ...]) -> range:
    """Return the levels of the pyramid that frames of this shape have."""
    return range(max(0, int(np.log2(min(shape) / MAX_WIDTH))) + 1)


def try_mixed(samples: SampledFrames, finest: int) -> list[DetectorCandidate]:
    """Look for objects with both bright and dark parts, at the level `finest` and all coarser ones."""
    levels = levels_of(samples.scattered.images[0].shape)[finest:]
    return [candidate for level in levels for candidate in try_detectors(samples, level, ["mixed"])]
