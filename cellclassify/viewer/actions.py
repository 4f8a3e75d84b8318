"""What the viewer's buttons do with a workspace: run, classify again, compare and export.

Each function calls the public API, so the viewer gives the same results as the command line. Most are slow
and are called on a worker thread. They leave the workspace unchanged, and return a new one with the results.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import cellclassify
from cellclassify.errors import InputError
from cellclassify.io.video import Video
from cellclassify.overlay.clips import Reel, film_results, save_clips
from cellclassify.overlay.movie import write_overlay_movie
from cellclassify.progress import Progress
from cellclassify.results import layout
from cellclassify.results.places import places_of
from cellclassify.results.reader import Results
from cellclassify.settings import READING_GROUPS, Settings, values_of
from cellclassify.settings.declare import flag
from cellclassify.viewer.folders import free_name, holds_results
from cellclassify.viewer.inputs import ViewerInput
from cellclassify.viewer.review import Review
from cellclassify.viewer.workspace import Workspace

_CLIP_PIXELS = 240
_LONGEST_STEM = 60  # characters. Windows allows only 260 for a whole path.


def run_workspace(
    workspace: Workspace, everything: bool, out: Path, settings: Settings, progress: Progress
) -> Workspace:
    """Track and classify the source in view, or `everything`.

    A video that has moved since the last run is renamed after its new path.
    """
    wanted, videos = workspace.sources if everything else [workspace.source], dict(workspace.videos)
    for source in videos.keys() & wanted if workspace.review else ():
        videos[source] = videos[source] or workspace.reviewed.saved.find_video(source)
    ready = replace(workspace, videos=videos)
    if held := workspace.given.get(workspace.source):
        settings = held.settings_for(settings)
    inputs = [
        one.as_source(settings) if isinstance(one, ViewerInput) else one for one in _inputs(ready, everything)
    ]
    results = cellclassify.run(inputs, out, settings, progress=progress)
    tracked = {Path(entry.source): entry.source for entry in results.record.inputs}
    names = {name: tracked.get(place, name) if place else name for name, place in videos.items()}
    strokes = {name: one.stroke for name, one in workspace.given.items()}
    renamed = {names[name]: place for name, place in videos.items()}
    done = replace(workspace, videos=renamed, strokes=strokes).with_results(results)
    # The results record each layer's file, so that they can find their video without the viewer.
    for name, one in workspace.given.items():
        if one.path and name in done.recorded and name in done.videos:
            done.remember_video(name, one.path)
    in_view = names.get(workspace.source, workspace.source)
    return done.with_source(in_view if in_view in done.sources else None, settings)


def reclassify_workspace(
    workspace: Workspace, settings: Settings, scratch: Path | None, progress: Progress
) -> Workspace:
    """Classify the edited tracks. With a `scratch` folder this is a trial, and without one it is saved."""
    saved = workspace.reviewed.saved
    if scratch is None:
        _refuse_if_edited_elsewhere(workspace)
    made_tracks = values_of(saved.record.settings, *READING_GROUPS)
    settings = replace(settings, report=settings.report and scratch is None, **made_tracks)
    new = cellclassify.reclassify(
        saved, workspace.reviewed.edits, out=scratch, settings=settings, progress=progress
    )
    return _with_newer_results(workspace, saved if scratch else new, new)


def describe_unapplied(workspace: Workspace, settings: Settings) -> str:
    """Warn if the settings for reading or tracking have changed, since reclassifying cannot apply them."""
    held = workspace.given.get(workspace.source)
    as_run = held.settings_for(settings) if held else settings
    changed = [
        flag(name)
        for name, used in values_of(workspace.reviewed.saved.record.settings, *READING_GROUPS).items()
        if used not in (getattr(settings, name), getattr(as_run, name))
    ]
    if not changed:
        return ""
    remedy = "run again on the page “Track”" if workspace.runnable else "open the tables themselves again"
    return f"Not applied: {', '.join(changed)}. The tracks are as they were. For new ones, {remedy}."


def compare_workspace(
    workspace: Workspace,
    conditions: Mapping[str, tuple[str, str]] | None,
    control: str | None,
    progress: Progress,
) -> Workspace:
    """Compare the saved results by each source's (condition, replicate). Saved time points are kept."""
    _refuse_if_edited_elsewhere(workspace)
    saved = workspace.reviewed.saved
    times = {entry.source: entry.notes.get("time", "") for entry in saved.record.inputs}
    given = {name: (*pair, times.get(name, "")) for name, pair in (conditions or {}).items()}
    new = cellclassify.compare(
        saved, None if conditions is None else given, control=control, progress=progress
    )
    return _with_newer_results(workspace, new, new)


def write_movie(workspace: Workspace, target: Path, progress: Progress) -> None:
    """Export the overlay of the video in view."""
    results, saved = _results_to_film(workspace), workspace.reviewed.saved
    places = places_of(saved.folder, saved.record.inputs).values()
    videos = [*filter(None, workspace.videos.values()), *(place for known in places for place in known)]
    if any(video.resolve() == target.resolve() for video in videos):
        raise InputError(f"{target}: is one of your videos. Give the movie another name.")
    write_overlay_movie(results, workspace.source, workspace.video, target, progress=progress)


def film_workspace(workspace: Workspace, progress: Progress) -> dict[str, Reel]:
    """The clips of typical cells, at a size for the screen."""
    return film_results(_results_to_film(workspace), _CLIP_PIXELS, partial(_footage_of, workspace))


def write_clips(workspace: Workspace, folder: Path, progress: Progress) -> None:
    """Export the clips of typical cells for a talk."""
    save_clips(_results_to_film(workspace), folder, partial(_footage_of, workspace), progress=progress)


def _footage_of(workspace: Workspace, source: str) -> Video | Path | None:
    """A source's layer or file, if it has one."""
    saved = workspace.reviewed.saved
    if source in workspace.given and source in workspace.videos:
        return workspace.given[source].open(saved.record.settings)
    return workspace.videos.get(source) or saved.find_video(source)


def _results_to_film(workspace: Workspace) -> Results:
    """The results on the screen. Raise if a movie of them would not show the user's last edits."""
    if workspace.reviewed.edits != workspace.reviewed.shown.edits:
        raise InputError("The movie would lack your last corrections. Press “Re-classify” or “Save” first.")
    return workspace.reviewed.shown


def suggest_out(workspace: Workspace, everything: bool) -> Path:
    """Suggest the output folder: that of the open results for a rerun, or else a new one beside the input."""
    everything = everything or len(workspace.sources) == 1
    is_repeat = everything or (workspace.path is None and workspace.recorded == [workspace.source])
    if workspace.review and is_repeat and (workspace.path is None or holds_results(workspace.path)):
        return workspace.review.saved.folder
    first = _inputs(workspace, everything)[0]
    if isinstance(first, ViewerInput):
        # Layers of different days often share a name, such as "Image", so an existing folder is not reused.
        stem = re.sub(r"[^\w-]+", "_", first.name).strip("_")[:_LONGEST_STEM] or "layer"
        return free_name(first.path.parent if first.path else Path.home(), f"{stem}_results")
    return first.parent / f"{first.name.replace('.', '_')}_results"


def count_displaced(workspace: Workspace, everything: bool, out: Path) -> int:
    """Count the sources that have results in `out`, and that a run into that folder would leave out."""
    if not (out / layout.RECORD).is_file():
        return 0
    is_ours = workspace.review is not None and workspace.review.saved.folder == out
    # A layer may share its name with a source of unrelated results, so layers are matched by name only if
    # `out` holds the open results.
    inputs = [
        Path(one.name) if isinstance(one, ViewerInput) else one
        for one in _inputs(workspace, everything)
        if is_ours or not isinstance(one, ViewerInput)
    ]
    return sum(
        all({place, *place.parents}.isdisjoint(inputs) for place in (Path(source), *places))
        for source, places in places_of(out, Results(out).record.inputs).items()
    )


def _inputs(workspace: Workspace, everything: bool) -> list[Path | ViewerInput]:
    """What a run is given: the source in view, or all that was opened."""
    if everything and workspace.path and not holds_results(workspace.path):
        return [workspace.path]
    names = workspace.sources if everything else [workspace.source]
    return [workspace.given.get(name) or workspace.videos.get(name) or Path(name) for name in names]


def _with_newer_results(workspace: Workspace, saved: Results, shown: Results) -> Workspace:
    """Switch to newer results of the same tracks, and keep the history for Undo and Redo."""
    review = replace(
        Review.of(saved, shown), earlier=workspace.reviewed.earlier, later=workspace.reviewed.later
    )
    return replace(workspace, review=review, outdated=()).with_tracks_loaded()


def _refuse_if_edited_elsewhere(workspace: Workspace) -> None:
    """Raise if a script or another window has changed the folder's edits, because saving would erase that."""
    saved = workspace.reviewed.saved
    if Results(saved.folder).edits != saved.edits:
        raise InputError(
            f"{saved.folder}: has been edited elsewhere since it was opened, and saving would undo that. "
            "Open it again, and repeat your corrections."
        )
