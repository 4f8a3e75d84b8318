"""Masking a clock or frame counter that was burnt into the frames.

Changing digits would be detected as cells. They are recognised as a line of very bright or very dark pixels
near the top or bottom of the frame, which keeps its place while its pixels switch on and off. Text that never
changes needs no mask, since it is part of the background.
"""

from typing import TypeAlias

import cv2
import numpy as np

from cellclassify.tracking.detections import Flags, Image
from cellclassify.tracking.images import quantile

# Text is looked for in this fraction of the frame's height, at the top and at the bottom.
TEXT_BAND = 0.25
# A line of text fills at most this fraction of the height of that band.
MAX_TEXT_HEIGHT = 0.8
# A line is at least this many pixels high, and this many times as wide as it is high.
MIN_TEXT_HEIGHT_PX = 5
MIN_TEXT_ASPECT = 1.5
# A space within a line is at most this fraction of the frame's width.
MAX_TEXT_SPACING = 0.03
# Grey levels are scaled from 0 at the median to 1 at the brightest or darkest value. A pixel belongs to a
# character ("ink") above INK_LEVEL, and is free of ink below NO_INK_LEVEL.
INK_LEVEL = 0.8
NO_INK_LEVEL = 0.4
# Text is changing if MIN_FLIPPING_SHARE of its pixels switch between ink and no ink at least MIN_INK_FLIPS
# times. A passing cell causes only two switches.
MIN_INK_FLIPS = 3
MIN_FLIPPING_SHARE = 0.03

Box: TypeAlias = tuple[int, int, int, int]
"""A box is its left edge, top edge, width and height, in pixels."""


def find_timestamps(stack: Image) -> list[Box]:
    """Find the boxes of changing text in frames that are scattered over a video."""
    rows = int(TEXT_BAND * stack.shape[1])
    boxes = _text_in_band(stack, 0, rows) + _text_in_band(stack, stack.shape[1] - rows, rows)
    # Cells in a regular array look like text too, but they do so in the middle of the frame as well.
    return [] if boxes and _text_in_band(stack, (stack.shape[1] - rows) // 2, rows) else boxes


def _text_in_band(stack: Image, top: int, rows: int) -> list[Box]:
    """Find the boxes of changing text within these rows."""
    boxes = []
    band = stack[:, top : top + rows]
    grey = quantile(band[0], 0.5)
    for extreme, beyond in ((band.max(), np.greater), (band.min(), np.less)):
        ink_level, no_ink_level = (
            band.dtype.type(grey + share * (float(extreme) - grey)) for share in (INK_LEVEL, NO_INK_LEVEL)
        )
        ink = beyond(band, ink_level)
        for left, y, width, height in _lines(ink.max(axis=0)):
            line = np.s_[:, y : y + height, left : left + width]
            fits_band = height < MAX_TEXT_HEIGHT * rows
            if fits_band and _is_changing_text(ink[line], ~beyond(band[line], no_ink_level)):
                boxes.append((left - height // 2, top + y - 2, width + height, height + 4))
    return boxes


def _lines(inked: Flags) -> list[list[int]]:
    """Join inked pixels that lie side by side, and return the boxes that are shaped like a line of text."""
    space = np.ones((1, int(MAX_TEXT_SPACING * inked.shape[1]) | 7), np.uint8)
    joined = cv2.morphologyEx(inked.view(np.uint8), cv2.MORPH_CLOSE, space)
    contours = cv2.findContours(joined, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    boxes = np.array([cv2.boundingRect(contour) for contour in contours], int).reshape(-1, 4)
    width, height = boxes[:, 2], boxes[:, 3]
    return boxes[(height >= MIN_TEXT_HEIGHT_PX) & (width >= MIN_TEXT_ASPECT * height)].tolist()


def _is_changing_text(ink: Image, no_ink: Image) -> bool:
    """Tell whether the ink has the same top and baseline in every frame, while many pixels switch."""
    rows = np.asarray(ink.any(axis=2))
    if not rows.any(axis=1).all() or max(rows.argmax(axis=1).max(), rows[:, ::-1].argmax(axis=1).max()) > 1:
        return False
    flips = ((ink[1:] & no_ink[:-1]) | (no_ink[1:] & ink[:-1])).sum(axis=0)
    return bool((flips >= MIN_INK_FLIPS).sum() > MIN_FLIPPING_SHARE * ink.any(axis=0).sum())


def timestamp_mask(boxes: list[Box], shape: tuple[int, ...], level: int) -> Flags:
    """Mark the pixels that these boxes touch, in a frame that has been halved `level` times."""
    covered = np.zeros(shape, bool)
    for left, top, width, height in boxes:
        edges = left, top, left + width, top + height
        x, y, right, bottom = (int(max(edge, 0) / 2**level) for edge in edges)
        covered[y : bottom + 1, x : right + 1] = True
    return covered
