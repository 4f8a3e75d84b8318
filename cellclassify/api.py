"""The functions that scripts, the command line and the napari plugin call."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from cellclassify.errors import InputError, as_path, check_type, wrong_argument
from cellclassify.io.source import Source, is_pandas_table
from cellclassify.pipeline.discover import Found, find_inputs
from cellclassify.pipeline.run import run_pipeline
from cellclassify.progress import Progress, check_progress, ignore_progress
from cellclassify.results.edits import Edit, edited_sources
from cellclassify.results.places import settings_to_repeat
from cellclassify.results.reader import Results, as_results, find_input
from cellclassify.results.record import Command
from cellclassify.settings import Settings, as_settings
from cellclassify.stats.assignment import as_rows

if TYPE_CHECKING:
    import pandas as pd

    from cellclassify.clustering import Classifier


class ArrayLike(Protocol):
    """An input in memory: a pandas table of tracks, or a video as an array of (time, row, column)."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, key: Any, /) -> Any: ...


PathLike: TypeAlias = str | os.PathLike[str]
OneInput: TypeAlias = PathLike | ArrayLike | Source | Results
Inputs: TypeAlias = OneInput | Iterable[OneInput]


def run(
    inputs: Inputs, out: PathLike, settings: Settings | None = None, *, progress: Progress = ignore_progress
) -> Results:
    """Track the cells, give each a class, and write the results to a folder.

    Parameters
    ----------
    inputs : path, array-like, pandas.DataFrame, Source or Results, or a list of them
        Files, folders to search, and earlier results. A video can also be an array of (time, row, column)
        from numpy, dask, zarr or h5py, which is read a frame at a time and needs `Settings.fps`.
    out : str or path
        The results folder. If it holds an earlier run, the user's edits and class names are kept, and videos
        that have not changed are not tracked again.
    settings : Settings, optional
    progress : callable, optional
        Called with (task, done, total) along the way. An exception raised in it cancels the run.

    Returns
    -------
    Results
        Problems are not printed. They are listed in `record.warnings` and `record.failures`.

    Raises
    ------
    InputError
        If the call is unusable or every input fails.

    Examples
    --------
    >>> import cellclassify
    >>> settings = cellclassify.Settings(names=("synchro", "wobbler"), report=False)
    >>> results = cellclassify.run("results", "named", settings)
    >>> sorted(set(results.cells.label))
    ['synchro', 'wobbler']
    """
    return _run("run", inputs, out, settings, progress)


def track(
    videos: Inputs, out: PathLike, settings: Settings | None = None, *, progress: Progress = ignore_progress
) -> Results:
    """Track the cells in videos and write the tracks to a folder, without analysing them.

    Parameters
    ----------
    videos : path, array-like or Source, or a list of them
        Files, folders to search, or arrays of (time, row, column).
    out, settings, progress
        As for `run`.

    Returns
    -------
    Results
        With `tracks`, in seconds and micrometres (or pixels, if the pixel size is unknown).

    Examples
    --------
    >>> import cellclassify
    >>> settings = cellclassify.Settings(frames=(0, 100))
    >>> results = cellclassify.track("example_videos/simulated-1.mp4", "tracked", settings)
    >>> int(results.tracks.frame.max())
    99
    """
    return _run("track", videos, out, settings, progress)


def check_orientation(
    inputs: Inputs, out: PathLike, settings: Settings | None = None, *, progress: Progress = ignore_progress
) -> Results:
    """Compare each cell's long axis with its running-average velocity, without classifying the cells.

    Parameters
    ----------
    inputs, out, settings, progress
        As for `run`.

    Returns
    -------
    Results
        With `tracks`, `running_average` and `orientation`, whose `axis_error_deg` is in degrees.

    Examples
    --------
    >>> import cellclassify
    >>> results = cellclassify.check_orientation("results", "checked", cellclassify.Settings(report=False))
    >>> len(results.orientation)
    24
    """
    return _run("orientation", inputs, out, settings, progress)


def reclassify(
    results: Results | PathLike,
    edits: Iterable[Edit],
    *,
    out: PathLike | None = None,
    settings: Settings | None = None,
    progress: Progress = ignore_progress,
) -> Results:
    """Classify a folder's measured tracks again, with a new list of edits. Nothing is tracked.

    Parameters
    ----------
    results : Results, str or path
        A results folder.
    edits : list of Exclude, Cut, Join, SetClass and NameClasses
        They take the place of the folder's edits, so `[]` undoes them all.
    out : str or path, optional
        Write to this folder instead. By default the folder of `results` is updated.
    settings : Settings, optional
        By default, the settings with which `results` were made.
    progress : callable, optional
        As for `run`.

    Returns
    -------
    Results
        The new results. The object passed as `results` still describes the earlier run.

    Examples
    --------
    >>> import cellclassify
    >>> results = cellclassify.Results("results")
    >>> edit = cellclassify.Exclude(*results.cells.loc[0, ["source", "track_id"]])
    >>> settings = cellclassify.Settings(report=False)
    >>> cellclassify.reclassify(results, [edit], out="without", settings=settings).cells.status[0]
    'excluded by the user'
    """
    results = as_results(results)
    check_type("edits", edits, Iterable, "a list of them, such as [Exclude(source, 3)]")
    edits = list(edits)
    for edit in edits:
        check_type("An edit", edit, Edit, "an Exclude, a Cut, a Join, a SetClass or a NameClasses")
    check_progress(progress)
    present = Results(results.folder)
    for source in edited_sources(edits):
        seen = find_input(results, source).tracks_digest
        if seen not in ("", find_input(present, source).tracks_digest):
            raise InputError(
                f"{results.folder}: has other tracks for {source} than when these results were opened. Open "
                "the folder again, and check which tracks you mean."
            )
    settings = (
        settings_to_repeat(results.folder, results.record) if settings is None else as_settings(settings)
    )
    return run_pipeline(
        "run", Found([present]), as_path("out", out or results.folder), settings, progress, edits
    )


def compare(
    results: Results | PathLike,
    conditions: "PathLike | Mapping[str, str | tuple[str, ...]] | pd.DataFrame | None" = None,
    *,
    control: str | None = None,
    out: PathLike | None = None,
    progress: Progress = ignore_progress,
) -> Results:
    """Compare conditions in finished results. The sample size of each test is the number of replicates.

    Parameters
    ----------
    results : Results, str or path
        A results folder.
    conditions : path, pandas.DataFrame, dict or "folders", optional
        A table has the columns source, condition and optionally replicate. A dict maps each source to its
        condition, to (condition, replicate), or to (condition, replicate, time). "folders" makes each
        subfolder a condition. These conditions replace the earlier ones, so `{}` removes them all. By default
        the earlier conditions are kept, and any file that they came from is read again.
    control : str, optional
        The condition with which the others are compared. By default, the earlier control is kept.
    out : str or path, optional
        Write to this folder instead, which means analysing the cells again. By default the folder of
        `results` is updated.
    progress : callable, optional
        As for `run`.

    Returns
    -------
    Results
        With `effects` and `replicates`, and the result in words in `record.conditions`.

    Examples
    --------
    >>> import cellclassify
    >>> given = {f"simulated-{n}.mp4": "wt" if n < 3 else "mutant" for n in (1, 2, 3, 4)}
    >>> results = cellclassify.compare("results", given, control="wt")
    >>> results.record.conditions.sentences[0]
    'mutant swims at ... times the speed of wt (2 and 2 recordings; a test takes ...), ...'
    """
    results = Results(as_results(results).folder)
    folder = as_path("out", out or results.folder)
    check_type("control", control, str | None, "the name of a condition")
    check_progress(progress)
    is_named = isinstance(conditions, str | os.PathLike | None)
    rows = None if is_named else as_rows(conditions)
    chosen: dict[str, Any] = {"conditions": conditions if is_named else None, "control": control}
    if conditions is None and control is None and results.record.conditions is None:
        raise InputError(f"{results.folder}: has no conditions to compare. Give them with --conditions.")
    settings = replace(settings_to_repeat(results.folder, results.record), **chosen)
    return run_pipeline("run", Found([results]), folder, settings, progress, rows=rows)


def train(results: Results | PathLike, labels: PathLike | None = None) -> "Classifier":
    """Make a classifier from a run's cells, to label new recordings with.

    Parameters
    ----------
    results : Results, str or path
        A folder that `run` wrote.
    labels : str or path, optional
        A table of source, label and optionally track_id. By default the run's own classes are kept.

    Returns
    -------
    Classifier

    Examples
    --------
    >>> import cellclassify
    >>> cellclassify.train("results").save("kinds.json")
    """
    from cellclassify.clustering import train_classifier
    from cellclassify.io.tables import read_labels
    from cellclassify.results.csv_reader import blaming_changes

    results = as_results(results)
    if results.record.analysis is None:
        raise InputError(
            f"{results.folder}: holds tracks but no analysis. Run `cellclassify run` on it first."
        )
    known = None if labels is None else read_labels(as_path("labels", labels))
    with blaming_changes(results.folder, results.record):
        return train_classifier(results.cells, results.features, results.record.analysis, known)


def read_tracks(inputs: Inputs, settings: Settings | None = None) -> "pd.DataFrame":
    """Return the tracks in videos, tables or results folders as one table. No file is written.

    Parameters
    ----------
    inputs, settings
        As for `run`. An input that fails raises InputError, and warnings are InputWarnings.

    Returns
    -------
    pandas.DataFrame
        With the columns of tracks.csv: `t` in seconds, lengths in `length_unit`, angles in radians. A results
        folder gives its tracks as edited, and marks the excluded ones in `excluded_by_user`.

    Examples
    --------
    >>> import cellclassify
    >>> list(cellclassify.read_tracks("results").columns[:6])
    ['source', 'track_id', 'frame', 't', 'x', 'y']
    """
    from cellclassify.pipeline.in_memory import read_to_frame

    settings = as_settings(settings)
    return read_to_frame(find_inputs(inputs, None, settings), settings)


def classify(tracks: "pd.DataFrame", settings: Settings | None = None) -> "pd.DataFrame":
    """Measure and classify the cells in a table of tracks. No file is written.

    Parameters
    ----------
    tracks : pandas.DataFrame
        It may have any columns that a file of tracks may have. Tracks that are marked in `excluded_by_user`
        get no class.
    settings : Settings, optional

    Returns
    -------
    pandas.DataFrame
        With the columns of cells.csv. Warnings are InputWarnings.

    Examples
    --------
    >>> import cellclassify
    >>> cellclassify.classify(cellclassify.read_tracks("results")).cluster.nunique()
    2
    """
    from cellclassify.pipeline.in_memory import classify_frame

    if not is_pandas_table(tracks):
        raise wrong_argument("tracks", tracks, "a pandas table, such as read_tracks returns")
    return classify_frame(tracks, as_settings(settings))


def _run(
    command: Command, inputs: Inputs, out: PathLike, settings: Settings | None, progress: Progress
) -> Results:
    """Check the arguments, find the inputs, and run the pipeline."""
    folder, settings = as_path("out", out), as_settings(settings)
    check_progress(progress)
    found = find_inputs(inputs, folder, settings, videos_only=command == "track")
    return run_pipeline(command, found, folder, settings, progress)
