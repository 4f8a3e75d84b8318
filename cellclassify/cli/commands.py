"""The commands that write a results folder, or work on a finished one. Each calls the public API."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

import cellclassify
from cellclassify.cli.console import print_problems, print_summary, progress_bar
from cellclassify.cli.options import PATH, with_settings
from cellclassify.errors import InputError, missing_extra
from cellclassify.files import is_taken
from cellclassify.settings import Settings, groups

if TYPE_CHECKING:
    from cellclassify.results.reader import Results
    from cellclassify.results.record import InputRecord, RunRecord

EXIT_SOME_FAILED = 1

_TRACKING = (groups.VideoSettings, groups.TrackingSettings)
_results = click.argument("results", type=PATH)
_inputs = click.argument("inputs", nargs=-1, required=True, type=PATH)
_out = click.option("-o", "--out", required=True, type=PATH, metavar="OUT", help="The results folder.")
_verbose = click.option(
    "-v", "--verbose", is_flag=True, help="Print every warning and note, and the statistical evidence."
)


@click.command()
@_inputs
@_out
@_verbose
@with_settings(Settings)
def run(inputs: tuple[Path, ...], out: Path, settings: Settings, verbose: bool) -> None:
    """Track the cells in videos or read their tracks, and classify them.

    INPUTS are files, folders to search, or earlier results folders. Repeating a command resumes it, and
    videos are tracked again only if they or the tracking settings have changed.
    """
    _execute(partial(cellclassify.run, inputs, out, settings), out, verbose)


@click.command()
@_inputs
@_out
@_verbose
@with_settings(*_TRACKING, groups.RunSettings)
def track(inputs: tuple[Path, ...], out: Path, settings: Settings, verbose: bool) -> None:
    """Track the cells in videos, without analysing them.

    INPUTS are videos, or folders to search for them.
    """
    _execute(partial(cellclassify.track, inputs, out, settings), out, verbose)


@click.command()
@_inputs
@_out
@_verbose
@with_settings(
    groups.OrientationSettings, *_TRACKING, groups.TableSettings, groups.ReportSettings, groups.RunSettings
)
def orientation(inputs: tuple[Path, ...], out: Path, settings: Settings, verbose: bool) -> None:
    """Compare each cell's axis with its direction of travel.

    INPUTS are videos, track tables or results folders. For tracks without ellipses, the orientation is
    inferred from the motion and marked as such.
    """
    _execute(partial(cellclassify.check_orientation, inputs, out, settings), out, verbose)


@click.command()
@_results
@click.option(
    "-o", "--out", type=PATH, metavar="OUT", help="Write to this folder, and leave RESULTS as it is."
)
@_verbose
@with_settings(groups.ConditionSettings)
def compare(results: Path, out: Path | None, settings: Settings, verbose: bool) -> None:
    """Compare conditions, such as wild type and mutant.

    RESULTS is a folder written by `run`. The comparison is added to it, and its other settings are kept.
    """
    job = partial(cellclassify.compare, results, settings.conditions, control=settings.control, out=out)
    _execute(job, out or results, verbose)


@click.command()
@_results
@click.option(
    "--labels",
    type=PATH,
    metavar="FILE",
    help="A table with source, label and optionally track_id. By default the run's own classes are kept.",
)
@click.option(
    "-o", "--out", required=True, type=PATH, metavar="FILE.json", help="Where to save the classifier."
)
def train(results: Path, labels: Path | None, out: Path) -> None:
    """Save the classes of a run as a classifier for new recordings.

    RESULTS is a folder written by `run`. Use the classifier with `run --classifier`.
    """
    run = cellclassify.Results(results)
    classifier = cellclassify.train(run, labels)
    if is_replaced := is_taken(out):
        try:
            cellclassify.Classifier.load(out)
        except InputError:
            raise InputError(f"{out}: exists and is not a classifier. Give -o another name.") from None
    classifier.save(out)
    click.echo(classifier.describe())
    if labels is None and run.record.classes and (caution := run.record.classes.caution):
        print_problems(
            "Warning",
            [f"{results}: its classes are uncertain, so the classifier is uncertain too. {caution}"],
        )
    click.echo(
        f"The classifier is in {out}" + (", in place of the one that was there" if is_replaced else "")
    )


@click.command()
@click.argument("path", type=PATH, required=False)
def view(path: Path | None) -> None:
    """Open a video or a results folder in napari."""
    try:
        import napari  # noqa: F401
    except ImportError:
        raise missing_extra("`cellclassify view`", "napari") from None
    from napari_plugin.launch import launch

    launch(path)


@click.command()
@_results
@click.option("-o", "--out", required=True, type=PATH, metavar="PATH", help="The file or folder to write.")
@click.option(
    "--format",
    type=click.Choice(["trackmate", "trackpy", "geff", "mp4", "clips", "pdf", "svg"], case_sensitive=False),
    help="Tracks, the overlay movie, the clips of typical cells, or the figures with their legends. By "
    "default it is chosen by the suffix of -o: .xml, .csv, .geff or .mp4.",
)
@click.option("--source", metavar="NAME", help="Export only this input, named by the end of its path.")
@click.option(
    "--video",
    type=PATH,
    metavar="PATH",
    help="For mp4 and trackmate: where the video, or its folder, is now.",
)
def export(results: Path, out: Path, format: str | None, source: str | None, video: Path | None) -> None:
    """Write tracks for other tools, an overlay movie, clips, or figures.

    RESULTS is a folder written by `run`, `track` or `orientation`.
    """
    with progress_bar() as progress:
        written = cellclassify.export(results, out, format, source=source, video=video, progress=progress)
    for path in written:
        click.echo(f"Wrote {path}")


def _execute(job: Callable[..., "Results"], out: Path, verbose: bool) -> None:
    """Run a job under a progress bar, print its summary, and exit with 1 if an input failed."""
    try:
        earlier = cellclassify.Results(out).record.inputs
    except InputError:  # The folder holds no readable results.
        earlier = ()
    with progress_bar() as progress:
        results = job(progress=progress)
    dropped = sorted(one.source for one in earlier if not _is_kept(one, results.record))
    print_summary(results, dropped, verbose)
    if results.record.failures:
        raise click.exceptions.Exit(EXIT_SOME_FAILED)


def _is_kept(earlier: "InputRecord", record: "RunRecord") -> bool:
    """Whether this run still includes an earlier input, which may have been moved or copied since."""
    path = Path(earlier.source)
    has_namesake = any(Path(entry.source).name == path.name for entry in record.inputs)
    return record.includes(earlier) and (has_namesake or not os.path.lexists(path))
