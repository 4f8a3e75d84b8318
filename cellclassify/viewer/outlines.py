"""A preview of detection: what the tracker would find in one frame, before anything is tracked.

It calls the tracker's own code, so the outlines are those that a run with these settings would use. The user
can also click on a cell, from which the tracker derives the settings that find cells like it.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cellclassify.errors import InputError
from cellclassify.io.video import Video
from cellclassify.overlay.geometry import ComplexPoints
from cellclassify.qc.phrases import count
from cellclassify.settings import Settings, values_of
from cellclassify.settings.groups import TrackingSettings, VideoSettings
from cellclassify.tracking import TrackingParameters, choose_settings, describe_cell_at, preview_frame
from cellclassify.viewer.inputs import ViewerInput, open_footage


@dataclass(frozen=True)
class FrameOutlines:
    """Closed lines around the objects in a frame, and a sentence on them."""

    found: list[ComplexPoints]
    rejected: list[ComplexPoints]
    summary: str


class Outliner:
    """Outlines the cells in a frame. It keeps the tracking parameters, since choosing them takes a second."""

    def __init__(self) -> None:
        self._chosen: tuple[object, Video, TrackingParameters] | None = None

    def outline(self, footage: Path | ViewerInput, settings: Settings, frame: int) -> FrameOutlines:
        """The objects that these settings find in a frame."""
        settings = footage.settings_for(settings) if isinstance(footage, ViewerInput) else settings
        deciding = values_of(settings, VideoSettings, TrackingSettings)
        del deciding["threshold"]
        key = footage, deciding
        if self._chosen is None or self._chosen[0] != key:
            video = open_footage(footage, settings)
            self._chosen = key, video, choose_settings(video, settings)
        _, video, choice = self._chosen
        if choice.cell_size_px is None:
            remedy = "" if settings.masks else " Press “Point at a cell” and click one."
            return FrameOutlines([], [], f"No moving cells found.{remedy}")
        if frame not in choice.clip.frames:
            return FrameOutlines([], [], "This frame is outside the range that will be tracked.")
        preview = preview_frame(video, choice.with_threshold(settings.threshold), frame)
        pixel_size = video.calibration.pixel_size
        size = f"{choice.cell_size_px * (pixel_size or 1):.3g} {'µm' if pixel_size else 'px'}"
        cells = count(len(preview.outlines), f"{choice.polarity} cell")
        summary = f"In this frame: {cells} of about {size} (blue)."
        if preview.rejected:
            summary += f" Specks, clumps and cut by the border: {len(preview.rejected)} (orange)."
        found, rejected = (
            [points @ [1, 1j] for points in group] for group in (preview.outlines, preview.rejected)
        )
        return FrameOutlines(found, rejected, summary)


def settings_like(
    footage: Path | ViewerInput, settings: Settings, frame: int, point: complex
) -> dict[str, Any]:
    """The settings that find cells like the one at x + iy."""
    with open_footage(footage, settings) as video:
        is_inside = all(
            -0.5 <= place < size - 0.5
            for place, size in zip((frame, point.imag, point.real), video.shape, strict=True)
        )
        found = describe_cell_at(video, settings, frame, point.real, point.imag) if is_inside else None
    if found is None:
        raise InputError(
            "Nothing stands out there. Press “Point at a cell” again, and click a cell's middle."
        )
    return dict(found)
