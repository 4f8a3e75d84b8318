"""Placing simulated swimmers in a field of view, and producing the frames and the true positions.

`arrange_scene` keeps the cells apart by shelf packing: the bounding box of each path is placed in rows, from
the tallest box down. A `Scene` then draws its frames one at a time, with Gaussian sensor noise.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cellclassify.errors import InputError, require_not_negative, require_positive
from cellclassify.recording import Columns, Floats
from cellclassify.simulate.drawing import BACKGROUND, REACH, CellPainter
from cellclassify.simulate.swimmers import Swimmer

MAX_PIXELS = 10**8
MIN_PIXEL_SIZE = 0.02  # Smaller pixels are refused. In µm, this is a tenth of what light can resolve.
SPARE_NOISE = 2**22
# With `in_track_order`, cells start at least this many cell sizes apart in y, so that the tracker's numbering
# can be predicted. The tracker goes by the tops of the outlines, and at this distance those come in the same
# order as the centres.
STAGGER = 0.4


@dataclass(frozen=True)
class Scene:
    """A field of view with each swimmer at its `centre`. The middle of the first pixel is (0, 0) µm.

    The swimmers may cross, touch or leave the frame. `arrange_scene` makes a scene in which they do not.

    Parameters
    ----------
    swimmers : sequence of Swimmer
        All of one length and frame rate.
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
            raise InputError(
                "swimmers: cannot be filmed. Give one or more, all of one length and frame rate."
            )

    @property
    def n_frames(self) -> int:
        """The length of the film."""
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
            In grey levels.
        appearance_period : float, optional
            The time in s over which each cell's interior changes and returns, as if it rolled.
        seed : int

        Yields
        ------
        ndarray
            Of 8 bits, shaped (height, width).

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
        Start each cell at a clearly different height and sort them as the tracker numbers them, so that
        index and track_id agree.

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
    starts = np.array([cell.centre[0] for cell in swimmers]) - lows  # The starts are relative to the boxes.
    width = size[0] * pixel_size if size else 1.25 * math.sqrt(boxes.prod(axis=1).sum())
    stagger = STAGGER * max(cell.size for cell in swimmers) if in_track_order else 0
    corners = _shelve(boxes, width, starts[:, 1], stagger)
    extent = (corners + boxes).max(axis=0) / pixel_size
    # Video codecs work in blocks of 16 pixels.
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
    """Return the top left corners of boxes (width, height) that are packed in rows, from the tallest down.

    `starts` holds the height at which each cell starts within its box. A box is moved down until its cell
    starts at least `stagger` above or below every other.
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
