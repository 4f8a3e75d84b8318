"""Telling dirt from a cell that rocks on the spot by a fraction of a pixel."""

import cv2
import numpy as np

from cellclassify.tracking.clip import Array
from cellclassify.tracking.filters import median_frame, quantile

STILL_PX = 0.1  # what moves less is dirt on an apparatus that shakes
STRIP_POINTS = 150_000  # examined at once, which bounds the memory


def find_still(details: Array, size: float, step: int) -> Array:
    """Where most of these band-passed frames show the same pattern, at whatever brightness.

    A cell is `size` points wide, and a point is `step` pixels. The answer is 1 or 0 for each point.
    """
    side, height = int(size) | 1, details.shape[1]
    margin = 2 * side
    rows = max(4 * margin, STRIP_POINTS // details.shape[2])
    still = np.empty_like(details[0])
    for top in range(0, height, rows):
        start = max(0, top - margin)
        strip = _find_still(details[:, start : top + rows + margin], side, step)
        still[top : top + rows] = strip[top - start :][:rows]
    return still


def _find_still(details: Array, side: int, step: int) -> Array:
    def around(image: Array) -> Array:
        return cv2.blur(image, (side, side))

    tiny = np.float32(1e-12 * np.abs(details[0]).max() ** 2 + 1e-30)
    usual = median_frame(details)
    dy, dx = np.gradient(usual)
    energy, steepness = around(usual * usual) + tiny, around(dx * dx + dy * dy) / 2 + tiny
    lean_x, lean_y = around(usual * dx), around(usual * dy)
    changes, shifts = [], []
    for detail in details:
        gain = around(detail * usual) / energy
        changes.append(around(detail * detail) - gain * gain * energy)
        x, y = (around(detail * d) - gain * lean for d, lean in ((dx, lean_x), (dy, lean_y)))
        shifts.append((x / steepness) ** 2 + (y / steepness) ** 2)
    change, shift = median_frame(changes), median_frame(shifts)

    # A tiny change counts if a shift explains it. Any other must stand out from the noise and the pattern.
    shifted = (shift > (STILL_PX / step) ** 2) & (shift * steepness > 0.3 * change)
    altered = change > 4 * quantile(change, 0.25) + 0.05 * energy
    moving = around((shifted | altered).astype(np.float32)) > 0.2
    # The margin takes in a cell's halo and flat interior.
    return cv2.erode((~moving).astype(np.float32), np.ones((side, side), np.uint8))
