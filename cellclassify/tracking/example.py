"""Settings from one cell that the user points at."""

from typing import Any

import numpy as np

from cellclassify.io.video import Video
from cellclassify.settings.tracking import TrackingSettings
from cellclassify.tracking.clip import select_clip
from cellclassify.tracking.samples import Pyramid, read_spread
from cellclassify.tracking.survey import levels_of
from cellclassify.tracking.trial import Samples, try_looks

AIM = 2  # px by which a click may miss a cell's outline


def describe_cell_at(
    video: Video, settings: TrackingSettings, frame: int, x: float, y: float
) -> dict[str, Any] | None:
    """The `cell_size` and `polarity` of the clearest object at this pixel, or None if there is none."""
    clip = select_clip(video, settings)
    frames = Pyramid([clip.crop(video[frame]), *read_spread(video, clip, 0).images])
    # Whether it moves is not in question: the user has said that it is a cell.
    samples, point = Samples(frames, frames, True, []), np.array([complex(x, y) - clip.corner])
    best: tuple[float, float, str] | None = None
    for level in levels_of(clip.shape):
        for trial in try_looks(samples, level, ["bright", "dark"]):
            objects = trial.objects
            hit = trial.among(
                (objects.frame == 0) & (objects.radius_at(np.arange(len(objects)), point, AIM) < 1)
            )
            for weight, size in zip(hit.weight, hit.objects.size, strict=True):
                # A cluster around the cell is larger but less sharp, so sharpness counts for more here.
                found = float(weight / size**2), float(size), hit.untuned.polarity
                best = max(best, found) if best else found
    if best is None:
        return None
    return {"cell_size": float(f"{best[1] * (video.calibration.pixel_size or 1):.3g}"), "polarity": best[2]}
