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
    energy = around(usual * usual) + tiny
    xx, xy, yy, lean_x, lean_y = map(around, (dx * dx, dx * dy, dy * dy, usual * dx, usual * dy))
    changes, shifts, explained = [], [], []
    for detail in details:
        # Least squares within each window: first the brightness, then a shift in the likeliest direction.
        gain = around(detail * usual) / energy
        changes.append(around(detail * detail) - gain * gain * energy)
        x, y = around(detail * dx) - gain * lean_x, around(detail * dy) - gain * lean_y
        pull = cv2.magnitude(x, y) + tiny
        x, y = x / pull, y / pull
        shifts.append(pull / (x * x * xx + 2 * x * y * xy + y * y * yy + 1e3 * tiny))
        explained.append(shifts[-1] * pull)
    change = median_frame(changes)

    # A tiny change counts if a shift explains it. Any other must stand out from the noise and the pattern.
    # The benefit of the doubt goes to movement, since a still track is dropped later on better evidence.
    shifted = (median_frame(shifts) > STILL_PX / 2 / step) & (median_frame(explained) > 0.2 * change)
    altered = change > 4 * quantile(change, 0.25) + 0.05 * energy
    # Points vote by the strength of their pattern, so that the noise beside a wall cannot unsettle it.
    votes, wide = usual * usual + tiny, (2 * side + 1,) * 2
    moving = (shifted | altered) & (cv2.blur(votes * (shifted | altered), wide) > 0.2 * cv2.blur(votes, wide))
    # The margin takes in a cell's halo and flat interior.
    return cv2.erode((~moving).astype(np.float32), np.ones((side, side), np.uint8))
