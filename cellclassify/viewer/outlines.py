"""A preview of cell detection, which outlines what the tracker would find in one frame.

The preview calls the tracker's own code, so it shows what a run with the same settings would detect. The user
can also click on a cell, and the tracker then derives settings that detect similar cells.
"""

from typing import Any, NamedTuple

import numpy as np

from cellclassify.colours import class_colour
from cellclassify.errors import InputError
from cellclassify.io.video import Video
from cellclassify.overlay.geometry import ComplexPoints
from cellclassify.qc.phrases import count
from cellclassify.settings import Settings, values_of
from cellclassify.settings.groups import TrackingSettings, VideoSettings
from cellclassify.tracking import TrackingParameters, choose_settings, describe_cell_at, preview_frame
from cellclassify.viewer.inputs import Footage, LayerInput, open_footage

_FOUND_COLOUR, _REJECTED_COLOUR, _REGION_COLOUR = class_colour(0), class_colour(1), class_colour(6)


class Outline(NamedTuple):
    """A closed line on the picture."""

    corners: ComplexPoints
    colour: str


class Outliner:
    """Outlines the cells in a frame. The tracking parameters take a second to choose, so they are cached."""

    def __init__(self) -> None:
        self._chosen: tuple[object, Video, TrackingParameters] | None = None

    def outline(self, footage: Footage, settings: Settings, frame: int) -> tuple[list[Outline], str]:
        """Return the outlines of the objects that are detected in a frame, and a summary for the user."""
        settings = footage.settings_for(settings) if isinstance(footage, LayerInput) else settings
        # The threshold is applied afterwards, so moving its slider does not discard the cached parameters.
        values = values_of(settings, VideoSettings, TrackingSettings)
        del values["threshold"]
        key = footage, values
        if self._chosen is None or self._chosen[0] != key:
            video = open_footage(footage, settings)
            self._chosen = key, video, choose_settings(video, settings)
        _, video, choice = self._chosen
        if choice.cell_size_px is None:
            remedy = "" if settings.masks else " Press “Point at a cell”, and then click a cell."
            return [], f"No moving cells found.{remedy}"
        if frame not in choice.clip.frames:
            return [], "This frame is outside the range that will be tracked."
        preview = preview_frame(video, choice.with_threshold(settings.threshold), frame)
        pixel_size = video.calibration.pixel_size
        size = f"{choice.cell_size_px * (pixel_size or 1):.3g} {'µm' if pixel_size else 'px'}"
        cells = count(len(preview.outlines), f"{choice.polarity} cell")
        summary = f"This frame has {cells} of about {size} (blue)."
        if preview.rejected:
            summary += f" Orange marks specks, clumps and objects on the border ({len(preview.rejected)})."
        found = [Outline(points @ [1, 1j], _FOUND_COLOUR) for points in preview.outlines]
        return found + [Outline(points @ [1, 1j], _REJECTED_COLOUR) for points in preview.rejected], summary


def settings_like(footage: Footage, settings: Settings, frame: int, point: complex) -> dict[str, Any]:
    """Return settings that detect cells like the one at `point`, which is x + iy in pixels."""
    with open_footage(footage, settings) as video:
        place = np.rint([frame, point.imag, point.real])
        is_inside = ((place >= 0) & (place < video.shape)).all()
        if is_inside and (found := describe_cell_at(video, settings, frame, point.real, point.imag)):
            return found
    raise InputError("No cell was found there. Press “Point at a cell” again, and click a cell's middle.")


def outline_region(left: int, top: int, width: int, height: int) -> Outline:
    """The line around the pixels of the region that is tracked."""
    corners = np.array([0, width, width + 1j * height, 1j * height])
    return Outline(complex(left - 0.5, top - 0.5) + corners, _REGION_COLOUR)


def region_between(one: complex, other: complex, shape: tuple[int, ...]) -> tuple[int, int, int, int]:
    """The region (left, top, width, height) between two corners, limited to a video of this shape."""
    left, right = sorted(int(np.clip(round(corner.real + 0.5), 0, shape[-1])) for corner in (one, other))
    top, bottom = sorted(int(np.clip(round(corner.imag + 0.5), 0, shape[-2])) for corner in (one, other))
    return left, top, right - left, bottom - top
