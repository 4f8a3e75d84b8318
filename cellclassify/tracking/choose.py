"""Choosing how to find a video's cells, from a few of its frames."""

from dataclasses import dataclass, replace
from typing import Any

from cellclassify.errors import InputError
from cellclassify.io.video import Video
from cellclassify.settings.tracking import TrackingSettings
from cellclassify.settings.video import VideoSettings
from cellclassify.tracking.clip import Clip, select_clip
from cellclassify.tracking.filters import quantile
from cellclassify.tracking.finder import IntensityFinder
from cellclassify.tracking.look import Look
from cellclassify.tracking.masks import FLAT, MaskFinder, flatness, looks_like_labels
from cellclassify.tracking.objects import Tracks
from cellclassify.tracking.samples import Pyramid, read_spread, read_stretch
from cellclassify.tracking.stage import Drift
from cellclassify.tracking.survey import OtherKind, survey_looks
from cellclassify.tracking.threads import Threads
from cellclassify.tracking.trial import Samples
from cellclassify.tracking.writing import find_writing

ATTEMPTS = 3  # a lone, fast cell may slip between the first samples


@dataclass(frozen=True)
class Choice:
    """How a video would be tracked. Without a `finder`, no cells were found in it."""

    clip: Clip
    samples: Samples | None = None
    finder: IntensityFinder | MaskFinder | None = None
    cell_size_px: float | None = None  # of a typical cell
    stretch: Tracks | None = None  # the main kind, as found in the successive frames of the samples
    steadiness: float = 0  # of those tracks
    passed_over: OtherKind | None = None
    guessed_masks: bool = False  # read as label images without being told to

    @property
    def keep_still(self) -> bool:
        """Whether things that never move count as cells."""
        return self.samples is not None and self.samples.keep_still

    @property
    def drift(self) -> Drift | None:
        """Of the still things, if they drift steadily."""
        return self.samples.stage.drift if self.samples and self.looks else None

    @property
    def looks(self) -> tuple[Look, ...]:
        """The main one first; none for masks."""
        return self.finder.looks if isinstance(self.finder, IntensityFinder) else ()

    @property
    def polarity(self) -> str | None:
        """That of the main kind of cell."""
        return self.looks[0].polarity if self.looks else "labelled" if self.finder else None

    def with_threshold(self, threshold: float) -> "Choice":
        """The same choice with another threshold, at no cost: for a slider."""
        if not isinstance(self.finder, IntensityFinder):
            return self
        return replace(self, finder=replace(self.finder, threshold=threshold))

    def describe(self) -> dict[str, Any]:
        """The choices as JSON values. Contrasts are in grey levels."""
        rows, columns, frames = self.clip.rows, self.clip.columns, self.clip.frames
        kinds = [
            {"polarity": look.polarity, "size_px": round(look.size, 2), "contrast": float(f"{look.peak:.4g}")}
            for look in self.looks
        ]
        return {
            "cell_size_px": self.cell_size_px and round(self.cell_size_px, 2),
            "polarity": self.polarity,
            "threshold": self.finder.threshold if isinstance(self.finder, IntensityFinder) else None,
            "contrast": kinds[0]["contrast"] if kinds else None,
            "looks": kinds,
            "region": [columns.start, rows.start, len(columns), len(rows)],
            "frames": [frames.start, frames.stop],
        }


def choose_settings(video: Video, settings: TrackingSettings, threads: Threads | None = None) -> Choice:
    """Fill in whatever `settings` leaves open."""
    masks = isinstance(settings, VideoSettings) and settings.masks
    clip = select_clip(video, settings)
    size, choice = _given_size(video, clip, settings), Choice(clip)
    for attempt in range(ATTEMPTS):
        if len(spread := read_spread(video, clip, attempt)) < 2:
            continue
        if masks or (not settings.polarity and looks_like_labels(spread.at(0))):
            return replace(_choose_masks(video, clip, spread, size), guessed_masks=not masks)
        samples = Samples(
            spread,
            read_stretch(video, clip, spread),
            settings.keep_still,
            find_writing(spread.at(0)),
            threads or Threads(),
        )
        outcomes, other = survey_looks(samples, size, settings.polarity)
        if looks := tuple(outcome.trial.look for outcome in outcomes):
            finder = IntensityFinder(looks, settings.threshold)
            return Choice(
                clip,
                samples,
                finder,
                size or looks[0].size,
                outcomes[0].tracks,
                outcomes[0].steadiness,
                other,
            )
        choice = Choice(clip, samples)
    return choice


def _given_size(video: Video, clip: Clip, settings: TrackingSettings) -> float | None:
    """--cell-size in pixels."""
    if settings.cell_size is None:
        return None
    pixel_size = video.calibration.pixel_size
    size, room = settings.cell_size / (pixel_size or 1), min(clip.shape)
    if not 1 <= size <= room:
        unit = f"micrometres ({pixel_size:g} to a pixel)" if pixel_size else "pixels, or add --pixel-size"
        raise InputError(
            f"{video.path}: --cell-size {settings.cell_size:g} is {size:.3g} pixels, but a cell must measure "
            f"1 to {room} to be tracked here. Give it in {unit}."
        )
    return size


def _choose_masks(video: Video, clip: Clip, spread: Pyramid, size: float | None) -> Choice:
    """The choice for label images, which needs no trial."""
    if flatness(spread.at(0)) < FLAT / 2:
        raise InputError(
            f"{video.path}: is no label image: its values change from pixel to pixel, as a camera's do. "
            "Leave out --masks, or give the segmenter's masks, saved without lossy compression."
        )
    objects = MaskFinder().find(spread)
    return Choice(clip, Samples(spread, spread, False, []), MaskFinder(), size or quantile(objects.size, 0.5))
