"""What the tracker would find in one frame, as lines to draw."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cellclassify import Settings, open_video
from cellclassify.colours import class_colour
from cellclassify.overlay import Points
from cellclassify.settings import values_of
from cellclassify.settings.tracking import TrackingSettings
from cellclassify.settings.video import VideoSettings
from cellclassify.tracking import Choice, choose_settings, preview_frame
from cellclassify.video import Video
from napari_plugin.layer_data import Lines

FOUND_COLOUR, REJECTED_COLOUR, REGION_COLOUR = class_colour(0), class_colour(1), class_colour(6)

Region = tuple[int, int, int, int]


@dataclass(frozen=True)
class Outlines:
    found: list[Points]
    rejected: list[Points]
    summary: str


class Outliner:
    """Remembers what the tracker chose, which takes a second and holds for any frame and threshold."""

    def __init__(self) -> None:
        self._chosen: tuple[object, Video, Choice] | None = None

    def outline(self, path: Path, settings: Settings, frame: int) -> Outlines:
        key = path, values_of(replace(settings, threshold=0.5), VideoSettings, TrackingSettings)
        if self._chosen is None or self._chosen[0] != key:
            video = open_video(path, settings)
            self._chosen = key, video, choose_settings(video, settings)
        _, video, choice = self._chosen
        if choice.cell_size_px is None:
            return Outlines([], [], "No moving cells found. Try giving their size and polarity.")
        if frame not in choice.clip.frames:
            return Outlines([], [], "This frame is outside the range that will be tracked.")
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
        return Outlines(found, rejected, summary)


def lines_to_draw(outlines: Outlines | None, region: Region | None) -> list[Lines]:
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
