"""Registering pictures of one cell against their own mean, which uses every edge and spot that it has."""

import cv2
import numpy as np

from cellclassify.tracking.clip import Array
from cellclassify.tracking.template import fit_template, middle

LINEAR = 0.6  # points: the largest movement of a cell's edge that one linear step measures well
ROUNDS = 3


def register(
    windows: Array, centre: Array, angle: Array, box: tuple[float, float], sign: float, threshold: float
) -> tuple[Array, Array] | None:
    """Improve a cell's rough centre and angle in each window. None if it has no steady appearance.

    `box` is the height and width of a rectangle that holds the cell when it points to the right. The result
    refers to the outline of the cell's mean picture, which has next to no noise.
    """
    start, height = centre, box[0]
    # Interpolation averages neighbouring pixels, so a pitch of up to 1.5 halves the work at little loss.
    fine, coarse = min(max(height / 50, 1), 1.5), height / 24
    for pitch in [coarse] * (coarse > 1.5) + [fine] * ROUNDS:
        shape = int(box[0] / pitch), int(box[1] / pitch)
        along = pitch * np.exp(1j * angle)
        pictures = _cut_out(windows, centre, along, shape)
        if (template := fit_template(pictures, sign, threshold)) is None:
            return None
        shift, turn = template.measure(pictures)
        centre, angle = centre + shift * along, angle + turn
        if pitch == fine and np.mean(np.abs(shift) + np.abs(turn) * max(shape) / 4 > LINEAR) < 0.01:
            break
    if np.abs(centre - start).max() > height / 5:
        return None
    return centre + template.centre * pitch * np.exp(1j * angle), angle + template.angle


def _cut_out(windows: Array, centre: Array, along: Array, shape: tuple[int, int]) -> Array:
    """Pictures with `centre` in the middle, in which `along` is one point to the right."""
    columns = np.stack([along, 1j * along, centre - along * middle(shape)], axis=-1)
    matrices = np.stack([columns.real, columns.imag], axis=-2)
    pictures = np.empty((len(windows), *shape), windows.dtype)
    size, flags = shape[::-1], cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    for window, matrix, picture in zip(windows, matrices, pictures, strict=True):
        cv2.warpAffine(window, matrix, size, picture, flags, cv2.BORDER_REPLICATE)
    return pictures
