"""Detections from label images, such as Cellpose, StarDist and ilastik write.

Another program has already segmented these frames, so no background or threshold is needed. Each labelled
region is measured by its image moments. The labels need not be the same from frame to frame, because the
detections are linked like any others.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from cellclassify.tracking.detection.outline import Ellipses
from cellclassify.tracking.detections import Detections, Image, Positions
from cellclassify.tracking.frames import Pyramid
from cellclassify.tracking.threads import Threads

# In a label image, at least this fraction of the neighbouring pixels inside objects are equal. The same value
# is the greatest fraction of the image that the objects may cover.
MIN_LABEL_FLATNESS = 0.9
# This is the variance of a coordinate that is uniformly distributed within one pixel.
PIXEL_VARIANCE = 1 / 12


@dataclass(frozen=True)
class LabelSegmenter:
    """Treats the pixels of each non-zero value as one object.

    If many separate patches share a few values, as in a binary mask, each patch is an object instead.
    """

    def find(self, frames: Pyramid, threads: Threads | None = None) -> Detections:
        """Measure the objects in these frames, and return them in order of frame."""
        numbers, threads = range(len(frames)), threads or Threads()
        return Detections.join(threads.map(lambda n: _measure(_numbered(frames.images[n]), n), numbers))

    def outline(self, frame: Pyramid) -> tuple[Detections, list[Positions]]:
        """Return the detections of one frame, and a polygon around the largest patch of each."""
        from skimage.measure import regionprops

        labels, polygons = _numbered(frame.images[0]), []
        for region in regionprops(labels):
            mask = region.image.astype("u1")
            contours = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
            polygons.append(max(contours, key=len)[:, 0] @ [1, 1j] + complex(region.bbox[1], region.bbox[0]))
        return _measure(labels, 0), polygons


def flatness(stack: Image) -> float:
    """Return the fraction of neighbouring non-zero pixels that are equal. It is near 1 in label images."""
    left, right = stack[..., :-1], stack[..., 1:]
    inside = (left != 0) & (right != 0)
    return float((inside & (left == right)).sum() / inside.sum()) if inside.any() else 1.0


def looks_like_labels(stack: Image) -> bool:
    """Tell whether the frames show flat patches of several values on a background of 0."""
    if np.mean(stack[0] != 0) > MIN_LABEL_FLATNESS or flatness(stack[:2]) < MIN_LABEL_FLATNESS:
        return False
    return len(np.unique(stack[0][stack[0] != 0])) > 1


def _numbered(frame: Image) -> Image:
    """Relabel the objects of a frame as 1, 2, 3 and so on."""
    from skimage.measure import label

    inside = frame != 0
    values, numbers = np.unique(frame[inside], return_inverse=True)
    patches, count = label(inside, return_num=True)
    if len(values) == 1 or count > 2 * len(values):  # Then the values stand for classes, and not for objects.
        return patches
    labels = np.zeros(frame.shape, np.int32)
    labels[inside] = numbers + 1
    return labels


def _measure(labels: Image, frame: int) -> Detections:
    """Measure the moments of all objects at once, which is faster than `regionprops`."""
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
    ellipses = Ellipses.from_moments(centre, mean(square).real + 2 * PIXEL_VARIANCE, mean(offset**2))
    # A pixel on the edge is only partly inside the object. That uncertainty moves the centre in proportion to
    # the pixel's distance from it.
    on_edge = find_boundaries(labels, mode="inner")[rows, columns]
    precision = np.sqrt(PIXEL_VARIANCE * mean(on_edge * square).real / 2 / area).astype(np.float32)
    cut, contact = np.zeros((2, count + 1), bool)
    cut[labels[[0, -1]]] = cut[labels[:, [0, -1]]] = True
    for one, other in ((labels[1:], labels[:-1]), (labels[:, 1:], labels[:, :-1])):
        touch = (one != other) & (one > 0) & (other > 0)
        contact[one[touch]] = contact[other[touch]] = True
    contrast, clump = np.ones(count, np.float32), np.zeros(count, bool)
    return Detections(np.full(count, frame), *ellipses, contrast, precision, cut[1:], contact[1:], clump)
