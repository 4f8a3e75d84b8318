"""Choosing the parameters with which a video is tracked.

A few frames are sampled from all over the video (the "scattered" frames). If they are label images, nothing
more needs to be chosen. Otherwise `light` looks for sudden changes and moving shadows, and
`detection.selection` keeps the detectors that give the best short tracks. The preview and the tracker both
use the resulting `TrackingParameters`, so they find the same objects.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np

from cellclassify.calibration import Calibration
from cellclassify.errors import InputError
from cellclassify.io.video import Video
from cellclassify.settings.groups import TrackingSettings, VideoSettings
from cellclassify.tracking.detection.candidates import SampledFrames
from cellclassify.tracking.detection.detector import Detector, IntensitySegmenter
from cellclassify.tracking.detection.kinds import Kind
from cellclassify.tracking.detection.masks import (
    MIN_LABEL_FLATNESS,
    LabelSegmenter,
    flatness,
    looks_like_labels,
)
from cellclassify.tracking.detection.selection import adapt_to_light, select_detectors
from cellclassify.tracking.detection.timestamp_mask import find_timestamps
from cellclassify.tracking.drift import StageMotion, measure_stage_motion
from cellclassify.tracking.frames import (
    N_CONSECUTIVE_FRAMES,
    Clip,
    Pyramid,
    read_consecutive,
    read_scattered,
    select_clip,
    without_blanks,
)
from cellclassify.tracking.images import quantile
from cellclassify.tracking.light import find_light_changes, fit_shadows, fit_spots
from cellclassify.tracking.threads import Threads


@dataclass(frozen=True)
class TrackingParameters:
    """Everything that was chosen for one video. If `segmenter` is None, no cells were found in it."""

    clip: Clip
    samples: SampledFrames | None = None
    segmenter: IntensitySegmenter | LabelSegmenter | None = None
    cell_size_px: float | None = None  # This is the size of a typical cell.
    main_kind: Kind | None = None  # This holds the main detector, and its tracks in the sampled frames.
    passed_over: Kind | None = None  # These objects move, but are too unlike the cells to be tracked.
    light_changes: tuple[int, ...] = ()  # These are the first frames after sudden changes of the light.
    guessed_masks: bool = False  # This is True if the video was read as label images without --masks.

    @property
    def keep_still(self) -> bool:
        """Whether objects that never move count as cells."""
        return self.samples is not None and self.samples.keep_still

    @cached_property
    def stage(self) -> StageMotion:
        """The movement of the field of view, measured on stationary objects. It is 0 for label images."""
        if self.samples and self.detectors:
            return measure_stage_motion(self.samples.scattered)
        return StageMotion(np.arange(2), np.zeros(1, complex))

    @property
    def detectors(self) -> tuple[Detector, ...]:
        """The detectors, with the main one first. Label images have none."""
        return self.segmenter.detectors if isinstance(self.segmenter, IntensitySegmenter) else ()

    @property
    def polarity(self) -> str | None:
        """The polarity of the main kind of cell, or "labelled" for label images."""
        return self.detectors[0].polarity if self.detectors else "labelled" if self.segmenter else None

    def drift_velocity(self, calibration: Calibration) -> complex:
        """Return the drift's velocity in the recording's unit of length per second, or 0 if there is none."""
        return self.stage.drift * (calibration.fps or 0) * (calibration.pixel_size or 1)

    def with_threshold(self, threshold: float) -> "TrackingParameters":
        """Return the same parameters with another threshold. This is quick enough for a slider."""
        if not isinstance(self.segmenter, IntensitySegmenter):
            return self
        return replace(self, segmenter=replace(self.segmenter, threshold=threshold))

    def describe(self) -> dict[str, Any]:
        """Return the parameters as run.json stores them. Contrasts are in grey levels."""
        rows, columns, frames = self.clip.rows, self.clip.columns, self.clip.frames
        kinds = [
            {
                "polarity": detector.polarity,
                "size_px": round(detector.size, 2),
                "contrast": float(f"{detector.peak:.4g}"),
            }
            for detector in self.detectors
        ]
        return {
            "cell_size_px": self.cell_size_px and round(self.cell_size_px, 2),
            "polarity": self.polarity,
            "threshold": self.segmenter.threshold if isinstance(self.segmenter, IntensitySegmenter) else None,
            "contrast": kinds[0]["contrast"] if kinds else None,
            "looks": kinds,
            "region": [columns.start, rows.start, len(columns), len(rows)],
            "frames": [frames.start, frames.stop],
        }


def choose_settings(
    video: Video, settings: TrackingSettings, threads: Threads | None = None
) -> TrackingParameters:
    """Choose from sampled frames whatever `settings` leaves open."""
    clip, threads = select_clip(video, settings), threads or Threads()
    size, scattered = _given_size(video, clip, settings), read_scattered(video, clip, 0)
    masks = isinstance(settings, VideoSettings) and settings.masks
    shown = without_blanks(scattered)
    if len(shown) > 1 and (masks or (not settings.polarity and looks_like_labels(shown.at(0)))):
        return replace(_choose_masks(video, clip, shown, size), guessed_masks=not masks)
    if masks:
        return TrackingParameters(clip, segmenter=LabelSegmenter(), cell_size_px=size)

    # Sudden changes of the light divide the video into stretches. The detectors are chosen in the longest
    # stretch that shows cells, and are then adapted to each of the others.
    changes = find_light_changes(video, clip, scattered)
    stretches = [range(*ends) for ends in pairwise([clip.frames.start, *changes, clip.frames.stop])]
    if changes:
        clip = replace(clip, even_light=fit_spots(video, clip, stretches))
    elif len(shown) > 1:
        clip = replace(clip, even_light=fit_shadows(shown))
    if clip.even_light:
        evened = map(clip.evened, scattered.images, scattered.indices.tolist())
        scattered = Pyramid(np.array(list(evened)), scattered.indices)
    stretches = [one for one in stretches if len(one) >= N_CONSECUTIVE_FRAMES] or [clip.frames]

    def sample(frames: range, attempt: int = 0) -> SampledFrames | None:
        part, is_at_hand = replace(clip, frames=frames), (frames, attempt) == (clip.frames, 0)
        shown = without_blanks(scattered if is_at_hand else read_scattered(video, part, attempt))
        if len(shown) < 2:
            return None
        consecutive = read_consecutive(video, part, shown, attempt)
        return SampledFrames(shown, consecutive, settings.keep_still, find_timestamps(shown.at(0)), threads)

    samples = None
    # A single fast cell may be absent from the first samples, so there are three attempts.
    for attempt, frames in product(range(3), sorted(stretches, key=len, reverse=True)):
        samples = sample(frames, attempt)
        kinds, other = select_detectors(samples, size, settings.polarity) if samples else ([], None)
        if kinds:
            detectors = (kinds[0].detector.with_lookalikes(), *(kind.detector for kind in kinds[1:]))
            relit = {
                one: adapt_to_light(detectors, own)
                for one in stretches
                if one != frames and (own := sample(one))
            }
            segmenter = IntensitySegmenter(detectors, settings.threshold, relit=relit)
            return TrackingParameters(
                clip, samples, segmenter, size or detectors[0].size, kinds[0], other, tuple(changes)
            )
    return TrackingParameters(clip, samples, light_changes=tuple(changes))


def _given_size(video: Video, clip: Clip, settings: TrackingSettings) -> float | None:
    """Return --cell-size in pixels, and refuse a size that cannot be tracked in this clip."""
    if settings.cell_size is None:
        return None
    pixel_size = video.calibration.pixel_size
    size, largest = settings.cell_size / (pixel_size or 1), min(clip.shape)
    if not 1 <= size <= largest:
        unit = f"micrometres ({pixel_size:g} to a pixel)" if pixel_size else "pixels, or add --pixel-size"
        raise InputError(
            f"{video.path}: --cell-size {settings.cell_size:g} is {size:.3g} pixels, but a cell must measure "
            f"1 to {largest} to be tracked here. Give it in {unit}."
        )
    return size


def _choose_masks(video: Video, clip: Clip, scattered: Pyramid, size: float | None) -> TrackingParameters:
    """Return the parameters for label images, which need no detector."""
    if flatness(scattered.at(0)) < MIN_LABEL_FLATNESS / 2:
        raise InputError(
            f"{video.path}: is no label image: its values change from pixel to pixel, as a camera's do. "
            "Leave out --masks, or give the segmenter's masks, saved without lossy compression."
        )
    size = size or quantile(LabelSegmenter().find(scattered).size, 0.5)
    return TrackingParameters(clip, SampledFrames(scattered, scattered, False, []), LabelSegmenter(), size)
