"""The inputs and results that are open in the viewer.

A workspace lists sources, which are video files, tables of tracks, or napari layers. One source is in view,
and its video is open. If there are results, `review` holds them and the user's edits. A workspace never
changes: each `with_` method returns a new one. So slow steps can run on a worker thread, and a step that
fails or is cancelled leaves the viewer as it was. The module `actions` runs the analysis on a workspace.
"""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cellclassify.calibration import Calibration, override_with_flags
from cellclassify.errors import InputError
from cellclassify.io.video import Video, is_video
from cellclassify.naming import short_names
from cellclassify.overlay.loading import Display, choose_display, open_recorded_video, recorded_pictures
from cellclassify.qc.messages.results import named_file_changed
from cellclassify.results import layout
from cellclassify.results.places import changed_named_files, check_inputs, find_video, remember_place
from cellclassify.results.reader import Results
from cellclassify.results.record import InputRecord
from cellclassify.settings import Settings
from cellclassify.settings.declare import flag
from cellclassify.viewer.inputs import Footage, LayerInput, holds_results, list_inputs, open_footage
from cellclassify.viewer.review import Review


@dataclass(frozen=True)
class Workspace:
    """The sources that are open, their results if they have any, and the one in view."""

    path: Path | None = None  # This file or folder was opened. It is None if the sources are layers.
    files: Mapping[str, Path] = field(default_factory=dict)  # This holds each video's file, once it is found.
    tables: tuple[str, ...] = ()  # These sources are track tables that have not been read yet.
    layers: Mapping[str, LayerInput] = field(default_factory=dict)
    review: Review | None = None
    # This is each layer's last brush stroke before the run. A later stroke makes the results out of date.
    strokes: Mapping[str, Any] = field(default_factory=dict)
    outdated: tuple[str, ...] = ()  # These warnings name the files that have changed since the run.

    source: str = ""  # This source is in view, and the remaining fields describe it.
    # These settings were in force when the source came into view.
    settings: Settings = field(default_factory=Settings)
    # This is the frame rate and pixel size that the file or layer itself states, whatever the user has typed.
    stated: Calibration = field(default_factory=Calibration)
    video: Video | None = None
    display: Display | None = None
    problem: InputError | None = None  # This says why `video` is missing or does not fit the results.

    @classmethod
    def at(cls, path: Path, settings: Settings | None = None) -> Self:
        """List the sources or results at a path, without opening any video."""
        path = Path(os.path.abspath(path))  # noqa: PTH100 (resolve() would rename symbolic links)
        if path.name in layout.FILES_OF_COMMAND["run"] and holds_results(path.parent):
            path = path.parent
        if not holds_results(path) and (found := list_inputs(path, settings or Settings())):
            files = {one.name: one.data for one in found if one.kind == "video"}
            return cls(path, files, tuple(one.name for one in found if one.kind == "table"))
        saved = Results(path)
        changed = changed_named_files(path, saved.record)
        outdated = (
            *check_inputs(path, saved.record),
            *(named_file_changed(file, flag(setting)) for file, setting in changed.items()),
        )
        return cls(path, review=Review.of(saved), outdated=outdated)

    @property
    def reviewed(self) -> Review:
        """The same as `review`, for callers that know that it is not None."""
        assert self.review is not None
        return self.review

    @property
    def is_reopened(self) -> bool:
        """Whether the opened path is a results folder."""
        return self.path is not None and holds_results(self.path)

    @cached_property
    def recorded(self) -> dict[str, InputRecord]:
        """The record of each source that has results."""
        return {entry.source: entry for entry in self.review.saved.record.inputs} if self.review else {}

    @cached_property
    def videos(self) -> list[str]:
        """The sources that are videos, whether in a file, in a layer, or no longer to be found."""
        tracked = [name for name, entry in self.recorded.items() if entry.kind == "video"]
        stacks = [name for name, layer in self.layers.items() if layer.kind != "tracks"]
        return list(dict.fromkeys([*tracked, *self.files, *stacks]))

    @property
    def runnable(self) -> list[str]:
        """The sources that a run can read again. This excludes tables that are known only from results."""
        return list(dict.fromkeys([*self.videos, *self.tables, *self.layers]))

    @property
    def sources(self) -> list[str]:
        """The names of all sources that can be brought into view."""
        return list(dict.fromkeys([*self.runnable, *self.recorded]))

    @property
    def entry(self) -> InputRecord | None:
        """The record of the source in view, or None if that source has no results."""
        return self.recorded.get(self.source)

    @property
    def layer(self) -> LayerInput | None:
        """The source in view, if it is a layer."""
        return self.layers.get(self.source)

    @property
    def footage(self) -> Footage | None:
        """The file or layer that the frames in view come from, if there are any."""
        if self.layer and self.layer.kind != "tracks":
            return self.layer
        return self.video.path if self.video else None

    @property
    def is_lost(self) -> bool:
        """Whether the source in view is a tracked video whose file cannot be found."""
        return self.entry is not None and self.entry.kind == "video" and self.footage is None

    @property
    def shape(self) -> tuple[int, ...]:
        """The (frames, rows, columns) of the video in view, even if its file is lost. A table gives ()."""
        if self.video:
            return self.video.shape
        return tuple(self.entry.details.get("shape", ())) if self.entry else ()

    @cached_property
    def calibration(self) -> Calibration:
        """The frame rate and pixel size of the source in view."""
        return self.entry.calibration if self.entry else override_with_flags(self.stated, self.settings)

    @property
    def pixel(self) -> tuple[float, str]:
        """The length of one unit of the canvas, as a number and its unit.

        The canvas is in pixels, except that a table with lengths but no pixel size is drawn in its own unit.
        """
        if size := self.calibration.pixel_size:
            return size, "um"
        return 1, self.entry.length_unit if self.entry else "px"

    @property
    def is_in_pixels(self) -> bool:
        """Whether one unit of the canvas is a pixel."""
        return self.pixel[1] == "px" or self.calibration.pixel_size is not None

    @cached_property
    def ticks(self) -> NDArray[np.int64]:
        """The time of each stored frame of the video in view, in frame intervals, as in tracks.csv.

        This differs from the frame's index where the camera dropped frames, or where tracking skipped copies
        of the previous frame.
        """
        if self.problem or not (self.video and self.entry):
            return self.video.ticks if self.video else np.empty(0, int)
        ticks = self.video.ticks
        pictures, frames = recorded_pictures(self.entry, ticks, self.reviewed.paths[self.source])
        repeats_so_far = np.interp(np.arange(len(ticks)), pictures, ticks[pictures] - frames)
        return ticks - np.ceil(repeats_so_far).astype(int)

    def with_source(
        self, source: str | None, settings: Settings, candidates: Iterable[LayerInput] = ()
    ) -> Self:
        """Bring a source into view, by default the first: read its tracks and open its video.

        If the video's file is missing, the video is looked for in `candidates`, which are the viewer's
        layers. If no video can be opened, the tracks are still shown, and `problem` says why.
        """
        source = source or self.sources[0]
        layer = self.layers.get(source)
        stated = layer.calibrate(Settings()) if layer else Calibration()
        new = replace(self, source=source, settings=settings, stated=stated, video=None, problem=None)
        new = new.with_tracks_loaded()
        try:
            return new._with_video(layer or new._find_video()) if source in new.videos else new
        except InputError as error:
            return (new._with_substitute(candidates) if new.entry else None) or replace(new, problem=error)

    def with_tracks_loaded(self) -> Self:
        """Read the tracks of the source in view, and those of any other source with new edits."""
        if self.review is None:
            return self
        return replace(self, review=self.review.with_tracks_of(self.source if self.entry else None))

    def with_video_at(self, place: Path) -> Self:
        """Open the lost video in view at `place`, which is its file or its folder.

        Videos tend to move together, so any other lost ones are looked for nearby.
        """
        names = short_names(self.videos)
        path = place if is_video(place) or place.is_file() else place / Path(self.source).name
        if not path.exists():
            path = place / names[self.source]
        found = self._with_video(path)
        found.remember_video(self.source, path)
        files, around = dict(found.files), path.parents[: names[self.source].count("/") + 1]
        for source, name in names.items():
            for guess in filter(Path.exists, (folder / name for folder in around)):
                if source not in files and found.remember_video(source, guess):
                    files[source] = guess
        return replace(found, files=files, problem=None)

    def remember_video(self, source: str, path: Path) -> bool:
        """Check whether the source's video is at `path` and, if so, record that in the results folder."""
        try:
            open_recorded_video(self.reviewed.saved, source, path).close()
        except InputError:
            return False
        with suppress(InputError):  # Results on a read-only drive can still be looked at.
            remember_place(self.reviewed.saved.folder, source, path)
        return True

    def _find_video(self) -> Path:
        """Return the file of the video in view. Raise InputError if it is lost."""
        if self.source in self.files:
            return self.files[self.source]
        saved = self.reviewed.saved
        try:
            return find_video(saved.folder, saved.record, self.recorded[self.source])
        except InputError as error:
            raise InputError(f"{error} Press “Locate video…” to say where it is now.") from None

    def _with_video(self, footage: Footage) -> Self:
        """Open this file or layer as the video in view. With results, it must be the tracked video."""
        settings = self.reviewed.saved.record.settings if self.entry else self.settings
        if self.entry:
            data = footage.open(settings) if isinstance(footage, LayerInput) else footage
            video = open_recorded_video(self.reviewed.saved, self.source, data)
        else:
            video = open_footage(footage, settings)
        stated = video.calibration
        if self.entry or settings.fps or settings.pixel_size:  # Reread the video's own calibration.
            untyped = replace(settings, fps=None, pixel_size=None)
            with suppress(InputError), open_footage(footage, untyped) as plain:
                stated = plain.calibration
        files = {**self.files, self.source: footage} if isinstance(footage, Path) else self.files
        return replace(self, files=files, stated=stated, video=video, display=choose_display(video))

    def _with_substitute(self, candidates: Iterable[LayerInput]) -> Self | None:
        """Find frames to show beneath the tracks when the tracked video cannot be opened, or return None.

        If the source is a layer that has changed since the run, it is shown with a warning in `problem`.
        Otherwise each of the `candidates` is checked, in case it holds the tracked video.
        """
        if self.layer:
            problem = InputError(
                f"{self.source}: is no longer what was tracked: it has been edited, or another plane is in "
                "view. The tracks shown are from the last run."
            )
            with suppress(InputError):
                video = self.layer.open(self.settings)
                return replace(self, video=video, display=choose_display(video), problem=problem)
        for candidate in candidates:
            with suppress(InputError):
                layer = replace(candidate, name=self.source)
                strokes = {**self.strokes, self.source: layer.stroke}
                layers = {**self.layers, self.source: layer}
                return replace(self, layers=layers, strokes=strokes)._with_video(layer)
        return None
