"""A preview of detection: what the tracker would find in one frame, before anything is tracked.

It calls the tracker's own code, so the outlines are those that a run with these settings would use. The user
can also click on a cell, from which the tracker derives the settings that find cells like it.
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
    """Outlines the cells in a frame. It keeps the tracking parameters, since choosing them takes a second."""

    def __init__(self) -> None:
        self._chosen: tuple[object, Video, TrackingParameters] | None = None

    def outline(self, footage: Footage, settings: Settings, frame: int) -> tuple[list[Outline], str]:
        """The objects that these settings find in a frame, and a sentence on them."""
        settings = footage.settings_for(settings) if isinstance(footage, LayerInput) else settings
        deciding = values_of(settings, VideoSettings, TrackingSettings)
        del deciding["threshold"]
        key = footage, deciding
        if self._chosen is None or self._chosen[0] != key:
            video = open_footage(footage, settings)
            self._chosen = key, video, choose_settings(video, settings)
        _, video, choice = self._chosen
        if choice.cell_size_px is None:
            remedy = "" if settings.masks else " Press “Point at a cell” and click one."
            return [], f"No moving cells found.{remedy}"
        if frame not in choice.clip.frames:
            return [], "This frame is outside the range that will be tracked."
        preview = preview_frame(video, choice.with_threshold(settings.threshold), frame)
        pixel_size = video.calibration.pixel_size
        size = f"{choice.cell_size_px * (pixel_size or 1):.3g} {'µm' if pixel_size else 'px'}"
        cells = count(len(preview.outlines), f"{choice.polarity} cell")
        summary = f"In this frame: {cells} of about {size} (blue)."
        if preview.rejected:
            summary += f" Specks, clumps and cut by the border: {len(preview.rejected)} (orange)."
        found = [Outline(points @ [1, 1j], _FOUND_COLOUR) for points in preview.outlines]
        return found + [Outline(points @ [1, 1j], _REJECTED_COLOUR) for points in preview.rejected], summary


def settings_like(footage: Footage, settings: Settings, frame: int, point: complex) -> dict[str, Any]:
    """The settings that find cells like the one at x + iy."""
    with open_footage(footage, settings) as video:
        place = np.rint([frame, point.imag, point.real])
        is_inside = ((place >= 0) & (place < video.shape)).all()
        if is_inside and (found := describe_cell_at(video, settings, frame, point.real, point.imag)):
            return found
    raise InputError("Nothing stands out there. Press “Point at a cell” again, and click a cell's middle.")


def outline_region(left: int, top: int, width: int, height: int) -> Outline:
    """The line around the pixels of the region that is tracked."""
    corners = np.array([0, width, width + 1j * height, 1j * height])
    return Outline(complex(left - 0.5, top - 0.5) + corners, _REGION_COLOUR)


def region_between(one: complex, other: complex, shape: tuple[int, ...]) -> tuple[int, int, int, int]:
    """The pixels of a video of this shape that lie between two corners."""
    left, right = sorted(int(np.clip(round(corner.real + 0.5), 0, shape[-1])) for corner in (one, other))
    top, bottom = sorted(int(np.clip(round(corner.imag + 0.5), 0, shape[-2])) for corner in (one, other))
    return left, top, right - left, bottom - top
