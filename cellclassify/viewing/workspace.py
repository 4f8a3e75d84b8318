"""What is open in the viewer. Each slow step returns a new value, so it can run on any thread."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import cellclassify
from cellclassify.calibration import Calibration
from cellclassify.errors import InputError
from cellclassify.naming import short_names
from cellclassify.overlay import Look, measure_look, open_recorded_video, write_overlay_movie
from cellclassify.pipeline.discover import find_inputs
from cellclassify.progress import Progress
from cellclassify.results import layout
from cellclassify.results.places import find_video, places_of, remember_place
from cellclassify.results.reader import Results, find_input, is_results_folder
from cellclassify.settings import READING_GROUPS, Settings, values_of
from cellclassify.sources import Source
from cellclassify.video import VIDEO_SUFFIXES, Video, is_video, open_video
from cellclassify.viewing.review import Review


@dataclass(frozen=True)
class Workspace:
    """The sources that are open, their results if they have any, and the one in view."""

    path: Path  # the video, the folder of videos or the results folder that was opened
    videos: Mapping[str, Path | None]  # where each source that is a video lies; None until it has been found
    review: Review | None = None
    source: str = ""  # the one in view
    video: Video | None = None
    look: Look | None = None
    problem: InputError | None = None  # why there is no `video`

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
                return cls(path, {one.name: one.path for one in found.inputs if isinstance(one, Source)})
            if not is_results_folder(path):
                raise InputError(found.failures[0].message)
        return cls(path, {}).with_results(Results(path))

    @property
    def sources(self) -> list[str]:
        """The names of all that can be brought into view."""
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
        """That of the source in view."""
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
        """With these results under review. Their videos are looked for only once they are needed."""
        sources = [entry.source for entry in saved.record.inputs if entry.kind == "video"]
        return replace(
            self, videos=dict.fromkeys(sources) | dict(self.videos), review=Review.of(saved, shown)
        )

    def running(self, everything: bool, out: Path, settings: Settings, progress: Progress) -> Self:
        """Track and classify. A video that had moved then goes by its new path."""
        ready = self._finding(self.sources if everything else [self.source])
        results = cellclassify.run(ready.inputs(everything), out, settings, progress=progress)
        tracked = {Path(entry.source): entry.source for entry in results.record.inputs}
        names = {name: tracked.get(place, name) if place else name for name, place in ready.videos.items()}
        renamed = replace(self, videos={names[name]: place for name, place in ready.videos.items()})
        return renamed.with_results(results).showing(names.get(self.source), settings)

    def reclassifying(self, settings: Settings, scratch: Path | None, progress: Progress) -> Self:
        """Classify the edited tracks: into a `scratch` folder as a trial, or else into their own."""
        assert self.review is not None
        saved = self.review.saved
        if scratch is None and Results(saved.folder).edits != saved.edits:
            raise InputError(
                f"{saved.folder}: has been edited elsewhere since it was opened, and saving would undo that. "
                "Open it again, and repeat your corrections."
            )
        made_tracks = values_of(saved.record.settings, *READING_GROUPS)
        settings = replace(settings, report=settings.report and scratch is None, **made_tracks)
        new = cellclassify.reclassify(
            saved, self.review.edits, out=scratch, settings=settings, progress=progress
        )
        return self.with_results(saved if scratch else new, new).reloading()

    def write_movie(self, target: Path, progress: Progress) -> None:
        """Export the overlay of the video in view."""
        assert self.review is not None and self.video is not None
        if self.review.edits != self.review.shown.edits:
            raise InputError(
                "The movie would lack your last corrections. Press “Re-classify” or “Save” first."
            )
        places = places_of(self.review.saved.folder, self.review.saved.record.inputs).values()
        videos = [*filter(None, self.videos.values()), *(place for known in places for place in known)]
        if any(video.resolve() == target.resolve() for video in videos):
            raise InputError(f"{target}: is one of your videos. Give the movie another name.")
        write_overlay_movie(self.review.shown, self.source, self.video.path, target, progress=progress)

    def showing(self, source: str | None, settings: Settings) -> Self:
        """Read a source's tracks and open its video; by default the first source's."""
        new = replace(self, source=source or self.sources[0], video=None, look=None, problem=None).reloading()
        try:
            return new._opening(new._place_in_view(), settings) if new.source in new.videos else new
        except InputError as error:
            return replace(new, problem=error)

    def reloading(self) -> Self:
        """Read the tracks of the source in view."""
        return (
            replace(self, review=self.review.loading(self.source))
            if self.review and self.has_tracks
            else self
        )

    def relocating(self, place: Path, settings: Settings) -> Self:
        """`place` is the video in view, or its folder. Other lost ones are looked for around it."""
        names = short_names(self.videos)
        path = place if is_video(place) or place.is_file() else place / Path(self.source).name
        if not path.exists():
            path = place / names[self.source]
        found = self._opening(path, settings)
        found._remember(self.source, path)
        videos, around = dict(found.videos), path.parents[: names[self.source].count("/") + 1]
        for source in [source for source, known in videos.items() if known is None]:
            guesses = filter(Path.exists, (folder / names[source] for folder in around))
            videos[source] = next((guess for guess in guesses if found._remember(source, guess)), None)
        return replace(found, videos=videos, problem=None)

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
        return path.parent / f"{path.name.replace('.', '_')}_results"

    def count_displaced(self, everything: bool, out: Path) -> int:
        """How many of the sources that have results in `out` a run on `inputs` would leave out."""
        if not (out / layout.RECORD).is_file():
            return 0
        inputs = self.inputs(everything)
        return sum(
            all({place, *place.parents}.isdisjoint(inputs) for place in (Path(source), *places))
            for source, places in places_of(out, Results(out).record.inputs).items()
        )

    @property
    def _is_results(self) -> bool:
        return (self.path / layout.RECORD).is_file() and is_results_folder(self.path)

    def _finding(self, sources: list[str]) -> Self:
        """With the places of those of these videos that can be found."""
        lost = [source for source in sources if source in self.videos and self.videos[source] is None]
        found = {source: self.review.saved.find_video(source) for source in lost} if self.review else {}
        return replace(self, videos={**self.videos, **found})

    def _place_in_view(self) -> Path:
        if place := self.videos[self.source]:
            return place
        assert self.review is not None
        saved = self.review.saved
        try:
            return find_video(saved.folder, saved.record, find_input(saved, self.source))
        except InputError as error:
            raise InputError(f"{error} Press “Locate video…” to say where it is now.") from None

    def _remember(self, source: str, path: Path) -> bool:
        """Whether the source's video is at `path`. If so, the results keep that for next time."""
        assert self.review is not None
        try:
            open_recorded_video(self.review.saved, source, path).close()
        except InputError:
            return False
        with suppress(InputError):  # results on a read-only drive can still be looked at
            remember_place(self.review.saved.folder, source, path)
        return True

    def _opening(self, path: Path, settings: Settings) -> Self:
        if self.review and self.has_tracks:
            video = open_recorded_video(self.review.saved, self.source, path)
        else:
            video = open_video(path, settings)
        return replace(self, videos={**self.videos, self.source: path}, video=video, look=measure_look(video))
