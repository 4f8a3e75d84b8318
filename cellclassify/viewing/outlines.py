"""What the tracker would find in one frame."""

from dataclasses import dataclass, replace
from pathlib import Path

from cellclassify.overlay import ComplexPoints
from cellclassify.settings import Settings, values_of
from cellclassify.settings.tracking import TrackingSettings
from cellclassify.settings.video import VideoSettings
from cellclassify.tracking import Choice, choose_settings, preview_frame
from cellclassify.video import Video, open_video


@dataclass(frozen=True)
class FrameOutlines:
    """Closed lines around the objects in a frame, and a sentence on them."""

    found: list[ComplexPoints]
    rejected: list[ComplexPoints]
    summary: str


class Outliner:
    """Remembers what the tracker chose, which takes a second and holds for any frame and threshold."""

    def __init__(self) -> None:
        self._chosen: tuple[object, Video, Choice] | None = None

    def outline(self, path: Path, settings: Settings, frame: int) -> FrameOutlines:
        """The objects that these settings find in a frame of the video at `path`."""
        key = path, values_of(replace(settings, threshold=0.5), VideoSettings, TrackingSettings)
        if self._chosen is None or self._chosen[0] != key:
            video = open_video(path, settings)
            self._chosen = key, video, choose_settings(video, settings)
        _, video, choice = self._chosen
        if choice.cell_size_px is None:
            return FrameOutlines([], [], "No moving cells found. Try giving their size and polarity.")
        if frame not in choice.clip.frames:
            return FrameOutlines([], [], "This frame is outside the range that will be tracked.")
        preview = preview_frame(video, choice.with_threshold(settings.threshold), frame)
        pixel_size = video.calibration.pixel_size
        size = f"{choice.cell_size_px * (pixel_size or 1):.3g} {'µm' if pixel_size else 'px'}"
        cells = "cell" if len(preview.outlines) == 1 else "cells"
        summary = f"In this frame: {len(preview.outlines)} {choice.polarity} {cells} of about {size} (blue)."
        if preview.rejected:
            summary += f" Left out for size, contact or the border: {len(preview.rejected)} (orange)."
        found, rejected = (
            [points @ [1, 1j] for points in group] for group in (preview.outlines, preview.rejected)
        )
        return FrameOutlines(found, rejected, summary)
