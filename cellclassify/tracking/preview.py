"""Looking at single frames, for `cellclassify info` and the viewer.

`preview_frame` outlines what the tracker would detect in a frame, and `draw_preview` draws
that. `describe_cell_at` works the other way round: it finds the settings that suit a cell on
which the user clicked.
"""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from cellclassify.io.video import Video
from cellclassify.settings.groups import TrackingSettings
from cellclassify.tracking.detection.candidates import SampledFrames, levels_of, try_detectors
from cellclassify.tracking.detections import Image
from cellclassify.tracking.filtering import look_like_debris
from cellclassify.tracking.frames import Pyramid, read_scattered, select_clip, without_blanks
from cellclassify.tracking.parameters import TrackingParameters

# Cells are outlined in blue, and rejected objects in orange.
CELL_COLOUR = (86, 180, 233)
REJECTED_COLOUR = (230, 159, 0)
# OpenCV draws at fixed-point coordinates with this many fractional bits.
_FRACTION_BITS = 4
# A click may miss a cell's outline by this many pixels.
CLICK_TOLERANCE_PX = 2


@dataclass(frozen=True)
class Preview:
    """The objects in one frame. Each outline is an (n, 2) array of x and y, in pixels of the whole frame."""

    mask: Image  # It is True inside the cells.
    outlines: list[Image]  # These outline the cells.
    rejected: list[Image]  # These outline clumps, likely debris, and objects that the border cuts.


def preview_frame(video: Video, parameters: TrackingParameters, index: int) -> Preview:
    """Outline the objects in one frame.

    Some may later be dropped as dirt, which only their tracks can show.
    """
    mask = np.zeros(video.shape[1:], np.uint8)
    cells: list[Image] = []
    rejected: list[Image] = []
    if parameters.segmenter and parameters.cell_size_px:
        frame = Pyramid([parameters.clip.frame(video, index)], np.array([index]))
        detections, polygons = parameters.segmenter.outline(frame)
        is_debris = look_like_debris(detections.size, detections.contrast, parameters)
        doubtful = detections.cut | detections.clump | is_debris
        for points, is_rejected in zip(polygons, doubtful, strict=True):
            outline = (points + parameters.clip.corner).view(float).reshape(-1, 2)
            (rejected if is_rejected else cells).append(outline)
        cv2.fillPoly(mask, _fixed_point(cells), 1, shift=_FRACTION_BITS)
    return Preview(mask.view(bool), cells, rejected)


def draw_preview(video: Video, parameters: TrackingParameters, index: int) -> Image:
    """Draw the frame as 8-bit RGB, with the cells outlined in blue and the rejected objects in orange."""
    frame = np.nan_to_num(video[index].astype(np.float32), posinf=0, neginf=0)
    grey = cv2.normalize(frame, np.empty(0), 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
    picture = cv2.cvtColor(grey, cv2.COLOR_GRAY2RGB)
    preview, thickness = preview_frame(video, parameters, index), 1 + max(frame.shape) // 1200
    for outlines, colour in ((preview.rejected, REJECTED_COLOUR), (preview.outlines, CELL_COLOUR)):
        cv2.polylines(picture, _fixed_point(outlines), True, colour, thickness, cv2.LINE_AA, _FRACTION_BITS)
    return picture


def _fixed_point(outlines: list[Image]) -> list[Image]:
    """Convert outlines to the fixed-point coordinates that OpenCV draws."""
    return [np.round(outline * 2**_FRACTION_BITS).astype(np.int32) for outline in outlines]


def describe_cell_at(
    video: Video, settings: TrackingSettings, frame: int, x: float, y: float
) -> dict[str, Any] | None:
    """Return the `cell_size` and `polarity` of the clearest object at this pixel, if there is one."""
    clip = select_clip(video, settings)
    others = without_blanks(read_scattered(video, clip, 0))
    frames = Pyramid([clip.frame(video, frame), *others.images], np.append(frame, others.indices))
    # Stationary objects are kept, because the user has said that this one is a cell.
    samples, point = SampledFrames(frames, frames, True, []), np.array([complex(x, y) - clip.corner])
    best: tuple[float, float, str] | None = None
    for level in levels_of(clip.shape):
        for candidate in try_detectors(samples, level, ["bright", "dark"]):
            detections = candidate.detections
            holds_point = detections.radius_at(np.arange(len(detections)), point, CLICK_TOLERANCE_PX) < 1
            hit = candidate.among((detections.frame == 0) & holds_point)
            for energy, size in zip(hit.energy, hit.detections.size, strict=True):
                # The energy is the squared contrast times the area. It is divided by the size, so that a
                # larger but fainter cluster around the cell does not win.
                found = float(energy / size), float(size), hit.untuned.polarity
                best = max(best, found) if best else found
    if best is None:
        return None
    return {"cell_size": float(f"{best[1] * (video.calibration.pixel_size or 1):.3g}"), "polarity": best[2]}
