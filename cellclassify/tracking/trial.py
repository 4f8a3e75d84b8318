"""Judging a look by what it finds in a few frames: clear objects that are alive and can be followed."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cellclassify.tracking.arrays import Flags, Image, Positions, Reals
from cellclassify.tracking.background import CLEAR, Background, estimate_background
from cellclassify.tracking.filters import batches, median_frame, shifted, spread, strongest, weighted_median
from cellclassify.tracking.likelihood import likeness
from cellclassify.tracking.link import link_objects
from cellclassify.tracking.look import THINNEST, Look, Polarity, grain_level
from cellclassify.tracking.objects import Objects, Tracks
from cellclassify.tracking.samples import Pyramid
from cellclassify.tracking.stage import NOTICEABLE, Stage, measure_stage
from cellclassify.tracking.threads import Threads
from cellclassify.tracking.writing import Box

EDGE = 0.5  # of the peak: where objects are outlined in a trial, whatever the user's threshold
DOT, RESOLVED, WIDEST = 3, 5, 14  # points: the widths of a mere dot, and of objects that suit a level
COARSE_DOT, FINE_DOT = 0.1, 0.2  # the weight of a dot, where a finer level would resolve it and where not
BLURRED, CRISP = 1.45, 1.95  # an edge's slope times width over peak: of any Gaussian blob, and of a true edge
BLUR = 0.1  # the weight that an object with no true edge keeps, for each coarse level
FLICKER = 0.03  # of the grey at its edge: so much even dirt changes, with the light and the codec
STEADY = 0.9  # the steadiness of objects that keep their looks from frame to frame
STILL = 1e-6  # the liveliness of what never changes
STRONGEST = 20  # objects of a frame that count, so that no number of specks outweighs a few cells
MIXED_HANDICAP = 0.3  # a mixed look adds the halo to every cell, so it must win clearly
FULLY_ALIVE = 0.25  # the liveliness of a cell that travels half its size; more speaks no louder for it
AS_ALIVE = 0.1  # the share of an object's liveliness from which another is about as alive
PEERS = 2.2  # the factor in size and sharpness within which objects are of one kind
CLUMPY = 0.1  # the share of the weight in pinched objects from which the weightiest are taken for clumps
CLUMP_WIDTH, AS_SHARP = 3.2, 0.75  # a clump may be so many cells across, which keep this share of its edge
ROUNDING = 0.15  # grey levels: the least noise of a smoothed image of whole numbers


@dataclass(frozen=True)
class Samples:
    """The frames that looks are tried on, and the backgrounds that those share."""

    spread: Pyramid
    stretch: Pyramid
    keep_still: bool
    writing: list[Box]
    threads: Threads = field(default_factory=Threads)
    _backgrounds: dict[int, Background] = field(default_factory=dict)

    @cached_property
    def rounding(self) -> float:
        """The noise of a drawn or heavily compressed video, which has no other."""
        frame = self.spread.images[0]
        return ROUNDING if frame.dtype.kind == "u" else 1e-4 * float(np.ptp(frame))

    @cached_property
    def stage(self) -> Stage:
        """How the whole field moves between the spread frames."""
        return measure_stage(self.spread)

    def background(self, level: int) -> Background:
        """At a level of the pyramid."""
        if level not in self._backgrounds:
            stack = self.spread.at(level)
            self._backgrounds[level] = estimate_background(
                stack, level, self.rounding, self.keep_still, self.writing
            )
        return self._backgrounds[level]


@dataclass(frozen=True)
class Trial:
    """What a look finds in the frames that are spread over the video."""

    untuned: Look
    objects: Objects
    peak: Reals  # of each object, in grey levels
    sharpness: Reals  # of its edge, in grey levels per point
    liveliness: Reals  # from 0 for what never changes to 1 for what comes and goes

    def among(self, wanted: Flags) -> "Trial":
        """The same with only some of the objects."""
        arrays = self.peak[wanted], self.sharpness[wanted], self.liveliness[wanted]
        return Trial(self.untuned, self.objects.take(wanted), *arrays)

    @cached_property
    def weight(self) -> Reals:
        """How much each object speaks for the look.

        The powers make a cell outweigh both its own parts at a finer level, and larger but blurred shadows.
        """
        objects, level = self.objects, self.untuned.level
        crispness = self.sharpness * objects.minor / 2**level / self.peak
        resolved = np.interp(
            objects.minor / 2**level, [DOT, RESOLVED], [COARSE_DOT if level > 0 else FINE_DOT, 1]
        )
        resolved *= BLUR ** (max(level - 1, 0) * np.interp(crispness, [BLURRED, CRISP], [1, 0]))
        weight = self.sharpness**4 * objects.size**3 * np.minimum(self.liveliness, FULLY_ALIVE) * resolved
        order = np.lexsort((-weight, objects.frame))
        rank = np.arange(len(order)) - np.searchsorted(objects.frame[order], objects.frame[order])
        weight[order[rank >= STRONGEST]] = 0
        return weight

    @cached_property
    def promise(self) -> float:
        """The look's score, if all can be followed. Square roots keep one odd frame from deciding."""
        total = np.sqrt(np.bincount(self.objects.frame, self.weight)).sum() ** 2
        return float(total) * (MIXED_HANDICAP if self.untuned.polarity == "mixed" else 1)

    @cached_property
    def _is_peer(self) -> Flags:
        """Which objects resemble the weightiest, which may well be clumps, in size and sharpness."""
        traits = self.objects.size, self.sharpness
        size, sharpness = (trait / weighted_median(trait, self.weight) for trait in traits)
        is_alike: Flags = np.abs(np.log([size, sharpness])).max(axis=0) < np.log(PEERS)
        if np.average(self.objects.clump, weights=self.weight) < CLUMPY:
            return is_alike
        return is_alike | ((size < 1) & (size > 1 / CLUMP_WIDTH) & (sharpness > AS_SHARP))

    @property
    def peers(self) -> Objects:
        """The objects of the main kind."""
        return self.objects.take(self._is_peer)

    @property
    def lively(self) -> Objects:
        """The objects that are about as alive as the weightiest."""
        return self.objects.take(self.liveliness >= self.liveliness[self.weight.argmax()] * AS_ALIVE)

    @cached_property
    def look(self) -> Look:
        """Tuned to the typical object of the main kind."""
        objects, vote = self.objects, self.liveliness * self.sharpness**2 * self._is_peer + 1e-300
        traits = self.peak, np.abs(objects.contrast), objects.size, objects.minor, objects.major
        peak, contrast, size, width, length = (weighted_median(trait, vote) for trait in traits)
        return replace(self.untuned, peak=peak, contrast=contrast, size=size, width=width, length=length)


def try_looks(samples: Samples, level: int, polarities: list[Polarity]) -> list[Trial]:
    """Find objects at this level, and measure what speaks for each. A mixed look is tried by itself."""
    grain = grain_level(level, polarities[0])
    look = Look(level, polarities[0], samples.background(grain))
    images, pair = look.enhance(samples.spread.at(grain)), look.enhance(samples.stretch.at(grain)[:2])
    noise = max(min(spread(pair[-1] - pair[0]), spread(images[1] - images[0])) / np.sqrt(2), samples.rounding)
    look = replace(look, noise=noise, clutter=max(spread(images), noise))
    # What only moves with the stage is no more alive than what stays in the frame.
    shifts = (
        samples.stage.shifts / 2**level if len(samples.spread.indices) else np.zeros(len(images), complex)
    )
    usual = [(median_frame(images), 0 * shifts)]
    if np.abs(shifts).max() > NOTICEABLE / 2**level:
        usual.append((median_frame(np.array(list(map(shifted, images, -shifts)))), shifts))
    trials = []
    for polarity in polarities:
        if polarity != look.polarity:
            look, images = replace(look, polarity=polarity), np.negative(images, out=images)
            usual = [(-picture, shifts) for picture, shifts in usual]
        if images.max() > CLEAR * noise:
            # Half of the strongest, in case that is a clump.
            trials.append(_try(replace(look, peak=strongest(images) / 2), images, usual, samples))
    return trials


def _try(look: Look, images: Image, usual: list[tuple[Image, Positions]], samples: Samples) -> Trial:
    """Of enhanced images. `usual` holds their medians over time, each with its place in every image."""

    def measure(batch: slice) -> tuple[Objects, list[Reals]]:
        objects, outlines = look.find(images[batch], EDGE)
        # The change along each outline, as a share of that of an object that is seen only once.
        changes = []
        for picture, shifts in usual:
            expected = (
                np.array([shifted(picture, shift) for shift in shifts[batch]]) if shifts.any() else picture
            )
            change = outlines.read(images[batch], outlines.points) - outlines.read(expected, outlines.points)
            changes.append(outlines.mean(np.abs(change)))
        liveliness = (np.min(changes, axis=0) ** 2 - look.noise**2) / outlines.level**2 - FLICKER**2
        return objects.later(batch.start), [
            outlines.level / EDGE,
            outlines.mean(outlines.slope) + 1e-30,
            liveliness,
        ]

    parts, traits = zip(*samples.threads.map(measure, batches(images)), strict=True)
    objects, (peak, sharpness, liveliness) = Objects.join(parts), np.concatenate(traits, axis=1, dtype=float)
    trial = Trial(look, objects, peak, sharpness, np.clip(liveliness, 1 if samples.keep_still else STILL, 1))
    width = objects.minor / 2**look.level
    return trial.among(~objects.cut & (width > THINNEST) & (width < WIDEST))


def link_stretch(samples: Samples, objects: Objects) -> Tracks:
    """The tracks of objects found in the successive frames."""
    frames = samples.stretch.images
    return link_objects(
        objects.take(np.argsort(objects.frame, kind="stable")), np.arange(len(frames)), frames[0].size, None
    )[0]


def steadiness(tracks: Tracks, n_frames: int) -> float:
    """From 0 to 1: the share of the objects' matter that is found again, and alike, in the next frame."""
    objects = tracks.objects
    matter = (
        (objects.contrast.astype(float) * objects.size) ** 2 * ~objects.cut * (objects.frame < n_frames - 1)
    )
    if not matter.any():
        return 0
    rows = np.arange(len(objects))
    alike = likeness(objects, rows, np.roll(rows, -1), turning=False)
    alike[tracks.last] = 0
    return float(np.average(alike, weights=matter))
