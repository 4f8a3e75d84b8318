"""Choosing the cells' size, polarity and contrast, and the background, from a few frames."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal

import cv2
import numpy as np

from cellclassify.errors import InputError
from cellclassify.settings.tracking import TrackingSettings
from cellclassify.tracking.background import Background
from cellclassify.tracking.clip import Array, Clip, Grid, select_clip
from cellclassify.tracking.detect import DEBRIS, PINCHED, Detector
from cellclassify.tracking.filters import GOLDEN, median_frame, quantile, spread, weighted_median
from cellclassify.tracking.outline import fit_ellipses, trace_outlines
from cellclassify.tracking.scale import guess_sizes
from cellclassify.video import Video

SAMPLES = 9
ATTEMPTS = 4  # a lone, fast cell may slip between the first samples
SMALLEST_CELL = 2.5  # px
CLEAR = 6  # standard deviations of the noise by which a cell must stand out


@dataclass(frozen=True)
class Choice:
    """How a video would be tracked. Without a `detector`, no cells were found in it."""

    clip: Clip
    detector: Detector | None
    faint: float = 0  # the share of cell-sized objects that only half the threshold would find

    @property
    def cell_size_px(self) -> float | None:
        return self.detector.size if self.detector else None

    @property
    def polarity(self) -> Literal["bright", "dark"] | None:
        if self.detector is None:
            return None
        return "bright" if self.detector.contrast > 0 else "dark"

    def with_threshold(self, threshold: float) -> "Choice":
        """The same choice with another threshold, at no cost: for a slider."""
        return replace(self, detector=self.detector and replace(self.detector, threshold=threshold))

    def describe(self) -> dict[str, Any]:
        """The choices as JSON values. The contrast is in grey levels."""
        rows, columns, frames = self.clip.rows, self.clip.columns, self.clip.frames
        return {
            "cell_size_px": self.detector and round(self.detector.size, 2),
            "polarity": self.polarity,
            "threshold": self.detector and self.detector.threshold,
            "contrast": self.detector and float(f"{abs(self.detector.contrast):.4g}"),
            "region": [columns.start, rows.start, len(columns), len(rows)],
            "frames": [frames.start, frames.stop],
        }


def choose_settings(video: Video, settings: TrackingSettings) -> Choice:
    """Fill in whatever `settings` leaves open."""
    clip = select_clip(video, settings)
    size = _given_size(video, clip, settings)
    for attempt in range(ATTEMPTS):
        # Uneven steps, so as not to keep meeting one phase of a beat or of the lamp's flicker.
        offsets = GOLDEN * (np.arange(SAMPLES) + 1 + attempt * SAMPLES) % 1
        picks = sorted({int(p) for p in (np.arange(SAMPLES) + offsets) * len(clip.frames) / SAMPLES})
        frames = _without_blanks([clip.crop(video[clip.frames[pick]]) for pick in picks])
        if detector := _fit_detector(frames, size, settings):
            detector = replace(_quickened(detector, frames), threshold=settings.threshold)
            return Choice(clip, detector, _faint_share(detector, frames))
    return Choice(clip, None)


def _given_size(video: Video, clip: Clip, settings: TrackingSettings) -> float | None:
    if settings.cell_size is None:
        return None
    pixel_size = video.calibration.pixel_size
    size, room = settings.cell_size / (pixel_size or 1), min(len(clip.rows), len(clip.columns))
    if not 1 <= size <= room:
        unit = f"micrometres ({pixel_size:g} to a pixel)" if pixel_size else "pixels, or add --pixel-size"
        raise InputError(
            f"{video.path}: --cell-size {settings.cell_size:g} is {size:.3g} pixels, but a cell must measure "
            f"1 to {room} to be tracked here. Give it in {unit}."
        )
    return size


def _without_blanks(frames: list[Array]) -> list[Array]:
    """Leave out frames that are uniform, or much darker than the rest."""
    frames = [frame for frame in frames if frame.min() < frame.max()]
    levels = np.array([abs(frame[::8, ::8].mean()) for frame in frames])
    return [frame for frame, level in zip(frames, levels, strict=True) if level >= quantile(levels, 0.5) / 2]


def _fit_detector(frames: list[Array], given: float | None, settings: TrackingSettings) -> Detector | None:
    if len(frames) < 2:
        return None
    if given:
        return _fit_at_size(frames, given, settings)
    for size in guess_sizes(frames, settings.keep_still)[:3]:
        # Noise and the edges of larger things never measure as large as they were expected to.
        for slack in (1.33, 1.5, 1.5):
            detector = _fit_at_size(frames, size, settings)
            if detector is None or detector.size < SMALLEST_CELL:
                break
            if 1 / slack < detector.size / size < slack:
                return detector
            size = detector.size
    return None


def _fit_at_size(frames: list[Array], size: float, settings: TrackingSettings) -> Detector | None:
    """Measure the objects that are roughly `size` pixels wide."""
    grid = Grid.for_size(size)
    width = size / grid.step
    background = Background.estimate(grid.sample(frames), width, grid.step, settings.keep_still)
    detector = Detector(grid, background, width / 8, contrast=1, threshold=0.5, size=size)
    images = detector.enhance(frames)
    bright = (
        settings.polarity == "bright"
        if settings.polarity
        else np.einsum("fyx,fyx,fyx->", images, images, images, dtype=float) > 0
    )
    images *= 1 if bright else -1

    # Rounding to grey levels is noise too, and the only noise of a drawn or heavily compressed video.
    rounding = 0.3 if frames[0].dtype.kind == "u" else 1e-4 * float(np.ptp(frames[0]))
    noise = max(min(spread(b - a) for a, b in pairwise(images)) / np.sqrt(2), rounding)
    window = np.ones((int(width) | 1,) * 2, np.uint8)
    tops = np.array([(image == cv2.dilate(image, window)) & (image > CLEAR * noise) for image in images])
    if not tops.any():
        return None
    peaks, usual = images[tops], np.broadcast_to(median_frame(images), images.shape)[tops]
    # What comes and goes is surely alive; what stays may be dirt that trembles.
    contrast = weighted_median(peaks, peaks**2 * np.clip(1 - usual / peaks, 0.1, 1))
    blobs = fit_ellipses(trace_outlines(images, contrast / 2))
    sizes = blobs.size[~blobs.cut & (blobs.waist > PINCHED)] * grid.step
    sizes = sizes[(sizes > size / 3) & (sizes < size * (3 if settings.cell_size else 10))]
    if not len(sizes):
        return None
    return replace(detector, contrast=contrast if bright else -contrast, size=weighted_median(sizes, sizes))


def _quickened(detector: Detector, frames: list[Array]) -> Detector:
    """The same detector reading only one pixel for each point of its grid, if it then sees the same."""
    if detector.grid.step <= 1:
        return detector
    grid = replace(detector.grid, averaged=False)
    quick = replace(
        detector, grid=grid, background=detector.background.with_still_things(grid.sample(frames))
    )
    careful, hasty = detector.enhance(frames), quick.enhance(frames)
    error = np.abs(hasty - careful)
    alike = spread(error) < 0.03 and quantile(error[np.maximum(careful, hasty) > 0.25], 0.95) < 0.1
    return quick if alike else detector


def _faint_share(detector: Detector, frames: list[Array]) -> float:
    images = detector.enhance(frames)
    sizes = (
        fit_ellipses(trace_outlines(images, level)).size * detector.grid.step / detector.size
        for level in (detector.threshold, detector.threshold / 2)
    )
    found, all_told = (np.sum(size > least) for size, least in zip(sizes, (DEBRIS, 0.9), strict=True))
    return max(0, 1 - found / all_told) if all_told else 0
