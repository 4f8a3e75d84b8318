"""The video beneath an overlay: opening the right one, and choosing how to show it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cellclassify.io.video import Video
from cellclassify.results.places import open_tracked
from cellclassify.results.reader import Results, find_input

BRIGHTEST = 0.8  # the footage stays short of white, so that marks show even on a cell's halo


@dataclass(frozen=True)
class Display:
    """How a video is shown."""

    black: float  # the grey levels that are shown as black and as white
    white: float
    ink: str  # a colour that stands out against the background


def choose_display(video: Video) -> Display:
    """From three frames, in case one is blank."""
    levels = np.array([video[index][::2, ::2] for index in (0, len(video) // 2, -1)], np.float32)
    levels = levels[np.isfinite(levels)]
    black, background, white = np.percentile(levels, [0.01, 50, 99.99]).tolist() if levels.size else (0, 0, 0)
    span = (white - black) / BRIGHTEST or max(1, abs(black))
    return Display(black, black + span, "#000000" if (background - black) / span > 0.5 else "#FFFFFF")


def open_recorded_video(results: Results, source: str, video: Any) -> Video:
    """Open a path or an array as the run opened `source`, and refuse any video but the one it tracked."""
    return open_tracked(results.record, find_input(results, source), video)
