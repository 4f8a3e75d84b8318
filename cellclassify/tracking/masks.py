"""The finder for label images, as Cellpose, StarDist and ilastik write them."""

from dataclasses import dataclass

import cv2
import numpy as np

from cellclassify.tracking.arrays import Image, Positions
from cellclassify.tracking.objects import Objects
from cellclassify.tracking.outline import ellipses_from_moments
from cellclassify.tracking.samples import Pyramid

PIXEL_VARIANCE = 1 / 12  # of a coordinate within one pixel
REUSED = 2  # patches per value: with more, the values name kinds or shades, and no single objects
FLAT = 0.9  # the share of neighbouring pixels within objects that are equal, in a label image


@dataclass(frozen=True)
class MaskFinder:
    """Each value but 0 is one object. Where few values serve for many patches, each patch is."""

    def find(self, frames: Pyramid) -> Objects:
        """The objects, in order of frame."""
        return Objects.join([_measure(_numbered(frame), index) for index, frame in enumerate(frames.images)])

    def outline(self, frame: Image) -> tuple[Objects, list[Positions]]:
        """The objects of one frame, and a polygon around the largest patch of each."""
        from skimage.measure import regionprops

        labels, polygons = _numbered(frame), []
        for region in regionprops(labels):
            contours = cv2.findContours(
                region.image.astype(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE
            )[0]
            polygons.append(max(contours, key=len)[:, 0] @ [1, 1j] + complex(region.bbox[1], region.bbox[0]))
        return _measure(labels, 0), polygons


def flatness(stack: Image) -> float:
    """The share of neighbouring pixels, neither of them 0, that are equal. It is near 1 in label images."""
    left, right = stack[..., :-1], stack[..., 1:]
    inside = (left != 0) & (right != 0)
    return float((inside & (left == right)).sum() / inside.sum()) if inside.any() else 1.0


def looks_like_labels(stack: Image) -> bool:
    """Whether these frames are flat patches of several values on a ground of 0, as no camera gives them."""
    if np.count_nonzero(stack[0]) > FLAT * stack[0].size or flatness(stack[:2]) < FLAT:
        return False
    return len(np.unique(stack[0][stack[0] != 0])) > 1


def _numbered(frame: Image) -> Image:
    """The objects numbered 1, 2, 3 and so on."""
    from skimage.measure import label

    inside = frame != 0
    values, numbers = np.unique(frame[inside], return_inverse=True)
    patches, count = label(inside, return_num=True)
    if len(values) == 1 or count > REUSED * len(values):
        return patches
    labels = np.zeros(frame.shape, np.int32)
    labels[inside] = numbers + 1
    return labels


def _measure(labels: Image, frame: int) -> Objects:
    """The moments of all objects at once, which `regionprops` would take one by one."""
    from skimage.segmentation import find_boundaries

    rows, columns = np.nonzero(labels)
    number, points, count = labels[rows, columns] - 1, columns + 1j * rows, int(labels.max())
    area = np.bincount(number, minlength=count)

    def mean(values: Positions) -> Positions:
        real, imaginary = (np.bincount(number, part, count) / area for part in (values.real, values.imag))
        return np.asarray(real + 1j * imaginary, complex)

    centre = mean(points)
    offset = points - centre[number]
    square = offset * offset.conj()
    _, major, minor, angle = ellipses_from_moments(
        centre, mean(square).real + 2 * PIXEL_VARIANCE, mean(offset**2)
    )
    # Each pixel of the edge is only roughly inside, and so pulls on the centre with its lever.
    on_edge = find_boundaries(labels, mode="inner")[rows, columns]
    precision = np.sqrt(PIXEL_VARIANCE * mean(on_edge * square).real / 2 / area).astype(np.float32)
    cut, contact = np.zeros((2, count + 1), bool)
    cut[labels[[0, -1]]] = cut[labels[:, [0, -1]]] = True
    for one, other in ((labels[1:], labels[:-1]), (labels[:, 1:], labels[:, :-1])):
        touch = (one != other) & (one > 0) & (other > 0)
        contact[one[touch]] = contact[other[touch]] = True
    contrast = np.ones(count, np.float32)
    return Objects(
        np.full(count, frame),
        centre,
        major,
        minor,
        angle,
        contrast,
        precision,
        cut[1:],
        contact[1:],
        np.zeros(count, bool),
    )
