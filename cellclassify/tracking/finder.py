"""The finder, which gives the objects in frames: from their intensities, by one look or several."""

from dataclasses import dataclass, field
from typing import Protocol

import cv2
import numpy as np

from cellclassify.tracking.arrays import Flags, Image, Integers, Positions
from cellclassify.tracking.filters import batches, to_level, to_pixels
from cellclassify.tracking.look import THINNEST, Look, grain_level
from cellclassify.tracking.objects import Objects
from cellclassify.tracking.outline import Outlines
from cellclassify.tracking.pairs import near_pairs
from cellclassify.tracking.samples import Pyramid
from cellclassify.tracking.threads import Threads

SMALLEST = 0.25  # of a look's typical size: a smaller object is a speck
RESOLVED = 3.2  # points: a narrower object is left to a finer look, if there is one
HALO = 1.0  # of a cell's width: how far its halo and its shadow reach
RIVAL = 0.7  # of a cell's contrast: something so strong beside it is no halo


class Finder(Protocol):
    """Anything that finds objects in cropped frames. Their `frame` counts from the first of those."""

    def find(self, frames: Pyramid) -> Objects:
        """The objects, in order of frame."""

    def outline(self, frame: Image) -> tuple[Objects, list[Positions]]:
        """The objects of one frame, and a polygon for each."""


@dataclass(frozen=True)
class IntensityFinder:
    """Each look adds what the earlier ones have not found, and what is no part of that."""

    looks: tuple[Look, ...]
    threshold: float
    threads: Threads = field(default_factory=Threads)  # that share the frames of one call

    def find(self, frames: Pyramid) -> Objects:
        """The objects, in order of frame."""
        objects = Objects.join(
            self.threads.map(
                lambda batch: self._find(frames, batch)[0].later(batch.start), batches(frames.images)
            )
        )
        return objects.take(np.argsort(objects.frame, kind="stable"))

    def outline(self, frame: Image) -> tuple[Objects, list[Positions]]:
        """The objects of one frame, and a polygon for each."""
        objects, origins, outlines = self._find(Pyramid([frame]), slice(1))
        polygons = [
            to_pixels(points, look.level)
            for look, own in zip(self.looks, outlines, strict=True)
            for points in own.split()
        ]
        return objects, [polygons[index] for index in origins]

    def _find(self, frames: Pyramid, batch: slice) -> tuple[Objects, Integers, list[Outlines]]:
        """The objects, the place of each among all the looks' outlines, and those outlines."""
        objects, origins, outlines = Objects.join([]), np.empty(0, int), list[Outlines]()
        for look in self.looks:
            stack = frames.at(grain_level(look.level, look.polarity))[batch]
            new, own = look.find(look.enhance(stack), self.threshold)
            has_finer = any(
                other.level < look.level and other.polarity == look.polarity for other in self.looks
            )
            wanted = new.minor > (RESOLVED if has_finer else THINNEST) * 2**look.level
            wanted &= (new.size > SMALLEST * look.size) & ~belongs_to(new, objects)
            # A cell of the other sign has a halo that the first look took for an object.
            kept = ~belongs_to(objects, new.take(wanted & (look.sign != self.looks[0].sign)))
            objects = Objects.join([objects.take(kept), new.take(wanted)])
            origins = np.append(
                origins[kept], sum(len(one.starts) for one in outlines) + np.flatnonzero(wanted)
            )
            outlines.append(own)
        return objects, origins, outlines


def belongs_to(parts: Objects, cells: Objects, rival: float = RIVAL) -> Flags:
    """Which of `parts` are one of the `cells` again, a spot on one, its halo, or its flagellum."""
    belongs = np.zeros(len(parts), bool)
    if not len(parts) or not len(cells):
        return belongs
    reach = float(parts.major.max() + cells.major.max()) / 2 + HALO * float(cells.minor.max())
    part, cell = near_pairs(parts.frame, parts.centre, cells.frame, cells.centre, reach)
    centre, tip = parts.centre[part], parts.major[part] / 2 * np.exp(1j * parts.angle[part])
    overlaps = (cells.radius_at(cell, centre) < 1) | (parts.radius_at(part, cells.centre[cell]) < 1)
    margin = HALO * np.minimum(cells.minor[cell], 2 * parts.size[part])
    near = np.min([cells.radius_at(cell, centre + end * tip, margin) for end in (-1, 0, 1)], axis=0) < 1
    weaker = np.abs(parts.contrast[part]) < rival * np.abs(cells.contrast[cell])
    outshines = parts.contrast[part] / cells.contrast[cell] < -1 / RIVAL  # then the "cell" is the halo
    belongs[part[(overlaps & ~outshines) | (near & weaker)]] = True
    return belongs


def footprints(objects: Objects, shape: tuple[int, ...], level: int) -> Flags:
    """The points of a pyramid's `level` that these objects and their halos cover."""
    covered, scale = np.zeros(shape, np.uint8), 2**level
    axes = (np.column_stack([objects.major, objects.minor]) + 2 * HALO * objects.minor[:, None]) / scale
    ellipses = to_level(objects.centre, level).tolist(), axes.tolist(), np.degrees(objects.angle).tolist()
    for centre, sides, angle in zip(*ellipses, strict=True):
        cv2.ellipse(covered, ((centre.real, centre.imag), sides, angle), 1, cv2.FILLED)
    return covered.view(bool)
