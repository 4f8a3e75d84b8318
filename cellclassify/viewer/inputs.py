"""Inputs that a viewer already holds, such as a layer that another plugin has read or made.

A layer is an array without time stamps, and often without a scale. If it was read from a file and still has
that file's shape, the file's header supplies them. The layer's own scale overrules the file, and the settings
overrule both.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.calibration import Calibration, contradictions, override_with_flags
from cellclassify.errors import InputError
from cellclassify.io.source import Source
from cellclassify.io.video import Video, is_video, open_array, open_video
from cellclassify.qc import about, code_of
from cellclassify.settings import Settings
from cellclassify.settings.declare import flag
from cellclassify.units import micrometres, seconds

ViewerInputKind: TypeAlias = Literal["image", "masks", "tracks"]

_FROM_SCALE = "the layer's scale"
_SAME_TIME = 1e-13  # Times that differ by less than this fraction of the latest one are the same frame.
# Rounding to this many digits keeps a change of unit from turning 500 fps into 499.99999999999994.
_DIGITS = 12


@dataclass(frozen=True, eq=False)
class ViewerInput:
    """A video, label images or tracks in memory."""

    name: str
    kind: ViewerInputKind
    data: Any  # It is an array of (time, row, column), or a table with frames and pixels.
    calibration: Calibration = field(default_factory=Calibration)
    path: Path | None = None  # The layer, or the image beneath it, was read from this file.
    shape: tuple[int, ...] = ()  # These are the frames, rows and columns that were read from that file.
    remark: str = ""  # It says what the user should know about how the layer is read.
    handle: Any = None  # The viewer recognises its layer by this.
    # This identifies the last brush stroke on the layer. Painting changes `data` in place, so comparing
    # `data` would not reveal it.
    stroke: Any = None

    def settings_for(self, settings: Settings) -> Settings:
        """Adapt the settings to a layer, whose plane is already chosen and whose kind is known."""
        masks = settings.masks or self.kind == "masks"
        return replace(settings, masks=masks, channel=None, depth=None, position=None)

    def open(self, settings: Settings) -> Video:
        """Open the layer's frames as a video, with the time stamps and the calibration of its file."""
        video = open_array(self.data, self.settings_for(settings), self.name)
        file = self._open_file(settings)
        video.calibration = self._calibrate(file, settings)
        if file:
            video.ticks, video.warnings = file.ticks, file.warnings
        known = {code_of(warning) for warning in video.warnings}
        conflicts = contradictions(self.calibration, video.calibration)
        video.warnings += tuple(about(self.name, one) for one in conflicts if one.code not in known)
        return video

    def calibrate(self, settings: Settings) -> Calibration:
        """The calibration from the settings, or else from the layer's scale, or else from its file."""
        return self._calibrate(self._open_file(settings), settings)

    def as_source(self, settings: Settings) -> Source:
        """Make an input for `run` of this layer."""
        if self.kind != "tracks":
            return Source(self.open(settings), self.name)
        known = self.calibrate(settings)
        return Source(self.data, self.name, fps=known.fps, pixel_size=known.pixel_size)

    def _calibrate(self, file: Video | None, settings: Settings) -> Calibration:
        """The file's values, overruled by the viewer's scale, and both by the settings."""
        own, known = self.calibration, file.calibration if file else Calibration()
        rate, size = own if own.fps else known, own if own.pixel_size else known
        return override_with_flags(replace(size, fps=rate.fps, fps_source=rate.fps_source), settings)

    def _open_file(self, settings: Settings) -> Video | None:
        """Read the header of the layer's file. Return None if the layer has been cropped or thinned since."""
        if self.path is None or not is_video(self.path):
            return None
        any_plane = Settings(fps=settings.fps, pixel_size=settings.pixel_size, channel=0, depth=0, position=0)
        with suppress(InputError), open_video(self.path, any_plane) as video:
            return video if video.shape == self.shape else None
        return None


def open_footage(footage: Path | ViewerInput, settings: Settings) -> Video:
    """The video in a file, or in a viewer."""
    return footage.open(settings) if isinstance(footage, ViewerInput) else open_video(footage, settings)


def without_typed(known: Calibration) -> Calibration:
    """A calibration without the values that came from the settings."""
    if known.fps_source == flag("fps"):
        known = replace(known, fps=None, fps_source=Calibration.fps_source)
    if known.pixel_size_source == flag("pixel_size"):
        known = replace(known, pixel_size=None, pixel_size_source=Calibration.pixel_size_source)
    return known


def calibration_of(interval: float, time_unit: str, pixel: float, length_unit: str) -> Calibration:
    """Make a calibration from the steps along a layer's axes. A step without a unit is ignored."""
    time, size, known = seconds(interval, time_unit), micrometres(pixel, length_unit), Calibration()
    if time:
        known = replace(known, fps=float(f"{1 / time:.{_DIGITS}g}"), fps_source=_FROM_SCALE)
    if size:
        known = replace(known, pixel_size=float(f"{size:.{_DIGITS}g}"), pixel_size_source=_FROM_SCALE)
    return known


def count_frames(times: NDArray[Any], has_unit: bool) -> tuple[NDArray[np.int64], float, float]:
    """The frame of each of these times, the time of frame 0, and the interval.

    Whole numbers without a unit are frames already.
    """
    # Times that were added up in different ways differ in their last digits, and are still one frame.
    jitter = _SAME_TIME * np.abs(times).max()
    distinct = np.unique(times)
    distinct = distinct[np.diff(distinct, append=np.inf) > jitter]
    steps = np.diff(distinct)
    is_whole = bool((distinct == distinct.round()).all())
    if not len(steps) or (is_whole and (not has_unit or steps.min() == 1)):
        start = min(float(distinct[0]), 0)
        return (times - start).round().astype(np.int64), start, 1.0
    frames = np.concatenate([[0], np.rint(steps / np.median(steps)).cumsum()])
    interval = float(np.ptp(distinct) / frames[-1])
    return frames[np.searchsorted(distinct, times)].astype(np.int64), float(distinct[0]), interval


def track_table(ids: NDArray[Any], frames: NDArray[np.int64], places: NDArray[Any]) -> pd.DataFrame:
    """A table for `run`, from places of ([z,] y, x) in pixels. A depth that never changes is left out."""
    table = pd.DataFrame({"track_id": ids, "frame": frames, "x [px]": places[:, -1], "y [px]": places[:, -2]})
    return table.assign(**{"z [px]": places[:, 0]}) if places.shape[1] > 2 and np.ptp(places[:, 0]) else table
