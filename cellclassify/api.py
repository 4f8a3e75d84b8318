"""The functions that scripts, the command line and the napari plugin call."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from cellclassify.errors import InputError
from cellclassify.pipeline.discover import Found, Input, find_inputs
from cellclassify.pipeline.job import run_job
from cellclassify.progress import Progress, ignore_progress
from cellclassify.results.edits import Edit
from cellclassify.results.reader import Results
from cellclassify.results.record import Command
from cellclassify.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

    from cellclassify.classes import Classifier

PathLike: TypeAlias = str | os.PathLike[str]
Inputs: TypeAlias = PathLike | Iterable[PathLike]


def run(
    inputs: Inputs, out: PathLike, settings: Settings | None = None, *, progress: Progress = ignore_progress
) -> Results:
    """From videos, track tables or results folders to a results folder with a class for each cell.

    An input that fails is listed in `Results.record.failures`; if all fail, InputError is raised.
    `progress(task, done, total)` is called along the way, and an exception raised in it cancels the run.
    """
    return _run("run", inputs, out, settings, progress)


def track(
    videos: Inputs, out: PathLike, settings: Settings | None = None, *, progress: Progress = ignore_progress
) -> Results:
    """Like `run`, but from videos to tracks only."""
    return _run("track", videos, out, settings, progress)


def check_orientation(
    inputs: Inputs, out: PathLike, settings: Settings | None = None, *, progress: Progress = ignore_progress
) -> Results:
    """Like `run`, but only as far as comparing each cell's axis with its running-average velocity."""
    return _run("orientation", inputs, out, settings, progress)


def reclassify(
    results: Results,
    edits: Sequence[Edit],
    *,
    out: PathLike | None = None,
    settings: Settings | None = None,
    progress: Progress = ignore_progress,
) -> Results:
    """Classify a folder's tracks again, with `edits` in place of the edits it had. Nothing is tracked.

    The folder is updated unless `out` names another. `settings` default to the folder's own.
    """
    record = results.record
    found = Found([Input(results.folder, "results")], list(record.passed_over))
    settings = settings or replace(record.settings, scheduler=None, workers=None)
    return run_job("run", found, Path(out or results.folder), settings, progress, edits)


def train(results: Results, labels: PathLike | None = None) -> "Classifier":
    """A classifier for the classes in a labels file or, without one, for the run's own classes."""
    from cellclassify.classes import train_classifier
    from cellclassify.tables import read_labels

    if results.record.analysis is None:
        raise InputError(
            f"{results.folder}: holds tracks but no analysis. Run `cellclassify run` on it first."
        )
    features = results.features.drop(columns=["source", "track_id"])
    known = None if labels is None else read_labels(Path(labels))
    return train_classifier(results.cells, features, results.record.analysis, known)


def read_tracks(inputs: Inputs, settings: Settings | None = None) -> "pd.DataFrame":
    """The tracks in videos, tables or results folders, with the columns of tracks.csv. Nothing is stored."""
    from cellclassify.pipeline.in_memory import read_to_frame

    settings = settings or Settings()
    return read_to_frame(find_inputs(_paths(inputs), None, settings), settings)


def classify(tracks: "pd.DataFrame", settings: Settings | None = None) -> "pd.DataFrame":
    """The table of cells, as in cells.csv, for a table of tracks in any form that a file may have."""
    from cellclassify.pipeline.in_memory import classify_frame

    return classify_frame(tracks, settings or Settings())


def _run(
    command: Command, inputs: Inputs, out: PathLike, settings: Settings | None, progress: Progress
) -> Results:
    settings = settings or Settings()
    found = find_inputs(_paths(inputs), Path(out), settings, videos_only=command == "track")
    return run_job(command, found, Path(out), settings, progress)


def _paths(inputs: Inputs) -> list[Path]:
    return [Path(inputs)] if isinstance(inputs, str | os.PathLike) else [Path(path) for path in inputs]
