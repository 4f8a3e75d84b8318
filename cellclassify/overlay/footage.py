"""The video beneath an overlay: opening the right one, and choosing how to show it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cellclassify.errors import InputError
from cellclassify.overlay.paths import find_input
from cellclassify.results.reader import Results
from cellclassify.video import Video, open_video

BRIGHTEST = 0.8  # the footage stays short of white, so that marks show even on a cell's halo


@dataclass(frozen=True)
class Look:
    black: float  # the grey levels that are shown as black and as white
    white: float
    ink: str  # a colour that stands out against the background


def measure_look(video: Video) -> Look:
    """From three frames, in case one is blank."""
    levels = np.array([video[index][::2, ::2] for index in (0, len(video) // 2, -1)], np.float32)
    levels = levels[np.isfinite(levels)]
    black, background, white = np.percentile(levels, [0.01, 50, 99.99]).tolist() if levels.size else (0, 0, 0)
    span = (white - black) / BRIGHTEST or max(1, abs(black))
    return Look(black, black + span, "#000000" if (background - black) / span > 0.5 else "#FFFFFF")


def open_recorded_video(results: Results, source: str, path: Path) -> Video:
    """Open `path` as the run opened `source`, and refuse a video that cannot be the one it tracked."""
    entry = find_input(results, source)
    # The calibration may have come from a file that did not move along with the video.
    given = replace(
        results.record.settings, fps=entry.calibration.fps, pixel_size=entry.calibration.pixel_size
    )
    video = open_video(path, given)
    recorded = tuple(entry.details.get("shape", video.shape))
    if video.shape != recorded:
        raise InputError(
            f"{path}: has {_describe(video.shape)}, but the tracked video had {_describe(recorded)}. "
            f"Choose the video that was at {source}."
        )
    return video


def _describe(shape: tuple[int, ...]) -> str:
    frames, height, width = shape
    return f"{frames:,} frames of {width} x {height} px"
