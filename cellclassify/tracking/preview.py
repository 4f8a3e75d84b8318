"""What the tracker sees in one frame."""

from dataclasses import dataclass

import cv2
import numpy as np

from cellclassify.io.video import Video
from cellclassify.tracking.arrays import Image
from cellclassify.tracking.choose import Choice
from cellclassify.tracking.screen import look_like_debris

CELL_COLOUR, REJECTED_COLOUR = (86, 180, 233), (230, 159, 0)  # blue and orange
_FRACTION_BITS = 4  # OpenCV draws at fixed-point coordinates


@dataclass(frozen=True)
class Preview:
    """Outlines are (n, 2) arrays of x, y in pixels of the whole frame."""

    mask: Image  # True inside the cells
    outlines: list[Image]  # of the cells
    rejected: list[Image]  # of objects that are cut by the border, are clumps, or count only if they swim


def preview_frame(video: Video, choice: Choice, index: int) -> Preview:
    """What the finder sees in one frame, before their tracks tell dirt and debris from cells."""
    mask = np.zeros(video.shape[1:], np.uint8)
    cells: list[Image] = []
    rejected: list[Image] = []
    if choice.finder and choice.cell_size_px:
        objects, polygons = choice.finder.outline(choice.clip.crop(video[index]))
        doubtful = objects.cut | objects.clump | look_like_debris(objects.size, objects.contrast, choice)
        for points, is_rejected in zip(polygons, doubtful, strict=True):
            (rejected if is_rejected else cells).append(
                (points + choice.clip.corner).view(float).reshape(-1, 2)
            )
        cv2.fillPoly(mask, _fixed_point(cells), 1, shift=_FRACTION_BITS)
    return Preview(mask.view(bool), cells, rejected)


def draw_preview(video: Video, choice: Choice, index: int) -> Image:
    """An 8-bit RGB picture of the frame, with cells outlined in blue and rejected blobs in orange."""
    frame = np.nan_to_num(video[index].astype(np.float32), posinf=0, neginf=0)
    grey = cv2.normalize(frame, np.empty(0), 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
    picture = cv2.cvtColor(grey, cv2.COLOR_GRAY2RGB)
    preview, thickness = preview_frame(video, choice, index), 1 + max(frame.shape) // 1200
    for outlines, colour in ((preview.rejected, REJECTED_COLOUR), (preview.outlines, CELL_COLOUR)):
        cv2.polylines(picture, _fixed_point(outlines), True, colour, thickness, cv2.LINE_AA, _FRACTION_BITS)
    return picture


def _fixed_point(outlines: list[Image]) -> list[Image]:
    """Outlines as OpenCV draws them."""
    return [np.round(outline * 2**_FRACTION_BITS).astype(np.int32) for outline in outlines]
