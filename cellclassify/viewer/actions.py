"""What the viewer's buttons do: track, classify again, compare, train a classifier and export.

Each function calls the public API, so the viewer gives the same results as the command line. Most are slow,
and are called on a worker thread. They never change the `Workspace`, which holds what is open in the viewer,
but return a new one with the results. A source is one input: a video, a table of tracks or a napari layer.
"""

import re
import weakref
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain, count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import cellclassify
from cellclassify.clustering import Classifier, train_classifier
from cellclassify.clustering.training import MIN_EXAMPLES
from cellclassify.errors import InputError
from cellclassify.io.video import Video
from cellclassify.overlay.clips import Reel, film_results, save_clips
from cellclassify.overlay.movie import write_overlay_movie
from cellclassify.progress import Progress
from cellclassify.results.csv_writer import write_frame
from cellclassify.results.places import places_of
from cellclassify.results.reader import Results
from cellclassify.settings import READING_GROUPS, Settings, values_of
from cellclassify.settings.declare import flag
from cellclassify.viewer.inputs import LayerInput, holds_results
from cellclassify.viewer.review import Review
from cellclassify.viewer.workspace import Workspace

_CLIP_PIXELS = 240
# A folder's name is truncated to this length, since Windows limits a path to 260 characters.
_LONGEST_STEM = 60
_FOLDS = 5  # Cross-validation by cell divides the cells into this many parts.
_KEY = ["source", "track_id"]


def run(
    workspace: Workspace, everything: bool, out: Path, settings: Settings, progress: Progress
) -> Workspace:
    """Track and classify the source in view or, with `everything`, all open sources."""
    if workspace.layer:
        settings = workspace.layer.settings_for(settings)
    # So far, only the videos that have been in view have been located. Find the files of the others.
    if everything and workspace.review:
        found = {name: _find_file(workspace, name) for name in workspace.videos}
        workspace = replace(workspace, files={name: file for name, file in found.items() if file})
    inputs = [
        one.as_source(settings) if isinstance(one, LayerInput) else one
        for one in _inputs(workspace, everything)
    ]
    results = cellclassify.run(inputs, out, settings, progress=progress)

    # A source is named after its path, so rename any video that has moved since the last run.
    tracked = {Path(entry.source): entry.source for entry in results.record.inputs}
    names = {name: tracked.get(file, name) for name, file in workspace.files.items()}
    files = {names[name]: file for name, file in workspace.files.items()}
    strokes = {name: layer.stroke for name, layer in workspace.layers.items()}
    done = replace(workspace, files=files, tables=(), review=Review.of(results), strokes=strokes, outdated=())
    # Record the file that each layer was read from, so that the results can find their video later.
    for name, layer in workspace.layers.items():
        if layer.path and layer.kind != "tracks" and name in done.recorded:
            done.remember_video(name, layer.path)
    in_view = names.get(workspace.source, workspace.source)
    return done.with_source(in_view if in_view in done.sources else None, settings)


def suggest_out(workspace: Workspace, everything: bool) -> Path:
    """Suggest an output folder. It is the previous folder for a rerun, or else one beside the input."""
    everything = everything or len(workspace.sources) == 1
    if workspace.path:
        is_rerun = everything and workspace.is_reopened
    else:
        is_rerun = everything or list(workspace.recorded) == [workspace.source]
    if workspace.review and is_rerun:
        return workspace.review.saved.folder
    first = _inputs(workspace, everything)[0]
    if isinstance(first, LayerInput):
        # Unrelated layers often share a name, such as "Image", so an existing folder is not reused.
        stem = re.sub(r"[^\w-]+", "_", first.name).strip("_")[:_LONGEST_STEM] or "layer"
        return free_name(first.path.parent if first.path else Path.home(), f"{stem}_results")
    return first.parent / f"{first.name.replace('.', '_')}_results"


def free_name(folder: Path, stem: str, suffix: str = "") -> Path:
    """Return a path in this folder that does not exist yet, by adding a number to the name if necessary."""
    names = chain([stem], (f"{stem}-{number}" for number in count(2)))
    return next(path for name in names if not (path := folder / f"{name}{suffix}").exists())


def count_displaced(workspace: Workspace, everything: bool, out: Path) -> int:
    """Count the sources whose results in `out` would be lost, because this run does not include them."""
    if not holds_results(out):
        return 0
    # A layer may share its name with a source of unrelated results, so layers are matched by name only if
    # `out` holds the open results.
    is_open = workspace.review is not None and workspace.review.saved.folder == out
    inputs = [
        Path(one.name) if isinstance(one, LayerInput) else one
        for one in _inputs(workspace, everything)
        if is_open or not isinstance(one, LayerInput)
    ]
    return sum(
        all({place, *place.parents}.isdisjoint(inputs) for place in (Path(source), *places))
        for source, places in places_of(out, Results(out).record.inputs).items()
    )


def _inputs(workspace: Workspace, everything: bool) -> list[Path | LayerInput]:
    """The inputs for a run: the source in view or, with `everything`, all that was opened."""
    if everything and workspace.path and not workspace.is_reopened:
        return [workspace.path]
    names = workspace.sources if everything else [workspace.source]
    return [workspace.layers.get(name) or workspace.files.get(name) or Path(name) for name in names]


def reclassify(workspace: Workspace, settings: Settings, save: bool, progress: Progress) -> Workspace:
    """Classify the edited tracks. Without `save`, the results go to a temporary folder, as a trial."""
    review = workspace.reviewed
    tracking_values = values_of(review.saved.record.settings, *READING_GROUPS)
    settings = replace(settings, report=settings.report and save, **tracking_values)
    classify = partial(cellclassify.reclassify, review.saved, review.edits, settings=settings)
    if save:
        _refuse_if_edited_elsewhere(review.saved)
        return _with_saved(workspace, classify(progress=progress))
    # Each trial gets an empty folder, because a run reuses what it finds in its output folder.
    with ExitStack() as cleanup:
        folder = cleanup.enter_context(TemporaryDirectory(prefix="cellclassify-", ignore_cleanup_errors=True))
        trial = classify(out=folder, progress=progress)
        weakref.finalize(trial, cleanup.pop_all().close)  # The folder lasts as long as the trial is in use.
    return replace(workspace, review=review.with_results(review.saved, trial)).with_tracks_loaded()


def describe_unapplied(workspace: Workspace, settings: Settings) -> str:
    """Return a warning if tracking or reading settings changed, as reclassifying cannot apply them."""
    as_run = workspace.layer.settings_for(settings) if workspace.layer else settings
    changed = [
        flag(name)
        for name, used in values_of(workspace.reviewed.saved.record.settings, *READING_GROUPS).items()
        if used not in (getattr(settings, name), getattr(as_run, name))
    ]
    if not changed:
        return ""
    remedy = "run again on the page “Track”" if workspace.runnable else "open the original tables again"
    return f"Not applied: {', '.join(changed)}. The tracks are unchanged. To remake them, {remedy}.\n"


def compare(
    workspace: Workspace, conditions: Mapping[str, tuple[str, str]] | None, control: str, progress: Progress
) -> Workspace:
    """Compare the conditions of the saved results, and save the comparison.

    `conditions` gives each source's (condition, replicate). With None, the saved conditions are used.
    """
    _refuse_if_edited_elsewhere(saved := workspace.reviewed.saved)
    # The viewer has no field for time points, so the saved ones are kept.
    times = {name: entry.notes.get("time", "") for name, entry in workspace.recorded.items()}
    rows = None if conditions is None else {name: (*pair, times[name]) for name, pair in conditions.items()}
    compared = cellclassify.compare(saved, rows, control=control or None, progress=progress)
    return _with_saved(workspace, compared)


def _refuse_if_edited_elsewhere(saved: Results) -> None:
    """Raise if a script or another window has saved edits in the folder, since saving would erase them."""
    if Results(saved.folder).edits != saved.edits:
        raise InputError(
            f"{saved.folder}: has been edited elsewhere since it was opened, and saving would undo that. "
            "Open it again, and repeat your corrections."
        )


def _with_saved(workspace: Workspace, saved: Results) -> Workspace:
    """Switch to newly saved results of the same tracks."""
    review = workspace.reviewed.with_results(saved, saved)
    return replace(workspace, review=review, outdated=()).with_tracks_loaded()


def train(review: Review, from_all: bool) -> tuple[Classifier, str]:
    """Train a classifier and describe its accuracy.

    It learns from the classes that were set by hand or, with `from_all`, from every classified cell.
    """
    known = review.cells if from_all else review.cells_set_by_hand
    labels = known.loc[known["label"] != "", [*_KEY, "label"]]
    if labels["label"].nunique() < 2:
        raise InputError(
            f"There is nothing to tell apart yet. Select at least {MIN_EXAMPLES} cells of one kind, type its "
            "name and press “Set class”. Then do the same for another kind."
        )
    with TemporaryDirectory() as scratch:
        write_frame(file := Path(scratch) / "labels.csv", labels)
        classifier = cellclassify.train(review.shown, file)

    lines = [classifier.describe()]
    if classifier.accuracy is None:
        lines = [_validate_by_cell(review.shown, labels), *(f"Warning: {one}" for one in classifier.warnings)]
    if len(labels) > len(review.cells_set_by_hand):
        lines.append("For cells whose class you did not set, the automatic class is taken to be right.")
    return classifier, "\n".join(lines)


def _validate_by_cell(results: Results, labels: pd.DataFrame) -> str:
    """Cross-validate a classifier by leaving out groups of cells, and describe its accuracy.

    `train_classifier` measures accuracy by leaving out whole recordings, but in the viewer all examples often
    come from one video. So the cells are divided into folds, and each fold is passed as a recording.
    """
    assert results.record.analysis is not None
    cells = results.cells.drop(columns="label").merge(labels, on=_KEY).sort_values(["label", *_KEY])
    features = cells[_KEY].merge(results.features, how="left", on=_KEY)
    # All tracks of one cell go into the same fold. Otherwise the classifier would be tested on a cell that it
    # was trained on. A track without a cell_id gets a negative number of its own.
    own_number = pd.Series(-1 - np.arange(len(cells)), cells.index)
    cell_ids = cells["cell_id"].fillna(own_number) if "cell_id" in cells else own_number
    folds = cells.groupby([cells["source"], cell_ids], sort=False).ngroup().to_numpy() % _FOLDS
    keys = {"source": folds.astype(str), "track_id": np.arange(len(cells))}
    trial = train_classifier(cells.assign(**keys), features.assign(**keys), results.record.analysis, None)
    if trial.accuracy is None:
        return "The accuracy is unknown: a class has too few different cells to leave any out."
    counts = "".join(f"  {kind.label}: {kind.n_correct} of {kind.n_cells} right\n" for kind in trial.classes)
    return (
        f"Accuracy, cross-validated by cell: {trial.accuracy:.0%}.\n{counts}Cells of one video are alike, so "
        "the accuracy may be lower on new videos. To measure it, label cells of each class in several videos."
    )


def write_movie(workspace: Workspace, target: Path, progress: Progress) -> None:
    """Export the video in view as a movie, with its tracks drawn on it."""
    results, saved = _results_to_film(workspace), workspace.reviewed.saved
    videos = chain(workspace.files.values(), *places_of(saved.folder, saved.record.inputs).values())
    if any(video.resolve() == target.resolve() for video in videos):
        raise InputError(f"{target}: is one of your videos. Give the movie another name.")
    write_overlay_movie(results, workspace.source, workspace.video, target, progress=progress)


def film_clips(workspace: Workspace, progress: Progress) -> dict[str, Reel]:
    """The clips of typical cells, at a size for the screen."""
    return film_results(_results_to_film(workspace), _CLIP_PIXELS, partial(_footage_of, workspace))


def write_clips(workspace: Workspace, folder: Path, progress: Progress) -> None:
    """Export the clips of typical cells for a talk."""
    save_clips(_results_to_film(workspace), folder, partial(_footage_of, workspace), progress=progress)


def _results_to_film(workspace: Workspace) -> Results:
    """The results on the screen. Raise if a movie of them would not show the user's last edits."""
    if workspace.reviewed.edits != workspace.reviewed.shown.edits:
        raise InputError("The movie would lack your last corrections. Press “Re-classify” or “Save” first.")
    return workspace.reviewed.shown


def _footage_of(workspace: Workspace, source: str) -> Video | Path | None:
    """The video of a tracked source, from its layer or its file. None if there is no video."""
    if source in workspace.layers and source in workspace.videos:
        return workspace.layers[source].open(workspace.reviewed.saved.record.settings)
    return _find_file(workspace, source)


def _find_file(workspace: Workspace, source: str) -> Path | None:
    """Return a video's file, and search for it if it has not been found yet."""
    return workspace.files.get(source) or workspace.reviewed.saved.find_video(source)
