"""Rendering a Chlamydomonas cell as it looks in phase contrast, to a few thousandths of a pixel.

The body is drawn once as a blurred, oversampled texture, which is then rotated and shifted into each frame.
The flagella are drawn as rows of Gaussian spots. Points in the cell's own frame are complex numbers in units
of its size, with the real axis pointing towards its head.
"""

import math
from typing import TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from cellclassify.recording import Floats

Picture: TypeAlias = NDArray[np.float32]

ELONGATION = 1.3  # This is the cell's length divided by its width.
REACH = 1.25  # Nothing is drawn more than this many cell sizes from the centre.
BACKGROUND = 42.0  # This and BODY are in grey levels.
BODY = 275.0  # The body is brighter than white, so that the sensor saturates.
OPTICAL_BLUR = 0.17  # This is the standard deviation of the microscope's blur, in µm.
# Every image is also blurred by this many pixels. A sharper image would alias, which would pull positions
# towards the pixel grid.
PIXEL_BLUR = 0.6
TEXELS_PER_PIXEL = 3

FLAGELLUM_BASE = 0.55 + 0.06j
FLAGELLUM_LENGTH = 0.95
FLAGELLUM_SHADE = 16.0  # This is a flagellum's darkness integrated across its width, in grey levels × µm.
ARC = (np.arange(48) + 0.5) / 48  # These points run along a flagellum, from its base to its tip.


class CellPainter:
    """Draws one cell, with its own random organelles, at any position, heading and phase of the beat."""

    def __init__(self, size: float, pixel_size: float, rng: np.random.Generator) -> None:
        self.size_px = size / pixel_size
        self.blur = math.hypot(OPTICAL_BLUR / pixel_size, PIXEL_BLUR)
        self.reach = math.ceil(REACH * self.size_px + 3 * self.blur)
        self.shade = FLAGELLUM_SHADE / pixel_size * FLAGELLUM_LENGTH * self.size_px / len(ARC)
        texels = np.arange(
            -self.reach * TEXELS_PER_PIXEL, self.reach * TEXELS_PER_PIXEL + 1, dtype=np.float32
        )
        axis = texels / float(TEXELS_PER_PIXEL * self.size_px)
        self.textures = [
            cv2.GaussianBlur(_body(axis, rng), (0, 0), self.blur * TEXELS_PER_PIXEL) for _ in range(2)
        ]

    def paint(self, image: Picture, centre: Floats, heading: float, phases: Floats, change: float) -> None:
        """Add the cell to the image at `centre` (x, y in px).

        As `change` goes from 0 to 1, its interior fades from one texture into the other.
        """
        low = np.maximum(np.round(centre) - self.reach, 0).astype(int)
        high = np.minimum(np.round(centre) + self.reach + 1, image.shape[::-1]).astype(int)
        if (high <= low).any():
            return
        window = image[low[1] : high[1], low[0] : high[0]]
        middle, rotation = complex(*(centre - low)), np.exp(1j * heading)
        for texture, share in zip(self.textures, (1 - change, change), strict=True):
            if share:
                window += float(share) * _sample(texture, middle, rotation, window.shape)
        points = middle + rotation * self.size_px * _flagella(phases)
        rows, columns = self._spread(points.imag, window.shape[0]), self._spread(points.real, window.shape[1])
        window -= rows.T @ (self.shade * columns)

    def _spread(self, positions: Floats, n_pixels: int) -> Picture:
        """The blurred image of each point along one axis."""
        distances = (
            np.arange(n_pixels, dtype=np.float32) - positions.astype(np.float32)[:, None]
        ) / self.blur
        # The cap keeps subnormal numbers, which are very slow, out of the product.
        return np.exp(-0.5 * np.minimum(distances**2, 40)) / (self.blur * math.sqrt(2 * math.pi))


def _sample(texture: Picture, middle: complex, rotation: complex, shape: tuple[int, ...]) -> Picture:
    """Draw `texture` centred on `middle`, and turned by the angle of the complex number `rotation`."""
    step = TEXELS_PER_PIXEL / rotation
    origin = (len(texture) // 2) * (1 + 1j) - step * middle
    to_texels = np.array([[step.real, -step.imag, origin.real], [step.imag, step.real, origin.imag]])
    return cv2.warpAffine(texture, to_texels, shape[::-1], flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)


def _body(axis: Picture, rng: np.random.Generator) -> Picture:
    """Grey levels above the background: a bright ellipse with a faint wall, its halo, and its organelles."""
    along, across = axis, axis[:, None]
    # The radius is 1 on the cell's outline.
    radius = np.sqrt(4 * (along**2 / ELONGATION + across**2 * ELONGATION), dtype=np.float32)
    halo = 160 * np.exp(-np.maximum(radius - 1, 0) / 0.45) * _step(1.88 - radius, 0.6)
    light = halo + (BODY - BACKGROUND - halo) * _step(0.98 - radius, 0.08) - 90 * _bump(radius - 0.9, 0.025)

    x, y = rng.normal((-0.2, 0), 0.025).tolist()
    pyrenoid = np.sqrt((along - x) ** 2 + (across - y) ** 2)
    patches = 25 + 110 * _step(0.17 - pyrenoid, 0.04) + 130 * _bump(pyrenoid - 0.15, 0.018)
    for x, y, width, depth in rng.uniform(
        (-0.1, -0.22, 0.02, 50), (0.33, 0.22, 0.045, 130), (22, 4)
    ).tolist():
        patches += depth * _bump(along - x, width) * _bump(across - y, width)
    return light - 190 * np.tanh(patches / 190) * _step(0.7 - radius, 0.15)


def _flagella(phases: Floats) -> NDArray[np.complex128]:
    """Points along both flagella: an arch from the head, with a bending wave that runs to the tip."""
    angles = 0.2 + 2.8 * ARC + (0.25 + 0.55 * ARC) * np.sin(phases[:, None] - 4.5 * ARC)
    one, other = FLAGELLUM_BASE + np.exp(1j * angles).cumsum(axis=1) * (FLAGELLUM_LENGTH / len(ARC))
    return np.concatenate([one, other.conj()])


def _step(x: Picture, width: float) -> Picture:
    """A smooth rise from 0 to 1, over `width` around x = 0."""
    return 0.5 + 0.5 * np.sin(np.pi * np.clip(x / width, -0.5, 0.5))


def _bump(x: Picture, width: float) -> Picture:
    """A Gaussian of height 1 and deviation `width`."""
    return np.exp(-0.5 * np.minimum((x / width) ** 2, 40))
