"""What is open in the viewer. Each slow step returns a new value, so it can run on any thread."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

import cellclassify
from cellclassify.calibration import Calibration
from cellclassify.errors import InputError
from cellclassify.io.video import Video, is_video
from cellclassify.naming import short_names
from cellclassify.overlay import Display, choose_display, open_recorded_video, write_overlay_movie
from cellclassify.overlay.clock import recorded_pictures
from cellclassify.progress import Progress
from cellclassify.results import layout
from cellclassify.results.places import find_video, places_of, remember_place
from cellclassify.results.reader import Results, find_input
from cellclassify.settings import READING_GROUPS, Settings, values_of
from cellclassify.settings.declare import flag
from cellclassify.viewer.folders import free_folder, holds_results, list_inputs
from cellclassify.viewer.given import Given, open_footage
from cellclassify.viewer.review import Review


@dataclass(frozen=True)
class Workspace:
    """The sources that are open, their results if they have any, and the one in view."""

    path: Path | None  # the file or folder that was opened; None for data that the viewer holds
    videos: Mapping[str, Path | None]  # where each source that is a video lies; None until it has been found
    tables: tuple[str, ...] = ()  # the sources that are tables of tracks, until they have been read
    given: Mapping[str, Given] = field(default_factory=dict)  # the sources that the viewer holds
    review: Review | None = None
    source: str = ""  # the one in view
    video: Video | None = None
    display: Display | None = None
    opened_as: Calibration = field(default_factory=Calibration)  # of the source in view, before any run
    problem: InputError | None = None  # why there is no `video`, or why it does not fit the results

    @classmethod
    def at(cls, path: Path, settings: Settings | None = None) -> Self:
        """List what is there, without opening any video."""
        path = Path(os.path.abspath(path))  # noqa: PTH100 (as sources are: resolve() would rename links)
        if path.name in layout.FILES_OF_COMMAND["run"] and holds_results(path.parent):
            path = path.parent
        if not holds_results(path) and (found := list_inputs(path, settings or Settings())):
            videos = {one.name: one.path for one in found if one.kind == "video"}
            return cls(path, videos, tuple(one.name for one in found if one.kind == "table"))
        return cls(path, {}).with_results(Results(path))

    def holding(self, given: Iterable[Given]) -> Self:
        """With these as the data of the viewer, in the place of any earlier ones."""
        new = {one.name: one for one in given}
        videos = {
            name: place for name, place in self.videos.items() if self.path or name in (*new, *self.recorded)
        }
        videos |= {name: videos.get(name) for name, one in new.items() if one.kind != "tracks"}
        return replace(self, videos=videos, given=new)

    @property
    def sources(self) -> list[str]:
        """The names of all that can be brought into view."""
        return list(dict.fromkeys([*self.runnable, *self.recorded]))

    @property
    def recorded(self) -> list[str]:
        """The sources that have results."""
        return [entry.source for entry in self.review.saved.record.inputs] if self.review else []

    @property
    def runnable(self) -> list[str]:
        """The sources that a run can read anew. Tables that are known only from results are not."""
        return list(dict.fromkeys([*self.videos, *self.tables, *self.given]))

    @property
    def footage(self) -> Path | Given | None:
        """What the frames in view come from, if there are any."""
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
        if self.video or not (self.review and self.has_tracks):
            return self.video.shape if self.video else None
        return tuple(find_input(self.review.saved, self.source).details.get("shape", ())) or None

    @property
    def calibration(self) -> Calibration:
        """That of the source in view."""
        if self.review and self.has_tracks:
            return find_input(self.review.saved, self.source).calibration
        return self.opened_as

    def tick(self, frame: int) -> int:
        """The frame intervals up to a frame in view, as in tracks.csv: a skipped repeat takes none."""
        if self.video is None or not 0 <= frame < len(self.video):
            return frame
        pictures, ticks = self._new_pictures
        if len(pictures) and pictures[0] <= frame <= pictures[-1]:
            return int(ticks[np.searchsorted(pictures, frame, "right") - 1])
        repeats = self.video.ticks[pictures[-1]] - ticks[-1] if len(pictures) and frame > pictures[-1] else 0
        return int(self.video.ticks[frame] - repeats)

    @cached_property
    def _new_pictures(self) -> tuple[np.ndarray, np.ndarray]:
        """The tracked frames that are no skipped repeats, and their ticks."""
        if not (self.video and self.review and self.source in self.review.paths):
            return np.empty(0, int), np.empty(0, int)
        entry = find_input(self.review.saved, self.source)
        return recorded_pictures(entry, self.video.ticks, self.review.paths[self.source])

    @property
    def is_in_pixels(self) -> bool:
        """Whether the picture is. That of a table with lengths but no pixel size is in µm."""
        return self.pixel[1] == "px" or self.calibration.pixel_size is not None

    @property
    def pixel(self) -> tuple[float, str]:
        """The length of one unit of the picture."""
        if size := self.calibration.pixel_size:
            return size, "um"
        if self.review and self.has_tracks:
            return 1, find_input(self.review.saved, self.source).length_unit
        return 1, "px"

    def with_results(self, saved: Results, shown: Results | None = None) -> Self:
        """With these results under review. Their videos are looked for only once they are needed."""
        sources = [entry.source for entry in saved.record.inputs if entry.kind == "video"]
        videos = dict.fromkeys(sources) | dict(self.videos)
        return replace(self, videos=videos, tables=(), review=Review.of(saved, shown))

    def running(self, everything: bool, out: Path, settings: Settings, progress: Progress) -> Self:
        """Track and classify. A video that had moved then goes by its new path."""
        ready = self._finding(self.sources if everything else [self.source])
        if held := self.given.get(self.source):
            settings = held.settings_for(settings)
        inputs = [
            one.as_source(settings) if isinstance(one, Given) else one for one in ready._inputs(everything)
        ]
        results = cellclassify.run(inputs, out, settings, progress=progress)
        tracked = {Path(entry.source): entry.source for entry in results.record.inputs}
        names = {name: tracked.get(place, name) if place else name for name, place in ready.videos.items()}
        done = replace(self, videos={names[name]: place for name, place in ready.videos.items()})
        done = done.with_results(results)
        for name, one in self.given.items():  # so that the results find their video without the viewer
            if one.path and name in done.recorded and name in done.videos:
                done._remember(name, one.path)
        in_view = names.get(self.source, self.source)
        return done.showing(in_view if in_view in done.sources else None, settings)

    def reclassifying(self, settings: Settings, scratch: Path | None, progress: Progress) -> Self:
        """Classify the edited tracks: into a `scratch` folder as a trial, or else into their own."""
        assert self.review is not None
        saved = self.review.saved
        if scratch is None:
            self._refuse_if_edited_elsewhere()
        made_tracks = values_of(saved.record.settings, *READING_GROUPS)
        settings = replace(settings, report=settings.report and scratch is None, **made_tracks)
        new = cellclassify.reclassify(
            saved, self.review.edits, out=scratch, settings=settings, progress=progress
        )
        return self._continuing(saved if scratch else new, new)

    def describe_unapplied(self, settings: Settings) -> str:
        """A warning if these settings ask for other tracks, which `reclassifying` cannot give."""
        assert self.review is not None
        held = self.given.get(self.source)
        as_run = held.settings_for(settings) if held else settings
        changed = [
            flag(name)
            for name, used in values_of(self.review.saved.record.settings, *READING_GROUPS).items()
            if used not in (getattr(settings, name), getattr(as_run, name))
        ]
        if not changed:
            return ""
        remedy = "run again on the page “Track”" if self.runnable else "open the tables themselves again"
        return f"Not applied: {', '.join(changed)}. The tracks are as they were. For new ones, {remedy}."

    def comparing(
        self, conditions: Mapping[str, tuple[str, str]] | None, control: str | None, progress: Progress
    ) -> Self:
        """Compare the saved results by each source's (condition, replicate)."""
        assert self.review is not None and not self.review.is_unsaved
        self._refuse_if_edited_elsewhere()
        new = cellclassify.compare(self.review.saved, conditions, control=control, progress=progress)
        return self._continuing(new, new)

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
        write_overlay_movie(self.review.shown, self.source, self.video, target, progress=progress)

    def showing(self, source: str | None, settings: Settings, at_hand: Iterable[Given] = ()) -> Self:
        """Read a source's tracks and open its video; by default the first source's.

        A video that is not where the results say may be among those `at_hand`.
        """
        source = source or self.sources[0]
        held = self.given.get(source)
        known = held.calibrate(settings) if held else Calibration()
        new = replace(
            self, source=source, video=None, display=None, opened_as=known, problem=None
        ).reloading()
        if source not in new.videos:
            return new
        try:
            return new._opening(held or new._place_in_view(), settings)
        except InputError as error:
            if held and new.has_tracks:
                problem = InputError(
                    f"{source}: is no longer what was tracked: it has been edited, or another plane is in "
                    "view. The marks are those of the last run."
                )
                with suppress(InputError):
                    video = held.open(settings)
                    return replace(new, video=video, display=choose_display(video), problem=problem)
            for candidate in at_hand if new.has_tracks else ():
                with suppress(InputError):
                    found = replace(candidate, name=source)
                    return replace(new, given={**new.given, source: found})._opening(found, settings)
            return replace(new, problem=error)

    def reloading(self) -> Self:
        """Read the tracks of the source in view, and those that the edits need."""
        if self.review is None or not (self.has_tracks or self.review.needs_loading):
            return self
        return replace(self, review=self.review.loading(self.source if self.has_tracks else self.recorded[0]))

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

    def suggest_out(self, everything: bool) -> Path:
        """A results folder beside what would be run."""
        everything = everything or len(self.sources) == 1
        is_repeat = everything or (self.path is None and self.recorded == [self.source])
        if self.review and is_repeat and (self.path is None or holds_results(self.path)):
            return self.review.saved.folder
        first = self._inputs(everything)[0]
        if isinstance(first, Given):
            return free_folder(first.path.parent if first.path else Path.home(), first.name)
        return first.parent / f"{first.name.replace('.', '_')}_results"

    def count_displaced(self, everything: bool, out: Path) -> int:
        """How many of the sources that have results in `out` a run would leave out."""
        if not (out / layout.RECORD).is_file():
            return 0
        is_ours = self.review is not None and self.review.saved.folder == out
        # A name alone does not show that data in memory are those of somebody's results.
        inputs = [
            Path(one.name) if isinstance(one, Given) else one
            for one in self._inputs(everything)
            if is_ours or not isinstance(one, Given)
        ]
        return sum(
            all({place, *place.parents}.isdisjoint(inputs) for place in (Path(source), *places))
            for source, places in places_of(out, Results(out).record.inputs).items()
        )

    def _inputs(self, everything: bool) -> list[Path | Given]:
        """What a run is given: the source in view, or all that was opened."""
        if everything and self.path and not holds_results(self.path):
            return [self.path]
        names = self.sources if everything else [self.source]
        return [self.given.get(name) or self.videos.get(name) or Path(name) for name in names]

    def _continuing(self, saved: Results, shown: Results) -> Self:
        """With newer results of the same tracks, through which Undo and Redo reach."""
        assert self.review is not None
        review = replace(Review.of(saved, shown), earlier=self.review.earlier, later=self.review.later)
        return replace(self, review=review).reloading()

    def _refuse_if_edited_elsewhere(self) -> None:
        """Saving replaces the folder's edits, and must not erase those of a script or another window."""
        assert self.review is not None
        saved = self.review.saved
        if Results(saved.folder).edits != saved.edits:
            raise InputError(
                f"{saved.folder}: has been edited elsewhere since it was opened, and saving would undo that. "
                "Open it again, and repeat your corrections."
            )

    def _finding(self, sources: list[str]) -> Self:
        """With the places of those of these videos that can be found."""
        lost = [source for source in sources if source in self.videos and self.videos[source] is None]
        found = {source: self.review.saved.find_video(source) for source in lost} if self.review else {}
        return replace(self, videos={**self.videos, **found})

    def _place_in_view(self) -> Path:
        """Where the video in view lies. Raises InputError if it is lost."""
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

    def _opening(self, footage: Path | Given, settings: Settings) -> Self:
        """With this as the video in view. If it has results, it must be the one that was tracked."""
        if self.review and self.has_tracks:
            data = footage.open(self.review.saved.record.settings) if isinstance(footage, Given) else footage
            video = open_recorded_video(self.review.saved, self.source, data)
        else:
            video = open_footage(footage, settings)
        videos = self.videos if isinstance(footage, Given) else {**self.videos, self.source: footage}
        return replace(
            self, videos=videos, video=video, display=choose_display(video), opened_as=video.calibration
        )
