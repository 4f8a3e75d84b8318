"""What is open in the viewer. Each slow step returns a new value, so it can run on any thread."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from cellclassify import InputError, Results, Settings, open_video
from cellclassify.calibration import Calibration
from cellclassify.naming import short_names
from cellclassify.overlay import Look, find_input, measure_look, open_recorded_video
from cellclassify.pipeline.discover import find_inputs
from cellclassify.results import layout
from cellclassify.results.reader import is_results_folder
from cellclassify.video import VIDEO_SUFFIXES, Video, is_video
from napari_plugin.review import Review

SAMPLE = Path(__file__).parent / "sample" / "swimmers.mp4"


@dataclass(frozen=True)
class Workspace:
    path: Path  # the video, the folder of videos or the results folder that was opened
    videos: Mapping[str, Path | None]  # where each source that is a video lies; None if it has moved
    review: Review | None = None
    source: str = ""  # the one in view
    video: Video | None = None
    look: Look | None = None
    problem: str = ""  # why there is no `video`

    @classmethod
    def at(cls, path: Path) -> Self:
        """List what is there, without opening any video."""
        path = Path(os.path.abspath(path))  # noqa: PTH100 (as sources are: resolve() would rename links)
        if path.name in layout.FILES_OF_COMMAND["run"] and is_results_folder(path.parent):
            path = path.parent
        if path.is_file() and not is_video(path):
            raise InputError(
                f"{path}: is not a video. Open one of {', '.join(VIDEO_SUFFIXES)}, or a folder of frames, "
                "of videos or of results."
            )
        if not (is_results_folder(path) and (path / layout.RECORD).is_file()):
            found = find_inputs([path], None, Settings(), videos_only=True)
            if found.inputs:
                return cls(path, {item.source: item.path for item in found.inputs})
            if not is_results_folder(path):
                raise InputError(found.failures[0].message)
        return cls(path, {}).with_results(Results(path))

    @property
    def sources(self) -> list[str]:
        recorded = [entry.source for entry in self.review.saved.record.inputs] if self.review else []
        return list(dict.fromkeys([*self.videos, *recorded]))

    @property
    def has_tracks(self) -> bool:
        """Whether the source in view is among the results."""
        return self.review is not None and any(
            e.source == self.source for e in self.review.saved.record.inputs
        )

    @property
    def is_lost(self) -> bool:
        """Whether the source in view is a video that is not where the results say."""
        return self.has_tracks and self.source in self.videos and self.video is None

    @property
    def calibration(self) -> Calibration:
        if self.review and self.has_tracks:
            return find_input(self.review.saved, self.source).calibration
        return self.video.calibration if self.video else Calibration()

    @property
    def pixel(self) -> tuple[float, str]:
        """The length of one unit of the picture. A table's picture is drawn in the table's own unit."""
        if self.review and self.source not in self.videos:
            return 1, find_input(self.review.saved, self.source).length_unit
        size = self.calibration.pixel_size
        return (size, "um") if size else (1, "px")

    def with_results(self, saved: Results, shown: Results | None = None) -> Self:
        sources = [entry.source for entry in saved.record.inputs if entry.kind == "video"]
        videos = {source: self.videos.get(source) or saved.find_video(source) for source in sources}
        return replace(self, videos={**self.videos, **videos}, review=Review.of(saved, shown))

    def after_run(self, results: Results, settings: Settings) -> Self:
        """A video that had moved is now a source under its new path, so the old name is dropped."""
        tracked = {Path(entry.source): entry.source for entry in results.record.inputs}
        names = {name: tracked.get(place, name) if place else name for name, place in self.videos.items()}
        renamed = replace(self, videos={names[name]: place for name, place in self.videos.items()})
        return renamed.with_results(results).showing(names.get(self.source), settings)

    def showing(self, source: str | None, settings: Settings) -> Self:
        """Read a source's tracks and open its video; by default the first source's."""
        new = replace(self, source=source or self.sources[0], video=None, look=None, problem="").reloading()
        try:
            return new._opening(new.videos[new.source], settings) if new.source in new.videos else new
        except InputError as error:
            return replace(new, problem=str(error))

    def reloading(self) -> Self:
        return (
            replace(self, review=self.review.loading(self.source))
            if self.review and self.has_tracks
            else self
        )

    def relocating(self, place: Path, settings: Settings) -> Self:
        """`place` is the video in view, or its folder. Other lost videos are looked for around it."""
        names = short_names(self.videos)
        path = place if is_video(place) or place.is_file() else place / Path(self.source).name
        if not path.exists():
            path = place / names[self.source]
        found = self._opening(path, settings)
        videos = {**self.videos, self.source: path}
        for source in [source for source, known in videos.items() if known is None]:
            places = (folder / names[source] for folder in path.parents[: names[self.source].count("/") + 1])
            videos[source] = next(filter(Path.exists, places), None)
        return replace(found, videos=videos, problem="")

    def inputs(self, everything: bool) -> list[Path]:
        """What a run is given: the video in view, or all that was opened."""
        if everything and not self._is_results:
            return [self.path]
        return [
            self.videos.get(name) or Path(name) for name in (self.sources if everything else [self.source])
        ]

    def suggest_out(self, everything: bool) -> Path:
        """A results folder for `inputs`, beside them."""
        everything = everything or len(self.sources) == 1
        if everything and self._is_results:
            return self.path
        path = self.inputs(everything)[0]
        folder = Path.home() if path == SAMPLE else path.parent
        return folder / f"{path.name.replace('.', '_')}_results"

    @property
    def _is_results(self) -> bool:
        return (self.path / layout.RECORD).is_file() and is_results_folder(self.path)

    def _opening(self, path: Path | None, settings: Settings) -> Self:
        if path is None:
            raise InputError(
                f"{self.source}: is no longer there. Press “Locate video…” to say where it is now."
            )
        if self.review and self.has_tracks:
            video = open_recorded_video(self.review.saved, self.source, path)
        else:
            video = open_video(path, settings)
        return replace(self, video=video, look=measure_look(video))
