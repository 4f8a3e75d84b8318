"""Videos of simulated cells: placing the cells in a field of view, and drawing the frames.

`arrange_scene` keeps the cells apart by shelf packing: the bounding boxes of their paths are placed in rows,
starting with the tallest box. A `Scene` then draws its frames one at a time, with Gaussian sensor noise.

Each cell looks like Chlamydomonas in phase contrast, and its position is accurate to a few thousandths of a
pixel. Its body is drawn once as a blurred, oversampled texture, which is then rotated and shifted into each
frame. Its flagella are rows of Gaussian spots. A point on the cell is a complex number in units of the cell's
size, with the real axis pointing towards the cell's front.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from cellclassify.errors import InputError, require_not_negative, require_positive
from cellclassify.recording import Columns, Floats
from cellclassify.simulate.swimmers import Swimmer

Picture: TypeAlias = NDArray[np.float32]

MAX_PIXELS = 10**8
MIN_PIXEL_SIZE = 0.02  # The smallest pixel, in µm, is a tenth of what light can resolve.
SPARE_NOISE = 2**22  # Sensor noise is drawn once, with this many more values than one frame needs.
# The tracker numbers cells by the y of the top of their outlines. With `in_track_order`, cells start at least
# this many cell sizes apart in y. Their tops then come in the same order as their centres, so the tracker's
# numbers can be predicted.
STAGGER = 0.4

ELONGATION = 1.3  # This is the cell's length divided by its width.
REACH = 1.25  # Nothing is drawn more than this many cell sizes from the centre.
BACKGROUND = 42.0  # This and BODY are in grey levels.
BODY = 275.0  # The body is brighter than white (255), so that the sensor saturates.
OPTICAL_BLUR = 0.17  # This is the standard deviation of the microscope's blur, in µm.
# Every image is also blurred by this many pixels. A sharper image would alias, which would pull positions
# towards the pixel grid.
PIXEL_BLUR = 0.6
TEXELS_PER_PIXEL = 3

FLAGELLUM_BASE = 0.55 + 0.06j
FLAGELLUM_LENGTH = 0.95
FLAGELLUM_SHADE = 16.0  # This is a flagellum's darkness integrated across its width, in grey levels × µm.
ARC = (np.arange(48) + 0.5) / 48  # These are fractions of a flagellum's length, measured from its base.


@dataclass(frozen=True)
class Scene:
    """A field of view in which each swimmer is drawn at its `centre`. The first pixel is at (0, 0) µm.

    The swimmers may cross, touch or leave the frame. `arrange_scene` makes a scene in which they do not.

    Parameters
    ----------
    swimmers : sequence of Swimmer
        They must all have the same number of frames and the same frame rate.
    size : (int, int)
        Width and height, in pixels.
    pixel_size : float
        In µm.

    Examples
    --------
    >>> from cellclassify.simulate import Scene, Swimmer
    >>> Scene([Swimmer.on_path([[9, 9], [10, 9]], fps=10)], size=(128, 128)).n_frames
    2
    """

    swimmers: Sequence[Swimmer]
    size: tuple[int, int]
    pixel_size: float = 0.14

    def __post_init__(self) -> None:
        width, height = self.size
        require_positive(width=width, height=height, pixel_size=self.pixel_size)
        if width * height > MAX_PIXELS or self.pixel_size < MIN_PIXEL_SIZE:
            raise InputError(
                f"size: cannot draw {width} x {height} px of {self.pixel_size} µm. The limits are "
                f"{MAX_PIXELS:,} px, of at least {MIN_PIXEL_SIZE} µm. Give larger pixels, or fewer cells."
            )
        if len({(len(cell.centre), cell.fps) for cell in self.swimmers}) != 1:
            raise InputError("swimmers: cannot be filmed. Give one or more, with equal length and fps.")

    @property
    def n_frames(self) -> int:
        """The number of frames."""
        return len(self.swimmers[0].centre)

    @property
    def fps(self) -> float:
        """Frames a second."""
        return self.swimmers[0].fps

    def frames(
        self, *, sensor_noise: float = 7.5, appearance_period: float | None = None, seed: int = 0
    ) -> Iterator[NDArray[np.uint8]]:
        """Draw the frames, one at a time.

        Parameters
        ----------
        sensor_noise : float
            The standard deviation of each pixel's noise, in grey levels.
        appearance_period : float, optional
            The time in s over which each cell's interior changes and returns, as if it rolled.
        seed : int

        Yields
        ------
        ndarray
            A frame of 8-bit grey levels, shaped (height, width).

        Examples
        --------
        >>> from cellclassify.simulate import SYNCHRO, arrange_scene, simulate_swimmers
        >>> scene = arrange_scene(simulate_swimmers(SYNCHRO, 2, n_frames=5), (256, 256), 0.5)
        >>> next(scene.frames()).shape
        (256, 256)
        """
        require_not_negative(sensor_noise=sensor_noise, seed=seed)
        changes = np.zeros(self.n_frames)
        if appearance_period is not None:
            require_positive(appearance_period=appearance_period)
            changes = np.sin(np.pi * np.arange(self.n_frames) / (self.fps * appearance_period)) ** 2
        rng = np.random.default_rng(seed)
        painters = [CellPainter(cell.size, self.pixel_size, rng) for cell in self.swimmers]
        image = np.empty(self.size[::-1], np.float32)
        # Generating new noise for each frame would take longer than drawing the cells, so each frame uses a
        # random stretch of one long supply.
        supply = BACKGROUND + float(sensor_noise) * rng.standard_normal(image.size + SPARE_NOISE, np.float32)
        for frame, change in enumerate(changes):
            image[:] = supply[rng.integers(SPARE_NOISE) :][: image.size].reshape(image.shape)
            for cell, painter in zip(self.swimmers, painters, strict=True):
                centre = cell.centre[frame] / self.pixel_size
                painter.paint(image, centre, cell.heading[frame], cell.phases[frame], change)
            yield np.rint(image, out=image).clip(0, 255, out=image).astype(np.uint8)

    def truth(self) -> Columns:
        """Where each cell truly is, with one row per cell and frame.

        Returns
        -------
        dict of ndarray
            `cell` (its index in `swimmers`), `frame`, `x_px`, `y_px`, and `heading` in rad.

        Examples
        --------
        >>> from cellclassify.simulate import SYNCHRO, arrange_scene, simulate_swimmers
        >>> scene = arrange_scene(simulate_swimmers(SYNCHRO, 2, n_frames=5), (256, 256), 0.5)
        >>> len(scene.truth()["x_px"])
        10
        """
        cell, frame = np.indices((len(self.swimmers), self.n_frames)).reshape(2, -1)
        x, y = np.concatenate([swimmer.centre for swimmer in self.swimmers]).T / self.pixel_size
        heading = np.angle(np.exp(1j * np.concatenate([swimmer.heading for swimmer in self.swimmers])))
        return {"cell": cell, "frame": frame, "x_px": x, "y_px": y, "heading": heading}


def arrange_scene(
    swimmers: Sequence[Swimmer],
    size: tuple[int, int] | None = None,
    pixel_size: float = 0.14,
    *,
    in_track_order: bool = False,
) -> Scene:
    """Shift the swimmers so that no halo or flagellum ever meets another, or the border.

    Parameters
    ----------
    swimmers : sequence of Swimmer
    size : (int, int), optional
        Width and height, in pixels. By default the frame is just large enough.
    pixel_size : float
        In µm.
    in_track_order : bool
        Start each cell at a clearly different y, and sort the cells in the order in which the tracker
        numbers them. A cell's index in the scene then equals its track_id.

    Returns
    -------
    Scene

    Examples
    --------
    >>> from cellclassify.simulate import SYNCHRO, arrange_scene, simulate_swimmers
    >>> scene = arrange_scene(simulate_swimmers(SYNCHRO, 2, n_frames=5), (256, 256), 0.5)
    >>> scene.size
    (256, 256)
    """
    Scene(swimmers, size or (1, 1), pixel_size)  # Creating a scene validates the arguments.
    lows = np.array([cell.centre.min(axis=0) - REACH * cell.size for cell in swimmers])
    boxes = np.array([cell.centre.max(axis=0) + REACH * cell.size for cell in swimmers]) - lows
    starts = np.array([cell.centre[0] for cell in swimmers]) - lows  # Each is relative to its box's corner.
    width = size[0] * pixel_size if size else 1.25 * math.sqrt(boxes.prod(axis=1).sum())
    stagger = STAGGER * max(cell.size for cell in swimmers) if in_track_order else 0
    corners = _shelve(boxes, width, starts[:, 1], stagger)
    extent = (corners + boxes).max(axis=0) / pixel_size
    # The default size is a multiple of 16 pixels, because video codecs work in such blocks.
    size = size or (16 * math.ceil(extent[0] / 16), 16 * math.ceil(extent[1] / 16))
    if (extent > size).any():
        raise InputError(
            f"size: {size[0]} x {size[1]} px cannot keep {len(swimmers)} cells apart; they would take "
            f"{math.ceil(extent[0])} x {math.ceil(extent[1])}. Give a larger size, or fewer cells."
        )
    # Spread the cells out over any spare space.
    shifts = (corners + starts) * (size / extent) - starts - lows
    moved = [
        replace(cell, centre=cell.centre + shift, positions=cell.positions + shift)
        for cell, shift in zip(swimmers, shifts, strict=True)
    ]
    if in_track_order:
        moved.sort(key=lambda cell: -cell.centre[0, 1])
    return Scene(moved, size, pixel_size)


def _shelve(boxes: Floats, width: float, starts: Floats, stagger: float) -> Floats:
    """Pack boxes of (width, height) in rows, tallest first, and return their top left corners.

    `starts` holds the y at which each cell starts within its box. A box is moved down until its cell starts
    at least `stagger` above or below every other cell.
    """
    corners = np.empty_like(boxes)
    taken: list[float] = []
    x = top = bottom = 0.0
    for index in np.argsort(-boxes[:, 1]):
        if x + boxes[index, 0] > width:
            x, top = 0.0, bottom
        start = top + starts[index]
        for other in sorted(taken):
            if abs(start - other) < stagger:
                start = other + stagger
        taken.append(start)
        corners[index] = x, start - starts[index]
        x, bottom = x + boxes[index, 0], max(bottom, corners[index, 1] + boxes[index, 1])
    return corners


class CellPainter:
    """Draws one cell, with its own random organelles, at any position, heading and phase of the beat."""

    def __init__(self, size: float, pixel_size: float, rng: np.random.Generator) -> None:
        self.size_px = size / pixel_size
        self.blur = math.hypot(OPTICAL_BLUR / pixel_size, PIXEL_BLUR)
        self.reach = math.ceil(REACH * self.size_px + 3 * self.blur)
        self.shade = FLAGELLUM_SHADE / pixel_size * FLAGELLUM_LENGTH * self.size_px / len(ARC)
        n_texels, texel_blur = self.reach * TEXELS_PER_PIXEL, self.blur * TEXELS_PER_PIXEL
        axis = np.arange(-n_texels, n_texels + 1, dtype=np.float32) / float(TEXELS_PER_PIXEL * self.size_px)
        self.textures = [cv2.GaussianBlur(_body(axis, rng), (0, 0), texel_blur) for _ in range(2)]

    def paint(self, image: Picture, centre: Floats, heading: float, phases: Floats, change: float) -> None:
        """Add the cell to the image at `centre` (x, y in px).

        As `change` goes from 0 to 1, its interior fades from one texture into the other.
        """
        x, y = centre.tolist()
        left, top = (max(round(along) - self.reach, 0) for along in (x, y))
        right, bottom = (max(round(along) + self.reach + 1, 0) for along in (x, y))
        if not (window := image[top:bottom, left:right]).size:
            return
        middle, rotation = complex(x - left, y - top), np.exp(1j * heading)
        for texture, share in zip(self.textures, (1 - change, change), strict=True):
            if share:
                window += float(share) * _sample(texture, middle, rotation, window.shape)
        points = middle + rotation * self.size_px * _flagella(phases)
        rows, columns = (
            self._blur_points(points.imag, window.shape[0]),
            self._blur_points(points.real, window.shape[1]),
        )
        window -= rows.T @ (self.shade * columns)

    def _blur_points(self, positions: Floats, n_pixels: int) -> Picture:
        """The Gaussian profile of each point along one axis of the image, with a row for each point."""
        pixels = np.arange(n_pixels, dtype=np.float32)
        distances = (pixels - positions.astype(np.float32)[:, None]) / self.blur
        # The exponent is capped to avoid subnormal numbers, which make the matrix product very slow.
        return np.exp(-0.5 * np.minimum(distances**2, 40)) / (self.blur * math.sqrt(2 * math.pi))


def _sample(texture: Picture, middle: complex, rotation: complex, shape: tuple[int, ...]) -> Picture:
    """Draw `texture` centred on `middle`, and turned by the angle of the complex number `rotation`."""
    step = TEXELS_PER_PIXEL / rotation
    origin = (len(texture) // 2) * (1 + 1j) - step * middle
    to_texels = np.array([[step.real, -step.imag, origin.real], [step.imag, step.real, origin.imag]])
    return cv2.warpAffine(texture, to_texels, shape[::-1], flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)


def _body(axis: Picture, rng: np.random.Generator) -> Picture:
    """Draw a bright ellipse with a faint wall, a halo and organelles, in grey levels above the background."""
    along, across = axis, axis[:, None]
    # The radius is 1 on the cell's outline.
    radius = np.sqrt(4 * (along**2 / ELONGATION + across**2 * ELONGATION), dtype=np.float32)
    halo = 160 * np.exp(-np.maximum(radius - 1, 0) / 0.45) * _step(1.88 - radius, 0.6)
    light = halo + (BODY - BACKGROUND - halo) * _step(0.98 - radius, 0.08) - 90 * _bump(radius - 0.9, 0.025)

    x, y = rng.normal((-0.2, 0), 0.025).tolist()
    pyrenoid = np.sqrt((along - x) ** 2 + (across - y) ** 2)
    patches = 25 + 110 * _step(0.17 - pyrenoid, 0.04) + 130 * _bump(pyrenoid - 0.15, 0.018)
    granules = rng.uniform((-0.1, -0.22, 0.02, 50), (0.33, 0.22, 0.045, 130), (22, 4))
    for x, y, width, depth in granules.tolist():
        patches += depth * _bump(along - x, width) * _bump(across - y, width)
    return light - 190 * np.tanh(patches / 190) * _step(0.7 - radius, 0.15)


def _flagella(phases: Floats) -> NDArray[np.complex128]:
    """Points along both flagella. Each arches back from the front, and a bending wave runs to its tip."""
    angles = 0.2 + 2.8 * ARC + (0.25 + 0.55 * ARC) * np.sin(phases[:, None] - 4.5 * ARC)
    one, other = FLAGELLUM_BASE + np.exp(1j * angles).cumsum(axis=1) * (FLAGELLUM_LENGTH / len(ARC))
    return np.concatenate([one, other.conj()])


def _step(x: Picture, width: float) -> Picture:
    """A smooth rise from 0 to 1, over `width` around x = 0."""
    return 0.5 + 0.5 * np.sin(np.pi * np.clip(x / width, -0.5, 0.5))


def _bump(x: Picture, width: float) -> Picture:
    """A Gaussian of height 1 and standard deviation `width`."""
    return np.exp(-0.5 * np.minimum((x / width) ** 2, 40))
