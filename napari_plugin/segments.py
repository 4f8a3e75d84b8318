"""Marks, trails, outlines and the tracked region, as the straight pieces that are sent to the screen."""

import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellclassify.colours import class_colour
from cellclassify.overlay.geometry import TRAIL_FRAMES, ComplexPoints, Overlay
from cellclassify.viewer.outlines import FrameOutlines

Lines: TypeAlias = tuple[ComplexPoints, str | list[str]]  # a line in each row; one colour, or one for each

_FEW_POINTS = 5000  # Trails with more would be slow to draw, and are thinned.
_TRAIL_IN_A_CROWD = 8  # cell lengths; longer trails would hide the picture
_FAST_QUANTILE = 0.9  # This quantile of all steps is taken as the step of a fast cell.
_MOST_LAG = 0.25  # cell lengths by which a thinned trail may end behind its cell
_SMALL_ON_SCREEN = 24  # pixels; below this, an ellipse of twelve sides is within half a pixel of the true one
FOUND_COLOUR, REJECTED_COLOUR, REGION_COLOUR = class_colour(0), class_colour(1), class_colour(6)

Region = tuple[int, int, int, int]


class Segments(NamedTuple):
    """The two ends and the RGBA of each piece."""

    ends: ComplexPoints
    colours: NDArray[np.float32]


def as_segments(groups: Iterable[Lines]) -> Segments:
    """Split lines into segments. Segments with a missing end are left out."""
    pieces, shades = [np.empty((0, 2), complex)], [np.empty((0, 4), np.float32)]
    for lines, colours in groups:
        drawn = np.isfinite(np.diff(lines, axis=1))
        pieces.append(np.stack([lines[:, :-1][drawn], lines[:, 1:][drawn]], axis=1))
        rgba = np.array([_rgba(colour) for colour in np.atleast_1d(colours)], np.float32).reshape(-1, 4)
        shades.append(np.broadcast_to(rgba, (len(lines), 4))[np.nonzero(drawn)[0]])
    return Segments(np.concatenate(pieces), np.concatenate(shades))


def with_fewer_corners(ellipses: ComplexPoints, lengths_on_screen: NDArray[np.float64]) -> ComplexPoints:
    """Drop every second corner if all ellipses are small on the screen. This speeds up crowded frames."""
    return ellipses[:, ::2] if (lengths_on_screen < _SMALL_ON_SCREEN).all() else ellipses


class Trails:
    """Trails, thinned so that they draw quickly.

    The thinning is limited so that a trail ends at most about a quarter of a cell length behind its cell.
    """

    def __init__(self, overlay: Overlay) -> None:
        paths, step = overlay.paths, _fast_step(overlay)
        tracks, safe = paths.groupby("track_id"), _MOST_LAG * overlay.cell_size / step if step else np.inf
        stride = max(1, int(min(len(paths) / _FEW_POINTS, safe)))
        kept = paths[(tracks.cumcount() % stride == 0) | (tracks.cumcount(ascending=False) == 0)]
        ids, frames = kept["track_id"].to_numpy(), kept["video_frame"].to_numpy()
        points = kept["x"].to_numpy() + 1j * kept["y"].to_numpy()
        ends = np.flatnonzero(ids[1:] == ids[:-1]) + 1
        ends = ends[np.argsort(frames[ends], kind="stable")]
        distinct, numbers = np.unique(overlay.colours_of(kept.index.to_numpy()[ends]), return_inverse=True)
        shades = np.array([_rgba(one) for one in distinct], np.float32).reshape(-1, 4)
        self._frames = frames[ends]
        self._all = Segments(np.column_stack([points[ends - 1], points[ends]]), shades[numbers])

    def up_to(self, frame: int, length: int) -> Segments:
        """The pieces of the last `length` frames."""
        recent = slice(*np.searchsorted(self._frames, [frame - length, frame], side="right"))
        return Segments(self._all.ends[recent], self._all.colours[recent])


def trail_length(overlay: Overlay) -> int:
    """How many frames a trail reaches back."""
    step = _fast_step(overlay) if overlay.is_crowded else 0
    return math.ceil(min(TRAIL_FRAMES, _TRAIL_IN_A_CROWD * overlay.cell_size / step if step else np.inf))


def _fast_step(overlay: Overlay) -> float:
    """How far a fast cell moves from one frame to the next, in the picture's units."""
    tracks = overlay.paths.groupby("track_id")
    return float(np.hypot(tracks["x"].diff(), tracks["y"].diff()).fillna(0).quantile(_FAST_QUANTILE))


@cache
def _rgba(colour: str) -> list[float]:
    """Four numbers from 0 to 1, for "#RRGGBB"."""
    return [level / 255 for level in (*bytes.fromhex(colour[1:]), 255)]


def lines_to_draw(outlines: FrameOutlines | None, region: Region | None) -> list[Lines]:
    """Each closed shape as its straight pieces, grouped by colour."""
    shapes = {FOUND_COLOUR: outlines.found, REJECTED_COLOUR: outlines.rejected} if outlines else {}
    if region:
        left, top, width, height = region
        corners = np.array([0, width, width + 1j * height, 1j * height])
        shapes[REGION_COLOUR] = [complex(left - 0.5, top - 0.5) + corners]
    return [
        (np.vstack([np.column_stack([shape, np.roll(shape, -1)]) for shape in group]), colour)
        for colour, group in shapes.items()
        if group
    ]


def region_between(one: complex, other: complex, shape: tuple[int, ...]) -> Region:
    """The pixels of a video of this shape that lie between two corners."""
    left, right = sorted(int(np.clip(round(corner.real + 0.5), 0, shape[-1])) for corner in (one, other))
    top, bottom = sorted(int(np.clip(round(corner.imag + 0.5), 0, shape[-2])) for corner in (one, other))
    return left, top, right - left, bottom - top
