"""The viewer's inputs: files, folders, and layers that are already open in napari.

A layer is an array without time stamps, and often without a frame rate or pixel size. If the layer was read
from a file and still has that file's shape, the missing values are taken from the file's header. A scale
that is set on the layer overrules the file, and values that the user types in the settings overrule both.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellclassify.calibration import Calibration, contradictions, override_with_flags, with_defaults
from cellclassify.errors import InputError
from cellclassify.io.source import Source
from cellclassify.io.stores import is_store
from cellclassify.io.tables import is_track_table
from cellclassify.io.video import Video, is_for_video_reader, is_video, open_array, open_video
from cellclassify.pipeline.discover import find_inputs
from cellclassify.qc import about, code_of
from cellclassify.results import layout
from cellclassify.results.reader import is_results_folder
from cellclassify.settings import Settings
from cellclassify.units import micrometres, seconds

LayerKind: TypeAlias = Literal["image", "masks", "tracks"]

_MOST_ENTRIES = 200  # `is_ours` checks only this many entries at each depth of a folder.
_SAME_TIME = 1e-13  # Times that differ by less than this fraction of the largest time count as one frame.
# Rounding to this many digits keeps a change of unit from turning 500 fps into 499.99999999999994.
_DIGITS = 12


def holds_results(path: Path) -> bool:
    """Whether this is the folder of a finished run."""
    return is_results_folder(path) and (path / layout.RECORD).is_file()


def is_ours(path: Path) -> bool:
    """Whether the plugin should open this path: a video, a results folder or a folder with videos.

    napari asks every plugin this while the user drags a path over the window, so it must be quick.
    """
    with suppress(OSError):
        if not path.is_dir() or path.suffix.lower() in (".zarr", ".n5") or is_store(path):
            return is_video(path)
        inside = (child for depth in ("*", "*/*") for child in islice(path.glob(depth), _MOST_ENTRIES))
        return is_results_folder(path) or is_video(path) or any(map(is_video, inside))
    return False


def list_inputs(path: Path, settings: Settings) -> list[Source]:
    """The videos at a path or, if there are none, its track tables. Unfinished results give an empty list."""
    if path.is_file() and not (is_for_video_reader(path) or is_track_table(path, settings)):
        raise InputError(
            f"{path}: is neither a video nor a table of tracks with known columns. If it is a table, name "
            "its columns with --columns."
        )
    for videos_only in (True, False) if path.is_dir() and not is_store(path) else (False,):
        found = find_inputs([path], None, settings, videos_only=videos_only)
        if sources := [one for one in found.inputs if isinstance(one, Source)]:
            return sources
    if is_results_folder(path):
        return []
    raise InputError(found.failures[0].message)


@dataclass(frozen=True, eq=False)
class LayerInput:
    """A snapshot of a napari layer that serves as an input."""

    name: str
    kind: LayerKind
    data: Any  # This is an array of (time, row, column), or a table of tracks in frames and pixels.
    calibration: Calibration  # This follows from the layer's scale.
    path: Path | None  # The layer, or the image beneath it, was read from this file.
    shape: tuple[int, ...]  # These are the numbers of frames, rows and columns read from that file.
    remark: str  # This tells the user how the layer is read, if that is not obvious.
    layer: Any  # This is the napari layer. This field and the next are used only by the plugin.
    placement: Any  # This says where the layer lies in napari's coordinates.
    # This is the last brush stroke on the layer. It is kept to detect later painting, which changes `data` in
    # place and so cannot be detected by comparing `data`.
    stroke: Any

    def settings_for(self, settings: Settings) -> Settings:
        """Adapt the settings to this layer, which has only one channel and depth, and may hold masks."""
        masks = settings.masks or self.kind == "masks"
        return replace(settings, masks=masks, channel=None, depth=None, position=None)

    def open(self, settings: Settings) -> Video:
        """Open the layer's frames as a video, with the time stamps and the calibration of its file."""
        video = open_array(self.data, self.settings_for(settings), self.name)
        video.calibration = self.calibrate(settings)
        if file := self._open_file(settings):
            video.ticks, video.warnings = file.ticks, file.warnings
        known = {code_of(warning) for warning in video.warnings}
        conflicts = contradictions(self.calibration, video.calibration)
        video.warnings += tuple(about(self.name, one) for one in conflicts if one.code not in known)
        return video

    def calibrate(self, settings: Settings) -> Calibration:
        """The calibration from the settings, or else from the layer's scale, or else from its file."""
        file = self._open_file(settings)
        stated = with_defaults(self.calibration, file.calibration) if file else self.calibration
        return override_with_flags(stated, settings)

    def as_source(self, settings: Settings) -> Source:
        """Convert this layer to an input for `cellclassify.run`."""
        if self.kind != "tracks":
            return Source(self.open(settings), self.name)
        known = self.calibrate(settings)
        return Source(self.data, self.name, fps=known.fps, pixel_size=known.pixel_size)

    def _open_file(self, settings: Settings) -> Video | None:
        """Read the header of the layer's file. Return None if the layer no longer has the file's shape."""
        if self.path is None or not is_video(self.path):
            return None
        any_plane = Settings(fps=settings.fps, pixel_size=settings.pixel_size, channel=0, depth=0, position=0)
        with suppress(InputError), open_video(self.path, any_plane) as video:
            return video if video.shape == self.shape else None
        return None


Footage: TypeAlias = Path | LayerInput


def open_footage(footage: Footage, settings: Settings) -> Video:
    """The video in a file or in a layer."""
    return footage.open(settings) if isinstance(footage, LayerInput) else open_video(footage, settings)


def calibration_of(interval: float, time_unit: str, pixel: float, length_unit: str) -> Calibration:
    """Make a calibration from the steps along a layer's axes. A step without a unit is ignored."""
    time, size, known = seconds(interval, time_unit), micrometres(pixel, length_unit), Calibration()
    if time:
        known = replace(known, fps=float(f"{1 / time:.{_DIGITS}g}"), fps_source="the layer's scale")
    if size:
        known = replace(known, pixel_size=float(f"{size:.{_DIGITS}g}"), pixel_size_source="the layer's scale")
    return known


def count_frames(times: NDArray[Any], has_unit: bool) -> tuple[NDArray[np.int64], float, float]:
    """Convert the times of a Tracks layer to frame numbers.

    Return the frame numbers, the time of frame 0 and the frame interval. If the time axis has no unit and all
    times are whole numbers, they are taken to be frame numbers already.
    """
    # Rounding errors can give one frame slightly different times, so merge times that are nearly equal.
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
