"""Light that falls off across a cell pulls its outline, and so its centre, towards the brighter side."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval2d, polyvander2d

from cellclassify.tracking.clip import Array
from cellclassify.tracking.filters import quantile

POINTS = 1500  # of the picture, that the fit uses
NEGLIGIBLE = 0.02  # a change of light across a window that halos alone could feign
STEEPEST = 0.5  # a greater change is a wall or a shadow, which a smooth fit does not describe
ROUNDS = 8


@dataclass(frozen=True)
class Shading:
    """The light as a polynomial of second degree in x and y, both as shares of the picture."""

    coefficients: Array
    width: int
    height: int

    @classmethod
    def fit(cls, picture: Array) -> "Shading":
        """To the half of the picture that suits it best, which leaves out cells and dirt."""
        height, width = picture.shape
        every = max(1, int(np.sqrt(picture.size / POINTS)))
        y, x = np.mgrid[:height:every, :width:every].reshape(2, -1)
        is_term = np.add.outer(range(3), range(3)) <= 2
        terms, values = polyvander2d(x / width, y / height, (2, 2))[:, is_term.ravel()], picture[y, x]
        coefficients, misfit = np.zeros((3, 3)), np.abs(values - quantile(values, 0.5))
        for _ in range(ROUNDS):
            kept = misfit <= quantile(misfit, 0.5)
            coefficients[is_term] = np.linalg.lstsq(terms[kept], values[kept])[0]
            misfit = np.abs(values - terms @ coefficients[is_term])
        return cls(coefficients, width, height)

    def even_out(self, windows: Array, corners: Array, step: int) -> Array:
        """Windows of a video as if each were evenly lit. The picture had a point for every `step` pixels."""
        _, rows, columns = windows.shape
        top, bottom, left, right = (
            self._light((corners + complex(x * columns, y * rows)) / step)
            for x, y in ((0.5, 0), (0.5, 1), (0, 0.5), (1, 0.5))
        )
        if min(edge.min() for edge in (top, bottom, left, right)) <= 0:
            return windows
        down, across = np.log(bottom / top), np.log(right / left)
        if not NEGLIGIBLE < np.hypot(down, across).max() < STEEPEST:
            return windows
        evened = windows * np.exp(np.outer(down, np.linspace(0.5, -0.5, rows)), dtype=np.float32)[:, :, None]
        evened *= np.exp(np.outer(across, np.linspace(0.5, -0.5, columns)), dtype=np.float32)[:, None, :]
        return evened

    def _light(self, points: Array) -> Array:
        return polyval2d(points.real / self.width, points.imag / self.height, self.coefficients)
