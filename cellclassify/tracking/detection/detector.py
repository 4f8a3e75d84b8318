"""Detecting objects by background subtraction and hysteresis thresholding.

A `Detector` finds one kind of object, which has one scale and one polarity (bright, dark, or a mix of both).
It subtracts the background, smooths the result, and outlines each patch that stands out at a fraction of that
patch's own peak. Large patches are split at their necks by a watershed on the distance transform.

The `IntensitySegmenter` applies up to three detectors, so that a sample may hold several kinds of cell.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import compress, pairwise, starmap
from typing import Literal, TypeAlias

import cv2
import numpy as np

from cellclassify.tracking.detection.background import MIN_SIGNAL_TO_NOISE, SMOOTHING, Background
from cellclassify.tracking.detection.outline import Outlines, as_tall_image, outer_contours, trace_outlines
from cellclassify.tracking.detections import Detections, Flags, Image, Integers, Positions, Reals
from cellclassify.tracking.frames import Pyramid
from cellclassify.tracking.images import batches, blur, quantile, shrink, to_pixels
from cellclassify.tracking.light import Fading
from cellclassify.tracking.threads import Threads

# Frames are halved `level` times in width and height (an image pyramid), and a pixel of such a reduced frame
# is called a point. "Typical" refers to the objects to which a detector was tuned.

# An object needs this fraction of a typical object's peak. That is a third, less a margin for noise.
MIN_RELATIVE_PEAK = 0.27
# An object below this fraction of the typical size is a speck, and is ignored.
MIN_RELATIVE_SIZE = 0.25
# An object narrower than this many points is left to a finer detector, if there is one.
MIN_RESOLVED_WIDTH = 3.2
# A mixed object is patchy, so it is outlined at this fraction of the usual threshold, which keeps it whole.
MIXED_EDGE_FACTOR = 2 / 3
# An object with at least MIN_SPLIT_AREA times the typical area is split at its necks. A neck is narrower than
# MAX_NECK_WIDTH times the width of the narrower of the two parts that it joins.
MIN_SPLIT_AREA = 1.3
MAX_NECK_WIDTH = 0.8
# An object counts as a clump of cells if it still has MIN_PAIR_AREA times the typical area, and its waist
# (its relative width in the middle) is below MAX_PAIR_WAIST times the typical waist.
MIN_PAIR_AREA = 1.6
MAX_PAIR_WAIST = 0.85
# A cell's halo reaches one cell width, and has at most this fraction of the cell's contrast.
MAX_HALO_CONTRAST = 0.7
# An object that does not swim may still be a cell if it looks like one. Its length, width and contrast must
# each be within LOOKALIKE_FACTOR of the typical cell's, and its size must be at least MIN_LOOKALIKE_SIZE
# times the typical size.
LOOKALIKE_FACTOR = 2
MIN_LOOKALIKE_SIZE = 0.65
# An object has the cells' shape if its length and its width are both within this factor of theirs.
SAME_SHAPE_FACTOR = 1.4

Polarity: TypeAlias = Literal["bright", "dark", "mixed"]
"""A mixed object has bright and dark parts, as a transparent cell has in bright field."""


@dataclass(frozen=True)
class Detector:
    """Detects one kind of object, which is about 3 to 12 points wide at the detector's pyramid `level`.

    Attributes
    ----------
    level, polarity
        The scale and the sign at which objects are looked for.
    background
        The background at the level that `input_level` gives.
    peak
        The peak of a typical object, in grey levels.
    noise
        The standard deviation of the noise in the images that `enhance` returns.
    clutter
        The standard deviation of all that is left of the background in those images, including the noise.
    contrast
        The contrast of a typical object's interior. It is below the peak if the object is hollow.
    size, width, length, waist
        The dimensions of a typical object. They are 0 until the detector has been tuned.
    smallest
        Objects below this fraction of the typical size are ignored.
    finds_threads
        Whether the objects are long, thin and bendable. Their shape then says nothing about clumps.
    fading
        The change of the objects' contrast over the video, which is divided out.
    """

    level: int
    polarity: Polarity
    background: Background
    peak: float = 0
    noise: float = 0
    clutter: float = 0
    contrast: float = 0
    size: float = 0
    width: float = 0
    length: float = 0
    waist: float = 0
    smallest: float = MIN_RELATIVE_SIZE
    finds_threads: bool = False
    fading: Fading = field(default_factory=Fading)

    @property
    def sign(self) -> int:
        """The sign of the objects' contrast."""
        return -1 if self.polarity == "dark" else 1

    @property
    def edge_factor(self) -> float:
        """The factor by which the threshold for the outline is multiplied."""
        return MIXED_EDGE_FACTOR if self.polarity == "mixed" else 1

    def enhance(self, stack: Image) -> Image:
        """Subtract the background and smooth the frames, so that the objects are positive peaks.

        The frames in `stack` must be at the level that `input_level` gives.
        """
        images = self.background.subtract(stack)
        if self.polarity != "mixed":
            for image in images:
                blur(image, SMOOTHING, self.sign, out=image)
            return images
        finer = self.level - input_level(self.level, self.polarity)
        images = np.array([blur(shrink(np.abs(image), finer), SMOOTHING) for image in images])
        for image in images:
            # The absolute value of noise is positive on average, so that offset is removed.
            image -= quantile(image, 0.5)
        return images

    def find(self, images: Image, threshold: float) -> tuple[Detections, Outlines]:
        """Detect the objects in enhanced images, and outline each at `threshold` times its own peak."""
        tall, height = as_tall_image(images), images.shape[1]
        inside, level_at = self._threshold(tall, threshold * self.edge_factor)
        can_tell_clumps = bool(self.size) and not self.finds_threads
        cell_area = np.pi / 4 * self.size**2 if can_tell_clumps else np.inf
        contours, is_part = self._split_clumps(inside, cell_area)
        outlines = trace_outlines(tall, contours, level_at, height)
        centre, major, minor, angle = outlines.ellipses
        halfway = (outlines.points + centre[outlines.owner]) / 2
        # A hollow or bent object has its contrast just inside the outline, and not at its centre.
        contrast = np.maximum(outlines.mean(outlines.read(images, halfway)), outlines.mean(outlines.inside))
        # A bent object's ellipse is much wider than the object. Narrowing it to the true area keeps the size
        # of a cell constant while it bends.
        minor = np.clip(4 / np.pi * outlines.area / major, minor / 100, minor).astype(np.float32)
        step = 2**self.level
        area = major * minor * step**2  # Areas are compared as the square of the size.
        is_pair = (area > MIN_PAIR_AREA * self.size**2) & (outlines.waist < MAX_PAIR_WAIST * self.waist)
        detections = Detections(
            frame=outlines.frame,
            centre=to_pixels(centre, self.level),
            major=major * step,
            minor=minor * step,
            angle=angle,
            contrast=self.sign * np.maximum(contrast, self.noise).astype(np.float32),
            precision=self._precision(outlines, centre, major * minor * np.pi / 4) * step,
            cut=outlines.cut,
            contact=is_part,
            clump=can_tell_clumps & (is_pair | (area > (self.size / MIN_RELATIVE_SIZE) ** 2)),
        )
        return detections, outlines

    def detect(self, frames: Pyramid, threshold: float) -> tuple[Detections, Outlines]:
        """Enhance frames, divide out the fading, and detect the objects."""
        images = self.enhance(frames.at(input_level(self.level, self.polarity)))
        if self.fading == Fading():
            return self.find(images, threshold)
        gain = self.fading.at(frames.indices)
        return replace(self, noise=self.noise / gain.min()).find(images / gain[:, None, None], threshold)

    def resembles(self, major: Reals, minor: Reals, contrast: Reals) -> Flags:
        """Mark the objects that could be cells of this kind, by their length, width and signed contrast."""
        ratios = np.array([major / self.length, minor / self.width, contrast * self.sign / self.contrast])
        is_alike: Flags = ratios.max(axis=0) < LOOKALIKE_FACTOR
        is_alike &= ratios.min(axis=0) > 1 / LOOKALIKE_FACTOR
        return is_alike & (np.sqrt(major * minor) > MIN_LOOKALIKE_SIZE * self.size)

    def has_shape(self, major: Reals | float, minor: Reals | float) -> Flags:
        """Mark the objects that have the typical cell's length and width, whatever their contrast."""
        ratios = np.array([major / self.length, minor / self.width])
        return np.asarray(np.maximum(ratios, 1 / ratios).max(axis=0) < SAME_SHAPE_FACTOR)

    def with_lookalikes(self, gain: float = 1) -> "Detector":
        """Return a detector that also finds the stationary objects that resemble its cells.

        Such objects are part of the background image, where subtraction would hide them. So they are
        detected in that image, and then erased from it. In the background image, cells have `gain` times
        their typical contrast.
        """
        background = self.background
        on_bare = replace(self, background=replace(background, picture=background.bare))
        still = on_bare.find(on_bare.enhance(background.picture[None]) / gain, 0.5)[0]
        is_whole = ~(still.cut | still.clump | still.contact)
        is_cell = is_whole & self.resembles(still.major, still.minor, still.contrast)
        # Objects that stand close together in a row are taken for the letters of a caption.
        one, other = still.near(still, still.minor / 2)
        is_in_row = np.abs(still.centre[one].imag - still.centre[other].imag) < still.minor[one] / 2
        is_cell[one[is_in_row & (one != other)]] = False
        level = input_level(self.level, self.polarity)
        where = footprints(still.take(is_cell), background.bare.shape, level, halo=0.5)
        return replace(self, background=background.bared(where))

    def _threshold(self, tall: Image, threshold: float) -> tuple[Flags, Callable[[Integers], Reals]]:
        """Return a mask of the objects, and a function that gives the edge's grey level at flat indices.

        This is hysteresis thresholding. A low threshold defines the patches, and a patch counts only if its
        peak passes a high one.
        """
        # If the cells hardly stand out, the threshold is lowered by one standard deviation of the noise. The
        # false detections that this lets in do not link into tracks, and are dropped later.
        are_faint = bool(self.size) and self.peak < 2 * MIN_SIGNAL_TO_NOISE * self.noise
        significance = MIN_SIGNAL_TO_NOISE - are_faint
        faintest = max(MIN_RELATIVE_PEAK * self.peak, significance * self.noise)
        above = tall > min(threshold, 0.5) * faintest
        count, patches = cv2.connectedComponents(above.view(np.uint8))
        points = np.flatnonzero(above)
        patch, values, peaks = patches.ravel()[points], tall.ravel()[points], np.zeros(count, np.float32)
        np.maximum.at(peaks, patch, values)
        # The peak is capped at the typical one, so that a bright spot or a bright neighbour does not shrink a
        # cell's outline.
        capped = np.minimum(peaks, self.peak) if self.size else peaks
        level = np.where(peaks > faintest, threshold * capped, np.inf)
        above.ravel()[points] = values > level[patch]
        return above, lambda at: level[patches.ravel()[at]]

    def _split_clumps(self, inside: Flags, area: float) -> tuple[list[Image], Flags]:
        """Return the contours of a mask's objects, and mark those that were split off a larger one.

        Only objects that are clearly larger than `area`, in square pixels, are split at their necks.
        """
        area, contours = float(area) / 4**self.level, outer_contours(inside)
        is_large = np.array(list(map(cv2.contourArea, contours))) > MIN_SPLIT_AREA * area
        whole, large = (list(compress(contours, which.tolist())) for which in (~is_large, is_large))
        if not large:
            return whole, np.zeros(len(whole), bool)
        from cellclassify.tracking.detection.watershed import split_at_necks

        clumps = cv2.fillPoly(np.zeros(inside.shape, np.uint8), large, 1)
        own = inside & clumps.view(bool)
        # A hole of more than half a cell's area is not the clear interior of a cell. It is background that a
        # ring of cells encloses, so it is not filled.
        holes = [hole for hole in outer_contours(clumps > own) if cv2.contourArea(hole) > area / 2]
        clumps = cv2.fillPoly(clumps, holes, 0) | own if holes else clumps
        # Each part must have half of the typical width.
        lines, parted = split_at_necks(clumps, MAX_NECK_WIDTH, self.width / 2**self.level / 4)
        own[lines] = False
        pieces = outer_contours(own)
        is_part = [parted[y, x] for x, y in (piece[len(piece) // 2, 0].tolist() for piece in pieces)]
        return whole + pieces, np.array([False] * len(whole) + is_part, bool)

    def _precision(self, outlines: Outlines, centre: Image, area: Reals) -> Reals:
        """Propagate the image noise to the localization error of each centre, in points.

        Noise moves a point of the outline by the noise divided by the slope there. That moves the centre in
        proportion to the point's distance from it.
        """
        # After the blur, this many neighbouring points share the same noise.
        shared_by = 2 * np.sqrt(np.pi) * SMOOTHING
        lever = outlines.mean(np.abs(outlines.points - centre[outlines.owner]) ** 2) / 2
        swept = self.noise / outlines.mean(outlines.slope) * np.sqrt(shared_by * outlines.lengths * lever)
        return (swept / np.maximum(area, 1)).astype(np.float32)


def input_level(level: int, polarity: Polarity) -> int:
    """Return the level of the pyramid at which a detector reads its frames."""
    # The bright and dark parts of a mixed object would cancel at a coarse level, so their absolute values are
    # taken two levels finer.
    return max(0, level - 2) if polarity == "mixed" else level


@dataclass(frozen=True)
class IntensitySegmenter:
    """Applies detectors in turn. Each adds the objects that are not part of what the earlier ones found."""

    detectors: tuple[Detector, ...]
    threshold: float
    # This maps each range of frames with a different illumination to the detectors that were adapted to it.
    relit: dict[range, tuple[Detector, ...]] = field(default_factory=dict)

    def find(self, frames: Pyramid, threads: Threads | None = None) -> Detections:
        """Detect the objects in these frames, and return them in order of frame."""
        # No batch may reach across a change of the light.
        changes = np.searchsorted(frames.indices, [(span.start, span.stop) for span in self.relit])
        ends = sorted({*(batch.start for batch in batches(frames.images)), *changes.flat, len(frames)})
        jobs = list(starmap(slice, pairwise(ends)))
        found = (threads or Threads()).map(lambda job: self._find(frames.part(job))[0].later(job.start), jobs)
        detections = Detections.join(found)
        return detections.take(np.argsort(detections.frame, kind="stable"))

    def outline(self, frame: Pyramid) -> tuple[Detections, list[Positions]]:
        """Return the detections of one frame, and a polygon around each."""
        detections, origins, outlines = self._find(frame)
        polygons = [
            to_pixels(points, detector.level)
            for detector, own in zip(self._detectors_at(frame.indices[0]), outlines, strict=True)
            for points in np.split(own.points, own.starts)[1:]
        ]
        return detections, [polygons[index] for index in origins]

    def _detectors_at(self, frame: int) -> tuple[Detector, ...]:
        """Return the detectors that suit the light in this frame."""
        return next((own for frames, own in self.relit.items() if int(frame) in frames), self.detectors)

    def _find(self, frames: Pyramid) -> tuple[Detections, Integers, list[Outlines]]:
        """Return the detections, the index of each among all detectors' outlines, and those outlines."""
        detections, origins, outlines = Detections.join([]), np.empty(0, int), list[Outlines]()
        for detector in (detectors := self._detectors_at(frames.indices[0])):
            new, own = detector.detect(frames, self.threshold)
            has_finer = any(
                other.level < detector.level and other.polarity == detector.polarity for other in detectors
            )
            wanted = new.minor > (MIN_RESOLVED_WIDTH if has_finer else 1 / 2) * 2**detector.level
            wanted &= (new.size > detector.smallest * detector.size) & ~belongs_to(new, detections)
            # The first detector may have taken the halo of a cell of the opposite polarity for an object.
            kept = ~belongs_to(detections, new.take(wanted & (detector.sign != detectors[0].sign)))
            detections = Detections.join([detections.take(kept), new.take(wanted)])
            n_earlier = sum(len(one.starts) for one in outlines)
            origins = np.append(origins[kept], n_earlier + np.flatnonzero(wanted))
            outlines.append(own)
        return detections, origins, outlines


def belongs_to(parts: Detections, cells: Detections, rival: float = MAX_HALO_CONTRAST) -> Flags:
    """Mark the `parts` that duplicate one of the `cells`, or are a spot on it, its halo or its flagellum.

    A part belongs to a cell if the two overlap, or if it lies nearby and has less than `rival` times the
    cell's contrast. A neighbour of the same sign and width is another cell, however faint it is.
    """
    belongs = np.zeros(len(parts), bool)
    if not len(parts) or not len(cells):
        return belongs
    part, cell = parts.near(cells, 0, cells.minor)
    centre, tip = parts.centre[part], parts.major[part] / 2 * np.exp(1j * parts.angle[part])
    overlaps = (cells.radius_at(cell, centre) < 1) | (parts.radius_at(part, cells.centre[cell]) < 1)
    margin = np.minimum(cells.minor[cell], 2 * parts.size[part])
    near = np.min([cells.radius_at(cell, centre + end * tip, margin) for end in (-1, 0, 1)], axis=0) < 1
    ratio = parts.contrast[part] / cells.contrast[cell]
    is_peer = (ratio > 0) & (parts.minor[part] > MIN_LOOKALIKE_SIZE * cells.minor[cell])
    # If the supposed part is much stronger and has the opposite sign, the roles are reversed: it is the cell,
    # and the supposed cell is its halo.
    outshines = ratio < -1 / MAX_HALO_CONTRAST
    belongs[part[(overlaps & ~outshines) | (near & (np.abs(ratio) < rival) & ~is_peer)]] = True
    return belongs


def footprints(detections: Detections, shape: tuple[int, ...], level: int, halo: float = 1) -> Flags:
    """Mark the points that these detections cover, in an image of this `shape` at a pyramid level.

    Each ellipse is first widened on all sides by `halo` times its size.
    """
    covered, centres = np.zeros(shape, np.uint8), to_pixels(detections.centre, -level)
    axes = np.column_stack([detections.major, detections.minor]) + 2 * halo * detections.size[:, None]
    for centre, sides, angle in zip(centres, axes / 2**level, np.degrees(detections.angle), strict=True):
        cv2.ellipse(covered, ((centre.real, centre.imag), sides.tolist(), float(angle)), 1, cv2.FILLED)
    return covered.view(bool)
