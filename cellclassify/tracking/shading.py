"""Light that falls off across a cell pulls its picture, and so its centre, towards the brighter side."""

import numpy as np

from cellclassify.tracking.arrays import Reals
from cellclassify.tracking.background import Lamp
from cellclassify.tracking.filters import quantile, to_pixels

POINTS = 1500  # of the picture, that the fit uses
NEGLIGIBLE = 0.05  # a change of light over the frame that halos alone could feign
MISFIT = 0.2  # of that change: a rougher picture shows walls or shadows, which a smooth fit does not describe
ROUNDS = 8


def fit_light(lamp: Lamp, level: int) -> Reals:
    """The light as coefficients of 1, x, y, x², xy and y² in pixels; all 0 where it is even or unknown.

    The fit is by least trimmed squares, to the half of the picture that suits it best. That leaves out cells.
    """
    every = max(1, int(np.sqrt(lamp.usual.size / POINTS)))
    rows, columns = np.mgrid[: lamp.usual.shape[0] : every, : lamp.usual.shape[1] : every].reshape(2, -1)
    pixels, values = to_pixels(columns + 1j * rows, level), lamp.usual[rows, columns]
    x, y = pixels.real, pixels.imag
    terms = np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])
    misfit = np.abs(values - quantile(values, 0.5))
    for _ in range(ROUNDS):
        kept = misfit <= quantile(misfit, 0.5)
        coefficients = np.linalg.lstsq(terms[kept], values[kept])[0]
        misfit = np.abs(values - terms @ coefficients)
    change = float(np.ptp(terms @ coefficients))
    return coefficients * float(
        0 < NEGLIGIBLE * lamp.level < change and quantile(misfit, 0.5) < MISFIT * change
    )
