"""Finding a running clock or frame counter that was burnt into the frames."""

from typing import TypeAlias

import cv2
import numpy as np

from cellclassify.tracking.arrays import Flags, Image
from cellclassify.tracking.filters import quantile

Box: TypeAlias = tuple[int, int, int, int]
"""Left, top, width and height, in pixels."""

BAND = 0.25  # of the frame's height, at its top and its bottom: where writing is looked for
TALLEST = 0.8  # of a band: a line of writing has room above or below it
INK = 0.8  # of the way from the usual grey to the most extreme one
BARE = 0.4  # the same, up to which a pixel has no ink
LOWEST, ASPECT = 5, 1.5  # the least height of a line in pixels, and its least width over height
SPACING = 0.03  # of the frame's width: the widest space within a line of writing
FLIPS = 3  # of a pixel between ink and none: more than a passing cell causes
FLIPPING = 0.03  # the least share of a line's inked pixels that do so


def find_writing(stack: Image) -> list[Box]:
    """In frames spread over a video: lines of extreme grey that keep their place while their pixels flip."""
    boxes, rows = [], int(BAND * stack.shape[1])
    for top in (0, stack.shape[1] - rows):
        band = stack[:, top : top + rows]
        grey = quantile(band[0], 0.5)
        for extreme, beyond in ((band.max(), np.greater), (band.min(), np.less)):
            ink_level, half_level = (
                band.dtype.type(grey + share * (float(extreme) - grey)) for share in (INK, BARE)
            )
            ink = beyond(band, ink_level)
            for left, y, width, height in _lines(ink.max(axis=0)):
                line = np.s_[:, y : y + height, left : left + width]
                if height < TALLEST * rows and _is_running(ink[line], ~beyond(band[line], half_level)):
                    boxes.append((left - height // 2, top + y - 2, width + height, height + 4))
    return boxes


def _lines(inked: Flags) -> list[list[int]]:
    """The boxes of inked pixels that lie side by side, if they are shaped like a line of text."""
    space = np.ones((1, int(SPACING * inked.shape[1]) | 7), np.uint8)
    joined = cv2.morphologyEx(inked.view(np.uint8), cv2.MORPH_CLOSE, space)
    contours = cv2.findContours(joined, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    boxes = np.array([cv2.boundingRect(contour) for contour in contours], int).reshape(-1, 4)
    return boxes[(boxes[:, 3] >= LOWEST) & (boxes[:, 2] >= ASPECT * boxes[:, 3])].tolist()


def _is_running(ink: Image, bare: Image) -> bool:
    """Whether every frame has ink from the same top to the same baseline, and yet many pixels flip."""
    rows = np.asarray(ink.any(axis=2))
    if not rows.any(axis=1).all() or max(rows.argmax(axis=1).max(), rows[:, ::-1].argmax(axis=1).max()) > 1:
        return False
    flips = ((ink[1:] & bare[:-1]) | (bare[1:] & ink[:-1])).sum(axis=0)
    return bool((flips >= FLIPS).sum() > FLIPPING * ink.any(axis=0).sum())


def cover(boxes: list[Box], shape: tuple[int, ...], level: int) -> Flags:
    """The points that these boxes touch, at a level of the pyramid."""
    covered = np.zeros(shape, bool)
    for left, top, width, height in boxes:
        x, y, right, bottom = (
            int(max(edge, 0) / 2**level) for edge in (left, top, left + width, top + height)
        )
        covered[y : bottom + 1, x : right + 1] = True
    return covered
