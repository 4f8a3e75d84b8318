"""The tracker's outlines and the region that it looks at, as lines to draw."""

import numpy as np

from cellclassify.viewer import FrameOutlines, class_colour
from napari_plugin.segments import Lines

FOUND_COLOUR, REJECTED_COLOUR, REGION_COLOUR = class_colour(0), class_colour(1), class_colour(6)

Region = tuple[int, int, int, int]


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
