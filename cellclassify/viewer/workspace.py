"""What is open in the viewer.

A workspace lists sources, which are video files, track tables, or layers that the viewer holds. One of them
is in view, with its video open. If there are results, `review` holds them and the user's edits. A workspace
never changes: each `with_` method returns a new one. So slow steps can run on a worker thread, and a step
that fails or is cancelled leaves the viewer as it was. Running the pipeline is in `actions`.
"""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from cellclassify.calibration import Calibration, override_with_flags
from cellclassify.errors import InputError
from cellclassify.io.video import Video, is_video
from cellclassify.naming import short_names
from cellclassify.overlay.loading import Display, choose_display, open_recorded_video, recorded_pictures
from cellclassify.qc.messages.results import named_file_changed
from cellclassify.results import layout
from cellclassify.results.places import changed_named_files, check_inputs, find_video, remember_place
from cellclassify.results.reader import Results, find_input
from cellclassify.results.record import InputRecord
from cellclassify.settings import Settings
from cellclassify.settings.declare import flag
from cellclassify.viewer.folders import holds_results, list_inputs
from cellclassify.viewer.inputs import ViewerInput, open_footage, without_typed
from cellclassify.viewer.review import Review


@dataclass(frozen=True)
class Workspace:
    """The sources that are open, their results if they have any, and the one in view."""

    path: Path | None  # This file or folder was opened. It is None if the sources are the viewer's layers.
    # This has the file of each source that is a video, or None until it has been found.
    videos: Mapping[str, Path | None]
    tables: tuple[str, ...] = ()  # These sources are track tables that have not been read yet.
    given: Mapping[str, ViewerInput] = field(default_factory=dict)  # These sources are layers of the viewer.
    review: Review | None = None
    strokes: Mapping[str, Any] = field(default_factory=dict)  # This is each layer's `stroke` when it was run.
    outdated: tuple[str, ...] = ()  # These warnings name the files that have changed since the results.
    source: str = ""  # This source is in view, and the remaining fields describe it.
    video: Video | None = None
    display: Display | None = None
    opened_as: Calibration = field(default_factory=Calibration)  # This is its calibration before any run.
    problem: InputError | None = None  # This says why `video` is missing or does not fit the results.
    # This calibration ignores any values that the user has typed.
    untyped: Calibration = field(default_factory=Calibration)

    @classmethod
    def at(cls, path: Path, settings: Settings | None = None) -> Self:
        """List the sources or results at a path, without opening any video."""
        path = Path(os.path.abspath(path))  # noqa: PTH100 (resolve() would rename symbolic links)
        if path.name in layout.FILES_OF_COMMAND["run"] and holds_results(path.parent):
            path = path.parent
        if not holds_results(path) and (found := list_inputs(path, settings or Settings())):
            videos = {one.name: one.path for one in found if one.kind == "video"}
            return cls(path, videos, tuple(one.name for one in found if one.kind == "table"))
        saved = Results(path)
        files = changed_named_files(path, saved.record)
        outdated = (
            *check_inputs(path, saved.record),
            *(named_file_changed(one, flag(files[one])) for one in files),
        )
        return replace(cls(path, {}).with_results(saved), outdated=outdated)

    def with_viewer_inputs(self, given: Iterable[ViewerInput]) -> Self:
        """Use these layers as sources, replacing any earlier layers."""
        new = {one.name: one for one in given}
        lasting = {*new, *self.recorded}
        videos = {name: place for name, place in self.videos.items() if self.path or name in lasting}
        videos |= {name: videos.get(name) for name, one in new.items() if one.kind != "tracks"}
        return replace(self, videos=videos, given=new)

    @property
    def reviewed(self) -> Review:
        """The results, for a caller that knows that there are some."""
        assert self.review is not None
        return self.review

    @property
    def entry(self) -> InputRecord | None:
        """The record of the source in view, or None if that source has no results."""
        inputs = self.review.saved.record.inputs if self.review else ()
        return next((entry for entry in inputs if entry.source == self.source), None)

    @property
    def sources(self) -> list[str]:
        """The names of all sources that can be brought into view."""
        return list(dict.fromkeys([*self.runnable, *self.recorded]))

    @property
    def recorded(self) -> list[str]:
        """The sources that have results."""
        return [entry.source for entry in self.review.saved.record.inputs] if self.review else []

    @property
    def runnable(self) -> list[str]:
        """The sources that a run can read again. This excludes tables that are known only from results."""
        return list(dict.fromkeys([*self.videos, *self.tables, *self.given]))

    @property
    def painted(self) -> list[str]:
        """The layers that have been painted on since their results were made.

        A layer's fingerprint samples only a few frames and could miss the change, so brush strokes are
        compared.
        """
        layers = {name: self.given[name] for name in self.recorded if name in self.given}
        return [name for name, one in layers.items() if one.stroke is not self.strokes.get(name)]

    @property
    def footage(self) -> Path | ViewerInput | None:
        """The file or layer that the frames in view come from, if there are any."""
        if self.source in self.given and self.source in self.videos:
            return self.given[self.source]
        return self.video.path if self.video else None

    @property
    def has_tracks(self) -> bool:
        """Whether the source in view is among the results."""
        return self.source in self.recorded

    @property
    def is_lost(self) -> bool:
        """Whether the source in view is a video that is not where the results say."""
        return self.has_tracks and self.source in self.videos and self.footage is None

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The frames, rows and columns of the video in view, even of a lost one."""
        if self.video:
            return self.video.shape
        return (tuple(self.entry.details.get("shape", ())) or None) if self.entry else None

    @property
    def calibration(self) -> Calibration:
        """The frame rate and pixel size of the source in view."""
        return self.entry.calibration if self.entry else self.opened_as

    def calibration_with(self, settings: Settings) -> Calibration:
        """The frame rate and pixel size that a new run with these settings would give the source in view."""
        return override_with_flags(self.untyped, settings)

    def tick(self, frame: int) -> int:
        """Convert a picture's index to the `frame` of tracks.csv, which does not count repeats."""
        if self.video is None or not 0 <= frame < len(self.video):
            return frame
        pictures, ticks = self._new_pictures
        if len(pictures) and pictures[0] <= frame <= pictures[-1]:
            return int(ticks[np.searchsorted(pictures, frame, "right") - 1])
        repeats = self.video.ticks[pictures[-1]] - ticks[-1] if len(pictures) and frame > pictures[-1] else 0
        return int(self.video.ticks[frame] - repeats)

    @cached_property
    def _new_pictures(self) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the tracked pictures that are not repeats, and the `frame` of each."""
        if not (self.video and self.entry and self.source in self.reviewed.paths):
            return np.empty(0, int), np.empty(0, int)
        return recorded_pictures(self.entry, self.video.ticks, self.reviewed.paths[self.source])

    @property
    def is_in_pixels(self) -> bool:
        """Whether the canvas is in pixels. For a table with lengths but no pixel size, it is in µm."""
        return self.pixel[1] == "px" or self.calibration.pixel_size is not None

    @property
    def pixel(self) -> tuple[float, str]:
        """The length of one unit of the canvas, as a number and its unit."""
        if size := self.calibration.pixel_size:
            return size, "um"
        return 1, self.entry.length_unit if self.entry else "px"

    def with_results(self, saved: Results) -> Self:
        """Put these results under review. Their videos are looked for only once they are needed."""
        sources = [entry.source for entry in saved.record.inputs if entry.kind == "video"]
        videos = dict.fromkeys(sources) | dict(self.videos)
        return replace(self, videos=videos, tables=(), review=Review.of(saved), outdated=())

    def with_source(
        self, source: str | None, settings: Settings, candidates: Iterable[ViewerInput] = ()
    ) -> Self:
        """Bring a source into view, by default the first: read its tracks and open its video.

        If the video is not where the results say, it may be one of the `candidates` among the viewer's
        layers. If no video can be opened, the tracks are still shown, and `problem` says why.
        """
        source = source or self.sources[0]
        held = self.given.get(source)
        known = held.calibrate(settings) if held else Calibration()
        new = replace(self, source=source, video=None, display=None, opened_as=known, problem=None)
        new = new.with_tracks_loaded()
        try:
            new = new._with_video(held or new._find_video(), settings) if source in new.videos else new
        except InputError as error:
            substitute = new._with_substitute(settings, candidates) if new.has_tracks else None
            new = substitute or replace(new, problem=error)
        return replace(new, untyped=new._untyped_calibration(settings))

    def _untyped_calibration(self, settings: Settings) -> Calibration:
        """The calibration from the source in view and its calibration files, ignoring typed values."""
        settings = replace(settings, fps=None, pixel_size=None)
        footage = self.given.get(self.source) or self.footage
        if isinstance(footage, ViewerInput):
            return footage.calibrate(settings)
        known = self.calibration
        if footage and (self.has_tracks or known != without_typed(known)):
            with suppress(InputError), open_footage(footage, settings) as video:
                return video.calibration
        return without_typed(known)

    def _with_substitute(self, settings: Settings, candidates: Iterable[ViewerInput]) -> Self | None:
        """Show another video beneath the tracks, since the tracked one cannot be opened.

        A layer that has changed since the run is still shown, with a `problem`. Otherwise, one of the
        `candidates` may prove to be the tracked video.
        """
        if held := self.given.get(self.source):
            problem = InputError(
                f"{self.source}: is no longer what was tracked: it has been edited, or another plane is in "
                "view. The marks are those of the last run."
            )
            with suppress(InputError):
                video = held.open(settings)
                return replace(self, video=video, display=choose_display(video), problem=problem)
        for candidate in candidates:
            with suppress(InputError):
                found = replace(candidate, name=self.source)
                strokes = {**self.strokes, self.source: found.stroke}
                given = {**self.given, self.source: found}
                return replace(self, given=given, strokes=strokes)._with_video(found, settings)
        return None

    def with_tracks_loaded(self) -> Self:
        """Read the tracks of the source in view, and those of any other source with new edits."""
        if self.review is None or not (self.has_tracks or self.review.needs_loading):
            return self
        source = self.source if self.has_tracks else self.recorded[0]
        return replace(self, review=self.review.with_tracks_of(source))

    def with_video_at(self, place: Path, settings: Settings) -> Self:
        """Open the lost video in view at `place`, which is its file or its folder.

        Videos tend to move together, so any other lost ones are looked for nearby.
        """
        names = short_names(self.videos)
        path = place if is_video(place) or place.is_file() else place / Path(self.source).name
        if not path.exists():
            path = place / names[self.source]
        found = self._with_video(path, settings)
        found.remember_video(self.source, path)
        videos, around = dict(found.videos), path.parents[: names[self.source].count("/") + 1]
        for source in [source for source, known in videos.items() if known is None]:
            guesses = filter(Path.exists, (folder / names[source] for folder in around))
            videos[source] = next((guess for guess in guesses if found.remember_video(source, guess)), None)
        return replace(found, videos=videos, problem=None, untyped=found._untyped_calibration(settings))

    def _find_video(self) -> Path:
        """Return the file of the video in view. Raise InputError if it is lost."""
        if place := self.videos[self.source]:
            return place
        saved = self.reviewed.saved
        try:
            return find_video(saved.folder, saved.record, find_input(saved, self.source))
        except InputError as error:
            raise InputError(f"{error} Press “Locate video…” to say where it is now.") from None

    def remember_video(self, source: str, path: Path) -> bool:
        """Check whether the source's video is at `path` and, if so, record that in the results folder."""
        try:
            open_recorded_video(self.reviewed.saved, source, path).close()
        except InputError:
            return False
        with suppress(InputError):  # Results on a read-only drive can still be looked at.
            remember_place(self.reviewed.saved.folder, source, path)
        return True

    def _with_video(self, footage: Path | ViewerInput, settings: Settings) -> Self:
        """Open this file or layer as the video in view. With results, it must be the tracked video."""
        if self.has_tracks:
            saved = self.reviewed.saved
            data = footage.open(saved.record.settings) if isinstance(footage, ViewerInput) else footage
            video = open_recorded_video(saved, self.source, data)
        else:
            video = open_footage(footage, settings)
        videos = self.videos if isinstance(footage, ViewerInput) else {**self.videos, self.source: footage}
        return replace(
            self, videos=videos, video=video, display=choose_display(video), opened_as=video.calibration
        )
